"""Treatments in categories. Each design knows its true distributions, and so its true bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, softmax
from scipy.stats import qmc

from benchmarks.designs.curves import table
from benchmarks.designs.noise import Array, Bernoulli, Shifted, Spending, TrueLaw, true_bound

N_COVARIATES = 5


@dataclass(frozen=True, eq=False)
class LevelsDesign:
    """Covariates x are (p, n), and standard normal."""

    description: str
    log_odds: Callable[[Array], list[Array]]  # of each level but the first, against the first
    outcome: Callable[[Any, Array], TrueLaw]

    def chances(self, x: Array) -> Array:
        return softmax([0 * x[0], *self.log_odds(x)], axis=0)

    def sample(self, n: int, random: np.random.Generator) -> pd.DataFrame:
        x = random.standard_normal((N_COVARIATES, n))
        t = (random.random(n) > self.chances(x).cumsum(axis=0)[:-1]).sum(axis=0)
        return table(self.outcome(t, x).quantile(random.random(n)), t, x)

    @cached_property
    def population(self) -> Array:
        return stats.norm.ppf(qmc.Sobol(N_COVARIATES, seed=1).random_base2(16)).T

    def mean(self, level: int, gamma: float, side: int, among: str) -> float:
        """A bound on the mean at a level: among "all", the "treated", or for a "slope"."""
        chances = self.chances(self.population)
        outcome = self.outcome(level, self.population)
        own, others = outcome.tail(0), true_bound(outcome, gamma, side)
        if among == "treated":
            return float(np.average(own if level == 1 else others, weights=chances[1]))
        weights = chances[0] * chances[1] if among == "slope" else None
        bounds = chances[level] * own + (1 - chances[level]) * others
        return float(np.average(bounds, weights=weights))

    def difference(self, level: int, gamma: float, among: str) -> list[float]:
        """Both bounds, against the first level."""
        return [
            self.mean(level, gamma, side, among) - self.mean(0, gamma, -side, among)
            for side in (-1, 1)
        ]


def _score(x: Array) -> Array:
    return 0.6 * x[0] - 0.4 * x[1] + 0.3 * x[2]


def _prognosis(x: Array) -> Array:
    return x[0] - 0.5 * x[1] + 0.4 * x[2] ** 2 + 0.3 * x[3]


DESIGNS = {
    "continuous": LevelsDesign(
        "A Gaussian outcome, whose effect and spread vary",
        lambda x: [_score(x) + 0.3 * np.abs(x[2]) - 0.7],
        lambda t, x: Shifted(t * (1 + 0.5 * x[0]) + _prognosis(x), np.exp(0.2 * x[1] + 0.2 * t)),
    ),
    "binary": LevelsDesign(
        "A risk of about 0.25",
        lambda x: [_score(x) - 0.5],
        lambda t, x: Bernoulli(expit(0.5 * t + 0.7 * _prognosis(x) - 1.8)),
    ),
    "skewed": LevelsDesign(
        "Log-normal spending, with 20% zeros",
        lambda x: [_score(x) - 0.5],
        lambda t, x: Spending(expit(1.4 + 0.4 * x[0]), 0.3 * t + 0.4 * x[0] - 0.2 * x[1], 0.8),
    ),
    "weak_overlap": LevelsDesign(
        "A fifth of the chances are below 0.05 or above 0.95",
        lambda x: [2.9 * _score(x) - 0.5],
        lambda t, x: Shifted(t * (1 + 0.5 * x[0]) + _prognosis(x), 1.0),
    ),
    "four_levels": LevelsDesign(
        "Four levels in no order, each with its own confounders",
        lambda x: [_score(x), 0.6 * x[3] - 0.4 * x[2] ** 2 + 0.3, -0.6 * x[1] - 0.3],
        lambda t, x: Shifted(np.take([0, 1, -0.5, 0.5], t) * (1 + 0.4 * x[0]) + _prognosis(x), 1.0),
    ),
}
