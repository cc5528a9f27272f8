"""Terms: functions of one standardised column or index, and products of up to four.

An index is a weighted sum of the covariates and of steps in them. Columns are numbered from 0 for
the covariates, then DOSE for the transformed dose, and below that for the indices.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from sharpbounds.data.sample import Sample
from sharpbounds.numerics.arrays import Bools, Floats
from sharpbounds.numerics.least_squares import least_squares

DOSE = -1  # index k is column DOSE − 1 − k
MOST_FACTORS = 4  # of a term, and so the depth of a tree
_RANK_LEVELS = (0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1)  # at which ranks are exact
SCORE = "a score of"  # how an index is described
_SHAPE_WORDS = {"step": "a step in", "cycle": "a cycle in", "peak": "a peak in"}

# Each is a function of the column z, its rank u, and two numbers. The rank sets the precision.
SHAPES: dict[str, Callable[[Floats, Floats, Any, Any], Floats]] = {
    "power": lambda z, u, power, _: z**power,
    "cosine": lambda z, u, k, _: np.cos(np.pi * k * u),
    "log": lambda z, u, origin, _: np.log(np.abs(z - origin), dtype=u.dtype),
    "step": lambda z, u, cut, _: (z > cut).astype(u.dtype),
    "hinge": lambda z, u, cut, _: np.maximum(z - cut, 0),
    "peak": lambda z, u, centre, width: np.exp(-0.5 * np.minimum(((z - centre) / width) ** 2, 60)),
    "cycle": lambda z, u, frequency, phase: np.cos(frequency * z + phase),
}


@dataclass(frozen=True)
class Transform:
    column: int
    shape: str  # one of SHAPES, with its two numbers
    first: float
    second: float = 0.0
    centre: float = 0.0  # which is subtracted. A step less 1 picks out the rows below its cut.


Product = tuple[Transform, ...]


def has_dose(product: Product) -> bool:
    return product[0].column == DOSE


def in_order(*factors: Transform) -> Product:
    """The dose comes first."""
    return tuple(sorted(factors, key=lambda each: (each.column != DOSE, each.column)))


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
    """A monotone cubic through a few quantiles, kept at eight points between each two."""
    knots, which = np.unique(np.quantile(z, _RANK_LEVELS, method="nearest"), return_inverse=True)
    levels = np.bincount(which, _RANK_LEVELS) / np.bincount(which)  # the mean, where they tie
    levels = (levels - levels[0]) / (levels[-1] - levels[0])
    if len(knots) == 2:  # as in a factor's column
        return Ranks(column, knots, levels)
    fine = np.interp(np.arange(8 * len(knots) - 7) / 8, np.arange(len(knots)), knots)
    return Ranks(column, fine, PchipInterpolator(knots, levels)(fine))


def evaluate(
    products: Sequence[Product], columns: dict[int, tuple[Floats, Floats]], n: int, dtype: type
) -> Floats:
    """(products, n). `columns` has each one's values and ranks."""
    values: Floats = np.ones((len(products), n), dtype)
    known: dict[Transform, Floats] = {}
    for row, product in zip(values, products, strict=True):
        for factor in product:
            if factor not in known:
                shape = SHAPES[factor.shape](*columns[factor.column], factor.first, factor.second)
                known[factor] = np.subtract(shape, factor.centre, dtype=dtype)
            row *= known[factor]
    return values


def index_inputs(covariates: Floats, steps: Sequence[Transform]) -> Floats:
    """(rows, covariates + steps): what an index has a weight for. A step is −1 or 1."""
    if not steps:
        return covariates
    signs = [np.where(covariates[:, step.column] > step.first, 1, -1) for step in steps]
    return np.column_stack([covariates, *signs])


