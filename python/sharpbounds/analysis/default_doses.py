"""The doses that tables and plots show unless asked for others."""

import numpy as np

from sharpbounds.analysis.support import is_supported
from sharpbounds.estimands.quantities import at_dose
from sharpbounds.inference.bounds import Bounds
from sharpbounds.nuisance.population import Population
from sharpbounds.numerics.arrays import Floats

_MOST_NARROWINGS = 4


def _with_point_masses(population: Population, low: float, high: float, count: int) -> Floats:
    """An even grid, in which each point mass takes the place of one dose."""
    atoms = population.axis.atoms[: count - 1]
    inside = atoms[(atoms > low) & (atoms < high)]
    size = count - len(atoms) + len(inside)
    seen = np.unique(population.dose[(population.dose >= low) & (population.dose <= high)])
    if 1 < len(seen) <= size:  # a coarse dose is shown at its own values
        return np.union1d(atoms, seen)
    grid = np.linspace(low, high, size) if size > 1 else np.array([(low + high) / 2])
    for atom in inside:
        grid = np.delete(grid, np.argmin(np.abs(grid - atom)))
    return np.unique(np.concatenate([atoms, grid]))


def default_doses(bounds: Bounds) -> tuple[tuple[float, ...], tuple[float, float] | None]:
    """The doses, and the range that they had before it was cut to what the data support."""
    population, settings = bounds.population, bounds.fit.settings
    atoms = population.axis.atoms
    if len(atoms) and len(np.unique(population.dose[population.continuous])) < 4:
        return tuple(atoms.tolist()), None
    # A point mass at an end is shown apart, so the grid spans the other rows.
    is_apart = np.isin(population.dose, np.intersect1d(atoms, population.dose_range))
    spanned = population.dose[~is_apart & population.axis.is_inlier(population.dose)]
    low, high = np.quantile(spanned, [0.05, 0.95]).tolist()
    plain = doses = _with_point_masses(population, low, high, settings.n_doses)
    if not settings.estimator.is_calibrated:
        return tuple(plain.tolist()), None
    best: list[float] = []
    for _ in range(_MOST_NARROWINGS):
        asked = bounds.in_batches([at_dose(dose) for dose in doses.tolist()], 1)
        kept = doses[[is_supported(bounds, each) for each in asked]].tolist()
        best = max(best, kept, key=len)
        span = [dose for dose in kept if low <= dose <= high]
        if len(kept) == len(doses) or len(span) < 2 or (span[0], span[-1]) == (low, high):
            break
        low, high = span[0], span[-1]
        doses = _with_point_masses(population, low, high, settings.n_doses)
    if len(best) < 2 or best == plain.tolist():
        return tuple(plain.tolist()), None
    return tuple(best), (float(plain[0]), float(plain[-1]))
