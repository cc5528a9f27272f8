"""How the rows were sampled, and so how an estimate varies from one sample to the next."""

from dataclasses import dataclass

import numpy as np

from sharpbounds._arrays import Floats, Ints
from sharpbounds._lazy import cached_property


@dataclass(frozen=True, eq=False)
class SamplingDesign:
    """Rows belong to independent *sampling units*: clusters, or else the rows themselves."""

    weights: Floats  # v (n,), positive and summing to 1
    units: Ints | None  # (n,), from 0; None if the rows are the units, in order
    n_units: int  # of the whole sample, also in a subset that has no row in some
    is_clustered: bool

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
        return SamplingDesign(weights / weights.sum(), units, self.n_units, self.is_clustered)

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

    def scores(self, terms: Floats, rows: Ints | None = None) -> Floats:
        """A score per unit, for `variance` and `covariance`, from the terms of some rows or all."""
        return self.totals(terms, rows)

    def degrees_of_freedom(self, squared_weights: Floats, rows: Ints | None = None) -> float:
        """Satterthwaite's, for a weighted sum: (Σ w)² / Σ w², with w a unit's total of l²."""
        shares = self.totals(squared_weights, rows)
        return float(shares.sum() ** 2 / (shares @ shares))

    def resample(self, random: np.random.RandomState) -> Ints:
        """How often each row is in a bootstrap draw. Units are drawn whole."""
        drawn = random.randint(self.n_units, size=self.n_units)
        counts = np.bincount(drawn, minlength=self.n_units)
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
