"""The true bounds on a slope, a shift and a cap, by summing over a fine grid of doses.

Each is E Σ weight(t, X)·Θˢ(t, X), with s the sign of the weight, but a cap reads its limit at Γ²
and the moved rows as they are. `r2` is a limit on the outcome. None of the package is used.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.designs.curves import Design
from benchmarks.designs.noise import Array, true_bound

_ROWS, _REACH, _CELLS = 4096, 7.0, 281
_NODES = 16  # for the slope's g, whose error hardly counts, since Σ e is near 0


def _to_dose(design: Design, latent: Array) -> Array:
    return np.exp(latent) if design.log_normal else latent


def _chance_below(design: Design, dose: Array, x: Array) -> Array:
    """Of the continuous part alone."""
    latent = np.log(np.maximum(dose, 1e-300)) if design.log_normal else dose
    share = 1 if design.zero_chance is None else 1 - design.zero_chance(x)
    return share * stats.norm.cdf(latent, design.centre(x), design.spread(x))


@lru_cache(maxsize=1)
def _grid(design: Design) -> tuple[Array, Array, Array]:
    """Covariates, and each row's cells of doses: their edges and their middles."""
    x = design.population[:, :_ROWS]
    scores = np.linspace(-_REACH, _REACH, 2 * _CELLS + 1)[:, None]
    doses = _to_dose(design, design.centre(x) + design.spread(x) * scores)
    return x, doses[::2], doses[1::2]


def _bounds(
    design: Design, doses: Any, weights: Any, gamma: float, r2: float | None
) -> list[float]:
    x, totals = _grid(design)[0], np.zeros(2)
    for dose, weight in zip(doses, weights, strict=True):
        distribution = design.outcome(dose, x)
        lower, upper = (weight * true_bound(distribution, gamma, side, r2) for side in (-1, 1))
        totals += np.minimum(lower, upper).mean(), np.maximum(lower, upper).mean()
    return totals.tolist()


def _with_zero(design: Design) -> tuple[Array, Array]:
    """Doses and their chances, with the point mass at 0 if there is one."""
    x, edges, doses = _grid(design)
    chances = np.diff(_chance_below(design, edges, x), axis=0)
    if design.zero_chance is None:
        return doses, chances
    return np.vstack([doses, 0 * doses[0]]), np.vstack([chances, design.zero_chance(x)])


def _mean_dose(design: Design, x: Array) -> Array:
    mean = design.centre(x)
    if design.log_normal:
        mean = np.exp(mean + design.spread(x) ** 2 / 2)
    return mean if design.zero_chance is None else mean * (1 - design.zero_chance(x))


def slope(
    design: Design, sample: pd.DataFrame, gamma: float, r2: float | None = None
) -> list[float]:
    """That of the sample's own doses: Σ v·e·(Θˢ(T, X) − g) / Σ v·e², with g = E[Θˢ(T, X) | X]."""
    x = design.columns(sample)
    dose = sample["t"].to_numpy()
    mean = _mean_dose(design, x)
    weights = np.asarray(sample.get(design.options.get("weights"), 1.0)) * (dose - mean)

    def bounds_at(doses: Array) -> Array:
        """For the lower bound on the slope, and for the upper."""
        law = design.outcome(doses, x)
        both = np.array([true_bound(law, gamma, side, r2) for side in (-1, 1)])
        return np.where(doses > mean, both, both[::-1])

    scores, chances = np.polynomial.hermite_e.hermegauss(_NODES)
    nodes = _to_dose(design, design.centre(x) + design.spread(x) * scores[:, None])
    expected = np.average([bounds_at(each) for each in nodes], axis=0, weights=chances)
    if design.zero_chance is not None:
        expected += design.zero_chance(x) * (bounds_at(0 * dose) - expected)
    return ((bounds_at(dose) - expected) @ weights / (weights @ (dose - mean))).tolist()


def shift(
    design: Design, gamma: float, by: float, times: float, ends: Array, r2: float | None = None
) -> list[float]:
    """A row whose new dose would lie outside `ends` stays where it is."""
    x, edges, doses = _grid(design)
    sources = (np.asarray(ends) - by) / times

    def leaving(limits: Array) -> Array:
        return np.diff(_chance_below(design, np.clip(limits, *sources), x), axis=0)

    weights = leaving((edges - by) / times) - leaving(edges)
    if design.zero_chance is not None and by > 0:
        doses = np.vstack([doses, 0 * doses[0], 0 * doses[0] + by])
        weights = np.vstack([weights, -design.zero_chance(x), design.zero_chance(x)])
    return _bounds(design, doses, weights, gamma, r2)


def cap(
    design: Design, gamma: float, limit: float, side: int, r2: float | None = None
) -> list[float]:
    """A cap for the side +1, and a floor for −1."""
    x, edges, doses = _grid(design)
    beyond = np.maximum(edges, limit) if side > 0 else np.minimum(edges, limit)
    moved, doses = np.diff(_chance_below(design, beyond, x), axis=0), (beyond[1:] + beyond[:-1]) / 2
    if design.zero_chance is not None and side < 0 < limit:
        doses, moved = np.vstack([doses, 0 * doses[0]]), np.vstack([moved, design.zero_chance(x)])
    seen = _bounds(design, doses, moved, 1, None)[0]
    return [x - seen for x in _bounds(design, [limit], [moved.sum(axis=0)], gamma**2, r2)]


def bias_scale(design: Design) -> float:
    """S: the sd of Y less its best line in the dose given X, over the sd of the dose given X."""
    (doses, chances), x = _with_zero(design), _grid(design)[0]
    outcomes = [design.outcome(dose, x) for dose in doses]
    means = np.array([each.tail(0) for each in outcomes])
    noise = np.array([np.broadcast_to(each.sd, x.shape[1]) for each in outcomes])
    e, left = (each - (chances * each).sum(axis=0) for each in (doses, means))
    squares = (chances * e**2).sum()
    left -= e * (chances * e * left).sum() / squares
    return float(np.sqrt((chances * (left**2 + noise**2)).sum() / squares))
