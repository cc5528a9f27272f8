"""One split's out-of-fold predictions for a population."""

from collections.abc import Callable

import numpy as np

from sharpbounds._arrays import ALL, Floats, Ints
from sharpbounds._lazy import cached_property
from sharpbounds.estimators.kernels import clip_densities
from sharpbounds.estimators.pilot import Pilot
from sharpbounds.laws import Law
from sharpbounds.learners.crossfit import Crossfit
from sharpbounds.learners.dose_law import DoseLaw
from sharpbounds.predictions import smoothing
from sharpbounds.predictions.censoring import Outcomes
from sharpbounds.predictions.conditional_bounds import OutcomeLaws, Residuals
from sharpbounds.predictions.models import Models, StreamedDoseLaw
from sharpbounds.predictions.population import Population

Keeper = Callable[[float, Callable[[], Floats]], Floats]  # holds a dose's means, or computes them


class Predictions:
    """`weights` replace the population's in a bootstrap draw, and sum to 1."""

    def __init__(
        self,
        population: Population,
        crossfit: Crossfit,
        weights: Floats | None = None,
        keep: Keeper = lambda dose, compute: compute(),
    ) -> None:
        self.population, self.models, self._keep = population, Models(population, crossfit), keep
        self.weights = population.weights if weights is None else weights

    def outcome_laws(self, dose: Floats | float, rows: Ints) -> OutcomeLaws:
        """At one dose, or at a dose for each of the rows."""
        models = self.models

        def predict(part: Ints) -> Law:
            own = dose[part] if isinstance(dose, np.ndarray) else dose
            return models.outcome_law(own, rows[part])

        return OutcomeLaws(predict, len(rows), is_streamed=len(rows) > self.population.large_rows)

    @cached_property
    def observed(self) -> OutcomeLaws:
        """The outcome's law at each row's own dose."""
        return self.outcome_laws(self.population.dose, self.population.everyone)

    @cached_property
    def outcomes(self) -> Outcomes:
        return self.models.outcomes()

    @cached_property
    def outcome(self) -> Floats:
        """Y, or where rows are censored, what has the same mean given T and X."""
        return self.outcomes.transformed(lambda value: value, ALL)

    @cached_property
    def residuals(self) -> Residuals:
        population = self.population
        return Residuals(self.observed, self.outcomes, population.sampling, population.constants)

    def at_dose(self, dose: float) -> tuple[Floats, OutcomeLaws]:
        """η(τ, X) for all the rows, and the law at τ for the subsample."""
        population = self.population
        laws = self.outcome_laws(dose, population.subsample)
        if len(population.subsample) == population.n:
            return laws.mean, laws

        def means() -> Floats:
            everyone = self.outcome_laws(dose, population.everyone)
            return everyone.fill(lambda _, law: [law.mean], 1)[0]

        return self._keep(dose, means).astype(float, copy=False), laws

    @cached_property
    def subsample_weights(self) -> Floats:
        weights = self.weights[self.population.subsample]
        return weights / weights.sum()

    @cached_property
    def dose_law(self) -> DoseLaw | StreamedDoseLaw:
        if self.population.is_large:
            return StreamedDoseLaw(self.models)
        return self.models.dose_law(self.population.everyone)

    @cached_property
    def subsample_dose_law(self) -> DoseLaw:
        return self.models.dose_law(self.population.subsample)

    def clipped(self, density: Floats) -> Floats:
        """Clip the body's densities; a point mass's probabilities are on another scale."""
        share, body = self.population.clip, self.population.body
        if share and (self.weights[body] > 0).any():
            density = density.copy()
            density[body] = clip_densities(
                density[body], share, density[body][self.weights[body] > 0]
            )
        return density

    @cached_property
    def density(self) -> Floats:
        """f(T | X), per unit of the dose's position."""
        return self.clipped(self.dose_law.density(self.population.dose))

    @cached_property
    def pilot(self) -> Pilot | None:
        residuals = self.outcome - self.observed.mean
        return smoothing.curve_pilot(self.population, residuals, self.models.outcome_law)
