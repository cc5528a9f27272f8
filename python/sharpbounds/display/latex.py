"""Text that pdflatex can set, and tables that fit an article's page. Only booktabs is needed."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence

Row = tuple[str, ...]

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi "
    "Omega"
)
_MATH = {
    **dict(zip("αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK.split(), strict=True)),
    **{"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "×": "times", "∞": "infty", "∆": "Delta"},
}
_SPELLINGS = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"$\\{name}$" for character, name in _MATH.items()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),  # Greek that looks like Latin
    # LaTeX knows these, but its default font lacks them.
    **{x: rf"{{\fontencoding{{T1}}\selectfont {x}}}" for x in "ðÐþÞđĐŋŊąĄęĘįĮǫǪųŲ˛«»‹›‚„"},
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
    "…": r"\dots{}",
    "−": "$-$",
    "–": "--",
}
_SCRIPTS = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}
# \sbchar{ж}{[U+0436]} is the first where the engine or the preamble can set it, else the second.
_SBCHAR = (
    r"\providecommand{\sbchar}[2]{\ifdefined\Umathchar #1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname #1\else #2\fi\fi}"
)

# Widths are in digits, of half an em. The line of a 10-point article is 345 points long.
_NORMAL_LINE, _NORMAL_GAP = 69, 2.4  # a digit is 5 points, and columns are 12 apart
_SMALL_LINE, _SMALL_GAP = 81, 1.5  # in \footnotesize it is 4.25, and we set them 6 apart
_WIDEST_CELL = 22  # as wide as "Γ = 1.5: 95% interval". In a crowded table, longer ones wrap.
_MOST_LINES = 35  # of a table. A page of a 12-point article has 37, less the table's rules.
_SMALL_LINE_HEIGHT = 0.83  # that of \footnotesize, in those lines


def document(blocks: Sequence[str]) -> str:
    text = "\n\n".join(blocks) + "\n"
    return f"{_SBCHAR}\n{text}" if r"\sbchar{" in text else text


def escaped(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _character(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if not character.isprintable():
        return " "
    if character <= "ÿ" and character not in "¹²³":  # ASCII and Latin-1, which every engine sets
        return character
    plain = unicodedata.normalize("NFKD", character)
    kind = unicodedata.decomposition(character).partition(" ")[0]
    if kind in _SCRIPTS:
        return f"{_SCRIPTS[kind]}{{{escaped(plain)}}}"
    letters = re.sub("[^A-Za-z0-9]", "", plain)  # without their accents
    code = rf"[U+{ord(character):04X}]\allowbreak"
    return rf"\sbchar{{{character}}}{{{letters or code}}}"


def wrappable(text: str) -> str:
    """Escaped. A word too long for a cell, such as a column's name, may break between its parts."""

    def broken(word: str) -> str:
        if _width(word) <= _WIDEST_CELL:
            return escaped(word)
        parts = re.findall(r"[^_.(,]{1,12}[_.(,]?|.", word)
        return r"\allowbreak{}".join(map(escaped, parts))

    return " ".join(map(broken, text.split(" ")))


def _width(text: str) -> float:
    """Capitals and signs are half as wide again, and a foreign letter may be set as its code."""
    width = 0.0
    for character in text:
        if "[U+" in _character(character):
            width += 9
        elif character.isupper() or character in "mw%=+<>&":
            width += 1.5
        elif character in " .,:-[]()":
            width += 0.7
        else:
            width += 1
    return width


def _tabular(columns: str, panels: Sequence[Sequence[Row]], setup: str = "") -> str:
    """Its cells are LaTeX already."""
    lines = [rf"\begin{{center}}{setup}", rf"\begin{{tabular}}{{{columns}}}"]
    for index, panel in enumerate(panels):
        lines.append(r"\toprule" if index == 0 else r"\midrule")
        lines += [" & ".join(row) + r" \\" for row in panel]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{center}"])


def facts(rows: Sequence[Row]) -> str:
    return _tabular(r"lp{0.6\linewidth}", [[tuple(map(wrappable, row)) for row in rows]])


def paragraph(text: str) -> str:
    """Columns' names can't be hyphenated, so its spaces may stretch instead."""
    return rf"\begin{{sloppypar}}{wrappable(text)}\end{{sloppypar}}"


def table(alignments: str, header: Row, panels: Sequence[Sequence[Row]], n_stubs: int = 1) -> str:
    """If too wide, it is set small, and then in pieces that repeat its `n_stubs` first columns."""
    rows = [row for panel in panels for row in panel]
    widths = [max(map(_width, column)) for column in zip(header, *rows, strict=True)]
    tables = []
    if sum(widths) + _NORMAL_GAP * len(widths) <= _NORMAL_LINE:
        for page in _pages(header, panels, lambda row: 1):
            cells = [[tuple(map(escaped, row)) for row in panel] for panel in page]
            tables.append(_tabular(alignments, cells))
        return "\n".join(tables)

    for places in _pieces(widths, n_stubs):
        columns = "".join(alignments[j] for j in places)
        for page in _pages(header, panels, _small_height):
            cells = [
                [tuple(_narrow_cell(row[j], alignments[j]) for j in places) for row in panel]
                for panel in page
            ]
            tables.append(_tabular(columns, cells, r"\footnotesize\setlength{\tabcolsep}{3pt}"))
    return "\n".join(tables)


def _small_height(row: Row) -> float:
    """At most, since a line that wraps between words may be a third empty."""
    widest = max(map(_width, row))
    n_lines = 1 if widest <= _WIDEST_CELL else math.ceil(1.5 * widest / _WIDEST_CELL)
    return _SMALL_LINE_HEIGHT * n_lines


def _pages(
    header: Row, panels: Sequence[Sequence[Row]], height_of: Callable[[Row], float]
) -> list[list[list[Row]]]:
    """A page can break only between tables, so a tall one is cut, and its header repeated."""
    pages = [[[header]]]
    room = _MOST_LINES - height_of(header)
    used = 0.0
    for panel in panels:
        for index, row in enumerate(panel):
            if used and used + height_of(row) > room:
                pages.append([[header], []])
                used = 0
            elif index == 0:
                pages[-1].append([])
            pages[-1][-1].append(row)
            used += height_of(row)
    return pages


def _pieces(widths: Sequence[float], n_stubs: int) -> list[list[int]]:
    """The columns of each piece: the stubs, and as many more as fit on a line in small type."""
    room = [min(width, _WIDEST_CELL) + _SMALL_GAP for width in widths]
    stubs = list(range(n_stubs))
    pieces = [stubs.copy()]
    for column in range(n_stubs, len(widths)):
        if sum(room[j] for j in pieces[-1]) + room[column] > _SMALL_LINE:
            pieces.append(stubs.copy())
        pieces[-1].append(column)
    return pieces


def _narrow_cell(text: str, alignment: str) -> str:
    if _width(text) <= _WIDEST_CELL:
        return escaped(text)
    ragged = {"l": r"\raggedright", "c": r"\centering", "r": r"\raggedleft"}[alignment]
    return rf"\parbox[t]{{{_WIDEST_CELL / 2:g}em}}{{{ragged} {wrappable(text)}\strut}}"
