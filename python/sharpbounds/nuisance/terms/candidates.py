"""The terms that a search may add, and quick scores that say which deserve a closer look.

A residual here is a row's weight times its residual. A score is about χ² with one degree of freedom
for a term that explains nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import fft

from sharpbounds.nuisance.terms.basis import (
    DOSE,
    SHAPES,
    Product,
    Transform,
    evaluate,
    smooth_ranks,
)
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.lazy import cached_property

_COSINES, _DOSE_COSINES = 24, 4
_CUT_LEVELS = np.arange(1, 40) / 40
_LOG_OFFSETS = np.array([0.01, 0.1, 0.5, 2.0])  # of the distance from an end to the nearest decile
_BINS = 96
_CYCLE_BINS, _CYCLE_FINENESS, _LEAST_CYCLE_VALUES = 2048, 8, 24
_MOST_TICKS, _TICKS_PER_VALUE = 2**15, 16  # of a calendar: ninety years of days
_MOST_PAIRED, _PAIR_BUDGET = 150, 60  # columns, and their transforms in the scores of pairs
_MOST_IN_TRIPLES = 30


class Residuals(NamedTuple):
    values: Floats  # (equations, n)
    starts: Ints  # where each model's equations start

    def joint(self, scores: Floats) -> Floats:
        """The sum over the models of the score in each one's best equation."""
        return np.maximum.reduceat(scores, self.starts).sum(axis=0)


