"""The terms that a search may add, and quick scores that say which deserve a closer look.

A residual here is a row's weight times its residual. A score is about χ² with one degree of freedom
for a term that explains nothing.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft

from sharpbounds._arrays import Floats, Ints
from sharpbounds._lazy import cached_property
from sharpbounds.nuisance.terms.basis import (
    DOSE,
    SHAPES,
    Product,
    Transform,
    evaluate,
    smooth_ranks,
)

_COSINES, _PAIR_COSINES, _DOSE_COSINES = 24, 9, 4
_CUT_LEVELS = np.arange(1, 40) / 40
_LOG_OFFSETS = np.array([0.01, 0.1, 0.5, 2.0])  # of the distance from an end to the nearest decile
_BINS = 96
_CYCLE_BINS, _CYCLE_FINENESS, _LEAST_CYCLE_VALUES = 2048, 8, 24
_MOST_TICKS, _TICKS_PER_VALUE = 2**15, 16  # of a calendar: ninety years of days
_MOST_PAIRED, _PAIR_BUDGET = 150, 60  # columns, and their transforms in the scores of pairs


class Cycle(NamedTuple):
    score: float
    transform: Transform


class Column:
    """One column on the rows searched, and its own candidates."""

    def __init__(self, index: int, z: Floats) -> None:
        self.index, self.ranks = index, smooth_ranks(index, z)
        self.z, self.u = self.ranks(z)
        self.distinct, self._order = np.unique(z, return_inverse=True)
        self.line = Transform(index, "power", 1.0)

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
        families = [(shape, first, 0 * first) for shape, first in firsts.items()]
        for stride in (2, 4):
            if len(centres := cuts[::stride]) > 2:
                families.append(("peak", centres, np.gradient(centres)))
        return families

    @cached_property
    def candidates(self) -> list[Product]:
        return [
            (Transform(self.index, shape, first, second),)
            for shape, firsts, seconds in self._families
            for first, second in zip(firsts.tolist(), seconds.tolist(), strict=True)
        ]

    def finer(self, near: Transform) -> list[Product]:
        """The same step or hinge at the cuts between this one and its neighbours."""
        if near.shape not in ("step", "hinge"):
            return []
        share = np.mean(self.z <= near.first) + np.array([-1, 1]) / len(_CUT_LEVELS)
        start, end = np.searchsorted(self.distinct, np.quantile(self.z, share.clip(0.01, 0.99)))
        places = np.linspace(
            start, min(end, len(self.distinct) - 2), 50 if near.shape == "step" else 8
        )
        places = np.unique(places.astype(int).clip(0, len(self.distinct) - 2))
        cuts = (self.distinct[places] + self.distinct[places + 1]) / 2
        return [(Transform(self.index, near.shape, cut),) for cut in cuts.tolist()]

    @cached_property
    def _binned(self) -> tuple[Ints, Floats]:
        """Each row's bin, and the candidates in each bin, less their linear part."""
        counts = np.bincount(self._order)
        bins = np.unique((np.cumsum(counts) - counts) * _BINS // len(self.z), return_inverse=True)[
            1
        ]
        bins = bins[self._order]
        sizes = np.bincount(bins)
        z, u = (np.bincount(bins, x)[:, None] / sizes[:, None] for x in (self.z, self.u))
        values = np.hstack([SHAPES[x](z, u, first, second) for x, first, second in self._families])
        line = np.linalg.qr(np.hstack([z**0, z]) * np.sqrt(sizes)[:, None])[0]
        values *= np.sqrt(sizes)[:, None]
        return bins, (values - line @ (line.T @ values)) / np.sqrt(sizes)[:, None]

    def scores(self, residuals: Floats) -> Floats:
        """(residuals, candidates)."""
        if not self._families:
            return np.zeros((len(residuals), 0))
        bins, values = self._binned
        totals = np.array([np.bincount(bins, each) for each in residuals])
        squares = np.array([np.bincount(bins, each**2) for each in residuals])
        return (totals @ values) ** 2 / (squares @ values**2 + 1e-9)

    @cached_property
    def _long_calendar(self) -> int:
        """The ticks of a column that counts in equal steps, like days, if bins would merge them."""
        gaps = np.diff(self.distinct) / np.diff(self.distinct).min()
        ticks = np.rint(gaps).sum() + 1
        is_long = _CYCLE_BINS < ticks <= min(_MOST_TICKS, _TICKS_PER_VALUE * len(self.distinct))
        return int(ticks) if is_long and np.abs(gaps - np.rint(gaps)).max() < 0.05 else 0

    @property
    def n_cycles(self) -> int:
        """How many different frequencies the column can show."""
        if len(self.distinct) < _LEAST_CYCLE_VALUES or self.index == DOSE:
            return 0
        return self._long_calendar // 2 or min(len(self.distinct) // 2, _CYCLE_BINS // 4)

    def best_cycle(self, residuals: Floats) -> Cycle:
        """The peak of the periodogram, in the column's own scale, with its phase."""
        n_bins = self._long_calendar or _CYCLE_BINS
        low, step = self.distinct[0], np.ptp(self.distinct) / (n_bins - 1)
        length = fft.next_fast_len(n_bins * _CYCLE_FINENESS, real=True)
        bins = np.rint((self.z - low) / step).astype(int)
        totals = [np.bincount(bins, each / (np.linalg.norm(each) + 1e-300)) for each in residuals]
        first = 2 * _CYCLE_FINENESS  # slower ones are bends
        waves = fft.rfft(np.array(totals, np.float32), length)
        waves = waves[:, first : self.n_cycles * _CYCLE_FINENESS]
        power = 2 * np.abs(waves) ** 2
        best = int(np.argmax(power.sum(axis=0)))
        frequency = 2 * np.pi * (best + first) / (length * step)
        phase = float(np.angle(waves[np.argmax(power[:, best]), best])) - frequency * low
        return Cycle(
            float(power[:, best].sum()),
            Transform(self.index, "cycle", float(frequency), float(phase)),
        )


