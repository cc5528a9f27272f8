"""Θ±(t, x) and the residuals r = φ − Θ(T, X), row by row, up the ladder of Γ."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sharpbounds._arrays import ALL, Floats, Ints, blocks
from sharpbounds._lazy import cached_property
from sharpbounds.constants import Constants
from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.nuisance.distributions import Distribution, Mixture, PartialMoments
from sharpbounds.nuisance.outcomes import Outcomes
from sharpbounds.sensitivity import density_ratio as sharp
from sharpbounds.sensitivity.density_ratio import SIDES
from sharpbounds.work import by_block, in_threads

# From a block's rows, its distribution, the distribution's moments at the quantile, Γ and the side.
Figures = Callable[[Ints, Distribution, PartialMoments, float, int], Sequence[Floats]]
_STRETCH = 3  # rungs that streamed distributions climb in one pass


def stretch_of(rung: int, gamma_grid: Sequence[float]) -> range:
    first = rung - (rung - 1) % _STRETCH
    return range(first, min(first + _STRETCH, len(gamma_grid))) if rung else range(1)


class OutcomeDistributions:
    """The outcome's distribution in many rows, in blocks. Streamed ones are predicted anew."""

    def __init__(
        self, predict: Callable[[Ints], Distribution], n: int, *, is_streamed: bool
    ) -> None:
        self.n, self.is_streamed, self._predict = n, is_streamed, predict
        self.dtype = np.float32 if is_streamed else np.float64  # of what is kept for each row
        self._held: dict[int, Distribution] = {}  # by first row
        if not is_streamed:
            self._held = dict(in_threads(lambda rows: (int(rows[0]), predict(rows)), blocks(n)))

    def _distribution(self, rows: Ints) -> Distribution:
        return self._predict(rows) if self.is_streamed else self._held[int(rows[0])]

    def __iter__(self) -> Iterator[tuple[Ints, Distribution]]:
        return ((rows, self._distribution(rows)) for rows in blocks(self.n))

    def fill(self, figures: Callable[[Ints, Distribution], Sequence[Floats]], count: int) -> Floats:
        """(count, n), from that many figures for the rows of each block."""
        return by_block(
            lambda rows: figures(rows, self._distribution(rows)), self.n, count, self.dtype
        )

    @cached_property
    def mean(self) -> Floats:
        return self.fill(lambda _, distribution: [distribution.mean], 1)[0].astype(
            float, copy=False
        )

    def quantile(self, level: float, tolerance: float) -> Floats:
        return np.concatenate(
            [
                distribution.moments_at_quantile(level, tolerance=tolerance).point
                for _, distribution in self
            ]
        )

    def shift_at(self, quantile: Floats, gamma: float, side: int) -> Floats:
        """Θ − η, with the quantile given."""
        return np.concatenate(
            [
                sharp.shift(distribution.moments_at(quantile[rows]), gamma, side)
                for rows, distribution in self
            ]
        )


def distribution_variance(distribution: Distribution) -> Floats:
    return sharp.pseudo_outcome_variance(
        distribution.moments_at(distribution.mean, squares=True), 1, 1
    )


def _climb(
    distribution: Distribution, side: int, gammas: Sequence[float], tolerance: float, squares: bool
) -> Iterator[PartialMoments]:
    """The moments at each Γ's quantile. Each search starts from the last."""
    moments = None
    for gamma in gammas:
        level = sharp.quantile_level(gamma, side)
        moments = distribution.moments_at_quantile(
            level, near=moments, tolerance=tolerance, squares=squares
        )
        yield moments


class _Rungs:
    """Some figures for each row, by rung above 0 and side. Streamed rows keep only one stretch."""

    def __init__(
        self,
        distributions: OutcomeDistributions,
        constants: Constants,
        figures: Figures,
        count: int,
        squares: bool,
    ) -> None:
        self._distributions, self._gamma_grid, self._figures = (
            distributions,
            constants.gamma_grid,
            figures,
        )
        self._count = count
        self._climb = partial(_climb, tolerance=constants.quantile_tolerance, squares=squares)
        self._known: dict[tuple[int, int], Floats] = {}
        self._steps: dict[tuple[int, int], Iterator[PartialMoments]] = {}  # by first row and side

    def at(self, rung: int, side: int) -> Floats:
        if (rung, side) not in self._known:
            if self._distributions.is_streamed:
                self._known = {}
                self._work_out(stretch_of(rung, self._gamma_grid), SIDES)
            else:
                reached = sum(known == side for _, known in self._known)
                self._work_out(range(reached + 1, rung + 1), (side,))
        return self._known[rung, side]

    def _work_out(self, rungs: range, sides: Sequence[int]) -> None:
        cells = [(rung, side) for side in sides for rung in rungs]

        def figures(rows: Ints, distribution: Distribution) -> list[Floats]:
            steps, found = {} if self._distributions.is_streamed else self._steps, list[Floats]()
            for rung, side in cells:
                if (key := (int(rows[0]), side)) not in steps:
                    steps[key] = self._climb(distribution, side, self._gamma_grid[rung:])
                found += self._figures(
                    rows, distribution, next(steps[key]), self._gamma_grid[rung], side
                )
            return found

        values = self._distributions.fill(figures, len(cells) * self._count)
        self._known |= zip(cells, values.reshape(len(cells), self._count, -1), strict=True)


