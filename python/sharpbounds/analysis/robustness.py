"""The verdicts that referees know from other methods: the robustness value and the E-value."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis.effects import require_positive
from sharpbounds.analysis.groups import Level
from sharpbounds.analysis.questions import Question
from sharpbounds.analysis.support import is_supported
from sharpbounds.config import arguments as check
from sharpbounds.effects.interaction import Interaction
from sharpbounds.effects.slope import Slope
from sharpbounds.errors import InputError, printable
from sharpbounds.estimands.quantities import Within
from sharpbounds.estimands.residual_scales import BiasScale
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.gamma_grid import CI_LOWER, CI_UPPER, FIELDS, LOWER, nested
from sharpbounds.numerics.roots import root
from sharpbounds.sensitivity import partial_r2
from sharpbounds.sensitivity.model import SIDES


@dataclass(frozen=True)
class Robustness:
    """The least confounding that would explain a finding, on another method's scale.

    Attributes:
        point: For the estimate.
        ci: For the limit of its interval that is nearer the null.
        measure: "Robustness value" or "E-value".
        null: What is explained, in words.
        alpha: The interval's level is 1 − alpha.
    """

    point: float
    ci: float
    measure: str
    null: str
    alpha: float

    def __str__(self) -> str:
        return printable(self._sentence())

    def _sentence(self) -> str:
        return (
            f"{self.measure} for {self.null}: {self.ci:#.3g} by the {100 * (1 - self.alpha):g}% "
            f"interval, {self.point:#.3g} by the estimate."
        )


def read_r2(name: str, value: Any) -> tuple[float, ...]:
    shares = check.numbers(name, value)
    if wrong := [each for each in shares if not 0 <= each <= 1]:
        raise InputError(
            f"`{name}` must be a share of variance from 0 to 1, such as 0.1 for 10%; got "
            f"{wrong[0]:g}."
        )
    return shares


class SlopeBias:
    """The slope's bounds ψ ± B·S, within one group."""

    def __init__(self, bounds: Bounds, level: Level | None, per: float = 1.0) -> None:
        asked = [Within(x, level.group if level else None) for x in (Slope(), BiasScale())]
        bounds.prepare(asked, 1)
        self.slope, self.scale = (bounds.estimate(each, 1, 1) * per for each in asked)
        self.is_supported = is_supported(bounds, asked[0])

    def bound(self, factor: float, side: int) -> Any:
        return self.slope + self.scale * (side * factor) if factor else self.slope

    def fields(self, factor: float, alpha: float) -> Any:
        if math.isinf(factor):
            return np.array([-1, 1, 1, 1, -1, 1]) * math.inf
        ends = [(self.bound(factor, side), side) for side in SIDES]
        figures = [[x.value, x.se, x.limit(side, alpha / 2)] for x, side in ends]
        return nested(np.transpose(figures).ravel())

    def factors(self, threshold: float, alpha: float) -> tuple[float, float]:
        """The B at which the bounds reach the threshold, and at which the interval does."""
        side = 1 if threshold > self.slope.value else -1
        point = abs(threshold - self.slope.value) / max(self.scale.value, 1e-300)

        def gap(factor: float) -> float:
            return side * (threshold - self.bound(factor, side).limit(side, alpha / 2))

        if gap(0) <= 0:
            return point, 0.0
        return point, point if gap(point) >= 0 else root(gap, 0, point)


def r2_table(
    bounds: Bounds, pairs: Sequence[tuple[float, float]], alpha: float, level: Level | None
) -> pd.DataFrame:
    bias, table = SlopeBias(bounds, level), pd.DataFrame(pairs, columns=["r2_dose", "r2_outcome"])
    table["estimate"] = bias.slope.value
    table[list(FIELDS)] = [bias.fields(partial_r2.bias_factor(*each), alpha) for each in pairs]
    table["supported"] = bias.is_supported
    if level is not None:
        table.insert(0, "group", level.label)
    return table


def robustness_value(
    bounds: Bounds, threshold: float, alpha: float, level: Level | None = None
) -> Robustness:
    point, ci = map(partial_r2.robustness_value, SlopeBias(bounds, level).factors(threshold, alpha))
    null = Question(Slope(), level=level).null(threshold, bounds.fit.sample.labels.dose)
    return Robustness(point, ci, "Robustness value", null, alpha)


def _e_value(ratio: float) -> float:
    ratio = max(ratio, 1 / ratio) if ratio > 0 else math.inf
    return ratio + math.sqrt(ratio * (ratio - 1))


def e_value(bounds: Bounds, question: Question, alpha: float) -> Robustness:
    """VanderWeele and Ding's, for the question's ratio."""
    question, labels = replace(question, scale="ratio"), bounds.fit.sample.labels
    if bounds.fit.outcome_range[0] < 0:
        raise InputError(
            f"An E-value is for a ratio of risks or rates, and '{labels.outcome}' can be negative. "
            "Report the robustness value or the critical Γ."
        )
    require_positive(bounds, question, 1.0)
    answer = bounds.answers([question.quantity], [1], alpha)[0, :, 0]
    nearest = float(np.clip(1, answer[CI_LOWER], answer[CI_UPPER]))
    digits = 4 if abs(answer[LOWER] - 1) > 0.01 else 6
    null = question.null(float(f"{answer[LOWER]:.{digits}g}"), labels.dose)
    return Robustness(_e_value(float(answer[LOWER])), _e_value(nearest), "E-value", null, alpha)


def robustness_of(bounds: Bounds, question: Question, alpha: float) -> Robustness | None:
    """The robustness value of a slope, and the E-value of a ratio or of any change in a risk."""
    if not bounds.fit.settings.estimator.is_calibrated:
        return None
    if question.has_partial_r2:
        return robustness_value(bounds, 0.0, alpha)
    if isinstance(question.effect, Interaction):
        return None
    if question.scale != "difference" or bounds.fit.sample.labels.event is not None:
        with suppress(InputError):  # where the outcome can be negative, or a risk is 0
            return e_value(bounds, question, alpha)
    return None
