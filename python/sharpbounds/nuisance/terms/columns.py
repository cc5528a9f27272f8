"""The shapes that one column may take, and quick scores that say which deserve a closer look.

A score is about χ² with one degree of freedom for a shape that explains nothing.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, sparse

from sharpbounds.nuisance.terms.basis import DOSE, SHAPES, Product, Transform, smooth_ranks
from sharpbounds.numerics.arrays import Floats, membership
from sharpbounds.numerics.lazy import cached_property

_MOST_SHAPES = 3  # of a column, whose exact gains are worked out
_COSINES = 24
_DOSE_COSINES = 4  # the curve's finer detail is the smoother's job
_CUT_LEVELS = np.arange(1, 40) / 40
_LOG_OFFSETS = np.array([0.01, 0.1, 0.5, 2.0])  # of the distance from an end to the nearest decile
_BINS = 80  # two between each pair of cuts
_CYCLE_BINS = 2048
_CYCLE_FINENESS = 8  # frequencies tried for each that the range can tell apart
_MOST_TICKS = 2**15  # of a calendar: ninety years of days


class Residuals(NamedTuple):
    values: Floats  # (equations, n): each row's weight times its residual
    n_dose: int  # the equations of the dose's model, which come before the outcome's
    least: float  # score that deserves a closer look

    def joint(self, scores: Floats) -> Floats:
        """The sum over the two models of the score in each one's best equation."""
        of_dose = scores[: self.n_dose].max(axis=0, initial=0)
        return of_dose + scores[self.n_dose :].max(axis=0, initial=0)


def largest(scores: Floats, least: float, most: int | None = None) -> list[int]:
    """The places of the best scores above `least`."""
    passing = np.flatnonzero(scores > least)
    return passing[np.argsort(-scores[passing], kind="stable")[:most]].tolist()


@lru_cache(maxsize=1000)
def _cosines(index: int, count: int) -> list[Transform]:
    return [Transform(index, "cosine", float(k)) for k in range(1, count + 1)]


