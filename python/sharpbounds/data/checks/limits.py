"""The values that the outcome can't pass. Intervals stop there, and nowhere else."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from sharpbounds.config import arguments as check
from sharpbounds.data.reading.values import as_held
from sharpbounds.errors import InputError, spell
from sharpbounds.numerics.arrays import Floats

Limits = tuple[float | None, float | None]
_LEAST_PILE, _LARGE_PILE = 5, 0.05  # as a count, and as a share of the rows


def read_limits(given: Any) -> Limits:
    """None, NaN (R's NA) and an infinity all mean no limit on that side."""
    ends = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if len(ends) != 2:
        example = spell("(0, None)", "c(0, NA)")
        raise InputError(
            f"`limits` must be a low and a high value, such as {example}; got {given!r}."
        )
    low, high = (
        None
        if end is None or (isinstance(end, Real) and (math.isnan(end) or end == side * math.inf))
        else check.number("limits", end)
        for side, end in zip((-1, 1), ends, strict=True)
    )
    return low, high


def _piles_up(counts: Floats) -> bool:
    """At the first of the values, whose `counts` run inwards from one end."""
    is_large = counts[0] >= min(2 * counts[1], _LARGE_PILE * counts.sum())
    return bool(counts[0] >= _LEAST_PILE and is_large)


def outcome_limits(outcome: Floats, label: str, given: Limits | None, copies: int = 1) -> Limits:
    """`outcome` holds that many imputed copies of the rows."""
    values, repeats = np.unique(outcome, return_counts=True)
    counts = repeats / copies
    least, most = float(values[0]), float(values[-1])
    if given is None:
        if len(values) == 2:
            return least, most
        low = least if _piles_up(counts) else 0.0 if least >= 0 else None
        return low, most if _piles_up(counts[::-1]) else None
    low, high = (end if end is None else as_held(end, values[[0, -1]]) for end in given)
    if (low is not None and least < low) or (high is not None and most > high):
        raise InputError(
            f"'{label}' runs from {least:.6g} to {most:.6g}, which passes its `limits`. Correct "
            "the values, or give limits that hold them all, the lower one first."
        )
    return low, high
