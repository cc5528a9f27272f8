"""What the terms that a search finds do to the least-squares slope."""

import numpy as np

from sharpbounds.data.follow_up import EVENT
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.nuisance.terms.equation import Equation
from sharpbounds.numerics.arrays import ALL, Floats, Ints


def slope_given_terms(scaled: ScaledSample, rows: Ints) -> tuple[float, Floats]:
    """The dose's coefficient in some rows, and each row's influence on it.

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
