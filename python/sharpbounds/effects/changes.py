"""What the effects of a change in the dose share: contrasts, and policies such as a cap."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sharpbounds.effects.effect import SCALES, Effect, Row
from sharpbounds.estimands.policy import MovedOutcome, ObservedMean, Policy
from sharpbounds.estimands.quantities import Quantity, Ratio, Sum, Within
from sharpbounds.nuisance.population import Group, Population

AXIS_WORDS = {
    "difference": "Difference in",
    "ratio": "Ratio of",
    "attributable": "Share prevented of the",
}


def verb_phrase(outcome: str, scale: str) -> str:
    """What a change does to the outcome, up to the number."""
    if scale == "ratio":
        return f"multiplies {outcome} by "
    if scale == "attributable":
        return f"lowers {outcome} by a share of "
    return f"changes {outcome} by "


class DoseChange(Effect):
    """A subclass says in `change` what is done to the dose, and its other words follow."""

    def change(self, dose: str) -> str:
        raise NotImplementedError

    def name(self, dose: str, scale: str) -> str:
        return f"the effect of {self.change(dose)}"

    def null(self, dose: str, scale: str, value: float) -> str:
        return f"{SCALES[scale]} of {value:.6g} from {self.change(dose)}"

    def row_name(self, scale: str) -> str:
        return "Attributable fraction" if scale == "attributable" else scale.capitalize()

    def meaning(self, dose: str, outcome: str, scale: str, row: Row) -> str:
        return f"the effect on {outcome} of {self.change(dose)}"

    def result(self, dose: str, outcome: str, scale: str, row: Row) -> tuple[str, str]:
        return f"{self.change(dose)} {verb_phrase(outcome, scale)}", ""

    def axis_title(self, dose: str, outcome: str, scale: str) -> str:
        return f"{AXIS_WORDS[scale]} {outcome},\n{self.change(dose)}"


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
        return f"the effect on {outcome} of {self._change_and_share(dose, row)}"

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
