"""Designs in which the dose does nothing, and a measured covariate confounds through a bend.

With g the standardised confounder, T = a·g + noise and Y = b·g + noise.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.designs.noise import Array
from benchmarks.real_data import counties, nhefs

Random = np.random.Generator
Covariates = Callable[[int, Random], tuple[pd.DataFrame, Array]]


@dataclass(frozen=True)
class Confounded:
    description: str
    covariates: Covariates  # a table of them, and the confounder that they make
    a: float = 0.8
    b: float = 0.8
    outcome: str = "gaussian"
    options: dict[str, Any] = field(default_factory=dict)

    def sample(self, n: int, random: Random) -> pd.DataFrame:
        table, g = self.covariates(n, random)
        g = np.asarray((g - g.mean()) / g.std())
        surprise, noise = random.standard_normal((2, len(g)))
        if "cluster" in table:
            shared = random.standard_normal((2, table["cluster"].max() + 1))[:, table["cluster"]]
            surprise, noise = np.sqrt(0.8) * np.array([surprise, noise]) + np.sqrt(0.2) * shared
        outcomes = {
            "gaussian": lambda: self.b * g + noise,
            "binary": lambda: 1 * (random.random(len(g)) < expit(self.b * g - 0.7)),
            "counts": lambda: random.poisson(np.exp(1 + 0.5 * self.b * g)),
            "spending": lambda: np.exp(self.b * g + noise) * (random.random(len(g)) < expit(1 + g)),
        }
        return table.assign(t=self.a * g + surprise, y=outcomes[self.outcome]())


def normals(n: int, random: Random, p: int, **others: Any) -> pd.DataFrame:
    """`p` covariates in all."""
    return (
        pd.DataFrame(random.standard_normal((n, p - len(others)))).add_prefix("x").assign(**others)
    )


def season(n: int, random: Random) -> tuple[pd.DataFrame, Array]:
    day = np.arange(n) * 1095 // n
    return normals(n, random, 4, day=day), np.sin(2 * np.pi * day / 365)


def square_and_product(p: int) -> Covariates:
    def covariates(n: int, random: Random) -> tuple[pd.DataFrame, Array]:
        x = normals(n, random, p)
        return x, x["x0"] ** 2 + x["x1"] * x["x2"]

    return covariates


def random_field(places: Array, length: float, random: Random) -> Array:
    """A Gaussian process with a squared-exponential covariance, drawn afresh for each sample."""
    waves = random.standard_normal((2, 200)) / length
    return np.cos(places @ waves + random.uniform(0, 2 * np.pi, 200)).sum(axis=1)


def surface(n: int, random: Random) -> tuple[pd.DataFrame, Array]:
    places = random.random((n, 2))
    table = normals(n, random, 5, latitude=places[:, 0], longitude=places[:, 1])
    return table, random_field(places, 0.15, random)


def logarithm(n: int, random: Random) -> tuple[pd.DataFrame, Array]:
    g = 1.2 * random.standard_normal(n)
    return normals(n, random, 8, income=np.exp(10 + g)), g


def step(n: int, random: Random) -> tuple[pd.DataFrame, Array]:
    age = random.uniform(20, 90, n)
    return normals(n, random, 6, age=age), 1.0 * (age >= 65)


def peak(n: int, random: Random) -> tuple[pd.DataFrame, Array]:
    x = normals(n, random, 6)
    return x, np.exp(-0.5 * ((x["x0"] - 0.4) / 0.2) ** 2)


def slopes_by_level(n: int, random: Random) -> tuple[pd.DataFrame, Array]:
    region = random.integers(8, size=n)
    x = normals(n, random, 6, region=pd.Categorical(region))
    return x, x["x0"] * np.linspace(-1, 1, 8)[region]


def clustered_season(n: int, random: Random) -> tuple[pd.DataFrame, Array]:
    day = random.integers(1095, size=n)
    table = normals(n, random, 5, day=day).assign(cluster=random.integers(40, size=n))
    return table, np.sin(2 * np.pi * day / 365)


@cache
def _real(name: str) -> pd.DataFrame:
    return {"nhefs": nhefs, "counties": counties}[name]().data


def some_rows(name: str, columns: list[str], n: int, random: Random) -> pd.DataFrame:
    return _real(name)[columns].dropna().sample(n, random_state=random).reset_index(drop=True)


def smokers(n: int, random: Random) -> tuple[pd.DataFrame, Array]:
    columns = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs", "active", "wt71"]
    x = some_rows("nhefs", columns, n, random)
    is_first_sex = x["sex"] == _real("nhefs")["sex"].iloc[0]
    return x, ((x["age"] - 45) / 12) ** 2 + 1.5 * is_first_sex * (x["wt71"] > 70)


def decade_of_seasons(n: int, random: Random) -> tuple[pd.DataFrame, Array]:
    day = random.integers(3652, size=n)
    winter = np.exp(1.5 * np.cos(2 * np.pi * day / 365.25))
    return normals(n, random, 5, day=day), winter + 1.5 * (day % 7 >= 5)


TUNED: dict[str, Confounded] = {
    "season": Confounded("A yearly sine over three years, in the day's number", season, 1, 1),
    "square_product": Confounded(
        "A square and a product, among 20 covariates", square_and_product(20), 1, 1
    ),
    "square_product_weak": Confounded(
        "The same among 10, weaker", square_and_product(10), 0.5, 0.5
    ),
    "surface": Confounded("A smooth random field in latitude and longitude", surface),
    "logarithm": Confounded("The log of an income that is given raw", logarithm),
    "step_in_age": Confounded("A step at age 65", step, 1, 1),
    "peak": Confounded("A narrow peak in one covariate", peak),
    "slopes_by_level": Confounded("A slope that differs between eight regions", slopes_by_level),
    "binary_product": Confounded(
        "A square and a product, and a binary outcome", square_and_product(10), 0.8, 1, "binary"
    ),
    "clustered_season": Confounded(
        "A season, in 40 clusters", clustered_season, options={"clusters": "cluster"}
    ),
    "smokers": Confounded(
        "NHEFS's covariates: a U in age, and a step in weight for one sex", smokers
    ),
    "decade": Confounded("Sharp winters and weekends, over ten years", decade_of_seasons),
}


def rush_hours(n: int, random: Random) -> tuple[pd.DataFrame, Array]:
    hour = random.integers(8760, size=n)
    traffic = sum(np.exp(-0.5 * ((hour % 24 - peak) / 2) ** 2) for peak in (8, 17))
    return normals(n, random, 6, hour=hour), traffic + 0.3 * np.cos(2 * np.pi * hour / 8760)


def city(n: int, random: Random) -> tuple[pd.DataFrame, Array]:
    east, north = random.standard_normal((2, n))
    distance = np.hypot(east - 0.3, north + 0.4)
    return normals(n, random, 7, east=east, north=north), np.exp(-distance)


def ratio(n: int, random: Random) -> tuple[pd.DataFrame, Array]:
    height, weight = random.normal(1.7, 0.1, n), 75 * np.exp(0.2 * random.standard_normal(n))
    return normals(n, random, 8, height=height, weight=weight), 1.0 * (weight / height**2 > 27)


def staircase(n: int, random: Random) -> tuple[pd.DataFrame, Array]:
    years = random.integers(6, 21, size=n)
    diplomas = 1.0 * (years >= 12) + (years >= 16) - 0.15 * years
    x = normals(n, random, 12, schooling=years)
    return x, diplomas + 0.4 * np.abs(x["x0"])


def county_surface(n: int, random: Random) -> tuple[pd.DataFrame, Array]:
    columns = ["population_2000", "median_HH_inc_2010", "civil_unemploy_2010", "owner_occ_pct_2010"]
    x = some_rows("counties", columns, n, random)
    size, income = (np.log(x[name]) - np.log(x[name]).mean() for name in columns[:2])
    return x, np.tanh(size) + 2 * size * income


def clustered_product(n: int, random: Random) -> tuple[pd.DataFrame, Array]:
    cluster = random.integers(60, size=n)
    x = normals(n, random, 6, climate=random.standard_normal(60)[cluster])
    return x.assign(cluster=cluster), x["climate"] * x["x0"] + np.maximum(x["x1"], 0)


LATER: dict[str, Confounded] = {
    "rush_hours": Confounded("Two peaks a day and a season, in the hour of a year", rush_hours),
    "city": Confounded("The nearness of one point on a map, and counts", city, outcome="counts"),
    "obesity": Confounded("A threshold in weight over height squared", ratio, outcome="binary"),
    "staircase": Confounded("Two steps in schooling, and a V in another covariate", staircase),
    "county_surface": Confounded(
        "The counties' covariates, raw: a bend and a product of their logs", county_surface
    ),
    "clustered_product": Confounded(
        "A cluster's covariate times a row's, and an outcome with zeros and a long tail",
        clustered_product,
        0.7,
        0.5,
        "spending",
        {"clusters": "cluster"},
    ),
}
