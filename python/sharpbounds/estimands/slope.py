"""The slope ψ = E[e·θ(T, X)] / E[e²], with e = T − E[T | X], and the partialling out behind it.

The means are over the sample's own doses, however large. Without confounding, it is the dose's
coefficient in a least-squares regression of the outcome on the dose and some *controls*: the
covariates, the terms that the search found, any absorbed effects, and the models' out-of-fold
means.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from sharpbounds.estimands.estimand import Ends, Estimand, Functional, Riesz
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.numerics.arrays import ALL, Floats, Ints, signs
from sharpbounds.numerics.least_squares import COLLINEAR, Columns, cross_products, least_squares

ROWS_PER_CONTROL = 1.25  # with fewer, the controls would all but fit the rows, and are left out
LEAST_SPARE_SHARE = 0.1  # of the degrees of freedom, so that a variance grows tenfold at most
_ROWS_PER_FEATURE = 20  # with fewer, a subgroup's own coefficients add a twentieth to its variance
_MOST_REPLICATE_WORK = 1e10  # multiplications, which take about a second
_ROWS_PER_SOLVE = 30  # times the columns: so many rows' products cost as much as one solve
_ROWS_PER_REFITTED = 5  # column; with fewer, a half sample's regression would be all but exact
_NODE_CUT = 0.9  # in sds of e: near the cut that best sums up a normal by two doses on each side
_ROUNDING = 1e-6  # of the dose's variance: all that is left of a dose that is fitted exactly


@dataclass(frozen=True)
class PartialSlope(Estimand):
    """Σ l·(φˢ − g), with the row weights l = v·e / Σ v·e², and v the sampling weights.

    s is the sign of e, so that an upper bound reads the upper curve Θ⁺ above a row's mean dose and
    the lower curve Θ⁻ below it. φˢ is the row term whose mean is Θˢ. g = E[Θˢ(T, X) | X] is a sum
    over four doses that stand for the row's distribution of doses. At Γ = 1, φ is Y and Θ is η,
    the outcome model's mean. The sum is taken as Σ l·(Θˢ − g) + Σ l·(φˢ − Θˢ): a plug-in term, and
    the correction that every estimand has. The outcome is in its sds, and Σ v = 1.
    """

    def span(self, ends: Ends) -> Ends:
        return -math.inf, math.inf

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        population = predictions.population
        partialled = partial_out(predictions)
        dose_residual = partialled.dose_residual
        variance = float(partialled.weights @ dose_residual**2)
        riesz = partialled.weights * dose_residual / max(variance, 1e-300)  # l
        direction = signs(dose_residual)  # s
        at_own_dose = PlugIn(population.everyone, riesz, direction, predictions.observed)
        functional = Functional(
            # The plug-in term is l·(η − g) at Γ = 1. Above that, Θˢ and g each move by Θˢ − η.
            means=riesz * (predictions.observed.mean - partialled.outcome_mean),
            plug_ins=(at_own_dose, *partialled.mean_bound_times(-riesz)),
            riesz=(Riesz(population.everyone, riesz, direction),),
            leverage=riesz * dose_residual,  # each row's share of Σ v·e²
            variance_ratio=partialled.variance_ratio,
            sandwich=lambda: riesz * partialled.residual / math.sqrt(spare_share(population)),
            replicated_variance=_replicated_slope_variance(population, partialled),
            widening=short_panel_widening(population, partialled),
            concern=concern_with(variance / population.axis.spread**2),
        )
        if population.scaled.sample.labels.levels:
            return _for_two_levels(functional, predictions, dose_residual)
        return functional


def _for_two_levels(slope: Functional, predictions: Predictions, residual: Floats) -> Functional:
    """The sharp bounds of a dose Z of 0 or 1, whose half-width is E[e²·w(Z, X)] / E[e²].

    w is |Θˢ − η|, and |e| the chance of the other level, whose rows alone are bounded. The chance
    p of a 1 is estimated, which adds −2·p·(1 − p)·(w(1, X) − w(0, X))·e to the numerator's terms.
    """
    population = predictions.population
    everyone = population.everyone
    (whole,) = slope.riesz
    confounded = whole._replace(weights=whole.weights * np.abs(residual))
    own = Riesz(everyone, whole.weights - confounded.weights, 1, power=0)
    chance = np.clip(population.dose - residual, 0, 1)
    for_chance = -2 * chance * (1 - chance) * whole.weights
    plug_ins = (
        PlugIn(everyone, confounded.weights, whole.direction, predictions.observed),
        PlugIn(everyone, for_chance, 1, predictions.outcome_at(1.0, everyone)),
        PlugIn(everyone, for_chance, -1, predictions.outcome_at(0.0, everyone)),
    )
    return replace(slope, plug_ins=plug_ins, riesz=(confounded, own), widening=1.0)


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

    def mean_bound_times(self, factors: Floats) -> list[PlugIn]:
        """The terms of Σ factor·g. A large table's stay in single precision."""
        return [
            node._replace(weights=(node.weights * factors).astype(node.weights.dtype, copy=False))
            for node in self.nodes
        ]


