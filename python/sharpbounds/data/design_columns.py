"""The columns that describe a study's design, such as clusters, weights and a subset."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.data.absorbing import AbsorbedTerm, merged, split_term
from sharpbounds.data.formulas.conditions import evaluate_condition
from sharpbounds.data.formulas.parser import refusal_of_panel_syntax
from sharpbounds.data.labels import as_meant
from sharpbounds.data.reading.tables import UserTable, aligned, by_position, is_table, rows_phrase
from sharpbounds.data.reading.text import advice_on_dates, refuse_text_for_numbers
from sharpbounds.data.reading.values import (
    Factor,
    Values,
    read_labels,
    read_raw,
    read_times,
    read_values,
    show,
)
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.lazy import cached_property


@dataclass(frozen=True, eq=False)
class DesignColumns:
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
    fpc: pd.Series | None = None
    replicate_weights: pd.DataFrame | None = None
    replicate_scale: Any = None  # as the user gave it
    # The table's columns that may show dependence: dates, or given `time`, any that might be units.
    others: tuple[pd.Series, ...] = ()

    @property
    def has_default_errors(self) -> bool:
        is_survey = self.fpc is not None or self.replicate_weights is not None
        return self.clusters is None and self.lags is None and not is_survey

    def name(self, role: str) -> str | None:
        column = getattr(self, role)
        return None if column is None else str(column.name)

    def groups(self) -> list[pd.Series]:
        """The columns whose values are only labels."""
        absorbed = (column for term in self.absorb for column in term.parts)
        return [x for x in (self.clusters, self.crossed, self.strata, *absorbed) if x is not None]

    def reserved(self) -> list[pd.Series]:
        """The columns that a dot leaves out, which `time` is not."""
        slopes = (column for term in self.absorb for column in term.slopes)
        others = (self.weights, self.subset, self.offset, self.fpc, *slopes)
        return self.groups() + [column for column in others if column is not None]

    def required(self) -> list[tuple[pd.Series, Values]]:
        """The columns that a row must have, to be complete, and their values."""
        columns: list[tuple[Any, Values | None]] = []
        for column in self.groups():
            values = read_raw(column, str(column.name))
            if isinstance(values, Factor):  # whose labels are not meant as numbers
                values = replace(values, declared=True)
            columns.append((column, values))
        for term in self.absorb:
            columns += zip(term.slopes, term.slope_values, strict=True)
        columns.append((self.time, self.time_values))
        columns.append((self.offset, self.offset_values()))
        columns.append((self.weights, self.weight_values()))
        return [(column, values) for column, values in columns if values is not None]

    @cached_property
    def time_values(self) -> Floats | None:
        if self.time is None:
            return None
        times = read_times(self.time)
        if times is None:
            raise InputError(
                f"The `time` '{self.time.name}' can't be put in order. Give numbers, an ordered "
                f"factor, or dates. {advice_on_dates(read_labels(self.time).levels)}"
            )
        return times

    def offset_values(self) -> Floats | None:
        if self.offset is None:
            return None
        name = str(self.offset.name)
        offset = read_values(self.offset, name)
        if isinstance(offset, Factor):
            refuse_text_for_numbers(offset, name)
            raise InputError(f"The offset '{name}' holds labels. Give the log of a number per row.")
        return offset

    def weight_values(self) -> Floats | None:
        return None if self.weights is None else read_weights(self.weights, "weights")

    def subset_values(self) -> Floats | None:
        """1 inside the subset, 0 outside it, and NaN where that is unknown."""
        if self.subset is None:
            return None
        values = read_values(self.subset, "subset")
        numbers = values.as_zero_one() if isinstance(values, Factor) else values
        if numbers is None or not np.isin(numbers[~np.isnan(numbers)], (0, 1)).all():
            raise InputError(
                "`subset` must be true or false in each row, or a condition on columns such as "
                f"\"age >= 60\"; '{self.subset.name}' has other values."
            )
        return numbers


def read_weights(column: pd.Series, kind: str) -> Floats:
    name = str(column.name)
    weights = read_values(column, name)
    if isinstance(weights, Factor):
        refuse_text_for_numbers(weights, name)
        raise InputError(f"The {kind} '{name}' hold labels. Give a number for each row.")
    invalid = np.flatnonzero((weights < 0) | np.isinf(weights))
    if len(invalid):
        raise InputError(
            f"The {kind} '{name}' are negative or infinite in {rows_phrase(invalid)}; the first "
            f"is {show(weights, invalid[0])}. Sampling weights must be finite, and 0 or more."
        )
    return weights


def refusal_of_several(role: str) -> InputError:
    if role == "clusters":
        return InputError(
            "`clusters` takes one variable or two, and was given more. Leave out any that is "
            "nested in another, or else absorb the third."
        )
    advice = "Combine them in one column." if role in ("strata", "time") else "Give one."
    return InputError(f"`{role}` takes one variable, and was given several. {advice}")


@dataclass(frozen=True, eq=False)
class DesignReader:
    """Reads the arguments that Python's users give: names, conditions or vectors."""

    n: int
    index: pd.Index | None
    table: UserTable | None = None  # there is none with arrays

    def read(self, arguments: Mapping[str, Any], context: Mapping[str, Any]) -> DesignColumns:
        """`context` holds the caller's variables, which a condition may name."""
        others = dict(arguments)
        absorb = self._one_by_one(others.pop("absorb", None))
        clusters = self._one_by_one(others.pop("clusters", None))
        if len(clusters) > 2:
            raise refusal_of_several("clusters")
        found = {name: others.pop(name, None) for name in ("lags", "replicate_scale")}
        found["replicate_weights"] = self._replicates(others.pop("replicate_weights", None))
        if isinstance(others.get("fpc"), Real):
            others["fpc"] = np.full(self.n, others["fpc"])
        for role, given in zip(("clusters", "crossed"), clusters, strict=False):
            found[role] = self._column(given, "clusters")
        subset = others.get("subset")
        if isinstance(subset, str) and self.table is not None and subset not in self.table:
            found["subset"] = self._condition(others.pop("subset"), self.table, context)
        for role, given in others.items():
            found[role] = self._column(given, role)
        return DesignColumns(
            **found,
            absorb=merged(map(self._absorbed_term, absorb)),
            others=() if clusters else self._others(has_time=found.get("time") is not None),
        )

    def _others(self, has_time: bool) -> tuple[pd.Series, ...]:
        if self.table is None:
            return ()
        found = []
        for name in self.table.names if has_time else self.table.names_of_dates():
            with suppress(InputError):  # a column that was not asked for is not doubted
                found.append(self.table.column(name))
        if has_time or isinstance(self.index, pd.DatetimeIndex):
            names = (name for name in self._index_names if isinstance(name, str))
            found += [self._named_column(name, "time") for name in names if name not in self.table]
        return tuple(found)

    @property
    def _index_names(self) -> Sequence[Any]:
        return [] if self.index is None else self.index.names

    def _is_several(self, given: Any) -> bool:
        if isinstance(given, list | tuple):
            holds_columns = (isinstance(each, str) or np.ndim(each) == 1 for each in given)
            return len(given) != self.n and all(holds_columns)
        return hasattr(given, "shape") and np.ndim(given) == 2 and np.shape(given)[1] > 1

    def _one_by_one(self, given: Any) -> Sequence[Any]:
        """From a table, a matrix, a list of names or vectors, or just one of those."""
        if given is None:
            return []
        if isinstance(given, pd.DataFrame):  # its columns keep their index
            return [column for _, column in given.items()]
        if is_table(given):
            columns = UserTable(given).columns()
            if self.index is None:
                return columns
            return [x.set_axis(self.index) if len(x) == self.n else x for x in columns]
        if self._is_several(given):
            return list(given.T) if isinstance(given, np.ndarray) else given
        return [given]

    def _replicates(self, given: Any) -> pd.DataFrame | None:
        """A jackknife may have as many as there are rows, so a list's length tells nothing."""
        if given is None:
            return None
        if hasattr(given, "__len__") and not len(given):
            raise InputError("`replicate_weights` names no column. Check how they were picked.")
        is_list = isinstance(given, list | tuple | np.ndarray | pd.Index)
        is_names = is_list and all(isinstance(each, str) for each in given)
        if is_names and self.table is not None:
            return self.table.frame(list(given))
        if isinstance(given, np.ndarray) and given.shape[:-1] == (self.n,):
            numbers = range(1, given.shape[1] + 1)
            return pd.DataFrame(given, columns=[f"replicate {number}" for number in numbers])
        if isinstance(given, pd.DataFrame) and given.index.equals(self.index):
            return given
        columns = [self._column(each, "replicate_weights") for each in self._one_by_one(given)]
        return pd.concat(columns, axis=1)

    def _column(self, given: Any, role: str) -> Any:
        """From a name or a vector, in the order of the table's rows."""
        if given is None:
            return None
        if self._is_several(given):
            if not isinstance(given, list | tuple) or len(given) != 1:
                raise refusal_of_several(role)
            (given,) = given
        if self.table is not None and type(given) is int and str(given) in self.table:
            return self.table.column(str(given))
        if isinstance(given, str):
            return self._named_column(str(given), role)
        series = aligned(given, role, self.n, self.index)
        return by_position(series, role if series.name is None else str(series.name))

    def _named_column(self, name: str, role: str) -> pd.Series:
        """Of the table, or a level of its index."""
        if self.table is None:
            raise InputError(
                f"With arrays, {role} must be a vector, not the name '{name}'. "
                "Pass the column itself, or use a formula."
            )
        if name not in self.table:
            if self.index is not None and name in self.index.names:
                return by_position(pd.Series(self.index.get_level_values(name)), name)
            parts = [part.strip() for part in re.split(r"[:^#*/\[\]]", name) if part.strip()]
            if len(parts) > 1 and all(part in self.table for part in parts):
                raise refusal_of_panel_syntax(name, role)
        return self.table.column(name)

    def _condition(self, text: str, table: UserTable, context: Mapping[str, Any]) -> pd.Series:
        names = [x for x in (*table.names, *self._index_names) if isinstance(x, str) and x in text]
        columns = {name: as_meant(self._named_column(name, "subset"), name) for name in names}
        inside = evaluate_condition(text, pd.DataFrame(columns, range(self.n)), context)
        return by_position(inside, text)

    def _absorbed_term(self, given: Any) -> AbsorbedTerm:
        factors, slopes = [given], list[str]()
        if self.table is not None and isinstance(given, str):
            is_name = given in self.table or given in self._index_names
            if not is_name:
                factors, slopes = split_term(given)
        parts = tuple(self._column(each, "absorb") for each in factors)
        return AbsorbedTerm(parts, tuple(self._column(each, "absorb") for each in slopes))
