"""Run the vignettes and the examples, generate the reference, and build the site in site/."""

import argparse
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from scripts.manual import vignettes
from scripts.manual.examples import example_session
from scripts.manual.pages import copy_pages
from scripts.manual.reference import python_reference
from scripts.manual.sessions import run_sessions
from scripts.shell import BUILD, ROOT, Shell, StepFailed, in_ci

_SCRATCH = BUILD / "manual"
_STAGE = _SCRATCH / "pages"  # as in mkdocs.yml
_REFERENCE = Path("docs", "reference")
_ROXYGENISE = "roxygen2::roxygenise(commandArgs(TRUE), load_code = 'source')"


def _runnable_vignettes() -> list[Path]:
    sources = []
    for source in sorted((ROOT / "vignettes" / "source").glob("*.md")):
        absent = [str(path) for path in vignettes.needed_data(source) if not path.exists()]
        if not absent:
            sources.append(source)
            continue
        reason = f"{source.name} needs {', '.join(absent)}; set SHARPBOUNDS_DATA to its parent."
        if in_ci():
            raise StepFailed(f"CI may skip no vignette, and {reason}")
        print(f"Skipped, and shown as committed: {reason}", flush=True)
    return sources


def _install_r_package() -> None:
    library = _SCRATCH / "library"
    library.mkdir()
    Shell().run("Rscript", "bootstrap.R", folder=ROOT / "r-wrapper")
    Shell().run("R", "CMD", "INSTALL", "--no-docs", f"--library={library}", ROOT / "r-wrapper")
    libraries = filter(None, [str(library), os.environ.get("R_LIBS")])
    os.environ.update(R_LIBS=os.pathsep.join(libraries), RETICULATE_PYTHON=sys.executable)


def _run_pages(language: str, sources: list[Path]) -> None:
    work = _SCRATCH / language
    lessons = [vignettes.session_for(each, language, work / each.stem) for each in sources]
    for lesson in lessons:
        for data in vignettes.needed_data(lesson.page):
            if data.is_file():
                lesson.folder.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(data, lesson.folder / data.name)
                continue
            shutil.copytree(data, lesson.folder / data.name, copy_function=shutil.copyfile)
            (lesson.folder / data.name).chmod(0o700)  # a read-only copy could not be removed
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    examples = [example_session(page, language, work / "examples" / page.stem) for page in pages]
    answers = run_sessions(language, lessons + [each for each in examples if each.steps], _SCRATCH)
    for lesson, found in zip(lessons, answers, strict=False):
        vignettes.render(lesson, found, language, _STAGE / "vignettes" / language)


def _write_reference(language: str) -> None:
    page = _STAGE / _REFERENCE / f"{language}.md"
    page.parent.mkdir(exist_ok=True)
    if language == "python":
        page.write_text(python_reference(), "utf-8", newline="\n")
    else:
        Shell().run("Rscript", Path(__file__).with_name("reference.R"), ROOT / "r-wrapper", page)


def _update_checkout() -> None:
    for folder in (_REFERENCE, *(Path("vignettes", name) for name in vignettes.LANGUAGES)):
        shutil.copytree(_STAGE / folder, ROOT / folder, dirs_exist_ok=True)


def _refuse_stale_reference() -> None:
    for page in (_STAGE / _REFERENCE).iterdir():
        if page.read_text("utf-8") != (ROOT / _REFERENCE / page.name).read_text("utf-8"):
            raise StepFailed(
                f"{_REFERENCE / page.name} is out of date. Run: python run.py docs-update"
            )


def build(languages: list[str], update: bool) -> None:
    shutil.rmtree(_SCRATCH, ignore_errors=True)
    copy_pages(_STAGE)
    sources = _runnable_vignettes()
    if "r" in languages:
        if update:  # R's help takes text from the Python docstrings
            Shell().run("Rscript", "-e", _ROXYGENISE, ROOT / "r-wrapper")
        _install_r_package()
    with ThreadPoolExecutor() as pool:  # each language's process keeps about one core busy
        list(pool.map(partial(_run_pages, sources=sources), languages))
    for language in languages:
        _write_reference(language)
    if update:
        _update_checkout()
    Shell().run(sys.executable, "-m", "mkdocs", "build", "--strict")
    _refuse_stale_reference()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("languages", nargs="+", choices=vignettes.LANGUAGES)
    parser.add_argument("--update", action="store_true", help="rewrite the committed copies too")
    try:
        build(**vars(parser.parse_args()))
    except StepFailed as failure:
        sys.exit(str(failure))
