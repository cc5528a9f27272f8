"""Kernels, and the local regression whose row weights smooth in the dose and balance at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.least_squares import solve_normal_equations

RIDGE = 1e-4  # keeps a window with few distinct doses solvable, and is negligible otherwise
MOST_LEVERAGE = 0.9  # so that leaving a row out multiplies its residual by 10 at most
_CAP_FACTOR = 0.5  # tuned on the coverage study's designs
_CAP_STEPS = 6
_WIDEST_WINDOW = 4.0  # times the farthest row's distance; in a wider one the ridge would tell
_CLUSTER_SHARE_LEFT_OUT = 0.99  # not all of it, since one cluster may hold every row


class Kernel(NamedTuple):
    density: Callable[[Floats], Floats]  # of u = (T − τ)/h
    reach: float  # the |u| beyond which the density is 0, or negligible
    width: float  # the Epanechnikov bandwidth that smooths as much as a bandwidth of 1


def _epanechnikov(u: Floats) -> Floats:
    return 0.75 * np.maximum(1 - u * u, 0)


def normal_density(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


KERNELS = {
    "epanechnikov": Kernel(_epanechnikov, reach=1.0, width=1.0),
    "gaussian": Kernel(normal_density, reach=4.0, width=2.214),
}


def clip_densities(density: Floats, share: float, reference: Floats | None = None) -> Floats:
    """Raise the densities to their quantile at `share`, taken over `reference` if given."""
    if not share:
        return density
    return np.maximum(density, np.quantile(density if reference is None else reference, share))


def weight_cap(weights: Floats) -> float:
    """The cap c on weights: ½·√(their effective number) times their mean, once capped at c.

    It is solved from below, since one row of tiny density would dominate the uncapped figures.
    """
    cap = float(np.median(weights))
    for _ in range(_CAP_STEPS):
        capped = np.minimum(weights, cap)
        root_effective_rows = capped.sum() / np.sqrt(capped @ capped)
        cap = max(_CAP_FACTOR * root_effective_rows, 1.0) * capped.mean()
    return float(cap)


def unreached_shares(density: Floats, reach: float) -> Floats:
    """max(0, 1 − reach·f(τ | X)): the part of each row that the capped weights don't stand for."""
    return np.maximum(1 - reach * density, 0)


@dataclass(frozen=True, eq=False)
class LocalRegression:
    """A weighted regression on the m rows near a dose. The estimate is its intercept."""

    regressors: Floats  # (k, m)
    base_weights: Floats  # (m,), summing to 1
    gram: Floats  # (k, k), with the ridge
    projection: Floats  # (k, m): from a response to the coefficients
    total: float = 1.0  # of the row weights: the share that they stand for, times any shrinkage

    @property
    def row_weights(self) -> Floats:
        """l, for which the intercept is Σ l·response."""
        return self.total * self.projection[0]

    def residuals(self, response: Floats) -> Floats:
        return response - (self.projection @ response) @ self.regressors

    def weights_without_own_row(self) -> Floats:
        """l / (1 − leverage). Times a residual: how far leaving its row out moves the estimate."""
        leverage = np.einsum("km,km->m", self.regressors, self.projection)
        return self.row_weights / (1 - np.minimum(leverage, MOST_LEVERAGE))

    def weights_without_own_cluster(self, clusters: Ints) -> Floats:
        """Summed with the residuals over a cluster: how far leaving it out moves the estimate."""
        _, clusters = np.unique(clusters, return_inverse=True)
        size = len(self.gram)
        weighted = self.regressors * self.base_weights
        grams_without = np.empty((int(clusters.max()) + 1, size, size))
        for a, b in zip(*np.triu_indices(size), strict=True):
            own = np.bincount(clusters, weighted[a] * self.regressors[b])
            grams_without[:, a, b] = self.gram[a, b] - _CLUSTER_SHARE_LEFT_OUT * own
            grams_without[:, b, a] = grams_without[:, a, b]
        intercept_rows = np.linalg.inv(grams_without)[clusters, 0]
        return self.total * np.einsum("mk,km->m", intercept_rows, weighted)


def local_regression(
    *,
    offset: Floats | None,
    base_weights: Floats,
    dose_mean: Floats,
    outcome_mean: Floats,
    outcome_ridge: float,
) -> LocalRegression:
    """Regress on (1, m, m² − 1, u, u², u·m, η).

    Args:
        offset: u = (T − τ)/h, or None at a point mass, where the terms in u are dropped.
        dose_mean: m = E[T | X], standardised over the whole sample. Without covariates it is 0.
        outcome_mean: η(τ, X), likewise.
        outcome_ridge: Added to the ridge on η. The errors of η are in the residuals too, so
            balancing on a noisy η acts like shrinkage, and lets confounding back in.
    """
    mean_square = 1.0 if dose_mean.any() else 0.0
    columns = [np.ones(len(dose_mean)), dose_mean, dose_mean**2 - mean_square]
    if offset is not None:
        offset = offset / np.clip(_WIDEST_WINDOW * np.abs(offset).max(), 1e-300, 1)
        columns += [offset, offset**2, offset * dose_mean]
    regressors = np.array([*columns, outcome_mean])

    penalties = np.full(len(regressors), RIDGE)
    penalties[0] = 0
    penalties[-1] += outcome_ridge

    base_weights = base_weights / base_weights.sum()
    weighted = regressors * base_weights
    gram = weighted @ regressors.T + np.diag(penalties)
    inverse = solve_normal_equations(gram, np.eye(len(gram)), tolerance=0)
    return LocalRegression(regressors, base_weights, gram, inverse @ weighted)
