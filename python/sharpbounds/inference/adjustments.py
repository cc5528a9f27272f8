"""The small-sample adjustments, in the order in which they apply. See docs/method.md."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betaincinv

from sharpbounds.estimands.dose import Dose
from sharpbounds.estimands.quantities import Within
from sharpbounds.inference.estimates import AnalyticEstimate, Estimate
from sharpbounds.nuisance.distributions import Discrete
from sharpbounds.numerics.arrays import Floats, effective_rows

if TYPE_CHECKING:
    from sharpbounds.inference.analytic import Analytic
    from sharpbounds.inference.influence import InfluenceFunction


def jackknife(influence: "InfluenceFunction") -> Floats | float:
    """1/(1 − its unit's leverage) for each row, where no local regression allows for that."""
    if any(each.regression is not None for each in influence.functional.riesz):
        return 1.0
    own = influence.population.sampling.unit_totals_by_row(influence.parts)
    return 1 / (1 - np.minimum(own, influence.population.constants.leverage_cap))


def absorbed_leverage(influence: "InfluenceFunction") -> Floats | float:
    """The rows of an absorbed level share the error of its effect, which a cluster may hold."""
    population, scaled = influence.population, influence.population.scaled
    clusterings = scaled.sample.sampling.clusterings
    if scaled.absorber is None:
        return 1.0
    return 1 / np.sqrt(1 - scaled.absorber.leverage(clusterings)[population.rows])


def degrees_of_root(influence: "InfluenceFunction") -> float:
    """Satterthwaite's 2·(Σ s²)²/Σ s⁴ from the rows' scores, which few events or a long tail lower.

    A root has no modelled variance to steady its standard error.
    """
    if influence.functional.solve is None:
        return np.inf
    root, parts, _ = influence.evaluate(1, 1)
    parts -= root * influence.parts
    return 2 * effective_rows((parts / max(np.abs(parts).max(), 1e-300)) ** 2)


def modelled_variance(estimate: AnalyticEstimate, modelled: float, tail: float) -> AnalyticEstimate:
    """V = S + γ·max(M − S, 0). With few rows in the tail, the scores' S often misses it."""
    observed = estimate.sampling_variance
    wanted = observed + tail * max(modelled - observed, 0)
    if observed < 1e-12 * wanted:
        return replace(estimate, extra_variance=wanted)
    return estimate if wanted == observed else estimate.with_variance(wanted)


def bias_allowance(estimate: Estimate, source: "Analytic", asked: Within, gamma: float) -> Estimate:
    """B = 2·b² + (0.35·se)²·max(R² − 1.3², 0), which is added to the variance.

    The outcome model's error where no row checks it doesn't shrink with the standard error.
    """
    constants, total, splits = source.fit.constants, 0.0, source.support(asked)
    for split, scale in zip(splits, source.scales, strict=True):
        squared_bias = sum(x.share**2 * x.smoothing.squared_bias for x in split.overlaps)
        excess = max(split.unreached_ratio**2 - constants.unreached_slack**2, 0)
        unreached = (constants.unreached_allowance * split.se) ** 2 * excess
        total += scale**2 * (constants.bias_allowance * squared_bias + unreached)
    return replace(estimate, extra_variance=estimate.extra_variance + total / len(splits))


def few_events(estimate: Estimate, source: "Analytic", asked: Within, gamma: float) -> Estimate:
    """Korn and Graubard's limit: Clopper and Pearson's for the effective rows, then bounded.

    The bound on one risk is concave above and convex below, so it holds the mean of the rows'.
    """
    sample, model = source.fit.sample, source.fit.sensitivity
    if not (isinstance(asked.estimand, Dose) and sample.is_binary):
        return estimate
    low, high = sample.outcome_range
    risk = float(np.clip((source.estimate(asked, 1, 1).value - low) / (high - low), 0, 1))
    rows = float(np.mean([each.n_effective for each in source.support(asked)]))
    if rows * min(risk, 1 - risk) >= source.fit.constants.rare_events:
        return estimate

    def limit(side: int, tail: float) -> float:
        against = rows * (1 - risk if side > 0 else risk)
        far = float(betaincinv(against, rows - against + 1, tail)) if against > 0 else 0.0
        outcome = Discrete(np.array([low, high]), np.array([[far], [1 - far]])[::side])
        return float(model.conditional_bound(outcome, gamma, side)[0])

    return replace(estimate, exact_limit=limit)


def long_tail(estimate: Estimate, source: "Analytic", asked: Within, gamma: float) -> Estimate:
    """On that side, the limit for the log of the distance from the outcome's other end."""
    sample, constants = source.fit.sample, source.fit.constants
    if not isinstance(asked.estimand, Dose) or sample.is_binary:
        return estimate
    if abs(skewness := source.skewness) <= (constants.long_tail_skewness or np.inf):
        return estimate
    plain = estimate.without_scores()  # limits are cached, and must not keep a score for each row
    height = plain.value - sample.outcome_range[skewness < 0]

    def limit(side: int, tail: float) -> float:
        margin = (plain.plain_limit(side, tail) - plain.value) * (side * skewness > 0)
        growth = min(margin / height, constants.most_log_margin) if margin * height > 0 else 0.0
        return plain.value + margin * (float(np.expm1(growth)) / growth if growth else 1.0)

    return replace(estimate, exact_limit=limit)


def pull(influence: "InfluenceFunction") -> float:
    """Σ h·m / (Σ h²)^¼, with h a row's leverage and m its plug-in term's influence."""
    means, leverage = influence.functional.means, influence.parts
    squares = max(float(leverage @ leverage), 1e-300)
    return float(leverage @ means - means.sum() * squares) / squares**0.25


def extreme_doses(estimate: Estimate, source: "Analytic", asked: Within, gamma: float) -> Estimate:
    """Most samples lack the most extreme doses, which would pull a slope further the same way."""
    constants, splits = source.fit.constants, source.support(asked)
    if not any(each.pull for each in splits):
        return estimate
    pulls, ses = np.array([(each.pull, each.se) for each in splits]).T * source.scales
    size = (constants.extreme_dose_factor or 0) * float(pulls.mean())
    extra = max(abs(size) - constants.extreme_dose_slack * float(ses.mean()), 0)
    return _reaching(estimate, math.copysign(extra, size))


def leftover(influence: "InfluenceFunction") -> float:
    """The curve has an allowance of its own, and standard errors that dwarf this bias."""
    population, parts = influence.population, influence.functional.riesz
    most = population.constants.most_leftover
    if not most or all(each.regression is not None for each in parts):
        return 0.0
    weights = influence.by_row([each.weights for each in parts])
    lever = weights @ (population.dose - population.weights @ population.dose)
    bias = population.scaled.leftover * lever / max(np.linalg.norm(weights), 1e-300)
    return float(np.clip(bias, -most, most))


def missed_shape(estimate: Estimate, source: "Analytic", asked: Within, gamma: float) -> Estimate:
    """What the terms missed of a confounder would move the estimate on, the way that they did."""
    biases = [
        x.leftover * x.se * y for x, y in zip(source.support(asked), source.scales, strict=True)
    ]
    return _reaching(estimate, -sum(biases) / len(biases))


def _reaching(estimate: Estimate, further: float) -> Estimate:
    """With its interval longer on one side: above, if `further` is positive."""
    if not further:
        return estimate
    before = estimate.without_scores()

    def limit(side: int, tail: float) -> float:
        return before.limit(side, tail) + further * (side * further > 0)

    return replace(estimate, exact_limit=limit)


def no_support(estimate: Estimate, source: "Analytic", asked: Within, gamma: float) -> Estimate:
    """Where the rows say little, the interval must not look as if they said more."""
    fit, splits = source.fit, source.support(asked)
    shrinks = fit.settings.estimator.is_calibrated
    overlaps = [overlap for split in splits for overlap in split.overlaps]
    lost = sum(x.share * (1.0 if x.is_blind else (1 - x.shrinkage) * shrinks) for x in overlaps)
    if not lost:
        return estimate
    extra = (lost / len(splits) * fit.scaled.outcome_scale) ** 2
    wider = replace(estimate, extra_variance=estimate.extra_variance + extra)
    if isinstance(wider, AnalyticEstimate) and fit.constants.discounts_unsupported:
        # That allowance is no estimate from a few rows, so it adds degrees of freedom.
        growth = min(wider.se / max(estimate.se, 1e-300), fit.constants.most_se_growth)
        return replace(wider, degrees=wider.degrees * growth**4)
    return wider


OF_ROWS = (jackknife, absorbed_leverage)  # factors on each row's influence
OF_SPLITS = (modelled_variance,)  # on each split's analytic estimate
# On an estimate that is pooled, or bootstrapped.
OF_ESTIMATES = (bias_allowance, few_events, long_tail, extreme_doses, missed_shape, no_support)