def _shift(
    rows: Ints, distribution: Distribution, cut: PartialMoments, gamma: float, side: int
) -> list[Floats]:
    return [sharp.shift(cut, gamma, side)]


def shifts_of(
    distributions: OutcomeDistributions, constants: Constants, *, may_probe: bool
) -> Callable[[int, int], Floats]:
    """Θ − η in each row, from a rung above 0 and a side."""
    step = min(distributions.n // (constants.probe_rows or distributions.n), constants.probe_step)
    if (
        may_probe
        and step > 1
        and all(_is_gaussian(distribution) for _, distribution in distributions)
    ):
        return _Probe(distributions, step, constants).shifts
    rungs = _Rungs(distributions, constants, _shift, 1, squares=False)
    return lambda rung, side: rungs.at(rung, side)[0]


def _is_gaussian(distribution: Distribution) -> bool:
    return (
        isinstance(distribution, Mixture)
        and distribution.log_origin is None
        and distribution.atom_weights is None
    )


class _Probe:
    """Θ − η is nearly in proportion to the sd, so every few rows suffice to find the factor.

    Those rows also carry what it misses, scaled up. So any sum over the rows is right on average,
    and its scores show the error.
    """

    def __init__(
        self, distributions: OutcomeDistributions, step: int, constants: Constants
    ) -> None:
        mixtures: list[Any] = [distribution for _, distribution in distributions]
        weights, means, scales = (
            np.hstack([getattr(x, name) for x in mixtures])
            for name in ("weights", "means", "scales")
        )
        self._sds = np.sqrt((weights * (scales**2 + (means - distributions.mean) ** 2)).sum(axis=0))
        self._rows = rows = np.arange(step // 2, distributions.n, step)
        weights, means, scales = (each.take(rows, axis=1) for each in (weights, means, scales))
        probed = OutcomeDistributions(
            lambda some: Mixture(weights.take(some, 1), means.take(some, 1), scales.take(some, 1)),
            len(rows),
            is_streamed=False,
        )
        self._exact = shifts_of(probed, constants, may_probe=False)

    def shifts(self, rung: int, side: int) -> Floats:
        exact = self._exact(rung, side)
        values = self._sds * (exact.sum() / self._sds[self._rows].sum())
        values[self._rows] += (exact - values[self._rows]) * (len(values) / len(exact))
        return values


class Residual(NamedTuple):
    values: Floats  # r
    variances: Floats  # of φ given T and X, by the distribution
    scaling: float  # of those, to the sample's own


def _residual(
    outcomes: Outcomes,
    rows: Ints,
    distribution: Distribution,
    cut: PartialMoments,
    gamma: float,
    side: int,
) -> list[Floats]:
    return [
        outcomes.residuals(rows, distribution.mean, cut, gamma, side),
        sharp.pseudo_outcome_variance(cut, gamma, side),
        sharp.shift(cut, gamma, side),
    ]


class Residuals:
    """What each row says at its own dose, by rung and side. All estimands share it."""

    def __init__(
        self,
        distributions: OutcomeDistributions,
        outcomes: Outcomes,
        sampling: SamplingDesign,
        constants: Constants,
    ) -> None:
        self.distributions, self._sampling, self._limits = (
            distributions,
            sampling,
            constants.variance_scaling,
        )
        self._rungs = _Rungs(
            distributions, constants, partial(_residual, outcomes), 3, squares=True
        )
        plain = outcomes.transformed(lambda y: y, ALL) - distributions.mean
        variances = distributions.fill(
            lambda _, distribution: [distribution_variance(distribution)], 1
        )[0]
        self._plain = plain.astype(distributions.dtype, copy=False), variances
        self._scalings: dict[tuple[int, int], float] = {}

    def at(self, rung: int, side: int) -> Residual:
        values, variances = self._rungs.at(rung, side)[:2] if rung else self._plain
        if (rung, side) not in self._scalings:
            # The whole sample says how heavy the tail is; the distribution, how that varies by row.
            by_distribution = max(float(self._sampling.weights @ variances), 1e-300)
            ratio = self._sampling.variance_within_strata(values) / by_distribution
            self._scalings[rung, side] = float(np.clip(ratio, *self._limits))
        return Residual(values, variances, self._scalings[rung, side])

    def shifts(self, rung: int, side: int) -> Floats:
        return self._rungs.at(rung, side)[2]

    def shift_per_sd(self, rung: int, side: int) -> float:
        """The mean of Θ − η, over that of the distribution's sd."""
        weights = self._sampling.weights
        sd = max(float(weights @ np.sqrt(self._plain[1])), 1e-300)
        return float(weights @ self.shifts(rung, side)) / sd
