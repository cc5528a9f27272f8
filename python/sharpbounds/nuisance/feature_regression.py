"""Least squares on the covariates and the found terms, and what it says of those terms."""

import numpy as np
from scipy.linalg import cho_solve

from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.least_squares import COLLINEAR, cross_products


class FeatureRegression:
    """With an intercept. One decomposition serves every response, with the terms and without."""

    def __init__(self, features: Floats, weights: Floats, n_terms: int) -> None:
        """The features are standardised, and the last of them are the terms."""
        self.weights = weights / weights.sum()
        self._n_plain = features.shape[1] - n_terms
        self._features = self._centred(features)
        gram = self._moments(self._features)
        # A slight ridge settles collinear columns.
        self._factor = np.linalg.cholesky(gram + np.diag(COLLINEAR * (1 + np.diag(gram))))

    def _centred(self, values: Floats) -> Floats:
        return values - self.weights @ values

    def _moments(self, values: Floats) -> Floats:
        """The covariances of some centred columns."""
        return cross_products(values.__getitem__, self.weights)

    def slopes(self, responses: Floats, *, with_terms: bool = True) -> Floats:
        """(features, responses). The factor of the first columns is a corner of the whole one."""
        used = slice(None if with_terms else self._n_plain)
        products = (self._centred(responses).T * self.weights) @ self._features[:, used]
        return cho_solve((self._factor[used, used], True), products.T)

    def residuals(self, responses: Floats, *, with_terms: bool = True) -> Floats:
        slopes = self.slopes(responses, with_terms=with_terms)
        return self._centred(responses) - self._features[:, : len(slopes)] @ slopes

    def leftover_confounding(self, both: Floats) -> float:
        """r/(n·sd(e)) for each fitted number, from the dose and the outcome as two columns.

        Where k numbers were fitted, what the terms miss is of the order of k/n of the noise. It is
        taken to move the dose and the outcome together as they do, with the correlation r. The
        dose's residual is e.
        """
        least_variances = COLLINEAR * np.diag(self._moments(self._centred(both)))
        before = self._moments(self.residuals(both, with_terms=False))
        after = self._moments(self.residuals(both))
        if after[0, 0] <= least_variances[0]:
            return 0.0
        without_effect = np.array([[1, 0], [-after[0, 1] / after[0, 0], 1]])
        explained = without_effect @ (before - after) @ without_effect.T
        variances = np.maximum(np.diag(explained), least_variances)
        correlation = explained[0, 1] / max(np.sqrt(variances.prod()), 1e-300)
        return float(correlation / len(both) / np.sqrt(after[0, 0]))
