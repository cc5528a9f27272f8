"""A sensitivity model applied row by row: Θ − η, and the residuals r = φ − Θ(T, X)."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sharpbounds.data.covariances import Covariance
from sharpbounds.inference import gamma_grid
from sharpbounds.nuisance.distributions import (
    Distribution,
    Mixture,
    is_gaussian_mixture,
    variance_of,
)
from sharpbounds.nuisance.observation.interface import Outcomes
from sharpbounds.nuisance.predictions import OutcomeStore, PlugIn, Predictions, RowStore
from sharpbounds.numerics.arrays import ALL, Floats, Ints, Rows, mean_by_squared_weights
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.sensitivity.model import SIDES, ConditionalBound, SensitivityModel

Shifts = Callable[[float, int], Floats | float]  # Θ − η, from a Γ above 1 and a side

QUANTILE_TOLERANCE = 0.02  # on the normal scale; the bound's error is its square
# Quantiles of Gaussian mixtures are found in one row of 8, but in at least 256 rows.
_PROBE_STEP = 8
_LEAST_PROBE_ROWS = 256
# On rescaling the models' variance to the sample's, which one wild row can set.
_LEAST_RESCALING = 0.05  # times what it is at Γ = 1
_MOST_RESCALING = 3.0


def bound_residuals(
    outcomes: Outcomes, rows: Ints, mean: Floats, bound: ConditionalBound
) -> Floats:
    """Where Y is hidden it is φ that is transformed: pseudo-values of Y spread too widely."""
    return outcomes.transformed(lambda y: bound.pseudo_outcome(y) - mean - bound.shift, rows, 0)


class _RowFigures(NamedTuple):
    shift: Floats  # Θ − η
    residual: Any = None  # r, at the rows' own doses
    variance: Any = None  # of φ, likewise


class _AlongGrid:
    """A store's figures at the grid's Γs above 1, or at a power of those.

    Each search for a quantile starts from the last. A streamed store keeps one stretch of the grid.
    """

    def __init__(
        self,
        store: OutcomeStore,
        model: SensitivityModel,
        power: int,
        outcomes: Outcomes | None = None,
    ) -> None:
        self._store = store
        self._model = model
        self._power = power
        self._outcomes = outcomes
        self._known: dict[tuple[float, int], _RowFigures] = {}
        self._searches: dict[tuple[int, int], Iterator[ConditionalBound]] = {}  # by first row, side

    def at(self, gamma: float, side: int) -> _RowFigures:
        if (gamma, side) in self._known:
            return self._known[gamma, side]
        if self._store.is_streamed:
            self._known = {}
            self._work_out(gamma_grid.stretches(gamma, self._store.n)[-1], SIDES)
        else:
            lacking = [x for x in gamma_grid.up_to(gamma)[1:] if (x, side) not in self._known]
            self._work_out(lacking, (side,))
        return self._known[gamma, side]

    def _work_out(self, gammas: Sequence[float], sides: Sequence[int]) -> None:
        cells = [(gamma, side) for side in sides for gamma in gammas]
        onwards = [gamma**self._power for gamma in gamma_grid.GRID if gamma >= gammas[0]]
        has_outcomes = self._outcomes is not None

        def of_block(rows: Ints, outcome: Distribution) -> list[Floats]:
            searches = {} if self._store.is_streamed else self._searches
            figures = []
            for _, side in cells:
                fresh = _bounds_in_turn(self._model, outcome, onwards, side, has_outcomes)
                bound = next(searches.setdefault((rows[0], side), fresh))
                figures.append(bound.shift)
                if self._outcomes is not None:
                    figures.append(bound_residuals(self._outcomes, rows, outcome.mean, bound))
                    figures.append(bound.variance())
            return figures

        per_cell = 3 if has_outcomes else 1
        values = self._store.fill(of_block, len(cells) * per_cell)
        for cell, figures in zip(cells, np.split(values, len(cells)), strict=True):
            self._known[cell] = _RowFigures(*figures)


def _bounds_in_turn(
    model: SensitivityModel,
    outcome: Distribution,
    gammas: Sequence[float],
    side: int,
    with_variance: bool,
) -> Iterator[ConditionalBound]:
    cut = None
    for gamma in gammas:
        cut = outcome.moments_at_quantile(
            model.level(gamma, side), near=cut, tolerance=QUANTILE_TOLERANCE, squares=with_variance
        )
        yield model.bound(outcome, cut, gamma, side)


def probed_shifts(store: OutcomeStore, model: SensitivityModel, power: int, step: int) -> Shifts:
    """Θ − η is nearly in proportion to the sd, so every few rows suffice to find the factor.

    Those rows also carry what it misses, scaled up. So any sum over the rows is right on average,
    and its scores show the error.
    """
    mixtures: list[Any] = [block for _, block in store]
    weights = np.hstack([each.weights for each in mixtures])
    means = np.hstack([each.means for each in mixtures])
    scales = np.hstack([each.scales for each in mixtures])
    sds = np.sqrt(variance_of(Mixture(weights, means, scales)))
    probes = np.arange(step // 2, store.n, step)

    # The lower bound is minus the upper one of −Y, so one search finds both sides.
    twice = np.tile(probes, 2)
    mirrored_means = np.hstack([-means[:, probes], means[:, probes]])
    both = weights.take(twice, axis=1), mirrored_means, scales.take(twice, axis=1)

    def of_probes(rows: Ints) -> Mixture:
        return Mixture(both[0].take(rows, 1), both[1].take(rows, 1), both[2].take(rows, 1))

    mirrored: OutcomeStore = RowStore(of_probes, len(twice))
    probed = _AlongGrid(mirrored, model, power)

    def shifts(gamma: float, side: int) -> Floats:
        of_negative, of_positive = np.split(probed.at(gamma, 1).shift, 2)
        exact = of_positive if side > 0 else -of_negative
        values = sds * (exact.sum() / sds[probes].sum())
        values[probes] += (exact - values[probes]) * (len(values) / len(probes))
        return values

    return shifts


class RowBounds:
    """On one split's fitted models, at the grid's Γs. All estimands share it."""

    def __init__(
        self, predictions: Predictions, model: SensitivityModel, covariance: Covariance
    ) -> None:
        self.predictions = predictions
        self.model = model
        self.covariance = covariance
        self._by_power: dict[int, _AlongGrid] = {}
        self._rescalings: dict[tuple[float, int, int], float] = {}

    def _at_own_doses(self, power: int) -> _AlongGrid:
        if power not in self._by_power:
            store = self.predictions.observed
            self._by_power[power] = _AlongGrid(store, self.model, power, self.predictions.outcomes)
        return self._by_power[power]

    @cached_property
    def _unconfounded(self) -> _RowFigures:
        store = self.predictions.observed
        residuals = self.predictions.outcome - store.mean
        return _RowFigures(np.zeros(1), residuals.astype(store.dtype, copy=False), store.variance)

    def _figures(self, gamma: float, side: int, power: int) -> _RowFigures:
        if gamma**power == 1:
            return self._unconfounded
        return self._at_own_doses(power).at(gamma, side)

    def residuals(self, gamma: float, side: int, power: int = 1) -> Floats:
        return self._figures(gamma, side, power).residual

    def sds(self, rows: Rows, gamma: float, power: int, side: int) -> Floats:
        """Of φ. The whole sample says how heavy the tail is; the model, how that varies by row."""
        figures = self._figures(gamma, side, power)
        key = (gamma, side, power)
        factors = self.predictions.outcomes.variance_factors
        if key not in self._rescalings:
            least = _LEAST_RESCALING * self._unconfounded_rescaling
            self._rescalings[key] = max(self._rescaling(figures), least)
        return np.sqrt(figures.variance[rows] * factors(rows) * self._rescalings[key])

    def event_weights(self, rows: Rows, gamma: float, power: int, side: int) -> Floats:
        """For a binary outcome, φ's step over Y's. It is Γ where a rare event widens the bound."""
        variance = self._figures(gamma, side, power).variance[rows]
        return np.sqrt(variance / np.maximum(self._unconfounded.variance[rows], 1e-30))

    @cached_property
    def _unconfounded_rescaling(self) -> float:
        return self._rescaling(self._unconfounded)

    def _rescaling(self, figures: _RowFigures) -> float:
        """The sample's variance over the models', with rows weighted as in a variance: by v².

        The models don't see a row's weight, yet a sampled case's is small, and so is the weight of
        a rate that varies most.
        """
        variances = figures.variance * self.predictions.outcomes.variance_factors(ALL)
        modelled = mean_by_squared_weights(variances, self.predictions.weights)
        residuals = figures.residual
        if not self.predictions.population.is_inlier.all():  # no model reaches the other doses
            residuals = np.where(self.predictions.population.is_inlier, residuals, 0)
        ratio = self.covariance.residual_variance(residuals) / max(modelled, 1e-300)
        return min(float(ratio), _MOST_RESCALING)

    def shifts(self, term: PlugIn) -> Shifts:
        store = term.outcome
        if store is None:
            return self._shift_per_sd
        step = min(store.n // _LEAST_PROBE_ROWS, _PROBE_STEP)
        if term.may_probe and step > 1 and all(is_gaussian_mixture(block) for _, block in store):
            return probed_shifts(store, self.model, term.power, step)
        if store is self.predictions.observed:
            along_grid = self._at_own_doses(term.power)
        else:
            along_grid = _AlongGrid(store, self.model, term.power)
        return lambda gamma, side: along_grid.at(gamma, side).shift

    def _shift_per_sd(self, gamma: float, side: int) -> float:
        weights = self.predictions.weights
        mean_sd = max(float(weights @ np.sqrt(self._unconfounded.variance)), 1e-300)
        return float(weights @ self._figures(gamma, side, 1).shift) / mean_sd
