"""The designs of the coverage study. Each knows its true distributions, and so its true bounds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit
from scipy.stats import qmc

from benchmarks.designs.noise import (
    GAMMA,
    PARETO,
    STUDENT,
    Array,
    Bernoulli,
    Poisson,
    Shifted,
    Spending,
    TrueLaw,
    true_bound,
)
from sharpbounds.datasets import PaperDesign

LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)


@dataclass(frozen=True, eq=False)
class Design:
    """Covariates x are (p, n). The dose is link(centre(x) + spread(x)·ε), or 0 by some chance."""

    description: str
    outcome: Callable[[Any, Array], TrueLaw]
    centre: Callable[[Array], Array] = lambda x: 0.4 * x[0] - 0.3 * x[1] + 0.2 * x[2]
    spread: Callable[[Array], Array | float] = lambda x: 1.0
    covariates: Callable[[Array], Array] = lambda normals: normals
    p: int = 5
    log_normal: bool = False
    zero_chance: Callable[[Array], Array] | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def _dose(self, x: Array, surprise: Array, random: np.random.Generator) -> Array:
        dose = self.centre(x) + self.spread(x) * surprise
        dose = np.exp(dose) if self.log_normal else dose
        if self.zero_chance is None:
            return dose
        return dose * (random.random(len(dose)) > self.zero_chance(x))

    def density(self, dose: Array, x: Array) -> Array:
        """Of the dose, or of its log where that is Gaussian; at a zero, its chance."""
        latent = np.log(np.where(dose == 0, 1, dose)) if self.log_normal else dose
        density = stats.norm.pdf(latent, self.centre(x), self.spread(x))
        if self.zero_chance is None:
            return density
        return np.where(dose == 0, self.zero_chance(x), (1 - self.zero_chance(x)) * density)

    def sample(self, n: int, random: np.random.Generator) -> pd.DataFrame:
        x = self.covariates(random.standard_normal((self.p, n)))
        t = self._dose(x, random.standard_normal(n), random)
        return table(self.outcome(t, x).quantile(random.random(n)), t, x)

    def columns(self, sample: pd.DataFrame) -> Array:
        """The x from which a sample was drawn."""
        return sample[[f"x{index}" for index in range(self.p)]].to_numpy().T

    @cached_property
    def population(self) -> Array:
        """Quasi-random covariates, over which means are far more exact than any estimate."""
        points = qmc.Sobol(self.p, seed=1).random_base2(16)
        return self.covariates(stats.norm.ppf(points).T)

    @cached_property
    def doses(self) -> tuple[float, ...]:
        random, x = np.random.default_rng(1), self.population
        dose = self._dose(x, random.standard_normal(x.shape[1]), random)
        return tuple(np.quantile(dose, LEVELS).round(2).tolist())

    def bound(self, dose: float, gamma: float, side: int, r2: float | None = None) -> float:
        """At a point mass, only the other rows are bounded."""
        outcome = self.outcome(dose, self.population)
        own = self.zero_chance(self.population) if self.zero_chance and dose == 0 else 0
        others = true_bound(outcome, gamma, side, r2)
        return float(np.mean(own * outcome.tail(0) + (1 - own) * others))


def table(y: Array, t: Array, x: Array) -> pd.DataFrame:
    return pd.DataFrame({"y": y, "t": t, **{f"x{i}": column for i, column in enumerate(x)}})


@dataclass(frozen=True, eq=False)
class Clustered(Design):
    """Rows of a cluster share part of the dose's surprise, and part of the noise.

    With `fixed_effects`, the last x is a cluster's own effect on both, which only `C(cluster)`
    can adjust for.
    """

    n_clusters: int = 50
    inequality: float = 0.5  # the sd of the log of the clusters' sizes
    fixed_effects: bool = False

    def sample(self, n: int, random: np.random.Generator) -> pd.DataFrame:
        count = self.n_clusters
        sizes = np.exp(self.inequality * stats.norm.ppf((np.arange(count) + 0.5) / count))
        cluster = np.searchsorted(np.cumsum(sizes) / sizes.sum(), (np.arange(n) + 0.5) / n)

        def shared(share: float) -> Array:
            own = np.sqrt(1 - share) * random.standard_normal(n)
            return own + np.sqrt(share) * random.standard_normal(count)[cluster]

        x = random.standard_normal((self.p, n))
        x[-1] = shared(1.0 if self.fixed_effects else 0.5)
        t = self._dose(x, shared(0.0 if self.fixed_effects else 0.3), random)
        noise = stats.norm.cdf(shared(0.0 if self.fixed_effects else 0.2))
        sample = table(self.outcome(t, x).quantile(noise), t, x)
        return sample.assign(cluster=pd.Categorical(cluster))


@dataclass(frozen=True, eq=False)
class Surveyed(Design):
    """Rows with a high outcome or a high x0 are sampled up to four times as often."""

    def sample(self, n: int, random: np.random.Generator) -> pd.DataFrame:
        frame = super().sample(4 * n, random)
        chance = 0.25 + 0.75 * expit(1.5 * frame["y"] + 0.5 * frame["x0"] - 1)
        return frame.assign(weight=1 / chance)[random.random(4 * n) < chance].iloc[:n]


@dataclass(frozen=True, eq=False)
class Mistyped(Design):
    """One value of one column is 999."""

    column: str = "t"
    options: dict[str, str] = field(default_factory=lambda: {"accept": "outliers"})

    def sample(self, n: int, random: np.random.Generator) -> pd.DataFrame:
        frame = super().sample(n, random)
        frame.loc[0, self.column] = 999.0
        return frame

    def columns(self, sample: pd.DataFrame) -> Array:
        """The mistyped value is lost, so 0, the mean in the population, stands in for it."""
        return super().columns(sample.replace(999.0, 0.0))


@dataclass(frozen=True, eq=False)
class Heaped(Design):
    """Doses are multiples of 0.1, and half of them of 0.5."""

    def _dose(self, x: Array, surprise: Array, random: np.random.Generator) -> Array:
        steps = random.choice([10, 2], len(surprise))
        return np.round(super()._dose(x, surprise, random) * steps) / steps


def _paper() -> Design:
    paper = PaperDesign()
    root = np.linalg.cholesky(paper._covariance[:5, :5])
    dose_slopes, dose_variance = paper._dose_given_x
    hidden_slopes, hidden_on_dose, hidden_variance = paper._hidden_given_x_and_dose

    def outcome(t: Any, x: Array) -> TrueLaw:
        s, hidden = 0.2 * x.sum(axis=0), hidden_slopes @ x + hidden_on_dose * t
        return Shifted(
            t - (0.3 * np.exp(-t * s) + hidden) * s, np.sqrt(s**2 * hidden_variance + 0.49)
        )

    return Design(
        "The paper's simulation, untrimmed",
        outcome,
        centre=lambda x: dose_slopes @ x,
        spread=lambda x: np.sqrt(dose_variance),
        covariates=lambda normals: root @ normals,
    )


def _skewed_outcome(t: Any, x: Array) -> TrueLaw:
    mean = np.sin(1.5 * t) + 0.5 * x[0] + 0.4 * x[1] * x[2] + 0.25 * t * x[0] + 0.3 * abs(x[3])
    return Shifted(mean, 0.4 + 0.15 * t + 0.2 * x[4], GAMMA)


def _confounding(x: Array) -> Array:
    return 0.6 * x[0] - 0.4 * x[1] + 0.3 * x[2] * x[3]


def _smooth(t: Any, x: Array) -> Array:
    return 0.5 * t - 0.1 * t**2 + 0.15 * t * x[0] + _confounding(x)


def _gaussian(t: Any, x: Array) -> TrueLaw:
    return Shifted(_smooth(t, x), 1.0)


def _with_cluster_effect(t: Any, x: Array) -> TrueLaw:
    return Shifted(_smooth(t, x) + 0.5 * x[4], 1.0)


def _uneven(t: Any, x: Array) -> TrueLaw:
    return Shifted(
        np.sin(t) + 0.6 * x[0] + 0.4 * x[1] ** 2 + 0.3 * t * x[2], 0.6 + 0.6 * expit(x[0])
    )


def _uneven_spread(x: Array) -> Array:
    return 0.7 + 0.7 * expit(2 * x[1])


_DECAY = 1 / np.sqrt(np.arange(1, 51))
_CLUSTERS = {"clusters": "cluster"}

DESIGNS: dict[str, Design] = {
    "paper": _paper(),
    "skewed": Design(
        "A skewed dose, Gamma noise and a sine curve",
        _skewed_outcome,
        centre=lambda x: 0.5 + 0.2 * x[0] - 0.15 * x[1] + 0.15 * x[4],
        spread=lambda x: 0.45,
        covariates=lambda normals: np.vstack([normals[:4], normals[4] > 0, normals[5]]),
        p=6,
        log_normal=True,
    ),
    "binary": Design(
        "A binary outcome, about 20% events",
        lambda t, x: Bernoulli(expit(-1.6 + _smooth(t, x))),
    ),
    "spending": Design(
        "30% zeros, and a log-normal tail",
        lambda t, x: Spending(expit(1 + 0.3 * t + 0.5 * x[0]), 6 + 0.5 * _smooth(t, x), 1.0),
    ),
    "point_mass": Design(
        "40% of doses are 0, where the curve jumps",
        lambda t, x: Shifted(0.5 * (t > 0) + 0.4 * t + 0.1 * t * x[0] + _confounding(x), 1.0),
        centre=lambda x: 0.5 + 0.15 * x[0] - 0.1 * x[1],
        spread=lambda x: 0.4,
        log_normal=True,
        zero_chance=lambda x: expit(-0.45 - 0.6 * x[0] + 0.3 * x[2]),
    ),
    "clusters": Clustered(
        "50 clusters that share dose and noise", _with_cluster_effect, options=_CLUSTERS
    ),
    "fixed_effects": Clustered(
        "30 clusters whose effects confound, with C(cluster)",
        _with_cluster_effect,
        centre=lambda x: 0.4 * x[0] - 0.3 * x[1] + 0.5 * x[4],
        options={**_CLUSTERS, "formula": "y ~ t | x0 + x1 + x2 + x3 + C(cluster)"},
        n_clusters=30,
        fixed_effects=True,
    ),
    "weights": Surveyed(
        "Sampling that depends on the outcome", _gaussian, options={"weights": "weight"}
    ),
    "weak_overlap": Design(
        "The covariates explain 70% of the dose",
        _gaussian,
        centre=lambda x: 0.65 * x[0] - 0.45 * x[1] + 0.3 * x[2],
        spread=lambda x: 0.55,
    ),
    "many_covariates": Design(
        "50 covariates, all confounders",
        lambda t, x: Shifted(np.sin(t) + 0.5 * _DECAY @ x + 0.2 * t * x[0], 1.0),
        centre=lambda x: 0.28 * _DECAY @ x,
        p=50,
    ),
    "heavy_tails": Design(
        "Student's t noise, 3 degrees of freedom",
        lambda t, x: Shifted(_smooth(t, x), 1.0, STUDENT),
    ),
    "skewed_dose": Design(
        "A log-normal dose, with a curve in its log",
        lambda t, x: Shifted(0.8 * np.log(t) + 0.1 * np.log(t) * x[0] + _confounding(x), 1.0),
        log_normal=True,
    ),
    "kink": Design(
        "A V-shaped curve, with its point at the median dose",
        lambda t, x: Shifted(abs(t) + _confounding(x), 0.7),
    ),
    "uneven_dose": Design("The dose's spread depends on X", _uneven, spread=_uneven_spread),
    "wrong_model": Design(
        "The same, with a linear outcome model",
        _uneven,
        spread=_uneven_spread,
        options={"outcome_learner": "linear"},
    ),
}

# A few large doses carry the slope.
SKEWED_DOSES: dict[str, Design] = {
    "concave": Design(
        "A log-normal dose, and a curve that flattens",
        lambda t, x: Shifted(np.log1p(t) + x[0], 1.0),
        centre=lambda x: 0.5 * x[0],
        p=3,
        log_normal=True,
    ),
    "convex": Design(
        "A log-normal dose, and a curve that steepens",
        lambda t, x: Shifted(0.05 * t**2 + x[0], 1.0),
        centre=lambda x: 0.5 * x[0],
        spread=lambda x: 0.7,
        p=3,
        log_normal=True,
    ),
    "long_tail": Design(
        "A dose whose log has an sd of 1.6, with gross outliers, and a square root",
        lambda t, x: Shifted(np.sqrt(t) + x[0], 1.0),
        centre=lambda x: 0.3 * x[0],
        spread=lambda x: 1.6,
        p=3,
        log_normal=True,
    ),
}

# Harder data, which the study runs at one size.
HARD_CASES: dict[str, Design] = {
    "rare_outcome": Design(
        "A 2% outcome", lambda t, x: Bernoulli(expit(-4.1 + 0.3 * t + 0.5 * x[0]))
    ),
    "counts": Design("Poisson counts", lambda t, x: Poisson(np.exp(0.5 + 0.4 * _smooth(t, x)))),
    "few_clusters": Clustered(
        "Twelve unequal clusters",
        _with_cluster_effect,
        options=_CLUSTERS,
        n_clusters=12,
        inequality=0.9,
    ),
    "heaped_dose": Heaped("A rounded dose, heaped at multiples of five steps", _gaussian),
    "mistyped_dose": Mistyped("One dose is 999", _gaussian),
    "mistyped_covariate": Mistyped("One value of a confounder is 999", _gaussian, column="x0"),
    "hinge": Design(
        "A hinge, 2·max(T, 0), with its corner at the median dose",
        lambda t, x: Shifted(2 * np.maximum(t, 0) + _confounding(x), 1.0),
    ),
    "log_normal": Design(
        "A log-normal outcome whose log has an sd of 1.5",
        lambda t, x: Spending(np.ones(x.shape[1]), 0.5 * _smooth(t, x), 1.5),
    ),
    "pareto": Design("Pareto noise of index 1.5", lambda t, x: Shifted(_smooth(t, x), 1.0, PARETO)),
    "hundred_covariates": Design(
        "100 covariates, and a convex curve",
        lambda t, x: Shifted(0.5 * t**2 + 0.5 * _DECAY @ x[:50], 1.0),
        centre=lambda x: 0.28 * _DECAY @ x[:50],
        p=100,
    ),
    "step": Design(
        "A step just above the median dose",
        lambda t, x: Shifted((t > 0.1) + _confounding(x), 0.7),
    ),
}
