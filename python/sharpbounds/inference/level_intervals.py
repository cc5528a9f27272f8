"""The limits of a mean outcome where Student's would be poor: a rare risk, or a long tail."""

import math
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import betaincinv

from sharpbounds.data.sample import Sample
from sharpbounds.estimands.quantities import Within
from sharpbounds.inference.analytic import Analytic, pooled_in_units
from sharpbounds.inference.estimates import Estimate
from sharpbounds.nuisance.distributions import Discrete
from sharpbounds.sensitivity.model import SensitivityModel

_FEW_EVENTS = 5.0  # the usual rule for a normal approximation to a binomial
_LONG_TAIL_SKEWNESS = 2.0  # an exponential's
_MOST_LOG_MARGIN = 1.5  # a wilder standard error tells no more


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
        by_split = [each.estimate(1, 1) for each in source.influences(asked)]
        value = pooled_in_units(by_split, source.fit, asked.estimand).value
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