class Column:
    """A covariate, an index or the dose, on the rows searched."""

    def __init__(self, index: int, z: Floats) -> None:
        self.index = index
        self.z = np.ascontiguousarray(z)
        self.distinct, self._order, self._counts = np.unique(
            self.z, return_inverse=True, return_counts=True
        )
        self.ranks = smooth_ranks(index, self.z)
        # In single precision, its cosines are ten times as fast.
        self.u = self.ranks(self.distinct)[1].astype(np.float32)[self._order]
        self._midpoints = (self.distinct[:-1] + self.distinct[1:]) / 2
        shares_below = np.cumsum(self._counts)[:-1] / len(z)
        self._is_far_cut = np.abs(shares_below - 0.5) > 0.49  # with too few rows on one side
        self.line = Transform(index, "power", 1.0)
        if len(self.distinct) == 2 and index != DOSE:
            self.line = Transform(index, "step", self._midpoints[0], centre=float(self.u.mean()))

    def cosines(self, most: int) -> list[Transform]:
        count = min(most, len(self.distinct) - 1) if len(self.distinct) > 2 else 0
        return _cosines(self.index, count)

    @cached_property
    def _families(self) -> dict[str, Floats]:
        """Each shape, with the two numbers of each of its candidates, (2, candidates)."""
        places = np.searchsorted(np.cumsum(self._counts), _CUT_LEVELS * len(self.z))
        cuts = np.unique(self._midpoints.take(places, mode="clip"))
        firsts: dict[str, Any]
        if self.index == DOSE:  # a kink that the curve lacks would bias the smoother
            firsts = {"power": [1, 2], "cosine": range(1, _DOSE_COSINES + 1)}
        elif len(self.distinct) == 2:
            firsts = {"step": cuts}
        else:
            low, high = self.distinct[[0, -1]]
            below = low - max(cuts[len(cuts) // 10] - low, 1e-6) * _LOG_OFFSETS
            above = high + max(high - cuts[-1 - len(cuts) // 10], 1e-6) * _LOG_OFFSETS
            firsts = {
                "step": cuts,
                "power": [1, 2, 3],
                "log": [*below, *above],
                "cosine": [each.first for each in self.cosines(_COSINES)],
                "hinge": cuts[1::2],
            }
        families = {x: np.array([first, np.zeros(len(first))]) for x, first in firsts.items()}
        if "log" in families and len(cuts) > 8:
            peaks = [(centres, np.gradient(centres)) for centres in (cuts[::2], cuts[::4])]
            families["peak"] = np.hstack(peaks)
        return families

    @cached_property
    def shapes(self) -> list[tuple[str, float, float]]:
        return [(x, a, b) for x, numbers in self._families.items() for a, b in numbers.T.tolist()]

    @cached_property
    def _binned(self) -> tuple[sparse.csc_array, Floats]:
        """Which rows are in each bin, (bins, n), and each shape's value there, (bins, shapes)."""
        n = len(self.z)
        starts = (np.cumsum(self._counts) - self._counts) * _BINS // n
        if len(starts) <= _BINS:
            starts = self.distinct
        bins = np.unique(starts, return_inverse=True)[1][self._order]
        z, u = ((np.bincount(bins, x) / np.bincount(bins))[:, None] for x in (self.z, self.u))
        values = np.hstack([SHAPES[x](z, u, *numbers) for x, numbers in self._families.items()])
        return membership(bins, len(values)), values

    def _apart(self, values: Floats, held: Floats) -> Floats:
        """What a regression on one function of the bins leaves of some others, (bins, k)."""
        weighted = held * np.bincount(self._binned[0].indices)
        return values - np.outer(held, weighted @ values / (weighted @ held + 1e-300))

    @cached_property
    def _bends(self) -> Floats:
        """Each shape in each bin, less its line."""
        values = self._binned[1]
        centred = self._apart(values, np.ones(len(values)))
        return self._apart(centred, centred[:, self.shapes.index(("power", 1, 0))])

    def scores(self, residuals: Residuals, beside: int | None = None) -> Floats:
        """Of each shape, in a model with the column's line and perhaps another of the shapes."""
        members = self._binned[0]
        bends = self._bends if beside is None else self._apart(self._bends, self._bends[:, beside])
        both = np.vstack([residuals.values, residuals.values**2])
        totals, squares = (members @ both.T).T.reshape(2, len(residuals.values), -1)
        return residuals.joint((totals @ bends) ** 2 / (squares @ bends**2 + 1e-6))

    def best_terms(self, residuals: Residuals) -> list[Product]:
        if len(self.distinct) == 2:
            return []
        best = largest(self.scores(residuals), residuals.least, _MOST_SHAPES)
        shapes = [Transform(self.index, *self.shapes[k]) for k in best]
        return [(each,) for each in self._cycles(residuals) + shapes]

    def looks_rough(self, residuals: Residuals) -> bool:
        """Whether its cosines' scores add up, so that a long series is worth the time."""
        if len(self.distinct) == 2:
            return False
        cosines = self.scores(residuals)[[shape == "cosine" for shape, *_ in self.shapes]]
        return bool(np.cumsum(cosines - 2.5).max() > 10)

    def steps(self, residuals: Residuals, least: float) -> Iterator[Transform]:
        """Its best step, and the best beside that one, while their scores are above `least`."""
        best = None
        for _ in range(min(2, len(self.distinct) - 2)):
            scores = self.scores(residuals, best)[: self._families["step"].shape[1]]
            best = int(np.argmax(scores))
            if scores[best] <= least:
                return
            yield Transform(self.index, *self.shapes[best])

    def scores_times(self, products: Floats, squares: Floats) -> tuple[Floats, Floats]:
        """Of each shape times each parent, and the shape's centre among that parent's rows.

        `products` are the residuals times the parents, (n, equations × parents), and `squares` the
        parents' own. The results are (equations, parents, shapes) and (parents, shapes).
        """
        members, values = self._binned
        sizes = (members @ squares).T
        total = sizes.sum(axis=1, keepdims=True) + 1e-9
        centres = sizes @ values / total
        variances = np.maximum(sizes @ values**2 - centres**2 * total, 1e-3 * total)
        sums = (members @ products).T.reshape(-1, *sizes.shape)
        return (sums @ values - centres * sums.sum(axis=2, keepdims=True)) ** 2 / variances, centres

    def best_cut(self, cut: float, jumps: Floats, residuals: Floats) -> float:
        """Where a step fits best, if each row's fit rises by its jump on passing it."""
        if_below = residuals + np.where(self.z > cut, jumps, 0)
        costs = np.cumsum(np.bincount(self._order, jumps * (2 * if_below - jumps)))[:-1]
        costs[self._is_far_cut & (self._midpoints != cut)] = np.inf
        best = np.flatnonzero(costs == costs.min())
        return float(self._midpoints[best[len(best) // 2]])

    @cached_property
    def _n_ticks(self) -> int:
        """Of a column that counts in equal steps, like days, which then are its bins; or 0."""
        gaps = np.diff(self.distinct) / np.diff(self.distinct).min()
        ticks = np.rint(gaps).sum() + 1
        is_short = ticks <= min(_MOST_TICKS, 16 * len(self.distinct))
        return int(ticks) if is_short and np.abs(gaps - np.rint(gaps)).max() < 0.05 else 0

    def _cycles(self, residuals: Residuals) -> list[Transform]:
        """The periodogram's peak in the column's own scale, with its phase, if it stands out."""
        if len(self.distinct) < _COSINES or self.index < 0:
            return []
        most_cycles = self._n_ticks // 2 or min(len(self.distinct) // 2, _CYCLE_BINS // 4)
        n_bins = self._n_ticks or min(16 * most_cycles, _CYCLE_BINS)
        width = np.ptp(self.distinct) / (n_bins - 1)
        bins = np.rint((self.z - self.distinct[0]) / width).astype(int)
        totals = [np.bincount(bins, x / (np.linalg.norm(x) + 1e-30)) for x in residuals.values]
        length = fft.next_fast_len(n_bins * _CYCLE_FINENESS, real=True)
        waves = fft.rfft(np.array(totals, np.float32), length)[:, : most_cycles * _CYCLE_FINENESS]
        power = 2 * np.abs(waves) ** 2
        power[:, : 2 * _CYCLE_FINENESS] = 0  # fewer than two cycles are a bend
        best = int(np.argmax(power.sum(axis=0)))
        if power[:, best].sum() <= 2 * residuals.least:
            return []
        frequency = 2 * np.pi * best / (length * width)
        phase = np.angle(waves[np.argmax(power[:, best]), best]) - frequency * self.distinct[0]
        return [Transform(self.index, "cycle", float(frequency), float(phase))]
