"""Every kind of table, read one column at a time and never changed."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from narwhals.exceptions import DuplicateError

from sharpbounds.errors import DataWarning, InputError, spell, warn

_SAS_ZERO = 16.0**-65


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


def is_table(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None
    return isinstance(_wrapped(value), pd.DataFrame | nw.DataFrame | Mapping)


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
    series = _as_series(values, name)
    if series.dtype != np.float64:
        return series
    numbers = series.to_numpy()
    if not (is_zero := (numbers > 0.999 * _SAS_ZERO) & (numbers < 1.001 * _SAS_ZERO)).any():
        return series
    # It names no column, so that it is shown once for a whole file.
    warn(
        "Values of 5.4e-79 are taken as 0, since that is how pandas reads the zeros of a SAS "
        "transport file. To do so yourself, use data.replace(16.0**-65, 0).",
        DataWarning,
    )
    return series.mask(is_zero, 0.0)


def _as_series(values: Any, name: str) -> pd.Series:
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if is_table(values) and not isinstance(values, Mapping):
        table = Table(values, f"'{name}'")
        if len(table.names) == 1:
            return table.column(table.names[0]).rename(table.names[0])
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
    return pd.Series(values, copy=False)


def _from_narwhals(column: nw.Series[Any]) -> pd.Series:
    """Its `to_pandas` needs pyarrow, merges long IDs with gaps, and fills a dictionary's gaps."""
    kind = column.dtype
    if isinstance(kind, nw.Enum):
        return pd.Series(pd.Categorical(column.to_list(), kind.categories))
    is_arrow = column.implementation.is_pyarrow()
    if is_arrow and (kind.is_temporal() or nw.is_ordered_categorical(column)):
        return column.to_native().to_pandas()  # which keeps the time zone, or the order
    if kind == nw.Categorical:  # numbered as they were met, so their order means nothing
        labels = pd.Categorical(column.to_list())
        order = sorted(labels.categories, key=lambda level: str(level).casefold())
        return pd.Series(labels.reorder_categories(order))
    if kind in (nw.Int64, nw.UInt64) and column.null_count():
        return pd.Series(column.to_list(), dtype=str(kind))
    if kind.is_nested() or kind in (nw.Int128, nw.UInt128):
        return pd.Series(column.to_list(), dtype=object)
    return pd.Series(column.to_numpy(), copy=False)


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
        data = _wrapped(data)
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
            keys, self.n = list(data.columns), len(data)
            self.index = data.index if isinstance(data, pd.DataFrame) else None
        self.names = [str(key) for key in keys]
        self._keys = dict(zip(self.names, enumerate(keys), strict=True))
        self._copies = Counter(self.names)

    def __contains__(self, name: str) -> bool:
        return name in self._keys

    def holds_dates(self, name: str) -> bool:
        kind = getattr(self._data[self._keys[name][1]], "dtype", None)
        if isinstance(kind, nw.dtypes.DType):
            return kind in (nw.Date, nw.Datetime)
        return getattr(kind, "kind", None) == "M"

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


def value_labels(column: Any, name: str) -> dict[Any, Any]:
    """pandas keeps pyreadstat's labels in a table's `attrs`, and hands them on to its columns."""
    labels = getattr(column, "attrs", {}).get("variable_value_labels")
    return labels.get(name, {}) if isinstance(labels, dict) else {}


def by_position(series: pd.Series, name: str) -> pd.Series:
    view = series.copy(deep=False)
    view.index, view.name = pd.RangeIndex(len(series)), name
    return view
