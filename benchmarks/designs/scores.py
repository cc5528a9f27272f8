"""Designs in which the dose does nothing, and no single term shows the measured confounder."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from benchmarks.designs.confounding import Confounded, Random, normals, random_field
from benchmarks.designs.noise import Array

Drawn = tuple[pd.DataFrame, Array]


@dataclass(frozen=True)
class Surveyed(Confounded):
    """Rows with a high outcome are sampled up to three times as often."""

    def sample(self, n: int, random: Random) -> pd.DataFrame:
        table = super().sample(3 * n, random)
        chance = (1 + 2 * expit(table["y"])) / 3
        kept = table.assign(weight=1 / chance)[random.random(3 * n) < chance]
        return kept.sample(n, random_state=random)


@dataclass(frozen=True)
class Panel(Confounded):
    """Units of six rows, each with an effect on both the dose and the outcome."""

    def sample(self, n: int, random: Random) -> pd.DataFrame:
        table, unit = super().sample(n, random), np.arange(n) // 6
        level = random.standard_normal(n)[unit]
        return table.assign(t=table["t"] + level, y=table["y"] + level, unit=unit)


@dataclass(frozen=True)
class Censored(Confounded):
    """The outcome becomes the log of a hazard, and about a third of the rows leave early."""

    def sample(self, n: int, random: Random) -> pd.DataFrame:
        table = super().sample(n, random)
        event, leaving = random.exponential(np.exp(-table.pop("y"))), random.exponential(1.5, n)
        return table.assign(time=np.minimum(event, leaving), died=1 * (event < leaving))


def named(columns: Array) -> pd.DataFrame:
    return pd.DataFrame(columns).add_prefix("x")


def correlated(n: int, p: int, share: float, random: Random) -> Array:
    common = np.sqrt(share) * random.standard_normal((n, 1))
    return common + np.sqrt(1 - share) * random.standard_normal((n, p))


def conditions(n: int, random: Random) -> Drawn:
    has = random.binomial(1, 0.2, (n, 15))
    return named(has), 1.0 * (has.sum(axis=1) > 3)


def hinged_sum(n: int, random: Random) -> Drawn:
    x = normals(n, random, 12)
    return x, x.sum(axis=1).clip(lower=0)


def three_signs(n: int, random: Random) -> Drawn:
    x = normals(n, random, 8)
    return x, np.sign(x["x0"] * x["x1"] * x["x2"])


def wide(n: int, random: Random) -> Drawn:
    x = normals(n, random, min(round(0.255 * n), 400))
    return x, x.sum(axis=1)


def random_walk(n: int, random: Random) -> Drawn:
    day = random.integers(2000, size=n)
    level = random.standard_normal(2000).cumsum()
    return normals(n, random, 5, day=day), (level - np.linspace(0, level[-1], 2000))[day]


def rough_map(n: int, random: Random) -> Drawn:
    places = random.random((n, 2))
    field = random_field(places, 0.3, random) + 0.6 * random_field(places, 0.1, random)
    return normals(n, random, 5, east=places[:, 0], north=places[:, 1]), field


def weak_bends(n: int, random: Random) -> Drawn:
    x = normals(n, random, 30)
    return x, np.cos(1.3 * x + random.uniform(-1, 1, 30)).sum(axis=1) + 0.3 * x.sum(axis=1)


def weak_products(n: int, random: Random) -> Drawn:
    x = normals(n, random, 12)
    sizes = np.triu(random.standard_normal((12, 12)), 1)
    return x, (x.to_numpy() @ sizes * x).sum(axis=1) + 3 * x.sum(axis=1)


def points(n: int, random: Random) -> Drawn:
    has, age = random.binomial(1, 0.25, (n, 8)), random.uniform(40, 90, n)
    score = has @ [2, 2, 1, 1, 1, 1, 1, 1] + (age - 40) / 25
    x = named(np.hstack([has, random.standard_normal((n, 4))])).assign(age=age)
    return x, (score > 4) + 0.2 * x["x8"] - 0.15 * x["x9"]


def both_extremes(n: int, random: Random) -> Drawn:
    x = normals(n, random, 25).assign(cluster=random.integers(50, size=n))
    return x, np.abs(x.iloc[:, :10] @ np.linspace(-1, 2, 10))


def guideline(n: int, random: Random) -> Drawn:
    age, mass, diabetic = random.uniform(30, 90, n), random.normal(28, 5, n), random.random(n) < 0.4
    x = normals(n, random, 9, age=age, mass=mass, diabetic=1 * diabetic)
    return x, 1.0 * ((age > 55) & (mass > 27) & diabetic)


def saturating(n: int, random: Random) -> Drawn:
    x = normals(n, random, 10)
    return x, np.tanh(x.iloc[:, :8].sum(axis=1) - 1)


CLUSTERS = {"clusters": "cluster"}
WEIGHTS = {"weights": "weight"}
UNITS = {"absorb": "unit"}
TIMES = {"formula": "Surv(time, died) ~ t | .", "horizon": 1}

TUNED: dict[str, Confounded] = {
    "conditions": Confounded("Four or more of fifteen conditions", conditions),
    "hinged_sum": Confounded("A hinge in the sum of twelve covariates", hinged_sum),
    "three_signs": Confounded("The sign of a product of three covariates", three_signs),
    "wide": Confounded("The plain sum of a column for every four rows, up to 400", wide),
    "random_walk": Confounded("A random walk over 2,000 days", random_walk),
    "rough_map": Confounded("A random field with a broad scale and a fine one", rough_map),
    "weak_bends": Confounded("A weak bend in each of 30 covariates", weak_bends),
    "weak_products": Confounded("All 66 products of twelve covariates, each weak", weak_products),
    "points": Confounded(
        "A threshold in a score of points and age, and a binary outcome", points, 0.8, 1, "binary"
    ),
    "both_extremes": Confounded(
        "A V in a score of 10 covariates among 25, in 50 clusters", both_extremes, options=CLUSTERS
    ),
    "guideline": Surveyed(
        "Older, heavier and diabetic at once, with sampling weights", guideline, options=WEIGHTS
    ),
    "saturating": Panel(
        "An S in a sum of eight covariates, with absorbed effects",
        saturating,
        options=UNITS,
    ),
}


def two_scores(n: int, random: Random) -> Drawn:
    x = correlated(n, 14, 0.2, random)
    heart, kidney = x[:, :7].mean(axis=1), x[:, 7:] @ np.linspace(0.05, 0.25, 7)
    return named(x), 2 * np.maximum(heart - 0.2, 0) + (kidney > 0.4)


def frailty(n: int, random: Random) -> Drawn:
    deficits = 1 * (correlated(n, 20, 0.15, random) < ndtri(np.linspace(0.08, 0.4, 20)))
    count = deficits.sum(axis=1)
    return named(deficits), 1.0 * (count >= 4) + (count >= 8)


def triple(n: int, random: Random) -> Drawn:
    x = normals(n, random, 15, sex=random.integers(2, size=n), income=random.lognormal(0, 0.6, n))
    return x, (2 * x["sex"] - 1) * np.tanh(x["x0"]) * np.log(x["income"])


def regimes(n: int, random: Random) -> Drawn:
    week = random.integers(520, size=n)
    level = random.standard_normal(26)[np.searchsorted(np.sort(random.uniform(0, 520, 25)), week)]
    return normals(n, random, 6, week=week), level + np.sin(2 * np.pi * week / 52)


def laboratory(n: int, random: Random) -> Drawn:
    z = correlated(n, 24, 0.1, random)
    return named(np.exp(0.5 * z)), np.maximum(np.abs(z) - 0.8, 0).sum(axis=1)


def codes(n: int, random: Random) -> Drawn:
    p = min(n // 5, 300)
    has = random.binomial(1, np.geomspace(0.03, 0.3, p), (n, p))
    return named(has), has @ random.exponential(1, p)


TUNED |= {
    "two_scores": Confounded("A hinge in one score and a step in another", two_scores),
    "frailty": Censored(
        "Two thresholds in a count of 20 related deficits, and censored times",
        frailty,
        options=TIMES,
    ),
    "triple": Confounded(
        "Sex times bends in two of 15 covariates, and counts", triple, outcome="counts"
    ),
    "regimes": Surveyed(
        "25 jumps and a season over ten years, with sampling weights", regimes, options=WEIGHTS
    ),
    "laboratory": Confounded("Abnormal values, high or low, of 24 skewed tests", laboratory),
    "codes": Confounded(
        "A diagnosis code for every five rows, up to 300, with unequal effects", codes
    ),
}


def warning_score(n: int, random: Random) -> Drawn:
    vitals = correlated(n, 9, 0.25, random)
    score = (1 * (vitals[:, :7] > 0.5) + (vitals[:, :7] > 1.3)).sum(axis=1)
    return named(vitals), np.sqrt(np.maximum(score - 2, 0))


def eligibility(n: int, random: Random) -> Drawn:
    assets = random.binomial(1, np.linspace(0.2, 0.7, 10), (n, 10))
    x = named(np.hstack([assets, random.standard_normal((n, 6))]))
    wealth = assets @ np.linspace(1.2, 0.4, 10) + 0.6 * x["x10"] + 0.4 * x["x11"]
    return x.assign(cluster=random.integers(60, size=n)), 1.0 * (wealth < 2.6) - 0.1 * wealth


def smog(n: int, random: Random) -> Drawn:
    heat, calm, urban = random.normal(18, 7, n), random.beta(2, 2, n), random.random(n) < 0.55
    x = normals(n, random, 11, heat=heat, calm=calm, urban=1 * urban)
    return x, (heat - 15) * (calm - 0.4) * (urban - 0.3)


def epidemics(n: int, random: Random) -> Drawn:
    day = random.integers(1200, size=n)
    peaks, widths = random.uniform(0, 1200, 9), random.uniform(8, 40, 9)
    waves = np.exp(-0.5 * ((day[:, None] - peaks) / widths) ** 2) @ random.uniform(0.5, 2, 9)
    return normals(n, random, 7, day=day), waves


def nutrients(n: int, random: Random) -> Drawn:
    x = random.gamma(3, size=(n, 20))
    return named(x), (x / (x + random.uniform(0.5, 3, 20))) @ random.choice([-1, 1], 20)


def markers(n: int, random: Random) -> Drawn:
    p = min(n // 6, 300)
    z = random.standard_normal((n, p + 1))
    x = np.digitize(z[:, 1:] + z[:, :-1], [0, 1.5])
    return named(x), x @ random.laplace(size=p)


TUNED |= {
    "warning_score": Censored(
        "A bend in the points for seven high vital signs, and censored times",
        warning_score,
        options=TIMES,
    ),
    "eligibility": Confounded(
        "A cut-off in an index of twelve assets, in 60 clusters", eligibility, options=CLUSTERS
    ),
    "smog": Confounded("Heat times calm times town, and a binary outcome", smog, 0.8, 1, "binary"),
    "epidemics": Panel(
        "Nine waves of unequal widths, with absorbed effects", epidemics, options=UNITS
    ),
    "nutrients": Surveyed(
        "20 skewed intakes whose effects level off, with sampling weights",
        nutrients,
        options=WEIGHTS,
    ),
    "markers": Confounded("A linked genetic marker for every six rows, up to 300", markers),
}


def stroke_risk(n: int, random: Random) -> Drawn:
    has, age = random.binomial(1, np.linspace(0.15, 0.5, 7), (n, 7)), random.normal(70, 9, n)
    score = has @ [2, 1, 1, 1, 1, 1, 1] + (age >= 65) + (age >= 75)
    x = named(np.hstack([has, random.standard_normal((n, 3))])).assign(age=age)
    return x, np.clip(score, 2, 5)


def syndrome(n: int, random: Random) -> Drawn:
    x = correlated(n, 8, 0.3, random)
    count = (x[:, :5] > [0, 0.3, 0.5, 0.2, 0.6]).sum(axis=1)
    return named(x), (count >= 3) + 0.25 * x[:, :5].sum(axis=1)


def deprivation(n: int, random: Random) -> Drawn:
    shares = expit(correlated(n, 11, 0.35, random) - 1)
    index = shares[:, :9] @ np.linspace(0.5, 1.5, 9)
    x = named(shares).assign(cluster=random.integers(80, size=n))
    return x, expit(4 * (index - 3.5))


def prescriptions(n: int, random: Random) -> Drawn:
    takes = random.binomial(1, np.geomspace(0.05, 0.35, 25), (n, 25))
    return named(takes), np.maximum(takes.sum(axis=1) - 4, 0) ** 1.3


def mismatch(n: int, random: Random) -> Drawn:
    x = correlated(n, 12, 0.4, random)
    gap = x[:, :4].mean(axis=1) - x[:, 4:8].mean(axis=1)
    return named(x), np.minimum(gap**2, 1.5) + 0.2 * x[:, 8]


def two_genes(n: int, random: Random) -> Drawn:
    genes, exposure = random.binomial(2, 0.4, (n, 9)), random.gamma(4, size=n)
    x = named(np.hstack([genes, random.standard_normal((n, 3))])).assign(exposure=exposure)
    return x, (genes[:, 0] - 0.6) * (genes[:, 1] > 0) * (exposure - 3)


def night_work(n: int, random: Random) -> Drawn:
    age, hours, night = random.uniform(20, 65, n), random.normal(40, 8, n), random.random(n) < 0.35
    x = normals(n, random, 10, age=age, hours=hours, night=1 * night)
    return x, night * np.sqrt(age - 20) * np.tanh((hours - 40) / 10)


def business_cycle(n: int, random: Random) -> Drawn:
    month = random.integers(180, size=n)
    level = np.convolve(random.standard_normal(279), 0.9 ** np.arange(100), "valid")
    return normals(n, random, 6, month=month), level[month]


def chimneys(n: int, random: Random) -> Drawn:
    places, sources = random.random((n, 2)), random.random((7, 2))
    distances = np.linalg.norm(places[:, None] - sources, axis=2)
    x = normals(n, random, 6, east=places[:, 0], north=places[:, 1])
    return x, (1 / (1 + (distances / 0.15) ** 2)).sum(axis=1)


def habits(n: int, random: Random) -> Drawn:
    x = random.beta(2, 3, (n, 18))
    return named(x), np.abs(x - random.uniform(0.25, 0.55, 18)) @ random.uniform(0.5, 1.5, 18)


def occupations(n: int, random: Random) -> Drawn:
    job = random.integers(count := min(n // 10, 300), size=n)
    x = normals(n, random, 5, job=pd.Categorical(job))
    return x, random.standard_normal(count)[job] + 0.5 * x["x0"]


def spectra(n: int, random: Random) -> Drawn:
    p = min(n // 7, 300)
    x = random.standard_normal((n, p + 3)).cumsum(axis=1)
    x = x[:, 3:] - x[:, :-3]
    return named(x), x @ random.standard_t(4, p)


def triage(n: int, random: Random) -> Drawn:
    x = random.random((n, 9))
    yes = (x[:, :7] > [0.55, 0.6, 0.3, 0.5, 0.4, 0.7, 0.45]).T
    first = np.select([yes[1] & yes[2], yes[1], yes[3]], [3, -1, -2], 1)
    second = np.select([yes[4] & yes[5], yes[4], yes[6]], [2, -1, 0], 3)
    return named(x), np.where(yes[0], second, first)


def criteria(n: int, random: Random) -> Drawn:
    x = normals(n, random, 9)
    is_met = x.iloc[:, :6] > [-0.3, 0, 0.1, -0.2, 0.2, 0]
    return x, 1.0 * (is_met.sum(axis=1) >= 4)


TUNED |= {
    "triage": Confounded("A decision tree with eight leaves", triage),
    "criteria": Confounded("Four or more of six criteria", criteria),
    "stroke_risk": Confounded(
        "Points for seven conditions and two ages, and a binary outcome",
        stroke_risk,
        outcome="binary",
    ),
    "syndrome": Confounded("Three or more of five high values, and their sum", syndrome),
    "deprivation": Confounded(
        "A steep S in an index of nine shares, in 80 clusters", deprivation, options=CLUSTERS
    ),
    "prescriptions": Confounded(
        "A rise from the fifth of 25 drugs, and counts", prescriptions, outcome="counts"
    ),
    "mismatch": Surveyed(
        "A U in the gap between two averages, with sampling weights", mismatch, options=WEIGHTS
    ),
    "two_genes": Confounded("Two of nine genes times a skewed exposure", two_genes),
    "night_work": Panel(
        "Nights times bends in age and hours, with absorbed effects",
        night_work,
        options=UNITS,
    ),
    "business_cycle": Confounded("An autoregression over 180 months", business_cycle),
    "chimneys": Confounded("Seven sources of smoke on a map", chimneys),
    "habits": Censored(
        "A weak V in each of 18 habits, and censored times",
        habits,
        options=TIMES,
    ),
    "occupations": Confounded("An occupation for every ten rows, up to 300", occupations),
    "spectra": Confounded("A correlated column for every seven rows, up to 300", spectra),
}
