"""One source becomes a vignette in each language. vignettes/README.md gives the syntax."""

import math
import os
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scripts.manual.sessions import Session, Step
from scripts.shell import ROOT, StepFailed

LANGUAGES = {"python": "Python", "r": "R"}
_PIECE = re.compile(
    r"^```(?P<language>python|r)(?: (?P<mode>hidden|idle))?\n(?P<code>.*?)^```\n+"
    r"|\{\{(?P<value>[^:}]+):(?P<format>[^}]+)\}\}"
    r"|<!-- claim: (?P<claim>.+?) -->\n+"
    r"|!\[(?P<caption>[^\]]+)\]\(plot\)",
    re.DOTALL | re.MULTILINE,
)
_NEEDS = re.compile(r"<!-- needs: (\S+) -->\n+")
_WORDING = re.compile(r"<<(?P<python>.*?)\|\|(?P<r>.*?)>>", re.DOTALL)


def needed_data(source: Path) -> list[Path]:
    folder = Path(os.environ.get("SHARPBOUNDS_DATA") or ROOT.parent / "shared" / "data")
    return [folder.resolve() / name for name in _NEEDS.findall(source.read_text("utf-8"))]


def _text(source: Path, language: str) -> str:
    return _WORDING.sub(lambda match: match[language], _NEEDS.sub("", source.read_text("utf-8")))


def _step(piece: re.Match[str], language: str) -> Step | None:
    if expression := piece["value"] or piece["claim"]:
        if language == "r":
            expression = re.sub(r"\.(?=[A-Za-z])", "$", expression)
        return Step("expression", expression.strip())
    if piece["language"] == language and piece["mode"] != "idle":
        return Step("code", piece["code"])
    return None


def session_for(source: Path, language: str, folder: Path) -> Session:
    steps = (_step(piece, language) for piece in _PIECE.finditer(_text(source, language)))
    return Session(source, folder, [step for step in steps if step])


def _shown(answer: dict[str, Any]) -> str:
    warnings = [textwrap.fill(each, 80) for each in dict.fromkeys(answer["warnings"])]
    printed = "\n".join(line.rstrip() for line in answer["printed"].splitlines())
    text = "\n\n".join(filter(None, [*warnings, printed.strip("\n")]))
    return f"```text\n{text}\n```\n\n" if text else ""


def _copy_plot(plot: Path, target: Path) -> None:
    """With a palette, a plot takes a third of the space."""
    from PIL import Image

    target.parent.mkdir(exist_ok=True)
    with Image.open(plot) as image:
        image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


def render(session: Session, answers: list[Any], language: str, folder: Path) -> None:
    """Write the page and its plots to `folder`, unless the results contradict its prose."""
    source, pending = session.page, iter(answers)
    plots: Iterator[tuple[int, Path]] = enumerate(
        filter(Path.exists, map(session.plot, range(len(answers)))), start=1
    )

    def refuse(problem: str) -> StepFailed:
        return StepFailed(f"{source.name}, in {LANGUAGES[language]}: {problem}.")

    def fill(piece: re.Match[str]) -> str:
        answer: Any = next(pending) if _step(piece, language) else None
        if piece["claim"]:
            if answer is not True:
                raise refuse(f"the prose rests on `{piece['claim']}`, which is not true")
            return ""
        if piece["format"] == "s" and isinstance(answer, str):
            return answer
        if piece["value"]:
            if not isinstance(answer, int | float) or not math.isfinite(answer):
                raise refuse(f"`{piece['value']}` is {answer}, not a number")
            return format(answer, piece["format"]).replace("-", "−")
        if piece["caption"]:
            if (found := next(plots, None)) is None:
                raise refuse(f"the code draws no plot for '{piece['caption']}'")
            name = f"figures/{source.stem}-{found[0]}.png"
            _copy_plot(found[1], folder / name)
            return f"![{piece['caption']}]({name})"
        if piece["language"] != language or piece["mode"] == "hidden":
            return ""
        return f"```{language}\n{piece['code']}```\n\n" + (_shown(answer) if answer else "")

    folder.mkdir(parents=True, exist_ok=True)
    title, _, body = _PIECE.sub(fill, _text(source, language)).partition("\n")
    if next(plots, None):
        raise refuse("the code draws more plots than the page shows")
    if "{{" in body:
        raise refuse("a value in double braces lacks its format, such as `:.2f` or `:s`")
    (other,) = set(LANGUAGES) - {language}
    page = (
        f"{title}\n\n<!-- Rendered from vignettes/source/{source.name}. Edit that file. -->\n\n"
        f"*In {LANGUAGES[language]}. Also [in {LANGUAGES[other]}](../{other}/{source.name}).*\n"
    )
    (folder / source.name).write_text(page + body.rstrip() + "\n", "utf-8", newline="\n")
