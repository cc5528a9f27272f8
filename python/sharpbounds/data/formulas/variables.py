"""A formula's variables once evaluated, and the means to evaluate them again on new rows."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.data.formulas.interpreter import Interpreter, Unlisted
from sharpbounds.data.formulas.parser import Expression, parse_label
from sharpbounds.data.reading.tables import UserTable, as_series, is_table, rows_phrase
from sharpbounds.data.reading.values import (
    Factor,
    Values,
    codes_or_numbers,
    is_missing,
    read_values,
    show_sources,
)
from sharpbounds.data.vectors import LARGEST
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Ints

_NAMED_AS_LOG = re.compile(r"(?i)(^|[\W_])(ln|log(?!in|ist|ic|g|o))")


@dataclass(frozen=True)
class Program:
    """How to compute a variable from raw columns. All but `context` is inert text."""

    expression: Expression
    state: dict[str, str] = field(default_factory=dict)  # JSON, for each stateful call
    needs_context: bool = False  # it uses the caller's own functions or variables
    context: dict[str, Any] | None = None

    def run(self, columns: Mapping[str, pd.Series]) -> Any:
        if self.needs_context and self.context is None:
            raise Unlisted("it uses functions or variables that are not saved with a fit")
        return Interpreter(self.expression, columns, self.context, self.state).run()


@dataclass(frozen=True, eq=False)
class Variable:
    """An evaluated variable, such as `log(pop)` or `poly(x, 2)`, on every row of the table."""

    label: str
    values: Any  # a vector of numbers, labels or booleans, a Categorical, or a matrix of numbers
    sources: tuple[str, ...] = ()  # the raw columns it comes from; none if it is one itself
    explicit_factor: bool = False  # made a factor on purpose, so its labels may look like numbers
    recipe: str | None = None  # inert text, kept for the caller: R's predvars
    program: Program | None = None
    uses_order: bool = False  # a row's value depends on the order of the rows, as a lag's does

    def read(self) -> Values:
        return read_variable(self.values, self.label, as_factor=self.explicit_factor)


@dataclass(frozen=True, eq=False)
class UsedVariable:
    """A variable on the rows used, where it is complete and finite."""

    given: Variable
    values: Values
    sources: dict[str, Values]  # its raw columns on those rows. Without any, it stands for itself.

    @property
    def label(self) -> str:
        return self.given.label


def find_label(name: object, labels: Collection[str]) -> str | None:
    """The label that a user means, since Python and R space a formula's terms differently."""

    def bare(text: object) -> str:
        return re.sub(r"[\s`]", "", str(text)).replace("**", "^")

    found = [x for x in labels if x == name] or [x for x in labels if bare(x) == bare(name)]
    return found[0] if found else None


def is_named_as_log(label: str) -> bool:
    """Such as log(pop), np.log1p(pop), lnpop or pop_log. It decides words, and no number."""
    return _NAMED_AS_LOG.search(label) is not None


def read_variable(values: Any, label: str, *, as_factor: bool = False) -> Values:
    """A factor, numbers (n,), or a matrix of numbers (n, k) with k > 1."""
    shape: tuple[int, ...] = getattr(values, "shape", ())
    if len(shape) != 2 or shape[1] == 1:
        return read_values(values, label, as_factor=as_factor)
    columns = UserTable(values).columns() if is_table(values) else np.asarray(values).T
    parts = [read_values(column, label) for column in columns]
    numbers = [part for part in parts if not isinstance(part, Factor)]
    if as_factor or not parts or len(numbers) < len(parts):
        raise InputError(
            f"'{label}' has {len(parts)} columns, and only numbers can come as a matrix. "
            "Give each factor as a variable of its own."
        )
    return np.column_stack(numbers)


def components(label: str, values: Values) -> dict[str, Values]:
    """A matrix as its columns, `label[1]`, `label[2]` and so on; anything else as it is."""
    if isinstance(values, Factor) or values.ndim == 1:
        return {label: values}
    return {f"{label}[{j + 1}]": column for j, column in enumerate(values.T)}


def require_finite(
    label: str, values: Values, rows: Ints, sources: Mapping[str, Values], uses_order: bool = False
) -> None:
    """Raise for a value that is infinite, or undefined though its `sources` are not missing."""
    if isinstance(values, Factor):
        is_invalid = is_missing(values)
    elif values.min() >= -LARGEST and values.max() <= LARGEST:
        return
    else:
        is_invalid = ~(np.abs(values).reshape(len(rows), -1).max(axis=1) <= LARGEST)
    if not is_invalid.any():
        return
    first = int(is_invalid.argmax())
    if isinstance(values, Factor) or np.isnan(values[first]).any():
        problem = "undefined"
    else:
        problem = "infinite" if np.isinf(values[first]).any() else "too large to compute with"
    place = f"'{label}' is {problem} in {rows_phrase(rows[is_invalid])}"
    origin = show_sources(label, sources, first)
    if not origin:
        raise InputError(f"{place}. Correct those values, or mark them as missing.")
    if uses_order:
        raise InputError(
            f"{place}, where it has no earlier or later row to use. Compute it as a column of the "
            "data, within each unit of a panel. Its gaps then count as missing."
        )
    hint = " (log1p allows zeros)" if "log(" in label else ""
    raise InputError(
        f"{place}; there, {origin}. Use a transform that is defined for every value{hint}, "
        "or remove those rows."
    )


def proven_program(variable: UsedVariable, raw: Mapping[str, Any], rows: Ints) -> Program | None:
    """The means to compute the variable on new rows, if it is shown to give the fit's values."""
    label, sources = variable.label, variable.given.sources
    if sources in ((), (label,)):
        return None
    try:
        program = variable.given.program or Program(parse_label(label, sources))
        columns = {name: as_series(raw[name], name) for name in sources if name in raw}
    except InputError:  # a label in R's own syntax, or a matrix as a source
        return None
    if not _reproduces(program, columns, variable.values, rows):
        return None
    # The caller's objects are kept only where the listed functions can't do the work.
    inert = replace(program, context=None)
    if program.context is None or _reproduces(inert, columns, variable.values, rows):
        return inert
    return replace(program, needs_context=True)


def _reproduces(program: Program, raw: Mapping[str, pd.Series], values: Values, rows: Ints) -> bool:
    """Whether the program gives a row its value at the fit, whichever rows come with it.

    `x - x.mean()` does not, and on new data would give wrong numbers without a sign of it. It is
    tried on the lowest row alone, on the highest alone, and on some from all over the table.
    """
    first_column = codes_or_numbers(values).reshape(len(rows), -1)[:, 0]
    scattered = np.linspace(0, len(rows) - 1, 25).astype(int)
    for probe in ([first_column.argmin()], [first_column.argmax()], scattered):
        try:
            columns = {
                name: raw[name].iloc[rows[probe]].reset_index(drop=True)
                for name in program.expression.columns.values()
            }
            again = read_variable(program.run(columns), "", as_factor=isinstance(values, Factor))
        except Exception:  # whatever the caller's own function raises on so few rows
            return False
        if isinstance(values, Factor):
            assert isinstance(again, Factor)
            is_same = np.array_equal(again.codes_among(values.levels), values.codes[probe])
        elif isinstance(again, Factor) or again.shape != values[probe].shape:
            is_same = False
        else:
            slack = 1e-9 * np.ptp(values[scattered])
            is_same = np.allclose(again, values[probe], rtol=1e-12, atol=slack)
        if not is_same:
            return False
    return True
