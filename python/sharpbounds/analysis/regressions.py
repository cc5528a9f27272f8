"""The usual regression that a slope is set beside: least squares, Poisson's or Cox's.

Users check it against their own, so it follows fixest's defaults, and not this package's intervals.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from sharpbounds.analysis.cox import cox_regression
from sharpbounds.analysis.questions import Question
from sharpbounds.data.fixed_effects import is_nested
from sharpbounds.data.sample import Sample
from sharpbounds.data.sampling import SamplingDesign, sampling_design
from sharpbounds.estimands.controls import replicated_variance
from sharpbounds.estimands.log_slope import poisson_regression, relative_outcome, within_levels
from sharpbounds.inference.analytic import over_tables
from sharpbounds.inference.bounds import Bounds, ratio_of
from sharpbounds.inference.estimates import Estimate, student_quantile
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.dose_axis import DoseAxis
from sharpbounds.nuisance.population import Population
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.least_squares import COLLINEAR, least_squares, with_intercept

COX = "Cox hazard ratio"
_NORMAL_DEGREES = 1e12  # a ratio's intervals are a normal's, and pooling needs a finite number


class RegressionRow(NamedTuple):
    name: str
    estimate: float
    se: float
    p_value: float
    ci_lower: float
    ci_upper: float


def usual_regression(bounds: Bounds, question: Question, alpha: float) -> RegressionRow | None:
    """With the fit's covariates, weights and covariance. Censored times have only a ratio."""
    fit = bounds.fit
    if not question.effect.has_regression:
        return None
    if question.is_ratio and fit.sample.follow_up is not None:
        name, regress = COX, _cox
    elif fit.scaled.grid is not None:
        return None
    elif question.is_ratio:
        name, regress = "Poisson", _poisson
    else:
        name, regress = "Least squares", _least_squares
    if fit.sample.lacks_outcome is not None:
        name += ", complete rows"

    levels = tuple(question.effect.level_means())
    if len(levels) == 1:  # a level against itself
        return None

    def compute() -> tuple[float, float, float]:
        tables = bounds.populations(None)
        pooled = over_tables(
            [regress(each, fit, dose_columns(each.dose, each.axis, levels)) for each in tables]
        )
        return pooled.value, pooled.se, pooled.df

    per_unit, se_per_unit, df = bounds.cache.get(("regression", question.is_ratio, levels), compute)
    slope = per_unit * question.effect.dose_units
    se = se_per_unit * abs(question.effect.dose_units)
    p_value = 2 * float(stdtr(df, -abs(slope) / max(se, 1e-300)))
    margin = student_quantile(df, alpha / 2) * se
    limits = [slope - margin, slope + margin]
    if not question.is_ratio:
        return RegressionRow(name, slope, se, p_value, *limits)
    ratio, *limits = map(ratio_of, [slope, *limits])
    return RegressionRow(name, ratio, ratio * se, p_value, *limits)


def _least_squares(population: Population, fit: Fit, doses: Floats) -> Estimate:
    sample = population.scaled.sample
    coefficient = _dose_coefficient(population, doses, population.outcome, sample.seen_weights)
    slope = _with_robust_error(coefficient, population, fit, np.flatnonzero(sample.has_outcome))
    return slope * population.scaled.outcome_scale


def _poisson(population: Population, fit: Fit, doses: Floats) -> Estimate:
    """The log of its ratio. A last step of iterated least squares gives the scores."""
    sample = population.scaled.sample
    weights = sample.seen_weights / sample.seen_weights.sum()
    outcome = relative_outcome(population, population.outcome)
    _, log_mean = poisson_regression(
        population, lambda rows: _regressors(population, doses, rows), outcome, weights
    )
    mean = np.exp(log_mean)
    working_outcome = log_mean + outcome / mean - 1
    coefficient = _dose_coefficient(population, doses, working_outcome, weights * mean)

    # An absorbed level with no event says nothing, and is not counted.
    is_counted = sample.has_outcome
    for factor in sample.absorbed:
        is_counted &= np.bincount(factor.codes, sample.outcome)[factor.codes] > 0
    slope = _with_robust_error(coefficient, population, fit, np.flatnonzero(is_counted))
    return replace(slope, degrees=_NORMAL_DEGREES)


