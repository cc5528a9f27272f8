"""The terms that a search may add one by one: shapes, products, and those grown from them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from heapq import nlargest

import numpy as np

from sharpbounds.nuisance.terms.basis import (
    DOSE,
    MOST_FACTORS,
    Product,
    Transform,
    evaluate,
    in_order,
)
from sharpbounds.nuisance.terms.columns import Column, Residuals, largest
from sharpbounds.nuisance.terms.equation import Equation
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.work import in_threads

# These limit the time of a search. Each is a number of the strongest covariates.
_MOST_PAIRED = 150
_MOST_GROWN = 40
_MOST_IN_TRIPLES = 30
_PAIR_BUDGET = 60  # cosines in the screen of pairs, over all the columns
_MOST_OFFSPRING = 20  # of one term, whose exact gains are worked out


class Candidates:
    def __init__(self, covariates: Floats, transformed: Floats, strength: Floats) -> None:
        """`strength` says which covariates to try in products, if there are too many to try all."""
        order = np.argsort(-strength, kind="stable").tolist()
        given = {DOSE: transformed} | {index: covariates[:, index] for index in order}
        varying = [(index, z) for index, z in given.items() if np.ptp(z) > 0]
        self.columns = {each.index: each for each in in_threads(lambda x: Column(*x), varying)}
        self.covariates = [each for each in self.columns.values() if each.index >= 0]
        self.n = len(covariates)

    def strongest(self, count: int) -> list[Column]:
        """So many covariates, with the dose and the indices."""
        return [each for each in self.columns.values() if each.index < 0] + self.covariates[:count]

    def values(self, products: Sequence[Product]) -> Floats:
        """In single precision, which is enough to choose by."""
        scales = {index: (each.z, each.u) for index, each in self.columns.items()}
        return evaluate(products, scales, self.n, np.float32)

    def standardised(self, products: Sequence[Product]) -> Floats:
        values = self.values(products)
        values -= values.mean(axis=1, keepdims=True)
        values /= np.maximum(np.sqrt(np.einsum("kn,kn->k", values, values) / self.n), 1e-6)[:, None]
        return values

    def shapes(self, residuals: Residuals) -> list[Product]:
        return [term for column in self.columns.values() for term in column.best_terms(residuals)]

    def pairs(self, residuals: Residuals) -> Iterator[Product]:
        columns = self.strongest(_MOST_PAIRED)
        n_fine = sum(len(column.distinct) > 2 for column in columns)
        depth = int(np.clip(_PAIR_BUDGET // max(n_fine, 1) - 1, 2, 7))
        # A wave in the dose times one in a covariate would be wild where the two don't overlap.
        waves = [x for each in columns if each.index != DOSE for x in each.cosines(depth)[1:]]
        factors = [each.line for each in columns] + waves
        return _best_pairs(factors, self.standardised([(x,) for x in factors]), residuals, 30)

    def triples(self, residuals: Residuals) -> Iterator[Product]:
        """No growth reaches one whose pairs do nothing. Half a wave keeps its values bounded."""
        waves = [
            Transform(x.index, "cosine", 1.0, centre=float(np.cos(np.pi * x.u).mean()))
            for x in self.covariates[:_MOST_IN_TRIPLES]
        ]
        values = self.standardised([(each,) for each in waves])
        for k in range(2, len(waves)):
            times = residuals._replace(values=residuals.values * values[k])
            for pair in _best_pairs(waves[:k], values[:k], times, 2):
                yield in_order(*pair, waves[k])

    def _grown(
        self, parents: Sequence[Product], columns: Iterable[Column], residuals: Residuals
    ) -> Iterator[Product]:
        """Each parent times the shapes that suit it best, in any of the columns that it lacks."""
        values = self.values(parents)
        products = (residuals.values[:, None] * values).reshape(-1, self.n).T.copy()
        squares = np.ascontiguousarray(values.T**2)
        found = {}
        for column in columns:
            scores, centres = column.scores_times(products, squares)
            scores = residuals.joint(scores)
            for k in np.flatnonzero(scores.max(axis=1) > residuals.least).tolist():
                parent = parents[k]
                if len(parent) < MOST_FACTORS and all(x.column != column.index for x in parent):
                    for best in largest(scores[k], residuals.least, 2):
                        centre = float(centres[k, best])
                        factor = Transform(column.index, *column.shapes[best], centre)
                        found[parent, factor] = round(float(scores[k, best]), 2)
        for parent, factor in nlargest(_MOST_OFFSPRING, found, key=found.__getitem__):
            yield from (in_order(*parent, each) for each in (factor, *_sides(factor)))

    def rivals(self, term: Product, residuals: Residuals) -> list[Product]:
        """The term with another shape in the place of one factor."""
        columns = [self.columns[factor.column] for factor in term]
        if len(term) > 1:
            return list(self._grown(_less_one(term), columns, residuals))
        # The quick scores slight shapes with long tails.
        tails = [each for each in columns[0].shapes if each[0] in ("power", "log")]
        return [(Transform(term[0].column, *each),) for each in tails]

    def offspring(self, term: Product, residuals: Residuals) -> list[Product]:
        """Other shapes in a term's one column; and for a product or a step, the term with a factor
        dropped or reversed, and all those grown. The screen of pairs serves a smooth shape.
        """
        found = self.columns[term[0].column].best_terms(residuals) if len(term) == 1 else []
        if len(term) > 1 or term[0].shape == "step":
            parents = [term]
            for factor, others in zip(term, _less_one(term), strict=True):
                parents += [others, *(in_order(*others, side) for side in _sides(factor))]
            parents = [each for each in dict.fromkeys(parents) if each]
            found += [*parents, *self._grown(parents, self.strongest(_MOST_GROWN), residuals)]
        return found

    def with_best_cuts(self, term: Product, equation: Equation) -> Product:
        """A term that the equation lacks, with each of its steps moved to where it fits best."""
        for k, factor in enumerate(term):
            column = self.columns[factor.column]
            if factor.shape == "step" and len(column.distinct) > 2:
                values, others = self.values([term, _less_one(term)[k]])
                new = equation.new_part(values[None])
                slope = equation.fit(new)[0]
                jumps = slope * others * equation.root
                cut = column.best_cut(factor.first, jumps, equation.residuals - slope @ new)
                term = (*term[:k], replace(factor, first=cut), *term[k + 1 :])
        return term


def _sides(factor: Transform) -> list[Transform]:
    """For a step, the rows above its cut and those below."""
    return [replace(factor, centre=side) for side in (0.0, 1.0) if factor.shape == "step"]


def _less_one(term: Product) -> list[Product]:
    return [term[:k] + term[k + 1 :] for k in range(len(term))]


def _best_pairs(
    factors: list[Transform], values: Floats, residuals: Residuals, most: int
) -> Iterator[Product]:
    """Among the products of factors from two different columns."""
    squares = values**2
    by_equation = [
        ((values * each) @ values.T) ** 2 / ((squares * each**2) @ squares.T + 1e-9)
        for each in residuals.values
    ]
    owners = np.array([each.column for each in factors])
    scores = np.where(owners[:, None] < owners, residuals.joint(np.array(by_equation)), 0)
    for best in largest(scores.ravel(), residuals.least, most):
        first, second = divmod(best, len(factors))
        yield in_order(factors[first], factors[second])
