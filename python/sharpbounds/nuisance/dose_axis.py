"""The scale on which the dose is modelled and smoothed, and its point masses."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from sharpbounds.data.sample import Sample
from sharpbounds.nuisance.family import Family
from sharpbounds.numerics.arrays import Bools, Floats, Ints

_NEAR_ATOM = 0.02  # in sds of the dose
_MOST_LEVELS = 7  # a dose with no more values than this is not smoothed at all
_SKEWED = 1.35  # the sd over the sd that the quartiles imply


@dataclass(frozen=True, eq=False)
class DoseAxis:
    """A *transformed* dose is its standardised value, after a bend if the dose is skewed."""

    limits: tuple[float, float]
    atoms: Floats  # doses that hold so many rows that they are estimated from those alone
    has_density: bool
    centre: float
    spread: float  # the sd of the continuous part, in the dose's units
    heaped: bool
    bend: tuple[float, float, float, float] | None = None  # a + b·asinh((z − c)/d)

    def standardised(self, dose: Floats | float) -> Floats:
        return (np.clip(dose, *self.limits) - self.centre) / self.spread

    def transformed(self, dose: Floats | float) -> Floats:
        z = self.standardised(dose)
        if self.bend is None:
            return z
        shift, stretch, origin, width = self.bend
        return shift + stretch * np.arcsinh((z - origin) / width)

    def slope(self, dose: Floats | float) -> Floats:
        """The derivative of the transformed dose in the standardised dose."""
        z = self.standardised(dose)
        if self.bend is None:
            return np.ones_like(z)
        _, stretch, origin, width = self.bend
        return stretch / np.hypot(z - origin, width)

    def atom_of(self, dose: Floats | float) -> Ints:
        """The index of the point mass at each dose, or −1."""
        index = np.full(np.shape(dose), -1, np.int8)
        for number, atom in enumerate(self.atoms):
            index[np.abs(dose - atom) <= 1e-9 * self.spread] = number
        return index

    def snapped(self, dose: float) -> float:
        """The point mass that this dose is, to the precision of its digits or of single floats."""
        decimals = len(np.format_float_positional(dose).partition(".")[2])
        for atom in self.atoms.tolist():
            is_alike = round(atom, decimals) == dose or math.isclose(dose, atom, rel_tol=2e-7)
            if is_alike and abs(dose - atom) <= _NEAR_ATOM * self.spread:
                return float(atom)
        return dose

    def is_inlier(self, dose: Floats) -> Bools:
        return (dose >= self.limits[0]) & (dose <= self.limits[1])

    def features(self, dose: Floats, *, is_continuous: bool = False) -> Floats:
        """The outcome model's view of the dose; the first column is the transformed dose."""
        columns = [self.transformed(dose)]
        if self.bend is not None:
            columns.append(self.standardised(dose))
        atom = np.full(len(dose), -1) if is_continuous else self.atom_of(dose)
        columns += [atom == index for index in range(len(self.atoms))]
        return np.column_stack(columns)

    @property
    def n_features(self) -> int:
        return 1 + (self.bend is not None) + len(self.atoms)

    def family(self) -> Family:
        # The weights need a density that is smooth across heaps, not one that finds them.
        narrowest = 0.35 if self.heaped else 0.03
        return Family(self.transformed(self.atoms), self.has_density, narrowest=narrowest)


def choose_axis(sample: Sample, *, may_bend: bool = True) -> DoseAxis:
    low, high = sample.dose_limits
    dose = sample.dose[(sample.dose >= low) & (sample.dose <= high)]
    values, counts = np.unique(dose, return_counts=True)
    # Absorbed effects add to the dose itself, which then has no bend and no fixed point mass.
    is_atom = _point_masses(counts) & (not sample.absorbed)
    continuous = dose[~np.isin(dose, values[is_atom])]
    shares = counts[~is_atom] / max(len(continuous), 1)
    spanning = continuous if len(shares) > 2 else dose
    axis = DoseAxis(
        limits=(low, high),
        atoms=values[is_atom],
        has_density=len(continuous) > 0,
        centre=float(spanning.mean()),
        spread=float(spanning.std()),
        heaped=bool(shares @ shares > 0.01 + 1 / max(len(continuous), 1)),
    )
    if may_bend and not sample.absorbed and len(shares) > _MOST_LEVELS:
        return replace(axis, bend=_bend(axis.standardised(continuous)))
    return axis


def _point_masses(counts: Ints) -> Bools:
    share = counts / counts.sum()
    if len(counts) <= _MOST_LEVELS:
        return counts >= 10
    # The commonest value of a whole-number dose is no point mass if its neighbours come close.
    neighbours = np.maximum(np.append(counts[1:], 0), np.append(0, counts[:-1]))
    is_atom = (share >= 0.2) & (counts >= 2 * neighbours)
    is_atom[[0, -1]] |= share[[0, -1]] >= 0.1
    order = np.argsort(-counts, kind="stable")
    for rank in range(3):
        # A few values that tower over all the others are point masses; many are just heaping.
        if share[order[rank]] >= 0.03 and counts[order[rank]] >= 3 * counts[order[rank + 1]]:
            is_atom[order[: rank + 1]] = True
    return is_atom & (counts >= 15)


def _bend(z: Floats) -> tuple[float, float, float, float] | None:
    """A smooth stand-in for the normal scores of a skewed dose.

    Empirical normal scores would put their own sampling noise into the shape of the curve.
    """
    levels = np.linspace(0.01, 0.99, 99)
    quantiles = np.quantile(z, levels)
    quartile_range = quantiles[74] - quantiles[24]
    if quartile_range == 0 or quartile_range / 1.349 >= 1 / _SKEWED:
        return None
    origins = np.concatenate([[z.min(), z.max()], quantiles[4::10]])
    widths = quartile_range * np.geomspace(0.003, 3, 19)
    curves = np.arcsinh((quantiles - origins[:, None, None]) / widths[:, None])
    curves -= curves.mean(axis=-1, keepdims=True)
    match = curves @ ndtri(levels) / np.linalg.norm(curves, axis=-1)
    best_origin, best_width = np.unravel_index(np.argmax(match), match.shape)
    origin, width = float(origins[best_origin]), float(widths[best_width])
    bent = np.arcsinh((z - origin) / width)
    return float(-bent.mean() / bent.std()), float(1 / bent.std()), origin, width
