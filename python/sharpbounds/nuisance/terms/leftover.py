"""How much confounding the terms are likely to have left, since they only approximate a shape."""

import numpy as np

from sharpbounds.numerics.arrays import Floats


def leftover_confounding(values: Floats, features: Floats, n_terms: int, weights: Floats) -> float:
    """r/(n·sd(e)) for each term. `values` are the dose and outcome; the last features are terms.

    Where k terms were worth adding, what they miss is of the order of k/n of the noise. It is taken
    to move the dose and the outcome together as they do, with the correlation r.
    """
    table = np.column_stack([values, features])
    table -= np.average(table, axis=0, weights=weights)
    moments = (table.T * weights) @ table / weights.sum()

    def covariance_given(count: int) -> Floats:
        own = slice(2, 2 + count)
        slopes = np.linalg.lstsq(moments[own, own], moments[own, :2], rcond=1e-9)[0]
        return moments[:2, :2] - moments[:2, own] @ slopes

    plain, left = (covariance_given(features.shape[1] - each) for each in (n_terms, 0))
    if left[0, 0] <= 1e-9 * moments[0, 0]:
        return 0.0
    without_effect = np.array([[1, 0], [-left[0, 1] / left[0, 0], 1]])
    explained = without_effect @ (plain - left) @ without_effect.T
    size = np.sqrt(np.prod(np.maximum(np.diag(explained), 1e-9 * np.diag(moments)[:2])))
    return float(explained[0, 1] / max(size, 1e-300) / len(table) / np.sqrt(left[0, 0]))
