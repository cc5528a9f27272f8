"""A test of a flat curve by pairs of doses.

If a flat line fits within the bounds, then lower(a) − upper(b) ≤ 0 for every pair. The curve's
level cancels from each difference, so its uncertainty costs no power.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, stdtrit

from sharpbounds.inference.estimates import Estimate, normal_draws
from sharpbounds.numerics.arrays import Floats


def pair_limits(
    lowers: Sequence[Estimate], uppers: Sequence[Estimate], alpha: float, n_draws: int
) -> Floats:
    """Lower confidence limits on lower(a) − upper(b) that hold for all pairs a ≠ b at once."""
    estimates, count = [*lowers, *uppers], len(lowers)
    first, second = np.nonzero(~np.eye(count, dtype=bool))
    second = second + count
    joint = estimates[0].joint(estimates)  # type: ignore[arg-type]
    own = np.diag(joint)
    sampling = np.maximum(own[first] + own[second] - 2 * joint[first, second], 1e-12 * own.max())
    # Allowances for bias widen each pair's error. They are not drawn, as bias is no new chance.
    allowances = np.array([each.extra_variance for each in estimates])
    se = np.sqrt(sampling + allowances[first] + allowances[second])
    root = np.linalg.cholesky(joint + (1e-9 * own.max() + 1e-300) * np.eye(len(own)))
    errors, largest = root @ normal_draws(len(own), n_draws), np.full(n_draws, -np.inf)
    for a, b, spread in zip(first, second, np.maximum(se, 1e-150), strict=True):
        np.maximum(largest, (errors[a] - errors[b]) / spread, out=largest)
    tail = float(np.clip(ndtr(-np.quantile(largest, 1 - alpha)), alpha / len(se), alpha / 2))
    degrees = np.array([each.t_degrees for each in estimates])
    margins = stdtrit(np.minimum(degrees[first], degrees[second]), tail) * se
    excess = np.array([x.excess(-1, tail) for x in lowers] + [x.excess(1, tail) for x in uppers])
    values = np.array([each.value for each in estimates])
    return values[first] - values[second] - np.sqrt(margins**2 + excess[first] + excess[second])
