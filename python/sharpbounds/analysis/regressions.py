"""The usual regression that a slope is set beside: least squares, or Poisson's for a ratio."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from sharpbounds.analysis.questions import Question
from sharpbounds.data.covariances import Covariance
from sharpbounds.estimands.log_slope import poisson_regression, relative_outcome, within_levels
from sharpbounds.inference.analytic import over_tables
from sharpbounds.inference.bounds import LARGEST_LOG_RATIO, Bounds
from sharpbounds.inference.estimates import Estimate
from sharpbounds.nuisance.population import Population
from sharpbounds.numerics.arrays import Floats, Ints, blocks
from sharpbounds.numerics.least_squares import Columns

_COLLINEAR = 1e-8  # a singular value, over the largest: about the root of the rounding error


class RegressionRow(NamedTuple):
    name: str
    estimate: float
    se: float
    p_value: float
    ci_lower: float
    ci_upper: float


def usual_regression(bounds: Bounds, question: Question, alpha: float) -> RegressionRow | None:
    """With the fit's covariates, weights and covariance. There is none for censored times."""
    fit = bounds.fit
    if not question.effect.has_regression or not fit.scaled.observation.is_complete:
        return None

    def compute() -> Estimate:
        regress = _poisson if question.is_ratio else _least_squares
        tables = bounds.populations(None)
        return over_tables([regress(each, fit.covariance(each.sampling)) for each in tables])

    per_unit = bounds.cache.get(("regression", question.is_ratio), compute, lambda x: x.nbytes)
    slope = per_unit * question.effect.dose_units
    p_value = 2 * float(stdtr(slope.df, -abs(slope.value) / max(slope.se, 1e-300)))
    limits = [slope.limit(-1, alpha / 2), slope.limit(1, alpha / 2)]
    if not question.is_ratio:
        return RegressionRow("Least squares", slope.value, slope.se, p_value, *limits)
    ratio, *limits = np.exp(np.minimum([slope.value, *limits], LARGEST_LOG_RATIO)).tolist()
    return RegressionRow("Poisson", ratio, ratio * slope.se, p_value, *limits)


def _least_squares(population: Population, covariance: Covariance) -> Estimate:
    slope = _dose_coefficient(population, covariance, population.outcome, population.weights)
    return slope * population.scaled.outcome_scale


def _poisson(population: Population, covariance: Covariance) -> Estimate:
    """The log of its ratio. A last step of iterated least squares gives the scores."""
    outcome = relative_outcome(population, population.outcome)
    _, log_mean = poisson_regression(
        population, lambda rows: _regressors(population, rows), outcome, population.weights
    )
    mean = np.exp(log_mean)
    working_outcome = log_mean + outcome / mean - 1
    return _dose_coefficient(population, covariance, working_outcome, population.weights * mean)


def _regressors(population: Population, rows: Ints) -> Floats:
    """The intercept, the covariates, and last the standardised dose."""
    dose = (population.dose[rows] - population.axis.centre) / population.axis.spread
    return np.column_stack([np.ones(len(rows)), population.covariates(rows), dose])


def _partial_out(columns: Columns, weights: Floats) -> tuple[Floats, Floats, int]:
    """The residuals of the last two columns on the others, and the rank of those others.

    Users check this row against their own regression, so covariates as nearly collinear as a year
    and its cube must stay in. A QR factor keeps digits that the normal equations would lose.
    """
    factor = None
    for rows in blocks(len(weights)):
        block = columns(rows) * np.sqrt(weights[rows, None])
        factor = np.linalg.qr(block if factor is None else np.vstack([factor, block]), "r")
    assert factor is not None
    slopes, _, rank, _ = np.linalg.lstsq(factor[:, :-2], factor[:, -2:], rcond=_COLLINEAR)
    to_residuals = np.vstack([-slopes, np.eye(2)])
    residuals = np.vstack([columns(rows) @ to_residuals for rows in blocks(len(weights))])
    return residuals[:, 0], residuals[:, 1], int(rank)


def _dose_coefficient(
    population: Population, covariance: Covariance, outcome: Floats, weights: Floats
) -> Estimate:
    """By weighted least squares, with any absorbed effects, and with the sandwich's scores."""
    n = population.n
    design = population.sampling

    def columns(rows: Ints) -> Floats:
        return np.column_stack([_regressors(population, rows), outcome[rows]])

    if population.scaled.absorber is None:
        dose_residual, outcome_residual, rank = _partial_out(columns, weights)
    else:
        within = within_levels(population, weights)(columns(np.arange(n)))
        within[:, 0] = 0  # all that the effects leave of the intercept is rounding
        dose_residual, outcome_residual, rank = _partial_out(lambda rows: within[rows], weights)
    riesz = weights * dose_residual / max(weights @ dose_residual**2, 1e-300)
    slope = float(riesz @ outcome_residual)

    # Stata's corrections. Effects that are nested in the clusters cost no degrees of freedom.
    n_parameters = rank + 1
    if not design.is_clustered:
        n_parameters += sum(factor.n_effects for factor in population.scaled.sample.absorbed)
    residual_degrees = max(n - n_parameters, 1)
    correction = 1.0
    if design.strata is None:
        correction = (n - 1) / residual_degrees * design.n_units / (design.n_units - 1)

    influence = riesz * (outcome_residual - slope * dose_residual) * np.sqrt(correction)
    degrees = min(covariance.degrees_of_freedom(np.ones(n)), residual_degrees)
    per_sd = Estimate(slope, covariance.scores(influence), covariance, degrees)
    return per_sd * (1 / population.axis.spread)
