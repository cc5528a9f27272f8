"""The terms that a search may add: shapes, smooth products, terms grown by one factor, and series.

A series holds terms that are too weak to be found one by one, in order from the likeliest.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, permutations, product
from operator import attrgetter

import numpy as np

from sharpbounds.nuisance.terms.basis import (
    DOSE,
    MOST_FACTORS,
    Product,
    Transform,
    evaluate,
    in_order,
)
from sharpbounds.nuisance.terms.columns import COSINES, Column, Residuals
from sharpbounds.nuisance.terms.equation import Equation
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.work import in_threads

# These limit the time of a search. Each is a number of the strongest covariates.
_MOST_PAIRED = 150
_MOST_GROWN = 40
_MOST_IN_TRIPLES = 30
_PAIR_BUDGET = 60  # cosines in the screen of pairs, over all the columns

_MOST_COSINES = 400
_SURFACE_COSINES = 20
_HARMONICS = 12
_BENDS = (2, 1, 3, 4)  # the first cosine is nearly a line
_WAVES = {  # which cosine of each of two or three columns, from smooth to rough; 0 is none
    2: sorted(product(range(_SURFACE_COSINES + 1), repeat=2), key=lambda x: math.hypot(*x))[1:],
    3: sorted(product(range(1, 9), repeat=3), key=lambda x: math.hypot(*x)),
}


class Candidates:
    def __init__(self, covariates: Floats, transformed: Floats, strength: Floats) -> None:
        """`strength` says which covariates to try in products, if there are too many to try all."""
        self.n = len(covariates)
        order = np.argsort(-strength, kind="stable").tolist()
        given = {DOSE: transformed} | {index: covariates[:, index] for index in order}
        varying = [(index, z) for index, z in given.items() if np.ptp(z) > 0]
        self.columns = {each.index: each for each in in_threads(lambda x: Column(*x), varying)}
        self.covariates = [each for each in self.columns.values() if each.index >= 0]

    def strongest(self, count: int) -> list[Column]:
        """So many covariates, with the dose and the indices."""
        return [each for each in self.columns.values() if each.index < 0] + self.covariates[:count]

    def _paired(self) -> list[Transform]:
        columns = self.strongest(_MOST_PAIRED)
        n_fine = sum(len(column.distinct) > 2 for column in columns)
        depth = int(np.clip(_PAIR_BUDGET // max(n_fine, 1) - 1, 2, 7))
        # A wave in the dose times one in a covariate would be wild where the two don't overlap.
        waves = [x for each in columns if each.index != DOSE for x in each.cosines(depth)[1:]]
        return [each.line for each in columns] + waves

    @property
    def count(self) -> int:
        """Roughly how many different terms a screen tries, cycles aside."""
        shapes = sum(min(len(each.distinct) - 2, 3 * COSINES) for each in self.columns.values())
        triples = math.comb(min(len(self.covariates), _MOST_IN_TRIPLES), 3)
        return max(shapes + len(self._paired()) ** 2 // 2 + triples, 20)

    def values(self, products: Sequence[Product]) -> Floats:
        """In single precision, which is enough to choose by."""
        read = attrgetter("z", "u")
        return evaluate(products, lambda index: read(self.columns[index]), self.n, np.float32)

    def standardised(self, products: Sequence[Product]) -> Floats:
        values = self.values(products)
        values -= values.mean(axis=1, keepdims=True)
        values /= np.maximum(np.sqrt(np.einsum("kn,kn->k", values, values) / self.n), 1e-6)[:, None]
        return values

    def screen(self, residuals: Residuals, least: float) -> Iterator[Product]:
        """The best shapes, pairs and triples, of those whose scores are above `least`."""
        screens = (self._shapes, self._pairs, self._triples)
        return chain(*in_threads(lambda screen: list(screen(residuals, least)), screens))

    def _shapes(self, residuals: Residuals, least: float) -> Iterator[Product]:
        for column in self.columns.values():
            yield from ((each,) for each in column.cycles(residuals.values, 2 * least))
            if len(column.distinct) > 2:
                for best in _largest(column.scores(residuals), least, 12):
                    yield (Transform(column.index, *column.shapes[best]),)

    def _pairs(self, residuals: Residuals, least: float) -> Iterator[Product]:
        factors = self._paired()
        values = self.standardised([(each,) for each in factors])
        yield from _best_pairs(factors, values, residuals, least, 30)

    def _triples(self, residuals: Residuals, least: float) -> Iterator[Product]:
        """No growth reaches one whose pairs do nothing. Half a wave keeps its values bounded."""
        waves = [
            Transform(x.index, "cosine", 1.0, centre=float(np.cos(np.pi * x.u).mean()))
            for x in self.covariates[:_MOST_IN_TRIPLES]
        ]
        values = self.standardised([(each,) for each in waves])
        for k in range(2, len(waves)):
            times = residuals._replace(values=residuals.values * values[k])
            for pair in _best_pairs(waves[:k], values[:k], times, least, 2):
                yield in_order(*pair, waves[k])

    def _grown(
        self,
        parents: Sequence[Product],
        columns: Iterable[Column],
        residuals: Residuals,
        least: float,
    ) -> Iterator[Product]:
        """Each parent times the shapes that suit it best, in any of the columns that it lacks."""
        values = self.values(parents)
        spreads = residuals.values.std(axis=1, keepdims=True) + 1e-30
        products = (residuals.values / spreads)[:, None] * values
        products = np.ascontiguousarray(products.reshape(-1, self.n).T)
        squares = np.ascontiguousarray(values.T**2)
        for column in columns:
            scores, centres = column.scores_times(products, squares)
            scores = residuals.joint(scores)
            for k in np.flatnonzero(scores.max(axis=1) > least).tolist():
                parent = parents[k]
                if len(parent) < MOST_FACTORS and all(x.column != column.index for x in parent):
                    for best in _largest(scores[k], least, 2):
                        centre = float(centres[k, best])
                        factor = Transform(column.index, *column.shapes[best], centre)
                        for each in (factor, *_sides(factor)):
                            yield in_order(*parent, each)

    def rivals(self, term: Product, residuals: Residuals, least: float) -> list[Product]:
        """The term with another shape in the place of one factor."""
        columns = [self.columns[factor.column] for factor in term]
        if len(term) > 1:
            return list(self._grown(_less_one(term), columns, residuals, least))
        # The quick scores slight shapes with long tails.
        tails = [each for each in columns[0].shapes if each[0] in ("power", "log")]
        return [(Transform(columns[0].index, *each),) for each in tails]

    def offspring(self, term: Product, residuals: Residuals, least: float) -> list[Product]:
        """A term that has a step, with one factor dropped or reversed, and all those grown."""
        if not any(factor.shape == "step" for factor in term):
            return []  # a smooth shape is left to the series, which patches would only weaken
        found = [term]
        for factor, others in zip(term, _less_one(term), strict=True):
            found += [others, *(in_order(*others, side) for side in _sides(factor))]
        parents = [each for each in dict.fromkeys(found) if each]
        return [*parents, *self._grown(parents, self.strongest(_MOST_GROWN), residuals, least)]

    def with_best_cuts(self, term: Product, equation: Equation) -> Product:
        """A term that the equation lacks, with each of its steps moved to where it fits best."""
        for k, factor in enumerate(term):
            if factor.shape == "step":
                values, others = self.values([term, _less_one(term)[k]])
                new = equation.new_part(values[None])
                slope = equation.fit(new)[0]
                jumps = slope * others * equation.root
                column = self.columns[factor.column]
                cut = column.best_cut(factor.first, jumps, equation.residuals - slope @ new)
                term = (*term[:k], replace(factor, first=cut), *term[k + 1 :])
        return term


def _sides(factor: Transform) -> list[Transform]:
    """For a step, the rows above its cut and those below."""
    if factor.shape != "step":
        return []
    return [replace(factor, centre=0.0), replace(factor, centre=1.0)]


def _less_one(term: Product) -> list[Product]:
    return [term[:k] + term[k + 1 :] for k in range(len(term))]


def _largest(scores: Floats, least: float, most: int) -> list[int]:
    """The places of the best scores above `least`."""
    passing = np.flatnonzero(scores > least)
    return passing[np.argsort(-scores[passing], kind="stable")[:most]].tolist()


def _best_pairs(
    factors: list[Transform], values: Floats, residuals: Residuals, least: float, most: int
) -> Iterator[Product]:
    """Among the products of factors from two different columns."""
    squares = values**2
    by_equation = [
        ((values * each) @ values.T) ** 2 / ((squares * each**2) @ squares.T + 1e-9)
        for each in residuals.values
    ]
    owners = np.array([each.column for each in factors])
    scores = np.where(owners[:, None] < owners, residuals.joint(np.array(by_equation)), 0)
    for best in _largest(scores.ravel(), least, most):
        first, second = divmod(best, len(factors))
        yield in_order(factors[first], factors[second])


def _surface(columns: list[Column]) -> Iterator[Product]:
    cosines = [x.cosines(_SURFACE_COSINES) or [x.line] for x in columns]
    for wave in _WAVES.get(len(columns), ()):
        if all(k <= len(own) for k, own in zip(wave, cosines, strict=True)):
            yield in_order(*(own[k - 1] for k, own in zip(wave, cosines, strict=True) if k))


def _harmonics(cycle: Transform) -> Iterator[Product]:
    for k, turn in product(range(1, _HARMONICS + 1), (0, np.pi / 2)):
        yield (Transform(cycle.column, "cycle", k * cycle.first, k * cycle.second + turn),)


def _looks_rough(column: Column, residuals: Residuals) -> bool:
    """Whether its cosines' scores add up, so that a long series is worth the time."""
    if len(column.distinct) == 2:
        return False
    cosines = column.scores(residuals)[[shape == "cosine" for shape, *_ in column.shapes]]
    return bool(np.cumsum(cosines - 2.5).max() > 10)


