"""The calibrated estimator with the true distributions for learned ones: the error to aim for."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from benchmarks.designs.curves import Design
from benchmarks.designs.noise import Array, true_bound
from sharpbounds.nuisance.population import Population
from sharpbounds.numerics.smoothing import local_regression, weight_cap


def _standardised(values: Array, weights: Array) -> Array:
    centred = values - weights @ values
    return centred / np.sqrt(weights @ centred**2)


def oracle_bounds(
    design: Design, sample: pd.DataFrame, population: Population, gammas: Sequence[float]
) -> Array:
    """An array (Γ, side, dose), at the widest bandwidth that the method uses.

    The sample's rows are in the population's order.
    """
    x, t, y = design.columns(sample), sample["t"].to_numpy(), sample["y"].to_numpy()
    v, observed = population.weights, design.outcome(t, x)
    cells = [(gamma, side) for gamma in gammas for side in (-1, 1)]
    residuals = []
    for gamma, side in cells:
        quantile = observed.quantile(1 / (1 + gamma**-side))
        pseudo_outcome = quantile + (y - quantile) * gamma ** (side * np.sign(y - quantile))
        residuals.append(pseudo_outcome - true_bound(observed, gamma, side))
    density, bounds = design.density(t, x), []
    for dose in design.doses:
        widest = max(population.rule_of_thumb, population.least_bandwidth(dose, 20, 4))
        members, offset, kernel = population.window(dose, widest)
        raw, distribution = kernel / density[members], design.outcome(dose, x)
        weights = local_regression(
            offset=offset,
            base_weights=np.minimum(raw, weight_cap(raw)) * v[members],
            dose_mean=_standardised(design.centre(x), v)[members],
            outcome_mean=_standardised(distribution.tail(0), v)[members],
            outcome_ridge=0,
        ).row_weights
        own = v * (t == dose) if offset is None else 0 * v  # at a point mass, they need no bound
        bounds.append(
            [
                (v - own) @ true_bound(distribution, *cell)
                + own @ (y - residual)
                + weights @ residual[members]
                for cell, residual in zip(cells, residuals, strict=True)
            ]
        )
    return np.transpose(bounds).reshape(len(gammas), 2, -1)
