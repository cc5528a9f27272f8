"""The regression coefficient that a slope is set beside."""

import numpy as np

from sharpbounds._arrays import ALL, Floats, Ints, blocks
from sharpbounds.data.follow_up import EVENT
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.nuisance.terms.equation import Equation


def slope_given_terms(scaled: ScaledSample, rows: Ints) -> tuple[float, Floats]:
    """The same in some rows and with any terms, and each row's influence on it.

    Where times are censored, it is of whether the event was seen.
    """
    sample, part = scaled.sample, rows if scaled.absorber is None else ALL
    outcome = sample.outcome if scaled.grid is None else scaled.grid.exits == EVENT
    values = np.column_stack([sample.dose[part], outcome[part], scaled.features(part)])
    values = (values if scaled.absorber is None else scaled.absorber.within(values)[rows]).T
    values = values - values.mean(axis=1, keepdims=True)  # an equation has single precision
    equation = Equation(values[0], sample.weights[rows], values[2:])
    e, left = equation.new_part(values[:2]).astype(float)
    riesz = e / max(e @ e, 1e-300)
    slope = float(riesz @ left)
    return slope, riesz * (left - slope * e)


def least_squares_slope(scaled: ScaledSample) -> float:
    """Of the outcome on the dose, the covariates and any absorbed effects, with the weights."""
    sample, axis = scaled.sample, scaled.axis
    dose, root = (sample.dose - axis.centre) / axis.spread, np.sqrt(sample.weights)
    outcome, within = scaled.outcome, None
    if scaled.absorber is not None:
        outcome, dose, within = map(scaled.absorber.within, (outcome, dose, scaled.covariates(ALL)))
    # A QR factor has the rows' own least squares solution, and needs no copy of a large table.
    factor = np.empty((0, len(sample.columns) + 3))
    for rows in blocks(sample.n):
        covariates = scaled.covariates(rows) if within is None else within[rows]
        block = [outcome[rows], dose[rows], np.ones(len(rows)), covariates]
        factor = np.linalg.qr(np.vstack([factor, np.column_stack(block) * root[rows, None]]), "r")
    # Collinear covariates, such as a factor's levels, leave the dose's coefficient as it is.
    coefficient = np.linalg.lstsq(factor[:, 1:], factor[:, 0], rcond=1e-10)[0][0]
    return float(coefficient * scaled.outcome_scale / axis.spread)
