"""Checks of single arguments. Each error gives the rule and the value received."""

import difflib
import reprlib
from collections.abc import Iterable, Sequence
from datetime import timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np

from sharpbounds.errors import InputError, spell

LARGEST_GAMMA = 1000.0
_MOST_VALUES = 10_000  # doses, or values of Γ


def _refuse(name: str, rule: str, value: Any) -> InputError:
    shown = value.item() if isinstance(value, np.generic) else value
    return InputError(f"`{name}` must be {rule}; got {reprlib.repr(shown)}.")


def listed(value: Any) -> list[Any]:
    """An argument that is one item or several. Text is one."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def number(name: str, value: Any) -> float:
    if isinstance(value, np.timedelta64 | timedelta):  # numpy counts its own among the integers
        raise _refuse(name, "a plain number in the units of the data, not a duration", value)
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise _refuse(name, "one finite number", value)
    return float(value)


def numbers(name: str, value: Any) -> tuple[float, ...]:
    """One number or a sequence of them, in the order given."""
    try:
        values = np.atleast_1d(np.asarray(value, dtype=object))
        if values.ndim == 1 and 0 < len(values) <= _MOST_VALUES:
            return tuple(number(name, item) for item in values)
    except ValueError:
        pass
    raise _refuse(
        name, f"a finite number, or a sequence of at least one and at most {_MOST_VALUES:,}", value
    )


def pair(name: str, value: Any) -> tuple[float, float]:
    values = numbers(name, value)
    if len(values) != 2:
        raise _refuse(name, "two numbers: a dose, then its reference", value)
    return values[0], values[1]


def positive(name: str, value: Any) -> float:
    if number(name, value) <= 0:
        raise _refuse(name, "above 0", value)
    return float(value)


def whole(name: str, value: Any, least: int, most: int) -> int:
    is_whole = isinstance(value, Integral) or (
        isinstance(value, Real) and float(value).is_integer()
    )
    if isinstance(value, bool) or not is_whole or not least <= int(value) <= most:
        raise _refuse(name, f"a whole number from {least} to {most:,}", value)
    return int(value)


def digits(value: Any) -> int | None:
    return None if value is None else whole("digits", value, 1, 22)


def share(name: str, value: Any) -> float:
    if not 0 <= number(name, value) <= 0.5:
        raise _refuse(name, "a share from 0 to 0.5", value)
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise _refuse(name, spell("True or False", "TRUE or FALSE"), value)
    return bool(value)


def choice(name: str, value: Any, allowed: Sequence[str]) -> str:
    if isinstance(value, str) and value in allowed:
        return value
    error = _refuse(name, "one of " + ", ".join(f'"{item}"' for item in allowed), value)
    nearest = difflib.get_close_matches(str(value), allowed, n=1)
    if nearest:
        raise InputError(f'{error} Did you mean "{nearest[0]}"?')
    raise error


def alpha(value: Any) -> float:
    if not 0 < number("alpha", value) <= 0.5:
        raise _refuse("alpha", "above 0 and at most 0.5, such as 0.05 for 95% intervals", value)
    return float(value)


def gammas(value: Any) -> tuple[float, ...]:
    values = numbers("gamma", value)
    for gamma in values:
        if not 1 <= gamma <= LARGEST_GAMMA:
            raise _refuse("gamma", "from 1, which means no unmeasured confounding, to 1,000", gamma)
    return values