@dataclass(frozen=True)
class Term:
    """A product, standardised."""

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
    indices: tuple[Floats, ...] = ()  # each has a weight for each covariate, then for each step
    serves_every_learner: bool = False  # or only "network", or there was no search
    steps: tuple[Transform, ...] = ()  # in the indices

    def weights(self, column: int) -> Floats:
        """Of the index that has this number among the columns."""
        return self.indices[DOSE - 1 - column]

    @property
    def n_covariates(self) -> int:
        """Of those that an index has weights for."""
        return len(self.indices[0]) - len(self.steps)

    @property
    def input_columns(self) -> list[int]:
        """The covariate behind each of an index's weights."""
        return [*range(self.n_covariates), *(step.column for step in self.steps)]

    @property
    def n_fitted(self) -> int:
        """One for each covariate term and each weight of an index, and as in MARS two for a cut."""
        factors = [factor for term in self.covariate_terms for factor in term.product]
        has_choice = {each.column for each in self.ranks if len(each.knots) > 2}
        n_cuts = sum(x.shape == "step" and x.column in has_choice for x in factors)
        indices = {factor.column for factor in factors if factor.column < DOSE}
        n_weights = sum(np.count_nonzero(self.weights(column)) for column in indices)
        return len(self.covariate_terms) + 2 * n_cuts + int(n_weights)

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
                inputs = index_inputs(covariates[:, : self.n_covariates], self.steps)
                return inputs @ self.weights(column)
            return transformed if column == DOSE else covariates[:, column]

        used = {column for term in terms for column in term.columns}
        columns: dict[int, tuple[Floats, Floats]] = {}
        for ranks in self.ranks:
            if ranks.column in used:
                z, rank = ranks(read(ranks.column))
                # Only the ranks are rounded, or a value could cross a step.
                columns[ranks.column] = (z, rank.astype(dtype, copy=False))
        products = [term.product for term in terms]
        values = evaluate(products, columns, len(covariates), dtype).T
        values -= np.array([term.centre for term in terms], dtype)
        values /= np.array([term.scale for term in terms], dtype)
        return values

    def hiding(self, hidden: Bools, covariates: Floats) -> "Basis":
        """Without the terms that are made of any hidden covariate.

        An index becomes its regression on the others, which may stand in for the hidden ones.
        """
        indices = []
        for index in self.indices:
            inputs = index_inputs(covariates[:, : self.n_covariates], self.steps)
            is_hidden = hidden[self.input_columns]
            seen = np.where(is_hidden, 0, inputs)
            hidden_part = inputs @ np.where(is_hidden, index, 0)
            stand_in = least_squares(seen, hidden_part).coefficients
            indices.append(np.where(is_hidden, 0, index + stand_in))
        return replace(
            self,
            covariate_terms=tuple(term for term in self.covariate_terms if not term.uses(hidden)),
            dose_terms=tuple(term for term in self.dose_terms if not term.uses(hidden)),
            indices=tuple(indices),
        )


def describe_terms(products: Iterable[Product], basis: Basis, sample: Sample) -> list[str]:
    """A phrase in an analyst's words for each covariate, index or product, after its first term."""
    phrases: dict[frozenset[str], str] = {}
    for product in products:
        names = list(dict.fromkeys(_name(factor.column, basis, sample) for factor in product))
        if len(names) == 1:
            phrase = f"{_SHAPE_WORDS.get(product[0].shape, 'a bend in')} {names[0]}"
        else:
            ordered = names if has_dose(product) else sorted(names)
            phrase = " × ".join(f"({name})" if name.startswith(SCORE) else name for name in ordered)
        phrases.setdefault(frozenset(names), phrase)
    # Scores come first, since they say most.
    return sorted(phrases.values(), key=lambda phrase: SCORE not in phrase)


def _name(column: int, basis: Basis, sample: Sample) -> str:
    if column == DOSE:
        return sample.labels.dose
    if column > DOSE:
        return " × ".join(sample.columns[column].sources)
    sizes = np.bincount(basis.input_columns, np.abs(basis.weights(column)))
    largest = [each for each in np.argsort(-sizes).tolist() if sizes[each] > sizes.max() / 4]
    names = list(dict.fromkeys(_name(each, basis, sample) for each in largest))
    if len(names) == 1:
        return names[0]
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return f"{SCORE} {', '.join(names[:3])}{more}"
