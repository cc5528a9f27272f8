"""Mixtures of Gaussian or log-normal components, with point masses as parts of their own."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from sharpbounds.nuisance.distributions.distribution import PartialMoments
from sharpbounds.nuisance.distributions.normal_mixture import Terms, find_quantile, terms_at
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Mixture:
    """A continuous part, and point masses (atoms) beside it.

    With `log_origin` set, the components are Gaussian in log(Y − log_origin). What they
    put beyond `floor` or `ceiling` is moved onto them.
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
            return self._average(self.means)
        return self.log_origin + self._average(self._log_moment)

    @cached_property
    def mean(self) -> Floats:
        continuous = self.continuous_mean
        if self.floor is not None:
            continuous = continuous + self._beyond_floor.below
        if self.ceiling is not None:
            continuous = continuous - self._beyond_ceiling.above
        if self.atom_weights is None:
            return continuous
        return self.continuous_share * continuous + self.atoms @ self.atom_weights

    def continuous_cdf(self, point: Floats | float) -> Floats:
        return self._average(terms_at(self._latent(point), self.means, self.scales).cdf)

    def moments_at(self, point: Floats, *, squares: bool = False) -> PartialMoments:
        inside = self._inside(point)
        terms = terms_at(self._latent(inside), self.means, self.scales)
        return self._assemble(point, self._continuous_moments(inside, terms, squares))

    def moments_at_quantile(
        self,
        level: float,
        *,
        near: PartialMoments | None = None,
        tolerance: float = 1e-10,
        squares: bool = False,
    ) -> PartialMoments:
        continuous_level, stop = self._place(level)
        settled = None if stop is None else (~np.isnan(stop), self._latent(stop))
        terms, trail = find_quantile(
            self.weights,
            self.means,
            self.scales,
            continuous_level,
            trail=None if near is None else near.trail,
            tolerance=tolerance,
            settled=settled,
        )
        point = trail[0] if self.log_origin is None else self.log_origin + np.exp(trail[0])
        if stop is not None:
            point = np.where(np.isnan(stop), point, stop)
        return self._assemble(point, self._continuous_moments(point, terms, squares), trail)

    def _average(self, values: Floats) -> Floats:
        return np.einsum("kn,kn->n", self.weights, values)

    def _latent(self, point: Floats | float) -> Floats:
        if self.log_origin is None:
            return np.asarray(point)
        return np.log(np.maximum(point - self.log_origin, 1e-300))

    def _inside(self, point: Floats) -> Floats:
        if self.floor is None and self.ceiling is None:
            return point
        return np.clip(point, self.floor, self.ceiling)

    @cached_property
    def _weighted_scales(self) -> Floats:
        return self.weights * self.scales

    @cached_property
    def _log_moment(self) -> Floats:
        return np.exp(self.means + self.scales**2 / 2)

    @cached_property
    def _continuous_cdf_at_atoms(self) -> list[Floats]:
        return [self.continuous_cdf(atom) for atom in self.atoms]

    def _place(self, level: float) -> tuple[Floats | float, Floats | None]:
        """The level left for the continuous part, and the atom that is the quantile, or NaN."""
        if self.atom_weights is None:
            return level, None
        stop = np.full(self.means.shape[1], np.nan)
        passed, below_quantile = np.zeros_like(stop), np.zeros_like(stop)
        for atom, mass, cdf in zip(
            self.atoms, self.atom_weights, self._continuous_cdf_at_atoms, strict=True
        ):
            start = passed + self.continuous_share * cdf
            end = start + mass
            lands = ((start < level) | (atom == self.floor)) & (
                (level <= end) | (atom == self.ceiling)
            )
            stop[lands] = atom
            below_quantile += mass * (end < level)
            passed += mass
        return (level - below_quantile) / self.continuous_share, stop

    def _continuous_moments(self, point: Floats, terms: Terms, squares: bool) -> PartialMoments:
        """The continuous part alone, before anything is moved onto the floor or the ceiling."""
        z, cdf, pdf = terms
        below_squared = above_squared = None
        if self.log_origin is None:
            hinge = z * cdf
            hinge += pdf
            below = np.einsum("kn,kn->n", self._weighted_scales, hinge)
            if squares:
                below_squared = self._average(self.scales**2 * (cdf + z * hinge))
                above_squared = self._average(self.scales**2 * (1 - cdf + z * (z - hinge)))
        else:
            height = point - self.log_origin
            first = self._log_moment * ndtr(z - self.scales)
            below = self._average(height * cdf - first)
            if squares:
                second = self._log_moment**2 * np.exp(self.scales**2)
                part = height**2 * cdf - 2 * height * first + second * ndtr(z - 2 * self.scales)
                whole = height**2 - 2 * height * self._log_moment + second
                below_squared, above_squared = self._average(part), self._average(whole - part)
        above = np.maximum(below + self.continuous_mean - point, 0)
        return PartialMoments(point, self._average(cdf), below, above, below_squared, above_squared)

    def _beyond(self, edge: float | None) -> PartialMoments:
        point = np.full(self.means.shape[1], edge)
        terms = terms_at(self._latent(point), self.means, self.scales)
        return self._continuous_moments(point, terms, squares=True)

    @cached_property
    def _beyond_floor(self) -> PartialMoments:
        return self._beyond(self.floor)

    @cached_property
    def _beyond_ceiling(self) -> PartialMoments:
        return self._beyond(self.ceiling)

    def _assemble(
        self, point: Floats, inner: PartialMoments, trail: tuple[Floats, ...] | None = None
    ) -> PartialMoments:
        """Add the floor, the ceiling and the atoms to the continuous part's moments."""
        cdf, below, above = inner.cdf, inner.below, inner.above
        below2, above2 = inner.below_squared, inner.above_squared
        if self.atom_weights is None:
            return PartialMoments(point, cdf, below, above, below2, above2, trail)
        if self.floor is not None:
            out = self._beyond_floor
            below, cdf = below - out.below, np.where(point < self.floor, 0, cdf)
            if below2 is not None and out.below_squared is not None:
                below2 = below2 - out.below_squared - 2 * (inner.point - self.floor) * out.below
        if self.ceiling is not None:
            out = self._beyond_ceiling
            above, cdf = above - out.above, np.where(point >= self.ceiling, 1, cdf)
            if above2 is not None and out.above_squared is not None:
                above2 = above2 - out.above_squared - 2 * (self.ceiling - inner.point) * out.above
        over, under = (np.maximum(point - inner.point, 0), np.maximum(inner.point - point, 0))
        distance = point - self.atoms[:, None]
        left, right = np.maximum(distance, 0), np.maximum(-distance, 0)
        mass, share = self.atom_weights, self.continuous_share
        if below2 is not None and above2 is not None:
            below2 = share * (below2 + over * (2 * below + over)) + (mass * left**2).sum(axis=0)
            above2 = share * (above2 + under * (2 * above + under)) + (mass * right**2).sum(axis=0)
        return PartialMoments(
            point,
            share * cdf + (mass * (distance >= 0)).sum(axis=0),
            share * (below + over) + (mass * left).sum(axis=0),
            share * (above + under) + (mass * right).sum(axis=0),
            below2,
            above2,
            trail,
        )
