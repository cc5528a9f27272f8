"""Every kind of table, read one column at a time and never changed."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from itertools import compress
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from narwhals.exceptions import DuplicateError

from sharpbounds.errors import InputError, row_number, spell
from sharpbounds.numerics.arrays import Ints

_ISO_DATE = re.compile(r"\d{4}-\d\d")
_SAS_ZERO = 16.0**-65  # how pandas reads a zero from a SAS transport file


class UserTable:
    """Columns by name. Only the columns asked for are converted, or doubted."""

    def __init__(self, data: Any, title: str = "the data") -> None:
        if not is_table(data):
            kinds = spell(
                "a pandas or polars DataFrame, a pyarrow Table or a dict of columns", "a data frame"
            )
            advice = " Call .collect() on it first." if hasattr(data, "collect") else ""
            raise InputError(f"Expected {title} as {kinds}, not {type(data).__name__}.{advice}")
        self._data = data = _wrapped(data)
        self.title = title
        self.index: pd.Index | None = data.index if isinstance(data, pd.DataFrame) else None
        if isinstance(data, Mapping):
            keys = list(data)
            vectors = {key: value for key, value in data.items() if _has_rows(value)}
            lengths = Counter(map(len, vectors.values()))
            self.n = lengths.most_common(1)[0][0] if lengths else 0
            self.index = shared_index({key: x for key, x in vectors.items() if len(x) == self.n})
        else:
            keys = list(data.dtype.names or () if isinstance(data, np.ndarray) else data.columns)
            self.n = len(data)
        self.names = [str(key) for key in keys]
        self._keys = dict(zip(self.names, keys, strict=True))
        self._positions = {name: position for position, name in enumerate(self.names)}
        self._copies = Counter(self.names)

    def __contains__(self, name: str) -> bool:
        return name in self._keys

    def names_of_dates(self) -> list[str]:
        """The columns that hold dates, by their type or as text such as 2020-01-31."""
        names = self.names
        if isinstance(self._data, pd.DataFrame):  # whose columns are slow to take out
            names = list(compress(names, [dtype.kind not in "biuf" for dtype in self._data.dtypes]))
        return [name for name in names if self._starts_with_date(name)]

    def _starts_with_date(self, name: str) -> bool:
        values = self._data[self._keys[name]]
        first = next(iter(values), None) if _has_rows(values) else None
        if isinstance(first, str):
            return bool(_ISO_DATE.match(first))
        return isinstance(first, date | np.datetime64 | pd.Period)

    def column(self, name: str) -> pd.Series:
        """The column, with that name, and indexed by position."""
        if name not in self:
            raise no_such_column(name, self.names, self.title)
        if self._copies[name] > 1:
            raise InputError(
                f"{self._copies[name]} columns of {self.title} are named '{name}'. "
                "Rename or remove all but one."
            )
        if isinstance(self._data, pd.DataFrame):
            values = self._data.iloc[:, self._positions[name]]
        else:
            values = self._data[self._keys[name]]
        return by_position(aligned(values, name, self.n, None), name)

    def frame(self, names: Sequence[str]) -> pd.DataFrame:
        """Many columns at once, which from pandas is far quicker than one by one."""
        if isinstance(self._data, pd.DataFrame) and all(self._copies[x] == 1 for x in names):
            return self._data.iloc[:, [self._positions[x] for x in names]].reset_index(drop=True)
        return pd.concat([self.column(name) for name in names], axis=1)

    def columns(self) -> list[pd.Series]:
        return [self.column(name) for name in self.names]


def is_table(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None
    return isinstance(_wrapped(value), pd.DataFrame | nw.DataFrame | Mapping)


def _has_rows(value: Any) -> bool:
    is_sized = hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
    return is_sized and not isinstance(value, str)


def _wrapped(value: Any) -> Any:
    """A table or a column of another library, such as polars or Arrow, as narwhals holds it."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return value
    arrow = nw.dependencies.get_pyarrow()
    if arrow and isinstance(value, arrow.Array | arrow.RecordBatch):  # narwhals wants chunks
        value = arrow.chunked_array([value]) if hasattr(value, "type") else arrow.table(value)
    try:
        return nw.from_native(value, eager_only=True, allow_series=True, pass_through=True)
    except DuplicateError as error:
        raise InputError(f"{error}. Rename or remove all but one.") from None


def as_series(values: Any, name: str) -> pd.Series:
    """Any one-dimensional container as a Series, sharing its memory where possible."""
    series = _as_series(values, name)
    if series.dtype != np.float64:
        return series
    numbers = series.to_numpy()
    is_zero = (numbers > 0.999 * _SAS_ZERO) & (numbers < 1.001 * _SAS_ZERO)
    return series.mask(is_zero, 0.0) if is_zero.any() else series


def _as_series(values: Any, name: str) -> pd.Series:
    if isinstance(values, pd.Series):
        return _with_categories(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return _with_categories(values.iloc[:, 0])
    if is_table(values) and not isinstance(values, Mapping):
        table = UserTable(values, f"'{name}'")
        if len(table.names) == 1:
            return table.column(table.names[0])
        raise InputError(f"'{name}' has {len(table.names)} columns. Give a single column.")
    if isinstance(column := _wrapped(values), nw.Series):
        return _from_narwhals(column).rename(column.name or None)
    if hasattr(values, "__array__") and not hasattr(values, "isna"):
        values = np.asanyarray(values)
        if values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0] if np.ma.isMaskedArray(values) else np.asarray(values)[:, 0]
        if values.ndim != 1:
            raise InputError(f"'{name}' has shape {values.shape}. Give one value per row.")
        if not values.dtype.isnative:
            values = values.astype(values.dtype.newbyteorder("="))
    elif not isinstance(values, list | tuple | range | pd.Index | pd.api.extensions.ExtensionArray):
        raise InputError(
            f"'{name}' must be a vector with one value per row, not {type(values).__name__}."
        )
    return _with_categories(pd.Series(values, copy=False))


