"""The slope: ψ = E[e·θ(T, X)] / E[e²], with e = T − E[T | X]."""

import math
from dataclasses import dataclass

import numpy as np

from sharpbounds._arrays import Floats, Ints
from sharpbounds.estimands.estimand import (
    Correction,
    Ends,
    Estimand,
    PlugIn,
    Terms,
    signs,
)
from sharpbounds.predictions.conditional_bounds import blocks
from sharpbounds.predictions.out_of_fold import Predictions
from sharpbounds.predictions.population import Population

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
        population, law = predictions.population, predictions.dose_law
        rows, body = np.arange(population.n), population.body_range
        # No model was trained on a dose that is a gross outlier.
        v = predictions.weights * population.axis.is_ordinary(population.dose)
        # Residuals from effects that left their row out are too large by a known factor.
        fair = v * population.kept_share**2
        chances, doses = law.nodes(np.empty((0, population.n)), body)
        mean = (chances * doses).sum(axis=0)
        e = population.dose - mean
        reach = _CUT * np.sqrt(np.average(e**2, weights=v)) * np.array([[-1], [0], [1]])
        chances, doses = law.nodes(mean + reach, body)
        nodes = [predictions.outcome_laws(dose, rows) for dose in doses]
        g: Floats = (chances * [node.mean for node in nodes]).sum(axis=0)
        e = _balanced(e, fair, [mean / population.axis.spread, g], population)
        squares = max(float(fair @ e**2), 1e-300)
        row_weights = fair * e / squares
        # The row weights sum to 0, so an error common to all of g is no part of the variance.
        g += np.average(predictions.outcome - g, weights=v)
        plug_ins = [PlugIn(rows, row_weights, signs(e), predictions.observed)] + [
            PlugIn(rows, -row_weights * chance, signs(dose - mean), node)
            for chance, dose, node in zip(chances, doses, nodes, strict=True)
        ]
        return Terms(
            (v > 0) * population.kept_share**2 * e / squares * (predictions.observed.mean - g),
            tuple(plug_ins),
            (Correction(rows, row_weights, signs(e)),),
            leverage=row_weights * e,
        )


def _balanced(e: Floats, v: Floats, fitted: list[Floats], population: Population) -> Floats:
    """e, less what the fitted means and the covariates still predict of it.

    That takes out of the slope what the ridge shrank away, and some of the networks' noise.
    """
    features = population.features
    if features.shape[1] * population.constants.rows_per_balanced_column > population.n:
        features = features[:, :0]
    means = np.array([each - np.average(each, weights=v) for each in fitted]).T
    means = means[:, : 2 * bool(population.covariates.size)]
    if (absorber := population.scaled.absorber) is not None:
        # The fitted means hold the noise of a unit's other rows, as e does, so they are no help.
        features = absorber.within(population.scaled.features[:, : features.shape[1]])
        features = features[population.rows] / np.reshape(population.kept_share, (-1, 1))
        means = means[:, :0]

    def columns(rows: Ints) -> Floats:
        return np.column_stack([np.ones(len(rows)), means[rows], features[rows]])

    parts = list(blocks(population.n))
    gram = sum((columns(rows).T * v[rows]) @ columns(rows) for rows in parts)
    products = sum((v[rows] * e[rows]) @ columns(rows) for rows in parts)
    slopes = np.linalg.lstsq(gram, products, rcond=1e-9)[0]
    return e - np.concatenate([columns(rows) @ slopes for rows in parts])
