"""The text of a formula becomes expressions and terms. Nothing is evaluated here."""

import keyword
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from sharpbounds.data.formulas.terms import DOT, PowerOfVariable, expand_terms
from sharpbounds.data.reading.tables import needs_backticks, no_such_column
from sharpbounds.errors import InputError, spell

_SHAPE = "outcome ~ dose | covariate + covariate"
_DEEPEST_BRACKETS = 50  # well within the depth to which Python will recurse
_WORD = r"""[^\s+\-*/^%~|&:(),\[\]{}<>=!'"`@]"""
_TOKEN = re.compile(
    rf"""(?P<text>'[^']*'|"[^"]*")|`(?P<quoted>[^`]*)`|(?P<operator>%in%)"""
    rf"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?!{_WORD}))|(?P<word>{_WORD}+)|\^|\s+"
)
_ALIAS = re.compile(r"\b_column\d+_(?!\w)")
_PATSY_QUOTE = re.compile(r"""\bQ\(\s*(?:'([^'`]*)'|"([^"`]*)")\s*\)""")
_BINDS_NAMES = re.compile(r"\blambda\s+\w+\s*:|\bfor\s+\w+\s+in\b")
_OFFSET = re.compile(r"\s*offset\s*\((.*\S.*)\)\s*", re.DOTALL)
_SURV_CALL = re.compile(r"(?:survival::)?Surv\((.*)\)", re.DOTALL)
_NAMED_ARGUMENT = re.compile(r"\s*(\w+)\s*=(?!=)(.*)", re.DOTALL)
_FIRST_STAGE = re.compile(r"[(\[][^~]*[\w)`]\s*~")  # and not Python's "not", as in (~smoker)
_PANEL_SYNTAX = re.compile(  # fixest's county[year] and state^year
    r"(_column\d+_|(C|factor)\(_column\d+_\)) *(\[.*_column.*\]|\*\* *(\w+\()?_column).*"
)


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
    """Stand-ins for column names, which may hold dots, spaces or keywords.

    Any other name must be a function or among `other_names`, unless that is None.
    """

    def __init__(self, columns: Collection[str], other_names: Collection[str] | None) -> None:
        self._columns = dict.fromkeys(columns)
        self._other_names = other_names
        self._aliases: dict[str, str] = {}
        self._names: dict[str, str] = {}
        self._power_sign = "**"  # as the user writes it

    def of(self, name: str) -> str:
        if name not in self._columns:
            raise no_such_column(name, self._columns)
        alias = self._aliases.setdefault(name, f"_column{len(self._aliases)}_")
        self._names[alias] = name
        return alias

    def to_code(self, text: str) -> str:
        with_backticks = _PATSY_QUOTE.sub(lambda match: f"`{match[1] or match[2]}`", text)
        return _TOKEN.sub(self._token, with_backticks)

    def expression(self, code: str) -> Expression:
        return _expression(code, self._names, self._power_sign)

    def _token(self, match: re.Match[str]) -> str:
        if match["quoted"] is not None:
            return self.of(match["quoted"])
        if match["word"] is not None:
            before = match.string[: match.start()]
            after = match.string[match.end() :].lstrip()
            return self._word(match["word"], before, after)
        if match[0] == "^":
            # Swapped as text, since Python gives ^ a lower precedence than + and *.
            self._power_sign = "^"
            return "**"
        return " " if match[0].isspace() else match[0]

    def _word(self, word: str, before: str, after: str) -> str:
        if word == ".":
            return DOT
        is_attribute = before.endswith((")", "]", "`")) and word.startswith(".")
        is_option = after.startswith("=") and not after.startswith("==")
        if is_attribute or is_option:
            return word
        is_called = after.startswith("(")
        if word in self._columns and not is_called:
            return self.of(word)
        owner = word
        while "." in owner:  # as in x.abs() or date.dt.year
            owner, _, attribute = owner.rpartition(".")
            is_method = is_called or attribute in ("dt", "str", "cat", "values")
            if owner in self._columns and is_method and owner not in ("as", "np", "numpy", "pd"):
                return self.of(owner) + word[len(owner) :]
        if word == "as.factor":
            return "as_factor"
        if is_called or keyword.iskeyword(word) or self._other_names is None:
            return word
        if word.partition(".")[0] not in self._other_names:
            raise no_such_column(word, self._columns)
        return word


