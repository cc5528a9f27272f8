"""Γ together with a limit on the share of the outcome's variance that the confounder explains.

The bias is the covariance of the confounder's weight, whose variance is at most (Γ − 1)²/Γ, and its
effect on the outcome, whose variance is at most R²·σ².
"""

from dataclasses import dataclass

import numpy as np

from sharpbounds.nuisance.distributions import Distribution, PartialMoments, variance_of
from sharpbounds.numerics.arrays import Floats
from sharpbounds.sensitivity.density_ratio import DensityRatio
from sharpbounds.sensitivity.model import ConditionalBound


@dataclass(frozen=True)
class OutcomeLimit(DensityRatio):
    r2: float

    @property
    def assumption(self) -> str:
        return f"explains at most {100 * self.r2:.4g}% of the outcome's residual variance"

    def bound(
        self, outcome: Distribution, cut: PartialMoments, gamma: float, side: int
    ) -> ConditionalBound:
        """Θ = η ± min(the width under Γ alone, c·σ), with c = R·(Γ − 1)/√Γ."""
        free, c = super().bound(outcome, cut, gamma, side), np.sqrt(self.r2 / gamma) * (gamma - 1)
        sd = np.sqrt(variance_of(outcome)) + 1e-150
        binds = c * sd < side * free.shift

        def pseudo_outcome(value: Floats) -> Floats:
            # Its mean is η ± c·σ if the fitted sd is σ, and lies further out otherwise.
            limited = value + side * c * ((value - outcome.mean) ** 2 / sd + sd) / 2
            return np.where(binds, limited, free.pseudo_outcome(value))

        def variance() -> Floats:
            # A Gaussian's. Only its variation over the rows is used, and not its level.
            return np.where(binds, sd**2 * (1 + c**2 / 2), free.variance())

        shift = np.where(binds, side * c * sd, free.shift)
        return ConditionalBound(shift, pseudo_outcome, variance)
