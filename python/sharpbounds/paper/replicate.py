"""What a method asks of one set of models: the fitted ones, or a bootstrap draw's."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from itertools import product
from typing import Any, TypeVar

import numpy as np

from sharpbounds._arrays import Floats
from sharpbounds._lazy import cached_property
from sharpbounds.estimands.dose import Dose
from sharpbounds.estimands.estimand import Estimand, Terms, on_side
from sharpbounds.inference.row_bounds import OutcomeDistributions
from sharpbounds.nuisance.distributions import Distribution
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.paper.method import Cell
from sharpbounds.sensitivity import density_ratio as sharp
from sharpbounds.sensitivity.density_ratio import SIDES
from sharpbounds.settings import Settings

Value = TypeVar("Value")


class Original:
    """What all the draws of one split share, such as its quantiles."""

    def __init__(
        self,
        predictions: Predictions,
        terms: Callable[[Estimand], Terms],
        settings: Settings,
        gammas: Sequence[float],
    ) -> None:
        self.predictions, self.terms, self.options = predictions, terms, asdict(settings)
        self.cells: list[Cell] = list(product(gammas, SIDES))
        self._kept: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]

    def quantiles(self, key: Hashable, distributions: Callable[[], OutcomeDistributions]) -> Floats:
        """(cells, rows)."""

        def compute() -> Floats:
            found, tolerance = (
                distributions(),
                self.predictions.population.constants.draw_quantile_tolerance,
            )
            levels = (sharp.quantile_level(*cell) for cell in self.cells)
            return np.array([found.quantile(level, tolerance) for level in levels])

        return self.once(("quantiles", key), compute)


class Draw:
    """One set of models, and what it gives whatever the estimand."""

    def __init__(self, original: Original, predictions: Predictions) -> None:
        self.original, self.predictions = original, predictions

    @property
    def quantiles(self) -> Floats:
        return self.original.quantiles("observed", lambda: self.original.predictions.observed)

    @cached_property
    def residuals(self) -> Floats:
        outcomes, residuals = self.predictions.outcomes, np.empty(self.quantiles.shape)
        for (rows, distribution), (index, cell) in product(
            self.predictions.observed, enumerate(self.original.cells)
        ):
            moments = distribution.moments_at(self.quantiles[index, rows])
            residuals[index, rows] = outcomes.residuals(rows, distribution.mean, moments, *cell)
        return residuals

    @cached_property
    def paper_density(self) -> Floats:
        """f(T | X) per sd of the dose, clipped."""
        population = self.predictions.population
        slope = np.where(population.atom < 0, population.axis.slope(population.dose), 1)
        return self.predictions.clipped(
            self.predictions.propensity.density(population.dose) * slope
        )


class DrawAtEstimand:
    """The `Replicate` of `estimators/method.py`, which describes each member."""

    def __init__(self, draw: Draw, estimand: Estimand) -> None:
        self._draw, self._original, self._estimand = draw, draw.original, estimand
        self._predictions, self._population = draw.predictions, draw.predictions.population
        self.cells: Sequence[Cell] = draw.original.cells
        self.options: Any = draw.original.options
        self.outcome, self.sampling_weights = self._population.outcome, draw.predictions.weights
        self.fitted = draw.predictions.observed.mean

    @property
    def _dose(self) -> float:
        assert isinstance(self._estimand, Dose)
        return self._estimand.value

    @cached_property
    def _at_dose(self) -> tuple[Floats, OutcomeDistributions]:
        return self._predictions.at_dose(self._dose)

    def _original_distributions(self) -> OutcomeDistributions:
        distributions = self._original.terms(self._estimand).plug_ins[0].distributions
        assert distributions is not None
        return distributions

    def mean_at_dose(self) -> float:
        return float(self.sampling_weights @ self._at_dose[0])

    def distribution_at_dose(self) -> tuple[Distribution, Floats]:
        ((_, distribution),) = self._at_dose[1]
        return distribution, self._predictions.subsample_weights

    def from_original(self, function: Callable[[Distribution, Sequence[Cell]], Value]) -> Value:
        def compute() -> Value:
            ((_, distribution),) = self._original_distributions()
            return function(distribution, self.cells)

        return self._original.once((function, self._estimand), compute)

    def kernel_weights(self) -> Floats:
        population, dose = self._population, self._dose
        bandwidths = candidate_bandwidths(population, dose)[:, None]
        inverse = self.sampling_weights / self._draw.paper_density
        if population.can_smooth and population.at_point_mass(dose) is None:
            axis, is_continuous = population.axis, np.zeros(population.n)
            distance = axis.standardised(population.dose) - axis.standardised(dose)
            is_continuous[population.continuous] = inverse[population.continuous]
            return population.kernel.density(distance / bandwidths) * (is_continuous / bandwidths)
        weights, rows = np.zeros((len(bandwidths), population.n)), population.window(dose, 1.0).rows
        weights[:, rows] = inverse[rows]
        if (population.atom[rows] < 0).any():  # a rare level has a density, not a probability
            weights /= max(weights[0].sum(), 1e-300)
        return weights

    def quantiles(self) -> Floats:
        return self._draw.quantiles

    def residuals(self) -> Floats:
        return self._draw.residuals

    def plug_ins(self) -> list[float]:
        quantiles = self._original.quantiles((self._estimand, 0), self._original_distributions)
        mean, weights = self.mean_at_dose(), self._predictions.subsample_weights
        return [
            mean + float(weights @ self._at_dose[1].shift_at(quantile, *cell))
            for cell, quantile in zip(self.cells, quantiles, strict=True)
        ]

    def linear_terms(self) -> Iterator[tuple[float, Floats, Floats]]:
        original = self._original.terms(self._estimand)
        terms = self._estimand._terms(self._predictions, original)
        quantiles = [self._plug_in_quantiles(index, terms) for index in range(len(terms.plug_ins))]
        row_weights = np.concatenate([[], *(each.weights for each in terms.corrections)])
        for gamma, side in self.cells:
            plug_in = float(self.sampling_weights @ terms.centre)
            for each, own in zip(terms.plug_ins, quantiles, strict=True):
                assert each.distributions is not None
                shifts = partial(self._shifts, each.distributions, own, gamma)
                plug_in += float(each.weights @ on_side(shifts, each.direction, side))
            residuals = [
                on_side(partial(self._residuals_of, each.rows, gamma), each.direction, side)
                for each in terms.corrections
            ]
            yield plug_in, row_weights, np.concatenate([[], *residuals])

    def _plug_in_quantiles(self, index: int, terms: Terms) -> Floats:
        """The fitted models', where a draw reads them at the same doses, and else its own."""
        distributions = terms.plug_ins[index].distributions
        assert distributions is not None
        if distributions is self._predictions.observed:
            return self._draw.quantiles
        if isinstance(self._estimand, Dose):
            return self._original.quantiles((self._estimand, 0), self._original_distributions)
        tolerance = self._population.constants.quantile_tolerance
        return np.array(
            [distributions.quantile(sharp.quantile_level(*x), tolerance) for x in self.cells]
        )

    def _shifts(
        self, distributions: OutcomeDistributions, quantiles: Floats, gamma: float, side: int
    ) -> Floats:
        return distributions.shift_at(quantiles[self.cells.index((gamma, side))], gamma, side)

    def _residuals_of(self, rows: Floats, gamma: float, side: int) -> Floats:
        return self._draw.residuals[self.cells.index((gamma, side)), rows]


def candidate_bandwidths(population: Population, dose: float) -> Floats:
    """The paper's methods' bandwidths at a dose, in sds of the dose. Each reaches some rows."""
    constants, least = population.constants, population.constants.least_paper_rows
    if population.given_bandwidth:
        candidates = np.array([population.given_bandwidth])
    else:
        candidates = np.linspace(*constants.paper_bandwidths)
    places = population.axis.standardised(population.dose[population.continuous])
    distances = np.abs(places - population.axis.standardised(dose))
    if len(distances) < least:
        return candidates
    reach = constants.window_margin * np.partition(distances, least - 1)[least - 1]
    return np.maximum(candidates, reach / population.kernel.width)
