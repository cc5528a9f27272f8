"""The sds of the slope's residuals, which scale its bounds under partial R²."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sharpbounds.estimands.controls import ROWS_PER_CONTROL, left_out_within
from sharpbounds.estimands.estimand import Ends, Estimand, Functional
from sharpbounds.estimands.slope import FittedMeans, partial_out
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.numerics.arrays import ALL, Floats
from sharpbounds.numerics.least_squares import Columns, least_squares, with_intercept


def honest_residuals(
    predictions: Predictions, scaled: ScaledSample | None = None
) -> tuple[Floats, Floats, Floats]:
    """The weights, and the residuals of the dose and the outcome, for their variances.

    The only controls are the covariates, or those of `scaled`. Terms that were chosen on these
    rows would take out chance as well, and make their covariates look strong.
    """
    partialled = partial_out(predictions)
    own = scaled or predictions.population.scaled
    return left_by_covariates(predictions, own, partialled.weights, partialled.fitted)


def left_by_covariates(
    predictions: Predictions, own: ScaledSample, weights: Floats, fitted: FittedMeans | None
) -> tuple[Floats, Floats, Floats]:
    """As `honest_residuals`, from any fitted means."""
    population = predictions.population
    count = len(own.sample.columns)
    if count * ROWS_PER_CONTROL > population.n:
        count = 0

    controls: Columns
    if own.absorber is None:
        controls = lambda rows: own.regressors(population.rows[rows])[:, :count]  # noqa: E731
    else:
        covariates = own.regressors(population.rows)[:, :count]
        controls = left_out_within(population, covariates).__getitem__
    responses = np.column_stack([population.dose, predictions.outcome])
    if fitted is not None:
        responses -= np.column_stack(fitted)
    fit = least_squares(lambda rows: with_intercept(controls(rows)), responses, weights)
    return weights, fit.residuals[:, 0], fit.residuals[:, 1]


@dataclass(frozen=True)
class ResidualSd(Estimand):
    """σ, the sd of the partially linear model's residual. No confounder changes it."""

    is_per_dose: ClassVar[bool] = False

    def span(self, ends: Ends) -> Ends:
        return 0.0, math.inf

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        """The root of a ratio of two sums, with each row's linear part in it."""
        weights, dose_residual, outcome_residual = honest_residuals(predictions)
        dose_squares = weights * dose_residual**2
        slope = weights @ (dose_residual * outcome_residual) / max(dose_squares.sum(), 1e-300)
        mean = predictions.outcome - (outcome_residual - slope * dose_residual)
        expected = predictions.observed.variance + (predictions.observed.mean - mean) ** 2
        top = weights * predictions.outcomes.transformed(lambda y: (y - mean) ** 2, ALL, expected)
        bottom = dose_squares if self.is_per_dose else weights
        top_sum = max(float(top.sum()), 1e-300)
        bottom_sum = max(float(bottom.sum()), 1e-300)
        parts = predictions.weights + (top / top_sum - bottom / bottom_sum) / 2
        return Functional(np.sqrt(top_sum / bottom_sum) * parts, (), ())


@dataclass(frozen=True)
class BiasScale(ResidualSd):
    """S = σ/sd(e), which a confounder's two partial R² multiply to give the slope's bias."""

    is_per_dose = True
