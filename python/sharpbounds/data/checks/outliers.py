"""Gross outliers: values so far out that a model would be fitted to them alone."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sharpbounds.data.reading.values import Values, is_two_valued, rows_phrase, show
from sharpbounds.errors import DataWarning, warn
from sharpbounds.numerics.arrays import Floats, Ints

# Distances in units of R = q99 − q01. The slack keeps a whole number that lies exactly at the
# limit on the same side of it in any units.
_OUTLYING = 3 * (1 + 1e-6)
_EXTREME = 20 * (1 + 1e-6)


@dataclass(frozen=True, eq=False)
class Outliers:
    limits: tuple[float, float]  # the range of the other values
    count: int
    extreme: Ints  # positions beyond 20 R
    suspect: Ints  # those, and positions more than 3 R from the nearest ordinary value


def find_outliers(values: Floats) -> Outliers | None:
    ordered = np.sort(values)
    low, high = _central_range(_without_codes(ordered))
    spread = high - low
    first = np.searchsorted(ordered, low - _OUTLYING * spread, side="left")
    stop = np.searchsorted(ordered, high + _OUTLYING * spread, side="right")
    count = len(values) - int(stop - first)
    if count == 0 or spread == 0:
        return None
    least, most = float(ordered[first]), float(ordered[stop - 1])
    extreme = (values < low - _EXTREME * spread) | (values > high + _EXTREME * spread)
    isolated = (values < least - _OUTLYING * spread) | (values > most + _OUTLYING * spread)
    return Outliers(
        (least, most), count, np.flatnonzero(extreme), np.flatnonzero(extreme | isolated)
    )


def _without_codes(ordered: Floats) -> Floats:
    """Less a far value at either end, such as 999 for missing, which may fill over 1% of rows."""
    for at_top in (True, False):
        rest = ordered[ordered != ordered[-1 if at_top else 0]]
        if len(rest) > 0.9 * len(ordered) and (span := rest[-1] - rest[0]) > 0:
            gap = ordered[-1] - rest[-1] if at_top else rest[0] - ordered[0]
            if gap > (_EXTREME * 4 if is_two_valued(rest) else _OUTLYING * 2) * span:
                ordered = rest
    return ordered


def _central_range(ordered: Floats) -> tuple[float, float]:
    """q01 and q99. A two-valued column gets its whole range, or none, so it has no outliers."""
    median = ordered[len(ordered) // 2]
    first, stop = np.searchsorted(ordered, median), np.searchsorted(ordered, median, side="right")
    if 2 * (stop - first) > len(ordered):
        ordered = np.concatenate([ordered[: first + 1], ordered[stop:]])
    if len(ordered) < 3:
        return float(ordered[0]), float(ordered[-1])
    depth = max(1, (len(ordered) - 1) // 100)
    return float(min(ordered[depth], median)), float(max(ordered[-1 - depth], median))


def warn_of_outliers(
    name: str,
    values: Floats,
    positions: Ints,
    rows: Ints,
    limits: tuple[float, float],
    consequence: str,
    sources: Mapping[str, Values],
) -> None:
    """Name the first few of the values at `positions`, and the raw values behind them."""
    if not len(positions):
        return
    cases = []
    for position in positions[:3]:
        origin = ", ".join(f"{k} is {show(v, position)}" for k, v in sources.items() if k != name)
        case = f"{show(values, position)} in {rows_phrase(rows[[position]])}"
        cases.append(f"{case} (where {origin})" if origin else case)
    rest = f" and {len(positions) - 3:,} more like them" if len(positions) > 3 else ""
    warn(
        f"'{name}' is {', '.join(cases)}{rest}, far from its ordinary values, which run from "
        f"{limits[0]:.10g} to {limits[1]:.10g}. {consequence} Correct any typing error, mark any "
        "code for missing as missing, or use a log if the column is just skewed.",
        DataWarning,
    )


def describe(outliers: Outliers) -> str:
    """Such as "2 extreme values outside 18 to 74"."""
    low, high = outliers.limits
    plural = "s" * (outliers.count > 1)
    return f"{outliers.count:,} extreme value{plural} outside {low:.10g} to {high:.10g}"