def _expression(code: str, names: Mapping[str, str], power_sign: str = "**") -> Expression:
    """Labelled as the user would write it. `names` gives each alias its column."""
    code = code.strip()
    columns = {alias: names[alias] for alias in _ALIAS.findall(code) if alias in names}
    if code in columns:
        return Expression(columns[code], code, columns)

    def written(alias: re.Match[str]) -> str:
        name = columns.get(alias[0], alias[0])
        return f"`{name}`" if needs_backticks(name) else name

    label = code.replace(" ** ", power_sign).replace("as_factor(", "as.factor(")
    return Expression(_ALIAS.sub(written, label), code, columns)


def parse_label(label: str, sources: Sequence[str]) -> Expression:
    """The expression that a variable's label spells, if it was written in another language."""
    aliases = _Aliases(sources, None)
    return aliases.expression(aliases.of(label) if label in sources else aliases.to_code(label))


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
    aliases = _Aliases(columns, None if _BINDS_NAMES.search(text) else other_names)
    refuse_instruments(text, has_direction)
    sides = _split(text, "~")
    parts = _split(sides[-1], "|")
    if len(sides) != 2 or len(parts) > 2 or not all(part.strip() for part in (sides[0], *parts)):
        raise InputError(f"The formula '{text}' must have the form {_SHAPE}.")
    (dose_part, *covariate_part), offsets = _without_offsets(parts)
    offset = aliases.expression(aliases.to_code(" + ".join(offsets))) if offsets else None

    dose_texts = [piece.strip() for piece in _split(dose_part, "+")]
    if any(piece in ("", "0", "1") for piece in dose_texts):  # no sum of doses: it is refused whole
        dose_texts = [dose_part]
    if len(dose_texts) > 1 and not has_direction:
        rest = " + ".join(part.strip() for part in (*dose_texts[1:], *covariate_part))
        raise InputError(
            f"The formula '{text}' has more than one dose. To move several at once, give "
            "`direction`. Otherwise put a bar between the dose and the "
            f"covariates: {sides[0].strip()} ~ {dose_texts[0]} | {rest}"
        )
    outcome = _one_variable(sides[0], "outcome", aliases)
    doses = tuple(_one_variable(piece, "dose", aliases) for piece in dose_texts)

    if not covariate_part:
        return Formula(outcome, doses, (), offset)
    taken = set(reserved)
    for expression in filter(None, (outcome, *doses, offset)):
        taken.update(expression.columns.values())
    others = [name for name in columns if name not in taken]
    terms = _covariate_terms(covariate_part[0], others, aliases, text)
    return Formula(outcome, doses, terms, offset)


def _without_offsets(parts: Sequence[str]) -> tuple[list[str], list[str]]:
    """The dose's and the covariates' text, less their `offset()` terms, and what those hold."""
    kept, offsets = [], []
    for part in parts:
        others = []
        for piece in _split(part, "+"):
            term, *removed = _split(piece, "-")
            found = _OFFSET.fullmatch(term)
            if not found or _has_operator(term):
                others.append(piece)
                continue
            offsets.append(found[1].strip())
            if removed:  # as in . + offset(x) - z
                others.append("-".join(["1", *removed]))
        kept.append("+".join(others) or "1")
    return kept, offsets


def _one_variable(text: str, role: str, aliases: _Aliases) -> Expression:
    code = aliases.to_code(text)
    # The algebra of terms would read y - baseline or t^2 as plain y or t.
    is_one = DOT not in code and not _has_operator(code)
    terms = _terms(code, [], aliases, text.strip()) if is_one else []
    if len(terms) != 1:
        raise InputError(
            f"The {role} must be one variable, not '{text.strip()}'. The formula's form is "
            f"{_SHAPE}; wrap arithmetic in I(), as in I(after - before)."
        )
    return aliases.expression(terms[0][0])


