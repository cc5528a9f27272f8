"""The columns given beside a formula, such as clusters, weights and a subset."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.data.conditions import evaluate_condition
from sharpbounds.data.formulas.parser import refusal_of_panel_syntax
from sharpbounds.data.offset import read_offset
from sharpbounds.data.panel_terms import AbsorbedTerm, merged, split_term
from sharpbounds.data.reading.labels import read_labels
from sharpbounds.data.reading.tables import Table, aligned, by_position, is_table
from sharpbounds.data.reading.times import date_columns, ordered_times
from sharpbounds.data.reading.values import Factor, Values, read_values
from sharpbounds.data.rows import read_weights
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Beside:
    """Each is named, and has a value for every row of the table."""

    clusters: pd.Series | None = None
    weights: pd.Series | None = None
    strata: pd.Series | None = None
    subset: pd.Series | None = None
    offset: pd.Series | None = None
    stratum_sizes: pd.Series | None = None  # from R, whose subset of a design drops rows
    crossed: pd.Series | None = None  # the second of two-way clusters
    time: pd.Series | None = None
    lags: Any = None  # as the user gave it
    absorb: tuple[AbsorbedTerm, ...] = ()
    dates: tuple[pd.Series, ...] = ()  # columns that were not named, and look like times

    def columns(self) -> list[pd.Series]:
        """Those that a dot leaves out, which `time` is not."""
        slopes = (column for term in self.absorb for column in term.slopes)
        others = (self.weights, self.subset, self.offset, *slopes)
        return self.labelled() + [column for column in others if column is not None]

    def name(self, role: str) -> str | None:
        return None if (column := getattr(self, role)) is None else str(column.name)

    def factor(self, role: str) -> Factor | None:
        column = getattr(self, role)
        return None if column is None else read_labels(column)

    def sizes(self) -> Floats | None:
        return None if self.weights is None else read_weights(self.weights)

    @cached_property
    def times(self) -> Floats | None:
        return None if self.time is None else ordered_times(self.time)

    def labelled(self) -> list[pd.Series]:
        parts = (column for term in self.absorb for column in term.parts)
        return [x for x in (self.clusters, self.crossed, self.strata, *parts) if x is not None]

    def required(self) -> list[tuple[str, Values]]:
        """Those that a row must have, to be complete."""
        columns: list[tuple[str, Values]] = [(str(x.name), read_labels(x)) for x in self.labelled()]
        columns += [pair for term in self.absorb for pair in term.required_numbers()]
        if self.times is not None:
            columns.append((str(self.name("time")), self.times))
        if self.offset is not None:
            columns.append((str(self.offset.name), read_offset(self.offset)))
        return columns + (
            [] if (sizes := self.sizes()) is None else [(str(self.name("weights")), sizes)]
        )

    def chosen(self) -> Floats | None:
        """1 inside the subset, 0 outside it, and NaN where that is unknown."""
        if self.subset is None:
            return None
        values = read_values(self.subset, "subset")
        if isinstance(values, Factor) and set(values.levels) <= {"True", "False"}:
            return np.array([level == "True" for level in values.levels] + [np.nan])[values.codes]
        if not isinstance(values, Factor) and np.isin(values[~np.isnan(values)], (0, 1)).all():
            return values
        raise InputError(
            "`subset` must be true or false in each row, or a condition on columns such as "
            f"\"age >= 60\"; '{self.subset.name}' has other values."
        )


def refusal_of_several(role: str) -> InputError:
    if role == "clusters":
        return InputError(
            "`clusters` takes one variable or two, and was given more. Leave out any that is "
            "nested in another, or else absorb the third."
        )
    advice = "Combine them in one column." if role in ("strata", "time") else "Give one."
    return InputError(f"`{role}` takes one variable, and was given several. {advice}")


def _is_several(given: Any, n: int) -> bool:
    if isinstance(given, list | tuple):
        return len(given) != n and all(isinstance(x, str) or np.ndim(x) == 1 for x in given)
    return np.ndim(given) == 2 and np.shape(given)[1] > 1 if hasattr(given, "shape") else False


def _joins_columns(text: str, table: Table) -> bool:
    parts = [part.strip() for part in re.split(r"[:^#*/\[\]]", text) if part.strip()]
    return len(parts) > 1 and all(part in table for part in parts)


def read_column(given: Any, role: str, n: int, index: pd.Index | None, table: Table | None) -> Any:
    """A name of a column or of an index's level, or a vector, in the order of the table's rows."""
    if given is None:
        return None
    if _is_several(given, n):
        if not isinstance(given, list | tuple) or len(given) != 1:
            raise refusal_of_several(role)
        (given,) = given
    if table is not None and (
        isinstance(given, str) or (type(given) is int and str(given) in table)
    ):
        if str(given) not in table and index is not None and given in index.names:
            return by_position(pd.Series(index.get_level_values(given)), str(given))
        if str(given) not in table and _joins_columns(str(given), table):
            raise refusal_of_panel_syntax(str(given), role)
        return table.column(str(given))
    if isinstance(given, str):
        raise InputError(
            f"With arrays, {role} must be a vector, not the name '{given}'. "
            "Pass the column itself, or use a formula."
        )
    series = aligned(given, role, n, index)
    return by_position(series, role if series.name is None else str(series.name))


def _condition(text: str, table: Table, context: Mapping[str, Any]) -> pd.Series:
    columns = pd.DataFrame({x: table.column(x) for x in table.names if x in text}, range(table.n))
    for level in table.index.names if table.index is not None else ():
        if isinstance(level, str) and level in text and level not in table:
            columns[level] = read_column(level, "subset", table.n, table.index, table)
    return by_position(evaluate_condition(text, columns, context), text)


def _one_by_one(given: Any, n: int, index: pd.Index | None) -> Sequence[Any]:
    """From a table, a matrix, a list of names or vectors, or just one of those."""
    if isinstance(given, pd.DataFrame):  # its columns keep their index
        return [column for _, column in given.items()]
    if is_table(given):
        columns = [Table(given).column(name) for name in Table(given).names]
        return [x if index is None or len(x) != n else x.set_axis(index) for x in columns]
    if _is_several(given, n):
        return list(given.T) if isinstance(given, np.ndarray) else given
    return [given] * (given is not None)


def _absorbed_term(given: Any, n: int, index: pd.Index | None, table: Table | None) -> AbsorbedTerm:
    factors, slopes = [given], list[str]()
    levels = [] if index is None else index.names
    if isinstance(given, str) and table is not None and given not in (*table.names, *levels):
        factors, slopes = split_term(given) or (factors, slopes)
    read = partial(read_column, role="absorb", n=n, index=index, table=table)
    return AbsorbedTerm(tuple(map(read, factors)), tuple(map(read, slopes)))


def read_beside(
    given: Mapping[str, Any],
    n: int,
    index: pd.Index | None,
    table: Table | None = None,
    context: Mapping[str, Any] | None = None,
) -> Beside:
    given = dict(given)
    absorb, clusters = (_one_by_one(given.pop(x, None), n, index) for x in ("absorb", "clusters"))
    if len(clusters) > 2:
        raise refusal_of_several("clusters")
    read = {"lags": given.pop("lags", None)}
    for role, each in zip(("clusters", "crossed"), clusters, strict=False):
        read[role] = read_column(each, "clusters", n, index, table)
    if isinstance(text := given.get("subset"), str) and table is not None and text not in table:
        read["subset"] = _condition(given.pop("subset"), table, context or {})
    read |= {role: read_column(each, role, n, index, table) for role, each in given.items()}
    return Beside(
        **read,
        absorb=merged(_absorbed_term(each, n, index, table) for each in absorb),
        dates=() if table is None else date_columns(table),
    )