def partial_out(predictions: Predictions) -> Partialled:
    """Several estimands share it."""
    if "partialled" not in predictions.held:
        predictions.held["partialled"] = _partial_out(predictions)
    return predictions.held["partialled"]


def _partial_out(predictions: Predictions) -> Partialled:
    population = predictions.population
    outcome = predictions.outcome
    sampling_weights = predictions.weights
    weights = sampling_weights
    if population.scaled.absorber is not None:
        # Residuals from effects that left their row out are too large by a known factor.
        weights = sampling_weights * (1 - population.leverage) ** 2

    # 1. The models' means of the dose and the outcome, given the covariates. The outcome's is over
    # four doses: the means of a row's dose between cuts at its mean, and a little to each side.
    dose_mean = _dose_mean(predictions)
    modelled = np.where(population.is_inlier, sampling_weights, 0)
    dose_sd = np.sqrt(np.average((population.dose - dose_mean) ** 2, weights=modelled))
    outcome_mean, nodes = predictions.over_doses(dose_mean, _NODE_CUT * dose_sd)

    # 2. What the controls leave of each.
    fitted: FittedMeans | None = FittedMeans(dose_mean, outcome_mean)
    if population.scaled.absorber is not None:
        scaled = population.scaled
        columns = (
            scaled.regressors(ALL) if predictions.has_linear_learners else scaled.features(ALL)
        )
        outcome_mean = _additive_outcome_mean(population, columns)
        fitted = FittedMeans(dose_mean, outcome_mean)
        dose_residual, outcome_residual = _panel_residuals(predictions, columns, weights, fitted)
    else:
        if is_least_squares(predictions):
            fitted = None
        dose = population.dose - population.axis.centre
        dose_residual, outcome_residual = residuals_of(population, weights, dose, outcome, fitted)

    # 3. That regression's coefficient is β = Σ l·(the outcome's residual). Since Σ l·e = 1, adding
    # e·(Σ l·(Y − g) − β) to g makes Σ l·(Y − g) equal β. Since Σ l = 0, an error common to all of g
    # is no part of the variance, and goes too.
    riesz = weights * dose_residual / max(float(weights @ dose_residual**2), 1e-300)
    outcome_mean = outcome_mean.astype(float)
    outcome_mean += np.average(outcome - outcome_mean, weights=sampling_weights)
    outcome_mean += dose_residual * (riesz @ (outcome - outcome_mean - outcome_residual))

    # 4. Y − g also holds the models' noise, which the regression's own residuals don't. So the
    # variance is to be multiplied by the ratio of their mean squares, each less the dose's part.
    def unexplained(values: Floats) -> Floats:
        return values - (riesz @ values) * dose_residual

    residual = unexplained(outcome_residual)
    with_noise = float(weights @ unexplained(outcome - outcome_mean) ** 2)
    ratio = float(weights @ residual**2) / max(with_noise, 1e-300) / spare_share(population)
    dose_residual = dose_residual.copy()  # a view would keep the other residuals in memory
    return Partialled(dose_residual, outcome_mean, weights, nodes, fitted, residual, ratio)


def _dose_mean(predictions: Predictions) -> Floats:
    population = predictions.population
    if population.scaled.absorber is None:
        within = population.continuous_range
        return predictions.propensity.each(lambda _, block: block.mean_dose(within))
    # A noisy effect may pass the doses' range. Cut off there, e would keep some of the effects.
    return population.axis.centre + population.axis.spread * predictions.propensity.mean


def is_least_squares(predictions: Predictions) -> bool:
    """Linear models need no cross-fitting, whose noise would part the slope from least squares'."""
    is_continuous = predictions.population.scaled.outcome_family.has_density
    has_controls = n_controls(predictions.population) > 0
    return is_continuous and has_controls and predictions.has_linear_learners


def _pools_terms(population: Population) -> bool:
    """A small subgroup can't afford a coefficient for each term, so it uses the whole sample's.

    The terms then come as two columns: their part in the dose, and their part in the outcome.
    """
    scaled = population.scaled
    is_small = population.n < min(_ROWS_PER_FEATURE * scaled.n_features, scaled.sample.n)
    return is_small and len(scaled.basis.covariate_terms) > 2


def as_controls(population: Population, features: Floats) -> Floats:
    """What the population can afford of some rows' covariates and terms."""
    scaled = population.scaled
    if _pools_terms(population):
        covariates, terms = np.hsplit(features, [len(scaled.sample.columns)])
        features = np.hstack([covariates, terms @ scaled.term_slopes])
    return features[:, : n_controls(population)]


def n_controls(population: Population) -> int:
    """The covariates and their terms, pooled or not, or none if the rows are too few."""
    count = population.scaled.n_features
    if _pools_terms(population):
        count = len(population.scaled.sample.columns) + 2
    return count if count * ROWS_PER_CONTROL <= population.n else 0


