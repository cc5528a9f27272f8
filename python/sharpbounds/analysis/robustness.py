"""The verdicts that referees know from other methods: the robustness value and the E-value."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from sharpbounds import arguments as check
from sharpbounds.analysis.groups import group_of
from sharpbounds.analysis.questions import Query, Question
from sharpbounds.analysis.tables import has_support, require_positive
from sharpbounds.errors import InputError, printable
from sharpbounds.estimands.quantities import Within, parts
from sharpbounds.inference.bounds import Answer, Bounds, Row
from sharpbounds.sensitivity import partial_r2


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
    for share in shares:
        if not 0 <= share <= 1:
            raise InputError(
                f"`{name}` must be a share of variance from 0 to 1, such as 0.1 for 10%; got "
                f"{share:g}."
            )
    return shares


def read_r2_pairs(r2_dose: Any, r2_outcome: Any) -> list[list[float]]:
    with_dose = read_r2("r2_dose", r2_dose)
    with_outcome = read_r2("r2_outcome", r2_outcome)
    if len(with_dose) != len(with_outcome) and 1 not in (len(with_dose), len(with_outcome)):
        raise InputError(
            f"`r2_dose` and `r2_outcome` go in pairs, and have {len(with_dose)} and "
            f"{len(with_outcome)} values. Give as many of each, or one of either."
        )
    return np.column_stack(np.broadcast_arrays(with_dose, with_outcome)).tolist()


class OmittedVariableBias:
    """Cinelli and Hazlett's bounds, ψ ± B·S.

    ψ is the `estimate` and S its bias' `scale`. The `factor` B comes from the two partial R².
    """

    def __init__(self, bounds: Bounds, question: Question) -> None:
        effect: Any = question.quantity
        _, bias_scale = question.effect.bias_scales()
        scale = Within(bias_scale, group_of(question.level))
        bounds.prepare([effect, scale], 1)
        self.estimate = bounds.estimate(effect, 1, 1)
        self.scale = bounds.estimate(scale, 1, 1) * question.effect.dose_units
        self.is_supported = has_support(bounds, question)

    def bound(self, factor: float, side: int) -> Any:
        """With its uncertainty."""
        return self.estimate + self.scale * (side * factor) if factor else self.estimate

    def answer(self, factor: float, alpha: float) -> Answer:
        row = Row(-math.inf, math.inf, math.inf, math.inf, self.estimate.df)
        if math.isfinite(factor):
            lower, upper = self.bound(factor, -1), self.bound(factor, 1)
            row = Row(lower.value, upper.value, lower.se, upper.se, min(lower.df, upper.df))
        return row.answer(*row.interval(alpha / 2))

    def factors_to_reach(self, threshold: float, alpha: float) -> tuple[float, float]:
        """The B at which the bounds reach the threshold, and that at which the interval does."""
        side = 1 if threshold > self.estimate.value else -1
        point = abs(threshold - self.estimate.value) / max(self.scale.value, 1e-300)

        def gap(factor: float) -> float:
            answer = self.answer(factor, alpha)
            return threshold - answer.ci_upper if side > 0 else answer.ci_lower - threshold

        if gap(0) <= 0:
            return point, 0.0
        if gap(point) >= 0:
            return point, point
        # SciPy leaves its function in a reference cycle, so ours goes in as an argument.
        return point, float(brentq(lambda x, own: own(x), 0, point, args=(gap,)))


def r2_table(query: Query, question: Question, pairs: list[list[float]]) -> pd.DataFrame:
    bias = OmittedVariableBias(query.bounds, question)
    factors = [partial_r2.bias_factor(*pair) for pair in pairs]
    table = pd.DataFrame(pairs, columns=["r2_dose", "r2_outcome"])
    table["estimate"] = bias.estimate.value
    table[list(Answer._fields)] = [bias.answer(factor, query.alpha) for factor in factors]
    table.insert(table.shape[1] - 1, "supported", bias.is_supported)
    if question.level is not None:
        table.insert(0, "group", question.level.label)
    return table


def robustness_value(query: Query, question: Question, threshold: float) -> Robustness:
    factors = OmittedVariableBias(query.bounds, question).factors_to_reach(threshold, query.alpha)
    point, ci = map(partial_r2.robustness_value, factors)
    null = question.null(query.fit.sample.labels.dose, threshold)
    return Robustness(point, ci, "Robustness value", null, query.alpha)


def _e_value_of(ratio: float) -> float:
    """VanderWeele and Ding's: R + √(R·(R − 1)), for R the ratio or its inverse, if larger."""
    if ratio <= 0:
        return math.inf
    ratio = max(ratio, 1 / ratio)
    return ratio + math.sqrt(ratio * (ratio - 1))


def e_value(query: Query, question: Question) -> Robustness:
    """The question is on the scale "ratio"."""
    labels = query.fit.sample.labels
    if query.fit.outcome_range[0] < 0:
        raise InputError(
            f"An E-value is for a ratio of risks or rates, and '{labels.outcome}' can be negative. "
            "Report the robustness value or the critical Γ."
        )
    question = replace(question, effect=question.effect.for_e_value())
    require_positive(query.bounds, question, 1.0)
    answer = query.bounds.answer(question.quantity, 1, query.alpha)
    ratio = answer.lower
    nearest_to_one = float(np.clip(1, answer.ci_lower, answer.ci_upper))
    digits = 4 if abs(ratio - 1) > 0.01 else 6
    null = question.null(labels.dose, float(f"{ratio:.{digits}g}"))
    if labels.has_named_event:
        null += f" (the event is {labels.event})"
    return Robustness(_e_value_of(ratio), _e_value_of(nearest_to_one), "E-value", null, query.alpha)


def robustness_of(query: Query, question: Question) -> Robustness | None:
    """The robustness value of a slope, and the E-value of a ratio or of any change in a risk."""
    if not query.fit.settings.estimator.is_calibrated:
        return None
    if question.has_partial_r2 and parts(question.quantity):
        # It is the same for any step in the dose, so its null names none.
        per_unit = replace(question, effect=question.effect.per_unit())
        return robustness_value(query, per_unit, 0.0)
    is_risk = query.fit.sample.labels.event is not None
    if "ratio" not in question.effect.scales or (question.scale == "difference" and not is_risk):
        return None
    try:
        return e_value(query, replace(question, scale="ratio"))
    except InputError:  # the outcome can be negative, or a risk is 0
        return None
