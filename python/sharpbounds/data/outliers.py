"""Gross outliers: values so far out that a model would be fitted to them alone.

Distances are in units of R, the range from the first percentile to the 99th.
"""

from dataclasses import dataclass

import numpy as np

from sharpbounds.data.vectors import is_two_valued
from sharpbounds.numerics.arrays import Bools, Floats

# The slack keeps a whole number that lies exactly at a limit on the same side of it in any units.
_OUTLYING = 3 * (1 + 1e-6)
_FAR_FROM_TWO_VALUES = 80 * (1 + 1e-6)


@dataclass(frozen=True, eq=False)
class Outliers:
    limits: tuple[float, float]  # the range of the other values, which are the ordinary ones
    count: int

    def __str__(self) -> str:
        low, high = self.limits
        noun = "value" if self.count == 1 else "values"
        return f"{self.count:,} extreme {noun} outside {low:.10g} to {high:.10g}"


def find_outliers(values: Floats) -> Outliers | None:
    """The values that lie more than 3 R beyond those percentiles, if there are any."""
    ordered = np.sort(values)
    low, high = _central_range(_without_far_ends(ordered))
    spread = high - low
    first = np.searchsorted(ordered, low - _OUTLYING * spread, side="left")
    stop = np.searchsorted(ordered, high + _OUTLYING * spread, side="right")
    count = len(values) - int(stop - first)
    if count == 0 or spread == 0:
        return None
    return Outliers((float(ordered[first]), float(ordered[stop - 1])), count)


def ordinary_range(values: Floats) -> tuple[float, float]:
    outliers = find_outliers(values)
    return outliers.limits if outliers else (float(values.min()), float(values.max()))


def are_all_ordinary(columns: Floats) -> Bools:
    """For each row of a matrix, whether it holds no outlier of any column."""
    return np.all([each == np.clip(each, *ordinary_range(each)) for each in columns.T], axis=0)


def _without_far_ends(ordered: Floats) -> Floats:
    """Less a far value at either end, such as 999 for missing, which may fill over 1% of rows."""
    below_top = ordered[: np.searchsorted(ordered, ordered[-1])]
    if _is_far_and_rare(ordered[-1], below_top, len(ordered)):
        ordered = below_top
    above_bottom = ordered[np.searchsorted(ordered, ordered[0], side="right") :]
    if _is_far_and_rare(ordered[0], above_bottom, len(ordered)):
        ordered = above_bottom
    return ordered


def _is_far_and_rare(end: float, rest: Floats, n: int) -> bool:
    if len(rest) <= 0.9 * n or rest[0] == rest[-1]:
        return False
    gap = max(end - rest[-1], rest[0] - end)
    # The range of two values says little of how far a third may lie.
    least_gap = _FAR_FROM_TWO_VALUES if is_two_valued(rest) else 2 * _OUTLYING
    return gap > least_gap * (rest[-1] - rest[0])


def _central_range(ordered: Floats) -> tuple[float, float]:
    """q01 and q99. A two-valued column gets its whole range, or none, so it has no outliers."""
    median = ordered[len(ordered) // 2]
    first = np.searchsorted(ordered, median)
    stop = np.searchsorted(ordered, median, side="right")
    if 2 * (stop - first) > len(ordered):  # a value that most rows have counts once
        ordered = np.concatenate([ordered[: first + 1], ordered[stop:]])
    if len(ordered) < 3:
        return float(ordered[0]), float(ordered[-1])
    depth = max(1, (len(ordered) - 1) // 100)
    return float(min(ordered[depth], median)), float(max(ordered[-1 - depth], median))
