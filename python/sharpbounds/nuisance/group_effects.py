"""A subgroup's own absorbed effects, in place of the whole sample's in both models.

The whole sample's effects take in whatever a unit's response to its doses has that the model lacks.
So a subgroup estimates them again, by a regression of what the model leaves in its rows. The
outcome's model also gains the subgroup's own slope, without which the effects would not fit.
"""

from dataclasses import dataclass, replace

import numpy as np

from sharpbounds.data.fixed_effects import without_singletons
from sharpbounds.data.vectors import is_constant
from sharpbounds.nuisance.crossfit import Crossfit, Trained
from sharpbounds.nuisance.family import Parts
from sharpbounds.nuisance.offsets import Offsets, shifted, told_from_effects
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.regression import FoldModels
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.least_squares import least_squares, with_intercept
from sharpbounds.numerics.streams import Purpose

_ROWS_PER_COEFFICIENT = 10  # of those that the effects spare, so that residuals hardly shrink


@dataclass(frozen=True, eq=False)
class _Tilted(Trained):
    """The outcome's models, plus a slope in the dose, which is the first feature."""

    slope: float = 0.0

    def parts(self, features: Floats, folds: Ints, rows: Ints) -> Parts:
        return shifted(super().parts(features, folds, rows), self.slope * features[:, 0])


def with_own_effects(population: Population, crossfit: Crossfit) -> Crossfit:
    scaled = population.scaled
    if population.absorber is scaled.absorber:
        return crossfit
    # A row that is alone in its level can't give it an effect, and keeps the whole sample's.
    linked = without_singletons([each.take(population.rows) for each in scaled.sample.absorbed])
    n_afforded = int(np.sum(1 - np.take(population.leverage, linked)) / _ROWS_PER_COEFFICIENT)

    def regress(role: Purpose, features: Floats, columns: Floats) -> tuple[Floats, Floats]:
        residuals = _left_by_model(population, crossfit, role, features)
        return _regression(population, residuals, columns, n_afforded)

    def offsets(trained: Trained, own: Floats, added_to_others: float = 0) -> Offsets:
        assert trained.offsets is not None
        by_row = trained.offsets.by_row + added_to_others
        by_row[population.rows[linked]] = own[linked]
        return replace(trained.offsets, by_row=by_row)

    covariates = population.features(population.everyone)
    _, fitted = regress(Purpose.DOSE, covariates, covariates)
    of_dose = replace(crossfit.dose, offsets=offsets(crossfit.dose, fitted))

    features = scaled.outcome_features(population.dose, covariates)
    dose = features[:, 0]
    curves = _curves(population, dose)
    coefficients, fitted = regress(Purpose.OUTCOME, features, np.hstack([curves, covariates]))

    # The model gains only that curve's trend. Its bends would add noise that no residual shows.
    curve = curves @ coefficients[: curves.shape[1]]
    trend = least_squares(with_intercept(dose[:, None]), curve, population.weights)
    slope = float(trend.coefficients[1])
    tilt = slope * dose
    mean_tilt = float(population.weights @ tilt)
    own = offsets(crossfit.outcome, fitted - trend.residuals - tilt, added_to_others=-mean_tilt)
    of_outcome = _Tilted(crossfit.outcome.regression, crossfit.outcome.configs, own, slope)
    return replace(crossfit, outcome=of_outcome, dose=of_dose)


def _left_by_model(
    population: Population, crossfit: Crossfit, role: Purpose, features: Floats
) -> Floats:
    """Of the role's target, before any effects are taken out."""
    regression = crossfit.distributions[role].regression
    assert isinstance(regression, FoldModels)
    target = population.scaled.target(role, population.settings.seed).value[population.rows]
    return target - regression.means(features, crossfit.folds[population.rows])


def _regression(
    population: Population, values: Floats, columns: Floats, n_used: int
) -> tuple[Floats, Floats]:
    """The coefficients of the first columns, and fitted values with effects from the other rows."""
    assert population.absorber is not None
    coefficients = np.zeros(columns.shape[1])
    if columns[:, :n_used].size:
        coefficients[:n_used] = population.absorber.slopes(values, columns[:, :n_used])
    explained = columns @ coefficients
    return coefficients, explained + population.absorber.left_out(values - explained)


def _curves(population: Population, dose: Floats) -> Floats:
    """The dose, and its bends unless the learner is linear, as for the whole sample's effects."""
    assert population.absorber is not None
    if population.settings.outcome_learner == "linear" or is_constant(dose):
        return dose[:, None]
    covariates = population.covariates(population.everyone)
    return np.column_stack([dose, told_from_effects(population.absorber, dose, covariates)])
