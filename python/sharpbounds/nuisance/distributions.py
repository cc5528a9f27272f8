"""Conditional distributions, one per row, as plain arrays.

First comes what the estimators ask of one, then those that have a few values, and then mixtures of
Gaussian or log-normal components, with point masses as parts of their own.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeGuard

import numpy as np
from scipy.special import ndtr, ndtri

from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.smoothing import normal_density

_TINY = 1e-15  # keeps a chance off 0 and 1


class Trail(NamedTuple):
    """Where the search for a mixture's quantile ended, so that one for a nearby level can start."""

    point: Floats
    score: Floats  # the cdf there, on the normal scale
    slope: Floats  # of the point in the score


@dataclass(frozen=True, eq=False)
class PartialMoments:
    """Each row's distribution cut at a point q. Every array is (n,)."""

    point: Floats  # q
    cdf: Floats  # P(Y ≤ q)
    below: Floats  # E (q − Y)₊
    above: Floats  # E (Y − q)₊
    below_squared: Floats | None = None  # E (q − Y)₊², if asked for
    above_squared: Floats | None = None
    trail: Trail | None = None

    def pinball(self, level: float) -> Floats:
        """The expected pinball loss E ρ_a(Y − q), with a the level."""
        return level * self.above + (1 - level) * self.below


class Distribution(Protocol):
    """The distribution of a variable in each of n rows."""

    @property
    def mean(self) -> Floats: ...

    def moments_at(self, point: Floats, *, squares: bool = False) -> PartialMoments:
        """Cut each row's distribution at a given point."""

    def moments_at_quantile(
        self,
        level: float,
        *,
        near: PartialMoments | None = None,
        tolerance: float = 1e-10,
        squares: bool = False,
    ) -> PartialMoments:
        """Cut each row's distribution at its quantile, found to `tolerance` on the normal scale."""


def is_gaussian_mixture(distribution: Distribution) -> "TypeGuard[Mixture]":
    if not isinstance(distribution, Mixture):
        return False
    return distribution.log_origin is None and distribution.atom_weights is None


def variance_of(distribution: Distribution) -> Floats:
    if is_gaussian_mixture(distribution):
        distances = distribution.means - distribution.mean
        return _average(distribution.weights, distribution.scales**2 + distances**2)
    cut = distribution.moments_at(distribution.mean, squares=True)
    assert cut.above_squared is not None and cut.below_squared is not None
    return np.maximum(cut.above_squared + cut.below_squared - (cut.above - cut.below) ** 2, 0)


def expectile(
    outcome: Distribution, level: float, *, start: Floats | None = None, tolerance: float = 1e-12
) -> Floats:
    """The e at which level·E(Y − e)₊ = (1 − level)·E(e − Y)₊, by Newton steps.

    The difference of the two sides is monotone, and convex or concave, so the steps converge
    from any start.
    """
    point = outcome.mean if start is None else start
    for _ in range(200):
        cut = outcome.moments_at(point)
        slope = level * (1 - cut.cdf) + (1 - level) * cut.cdf
        step = (level * cut.above - (1 - level) * cut.below) / slope
        point = point + step
        if np.all(np.abs(step) <= tolerance * (1 + np.abs(point))):
            break
    return point


@dataclass(frozen=True, eq=False)
class Discrete:
    """For binary outcomes, scores and small counts."""

    values: Floats  # (A,), increasing
    probabilities: Floats  # (A, n)

    @cached_property
    def mean(self) -> Floats:
        return self.values @ self.probabilities

    @cached_property
    def _cumulative(self) -> Floats:
        return np.cumsum(self.probabilities[:-1], axis=0)

    def moments_at(self, point: Floats, *, squares: bool = False) -> PartialMoments:
        distance = point - self.values[:, None]
        mass_below = np.where(distance >= 0, self.probabilities, 0)
        below = mass_below * distance
        above = (mass_below - self.probabilities) * distance
        return PartialMoments(
            point,
            mass_below.sum(axis=0),
            below.sum(axis=0),
            above.sum(axis=0),
            (below * distance).sum(axis=0) if squares else None,
            -(above * distance).sum(axis=0) if squares else None,
        )

    def moments_at_quantile(
        self,
        level: float,
        *,
        near: PartialMoments | None = None,
        tolerance: float = 1e-10,
        squares: bool = False,
    ) -> PartialMoments:
        quantile = self.values[(self._cumulative < level).sum(axis=0)]
        return self.moments_at(quantile, squares=squares)


