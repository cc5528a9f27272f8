"""The slope without some covariates: its regression is solved again, and no model is trained."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sharpbounds.analysis.benchmark import columns_of, with_noise
from sharpbounds.analysis.questions import Question
from sharpbounds.estimands.quantities import Ratio, parts
from sharpbounds.estimands.residual_sd import left_by_covariates
from sharpbounds.estimands.slope import (
    FittedMeans,
    PartialSlope,
    is_least_squares,
    residuals_of,
    spare_share,
)
from sharpbounds.inference.analytic import over_splits, over_tables
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.estimates import Estimate
from sharpbounds.inference.fit import Fit
from sharpbounds.inference.row_bounds import RowBounds
from sharpbounds.nuisance.crossfit import Crossfit
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.propensity import Propensity
from sharpbounds.nuisance.regression import FoldModels
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.nuisance.stand_ins import StandIns
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.least_squares import Columns
from sharpbounds.numerics.work import by_block


class Figures(NamedTuple):
    """What a benchmark compares. Two fits' scores pair up, as their rows and folds do."""

    value: float
    effect: Estimate | None  # on the log scale for a ratio, and None if it has no error to tell
    log_dose_sd: Any  # of the dose's residual
    outcome_sd: float  # of the outcome's
    linear_r2: Any = (0.0, 0.0)  # of the hidden columns, with the dose's and outcome's residuals


def residual_variances(weights: Floats, dose: Floats, outcome: Floats) -> Floats:
    """Of the dose's residual, and of the outcome's given that too."""
    of_dose = max(float(weights @ dose**2), 1e-300)
    of_outcome = weights @ outcome**2 - (weights @ (dose * outcome)) ** 2 / of_dose
    return np.array([of_dose, max(of_outcome, 1e-300)])


def needs_no_training(fit: Fit, question: Question) -> bool:
    """A user's learner has left only a table, and absorbed effects or hazards must be learned."""
    if isinstance(question.quantity, Ratio):
        return False
    is_slope = [each.estimand for each in parts(question.quantity)] == [PartialSlope()]
    trained = fit.nuisances.repeats[0].distributions.values()
    is_built_in = all(isinstance(each.regression, FoldModels) for each in trained)
    is_plain = fit.scaled.observation.is_complete and fit.scaled.absorber is None
    return is_slope and is_built_in and is_plain


def slope_without(
    bounds: Bounds,
    question: Question,
    degrees: float,
    hidden: frozenset[str],
    *,
    adds_noise: bool = False,
) -> Figures:
    """Pooled over splits and imputed tables. The `degrees` of freedom are the full slope's."""
    fit = bounds.fit
    splits = iter(bounds.analytic.splits())
    by_table = []
    for table in fit.tables:
        scaled = table.scaled
        mask = columns_of(scaled.sample, hidden)
        if is_least_squares(bounds.population):  # which reads no model
            read, controls = None, scaled.hiding(mask)
        else:
            stand_ins = StandIns(scaled, mask)
            read, controls = stand_ins.features, stand_ins.reduced
        if adds_noise:
            controls = with_noise(controls, fit.settings.seed)
        by_split = [
            _in_one_split(next(splits), crossfit, read, controls, degrees)
            for crossfit in table.repeats
        ]
        by_table.append(_pooled(by_split, over_splits))
    figures = _pooled(by_table, over_tables)
    assert figures.effect is not None
    effect = figures.effect * question.effect.dose_units
    return figures._replace(value=effect.value, effect=effect)


def _pooled(figures: Sequence[Figures], pool: Any) -> Figures:
    values, effects, log_dose_sds, outcome_sds, shares = zip(*figures, strict=True)
    return Figures(
        float(np.mean(values)),
        pool(effects),
        pool(log_dose_sds),
        float(np.mean(outcome_sds)),
        np.mean(shares, axis=0),
    )


def _in_one_split(
    split: RowBounds,
    crossfit: Crossfit,
    read: Columns | None,
    controls: ScaledSample,
    degrees: float,
) -> Figures:
    """`read` gives the features that the models see, and `controls` those of the regression."""
    predictions = split.predictions
    whole = predictions.population
    weights = whole.weights
    fitted = None if read is None else _fitted_means(whole, crossfit, read)

    def estimate(value: float, influence: Floats) -> Estimate:
        return Estimate(value, split.covariance.scores(influence), split.covariance, degrees)

    # The slope, as in `partial_out`.
    reduced = Population(controls, whole.settings, None)
    centred = whole.dose - whole.axis.centre
    dose, outcome = residuals_of(reduced, weights, centred, whole.outcome, fitted)
    riesz = weights * dose / max(float(weights @ dose**2), 1e-300)
    beta = float(riesz @ outcome)
    slope = estimate(beta, riesz * (outcome - beta * dose) / math.sqrt(spare_share(reduced)))
    slope *= whole.scaled.outcome_scale

    # The residuals' variances, without the hidden columns and with a line in them.
    _, dose, outcome = left_by_covariates(predictions, controls, weights, fitted)
    variances = residual_variances(weights, dose, outcome)
    with_line = residual_variances(*left_by_covariates(predictions, whole.scaled, weights, fitted))
    of_dose, of_outcome = variances
    log_dose_sd = estimate(math.log(of_dose) / 2, weights * (dose**2 / of_dose - 1) / 2)
    outcome_sd = math.sqrt(of_outcome) * whole.scaled.outcome_scale
    return Figures(slope.value, slope, log_dose_sd, outcome_sd, 1 - with_line / variances)


def _fitted_means(population: Population, crossfit: Crossfit, read: Columns) -> FittedMeans:
    """The models' means, out of fold, for the features that `read` gives.

    The outcome's is read at the dose's point masses, and at the mean of its other values.
    """
    scaled = population.scaled

    def of_block(rows: Ints) -> Floats:
        features = read(rows)
        folds = crossfit.folds[rows]
        of_dose = crossfit.dose.parts(features.astype(np.float32), folds, rows)
        no_cuts = np.empty((0, len(rows)))
        nodes = Propensity(scaled.axis, of_dose).nodes(no_cuts, population.continuous_range)
        means = np.zeros((2, len(rows)))
        for chance, dose in zip(*nodes, strict=True):
            inputs = scaled.outcome_features(dose, features, np.float32)
            of_outcome = crossfit.outcome.parts(inputs, folds, rows)
            means += chance * [dose, scaled.outcome_family.distribution(of_outcome).mean]
        return means

    return FittedMeans(*by_block(of_block, population.n, 2))
