"""How an estimate varies from one sample to the next: a class for each kind of dependence.

A covariance turns the rows' influence function into *scores*, linearly, and those into a variance.
"""

from functools import lru_cache

import numpy as np

from sharpbounds._arrays import Floats, Ints
from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.streams import Purpose, lasting_stream


class Covariance:
    """The sandwich, for independent rows or clusters. Other kinds override what differs."""

    def __init__(self, design: SamplingDesign) -> None:
        self.design = design

    def scores(self, influence: Floats) -> Floats:
        """Every subset of a sample has as many, so that subsets have a covariance."""
        return self.design.totals(influence)

    def variance(self, scores: Floats) -> float:
        return float(scores @ scores)

    def matrix(self, scores: Floats) -> Floats:
        """Of several estimates, with a row of scores each."""
        return scores @ scores.T

    def degrees_of_freedom(self, squared_weights: Floats) -> float:
        """Satterthwaite's, for a weighted sum: (Σ w)² / Σ w², with w a unit's total of l²."""
        shares = self.design.totals(squared_weights)
        return float(shares.sum() ** 2 / (shares @ shares))

    def t_degrees(self, scores: Floats, se: float, degrees: float) -> float:
        """Those of an interval, from those of its scores."""
        return degrees

    def residual_variance(self, residuals: Floats) -> float:
        """The mean square of values whose mean is 0, less what the design explains."""
        return float(np.einsum("n,n,n->", self.design.weights, residuals, residuals))

    def sketched(self, scores: Floats, size: int) -> Floats:
        """Fewer scores, with the same covariances but for a relative error of √(2/size)."""
        signs, whole = _random_signs(len(scores)), len(scores) // size * size
        sums = np.einsum("rk,rk->k", *(each[:whole].reshape(-1, size) for each in (scores, signs)))
        sums[: len(scores) - whole] += scores[whole:] * signs[whole:]
        return sums


class Stratified(Covariance):
    """Rows or clusters drawn within strata."""

    def __init__(self, design: SamplingDesign) -> None:
        assert design.strata is not None
        self.design, self._strata, self._sizes = design, design.strata, design.stratum_sizes
        self._correction = self._sizes / np.maximum(self._sizes - 1, 1)

    def scores(self, influence: Floats) -> Floats:
        """Centred, and scaled by √(n_h/(n_h − 1)). A lone unit is set against the whole sample."""
        totals = self.design.totals(influence)
        means = np.bincount(self._strata, totals) / self._sizes * (self._sizes > 1)
        return (totals - means[self._strata]) * np.sqrt(self._correction)[self._strata]

    def degrees_of_freedom(self, squared_weights: Floats) -> float:
        """Each stratum loses the share 1/n_h of its own, so there are at most units less strata."""
        shares, most = self.design.totals(squared_weights), self.design.n_units - len(self._sizes)
        totals, squares = np.bincount(self._strata, shares), np.bincount(self._strata, shares**2)
        spreads = np.minimum(squares * self._correction, totals**2)
        return float(min(totals.sum() ** 2 / spreads.sum(), max(most, 1)))

    def residual_variance(self, residuals: Floats) -> float:
        total, weights = super().residual_variance(residuals), self.design.weights
        strata = self._strata[self.design.units]
        mass = np.maximum(np.bincount(strata, weights), 1e-300)
        between = float((np.bincount(strata, weights * residuals) ** 2 / mass).sum())
        by_chance = float((np.bincount(strata, weights**2) / mass).sum())
        return min(max(total - between, 0) / max(1 - by_chance, 1e-9), total)


def covariance_of(design: SamplingDesign) -> Covariance:
    return Covariance(design) if design.strata is None else Stratified(design)


@lru_cache(maxsize=1)
def _random_signs(count: int) -> Ints:
    return 2 * lasting_stream(0, Purpose.SKETCH).randint(2, size=count, dtype=np.int8) - 1
