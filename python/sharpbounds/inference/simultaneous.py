"""Critical values that hold for several estimates at once: for a band, and for pairs of doses."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from sharpbounds.inference.estimates import Estimate
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.streams import Purpose, lasting_stream

BAND_DRAWS = 10_000  # which give a 97.5% point to about 1%


@lru_cache(maxsize=4)
def _normal_draws(count: int) -> Floats:
    return lasting_stream(0, Purpose.BAND).standard_normal((count, BAND_DRAWS))


def joint_covariance(estimates: Sequence[Estimate]) -> Floats:
    """From their scores, so without the allowances."""
    return estimates[0].covariance.matrix(np.array([each.scores for each in estimates]))


class Band(NamedTuple):
    """It turns a chance that any of several limits misses into the chance for each, and back.

    Simulation error must not take it outside the pointwise and Bonferroni rules.
    """

    largest: Floats  # sorted draws of the largest standardised error
    n_limits: int

    def tail_of_each(self, tail: float) -> float:
        if tail * BAND_DRAWS < 1:  # beyond what the draws can tell
            return tail / self.n_limits
        simulated = ndtr(-np.quantile(self.largest, 1 - tail))
        return float(np.clip(simulated, tail / self.n_limits, tail))

    def tail_of_any(self, tails: Floats) -> Floats:
        simulated = np.interp(-ndtri(tails), self.largest, np.linspace(1, 0, BAND_DRAWS))
        simulated[simulated * BAND_DRAWS < 1] = 1
        return np.clip(simulated, tails, self.n_limits * tails)


def largest_errors(estimates: Sequence[Estimate]) -> Floats:
    """Sorted draws of the largest of Gaussians with the estimates' correlation."""
    joint = joint_covariance(estimates) + np.diag([each.extra_variance for each in estimates])
    sds = np.sqrt(np.maximum(np.diag(joint), 1e-300))
    correlation = joint / sds / sds[:, None]
    root = np.linalg.cholesky(correlation + 1e-8 * np.eye(len(sds)))
    return np.sort((root @ _normal_draws(len(sds))).max(axis=0))


def pair_limits(lowers: Sequence[Estimate], uppers: Sequence[Estimate], alpha: float) -> Floats:
    """Lower confidence limits on lower(a) − upper(b) that hold for all pairs a ≠ b at once.

    If a flat line fits within the bounds, then none of those differences is above 0. The curve's
    level cancels from each, so its uncertainty costs no power.
    """
    estimates = [*lowers, *uppers]
    first, second = np.nonzero(~np.eye(len(lowers), dtype=bool))
    second = second + len(lowers)
    joint = joint_covariance(estimates)
    own = np.diag(joint)
    sampling = np.maximum(own[first] + own[second] - 2 * joint[first, second], 1e-12 * own.max())
    # Allowances for bias widen each pair's error. They are not drawn, as bias is no new chance.
    allowances = np.array([each.extra_variance for each in estimates])
    se = np.sqrt(sampling + allowances[first] + allowances[second])

    root = np.linalg.cholesky(joint + (1e-9 * own.max() + 1e-300) * np.eye(len(own)))
    errors = root @ _normal_draws(len(own))
    largest = np.full(BAND_DRAWS, -np.inf)
    for a, b, pair_se in zip(first, second, np.maximum(se, 1e-150), strict=True):
        np.maximum(largest, (errors[a] - errors[b]) / pair_se, out=largest)
    tail = float(np.clip(ndtr(-np.quantile(largest, 1 - alpha)), alpha / len(se), alpha / 2))

    df = np.array([each.df for each in estimates])
    values = np.array([each.value for each in estimates])
    return values[first] - values[second] + stdtrit(np.minimum(df[first], df[second]), tail) * se
