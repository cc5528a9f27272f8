"""Factors whose effects are absorbed, held as a sparse matrix of indicators."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from sharpbounds._arrays import Floats, Ints
from sharpbounds.constants import ABSORBING, AbsorbingConstants


@dataclass(frozen=True, eq=False)
class Absorbed:
    name: str
    codes: Ints  # (n,), positions in `levels`, each of which occurs
    levels: tuple[str, ...]


class Absorber:
    """Weighted least squares on the indicators of all the factors at once."""

    def __init__(
        self,
        factors: Sequence[Absorbed],
        weights: Floats,
        constants: AbsorbingConstants = ABSORBING,
    ) -> None:
        self._constants = constants
        self._factors, self._weights = factors, weights / weights.mean()
        self._starts = np.cumsum([0, *(len(each.levels) for each in factors)])
        columns = np.column_stack([each.codes for each in factors]) + self._starts[:-1]
        self._indicators = sparse.csr_array(
            (np.ones(columns.size), columns.ravel(), np.arange(len(weights) + 1) * len(factors)),
            shape=(len(weights), self._starts[-1]),
        )
        self._gram = self._indicators.T.multiply(self._weights).tocsr() @ self._indicators

    def effects(self, values: Floats) -> Floats:
        """One for each level of each factor in turn."""
        totals = self._indicators.T @ (self._weights * values)
        scaling = sparse.diags(1 / self._gram.diagonal())
        limit = self._constants.tolerance * float(np.linalg.norm(self._weights * values)) + 1e-300
        steps = self._constants.most_steps
        return cg(self._gram, totals, rtol=0, atol=limit, maxiter=steps, M=scaling)[0]

    def within(self, values: Floats) -> Floats:
        """What the effects leave of a vector, or of each column of a matrix."""
        if values.ndim == 1:
            return values - self._indicators @ self.effects(values)
        left = np.empty(values.shape, order="F")
        for index, column in enumerate(values.T):
            left[:, index] = self.within(column)
        return left

    def slopes(self, values: Floats, features: Floats) -> Floats:
        """Of the values on the features, beside the effects."""
        within, root = self.within(features), np.sqrt(self._weights)
        within *= root[:, None]
        gram = within.T @ within + self._constants.ridge * np.eye(features.shape[1])
        return np.linalg.solve(gram, within.T @ (root * values))

    def leverage(self) -> Floats:
        """Each row's. It is exact for one factor, and for a balanced panel."""
        weights, share = self._weights, np.ones(len(self._weights))
        for each in self._factors:
            share *= 1 - weights / np.bincount(each.codes, weights)[each.codes]
        return np.minimum(1 - share, self._constants.leverage_cap)

    def left_out(self, values: Floats) -> Floats:
        """Each row's sum of effects, as the other rows estimate it."""
        return values - self.within(values) / (1 - self.leverage())


def without_singletons(factors: Sequence[Ints], rows: Ints) -> Ints:
    """A row that is alone in a level is fitted exactly, and may leave another alone."""
    while len(rows):
        is_alone = np.any([np.bincount(x[rows])[x[rows]] == 1 for x in factors], axis=0)
        if not is_alone.any():
            break
        rows = rows[~is_alone]
    return rows
