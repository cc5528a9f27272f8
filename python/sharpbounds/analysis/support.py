"""Whether the data can speak to a dose, or to any other estimand.

Support belongs to the data and the propensity, so for every method it is judged by the calibrated
method's row weights.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sharpbounds.estimands.dose import LEAST_EFFECTIVE_ROWS, MOST_UNREACHED_SHARE, Dose
from sharpbounds.estimands.quantities import Quantity, Within, at_dose, parts
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.influence import SupportFigures
from sharpbounds.nuisance.population import Group

_MOST_UNREACHED_RATIO = 3.5  # in standard errors; tuned on the coverage study's designs


class Support(NamedTuple):
    n_effective: float
    reason: str  # empty if it is supported
    unreached_share: float
    unreached_ratio: float  # that share times the residuals' sd, in standard errors
    degrees_of_freedom: float
    step_chance: float

    @property
    def cause(self) -> str:
        """The reason, as a clause."""
        if self.n_effective == 0:
            return f"it lies {self.reason}"
        if "effective rows" in self.reason:
            return self.reason
        return f"about {self.n_effective:.0f} effective rows, and {self.reason}"


def support_of(bounds: Bounds, asked: Within) -> Support:
    return bounds.cache.get(("support", asked), lambda: _judge(bounds, asked))


def is_supported(bounds: Bounds, quantity: Quantity) -> bool:
    return not any(support_of(bounds, part).reason for part in parts(quantity))


def doses_for_verdict(
    bounds: Bounds, doses: Sequence[float], group: Group | None = None
) -> list[float]:
    """In increasing order. A finding must not rest on the outcome model alone."""
    return [dose for dose in sorted(set(doses)) if is_supported(bounds, at_dose(dose, group))]


def _judge(bounds: Bounds, asked: Within) -> Support:
    splits = bounds.analytic.support(asked)
    figures = np.mean([_figures(split) for split in splits], axis=0)
    n_effective, share, ratio, degrees, step_chance = figures.tolist()
    first, is_dose = splits[0], isinstance(asked.estimand, Dose)
    if blind_spot := next((x.blind_spot for x in first.overlaps if x.blind_spot), None):
        reason = blind_spot if is_dose else f"it moves rows to a dose {blind_spot}"
        return Support(0.0, reason, share, ratio, degrees, step_chance)
    reasons = [split.concern for split in splits if split.concern][:1]
    if n_effective < LEAST_EFFECTIVE_ROWS:
        reasons.append(f"fewer than {LEAST_EFFECTIVE_ROWS:g} effective rows")
    is_out_of_reach = ratio > _MOST_UNREACHED_RATIO or share > MOST_UNREACHED_SHARE
    # A smaller share condemns no dose, but can be why it has so few effective rows.
    if is_out_of_reach or (reasons and share > MOST_UNREACHED_SHARE / 2):
        reasons.append(
            f"{share:.0%} of the sample hardly ever receives a dose near it"
            if is_dose
            else f"{share:.0%} of the rows that it moves hardly ever receive such doses"
        )
    return Support(n_effective, ", and ".join(reasons), share, ratio, degrees, step_chance)


def _figures(split: SupportFigures) -> list[float]:
    overlaps = split.overlaps
    moved = max(sum(each.share for each in overlaps), 1e-300)
    return [
        split.n_effective,
        sum(each.share * each.unreached_share for each in overlaps) / moved,
        split.unreached_ratio,
        split.degrees,
        max((each.smoothing.step_chance for each in overlaps), default=0.0),
    ]
