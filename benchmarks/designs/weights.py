"""Samples whose weights are very unequal: of cases and controls, and of a survey's domains."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from benchmarks.designs.field import (
    DOSES,
    SLOPE,
    Additive,
    Random,
    chance_bounds,
    covariates_and_dose,
)
from benchmarks.designs.noise import Array

_POPULATION = 200_000


@cache
def _population() -> pd.DataFrame:
    return covariates_and_dose(_POPULATION, np.random.default_rng(0))


@dataclass(frozen=True)
class CaseControl:
    """A logistic risk, with a V in one confounder. Rows are weighted as in docs/surveys.md."""

    description: str
    prevalence: float
    n_cases: int = 500
    n_controls: int = 500
    strata: str | None = "y"
    formula = "y ~ t | x0 + x1 + x2 + x3"

    @property
    def options(self) -> dict[str, Any]:
        return {"weights": "w", "strata": self.strata}

    def sample(self, random: Random) -> pd.DataFrame:
        risk = _risk(self.prevalence, None)
        cases = random.choice(_POPULATION, self.n_cases, p=risk / risk.sum())
        controls = random.choice(_POPULATION, self.n_controls, p=(1 - risk) / (1 - risk).sum())
        counts = [self.n_cases, self.n_controls]
        weights = np.array([self.prevalence, 1 - self.prevalence]) / counts
        rows = _population().iloc[np.concatenate([cases, controls])].reset_index(drop=True)
        return rows.assign(y=np.repeat([1, 0], counts), w=np.repeat(weights, counts))

    def bounds(self, gamma: float) -> Array:
        """(doses, side)."""
        risks = (_risk(self.prevalence, dose) for dose in DOSES)
        return np.array([chance_bounds(risk, gamma).mean(axis=1) for risk in risks])

    def slope_bounds(self, gamma: float) -> Array:
        x = _population()
        residual = (x["t"] - 0.5 * x["x0"] - 0.3 * x["x1"]).to_numpy()
        lower, upper = chance_bounds(_risk(self.prevalence, None), gamma)
        by_side = np.where(residual > 0, [lower, upper], [upper, lower])
        return by_side @ residual / (residual @ residual)


def _log_odds(dose: float | None) -> Array:
    """Less the intercept, in each row of the population: at one dose, or at its own."""
    x = _population()
    t = x["t"] if dose is None else dose
    return (0.5 * t + 0.3 * x["x0"] + 0.3 * x["x0"].abs() - 0.3 * x["x1"]).to_numpy()


@cache
def _risk(prevalence: float, dose: float | None) -> Array:
    observed = _log_odds(None)
    intercept = brentq(lambda a: expit(a + observed).mean() - prevalence, -20, 5)
    return expit(intercept + _log_odds(dose))


def _unequal(random: Random) -> pd.DataFrame:
    x = covariates_and_dose(1000, random)
    y = SLOPE * x["t"] + x["x0"] - 0.5 * x["x1"] + random.standard_normal(len(x))
    return x.assign(y=y, w=random.lognormal(0, 1, len(x)))


def _domains(random: Random) -> pd.DataFrame:
    """Domain 0 holds most rows. Each pair of covariates confounds, so many terms are found."""
    domain = np.repeat(np.arange(7), [2100] + [150] * 6)
    n = len(domain)
    unit = random.integers(60, size=n)
    x = pd.DataFrame(random.standard_normal((n, 12))).add_prefix("x")
    first, second = np.triu_indices(12, 1)
    pairs = (x.to_numpy()[:, first] * x.to_numpy()[:, second]) @ np.cos(np.arange(len(first)) ** 2)
    dose = 0.5 * x["x0"] + 0.15 * pairs + random.standard_normal(n)
    noise = np.sqrt(0.9) * random.standard_normal(n) + random.normal(0, np.sqrt(0.1), 60)[unit]
    return x.assign(
        t=dose,
        y=SLOPE * dose + x["x0"] + 0.15 * pairs + noise,
        domain=pd.Categorical(domain),
        stratum=unit // 2,
        psu=unit % 2,
        w=random.lognormal(0, 0.7, n),
    )


CASE_CONTROL = {
    "one_in_ten": CaseControl("500 cases and 500 controls; a risk of 1 in 10", 0.1),
    "one_in_hundred": CaseControl("The same; 1 in 100", 0.01),
    "one_in_ten_thousand": CaseControl("The same; 1 in 10,000", 1e-4),
    "few_cases": CaseControl(
        "120 cases, 600 controls, no strata; 1 in 1,000", 1e-3, 120, 600, None
    ),
}
UNEQUAL = Additive("Log-normal weights, unrelated to the rows", _unequal, options={"weights": "w"})
DOMAINS = Additive(
    "Domains of 150 rows in a survey of 3,000",
    _domains,
    options={"weights": "w", "strata": "stratum", "clusters": "psu"},
)
