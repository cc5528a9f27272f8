"""A variable's point masses and continuous part, and how predictions become its distribution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sharpbounds.nuisance.distributions import Discrete, Distribution, Mixture
from sharpbounds.nuisance.distributions.discrete import AdditiveRisk
from sharpbounds.numerics.arrays import Floats, Ints, Rows

_MOST_LEVELS = 30  # an outcome with no more values than this gets a discrete distribution
_MOST_ATOMS = 3
_HEAVY = 0.03  # the share of rows that makes a value a point mass
# With absorbed effects, which allow no point masses. The origin is in means above the least value.
_MOST_COUNTS, _LEAST_SKEWNESS, _ORIGIN_BELOW = 50, 1.0, 0.3


class Parts(NamedTuple):
    """A learner's prediction for m rows: A point masses, then K Gaussians."""

    weights: Floats  # (A + K, m)
    means: Floats  # (K, m)
    scales: Floats  # (K, m)


class Encoded(NamedTuple):
    """A variable as the learners see it."""

    value: Floats  # (n,), on the scale where the continuous part is a Gaussian mixture
    atom: Ints  # (n,), the point mass that the row is on, or −1 in the continuous part
    n_atoms: int
    has_density: bool
    narrowest: float  # the least scale of a component, in units of the residuals' sd

    def of(self, rows: Rows) -> "Encoded":
        return self._replace(value=self.value[rows], atom=self.atom[rows])


@dataclass(frozen=True, eq=False)
class Family:
    """The form of a standardised variable's distribution."""

    atoms: Floats
    has_density: bool = True
    levels: Floats | None = None  # the continuous part's values, if it has few
    log_origin: float | None = None
    floor: float | None = None
    ceiling: float | None = None
    largest: float = 0.0
    narrowest: float = 0.03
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
            edges = self._cell_edges(self.levels)
            cell = np.searchsorted(edges[1:-1], values)
            values = random.uniform(edges[cell], edges[cell + 1])
        if self.log_origin is not None:
            values = np.log(values - self.log_origin)
        return Encoded(values, atom, len(self.atoms), self.has_density, self.narrowest)

    @staticmethod
    def _cell_edges(levels: Floats) -> Floats:
        middles = (levels[1:] + levels[:-1]) / 2
        return np.concatenate(
            [[2 * levels[0] - middles[0]], middles, [2 * levels[-1] - middles[-1]]]
        )

    def mixture(self, parts: Parts) -> Mixture:
        n_atoms = len(self.atoms)
        weights, means, scales = parts.weights[n_atoms:], parts.means, parts.scales
        if n_atoms:
            weights = weights + 1e-300
            weights = weights / weights.sum(axis=0)
        if self.log_origin is not None:
            scales = np.minimum(scales, self.widest_log_scale)
            means = np.minimum(means, np.log(self.largest - self.log_origin) - scales**2 / 2)
        atoms, atom_weights = self.atoms, parts.weights[:n_atoms] if n_atoms else None
        if self.floor is not None and not n_atoms:  # its mass is all from the components
            atoms, atom_weights = np.array([self.floor]), np.zeros_like(means[:1])
        return Mixture(
            weights,
            means,
            scales,
            atoms,
            atom_weights,
            self.log_origin,
            self.floor,
            self.ceiling,
        )

    def distribution(self, parts: Parts) -> Distribution:
        if not self.has_density:
            return Discrete(self.atoms, parts.weights)
        mixture = self.mixture(parts)
        if self.two_values is not None:
            low, high = values = np.array(self.two_values)
            shrunk = np.clip(self.reliability * mixture.mean, *(self.risk_reach * values))
            risk = (shrunk - low) / (high - low)
            return AdditiveRisk(values, np.array([1 - risk, risk]), mixture.mean)
        if self.levels is None:
            return mixture
        cdf = [mixture.continuous_cdf(edge) for edge in self._cell_edges(self.levels)[1:-1]]
        cells = mixture.continuous_share * np.diff(cdf, axis=0, prepend=0, append=1)
        values = np.concatenate([self.atoms, self.levels])
        order = np.argsort(values)
        return Discrete(values[order], np.vstack([parts.weights[: len(self.atoms)], cells])[order])


