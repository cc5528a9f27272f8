"""Facts about a vector of numbers, which hold in any units.

Among them are its gross outliers: values so far out that a model would be fitted to them alone.
Their distances are in units of R, the range from the first percentile to the 99th.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharpbounds.numerics.arrays import Bools, Floats, Ints
from sharpbounds.numerics.least_squares import solve_normal_equations

LARGEST = 1e150  # its square is still a float
EXACT_COLLINEARITY = 1e-11  # a direction with less of the largest variance is only rounding
# In R: values differ only by rounding if they lie within the first, and the second from all others.
_TIED = 1e-11
_APART = 1e-9
# In single precision, numbers from 1/128 up are whole multiples of 1 over the first. Calendar years
# are rounded by less than the second.
_SINGLE_STEPS = 2.0**30
_SINGLE_ROUNDING = 5e-4
_RUNS_APART = 50  # times their width, which values that are merely dense never are

# The slack keeps a whole number that lies exactly at a limit on the same side of it in any units.
_OUTLYING = 3 * (1 + 1e-6)
_FAR_FROM_TWO_VALUES = 80 * (1 + 1e-6)


def read_only(values: Floats) -> Floats:
    """The same array, which can't be written to from here on."""
    values.flags.writeable = False
    return values


def frozen(values: Any, dtype: type = np.float64) -> Floats:
    """A read-only copy."""
    return read_only(np.array(values, dtype=dtype, order="C"))


def is_constant(values: Floats) -> bool:
    """True also if the values differ by rounding alone, as 0.1 + 0.2 and 0.3 do."""
    low, high = float(values.min()), float(values.max())
    return high - low <= 4 * float(np.finfo(float).eps) * max(abs(low), abs(high))


def is_two_valued(values: Floats) -> bool:
    """True for at most two distinct values."""
    return bool(((values == values.min()) | (values == values.max())).all())


def is_whole(values: Floats) -> bool:
    # The first rows settle most columns.
    return not ((values[:100] % 1).any() or (values % 1).any())


def is_monotone(x: Floats, values: Floats) -> bool:
    """Whether the values are a function of x that never turns."""
    for rows in (slice(100), slice(None)):  # the first rows settle most columns
        order = np.argsort(x[rows])
        steps = np.diff(values[order])
        is_one_way = (steps >= 0).all() or (steps <= 0).all()
        is_tied = np.diff(x[order]) == 0
        if not is_one_way or steps[is_tied].any():
            return False
    return True


def most_central(values: Floats) -> int:
    """The position of the value nearest their mean. Of two values, that is the commoner."""
    distances = np.abs(values - values.mean())
    return int(np.lexsort((values, distances))[0])


def pair_codes(first: Ints, second: Ints) -> Ints:
    """A whole number for each pair of codes, in the order of the first and then the second."""
    return first * (int(second.max()) + 1) + second


def as_meant(values: Floats) -> Floats:
    """Without the rounding of single precision or of arithmetic, so that equal values tie."""
    return with_exact_ties(as_written(values))


def as_written(values: Floats) -> Floats:
    """Where a file kept 9.3 in single precision, as 9.30000019, it is 9.3 again."""
    values = _differences_as_written(values)
    with np.errstate(all="ignore"):
        if not np.array_equal(values.astype(np.float32), values):
            return values
        # Single precision always keeps six digits.
        scale = 10.0 ** (5 - np.floor(np.log10(np.abs(values))))
        short = np.round(values * scale) / scale
    return np.where((short.astype(np.float32) == values) & (values % 1 != 0), short, values)


def _differences_as_written(values: Floats) -> Floats:
    """In single precision, 65.3 − 60.3 is 5.0000038. Such values lie in tight runs, far apart."""
    if not is_whole(values * _SINGLE_STEPS):  # so the column is in double precision
        return values
    distinct = np.unique(values)
    is_wide = np.diff(distinct) > _SINGLE_ROUNDING
    lows = distinct[np.append(True, is_wide)]
    highs = distinct[np.append(is_wide, True)]
    width = (highs - lows).max()
    least_gap = (lows[1:] - highs[:-1]).min() if is_wide.any() else 0
    if not 0 < width <= min(_SINGLE_ROUNDING, least_gap / _RUNS_APART):
        return values
    digits = math.floor(-math.log10(4 * width))
    return np.round((lows + highs) / 2, digits)[np.searchsorted(highs, values)] + 0.0  # no −0


def with_exact_ties(values: Floats) -> Floats:
    """Where arithmetic has parted equal values, as 65.3 − 60.3 and 5, they are equal again."""
    ordered = np.sort(values)
    spread = ordered[-1 - len(values) // 100] - ordered[len(values) // 100]
    if spread <= _TIED * abs(ordered[len(values) // 2]):  # nearly all rows share one value
        spread = ordered[-1] - ordered[0]
    starts = np.flatnonzero(np.append(True, np.diff(ordered) > _APART * spread))
    ends = np.append(starts[1:], len(values)) - 1
    widths = ordered[ends] - ordered[starts]
    # In a large table, a mere pair can be as near by chance.
    is_parted = (widths > 0) & (widths < _TIED * spread) & (ends - starts > 1)
    if not is_parted.any():
        return values
    shared = ordered[starts]
    shared[is_parted] = [_rounded(each, spread) for each in shared[is_parted].tolist()]
    run = np.searchsorted(ordered[ends], values)
    return np.where(is_parted[run], shared[run], values)


def _rounded(value: float, spread: float) -> float:
    """To ten digits of the spread, or of a smaller value, so that `as_held` still finds it."""
    if abs(value) < _TIED * spread:
        return 0.0
    return round(value, 9 - math.floor(math.log10(min(abs(value), spread))))


def as_held(number: float, values: Floats) -> float:
    """The value in the data that this number is, but for the rounding of single precision."""
    nearest = float(values[np.abs(values - number).argmin()])
    # Past 2²⁴, single precision merges whole numbers that are plainly different.
    if max(abs(number), abs(nearest)) >= 2**24:
        return number
    # Numbers that agree to ten digits can still round to different single floats.
    is_same = np.float32(nearest) == np.float32(number) or math.isclose(nearest, number)
    return nearest if is_same else number


def standardised(values: Floats) -> Floats:
    """Columns with mean 0 and length 1 (0 if constant), accurate at any offset and scale."""
    centred = values - values[0]
    reach = np.maximum(centred.max(axis=0), -centred.min(axis=0))
    centred /= np.where(reach > 0, reach, 1)
    centred -= centred.mean(axis=0)
    length = np.sqrt(np.einsum("i...,i...->...", centred, centred))
    centred /= np.where(length > 0, length, 1)
    return centred


def unexplained_share(
    regressors: Floats, target: Floats, tolerance: float = EXACT_COLLINEARITY
) -> tuple[float, Floats]:
    """1 − R² of a regression with an intercept, and its slopes in sds."""
    regressors, target = standardised(regressors), standardised(target)
    gram = regressors.T @ regressors
    slopes = solve_normal_equations(gram, regressors.T @ target, tolerance=tolerance)
    return float(np.square(target - regressors @ slopes).sum()), slopes


def quartiles(values: Floats, weights: Floats) -> Floats:
    """All three. With equal weights they are numpy's, and R's."""
    order = np.lexsort((weights, values))
    places = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp([0.25, 0.5, 0.75], (places - places[0]) / np.ptp(places), values[order])


def interquartile_range(values: Floats, weights: Floats) -> float:
    low, _, high = quartiles(values, weights)
    return float(high - low)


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
