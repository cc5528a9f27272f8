"""Columns that order the rows in time."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sharpbounds.data.reading.values import Factor, read_values
from sharpbounds.data.vectors import frozen
from sharpbounds.numerics.arrays import Floats, Ints

_SECONDS_A_DAY = 86_400


@dataclass(frozen=True, eq=False)
class Timeline:
    name: str
    periods: Ints  # (n,), ranks from 0 among the times that have a row, so gaps are closed
    is_given: bool  # as `time`. Otherwise it is a column of dates, or the table's order.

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
            return _days_since_1970(pd.to_datetime(column, format="ISO8601", utc=True))
    if kind == "period":
        # Not as timestamps, which in pandas 2 go back only to 1677.
        seconds = pd.PeriodIndex(column).asfreq("s", how="start")
        return np.where(seconds.isna(), np.nan, seconds.asi8 / _SECONDS_A_DAY)
    if kind.startswith("date"):
        return _days_since_1970(column)
    if kind.startswith("timedelta"):
        return _in_days(column)
    if kind == "time":  # of day
        return None
    values = read_values(column, str(column.name))
    return None if isinstance(values, Factor) else values


def _days_since_1970(dates: pd.Series) -> Floats:
    return _in_days(pd.to_datetime(dates, utc=True) - pd.Timestamp("1970-01-01", tz="UTC"))


def _in_days(durations: pd.Series) -> Floats:
    seconds = pd.to_timedelta(durations).dt.total_seconds()
    return seconds.to_numpy(np.float64, na_value=np.nan) / _SECONDS_A_DAY
