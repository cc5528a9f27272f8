"""A bound with its uncertainty, from scores or from bootstrap draws.

Both kinds add, scale and answer the same questions, so contrasts and bands are written once.
`tail` is the chance of missing on one side.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from sharpbounds.data.covariances import Covariance
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.streams import Purpose, lasting_stream

ExactLimit = Callable[[int, float], float]  # from a side and a tail
Band = Callable[[float], Floats]  # the limits of several estimates, from a tail


class _Arithmetic:
    """What both kinds share. An `exact_limit` widens an interval where the plain one is poor."""

    value: float
    exact_limit: ExactLimit | None

    def plain_limit(self, side: int, tail: float) -> float:
        raise NotImplementedError

    def without_scores(self) -> "_Arithmetic":
        """What gives the same limits, and is small enough to keep."""
        return self

    def in_units(self, origin: float, scale: float) -> Self:
        raise NotImplementedError

    def __add__(self, other: Any) -> Self:
        raise NotImplementedError

    def __mul__(self, factor: float) -> Self:
        return self if factor == 1 else self.in_units(0.0, factor)

    def limit(self, side: int, tail: float) -> float:
        limit = self.plain_limit(side, tail)
        if self.exact_limit is None:
            return limit
        return side * max(side * limit, side * self.exact_limit(side, tail))

    def excess(self, side: int, tail: float) -> float:
        """What the exact limit adds to the squared margin."""
        if self.exact_limit is None:
            return 0.0
        plain = max(side * (self.plain_limit(side, tail) - self.value), 0)
        return max(side * (self.limit(side, tail) - self.value), plain) ** 2 - plain**2

    def _exact_in_units(self, origin: float, scale: float) -> ExactLimit | None:
        if (exact := self.exact_limit) is None:
            return None
        return lambda side, tail: origin + scale * exact(side if scale > 0 else -side, tail)

    def _exact_log(self) -> ExactLimit | None:
        if (exact := self.exact_limit) is None:
            return None
        return lambda side, tail: float(np.log(max(exact(side, tail), 1e-300)))

    def _exact_sum(self, *terms: "_Arithmetic") -> ExactLimit | None:
        """Zou and Donner's rule: what a term's limit adds to its squared margin is added here."""
        if not (exact := [x.without_scores() for x in terms if x.exact_limit is not None]):
            return None
        total = self.without_scores()

        def limit(side: int, tail: float) -> float:
            squared = (total.plain_limit(side, tail) - total.value) ** 2
            squared += sum(term.excess(side, tail) for term in exact)
            return total.value + side * float(np.sqrt(squared))

        return limit


@dataclass(frozen=True, eq=False)
class _Student(_Arithmetic):
    value: float
    se: float
    degrees: float
    exact_limit: ExactLimit | None

    def plain_limit(self, side: int, tail: float) -> float:
        """value ± t·se, with Student's t."""
        return self.value - side * float(stdtrit(self.degrees, tail)) * self.se


