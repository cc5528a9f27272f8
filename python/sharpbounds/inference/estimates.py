"""A bound with its uncertainty, from scores or from bootstrap draws.

Both kinds add, scale and answer the same questions, so contrasts and bands are written once.
`tail` is the chance of missing on one side.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from sharpbounds._arrays import Floats
from sharpbounds._lazy import cached_property
from sharpbounds.data.sampling import covariance, variance
from sharpbounds.streams import Purpose, lasting_stream


class _Arithmetic:
    """All that follows from adding two estimates, and from changing the units of one."""

    def in_units(self, origin: float, scale: float) -> Self:
        raise NotImplementedError

    def __add__(self, other: Any) -> Self:
        raise NotImplementedError

    def __mul__(self, factor: float) -> Self:
        return self if factor == 1 else self.in_units(0.0, factor)

    def __sub__(self, other: Self) -> Self:
        return self + other * -1


@dataclass(frozen=True, eq=False)
class Scored(_Arithmetic):
    value: float
    scores: Floats  # one per sampling unit
    degrees: float
    extra_variance: float = 0.0  # allowed for bias; independent from dose to dose
    exact_limit: Callable[[int, float], float] | None = None  # where the normal law is too poor

    @cached_property
    def se(self) -> float:
        return float(np.sqrt(variance(self.scores) + self.extra_variance))

    def limit(self, side: int, tail: float) -> float:
        """value ± t·se, with Student's t."""
        limit = self.value - side * float(stdtrit(self.degrees, tail)) * self.se
        if self.exact_limit is None:
            return limit
        return side * max(side * limit, side * self.exact_limit(side, tail))

    def in_units(self, origin: float, scale: float) -> "Scored":
        value, extra = origin + scale * self.value, scale**2 * self.extra_variance
        return Scored(value, scale * self.scores, self.degrees, extra)

    def __add__(self, other: "Scored") -> "Scored":
        return Scored(
            self.value + other.value,
            self.scores + other.scores,
            min(self.degrees, other.degrees),
            self.extra_variance + other.extra_variance,
        )

    def log(self) -> "Scored":
        """By the delta method."""
        return self.in_units(np.log(self.value) - 1, 1 / self.value)

    @staticmethod
    def band(estimates: Sequence["Scored"], side: int, tail: float, n_draws: int) -> Floats:
        """Limits that hold for all the estimates at once."""
        joint = covariance(np.array([each.scores for each in estimates]))
        joint += np.diag([each.extra_variance for each in estimates])
        spread = np.sqrt(np.maximum(np.diag(joint), 1e-300))
        correlation = joint / spread / spread[:, None]
        root = np.linalg.cholesky(correlation + 1e-8 * np.eye(len(spread)))
        largest = (root @ _normal_draws(len(spread), n_draws)).max(axis=0)
        each_tail = float(ndtr(-np.quantile(largest, 1 - tail)))
        # Simulation error must not take it outside what the pointwise and Bonferroni rules give.
        each_tail = min(max(each_tail, tail / len(spread)), tail)
        return np.array([each.limit(side, each_tail) for each in estimates])


@lru_cache(maxsize=4)
def _normal_draws(n_doses: int, n_draws: int) -> Floats:
    return lasting_stream(0, Purpose.BAND).standard_normal((n_doses, n_draws))


def pool(estimates: Sequence[Scored]) -> Scored:
    """The mean of several estimates. Its variance is their mean variance plus their spread."""
    if len(estimates) == 1:
        return estimates[0]
    values = [each.value for each in estimates]
    scores = np.mean([each.scores for each in estimates], axis=0)
    total = np.mean([variance(each.scores) for each in estimates]) + np.var(values)
    return Scored(
        float(np.mean(values)),
        scores * np.sqrt(total / max(variance(scores), 1e-300)),
        float(np.mean([each.degrees for each in estimates])),
        float(np.mean([each.extra_variance for each in estimates])),
    )


@dataclass(frozen=True, eq=False)
class Drawn(_Arithmetic):
    value: float
    draws: Floats
    extra_variance: float = 0.0

    @cached_property
    def se(self) -> float:
        return float(np.sqrt(self.draws.var(ddof=1) + self.extra_variance))

    def limit(self, side: int, tail: float) -> float:
        """The paper's percentile: the ⌈B·level⌉-th smallest draw."""
        level = tail if side < 0 else 1 - tail
        rank = int(np.ceil(len(self.draws) * level - 1e-9))
        limit = float(np.sort(self.draws)[max(rank, 1) - 1])
        if not self.extra_variance:
            return limit
        margin = max(side * (limit - self.value), 0)
        return self.value + side * float(
            np.sqrt(margin**2 + ndtri(tail) ** 2 * self.extra_variance)
        )

    def in_units(self, origin: float, scale: float) -> "Drawn":
        value, extra = origin + scale * self.value, scale**2 * self.extra_variance
        return Drawn(value, origin + scale * self.draws, extra)

    def __add__(self, other: "Drawn") -> "Drawn":
        extra = self.extra_variance + other.extra_variance
        return Drawn(self.value + other.value, self.draws + other.draws, extra)

    def log(self) -> "Drawn":
        draws = np.log(np.maximum(self.draws, 1e-12 * self.value))
        return Drawn(np.log(self.value), draws, self.extra_variance / self.value**2)

    @staticmethod
    def band(estimates: Sequence["Drawn"], side: int, tail: float, n_draws: int) -> Floats:
        draws = np.array([each.draws for each in estimates])
        centre, spread = draws.mean(axis=1), np.maximum(draws.std(axis=1, ddof=1), 1e-300)
        largest = (side * (draws - centre[:, None]) / spread[:, None]).max(axis=0)
        factor = Drawn(0.0, largest).limit(1, tail)
        limits = side * centre + factor * np.array([each.se for each in estimates])
        return side * np.maximum(limits, [side * each.limit(side, tail) for each in estimates])


Estimate = Scored | Drawn


def moved(estimate: Estimate, value: float) -> Estimate:
    return estimate if value == estimate.value else replace(estimate, value=value)
