"""The effect `Shift`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from sharpbounds import arguments as check
from sharpbounds.checks.doubt import Doubt, settled
from sharpbounds.data.doses import below_zero
from sharpbounds.data.formulas.variables import is_named_as_log
from sharpbounds.effects.changes import PolicyEffect
from sharpbounds.effects.effect import Caution
from sharpbounds.errors import DataWarning, InputError
from sharpbounds.estimands.policy import ShiftPolicy
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.population import Population

_NOTABLE_SHARE = 0.05  # of rows that can't move; with more, the effect's name would mislead


@dataclass(frozen=True)
class Shift(PolicyEffect):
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

    assumption = "does not modify the dose's effect"

    def __post_init__(self) -> None:
        object.__setattr__(self, "by", check.number("by", self.by))
        object.__setattr__(self, "times", check.positive("times", self.times))

    def estimand(self) -> ShiftPolicy:
        return ShiftPolicy(self.by, self.times)

    def for_fit(self, fit: Fit) -> "Shift":
        if self.times != 1 and fit.sample.direction:
            raise InputError(
                "`times` has no meaning for steps along a direction, whose 0 is only the doses' "
                "medians. Give a number of steps as `by`. To multiply doses, take their logs."
            )
        settled(fit.sample, self._doubts(fit.sample.labels.dose))
        return self

    def _doubts(self, dose: str) -> Iterator[Doubt]:
        if self.times != 1 and is_named_as_log(dose):
            cause = f"`times` multiplies '{dose}' itself, which seems to be a log."
            remedy = (
                f"To multiply what is inside the log by {self.times:g}, give the log of that as "
                f"`by`: {math.log(self.times):.6g} for a natural log. `accept` belongs to the fit."
            )
            yield Doubt("logged_dose", cause, {"column": dose}, remedy)

    def change(self, dose: str) -> str:
        if self.times == 1:
            verb = "lowering" if self.by < 0 else "raising"
            return f"{verb} {dose} by {abs(self.by):.6g}"
        if self.by == 0:
            return f"multiplying {dose} by {self.times:.6g}"
        return f"multiplying {dose} by {self.times:.6g} and adding {self.by:.6g}"

    def cautions(self, population: Population) -> list[Caution]:
        sample = population.scaled.sample
        dose = sample.labels.dose
        texts = []
        _, stuck = self.estimand().shares(population)
        if stuck > _NOTABLE_SHARE:
            texts.append(
                f"{stuck:.0%} of the rows stay where they are, since {self.change(dose)} would "
                "take them outside the range of the doses. The effect is that of moving the others."
            )
        if clause := below_zero(sample, self.by, population.rows):
            texts.append(
                f"This shift {clause}. It rests on the outcome model. Ask for a smaller one."
            )
        texts += [doubt.cause for doubt in self._doubts(dose)]  # which the fit accepted
        return [Caution(text, DataWarning) for text in texts]