@dataclass(frozen=True, eq=False)
class AnalyticEstimate(_Arithmetic):
    value: float
    scores: Floats  # the influence function, as the covariance sums it
    covariance: Covariance
    degrees: float
    extra_variance: float = 0.0  # allowed for bias; independent from dose to dose
    exact_limit: ExactLimit | None = None

    @cached_property
    def sampling_variance(self) -> float:
        return self.covariance.variance(self.scores)

    @property
    def se(self) -> float:
        return math.sqrt(self.sampling_variance + self.extra_variance)

    @property
    def nbytes(self) -> int:
        return self.scores.nbytes

    @property
    def t_degrees(self) -> float:
        return self.covariance.t_degrees(self.scores, self.se, self.degrees)

    def with_variance(self, variance: float) -> "AnalyticEstimate":
        """Its correlations stay as they are."""
        factor = np.sqrt(variance / max(self.sampling_variance, 1e-300))
        return replace(self, scores=self.scores * factor)

    def without_scores(self) -> _Student:
        return _Student(self.value, self.se, self.t_degrees, self.exact_limit)

    def plain_limit(self, side: int, tail: float) -> float:
        return self.without_scores().plain_limit(side, tail)

    def in_units(self, origin: float, scale: float) -> "AnalyticEstimate":
        value, extra = origin + scale * self.value, scale**2 * self.extra_variance
        exact = self._exact_in_units(origin, scale)
        return AnalyticEstimate(
            value, scale * self.scores, self.covariance, self.degrees, extra, exact
        )

    def __add__(self, other: "AnalyticEstimate") -> "AnalyticEstimate":
        total = AnalyticEstimate(
            self.value + other.value,
            self.scores + other.scores,
            self.covariance,
            min(self.degrees, other.degrees),
            self.extra_variance + other.extra_variance,
        )
        return replace(total, exact_limit=total._exact_sum(self, other))

    def log(self) -> "AnalyticEstimate":
        """By the delta method."""
        linear = self.in_units(np.log(self.value) - 1, 1 / self.value)
        return replace(linear, exact_limit=self._exact_log())

    @staticmethod
    def joint(estimates: Sequence["AnalyticEstimate"]) -> Floats:
        return estimates[0].covariance.matrix(np.array([each.scores for each in estimates]))

    @staticmethod
    def band(estimates: Sequence["AnalyticEstimate"], side: int, n_draws: int) -> Band:
        """Limits that hold for all the estimates at once."""
        joint = AnalyticEstimate.joint(estimates)
        joint += np.diag([each.extra_variance for each in estimates])
        spread = np.sqrt(np.maximum(np.diag(joint), 1e-300))
        correlation = joint / spread / spread[:, None]
        root = np.linalg.cholesky(correlation + 1e-8 * np.eye(len(spread)))
        largest = (root @ normal_draws(len(spread), n_draws)).max(axis=0)
        kept = [each.without_scores() for each in estimates]

        def limits(tail: float) -> Floats:
            own = float(ndtr(-np.quantile(largest, 1 - tail)))
            if tail * n_draws < 1:  # beyond what the draws can tell
                own = 0.0
            # Simulation error must not take it outside the pointwise and Bonferroni rules.
            return pointwise(kept, side)(min(max(own, tail / len(kept)), tail))

        return limits


def pointwise(estimates: Sequence[_Arithmetic], side: int) -> Band:
    kept = [each.without_scores() for each in estimates]
    return lambda tail: np.array([each.limit(side, tail) for each in kept])


@lru_cache(maxsize=4)
def normal_draws(n_doses: int, n_draws: int) -> Floats:
    return lasting_stream(0, Purpose.BAND).standard_normal((n_doses, n_draws))


@dataclass(frozen=True, eq=False)
class BootstrapEstimate(_Arithmetic):
    value: float
    draws: Floats
    extra_variance: float = 0.0
    exact_limit: ExactLimit | None = None

    @cached_property
    def se(self) -> float:
        return float(np.sqrt(self.draws.var(ddof=1) + self.extra_variance))

    def plain_limit(self, side: int, tail: float) -> float:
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

    def in_units(self, origin: float, scale: float) -> "BootstrapEstimate":
        value, extra = origin + scale * self.value, scale**2 * self.extra_variance
        return BootstrapEstimate(
            value, origin + scale * self.draws, extra, self._exact_in_units(origin, scale)
        )

    def __add__(self, other: "BootstrapEstimate") -> "BootstrapEstimate":
        extra = self.extra_variance + other.extra_variance
        total = BootstrapEstimate(self.value + other.value, self.draws + other.draws, extra)
        return replace(total, exact_limit=total._exact_sum(self, other))

    def log(self) -> "BootstrapEstimate":
        draws = np.log(np.maximum(self.draws, 1e-12 * self.value))
        return BootstrapEstimate(
            np.log(self.value), draws, self.extra_variance / self.value**2, self._exact_log()
        )

    @property
    def nbytes(self) -> int:
        return self.draws.nbytes

    @property
    def t_degrees(self) -> float:
        return len(self.draws) - 1

    @staticmethod
    def joint(estimates: Sequence["BootstrapEstimate"]) -> Floats:
        return np.cov([each.draws for each in estimates])

    @staticmethod
    def band(estimates: Sequence["BootstrapEstimate"], side: int, n_draws: int) -> Band:
        draws = np.array([each.draws for each in estimates])
        centre, spread = draws.mean(axis=1), np.maximum(draws.std(axis=1, ddof=1), 1e-300)
        largest = (side * (draws - centre[:, None]) / spread[:, None]).max(axis=0)
        errors, singly = np.array([each.se for each in estimates]), pointwise(estimates, side)

        def limits(tail: float) -> Floats:
            factor = BootstrapEstimate(0.0, largest).limit(1, tail)
            return side * np.maximum(side * centre + factor * errors, side * singly(tail))

        return limits


Estimate = AnalyticEstimate | BootstrapEstimate
