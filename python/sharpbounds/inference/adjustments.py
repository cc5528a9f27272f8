"""The small-sample adjustments, in the order in which they apply. See docs/method.md."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import betaincinv

from sharpbounds.estimands.dose import Dose
from sharpbounds.estimands.quantities import Within
from sharpbounds.inference.analytic import Analytic
from sharpbounds.inference.estimates import AnalyticEstimate, Estimate
from sharpbounds.nuisance.distributions import Discrete

# All were tuned on the coverage study's designs.
_BIAS_ALLOWANCE = 4.0  # times the pilot's squared bias
_UNREACHED_SLACK = 1.3
_UNREACHED_ALLOWANCE = 0.35
_RARE_EVENTS = 5.0
_LONG_TAIL_SKEWNESS = 2.0
_MOST_LOG_MARGIN = 1.5  # a wilder standard error tells no more
_EXTREME_DOSE_FACTOR = 7.0
_EXTREME_DOSE_SLACK = 0.5  # in standard errors
_MOST_SE_GROWTH = 30.0


def bias_allowance(estimate: Estimate, source: Analytic, asked: Within, gamma: float) -> Estimate:
    """B = 2·b² + (0.35·se)²·max(R² − 1.3², 0), which is added to the variance.

    The outcome model's error where no row checks it doesn't shrink with the standard error.
    """
    total, splits = 0.0, source.support(asked)
    for split, scale in zip(splits, source.scales, strict=True):
        squared_bias = sum(x.share**2 * x.smoothing.squared_bias for x in split.overlaps)
        excess = max(split.unreached_ratio**2 - _UNREACHED_SLACK**2, 0)
        unreached = (_UNREACHED_ALLOWANCE * split.se) ** 2 * excess
        total += scale**2 * (_BIAS_ALLOWANCE * squared_bias + unreached)
    return replace(estimate, extra_variance=estimate.extra_variance + total / len(splits))


def few_events(estimate: Estimate, source: Analytic, asked: Within, gamma: float) -> Estimate:
    """Korn and Graubard's limit: Clopper and Pearson's for the effective rows, then bounded.

    The bound on one risk is concave above and convex below, so it holds the mean of the rows'.
    """
    sample, model = source.fit.sample, source.fit.sensitivity
    if not (isinstance(asked.estimand, Dose) and sample.is_binary):
        return estimate
    low, high = sample.outcome_range
    risk = float(np.clip((source.estimate(asked, 1, 1).value - low) / (high - low), 0, 1))
    rows = float(np.mean([each.n_effective for each in source.support(asked)]))
    if rows * min(risk, 1 - risk) >= _RARE_EVENTS:
        return estimate

    def limit(side: int, tail: float) -> float:
        against = rows * (1 - risk if side > 0 else risk)
        far = float(betaincinv(against, rows - against + 1, tail)) if against > 0 else 0.0
        outcome = Discrete(np.array([low, high]), np.array([[far], [1 - far]])[::side])
        return float(model.conditional_bound(outcome, gamma, side)[0])

    return replace(estimate, exact_limit=limit)


def long_tail(estimate: Estimate, source: Analytic, asked: Within, gamma: float) -> Estimate:
    """On that side, the limit for the log of the distance from the outcome's other end."""
    sample = source.fit.sample
    if not isinstance(asked.estimand, Dose) or sample.is_binary:
        return estimate
    if abs(skewness := source.skewness) <= _LONG_TAIL_SKEWNESS:
        return estimate
    plain = estimate.without_scores()  # limits are cached, and must not keep a score for each row
    height = plain.value - sample.outcome_range[skewness < 0]

    def limit(side: int, tail: float) -> float:
        margin = (plain.plain_limit(side, tail) - plain.value) * (side * skewness > 0)
        growth = min(margin / height, _MOST_LOG_MARGIN) if margin * height > 0 else 0.0
        return plain.value + margin * (float(np.expm1(growth)) / growth if growth else 1.0)

    return replace(estimate, exact_limit=limit)


def extreme_doses(estimate: Estimate, source: Analytic, asked: Within, gamma: float) -> Estimate:
    """Most samples lack the most extreme doses, which would pull a slope further the same way."""
    splits = source.support(asked)
    if not any(each.extreme_dose_pull for each in splits):
        return estimate
    pulls, ses = np.array([(each.extreme_dose_pull, each.se) for each in splits]).T * source.scales
    size = _EXTREME_DOSE_FACTOR * float(pulls.mean())
    extra = max(abs(size) - _EXTREME_DOSE_SLACK * float(ses.mean()), 0)
    return _reaching(estimate, math.copysign(extra, size))


def missed_shape(estimate: Estimate, source: Analytic, asked: Within, gamma: float) -> Estimate:
    """What the terms missed of a confounder would move the estimate on, the way that they did."""
    splits = zip(source.support(asked), source.scales, strict=True)
    biases = [split.missed_shape_bias * split.se * scale for split, scale in splits]
    return _reaching(estimate, -sum(biases) / len(biases))


def _reaching(estimate: Estimate, further: float) -> Estimate:
    """With its interval longer on one side: above, if `further` is positive."""
    if not further:
        return estimate
    before = estimate.without_scores()

    def limit(side: int, tail: float) -> float:
        return before.limit(side, tail) + further * (side * further > 0)

    return replace(estimate, exact_limit=limit)


def no_support(estimate: Estimate, source: Analytic, asked: Within, gamma: float) -> Estimate:
    """Where the rows say little, the interval must not look as if they said more."""
    fit, splits = source.fit, source.support(asked)
    shrinks = fit.settings.estimator.is_calibrated
    overlaps = [overlap for split in splits for overlap in split.overlaps]
    lost = sum(x.share * (1.0 if x.blind_spot else (1 - x.shrinkage) * shrinks) for x in overlaps)
    if not lost:
        return estimate
    extra = (lost / len(splits) * fit.scaled.outcome_scale) ** 2
    wider = replace(estimate, extra_variance=estimate.extra_variance + extra)
    if isinstance(wider, AnalyticEstimate):
        # That allowance is no estimate from a few rows, so it adds degrees of freedom.
        growth = min(wider.se / max(estimate.se, 1e-300), _MOST_SE_GROWTH)
        return replace(wider, degrees=wider.degrees * growth**4)
    return wider


# On an estimate that is pooled, or bootstrapped.
OF_ESTIMATES = (bias_allowance, few_events, long_tail, extreme_doses, missed_shape, no_support)
