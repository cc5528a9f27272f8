"""Θ±(t, x) and the residuals r = φ − Θ(T, X), row by row, up the ladder of Γ."""

from collections.abc import Iterator, Sequence

import numpy as np

from sharpbounds._arrays import Floats, Ints
from sharpbounds._lazy import cached_property
from sharpbounds.constants import Constants
from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.estimators import sharp
from sharpbounds.estimators.sharp import SIDES
from sharpbounds.laws import Law, PartialMoments
from sharpbounds.predictions.censoring import Outcomes

_BLOCK = 20_000  # rows whose laws are held in one array


def blocks(n: int) -> Iterator[Ints]:
    return (np.arange(start, min(start + _BLOCK, n)) for start in range(0, n, _BLOCK))


class OutcomeLaws:
    """The outcome's law in many rows, held in blocks."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self._laws = laws

    @cached_property
    def mean(self) -> Floats:
        return np.concatenate([law.mean for law in self._laws])

    def __iter__(self) -> Iterator[tuple[Ints, Law]]:
        return zip(blocks(len(self.mean)), self._laws, strict=True)

    def quantile(self, level: float, tolerance: float) -> Floats:
        return np.concatenate(
            [law.moments_at_quantile(level, tolerance=tolerance).point for law in self._laws]
        )

    def shift_at(self, quantile: Floats, gamma: float, side: int) -> Floats:
        """Θ − η, with the quantile given."""
        return np.concatenate(
            [sharp.shift(law.moments_at(quantile[rows]), gamma, side) for rows, law in self]
        )


def _ladder_moments(
    law: Law, side: int, constants: Constants, *, squares: bool = False
) -> Iterator[tuple[float, PartialMoments]]:
    """Each Γ above 1, with the moments at its quantile. Each search starts from the last."""
    moments = None
    for gamma in constants.ladder[1:]:
        moments = law.moments_at_quantile(
            sharp.quantile_level(gamma, side),
            near=moments,
            tolerance=constants.quantile_tolerance,
            squares=squares,
        )
        yield gamma, moments


class Shifts:
    """Θ − η in each row, by rung and side."""

    def __init__(self, laws: OutcomeLaws, constants: Constants) -> None:
        self._steps = {s: [_ladder_moments(law, s, constants) for _, law in laws] for s in SIDES}
        self._rungs = {side: [np.zeros(len(laws.mean))] for side in SIDES}

    def at(self, rung: int, side: int) -> Floats:
        rungs = self._rungs[side]
        while len(rungs) <= rung:
            steps = [next(block) for block in self._steps[side]]
            rungs.append(np.concatenate([sharp.shift(cut, gamma, side) for gamma, cut in steps]))
        return rungs[rung]


class Residuals:
    """r and the sd of φ given T and X in each row, by rung and side. All estimands share them."""

    def __init__(
        self, laws: OutcomeLaws, outcomes: Outcomes, sampling: SamplingDesign, constants: Constants
    ) -> None:
        self._laws, self._outcomes, self._sampling = laws, outcomes, sampling
        self._scaling = constants.variance_scaling
        self._steps = {
            side: [_ladder_moments(law, side, constants, squares=True) for _, law in laws]
            for side in SIDES
        }
        at_mean = [law.moments_at(law.mean, squares=True) for _, law in laws]
        variance = np.concatenate([sharp.pseudo_outcome_variance(cut, 1, 1) for cut in at_mean])
        first = self._rescaled(outcomes.transformed(lambda y: y, slice(None)) - laws.mean, variance)
        self._rungs = {side: [first] for side in SIDES}

    def _rescaled(self, residuals: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The whole sample says how heavy the tail is; the law, how that varies from row to row."""
        by_law = max(float(self._sampling.weights @ variance), 1e-300)
        ratio = self._sampling.variance_within_strata(residuals) / by_law
        return residuals, np.sqrt(variance * np.clip(ratio, *self._scaling))

    def at(self, rung: int, side: int) -> tuple[Floats, Floats]:
        rungs = self._rungs[side]
        while len(rungs) <= rung:
            residuals, variance = np.empty((2, len(self._laws.mean)))
            for (rows, law), block in zip(self._laws, self._steps[side], strict=True):
                gamma, cut = next(block)
                residuals[rows] = self._outcomes.residuals(rows, law.mean, cut, gamma, side)
                variance[rows] = sharp.pseudo_outcome_variance(cut, gamma, side)
            rungs.append(self._rescaled(residuals.copy(), variance))
        return rungs[rung]
