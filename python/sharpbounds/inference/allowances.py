"""What is added to a variance for errors that the scores can't show, and a level's own limits.

The constants were tuned on the coverage study's designs.
"""

import math
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import betaincinv

from sharpbounds.data.sample import Sample
from sharpbounds.estimands.quantities import Within
from sharpbounds.inference.analytic import Analytic
from sharpbounds.inference.estimates import Estimate
from sharpbounds.nuisance.distributions import Discrete
from sharpbounds.sensitivity.model import SensitivityModel

_BIAS_ALLOWANCE = 4.0  # times the pilot's squared bias
_UNREACHED_ALLOWANCE = 0.35
_UNREACHED_SLACK = 1.3  # in standard errors
_MOST_SE_GROWTH = 30.0  # from weak support, as the degrees of freedom count it
_FEW_EVENTS = 5.0  # the usual rule for a normal approximation to a binomial
_LONG_TAIL_SKEWNESS = 2.0  # an exponential's
_MOST_LOG_MARGIN = 1.5  # a wilder standard error tells no more


def bias_allowance(source: Analytic, asked: Within) -> float:
    """B = 4·b² + (0.35·se)²·max(R² − 1.3², 0) + m², with b the smoothing's bias.

    R is the unreached share times the residuals' sd, in standard errors. The outcome model's error
    where no row checks it doesn't shrink with the standard error. In a finite population both parts
    shrink as the variance does, since a census of it would share those errors. And m is the
    likely bias from what the terms miss.
    """
    by_split = []
    for split, scale in zip(source.support(asked), source.scales, strict=True):
        squared_bias = sum(x.share**2 * x.smoothing.squared_bias for x in split.overlaps)
        squared_bias *= source.splits()[0].covariance.unsampled_share
        excess = max(split.unreached_ratio**2 - _UNREACHED_SLACK**2, 0)
        unreached = (_UNREACHED_ALLOWANCE * split.se) ** 2 * excess
        missed_shape = split.missed_shape_bias**2
        by_split.append(scale**2 * (_BIAS_ALLOWANCE * squared_bias + unreached + missed_shape))
    return float(np.mean(by_split))


def support_allowance(source: Analytic, asked: Within) -> float:
    """N = (1 − λ)²·Var(Y): where the rows say little, the interval must not say more."""
    splits = source.support(asked)
    lost = sum(x.share * (1 - x.shrinkage) for split in splits for x in split.overlaps)
    return (lost / len(splits) * source.fit.scaled.outcome_scale) ** 2


def with_allowances(estimate: Estimate, source: Analytic, asked: Within) -> Estimate:
    allowed = estimate.extra_variance + bias_allowance(source, asked)
    estimate = replace(estimate, extra_variance=allowed)
    wider = replace(estimate, extra_variance=allowed + support_allowance(source, asked))
    # N is no estimate from a few rows, so by Satterthwaite's rule it adds degrees of freedom.
    growth = np.clip(wider.se / max(estimate.se, 1e-300), 1, _MOST_SE_GROWTH)
    return replace(wider, degrees=wider.degrees * float(growth) ** 4)


class LevelInterval(Protocol):
    def limit(self, gamma: float, side: int, tail: float, bound: float, margin: float) -> float:
        """One end of the interval, where Student's would lie `margin` beyond the `bound`."""


class RareRisk(NamedTuple):
    """Korn and Graubard's (1998) limit: Clopper and Pearson's, for the effective rows.

    It is put through the bound on one risk, which is concave above and convex below, and so holds
    the mean of the rows' bounds.
    """

    risk: float
    n_effective: float
    values: tuple[float, float]  # of the outcome
    model: SensitivityModel

    def _bound(self, risk: float, gamma: float, side: int) -> float:
        outcome = Discrete(np.array(self.values), np.array([[1 - risk], [risk]]))
        return float(self.model.conditional_bound(outcome, gamma, side)[0])

    def limit(self, gamma: float, side: int, tail: float, bound: float, margin: float) -> float:
        n_opposite = self.n_effective * (1 - self.risk if side > 0 else self.risk)
        opposite = 0.0  # the least chance of the value on the other side
        if n_opposite > 0:
            opposite = float(betaincinv(n_opposite, self.n_effective - n_opposite + 1, tail))
        exact = self._bound(1 - opposite if side > 0 else opposite, gamma, side)
        return side * max(side * exact, side * bound + margin)

    def steadied(self, estimate: Estimate, gamma: float, side: int) -> Estimate:
        """With at least Agresti and Caffo's (2000) variance, for the sake of contrasts.

        That is a binomial's with one more event and one more non-event, scaled as the bound is.
        """
        n = self.n_effective + 2
        risk = (self.risk * self.n_effective + 1) / n
        low, high = self.values
        bound = self._bound(risk, gamma, side)
        scale = (bound - low) / risk if risk < 0.5 else (high - bound) / (1 - risk)
        lacking = max(scale**2 * risk * (1 - risk) / n - estimate.se**2, 0)
        return replace(estimate, extra_variance=estimate.extra_variance + lacking)


class LongTail(NamedTuple):
    """On the tail's side, the limit for the log of the distance from the outcome's other end."""

    side: int
    other_end: float

    def limit(self, gamma: float, side: int, tail: float, bound: float, margin: float) -> float:
        height = side * (bound - self.other_end)
        if side != self.side or height <= 0 or margin <= 0:
            return bound + side * margin
        log_margin = min(margin / height, _MOST_LOG_MARGIN)
        return bound + side * margin * math.expm1(log_margin) / log_margin


def _gain_from_weights(sample: Sample) -> float:
    """How many rows of the population an effective row is worth, for the mean outcome.

    It is about 1 unless the weights depend on the outcome. Where they favour cases, a sample holds
    far more of those than as many rows of the population would.
    """
    weights = sample.seen_weights / sample.seen_weights.sum()
    squares = (sample.outcome - weights @ sample.outcome) ** 2
    return float(weights @ squares / np.average(squares, weights=weights**2))


def level_interval(source: Analytic, asked: Within) -> LevelInterval | None:
    """The interval for a mean outcome if Student's would be poor."""
    sample = source.fit.sample
    low, high = sample.outcome_range
    if sample.is_binary:
        value = source.estimate(asked, 1, 1).value
        risk = float(np.clip((value - low) / (high - low), 0, 1))
        n_effective = float(np.mean([each.n_effective for each in source.support(asked)]))
        n_effective *= _gain_from_weights(sample) / source.splits()[0].covariance.unsampled_share
        if n_effective * min(risk, 1 - risk) < _FEW_EVENTS:
            return RareRisk(risk, n_effective, (low, high), source.fit.sensitivity)
    elif source.skewness > _LONG_TAIL_SKEWNESS:
        return LongTail(1, low)
    elif source.skewness < -_LONG_TAIL_SKEWNESS:
        return LongTail(-1, high)
    return None
