"""Every kind of table, read one column at a time and never changed."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.errors import InputError, spell


def library_of(value: Any) -> str:
    """The package that defines the value's type, so that optional ones need no import."""
    return type(value).__module__.partition(".")[0]


def is_table(value: Any) -> bool:
    if library_of(value) == "polars":
        return hasattr(value, "get_column")
    if library_of(value) == "pyarrow":
        return hasattr(value, "column_names")
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None
    return isinstance(value, pd.DataFrame | Mapping)


def no_such_column(name: str, names: Iterable[str], where: str = "the data") -> InputError:
    folded = {known.casefold(): known for known in names}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1)
    spelt_out = [known for known in folded.values() if known.startswith(name + " ")]
    padded = [known for known in folded.values() if known.strip(" \t\xa0\ufeff") == name]
    joined = [x for x in folded.values() if name in re.split(r'"?[;,\t|]"?', x.strip('"'))]
    if padded:
        advice = f"The header {padded[0]!r} has a stray space or mark. Rename that column."
    elif joined:
        advice = (
            f"One header is {joined[0][:60]!r}, so the file was probably read with the wrong "
            "separator. Read it again with the right one."
        )
    elif nearest or spelt_out:
        best = folded[nearest[0]] if nearest else spelt_out[0]
        advice = f"Did you mean '{best}'?"
        if not best.replace(".", "_").isidentifier():
            advice += f" In a formula, write it in backticks: `{best}`."
    else:
        advice = f"Its columns are {listing(list(folded.values()), 12) or 'none'}."
    return InputError(f"There is no column '{name}' in {where}. {advice}")


def listing(names: Iterable[str], most: int = 5) -> str:
    """Quoted names for a message, cut short if there are many."""
    quoted = [f"'{name}'" for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def as_series(values: Any, name: str) -> pd.Series:
    """Any one-dimensional container as a Series, sharing its memory where possible."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if is_table(values) and not isinstance(values, Mapping):
        table = Table(values, f"'{name}'")
        if len(table.names) == 1:
            return table.column(table.names[0]).rename(table.names[0])
        raise InputError(f"'{name}' has {len(table.names)} columns. Give a single column.")
    if library_of(values) == "polars" and hasattr(values, "dtype"):
        return _from_polars(values)
    if library_of(values) == "pyarrow" and hasattr(values, "to_pandas"):
        return _from_arrow(values)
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
    return pd.Series(values, copy=False)


def _alphabetical(values: Any) -> pd.Series:
    # These libraries number categories as they meet them, so their order means nothing.
    factor = pd.Categorical(values)
    order = sorted(factor.categories, key=lambda level: str(level).casefold())
    return pd.Series(factor.reorder_categories(order))


def _from_polars(column: Any) -> pd.Series:
    kind = type(column.dtype).__name__
    if kind == "Enum":
        series = pd.Series(pd.Categorical(column.to_list(), column.dtype.categories.to_list()))
    elif kind == "Categorical":
        series = _alphabetical(column.to_list())
    elif kind in ("Int64", "UInt64") and column.null_count():
        series = pd.Series(column.to_list(), dtype=kind)  # floats would merge long IDs
    elif kind in ("List", "Array", "Struct", "Int128", "UInt128"):
        series = pd.Series(column.to_list(), dtype=object)
    else:
        series = pd.Series(column.to_numpy(), copy=False)
    return series.rename(column.name or None)


def _from_arrow(column: Any) -> pd.Series:
    if (kind := {"int64": "Int64", "uint64": "UInt64"}.get(str(column.type))) and column.null_count:
        return pd.Series(column.to_pylist(), dtype=kind)
    series = column.to_pandas()
    if isinstance(series.dtype, pd.CategoricalDtype) and not series.dtype.ordered:
        return _alphabetical(series)
    return series


def shared_index(inputs: Mapping[str, Any]) -> pd.Index | None:
    """The index of the pandas objects among the inputs, which must all have the same one."""
    indexed = [(k, v.index) for k, v in inputs.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for name, index in indexed[1:]:
        if not index.equals(indexed[0][1]):
            raise InputError(
                f"'{indexed[0][0]}' and '{name}' have different indexes, so their rows may not "
                "match. Take both from one table, or use .to_numpy() to match them by position."
            )
    return indexed[0][1] if indexed else None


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


class Table:
    """Columns by name. Only the columns asked for are converted, or doubted."""

    def __init__(self, data: Any, title: str = "the data") -> None:
        if not is_table(data):
            kinds = spell(
                "a pandas or polars DataFrame, a pyarrow Table or a dict of columns", "a data frame"
            )
            advice = " Call .collect() on it first." if hasattr(data, "collect") else ""
            raise InputError(f"Expected {title} as {kinds}, not {type(data).__name__}.{advice}")
        self._data, self.title = data, title
        self.index: pd.Index | None = None
        if isinstance(data, Mapping):
            keys = list(data)
            lengths = Counter(len(v) for v in data.values() if _has_rows(v))
            self.n = lengths.most_common(1)[0][0] if lengths else 0
            self.index = shared_index({k: v for k, v in data.items() if _has_rows(v, self.n)})
        elif isinstance(data, np.ndarray):
            keys, self.n = list(data.dtype.names or ()), len(data)
        else:
            keys = list(data.column_names if library_of(data) == "pyarrow" else data.columns)
            self.n = len(data)
            self.index = data.index if isinstance(data, pd.DataFrame) else None
        self.names = [str(key) for key in keys]
        self._keys = dict(zip(self.names, enumerate(keys), strict=True))
        self._copies = Counter(self.names)

    def __contains__(self, name: str) -> bool:
        return name in self._keys

    def column(self, name: str) -> pd.Series:
        """The column, indexed by position."""
        if name not in self:
            raise no_such_column(name, self.names, self.title)
        if self._copies[name] > 1:
            raise InputError(
                f"{self._copies[name]} columns of {self.title} are named '{name}'. "
                "Rename or remove all but one."
            )
        position, key = self._keys[name]
        if isinstance(self._data, pd.DataFrame):
            values = self._data.iloc[:, position]
        else:
            values = self._data[key]
        return by_position(aligned(values, name, self.n, None), name)


def _has_rows(value: Any, n: int | None = None) -> bool:
    sized = hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
    return sized and not isinstance(value, str) and n in (None, len(value))


def by_position(series: pd.Series, name: str) -> pd.Series:
    view = series.copy(deep=False)
    view.index, view.name = pd.RangeIndex(len(series)), name
    return view
