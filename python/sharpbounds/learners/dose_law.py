"""The dose's conditional law, f(t | x), read at any dose."""

from dataclasses import dataclass

import numpy as np

from sharpbounds._arrays import Floats
from sharpbounds._lazy import cached_property
from sharpbounds.laws.normal_mixture import normal_density
from sharpbounds.learners.dose_axis import DoseAxis
from sharpbounds.learners.family import Parts

_LEAST_DENSITY = 1e-12


@dataclass(frozen=True, eq=False)
class DoseLaw:
    axis: DoseAxis
    parts: Parts

    def density(self, dose: Floats | float) -> Floats:
        """Per unit of the dose's position; at a point mass, its probability."""
        weights, means, scales = self.parts
        n_atoms = len(self.axis.atoms)
        bells = normal_density((self.axis.position(dose) - means) / scales) / scales
        density = np.einsum("kn,kn->n", weights[n_atoms:], bells)
        atom = self.axis.atom_of(dose)
        for index in range(n_atoms):
            density = np.where(atom == index, weights[index], density)
        return np.maximum(density, _LEAST_DENSITY)

    @cached_property
    def mean(self) -> Floats:
        """m = E[T | X], as a position."""
        weights, means, _ = self.parts
        n_atoms = len(self.axis.atoms)
        on_atoms = self.axis.position(self.axis.atoms) @ weights[:n_atoms]
        return on_atoms + np.einsum("kn,kn->n", weights[n_atoms:], means)
