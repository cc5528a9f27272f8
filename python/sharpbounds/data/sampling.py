"""How the rows were sampled, and so how an estimate varies from one sample to the next."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from sharpbounds._arrays import Floats, Ints
from sharpbounds._lazy import cached_property
from sharpbounds.streams import Purpose, lasting_stream


@dataclass(frozen=True, eq=False)
class SamplingDesign:
    """Rows belong to independent *sampling units*: clusters, or else the rows themselves."""

    weights: Floats  # v (n,), positive and summing to 1
    units: Ints | None  # (n,), from 0; None if the rows are the units, in order
    n_units: int  # of the whole sample, also in a subset that has no row in some
    is_clustered: bool
    strata: Ints | None = None  # (units,), from 0

    @property
    def clusters(self) -> Ints | None:
        return self.units if self.is_clustered else None

    @cached_property
    def n_clusters(self) -> int | None:
        """Those with a row."""
        return None if self.clusters is None else int(np.count_nonzero(np.bincount(self.clusters)))

    def subset(self, rows: Ints) -> "SamplingDesign":
        """The units stay those of the whole sample, so that subsets have a covariance."""
        weights, units = self.weights[rows], rows if self.units is None else self.units[rows]
        return replace(self, weights=weights / weights.sum(), units=units)

    def totals(self, terms: Floats, rows: Ints | None = None) -> Floats:
        """The sum within each unit of the terms of some rows, or of all."""
        if self.units is not None:
            return np.bincount(
                self.units if rows is None else self.units[rows], terms, self.n_units
            )
        if rows is None or len(rows) == self.n_units:
            return terms
        return np.bincount(rows, terms, self.n_units)

    def unit_totals_by_row(self, terms: Floats) -> Floats:
        return terms if self.clusters is None else self.totals(terms)[self.clusters]

    @cached_property
    def stratum_sizes(self) -> Ints:
        """n_h, the number of units in each stratum."""
        return np.array([self.n_units]) if self.strata is None else np.bincount(self.strata)

    def scores(self, terms: Floats, rows: Ints | None = None) -> Floats:
        """A score per unit, for `variance` and `covariance`, from the terms of some rows or all.

        Within a stratum they are centred, and scaled by √(n_h/(n_h − 1)). A lone unit is left as
        it is, which sets it against the whole sample.
        """
        totals, sizes = self.totals(terms, rows), self.stratum_sizes
        if self.strata is None:
            return totals
        means = np.bincount(self.strata, totals) / sizes * (sizes > 1)
        return (totals - means[self.strata]) * np.sqrt(sizes / np.maximum(sizes - 1, 1))[
            self.strata
        ]

    def variance_within_strata(self, values: Floats) -> float:
        """The mean square of values whose mean is 0, less what the strata explain."""
        total = float(np.einsum("n,n,n->", self.weights, values, values))
        if self.strata is None or self.units is None:
            return total
        strata = self.strata[self.units]
        mass = np.maximum(np.bincount(strata, self.weights), 1e-300)
        between = float((np.bincount(strata, self.weights * values) ** 2 / mass).sum())
        by_chance = float((np.bincount(strata, self.weights**2) / mass).sum())
        return min(max(total - between, 0) / max(1 - by_chance, 1e-9), total)

    def degrees_of_freedom(self, squared_weights: Floats, rows: Ints | None = None) -> float:
        """Satterthwaite's, for a weighted sum: (Σ w)² / Σ w², with w a unit's total of l².

        Each stratum loses the share 1/n_h of its own, so there are at most units less strata.
        """
        shares, sizes = self.totals(squared_weights, rows), self.stratum_sizes
        if self.strata is None:
            return float(shares.sum() ** 2 / (shares @ shares))
        totals, squares = np.bincount(self.strata, shares), np.bincount(self.strata, shares**2)
        spreads = np.minimum(squares * sizes / np.maximum(sizes - 1, 1), totals**2)
        return float(min(totals.sum() ** 2 / spreads.sum(), max(self.n_units - len(sizes), 1)))

    def resample(self, random: np.random.RandomState) -> Floats:
        """Each row's multiplier in a bootstrap draw. Units are drawn whole.

        From a stratum n_h − 1 are drawn, and scaled up, as by Rao and Wu. A lone unit is doubled or
        left out.
        """
        counts: Floats
        if self.strata is None:
            drawn = random.randint(self.n_units, size=self.n_units)
            counts = np.bincount(drawn, minlength=self.n_units)
        else:
            sizes, order = self.stratum_sizes, np.argsort(self.strata, kind="stable")
            starts, own = (
                np.repeat(np.cumsum(sizes) - sizes, sizes - 1),
                np.repeat(sizes, sizes - 1),
            )
            drawn = order[starts + (random.random_sample(len(own)) * own).astype(int)]
            counts = np.bincount(drawn, own / (own - 1), self.n_units).astype(float)
            is_lone = sizes[self.strata] == 1
            counts[is_lone] = 2 * random.randint(2, size=np.count_nonzero(is_lone))
        return counts if self.units is None else counts[self.units]


def sampling_design(weights: Floats, clusters: Ints | None) -> SamplingDesign:
    if clusters is None:
        return SamplingDesign(weights, None, len(weights), False)
    return SamplingDesign(weights, clusters, int(clusters.max()) + 1, True)


def variance(scores: Floats) -> float:
    """Of the estimate that has these scores: their sum of squares."""
    return float(scores @ scores)


def covariance(scores: Floats) -> Floats:
    """Of several estimates, with a row of scores each."""
    return scores @ scores.T


@lru_cache(maxsize=1)
def _random_signs(count: int) -> Ints:
    return 2 * lasting_stream(0, Purpose.SKETCH).randint(2, size=count, dtype=np.int8) - 1


def sketched(scores: Floats, size: int) -> Floats:
    """Fewer scores, with the same covariances but for a relative error of √(2/size)."""
    signs, whole = _random_signs(len(scores)), len(scores) // size * size
    sums = np.einsum("rk,rk->k", scores[:whole].reshape(-1, size), signs[:whole].reshape(-1, size))
    sums[: len(scores) - whole] += scores[whole:] * signs[whole:]
    return sums
