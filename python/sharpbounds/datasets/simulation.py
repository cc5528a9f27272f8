"""What every simulation design offers: samples, and the true bounds to hold results against."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sharpbounds import arguments as check


class Simulation(ABC):
    """A way to simulate a table with the outcome `y`, the dose `t` and covariates `x0`, `x1`, …"""

    formula = "y ~ t | ."

    def sample(self, n: int, *, seed: int = 0) -> pd.DataFrame:
        """Draw a table of `n` rows."""
        return self._draw(check.whole("n", n, 1, 10**9), np.random.default_rng(seed))

    def true_bounds(self, doses: ArrayLike, *, gamma: ArrayLike = 1) -> pd.DataFrame:
        """The population's sharp bounds: `dose`, `gamma`, `lower` and `upper`, Γ outermost."""
        rows = [
            (dose, value, *self._bounds(dose, value))
            for value in check.gammas(gamma)
            for dose in check.numbers("doses", doses)
        ]
        return pd.DataFrame(rows, columns=["dose", "gamma", "lower", "upper"])

    @abstractmethod
    def _draw(self, n: int, random: np.random.Generator) -> pd.DataFrame: ...

    @abstractmethod
    def _bounds(self, dose: float, gamma: float) -> tuple[float, float]: ...


def as_table(outcome: ArrayLike, dose: ArrayLike, covariates: np.ndarray) -> pd.DataFrame:
    columns = {f"x{index}": column for index, column in enumerate(covariates.T)}
    return pd.DataFrame({"y": outcome, "t": dose, **columns})
