"""The functions that a formula may call without help from its caller."""

import json
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.data.formulas.algebra import MAX_COLUMNS
from sharpbounds.data.reading.values import (
    Factor,
    level_text,
    match_levels,
    read_factor,
    read_values,
    tidy_label,
)
from sharpbounds.numerics.arrays import Bools, Floats

FACTOR_MAKERS = ("C", "factor", "as_factor")
STATEFUL = ("center", "scale", "standardize", "poly", "bs", "cr", "cc")


def as_numbers(value: Any) -> Any:
    """Floats, so that True + True is 2, whole numbers can't overflow and text can't be added."""
    if isinstance(value, pd.Series):
        values = read_values(value, str(value.name))
        if isinstance(values, Factor):
            if not set(values.levels) <= {"False", "True"}:
                raise TypeError("labels can't be used as numbers")
            values = np.array([*(x == "True" for x in values.levels), np.nan])[values.codes]
        return pd.Series(values, index=value.index, copy=False)
    if np.asarray(value).dtype.kind not in "biuf":
        raise TypeError("labels can't be used as numbers")
    return np.asarray(value, dtype=np.float64)[()]


def _of_numbers(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: function(as_numbers(x))


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(as_numbers(x)) if base is None else np.log(as_numbers(x)) / np.log(base)


ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "log": _log,
    **{
        name: _of_numbers(getattr(np, name))
        for name in ("log2", "log10", "log1p", "exp", "sqrt", "abs")
    },
}


def equals_label(column: pd.Series, label: Any) -> pd.Series:
    """`column == label`, true also where one has 1 and the other "1"."""
    factor = read_factor(column, str(column.name))
    levels = [tidy_label(level) for level in factor.levels]
    distinct = list(dict.fromkeys(levels))
    position = match_levels([level_text(label)], distinct)[0]
    is_equal = [position >= 0 and level == distinct[position] for level in levels]
    return pd.Series(np.array([*is_equal, False])[factor.codes], index=column.index)


def apply_stateful(
    name: str, x: Any, args: list[Any], options: dict[str, Any], state: str | None, used: Bools
) -> tuple[Floats, str]:
    """One of formulaic's transforms, and its state as JSON. Rows not `used` come back as NaN."""
    from formulaic.transforms import TRANSFORMS

    numbers = np.asarray(as_numbers(x))
    if numbers.shape != used.shape:
        raise ValueError(f"{name}() takes a single column")
    usable = used & np.isfinite(numbers)
    if any(
        isinstance(size, Real) and float(size) > MAX_COLUMNS for size in _sizes(name, args, options)
    ):
        raise ValueError(f"a basis can have at most {MAX_COLUMNS:,} columns")
    if name == "poly" and state is None and not options.get("raw"):
        degree = args[0] if args else options.get("degree", 1)
        if degree >= len(np.unique(numbers[usable])):
            raise ValueError("the degree must be less than the number of distinct values")
    memory = {} if state is None else json.loads(state, object_hook=_with_integer_keys)
    if isinstance(memory.get("constraints"), list):
        memory["constraints"] = np.array(memory["constraints"])
    transform: Any = TRANSFORMS[name]
    result = transform(numbers[usable], *args, _state=memory, **options)
    result = getattr(result, "__wrapped__", result)
    if isinstance(result, dict):
        result = np.column_stack([v for k, v in result.items() if not str(k).startswith("__")])
    values = np.full((len(numbers), *result.shape[1:]), np.nan)
    values[usable] = result
    return values, json.dumps(memory, default=lambda array: array.tolist())


def _sizes(name: str, args: list[Any], options: dict[str, Any]) -> list[Any]:
    """The arguments that set a basis's number of columns."""
    is_basis = name in ("poly", "bs", "cr", "cc")
    return [*args[:1], *args[2:3], options.get("df"), options.get("degree")] * is_basis


def _with_integer_keys(entries: dict[str, Any]) -> dict[Any, Any]:
    return {int(key) if key.isdigit() else key: value for key, value in entries.items()}
