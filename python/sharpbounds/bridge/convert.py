"""R's columns and arguments to Python's, and results back to what reticulate makes plain R data.

A column crosses as a dict of its `kind`, its `values` as doubles and, for labels, its `levels`.
reticulate's own conversion would turn missing integers and logicals into ordinary values.
"""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.effects.cap import Cap
from sharpbounds.effects.interaction import Interaction
from sharpbounds.effects.shift import Shift
from sharpbounds.effects.slope import Slope

_EFFECTS = {"slope": Slope, "shift": Shift, "cap": Cap, "interaction": Interaction}


def read_column(column: dict[str, Any], name: str | None = None) -> Any:
    """A Series, or an array for a matrix."""
    # A copy, since R owns the memory; and R's NA is a signalling NaN, which makes numpy warn.
    with np.errstate(invalid="ignore"):
        numbers = np.where(np.isnan(column["values"]), np.nan, column["values"])
    if numbers.ndim == 2:
        return np.ascontiguousarray(numbers)
    kind, values = column["kind"], numbers
    if kind in ("factor", "text"):
        codes = np.nan_to_num(numbers).astype(np.int64) - 1
        values = pd.Categorical.from_codes(codes, pd.Index(column["levels"], dtype=object))
    series = pd.Series(values, name=name)
    if kind == "time":
        return pd.to_datetime(series, unit="s")
    if kind == "duration":
        return pd.to_timedelta(series, unit="s")
    if kind in ("logical", "text"):
        return series.astype("boolean" if kind == "logical" else object)
    return series


def read_argument(value: Any) -> Any:
    """R writes 15 for a whole number, and it arrives as 15.0."""
    if isinstance(value, dict):
        given = {key: read_argument(item) for key, item in value.items()}
        return _EFFECTS[given.pop(".effect")](**given) if ".effect" in given else given
    if isinstance(value, list):
        return [read_argument(item) for item in value]
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) <= 2**53
    return int(value) if is_whole else value


def _write_column(series: pd.Series) -> dict[str, Any]:
    is_factor = isinstance(series.dtype, pd.CategoricalDtype)
    if not is_factor and series.dtype.kind in "fiub":
        kind = "logical" if series.dtype.kind == "b" else "number"
        return {"kind": kind, "values": series.to_numpy(np.float64, na_value=np.nan)}
    labels = pd.Categorical(series)
    return {
        "kind": "factor" if is_factor else "text",
        "values": np.where(labels.codes < 0, np.nan, labels.codes + 1.0),
        "levels": [str(level) for level in labels.categories],
    }


def write(value: Any) -> Any:
    """Tables and records as dicts. R knows a table by its first key, `.columns`."""
    if isinstance(value, pd.DataFrame):
        columns = {str(name): _write_column(value[name]) for name in value.columns}
        return {".columns": columns, **value.attrs}
    if is_dataclass(value):
        return {field.name: write(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, tuple | np.ndarray):
        return [write(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
