"""Conditional distributions, one per row, as plain arrays."""

from sharpbounds.nuisance.distributions.discrete import Discrete
from sharpbounds.nuisance.distributions.distribution import (
    Distribution,
    PartialMoments,
    expectile,
    variance_of,
)
from sharpbounds.nuisance.distributions.mixture import Mixture

__all__ = ["Discrete", "Distribution", "Mixture", "PartialMoments", "expectile", "variance_of"]
