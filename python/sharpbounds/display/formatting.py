"""Numbers and users' text, made safe for each output format."""

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

from sharpbounds.errors import printable

Cells = tuple[tuple[str, ...], ...]
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
    '"': "''",
    "Γ": r"$\Gamma$",
    "…": r"\dots{}",
    "−": "$-$",
    "–": "--",
    "×": r"$\times$",
    "\r": " ",
    "²": "$^2$",
    "\n": " ",
}


_UNBOUNDED = 7.7e99  # what stands for a ratio with no upper limit


def _is_unbounded(value: float) -> bool:
    return _UNBOUNDED <= abs(value) < 10 * _UNBOUNDED


def formatted(values: Iterable[float], resolution: float) -> list[str]:
    """With enough digits to show two of `resolution`, such as a typical standard error."""
    values = list(values)
    largest = max((abs(value) for value in values if not _is_unbounded(value)), default=0)
    if not resolution > 1e-12 * largest:
        resolution = largest / 100 or 1
    place = math.floor(math.log10(resolution)) - 1
    if place < -7 or largest >= 1e12:
        digits = max(2, math.floor(math.log10(largest or resolution)) - place)
        pattern = f".{digits}e"
    else:
        pattern = f"z.{max(0, -place)}f"
    return ["unbounded" if _is_unbounded(x) else format(x, pattern) for x in values]


class Numeric(str):
    """Text that can be written again with other digits. Its `template` has a {} for each value."""

    template: str
    values: tuple[float, ...]


def numeric(template: str, values: Iterable[float], shown: Iterable[str]) -> Numeric:
    text = Numeric(template.format(*shown))
    text.template, text.values = template, tuple(map(float, values))
    return text


def literal(text: str) -> str:
    """For a template."""
    return text.replace("{", "{{").replace("}", "}}")


def cells(values: Iterable[float], resolution: float) -> list[Numeric]:
    values = list(values)
    shown = formatted(values, resolution)
    return [numeric("{}", [x], [text]) for x, text in zip(values, shown, strict=True)]


def joined(template: str, *parts: Numeric) -> Numeric:
    return numeric(template, (value for part in parts for value in part.values), parts)


def _significant(value: float, digits: int) -> str:
    if _is_unbounded(value):
        return "unbounded"
    scientific = f"{value:z.{digits - 1}e}"
    power = int(scientific.partition("e")[2])
    return f"{float(scientific):.{max(digits - 1 - power, 0)}f}" if -7 < power < 12 else scientific


def with_digits(item: Any, digits: int | None) -> Any:
    """Text, tuples of it or a record of those, with so many significant digits in its estimates."""
    if digits is None:
        return item
    if isinstance(item, Numeric):
        return numeric(item.template, item.values, (_significant(x, digits) for x in item.values))
    if isinstance(item, tuple):
        return tuple(with_digits(each, digits) for each in item)
    if isinstance(item, str):
        return item
    return type(item)(*with_digits(tuple(getattr(item, x.name) for x in fields(item)), digits))


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def p_text(p_value: float) -> str:
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def interval_header(alpha: float) -> tuple[str, str]:
    return f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"


class Table(NamedTuple):
    header: Sequence[str] | None  # None for a list of facts
    rows: Cells
    columns: str  # as LaTeX aligns them
    title: str = ""
    is_split: bool = False  # in LaTeX, by its first column, so that a page can break
    rules: tuple[int, ...] = ()  # in LaTeX, the rows that have a line above them


class Exportable:
    """Paragraphs and tables, which print, show in a notebook, and export to each format."""

    def _blocks(self) -> list[str | Table]:
        raise NotImplementedError

    def as_text(self) -> str:
        raise NotImplementedError

    def _each(self, paragraph: Callable[[str], str], table: Callable[[Table], str]) -> list[str]:
        return [paragraph(x) if isinstance(x, str) else table(x) for x in self._blocks()]

    def as_html(self) -> str:
        """A fragment of HTML."""
        return "\n".join(self._each(lambda text: f"<p>{escape(text)}</p>", _html))

    def as_latex(self) -> str:
        """A fragment of LaTeX, which needs the booktabs package."""
        return "\n\n".join(self._each(latex_text, _latex)) + "\n"

    def _as_markdown(self) -> str:
        return "\n\n".join(self._each(_markdown_text, _markdown))

    def __repr__(self) -> str:
        return printable(self.as_text())

    def _repr_html_(self) -> str:
        return self.as_html()


def text_table(header: Sequence[str], rows: Cells, width: int = 0) -> list[str]:
    """Its lines, with the first column to the left, and spread over at least the width."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    spare, rest = divmod(max(width - sum(widths) - 3 * (len(widths) - 1), 0), len(widths))
    first, *others = (each + spare for each in widths)
    return [
        "   ".join([row[0].ljust(first + rest), *map(str.rjust, row[1:], others)])
        for row in (header, *rows)
    ]


def text_paragraphs(texts: Iterable[str], width: int) -> str:
    return "\n\n".join(textwrap.fill(text, width, break_on_hyphens=False) for text in texts)


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _latex(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(latex_text, cells)) + r" \\"

    lines = []
    for key in dict.fromkeys(row[0] * table.is_split for row in table.rows):
        lines += [r"\begin{center}", rf"\begin{{tabular}}{{{table.columns}}}", r"\toprule"]
        lines += [] if table.header is None else [line(table.header), r"\midrule"]
        for index, row in enumerate(table.rows):
            if row[0] * table.is_split == key:
                lines += [r"\midrule"] * (index in table.rules) + [line(row)]
        lines += [r"\bottomrule", r"\end{tabular}", r"\end{center}"]
    return "\n".join(lines)


def _csv_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")  # which the writer then quotes
    is_number = re.fullmatch(r"-?[\d.]+(e[-+]\d+)?", text)
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") and not is_number else text


def csv_rows(rows: Iterable[Iterable[str]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_csv_text, row) for row in rows)
    return buffer.getvalue()


def escape(text: str) -> str:
    """For HTML, and in ASCII, so that a file in any encoding holds it."""
    return html.escape(text).encode("ascii", "xmlcharrefreplace").decode()


def _html(table: Table) -> str:
    title = f"<p><b>{escape(table.title)}</b></p>\n" * bool(table.title)
    return title + (
        html_table(table.header, table.rows) if table.header else html_facts(table.rows)
    )


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in header)
    body = "\n".join(
        "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows
    )
    return f'<table class="simpletable">\n<thead><tr>{head}</tr></thead>\n{body}\n</table>'


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_{}\[\]<>|$^~@#&])", r"\\\1", " ".join(text.split()))


def _markdown(table: Table) -> str:
    """With the first column to the left."""
    header = table.header or (table.title, "")
    head, *body = ("| " + " | ".join(map(_markdown_text, x)) + " |" for x in (header, *table.rows))
    return "\n".join([head, "|:---|" + "---:|" * (len(header) - 1), *body])


def html_facts(facts: Iterable[Sequence[str]]) -> str:
    rows = (f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>" for name, value in facts)
    return '<table class="simpletable facts">\n' + "\n".join(rows) + "\n</table>"
