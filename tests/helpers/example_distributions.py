"""One-row distributions of every kind, and the support points that stand for them."""

from dataclasses import replace

import numpy as np

from sharpbounds.nuisance.distributions import Discrete, Mixture
from sharpbounds.sensitivity.model import DensityRatio


def column(*values):
    return np.array(values, dtype=float)[:, None]


BODY = Mixture(column(0.5, 0.3, 0.2), column(-1, 0.5, 4), column(0.4, 1, 0.2))
WITH_ATOMS = replace(BODY, atoms=np.array([-1.2, 0.3, 4.1]), atom_weights=column(0.2, 0.25, 0.05))
LOG_BODY = Mixture(column(0.6, 0.4), column(0, 1), column(0.5, 0.3), log_origin=-1.0)
DISTRIBUTIONS = {
    "mixture": BODY,
    "atoms": WITH_ATOMS,
    "bounded": replace(WITH_ATOMS, floor=-1.2, ceiling=4.1),
    "log-normal": LOG_BODY,
    "spending": replace(LOG_BODY, atoms=np.array([-0.4]), atom_weights=column(0.3), floor=-0.4),
    "discrete": Discrete(np.array([0.0, 1, 2, 7]), column(0.5, 0.25, 0.2, 0.05)),
}


def support_points(distribution, size=1500):
    """Values and probabilities that stand for the distribution's only row."""
    if isinstance(distribution, Discrete):
        return distribution.values, distribution.probabilities[:, 0]
    z = np.linspace(-7, 7, size)
    values = (distribution.means + distribution.scales * z).ravel()
    chances = (distribution.weights * np.exp(-(z**2) / 2)).ravel()
    if distribution.log_origin is not None:
        values = distribution.log_origin + np.exp(values)
    if distribution.atom_weights is None:
        return values, chances / chances.sum()
    if distribution.floor is not None:
        values = np.clip(values, distribution.floor, distribution.ceiling)
    chances *= (1 - distribution.atom_weights.sum()) / chances.sum()
    return np.append(values, distribution.atoms), np.append(chances, distribution.atom_weights)


def random_mixtures(n, spread):
    random = np.random.default_rng(0)
    weights = random.dirichlet([0.3] * 4, n).T
    return Mixture(
        weights, spread * random.normal(size=(4, n)), np.exp(random.normal(-1, 1.5, (4, n)))
    )


def bound(distribution, gamma, side):
    return DensityRatio().conditional_bound(distribution, gamma, side)
