"""Designs kept out of the choice of the method's constants, as a check on that choice."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import expit, ndtr

from benchmarks.designs.curves import Design
from benchmarks.designs.noise import GAMMA, Array, Bernoulli, Shifted

_TWO_HUMPS = stats.dgamma(4, scale=20**-0.5)
_LAPLACE = stats.laplace(scale=2**-0.5)
_UNIFORM = stats.uniform(-(3**0.5), 2 * 3**0.5)


@dataclass(frozen=True, eq=False)
class BootstrapEstimate(Design):
    """The dose is any function of the covariates and a standard normal."""

    draw: Callable[[Array, Array], Array] = lambda x, surprise: surprise

    def _dose(self, x: Array, surprise: Array, random: np.random.Generator) -> Array:
        return self.draw(x, surprise)


UNSEEN: dict[str, Design] = {
    "bounded_dose": BootstrapEstimate(
        "A nearly uniform dose, a saturating curve and uniform noise",
        lambda t, x: Shifted(t / (2 + t) * (3 + 0.5 * x[0]) + np.tanh(x[1]), 0.5, _UNIFORM),
        draw=lambda x, e: 10 * ndtr(0.35 * x[0] + 0.25 * x[1] + 0.9 * e),
    ),
    "two_humped_dose": BootstrapEstimate(
        "A dose with two modes, and Laplace noise",
        lambda t, x: Shifted(np.tanh(t) + 0.7 * x[0] + 0.3 * x[1] ** 2, 0.8, _LAPLACE),
        draw=lambda x, e: 0.3 * x[0] + 0.7 * e + np.tanh(2.5 * e),
    ),
    "count_dose": BootstrapEstimate(
        "A Poisson dose, and a square-root curve",
        lambda t, x: Shifted(np.sqrt(t) + 0.5 * x[0] - 0.5 * abs(x[1]), 1.0, GAMMA),
        draw=lambda x, e: stats.poisson.ppf(ndtr(e), np.exp(2 + 0.15 * x[0] - 0.1 * x[1])),
    ),
    "bent_confounding": Design(
        "Confounding through squares and products alone",
        lambda t, x: Shifted(0.4 * t + 0.5 * x[0] ** 2 + 0.6 * x[1] * x[2], 1.0),
        centre=lambda x: 0.3 * x[0] ** 2 + 0.35 * x[1] * x[2],
    ),
    "waves": Design(
        "A curve of two waves",
        lambda t, x: Shifted(0.7 * np.sin(3.5 * t) + 0.6 * x[0] - 0.4 * x[2], 0.8),
    ),
    "little_noise": Design(
        "The dose and covariates explain 99% of the outcome",
        lambda t, x: Shifted(np.exp(0.5 * t) + x[0] + np.sin(x[1]) + 0.3 * t * x[2], 0.15),
    ),
    "fanning_noise": Design(
        "Noise with two modes, whose scale grows fivefold over the doses",
        lambda t, x: Shifted(0.5 * t + 0.5 * x[0], np.exp(0.5 * t + 0.2 * x[1]), _TWO_HUMPS),
    ),
    "categories": Design(
        "Twelve binary covariates, and a common binary outcome",
        lambda t, x: Bernoulli(expit(0.6 * t - 0.2 * t**2 + x[0] - x[1] + x[2] * x[3])),
        centre=lambda x: 0.7 * x[0] - 0.6 * x[1] + 0.6 * x[2] * x[3],
        covariates=lambda normals: (normals > 0.3).astype(float),
        p=12,
    ),
}