class Column:
    """One column on the rows searched, and its own candidates."""

    def __init__(self, index: int, z: Floats) -> None:
        self.index, self.ranks = index, smooth_ranks(index, z)
        self.z, self.u = self.ranks(z)
        self.rough = self.z, self.u.astype(np.float32)  # its cosines are ten times as fast
        self.distinct, self._order = np.unique(z, return_inverse=True)
        self.line = Transform(index, "power", 1.0)
        self.looks_rough = False  # whether its cosines' scores added up, in the last screen

    def cosines(self, most: int) -> list[Transform]:
        count = min(most, len(self.distinct) - 1) if len(self.distinct) > 2 else 0
        return [Transform(self.index, "cosine", float(k)) for k in range(1, count + 1)]

    @cached_property
    def _families(self) -> list[tuple[str, Floats, Floats]]:
        """Each shape, with the two numbers of each of its candidates."""
        values, low, high = self.distinct, self.distinct[0], self.distinct[-1]
        if len(values) <= 2:
            return []
        quantiles = np.quantile(self.z, _CUT_LEVELS, method="lower")
        places = np.unique(np.minimum(np.searchsorted(values, quantiles), len(values) - 2))
        cuts = (values[places] + values[places + 1]) / 2
        if self.index == DOSE:
            # The curve is assumed to have no steps, and its fine detail is the smoother's job.
            plain = {"power": [2.0], "cosine": range(1, _DOSE_COSINES + 1), "hinge": cuts[3:-3]}
            return [(x, np.array(y, float), np.zeros(len(y))) for x, y in plain.items()]
        reach = np.maximum([cuts[len(cuts) // 10] - low, high - cuts[-1 - len(cuts) // 10]], 1e-6)
        firsts = {
            "power": np.array([2.0, 3.0]),
            "cosine": np.array([each.first for each in self.cosines(_COSINES)]),
            "log": np.append(low - reach[0] * _LOG_OFFSETS, high + reach[1] * _LOG_OFFSETS),
            "step": cuts,
            "hinge": cuts[1::2],
        }
        families = [(shape, first, np.zeros_like(first)) for shape, first in firsts.items()]
        for stride in (2, 4):
            if len(centres := cuts[::stride]) > 2:
                families.append(("peak", centres, np.gradient(centres)))
        return families

    @cached_property
    def shapes(self) -> list[tuple[str, float, float]]:
        return [(x, a, b) for x, *both in self._families for a, b in np.array(both).T.tolist()]

    def finer(self, near: Transform) -> list[Transform]:
        """The same step or hinge at the cuts between this one and its neighbours."""
        if near.shape not in ("step", "hinge"):
            return []
        share = np.mean(self.z <= near.first) + np.array([-1, 1]) / len(_CUT_LEVELS)
        start, end = np.searchsorted(self.distinct, np.quantile(self.z, share.clip(0.01, 0.99)))
        places = np.linspace(start, end, 50 if near.shape == "step" else 8)
        places = np.unique(places.astype(int).clip(0, len(self.distinct) - 2))
        cuts = (self.distinct[places] + self.distinct[places + 1]) / 2
        return [replace(near, first=cut) for cut in cuts.tolist()]

    @cached_property
    def _binned(self) -> tuple[Ints, Floats, Floats, Floats]:
        """Each row's bin; the candidates' means; and their values less those, and less a line."""
        counts = np.bincount(self._order)
        starts = (np.cumsum(counts) - counts) * _BINS // len(self.z)
        bins = np.unique(starts, return_inverse=True)[1][self._order]
        sizes = np.bincount(bins)
        z, u = (np.bincount(bins, x)[:, None] / sizes[:, None] for x in (self.z, self.u))
        values = np.hstack([SHAPES[x](z, u, first, second) for x, first, second in self._families])
        means, z = sizes @ values / len(bins), z[:, 0] - self.z.mean()
        slopes = (sizes * z) @ values / (sizes @ z**2 + 1e-300)
        return bins, means, values - means, values - means - np.outer(z, slopes)

    def best(
        self, residuals: Residuals, least: float, times: Floats | None = None
    ) -> list[Transform]:
        """The candidates with the best scores above `least`, alone or `times` other factors."""
        if not self._families:
            return []
        bins, means, centred, bent = self._binned
        values, own = (
            (bent, residuals.values) if times is None else (centred, residuals.values * times)
        )
        totals, squares = (np.array([np.bincount(bins, x) for x in y]) for y in (own, own**2))
        scores = residuals.joint((totals @ values) ** 2 / (squares @ values**2 + 1e-9))
        if times is None:
            cosines = scores[[x[0] == "cosine" for x in self.shapes]]
            self.looks_rough = bool(np.cumsum(cosines - 2.5).max() > 10)
        centres = np.zeros(len(scores)) if times is None else means
        return [
            replace(Transform(self.index, *self.shapes[i]), centre=float(centres[i]))
            for i in np.argsort(-scores, kind="stable")[: 12 if times is None else 4]
            if scores[i] > least
        ]

    @cached_property
    def _long_calendar(self) -> int:
        """The ticks of a column that counts in equal steps, like days, if bins would merge them."""
        gaps = np.diff(self.distinct) / np.diff(self.distinct).min()
        ticks = np.rint(gaps).sum() + 1
        is_long = _CYCLE_BINS < ticks <= min(_MOST_TICKS, _TICKS_PER_VALUE * len(self.distinct))
        return int(ticks) if is_long and np.abs(gaps - np.rint(gaps)).max() < 0.05 else 0

    def best_cycle(self, residuals: Floats, least: float) -> list[Transform]:
        """The periodogram's peak in the column's own scale, with its phase, if above `least`."""
        if len(self.distinct) < _LEAST_CYCLE_VALUES or self.index < 0:
            return []
        n_cycles = self._long_calendar // 2 or min(len(self.distinct) // 2, _CYCLE_BINS // 4)
        n_bins = self._long_calendar or _CYCLE_BINS
        low, step = self.distinct[0], np.ptp(self.distinct) / (n_bins - 1)
        length = fft.next_fast_len(n_bins * _CYCLE_FINENESS, real=True)
        bins = np.rint((self.z - low) / step).astype(int)
        totals = [np.bincount(bins, each / (np.linalg.norm(each) + 1e-300)) for each in residuals]
        first = 2 * _CYCLE_FINENESS  # slower ones are bends
        waves = fft.rfft(np.array(totals, np.float32), length)
        waves = waves[:, first : n_cycles * _CYCLE_FINENESS]
        power = 2 * np.abs(waves) ** 2
        best = int(np.argmax(power.sum(axis=0)))
        frequency = 2 * np.pi * (best + first) / (length * step)
        phase = float(np.angle(waves[np.argmax(power[:, best]), best])) - frequency * low
        cycle = Transform(self.index, "cycle", float(frequency), float(phase))
        return [cycle] if power[:, best].sum() > least else []


class Candidates:
    def __init__(self, covariates: Floats, transformed: Floats, strength: Floats) -> None:
        """`strength` says which covariates to try in products, if there are too many to try all."""
        self.n = len(covariates)
        order = np.argsort(-strength, kind="stable").tolist()
        given = {DOSE: transformed} | {index: covariates[:, index] for index in order}
        self.columns = {i: Column(i, z) for i, z in given.items() if np.ptp(z) > 0}
        self.covariates = {index: each for index, each in self.columns.items() if index >= 0}

    def add_indices(self, values: list[Floats]) -> None:
        self.columns |= {DOSE - 1 - k: Column(DOSE - 1 - k, z) for k, z in enumerate(values)}
        vars(self).pop("_pair_factors", None)

    def _paired(self) -> list[Transform]:
        paired = [x for x in self.columns.values() if x.index < 0]
        paired += islice(self.covariates.values(), _MOST_PAIRED)
        n_fine = sum(len(column.distinct) > 2 for column in paired)
        depth = int(np.clip(_PAIR_BUDGET // max(n_fine, 1) - 1, 2, 7))
        return [x for column in paired for x in (column.line, *column.cosines(depth)[1:])]

    @property
    def count(self) -> int:
        """Roughly how many different terms are tried, cycles aside."""
        own = sum(min(len(each.distinct) - 2, 3 * _COSINES) for each in self.columns.values())
        triples = math.comb(min(len(self.covariates), _MOST_IN_TRIPLES), 3)
        return max(own + len(self._paired()) ** 2 // 2 + triples, 20)

    def values(self, products: Sequence[Product]) -> Floats:
        return evaluate(products, lambda x: (self.columns[x].z, self.columns[x].u), self.n)

    def standardised(self, products: Sequence[Product]) -> Floats:
        """In single precision, which is enough to choose by."""
        values = evaluate(products, lambda x: self.columns[x].rough, self.n, np.float32)
        values -= values.mean(axis=1, keepdims=True)
        spread = np.sqrt(np.einsum("kn,kn->k", values, values) / self.n)
        return np.divide(values, np.maximum(spread, 1e-6)[:, None], out=values)

    def _factors(self, transforms: list[Transform]) -> tuple[list[Transform], Floats]:
        return transforms, self.standardised([(each,) for each in transforms])

    @cached_property
    def _pair_factors(self) -> tuple[list[Transform], Floats]:
        return self._factors(self._paired())

    @cached_property
    def _triple_factors(self) -> tuple[list[Transform], Floats]:
        """Half a wave is bounded, so that a few rows can't carry a product of three."""
        columns = islice(self.covariates.items(), _MOST_IN_TRIPLES)
        means = {index: float(np.cos(np.pi * column.u).mean()) for index, column in columns}
        return self._factors([Transform(x, "cosine", 1.0, centre=y) for x, y in means.items()])

    def screen(self, residuals: Residuals, least: float) -> list[Product]:
        """The best of those whose scores are above `least`."""
        found: list[Product] = _best_pairs(*self._pair_factors, residuals, least, 30)
        waves, values = self._triple_factors
        for k in range(2, len(waves)):
            times = residuals._replace(values=residuals.values * values[k])
            found += [(*x, waves[k]) for x in _best_pairs(waves[:k], values[:k], times, least, 2)]
        for column in self.columns.values():
            own = column.best(residuals, least) + column.best_cycle(residuals.values, 2 * least)
            found += [(each,) for each in own]
        return [in_order(each) for each in found]

    def variants(self, term: Product, residuals: Residuals, least: float) -> list[Product]:
        """The term with a better shape or cut in the place of one of its factors."""
        found = []
        for k, factor in enumerate(term):
            column, others = self.columns[factor.column], term[:k] + term[k + 1 :]
            shapes = column.finer(factor)
            if others:
                shapes += [column.line, *column.best(residuals, least, self.values([others])[0])]
                if factor.shape == "step" or len(column.distinct) == 2:  # as in "this and that"
                    z, u = column.distinct[[0, -1]], np.array([0.0, 1.0])
                    ends = SHAPES[factor.shape](z, u, factor.first, 0)
                    shapes += [replace(factor, centre=each) for each in ends.tolist()]
            else:  # the quick scores slight shapes with long tails
                tails = [x for x in column.shapes if x[0] in ("power", "log")]
                shapes += [Transform(column.index, *each) for each in tails]
            found += [in_order((*others, each)) for each in shapes]
        return found


def _best_pairs(
    factors: list[Transform], values: Floats, residuals: Residuals, least: float, most: int
) -> list[Product]:
    squares, owners = values**2, np.array([each.column for each in factors])
    by_equation = [
        ((values * each) @ values.T) ** 2 / ((squares * each**2) @ squares.T + 1e-9)
        for each in residuals.values.astype(np.float32)
    ]
    scores = np.where(owners[:, None] < owners, residuals.joint(np.array(by_equation)), 0).ravel()
    passing = np.flatnonzero(scores > least)
    best = passing[np.argsort(-scores[passing], kind="stable")[:most]]
    return [(factors[i // len(factors)], factors[i % len(factors)]) for i in best.tolist()]


def in_order(term: Product) -> Product:
    """The dose comes first."""
    return tuple(sorted(term, key=lambda each: (each.column != DOSE, each.column)))
