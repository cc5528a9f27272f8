"""Terms: functions of one standardised column or index, and products of up to three."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from sharpbounds.numerics.arrays import Bools, Floats

DOSE = -1  # stands for the transformed dose among the columns; index k is column DOSE − 1 − k
_RANK_LEVELS = (0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1)

# Each is a function of the column z, its rank u, and two numbers.
SHAPES: dict[str, Callable[[Floats, Floats, Any, Any], Floats]] = {
    "power": lambda z, u, power, _: z**power,
    "cosine": lambda z, u, k, _: np.cos(np.pi * k * u),
    "log": lambda z, u, origin, _: np.log(np.abs(z - origin)),
    "step": lambda z, u, cut, _: 1.0 * (z > cut),
    "hinge": lambda z, u, cut, _: np.maximum(z - cut, 0),
    "peak": lambda z, u, centre, width: np.exp(-0.5 * np.minimum(((z - centre) / width) ** 2, 60)),
    "cycle": lambda z, u, frequency, phase: np.cos(frequency * z + phase),
}


@dataclass(frozen=True)
class Transform:
    column: int
    shape: str
    first: float
    second: float = 0.0
    centre: float = 0.0  # which is subtracted, so that a product is apart from its factors


Product = tuple[Transform, ...]


@dataclass(frozen=True, eq=False)
class Ranks:
    """A smooth stand-in for a column's ranks, from 0 to 1. Exact ones would add their own noise."""

    column: int
    knots: Floats
    levels: Floats

    def __call__(self, z: Floats) -> tuple[Floats, Floats]:
        """The column, held within its range so that no term runs away, and its rank."""
        return np.clip(z, self.knots[0], self.knots[-1]), np.interp(z, self.knots, self.levels)

    def waves(self, z: Floats, count: int) -> Floats:
        """(count, n) cosines, on a scale halfway between the column's own and its ranks."""
        z, rank = self(z)
        even = (z - self.knots[0]) / np.ptp(self.knots)
        return np.cos(np.pi * np.arange(1, 1 + count)[:, None] * (rank + even) / 2)


def smooth_ranks(column: int, z: Floats) -> Ranks:
    knots, which = np.unique(np.quantile(z, _RANK_LEVELS, method="nearest"), return_inverse=True)
    levels = np.bincount(which, _RANK_LEVELS) / np.bincount(which)
    levels = (levels - levels[0]) / (levels[-1] - levels[0])
    if len(knots) == 2:  # as in a factor's column
        return Ranks(column, knots, levels)
    fine = np.interp(np.arange(8 * len(knots) - 7) / 8, np.arange(len(knots)), knots)
    return Ranks(column, fine, PchipInterpolator(knots, levels)(fine))


def evaluate(
    products: Sequence[Product],
    column: Callable[[int], Any],
    n: int,
    dtype: type = float,
) -> Floats:
    """(products, n). `column` gives a column's values and ranks."""
    values: Floats = np.empty((len(products), n), dtype)
    known: dict[Transform, Floats] = {}
    for row, product in zip(values, products, strict=True):
        for each in product:
            if each not in known:
                z, u = column(each.column)
                known[each] = SHAPES[each.shape](z, u, each.first, each.second) - each.centre
        np.multiply(known[product[0]], known[product[1]] if len(product) > 1 else 1.0, out=row)
        for each in product[2:]:
            row *= known[each]
    return values


@dataclass(frozen=True)
class Term:
    product: Product
    centre: float
    scale: float
    is_clear: bool  # it passed the strict threshold, and was not just added beside one that did
    in_outcome: bool = True  # or it serves only the dose's model and the slope; those come last

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(each.column for each in self.product)

    def uses(self, covariates: Bools) -> bool:
        return any(covariates[column] for column in self.columns if column >= 0)


@dataclass(frozen=True, eq=False)
class Basis:
    """The terms that the search found."""

    covariate_terms: tuple[Term, ...] = ()  # for both distributions
    dose_terms: tuple[Term, ...] = ()  # those that involve the dose, for the outcome's distribution
    ranks: tuple[Ranks, ...] = ()
    indices: tuple[Floats, ...] = ()  # each is a weight for each covariate column
    serves_every_learner: bool = False  # or only "network", or there was no search
    near_misses: float = 0.0  # the likely gain, in each model, of terms that failed to be clear

    def weights(self, column: int) -> Floats:
        return self.indices[DOSE - 1 - column]

    def values(
        self,
        terms: Sequence[Term],
        covariates: Floats,
        transformed: Floats | None = None,
        dtype: type = float,
    ) -> Floats:
        """(rows, terms). One transformed dose may serve all the rows."""

        def read(column: int) -> Any:
            if column < DOSE:
                return covariates[:, : len(self.indices[0])] @ self.weights(column)
            return transformed if column == DOSE else covariates[:, column]

        used = {column for term in terms for column in term.columns}
        exact = {x.column: x(read(x.column)) for x in self.ranks if x.column in used}
        # Only the ranks are rounded, or a value could cross a step.
        columns: Any = {k: (z, u.astype(dtype, copy=False)) for k, (z, u) in exact.items()}
        values = evaluate([term.product for term in terms], columns.get, len(covariates), dtype).T
        values -= np.array([term.centre for term in terms], dtype)
        values /= np.array([term.scale for term in terms], dtype)
        return values

    def hiding(self, hidden: Bools, covariates: Floats) -> "Basis":
        """Without the terms that are made of any hidden covariate.

        An index becomes its regression on the others, which may stand in for the hidden ones.
        """
        covariate_terms, dose_terms = (
            tuple(term for term in terms if not term.uses(hidden))
            for terms in (self.covariate_terms, self.dose_terms)
        )
        indices = tuple(
            _without(hidden[: len(x)], x, covariates[:, : len(x)]) for x in self.indices
        )
        return replace(
            self, covariate_terms=covariate_terms, dose_terms=dose_terms, indices=indices
        )


def _without(hidden: Bools, index: Floats, covariates: Floats) -> Floats:
    seen = covariates * ~hidden
    lost = seen.T @ (covariates @ (index * hidden))
    return (index + np.linalg.lstsq(seen.T @ seen, lost, rcond=1e-9)[0]) * ~hidden
