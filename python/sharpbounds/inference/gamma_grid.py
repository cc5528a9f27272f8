"""Answers for any Γ from a fixed ladder of values, so that they only widen as Γ grows."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from sharpbounds._arrays import Floats

# The rows of an answer, which has a column per quantity.
FIELDS = ("lower", "upper", "se_lower", "se_upper", "ci_lower", "ci_upper")
LOWER, UPPER, SE_LOWER, SE_UPPER, CI_LOWER, CI_UPPER = range(6)


@lru_cache(maxsize=256)
def _gaussian_width(gamma: float) -> float:
    return (gamma - 1 / gamma) * float(np.exp(-0.5 * ndtri(1 / (1 + gamma)) ** 2))


def rung_above(gamma_grid: Sequence[float], gamma: float) -> int:
    return bisect_left(gamma_grid, gamma)


def nested(answer: Floats, below: Floats | None = None) -> Floats:
    """Each interval holds its bounds, and both hold those of the rung below."""
    answer[CI_LOWER] = np.minimum(answer[CI_LOWER], answer[LOWER])
    answer[CI_UPPER] = np.maximum(answer[CI_UPPER], answer[UPPER])
    if below is not None:
        for rows, widest in (([LOWER, CI_LOWER], np.minimum), ([UPPER, CI_UPPER], np.maximum)):
            answer[rows] = widest(answer[rows], below[rows])
    return answer


def interpolate(
    gamma_grid: Sequence[float], at_rung: Callable[[int], Floats], gamma: float
) -> Floats:
    """Between rungs, linear in the width of a Gaussian's bounds, for which it is exact."""
    rung = rung_above(gamma_grid, gamma)
    above = at_rung(rung)
    if gamma_grid[rung] == gamma:
        return above.copy()
    below = at_rung(rung - 1)
    start, end = map(_gaussian_width, gamma_grid[rung - 1 : rung + 1])
    answer = below + (above - below) * ((_gaussian_width(gamma) - start) / (end - start))
    return np.clip(answer, np.minimum(below, above), np.maximum(below, above))
