"""The Python reference, as Markdown, from the docstrings."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import sharpbounds as sb

_HEAD = """# Python reference

<!-- Generated from the docstrings. Edit those. -->

Names are as after `import sharpbounds as sb`. Arguments after `*` go by keyword only."""
_FIRST = (
    *("apo_bounds", "Results", "Slope", "Difference", "Shift", "Cap", "compare", "load"),
    *("APOBounds", "Summary", "CriticalGamma"),
)
_SECTION = re.compile(r"^([A-Z].*):\n((?:    .*\n?)+)", re.MULTILINE)
# An effect's methods are for those who add one, and docs/contributing.md has them.
_WITHOUT_MEMBERS = (Exception, sb.Effect)
_COLUMNS = {"Args": "Argument", "Attributes": "Attribute", "Raises": "Raises"}


def _section(match: re.Match[str]) -> str:
    body = textwrap.dedent(match[2])
    if match[1] == "Example":
        return "```python\n" + re.sub(r"(?m)^[>.]{3} ", "", body).rstrip() + "\n```\n"
    if match[1] == "Returns":
        return "**Returns.** " + re.sub(r"\n(?=`[^:\n]+:)", "\n\n", body)
    rows = [] if match[1] in _COLUMNS else [f"**{match[1]}.**", ""]  # a group of arguments
    rows += [f"| {_COLUMNS.get(match[1], 'Argument')} | Meaning |", "|---|---|"]
    for entry in re.sub(r"\n +", " ", body).splitlines():
        names, _, meaning = entry.partition(": ")
        # A bar would end the cell, and its escape shows within backticks on the site.
        meaning = re.sub(r"`([^`]*)`", _code_in_cell, meaning)
        rows.append(f"| {', '.join(f'`{name}`' for name in names.split(', '))} | {meaning} |")
    return "\n".join(rows) + "\n"


def _code_in_cell(match: re.Match[str]) -> str:
    return f"<code>{match[1].replace('|', '&#124;')}</code>" if "|" in match[1] else match[0]


def _signature(name: str, thing: Any) -> str:
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(thing).parameters.values()
        if each.name != "self"
    ]
    call = f"{name}{inspect.Signature(parameters)}"
    return f"```text\n{textwrap.fill(call, 88, subsequent_indent='    ')}\n```"


def _entry(name: str, thing: Any, level: str) -> Iterator[str]:
    yield f"{level} `{name}`"
    if isinstance(thing, str):
        yield f"```text\n{textwrap.fill(thing, 88)}\n```"
        return
    is_class = inspect.isclass(thing)
    made_for_users = thing in (sb.Results, sb.Summary, sb.CriticalGamma, sb.LawLearner, sb.Effect)
    if callable(thing) and not made_for_users and not (is_class and issubclass(thing, Exception)):
        yield _signature(name, thing)
    yield _SECTION.sub(_section, inspect.getdoc(thing) or "").strip()
    if is_class and not issubclass(thing, _WITHOUT_MEMBERS):
        ours = (owner for owner in thing.__mro__ if owner.__module__.startswith("sharpbounds"))
        for member in dict.fromkeys(key for owner in ours for key in vars(owner)):
            value = getattr(thing, member)
            if member[0] != "_" and (inspect.isroutine(value) or isinstance(value, property)):
                yield from _entry(f"{thing.__name__}.{member}", value, "###")


def python_reference() -> str:
    rest = [name for name in sb.__all__ if name not in (*_FIRST, "datasets", "__version__")]
    named = {name: getattr(sb, name) for name in (*_FIRST, *rest)}
    named |= {f"datasets.{name}": getattr(sb.datasets, name) for name in sb.datasets.__all__}
    parts = (part for name, thing in named.items() for part in _entry(name, thing, "##"))
    return "\n\n".join([_HEAD, *parts]) + "\n"
