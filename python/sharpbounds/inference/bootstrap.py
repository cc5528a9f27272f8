"""Raw bounds with their bootstrap draws."""

from collections.abc import Callable, Hashable, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sharpbounds.data.covariances import Covariance
from sharpbounds.estimands.quantities import Within
from sharpbounds.inference import gamma_grid
from sharpbounds.inference.analytic import Analytic, units
from sharpbounds.inference.cache import Cache
from sharpbounds.inference.estimates import Estimate
from sharpbounds.inference.influence import Estimator
from sharpbounds.inference.row_bounds import QUANTILE_TOLERANCE, RowBounds, Shifts, bound_residuals
from sharpbounds.nuisance.crossfit import resample_counts
from sharpbounds.nuisance.distributions import Distribution
from sharpbounds.nuisance.population import Group, Population
from sharpbounds.nuisance.predictions import OutcomeStore, PlugIn, Predictions
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.work import progress_bar
from sharpbounds.sensitivity.model import SIDES

Cell = tuple[float, int]  # Γ and the side
Value = TypeVar("Value")

# Every pass over the draws evaluates all their networks, so the grid is worked out in stretches.
_STRETCH_ENDS = (3, 5, 10, 50, np.inf)
_ESTIMANDS_PER_PASS = 20
_SHARED_TOLERANCE = 1e-6  # of the quantiles that are found once for all the draws


