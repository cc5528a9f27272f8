"""Cohorts, imputed tables, surveys and panels whose sharp bounds are known."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.designs.noise import Array

Random = np.random.Generator
N, DOSES, SLOPE = 1000, np.array([-1.2, -0.5, 0, 0.5, 1.2]), 0.5
_TIMES = (np.arange(100) + 0.5) / 100  # the horizon is 1


def covariates_and_dose(n: int, random: Random) -> pd.DataFrame:
    x = pd.DataFrame(random.standard_normal((n, 4))).add_prefix("x")
    return x.assign(t=0.5 * x["x0"] + 0.3 * x["x1"] + random.standard_normal(n))


def chance_bounds(chance: Array, gamma: float) -> Array:
    lower = np.maximum(chance / gamma, 1 - gamma * (1 - chance))
    return np.array([lower, np.minimum(chance * gamma, 1 - (1 - chance) / gamma)])


@dataclass(frozen=True)
class Cohort:
    """Weibull times, with the cumulative hazard rate × time^shape."""

    description: str
    censoring: float = 0.6  # its rate for a typical row
    crossing: float = 0
    competing: float = 0
    bent_hazard: float = 0
    bent_censoring: float = 0
    options: dict[str, Any] = field(default_factory=dict)
    formula = "Surv(time, status) ~ t | x0 + x1 + x2 + x3"

    def _distribution(self, x: pd.DataFrame) -> tuple[Array, Array, Array]:
        """The event's rate, the competing one's, and their shape."""
        t, x0, x1, x2 = (x[name].to_numpy() for name in ("t", "x0", "x1", "x2"))
        index = 0.3 * t * (not self.crossing) + 0.5 * x0 - 0.3 * x1
        rate = 0.5 * np.exp(index + self.bent_hazard * (np.abs(x0) - 0.8))
        rival = self.competing * np.exp(0.4 * x2 - 0.2 * t)
        return rate * (1 + self.crossing), rival, 1.3 * np.exp(self.crossing * np.tanh(t))

    def sample(self, random: Random) -> pd.DataFrame:
        x = covariates_and_dose(N, random)
        rate, rival, shape = self._distribution(x)
        time = (random.exponential(size=N) / (rate + rival)) ** (1 / shape)
        time *= 0.6 if self.crossing else 1  # the curves then cross before the horizon
        cause = 1 + (random.random(N) < rival / (rate + rival))
        index = 0.3 * x["t"] + 0.3 * x["x0"] + self.bent_censoring * (x["x0"].abs() - 0.8)
        lost = random.exponential(size=N) / np.maximum(self.censoring * np.exp(index), 1e-12)
        return x.assign(time=np.minimum(time, lost), status=cause * (time <= lost))

    def bounds(self, gamma: float, horizon: float = 1) -> Array:
        """(doses, side)."""
        x, rows = covariates_and_dose(40_000, np.random.default_rng(0)), []
        x = pd.concat([x, -x])
        for dose in DOSES:
            rate, rival, shape = self._distribution(x.assign(t=dose))
            is_mean = self.options.get("measure") == "rmst"
            times = horizon * (_TIMES if is_mean else np.ones(1))[:, None]
            times /= 0.6 if self.crossing else 1
            risk = rate / (rate + rival) * -np.expm1(-(rate + rival) * times**shape)
            rows.append(chance_bounds(1 - risk if is_mean else risk, gamma).mean(axis=(1, 2)))
        return np.array(rows) * (horizon if is_mean else 1)


_HORIZON = {"horizon": 1}
_LINEAR = {**_HORIZON, "outcome_learner": "linear", "dose_learner": "linear"}
COHORTS = {
    "uncensored": Cohort("Proportional hazards", 0, options=_HORIZON),
    "proportional": Cohort("The same, censored by dose and covariates", options=_HORIZON),
    "heavily_censored": Cohort("The same, censored more", 1.35, options=_HORIZON),
    "crossing": Cohort("Hazards that cross", 0.9, crossing=0.5, options=_HORIZON),
    "competing": Cohort("A competing cause", 0.8, competing=0.4, options={**_HORIZON, "cause": 1}),
    "restricted_mean": Cohort("The restricted mean", options={**_HORIZON, "measure": "rmst"}),
    "wrong_hazard": Cohort("Linear learners; a V in the hazard", bent_hazard=0.8, options=_LINEAR),
    "wrong_censoring": Cohort(
        "Linear learners; a V in censoring", bent_censoring=0.8, options=_LINEAR
    ),
}


def reach(noise: Array, gamma: float) -> Array:
    """How far below and above its mean the bounds on an additive noise lie."""
    ordered, count = np.sort(noise - noise.mean()), round(len(noise) / (1 + gamma))
    return (1 - 1 / gamma) * np.array([ordered[:count].mean(), ordered[-count:].mean()])


@dataclass(frozen=True)
class Additive:
    """The curve is SLOPE·dose + bend·dose². Given the covariates, the dose is normal with sd 1."""

    description: str
    sample: Callable[[Random], Any]
    noise: Callable[[Random], Array] = lambda random: random.standard_normal(10**6)
    options: dict[str, Any] = field(default_factory=dict)
    bend: float = 0  # the doses are symmetric about 0, so it adds nothing to the slope
    formula = "y ~ t | x0 + x1 + x2 + x3"

    def bounds(self, gamma: float) -> Array:
        return (SLOPE * DOSES + self.bend * DOSES**2)[:, None] + reach(
            self.noise(np.random.default_rng(0)), gamma
        )

    def slope_bounds(self, gamma: float) -> Array:
        width = np.ptp(reach(self.noise(np.random.default_rng(0)), gamma))
        return SLOPE + np.array([-1, 1]) * width / np.sqrt(2 * np.pi)


def _with_outcome(x: pd.DataFrame, noise: Array) -> pd.DataFrame:
    return x.assign(y=SLOPE * x["t"] + x["x0"] - 0.5 * x["x1"] + noise)


def with_gaps(random: Random) -> pd.DataFrame:
    """About 35% of a confounder is missing, more so where the outcome and the dose are high."""
    x = _with_outcome(covariates_and_dose(N, random), random.standard_normal(N))
    return x.assign(x0=x["x0"].mask(random.random(N) < expit(0.9 * x["y"] + 0.3 * x["t"] - 0.9)))


def imputed(random: Random, count: int = 5) -> list[pd.DataFrame]:
    """Draws from the posterior of a normal regression on the other columns."""
    table = with_gaps(random)
    seen, others = table["x0"].notna(), np.c_[np.ones(N), table.drop(columns="x0")]
    fitted, squares, rank, _ = np.linalg.lstsq(others[seen], table["x0"][seen], rcond=None)
    spread, tables = np.linalg.inv(others[seen].T @ others[seen]), []
    for variance in squares[0] / random.chisquare(seen.sum() - rank, count):
        mean = others @ random.multivariate_normal(fitted, variance * spread)
        tables.append(table.assign(x0=table["x0"].where(seen, random.normal(mean, variance**0.5))))
    return tables


def dropout(
    description: str, bent_outcome: float = 0, bent_dropout: float = 0, **options: Any
) -> Additive:
    """About a third of the outcomes are missing, more so at high doses and by two covariates."""

    def sample(random: Random) -> pd.DataFrame:
        x = covariates_and_dose(N, random)
        bend = bent_outcome * (np.maximum(x["x2"], 0) - 1 / np.sqrt(2 * np.pi))  # with mean 0
        table = _with_outcome(x, bend + random.standard_normal(N))
        logit = 0.9 - 0.4 * x["t"] - 0.3 * x["x0"] - 0.6 * x["x2"]
        logit += bent_dropout * (x["x0"].abs() - 0.8 + np.sin(2 * x["t"]) / 2)
        return table.assign(y=table["y"].where(random.random(N) < expit(logit)))

    return Additive(description, sample, options={"missing": "weight", **options})


def survey(
    description: str, n_strata: int, spread: float, *, has_units: bool, **more: Any
) -> Additive:
    """The strata differ in their mean outcome by `spread`, and in their weights threefold."""
    weights = np.linspace(1, 3, n_strata)
    means = np.linspace(-1, 1, n_strata)
    means = spread * (means - np.average(means, weights=weights)) / means.std()

    def sample(random: Random) -> pd.DataFrame:
        n = N * (2 if "subset" in more else 1)
        unit = np.arange(n) * 2 * n_strata // n
        shared = 0.1 * has_units
        noise = np.sqrt(1 - shared) * random.standard_normal(n)
        noise += np.sqrt(shared) * random.standard_normal(2 * n_strata)[unit] + means[unit // 2]
        table = _with_outcome(covariates_and_dose(n, random), noise)
        is_inside = random.random(n) < random.beta(2, 2, 2 * n_strata)[unit]
        return table.assign(stratum=unit // 2, psu=unit % 2, w=weights[unit // 2], inside=is_inside)

    def noise(random: Random) -> Array:
        return random.normal(random.choice(means, 10**6, p=weights / weights.sum()))

    options = {"strata": "stratum", "weights": "w", "clusters": "psu" if has_units else None}
    return Additive(description, sample, noise, options | more)


def panel(description: str, in_dose: float, kept: float = 1, bend: float = 0) -> Additive:
    def sample(random: Random) -> pd.DataFrame:
        n = round(N / kept / 4) * 4
        unit, year = np.divmod(np.arange(n), 4)
        own, trend = random.standard_normal(n // 4)[unit], (year - 1.5) / 3
        x = covariates_and_dose(n, random)
        x["t"] += in_dose * own + trend
        table = _with_outcome(x, 2 * own - trend + bend * x["t"] ** 2 + random.standard_normal(n))
        return table.assign(unit=unit, year=year)[random.random(n) < kept]

    return Additive(
        description, sample, options={"absorb": ["unit", "year"], "clusters": "unit"}, bend=bend
    )


IMPUTATIONS = {
    "imputed": Additive("A confounder missing at random, in five imputed tables", imputed),
    "complete_rows": Additive("The same, with the incomplete rows dropped", with_gaps),
}
_LINES = {"outcome_learner": "linear", "dose_learner": "linear"}
DROPOUTS = {
    "dropout": dropout("Dropout by the dose and covariates"),
    "bent_dropout": dropout("The same, with bends in the outcome and in dropout", 3, 1),
    "wrong_outcome": dropout("Linear learners; a bend in the outcome", 3, **_LINES),
    "wrong_dropout": dropout("Linear learners; bends in dropout", 0, 1, **_LINES),
    "dropped": dropout(
        "Linear learners; no bends, and those rows dropped", missing="drop", **_LINES
    ),
}
SURVEYS = {
    "like_strata": survey("30 like strata, of two units each", 30, 0.3, has_units=True),
    "unlike_strata": survey("The same, with means 3 sd apart", 30, 3, has_units=True),
    "strata_of_rows": survey("Five unlike strata, with no clusters", 5, 2, has_units=False),
    "subpopulation": survey("A subset of 30 strata", 30, 1, has_units=True, subset="inside"),
}
PANELS = {
    "short_panel": panel("Four rows a unit, with unit and year effects", 0.5),
    "unbalanced_panel": panel("The same, less a fifth of the rows", 0.5, 0.8),
    "unlike_units": panel("The units' doses differ by twice the sd within them", 2),
    "bent_curve": panel("The same, and the curve is a parabola", 2, bend=0.15),
}
