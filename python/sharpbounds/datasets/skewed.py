"""A design with a skewed dose, skewed noise and a curve that bends."""

import numpy as np
import pandas as pd
from scipy.special import gammaincc, gammaincinv

from sharpbounds.datasets.simulation import Simulation, as_table


class SkewedDesign(Simulation):
    """Six standard normal covariates, with x4 replaced by 1{x4 > 0}, and G ~ Gamma(2, 1).

    T = exp(0.5 + 0.2·x0 − 0.15·x1 + 0.15·x4 + 0.45·ε)
    Y = sin(1.5·T) + 0.5·x0 + 0.4·x1·x2 + 0.25·T·x0 + 0.3·|x3|
        + (0.4 + 0.15·T + 0.2·x4)·(G − 2)/√2

    Example:
        >>> import sharpbounds as sb
        >>> design = sb.datasets.SkewedDesign()
        >>> table, bounds = design.sample(400), design.true_bounds([1, 2], gamma=2)
    """

    def _draw(self, n: int, random: np.random.Generator) -> pd.DataFrame:
        x = random.standard_normal((6, n))
        x[4] = x[4] > 0
        t = np.exp(0.5 + 0.2 * x[0] - 0.15 * x[1] + 0.15 * x[4] + 0.45 * random.standard_normal(n))
        mean = np.sin(1.5 * t) + 0.5 * x[0] + 0.4 * x[1] * x[2] + 0.25 * t * x[0] + 0.3 * abs(x[3])
        noise = (0.4 + 0.15 * t + 0.2 * x[4]) * (random.gamma(2, size=n) - 2) / np.sqrt(2)
        return as_table(mean + noise, t, x.T)

    def _bounds(self, dose: float, gamma: float) -> tuple[float, float]:
        mean = np.sin(1.5 * dose) + 0.3 * np.sqrt(2 / np.pi)
        levels = np.array([1, gamma]) / (1 + gamma)
        # E[G − 2; G above its quantile], which is the pinball loss at the quantile.
        excess = 2 * gammaincc(3, gammaincinv(2, levels)) - 2 * (1 - levels)
        below, above = (gamma - 1 / gamma) * excess * (0.5 + 0.15 * dose) / np.sqrt(2)
        return float(mean - below), float(mean + above)
