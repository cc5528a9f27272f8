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


def bail(n: int, random: Random) -> Drawn:
    age = random.integers(18, 70, n)
    priors = random.negative_binomial(2, 0.5, n)
    is_employed = random.random(n) < 0.6
    x = normals(n, random, 10, age=age, priors=priors, is_employed=1 * is_employed)
    if_young = np.where(priors >= 2, 3, 2 - is_employed)
    if_older = np.where(priors >= 4, 2 + (x["x0"] > 0.5), x["x1"] > 0.3)
    return x, np.where(age < 35, if_young, if_older)


def inspection(n: int, random: Random) -> Drawn:
    x = random.random((n, 10))
    if_large = np.where(x[:, 1] > 0.35, np.where(x[:, 2] > 0.6, 3, 1), -1)
    if_small = np.where(x[:, 3] < 0.5, 2 * (x[:, 4] > 0.45), -2)
    table = named(x).assign(cluster=random.integers(65, size=n))
    return table, np.where(x[:, 0] > 0.45, if_large, if_small)


def liver(n: int, random: Random) -> Drawn:
    tests = np.exp(0.5 * correlated(n, 10, 0.25, random))
    points = np.digitize(tests[:, :4], [0.9, 1.5]).sum(axis=1) + 2 * (tests[:, 4] < 0.7)
    return named(tests), 1.0 * (points >= 4)


def poverty(n: int, random: Random) -> Drawn:
    x = random.lognormal(0, 0.5, (n, 11))
    wants = (x[:, :6] < np.linspace(0.8, 1.1, 6)).sum(axis=1)
    return named(x), (wants >= 3) * wants / 6


def scholarship(n: int, random: Random) -> Drawn:
    x = correlated(n, 12, 0.2, random)
    merit = x[:, :5] @ [1, 0.8, 0.6, 0.5, 0.3]
    return named(x), 1.0 * (merit > 0.5) + (merit > 2.5)


def saturation(n: int, random: Random) -> Drawn:
    iron = random.lognormal(2.8, 0.4, n)
    capacity = random.normal(60, 10, n)
    x = normals(n, random, 9, iron=iron, capacity=capacity)
    return x, np.tanh(10 * (iron / capacity - 0.25))


def motorway(n: int, random: Random) -> Drawn:
    east, north = random.standard_normal((2, n))
    distance = np.minimum(np.abs(north - 0.5 * east), np.abs(east + 0.8))
    return normals(n, random, 7, east=east, north=north), 1 / (1 + 2 * distance)


def seniority(n: int, random: Random) -> Drawn:
    age = random.uniform(25, 67, n)
    service = (age - 20) * random.beta(2, 2, n)
    x = normals(n, random, 8, age=age, service=service)
    return x, 1.0 * ((age > 60) | ((age > 50) & (service > 18))) + 0.01 * service


def holidays(n: int, random: Random) -> Drawn:
    day = random.integers(1461, size=n)
    is_summer = np.abs(day % 365.25 - 200) < 45
    return normals(n, random, 6, day=day), is_summer + 0.7 * (day % 7 == 6)


def two_drugs(n: int, random: Random) -> Drawn:
    x = random.gamma(2, size=(n, 10))
    return named(x), np.sqrt(x[:, 0] * x[:, 1]) * (x[:, 2] < 2) - np.log(x[:, 3]) ** 2 / 4


DESIGNS: dict[str, Confounded] = {
    "bail": Confounded(
        "A tree in age, record and work, and a binary outcome", bail, outcome="binary"
    ),
    "inspection": Confounded("A tree of six leaves, in 65 clusters", inspection, options=CLUSTERS),
    "liver": Confounded("Four or more points from five skewed, graded tests", liver),
    "poverty": Surveyed(
        "Three or more of six wants, with sampling weights", poverty, options=WEIGHTS
    ),
    "scholarship": Confounded("Two thresholds in a score of five marks", scholarship),
    "saturation": Censored("An S in a ratio, and censored times", saturation, options=TIMES),
    "motorway": Confounded("Nearness to either of two roads", motorway),
    "seniority": Panel(
        "A rule in age and service, with absorbed effects", seniority, options=UNITS
    ),
    "holidays": Confounded(
        "Summers and Sundays over four years, and counts", holidays, outcome="counts"
    ),
    "two_drugs": Confounded("Two skewed doses that act together in some, and a bend", two_drugs),
}
