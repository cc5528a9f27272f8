"""The paper's methods on the fitted models or a draw's, and their choice of bandwidth."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sharpbounds.estimands.dose import Dose
from sharpbounds.estimands.quantities import Within, at_dose
from sharpbounds.inference.bootstrap import Bootstrap, Cell, Draw
from sharpbounds.nuisance.population import WINDOW_MARGIN, Population
from sharpbounds.numerics.arrays import Floats
from sharpbounds.paper import estimators

_BANDWIDTHS = np.linspace(0.1, 2.5, 40)  # the paper's candidates, in sds of the dose
_LEAST_WINDOW_ROWS = 10  # so that a draw rarely misses them all


class Replicate:
    """One set of models at one dose τ. The outcome is standardised, and the weights sum to 1."""

    def __init__(self, draw: Draw, dose: float, cells: Sequence[Cell], options: Any) -> None:
        self.draw = draw
        self.dose = dose
        self.cells = cells  # the Γs and sides that are wanted
        self.options = options
        self.population = draw.predictions.population
        self.fitted = draw.predictions.observed.mean  # η(T, X)
        means, self.at_dose = draw.predictions.at_dose(dose)
        self.mean_at_dose = float(draw.predictions.weights @ means)  # of η(τ, X)

    def _density(self) -> Floats:
        """f(T | X) per sd of the dose, clipped."""
        population = self.population
        predictions = self.draw.predictions
        slope = np.where(population.atom < 0, population.axis.slope(population.dose), 1)
        return predictions.clipped(predictions.propensity.density(population.dose) * slope)

    def kernel_weights(self) -> Floats:
        """v·K_h(T − τ)/f(T | X) for each candidate bandwidth, (H, n)."""
        population = self.population
        bandwidths = candidate_bandwidths(population, self.dose)[:, None]
        inverse = self.draw.predictions.weights / self.draw.own.once("density", self._density)
        if population.can_smooth and population.at_point_mass(self.dose) is None:
            smoothed = np.zeros(population.n)
            smoothed[population.continuous] = inverse[population.continuous]
            distance = _distances(population, self.dose)
            return population.kernel.density(distance / bandwidths) * (smoothed / bandwidths)
        rows = population.window(self.dose, 1.0).rows
        weights = np.zeros((len(bandwidths), population.n))
        weights[:, rows] = inverse[rows]
        if (population.atom[rows] < 0).any():  # a rare level has a density, not a probability
            weights /= max(weights[0].sum(), 1e-300)
        return weights

    def plug_ins(self) -> list[float]:
        """The mean of Θ(τ, X) in each cell."""
        shifts = self.draw.shifts(self.at_dose)
        weights = self.at_dose.weights
        return [self.mean_at_dose + float(np.dot(weights, shifts(*cell))) for cell in self.cells]


def _partially_robust(replicate: Replicate) -> Floats:
    weights = replicate.kernel_weights()
    bounds = [
        estimators.partially_robust(
            mean_at_dose=replicate.mean_at_dose,
            weights=weights,
            sampling_weights=replicate.draw.predictions.weights,
            outcome=replicate.population.outcome,
            fitted=replicate.fitted,
            quantile=replicate.draw.fitted_quantiles(None, (gamma, side)),
            gamma=gamma,
            side=side,
            form=replicate.options.form,
            stabilized=replicate.options.stabilized,
        )
        for gamma, side in replicate.cells
    ]
    return np.array(bounds)


def _doubly_robust(replicate: Replicate) -> Floats:
    weights = replicate.kernel_weights()
    bounds = [
        estimators.doubly_robust(
            plug_in=plug_in,
            weights=weights,
            residuals=replicate.draw.residuals(*cell),
            stabilized=replicate.options.stabilized,
        )
        for cell, plug_in in zip(replicate.cells, replicate.plug_ins(), strict=True)
    ]
    return np.array(bounds)


def _ignorability(replicate: Replicate) -> Floats:
    curve = estimators.ignorability(
        mean_at_dose=replicate.mean_at_dose,
        weights=replicate.kernel_weights(),
        outcome=replicate.population.outcome,
        fitted=replicate.fitted,
        stabilized=replicate.options.stabilized,
        augmented=replicate.options.augmented,
    )
    return np.tile(curve, (len(replicate.cells), 1))


def _jesson(replicate: Replicate) -> Floats:
    assert replicate.at_dose.outcome is not None
    ((_, outcome),) = replicate.at_dose.outcome
    ((_, fitted),) = replicate.draw.fitted_outcome(replicate.dose)

    def fitted_shifts() -> list[Floats]:
        bounds = [estimators.jesson(fitted, *cell, tolerance=1e-6) for cell in replicate.cells]
        return [bound - fitted.mean for bound in bounds]

    # A draw starts from the fitted models' bounds. Newton's error is the square of its last step.
    starts = replicate.draw.shared.once(("jesson", replicate.dose), fitted_shifts)
    bounds = [
        estimators.jesson(outcome, *cell, start=outcome.mean + start, tolerance=0.02)
        for cell, start in zip(replicate.cells, starts, strict=True)
    ]
    shifts = (np.array(bounds) - outcome.mean) @ replicate.at_dose.weights
    return (replicate.mean_at_dose + shifts)[:, None]


# Each method's bounds, with a row for each cell and a column for each bandwidth.
BOUNDS: dict[str, Callable[[Replicate], Floats]] = {
    "partially_robust": _partially_robust,
    "doubly_robust": _doubly_robust,
    "ignorability": _ignorability,
    "jesson": _jesson,
}
# Each row's own bound, where that is not the sensitivity model's.
CONDITIONAL_BOUNDS: dict[str, Callable[..., Floats]] = {"jesson": estimators.jesson}


class PaperBootstrap(Bootstrap):
    """Each bound has a value for each candidate bandwidth."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._best: dict[tuple[Within, Cell], int] = {}

    def _values(self, draw: Draw, split: int, asked: Within, cells: Sequence[Cell]) -> Floats:
        assert isinstance(asked.estimand, Dose)
        settings = self._fit.settings
        return BOUNDS[settings.method](Replicate(draw, asked.estimand.value, cells, settings))

    def _chosen(self, asked: Within, cell: Cell, value: Any, draws: Floats) -> tuple[float, Floats]:
        """The paper's choice of bandwidth: the one whose draws stay closest to its estimate."""
        mean_squares = ((draws - value) ** 2).mean(axis=0)
        best = int(mean_squares.round(12).argmin())
        self._best[asked, cell] = best
        return float(value[best]), draws[:, best]

    def bandwidth(self, dose: float) -> float:
        """At Γ = 1, in sds of the dose."""
        self.prepare([at_dose(dose)], 1)
        candidates = candidate_bandwidths(self._analytic.splits()[0].predictions.population, dose)
        return float(candidates[self._best[at_dose(dose), (1, -1)]])


def _distances(population: Population, dose: float) -> Floats:
    """T − τ in each row, in sds of the dose."""
    return population.axis.standardised(population.dose) - population.axis.standardised(dose)


def candidate_bandwidths(population: Population, dose: float) -> Floats:
    """In sds of the dose. Each reaches some rows."""
    candidates = _BANDWIDTHS
    if population.given_bandwidth:
        candidates = np.array([population.given_bandwidth])
    distances = np.abs(_distances(population, dose)[population.continuous])
    if len(distances) < _LEAST_WINDOW_ROWS:
        return candidates
    farthest = np.partition(distances, _LEAST_WINDOW_ROWS - 1)[_LEAST_WINDOW_ROWS - 1]
    return np.maximum(candidates, WINDOW_MARGIN * farthest / population.kernel.width)
