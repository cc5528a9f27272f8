"""Factors whose effects are absorbed, held as a sparse matrix of indicators and slopes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from sharpbounds.numerics.arrays import Bools, Floats, Ints
from sharpbounds.numerics.least_squares import solve_normal_equations

_TOLERANCE = 1e-9  # of conjugate gradients, relative to the values
_MOST_STEPS = 2000  # so that barely connected factors can't stall a fit
_RIDGE = 1e-3  # for features that the effects all but determine
_MOST_LEVERAGE = 0.95  # so that leaving a row out multiplies its residual by 20 at most
_ROUNDING = 1e-22  # a slope's column with less of its level's sum of squares left is redundant


@dataclass(frozen=True, eq=False)
class Absorbed:
    name: str
    codes: Ints  # (n,), positions in `levels`, each of which occurs
    levels: tuple[str, ...]
    paired: tuple[str, ...] = ()  # the columns whose levels it combines, if several
    slope_names: tuple[str, ...] = ()  # the columns on which each level has a slope of its own
    slopes: tuple[Floats, ...] = ()  # and their values, (n,) each

    @property
    def label(self) -> str:
        return f"{self.name}[{', '.join(self.slope_names)}]" if self.slopes else self.name

    @property
    def sources(self) -> tuple[str, ...]:
        return self.paired or (self.name,)

    @property
    def n_effects(self) -> int:
        return len(self.levels) * (1 + len(self.slopes))

    def take(self, rows: Ints) -> "Absorbed":
        """The levels stay as they are."""
        return replace(self, codes=self.codes[rows], slopes=tuple(x[rows] for x in self.slopes))

    def columns(self, weights: Floats) -> list[Floats]:
        """1 and the slopes' columns, made orthonormal within each level, or 0 where redundant.

        So a trend's origin and unit play no part, and one factor needs no iteration.
        """
        mass = np.maximum(np.bincount(self.codes, weights), 1e-300)

        def level_mean(values: Floats) -> Floats:
            return (np.bincount(self.codes, weights * values) / mass)[self.codes]

        columns = [np.ones(len(weights))]
        for slope in self.slopes:
            values = slope / max(np.abs(slope).max(), 1e-300)
            left = values
            for _ in range(2):  # once would leave rounding in proportion to the origin
                for earlier in columns:
                    left = left - earlier * level_mean(earlier * left)
            variance = level_mean(left**2)
            is_redundant = variance <= _ROUNDING * level_mean(values**2)
            columns.append(left / np.sqrt(np.where(is_redundant, np.inf, variance)))
        return columns

    def leverage(self, weights: Floats) -> Floats:
        squares = sum(each**2 for each in self.columns(weights))
        return squares * weights / np.bincount(self.codes, weights)[self.codes]


def differs_within(groups: Ints, values: Floats) -> Bools:
    """For each row, whether its value differs from that of one chosen row of its group."""
    chosen = np.empty(groups.max() + 1, dtype=values.dtype)
    chosen[groups] = values
    return chosen[groups] != values


def is_nested(fine: Ints, coarse: Ints) -> bool:
    """Whether all the rows of each fine level lie in one coarse level."""
    return not differs_within(fine, coarse).any()


def _matrix(factors: Sequence[Absorbed], weights: Floats) -> sparse.csr_array:
    """A column for each effect. Rows of weight 0 are coded as the others are."""
    values, places = [], []
    n_effects = 0
    for factor in factors:
        for column in factor.columns(weights):
            values.append(column)
            places.append(n_effects + factor.codes)
            n_effects += len(factor.levels)
    row_starts = np.arange(len(weights) + 1) * len(values)
    entries = (np.column_stack(values).ravel(), np.column_stack(places).ravel(), row_starts)
    return sparse.csr_array(entries, shape=(len(weights), n_effects))


class Absorber:
    """Weighted least squares on the effects of all the factors at once."""

    def __init__(self, factors: Sequence[Absorbed], weights: Floats) -> None:
        self._factors = factors
        self._weights = weights / weights.mean()
        self._matrix = _matrix(factors, self._weights)
        self._gram = self._matrix.T.multiply(self._weights).tocsr() @ self._matrix
        diagonal = self._gram.diagonal()
        self._scaling = sparse.diags(1 / np.where(diagonal > 0, diagonal, 1))
        self._leverages = [each.leverage(self._weights) for each in factors]

    def effects(self, values: Floats) -> Floats:
        """One for each level of each factor in turn, and after each factor's, its slopes'."""
        totals = self._matrix.T @ (self._weights * values)
        limit = _TOLERANCE * float(np.linalg.norm(self._weights * values)) + 1e-300
        return cg(self._gram, totals, rtol=0, atol=limit, maxiter=_MOST_STEPS, M=self._scaling)[0]

    def for_new_rows(self, new: Sequence[Absorbed]) -> sparse.csr_array:
        """What multiplies the `effects` in rows that have the same factors and levels."""
        joined = [
            replace(
                old,
                codes=np.append(old.codes, more.codes),
                slopes=tuple(map(np.append, old.slopes, more.slopes)),
            )
            for old, more in zip(self._factors, new, strict=True)
        ]
        weights = np.append(self._weights, np.zeros(len(new[0].codes)))
        return _matrix(joined, weights)[len(self._weights) :]

    def within(self, values: Floats) -> Floats:
        """What the effects leave of a vector, or of each column of a matrix."""
        if values.ndim == 1:
            return values - self._matrix @ self.effects(values)
        left = np.empty(values.shape, order="F")
        for index, column in enumerate(values.T):
            left[:, index] = self.within(column)
        return left

    def slopes(self, values: Floats, features: Floats) -> Floats:
        """Of the values on the features, beside the effects."""
        root = np.sqrt(self._weights)
        within = self.within(features)
        within *= root[:, None]
        products = within.T @ (root * values)
        return solve_normal_equations(within.T @ within, products, ridge=_RIDGE, tolerance=0)

    def leverage(self, but_within: Sequence[Ints] = ()) -> Floats:
        """Each row's, but for factors nested in those groups. It is exact in a balanced panel."""
        share = np.ones(len(self._weights))
        for factor, own in zip(self._factors, self._leverages, strict=True):
            if not any(is_nested(factor.codes, groups) for groups in but_within):
                share *= 1 - own
        return np.minimum(1 - share, _MOST_LEVERAGE)

    def left_out(self, values: Floats) -> Floats:
        """Each row's sum of effects, as the other rows estimate it."""
        return values - self.within(values) / (1 - self.leverage())


def without_singletons(factors: Sequence[Absorbed]) -> Ints:
    """A row that its level's own effects fit exactly says nothing, and may leave another so."""
    rows = np.arange(len(factors[0].codes))
    while len(rows):
        leverages = [each.take(rows).leverage(np.ones(len(rows))) for each in factors]
        is_alone = np.max(leverages, axis=0) > 1 - 1e-9
        if not is_alone.any():
            break
        rows = rows[~is_alone]
    return rows
