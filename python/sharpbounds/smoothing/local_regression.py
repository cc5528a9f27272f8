"""The calibrated estimator's row weights: a local regression that smooths and balances at once."""

from dataclasses import dataclass

import numpy as np

from sharpbounds.constants import Constants
from sharpbounds.numerics.arrays import Floats, Ints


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
        """l."""
        return self.total * self.projection[0]

    def residuals(self, response: Floats) -> Floats:
        return response - (self.projection @ response) @ self.regressors

    def weights_without_own_row(self, leverage_cap: float) -> Floats:
        """l / (1 − leverage). Times a residual: how far leaving its row out moves the estimate."""
        leverage = np.einsum("km,km->m", self.regressors, self.projection)
        return self.row_weights / (1 - np.minimum(leverage, leverage_cap))

    def weights_without_own_cluster(self, clusters: Ints, share: float) -> Floats:
        """Summed with the residuals over a cluster: how far leaving it out moves the estimate."""
        clusters = np.unique(clusters, return_inverse=True)[1]
        size = len(self.gram)
        weighted = self.regressors * self.base_weights
        others = np.empty((int(clusters.max()) + 1, size, size))
        for a, b in zip(*np.triu_indices(size), strict=True):
            own = np.bincount(clusters, weighted[a] * self.regressors[b])
            # Only this share goes, since one cluster may hold all the rows.
            others[:, a, b] = others[:, b, a] = self.gram[a, b] - share * own
        return self.total * np.einsum("mk,km->m", np.linalg.inv(others)[clusters, 0], weighted)


def weight_cap(weights: Floats, constants: Constants) -> float:
    """The c that equals factor·√ESS times the mean of the weights once they are capped at c.

    Solved from below, since one row of tiny density would dominate the uncapped ESS and mean.
    """
    cap, factor = float(np.median(weights)), constants.cap_factor
    for _ in range(constants.cap_steps):
        capped = np.minimum(weights, cap)
        total = capped.sum()
        cap = max(factor * total / np.sqrt(capped @ capped), 1.0) * total / len(weights)
    return float(cap)


def local_regression(
    *,
    offset: Floats | None,
    base_weights: Floats,
    dose_mean: Floats,
    outcome_mean: Floats,
    outcome_ridge: float,
    constants: Constants,
) -> LocalRegression:
    """Regress on (1, u, u², m, m² − 1, u·m, e).

    Args:
        offset: u = (T − τ)/h, or None at a point mass, where the terms in u are dropped.
        dose_mean: m = E[T | X], standardised over the whole sample.
        outcome_mean: e = η(τ, X), likewise.
        outcome_ridge: Added to the ridge on e. The errors of e are in the residuals too, so
            balancing on a noisy e acts like shrinkage, and lets confounding back in.
    """
    # Without covariates m is 0, and then so is its square's distance from its mean.
    columns = [np.ones(len(dose_mean)), dose_mean, dose_mean**2 - dose_mean.any()]
    if offset is not None:
        # In a window far wider than the doses, the ridge would wipe out the terms in u.
        offset = offset / np.clip(constants.widest_window * np.abs(offset).max(), 1e-300, 1)
        columns += [offset, offset**2, offset * dose_mean]
    penalties = [0] + [constants.ridge] * (len(columns) - 1) + [constants.ridge + outcome_ridge]
    regressors, base_weights = np.array([*columns, outcome_mean]), base_weights / base_weights.sum()
    weighted = regressors * base_weights
    gram = weighted @ regressors.T + np.diag(penalties)
    return LocalRegression(regressors, base_weights, gram, np.linalg.inv(gram) @ weighted)


def unreached_shares(density: Floats, reach: float) -> Floats:
    """max(0, 1 − reach·f(τ | X)): the part of each row that the capped weights don't stand for."""
    return np.maximum(1 - reach * density, 0)


def balancing_change(functions: Floats, weights: Floats, gaps: Floats, ridge: float) -> Floats:
    """The least change c in the rows' weights for which Σ v·c·b closes each function b's gap."""
    gram = (functions * weights) @ functions.T
    return np.linalg.solve(gram + ridge * np.eye(len(gram)), gaps) @ functions
