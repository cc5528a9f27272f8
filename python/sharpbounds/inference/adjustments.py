"""The default method's estimate and variance, for any estimand. See docs/method.md."""

import numpy as np
from scipy.special import betaincinv

from sharpbounds._arrays import Floats
from sharpbounds.constants import Constants
from sharpbounds.paper.method import Method, Replicate
from sharpbounds.sensitivity import density_ratio as sharp


def estimate(plug_in: float, row_weights: Floats, residuals: Floats) -> float:
    """Σ v·Θ + Σ l·r."""
    return plug_in + float(row_weights @ residuals)


def modelled_variance(weighted_sds: Floats, plug_in_variance: float) -> float:
    """M = Σ (l·sd(φ | T, X))² + the plug-in term's variance."""
    return float(weighted_sds @ weighted_sds) + plug_in_variance


def sampling_variance(observed: float, modelled: float, gamma: float) -> float:
    """S + γ·max(M − S, 0). With few rows in the tail the scores often miss it."""
    return observed + sharp.quantile_level(gamma, 1) * max(modelled - observed, 0)


def bias_allowance(
    squared_bias: float, unreached_ratio: float, se: float, constants: Constants
) -> float:
    """B = 2·b² + (0.35·se)²·max(R² − 1.3², 0), which is added to the variance.

    The outcome model's error where no row checks it doesn't shrink with the standard error.
    """
    excess = max(unreached_ratio**2 - constants.unreached_slack**2, 0)
    return (
        constants.bias_allowance * squared_bias + (constants.unreached_allowance * se) ** 2 * excess
    )


def korn_graubard(chance: float, n_effective: float, gamma: float, side: int, tail: float) -> float:
    """Clopper and Pearson's limit for the effective rows, put through the bound for one chance.

    That bound is concave on the upper side and convex on the lower, so it holds the mean bound.
    """
    against = n_effective * (1 - chance if side > 0 else chance)
    far = float(betaincinv(against, n_effective - against + 1, tail)) if against > 0 else 0.0
    return sharp.bernoulli_bound(1 - far if side > 0 else far, gamma, side)


def log_scale_limit(value: float, plain_limit: float, origin: float) -> float:
    """The limit for log(value − origin), taken back. `origin` is the end opposite the long tail."""
    margin, height = plain_limit - value, value - origin
    growth = min(margin / height, 1.5) if margin * height > 0 else 0.0  # a wild se tells no more
    return value + margin * (float(np.expm1(growth)) / growth if growth else 1.0)


def shrinkage(n_effective: float, unreached_share: float, constants: Constants) -> float:
    """λ, which multiplies the row weights: 1 with support, and falling to 0 as that fails."""
    by_reach = (1 - unreached_share) / (1 - constants.most_unreached_share)
    return max(min(1.0, n_effective / constants.least_effective_rows, by_reach), 1e-6)


def _bounds(replicate: Replicate) -> Floats:
    return np.array([[estimate(*terms)] for terms in replicate.linear_terms()])


METHOD = Method(
    "calibrated",
    "the sharp bounds of Baitairian et al. (2024) with the calibrated method of sharpbounds: "
    "doubly robust estimators that, for the curve, use a local quadratic regression to reduce "
    "smoothing bias and balance the covariates. Its intervals were validated by simulation, and "
    "rest on no theorem",
    {"kernel": "epanechnikov", "bandwidth": None, "clip": 0.0},
    _bounds,
    folds=5,
    is_calibrated=True,
)
