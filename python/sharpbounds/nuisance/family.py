"""A variable's point masses and continuous part, and how predictions become its distribution."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sharpbounds.nuisance.distributions import AdditiveRisk, Discrete, Distribution, Mixture
from sharpbounds.numerics.arrays import Floats, Ints, Rows

NARROWEST = 0.03  # in sds of the residuals; it keeps a component from collapsing onto a few rows


class Parts(NamedTuple):
    """A learner's prediction for m rows: A point masses (atoms), then K Gaussians."""

    weights: Floats  # (A + K, m)
    means: Floats  # (K, m)
    scales: Floats  # (K, m)

    def of(self, rows: Ints) -> "Parts":
        return Parts(*(array.take(rows, axis=1) for array in self))


class Encoded(NamedTuple):
    """A variable as the learners see it."""

    value: Floats  # (n,), on the scale where the continuous part is a Gaussian mixture
    atom: Ints  # (n,), the point mass that the row is on, or −1 in the continuous part
    n_atoms: int
    has_density: bool
    narrowest: float = NARROWEST  # the least scale of a component

    def of(self, rows: Rows) -> "Encoded":
        return self._replace(value=self.value[rows], atom=self.atom[rows])

    @property
    def modelled_atoms(self) -> range:
        """Those that need a model. Without a continuous part, the first takes what is left."""
        return range(0 if self.has_density else 1, self.n_atoms)


def cell_edges(levels: Floats) -> Floats:
    """Halfway between neighbouring levels, and as far beyond the first and the last."""
    middles = (levels[1:] + levels[:-1]) / 2
    return np.concatenate([[2 * levels[0] - middles[0]], middles, [2 * levels[-1] - middles[-1]]])


@dataclass(frozen=True, eq=False)
class Family:
    """The form of a standardised variable's distribution."""

    atoms: Floats
    has_density: bool = True
    levels: Floats | None = None  # the continuous part's values, if it has few
    log_origin: float | None = None  # this, the floor and the ceiling are as in `Mixture`
    floor: float | None = None
    ceiling: float | None = None
    largest: float = 0.0  # of the values seen, which no log-normal component's mean may pass
    narrowest: float = NARROWEST
    widest_log_scale: float = 1.5  # a log-normal's mean explodes with its scale
    # A binary outcome with absorbed effects is learned as a number. Its risk is then the learned
    # mean, shrunk towards the overall one and kept off both ends.
    two_values: tuple[float, float] | None = None
    reliability: float = 1.0  # the share of that mean's variance that is not noise
    risk_reach: float = 0.95  # of the way from the overall risk to either end

    def encode(self, values: Floats, random: np.random.Generator) -> Encoded:
        atom = np.full(len(values), -1)
        for index, value in enumerate(self.atoms):
            atom[values == value] = index
        if self.levels is not None:
            # Spread over its cell, a repeated value gives a component nothing to collapse onto.
            edges = cell_edges(self.levels)
            cell = np.searchsorted(edges[1:-1], values)
            values = random.uniform(edges[cell], edges[cell + 1])
        if self.log_origin is not None:
            values = np.log(values - self.log_origin)
        return Encoded(values, atom, len(self.atoms), self.has_density, self.narrowest)

    def distribution(self, parts: Parts) -> Distribution:
        if not self.has_density:
            return Discrete(self.atoms, parts.weights)
        mixture = self._mixture(parts)
        if self.two_values is not None:
            low, high = self.two_values
            shrunk = self.reliability * mixture.mean
            shrunk = np.clip(shrunk, self.risk_reach * low, self.risk_reach * high)
            risk = (shrunk - low) / (high - low)
            return AdditiveRisk(np.array([low, high]), np.array([1 - risk, risk]), mixture.mean)
        if self.levels is None:
            return mixture
        # Each level gets the continuous part's mass in its cell.
        cdf = [mixture.continuous_cdf(edge) for edge in cell_edges(self.levels)[1:-1]]
        in_cells = mixture.continuous_share * np.diff(cdf, axis=0, prepend=0, append=1)
        values = np.concatenate([self.atoms, self.levels])
        probabilities = np.vstack([parts.weights[: len(self.atoms)], in_cells])
        order = np.argsort(values)
        return Discrete(values[order], probabilities[order])

    def _mixture(self, parts: Parts) -> Mixture:
        weights, means, scales = parts
        if self.log_origin is not None:
            scales = np.minimum(scales, self.widest_log_scale)
            means = np.minimum(means, np.log(self.largest - self.log_origin) - scales**2 / 2)
        atoms = self.atoms
        atom_weights = None
        if len(atoms):
            atom_weights = weights[: len(atoms)]
            weights = weights[len(atoms) :] + 1e-300
            weights = weights / weights.sum(axis=0)
        elif self.floor is not None:  # its mass is all from the components
            atoms = np.array([self.floor])
            atom_weights = np.zeros_like(means[:1])
        return Mixture(
            weights, means, scales, atoms, atom_weights, self.log_origin, self.floor, self.ceiling
        )
