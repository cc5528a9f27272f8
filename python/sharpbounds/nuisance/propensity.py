"""The generalised propensity score f(t | x), read at any dose."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from sharpbounds.nuisance.dose_axis import DoseAxis
from sharpbounds.nuisance.family import Parts
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.smoothing import normal_density

_LEAST_DENSITY = 1e-12  # so that its inverse is a number
_WIDEST_LOG_SD = 5  # a log-normal's mean would overflow with a wild one


@dataclass(frozen=True, eq=False)
class Propensity:
    """In each row, the chances of the point masses and a normal mixture in the transformed dose."""

    axis: DoseAxis
    parts: Parts

    @property
    def _atom_chances(self) -> Floats:
        return self.parts.weights[: len(self.axis.atoms)]

    @property
    def _mixing(self) -> Floats:
        return self.parts.weights[len(self.axis.atoms) :]

    def _normal_scores(self, dose: Floats | float) -> Floats:
        return (self.axis.transformed(dose) - self.parts.means) / self.parts.scales

    def _mixture_density(self, dose: Floats | float) -> Floats:
        components = normal_density(self._normal_scores(dose)) / self.parts.scales
        return np.einsum("kn,kn->n", self._mixing, components)

    def density(self, dose: Floats | float) -> Floats:
        """Per unit of the transformed dose; at a point mass, its probability."""
        density = self._mixture_density(dose)
        atom = self.axis.atom_of(dose)
        for index, chance in enumerate(self._atom_chances):
            density = np.where(atom == index, chance, density)
        return np.maximum(density, _LEAST_DENSITY)

    def continuous_density(self, dose: Floats) -> Floats:
        """Per sd of the dose itself, with no regard to the point masses."""
        return np.maximum(self._mixture_density(dose), _LEAST_DENSITY) * self.axis.slope(dose)

    def chance_beyond(self, dose: float, side: int) -> Floats:
        """P(T > dose | X) for the side +1, and P(T < dose | X) for −1."""
        tails = ndtr(-side * self._normal_scores(dose))
        is_beyond = side * (self.axis.atoms - dose) > 0
        return self._atom_chances[is_beyond].sum(axis=0) + (self._mixing * tails).sum(axis=0)

    @cached_property
    def mean(self) -> Floats:
        """E[T | X], of the transformed dose."""
        on_atoms = self.axis.transformed(self.axis.atoms) @ self._atom_chances
        return on_atoms + np.einsum("kn,kn->n", self._mixing, self.parts.means)

    def mean_dose(self, continuous: tuple[float, float]) -> Floats:
        """E[T | X], in the dose's units."""
        no_cuts = np.empty((0, self.parts.weights.shape[1]))
        chances, doses = self.nodes(no_cuts, continuous)
        return (chances * doses).sum(axis=0)

    def nodes(self, cuts: Floats, continuous: tuple[float, float]) -> tuple[Floats, Floats]:
        """The chances of a few doses that stand for the distribution, and those doses; (nodes, n).

        They are the point masses, and the mean dose between each two of the rising `cuts`. What
        the density puts outside the range `continuous` is moved to its ends.
        """
        axis = self.axis
        atoms = np.broadcast_to(axis.atoms[:, None], self._atom_chances.shape)
        if not axis.has_density:
            return self._atom_chances, atoms
        low, high = continuous
        edges = [low, *np.clip(cuts, low, high), high]
        below, totals_below = np.stack([self._below(edge) for edge in edges], axis=1)
        masses = np.diff(below, axis=0)
        totals = np.diff(totals_below, axis=0)
        above = self._mixing.sum(axis=0) - below[-1]
        for node, mass, end in ((0, below[0], low), (-1, above, high)):
            masses[node] += mass
            totals[node] += mass * axis.standardised(end)
        means = axis.centre + axis.spread * totals / np.maximum(masses, _LEAST_DENSITY)
        chances = np.vstack([self._atom_chances, np.maximum(masses, 0)])
        return chances, np.vstack([atoms, np.clip(means, low, high)])

    def _below(self, dose: Floats | float) -> tuple[Floats, Floats]:
        """The continuous part's P(T ≤ dose), and its E[z; T ≤ dose] with z standardised."""
        _, means, scales = self.parts
        score = self._normal_scores(dose)
        chance = ndtr(score)
        if self.axis.bend is None:
            total = means * chance - scales * normal_density(score)
        else:
            # z = origin + width·sinh(y), and y is Gaussian, so these are a log-normal's moments.
            shift, stretch, origin, width = self.axis.bend
            log_mean = (means - shift) / stretch
            log_sd = np.minimum(scales / stretch, _WIDEST_LOG_SD)
            rising = np.exp(log_mean + log_sd**2 / 2) * ndtr(score - log_sd)
            falling = np.exp(log_sd**2 / 2 - log_mean) * ndtr(score + log_sd)
            total = origin * chance + width * (rising - falling) / 2
        return (self._mixing * chance).sum(axis=0), (self._mixing * total).sum(axis=0)
