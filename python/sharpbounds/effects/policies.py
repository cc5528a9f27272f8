"""The effects `Shift` and `Cap`, which give each row a new dose from its own."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sharpbounds import arguments as check
from sharpbounds.checks.doubt import Doubt, settled
from sharpbounds.data.doses import below_zero
from sharpbounds.data.formulas.variables import is_named_as_log
from sharpbounds.data.logs import in_own_units, read_log
from sharpbounds.data.vectors import as_held
from sharpbounds.effects.effect import Caution, DoseChange, Effect, Row, verb_phrase
from sharpbounds.errors import DataWarning, InputError
from sharpbounds.estimands.policy import CapPolicy, MovedOutcome, ObservedMean, Policy, ShiftPolicy
from sharpbounds.estimands.quantities import Quantity, Ratio, Sum, Within
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.population import Group, Population

_NOTABLE_SHARE = 0.05  # of rows that can't move; with more, the effect's name would mislead


class PolicyEffect(DoseChange):
    """Each row gets a new dose from its own, and the mean outcome is set against that observed."""

    scales = ("difference", "ratio", "attributable")

    def estimand(self) -> Policy:
        raise NotImplementedError

    def quantity(self, scale: str, group: Group | None) -> Quantity:
        """The ratio is (observed mean + effect) / observed mean. "attributable" is 1 less that."""
        effect = Within(self.estimand(), group)
        if scale == "difference":
            return effect
        observed = Within(ObservedMean(), group)
        under_policy = Sum(((1.0, observed), (1.0, effect)))
        return Ratio((under_policy,), (observed,), is_complement=scale == "attributable")

    def for_e_value(self) -> Effect:
        """No confounder changes the outcomes of rows that stay, which only dilute the ratio."""
        return _AmongMoved(self)

    def extra_columns(self, populations: Sequence[Population]) -> dict[str, float]:
        shares = [self.estimand().shares(each)[0] for each in populations]
        return {"share_moved": float(np.mean(shares))}

    def _change_and_share(self, dose: str, row: Row) -> str:
        return f"{self.change(dose)}, which moves {row['share_moved']:.0%} of the rows"

    def meaning(self, dose: str, outcome: str, scale: str, row: Row) -> str:
        change = self._change_and_share(dose, row)
        if scale == "attributable":
            return f"the share of {outcome} that would be prevented by {change}"
        return f"the effect on {outcome} of {change}"

    def result(self, dose: str, outcome: str, scale: str, row: Row) -> tuple[str, str]:
        return f"{self._change_and_share(dose, row)}, {verb_phrase(outcome, scale)}", ""


@dataclass(frozen=True)
class _AmongMoved(DoseChange):
    """A policy's ratio in the rows that it moves."""

    policy: PolicyEffect

    scales = ("ratio",)

    def quantity(self, scale: str, group: Group | None) -> Quantity:
        observed = Within(MovedOutcome(self.policy.estimand()), group)
        effect = Within(self.policy.estimand(), group)
        return Ratio((Sum(((1.0, observed), (1.0, effect))),), (observed,))

    def change(self, dose: str) -> str:
        return f"{self.policy.change(dose)}, in the rows that it moves"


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
        logged = read_log(dose)
        if self.times == 1 and logged and not logged.added:
            return f"multiplying {logged.name} by {logged.amount(self.by):.6g}"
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
        name, *limits = in_own_units(dose, *(x for x in (self.low, self.high) if x is not None))
        if self.low is None:
            return f"capping {name} at {limits[0]:.6g}"
        if self.high is None:
            return f"raising {name} to at least {limits[0]:.6g}"
        return f"holding {name} between {limits[0]:.6g} and {limits[1]:.6g}"

    def cautions(self, population: Population) -> list[Caution]:
        """A limit in the dose's own units usually lies above all of its logs."""
        sample = population.scaled.sample
        dose = sample.labels.dose
        if self.high is None or self.high <= sample.dose.max() or read_log(dose) is None:
            return []
        text = (
            f"`high` is on the scale of {dose}, which reaches only {sample.dose.max():.4g}, so a "
            f"limit of {self.high:.6g} moves no row. Give the log of the limit."
        )
        return [Caution(text, DataWarning)]
