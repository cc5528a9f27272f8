"""The slope ψ = E[e·θ(T, X)] / E[e²], with e = T − E[T | X], and the partialling out behind it.

θ(t, x) is E[Y(t) | X = x], and the means are over the sample's own doses, however large. Without
confounding, ψ is the dose's coefficient in a least-squares regression of the outcome on the dose
and some *controls*: the covariates, the terms that the search found, any absorbed effects, and the
models' out-of-fold means. A `population` is the rows asked about: all of them, but for a subgroup.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sharpbounds.estimands.controls import (
    as_controls,
    from_other_clusters,
    is_searched_regression,
    n_controls,
    panel_residuals,
    pools_terms,
    replicated_variance,
    short_panel_widening,
)
from sharpbounds.estimands.estimand import Ends, Estimand, Functional, Riesz
from sharpbounds.estimands.levels import two_level_slope
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.numerics.arrays import Floats, Ints, signs
from sharpbounds.numerics.least_squares import (
    COLLINEAR,
    cross_products,
    least_squares,
    with_intercept,
)

LEAST_SPARE_SHARE = 0.1  # of the degrees of freedom, so that a variance grows tenfold at most
_NODE_CUT = 0.9  # in sds of e: near the cut that best sums up a normal by two doses on each side
_ROUNDING = 1e-6  # of the dose's variance: all that is left of a dose that is fitted exactly


@dataclass(frozen=True)
class PartialSlope(Estimand):
    """Σ l·(φˢ − g), with the row weights l = v·e / Σ v·e², and v the sampling weights.

    s is the sign of e, so that an upper bound reads the upper curve Θ⁺ above a row's mean dose and
    the lower curve Θ⁻ below it. φˢ is the row term whose mean is Θˢ, and g = E[Θˢ(T, X) | X]. At
    Γ = 1, φ is Y and Θ is η, the outcome model's mean. The sum is taken as Σ l·(Θˢ − g) +
    Σ l·(φˢ − Θˢ): a plug-in term, and the correction that every estimand has. The outcome is in its
    sds, and Σ v = 1.
    """

    def span(self, ends: Ends) -> Ends:
        return -math.inf, math.inf

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        population = predictions.population
        partialled = partial_out(predictions)
        weights = partialled.weights
        dose_residual = partialled.dose_residual
        variance = float(weights @ dose_residual**2)
        riesz = weights * dose_residual / max(variance, 1e-300)  # l
        direction = signs(dose_residual)  # s
        at_own_dose = PlugIn(population.everyone, riesz, direction, predictions.observed)

        def sandwich() -> Floats:
            left_out = from_other_clusters(population, riesz)  # l itself, without clusters
            return left_out * partialled.residual / math.sqrt(spare_share(population))

        functional = Functional(
            # The plug-in term is l·(η − g) at Γ = 1. Above that, Θˢ and g each move by Θˢ − η.
            means=riesz * (predictions.observed.mean - partialled.outcome_mean),
            plug_ins=(at_own_dose, *partialled.terms_of_g(-riesz)),
            riesz=(Riesz(population.everyone, riesz, direction),),
            leverage=riesz * dose_residual,  # each row's share of Σ v·e²
            variance_ratio=partialled.variance_ratio,
            sandwich=sandwich,
            replicated_variance=_replicated_slope_variance(population, partialled),
            widening=short_panel_widening(population, weights, dose_residual),  # 1 but in a panel
            concern=concern_with(variance / population.axis.spread**2),
        )
        if population.scaled.sample.labels.levels:
            return two_level_slope(functional, predictions, dose_residual)
        return functional


class FittedMeans(NamedTuple):
    """Out of fold, before any regression on the controls."""

    dose: Floats  # E[T | X], in the dose's units
    outcome: Floats  # E[Y | X]


class Partialled(NamedTuple):
    dose_residual: Floats  # e: what the controls leave of the dose
    outcome_mean: Floats  # g at Γ = 1
    weights: Floats  # v, but less where absorbed effects inflate e
    nodes: list[PlugIn]  # the terms of g at any Γ
    fitted: FittedMeans | None  # None where linear models add nothing to the controls
    residual: Floats  # of the regression, which also has the dose
    variance_ratio: float  # of those residuals, to the ones that g leaves

    def terms_of_g(self, factors: Floats) -> list[PlugIn]:
        """The terms of Σ factor·g. A large table's stay in single precision."""
        return [
            node._replace(weights=(node.weights * factors).astype(node.weights.dtype, copy=False))
            for node in self.nodes
        ]