class Memo(dict[Hashable, Any]):
    def once(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        if key not in self:
            self[key] = compute()
        return self[key]


class Draw:
    """A draw's models, cut at the fitted models' quantiles wherever both read the same doses."""

    def __init__(self, predictions: Predictions, fitted: RowBounds, shared: Memo) -> None:
        self.predictions = predictions
        self.fitted = fitted
        self.shared = shared  # by all the draws of a split
        self.own = Memo()  # shared by all the estimands of this draw

    def _quantiles(self, store: OutcomeStore, cell: Cell, tolerance: float) -> Floats:
        level = self.fitted.model.level(*cell)
        return store.each(lambda _, x: x.moments_at_quantile(level, tolerance=tolerance).point)

    def fitted_outcome(self, dose: float | None) -> Any:
        """The fitted models' store at a dose, or at each row's own."""
        fitted = self.fitted.predictions
        if dose is None:
            return fitted.observed
        return self.shared.once(dose, lambda: fitted.at_dose(dose)[1].outcome)

    def fitted_quantiles(self, dose: float | None, cell: Cell) -> Floats:
        store = self.fitted_outcome(dose)
        return self.shared.once(
            (dose, cell), lambda: self._quantiles(store, cell, _SHARED_TOLERANCE)
        )

    def shifts(self, term: PlugIn) -> Shifts:
        store = term.outcome
        assert store is not None
        bound = self.fitted.model.bound
        known = Memo()

        def compute(cell: Cell) -> Floats:
            if term.dose is not None or store is self.predictions.observed:
                cuts = self.fitted_quantiles(term.dose, cell)
            else:
                cuts = self._quantiles(store, cell, QUANTILE_TOLERANCE)
            return store.each(lambda rows, x: bound(x, x.moments_at(cuts[rows]), *cell).shift)

        def shifts(gamma: float, side: int) -> Floats:
            cell = (gamma**term.power, side)
            return known.once(cell, lambda: compute(cell))

        return shifts

    def residuals(self, gamma: float, side: int, power: int = 1) -> Floats:
        cell = (gamma**power, side)
        cuts = self.fitted_quantiles(None, cell)

        def of_block(rows: Ints, outcome: Distribution) -> Floats:
            bound = self.fitted.model.bound(outcome, outcome.moments_at(cuts[rows]), *cell)
            return bound_residuals(self.predictions.outcomes, rows, outcome.mean, bound)

        return self.own.once(cell, lambda: self.predictions.observed.each(of_block))


class Bootstrap:
    def __init__(self, analytic: Analytic, cache: Cache, progress: bool | None) -> None:
        self._analytic = analytic
        self._fit = analytic.fit
        self._cache = cache
        self._progress = progress
        allows_confounding = self._fit.settings.estimator.allows_confounding
        self._gammas = gamma_grid.GRID if allows_confounding else (1.0,)

    def _values(self, draw: Draw, split: int, asked: Within, cells: Sequence[Cell]) -> Floats:
        """The bound in each cell."""
        fitted = self._analytic.influences(asked)[split].functional
        estimator = Estimator(asked.estimand.functional(draw.predictions, fitted), draw)
        return np.array([estimator.evaluate(*cell).value for cell in cells])

    def _chosen(self, asked: Within, cell: Cell, value: Any, draws: Floats) -> tuple[float, Floats]:
        """The bound and its draws, from what `_values` gave."""
        return float(value), draws

    def draws(self, asked: Within, gamma: float, side: int) -> Floats:
        return self.prepare([asked], gamma)[asked][gamma, side][1]

    def estimate(self, asked: Within, gamma: float, side: int) -> Estimate:
        """Its variance is the draws', which can't have more degrees of freedom than the rows."""
        value, draws = self.prepare([asked], gamma)[asked][gamma, side]
        scores = (draws - draws.mean()) / np.sqrt(len(draws) - 1)
        degrees = min(len(draws) - 1, self._analytic.support(asked)[0].degrees)
        return Estimate(value, scores, Covariance(self._fit.sample.sampling), degrees)

    def prepare(self, asked: Sequence[Within], gamma: float) -> dict[Within, dict[Cell, Any]]:
        """Each one's bounds and draws up to this Γ. Those that lack the same Γs share a pass."""
        size = 16 * len(self._gammas) * len(self._fit.nuisances.draws)
        known = {x: self._cache.get(("draws", x), dict[Cell, Any], lambda _: size) for x in asked}
        behind: dict[tuple[int, Group | None], list[Within]] = {}
        for each, cells in known.items():
            if (gamma, 1) not in cells:
                n_gammas_done = len(cells) // len(SIDES)
                behind.setdefault((n_gammas_done, each.group), []).append(each)
        top = min(end for end in _STRETCH_ENDS if end >= gamma)
        for (n_gammas_done, group), alike in behind.items():
            gammas = [each for each in self._gammas[n_gammas_done:] if each <= top]
            for start in range(0, len(alike), _ESTIMANDS_PER_PASS):
                part = {each: known[each] for each in alike[start : start + _ESTIMANDS_PER_PASS]}
                self._extend(part, group, gammas)
        return known

    def _draw_weights(self, population: Population, draw: int) -> Floats:
        counts = resample_counts(self._fit.sample, self._fit.settings.seed, draw)[population.rows]
        if not counts[population.subsample].any():  # the draw missed a small group
            return population.weights
        weights = population.weights * counts
        return weights / weights.sum()

    def _extend(
        self, known: dict[Within, dict[Cell, Any]], group: Group | None, gammas: Sequence[float]
    ) -> None:
        """One pass over the draws, which adds these Γs to what is known."""
        splits = self._analytic.splits(group)
        cells = list(product(gammas, SIDES))
        shared = [Memo() for _ in splits]

        def bounds(split: int, predictions: Predictions) -> Floats:
            draw = Draw(predictions, splits[split], shared[split])
            return np.array([self._values(draw, split, asked, cells) for asked in known])

        values = np.mean([bounds(i, each.predictions) for i, each in enumerate(splits)], axis=0)
        population = splits[0].predictions.population
        crossfits = self._fit.nuisances.draws
        draws = np.empty((len(crossfits), *values.shape))
        with progress_bar(len(draws), "Intervals", self._progress) as bar:
            for index, crossfit in enumerate(crossfits):
                weights = self._draw_weights(population, index + 1)
                predictions = Predictions(population, crossfit, weights)
                draws[index] = bounds(index % len(splits), predictions)
                bar.update()
        for row, asked in enumerate(known):
            origin, scale = units(self._fit.scaled, asked.estimand)
            for column, cell in enumerate(cells):
                value, own = self._chosen(asked, cell, values[row, column], draws[:, row, column])
                known[asked][cell] = origin + scale * value, origin + scale * own


class Percentiles(NamedTuple):
    """The paper's interval for the curve: the ⌈B·level⌉-th smallest of B draws."""

    draws: Callable[[float, int], Floats]

    def limit(self, gamma: float, side: int, tail: float, bound: float, margin: float) -> float:
        draws = np.sort(self.draws(gamma, side))
        if tail * len(draws) < 1:  # beyond what the draws can tell
            extreme = draws[-1] if side > 0 else draws[0]
            return side * max(side * extreme, side * bound + margin)
        level = tail if side < 0 else 1 - tail
        return float(draws[int(np.ceil(len(draws) * level - 1e-9)) - 1])