def spare_share(population: Population) -> float:
    """Of the degrees of freedom. A term spends one for its coefficient, and one for being chosen.

    Of what is spent on the whole sample's rows, a subgroup bears its share.
    """
    scaled = population.scaled
    spent: float = n_controls(population)
    if spent:
        share_of_terms = len(scaled.basis.covariate_terms) * population.n / scaled.sample.n
        spent += 2 * share_of_terms if _pools_terms(population) else share_of_terms
    return max(1 - spent / population.n, LEAST_SPARE_SHARE)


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


def _replicated_slope_variance(population: Population, partialled: Partialled) -> float | None:
    """The replicates allow for what the covariates spend, but not for what their terms do."""
    variance = replicated_variance(
        population, partialled.weights, partialled.dose_residual, partialled.residual
    )
    if variance is None:
        return None
    spare_of_covariates = 1 - len(population.scaled.sample.columns) / population.n
    return variance * spare_of_covariates / spare_share(population)


def with_intercept(columns: Floats) -> Floats:
    return np.column_stack([np.ones(len(columns)), columns])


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


def left_out_within(population: Population, columns: Floats) -> Floats:
    """The whole sample's columns in these rows, less effects that the other rows estimate."""
    assert population.scaled.absorber is not None
    within = population.scaled.absorber.within(columns)[population.rows]
    within /= np.reshape(1 - population.leverage, (-1, 1))
    return within


def _additive_outcome_mean(population: Population, columns: Floats) -> Floats:
    """E[Y | X] by least squares, with each row's absorbed effects from the other rows.

    A bent curve would make the models' mean non-additive, and the slope unlike a regression's. And
    their fitted means hold the noise of a unit's other rows, as e does.
    """
    scaled = population.scaled
    assert scaled.absorber is not None
    explained = columns @ scaled.absorber.slopes(scaled.outcome, columns)
    return (explained + scaled.absorber.left_out(scaled.outcome - explained))[population.rows]


def _panel_residuals(
    predictions: Predictions, columns: Floats, weights: Floats, fitted: FittedMeans
) -> Floats:
    """As `residuals_of`, on the whole sample's `columns`, within the absorbed factors' levels."""
    population = predictions.population
    scaled = population.scaled
    features = left_out_within(population, as_controls(population, columns))
    dose = population.dose - fitted.dose
    others = []
    if n_controls(population) >= len(scaled.sample.columns):
        # The fitted dose is then one more control. Subtracted, its noise would shrink the slope.
        raw = scaled.sample.dose - scaled.axis.centre
        modelled = scaled.axis.spread * scaled.axis.standardised(scaled.sample.dose)
        dose, within = left_out_within(population, np.column_stack([raw, modelled])).T
        if scaled.sample.columns and not predictions.has_linear_learners:
            unexplained = np.clip(population.dose, *scaled.axis.limits) - fitted.dose
            others.append((within - unexplained) / scaled.axis.spread)
    # The effects hold the whole sample's intercept. Another would be a control for the leverage.
    if population.n < scaled.sample.n:
        others.append(np.ones(population.n))

    def controls(rows: Ints) -> Floats:
        return np.column_stack([features[rows], *(each[rows] for each in others)])

    responses = np.column_stack([dose, predictions.outcome - fitted.outcome])
    return least_squares(controls, responses, weights).residuals.T


def short_panel_widening(population: Population, partialled: Partialled) -> float:
    """The factor on a slope's half-width, where each absorbed effect rests on few rows.

    The width is in proportion to E|e|/sd(e). The error of a row's effects blurs the shape of e: it
    multiplies the sd by 1/√(1 − leverage), and can't lower E|e|. Nor can E|e| exceed the sd.
    """
    if population.scaled.absorber is None:
        return 1.0
    weights = partialled.weights
    sizes = weights * np.abs(partialled.dose_residual)
    if not sizes.any():
        return 1.0
    blur = float(np.average((1 - population.leverage) ** -0.5, weights=sizes))
    sd_over_size = np.sqrt(weights.sum() * (weights @ partialled.dose_residual**2)) / sizes.sum()
    widening = min(blur, float(sd_over_size))
    # That error adds as much to a numeric outcome's sd, which cancels it. A risk has no such sd.
    is_risk = population.scaled.outcome_family.two_values is not None
    return widening * blur if is_risk else widening


def concern_with(share_left: float) -> str:
    """Why a slope has no support, if the covariates leave this share of the dose's variance."""
    if share_left >= _ROUNDING:
        return ""
    return (
        "the covariates, with any terms that the search added, determine the dose. If whole "
        'clusters share a dose, adjust for fewer of their traits, or use the learner "linear"'
    )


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
        controls = left_out_within(population, own.regressors(ALL)[:, :count]).__getitem__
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
