"""Poisson regression, with any absorbed effects, for any outcome that is never negative."""

from collections.abc import Callable

import numpy as np

from sharpbounds.data.fixed_effects import Absorber
from sharpbounds.nuisance.partialling import n_balanced
from sharpbounds.nuisance.population import Population
from sharpbounds.numerics.arrays import Floats, Ints, blocks
from sharpbounds.numerics.work import by_block

Columns = Callable[[Ints], Floats]
_MOST_STEPS, _LONGEST_STEP, _FARTHEST = 50, 3.0, 30.0  # the last two in the log of a mean
# On a step's mean square, for a coefficient and for a mean that only shapes a variance. The error
# that is left is about as small.
_EXACT, _ROUGH = 1e-7, 1e-3


def within_levels(population: Population, weights: Floats) -> Callable[[Floats], Floats]:
    """What the absorbed effects leave of a vector or a matrix, in these rows and weights alone."""
    scaled, rows = population.scaled, population.rows
    if scaled.absorber is None:
        return lambda values: values
    if weights is scaled.sample.weights:
        return scaled.absorber.within
    every = np.full(scaled.sample.n, 1e-12 * weights.mean())  # so that no level is empty
    every[rows] += weights
    absorber = Absorber(scaled.sample.absorbed, every)

    def within(values: Floats) -> Floats:
        padded = np.zeros((len(every), *values.shape[1:]), order="F")
        padded[rows] = values
        return absorber.within(padded)[rows]

    return absorber.within if len(rows) == len(every) else within


def relative_outcome(population: Population, standardised: Floats) -> Floats:
    """On its own scale again, with a mean of 1 unless it is all zeros."""
    outcome = standardised + population.scaled.outcome_centre / population.scaled.outcome_scale
    return outcome / max(float(population.weights @ outcome), 1e-300)


def poisson_regression(
    population: Population,
    columns: Columns,
    outcome: Floats,
    weights: Floats,
    ridge: float = 0.0,
    tolerance: float = _EXACT,
) -> tuple[Floats, Floats]:
    """The coefficients, and each row's log mean, by iterated least squares.

    The outcome has a mean of about 1, and the weights sum to 1. The first column is the intercept,
    which the `ridge` spares. With absorbed effects, the rows must be all of the population's.
    """
    n, log_mean, held = len(outcome), np.zeros(len(outcome)), None
    if population.scaled.absorber is not None:
        additive = outcome - within_levels(population, weights)(outcome)
        log_mean = np.log((outcome + np.maximum(additive, 0)) / 2 + 1e-4)
        del additive
        held = np.empty((n, columns(np.arange(1)).shape[1]), order="F")
        for rows in blocks(n):
            held[rows] = columns(rows)
        columns = held.__getitem__
    for _ in range(_MOST_STEPS):
        own, working = weights * np.exp(log_mean), log_mean + outcome * np.exp(-log_mean) - 1
        within = within_levels(population, own)
        left = within(working)
        if held is not None:
            for column in held.T:
                column[:] = within(column)
        del within  # which is as large as several columns
        slopes, fitted = _least_squares(columns, left, own, ridge)
        change = np.clip(working - left + fitted - log_mean, -_LONGEST_STEP, _LONGEST_STEP)
        log_mean = np.clip(log_mean + change, -_FARTHEST, _FARTHEST)
        if own @ change**2 < tolerance:
            break
    return slopes, log_mean


def log_linear_mean(
    population: Population, outcome: Floats, weights: Floats
) -> tuple[float, Floats]:
    """The slope per sd of the dose, and the means. Effects multiply, as they may not in a learner.

    Each coefficient has a standard normal prior, so that a few events are not fitted exactly.
    """
    count, axis = n_balanced(population), population.axis
    rows = population.subsample if population.scaled.absorber is None else population.everyone

    def columns(part: Ints) -> Floats:
        dose = axis.standardised(np.clip(population.dose[part], *population.dose_range))
        return np.column_stack([np.ones(len(part)), dose, population.features(part)[:, :count]])

    if len(rows) < population.n:
        weights = weights[rows] / weights[rows].sum()
    ridge = float(weights**2 @ (outcome[rows] - 1) ** 2)
    own = columns if len(rows) == population.n else columns(rows).__getitem__
    slopes, logs = poisson_regression(population, own, outcome[rows], weights, ridge, _ROUGH)
    if len(rows) < population.n:
        every = by_block(lambda part: columns(part) @ slopes, population.n, 1)[0]
        logs = np.clip(every, logs.min() - 1, logs.max() + 1)
    return float(slopes[1]), np.exp(logs)


def _least_squares(
    columns: Columns, values: Floats, weights: Floats, ridge: float
) -> tuple[Floats, Floats]:
    def moments(rows: Ints) -> Floats:
        own = np.column_stack([columns(rows), values[rows]]) * np.sqrt(weights[rows, None])
        return own.T @ own

    total = np.asarray(sum(map(moments, blocks(len(values)))))[:-1]
    gram = total[:, :-1] + np.diag(ridge * (np.arange(len(total)) > 0))
    slopes = np.linalg.lstsq(gram, total[:, -1], rcond=1e-12)[0]
    return slopes, by_block(lambda rows: columns(rows) @ slopes, len(values), 1)[0]
