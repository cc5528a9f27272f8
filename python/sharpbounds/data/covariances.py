"""How an estimate varies from one sample to the next: a class for each kind of dependence.

A covariance turns the rows' influence function into *scores*, linearly, and those into a variance.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, sparse

from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.numerics.arrays import ALL, Floats, Ints, Rows, mean_by_squared_weights, membership
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.streams import Purpose, lasting_stream

# The least share of a variance that centring is taken to leave. It would leave none to a subgroup
# that lies within one window or cluster.
_LEAST_LEFT = 0.1


class Covariance:
    """The sandwich, for independent rows or clusters. Other kinds override what differs."""

    def __init__(self, design: SamplingDesign) -> None:
        self.design = design

    def scores(self, influence: Floats) -> Floats:
        """Every subset of a sample has as many, so that subsets have a covariance."""
        return self.design.totals(influence)

    def variance(self, scores: Floats) -> float:
        return float(scores @ scores)

    def variances(self, influences: Floats) -> Floats:
        """Of several estimates, with a row of influence each."""
        return np.array([self.variance(self.scores(each)) for each in influences])

    def matrix(self, scores: Floats) -> Floats:
        """Of several estimates, with a row of scores each."""
        return scores @ scores.T

    def degrees_of_freedom(self, squared_weights: Floats) -> float:
        """Satterthwaite's: (Σ w)² / Σ w², with w a unit's total of its rows' squared weights."""
        shares = self.design.totals(squared_weights)
        return float(shares.sum() ** 2 / (shares @ shares))

    def t_degrees(self, scores: Floats, se: float, degrees: float) -> float:
        """Those of an interval, from those of its scores."""
        return degrees

    def textbook(self, influence: Floats, n_parameters: int) -> tuple[float, float]:
        """A regression coefficient's variance and degrees of freedom, by fixest's defaults.

        The sandwich is multiplied by (n − 1)/(n − k) and G/(G − 1), for G units.
        """
        n = len(influence)
        sandwich, n_units = self._plain_sandwich(influence)
        spare_rows = max(n - n_parameters, 1)
        degrees = max(n_units - 1, 1)
        variance = sandwich * (n - 1) / spare_rows * n_units / degrees
        return variance, degrees if self.design.clusterings else spare_rows

    def _plain_sandwich(self, influence: Floats) -> tuple[float, int]:
        """With no correction for a small sample; and the units that hold a row."""
        n_units = np.count_nonzero(self.design.totals(self.design.weights))
        return self.variance(self.scores(influence)), int(n_units)

    def independent_variance(self, sds: Floats, rows: Rows) -> float:
        """The variance that it would find, on average, for independent terms in these rows."""
        return float(sds @ sds)

    def modelled_variance(self, sds: Floats, rows: Rows, known: Floats) -> float:
        """Of such terms, plus an influence that is known in every row."""
        return self.independent_variance(sds, rows) + self.variance(self.scores(known))

    @cached_property
    def unsampled_share(self) -> float:
        """1 − n/N: what a finite population leaves of a variance."""
        weights = self.design.weights
        return min(self.independent_variance(weights, ALL) / float(weights @ weights), 1)

    def residual_variance(self, residuals: Floats) -> float:
        """Σ v²·r² / Σ v² for values whose mean is 0, less what the design explains."""
        return mean_by_squared_weights(residuals**2, self.design.weights)

    def sketched(self, scores: Floats, size: int) -> Floats:
        """Fewer scores, with the same covariances but for a relative error of √(2/size)."""
        signs = _random_signs(len(scores))
        whole = len(scores) // size * size  # the scores that fill whole runs of that size
        sums = np.einsum(
            "rk,rk->k", scores[:whole].reshape(-1, size), signs[:whole].reshape(-1, size)
        )
        sums[: len(scores) - whole] += scores[whole:] * signs[whole:]
        return sums


class Independent(Covariance):
    """Each row's score is its influence, which saves the search for terms a loop."""

    def variances(self, influences: Floats) -> Floats:
        return np.einsum("kn,kn->k", influences, influences)


