"""Partialling out: what the covariates and any absorbed effects leave of the dose and outcome."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.numerics.arrays import ALL, Bools, Floats, Ints, blocks
from sharpbounds.numerics.work import by_block

Controls = Callable[[Ints], list[Floats]]  # for some rows, the columns to balance e on


class Partialled(NamedTuple):
    e: Floats  # T − E[T | X]
    g: Floats  # E[Y | X]
    weights: Floats  # v, but 0 for gross outliers, and less where a row's leverage inflates e
    nodes: list[PlugIn]  # the terms of E[Θˢ(T, X) | X], with s the sign of e
    out_of_fold: tuple[Floats | float, Floats | float]  # E[T | X] and g, before any projection
    variance_ratio: float = 1.0  # of the regression's residuals, to those that g leaves

    def times_g(self, factors: Floats) -> list[PlugIn]:
        """The terms of Σ factor·E[Θˢ(T, X) | X]."""
        return [
            node._replace(weights=(node.weights * factors).astype(node.weights.dtype, copy=False))
            for node in self.nodes
        ]


def partial_out(predictions: Predictions) -> Partialled:
    held = {} if predictions.population.is_large else predictions.held
    return held.get("partialled") or held.setdefault("partialled", _partial_out(predictions))


def _partial_out(predictions: Predictions) -> Partialled:
    population = predictions.population
    # No model was trained on a dose that is a gross outlier.
    v = predictions.weights * population.axis.is_inlier(population.dose)
    mean = predictions.propensity.each(lambda _, x: x.mean_dose(population.continuous_range))
    if population.scaled.absorber is not None and population.constants.slope_is_regression:
        # A noisy effect may pass the doses' range. Cut off there, e would keep some of the effects.
        mean = population.axis.centre + population.axis.spread * predictions.propensity.mean
    e = population.dose - mean
    reach = population.constants.node_cut * np.sqrt(np.average(e**2, weights=v))
    g, nodes = predictions.over_doses(mean, reach * np.array([[-1], [0], [1]]))
    # Residuals from effects that left their row out are too large by a known factor.
    weights = v * (1 - population.leverage) ** 2
    # Linear models need no cross-fitting, whose noise would part the slope from least squares'.
    is_linear, constants = (
        predictions.is_linear and n_balanced(population) > 0,
        population.constants,
    )
    if population.scaled.absorber is None:
        is_fitted = bool(population.scaled.sample.columns) and not is_linear
        fitted = [mean / population.axis.spread, g] * is_fitted
        controls = covariate_controls(population, fitted, weights)
        values = [population.dose - np.average(population.dose, weights=v), predictions.outcome]
    else:
        is_fitted, (g, controls) = False, _within_levels(population)
        values = [e, predictions.outcome - g]
        if constants.slope_is_regression and n_balanced(population) == population.scaled.n_features:
            values[0], controls = _dose_within_levels(predictions, e, controls)
    out_of_fold = (0.0, 0.0) if is_linear else (mean, g)
    # The balanced e sums to 0, so an error common to all of g is no part of the variance.
    g = g + np.average(predictions.outcome - g, weights=v)
    balance = partial(balanced, weights, controls, constants.balance_tolerance)
    if not constants.slope_is_regression:
        return Partialled(balance([e])[0], g, weights, nodes, out_of_fold)
    # The effects hold the whole sample's intercept. Another would be a control for the leverage.
    sample = population.scaled.sample
    is_within = bool(sample.absorbed) and population.n == sample.n
    e, left = balance(values, starts_with_means=is_fitted, has_intercept=not is_within)
    riesz = weights * e / max(float(weights @ e**2), 1e-300)
    g += e * (riesz @ (predictions.outcome - g - left))  # so that the slope is the regression's
    own, outside = (weights @ (x - (riesz @ x) * e) ** 2 for x in (left, predictions.outcome - g))
    ratio = own / max(outside, 1e-300) / spare_share(population)
    return Partialled(e, g, weights, nodes, out_of_fold, float(ratio))


def honest_residuals(
    predictions: Predictions, scaled: ScaledSample | None = None
) -> tuple[Floats, Floats, Floats]:
    """The weights, e and Y − g, for their variances.

    They are balanced on the covariates alone, or on those of `scaled`. Terms that were chosen on
    these rows would take out chance as well, and make their covariates look strong.
    """
    population, left = predictions.population, partial_out(predictions)
    weights, (mean, g) = left.weights, left.out_of_fold
    scaled, tolerance = scaled or population.scaled, population.constants.balance_tolerance
    count = len(scaled.sample.columns)
    count *= count * population.constants.rows_per_balanced_column <= population.n
    within = (
        None if scaled.absorber is None else _within(population, scaled.covariates(ALL)[:, :count])
    )
    controls = within or (lambda rows: [scaled.covariates(population.rows[rows])[:, :count]])
    e, y = balanced(weights, controls, tolerance, [population.dose - mean, predictions.outcome - g])
    return weights, e, y


def n_balanced(population: Population) -> int:
    count = population.scaled.n_features
    return count * (count * population.constants.rows_per_balanced_column <= population.n)


def spare_share(population: Population) -> float:
    """Of the degrees of freedom. A term was chosen for its fit to these rows, so it spends two."""
    count = n_balanced(population)
    spent = (count + min(len(population.scaled.basis.covariate_terms), count)) / population.n
    return max(1 - spent, population.constants.least_spare_share)


def covariate_controls(population: Population, fitted: list[Floats], weights: Floats) -> Controls:
    """With the fitted means, which hold what a learner adds to the columns."""
    count = n_balanced(population)
    centred = [(each, np.average(each, weights=weights)) for each in fitted]
    return lambda rows: [*(x[rows] - c for x, c in centred), population.features(rows)[:, :count]]


def _within_levels(population: Population) -> tuple[Floats, Controls]:
    """g by least squares with the absorbed effects, and the covariates, each from the other rows.

    A bent curve would make the models' g non-additive, and the slope unlike a regression's. And
    their fitted means hold the noise of a unit's other rows, as e does.
    """
    scaled, absorber = population.scaled, population.scaled.absorber
    assert absorber is not None
    features = scaled.features(ALL)
    explained = features @ absorber.slopes(scaled.outcome, features)
    g = (explained + absorber.left_out(scaled.outcome - explained))[population.rows]
    return g, _within(population, features[:, : n_balanced(population)])


def _dose_within_levels(
    predictions: Predictions, e: Floats, controls: Controls
) -> tuple[Floats, Controls]:
    """With its fitted mean as one more control. Subtracted, its noise would shrink the slope."""
    population = predictions.population
    axis, dose = population.axis, population.scaled.sample.dose
    is_fitted = bool(population.scaled.sample.columns) and not predictions.has_linear_learners
    (within,) = _within(population, axis.standardised(dose)[:, None])(population.everyone)
    fitted = [within[:, 0] - e / axis.spread] * is_fitted
    return axis.spread * within[:, 0], lambda rows: [*controls(rows), *(x[rows] for x in fitted)]


def _within(population: Population, columns: Floats) -> Controls:
    assert population.scaled.absorber is not None
    within = population.scaled.absorber.within(columns)[population.rows]
    within /= np.reshape(1 - population.leverage, (-1, 1))
    return lambda rows: [within[rows]]


def balanced(
    weights: Floats,
    controls: Controls,
    tolerance: float,
    values: list[Floats],
    *,
    starts_with_means: bool = False,
    has_intercept: bool = True,
) -> list[Floats]:
    """Each of the values, less its regression on the controls."""

    def columns(rows: Ints) -> Floats:
        return np.column_stack([np.ones(len(rows)), *controls(rows)])

    def moments(rows: Ints) -> Floats:
        own = np.column_stack([np.ones(len(rows)), *controls(rows), *(x[rows] for x in values)])
        return (own.T * weights[rows]) @ own

    total = np.asarray(sum(map(moments, blocks(len(weights)))))
    used, slopes = np.ones(size := len(total) - len(values), bool), np.zeros((len(values), size))
    used[0] = has_intercept
    if starts_with_means:
        used[1:3] = _predict_their_own(total, tolerance)
    gram, products = total[:size, :size][np.ix_(used, used)], total[:size, size:][used]
    slopes[:, used] = np.linalg.lstsq(gram, products, rcond=tolerance)[0].T
    fits = by_block(lambda rows: slopes @ columns(rows).T, len(weights), len(values))
    return [each - fit for each, fit in zip(values, fits, strict=True)]


def _predict_their_own(moments: Floats, tolerance: float) -> Bools:
    """Whether each fitted mean adds to the columns, from the moments of (1, m, g, columns, T, Y).

    If it adds only noise, that runs against the rows of its fold, which a regression would fit.
    """
    rest, own = np.r_[0, 3 : len(moments) - 2], [1, 2, -2, -1]
    across = moments[np.ix_(rest, own)]
    slopes = np.linalg.lstsq(moments[np.ix_(rest, rest)], across, rcond=tolerance)[0]
    left, (m, g, t, y) = moments[np.ix_(own, own)] - across.T @ slopes, range(4)
    return np.array([left[m, t] > 0, left[g, y] * left[t, t] > left[g, t] * left[t, y]])
