"""A bound with its uncertainty. Estimates add and scale, so every contrast is written once."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from sharpbounds.data.covariances import Covariance
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.lazy import cached_property


def student_quantile(df: float, tail: float) -> float:
    return -float(stdtrit(df, tail))


@dataclass(frozen=True, eq=False)
class Estimate:
    value: float
    scores: Floats  # the influence function as the covariance sums it, or a bootstrap's deviations
    covariance: Covariance
    degrees: float  # of freedom, before any pooling of imputed tables
    extra_variance: float = 0.0  # the allowances, which are independent from dose to dose

    @cached_property
    def sampling_variance(self) -> float:
        return self.covariance.variance(self.scores)

    @property
    def se(self) -> float:
        return math.sqrt(self.sampling_variance + self.extra_variance)

    @property
    def df(self) -> float:
        return self.covariance.t_degrees(self.scores, self.se, self.degrees)

    @property
    def nbytes(self) -> int:
        return self.scores.nbytes

    def limit(self, side: int, tail: float) -> float:
        """value ± t·se. `tail` is the chance of missing on that side."""
        return self.value + side * student_quantile(self.df, tail) * self.se

    def with_variance(self, variance: float) -> "Estimate":
        """Its correlations stay as they are."""
        factor = np.sqrt(variance / max(self.sampling_variance, 1e-300))
        return replace(self, scores=self.scores * factor)

    def in_units(self, origin: float, scale: float) -> "Estimate":
        return replace(
            self,
            value=origin + scale * self.value,
            scores=scale * self.scores,
            extra_variance=scale**2 * self.extra_variance,
        )

    def __mul__(self, factor: float) -> "Estimate":
        return self if factor == 1 else self.in_units(0.0, factor)

    def __add__(self, other: "Estimate") -> "Estimate":
        return replace(
            self,
            value=self.value + other.value,
            scores=self.scores + other.scores,
            degrees=min(self.degrees, other.degrees),
            extra_variance=self.extra_variance + other.extra_variance,
        )

    def log(self) -> "Estimate":
        """By the delta method."""
        return self.in_units(np.log(self.value) - 1, 1 / self.value)
