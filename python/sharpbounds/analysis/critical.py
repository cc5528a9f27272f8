"""The smallest Γ at which a null hypothesis fits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from sharpbounds._arrays import Floats
from sharpbounds.analysis.cautions import Doubt
from sharpbounds.analysis.contrast import NO_EFFECT, contrast_of, require_positive
from sharpbounds.analysis.support import doses_for_verdict
from sharpbounds.errors import InputError, SupportWarning
from sharpbounds.estimands.quantities import at_dose
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.ladder import CI_LOWER, CI_UPPER, LOWER, UPPER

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
    """

    point: float
    ci: float
    null: str
    alpha: float

    def __str__(self) -> str:
        point, ci = ("above 1,000" if math.isinf(x) else f"{x:.2f}" for x in (self.point, self.ci))
        return (
            f"Critical Γ for {self.null}: {ci} by the {100 * (1 - self.alpha):g}% intervals, "
            f"{point} by the estimated bounds."
        )


def smallest_gamma(fits: Callable[[float], bool], ladder: Sequence[float]) -> float:
    """Answers only widen with Γ, so once the null fits it goes on fitting."""
    if fits(1.0):
        return 1.0
    for low, high in pairwise(ladder):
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


def _roots(
    answer: Callable[[float], Floats], level: float | None, bounds: Bounds
) -> tuple[float, float]:
    """Where a flat line, at `level` if given, fits within the bounds and within the intervals."""
    _require_confounding(bounds)

    def root(low_field: int, high_field: int) -> float:
        def fits(gamma: float) -> bool:
            fields = answer(gamma)
            floor, ceiling = fields[low_field].max(), fields[high_field].min()
            return bool(floor <= ceiling if level is None else floor <= level <= ceiling)

        return smallest_gamma(fits, bounds.ladder)

    return root(LOWER, UPPER), root(CI_LOWER, CI_UPPER)


def for_curve(
    bounds: Bounds, doses: Sequence[float], threshold: float | None, alpha: float, uniform: bool
) -> CriticalGamma:
    asked = [at_dose(dose) for dose in doses_for_verdict(bounds, doses)]

    def answer(gamma: float) -> Floats:
        return bounds.answers(asked, [gamma], alpha, uniform=uniform)[0]

    null = "a flat curve" if threshold is None else f"a curve flat at {threshold:.6g}"
    _require_confounding(bounds)
    if not asked:
        return CriticalGamma(1.0, 1.0, null, alpha)
    return CriticalGamma(*_roots(answer, threshold, bounds), null, alpha)


def for_contrast(
    bounds: Bounds, dose: float, reference: float, threshold: float | None, alpha: float, scale: str
) -> CriticalGamma:
    def contrast(gamma: float) -> Floats:
        return bounds.answers([contrast_of(dose, reference, scale)], [gamma], alpha)[0]

    require_positive(bounds, (dose, reference), 1.0, scale)
    level = NO_EFFECT[scale] if threshold is None else threshold
    null = f"a {scale} of {level:.6g} between doses {dose:.4g} and {reference:.4g}"
    return CriticalGamma(*_roots(contrast, level, bounds), null, alpha)


def curve_doubts(bounds: Bounds, doses: Sequence[float], threshold: float | None) -> list[Doubt]:
    judged = doses_for_verdict(bounds, doses)
    if len(judged) > (threshold is None) or len(judged) == len(set(doses)):
        return []
    text = (
        "Too few of the doses have support for a verdict on the curve, so this critical Γ of 1 "
        "is no finding. Ask for doses that more kinds of row receive."
    )
    return [(text, SupportWarning)]
