"""Series and panels whose rows depend on each other, and whose sharp bounds are known."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.designs.field import Random, chance_bounds, reach
from benchmarks.designs.noise import Array

DOSES = np.array([-1.0, 0, 1.0])
Draw = Callable[[Random, Any], Array]  # from a generator and a shape


def normal(random: Random, shape: Any) -> Array:
    return random.standard_normal(shape)


def two_humps(random: Random, shape: Any) -> Array:
    return random.choice([-0.95, 0.95], shape) + 0.3 * random.standard_normal(shape)


def uniform(random: Random, shape: Any) -> Array:
    return random.uniform(-(3**0.5), 3**0.5, shape)


def persistent(memory: float) -> Draw:
    """Autoregressive along the last axis, with variance 1."""

    def draw(random: Random, shape: Any) -> Array:
        shocks = random.standard_normal(shape)
        shocks[..., 1:] *= np.sqrt(1 - memory**2)
        return lfilter([1], [1, -memory], shocks)

    return draw


def common_shocks(random: Random, shape: Any) -> Array:
    draw = persistent(0.6)
    return (draw(random, shape) + draw(random, shape[1])) / np.sqrt(2)


def crossed_shocks(random: Random, shape: Any) -> Array:
    shared = random.standard_normal((shape[0], 1)) + random.standard_normal(shape[1])
    return 0.5 * shared + np.sqrt(0.5) * random.standard_normal(shape)


def nothing(random: Random, table: pd.DataFrame) -> Array:
    return np.zeros(len(table))


def levels(random: Random, table: pd.DataFrame) -> Array:
    return random.standard_normal(len(table))[table["unit"]] + np.sin(table["period"].to_numpy())


def own_slopes(column: str) -> Callable[[Random, pd.DataFrame], Array]:
    def shared(random: Random, table: pd.DataFrame) -> Array:
        values = ((table[column] - table[column].mean()) / table[column].std()).to_numpy()
        return levels(random, table) + random.standard_normal(len(table))[table["unit"]] * values

    return shared


def regional_shocks(random: Random, table: pd.DataFrame) -> Array:
    shocks = random.standard_normal(table[["region", "period"]].max() + 1)
    return levels(random, table) + shocks[table["region"], table["period"]]


@dataclass(frozen=True)
class Dependent:
    """t = x/2 + shared + e, and y = effect·t + x + shared + noise, for units by periods."""

    description: str
    shape: tuple[int, int]
    options: dict[str, Any] = field(default_factory=dict)
    dose: Draw = normal
    noise: Draw = normal
    shared: Callable[[Random, pd.DataFrame], Array] = nothing
    has_curve: bool = False
    effect: float = 0.5  # in the samples that have one
    formula = "y ~ t | x"

    def _layout(self, random: Random) -> pd.DataFrame:
        unit, period = np.indices(self.shape).reshape(2, -1)
        x = persistent(0.5)(random, self.shape).ravel()
        return pd.DataFrame({"unit": unit, "period": period, "region": unit % 20, "x": x})

    def sample(self, random: Random, effect: float) -> pd.DataFrame:
        table = self._layout(random)
        shared = self.shared(random, table)
        t = table["x"] / 2 + shared + self.dose(random, self.shape).ravel()
        y = effect * t + table["x"] + shared + self.noise(random, self.shape).ravel()
        return table.assign(t=t, y=y)

    def _many(self, draw: Draw) -> Array:
        return draw(np.random.default_rng(0), (1000, 2000)).ravel()

    def slope_bounds(self, gamma: float, effect: float) -> Array:
        e, width = self._many(self.dose), np.ptp(reach(self._many(self.noise), gamma))
        return effect + np.array([-1, 1]) * width * np.abs(e).mean() / (2 * e.var())

    def bounds(self, gamma: float, effect: float) -> Array:
        return effect * DOSES[:, None] + reach(self._many(self.noise), gamma)


@dataclass(frozen=True)
class Risks(Dependent):
    """The risk adds the unit's own level, which its dose follows too."""

    effect: float = 0.05

    def _rows(self, random: Random, shape: tuple[int, int], effect: float) -> tuple[Array, ...]:
        level, e = random.uniform(-1, 1, (shape[0], 1)), self.dose(random, shape)
        return e.ravel(), (level + e).ravel(), (0.4 + 0.25 * level + effect * (level + e)).ravel()

    def sample(self, random: Random, effect: float) -> pd.DataFrame:
        _, t, risk = self._rows(random, self.shape, effect)
        return self._layout(random).assign(t=t, y=1 * (random.random(len(t)) < risk))

    def slope_bounds(self, gamma: float, effect: float) -> Array:
        e, _, risk = self._rows(np.random.default_rng(0), (10**6, 1), effect)
        shifts = chance_bounds(risk, gamma) - risk
        return effect + np.where(e > 0, shifts, shifts[::-1]) @ e / (e @ e)