def outcome_family(outcome: Floats, features: Callable[[Ints], Floats]) -> Family:
    """Choose the form of the distribution from the standardised outcome. No seed is involved."""
    values, counts = np.unique(outcome, return_counts=True)
    if len(values) == 2:
        return Family(values, has_density=False)
    is_heavy = counts >= max(10, _HEAVY * len(outcome))
    if len(values) <= _MOST_LEVELS:
        # Only an excess at an end needs a part of its own: cells already suit the other values.
        is_heavy[1:-1] = False
        is_heavy[[0, -1]] &= (counts[[0, -1]] > counts[[1, -2]]) & (len(values) > 4)
        return Family(values[is_heavy], levels=values[~is_heavy])
    heaviest = np.argsort(-counts, kind="stable")[:_MOST_ATOMS]
    atoms = np.sort(values[heaviest[is_heavy[heaviest]]])
    is_continuous = np.flatnonzero(~np.isin(outcome, atoms))
    is_continuous = is_continuous[:: max(1, len(is_continuous) // 5000)]
    return Family(
        atoms,
        log_origin=_log_origin(
            outcome[is_continuous], partial(_left_by, features(is_continuous)), values[0]
        ),
        floor=float(values[0]) if values[0] in atoms else None,
        ceiling=float(values[-1]) if values[-1] in atoms else None,
        largest=float(values[-1]),
    )


def multiplicative_family(
    outcome: Floats, within: Callable[[Floats], Floats], features: Callable[[], Floats]
) -> Family:
    """For an outcome that is never negative, where absorbed effects can only shift a location.

    On the log scale they multiply, as they do in counts and costs. `within` takes them out.
    """
    values, counts = np.unique(outcome, return_counts=True)
    family, smallest = Family(np.empty(0), largest=float(values[-1])), float(values[0])
    has_few, has_floor = len(values) <= _MOST_COUNTS, counts[0] >= _HEAVY * len(outcome)
    if not (has_few or has_floor):
        origin = _log_origin(outcome, lambda x: _left_by(within(features()), within(x)), smallest)
        return replace(family, log_origin=origin)
    if np.mean(outcome**3) <= _LEAST_SKEWNESS:
        return family
    # With ties, a likelihood would always favour the nearest origin.
    gap = _ORIGIN_BELOW * -smallest
    if has_few:
        return replace(family, levels=values, log_origin=Family._cell_edges(values)[0] - gap)
    return replace(family, floor=smallest, log_origin=smallest - gap)


def _left_by(features: Floats, values: Floats) -> Floats:
    residuals = values - values.mean(axis=0)
    if len(values) <= 5 * features.shape[1]:
        return residuals
    centred = features - features.mean(axis=0)
    gram = centred.T @ centred + 1e-6 * np.eye(centred.shape[1])
    return residuals - centred @ np.linalg.solve(gram, centred.T @ residuals)


def _log_origin(
    continuous: Floats, residuals_of: Callable[[Floats], Floats], smallest: float
) -> float | None:
    """The c for which log(Y − c) suits a Gaussian linear model much better than Y, if any."""
    low, middle, high = np.quantile(continuous, [0.1, 0.5, 0.9])
    if high - middle <= 1.5 * (middle - low) or middle <= smallest:
        return None
    origins = smallest - (middle - smallest) * np.array([0.03, 0.1, 0.3, 1.0])
    logs = np.log(continuous[:, None] - origins)
    residuals = residuals_of(np.column_stack([continuous, logs]))
    loss = np.log(residuals.std(axis=0) + 1e-12) + np.concatenate([[0], logs.mean(axis=0)])
    best = int(np.argmin(loss[1:]))
    return float(origins[best]) if loss[1 + best] < loss[0] - 0.25 else None
