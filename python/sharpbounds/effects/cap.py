"""The effect `Cap`."""

from dataclasses import dataclass

from sharpbounds import arguments as check
from sharpbounds.data.vectors import as_held
from sharpbounds.effects.changes import PolicyEffect
from sharpbounds.errors import InputError
from sharpbounds.estimands.policy import CapPolicy
from sharpbounds.inference.fit import Fit


@dataclass(frozen=True)
class Cap(PolicyEffect):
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

    needs_varying_dose = False  # rows with one dose have an answer to a cap that moves none of them
    is_smoothed = True

    def __post_init__(self) -> None:
        for name in ("high", "low"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check.number(name, value))
        if self.high is None and self.low is None:
            raise InputError("A cap needs a limit. Give `high`, `low` or both.")
        if self.high is not None and self.low is not None and self.low >= self.high:
            raise InputError(f"`low` must be below `high`; got {self.low:g} and {self.high:g}.")

    def estimand(self) -> CapPolicy:
        return CapPolicy(self.high, self.low)

    def for_fit(self, fit: Fit) -> "Cap":
        """A limit that is one of the doses, but for rounding, is that dose."""

        def snapped(limit: float | None) -> float | None:
            if limit is None:
                return None
            return fit.scaled.axis.snapped(as_held(limit, fit.sample.dose))

        return Cap(snapped(self.high), snapped(self.low))

    def change(self, dose: str) -> str:
        if self.low is None:
            return f"capping {dose} at {self.high:.6g}"
        if self.high is None:
            return f"raising {dose} to at least {self.low:.6g}"
        return f"holding {dose} between {self.low:.6g} and {self.high:.6g}"
