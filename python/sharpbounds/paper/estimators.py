"""The formulas of the paper's two estimators, and of its two baselines.

Kernel `weights` are v·K_h(T − τ)/f(T | X), with v the sampling weights. Each bandwidth has a row.
"""

import numpy as np

from sharpbounds.nuisance.distributions import Distribution, expectile
from sharpbounds.numerics.arrays import Floats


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
        sampling_weights: v, summing to 1; the paper's 1/n.
        fitted: η(T, X).
        quantile: The quantile of Y given (T, X), at level γ for the upper side and 1 − γ otherwise.
    """
    if form == "weight":
        tilt = gamma ** (side * np.sign(outcome - quantile))
        factor = 1.0
        mean_tilt = 1.0
    else:
        is_in_tail = outcome > quantile if side > 0 else outcome <= quantile
        tilt = is_in_tail.astype(float)
        factor = 1 - 1 / gamma
        mean_tilt = float(sampling_weights @ tilt)
    total = weights @ tilt if stabilized else mean_tilt
    # Where no row is in the tail, the sum is 0 too, and the bound stays at the model's mean.
    correction = weights @ (tilt * (outcome - fitted)) / np.maximum(total, 1e-300)
    return mean_at_dose + factor * correction


def doubly_robust(
    *, plug_in: float, weights: Floats, residuals: Floats, stabilized: bool
) -> Floats:
    """`plug_in` is the mean of Θ(τ, X), and the `residuals` are φ − Θ(T, X)."""
    return plug_in + weighted_sum(weights, residuals, stabilized=stabilized)


def ignorability(
    *,
    mean_at_dose: float,
    weights: Floats,
    outcome: Floats,
    fitted: Floats,
    stabilized: bool,
    augmented: bool,
) -> Floats:
    """Kallus and Zhou's (2018) curve without confounding. `fitted` is η(T, X)."""
    if augmented:
        return mean_at_dose + weighted_sum(weights, outcome - fitted, stabilized=stabilized)
    return weighted_sum(weights, outcome, stabilized=stabilized)


def jesson(
    distribution: Distribution,
    gamma: float,
    side: int,
    *,
    start: Floats | None = None,
    tolerance: float = 1e-12,
) -> Floats:
    """The bound of Jesson et al. (2022) in each row: an expectile of the outcome's distribution."""
    level = (gamma**2 if side > 0 else 1) / (1 + gamma**2)
    return expectile(distribution, level, start=start, tolerance=tolerance)
