"""Answers for any Γ from a fixed grid of values, so that they only widen as Γ grows."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from sharpbounds.constants import Constants
from sharpbounds.numerics.arrays import Floats
from sharpbounds.sensitivity.model import SensitivityModel, gaussian_width

# The rows of an answer, which has a column per quantity.
FIELDS = ("lower", "upper", "se_lower", "se_upper", "ci_lower", "ci_upper")
LOWER, UPPER, SE_LOWER, SE_UPPER, CI_LOWER, CI_UPPER = range(6)


def nested(answer: Floats, below: Floats | None = None) -> Floats:
    """Each interval holds its bounds, and both hold those of the Γ below."""
    answer[CI_LOWER] = np.minimum(answer[CI_LOWER], answer[LOWER])
    answer[CI_UPPER] = np.maximum(answer[CI_UPPER], answer[UPPER])
    if below is not None:
        for first, widest in ((LOWER, np.minimum), (UPPER, np.maximum)):
            rows = slice(first, None, CI_LOWER - LOWER)
            answer[rows] = widest(answer[rows], below[rows])
    return answer


class GammaGrid:
    def __init__(self, constants: Constants) -> None:
        self.values, self._stretch = constants.gamma_grid, constants.streamed_gammas

    def up_to(self, gamma: float) -> tuple[float, ...]:
        """Its values from 1 to the first that is at least this one."""
        return self.values[: bisect_left(self.values, gamma) + 1]

    def below(self, gamma: float) -> float:
        return self.up_to(gamma)[-2]

    def stretches(self, gamma: float) -> list[tuple[float, ...]]:
        """The runs of its values above 1 that reach this one."""
        starts = range(1, len(self.up_to(gamma)), self._stretch)
        return [self.values[start : start + self._stretch] for start in starts]

    def interpolate(
        self, model: SensitivityModel, at: Callable[[float], Floats], gamma: float
    ) -> Floats:
        """Linear in the width of a Gaussian's bounds, for which it is exact."""
        above = at(top := self.up_to(gamma)[-1])
        if top == gamma:
            return above.copy()
        below = at(bottom := self.below(gamma))
        start, width, end = (gaussian_width(model, each) for each in (bottom, gamma, top))
        answer = below + (above - below) * ((width - start) / max(end - start, 1e-300))
        return np.clip(answer, np.minimum(below, above), np.maximum(below, above))
