"""What a sensitivity model is. `side` is −1 for the lower bound, and +1 for the upper."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sharpbounds.nuisance.distributions import Distribution, Mixture, PartialMoments
from sharpbounds.nuisance.distributions.normal_mixture import normal_density
from sharpbounds.numerics.arrays import Floats

SIDES = (-1, 1)
_STANDARD_NORMAL = Mixture(np.ones((1, 1)), np.zeros((1, 1)), np.ones((1, 1)))


class ConditionalBound(NamedTuple):
    """A bound Θ on each row's mean η, and the row term φ whose mean it is."""

    shift: Floats  # Θ − η
    pseudo_outcome: Callable[[Floats], Floats]  # φ, from Y
    variance: Callable[[], Floats]  # of φ, given T and X


class SensitivityModel:
    """A subclass is a frozen dataclass. Γ = 1 means no confounding, and bounds widen with Γ."""

    @property
    def assumption(self) -> str:
        """What it asks of the confounder besides Γ, to follow "the confounder"."""
        return ""

    def level(self, gamma: float, side: int) -> float:
        """That of the quantile at which the worst confounder switches its weight."""
        raise NotImplementedError

    def bound(
        self, outcome: Distribution, cut: PartialMoments, gamma: float, side: int
    ) -> ConditionalBound:
        """`cut` is at about that quantile. An error in it must only widen the bound."""
        raise NotImplementedError

    def conditional_bound(self, outcome: Distribution, gamma: float, side: int) -> Floats:
        """Θ in each row."""
        cut = outcome.moments_at_quantile(self.level(gamma, side))
        return outcome.mean + self.bound(outcome, cut, gamma, side).shift


@lru_cache(maxsize=512)
def gaussian_width(model: SensitivityModel, gamma: float) -> float:
    """The upper bound on a standard normal's mean."""
    level = model.level(gamma, 1)
    quantile = ndtri([level])
    above = normal_density(quantile) - quantile * (1 - level)
    cut = PartialMoments(quantile, np.array([level]), above + quantile, above)
    return float(model.bound(_STANDARD_NORMAL, cut, gamma, 1).shift[0])
