"""A column of any dtype becomes floats or a factor."""

import numbers
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sharpbounds.data.reading.tables import as_series
from sharpbounds.errors import InputError, row_number, spell
from sharpbounds.numerics.arrays import Bools, Floats, Ints

_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_TIME_KINDS = ("datetime64", "datetime", "date", "time", "timedelta64", "timedelta", "period")


@dataclass(frozen=True, eq=False)
class Factor:
    codes: Ints  # (n,) positions in `levels`, or -1 where missing
    levels: tuple[str, ...]
    declared: bool = False  # it came as a categorical, so the order of its levels is the user's

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: Ints) -> "Factor":
        """These rows, with only the levels that occur in them."""
        codes = self.codes[rows]
        seen = np.bincount(codes + 1, minlength=len(self.levels) + 1)[1:]
        return replace(self, codes=codes)._keeping(np.flatnonzero(seen).tolist())

    def in_sorted_order(self) -> "Factor":
        keys: list[Any] = [level_key(level) for level in self.levels]
        if not all(isinstance(key, Decimal) for key in keys):
            keys = [level.casefold() for level in self.levels]
        return self._keeping(sorted(range(len(keys)), key=lambda i: (keys[i], self.levels[i])))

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
        try:
            # Whole numbers with gaps would become floats, which merge long IDs.
            is_integer = series.dtype.kind in "iu"
            codes, distinct = pd.factorize(
                _plain(series) if is_integer else _plain(series).to_numpy()
            )
        except (TypeError, NotImplementedError):
            raise _nested(name) from None
        if any(isinstance(value, tuple | frozenset) for value in distinct):
            raise _nested(name)
    # Values that print alike, such as 1 and "1" in one column, are one level.
    positions: dict[str, int] = {}
    merged = [positions.setdefault(level_text(value), len(positions)) for value in distinct]
    return Factor(np.array([*merged, -1])[codes], tuple(positions), declared)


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


def _plain(series: pd.Series) -> pd.Series:
    if isinstance(series.dtype, pd.SparseDtype):
        return series.sparse.to_dense()
    if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind not in "fiuMm":
        return pd.Series(series.to_numpy(dtype=object, na_value=None), dtype=object)
    return series


def _kind_of(series: pd.Series) -> str:
    by_dtype = {"f": "floating", "i": "integer", "u": "integer", "M": "date", "m": "timedelta"}
    if series.dtype.kind in by_dtype:
        return by_dtype[series.dtype.kind]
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


def _nested(name: str) -> InputError:
    return InputError(
        f"'{name}' holds lists or other nested objects. Give each row a single number or label."
    )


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


def rows_phrase(positions: Ints, most: int = 3) -> str:
    """Such as "row 4" or "rows 4, 9, 11 and 20 more"."""
    shown = ", ".join(str(row_number(position)) for position in positions[:most])
    rest = f" and {len(positions) - most:,} more" if len(positions) > most else ""
    return f"row{'s' * (len(positions) > 1)} {shown}{rest}"


def as_written(values: Floats) -> Floats:
    """Where a file kept 9.3 in single precision, as 9.30000019, it is 9.3 again."""
    with np.errstate(all="ignore"):
        if not np.array_equal(values.astype(np.float32), values):
            return values
        # Single precision always keeps six digits.
        scale = 10.0 ** (5 - np.floor(np.log10(np.abs(values))))
        short = np.round(values * scale) / scale
    return np.where((short.astype(np.float32) == values) & (values % 1 != 0), short, values)


def as_held(number: float, values: Floats) -> float:
    """The value in the data that this number is, but for the rounding of single precision."""
    nearest = float(values[np.abs(values - number).argmin()])
    is_single = max(abs(number), abs(nearest)) < 2**24 and np.float32(nearest) == np.float32(number)
    return nearest if is_single else number


def is_constant(values: Floats) -> bool:
    """True also if the values differ by rounding alone, as 0.1 + 0.2 and 0.3 do."""
    low, high = float(values.min()), float(values.max())
    return high - low <= 4 * float(np.finfo(float).eps) * max(abs(low), abs(high))


def is_two_valued(values: Floats) -> bool:
    """True for at most two distinct values."""
    return bool(((values == values.min()) | (values == values.max())).all())


def is_whole(values: Floats) -> bool:
    """The first rows settle most columns."""
    return not ((values[:100] % 1).any() or (values % 1).any())


def standardised(values: Floats) -> Floats:
    """Columns with mean 0 and length 1 (0 if constant), accurate at any offset and scale."""
    centred = values - values[0]
    reach = np.maximum(centred.max(axis=0), -centred.min(axis=0))
    centred /= np.where(reach > 0, reach, 1)
    centred -= centred.mean(axis=0)
    length = np.sqrt(np.einsum("i...,i...->...", centred, centred))
    centred /= np.where(length > 0, length, 1)
    return centred


def frozen(values: Any, dtype: type = np.float64) -> Floats:
    """A read-only copy."""
    copy: Floats = np.array(values, dtype=dtype, order="C")
    copy.flags.writeable = False
    return copy
