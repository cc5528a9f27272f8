"""What the estimators ask of a conditional distribution."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sharpbounds.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class PartialMoments:
    """Each row's distribution cut at a point q. Every array is (n,)."""

    point: Floats  # q
    cdf: Floats  # P(Y ≤ q)
    below: Floats  # E (q − Y)₊
    above: Floats  # E (Y − q)₊
    below_squared: Floats | None = None  # E (q − Y)₊², if asked for
    above_squared: Floats | None = None
    trail: tuple[Floats, ...] | None = None  # where the search for a nearby quantile can start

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