class Stratified(Covariance):
    """Rows or clusters drawn within strata."""

    def __init__(self, design: SamplingDesign) -> None:
        assert design.strata is not None
        self.design = design
        self._strata = design.strata
        self._sizes = design.stratum_sizes
        self._correction = self._sizes / np.maximum(self._sizes - 1, 1)

    def scores(self, influence: Floats) -> Floats:
        """Centred, and scaled by √(n_h/(n_h − 1)). A lone unit is set against the whole sample."""
        totals = self.design.totals(influence)
        means = np.where(self._sizes > 1, np.bincount(self._strata, totals) / self._sizes, 0)
        return (totals - means[self._strata]) * np.sqrt(self._correction)[self._strata]

    def degrees_of_freedom(self, squared_weights: Floats) -> float:
        """Each stratum loses the share 1/n_h of its own, so there are at most units less strata."""
        shares = self.design.totals(squared_weights)
        totals = np.bincount(self._strata, shares)
        squares = np.bincount(self._strata, shares**2)
        spreads = np.minimum(squares * self._correction, totals**2)
        most = max(self.design.n_units - len(self._sizes), 1)
        return float(min(totals.sum() ** 2 / spreads.sum(), most))

    def textbook(self, influence: Floats, n_parameters: int) -> tuple[float, float]:
        """As in Stata's svy, with no correction but the strata's own."""
        degrees = max(self.design.n_units - len(self._sizes), 1)
        return self.variance(self.scores(influence)), degrees

    def residual_variance(self, residuals: Floats) -> float:
        """Less the variance between strata, of which chance alone would give a share."""
        total = super().residual_variance(residuals)
        weights = self.design.weights**2 / (self.design.weights @ self.design.weights)
        strata = self._strata[self.design.units]
        mass = np.maximum(np.bincount(strata, weights), 1e-300)
        between = float((np.bincount(strata, weights * residuals) ** 2 / mass).sum())
        by_chance = float((np.bincount(strata, weights**2) / mass).sum())
        return min(max(total - between, 0) / max(1 - by_chance, 1e-9), total)


class FinitePopulation(Stratified):
    """Units drawn without replacement: a stratum's variance is multiplied by 1 − n_h/N_h."""

    def __init__(self, design: SamplingDesign) -> None:
        assert design.sampled_shares is not None
        super().__init__(design)
        self._by_unit = 1 - design.sampled_shares
        self._by_row = self._by_unit[design.units]

    def scores(self, influence: Floats) -> Floats:
        return super().scores(influence) * np.sqrt(self._by_unit)

    def degrees_of_freedom(self, squared_weights: Floats) -> float:
        """A stratum that was taken whole gives none."""
        shares = squared_weights * self._by_row
        return super().degrees_of_freedom(shares if shares.any() else squared_weights)

    def independent_variance(self, sds: Floats, rows: Rows) -> float:
        return float(sds**2 @ self._by_row[rows])


class Replicated(Covariance):
    """A survey's replicate weights, with a score for each."""

    def __init__(self, design: SamplingDesign) -> None:
        assert design.replicates is not None
        self.design = design
        self._replicates = design.replicates

    def scores(self, influence: Floats) -> Floats:
        return self._replicates.moves(influence)

    def variances(self, influences: Floats) -> Floats:
        return np.square(self._replicates.moves(influences)).sum(axis=1)

    def degrees_of_freedom(self, squared_weights: Floats) -> float:
        """Satterthwaite's over the rows or the replicates, and at most their rank less one."""
        shares = self._replicates.shares(squared_weights)
        of_replicates = shares.sum() ** 2 / (shares @ shares) if shares.any() else 1.0
        of_rows = super().degrees_of_freedom(squared_weights)
        return float(min(of_rows, of_replicates, max(self._replicates.rank - 1, 1)))

    def textbook(self, influence: Floats, n_parameters: int) -> tuple[float, float]:
        return self.variance(self.scores(influence)), self._replicates.rank - 1

    def independent_variance(self, sds: Floats, rows: Rows) -> float:
        return float(sds**2 @ self._replicates.row_factors[rows])

    def modelled_variance(self, sds: Floats, rows: Rows, known: Floats) -> float:
        """It is only a floor, so it does without a second pass over the replicates."""
        return self.independent_variance(sds, rows) + self.independent_variance(known, ALL)


