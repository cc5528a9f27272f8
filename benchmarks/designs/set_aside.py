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


def admission(n: int, random: Random) -> Drawn:
    grades = random.normal(3, 0.5, n)
    test = random.normal(500, 90, n) + 60 * (grades - 3)
    is_local = random.random(n) < 0.3
    x = normals(n, random, 9, grades=grades, test=test, is_local=1 * is_local)
    if_strong = np.where(test > 520, 3, 1 + is_local)
    if_weak = np.where(test > 600, 2, is_local & (x["x0"] > 0))
    return x, np.where(grades > 3.1, if_strong, if_weak)


def discharge(n: int, random: Random) -> Drawn:
    x = correlated(n, 11, 0.2, random)
    if_stable = np.where(x[:, 1] < 0.3, 2 * (x[:, 2] > -0.5), np.where(x[:, 3] > 0, -1, 1))
    if_unstable = np.where(x[:, 4] > 0.7, 3, -1.5)
    return named(x), np.where(x[:, 0] < 0.4, if_stable, if_unstable)


def pneumonia(n: int, random: Random) -> Drawn:
    age = random.integers(40, 96, n)
    urea = random.lognormal(1.8, 0.4, n)
    breaths = random.poisson(25, n)
    pressure = random.normal(105, 20, n)
    is_confused = random.random(n) < 0.2
    signs = {"age": age, "urea": urea, "breaths": breaths, "pressure": pressure}
    x = normals(n, random, 10, **signs, is_confused=1 * is_confused)
    count = np.sum([age >= 65, urea > 7, breaths >= 30, pressure < 90, is_confused], axis=0)
    return x, np.digitize(count, [2, 3]).astype(float)


def audit(n: int, random: Random) -> Drawn:
    x = random.exponential(1, (n, 10))
    flags = x[:, :7] > np.linspace(0.6, 1.3, 7)
    return named(x).assign(cluster=random.integers(75, size=n)), 1.0 * (flags.sum(axis=1) >= 3)


def kidney(n: int, random: Random) -> Drawn:
    age = random.uniform(35, 88, n)
    creatinine = random.lognormal(0, 0.3, n)
    is_female = random.random(n) < 0.5
    x = normals(n, random, 9, age=age, creatinine=creatinine, is_female=1 * is_female)
    clearance = (140 - age) * (1 - 0.15 * is_female) / creatinine
    return x, np.maximum(80 - clearance, 0)


def firm_size(n: int, random: Random) -> Drawn:
    staff = np.ceil(random.lognormal(3.3, 0.9, n))
    turnover = staff * random.lognormal(0, 0.5, n)
    x = normals(n, random, 8, staff=staff, turnover=turnover)
    return x, 1.0 * (staff >= 20) + ((staff >= 50) | (turnover > 60))


def diet(n: int, random: Random) -> Drawn:
    x = random.gamma(3, size=(n, 12))
    points = (x[:, :5] > 2.7).sum(axis=1) + (x[:, 5:8] < 2.7).sum(axis=1)
    return named(x), np.clip(points, 3, 6).astype(float)


def coast(n: int, random: Random) -> Drawn:
    east, north = random.random((2, n))
    inland = east - 0.4 - 0.15 * np.sin(7 * north)
    return normals(n, random, 6, east=east, north=north), np.exp(-5 * np.abs(inland))


def harvest(n: int, random: Random) -> Drawn:
    z = correlated(n, 9, 0.15, random)
    return named(z), np.minimum(z[:, 0], 0.5) * (z[:, 1] > -0.3) - np.maximum(z[:, 2] - 0.5, 0)


def credit(n: int, random: Random) -> Drawn:
    x = correlated(n, 14, 0.25, random)
    score = x[:, :9] @ [3, -2, 2, 1, 1, -1, 1, 0.5, 0.5]
    return named(x), np.digitize(score, [-4, 0, 5]).astype(float)


DESIGNS: dict[str, Confounded] = {
    "admission": Confounded("A tree in grades, a test and residence", admission),
    "discharge": Confounded(
        "A tree of six leaves, and a binary outcome", discharge, outcome="binary"
    ),
    "pneumonia": Censored(
        "Classes of a count of five signs, and censored times", pneumonia, options=TIMES
    ),
    "audit": Confounded("Three of seven skewed flags, in 75 clusters", audit, options=CLUSTERS),
    "kidney": Confounded(
        "A hinge in a formula for clearance, and counts", kidney, outcome="counts"
    ),
    "firm_size": Panel(
        "Limits on staff or turnover, with absorbed effects", firm_size, options=UNITS
    ),
    "diet": Surveyed("Capped points for eight foods, with sampling weights", diet, options=WEIGHTS),
    "coast": Confounded("Nearness to a winding coast", coast),
    "harvest": Confounded("A plateau for some, and a hinge", harvest),
    "credit": Confounded("Four grades of a score of nine traits", credit),
}
