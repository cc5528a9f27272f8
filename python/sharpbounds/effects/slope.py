"""The effect `Slope`."""

from dataclasses import dataclass
from typing import Literal

from sharpbounds.config import arguments as check
from sharpbounds.estimands.slope import PartialSlope


@dataclass(frozen=True)
class Slope(PartialSlope):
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
