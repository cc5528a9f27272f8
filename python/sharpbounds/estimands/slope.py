"""The slope: ψ = E[e·θ(T, X)] / E[e²], with e = T − E[T | X]. Its Riesz representer is e/E[e²]."""

import math
from dataclasses import dataclass
from typing import Literal

from sharpbounds import arguments as check
from sharpbounds._arrays import signs
from sharpbounds.estimands.estimand import Ends, Estimand, Functional, Riesz
from sharpbounds.nuisance.partialling import partial_out
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.nuisance.short_panels import short_panel_widening

_ROUNDING = 1e-6  # of the dose's variance: all that is left of a dose that is fitted exactly
_DETERMINED = (
    "the covariates, with any terms that the search added, determine the dose. If whole clusters "
    'share a dose, adjust for fewer of their traits, or use the learner "linear"'
)


def concern_with(share: float) -> str:
    """Of a slope, if the covariates leave this share of the dose's variance."""
    return _DETERMINED * (share < _ROUNDING)


@dataclass(frozen=True)
class Slope(Estimand):
    """The average change in the outcome per unit of the dose.

    It is E[e·Y(T)] / E[e²], with e = T − E[T | X]: the coefficient of the partially linear model,
    which a regression estimates when its form is right. It weighs most the rows whose dose varies
    most. A curve that rises and then falls can have a slope of 0.

    With `scale="ratio"` it is the factor by which `per` more units multiply the mean, as in
    Poisson regression.

    Args:
        per: The units of the dose that the slope is for, or "iqr" for its interquartile range.

    Example:
        >>> import sharpbounds as sb
        >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
        >>> table = fit.effect(sb.Slope(), gamma=[1, 1.5])
    """

    per: float | Literal["iqr"] = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.per, str):
            check.choice("per", self.per, ("iqr",))
        else:
            object.__setattr__(self, "per", check.positive("per", self.per))

    def _span(self, ends: Ends) -> Ends:
        return -math.inf, math.inf

    def _functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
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
