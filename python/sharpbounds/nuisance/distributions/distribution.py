"""What the estimators ask of a conditional distribution, and those that have a few values."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.lazy import cached_property


class Trail(NamedTuple):
    """Where the search for a mixture's quantile ended, so that one for a nearby level can start."""

    point: Floats
    score: Floats  # the cdf there, on the normal scale
    slope: Floats  # of the point in the score


@dataclass(frozen=True, eq=False)
class PartialMoments:
    """Each row's distribution cut at a point q. Every array is (n,)."""

    point: Floats  # q
    cdf: Floats  # P(Y ≤ q)
    below: Floats  # E (q − Y)₊
    above: Floats  # E (Y − q)₊
    below_squared: Floats | None = None  # E (q − Y)₊², if asked for
    above_squared: Floats | None = None
    trail: Trail | None = None

    def pinball(self, level: float) -> Floats:
        """The expected pinball loss E ρ_a(Y − q), with a the level."""
        return level * self.above + (1 - level) * self.below


class Distribution(Protocol):
    """The distribution of a variable in each of n rows."""

    @property
    def mean(self) -> Floats: ...

    def moments_at(self, point: Floats, *, squares: bool = False) -> PartialMoments:
        """Cut each row's distribution at a given point."""

    def moments_at_quantile(
        self,
        level: float,
        *,
        near: PartialMoments | None = None,
        tolerance: float = 1e-10,
        squares: bool = False,
    ) -> PartialMoments:
        """Cut each row's distribution at its quantile, found to `tolerance` on the normal scale."""


def variance_of(distribution: Distribution) -> Floats:
    cut = distribution.moments_at(distribution.mean, squares=True)
    assert cut.above_squared is not None and cut.below_squared is not None
    return np.maximum(cut.above_squared + cut.below_squared - (cut.above - cut.below) ** 2, 0)


def expectile(
    outcome: Distribution, level: float, *, start: Floats | None = None, tolerance: float = 1e-12
) -> Floats:
    """The e at which level·E(Y − e)₊ = (1 − level)·E(e − Y)₊, by Newton steps.

    The difference of the two sides is monotone, and convex or concave, so the steps converge
    from any start.
    """
    point = outcome.mean if start is None else start
    for _ in range(200):
        cut = outcome.moments_at(point)
        slope = level * (1 - cut.cdf) + (1 - level) * cut.cdf
        step = (level * cut.above - (1 - level) * cut.below) / slope
        point = point + step
        if np.all(np.abs(step) <= tolerance * (1 + np.abs(point))):
            break
    return point


@dataclass(frozen=True, eq=False)
class Discrete:
    """For binary outcomes, scores and small counts."""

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
        mass_below = np.where(distance >= 0, self.probabilities, 0)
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
        quantile = self.values[(self._cumulative < level).sum(axis=0)]
        return self.moments_at(quantile, squares=squares)


@dataclass(frozen=True, eq=False)
class AdditiveRisk(Discrete):
    """Two values, and a linear probability model's mean, which may lie beyond them.

    The probabilities decide only how far the bounds lie from that mean.
    """

    location: Floats

    @cached_property
    def mean(self) -> Floats:
        return self.location