@dataclass(frozen=True, eq=False)
class AdditiveRisk(Discrete):
    """Two values, and a linear probability model's mean, which may lie beyond them.

    The probabilities decide only how far the bounds lie from that mean.
    """

    location: Floats

    @cached_property
    def mean(self) -> Floats:
        return self.location


class Cut(NamedTuple):
    """Each component's z-score at a point, and the normal cdf and density there; (K, n)."""

    z: Floats
    cdf: Floats
    pdf: Floats


def cut_at(point: Floats | float, means: Floats, scales: Floats) -> Cut:
    z = (point - means) / scales
    return Cut(z, ndtr(z), normal_density(z))


def _average(weights: Floats, values: Floats) -> Floats:
    """Over the components."""
    return np.einsum("kn,kn->n", weights, values)


def _normal_score(cut: Cut, weights: Floats, scales: Floats) -> tuple[Floats, Floats]:
    """The mixture's cdf on the normal scale, where it is nearly linear, and 1 over its slope."""
    score = ndtri(_average(weights, cut.cdf).clip(_TINY, 1 - _TINY))
    density = _average(weights, cut.pdf / scales)
    return score, normal_density(score) / np.maximum(density, 1e-200)


@dataclass(frozen=True, eq=False)
class Mixture:
    """A continuous part, and point masses (atoms) beside it.

    The components are Gaussian on the *latent* scale, which is Y or else log(Y − log_origin). What
    they put beyond `floor` or `ceiling` is moved onto them.
    """

    weights: Floats  # (K, n), summing to 1 within the continuous part
    means: Floats  # (K, n)
    scales: Floats  # (K, n)
    atoms: Floats = field(default_factory=lambda: np.empty(0))  # (A,), increasing
    atom_weights: Floats | None = None  # (A, n)
    log_origin: float | None = None
    floor: float | None = None
    ceiling: float | None = None

    @cached_property
    def continuous_share(self) -> Floats | float:
        if self.atom_weights is None:
            return 1.0
        return np.maximum(1 - self.atom_weights.sum(axis=0), 1e-15)

    @cached_property
    def continuous_mean(self) -> Floats:
        if self.log_origin is None:
            return _average(self.weights, self.means)
        return self.log_origin + _average(self.weights, self._log_normal_means)

    @cached_property
    def mean(self) -> Floats:
        continuous = self.continuous_mean
        if self.floor is not None:
            continuous = continuous + self._at_floor.below
        if self.ceiling is not None:
            continuous = continuous - self._at_ceiling.above
        if self.atom_weights is None:
            return continuous
        return self.continuous_share * continuous + self.atoms @ self.atom_weights

    def continuous_cdf(self, point: Floats | float) -> Floats:
        return _average(self.weights, self._cut_at(point).cdf)

    def moments_at(self, point: Floats, *, squares: bool = False) -> PartialMoments:
        inside = point
        if self.floor is not None or self.ceiling is not None:
            inside = np.clip(point, self.floor, self.ceiling)
        continuous = self._continuous_moments(inside, self._cut_at(inside), squares)
        return self._with_atoms(point, continuous)

    def moments_at_quantile(
        self,
        level: float,
        *,
        near: PartialMoments | None = None,
        tolerance: float = 1e-10,
        squares: bool = False,
    ) -> PartialMoments:
        continuous_level, atom = self._place(level)
        start = None if near is None else near.trail
        cut, trail = self._latent_quantile(continuous_level, atom, start, tolerance)
        point = trail.point if self.log_origin is None else self.log_origin + np.exp(trail.point)
        if atom is not None:
            point = np.where(np.isnan(atom), point, atom)
        return self._with_atoms(point, self._continuous_moments(point, cut, squares), trail)

    def _latent(self, point: Floats | float) -> Floats:
        if self.log_origin is None:
            return np.asarray(point)
        return np.log(np.maximum(point - self.log_origin, 1e-300))

    def _cut_at(self, point: Floats | float) -> Cut:
        return cut_at(self._latent(point), self.means, self.scales)

    @cached_property
    def _weighted_scales(self) -> Floats:
        return self.weights * self.scales

    @cached_property
    def _log_normal_means(self) -> Floats:
        return np.exp(self.means + self.scales**2 / 2)

    @cached_property
    def _cdf_at_atoms(self) -> list[Floats]:
        return [self.continuous_cdf(atom) for atom in self.atoms]

    def _place(self, level: float) -> tuple[Floats | float, Floats | None]:
        """The level left for the continuous part, and the atom that is the quantile, or NaN."""
        if self.atom_weights is None:
            return level, None
        quantile = np.full(self.means.shape[1], np.nan)
        earlier_atoms = np.zeros_like(quantile)
        below_quantile = np.zeros_like(quantile)
        for atom, mass, cdf in zip(self.atoms, self.atom_weights, self._cdf_at_atoms, strict=True):
            # The whole cdf jumps from `start` to `end` at this atom.
            start = earlier_atoms + self.continuous_share * cdf
            end = start + mass
            is_reached = (start < level) | (atom == self.floor)
            is_not_passed = (level <= end) | (atom == self.ceiling)
            quantile[is_reached & is_not_passed] = atom
            below_quantile += np.where(end < level, mass, 0)
            earlier_atoms += mass
        return (level - below_quantile) / self.continuous_share, quantile

    def _latent_quantile(
        self, level: Floats | float, atom: Floats | None, start: Trail | None, tolerance: float
    ) -> tuple[Cut, Trail]:
        """Newton steps on the normal scale, kept inside the bracket of the components' quantiles.

        Rows whose quantile is an `atom` stay on it.
        """
        weights, means, scales = self.weights, self.means, self.scales
        goal = np.full(means.shape[1], ndtri(np.clip(level, _TINY, 1 - _TINY)))
        quantiles = scales * goal + means
        low, high = quantiles.min(axis=0), quantiles.max(axis=0)
        if start is None:
            point = _average(weights, quantiles)
        else:
            point = np.clip(start.point + (goal - start.score) * start.slope, low, high)
        if atom is not None:
            point = np.where(np.isnan(atom), point, self._latent(atom))
        cut = cut_at(point, means, scales)
        score, slope = _normal_score(cut, weights, scales)
        rows = np.flatnonzero(np.abs(score - goal) > tolerance)
        if atom is not None:
            rows = rows[np.isnan(atom[rows])]
        for attempt in range(100):
            if not len(rows):
                break
            miss = goal[rows] - score[rows]
            low[rows] = np.where(miss > 0, point[rows], low[rows])
            high[rows] = np.where(miss > 0, high[rows], point[rows])
            newton = point[rows] + miss * slope[rows]
            # Newton can cycle between modes, so every fourth step halves the bracket regardless.
            is_trusted = (newton >= low[rows]) & (newton <= high[rows]) & (attempt % 4 != 3)
            point[rows] = np.where(is_trusted, newton, (low[rows] + high[rows]) / 2)
            own_scales = scales.take(rows, axis=1)
            moved = cut_at(point[rows], means.take(rows, axis=1), own_scales)
            for whole, part in zip(cut, moved, strict=True):
                whole[:, rows] = part
            score[rows], slope[rows] = _normal_score(moved, weights.take(rows, axis=1), own_scales)
            rows = rows[np.abs(score[rows] - goal[rows]) > tolerance]
        return cut, Trail(point, score, slope)

    def _continuous_moments(self, point: Floats, cut: Cut, squares: bool) -> PartialMoments:
        """The continuous part alone, before anything is moved onto the floor or the ceiling."""
        z, cdf, pdf = cut
        weights, scales = self.weights, self.scales
        below_squared = above_squared = None
        if self.log_origin is None:
            hinge = z * cdf + pdf  # E (z − Z)₊, for a standard normal Z
            below = _average(self._weighted_scales, hinge)
            if squares:
                below_squared = _average(weights, scales**2 * (cdf + z * hinge))
                above_squared = _average(weights, scales**2 * (1 - cdf + z * (z - hinge)))
        else:
            # For a log-normal X below a height, E[Xᵏ; X ≤ height] = E[Xᵏ]·cdf(z − k·scale).
            height = point - self.log_origin
            first = self._log_normal_means
            first_below = first * ndtr(z - scales)
            below = _average(weights, height * cdf - first_below)
            if squares:
                second = first**2 * np.exp(scales**2)
                second_below = second * ndtr(z - 2 * scales)
                part = height**2 * cdf - 2 * height * first_below + second_below
                whole = height**2 - 2 * height * first + second
                below_squared = _average(weights, part)
                above_squared = _average(weights, whole - part)
        above = np.maximum(below + self.continuous_mean - point, 0)
        whole_cdf = _average(weights, cdf)
        return PartialMoments(point, whole_cdf, below, above, below_squared, above_squared)

    def _moments_at_edge(self, edge: float | None) -> PartialMoments:
        point = np.full(self.means.shape[1], edge)
        return self._continuous_moments(point, self._cut_at(point), squares=True)

    @cached_property
    def _at_floor(self) -> PartialMoments:
        return self._moments_at_edge(self.floor)

    @cached_property
    def _at_ceiling(self) -> PartialMoments:
        return self._moments_at_edge(self.ceiling)

    def _with_atoms(
        self, point: Floats, continuous: PartialMoments, trail: Trail | None = None
    ) -> PartialMoments:
        """The whole's moments, from the continuous part's at the nearest point within its ends."""
        cdf, below, above = continuous.cdf, continuous.below, continuous.above
        below_squared, above_squared = continuous.below_squared, continuous.above_squared
        if self.atom_weights is None:
            return PartialMoments(point, cdf, below, above, below_squared, above_squared, trail)

        # Move what lies beyond the floor and the ceiling onto them.
        if self.floor is not None:
            edge = self._at_floor
            cdf = np.where(point < self.floor, 0, cdf)
            below = below - edge.below
            if below_squared is not None and edge.below_squared is not None:
                gap = continuous.point - self.floor
                below_squared = below_squared - edge.below_squared - 2 * gap * edge.below
        if self.ceiling is not None:
            edge = self._at_ceiling
            cdf = np.where(point >= self.ceiling, 1, cdf)
            above = above - edge.above
            if above_squared is not None and edge.above_squared is not None:
                gap = self.ceiling - continuous.point
                above_squared = above_squared - edge.above_squared - 2 * gap * edge.above

        # Go on to a point that lies beyond an end, and mix in the atoms.
        past_ceiling = np.maximum(point - continuous.point, 0)
        past_floor = np.maximum(continuous.point - point, 0)
        distance = point - self.atoms[:, None]
        atoms_below = np.maximum(distance, 0)
        atoms_above = np.maximum(-distance, 0)

        def mixed(of_continuous: Floats, of_atoms: Floats) -> Floats:
            on_atoms = np.sum(self.atom_weights * of_atoms, axis=0)
            return self.continuous_share * of_continuous + on_atoms

        if below_squared is not None and above_squared is not None:
            below_squared = below_squared + past_ceiling * (2 * below + past_ceiling)
            above_squared = above_squared + past_floor * (2 * above + past_floor)
            below_squared = mixed(below_squared, atoms_below**2)
            above_squared = mixed(above_squared, atoms_above**2)
        cdf = mixed(cdf, distance >= 0)
        below = mixed(below + past_ceiling, atoms_below)
        above = mixed(above + past_floor, atoms_above)
        return PartialMoments(point, cdf, below, above, below_squared, above_squared, trail)
