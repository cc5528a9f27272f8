"""A sensitivity model applied row by row: Θ − η, and the residuals r = φ − Θ(T, X)."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from sharpbounds.constants import Constants
from sharpbounds.data.covariances import Covariance
from sharpbounds.inference.gamma_grid import GammaGrid
from sharpbounds.nuisance.distributions import Distribution, Mixture, variance_of
from sharpbounds.nuisance.outcomes import Outcomes
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.nuisance.store import OutcomeStore
from sharpbounds.numerics.arrays import ALL, Floats, Ints
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.sensitivity.model import SIDES, ConditionalBound, SensitivityModel

Shifts = Callable[[float, int], Floats | float]  # Θ − η, from a Γ above 1 and a side


def residuals_of(outcomes: Outcomes, rows: Ints, mean: Floats, bound: ConditionalBound) -> Floats:
    """Under censoring it is φ that is transformed: pseudo-values of Y spread too widely."""
    return outcomes.transformed(lambda y: bound.pseudo_outcome(y) - mean - bound.shift, rows)


class _Path:
    """A store's Θ − η at the grid's Γs above 1, and given the `outcomes`, r and Var(φ) too.

    Each search for a quantile starts from the last. A streamed store keeps one stretch of the grid.
    """

    def __init__(
        self,
        store: OutcomeStore,
        model: SensitivityModel,
        constants: Constants,
        power: int = 1,
        outcomes: Outcomes | None = None,
    ) -> None:
        self._store, self._outcomes, self._grid = store, outcomes, GammaGrid(constants)
        self._power = power
        self._climb = partial(_climb, model, constants.quantile_tolerance, outcomes is not None)
        self._known: dict[tuple[float, int], Floats] = {}
        self._climbs: dict[tuple[int, int], Iterator[ConditionalBound]] = {}  # by first row, side

    def at(self, gamma: float, side: int) -> Floats:
        if (gamma, side) not in self._known:
            if self._store.is_streamed:
                self._known = {}
                self._work_out(self._grid.stretches(gamma)[-1], SIDES)
            else:
                gammas = self._grid.up_to(gamma)[1:]
                self._work_out([x for x in gammas if (x, side) not in self._known], (side,))
        return self._known[gamma, side]

    def _work_out(self, gammas: Sequence[float], sides: Sequence[int]) -> None:
        cells = [(gamma, side) for side in sides for gamma in gammas]
        onwards = [each**self._power for each in self._grid.values if each >= gammas[0]]

        def figures(rows: Ints, outcome: Distribution) -> list[Floats]:
            climbs, found = {} if self._store.is_streamed else self._climbs, []
            for _, side in cells:
                bound = next(
                    climbs.setdefault((rows[0], side), self._climb(outcome, onwards, side))
                )
                found.append(bound.shift)
                if self._outcomes is not None:
                    residuals = residuals_of(self._outcomes, rows, outcome.mean, bound)
                    found += [residuals, bound.variance()]
            return found

        count = 1 if self._outcomes is None else 3
        values = self._store.fill(figures, len(cells) * count)
        self._known |= zip(cells, values.reshape(len(cells), count, -1), strict=True)


def _climb(
    model: SensitivityModel,
    tolerance: float,
    squares: bool,
    outcome: Distribution,
    gammas: Sequence[float],
    side: int,
) -> Iterator[ConditionalBound]:
    cut = None
    for gamma in gammas:
        level = model.level(gamma, side)
        cut = outcome.moments_at_quantile(level, near=cut, tolerance=tolerance, squares=squares)
        yield model.bound(outcome, cut, gamma, side)


def _probed(store: OutcomeStore, step: int, path: Callable[[OutcomeStore], _Path]) -> Shifts:
    """Θ − η is nearly in proportion to the sd, so every few rows suffice to find the factor.

    Those rows also carry what it misses, scaled up. So any sum over the rows is right on average,
    and its scores show the error.
    """
    mixtures: list[Any] = [each for _, each in store]
    weights, means, scales = (
        np.hstack([getattr(x, name) for x in mixtures]) for name in ("weights", "means", "scales")
    )
    sds = np.sqrt((weights * (scales**2 + (means - store.mean) ** 2)).sum(axis=0))
    rows = np.arange(step // 2, store.n, step)
    # The lower bound is minus the upper one of −Y, so one search finds both sides.
    both, total = np.tile(rows, 2), sds[rows].sum()
    few: list[Any] = [each.take(both, axis=1) for each in (weights, means, scales)]
    few[1][:, : len(rows)] *= -1
    probed = path(OutcomeStore(lambda some: Mixture(*(x.take(some, 1) for x in few)), len(both)))

    def shifts(gamma: float, side: int) -> Floats:
        exact = side * probed.at(gamma, 1).reshape(2, -1)[int(side > 0)]
        values = sds * (exact.sum() / total)
        values[rows] += (exact - values[rows]) * (len(values) / len(exact))
        return values

    return shifts


def _is_gaussian(outcome: Distribution) -> bool:
    is_mixture = isinstance(outcome, Mixture)
    return is_mixture and outcome.log_origin is None and outcome.atom_weights is None  # type: ignore[attr-defined]


class RowBounds:
    """On one split's fitted models, at the grid's Γs. All estimands share it."""

    def __init__(
        self, predictions: Predictions, model: SensitivityModel, covariance: Covariance
    ) -> None:
        self.predictions, self.model, self.covariance = predictions, model, covariance
        self._constants = predictions.population.constants
        self._path = partial(_Path, model=model, constants=self._constants)
        self._paths: dict[int, _Path] = {}
        self._scalings: dict[tuple[float, int, int], float] = {}

    def _observed(self, power: int = 1) -> _Path:
        if power not in self._paths:
            store, outcomes = self.predictions.observed, self.predictions.outcomes
            self._paths[power] = self._path(store, power=power, outcomes=outcomes)
        return self._paths[power]

    @cached_property
    def _unconfounded(self) -> tuple[Floats, Floats]:
        store = self.predictions.observed
        residuals = self.predictions.outcomes.transformed(lambda y: y, ALL) - store.mean
        variances = store.fill(lambda _, outcome: [variance_of(outcome)], 1)[0]
        return residuals.astype(store.dtype, copy=False), variances

    def _residuals(self, gamma: float, side: int, power: int) -> Sequence[Floats] | Floats:
        return self._observed(power).at(gamma, side)[1:] if gamma**power > 1 else self._unconfounded

    def residuals(self, gamma: float, side: int, power: int = 1) -> Floats:
        return self._residuals(gamma, side, power)[0]

    def sds(self, rows: Ints | slice, gamma: float, power: int, side: int) -> Floats:
        """Of φ. The whole sample says how heavy the tail is; the model, how that varies by row."""
        residuals, variances = self._residuals(gamma, side, power)
        if (key := (gamma, side, power)) not in self._scalings:
            self._scalings[key] = self._scaling(residuals, variances)
        return np.sqrt(variances[rows] * self._scalings[key])

    def _scaling(self, residuals: Floats, variances: Floats) -> float:
        weights, (least, most) = self.predictions.weights, self._constants.variance_scaling
        if self.predictions.population.scaled.sample.offset is not None:
            # A rate's variance falls as its weight grows, and the model doesn't see the weight.
            squares = weights**2
            return min(float(squares @ residuals**2 / max(squares @ variances, 1e-300)), most)
        modelled = max(float(weights @ variances), 1e-300)
        return float(np.clip(self.covariance.residual_variance(residuals) / modelled, least, most))

    def shifts(self, term: PlugIn) -> Shifts:
        store, constants = term.outcome, self._constants
        if store is None:
            return self._shift_per_sd
        new = partial(self._path, power=term.power)
        step = min(store.n // (constants.probe_rows or store.n), constants.probe_step)
        if term.may_probe and step > 1 and all(_is_gaussian(each) for _, each in store):
            return _probed(store, step, new)
        path = self._observed(term.power) if store is self.predictions.observed else new(store)
        return lambda gamma, side: path.at(gamma, side)[0]

    def _shift_per_sd(self, gamma: float, side: int) -> float:
        weights = self.predictions.weights
        sd = max(float(weights @ np.sqrt(self._unconfounded[1])), 1e-300)
        return float(weights @ self._observed().at(gamma, side)[0]) / sd
