"""The least α at which an interval excludes no effect, found from the interval itself."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from sharpbounds.estimands.quantities import Quantity
from sharpbounds.inference.bounds import Bounds
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.roots import root

_MOST_SCORE = 30.0  # a normal score, whose tail is about 1e-198


def _p_value(bounds: Bounds, together: tuple[Quantity, ...], index: int, gamma: float) -> float:
    """No effect is 0 on the working scale, also for a ratio."""
    side = -1 if bounds.at_any_level(together, 1, -1)[0][0, index] > 0 else 1
    grid = bounds.grid

    def overshoot(score: float) -> float:
        """How far the interval's end lies past 0, at the level of this normal score."""
        ends = {}
        for at in grid.up_to(gamma):
            figures, limits = bounds.at_any_level(together, at, side)
            ends[at] = max(side * figures[0, index], side * limits(float(ndtr(-score)))[index])
        widest = dict(zip(ends, np.maximum.accumulate(list(ends.values()))[:, None], strict=True))
        return float(grid.interpolate(bounds.fit.sensitivity, widest.__getitem__, gamma)[0])

    if overshoot(0) >= 0:
        return 1.0
    low, high = 0.0, _MOST_SCORE / 8
    while overshoot(high) < 0:
        if high >= _MOST_SCORE:
            return 0.0
        low, high = high, 2 * high
    return 2 * float(ndtr(-root(overshoot, low, high, xtol=1e-9)))


def p_values(
    bounds: Bounds, quantities: Sequence[Quantity], gammas: Sequence[float], *, uniform: bool
) -> Floats:
    """An array (Γ, quantity). The bootstrap's stop at the least level that its draws can give."""
    asked = [(tuple(quantities), i) if uniform else ((x,), 0) for i, x in enumerate(quantities)]
    found = np.array([[_p_value(bounds, *each, gamma) for each in asked] for gamma in gammas])
    return np.maximum(found, 2 / (bounds.fit.settings.n_boot + 1) if bounds.bootstrap else 0)
