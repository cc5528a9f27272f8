"""Outcomes whose mean is exp(β·T)·h(X), with the true bounds on that ratio per unit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.optimize import brentq

from benchmarks.designs.noise import Array, Bernoulli, Poisson, true_bound

Random = np.random.Generator
_PERIODS, _FOLLOW_UP = 8, 10.0
_SIZES = np.geomspace(1, 60, 12)


@dataclass
class Counts(Poisson):
    def draw(self, random: Random) -> dict[str, Array]:
        return {"y": random.poisson(self.mean)}


@dataclass
class MostlyZeros:
    """Poisson in a fifth of the rows."""

    mean: Array

    def draw(self, random: Random) -> dict[str, Array]:
        return {"y": random.poisson(5 * self.mean) * (random.random(len(self.mean)) < 0.2)}

    def tail(self, level: float) -> Array:
        return Poisson(5 * self.mean).tail(max(1 - 5 * (1 - level), 0)) / 5


@dataclass
class Overdispersed:
    """Negative binomial, with the variance μ + μ²."""

    mean: Array

    def draw(self, random: Random) -> dict[str, Array]:
        return {"y": random.geometric(1 / (1 + self.mean)) - 1}

    def tail(self, level: float) -> Array:
        odds = self.mean / (1 + self.mean)
        cut = np.floor(np.log1p(-level) / np.log(odds))
        return cut * (1 - level) + odds**cut * self.mean


@dataclass
class Costs:
    """Gamma, of shape 1.5."""

    mean: Array

    def draw(self, random: Random) -> dict[str, Array]:
        return {"y": random.gamma(1.5, self.mean / 1.5)}

    def tail(self, level: float) -> Array:
        return self.mean * stats.gamma.sf(stats.gamma.ppf(level, 1.5), 2.5)


@dataclass
class Risk:
    mean: Array

    def draw(self, random: Random) -> dict[str, Array]:
        return {"y": 1 * (random.random(len(self.mean)) < self.mean)}

    def tail(self, level: float) -> Array:
        return Bernoulli(np.minimum(self.mean, 1)).tail(level)


@dataclass
class Cohort:
    """Followed to the event, or for ten years. `tail` is of Y/N, with weights N."""

    mean: Array

    @property
    def exposure(self) -> Array:
        return -np.expm1(-self.mean * _FOLLOW_UP) / self.mean

    def draw(self, random: Random) -> dict[str, Array]:
        waits = random.exponential(1 / self.mean)
        return {"y": 1 * (waits < _FOLLOW_UP), "size": np.minimum(waits, _FOLLOW_UP)}

    def tail(self, level: float) -> Array:
        hazard = special.gammaincinv(2, (1 - level) * self.mean * self.exposure)
        return -np.expm1(-np.minimum(hazard, self.mean * _FOLLOW_UP)) / self.exposure


@dataclass
class Towns:
    """Poisson, in populations of twelve sizes. `tail` is of Y/N, with weights N."""

    mean: Array

    def draw(self, random: Random) -> dict[str, Array]:
        size = random.choice(_SIZES, len(self.mean))
        return {"y": random.poisson(size * self.mean), "size": size}

    def tail(self, level: float) -> Array:
        # The least of q·(1 − level) + E(Y/N − q)₊, over a grid of q.
        cuts = np.append(0, np.geomspace(0.05, 5, 150))[:, None] * self.mean
        totals = cuts * (1 - level)
        for size in _SIZES:
            mean, whole = size * self.mean, np.floor(size * cuts)
            above = [stats.poisson.sf(whole - k, mean) for k in (1, 0)]
            totals += (mean * above[0] - size * cuts * above[1]) / _SIZES.sum()
        return totals.min(axis=0)


def _linear(x: Array) -> Array:
    return 0.4 * x[0] - 0.25 * x[1] + 0.15 * x[2]


def _bent(x: Array) -> Array:
    return 0.6 * np.abs(x[0]) - 0.4 * np.sin(2 * x[1])


@dataclass(frozen=True)
class RateDesign:
    """T = c(X) + N(0, 1), and the mean is `level`·exp(β·T + c(X) + any effects)."""

    description: str
    law: Any
    level: float
    slope: float = 0.25
    confounding: Callable[[Array], Array] = _linear
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def is_log_linear(self) -> bool:
        return self.confounding is _linear

    def _centres(self, n: int, random: Random) -> tuple[pd.DataFrame, Array, Array]:
        """The covariates, the mean dose, and the log mean at the dose 0."""
        x = random.standard_normal((4, n))
        table, centre = pd.DataFrame(x.T).add_prefix("x"), self.confounding(x)
        if "absorb" in self.options:
            table["unit"], table["year"] = np.divmod(np.arange(n), _PERIODS)
            centre = centre + random.normal(0, 0.7, n)[table["unit"]] + 0.05 * table["year"].values
        return table, centre, np.log(self.level) + centre

    def sample(self, n: int, random: Random) -> pd.DataFrame:
        table, centre, base = self._centres(n, random)
        t = centre + random.standard_normal(n)
        return table.assign(t=t, **self.law(np.exp(base + self.slope * t)).draw(random))

    def true_bounds(self, gamma: float) -> list[float]:
        """On β: the roots of E[e·Θˢ(T, X)·exp(−β·e)], with any person-time as the weight."""
        _, centre, base = self._centres(20_000, np.random.default_rng(0))
        surprise = np.linspace(-7, 7, 141)[:, None]
        at_centre = np.quantile(base + self.slope * centre, (np.arange(1000) + 0.5) / 1000)
        logs = at_centre + self.slope * surprise
        weights = stats.norm.pdf(surprise) * getattr(
            self.law(np.exp(logs)), "exposure", 1 + 0 * logs
        )
        e = surprise - (weights * surprise).sum(axis=0) / weights.sum(axis=0)
        grid = np.linspace(logs.min(), logs.max(), 200)
        lower, upper = (
            np.exp(np.interp(logs, grid, np.log(true_bound(self.law(np.exp(grid)), gamma, side))))
            for side in (-1, 1)
        )

        def root(side: int) -> float:
            terms = weights * e * np.where(side * e > 0, upper, lower)
            return brentq(lambda slope: (terms * np.exp(-slope * e)).sum(), -4, 4)

        return [root(-1), root(1)]


RATES = {
    "poisson": RateDesign("Poisson, about 3", Counts, 2.5),
    "overdispersed": RateDesign("Negative binomial", Overdispersed, 6, -0.2),
    "zeros": RateDesign("Mostly zeros", MostlyZeros, 0.5, 0.2),
    "thousands": RateDesign("Poisson, in the thousands", Counts, 3000, 0.05),
    "costs": RateDesign("Gamma", Costs, 800, 0.3),
    "risk": RateDesign("A risk of 5%", Risk, 0.04),
    "cohort": RateDesign("Person-time that ends at the event", Cohort, 0.015, -0.25),
    "towns": RateDesign("Unequal populations", Towns, 0.3, 0.15),
    "bent": RateDesign("Bent confounding", Counts, 2, 0.15, _bent),
    "panel": RateDesign(
        "A panel of counts", Counts, 2, np.log(1.1), options={"absorb": ["unit", "year"]}
    ),
}
