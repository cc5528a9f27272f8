"""More designs of measured confounding, on which changes to the search were compared."""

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


def referral(n: int, random: Random) -> Drawn:
    age = random.integers(18, 91, n)
    marker = random.lognormal(0, 0.7, n)
    pain = random.integers(11, size=n)
    smokes = random.random(n) < 0.35
    x = normals(n, random, 11, age=age, marker=marker, pain=pain, smokes=1 * smokes)
    if_old = np.where(marker > 1.2, np.where(smokes, 4, 2), np.where(x["x0"] > 0.4, 2, 0))
    if_young = np.where(pain >= 7, np.where(x["x1"] < -0.2, 3, 1), 0)
    return x, np.where(age >= 60, if_old, if_young)


def protocol(n: int, random: Random) -> Drawn:
    x = correlated(n, 10, 0.15, random)
    rules = [x[:, 0] > 1, x[:, 1] < -0.8, x[:, 2] > 0.6, x[:, 3] > 0.3, x[:, 4] < 0]
    return named(x), np.select(rules, [3, -1, 2, 0, 1.5], -1)


def tariff(n: int, random: Random) -> Drawn:
    size = random.gamma(3, size=n)
    is_rural = random.random(n) < 0.4
    x = normals(n, random, 9, size=size, rural=1 * is_rural)
    if_large = np.where(is_rural, 2 - x["x0"], 1 + x["x1"])
    if_small = np.where(x["x2"] > 0, x["x0"], -1)
    return x, np.where(size > 2.5, if_large, if_small)


def two_reviews(n: int, random: Random) -> Drawn:
    x = random.beta(2, 2, (n, 12))
    first = np.where(x[:, 0] > 0.5, 2 * (x[:, 1] > 0.4), x[:, 2] < 0.35)
    second = np.where(x[:, 3] > 0.6, -1 * (x[:, 1] < 0.6), (x[:, 4] > 0.45) & (x[:, 5] > 0.3))
    return named(x), first + 1.5 * second


def sepsis(n: int, random: Random) -> Drawn:
    z = correlated(n, 10, 0.2, random)
    count = (z[:, :3] > [0.3, 0.6, 0.1]).sum(axis=1) + (z[:, 3:5] < [-0.2, -0.5]).sum(axis=1)
    return named(np.exp(0.4 * z)), 1.0 * (count >= 3)


def major_and_minor(n: int, random: Random) -> Drawn:
    signs = random.binomial(1, 0.4, (n, 4))
    tests = random.standard_normal((n, 8))
    major = signs[:, 0] + (tests[:, 0] > 0.5)
    minor = signs[:, 1:].sum(axis=1) + (tests[:, 1:3] > 0).sum(axis=1)
    x = named(np.hstack([signs, tests])).assign(cluster=random.integers(70, size=n))
    return x, 1.0 * ((major == 2) | ((major == 1) & (minor >= 3)) | (minor == 5))


def out_of_range(n: int, random: Random) -> Drawn:
    x = normals(n, random, 8)
    tests = x.iloc[:, :4]
    return x, 1.0 * (((tests < -1) | (tests > 0.8)).sum(axis=1) >= 2)


def red_flags(n: int, random: Random) -> Drawn:
    x = random.gamma(2, size=(n, 12))
    return named(x), 1.0 * (x[:, :6] > np.linspace(3.2, 4.4, 6)).any(axis=1)


def bottleneck(n: int, random: Random) -> Drawn:
    x = random.uniform(0, 10, (n, 8))
    return named(x), (x[:, :3] * [1, 1.3, 0.8]).min(axis=1)


def arrears(n: int, random: Random) -> Drawn:
    income = random.lognormal(3, 0.5, n)
    rent = random.lognormal(1.6, 0.4, n)
    debts = random.gamma(2, 1.2, n)
    x = normals(n, random, 9, income=income, rent=rent, debts=debts)
    return x, np.clip((rent + debts) / income, 0.25, 0.6)


def markets(n: int, random: Random) -> Drawn:
    x = normals(n, random, 7)
    centres = np.array([[1, 1], [-1, 0.8], [0, -0.2], [-1, -1.2], [1.3, -0.8]])
    distances = np.linalg.norm(x[["x0", "x1"]].to_numpy()[:, None] - centres, axis=2)
    return x, np.array([2, -1, 0.5, 1.5, -0.5])[distances.argmin(axis=1)]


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


def newborn(n: int, random: Random) -> Drawn:
    signs = correlated(n, 9, 0.2, random)
    score = np.digitize(signs[:, :5], [-1, 0]).sum(axis=1)
    return named(signs), 1.0 * (score < 7)


DESIGNS: dict[str, Confounded] = {
    "referral": Confounded("An uneven tree in age, a marker, pain and smoking", referral),
    "protocol": Confounded(
        "The first of five rules that applies, and a binary outcome", protocol, outcome="binary"
    ),
    "tariff": Surveyed(
        "A tree with slopes in its leaves, with sampling weights", tariff, options=WEIGHTS
    ),
    "two_reviews": Censored("The sum of two trees, and censored times", two_reviews, options=TIMES),
    "sepsis": Confounded(
        "Three of five skewed signs, high or low, and counts", sepsis, outcome="counts"
    ),
    "major_and_minor": Confounded(
        "Two major and five minor criteria, in 70 clusters", major_and_minor, options=CLUSTERS
    ),
    "out_of_range": Confounded("Two or more of four tests outside their range", out_of_range),
    "red_flags": Panel("Any of six high values, with absorbed effects", red_flags, options=UNITS),
    "bottleneck": Confounded("The scarcest of three inputs", bottleneck),
    "arrears": Confounded("Rent and debts over income, between two limits", arrears),
    "markets": Confounded("The nearest of five centres on a map", markets),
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
    "newborn": Confounded("A low total of five graded signs", newborn),
}
