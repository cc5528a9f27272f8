"""A document of facts, tables and paragraphs, and its renderer for each format.

Users' text is escaped here, so that it stays text in all of them.
"""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

from sharpbounds.display import latex
from sharpbounds.errors import printable
from sharpbounds.numerics.lazy import cached_property

Row = tuple[str, ...]
Rows = tuple[Row, ...]

WIDTH = 78  # of plain text, as in a statsmodels summary


@dataclass(frozen=True)
class Facts:
    rows: Rows  # each has a name and a value
    title: str = ""


@dataclass(frozen=True)
class Table:
    """Its `layout` is "plain", "curve" (a panel per Γ) or "journal" (a column per fit)."""

    header: Row
    panels: tuple[Rows, ...]
    layout: str = "plain"
    title: str = ""

    @property
    def rows(self) -> Rows:
        return sum(self.panels, ())


Block = Facts | Table | str  # text is a paragraph


@dataclass(frozen=True)
class Section:
    """In plain text, its tables are ruled like those of statsmodels, and its paragraphs follow."""

    title: str
    facts: Rows
    tables: tuple[Table, ...]
    paragraphs: tuple[str, ...]

    def blocks(self) -> list[Block]:
        facts = [Facts(self.facts, self.title)] if self.title else []
        return [*facts, *self.tables, *self.paragraphs]

    def text(self) -> str:
        width = max((len(text_table(table)[0]) for table in self.tables), default=WIDTH)
        tables = [text_table(table, width) for table in self.tables]
        lines = []
        if self.title:
            lines += [self.title.center(width).rstrip(), "=" * width]
            lines += _text_facts(self.facts, width)
        for index, table in enumerate(tables):
            lines += [("=" if index == 0 else "-") * width, *table]
        lines += ["=" * width, text_paragraphs(self.paragraphs, max(width, WIDTH))]
        return "\n".join(lines)


class DeferredRows:
    """Rows that are worked out when they are first read. A pickle holds the rows themselves."""

    def __init__(self, compute: Callable[[], Iterable[Row]]) -> None:
        self._compute = compute

    @cached_property
    def _rows(self) -> Rows:
        return tuple(self._compute())

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._rows,)


@dataclass(frozen=True, repr=False)
class Document:
    """It prints, shows in a notebook, and exports to each format."""

    _sections: tuple[Section, ...]
    # The same for programs to read, which may hold more.
    _spreadsheet: Iterable[Row] = field(compare=False)

    def as_text(self) -> str:
        """Plain text, laid out like a statsmodels summary."""
        return "\n\n".join(section.text() for section in self._sections)

    def as_html(self) -> str:
        """A fragment of HTML."""
        return "\n".join(map(html_block, _blocks(self)))

    def as_latex(self) -> str:
        """A fragment of LaTeX, which needs the booktabs package."""
        return latex.document([_latex_block(block) for block in _blocks(self)])

    def as_csv(self) -> str:
        """For programs: the finding and the curve at the fit's Γs, with every fact and sentence."""
        buffer = io.StringIO()
        writer = csv.writer(buffer, lineterminator="\n")
        writer.writerows(map(_csv_text, row) for row in self._spreadsheet)
        return buffer.getvalue()

    def __repr__(self) -> str:
        return printable(self.as_text())

    def _repr_html_(self) -> str:
        return self.as_html()


@dataclass(frozen=True, repr=False)
class Summary(Document):
    """What `Results.summary` returns. Print it, or export it with one of its methods.

    Without `detail` it keeps its fit in memory, since only `as_csv` works out the curve.

    Example:
        >>> import sharpbounds as sb
        >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
        >>> brief = fit.summary()
        >>> exports = brief.as_text(), brief.as_html(), brief.as_latex(), brief.as_csv()
    """


@dataclass(frozen=True, repr=False)
class Comparison(Document):
    """What `compare` returns. Print it, or export it like a `Summary`."""


def _blocks(document: Document) -> list[Block]:
    return [block for section in document._sections for block in section.blocks()]


def as_rows(paragraphs: Iterable[str]) -> Rows:
    """For a spreadsheet."""
    return tuple((text,) for text in paragraphs)


def text_paragraphs(texts: Iterable[str], width: int) -> str:
    return "\n\n".join(textwrap.fill(text, width, break_on_hyphens=False) for text in texts)


