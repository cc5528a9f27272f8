"""Designs of measured confounding that were written after the method's last change.

Run them only to judge a finished method. One that decides anything moves to consulted.py.
"""

import numpy as np

from benchmarks.designs.confounding import Confounded, Random, normals
from benchmarks.designs.scores import (
    CLUSTERS,
    TIMES,
    UNITS,
    WEIGHTS,
    Censored,
    Drawn,
    Panel,
    Surveyed,
    correlated,
    named,
)


def staging(n: int, random: Random) -> Drawn:
    size = random.lognormal(1, 0.6, n)
    nodes = random.poisson(1.2, n)
    has_spread = random.random(n) < 0.12
    x = normals(n, random, 10, size=size, nodes=nodes, has_spread=1 * has_spread)
    local = np.where(nodes >= 3, 3, np.where((nodes >= 1) | (size > 5), 2, size > 2))
    return x, np.where(has_spread, 4.0, local)


def underwriting(n: int, random: Random) -> Drawn:
    x = correlated(n, 12, 0.25, random)
    if_high = np.where(x[:, 1] > 0.5, 3 - (x[:, 2] > 0), np.where(x[:, 3] < -0.4, 2, 0))
    if_low = np.where(x[:, 4] > 0.9, 2, -1.0 * (x[:, 1] < -0.6))
    return named(x), np.where(x[:, 0] > -0.2, if_high, if_low)


def symptoms(n: int, random: Random) -> Drawn:
    answers = np.digitize(correlated(n, 11, 0.35, random), [-0.3, 0.5, 1.2])
    return named(answers), 1.0 * ((answers[:, :7] >= 2).sum(axis=1) >= 3)


def hardship(n: int, random: Random) -> Drawn:
    x = random.beta(2, 3, (n, 9))
    lacks = x[:, :5] < np.array([0.25, 0.3, 0.35, 0.2, 0.4])
    return named(x), np.minimum(lacks @ [2, 1, 1, 2, 1], 4.0)


def means_test(n: int, random: Random) -> Drawn:
    income = random.lognormal(3, 0.6, n)
    children = random.poisson(1.1, n)
    savings = random.exponential(8, n)
    x = normals(n, random, 9, income=income, children=children, savings=savings)
    return x, np.maximum(22 + 6 * children - income, 0) * (savings < 12)


def commute(n: int, random: Random) -> Drawn:
    x = normals(n, random, 6).assign(cluster=random.integers(90, size=n))
    return x, np.exp(-np.hypot(x["x0"] - 0.4, x["x1"] + 0.3)).to_numpy()


def body_mass(n: int, random: Random) -> Drawn:
    height = random.normal(1.7, 0.09, n)
    weight = height**2 * random.lognormal(3.25, 0.17, n)
    x = normals(n, random, 8, height=height, weight=weight)
    return x, np.digitize(weight / height**2, [25, 30, 35]).astype(float)


def worst_test(n: int, random: Random) -> Drawn:
    x = correlated(n, 10, 0.1, random)
    return named(x), x[:, :4].max(axis=1)


def brackets(n: int, random: Random) -> Drawn:
    pay = random.gamma(4, 10, n)
    is_married = random.random(n) < 0.5
    x = normals(n, random, 7, pay=pay, is_married=1 * is_married)
    return x, np.digitize(pay / (1 + 0.6 * is_married), [20, 35, 55]).astype(float)


def heat(n: int, random: Random) -> Drawn:
    z = correlated(n, 8, 0.3, random)
    return named(z), np.maximum(z[:, 0] + 0.5 * z[:, 1] - 0.3, 0) * (1 + (z[:, 2] > 0.4))


DESIGNS: dict[str, Confounded] = {
    "staging": Censored("A tumour's stage, and censored times", staging, options=TIMES),
    "underwriting": Confounded("A tree of seven leaves in correlated traits", underwriting),
    "symptoms": Confounded(
        "Three of seven graded answers, and a binary outcome", symptoms, outcome="binary"
    ),
    "hardship": Surveyed(
        "A capped, weighted count of five wants, with sampling weights", hardship, options=WEIGHTS
    ),
    "means_test": Confounded("A benefit that tapers, with a limit on savings", means_test),
    "commute": Confounded("Nearness to a centre, in 90 clusters", commute, options=CLUSTERS),
    "body_mass": Confounded("Classes of weight over height squared", body_mass),
    "worst_test": Confounded("The worst of four tests, and counts", worst_test, outcome="counts"),
    "brackets": Panel("Brackets of pay, with absorbed effects", brackets, options=UNITS),
    "heat": Confounded("A hinge in a score, doubled for some", heat),
}