def all_series(
    candidates: Candidates,
    clear: list[Product],
    sources: Sequence[tuple[str, ...]],
    residuals: Residuals,
) -> Iterator[tuple[Iterator[Product], bool]]:
    """Each series, and whether it is related to terms that are clear."""
    shapes = [term[0] for term in clear if len(term) == 1]
    bent = {shape.column for shape in shapes}
    products = [term for term in clear if len(term) > 1]
    pairs = [term for term in products if len(term) == 2]
    lines = [each.line for each in candidates.covariates]

    clearest_cycles = {x.column: x for x in reversed(shapes) if x.shape == "cycle"}
    for cycle in clearest_cycles.values():
        yield _harmonics(cycle), True
    for k in _BENDS:
        cosines = ((x,) for each in candidates.covariates for x in each.cosines(k)[k - 1 :])
        yield cosines, len(bent) > 2
    all_pairs = (in_order(x, y) for k, y in enumerate(lines) for x in lines[:k])
    yield all_pairs, len(pairs) > 2 or min(bent, default=DOSE) < DOSE
    for index, column in candidates.columns.items():
        if index != DOSE and (index in bent or _looks_rough(column, residuals)):
            yield ((each,) for each in column.cosines(_MOST_COSINES)), index in bent
    for kept, level in (each for pair in pairs for each in permutations(pair)):
        if level.column < 0:
            continue
        levels = [x for x in lines if sources[x.column] == sources[level.column]]
        if len(levels) > 1:
            yield (in_order(kept, x) for x in levels if x.column != kept.column), True
    # Several steps in three columns are a tree, not a surface.
    smooth = [x for x in products if len(x) == 2 or sum(each.shape == "step" for each in x) < 2]
    for used in dict.fromkeys(tuple(x.column for x in term) for term in smooth):
        yield _surface([x for index, x in candidates.columns.items() if index in used]), True