def partial_out(predictions: Predictions) -> Partialled:
    """Several estimands share it."""
    if "partialled" in predictions.held:
        return predictions.held["partialled"]
    population = predictions.population
    outcome = predictions.outcome
    weights = predictions.weights

    # 1. The models' means of the dose and the outcome, given the covariates.
    dose_mean = _dose_mean(predictions)
    outcome_mean, nodes = _mean_over_doses(predictions, dose_mean)

    # 2. What the controls leave of each.
    if population.scaled.absorber is None:
        fitted = None if is_least_squares(population) else FittedMeans(dose_mean, outcome_mean)
        dose = population.dose - population.axis.centre
        residuals = residuals_of(population, weights, dose, outcome, fitted)
    else:  # residuals from effects that left their row out are too large by a known factor
        weights = weights * (1 - population.leverage) ** 2
        outcome_mean, residuals = panel_residuals(predictions, weights, dose_mean)
        fitted = FittedMeans(dose_mean, outcome_mean)
    dose_residual, outcome_residual = residuals

    # 3. The estimate is to be that regression's coefficient, β = Σ l·(the outcome's residual).
    # Since Σ l·e = 1, adding e·(Σ l·(Y − g) − β) to g makes Σ l·(Y − g) equal β. Since Σ l = 0, an
    # error common to all of g is no part of the variance, and goes too.
    riesz = weights * dose_residual / max(float(weights @ dose_residual**2), 1e-300)
    outcome_mean = outcome_mean.astype(float)
    outcome_mean += np.average(outcome - outcome_mean, weights=predictions.weights)
    outcome_mean += dose_residual * (riesz @ (outcome - outcome_mean - outcome_residual))

    # 4. Y − g also holds the models' noise, which the regression's own residuals don't. So the
    # variance is to be multiplied by the ratio of their mean squares, each less the dose's part.
    def unexplained(values: Floats) -> Floats:
        return values - (riesz @ values) * dose_residual

    residual = unexplained(outcome_residual)
    with_noise = float(weights @ unexplained(outcome - outcome_mean) ** 2)
    ratio = float(weights @ residual**2) / max(with_noise, 1e-300) / spare_share(population)
    dose_residual = dose_residual.copy()  # a view would keep the other residuals in memory
    partialled = Partialled(dose_residual, outcome_mean, weights, nodes, fitted, residual, ratio)
    predictions.held["partialled"] = partialled
    return partialled


def _dose_mean(predictions: Predictions) -> Floats:
    population = predictions.population
    if population.scaled.absorber is None:
        within = population.continuous_range
        return predictions.propensity.each(lambda _, block: block.mean_dose(within))
    # A noisy effect may pass the doses' range. Cut off there, e would keep some of the effects.
    return population.axis.centre + population.axis.spread * predictions.propensity.mean


def _mean_over_doses(predictions: Predictions, dose_mean: Floats) -> tuple[Floats, list[PlugIn]]:
    """E[η(T, X) | X], and the terms of E[Θˢ(T, X) | X], as sums over four doses for each row.

    These *nodes* are the means of its dose between cuts at `dose_mean`, and a little to each side.
    Their signs s go by that mean, which differs from the regression's only by its error.
    """
    population = predictions.population
    modelled = np.where(population.is_inlier, predictions.weights, 0)
    dose_sd = np.sqrt(np.average((population.dose - dose_mean) ** 2, weights=modelled))
    cuts = _NODE_CUT * dose_sd * np.array([[-1], [0], [1]])
    if population.is_large:
        return predictions.streamed_over_doses(dose_mean, cuts)

    within = population.continuous_range
    nodes = [block.nodes(dose_mean[rows] + cuts, within) for rows, block in predictions.propensity]
    chances, doses = np.concatenate(nodes, axis=-1)
    mean = np.zeros(population.n)
    terms = []
    for chance, dose in zip(chances, doses, strict=True):
        outcome = predictions.outcome_at(dose, population.everyone)
        mean += chance * outcome.mean
        direction = signs(dose - dose_mean)
        # With `may_probe`, Θ − η is taken to follow the sd. It is solved in every few rows, whose
        # departures from that stand for the others'.
        terms.append(PlugIn(population.everyone, chance, direction, outcome, may_probe=True))
    return mean, terms


