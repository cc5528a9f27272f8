"""The effect `Cap`."""

from dataclasses import dataclass

from sharpbounds.config import arguments as check
from sharpbounds.errors import InputError
from sharpbounds.estimands.cap import CapPolicy


@dataclass(frozen=True)
class Cap(CapPolicy):
    """Doses beyond a limit move to it, against the doses as they are.

    The effect is E[Y(min(T, high)) − Y(T)], averaged over all the rows, moved or not. Its bounds
    hold for the rows that it moves, even if the confounder modifies the dose's effect.

    Args:
        high: Doses above it move down to it.
        low: Doses below it move up to it.

    Example:
        >>> import sharpbounds as sb
        >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
        >>> table = fit.effect(sb.Cap(high=0), gamma=[1, 1.5])
    """

    high: float | None = None
    low: float | None = None

    def __post_init__(self) -> None:
        for name in ("high", "low"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check.number(name, value))
        if self.high is None and self.low is None:
            raise InputError("A cap needs a limit. Give `high`, `low` or both.")
        if self.high is not None and self.low is not None and self.low >= self.high:
            raise InputError(f"`low` must be below `high`; got {self.low:g} and {self.high:g}.")
