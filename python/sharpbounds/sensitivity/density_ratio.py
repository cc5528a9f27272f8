"""The sharp bounds on a conditional mean, and the pseudo-outcome whose mean they are."""

import numpy as np

from sharpbounds._arrays import Floats
from sharpbounds.nuisance.distributions import Distribution, PartialMoments

SIDES = (-1, 1)


def quantile_level(gamma: float, side: int) -> float:
    """The level a of the quantile at which the worst confounder switches its weight."""
    return gamma / (1 + gamma) if side > 0 else 1 / (1 + gamma)


def shift(moments: PartialMoments, gamma: float, side: int) -> Floats:
    """Θ − η = ±(Γ − 1/Γ)·E ρ_a(Y − q). It is sharp if q is the quantile, and wider otherwise."""
    return side * (gamma - 1 / gamma) * moments.pinball(quantile_level(gamma, side))


def conditional_bound(distribution: Distribution, gamma: float, side: int) -> Floats:
    """Θ in each row."""
    return distribution.mean + shift(
        distribution.moments_at_quantile(quantile_level(gamma, side)), gamma, side
    )


def pseudo_outcome(outcome: Floats, quantile: Floats, gamma: float, side: int) -> Floats:
    """φ = Y ± (Γ − 1/Γ)·ρ_a(Y − q)."""
    excess = outcome - quantile
    return quantile + excess * np.where(side * excess > 0, gamma, 1 / gamma)


def residuals(
    outcome: Floats, fitted: Floats, moments: PartialMoments, gamma: float, side: int
) -> Floats:
    """r = φ − Θ(T, X), where `fitted` is η(T, X) and the moments are at the quantile used."""
    return (
        pseudo_outcome(outcome, moments.point, gamma, side) - fitted - shift(moments, gamma, side)
    )


def pseudo_outcome_variance(moments: PartialMoments, gamma: float, side: int) -> Floats:
    """Var(φ) under the distribution, from its moments at q with `squares=True`."""
    assert moments.above_squared is not None and moments.below_squared is not None
    up, down = gamma**side, gamma**-side
    mean = up * moments.above - down * moments.below
    return np.maximum(up**2 * moments.above_squared + down**2 * moments.below_squared - mean**2, 0)


def bernoulli_bound(chance: float, gamma: float, side: int) -> float:
    if side > 0:
        return min(gamma * chance, 1 - (1 - chance) / gamma)
    return max(chance / gamma, 1 - gamma * (1 - chance))