def residuals_of(
    population: Population,
    weights: Floats,
    dose: Floats,
    outcome: Floats,
    fitted: FittedMeans | None,
    extra_control: Floats | None = None,
) -> Floats:
    """The dose and the outcome, each less its regression on the controls; (2, n).

    Without fitted means it is the user's own regression, on the covariates as they are.
    """
    read = population.scaled.regressors if fitted is None else population.scaled.features

    def controls(rows: Ints) -> Floats:
        columns = with_intercept(as_controls(population, read(population.rows[rows])))
        return columns if extra_control is None else np.column_stack([columns, extra_control[rows]])

    if fitted is None or not population.scaled.sample.columns:
        return least_squares(controls, np.column_stack([dose, outcome]), weights).residuals.T
    # By Frisch, Waugh and Lovell, the fitted means can be taken out after the other controls.
    dose_mean = population.axis.standardised(fitted.dose)
    responses = np.column_stack([dose, outcome, dose_mean, fitted.outcome])
    if extra_control is None and is_searched_regression(population, weights):
        left = population.scaled.regression.residuals(responses)
    else:
        left = least_squares(controls, responses, weights).residuals
    useful = _useful_means(cross_products(left.__getitem__, weights))
    if not useful:
        return left[:, :2].T
    return least_squares(lambda rows: left[rows][:, useful], left[:, :2], weights).residuals.T


def _useful_means(moments: Floats) -> list[int]:
    """The fitted means that add to the other controls in predicting their own variable.

    One that adds only noise runs against the rows of its fold, which a regression would fit.
    """
    dose, outcome, dose_mean, outcome_mean = range(4)
    useful = []
    if moments[dose_mean, dose] > 0:
        useful.append(dose_mean)
    through_dose = moments[outcome_mean, dose] * moments[dose, outcome]
    if moments[outcome_mean, outcome] * moments[dose, dose] > through_dose:
        useful.append(outcome_mean)
    return [each for each in useful if moments[each, each] > COLLINEAR]


def is_least_squares(population: Population) -> bool:
    """Linear models need no cross-fitting, whose noise would part the slope from least squares'."""
    is_continuous = population.scaled.outcome_family.has_density
    has_controls = n_controls(population) > 0
    return is_continuous and has_controls and population.settings.has_linear_learners


def spare_share(population: Population) -> float:
    """Of the degrees of freedom. A term spends one for its coefficient, and one for being chosen.

    `n_controls` counts the covariates and each term once. A small subgroup, which pools the terms,
    bears its share of both.
    """
    scaled = population.scaled
    spent: float = n_controls(population)
    if spent:
        share_of_terms = len(scaled.basis.covariate_terms) * population.n / scaled.sample.n
        spent += 2 * share_of_terms if pools_terms(population) else share_of_terms
    return max(1 - spent / population.n, LEAST_SPARE_SHARE)


def _replicated_slope_variance(population: Population, partialled: Partialled) -> float | None:
    """The replicates allow for what the covariates spend, but not for what their terms do."""
    variance = replicated_variance(
        population, partialled.weights, partialled.dose_residual, partialled.residual
    )
    if variance is None:
        return None
    spare_of_covariates = 1 - len(population.scaled.sample.columns) / population.n
    return variance * spare_of_covariates / spare_share(population)


def concern_with(share_left: float) -> str:
    """Why a slope has no support, if the covariates leave this share of the dose's variance."""
    if share_left >= _ROUNDING:
        return ""
    return (
        "the covariates, with any terms that the search added, determine the dose. If whole "
        'clusters share a dose, adjust for fewer of their traits, or use the learner "linear"'
    )
