"""Partialling out for the product of the dose and a covariate m."""

from typing import NamedTuple

import numpy as np

from sharpbounds.nuisance.log_linear import within_levels
from sharpbounds.nuisance.partialling import Partialled
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.numerics.arrays import ALL, Floats, Ints, blocks
from sharpbounds.numerics.work import by_block


class Product(NamedTuple):
    """The first three are less their regression on the dose, the features, and those times m."""

    instrument: Floats  # e·m
    product: Floats  # T·m, which is the same unless effects are absorbed
    outcome: Floats
    leverage: Floats  # each row's in that regression
    dose: Floats  # as it entered there


def partial_out_product(predictions: Predictions, left: Partialled, modifier: Floats) -> Product:
    """`modifier` is m in the whole sample.

    Without the features' products with m, the dose's would take up the confounders'.
    """
    population, weights = predictions.population, left.weights
    scaled, count = population.scaled, population.scaled.n_features
    m = modifier[population.rows]
    # Few rows allow the features alone, or not even those.
    copies = int(
        min(population.n / max(count * population.constants.rows_per_balanced_column, 1), 2)
    )

    def controls(rows: Ints | slice) -> Floats:
        features, own = scaled.features(rows), modifier[rows, None]
        return np.hstack([own, *(features * own**k for k in range(copies))])

    instrument, within = left.e * m, None
    if (absorber := scaled.absorber) is None:
        dose, product, outcome = left.e, instrument, predictions.outcome - left.out_of_fold[1]
    else:  # as for the slope, each row's effects come from the other rows
        t = scaled.sample.dose - population.axis.centre
        within = absorber.within(np.column_stack([t, t * modifier, scaled.outcome, controls(ALL)]))
        within = within[population.rows] / np.reshape(1 - population.leverage, (-1, 1))
        dose, product, outcome = within.T[:3]
        # The bounds must follow the weights that the estimate really gives to the rows.
        instrument = within_levels(population, predictions.weights)(instrument)

    def columns(rows: Ints) -> Floats:
        own = controls(population.rows[rows]) if within is None else within[rows, 3:]
        return np.column_stack([np.ones(len(rows)), dose[rows] / population.axis.spread, own])

    def moments(rows: Ints) -> Floats:
        own = columns(rows)
        return (own.T * weights[rows]) @ np.column_stack([values[rows], own])

    values = np.column_stack([instrument, product, outcome])
    total = np.asarray(sum(map(moments, blocks(population.n))))
    inverse = np.linalg.pinv(total[:, 3:], population.constants.balance_tolerance, hermitian=True)

    def residuals(rows: Ints) -> Floats:
        solved = (own := columns(rows)) @ inverse
        leverage = weights[rows] * (solved * own).sum(axis=1)
        return np.vstack([(values[rows] - solved @ total[:, :3]).T, leverage])

    instrument, product, outcome, leverage = by_block(residuals, population.n, 4)
    return Product(instrument, product, outcome, leverage, dose.copy())
