"""The paper's two estimators, and its baselines: Kallus and Zhou's, and the bounds of Jesson et al.

Each has a formula, and a function that gives it the arrays of a `Replicate`.
"""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sharpbounds.nuisance.distributions import Distribution, expectile
from sharpbounds.numerics.arrays import Floats

if TYPE_CHECKING:
    from sharpbounds.paper.replicate import Replicate


def weighted_sum(weights: Floats, values: Floats, *, stabilized: bool) -> Floats:
    """Σ w·values over the last axis; if stabilised, over Σ w, and 0 where no row has weight."""
    total = weights @ values
    return total / np.maximum(weights.sum(axis=-1), 1e-300) if stabilized else total


def partially_robust(
    *,
    mean_at_dose: float,
    weights: Floats,
    sampling_weights: Floats,
    outcome: Floats,
    fitted: Floats,
    quantile: Floats,
    gamma: float,
    side: int,
    form: str,
    stabilized: bool,
) -> Floats:
    """One bound for each row of `weights`.

    Args:
        mean_at_dose: η̃(τ), the mean of η(τ, X).
        weights: v·K_h(T − τ)/f(T | X), (..., n).
        sampling_weights: v, summing to 1; the paper's 1/n.
        fitted: η(T, X).
        quantile: The quantile of Y given (T, X), at level γ for the upper side and 1 − γ otherwise.
    """
    if form == "weight":
        tilt, factor, plain_total = gamma ** (side * np.sign(outcome - quantile)), 1.0, 1.0
    else:
        tilt = (outcome > quantile if side > 0 else outcome <= quantile).astype(float)
        factor, plain_total = 1 - 1 / gamma, float(sampling_weights @ tilt)
    total = weights @ tilt if stabilized else plain_total
    # Where no row is in the tail, the sum is 0 too, and the bound stays at the model's mean.
    return mean_at_dose + factor * (weights @ (tilt * (outcome - fitted))) / np.maximum(
        total, 1e-300
    )


def partially_robust_bounds(replicate: "Replicate") -> Floats:
    names = ("mean_at_dose", "sampling_weights", "outcome", "fitted")
    given = {name: getattr(replicate, name) for name in names}
    given |= {"form": replicate.options.form, "stabilized": replicate.options.stabilized}
    estimate = partial(partially_robust, weights=replicate.kernel_weights(), **given)
    pairs = zip(replicate.cells, replicate.quantiles(), strict=True)
    return np.array([estimate(quantile=q, gamma=gamma, side=side) for (gamma, side), q in pairs])


def doubly_robust(
    *, plug_in: float, weights: Floats, residuals: Floats, stabilized: bool
) -> Floats:
    """`plug_in` is the mean of Θ(τ, X), and `weights` are v·K_h(T − τ)/f(T | X), (..., n)."""
    return plug_in + weighted_sum(weights, residuals, stabilized=stabilized)


def doubly_robust_bounds(replicate: "Replicate") -> Floats:
    estimate = partial(
        doubly_robust, weights=replicate.kernel_weights(), stabilized=replicate.options.stabilized
    )
    pairs = zip(replicate.plug_ins(), replicate.residuals(), strict=True)
    return np.array([estimate(plug_in=plug_in, residuals=r) for plug_in, r in pairs])


def ignorability(
    *,
    mean_at_dose: float,
    weights: Floats,
    outcome: Floats,
    fitted: Floats,
    stabilized: bool,
    augmented: bool,
) -> Floats:
    """`weights` are v·K_h(T − τ)/f(T | X), (..., n); `fitted` is η(T, X)."""
    if augmented:
        return mean_at_dose + weighted_sum(weights, outcome - fitted, stabilized=stabilized)
    return weighted_sum(weights, outcome, stabilized=stabilized)


def ignorability_bounds(replicate: "Replicate") -> Floats:
    value = ignorability(
        mean_at_dose=replicate.mean_at_dose,
        weights=replicate.kernel_weights(),
        outcome=replicate.outcome,
        fitted=replicate.fitted,
        stabilized=replicate.options.stabilized,
        augmented=replicate.options.augmented,
    )
    return np.tile(value, (len(replicate.cells), 1))


def jesson(
    distribution: Distribution,
    gamma: float,
    side: int,
    *,
    start: Floats | None = None,
    tolerance: float = 1e-12,
) -> Floats:
    """The bound in each row, which is an expectile of the outcome's distribution."""
    level = (gamma**2 if side > 0 else 1) / (1 + gamma**2)
    return expectile(distribution, level, start=start, tolerance=tolerance)


def _distances(distribution: Distribution, cells: Sequence[tuple[float, int]]) -> list[Floats]:
    return [jesson(distribution, *cell, tolerance=1e-6) - distribution.mean for cell in cells]


def jesson_bounds(replicate: "Replicate") -> Floats:
    distribution, weights = replicate.outcome_at_dose()
    # Newton's error is about the square of its last step.
    bounds = [
        jesson(distribution, *cell, start=distribution.mean + start, tolerance=0.02)
        for cell, start in zip(replicate.cells, replicate.from_fitted(_distances), strict=True)
    ]
    return (replicate.mean_at_dose + (np.array(bounds) - distribution.mean) @ weights)[:, None]