def _with_categories(series: pd.Series) -> pd.Series:
    """With its pyarrow backend, pandas holds categories in a type that is no categorical."""
    if not isinstance(series.dtype, pd.ArrowDtype):
        return series
    arrow = nw.dependencies.get_pyarrow()
    if not arrow.types.is_dictionary(series.dtype.pyarrow_dtype):
        return series
    categories = _from_narwhals(_wrapped(arrow.array(series)))
    return categories.set_axis(series.index).rename(series.name)


def _from_narwhals(column: nw.Series[Any]) -> pd.Series:
    """Its `to_pandas` needs pyarrow, merges long IDs with gaps, and fills a dictionary's gaps."""
    dtype = column.dtype
    if isinstance(dtype, nw.Enum):
        return pd.Series(pd.Categorical(column.to_list(), dtype.categories, ordered=True))
    is_arrow = column.implementation.is_pyarrow()
    if is_arrow and (dtype.is_temporal() or nw.is_ordered_categorical(column)):
        return column.to_native().to_pandas()  # which keeps the time zone, or the order
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:  # numpy gets the time in UTC
        return pd.Series(column.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if dtype == nw.Categorical:  # numbered as they were met, so their order means nothing
        labels = pd.Categorical(column.to_list())
        order = sorted(labels.categories, key=lambda level: str(level).casefold())
        return pd.Series(labels.reorder_categories(order))
    if dtype in (nw.Int64, nw.UInt64) and column.null_count():
        return pd.Series(column.to_list(), dtype=str(dtype))
    if dtype.is_nested() or dtype in (nw.Int128, nw.UInt128):
        return pd.Series(column.to_list(), dtype=object)
    return pd.Series(column.to_numpy(), copy=False)


def shared_index(inputs: Mapping[str, Any]) -> pd.Index | None:
    """The index of the pandas objects among the inputs, which must all have the same one."""
    indexed = [name for name, x in inputs.items() if isinstance(x, pd.Series | pd.DataFrame)]
    if not indexed:
        return None
    first, *others = indexed
    for name in others:
        if not inputs[name].index.equals(inputs[first].index):
            raise InputError(
                f"'{first}' and '{name}' have different indexes, so their rows may not "
                "match. Take both from one table, or use .to_numpy() to match them by position."
            )
    return inputs[first].index


def aligned(values: Any, name: str, n: int, index: pd.Index | None) -> pd.Series:
    """A vector given beside a table of n rows, in the order of the table's rows."""
    series = as_series(values, name)
    if len(series) != n:
        raise InputError(
            f"'{name}' has {len(series):,} values but the data have {n:,} rows. "
            "Give one value per row."
        )
    has_index = isinstance(values, pd.Series | pd.DataFrame)
    if not has_index or index is None or series.index.equals(index):
        return series
    if index.is_unique and series.index.is_unique and index.nlevels == series.index.nlevels:
        positions = series.index.get_indexer(index)
        if (positions >= 0).all():
            return series.iloc[positions]
    if series.index.equals(pd.RangeIndex(n)):
        return series
    raise InputError(
        f"The index of '{name}' differs from that of the data, so their rows may not match. "
        "Make it a column of the data, or use .to_numpy() to match them by position."
    )


def by_position(series: pd.Series, name: str) -> pd.Series:
    view = series.copy(deep=False)
    view.index = pd.RangeIndex(len(series))
    view.name = name
    return view


def listing(names: Iterable[str], most: int = 5) -> str:
    """Quoted names for a message, cut short if there are many."""
    quoted = [f"'{name}'" for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def rows_phrase(positions: Ints, most: int = 3) -> str:
    """Such as "row 4" or "rows 4, 9, 11 and 20 more"."""
    noun = "rows" if len(positions) > 1 else "row"
    shown = ", ".join(str(row_number(position)) for position in positions[:most])
    rest = f" and {len(positions) - most:,} more" if len(positions) > most else ""
    return f"{noun} {shown}{rest}"


def no_such_column(name: str, names: Iterable[str], where: str = "the data") -> InputError:
    by_folded = {known.casefold(): known for known in names}
    headers = list(by_folded.values())
    padded = [header for header in headers if header.strip(" \t\xa0\ufeff") == name]
    joined = [header for header in headers if name in re.split(r'"?[;,\t|]"?', header.strip('"'))]
    similar = [by_folded[x] for x in difflib.get_close_matches(name.casefold(), by_folded, n=1)]
    similar += [header for header in headers if header.startswith(name + " ")]
    if padded:
        advice = f"The header {padded[0]!r} has a stray space or mark. Rename that column."
    elif joined:
        advice = (
            f"One header is {joined[0][:60]!r}, so the file was probably read with the wrong "
            "separator. Read it again with the right one."
        )
    elif not similar and "Unnamed: 1" in headers:  # as pandas calls a blank header
        advice = (
            f"Its columns are {listing(headers, 3)}, so the file may have a title or notes above "
            "its header. If so, read it again and skip those lines."
        )
    elif similar:
        advice = f"Did you mean '{similar[0]}'?"
        if needs_backticks(similar[0]):
            advice += f" In a formula, write it in backticks: `{similar[0]}`."
    else:
        advice = f"Its columns are {listing(headers, 12) or 'none'}."
    return InputError(f"There is no column '{name}' in {where}. {advice}")


def needs_backticks(name: str) -> bool:
    return not name.replace(".", "_").isidentifier()
