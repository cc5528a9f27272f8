"""The text of a formula becomes expressions and terms. Nothing is evaluated here."""

import keyword
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from sharpbounds.data.formulas.algebra import (
    MAX_COLUMNS,
    Expansion,
    outside_brackets,
    too_many_terms,
)
from sharpbounds.data.reading.tables import no_such_column
from sharpbounds.errors import DataWarning, InputError, spell, warn

_WORD = r"""[^\s+\-*/^%~|&:(),\[\]{}<>=!'"`@]"""
_TOKEN = re.compile(
    rf"""(?P<text>'[^']*'|"[^"]*")|`(?P<quoted>[^`]*)`|(?P<operator>%in%)"""
    rf"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?!{_WORD}))|(?P<word>{_WORD}+)|\^|\s+"
)
_ALIAS = re.compile(r"\b_column\d+_(?!\w)")
_PANEL_SYNTAX = re.compile(
    r"(_column\d+_|(C|factor)\(_column\d+_\)) *(\[.*_column.*\]|\*\* *(\w+\()?_column).*"
)
_PATSY_QUOTE = re.compile(r"""\bQ\(\s*(?:'([^'`]*)'|"([^"`]*)")\s*\)""")
_OFFSET = re.compile(r"\s*offset\s*\((.*\S.*)\)\s*", re.DOTALL)
_DOT = "_all_others_"
_SHAPE = "outcome ~ dose | covariate + covariate"


@dataclass(frozen=True)
class Expression:
    """One variable of a formula, as Python code in which every column has a plain alias."""

    label: str
    code: str
    columns: dict[str, str]  # from alias to the column's name

    @property
    def is_bare(self) -> bool:
        return self.code in self.columns


@dataclass(frozen=True)
class Formula:
    outcome: Expression
    doses: tuple[Expression, ...]
    terms: tuple[tuple[Expression, ...], ...]
    offset: Expression | None = None


class _Aliases:
    """Stand-ins for column names, which may hold dots, spaces or keywords."""

    def __init__(self, columns: Collection[str], other_names: Collection[str] | None) -> None:
        self._columns, self._other_names = dict.fromkeys(columns), other_names
        self._aliases: dict[str, str] = {}
        self._names: dict[str, str] = {}
        self._power = "**"

    def of(self, name: str) -> str:
        if name not in self._columns:
            raise no_such_column(name, self._columns)
        alias = self._aliases.setdefault(name, f"_column{len(self._aliases)}_")
        self._names[alias] = name
        return alias

    def substitute(self, text: str) -> str:
        return _TOKEN.sub(self._token, _PATSY_QUOTE.sub(lambda m: f"`{m[1] or m[2]}`", text))

    def _token(self, match: re.Match[str]) -> str:
        if match["quoted"] is not None:
            return self.of(match["quoted"])
        if match[0] == "^":
            # Swapped as text, since Python gives ^ a lower precedence than + and *.
            self._power = "^"
            return "**"
        word = match["word"]
        if word is None:
            return " " if match[0].isspace() else match[0]
        before, after = match.string[: match.start()], match.string[match.end() :].lstrip()
        if word == ".":
            return _DOT
        if before.endswith((")", "]", "`")) and word.startswith("."):
            return word
        if after.startswith("=") and not after.startswith("=="):
            return word
        called = after.startswith("(")
        if word in self._columns and not called:
            return self.of(word)
        owner = word
        while "." in owner:  # as in x.abs() or date.dt.year
            owner = owner.rpartition(".")[0]
            attribute = word[len(owner) + 1 :].partition(".")[0]
            is_method = called or attribute in ("dt", "str", "cat", "values")
            if owner in self._columns and is_method and owner not in ("as", "np", "numpy", "pd"):
                return self.of(owner) + word[len(owner) :]
        if word == "as.factor":
            return "as_factor"
        if called or keyword.iskeyword(word) or self._other_names is None:
            return word
        if word.partition(".")[0] not in self._other_names:
            raise no_such_column(word, self._columns)
        return word

    def expression(self, code: str) -> Expression:
        code = code.strip()
        columns = {a: self._names[a] for a in _ALIAS.findall(code) if a in self._names}
        if code in columns:
            return Expression(columns[code], code, columns)
        label = code.replace(" ** ", self._power).replace("as_factor(", "as.factor(")
        label = _ALIAS.sub(lambda match: _quoted(columns.get(match[0], match[0])), label)
        return Expression(label, code, columns)