@dataclass(frozen=True)
class Dynamic(Dependent):
    """The dose follows the last period's outcome, or the outcome the last period's dose."""

    feedback: float = 0
    delayed: float = 0

    def sample(self, random: Random, effect: float) -> pd.DataFrame:
        table = super().sample(random, effect)
        t, y = (table[name].to_numpy().reshape(self.shape).T.copy() for name in ("t", "y"))
        for now in range(1, len(t)):
            t[now] += self.feedback * y[now - 1]
            y[now] += effect * self.feedback * y[now - 1] + self.delayed * t[now - 1]
        return table.assign(t=t.T.ravel(), y=y.T.ravel())[table["period"] > 0]


@dataclass(frozen=True)
class Sorted(Dependent):
    """Independent rows, in which the covariate modifies the effect."""

    by: str = "x"

    def sample(self, random: Random, effect: float) -> pd.DataFrame:
        table = super().sample(random, effect).drop(columns="period")
        return table.assign(y=table["y"] + effect * table["t"] * table["x"]).sort_values(self.by)


_TIME, _PANEL = {"time": "period"}, {"absorb": ["unit", "period"], "time": "period"}
_SLOW, _FAST = persistent(0.8), persistent(0.6)
COVERED = {
    "series": Dependent(
        "1,500 days, autocorrelation 0.8", (1, 1500), _TIME, _SLOW, _SLOW, nothing, True
    ),
    "short_series": Dependent("300 days, 0.6", (1, 300), _TIME, _FAST, _FAST, nothing, True),
    "two_way": Dependent(
        "Shocks to 60 firms and to 25 years; two-way clusters",
        (60, 25),
        {"clusters": ["unit", "period"]},
        crossed_shocks,
        crossed_shocks,
        has_curve=True,
    ),
    "long_panel": Dependent("50 units × 30 periods, 0.8", (50, 30), _PANEL, _SLOW, _SLOW, levels),
    "few_units": Dependent(
        "8 × 150 with common shocks; Driscoll–Kraay",
        (8, 150),
        {"absorb": "unit", **_TIME},
        common_shocks,
        common_shocks,
    ),
    "trends": Dependent(
        "200 × 8, a trend per unit",
        (200, 8),
        {"absorb": ["unit[period]", "period"], **_TIME},
        shared=own_slopes("period"),
    ),
    "coefficients": Dependent(
        "100 × 10, a coefficient per unit",
        (100, 10),
        {"absorb": ["unit[x]", "period"], **_TIME},
        shared=own_slopes("x"),
    ),
    "pairs": Dependent(
        "160 × 6, an effect per region and period",
        (160, 6),
        {"absorb": ["unit", "region:period"], **_TIME},
        shared=regional_shocks,
    ),
    "binary": Risks("300 × 5, a binary outcome", (300, 5), _PANEL, uniform),
    "two_periods": Dependent(
        "700 × 2, a two-humped dose and uniform noise", (700, 2), _PANEL, two_humps, uniform, levels
    ),
    "four_periods": Dependent("300 × 4, all Gaussian", (300, 4), _PANEL, shared=levels),
}
# These break strict exogeneity.
DOUBTED = {
    "feedback": Dynamic(
        "400 × 5, the dose follows the last outcome", (400, 6), _PANEL, shared=levels, feedback=0.3
    ),
    "delayed": Dynamic("400 × 5, a lagged effect", (400, 6), _PANEL, shared=levels, delayed=0.3),
}
