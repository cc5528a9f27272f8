"""The effect `Interaction`."""

from dataclasses import dataclass

from sharpbounds.errors import InputError
from sharpbounds.estimands.interaction import SlopeChange


@dataclass(frozen=True)
class Interaction(SlopeChange):
    """The change in the slope per unit of a numeric covariate.

    It is the coefficient of dose × covariate in the partially linear model. If the slope bends in
    the covariate, it is the trend of a straight line through the slopes, which weighs most the rows
    whose dose varies most. To see the bend, ask for the slope with `by` and `breaks`.

    Args:
        covariate: Its name, or a term of the formula such as "log(income)".

    Example:
        >>> import sharpbounds as sb
        >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
        >>> table = fit.effect(sb.Interaction("x0"), gamma=[1, 1.5])
    """

    covariate: str

    def __post_init__(self) -> None:
        if not isinstance(self.covariate, str):
            raise InputError(
                f"An interaction takes the name of one covariate; got {self.covariate!r}."
            )