def part_of(whole: Expression, code: str) -> Expression:
    """The expression for a piece of another's code."""
    aliases = _Aliases((), None)
    aliases._names = dict(whole.columns)
    return aliases.expression(code)


def _quoted(name: str) -> str:
    return name if name.replace(".", "_").isidentifier() else f"`{name}`"


def parse_label(label: str, sources: Sequence[str]) -> Expression:
    """The expression that a variable's label spells, if it was written in another language."""
    aliases = _Aliases(sources, None)
    code = aliases.of(label) if label in sources else aliases.substitute(label)
    return aliases.expression(code)


def parse_formula(
    text: str,
    columns: Sequence[str],
    other_names: Collection[str],
    reserved: Collection[str],
    has_direction: bool = False,
) -> Formula:
    """`other_names` may appear though they are no columns; `.` leaves out the `reserved` ones."""
    if not isinstance(text, str):
        raise InputError(f'The formula must be text like "{_SHAPE}", not {type(text).__name__}.')
    binds_names = re.search(r"\blambda\s+\w+\s*:|\bfor\s+\w+\s+in\b", text)
    aliases = _Aliases(columns, None if binds_names else other_names)
    sides = _split(text, "~")
    parts = _split(sides[-1], "|")
    if len(sides) != 2 or len(parts) > 2 or not all(p.strip() for p in (sides[0], *parts)):
        raise InputError(f"The formula '{text}' must have the form {_SHAPE}.")
    parts, offsets = _without_offsets(parts)
    offset = aliases.expression(aliases.substitute(" + ".join(offsets))) if offsets else None
    reserved = [*reserved, *(offset.columns.values() if offset else ())]
    pieces = [piece.strip() for piece in _split(parts[0], "+")]
    pieces = pieces if all(piece not in ("", "0", "1") for piece in pieces) else parts[:1]
    if len(pieces) > 1 and not has_direction:
        rest = " + ".join(pieces[1:] + [part.strip() for part in parts[1:]])
        raise InputError(
            f"The formula '{text}' has more than one dose. To move several at once, give "
            "`direction`. Otherwise put a bar between the dose and the "
            f"covariates: {sides[0].strip()} ~ {pieces[0]} | {rest}"
        )
    outcome = _single(sides[0], "outcome", aliases)
    doses = tuple(_single(piece, "dose", aliases) for piece in pieces)
    code = aliases.substitute(parts[1]) if len(parts) == 2 else "1"
    _check_idioms(code, aliases)
    if _DOT in code:
        if any(_DOT in part and part != _DOT for term in _terms(code, text) for part in term):
            raise InputError(f"'.' can't be used inside a function, as in '{text}'. Name a column.")
        taken = {*reserved, *(name for x in (outcome, *doses) for name in x.columns.values())}
        others = [name for name in columns if name not in taken]
        if len(others) > 10 * MAX_COLUMNS:
            raise too_many_terms()
        code = code.replace(_DOT, f"({' + '.join(map(aliases.of, others)) or '1'})")
    if len(terms := _terms(code, text)) > MAX_COLUMNS:
        raise too_many_terms()
    covariates = tuple(tuple(map(aliases.expression, term)) for term in terms)
    return Formula(outcome, doses, covariates, offset)


def _without_offsets(parts: Sequence[str]) -> tuple[list[str], list[str]]:
    """The dose's and the covariates' text, less their `offset()` terms, and what those hold."""
    kept, offsets = [], []
    for part in parts:
        others = []
        for piece in _split(part, "+"):
            term, *removed = _split(piece, "-")
            if (found := _OFFSET.fullmatch(term)) and not _has_operator(term):
                offsets.append(found[1].strip())
                others += ["-".join(["1", *removed])] * bool(removed)
            else:
                others.append(piece)
        kept.append("+".join(others) or "1")
    return kept, offsets


