"""The Poisson regression that a ratio per unit is set beside."""

import numpy as np

from sharpbounds._arrays import Floats, Ints
from sharpbounds.nuisance.log_linear import poisson_regression, relative_outcome
from sharpbounds.nuisance.population import Population


def poisson_slope(population: Population) -> float:
    """Of the log mean in the dose, given the covariates and absorbed effects, with the weights."""
    axis, outcome = population.axis, relative_outcome(population, population.outcome)

    def columns(rows: Ints) -> Floats:
        dose = (population.dose[rows] - axis.centre) / axis.spread
        return np.column_stack([np.ones(len(rows)), dose, population.covariates(rows)])

    slopes = poisson_regression(population, columns, outcome, population.weights)[0]
    return float(slopes[1] / axis.spread)