def _cox(population: Population, fit: Fit, doses: Floats) -> Estimate:
    """The log of its hazard ratio, with Lin and Wei's robust error."""
    columns = _regressors(population, doses, population.everyone)[:, 1:]
    per_sd, influence = cox_regression(population, columns)
    covariance = fit.covariance(_design_as_given(population))
    slope = Estimate(per_sd, covariance.scores(influence), covariance, _NORMAL_DEGREES)
    return slope * (1 / population.axis.spread)


def dose_columns(dose: Floats, axis: DoseAxis, levels: tuple[float, ...]) -> Floats:
    """The dose's one column, or an indicator of each level but the first of `levels`.

    The last column is the one whose coefficient is wanted.
    """
    if not levels:
        return dose[:, None] - axis.centre
    others = np.setdiff1d(axis.atoms, [levels[0], levels[-1]])
    return (dose[:, None] == [*others, levels[-1]]).astype(float)


def _regressors(population: Population, doses: Floats, rows: Ints) -> Floats:
    """The intercept, the covariates, and last the doses over their sd."""
    dose = doses[rows] / population.axis.spread
    return np.column_stack([np.ones(len(rows)), population.scaled.regressors(rows), dose])


class _Coefficient(NamedTuple):
    value: float
    influence: Floats
    rank: int  # of the intercept, the covariates and the dose
    replicated_variance: float | None


def _dose_coefficient(
    population: Population, doses: Floats, outcome: Floats, weights: Floats
) -> _Coefficient:
    """By weighted least squares, with any absorbed effects."""
    within = within_levels(population, weights)
    responses = within(np.column_stack([doses[:, -1], outcome]))
    if population.scaled.absorber is None:
        fit = least_squares(
            lambda rows: _regressors(population, doses, rows)[:, :-1], responses, weights
        )
    else:
        covariates = within(population.scaled.regressors(population.everyone))
        fit = least_squares(with_intercept(covariates), responses, weights)
    dose_residual, outcome_residual = fit.residuals.T
    riesz = weights * dose_residual / max(weights @ dose_residual**2, 1e-300)
    slope = float(riesz @ outcome_residual)
    variances = np.linalg.eigvalsh(fit.gram)
    rank = 1 + int(np.count_nonzero(variances > COLLINEAR * variances.max()))
    residual = outcome_residual - slope * dose_residual
    by_replicates = replicated_variance(population, weights, dose_residual, residual)
    return _Coefficient(slope, riesz * residual, rank, by_replicates)


def ignores_dependence(sample: Sample) -> bool:
    """Whether the fit found one by itself, which the user's regression would lack."""
    is_plain = sample.has_default_errors and not sample.absorbed and sample.given_timeline is None
    return is_plain and bool(sample.sampling.clusterings)


def _design_as_given(population: Population) -> SamplingDesign:
    if ignores_dependence(population.scaled.sample):
        return sampling_design(population.weights, None)
    return population.sampling


def _with_robust_error(
    coefficient: _Coefficient, population: Population, fit: Fit, counted: Ints
) -> Estimate:
    """Absorbed effects count as parameters, unless they are nested in clusters."""
    design = _design_as_given(population)
    clusterings = design.clusterings if design.is_clustered else []
    n_parameters = coefficient.rank
    for factor in population.scaled.sample.absorbed:
        if not any(is_nested(factor.codes, clusters) for clusters in clusterings):
            n_levels = len(np.unique(factor.codes[counted]))
            n_parameters += n_levels * (1 + len(factor.slopes)) - 1

    covariance = fit.covariance(design)
    of_counted = (
        covariance if len(counted) == population.n else fit.covariance(design.subset(counted))
    )
    variance, degrees = of_counted.textbook(coefficient.influence[counted], n_parameters)
    variance = coefficient.replicated_variance or variance
    scores = covariance.scores(coefficient.influence)
    return Estimate(coefficient.value, scores, covariance, degrees).with_variance(variance)