class Candidates:
    def __init__(self, covariates: Floats, transformed: Floats | None, strength: Floats) -> None:
        """`strength` says which covariates to try in pairs, if there are too many to try all."""
        self.n = len(covariates)
        self._cosines: dict[Transform, Floats] = {}
        given = dict(enumerate(covariates.T)) | ({} if transformed is None else {DOSE: transformed})
        self.columns = {i: Column(i, z) for i, z in given.items() if np.ptp(z) > 0}
        strongest = {DOSE, *np.argsort(-strength, kind="stable")[:_MOST_PAIRED].tolist()}
        paired = [column for index, column in self.columns.items() if index in strongest]
        n_fine = sum(len(column.distinct) > 2 for column in paired)
        depth = int(np.clip(_PAIR_BUDGET // max(n_fine, 1) - 1, 2, 7))
        self._paired = [x for column in paired for x in (column.line, *column.cosines(depth)[1:])]
        self._owners = np.array([each.column for each in self._paired], dtype=int)

    @property
    def count(self) -> int:
        """Roughly how many different terms are tried, cycles aside."""
        own = sum(min(len(each.distinct) - 2, 3 * _COSINES) for each in self.columns.values())
        return max(own + len(self._paired) ** 2 // 2, 20)

    def values(self, products: Sequence[Product]) -> Floats:
        return evaluate(products, self._column, self.n, self._cosines)

    def _column(self, index: int) -> tuple[Floats, Floats]:
        return self.columns[index].z, self.columns[index].u

    def standardised(self, products: Sequence[Product]) -> Floats:
        """In single precision, which is enough to rank them, and twice as fast."""
        values = self.values(products)
        values -= values.mean(axis=1, keepdims=True)
        spread = np.sqrt(np.einsum("kn,kn->k", values, values) / self.n)
        return np.divide(values, np.maximum(spread, 1e-6)[:, None], dtype=np.float32)

    @cached_property
    def _pair_factors(self) -> Floats:
        values = self.values([(each,) for each in self._paired])
        return (values - values.mean(axis=1, keepdims=True)).astype(np.float32)

    def _pair_scores(self, residuals: Floats) -> Floats:
        """(residuals, transforms, transforms), and 0 for a column with itself."""
        factors, squares = self._pair_factors, self._pair_factors**2
        scores = [
            ((factors * each) @ factors.T) ** 2 / ((squares * each**2) @ squares.T + 1e-9)
            for each in residuals.astype(np.float32)
        ]
        return np.array(scores) * (self._owners[:, None] < self._owners)

    def _best_pairs(self, scores: Floats, least: float, most: int) -> Iterator[Product]:
        for place in np.argsort(-scores, axis=None, kind="stable")[:most].tolist():
            first, second = divmod(place, len(scores))
            if scores[first, second] > least:
                yield self._paired[first], self._paired[second]

    def screen(
        self, residuals: Floats, combine: Callable[[Floats], Floats], least: float
    ) -> list[Product]:
        """The best of those whose scores, combined over the residuals, are above `least`."""
        found: list[Product] = []
        for column in self.columns.values():
            scores = combine(column.scores(residuals))
            if scores.max(initial=0) > least:
                own = column.candidates
                found += [own[i] for i in np.argsort(-scores)[:12] if scores[i] > least]
        pairs = list(self._best_pairs(combine(self._pair_scores(residuals)), least, 30))
        for one, other in pairs[:5]:
            found += self.pair_candidates(one.column, other.column, 2)
        return found + pairs

    def cycles(self, residuals: Floats, least: float) -> list[Transform]:
        best = (each.best_cycle(residuals) for each in self.columns.values() if each.n_cycles)
        return [each.transform for each in best if each.score > least]

    def pair_candidates(self, first: int, second: int, depth: int = _PAIR_COSINES) -> list[Product]:
        depth = min(depth, 2) if DOSE in (first, second) else depth
        sides = (self.columns[index] for index in sorted((first, second)))
        return [
            (one, other)
            for one, other in product(*([x.line, *x.cosines(depth)] for x in sides))
            if frequency((one, other)) <= depth + 1
        ]


def frequency(term: Product) -> float:
    """Of a product of lines and cosines: the half waves across its columns."""
    return math.hypot(*(each.first for each in term))
