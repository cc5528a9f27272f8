"""Quantiles of Gaussian mixtures, and the fit of one such mixture to residuals."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from sharpbounds.numerics.arrays import Bools, Floats

_TINY = 1e-15
_REACH, _PER_UNIT = 38, 1024
_ROUNDER = 1.5 * 2.0**52 / _PER_UNIT
_FIRST_PLACE = np.float64(_ROUNDER - _REACH).view(np.int64)
_TABLE = ndtr(np.arange(-_REACH * _PER_UNIT, _REACH * _PER_UNIT + 1) / _PER_UNIT)


def normal_density(z: Floats) -> Floats:
    exponent = z * z
    exponent *= -0.5
    density = np.exp(exponent)
    density *= 0.3989422804014327
    return density


def normal_cdf(z: Floats, density: Floats) -> Floats:
    """Within 1e-10, by a Taylor step from a table. That is three times as fast as `ndtr`."""
    step = z.clip(-_REACH, _REACH)
    # Added to this number, a value is rounded to the table's spacing, and its bits count the place.
    nearest = step + _ROUNDER
    cdf = _TABLE.take(nearest.view(np.int64) - _FIRST_PLACE, mode="clip")
    nearest -= _ROUNDER
    step -= nearest
    rise = np.multiply(nearest, step, out=nearest)
    rise *= 0.5
    rise += 1
    rise *= step
    rise *= density
    cdf += rise
    return cdf


class Terms(NamedTuple):
    """Each component's z-score at a point, and the normal cdf and density there; (K, n)."""

    z: Floats
    cdf: Floats
    pdf: Floats


def terms_at(point: Floats | float, means: Floats, scales: Floats) -> Terms:
    z = point - means
    z /= scales
    density = normal_density(z)
    return Terms(z, normal_cdf(z, density), density)


def _normal_score(terms: Terms, weights: Floats, scales: Floats) -> tuple[Floats, Floats]:
    """The mixture's cdf on the normal scale, where it is nearly linear, and 1 over its slope."""
    score = ndtri(np.einsum("kn,kn->n", weights, terms.cdf).clip(_TINY, 1 - _TINY))
    density = np.einsum("kn,kn->n", weights, terms.pdf / scales)
    return score, normal_density(score) / np.maximum(density, 1e-200)


def find_quantile(
    weights: Floats,
    means: Floats,
    scales: Floats,
    level: Floats | float,
    *,
    trail: tuple[Floats, ...] | None,
    tolerance: float,
    settled: tuple[Bools, Floats] | None = None,
) -> tuple[Terms, tuple[Floats, ...]]:
    """Newton steps kept inside the bracket of the components' quantiles.

    `settled` gives rows whose point is known. Returns the terms at the quantile, and a trail:
    the quantile, its normal score, and the slope of the one in the other.
    """
    normal = ndtri(np.minimum(np.maximum(level, _TINY), 1 - _TINY))
    goal, own = np.full(means.shape[1], normal), scales * normal
    own += means
    low, high = own.min(axis=0), own.max(axis=0)
    if trail is None:
        point = np.einsum("kn,kn->n", weights, own)
    else:
        point = np.minimum(np.maximum(trail[0] + (goal - trail[1]) * trail[2], low), high)
    if settled is not None:
        point = np.where(settled[0], settled[1], point)
    terms = terms_at(point, means, scales)
    score, run = _normal_score(terms, weights, scales)
    is_open = np.abs(score - goal) > tolerance
    rows = np.flatnonzero(is_open if settled is None else is_open & ~settled[0])
    for attempt in range(100):
        if not len(rows):
            break
        here, miss = point[rows], goal[rows] - score[rows]
        low[rows] = floor = np.where(miss > 0, here, low[rows])
        high[rows] = ceiling = np.where(miss > 0, high[rows], here)
        step = here + miss * run[rows]
        # Newton can cycle between modes, so every fourth step halves the bracket regardless.
        trusted = (step >= floor) & (step <= ceiling) & (attempt % 4 != 3)
        point[rows] = step = np.where(trusted, step, (floor + ceiling) / 2)
        spread = scales.take(rows, axis=1)
        fresh = terms_at(step, means.take(rows, axis=1), spread)
        for whole, part in zip(terms, fresh, strict=True):
            whole[:, rows] = part
        score[rows], run[rows] = _normal_score(fresh, weights.take(rows, axis=1), spread)
        rows = rows[np.abs(score[rows] - goal[rows]) > tolerance]
    return terms, (point, score, run)


def fit_shape(residuals: Floats, weights: Floats, floor: float, steps: int = 15) -> Floats:
    """Three Gaussians fitted by EM to residuals of about unit spread.

    Returns (3, 3): the components' weights, means and scales, none of the last below `floor`.
    """
    stride = 1 + len(residuals) // 2000
    values, share = residuals[::stride], weights[::stride] / weights[::stride].sum()
    mass, means = np.array([0.25, 0.5, 0.25]), np.array([-0.6, 0.0, 0.6])
    scales = np.array([1.0, 0.7, 1.0])
    powers = np.stack([share, share * values, share * values**2], axis=1)
    prior = 2 / len(values)  # two standard normal rows per component keep it from collapsing
    for _ in range(steps):
        z = (values - means[:, None]) / scales[:, None]
        joint = np.exp(np.maximum(-0.5 * z * z, -600)) * (mass / scales)[:, None]
        total, first, second = ((joint / joint.sum(axis=0)) @ powers).T
        total = total + prior
        mass, means = total / total.sum(), first / total
        scales = np.sqrt(np.maximum((second + prior) / total - means**2, floor**2))
    return np.stack([mass, means, scales])
