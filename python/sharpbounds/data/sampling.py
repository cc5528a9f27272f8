"""How the rows were sampled: their weights, and their clusters, strata or periods."""

from dataclasses import dataclass, replace

import numpy as np

from sharpbounds.data.replicates import Replicates
from sharpbounds.data.vectors import pair_codes
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.lazy import cached_property


@dataclass(frozen=True, eq=False)
class SamplingDesign:
    """Rows belong to independent *sampling units*: clusters, or else the rows themselves.

    With `lags` the units are periods, in order, and only those further apart are independent.
    """

    weights: Floats  # v (n,), positive and summing to 1
    units: Ints | None  # (n,), from 0; None if the rows are the units, in order
    n_units: int  # of the whole sample, also in a subset that has no row in some
    is_clustered: bool
    strata: Ints | None = None  # (units,), from 0
    lags: int | None = None
    crossed: Ints | None = None  # (n,), from 0: the second of two-way clusters
    cells: Ints | None = None  # (n,), from 0: the intersections of the two
    n_cells: int = 0  # of the whole sample
    sampled_shares: Floats | None = None  # (units,): n_h/N_h, in strata of a finite population
    replicates: Replicates | None = None  # which then stand for the units and the strata

    @property
    def clusters(self) -> Ints | None:
        return self.units if self.is_clustered else None

    @cached_property
    def n_clusters(self) -> int | None:
        """Those with a row."""
        return None if self.clusters is None else int(np.count_nonzero(np.bincount(self.clusters)))

    @property
    def clusterings(self) -> list[Ints]:
        """The groups whose rows' influence is summed."""
        if not self.is_clustered and self.lags is None:
            return []
        return [groups for groups in (self.units, self.crossed) if groups is not None]

    @property
    def groupings(self) -> list[Ints]:
        """Groups within which rows may be dependent: clusters, or runs of periods."""
        run_length = (self.lags or 0) + 1
        return [groups // run_length for groups in self.clusterings]

    def crossed_with(self, crossed: Ints) -> "SamplingDesign":
        assert self.units is not None
        pairs, cells = np.unique(pair_codes(self.units, crossed), return_inverse=True)
        return replace(self, crossed=crossed, cells=cells, n_cells=len(pairs))

    def subset(self, rows: Ints) -> "SamplingDesign":
        """The units stay those of the whole sample, so that subsets have a covariance."""
        weights = self.weights[rows]
        weights = weights / weights.sum()
        return replace(
            self,
            weights=weights,
            replicates=self.replicates and self.replicates.subset(rows, weights),
            units=rows if self.units is None else self.units[rows],
            crossed=None if self.crossed is None else self.crossed[rows],
            cells=None if self.cells is None else self.cells[rows],
        )

    def totals(self, terms: Floats) -> Floats:
        """The sum of the rows' terms within each unit."""
        return terms if self.units is None else np.bincount(self.units, terms, self.n_units)

    def unit_totals_by_row(self, terms: Floats) -> Floats:
        return terms if self.clusters is None else self.totals(terms)[self.clusters]

    @cached_property
    def stratum_sizes(self) -> Ints:
        """n_h, the number of units in each stratum."""
        return np.array([self.n_units]) if self.strata is None else np.bincount(self.strata)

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
            sizes = self.stratum_sizes
            by_stratum = np.argsort(self.strata, kind="stable")
            # For each draw, where its stratum starts in that order, and how many units it has.
            start = np.repeat(np.cumsum(sizes) - sizes, sizes - 1)
            size = np.repeat(sizes, sizes - 1)
            drawn = by_stratum[start + (random.random_sample(len(size)) * size).astype(int)]
            counts = np.bincount(drawn, size / (size - 1), self.n_units).astype(float)
            is_lone = sizes[self.strata] == 1
            counts[is_lone] = 2 * random.randint(2, size=np.count_nonzero(is_lone))
            if self.sampled_shares is not None:
                counts = 1 + (counts - 1) * np.sqrt(1 - self.sampled_shares)
        return counts if self.units is None else counts[self.units]


def sampling_design(weights: Floats, clusters: Ints | None) -> SamplingDesign:
    if clusters is None:
        return SamplingDesign(weights, None, len(weights), False)
    return SamplingDesign(weights, clusters, int(clusters.max()) + 1, True)