def _covariate_terms(
    text: str, others: Sequence[str], aliases: _Aliases, formula: str
) -> tuple[tuple[Expression, ...], ...]:
    """A dot stands for the columns in `others`."""
    code = aliases.to_code(text)
    for piece in _split(code, "+"):  # some terms mean something else than their writer may think
        if _PANEL_SYNTAX.fullmatch(piece.strip()):
            raise refusal_of_panel_syntax(aliases.expression(piece).label.replace("**", "^"))
        if piece.strip().isdigit() and piece.strip() in others:
            raise InputError(f"Write the column's name in backticks, as `{piece.strip()}`.")
    dot = [aliases.of(name) for name in others] if DOT in code else []
    terms = _terms(code, dot, aliases, formula)
    if any(DOT in variable for term in terms for variable in term):
        raise InputError(f"'.' can't be used inside a function, as in '{formula}'. Name a column.")
    return tuple(tuple(map(aliases.expression, term)) for term in terms)


def _terms(code: str, dot: Sequence[str], aliases: _Aliases, text: str) -> list[list[str]]:
    try:
        return expand_terms(code, dot)
    except InputError:
        raise
    except PowerOfVariable as power:
        term = aliases.expression(str(power)).label
        raise InputError(
            f"In a formula, {term} means the column itself. For its power, write I({term})."
        ) from None
    except Exception as error:  # formulaic raises many kinds
        raise InputError(
            f"Can't read '{text}' as a formula. Its form is {_SHAPE}. Put names that are numbers, "
            "or hold spaces or signs, in backticks, and arithmetic in I()."
        ) from error


def _has_operator(code: str) -> bool:
    """Whether the code is more than one name or call, in however many brackets."""
    code = code.strip()
    if len(_split(code, "+-*/:%")) > 1:
        return True
    return code.startswith("(") and code.endswith(")") and _has_operator(code[1:-1])


def _split(text: str, separators: str) -> list[str]:
    """Split at those of the characters that lie outside all brackets and quotes."""
    pieces = []
    start = depth = 0
    quote = ""
    for position, character in enumerate(text):
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"`":
            quote = character
        elif character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        elif depth == 0 and character in separators:
            pieces.append(text[start:position])
            start = position + 1
        if depth > _DEEPEST_BRACKETS:
            raise InputError(
                f"The formula nests brackets over {_DEEPEST_BRACKETS} deep. Compute that part as a "
                "column of the data."
            )
    if depth or quote:
        raise InputError(f"A bracket or a quote in the formula '{text}' has no partner. Add it.")
    return [*pieces, text[start:]]


def time_and_status(outcome: Expression, formula: str) -> tuple[Expression, Expression | None]:
    """The two variables of `Surv(time, status)`. Any other outcome comes back, with no status."""
    if not outcome.code.startswith("Surv("):
        return outcome, None
    given = _surv_arguments(outcome.code, ("time", "event"))
    kind = given.pop("type", "right")
    if given.keys() != {"time", "event"} or kind not in ("right", "mstate"):
        raise refusal_of_surv(outcome.label, formula)
    time, status = (_expression(given[name], outcome.columns) for name in ("time", "event"))
    if kind == "mstate":  # which R makes a factor
        status = replace(status, code=f"C({status.code})")
    return time, status


def _surv_arguments(text: str, names: Sequence[str]) -> dict[str, str]:
    """By name. As in R, those without one take the `names` that are left. Empty if one is lost."""
    call = _SURV_CALL.fullmatch(text)
    if call is None or len(_split(text, ".+-*/")) > 1:
        return {}
    arguments = [each.strip() for each in _split(call[1], ",")]
    named, positional = {}, []
    for argument in filter(None, arguments):
        if found := _NAMED_ARGUMENT.fullmatch(argument):
            named["event" if found[1] == "status" else found[1]] = found[2].strip()
        else:
            positional.append(argument)
    if "type" in named:
        named["type"] = named["type"].strip("'\"")
    left = [name for name in names if name not in named]
    named.update(zip(left, positional, strict=False))
    return named if len(named) == len(arguments) else {}


