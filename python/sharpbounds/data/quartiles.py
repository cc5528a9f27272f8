"""The quartiles of a dose, whose range is a step in it."""

import numpy as np

from sharpbounds.numerics.arrays import Floats


def quartiles(values: Floats, weights: Floats) -> Floats:
    """All three. With equal weights they are numpy's, and R's."""
    order = np.lexsort((weights, values))
    places = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp([0.25, 0.5, 0.75], (places - places[0]) / np.ptp(places), values[order])


def interquartile_range(values: Floats, weights: Floats) -> float:
    low, _, high = quartiles(values, weights)
    return float(high - low)
