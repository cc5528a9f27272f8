"""Columns that order the rows in time."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sharpbounds.data.reading.tables import Table, by_position
from sharpbounds.data.reading.values import Factor, frozen, read_values
from sharpbounds.errors import InputError, spell
from sharpbounds.numerics.arrays import Floats, Ints

PERIOD_NAME = re.compile(
    r"(?i)(year|month|week)(?!s)|"
    r"(^|[\W_])(t|yr|day|date|datetime|time|timestamp|quarter|period|wave|hour)($|[\W_\d])"
)
_DAY = 86_400  # seconds


@dataclass(frozen=True, eq=False)
class Timeline:
    name: str
    periods: Ints  # (n,), ranks from 0 among the times that have a row, so gaps are closed
    is_given: bool  # as `time`. Otherwise it is a column that looks like one, kept for a check.

    @property
    def n_periods(self) -> int:
        return int(self.periods.max()) + 1

    def take(self, rows: Ints) -> "Timeline":
        return replace(self, periods=frozen(self.periods[rows], np.int64))


def timeline_of(name: str, times: Floats, *, is_given: bool) -> Timeline:
    return Timeline(name, frozen(np.unique(times, return_inverse=True)[1], np.int64), is_given)


def read_times(column: pd.Series) -> Floats | None:
    """Numbers, with dates and durations in days and NaN for missing. None for unordered labels."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.dtype.ordered:
            return np.where(column.cat.codes < 0, np.nan, column.cat.codes)
        column = pd.Series(np.asarray(column), name=column.name)
    kind = pd.api.types.infer_dtype(column)
    if kind == "string":
        with suppress(ValueError):  # other ways to write a date are ambiguous
            column, kind = pd.to_datetime(column, format="ISO8601", utc=True), "date"
    if kind == "period":
        column = pd.Series(pd.PeriodIndex(column).to_timestamp())
    if kind.startswith(("date", "period")):
        column = pd.to_datetime(column, utc=True) - pd.Timestamp("1970-01-01", tz="UTC")
    if kind.startswith(("date", "period", "timedelta")):
        return (
            pd.to_timedelta(column).dt.total_seconds().to_numpy(np.float64, na_value=np.nan) / _DAY
        )
    values = read_values(column, str(column.name)) if kind != "time" else None
    return None if isinstance(values, Factor) else values


def ordered_times(column: pd.Series) -> Floats:
    if (times := read_times(column)) is None:
        dates = spell("pandas.to_datetime", "as.Date()")
        raise InputError(
            f"The `time` '{column.name}' can't be put in order. Give numbers, an ordered factor, "
            f"or dates: written as in 2020-01-31, or converted with {dates}."
        )
    return times


def date_columns(table: Table) -> tuple[pd.Series, ...]:
    """Those that look like times, by their type or their name, and an index of dates."""
    found = []
    for name in table.names:
        with suppress(InputError):
            if PERIOD_NAME.search(name) or table.holds_dates(name):
                found.append(table.column(name))
    if isinstance(index := table.index, pd.DatetimeIndex) and index.name is not None:
        found.append(by_position(pd.Series(index), str(index.name)))
    return tuple(found)