def refusal_of_surv(label: str, formula: str) -> InputError:
    """For delayed entry, it gives the formula that the package can fit in its place."""
    names = ("time", "time2", "event")
    given = _surv_arguments(label, names)
    if given.pop("type", "counting") != "counting" or given.keys() != set(names):
        return InputError(
            f"'{label}' must have the form Surv(time, status), with every row followed from time "
            "0. Delayed entry, and left or interval censoring, are not supported."
        )
    entry, end, event = (given[name] for name in names)
    dose, *covariates = (part.strip() for part in _split(_split(formula, "~")[-1], "|"))
    terms = [term.strip() for part in covariates for term in _split(part, "+")]
    if _has_operator(entry):
        entry = f"I({entry})"
    adjusted = " + ".join(dict.fromkeys([entry, *terms]))
    return InputError(
        f"Delayed entry, as in '{label}', is not supported. With one row for each person, measure "
        f"time from entry and adjust for '{entry}': Surv({end} - {entry}, {event}) ~ {dose} | "
        f"{adjusted}. The `horizon` then counts from entry too."
    )


def refuse_instruments(formula: str, has_direction: bool) -> None:
    """fixest writes `| t ~ z`, linearmodels `[t ~ z]`, lfe `(t ~ z)` and ivreg `t + x | z + x`."""
    _, *right = _split(formula, "~")
    if not right:
        return
    parts = [{term.strip() for term in _split(part, "+")} for part in _split(right[0], "|")]
    is_bracketed = any(_FIRST_STAGE.match(term) for part in parts for term in part)
    is_after_a_bar = len(right) == 2 and len(parts) > 1
    is_repeated = len(parts) == 2 and len(parts[0]) > 1 and bool(parts[0] & parts[1])
    if is_bracketed or is_after_a_bar or (is_repeated and not has_direction):
        tool = spell("linearmodels or pyfixest", "ivreg or fixest")
        raise InputError(
            f"The formula '{formula}' seems to name an instrument, and instruments are not "
            f"supported: use {tool}. To bound the dose's effect without one, write {_SHAPE}, and "
            "leave the instrument out of the covariates."
        )


def refusal_of_panel_syntax(text: str, role: str | None = None) -> InputError:
    """For fixest's `state^year` and `county[year]`, which Python and R would compute."""
    absorbing = spell('absorb="{}"', "absorb = ~ {}").format
    if "[" in text:
        plain = re.sub(r"(?:C|factor)\(([^()]*)\)", r"\1", text)
        plain = plain.replace("[[", "[").replace("]]", "]")
        return InputError(
            f"'{text}' looks like fixest's varying slopes. For an effect and a slope per level, "
            f"give {absorbing(plain)}. If you mean a subscript, compute it as a column of the data."
        )
    names = [part.strip() for part in re.split(r"[:^#*/]|%in%", text)]
    pairs = ":".join(names)
    if role is None:
        advice = f"write {pairs}, or for fixed effects give {absorbing(pairs)}."
    elif role == "absorb":
        advice = f"give {absorbing(pairs)}."
    else:
        combined = spell(f"data.groupby({names}).ngroup()", f"interaction({', '.join(names)})")
        advice = f"give {combined} as `{role}`."
    if role in ("clusters", "strata") and len(names) == 2:
        nested = spell('strata="{}", clusters="{}"', "strata = {}, clusters = {}").format(*names)
        advice += f" For units nested in a survey's strata, give {nested}."
    return InputError(
        f"'{text}' would be arithmetic on columns. For a group per pair of values, {advice}"
    )
