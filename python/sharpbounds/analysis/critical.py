"""The smallest Γ at which a null hypothesis fits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from sharpbounds.analysis.cautions import Caution
from sharpbounds.analysis.effects import require_positive
from sharpbounds.analysis.groups import Level
from sharpbounds.analysis.questions import Question, assumptions, require_calibrated
from sharpbounds.analysis.support import doses_for_verdict
from sharpbounds.config import arguments as check
from sharpbounds.errors import InputError, SupportWarning, printable, spell
from sharpbounds.estimands.quantities import at_dose
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.gamma_grid import CI_LOWER, CI_UPPER, LOWER, UPPER
from sharpbounds.nuisance.population import Group
from sharpbounds.numerics.arrays import Floats

_MOST_PAIRED_DOSES = 30  # pairs grow as the square, and nearer doses add no power

_PRECISION = 1e-6


@dataclass(frozen=True)
class CriticalGamma:
    """The confounding at which a finding falls.

    Each value is 1 if the null fits without confounding, and infinite if it does not at Γ = 1,000.

    Attributes:
        point: The smallest Γ at which the null fits within the estimated bounds.
        ci: The smallest Γ at which it fits within the intervals. This is the one to report.
        null: The null hypothesis, in words.
        alpha: The intervals' level is 1 − alpha.
        doses: The lowest and the highest dose that a test by pairs used, and otherwise None.
        assumptions: What the bounds assume besides Γ, as a sentence, if anything.

    Example:
        >>> import sharpbounds as sb
        >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
        >>> found = fit.critical_gamma()
        >>> sentence, to_report = str(found), found.ci
    """

    point: float
    ci: float
    null: str
    alpha: float
    doses: tuple[float, float] | None = None
    assumptions: str = ""

    def __str__(self) -> str:
        return printable(self._sentence())

    def _sentence(self) -> str:
        point, ci = gamma_text(self.point), gamma_text(self.ci)
        span = f", over doses {self.doses[0]:.4g} to {self.doses[1]:.4g}" if self.doses else ""
        return (
            f"Critical Γ for {self.null}{span}: {ci} by the {100 * (1 - self.alpha):g}% intervals, "
            f"{point} by the estimated bounds. {self.assumptions}"
        ).strip()


def gamma_text(gamma: float, digits: int = 2) -> str:
    return "above 1,000" if math.isinf(gamma) else f"{gamma:.{digits}f}"


def smallest_gamma(fits: Callable[[float], bool], gamma_grid: Sequence[float]) -> float:
    """Answers only widen with Γ, so once the null fits it goes on fitting."""
    if fits(1.0):
        return 1.0
    for low, high in pairwise(gamma_grid):
        if fits(high):
            while high > low * (1 + _PRECISION):
                middle = (low + high) / 2
                low, high = (low, middle) if fits(middle) else (middle, high)
            return float(high)
    return math.inf


def _require_confounding(bounds: Bounds) -> None:
    if not (method := bounds.fit.settings.estimator).allows_confounding:
        raise InputError(
            f'The method "{method.name}" answers only for Γ = 1, so it has no critical Γ. Fit '
            'again with the method "calibrated".'
        )


def _root(
    bounds: Bounds, answer: Callable[[float], Floats], ends: tuple[int, int], level: float | None
) -> float:
    """Where a flat line, at `level` if given, first fits between two fields of the answer."""

    def fits(gamma: float) -> bool:
        fields = answer(gamma)
        floor, ceiling = fields[ends[0]].max(), fields[ends[1]].min()
        return bool(floor <= ceiling if level is None else floor <= level <= ceiling)

    return smallest_gamma(fits, bounds.grid.values)


def flat_test(bounds: Bounds, test: Any, threshold: float | None, uniform: bool) -> str:
    settings, can_pair = bounds.fit.settings, threshold is None and uniform
    if test is None:
        is_default = can_pair and settings.estimator.is_calibrated
        return "pairs" if is_default else "band"
    if check.choice("test", test, ("pairs", "band")) == "pairs":
        require_calibrated(settings, **{spell('test="pairs"', 'test = "pairs"'): test})
        if not can_pair:
            raise InputError(
                'The test "pairs" compares the doses with each other, all at once. With a '
                '`threshold`, or without `uniform`, use the test "band".'
            )
    return str(test)


def for_curve(
    bounds: Bounds,
    doses: Sequence[float],
    alpha: float,
    *,
    threshold: float | None = None,
    uniform: bool = True,
    test: Any = None,
    level: Level | None = None,
) -> CriticalGamma:
    _require_confounding(bounds)
    by_pairs = flat_test(bounds, test, threshold, uniform) == "pairs"
    group = level.group if level else None
    judged = doses_for_verdict(bounds, doses, group)
    null = "a flat curve" if threshold is None else f"a curve flat at {threshold:.6g}"
    null += f" where {level}" if level else ""
    found = partial(
        CriticalGamma, null=null, alpha=alpha, assumptions=assumptions(bounds.fit.sensitivity)
    )
    if len(judged) <= (threshold is None):
        return found(1.0, 1.0)
    asked = [at_dose(dose, group) for dose in judged]

    def answer(gamma: float) -> Floats:
        return bounds.answers(asked, [gamma], alpha, uniform=uniform and not by_pairs)[0]

    point = _root(bounds, answer, (LOWER, UPPER), threshold)
    if not by_pairs:
        return found(point, _root(bounds, answer, (CI_LOWER, CI_UPPER), threshold))
    # Pairs grow as the square of the doses, and close neighbours add nothing.
    count = min(len(asked), _MOST_PAIRED_DOSES)
    paired = [asked[index] for index in np.linspace(0, len(asked) - 1, count).round().astype(int)]
    ci = smallest_gamma(
        lambda gamma: bounds.pair_limit(paired, gamma, alpha) <= 0, bounds.grid.values
    )
    return found(point, min(ci, point), doses=(judged[0], judged[-1]))


def for_effect(
    bounds: Bounds, question: Question, alpha: float, threshold: float | None = None
) -> CriticalGamma:
    def answer(gamma: float) -> Floats:
        return bounds.answers([question.quantity], [gamma], alpha)[0]

    _require_confounding(bounds)
    require_positive(bounds, question, 1.0)
    value = question.no_effect if threshold is None else threshold
    point, ci = (_root(bounds, answer, x, value) for x in ((LOWER, UPPER), (CI_LOWER, CI_UPPER)))
    null = question.null(value, bounds.fit.sample.labels.dose)
    return CriticalGamma(point, ci, null, alpha, None, question.assumptions(bounds.fit.sensitivity))


def curve_cautions(
    bounds: Bounds, doses: Sequence[float], threshold: float | None, group: Group | None
) -> list[Caution]:
    judged = doses_for_verdict(bounds, doses, group)
    if len(judged) > (threshold is None) or len(judged) == len(set(doses)):
        return []
    text = (
        "Too few of the doses have support for a verdict on the curve, so this critical Γ of 1 "
        "is no finding. Ask for doses that more kinds of row receive, or about the slope."
    )
    return [(text, SupportWarning)]
