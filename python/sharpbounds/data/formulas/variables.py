"""A formula's variables once evaluated, and the means to evaluate them again on new rows."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.data.formulas.interpreter import Interpreter, Unlisted
from sharpbounds.data.formulas.parser import Expression
from sharpbounds.data.reading.tables import Table, is_table
from sharpbounds.data.reading.values import (
    Factor,
    Values,
    is_missing,
    match_levels,
    read_values,
    rows_phrase,
    show,
)
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Ints

_LARGEST = 1e150  # its square is still a float


@dataclass(frozen=True)
class Program:
    """How to compute a variable from raw columns. All but `context` is inert text."""

    expression: Expression
    state: dict[str, str] = field(default_factory=dict)  # JSON, for each stateful call
    needs_context: bool = False  # it uses the caller's own functions or variables
    context: dict[str, Any] | None = field(default=None, metadata={"saved": False})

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


def find_label(name: object, labels: Collection[str]) -> str | None:
    """The label that a user means, since Python and R space a formula's terms differently."""

    def bare(text: object) -> str:
        return re.sub(r"[\s`]", "", str(text)).replace("**", "^")

    found = [x for x in labels if x == name] or [x for x in labels if bare(x) == bare(name)]
    return found[0] if found else None


def read_variable(values: Any, label: str, *, as_factor: bool = False) -> Values:
    """A factor, numbers (n,), or a matrix of numbers (n, k) with k > 1."""
    shape: tuple[int, ...] = getattr(values, "shape", ())
    if len(shape) != 2 or shape[1] == 1:
        return read_values(values, label, as_factor=as_factor)
    if is_table(values):
        table = Table(values)
        parts = [read_values(table.column(name), label) for name in table.names]
    else:
        parts = [read_values(part, label) for part in np.asarray(values).T]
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


def require_finite(label: str, values: Values, rows: Ints, sources: Mapping[str, Values]) -> None:
    """Raise for a value that is infinite, or undefined though its `sources` are not missing."""
    if isinstance(values, Factor):
        invalid = is_missing(values)
    elif values.min() >= -_LARGEST and values.max() <= _LARGEST:
        return
    else:
        invalid = ~(np.abs(values).reshape(len(rows), -1).max(axis=1) <= _LARGEST)
    if not invalid.any():
        return
    first, problem = int(invalid.argmax()), "undefined"
    if not isinstance(values, Factor) and not np.isnan(values[first]).any():
        problem = "infinite" if np.isinf(values[first]).any() else "too large to compute with"
    origin = ", ".join(f"{k} is {show(v, first)}" for k, v in sources.items() if k != label)
    place = f"'{label}' is {problem} in {rows_phrase(rows[invalid])}"
    if not origin:
        raise InputError(f"{place}. Correct those values, or mark them as missing.")
    if re.search(r"\b(shift|diff|lag|lead|pct_change|rolling)\(", label):
        raise InputError(
            f"{place}, where it has no earlier or later row to use. Compute it as a column of the "
            "data, within each unit of a panel. Its gaps then count as missing."
        )
    hint = " (log1p allows zeros)" if "log(" in label else ""
    raise InputError(
        f"{place}; there, {origin}. Use a transform that is defined for every value{hint}, "
        "or remove those rows."
    )


def reproduces(program: Program, raw: Mapping[str, pd.Series], values: Values, rows: Ints) -> bool:
    """Whether the program gives a row its value at the fit, whichever rows come with it.

    `x - x.mean()` does not, and on new data would give wrong numbers without a sign of it.
    """
    ranks = values.codes if isinstance(values, Factor) else values.reshape(len(rows), -1)[:, 0]
    spread = np.linspace(0, len(rows) - 1, 25).astype(int)
    for probe in ([ranks.argmin()], [ranks.argmax()], spread):
        try:
            columns = {
                name: raw[name].iloc[rows[probe]].reset_index(drop=True)
                for name in program.expression.columns.values()
            }
            again = read_variable(program.run(columns), "", as_factor=isinstance(values, Factor))
        except Exception:  # whatever the caller's own function raises on so few rows
            return False
        if isinstance(values, Factor) and isinstance(again, Factor):
            codes = np.append(match_levels(again.levels, values.levels), -1)[again.codes]
            same = np.array_equal(codes, values.codes[probe])
        elif isinstance(values, Factor) or isinstance(again, Factor):
            same = False
        else:
            slack = 1e-9 * np.ptp(values[spread])
            same = again.shape == values[probe].shape and np.allclose(
                again, values[probe], rtol=1e-12, atol=slack
            )
        if not same:
            return False
    return True
