"""Partialling out: what the covariates and any absorbed effects leave of the dose and outcome."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sharpbounds._arrays import ALL, Floats, Ints, blocks
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.work import by_block

Controls = Callable[[Ints], list[Floats]]  # for some rows, the columns to balance e on


class Partialled(NamedTuple):
    e: Floats  # T − E[T | X]
    g: Floats  # E[Y | X]
    weights: Floats  # v, but 0 for gross outliers, and less where a row's leverage inflates e
    nodes: list[PlugIn]  # the terms of E[Θˢ(T, X) | X], with s the sign of e
    out_of_fold: tuple[Floats | float, Floats | float]  # E[T | X] and g, before any projection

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
    e = population.dose - mean
    reach = population.constants.node_cut * np.sqrt(np.average(e**2, weights=v))
    g, nodes = predictions.over_doses(mean, reach * np.array([[-1], [0], [1]]))
    # Residuals from effects that left their row out are too large by a known factor.
    weights = v * (1 - population.leverage) ** 2
    # Linear models need no cross-fitting, whose noise would part the slope from least squares'.
    is_regression = predictions.is_linear and _n_balanced(population) > 0
    if population.scaled.absorber is None:
        mean /= population.axis.spread
        controls = _covariates(population, [] if is_regression else [mean, g], weights)
    else:
        g, controls = _within_levels(population)
    out_of_fold = (0.0, 0.0) if is_regression else (population.dose - e, g)
    balance = partial(_balanced, weights, controls, population.constants.balance_tolerance)
    if is_regression:
        e, g = population.dose, predictions.outcome - balance(predictions.outcome)
    # The balanced e sums to 0, so an error common to all of g is no part of the variance.
    level = np.average(predictions.outcome - g, weights=v)
    return Partialled(balance(e), g + level, weights, nodes, out_of_fold)


def honest_residuals(
    predictions: Predictions, scaled: ScaledSample | None = None
) -> tuple[Floats, Floats, Floats]:
    """The weights, e and Y − g, for their variances.

    They are balanced on the covariates alone, or on those of `scaled`. Terms that were chosen on
    these rows would take out chance as well, and make their covariates look strong.
    """
    population, (_, _, weights, _, (mean, g)) = predictions.population, partial_out(predictions)
    scaled, tolerance = scaled or population.scaled, population.constants.balance_tolerance
    count = len(scaled.sample.columns)
    count *= count * population.constants.rows_per_balanced_column <= population.n
    within = (
        None if scaled.absorber is None else _within(population, scaled.covariates(ALL)[:, :count])
    )
    controls = within or (lambda rows: [scaled.covariates(population.rows[rows])[:, :count]])
    balance = partial(_balanced, weights, controls, tolerance)
    return weights, balance(population.dose - mean), balance(predictions.outcome - g)


def _n_balanced(population: Population) -> int:
    count = population.scaled.n_features
    return count * (count * population.constants.rows_per_balanced_column <= population.n)


def _covariates(population: Population, fitted: list[Floats], weights: Floats) -> Controls:
    """With the fitted means, which takes out some of the networks' noise."""
    fitted, count = fitted * bool(population.scaled.sample.columns), _n_balanced(population)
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
    return g, _within(population, features[:, : _n_balanced(population)])


def _within(population: Population, columns: Floats) -> Controls:
    assert population.scaled.absorber is not None
    within = population.scaled.absorber.within(columns)[population.rows]
    within /= np.reshape(1 - population.leverage, (-1, 1))
    return lambda rows: [within[rows]]


def _balanced(weights: Floats, controls: Controls, tolerance: float, e: Floats) -> Floats:
    """e, less what the controls still predict of it, such as what the ridge shrank away."""

    def columns(rows: Ints) -> Floats:
        return np.column_stack([np.ones(len(rows)), *controls(rows)])

    def moments(rows: Ints) -> Floats:
        own = columns(rows)
        return (own.T * weights[rows]) @ np.column_stack([own, e[rows]])

    total = np.asarray(sum(map(moments, blocks(len(e)))))
    slopes = np.linalg.lstsq(total[:, :-1], total[:, -1], rcond=tolerance)[0]
    return e - by_block(lambda rows: columns(rows) @ slopes, len(e), 1)[0]
