"""The slope: ψ = E[e·θ(T, X)] / E[e²], with e = T − E[T | X]. Its Riesz representer is e/E[e²]."""

import math
from dataclasses import dataclass

from sharpbounds.estimands.estimand import Ends, Estimand, Functional, Riesz
from sharpbounds.nuisance.partialling import partial_out
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.nuisance.short_panels import short_panel_widening
from sharpbounds.numerics.arrays import signs

_ROUNDING = 1e-6  # of the dose's variance: all that is left of a dose that is fitted exactly
_DETERMINED = (
    "the covariates, with any terms that the search added, determine the dose. If whole clusters "
    'share a dose, adjust for fewer of their traits, or use the learner "linear"'
)


def concern_with(share: float) -> str:
    """Of a slope, if the covariates leave this share of the dose's variance."""
    return _DETERMINED * (share < _ROUNDING)


@dataclass(frozen=True)
class PartialSlope(Estimand):
    def span(self, ends: Ends) -> Ends:
        return -math.inf, math.inf

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        """Σ v·e·(φˢ − g) / Σ v·e², with s the sign of e, and g = E[Θˢ(T, X) | X]."""
        left, rows = partial_out(predictions), predictions.population.everyone
        variance = float(left.weights @ left.e**2)
        riesz = left.weights * left.e / max(variance, 1e-300)
        direction = signs(left.e)
        return Functional(
            riesz * (predictions.observed.mean - left.g),
            (PlugIn(rows, riesz, direction, predictions.observed), *left.times_g(-riesz)),
            (Riesz(rows, riesz, direction),),
            leverage=riesz * left.e,
            variance_ratio=left.variance_ratio,
            widening=short_panel_widening(predictions.population, left.e, left.weights),
            concern=concern_with(variance / predictions.population.axis.spread**2),
        )