class Serial(Covariance):
    """Newey and West's, or with several rows a period, Driscoll and Kraay's.

    The squares of moving sums weight each pair of periods by Bartlett's kernel, k.
    """

    def __init__(self, design: SamplingDesign) -> None:
        assert design.lags is not None
        self.design = design
        self._window = design.lags + 1
        self._kernel = 1 - np.arange(self._window) / self._window
        # Scores sum to 0, which takes this share from the variance; without lags it is 1/n.
        lost = self._kernel @ lagged_products(design.totals(design.weights), design.lags)
        self._scale = 1 / np.sqrt(self._window * max(1 - float(lost), _LEAST_LEFT))

    def scores(self, influence: Floats) -> Floats:
        return self._moving_sums(self.design.totals(influence))

    def variances(self, influences: Floats) -> Floats:
        scores = self._moving_sums((self._members @ influences.T).T)
        return np.einsum("kn,kn->k", scores, scores)

    @cached_property
    def _members(self) -> sparse.csc_array:
        design = self.design
        periods = np.arange(design.n_units) if design.units is None else design.units
        return membership(periods, design.n_units)

    def _moving_sums(self, totals: Floats) -> Floats:
        """Along the last axis, over every window that holds a period."""
        window = self._window
        padded = np.zeros((*totals.shape[:-1], totals.shape[-1] + 2 * window - 1))
        padded[..., window : window + totals.shape[-1]] = totals * self._scale
        sums = np.cumsum(padded, axis=-1, out=padded)
        return sums[..., window:] - sums[..., :-window]

    def degrees_of_freedom(self, squared_weights: Floats) -> float:
        """(Σ w)² / Σ k²·w·w′, which for equal weights is about 1.5 times periods over window."""
        shares = self.design.totals(squared_weights / squared_weights.sum())
        return float(1 / (self._kernel**2 @ lagged_products(shares, self._window - 1)))

    def _plain_sandwich(self, influence: Floats) -> tuple[float, int]:
        variance, n_periods = super()._plain_sandwich(influence)
        return variance / (self._window * self._scale**2), n_periods


class TwoWay(Covariance):
    """V₁ + V₂ − V₁₂, and at least the larger of V₁ and V₂.

    The scores are three blocks of one length: the totals within each kind of cluster, and in their
    intersections.
    """

    def __init__(self, design: SamplingDesign) -> None:
        assert design.units is not None and design.crossed is not None and design.cells is not None
        self.design = design
        self._crossed = design.crossed
        self._groups = (design.units, design.crossed, design.cells)
        # The first clusters are left out in turn. The second get the like factor, G/(G − 1).
        shares = np.bincount(design.crossed, design.weights)
        self._second_scale = max(1 - float(shares @ shares), _LEAST_LEFT) ** -0.5

    def scores(self, influence: Floats) -> Floats:
        first, second, both = (np.bincount(x, influence, self.design.n_cells) for x in self._groups)
        return np.concatenate([first, self._second_scale * second, both])

    def variance(self, scores: Floats) -> float:
        first, second, both = (float(each @ each) for each in np.split(scores, 3))
        return max(first + second - both, first, second)

    def matrix(self, scores: Floats) -> Floats:
        """The correlations of V₁ + (V₂ − V₁₂)₊, which no combination can make negative."""
        variances = np.array([self.variance(each) for each in scores])
        scaled = scores / np.sqrt(np.maximum(variances, 1e-300))[:, None]
        first, second, both = (each @ each.T for each in np.split(scaled, 3, axis=1))
        values, vectors = np.linalg.eigh(second - both)
        total = first + (vectors * np.maximum(values, 0)) @ vectors.T
        factors = np.sqrt(variances / np.maximum(np.diag(total), 1e-300))
        return total * factors * factors[:, None]

    def degrees_of_freedom(self, squared_weights: Floats) -> float:
        """Those of the fewer clusters."""
        shares = np.bincount(self._crossed, squared_weights / squared_weights.sum())
        return min(super().degrees_of_freedom(squared_weights), float(1 / (shares @ shares)))

    def _plain_sandwich(self, influence: Floats) -> tuple[float, int]:
        """The fewer clusters count. A variance that is not positive becomes the larger part."""
        first, second, both = (float(np.sum(np.bincount(x, influence) ** 2)) for x in self._groups)
        n_clusters = min(len(np.unique(groups)) for groups in self._groups)
        variance = first + second - both
        return variance if variance > 0 else max(first, second), n_clusters

    def sketched(self, scores: Floats, size: int) -> Floats:
        blocks = np.split(scores, 3)
        return np.concatenate([Covariance.sketched(self, block, size // 3) for block in blocks])


def lagged_products(values: Floats, lags: int) -> Floats:
    """Σ x·x′ over the ordered pairs of values that lie 0, 1, … `lags` apart."""
    size = fft.next_fast_len(len(values) + lags + 1, real=True)
    products = fft.irfft(np.abs(fft.rfft(values, size)) ** 2, size)[: lags + 1]
    products[1:] *= 2
    return products


def covariance_of(design: SamplingDesign) -> Covariance:
    if design.replicates is not None:
        return Replicated(design)
    if design.strata is not None and design.sampled_shares is not None:
        return FinitePopulation(design)
    if design.lags is not None:
        return Serial(design)
    if design.crossed is not None:
        return TwoWay(design)
    if design.strata is not None:
        return Stratified(design)
    return Covariance(design) if design.is_clustered else Independent(design)


@lru_cache(maxsize=1)
def _random_signs(count: int) -> Ints:
    return 2 * lasting_stream(0, Purpose.SKETCH).randint(2, size=count, dtype=np.int8) - 1
