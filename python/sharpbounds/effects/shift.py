"""The effect `Shift`."""

from dataclasses import dataclass

from sharpbounds.config import arguments as check
from sharpbounds.estimands.shift import ShiftPolicy


@dataclass(frozen=True)
class Shift(ShiftPolicy):
    """Every dose becomes times·dose + by, against the doses as they are.

    The effect is E[Y(times·T + by) − Y(T)]. A row that would leave the range of the doses stays
    where it is. The dose is the one in the formula: for `log(lead)`, a tenth less is
    `by=log(0.9)`.

    Above Γ = 1, its bounds assume that the confounder does not modify the dose's effect: each row
    moves along the curve of all the rows with its covariates. A `Cap` needs no such assumption.

    Args:
        by: What is added, in the dose's units.
        times: What the dose is first multiplied by. It must be above 0.

    Example:
        >>> import sharpbounds as sb
        >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
        >>> table = fit.effect(sb.Shift(by=-0.2), gamma=[1, 1.5])
    """

    by: float = 0
    times: float = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "by", check.number("by", self.by))
        object.__setattr__(self, "times", check.positive("times", self.times))
