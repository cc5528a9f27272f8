"""A column of any dtype becomes floats or a factor."""

import numbers
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sharpbounds.data.reading.tables import as_series
from sharpbounds.errors import InputError, spell
from sharpbounds.numerics.arrays import Bools, Floats, Ints

# Kinds of content, as pandas' `infer_dtype` names them
_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_TIME_KINDS = ("datetime64", "datetime", "date", "time", "timedelta64", "timedelta", "period")
_KIND_OF_DTYPE = {"f": "floating", "i": "integer", "u": "integer", "M": "date", "m": "timedelta"}
_SECONDS_A_DAY = 86_400


@dataclass(frozen=True, eq=False)
class Factor:
    codes: Ints  # (n,) positions in `levels`, or -1 where missing
    levels: tuple[str, ...]
    declared: bool = False  # it came as a categorical, so the order of its levels is the user's

    def __len__(self) -> int:
        return len(self.codes)

    def by_row(self, by_level: Iterable[Any], missing: Any) -> Floats:
        """Each row's value, from a value for each level."""
        return np.array([*by_level, missing])[self.codes]

    def codes_among(self, levels: Sequence[str]) -> Ints:
        """Each row's position in other levels, or -1."""
        return self.by_row(match_levels(self.levels, levels), -1)

    def as_zero_one(self) -> Floats | None:
        """None, unless it is logical."""
        if not set(self.levels) <= {"False", "True"}:
            return None
        return self.by_row((level == "True" for level in self.levels), np.nan)

    def take(self, rows: Ints) -> "Factor":
        """These rows, with only the levels that occur in them."""
        codes = self.codes[rows]
        counts = np.bincount(codes + 1, minlength=len(self.levels) + 1)[1:]
        return replace(self, codes=codes)._keeping(np.flatnonzero(counts).tolist())

    def in_sorted_order(self) -> "Factor":
        """As numbers, if all the levels are numbers."""
        keys: list[Any] = [level_key(level) for level in self.levels]
        if not all(isinstance(key, Decimal) for key in keys):
            keys = [level.casefold() for level in self.levels]
        return self._keeping(sorted(range(len(keys)), key=lambda i: (keys[i], self.levels[i])))

    def tidied(self) -> "Factor":
        """Stray spaces and an accent's encoding make no new label, and empty text is missing."""
        labels = [tidy_label(level) for level in self.levels]
        if all(labels) and tuple(labels) == self.levels:
            return self
        places = {label: i for i, label in enumerate(dict.fromkeys(filter(None, labels)))}
        codes = self.by_row((places.get(label, -1) for label in labels), -1)
        return Factor(codes, tuple(places), self.declared)

    def _keeping(self, order: list[int]) -> "Factor":
        renumbered = np.full(len(self.levels) + 1, -1)
        renumbered[order] = np.arange(len(order))
        return Factor(renumbered[self.codes], tuple(self.levels[i] for i in order), self.declared)


Values: TypeAlias = Floats | Factor


def level_text(value: Any) -> str:
    """A level's label, the same for 1 and 1.0."""
    if isinstance(value, float | np.floating):
        number = float(value)
        return str(int(number) if number.is_integer() and abs(number) < 1e16 else value)
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def tidy_label(label: str) -> str:
    return " ".join(unicodedata.normalize("NFC", label).split())


def level_key(label: str) -> Decimal | str:
    """Equal for labels that are one value spelt in two ways, as "1" and "1.0" are."""
    label = tidy_label(label)
    text = {"true": "1", "false": "0"}.get(label.casefold(), label)
    try:
        number = Decimal(text)
    except InvalidOperation:
        return label
    return number if number.is_finite() and "_" not in text else label


def match_levels(labels: Sequence[str], levels: Sequence[str]) -> Ints:
    """Each label's position in `levels`, or -1. Another spelling counts if it is unambiguous."""
    exact = {level: position for position, level in enumerate(levels)}
    loose: dict[Decimal | str, int] = {}
    for level, position in exact.items():
        key = level_key(level)
        loose[key] = -1 if key in loose else position
    return np.array([exact.get(x, loose.get(level_key(x), -1)) for x in labels], dtype=np.int64)


def read_factor(column: Any, name: str) -> Factor:
    """The column's distinct values as levels, whatever their type."""
    if isinstance(column, Factor):
        return column
    series = as_series(column, name)
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    if declared:
        codes, distinct = series.cat.codes.to_numpy(), series.cat.categories
    else:
        codes, distinct = _factorized(series, name)
    # Values that print alike, such as 1 and "1" in one column, are one level.
    positions: dict[str, int] = {}
    merged = [positions.setdefault(level_text(value), len(positions)) for value in distinct]
    return Factor(np.array([*merged, -1])[codes], tuple(positions), declared)