def refusal_of_panel_syntax(text: str, role: str | None = None) -> InputError:
    """For fixest's `state^year` and `county[year]`, which Python and R would compute."""
    absorbing = spell('absorb="{}"', "absorb = ~ {}").format
    if "[" in text:
        plain = re.sub(r"(?:C|factor)\(([^()]*)\)", r"\1", text).replace("[[", "[")
        return InputError(
            f"'{text}' looks like fixest's varying slopes. For an effect and a slope per level, "
            f"give {absorbing(plain.replace(']]', ']'))}. If you mean a subscript, compute it as a "
            "column of the data."
        )
    names = [part.strip() for part in re.split(r"[:^#*/]|%in%", text)]
    combined = spell(f"data.groupby({names}).ngroup()", f"interaction({', '.join(names)})")
    pairs, advice = ":".join(names), f"give {combined} as `{role}`."
    if role == "absorb":
        advice = f"give {absorbing(pairs)}."
    elif role is None:
        advice = f"write {pairs}, or for fixed effects give {absorbing(pairs)}."
    if role in ("clusters", "strata") and len(names) == 2:
        nested = spell('strata="{}", clusters="{}"', "strata = {}, clusters = {}").format(*names)
        advice += f" For units nested in a survey's strata, give {nested}."
    return InputError(
        f"'{text}' would be arithmetic on columns. For a group per pair of values, {advice}"
    )


def _check_idioms(code: str, aliases: _Aliases) -> None:
    """Terms that mean something else here than their writer may think."""
    for piece in _split(code, "+"):
        if _PANEL_SYNTAX.fullmatch(piece.strip()):
            raise refusal_of_panel_syntax(aliases.expression(piece).label.replace("**", "^"))
        if re.fullmatch(rf"\s*{_ALIAS.pattern}\s*\*\*\s*[2-9]\s*", piece):
            term = aliases.expression(piece).label
            warn(
                f"In a formula, {term} means the column itself. For its power, write I({term}).",
                DataWarning,
            )


def _single(text: str, role: str, aliases: _Aliases) -> Expression:
    code = aliases.substitute(text)
    terms = _terms(code, text.strip())
    # The algebra of terms would read y - baseline, t^2 or 2*t as plain y or t.
    if _DOT in code or _has_operator(code) or len(terms) != 1 or len(terms[0]) != 1:
        raise InputError(
            f"The {role} must be one variable, not '{text.strip()}'. The formula's form is "
            f"{_SHAPE}; wrap arithmetic in I(), as in I(after - before)."
        )
    return aliases.expression(terms[0][0])


def _has_operator(code: str) -> bool:
    """Whether the code is more than one name or call, in however many brackets."""
    code = code.strip()
    if any(len(_split(code, sign)) > 1 for sign in "+-*/:%"):
        return True
    return code.startswith("(") and code.endswith(")") and _has_operator(code[1:-1])


def _split(text: str, separator: str) -> list[str]:
    """Split where the separator lies outside all brackets and quotes."""
    cuts = [-1, *(i for i in outside_brackets(text) if text[i] == separator), len(text)]
    return [text[start + 1 : stop] for start, stop in pairwise(cuts)]


def _spelt(code: str) -> str:
    """One variable, with standard spacing."""
    if _ALIAS.fullmatch(code):
        return code
    import formulaic  # slow to import, and not needed to query a saved fit

    parsed: Any = formulaic.Formula(f"0 + {code}")
    ((factor,),) = (term.factors for term in parsed)
    if factor.eval_method.value == "literal":
        raise SyntaxError("text is no variable")
    return str(factor.expr)


def _terms(code: str, text: str) -> list[list[str]]:
    try:
        terms = Expansion(_spelt).terms(code)
    except InputError:
        raise
    except Exception as error:  # the parser raises many kinds
        raise InputError(
            f"Can't read '{text}' as a formula. Its form is {_SHAPE}. Put names that hold spaces "
            "or signs in backticks, and arithmetic in I()."
        ) from error
    return [sorted(term) for term in terms if term]
