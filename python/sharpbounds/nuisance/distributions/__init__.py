"""Conditional distributions, one per row, as plain arrays."""

from sharpbounds.nuisance.distributions.distribution import (
    AdditiveRisk,
    Discrete,
    Distribution,
    PartialMoments,
    expectile,
    variance_of,
)
from sharpbounds.nuisance.distributions.mixture import Mixture

__all__ = [
    "AdditiveRisk",
    "Discrete",
    "Distribution",
    "Mixture",
    "PartialMoments",
    "expectile",
    "variance_of",
]
