"""One split's out-of-fold predictions for a population."""

from typing import Any

import numpy as np

from sharpbounds._arrays import Floats, Ints
from sharpbounds._lazy import cached_property
from sharpbounds.estimators.kernels import clip_densities
from sharpbounds.estimators.pilot import Pilot
from sharpbounds.laws import Law
from sharpbounds.learners.crossfit import Crossfit
from sharpbounds.learners.dose_law import DoseLaw
from sharpbounds.predictions import smoothing
from sharpbounds.predictions.censoring import Outcomes, censoring_weights
from sharpbounds.predictions.conditional_bounds import OutcomeLaws, Residuals, blocks
from sharpbounds.predictions.population import Population
from sharpbounds.streams import Purpose


class Predictions:
    """`weights` replace the population's in a bootstrap draw, and sum to 1."""

    def __init__(
        self, population: Population, crossfit: Crossfit, weights: Floats | None = None
    ) -> None:
        self.population, self._crossfit = population, crossfit
        self.weights = population.weights if weights is None else weights
        self._folds = crossfit.folds[population.rows]

    def outcome_law(self, dose: Floats | float, rows: Ints) -> Law:
        population, scaled = self.population, self.population.scaled
        features = scaled.outcome_features(dose, population.features.take(rows, axis=0))
        parts = self._crossfit.outcome.parts(features, self._folds[rows], population.rows[rows])
        return scaled.outcome_family.law(parts)

    def outcome_laws(self, dose: Floats | float, rows: Ints) -> OutcomeLaws:
        """At one dose, or at a dose for each of the rows."""
        return OutcomeLaws(
            [
                self.outcome_law(dose[part] if isinstance(dose, np.ndarray) else dose, rows[part])
                for part in blocks(len(rows))
            ]
        )

    @cached_property
    def observed(self) -> OutcomeLaws:
        """The outcome's law at each row's own dose."""
        return self.outcome_laws(self.population.dose, np.arange(self.population.n))

    @cached_property
    def outcomes(self) -> Outcomes:
        population, scaled = self.population, self.population.scaled
        if scaled.grid is None:
            return Outcomes(population.outcome)
        values, least = scaled.outcome_family.atoms, population.constants.least_uncensored_chance
        own, others = np.empty(population.n), np.empty((len(values), population.n))
        laws: list[Any] = [
            self._crossfit.laws[role] for role in (Purpose.OUTCOME, Purpose.CENSORING)
        ]
        for fold, (hazard, censoring) in enumerate(
            zip(*(x.regression.models for x in laws), strict=True)
        ):
            members = np.flatnonzero(self._folds == fold)
            for rows in (members[part] for part in blocks(len(members))):
                features = scaled.outcome_features(population.dose[rows], population.features[rows])
                exits, last = (
                    x[population.rows[rows]] for x in (scaled.grid.exits, scaled.grid.last)
                )
                own[rows], others[:, rows] = censoring_weights(
                    hazard, censoring, features, exits, last, least
                )
        return Outcomes(population.outcome, own, values, others)

    @cached_property
    def outcome(self) -> Floats:
        """Y, or where rows are censored, what has the same mean given T and X."""
        return self.outcomes.transformed(lambda value: value, slice(None))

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
        means = [self.outcome_law(dose, rows).mean for rows in blocks(population.n)]
        return np.concatenate(means), laws

    @cached_property
    def subsample_weights(self) -> Floats:
        weights = self.weights[self.population.subsample]
        return weights / weights.sum()

    @cached_property
    def dose_law(self) -> DoseLaw:
        population, regression = self.population, self._crossfit.dose
        parts = regression.parts(population.features, self._folds, population.rows)
        return DoseLaw(population.axis, parts)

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
        return smoothing.curve_pilot(self.population, residuals, self.outcome_law)
