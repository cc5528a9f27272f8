"""Distributions on a few values: binary outcomes, scores and small counts."""

from dataclasses import dataclass

import numpy as np

from sharpbounds.nuisance.distributions.distribution import PartialMoments
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Discrete:
    values: Floats  # (A,), increasing
    probabilities: Floats  # (A, n)

    @cached_property
    def mean(self) -> Floats:
        return self.values @ self.probabilities

    @cached_property
    def _cumulative(self) -> Floats:
        return np.cumsum(self.probabilities[:-1], axis=0)

    def moments_at(self, point: Floats, *, squares: bool = False) -> PartialMoments:
        distance = point - self.values[:, None]
        mass_below = self.probabilities * (distance >= 0)
        below = mass_below * distance
        above = (mass_below - self.probabilities) * distance
        return PartialMoments(
            point,
            mass_below.sum(axis=0),
            below.sum(axis=0),
            above.sum(axis=0),
            (below * distance).sum(axis=0) if squares else None,
            -(above * distance).sum(axis=0) if squares else None,
        )

    def moments_at_quantile(
        self,
        level: float,
        *,
        near: PartialMoments | None = None,
        tolerance: float = 1e-10,
        squares: bool = False,
    ) -> PartialMoments:
        return self.moments_at(self.values[(self._cumulative < level).sum(axis=0)], squares=squares)


@dataclass(frozen=True, eq=False)
class AdditiveRisk(Discrete):
    """Two values, and a linear probability model's mean, which may lie beyond them.

    The probabilities decide only how far the bounds lie from that mean.
    """

    location: Floats

    @cached_property
    def mean(self) -> Floats:
        return self.location
