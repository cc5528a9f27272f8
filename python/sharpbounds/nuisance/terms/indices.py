"""Indices: weighted sums of the covariates, such as a risk score, found by projection pursuit."""

import numpy as np

from sharpbounds.nuisance.terms.equation import Equation
from sharpbounds.numerics.arrays import Floats

_MOST_INDICES, _MOST_IN_EQUATION = 4, 2
_MOST_COLUMNS, _ROWS_PER_COLUMN = 100, 10
_ROUGH, _FINE = (5, 5, 5), (8, 12, 12, 20, 20)  # the knots of each spline, step by step
_MARGIN = 20.0  # of an index's gain, over 2 for each weight


def _hinges(indices: Floats, columns: Floats, count: int) -> Floats:
    """(indices × count, n), at even steps over the bulk of each index."""
    z, n = indices.astype(np.float32) @ columns, columns.shape[1]
    ends = np.sort(z, axis=1)[:, [n // 100, -1 - n // 100]]
    knots = np.linspace(ends[:, 0], ends[:, 1], count + 2, axis=1, dtype=np.float32)[:, 1:-1]
    return np.maximum(z[:, None] - knots[..., None], 0).reshape(-1, n)


def _gain(equation: Equation, indices: Floats, columns: Floats) -> float:
    return equation.fit(equation.new_part(_hinges(indices, columns, _ROUGH[0])))[1]


def _unit(indices: Floats, columns: Floats) -> Floats:
    return indices / np.maximum((indices @ columns).std(axis=-1, keepdims=True), 1e-12)


def _step(equation: Equation, indices: Floats, columns: Floats, knots: int) -> Floats:
    """Gauss and Newton's, for a linear spline in each index."""
    new = equation.new_part(hinges := _hinges(indices, columns, knots))
    slopes = equation.fit(new)[0].reshape(-1, 1, knots).astype(np.float32)
    tangents = slopes @ (hinges > 0).reshape(len(indices), knots, -1) * columns
    tangents = equation.new_part(tangents.reshape(-1, columns.shape[1]))
    steps = equation.fit(np.vstack([new, tangents]))[0][len(new) :].reshape(-1, len(columns))
    return _unit(indices + steps, columns)


def _pursue(equation: Equation, starts: Floats, columns: Floats) -> Floats:
    least = 2 * len(columns) + _MARGIN
    found, wanted = starts[:0], least
    for k, start in enumerate(starts):
        trial = np.vstack([found, start])
        if k and not len(found) and _gain(equation, trial, columns) < wanted:
            continue
        # A second score shows only once the steps have parted it from the first, which is slow.
        for knots in _ROUGH * len(trial):
            trial = _step(equation, trial, columns, knots)
        if _gain(equation, trial, columns) > wanted:
            for knots in _FINE:
                found = trial = _step(equation, trial, columns, knots)
            wanted = _gain(equation, found, columns) + least
        if len(found) == _MOST_IN_EQUATION:
            break
    return found


def find_indices(
    equations: list[Equation], linear_residuals: Floats, covariates: Floats, strongest: list[int]
) -> list[Floats]:
    """Each equation is pursued alone: an index fitted to both would take in noise that they share.

    It starts from the linear predictor, and from the two directions that the residuals bend along.
    """
    if len(used := strongest[: min(_MOST_COLUMNS, len(covariates.T) // _ROWS_PER_COLUMN)]) < 2:
        return []
    columns, found = covariates[used].astype(np.float32), list[Floats]()
    bounded = np.tanh(columns / 2)
    for equation, residuals in zip(equations, linear_residuals, strict=True):
        if len(found) < _MOST_INDICES:
            values, vectors = np.linalg.eigh((bounded * residuals) @ bounded.T)
            starts = np.vstack([equation.slopes[used], vectors.T[np.argsort(-np.abs(values))[:2]]])
            found.extend(_pursue(equation, _unit(starts, columns), columns))
    # A bend too weak to fit weights by may still show along the first linear predictor.
    if not found and np.std((slopes := equations[0].slopes[used]) @ columns) > 1e-6:
        found = [_unit(slopes, columns)]
    return [each @ np.eye(len(covariates))[used] for each in found[:_MOST_INDICES]]
