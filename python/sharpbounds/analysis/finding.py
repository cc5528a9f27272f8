"""One effect with all that is said of it, for a summary, a report or a column of `compare`."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from sharpbounds.analysis import critical
from sharpbounds.analysis.cautions import Caution, Intervals, fit_cautions
from sharpbounds.analysis.critical import CriticalGamma
from sharpbounds.analysis.effects import effect_cautions, effect_table
from sharpbounds.analysis.questions import Contrast, Question
from sharpbounds.analysis.regressions import RegressionRow, usual_regression
from sharpbounds.analysis.robustness import Robustness, robustness_of
from sharpbounds.effects.cap import Cap
from sharpbounds.inference.bounds import Bounds

_ROUND = (1, 1.01, 1.02, 1.05, 1.1, 1.2, 1.3, 1.5, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000)


@dataclass(frozen=True, eq=False)
class Finding:
    question: Question
    table: pd.DataFrame  # a row per Γ
    plain: pd.Series  # the row for Γ = 1
    regression: RegressionRow | None
    critical: CriticalGamma | None
    robustness: Robustness | None  # its robustness value or its E-value, where one applies
    cautions: list[Caution]
    assumptions: str


def round_gammas(critical_gamma: float) -> list[float]:
    """Γ = 1, the round values just below the critical one, and the first above it."""
    if critical_gamma == 1:
        return [1, 1.1, 1.2, 1.5]
    if math.isinf(critical_gamma):
        return [1, 2, 5, 10]
    above = bisect_left(_ROUND, critical_gamma)
    return [1, *_ROUND[max(above - 2, 1) :][:3]]


def find(
    bounds: Bounds, question: Question, gammas: Sequence[float] | None, alpha: float
) -> Finding:
    """Without `gammas`, the bounds are for round values around the critical Γ."""
    is_sensitive = bounds.fit.settings.estimator.allows_confounding
    plain = effect_table(bounds, [question], [1.0], alpha).iloc[0]
    found = critical.for_effect(bounds, question, alpha) if is_sensitive else None
    if gammas is None:
        gammas = list(map(float, round_gammas(found.ci))) if found else [1.0]
    return Finding(
        question,
        effect_table(bounds, [question], gammas, alpha),
        plain,
        usual_regression(bounds, question, alpha),
        found,
        robustness_of(bounds, question, alpha),
        effect_cautions(bounds, [question], Intervals(max(gammas), alpha)),
        question.assumptions(bounds.fit.sensitivity),
    )


def all_cautions(bounds: Bounds, finding: Finding) -> list[str]:
    """Its own, and those of the fit. Only the answer at a dose rests on a bandwidth."""
    smooths = isinstance(finding.question.effect, Contrast | Cap)
    return [*dict.fromkeys(text for text, _ in finding.cautions + fit_cautions(bounds, smooths))]
