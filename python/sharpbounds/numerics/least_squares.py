"""Weighted least squares, a block of rows at a time, so that a large table is never copied."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sharpbounds.numerics.arrays import Floats, Ints, block_slices, blocks
from sharpbounds.numerics.work import by_block, in_threads

Columns = Callable[[Ints], Floats]  # from some rows to their (rows, k) block of a matrix

# A direction with less than this share of the largest variance counts as collinear. Its sd is
# then under 1/30,000 of the largest, and the normal equations keep seven digits.
COLLINEAR = 1e-9
# In `whitening`, as shares of one column's variance: a direction under the first is worked out
# again from the rows, and one under the second is rounding.
_BLURRED = 1e-6
_ROUNDING = 1e-16


class LeastSquares(NamedTuple):
    coefficients: Floats  # (k,), or (k, m) for m responses
    residuals: Floats  # shaped like the responses
    gram: Floats  # X'WX


def solve_normal_equations(
    gram: Floats, products: Floats, *, ridge: Floats | float = 0.0, tolerance: float = COLLINEAR
) -> Floats:
    """The b of (X'WX + ridge)·b = X'Wy. Where columns are collinear, it is the shortest such b."""
    identity = np.eye(len(gram))
    penalised = gram + ridge * identity
    try:
        # This fails if any direction may be collinear. If none is, elimination is ten times faster.
        np.linalg.cholesky(penalised - max(tolerance, _ROUNDING) * np.trace(penalised) * identity)
        return np.linalg.solve(penalised, products)
    except np.linalg.LinAlgError:
        return np.linalg.lstsq(penalised, products, rcond=tolerance)[0]


def cross_products(columns: Columns, weights: Floats) -> Floats:
    """X'WX."""

    def of_block(part: slice) -> Floats:
        weighted = columns(np.arange(part.start, part.stop)) * np.sqrt(weights[part, None])
        return (weighted.T @ weighted).astype(float, copy=False)

    return np.asarray(sum(in_threads(of_block, block_slices(len(weights)))))


def column_moments(columns: Columns, weights: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and variance, under weights that sum to 1."""

    def of_block(rows: Ints) -> Floats:
        block = columns(rows)
        return np.array([weights[rows] @ block, weights[rows] @ block**2])

    mean, mean_square = np.sum([of_block(rows) for rows in blocks(len(weights))], axis=0)
    return mean, mean_square - mean**2


def whitening(columns: Columns, n: int) -> tuple[Floats, Floats]:
    """The principal axes of centred columns, in a form that no regression loses to collinearity.

    Returns each axis's variance, as a share of one column's, and the weights (k, rank) that give it
    a variance of 1. A year's cube adds a share of 1e-12 to the year and its square, and X'X has no
    digits left for that. So the least axes are taken apart in a second pass.
    """
    weights = np.full(n, 1 / n)
    gram = cross_products(columns, weights)
    sds = np.sqrt(np.diag(gram))
    sds[sds == 0] = np.inf
    shares, axes = np.linalg.eigh(gram / sds / sds[:, None])
    axes /= sds[:, None]
    is_blurred = shares < _BLURRED
    if is_blurred.any():
        blurred = axes[:, is_blurred]
        gram = cross_products(lambda rows: columns(rows) @ blurred, weights)
        shares[is_blurred], rotation = np.linalg.eigh(gram)
        axes[:, is_blurred] = blurred @ rotation
    kept = shares > _ROUNDING
    return shares[kept], axes[:, kept] / np.sqrt(shares[kept])


def least_squares(
    regressors: Floats | Columns,
    responses: Floats,
    weights: Floats | None = None,
    *,
    ridge: Floats | float = 0.0,
    tolerance: float = COLLINEAR,
) -> LeastSquares:
    """Regress a vector, or each column of a matrix. No intercept is added.

    The regressors should have like scales, since collinearity is judged by their variances.
    """
    columns = regressors if callable(regressors) else regressors.__getitem__
    n = len(responses)
    targets = responses.reshape(n, -1)
    n_targets = targets.shape[1]
    if weights is None:
        weights = np.ones(n)

    moments = cross_products(lambda rows: np.hstack([columns(rows), targets[rows]]), weights)
    gram = moments[:-n_targets, :-n_targets]
    products = moments[:-n_targets, -n_targets:]
    coefficients = solve_normal_equations(gram, products, ridge=ridge, tolerance=tolerance)

    residuals = by_block(
        lambda rows: (targets[rows] - columns(rows) @ coefficients).T, n, n_targets
    )
    if responses.ndim == 1:
        return LeastSquares(coefficients[:, 0], residuals[0], gram)
    return LeastSquares(coefficients, residuals.T, gram)


def leverages(columns: Columns, weights: Floats, gram: Floats) -> Floats:
    """Each row's weight in its own fitted value: w·x'(X'WX)⁻¹x."""
    inverse = solve_normal_equations(gram, np.eye(len(gram)))

    def of_block(rows: Ints) -> Floats:
        block = columns(rows)
        return weights[rows] * np.einsum("nk,nk->n", block @ inverse, block)

    return by_block(of_block, len(weights), 1)[0]


def with_intercept(columns: Floats) -> Floats:
    return np.column_stack([np.ones(len(columns)), columns])
