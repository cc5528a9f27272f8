"""R's columns, arguments and code to Python's, and results and summaries back to plain R data.

A column crosses as a dict of its `kind`, its `values` as doubles and, for labels, its `levels`.
reticulate's own conversion would turn missing integers and logicals into ordinary values.
"""

import ast
import json
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis.critical import CriticalGamma
from sharpbounds.analysis.robustness import Robustness
from sharpbounds.data.formulas.parser import parse_label
from sharpbounds.data.formulas.variables import Program
from sharpbounds.display.documents import DeferredRows, Document, Section, Table, markdown
from sharpbounds.display.formatting import Numeric, numeric
from sharpbounds.display.frames import BriefFrame
from sharpbounds.effects.contrasts import Difference
from sharpbounds.effects.policies import Cap, Shift
from sharpbounds.effects.slope import Interaction, Slope
from sharpbounds.errors import InputError
from sharpbounds.storage.pickles import comparison_from_fields, summary_from_fields

_EFFECTS = {kind.__name__.lower(): kind for kind in (Slope, Difference, Shift, Cap, Interaction)}
_LARGEST_EXACT_INTEGER = 2**53  # every double beyond it is whole

_RECORDS = {"Document": Document, "Section": Section, "Table": Table}


def read_column(column: dict[str, Any], name: str | None = None) -> Any:
    """A Series, or an array for a matrix."""
    # A copy, since R owns the memory; and R's NA is a signalling NaN, which makes numpy warn.
    with np.errstate(invalid="ignore"):
        numbers = np.where(np.isnan(column["values"]), np.nan, column["values"])
    if numbers.ndim == 2:
        return np.ascontiguousarray(numbers)
    kind = column["kind"]
    if kind in ("factor", "text"):
        # R counts levels from 1. pandas counts from 0, and marks a gap by -1.
        codes = np.nan_to_num(numbers, nan=0).astype(np.int64) - 1
        levels = pd.Index(column["levels"], dtype=object)
        labels = pd.Series(pd.Categorical.from_codes(codes, levels), name=name)
        return labels if kind == "factor" else labels.astype(object)
    series = pd.Series(numbers, name=name)
    if kind == "time":
        return pd.to_datetime(series, unit="s")
    if kind == "duration":
        return pd.to_timedelta(series, unit="s")
    if kind == "logical":
        return series.astype("boolean")
    return series


def read_argument(value: Any) -> Any:
    """An option, with effects rebuilt and whole numbers as ints: R's 15 arrives as 15.0."""
    if isinstance(value, dict):
        given = {key: read_argument(item) for key, item in value.items()}
        if ".effect" not in given:
            return given
        effect_class = _EFFECTS[given.pop(".effect")]
        return effect_class(**given)
    if isinstance(value, list):
        return [read_argument(item) for item in value]
    if isinstance(value, float) and value.is_integer() and abs(value) <= _LARGEST_EXACT_INTEGER:
        return int(value)
    return value


def _write_column(series: pd.Series) -> dict[str, Any]:
    if pd.api.types.is_numeric_dtype(series):
        kind = "logical" if pd.api.types.is_bool_dtype(series) else "number"
        return {"kind": kind, "values": series.to_numpy(np.float64, na_value=np.nan)}
    labels = pd.Categorical(series)
    return {
        "kind": "factor" if isinstance(series.dtype, pd.CategoricalDtype) else "text",
        "values": np.where(labels.codes < 0, np.nan, labels.codes + 1.0),
        "levels": [str(level) for level in labels.categories],
    }


def write(value: Any) -> Any:
    """Tables and records as dicts. R knows a table by its first key, `.columns`."""
    if isinstance(value, pd.DataFrame):
        table = value if value.index.name is None else value.reset_index()
        columns = {str(name): _write_column(table[name]) for name in table.columns}
        brief = value._brief() if isinstance(value, BriefFrame) else None
        return {".columns": columns, **value.attrs, "brief": brief and brief._asdict()}
    if is_dataclass(value):
        record = {field.name: write(getattr(value, field.name)) for field in fields(value)}
        if isinstance(value, CriticalGamma | Robustness):
            record["sentence"] = value._sentence()
        return record
    if isinstance(value, tuple | np.ndarray):
        return [write(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _state(constants: dict[str, Any]) -> dict[str, Any]:
    """What R's poly() or scale() learnt, under the names that formulaic gives it."""
    if "alpha" not in constants:  # scale()
        return {"ddof": 1, "center": constants.get("center"), "scale": constants.get("scale")}
    alpha = np.atleast_1d(constants["alpha"]).tolist()
    squared_norms = np.atleast_1d(constants["norm2"]).tolist()[1:]  # R puts a 1 in front
    return {"alpha": dict(enumerate(alpha)), "norms2": dict(enumerate(squared_norms))}


def propose(code: str, sources: Sequence[str], constants: dict[str, Any] | None) -> Program | None:
    """R's code for a variable as a program, so that Python can predict from a fit made in R.

    None if Python can't read it. The core keeps it only once it has shown that it gives R's values.
    """
    try:
        expression = parse_label(code, sources)
        call = ast.unparse(ast.parse(expression.code, mode="eval"))
    except (InputError, SyntaxError):  # syntax that only R has
        return None
    states = {call: json.dumps(_state(constants))} if constants else {}
    return Program(expression, states)


def exports(document: Document, cells: str | None = None) -> dict[str, Any]:
    """A summary as R holds it: its exports, and cells from which to write it with other digits.

    `cells` are those that it was read from, if any. They keep every digit.
    """
    return {
        "exports": {
            "text": document.as_text(),
            "html": document.as_html(),
            "latex": document.as_latex(),
            "csv": document.as_csv(),
        },
        "markdown": markdown(document),
        "cells": cells or json.dumps(_plain(document)),
    }


def from_cells(cells: str) -> Document:
    """With every digit."""
    restored = _restored(json.loads(cells))
    if isinstance(restored, Document):
        return restored
    is_summary, fields = restored  # as formats 2 and 3 saved it
    return summary_from_fields(*fields) if is_summary else comparison_from_fields(*fields)


def _plain(item: Any) -> Any:
    """For JSON."""
    if isinstance(item, Numeric):
        return {"template": item.template, "values": item.values}
    if isinstance(item, tuple | DeferredRows):
        return [_plain(each) for each in item]
    for name, record in _RECORDS.items():
        if isinstance(item, record):
            return {"record": name, "fields": _plain(tuple(vars(item).values()))}
    return item


def _restored(item: Any) -> Any:
    if isinstance(item, list):
        return tuple(_restored(each) for each in item)
    if not isinstance(item, dict):
        return item
    if "record" in item:
        return _RECORDS[item["record"]](*_restored(item["fields"]))
    return numeric(item["template"], item["values"], map(str, item["values"]))
