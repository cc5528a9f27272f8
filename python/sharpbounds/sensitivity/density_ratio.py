"""The marginal sensitivity model: a confounder changes the dose's density by at most a factor Γ."""

from dataclasses import dataclass

import numpy as np

from sharpbounds.nuisance.distributions import Distribution, PartialMoments
from sharpbounds.numerics.arrays import Floats
from sharpbounds.sensitivity.model import ConditionalBound, SensitivityModel


@dataclass(frozen=True)
class DensityRatio(SensitivityModel):
    def level(self, gamma: float, side: int) -> float:
        return gamma / (1 + gamma) if side > 0 else 1 / (1 + gamma)

    def bound(
        self, outcome: Distribution, cut: PartialMoments, gamma: float, side: int
    ) -> ConditionalBound:
        """φ = Y ± (Γ − 1/Γ)·ρ_a(Y − q). Its mean is the sharp bound if q is the a-quantile."""
        up, down = gamma**side, gamma**-side

        def pseudo_outcome(value: Floats) -> Floats:
            excess = value - cut.point
            return cut.point + excess * np.where(side * excess > 0, gamma, 1 / gamma)

        def variance() -> Floats:
            assert cut.above_squared is not None and cut.below_squared is not None
            mean = up * cut.above - down * cut.below
            return np.maximum(up**2 * cut.above_squared + down**2 * cut.below_squared - mean**2, 0)

        shift = side * (gamma - 1 / gamma) * cut.pinball(self.level(gamma, side))
        return ConditionalBound(shift, pseudo_outcome, variance)
