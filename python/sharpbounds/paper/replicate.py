"""What the paper's methods ask of the fitted models or a draw's, and their choice of bandwidth."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from sharpbounds.estimands.dose import Dose
from sharpbounds.estimands.quantities import Within, at_dose
from sharpbounds.inference.adjustments import no_support
from sharpbounds.inference.bootstrap import Bootstrap, Cell, Draw
from sharpbounds.inference.estimates import BootstrapEstimate
from sharpbounds.nuisance.distributions import Distribution
from sharpbounds.nuisance.population import Population
from sharpbounds.numerics.arrays import Floats

Value = TypeVar("Value")


class Replicate:
    """One set of models at one dose τ. The outcome is standardised, and the weights sum to 1."""

    def __init__(self, draw: Draw, dose: float, cells: Sequence[Cell], options: Any) -> None:
        self.cells, self.options, self._draw, self._dose = cells, options, draw, dose
        predictions, self._population = draw.predictions, draw.predictions.population
        self.outcome, self.sampling_weights = self._population.outcome, predictions.weights
        self.fitted = predictions.observed.mean  # η(T, X)
        means, self._at_dose = predictions.at_dose(dose)
        self.mean_at_dose = float(self.sampling_weights @ means)  # of η(τ, X)

    def outcome_at_dose(self) -> tuple[Distribution, Floats]:
        """Its distribution at τ in all the rows or a subsample, and those rows' weights."""
        assert self._at_dose.outcome is not None
        ((_, outcome),) = self._at_dose.outcome
        return outcome, self._at_dose.weights

    def from_fitted(self, function: Callable[[Distribution, Sequence[Cell]], Value]) -> Value:
        """A function of the fitted models' distribution at τ, worked out once for all the draws."""
        ((_, outcome),) = self._draw.fitted_outcome(self._dose)
        return self._draw.shared((function, self._dose), lambda: function(outcome, self.cells))

    def _density(self) -> Floats:
        """f(T | X) per sd of the dose, clipped."""
        population, predictions = self._population, self._draw.predictions
        slope = np.where(population.atom < 0, population.axis.slope(population.dose), 1)
        return predictions.clipped(predictions.propensity.density(population.dose) * slope)

    def kernel_weights(self) -> Floats:
        """v·K_h(T − τ)/f(T | X) for each candidate bandwidth, (H, n)."""
        population, dose = self._population, self._dose
        bandwidths = candidate_bandwidths(population, dose)[:, None]
        inverse = self.sampling_weights / self._draw.own("density", self._density)
        if population.can_smooth and population.at_point_mass(dose) is None:
            axis, smoothed = population.axis, np.zeros(population.n)
            distance = axis.standardised(population.dose) - axis.standardised(dose)
            smoothed[population.continuous] = inverse[population.continuous]
            return population.kernel.density(distance / bandwidths) * (smoothed / bandwidths)
        weights, rows = np.zeros((len(bandwidths), population.n)), population.window(dose, 1.0).rows
        weights[:, rows] = inverse[rows]
        if (population.atom[rows] < 0).any():  # a rare level has a density, not a probability
            weights /= max(weights[0].sum(), 1e-300)
        return weights

    def quantiles(self) -> list[Floats]:
        """The fitted models' q(T, X) in each cell."""
        return [self._draw.fitted_quantiles(None, cell) for cell in self.cells]

    def residuals(self) -> list[Floats]:
        """r = φ − Θ(T, X) in each cell."""
        return [self._draw.residuals(*cell) for cell in self.cells]

    def plug_ins(self) -> list[float]:
        """The mean of Θ(τ, X) in each cell."""
        shifts, weights = self._draw.shifts(self._at_dose), self._at_dose.weights
        return [self.mean_at_dose + float(np.dot(weights, shifts(*cell))) for cell in self.cells]


class PaperBootstrap(Bootstrap):
    """Each bound has a value for each candidate bandwidth."""

    adjustments = (no_support,)

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._chosen: dict[tuple[Within, Cell], int] = {}

    def _values(self, draw: Draw, split: int, asked: Within, cells: Sequence[Cell]) -> Floats:
        settings = self._fit.settings
        assert isinstance(asked.estimand, Dose) and settings.estimator.bounds is not None
        return settings.estimator.bounds(Replicate(draw, asked.estimand.value, cells, settings))

    def _estimate(self, asked: Within, cell: Cell, value: Any, draws: Floats) -> BootstrapEstimate:
        """The paper's choice of bandwidth: the one whose draws stay closest to its estimate."""
        best = self._chosen[asked, cell] = int(((draws - value) ** 2).mean(0).round(12).argmin())
        return BootstrapEstimate(float(value[best]), draws[:, best])

    def bandwidth(self, dose: float) -> float:
        """At Γ = 1, in sds of the dose."""
        self.prepare([at_dose(dose)], 1)
        candidates = candidate_bandwidths(self._analytic.splits()[0].predictions.population, dose)
        return float(candidates[self._chosen[at_dose(dose), (1, -1)]])


def candidate_bandwidths(population: Population, dose: float) -> Floats:
    """In sds of the dose. Each reaches some rows."""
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
