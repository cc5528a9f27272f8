"""True conditional distributions for the simulation designs, written without the package."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
from scipy import stats

Array = np.ndarray


class TrueLaw(Protocol):
    def quantile(self, level: Array | float) -> Array: ...

    def tail(self, level: float) -> Array:
        """The integral of the quantile function from `level` to 1."""

    @property
    def sd(self) -> Array | float: ...


def true_bound(distribution: TrueLaw, gamma: float, side: int, r2: float | None = None) -> Array:
    """The quantile function, weighted Γ on the favoured side of its switch and 1/Γ on the other.

    With a limit `r2` on the outcome, it is at most R·σ·(Γ − 1)/√Γ from the mean.
    """
    if r2 is not None:
        reach, mean = distribution.sd * np.sqrt(r2 / gamma) * (gamma - 1), distribution.tail(0)
        return np.clip(true_bound(distribution, gamma, side), mean - reach, mean + reach)
    if side > 0:
        return distribution.tail(0) / gamma + (gamma - 1 / gamma) * distribution.tail(
            gamma / (1 + gamma)
        )
    return distribution.tail(0) * gamma - (gamma - 1 / gamma) * distribution.tail(1 / (1 + gamma))


NORMAL = stats.norm()
GAMMA = stats.gamma(2, loc=-np.sqrt(2), scale=1 / np.sqrt(2))
PARETO = stats.pareto(1.5, loc=-3)  # its variance is infinite
STUDENT = stats.t(3, scale=1 / np.sqrt(3))


@cache
def _unit_tail(noise: Any, level: float) -> float:
    return float(noise.expect(lambda value: value, lb=noise.ppf(level))) if level else 0.0


@dataclass
class Shifted:
    mean: Array
    scale: Array | float
    noise: Any = NORMAL  # with mean 0 and variance 1

    @property
    def sd(self) -> Array | float:
        return self.scale * self.noise.std()

    def quantile(self, level: Array | float) -> Array:
        return self.mean + self.scale * self.noise.ppf(level)

    def tail(self, level: float) -> Array:
        return self.mean * (1 - level) + self.scale * _unit_tail(self.noise, level)


@dataclass
class Bernoulli:
    chance: Array

    @property
    def sd(self) -> Array:
        return np.sqrt(self.chance * (1 - self.chance))

    def quantile(self, level: Array | float) -> Array:
        return (level > 1 - self.chance).astype(float)

    def tail(self, level: float) -> Array:
        return np.minimum(self.chance, 1 - level)


@dataclass
class Spending:
    """Zero, or else log-normal."""

    chance: Array
    log_mean: Array
    log_scale: float

    @property
    def sd(self) -> Array:
        return self.tail(0) * np.sqrt(np.exp(self.log_scale**2) / self.chance - 1)

    def _score(self, level: Array | float) -> Array:
        return stats.norm.ppf(np.maximum(1 - (1 - level) / self.chance, 0))

    def quantile(self, level: Array | float) -> Array:
        return np.exp(self.log_mean + self.log_scale * self._score(level))

    def tail(self, level: float) -> Array:
        mean = self.chance * np.exp(self.log_mean + self.log_scale**2 / 2)
        return mean * stats.norm.cdf(self.log_scale - self._score(level))


@dataclass
class Poisson:
    mean: Array

    @property
    def sd(self) -> Array:
        return np.sqrt(self.mean)

    def quantile(self, level: Array | float) -> Array:
        return np.maximum(stats.poisson.ppf(level, self.mean), 0)

    def tail(self, level: float) -> Array:
        cut = self.quantile(level)
        above = self.mean * stats.poisson.sf(cut - 1, self.mean)
        return above + cut * (stats.poisson.cdf(cut, self.mean) - level)
