"""The spreads of the partially linear model's residuals, which partial R² are shares of."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sharpbounds.estimands.estimand import Ends, Estimand, Functional
from sharpbounds.nuisance.partialling import honest_residuals
from sharpbounds.nuisance.predictions import Predictions


@dataclass(frozen=True)
class ResidualSd(Estimand):
    """σ, with σ² = E[(Ỹ − ψ·e)²] and Ỹ = Y − E[Y | X]. No confounder changes it."""

    _per_dose: ClassVar[bool] = False

    def span(self, ends: Ends) -> Ends:
        return 0.0, math.inf

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        """√(A/D) for two sums A and D, with its linear terms."""
        w, e, residuals = honest_residuals(predictions)
        residuals -= e * (w @ (e * residuals)) / max(float(w @ e**2), 1e-300)
        mean = predictions.outcome - residuals
        top = w * predictions.outcomes.transformed(lambda y: (y - mean) ** 2, slice(None))
        bottom = w * e**2 if self._per_dose else w
        above, below = (max(float(each.sum()), 1e-300) for each in (top, bottom))
        parts = predictions.weights + (top / above - bottom / below) / 2
        return Functional(np.sqrt(above / below) * parts, (), ())


@dataclass(frozen=True)
class BiasScale(ResidualSd):
    """S = σ·ν, where ν² = 1/E[e²] is the mean square of the slope's Riesz representer."""

    _per_dose = True
