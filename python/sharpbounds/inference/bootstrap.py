"""Raw bounds with their bootstrap draws."""

from collections.abc import Callable, Hashable, Sequence
from itertools import product
from typing import Any, TypeVar

import numpy as np

from sharpbounds.estimands.quantities import Within
from sharpbounds.inference import adjustments
from sharpbounds.inference.analytic import Analytic, units
from sharpbounds.inference.cache import Cache
from sharpbounds.inference.estimates import BootstrapEstimate
from sharpbounds.inference.evaluation import Estimator
from sharpbounds.inference.fit import Fit
from sharpbounds.inference.row_bounds import RowBounds, Shifts, residuals_of
from sharpbounds.nuisance.crossfit import resample_counts
from sharpbounds.nuisance.population import Group, Population
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.nuisance.store import OutcomeStore
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.work import progress_bar
from sharpbounds.sensitivity.model import SIDES

Cell = tuple[float, int]  # Γ and the side
Value = TypeVar("Value")
# Every pass over the draws evaluates all their networks, so the grid is worked out in stretches.
_STRETCH_ENDS = (3, 5, 10, 50, np.inf)
_ESTIMANDS_PER_PASS = 20


def _once(kept: dict[Hashable, Any], key: Hashable, compute: Callable[[], Value]) -> Value:
    if key not in kept:
        kept[key] = compute()
    return kept[key]


class Draw:
    """A draw's models, cut at the fitted models' quantiles wherever both read the same doses."""

    def __init__(
        self, predictions: Predictions, fitted: RowBounds, shared: dict[Hashable, Any]
    ) -> None:
        self.predictions, self.fitted, self._shared = predictions, fitted, shared
        self._constants, self._own = predictions.population.constants, dict[Hashable, Any]()

    def shared(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """What all the draws of a split work out once."""
        return _once(self._shared, key, compute)

    def own(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """What all the estimands of this draw work out once."""
        return _once(self._own, key, compute)

    def _quantiles(self, store: OutcomeStore, cell: Cell, tolerance: float) -> Floats:
        level = self.fitted.model.level(*cell)
        return store.each(lambda _, x: x.moments_at_quantile(level, tolerance=tolerance).point)

    def fitted_outcome(self, dose: float | None) -> Any:
        """The fitted models' store at a dose, or at each row's own."""
        fitted = self.fitted.predictions
        if dose is None:
            return fitted.observed
        return self.shared(dose, lambda: fitted.at_dose(dose)[1].outcome)

    def fitted_quantiles(self, dose: float | None, cell: Cell) -> Floats:
        store, tolerance = self.fitted_outcome(dose), self._constants.draw_quantile_tolerance
        return self.shared((dose, cell), lambda: self._quantiles(store, cell, tolerance))

    def shifts(self, term: PlugIn) -> Shifts:
        store, bound, kept = term.outcome, self.fitted.model.bound, dict[Hashable, Any]()
        assert store is not None

        def compute(cell: Cell) -> Floats:
            if term.dose is not None or store is self.predictions.observed:
                cuts = self.fitted_quantiles(term.dose, cell)
            else:
                cuts = self._quantiles(store, cell, self._constants.quantile_tolerance)
            return store.each(lambda rows, x: bound(x, x.moments_at(cuts[rows]), *cell).shift)

        return lambda gamma, side: _once(
            kept, (gamma, side), lambda: compute((gamma**term.power, side))
        )

    def residuals(self, gamma: float, side: int, power: int = 1) -> Floats:
        gamma **= power
        outcomes, cuts = self.predictions.outcomes, self.fitted_quantiles(None, (gamma, side))

        def of(rows: Any, outcome: Any) -> Floats:
            bound = self.fitted.model.bound(outcome, outcome.moments_at(cuts[rows]), gamma, side)
            return residuals_of(outcomes, rows, outcome.mean, bound)

        return self.own((gamma, side), lambda: self.predictions.observed.each(of))


class Bootstrap:
    adjustments: Sequence[Any] = adjustments.OF_ESTIMATES

    def __init__(self, analytic: Analytic, cache: Cache, progress: bool | None) -> None:
        self._analytic, self._cache = analytic, cache
        self._progress, is_sensitive = progress, self._fit.settings.estimator.allows_confounding
        self._gammas = self._fit.constants.gamma_grid if is_sensitive else (1.0,)

    @property
    def _fit(self) -> Fit:
        return self._analytic.fit

    def _values(self, draw: Draw, split: int, asked: Within, cells: Sequence[Cell]) -> Floats:
        """The bound in each cell."""
        fitted = self._analytic.influences(asked)[split].functional
        estimator = Estimator(asked.estimand.functional(draw.predictions, fitted), draw)
        return np.array([estimator.evaluate(*cell).value for cell in cells])

    def _estimate(self, asked: Within, cell: Cell, value: Any, draws: Floats) -> BootstrapEstimate:
        return BootstrapEstimate(float(value), draws)

    def prepare(self, asked: Sequence[Within], gamma: float) -> list[dict[Cell, BootstrapEstimate]]:
        top = min(end for end in _STRETCH_ENDS if end >= gamma)
        size = 16 * len(self._gammas) * len(self._fit.nuisances.draws)
        known = {x: self._cache.get(("draws", x), dict[Cell, Any], lambda _: size) for x in asked}
        behind: dict[tuple[int, Group | None], list[Within]] = {}
        for each, cells in known.items():
            if (gamma, 1) not in cells:
                behind.setdefault((len(cells) // 2, each.group), []).append(each)
        for (done, _), alike in behind.items():
            for start in range(0, len(alike), _ESTIMANDS_PER_PASS):
                part = {each: known[each] for each in alike[start : start + _ESTIMANDS_PER_PASS]}
                self._extend(part, [x for x in self._gammas[done:] if x <= top])
        return list(known.values())

    def estimate(self, asked: Within, gamma: float, side: int) -> BootstrapEstimate:
        return self.prepare([asked], gamma)[0][gamma, side]

    def _draw_weights(self, population: Population, draw: int) -> Floats:
        counts = resample_counts(self._fit.sample, self._fit.settings.seed, draw)[population.rows]
        weights = population.weights * (counts if counts[population.subsample].any() else 1)
        return weights / weights.sum()

    def _extend(self, asked: dict[Within, dict[Cell, Any]], gammas: Sequence[float]) -> None:
        """All that are asked for are within one group."""
        splits, cells = self._analytic.splits(next(iter(asked)).group), [*product(gammas, SIDES)]
        shared: list[dict[Hashable, Any]] = [{} for _ in splits]

        def bounds(split: int, predictions: Predictions) -> Floats:
            draw = Draw(predictions, splits[split], shared[split])
            return np.array([self._values(draw, split, each, cells) for each in asked])

        population, crossfits = splits[0].predictions.population, self._fit.nuisances.draws
        values = np.mean([bounds(i, each.predictions) for i, each in enumerate(splits)], axis=0)
        draws = np.empty((len(crossfits), *values.shape))
        with progress_bar(len(draws), "Intervals", self._progress) as bar:
            for index, crossfit in enumerate(crossfits):
                weights = self._draw_weights(population, index + 1)
                predictions = Predictions(population, crossfit, weights)
                draws[index] = bounds(index % len(splits), predictions)
                bar.update()
        for (row, each), (column, cell) in product(enumerate(asked), enumerate(cells)):
            estimate = self._estimate(each, cell, values[row, column], draws[:, row, column])
            asked[each][cell] = estimate.in_units(*units(self._fit.scaled, each.estimand))
