"""The usual regression that a slope is set beside: least squares, or Poisson's for a ratio."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from sharpbounds.analysis.questions import Question
from sharpbounds.data.covariances import Covariance
from sharpbounds.effects.slope import Slope
from sharpbounds.inference.bounds import LARGEST_LOG_RATIO, Bounds
from sharpbounds.inference.estimates import AnalyticEstimate
from sharpbounds.inference.pooling import over_tables
from sharpbounds.nuisance.log_linear import poisson_regression, relative_outcome, within_levels
from sharpbounds.nuisance.population import Population
from sharpbounds.numerics.arrays import Floats, Ints, blocks


class RegressionRow(NamedTuple):
    name: str
    estimate: float
    se: float
    p_value: float
    ci_lower: float
    ci_upper: float


def _columns(population: Population, rows: Ints) -> Floats:
    """The intercept, the covariates, and last the standardised dose."""
    dose = (population.dose[rows] - population.axis.centre) / population.axis.spread
    return np.column_stack([np.ones(len(rows)), population.covariates(rows), dose])


def _dose_coefficient(
    population: Population, covariance: Covariance, outcome: Floats, weights: Floats
) -> AnalyticEstimate:
    """By weighted least squares, with any absorbed effects, and with the sandwich's scores."""
    n, scaled, design = population.n, population.scaled, population.sampling

    def table(rows: Ints) -> Floats:
        return np.column_stack([_columns(population, rows), outcome[rows]])

    within = within_levels(population, weights)
    held = None if scaled.absorber is None else within(table(np.arange(n)))
    if held is not None:
        held[:, 0] = 0  # all that the effects leave of the intercept is rounding

    def read(rows: Ints) -> Floats:
        return table(rows) if held is None else held[rows]

    # A QR factor has the rows' own least squares solution, and needs no copy of a large table.
    factor = np.empty((0, len(scaled.sample.columns) + 3))
    for rows in blocks(n):
        factor = np.linalg.qr(np.vstack([factor, read(rows) * np.sqrt(weights[rows, None])]), "r")
    # Collinear covariates, such as a factor's levels, leave the residuals as they are.
    slopes, _, rank, _ = np.linalg.lstsq(factor[:, :-2], factor[:, -2:], rcond=1e-8)
    e, left = np.vstack([read(rows) @ np.vstack([-slopes, np.eye(2)]) for rows in blocks(n)]).T
    riesz = weights * e / max(weights @ e**2, 1e-300)
    slope = float(riesz @ left)
    # Stata's corrections. Effects that are nested in the clusters cost no degrees of freedom.
    effects = 0 if design.is_clustered else sum(x.n_effects for x in scaled.sample.absorbed)
    spent, units = int(rank) + 1 + effects, design.n_units
    correction = (n - 1) / max(n - spent, 1) * units / (units - 1) if design.strata is None else 1
    scores = covariance.scores(riesz * (left - slope * e) * np.sqrt(correction))
    degrees = min(covariance.degrees_of_freedom(np.ones(n)), max(n - spent, 1))
    return AnalyticEstimate(slope, scores, covariance, degrees) * (1 / population.axis.spread)


def least_squares(population: Population, covariance: Covariance) -> AnalyticEstimate:
    slope = _dose_coefficient(population, covariance, population.outcome, population.weights)
    return slope * population.scaled.outcome_scale


def poisson(population: Population, covariance: Covariance) -> AnalyticEstimate:
    """The log of its ratio. A last step of iterated least squares gives the scores."""
    outcome, weights = relative_outcome(population, population.outcome), population.weights
    _, log_mean = poisson_regression(
        population, lambda rows: _columns(population, rows), outcome, weights
    )
    mean = np.exp(log_mean)
    return _dose_coefficient(population, covariance, log_mean + outcome / mean - 1, weights * mean)


def usual_regression(bounds: Bounds, question: Question, alpha: float) -> RegressionRow | None:
    """With the fit's covariates, weights and covariance. There is none for censored times."""
    fit, regress = bounds.fit, poisson if question.is_ratio else least_squares
    if not isinstance(question.effect, Slope) or fit.scaled.grid is not None:
        return None

    def compute() -> AnalyticEstimate:
        populations = bounds.populations(None)
        return over_tables([regress(x, fit.covariance(x.sampling)) for x in populations])

    found = bounds.cache.get(("regression", question.is_ratio), compute, lambda x: x.nbytes)
    found = found * question.per
    p_value = 2 * float(stdtr(found.t_degrees, -abs(found.value) / max(found.se, 1e-300)))
    figures = found.value, found.limit(-1, alpha / 2), found.limit(1, alpha / 2)
    if not question.is_ratio:
        return RegressionRow("Least squares", found.value, found.se, p_value, *figures[1:])
    ratio, *limits = np.exp(np.minimum(figures, LARGEST_LOG_RATIO)).tolist()
    return RegressionRow("Poisson", ratio, ratio * found.se, p_value, *limits)