def text_table(table: Table, least_width: int = WIDTH) -> list[str]:
    """Its lines. Only a journal's table may be narrower than the least width."""
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
    gap = "   "
    if table.layout == "curve":
        gap = "  "
        widths = [max(width, 6 if index < 2 else 7) for index, width in enumerate(widths)]
    elif table.layout == "plain" and sum(widths) + len(gap) * (len(widths) - 1) > WIDTH:
        gap = "  "
    if table.layout != "journal":  # the columns share what room is left
        room = max(least_width - sum(widths) - len(gap) * (len(widths) - 1), 0)
        widths = [width + room // len(widths) for width in widths]
        widths[0] += room % len(widths)

    def line(row: Row) -> str:
        first = row[0].rjust(widths[0]) if table.layout == "curve" else row[0].ljust(widths[0])
        return gap.join([first, *map(str.rjust, row[1:], widths[1:])])

    lines = [line(table.header)]
    for panel in table.panels:
        if table.layout != "plain":
            lines.append("-" * len(lines[0]))
        lines += map(line, panel)
    return lines


def _text_facts(facts: Rows, width: int) -> list[str]:
    """Short ones in two columns, and then the long ones."""

    def cell(fact: Row, size: int) -> str:
        name, value = fact
        return f"{name}: {value.rjust(size - len(name) - 2)}"

    half = (width - 3) // 2
    short = [fact for fact in facts if len(": ".join(fact)) <= half]
    middle = (len(short) + 1) // 2
    lines = []
    for left, right in zip_longest(short[:middle], short[middle:]):
        line = cell(left, half)
        lines.append(f"{line}   {cell(right, width - half - 3)}" if right else line)
    long = [": ".join(fact) for fact in facts if fact not in short]
    return lines + [textwrap.fill(line, width, subsequent_indent="  ") for line in long]


def html_text(text: str) -> str:
    """In ASCII, so that a file in any encoding holds it."""
    return html.escape(text).encode("ascii", "xmlcharrefreplace").decode()


def _html_cells(tag: str, row: Row) -> str:
    return "".join(f"<{tag}>{html_text(cell)}</{tag}>" for cell in row)


def html_block(block: Block) -> str:
    if isinstance(block, str):
        return f"<p>{html_text(block)}</p>"
    lines = [f"<p><b>{html_text(block.title)}</b></p>"] if block.title else []
    if isinstance(block, Facts):
        lines.append('<table class="simpletable facts">')
        for row in block.rows:
            lines.append(f"<tr>{_html_cells('th', row[:1])}{_html_cells('td', row[1:])}</tr>")
    else:
        lines.append('<table class="simpletable">')
        lines.append(f"<thead><tr>{_html_cells('th', block.header)}</tr></thead>")
        lines += [f"<tr>{_html_cells('td', row)}</tr>" for row in block.rows]
    return "\n".join([*lines, "</table>"])


def _latex_block(block: Block) -> str:
    if isinstance(block, str):
        return latex.paragraph(block)
    if isinstance(block, Facts):
        return latex.facts(block.rows)
    if block.layout == "curve":  # each Γ has a table of its own
        right = "r" * len(block.header)
        return "\n".join(latex.table(right, block.header, [x], n_stubs=2) for x in block.panels)
    alignment = "c" if block.layout == "journal" else "r"
    return latex.table("l" + alignment * (len(block.header) - 1), block.header, block.panels)


def _csv_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")  # which the writer then quotes
    is_number = re.fullmatch(r"-?[\d.]+(e[-+]\d+)?", text)
    if text.lstrip().startswith(("=", "+", "-", "@")) and not is_number:
        return f"'{text}"
    return text


def markdown(document: Document) -> str:
    """What R puts in a knitted document."""
    return "\n\n".join(map(_markdown_block, _blocks(document)))


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_{}\[\]<>|$^~@#&])", r"\\\1", " ".join(text.split()))


def _markdown_block(block: Block) -> str:
    if isinstance(block, str):
        return _markdown_text(block)
    header = (block.title, "") if isinstance(block, Facts) else block.header
    lines = [f"| {' | '.join(map(_markdown_text, row))} |" for row in (header, *block.rows)]
    lines.insert(1, "|:---|" + "---:|" * (len(header) - 1))
    return "\n".join(lines)
