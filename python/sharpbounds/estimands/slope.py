"""The slope: ψ = E[e·θ(T, X)] / E[e²], with e = T − E[T | X]."""

import math
from dataclasses import dataclass

import numpy as np

from sharpbounds._arrays import ALL, Floats, Ints, blocks
from sharpbounds.estimands.estimand import (
    Correction,
    Ends,
    Estimand,
    PlugIn,
    Terms,
    signs,
)
from sharpbounds.inference.row_bounds import distribution_variance
from sharpbounds.nuisance.offsets import within_slopes
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.nuisance.propensity import Propensity
from sharpbounds.work import by_block

_CUT = 0.9  # how far from the mean each side is cut again, in sds of e


@dataclass(frozen=True)
class Slope(Estimand):
    """The average change in the outcome per unit of the dose.

    It is E[e·Y(T)] / E[e²], with e = T − E[T | X]: the coefficient of the partially linear model,
    which a regression estimates when its form is right. It weighs most the rows whose dose varies
    most. A curve that rises and then falls can have a slope of 0.

    Example:
        >>> import sharpbounds as sb
        >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
        >>> table = fit.effect(sb.Slope(), gamma=[1, 1.5])
    """

    def _span(self, ends: Ends) -> Ends:
        return -math.inf, math.inf

    def _terms(self, predictions: Predictions, original: Terms | None = None) -> Terms:
        """ψ± = Σ v·e·(φ − g) / Σ v·e², where g(X) = E[Θ(T, X) | X] is a sum over a few nodes."""
        population = predictions.population
        rows = population.everyone
        # No model was trained on a dose that is a gross outlier.
        v = predictions.weights * population.axis.is_inlier(population.dose)
        # Residuals from effects that left their row out are too large by a known factor.
        fair = v * population.kept_share**2
        mean = _mean_dose(predictions)
        e = population.dose - mean
        reach = _CUT * np.sqrt(np.average(e**2, weights=v)) * np.array([[-1], [0], [1]])
        g, nodes = (_rough_nodes if population.is_large else _nodes)(predictions, mean, reach)
        mean /= population.axis.spread
        if population.scaled.absorber is not None:
            g = _additive_mean(population)
        e = _balanced(e, fair, [mean, g], population)
        squares = max(float(fair @ e**2), 1e-300)
        row_weights, direction = fair * e / squares, signs(e)
        # The row weights sum to 0, so an error common to all of g is no part of the variance.
        g += np.average(predictions.outcome - g, weights=v)
        for node in nodes:
            np.multiply(node.weights, -row_weights, out=node.weights)
        return Terms(
            (v > 0) * population.kept_share**2 * e / squares * (predictions.observed.mean - g),
            (PlugIn(rows, row_weights, direction, predictions.observed), *nodes),
            (Correction(rows, row_weights, direction),),
            leverage=row_weights * e,
        )


def _additive_mean(population: Population) -> Floats:
    """E[Y | X] by least squares with the absorbed effects, each row's from the other rows.

    A bent curve would make the nodes' mean non-additive, and the slope unlike a regression's.
    """
    scaled = population.scaled
    assert scaled.absorber is not None
    features, outcome = scaled.features(ALL), scaled.outcome
    by_features = features @ within_slopes(
        scaled.absorber, outcome, features, scaled.sample.weights
    )
    return (by_features + scaled.absorber.left_out(outcome - by_features))[population.rows]


def _mean_dose(predictions: Predictions) -> Floats:
    population = predictions.population

    def of(distribution: Propensity) -> Floats:
        chances, doses = distribution.nodes(
            np.empty((0, len(distribution.mean))), population.continuous_range
        )
        return (chances * doses).sum(axis=0)

    if isinstance(predictions.propensity, Propensity):
        return of(predictions.propensity)
    return by_block(lambda rows: of(predictions.models.propensity(rows)), population.n, 1)[0]


def _nodes(predictions: Predictions, mean: Floats, reach: Floats) -> tuple[Floats, list[PlugIn]]:
    """g at Γ = 1, and the terms that Γ adds to it. `reach` gives the cuts around the mean dose."""
    distribution, rows = predictions.propensity, predictions.population.everyone
    assert isinstance(distribution, Propensity)
    nodes = [
        PlugIn(
            rows, chance, signs(dose - mean), predictions.outcome_distributions(dose, rows), True
        )
        for chance, dose in zip(
            *distribution.nodes(mean + reach, predictions.population.continuous_range), strict=True
        )
    ]
    return np.sum(
        [x.weights * x.distributions.mean for x in nodes if x.distributions], axis=0
    ), nodes


def _rough_nodes(
    predictions: Predictions, mean: Floats, reach: Floats
) -> tuple[Floats, list[PlugIn]]:
    """The same, with Θ − η in proportion to the sd. An error in g costs only precision."""
    population, models = predictions.population, predictions.models

    def figures(rows: Ints) -> Floats:
        total, nodes = np.zeros((3, len(rows))), models.propensity(rows).nodes
        for chance, dose in zip(
            *nodes(mean[rows] + reach, population.continuous_range), strict=True
        ):
            distribution, is_above = models.outcome_distribution(dose, rows), dose > mean[rows]
            sd = np.sqrt(distribution_variance(distribution))
            total += chance * np.array([distribution.mean, sd * is_above, sd * ~is_above])
        return total

    g, above, below = by_block(figures, population.n, 3, np.float32)
    rows = population.everyone
    return g.astype(float), [PlugIn(rows, above, 1, None), PlugIn(rows, below, -1, None)]


def _balanced(e: Floats, v: Floats, fitted: list[Floats], population: Population) -> Floats:
    """e, less what the fitted means and the covariates still predict of it.

    That takes out of the slope what the ridge shrank away, and some of the networks' noise.
    """
    scaled, n = population.scaled, population.n
    count = scaled.n_features * (
        scaled.n_features * population.constants.rows_per_balanced_column <= n
    )
    within = None
    if scaled.absorber is not None:
        within = scaled.absorber.within(scaled.features(ALL)[:, :count])
        within = within[population.rows] / np.reshape(population.kept_share, (-1, 1))
    # With absorbed effects, the fitted means hold the noise of a unit's other rows, as e does.
    fitted = fitted if within is None and scaled.sample.columns else []
    centres = [np.average(each, weights=v) for each in fitted]

    def columns(rows: Ints) -> Floats:
        means = (each[rows] - centre for each, centre in zip(fitted, centres, strict=True))
        features = population.features(rows)[:, :count] if within is None else within[rows]
        return np.column_stack([np.ones(len(rows)), *means, features])

    def moments(rows: Ints) -> Floats:
        own = columns(rows)
        return (own.T * v[rows]) @ np.column_stack([own, e[rows]])

    total = np.zeros((1 + len(fitted) + count, 2 + len(fitted) + count))
    for rows in blocks(n):
        total += moments(rows)
    slopes = np.linalg.lstsq(total[:, :-1], total[:, -1], rcond=1e-9)[0]
    return e - by_block(lambda rows: columns(rows) @ slopes, n, 1)[0]
