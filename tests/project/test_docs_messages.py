"""Every error says what to do, and docs/messages.md has what is left to the user's judgement."""

import ast
import re

import sharpbounds as sb
from checkout import ROOT
from sharpbounds.checks.doubt import CODES

PAGE = (ROOT / "docs" / "messages.md").read_text("utf-8")
RAISERS = {"InputError", "ImportError", "AttributeError"}
ADVICE = (
    "absorb|add|ask|call|change|check|choose|cluster|code|compute|convert|copy|correct|cut|drop|"
    "end|fill|fit|give|impute|install|leave|let|lower|make|mark|merge|multiply|name|pass|plot|put|"
    "recode|remove|rename|report|run|see|set|take|tidy|trim|turn|upgrade|use|write"
)
REMEDIES = (
    rf"(^|[.,;:] |… ?|\b(or|so) )({ADVICE}) ",  # advice that opens a clause
    r"\b(must|expected|needs?|takes|is for|levels are|did you mean)\b",  # what would be right
    r"[.,:] …+\.?$",  # a last clause that is filled in
)
REMEDY = re.compile("|".join(REMEDIES), re.IGNORECASE)
R_STRING = r'"(?:[^"\\]|\\.)*"'


def text_of(node):
    """The literal parts of an expression, in order."""
    if isinstance(node, ast.Constant):
        return node.value if isinstance(node.value, str) else ""
    if isinstance(node, ast.FormattedValue):
        return "…"
    return "".join(map(text_of, ast.iter_child_nodes(node)))


def python_nodes():
    for path in (ROOT / "python" / "sharpbounds").rglob("*.py"):
        yield from ast.walk(ast.parse(path.read_text("utf-8")))


def python_errors():
    calls = (node for node in python_nodes() if isinstance(node, ast.Call))
    return [text_of(call) for call in calls if ast.unparse(call.func) in RAISERS]


def r_code():
    return "\n".join(path.read_text("utf-8") for path in (ROOT / "r-wrapper" / "R").glob("*.R"))


def r_messages():
    code = r_code()
    for start in re.finditer(r"\b(refuse|caution|stop)\(", code):
        depth, parts = 1, []
        for token in re.finditer(rf"{R_STRING}|[()]", code[start.end() :]):
            depth += {"(": 1, ")": -1}.get(token[0], 0)
            if depth == 0:
                break
            parts.append(token[0][1:-1])
        yield "…".join(parts)


def quotations():
    cells = re.findall(r'^\| (".*?") \|', PAGE, re.MULTILINE)
    return [quote for cell in cells for quote in re.findall(r'"([^"]+)"', cell)]


def quotes(quote, message):
    parts = [part.strip() for part in quote.split("…")]
    return parts[0] in message and re.search(".*".join(map(re.escape, parts)), message)


def test_every_error_gives_a_remedy_or_is_on_the_page():
    worded = [text for text in (*python_errors(), *r_messages()) if len(text.split()) > 3]
    assert len(worded) > 100
    bare = [text for text in worded if not REMEDY.search(text)]
    assert [text for text in bare if not any(quotes(quote, text) for quote in quotations())] == []


def test_the_page_says_when_to_accept_each_doubt():
    section = PAGE.split("## Doubts")[1].split("\n## ")[0]
    cells = re.findall(r"^\| (`.*?`) \|", section, re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", "".join(cells))) == sorted(CODES)


def test_the_page_names_every_kind_of_warning():
    for kind in sb.SharpboundsWarning.__subclasses__():
        in_r = f"sharpbounds_{kind.__name__.removesuffix('Warning').lower()}_warning"
        assert f"| `{kind.__name__}` | `{in_r}` |" in PAGE


def test_the_page_quotes_only_messages_that_exist():
    strings = (node for node in python_nodes() if isinstance(node, ast.Constant | ast.JoinedStr))
    texts = [*{*map(text_of, strings)}, *r_messages(), *re.findall(R_STRING, r_code())]
    assert [quote for quote in quotations() if not any(quotes(quote, t) for t in texts)] == []
