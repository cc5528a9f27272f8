"""Sensitivity models: what a hidden confounder may do to the mean outcome of one kind of row.

`side` is −1 for the lower bound, and +1 for the upper.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sharpbounds.nuisance.distributions import Distribution, Mixture, PartialMoments, variance_of
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.smoothing import normal_density

SIDES = (-1, 1)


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

    @property
    def weaker(self) -> "SensitivityModel | None":
        """The model without that assumption, whose bounds hold too."""
        return None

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


@dataclass(frozen=True)
class DensityRatio(SensitivityModel):
    """The marginal sensitivity model: a confounder changes the dose's density by a factor ≤ Γ."""

    def level(self, gamma: float, side: int) -> float:
        return gamma / (1 + gamma) if side > 0 else 1 / (1 + gamma)

    def bound(
        self, outcome: Distribution, cut: PartialMoments, gamma: float, side: int
    ) -> ConditionalBound:
        """φ = Y ± (Γ − 1/Γ)·ρ(Y − q), with ρ the pinball loss at the level of the quantile q.

        That weights the outcomes beyond q by Γ, and the others by 1/Γ.
        """

        def pseudo_outcome(value: Floats) -> Floats:
            excess = value - cut.point
            return cut.point + excess * np.where(side * excess > 0, gamma, 1 / gamma)

        def variance() -> Floats:
            assert cut.above_squared is not None and cut.below_squared is not None
            weight_above = gamma**side
            weight_below = gamma**-side
            mean = weight_above * cut.above - weight_below * cut.below
            square = weight_above**2 * cut.above_squared + weight_below**2 * cut.below_squared
            return np.maximum(square - mean**2, 0)

        shift = side * (gamma - 1 / gamma) * cut.pinball(self.level(gamma, side))
        return ConditionalBound(shift, pseudo_outcome, variance)


@dataclass(frozen=True)
class OutcomeLimit(DensityRatio):
    """Γ, and a limit R² on the share of the outcome's variance σ² that the confounder explains.

    The bias is the covariance of the confounder's weight, whose variance is at most (Γ − 1)²/Γ, and
    its effect on the outcome, whose variance is at most R²·σ².
    """

    r2: float

    @property
    def assumption(self) -> str:
        return f"explains at most {100 * self.r2:.4g}% of the outcome's residual variance"

    @property
    def weaker(self) -> SensitivityModel:
        return DensityRatio()

    def bound(
        self, outcome: Distribution, cut: PartialMoments, gamma: float, side: int
    ) -> ConditionalBound:
        """Θ = η ± the lesser of the half-width under Γ alone and σ·R·(Γ − 1)/√Γ."""
        unlimited = super().bound(outcome, cut, gamma, side)
        per_sd = np.sqrt(self.r2 / gamma) * (gamma - 1)
        sd = np.sqrt(variance_of(outcome)) + 1e-150
        binds = per_sd * sd < side * unlimited.shift

        def pseudo_outcome(value: Floats) -> Floats:
            # The mean of this is σ if the fitted sd is right, and is larger otherwise.
            own_sd = ((value - outcome.mean) ** 2 / sd + sd) / 2
            return np.where(binds, value + side * per_sd * own_sd, unlimited.pseudo_outcome(value))

        def variance() -> Floats:
            # A Gaussian's. Only its variation over the rows is used, and not its level.
            return np.where(binds, sd**2 * (1 + per_sd**2 / 2), unlimited.variance())

        shift = np.where(binds, side * per_sd * sd, unlimited.shift)
        return ConditionalBound(shift, pseudo_outcome, variance)


@lru_cache(maxsize=512)
def gaussian_width(model: SensitivityModel, gamma: float) -> float:
    """The upper bound on a standard normal's mean."""
    level = model.level(gamma, 1)
    quantile = ndtri([level])
    above = normal_density(quantile) - quantile * (1 - level)
    cut = PartialMoments(quantile, np.array([level]), above + quantile, above)
    normal = Mixture(np.ones((1, 1)), np.zeros((1, 1)), np.ones((1, 1)))
    return float(model.bound(normal, cut, gamma, 1).shift[0])