def _factorized(series: pd.Series, name: str) -> tuple[Ints, Any]:
    nested = InputError(
        f"'{name}' holds lists or other nested objects. Give each row a single number or label."
    )
    try:
        # In numpy, whole numbers with gaps would become floats, which merge long IDs.
        values = _plain(series) if series.dtype.kind in "iu" else _plain(series).to_numpy()
        codes, distinct = pd.factorize(values)
    except (TypeError, NotImplementedError):
        raise nested from None
    if any(isinstance(value, tuple | frozenset) for value in distinct):
        raise nested
    return codes, distinct


def read_labels(column: pd.Series) -> Factor:
    """A named column that marks groups, such as clusters."""
    return read_factor(column, str(column.name)).tidied()


def read_values(column: Any, name: str, *, as_factor: bool = False) -> Values:
    """Floats with NaN for missing if the column holds numbers, and otherwise a factor."""
    if isinstance(column, Factor):
        return column
    series = _plain(as_series(column, name))
    if as_factor or isinstance(series.dtype, pd.CategoricalDtype):
        return read_factor(series, name)
    kind = _kind_of(series)
    if kind in _NUMBER_KINDS:
        if series.dtype == object:
            series = series.where(series.notna(), np.nan)
        if isinstance(series.dtype, np.dtype):
            return np.asarray(series.to_numpy(), dtype=np.float64)
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    if kind.startswith("timedelta"):
        example = spell("x / pandas.Timedelta(days=1)", 'as.numeric(x, units = "days")')
        raise InputError(
            f"'{name}' holds durations. Turn it into a number in the unit you mean, as in "
            f"{example}."
        )
    if kind in _TIME_KINDS:
        example = spell("(x - start).dt.days", 'as.numeric(x - start, units = "days")')
        raise InputError(
            f"'{name}' holds dates or times. Turn it into the time since a start, in the unit you "
            f"mean, as in {example}. For a time to an event, that start is each row's own."
        )
    if kind == "complex":
        raise InputError(f"'{name}' holds complex numbers. Use its real part or its modulus.")
    return read_factor(series, name)


def read_raw(column: Any, name: str) -> Values:
    """As `read_values`, for a column that a formula may yet turn into numbers, such as a date."""
    if isinstance(column, Factor):
        return column
    series = _plain(as_series(column, name))
    return read_values(series, name, as_factor=_kind_of(series) in _TIME_KINDS)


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


def _plain(series: pd.Series) -> pd.Series:
    """Dense, and with Arrow's labels as Python's objects."""
    if isinstance(series.dtype, pd.SparseDtype):
        return series.sparse.to_dense()
    if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind not in _KIND_OF_DTYPE:
        return pd.Series(series.to_numpy(dtype=object, na_value=None), dtype=object)
    return series


def _kind_of(series: pd.Series) -> str:
    if series.dtype.kind in _KIND_OF_DTYPE:
        return _KIND_OF_DTYPE[series.dtype.kind]
    if series.dtype != object:
        return str(pd.api.types.infer_dtype(series))
    present = series.dropna()
    kind = str(pd.api.types.infer_dtype(present))
    if kind.startswith("mixed"):
        if all(isinstance(value, numbers.Real | Decimal) for value in present):
            return "floating"
        if any(isinstance(value, complex) for value in present):
            return "complex"
    return kind


def tidied(values: Values) -> Values:
    return values.tidied() if isinstance(values, Factor) else values


def codes_or_numbers(values: Values) -> Floats:
    return values.codes if isinstance(values, Factor) else values


def is_missing(values: Values) -> Bools:
    if isinstance(values, Factor):
        return values.codes < 0
    return np.isnan(values) if values.ndim == 1 else np.isnan(values).sum(axis=1) > 0


def take(values: Values, rows: Ints) -> Values:
    """The given rows, which are in order. Numbers are not copied if those are all the rows."""
    if isinstance(values, Factor):
        return values.take(rows)
    return np.ascontiguousarray(values if len(rows) == len(values) else values[rows])


def show(values: Values, position: int) -> str:
    """One value, for a message."""
    if isinstance(values, Factor):
        return f"'{values.levels[values.codes[position]]}'"
    return f"{values[position]:.10g}"


def show_sources(label: str, sources: Mapping[str, Values], position: int) -> str:
    """The raw values behind one value of a variable, as in "pop is 0, area is 3"."""
    others = (name for name in sources if name != label)
    return ", ".join(f"{name} is {show(sources[name], position)}" for name in others)
