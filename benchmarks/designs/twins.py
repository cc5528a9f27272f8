"""The dose does nothing. A hidden confounder, drawn and acting just like x0, makes it seem to."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.designs.noise import Array

Random = np.random.Generator


def _plus_noise(mean: Array, random: Random) -> Array:
    return mean + random.standard_normal(len(mean))


@dataclass(frozen=True)
class TwinDesign:
    description: str
    on_dose: float = 0.5
    on_outcome: float = 0.7
    draw: Callable[[int, Random], Array] = lambda n, random: random.standard_normal(n)
    acts: Callable[[Array], Array] = lambda values: values
    dose: Callable[[Array, Random], Array] = _plus_noise
    outcome: Callable[[Array, Random], Array] = _plus_noise

    def sample(self, n: int, random: Random) -> pd.DataFrame:
        seen, hidden, other = self.draw(n, random), self.draw(n, random), random.standard_normal(n)
        both = self.acts(seen) + self.acts(hidden)
        t = self.dose(self.on_dose * both + 0.3 * other, random)
        y = self.outcome(self.on_outcome * both - 0.3 * other, random)
        return pd.DataFrame({"y": y, "t": t, "x0": seen, "x1": other})


_LEVELS = {"a": -1.2, "b": 0.9, "c": -0.8, "d": 1.1}
TWINS = {
    "linear": TwinDesign("Gaussian and linear"),
    "weak": TwinDesign("Weak confounders", 0.3, 0.5),
    "strong": TwinDesign("Strong confounders", 0.8, 0.9),
    "binary": TwinDesign(
        "A binary outcome",
        outcome=lambda mean, random: 1 * (random.random(len(mean)) < expit(mean)),
    ),
    "skewed_dose": TwinDesign(
        "A log-normal dose", dose=lambda mean, random: np.exp(0.4 * _plus_noise(mean, random))
    ),
    "bent": TwinDesign("They act through their square", acts=lambda x: (x**2 - 1) / np.sqrt(2)),
    "factor": TwinDesign(
        "Factors of four levels",
        draw=lambda n, random: random.choice([*_LEVELS], n),
        acts=lambda labels: pd.Series(labels).map(_LEVELS).to_numpy(),
    ),
}
