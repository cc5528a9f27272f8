"""Answers for any Γ from a fixed grid of values, so that they only widen as Γ grows."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sharpbounds.numerics.arrays import Floats
from sharpbounds.sensitivity.model import SensitivityModel, gaussian_width

# The values that people ask for, and enough between them that interpolation adds little error.
GRID: tuple[float, ...] = (1.0, 1.1, 1.25, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 7.0, 10.0, 14.0, 20.0)
GRID += (30.0, 50.0, 100.0, 200.0, 400.0, 1000.0)
_STRETCH = 3  # values that a large table takes in one pass over its rows
_MOST_ROWS_FOR_STRETCH = 2_000_000  # with more it takes one, since each holds 24 bytes a row


def up_to(gamma: float) -> tuple[float, ...]:
    """The grid's values from 1 to the first that is at least this one."""
    return GRID[: bisect_left(GRID, gamma) + 1]


def below(gamma: float) -> float:
    return up_to(gamma)[-2]


def stretches(gamma: float, n_rows: int) -> list[tuple[float, ...]]:
    """The runs of the grid's values above 1 that reach this one."""
    length = _STRETCH if n_rows <= _MOST_ROWS_FOR_STRETCH else 1
    return [GRID[start : start + length] for start in range(1, len(up_to(gamma)), length)]


def interpolate(model: SensitivityModel, at: Callable[[float], ArrayLike], gamma: float) -> Floats:
    """Linear in the width of a Gaussian's bounds, for which it is exact."""
    top = up_to(gamma)[-1]
    at_top = np.array(at(top))
    if top == gamma:
        return at_top
    bottom = below(gamma)
    at_bottom = np.array(at(bottom))
    start, width, end = (gaussian_width(model, each) for each in (bottom, gamma, top))
    answer = at_bottom + (at_top - at_bottom) * ((width - start) / max(end - start, 1e-300))
    return np.clip(answer, np.minimum(at_bottom, at_top), np.maximum(at_bottom, at_top))
