"""The scale on which the dose is modelled and smoothed, and its point masses."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from sharpbounds.data.sample import Sample
from sharpbounds.nuisance.family import NARROWEST, Family
from sharpbounds.numerics.arrays import Bools, Floats, Ints

_NEAR_ATOM = 0.02  # in sds of the dose; one that is further off is no rounding of a point mass
_MOST_LEVELS = 7  # a dose with no more values than this is not smoothed at all
_SKEWED = 1.35  # a dose is bent if its sd is this many times what its quartiles imply


@dataclass(frozen=True, eq=False)
class DoseAxis:
    """A *transformed* dose is its standardised value, after a bend if the dose is skewed."""

    limits: tuple[float, float]
    atoms: Floats  # doses that hold so many rows that they are estimated from those alone
    has_density: bool
    centre: float
    spread: float  # the sd of the continuous part, in the dose's units
    heaped: bool  # whether over 1% of pairs of rows in the continuous part share a dose
    bend: tuple[float, float, float, float] | None = None  # shift, stretch, origin and width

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
        """The outcome model's view of the dose.

        The columns are the transformed dose, the standardised one if that differs, and an indicator
        of each point mass.
        """
        columns = [self.transformed(dose)]
        if self.bend is not None:
            columns.append(self.standardised(dose))
        atom = np.full(len(dose), -1) if is_continuous else self.atom_of(dose)
        columns += [atom == index for index in range(len(self.atoms))]
        return np.column_stack(columns)

    @property
    def n_features(self) -> int:
        return (1 if self.bend is None else 2) + len(self.atoms)

    def family(self) -> Family:
        # The weights need a density that is smooth across heaps, not one that finds them.
        narrowest = 0.35 if self.heaped else NARROWEST
        return Family(self.transformed(self.atoms), self.has_density, narrowest=narrowest)


def choose_axis(sample: Sample, *, may_bend: bool = True) -> DoseAxis:
    low, high = sample.dose_limits
    dose = sample.dose[(sample.dose >= low) & (sample.dose <= high)]
    values, counts = np.unique(dose, return_counts=True)
    is_atom = _point_masses(counts)
    if sample.labels.levels:
        is_atom[:] = True
    if sample.absorbed:
        # The effects add to the dose itself, which then has no bend and no fixed point mass.
        is_atom[:] = False
        may_bend = False
    continuous = dose[~np.isin(dose, values[is_atom])]
    n_continuous = max(len(continuous), 1)
    shares = counts[~is_atom] / n_continuous
    spanning = continuous if len(shares) > 2 else dose
    axis = DoseAxis(
        limits=(low, high),
        atoms=values[is_atom],
        has_density=len(continuous) > 0,
        centre=float(spanning.mean()),
        spread=float(spanning.std()),
        heaped=bool(shares @ shares > 0.01 + 1 / n_continuous),
    )
    if may_bend and len(shares) > _MOST_LEVELS:
        return replace(axis, bend=_bend(axis.standardised(continuous)))
    return axis


def _point_masses(counts: Ints) -> Bools:
    """Which doses are, from their counts in order."""
    if len(counts) <= _MOST_LEVELS:
        return counts >= 10
    share = counts / counts.sum()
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


def _bend(standardised: Floats) -> tuple[float, float, float, float] | None:
    """The asinh that brings a skewed dose's percentiles closest to a normal's, on a grid.

    Empirical normal scores would put their own sampling noise into the shape of the curve.
    """
    levels = np.linspace(0.01, 0.99, 99)
    percentiles = np.quantile(standardised, levels)
    quartile_range = percentiles[74] - percentiles[24]
    implied_sd = quartile_range / 1.349  # were the dose normal
    if implied_sd == 0 or implied_sd >= 1 / _SKEWED:
        return None
    origins = np.concatenate([[standardised.min(), standardised.max()], percentiles[4::10]])
    widths = quartile_range * np.geomspace(0.003, 3, 19)
    curves = np.arcsinh((percentiles - origins[:, None, None]) / widths[:, None])
    curves -= curves.mean(axis=-1, keepdims=True)
    match = curves @ ndtri(levels) / np.linalg.norm(curves, axis=-1)  # a correlation, up to scale
    best_origin, best_width = np.unravel_index(np.argmax(match), match.shape)
    origin = float(origins[best_origin])
    width = float(widths[best_width])
    bent = np.arcsinh((standardised - origin) / width)
    return float(-bent.mean() / bent.std()), float(1 / bent.std()), origin, width
