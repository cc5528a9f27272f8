"""The slope's regression in a small subgroup, with absorbed effects, or under replicate weights.

A plain table's controls are all of its covariates and found terms, unless its rows are too few.
"""

import math

import numpy as np

from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.numerics.arrays import ALL, Floats, Ints
from sharpbounds.numerics.least_squares import least_squares, with_intercept
from sharpbounds.numerics.smoothing import MOST_LEVERAGE

ROWS_PER_CONTROL = 1.25  # with fewer, the controls would all but fit the rows, and are left out
_ROWS_PER_FEATURE = 20  # with fewer, a subgroup's own coefficients add a twentieth to its variance
_MOST_REPLICATE_WORK = 1e10  # multiplications, which take about a second
_ROWS_PER_SOLVE = 30  # times the columns: so many rows' products cost as much as one solve
_ROWS_PER_REFITTED = 5  # column; with fewer, a half sample's regression would be all but exact


def n_controls(population: Population) -> int:
    """The covariates and their terms, pooled or not, or none if the rows are too few."""
    count = population.scaled.n_features
    if pools_terms(population):
        count = len(population.scaled.sample.columns) + 2
    return count if count * ROWS_PER_CONTROL <= population.n else 0


def as_controls(population: Population, features: Floats) -> Floats:
    """What the population can afford of some rows' covariates and terms."""
    scaled = population.scaled
    if pools_terms(population):
        covariates, terms = np.hsplit(features, [len(scaled.sample.columns)])
        features = np.hstack([covariates, terms @ scaled.term_slopes])
    return features[:, : n_controls(population)]


def pools_terms(population: Population) -> bool:
    """A small subgroup can't afford a coefficient for each term, so it uses the whole sample's.

    The terms then come as two columns: their part in the dose, and their part in the outcome.
    """
    scaled = population.scaled
    is_small = population.n < min(_ROWS_PER_FEATURE * scaled.n_features, scaled.sample.n)
    return is_small and len(scaled.basis.covariate_terms) > 2


def is_searched_regression(population: Population, weights: Floats) -> bool:
    """Whether `ScaledSample.regression` has these rows, weights and controls, to save solving."""
    scaled = population.scaled
    has_all_rows = population.n == scaled.sample.n == len(scaled.searched_rows)
    has_all_controls = n_controls(population) == scaled.n_features and scaled.absorber is None
    return has_all_rows and has_all_controls and np.array_equal(weights, scaled.sample.seen_weights)


def left_out_within(population: Population, columns: Floats) -> Floats:
    """Its rows' columns, less the effects that its other rows estimate."""
    assert population.absorber is not None
    within = population.absorber.within(columns)
    within /= np.reshape(1 - population.leverage, (-1, 1))
    return within


def panel_residuals(
    predictions: Predictions, weights: Floats, dose_mean: Floats
) -> tuple[Floats, Floats]:
    """E[Y | X], and as `residuals_of` but within the absorbed factors' levels."""
    population = predictions.population
    scaled = population.scaled
    assert scaled.absorber is not None and population.absorber is not None
    are_linear = population.settings.has_linear_learners
    columns = scaled.regressors(ALL) if are_linear else scaled.features(ALL)

    # E[Y | X] is by least squares, with each row's absorbed effects from the other rows. A bent
    # curve would make the models' mean non-additive, and the slope unlike a regression's. And
    # their fitted means hold the noise of a unit's other rows, as e does.
    slopes = scaled.absorber.slopes(scaled.outcome, columns)
    columns = columns[population.rows]
    outcome_mean = columns @ slopes
    outcome_mean += population.absorber.left_out(population.outcome - outcome_mean)

    controls = left_out_within(population, as_controls(population, columns))
    dose = population.dose - dose_mean
    if n_controls(population) >= len(scaled.sample.columns):
        # The fitted dose is then one more control. Subtracted, its noise would shrink the slope.
        raw = population.dose - scaled.axis.centre
        modelled = scaled.axis.spread * scaled.axis.standardised(population.dose)
        dose, within = left_out_within(population, np.column_stack([raw, modelled])).T
        if scaled.sample.columns and not are_linear:
            unexplained = np.clip(population.dose, *scaled.axis.limits) - dose_mean
            controls = np.column_stack([controls, (within - unexplained) / scaled.axis.spread])

    responses = np.column_stack([dose, predictions.outcome - outcome_mean])
    return outcome_mean, least_squares(controls, responses, weights).residuals.T


def from_other_clusters(population: Population, riesz: Floats) -> Floats:
    """Row weights that sum to 0, each centred again as if its cluster were left out.

    A large cluster draws the mean dose towards its own, and so hides how far it sways a slope.
    """
    sampling = population.sampling
    if sampling.clusters is None:
        return riesz
    others = 1 - np.minimum(sampling.unit_totals_by_row(population.weights), MOST_LEVERAGE)
    return riesz + population.weights * sampling.unit_totals_by_row(riesz) / others


def short_panel_widening(population: Population, weights: Floats, dose_residual: Floats) -> float:
    """The factor on a slope's half-width, where each absorbed effect rests on few rows.

    The width is in proportion to E|e|/sd(e). The error of a row's effects blurs the shape of e: it
    multiplies the sd by 1/√(1 − leverage), and can't lower E|e|. Nor can E|e| exceed the sd.
    """
    if population.scaled.absorber is None:
        return 1.0
    sizes = weights * np.abs(dose_residual)
    if not sizes.any():
        return 1.0
    blur = float(np.average((1 - population.leverage) ** -0.5, weights=sizes))
    sd_over_size = np.sqrt(weights.sum() * (weights @ dose_residual**2)) / sizes.sum()
    widening = min(blur, float(sd_over_size))
    # That error adds as much to a numeric outcome's sd, which cancels it. A risk has no such sd.
    is_risk = population.scaled.outcome_family.two_values is not None
    return widening * blur if is_risk else widening


def replicated_variance(
    population: Population, weights: Floats, dose_residual: Floats, residual: Floats
) -> float | None:
    """Of a regression's slope, solved again under each of a survey's replicates, as svyglm does.

    None without replicates, or where their scores must do: with absorbed effects, or too much work.
    """
    replicates = population.sampling.replicates
    scaled = population.scaled
    if replicates is None or scaled.absorber is not None:
        return None
    n_columns = len(scaled.sample.columns)
    work = replicates.count * n_columns**2 * (population.n + _ROWS_PER_SOLVE * n_columns)
    if work > _MOST_REPLICATE_WORK or n_columns * _ROWS_PER_REFITTED > population.n:
        return None
    dose_sd = max(math.sqrt(np.average(dose_residual**2, weights=weights)), 1e-100)

    def columns(rows: Ints) -> Floats:
        covariates = with_intercept(scaled.regressors(population.rows[rows]))
        return np.column_stack([dose_residual[rows] / dose_sd, covariates])

    return replicates.regression_variance(columns, residual, weights) / dose_sd**2
