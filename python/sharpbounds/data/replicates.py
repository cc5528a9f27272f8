"""A survey's replicate weights. Nothing is trained again: each one reweights the rows' scores."""

from dataclasses import dataclass

import numpy as np

from sharpbounds.data.vectors import read_only
from sharpbounds.numerics.arrays import Floats, Ints, block_slices, blocks
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.least_squares import Columns, cross_products, solve_normal_equations

_RANK_TOLERANCE = 1e-10  # on squared singular values, where R's survey has 1e-5 on plain ones
_COLLINEAR = 1e-6  # as in least squares, for products that are summed in single precision
_MOST_CELLS = 2_000_000  # of the products of columns that are held at once


@dataclass(frozen=True, eq=False)
class Replicates:
    """An estimate's variance is Σ scale·(how far a replicate moves it)²."""

    changes: Floats  # v_r/v − 1, (n, replicates), in single precision
    scales: Floats  # (replicates,)

    @classmethod
    def of(cls, ratios: Floats, weights: Floats, scales: Floats) -> "Replicates":
        """From v_r/v in single precision, which is used up. `weights` are v, and sum to 1.

        Each replicate is made to sum to 1 too. One that holds none of these rows moves nothing.
        """
        totals = weights.astype(np.float32) @ ratios
        is_empty = totals <= 0
        ratios /= np.where(is_empty, 1, totals)
        ratios -= 1
        ratios[:, is_empty] = 0
        return cls(read_only(ratios), scales)

    def subset(self, rows: Ints, weights: Floats) -> "Replicates":
        return Replicates.of(self.changes[rows] + 1, weights, self.scales)

    @property
    def count(self) -> int:
        return len(self.scales)

    @cached_property
    def rank(self) -> int:
        """Of the replicate weights, which is at most the number of sampling units behind them."""
        gram = np.zeros((self.count, self.count))
        for rows in block_slices(len(self.changes)):
            ratios = self.changes[rows].astype(float) + 1
            gram += ratios.T @ ratios
        squares = np.linalg.eigvalsh(gram)
        return int(np.count_nonzero(squares > _RANK_TOLERANCE * squares.max()))

    @cached_property
    def row_factors(self) -> Floats:
        """Σ scale·(v_r/v − 1)²: the share of an independent row's variance that they show."""
        return np.einsum("nr,nr,r->n", self.changes, self.changes, self.scales.astype(np.float32))

    def moves(self, influence: Floats) -> Floats:
        """Σ (v_r/v − 1)·s for each replicate, with s the rows' influence, times √scale."""
        return np.sqrt(self.scales) * (influence.astype(np.float32) @ self.changes)

    def shares(self, squared_weights: Floats) -> Floats:
        """Each replicate's expected part in the variance of a sum with these squared weights."""
        relative = (squared_weights / squared_weights.sum()).astype(np.float32)
        return self.scales * np.einsum("n,nr,nr->r", relative, self.changes, self.changes)

    def regression_variance(self, columns: Columns, residuals: Floats, weights: Floats) -> float:
        """Of the first column's coefficient, with least squares solved again for each replicate.

        With few sampling units that is well above the variance of `moves`, since leaving out a
        unit moves the other coefficients too.
        """

        def with_residuals(rows: Ints) -> Floats:
            return np.column_stack([columns(rows), residuals[rows]])

        whole = cross_products(with_residuals, weights)
        first, second = np.triu_indices(len(whole))
        shifts = np.zeros((self.count, len(first)))
        for rows in blocks(len(weights)):
            for part in np.array_split(rows, 1 + len(rows) * len(first) // _MOST_CELLS):
                block = with_residuals(part) * np.sqrt(weights[part, None])
                block = block.astype(np.float32)
                shifts += self.changes[part].T @ (block[:, first] * block[:, second])

        moments = np.empty((self.count, *whole.shape))
        moments[:, first, second] = moments[:, second, first] = whole[first, second] + shifts

        def coefficient(products: Floats) -> float:
            gram = products[:-1, :-1]
            return solve_normal_equations(gram, products[:-1, -1], tolerance=_COLLINEAR)[0]

        moves = np.array([coefficient(each) for each in moments]) - coefficient(whole)
        return float(self.scales @ moves**2)
