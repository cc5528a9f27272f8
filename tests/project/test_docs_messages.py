"""docs/messages.md quotes every error and warning, and nothing that the code no longer says."""

import ast
import re

from checkout import ROOT

RAISERS = {"InputError", "ImportError", "AttributeError", "warn"}
R_STRING = r'"(?:[^"\\]|\\.)*"'


def text_of(node):
    """The literal parts of an expression, in order."""
    if isinstance(node, ast.Constant):
        return node.value if isinstance(node.value, str) else ""
    if isinstance(node, ast.FormattedValue):
        return "…"
    return "".join(map(text_of, ast.iter_child_nodes(node)))


def python_nodes(folder=""):
    for path in (ROOT / "python" / "sharpbounds" / folder).rglob("*.py"):
        yield from ast.walk(ast.parse(path.read_text("utf-8")))


def python_messages():
    calls = (node for node in python_nodes() if isinstance(node, ast.Call))
    raised = [text_of(call) for call in calls if ast.unparse(call.func) in RAISERS]
    assignments = (node for node in python_nodes("checks") if isinstance(node, ast.Assign))
    causes = [x.value for x in assignments if ast.unparse(x.targets) in ("message", "cause")]
    return raised + [text_of(cause) for cause in causes]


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
    page = (ROOT / "docs" / "messages.md").read_text("utf-8")
    cells = re.findall(r'^\| (".*?") \|', page, re.MULTILINE)
    return [quote for cell in cells for quote in re.findall(r'"([^"]+)"', cell)]


def quotes(quote, message):
    parts = [part.strip() for part in quote.split("…")]
    return parts[0] in message and re.search(".*".join(map(re.escape, parts)), message)


def test_every_message_is_on_the_page():
    worded = [text for text in (*python_messages(), *r_messages()) if len(text.split()) > 3]
    assert len(worded) > 100
    known = quotations()
    assert [text for text in worded if not any(quotes(quote, text) for quote in known)] == []


def test_the_page_quotes_only_messages_that_exist():
    strings = (node for node in python_nodes() if isinstance(node, ast.Constant | ast.JoinedStr))
    texts = [*{*map(text_of, strings)}, *r_messages(), *re.findall(R_STRING, r_code())]
    assert [quote for quote in quotations() if not any(quotes(quote, t) for t in texts)] == []
