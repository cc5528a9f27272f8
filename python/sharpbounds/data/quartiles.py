"""The interquartile range, as a step in a dose."""

import numpy as np

from sharpbounds._arrays import Floats


def interquartile_range(values: Floats, weights: Floats) -> float:
    """With equal weights it is numpy's, and R's IQR()."""
    order = np.lexsort((weights, values))
    places = np.cumsum(weights[order]) - weights[order] / 2
    low, high = np.interp([0.25, 0.75], (places - places[0]) / np.ptp(places), values[order])
    return float(high - low)
