"""The generalised propensity score f(t | x), read at any dose."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from sharpbounds.nuisance.distributions.normal_mixture import normal_density, terms_at
from sharpbounds.nuisance.dose_axis import DoseAxis
from sharpbounds.nuisance.family import Parts
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.lazy import cached_property

_LEAST_DENSITY = 1e-12


@dataclass(frozen=True, eq=False)
class Propensity:
    axis: DoseAxis
    parts: Parts

    @property
    def _mixing(self) -> Floats:
        return self.parts.weights[len(self.axis.atoms) :]

    def _mixture_density(self, dose: Floats | float) -> Floats:
        _, means, scales = self.parts
        bells = normal_density((self.axis.transformed(dose) - means) / scales) / scales
        return np.einsum("kn,kn->n", self._mixing, bells)

    def continuous_density(self, dose: Floats) -> Floats:
        """Per sd of the dose itself, with no regard to the point masses."""
        return np.maximum(self._mixture_density(dose), _LEAST_DENSITY) * self.axis.slope(dose)

    def chance_beyond(self, dose: float, side: int) -> Floats:
        """P(T > dose | X) for the side +1, and P(T < dose | X) for −1."""
        weights, means, scales = self.parts
        tails = ndtr(side * (means - self.axis.transformed(dose)) / scales)
        is_beyond = side * (self.axis.atoms - dose) > 0
        return is_beyond @ weights[: len(is_beyond)] + (self._mixing * tails).sum(axis=0)

    def _below(self, dose: Floats | float) -> tuple[Floats, Floats]:
        """The continuous part's P(T ≤ dose), and its E[z; T ≤ dose] with z standardised."""
        _, means, scales = self.parts
        score, chance, density = terms_at(self.axis.transformed(dose), means, scales)
        if self.axis.bend is None:
            first = means * chance - scales * density
        else:
            # z = origin + width·sinh(y), and y is Gaussian, so these are a log-normal's moments.
            shift, stretch, origin, width = self.axis.bend
            mu, sigma = (means - shift) / stretch, np.minimum(scales / stretch, 5)
            rising = np.exp(mu + sigma**2 / 2) * ndtr(score - sigma)
            falling = np.exp(sigma**2 / 2 - mu) * ndtr(score + sigma)
            first = origin * chance + width * (rising - falling) / 2
        return (self._mixing * chance).sum(axis=0), (self._mixing * first).sum(axis=0)

    def nodes(self, cuts: Floats, continuous: tuple[float, float]) -> tuple[Floats, Floats]:
        """A few doses that stand for the distribution, and their chances; (nodes, n).

        They are the point masses, and the mean dose between each two of the rising `cuts`. What
        the density puts outside the range `continuous` is moved to its ends.
        """
        axis, weights = self.axis, self.parts.weights
        chances = list(weights[: len(axis.atoms)])
        doses = [np.full(weights.shape[1], atom) for atom in axis.atoms]
        if axis.has_density:
            edges = [continuous[0], *np.clip(cuts, *continuous), continuous[1]]
            below, first = map(np.array, zip(*map(self._below, edges), strict=True))
            masses, totals = np.diff(below, axis=0), np.diff(first, axis=0)
            outside = (below[0], self._mixing.sum(axis=0) - below[-1])
            for end, mass, edge in zip((0, -1), outside, continuous, strict=True):
                masses[end] += mass
                totals[end] += mass * axis.standardised(edge)
            means = axis.centre + axis.spread * totals / np.maximum(masses, _LEAST_DENSITY)
            chances += list(np.maximum(masses, 0))
            doses += list(np.clip(means, *continuous))
        return np.array(chances), np.array(doses)

    def mean_dose(self, continuous: tuple[float, float]) -> Floats:
        """E[T | X], in the dose's units."""
        chances, doses = self.nodes(np.empty((0, self.parts.weights.shape[1])), continuous)
        return (chances * doses).sum(axis=0)

    def density(self, dose: Floats | float) -> Floats:
        """Per unit of the transformed dose; at a point mass, its probability."""
        density, atom = self._mixture_density(dose), self.axis.atom_of(dose)
        for index in range(len(self.axis.atoms)):
            density = np.where(atom == index, self.parts.weights[index], density)
        return np.maximum(density, _LEAST_DENSITY)

    @cached_property
    def mean(self) -> Floats:
        """m = E[T | X], of the transformed dose."""
        weights, means, _ = self.parts
        n_atoms = len(self.axis.atoms)
        on_atoms = self.axis.transformed(self.axis.atoms) @ weights[:n_atoms]
        return on_atoms + np.einsum("kn,kn->n", weights[n_atoms:], means)
