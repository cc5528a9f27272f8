"""How the rows were sampled: their weights, and their clusters, strata, periods or replicates."""

from dataclasses import dataclass, replace

import numpy as np

from sharpbounds.data.vectors import frozen, pair_codes, read_only
from sharpbounds.numerics.arrays import Floats, Ints, block_slices, blocks
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.least_squares import Columns, cross_products, solve_normal_equations

_RANK_TOLERANCE = 1e-10  # on squared singular values, where R's survey has 1e-5 on plain ones
_ROWS_PER_REPLICATE = 4  # in a first try at their rank
_CACHED_ROWS = 500  # a block of so many stays in the processor's cache
_COLLINEAR = 1e-6  # as in least squares, for products that are summed in single precision
_MOST_CELLS = 2_000_000  # of the products of columns that are held at once


def _rank(changes: Floats, tolerance: float) -> int:
    """Of the ratios v_r/v."""
    gram = np.zeros((changes.shape[1],) * 2)
    for rows in block_slices(len(changes), _CACHED_ROWS):
        ratios = np.add(changes[rows], 1, dtype=float)
        gram += ratios.T @ ratios
    squares = np.linalg.eigvalsh(gram)
    return int(np.count_nonzero(squares > tolerance * squares.max()))


@dataclass(frozen=True, eq=False)
class Replicates:
    """A survey's replicate weights. Nothing is trained again: each one reweights the rows' scores.

    An estimate's variance is Σ scale·(how far a replicate moves it)².
    """

    changes: Floats  # v_r/v − 1, (n, replicates), in single precision
    scales: Floats  # (replicates,)

    @classmethod
    def of(cls, ratios: Floats, weights: Floats, scales: Floats) -> "Replicates":
        """From v_r/v in single precision, which is used up. `weights` are v, and sum to 1.

        Each replicate is made to sum to 1 too. One that holds none of these rows moves nothing.
        """
        totals = weights.astype(np.float32) @ ratios
        is_empty = totals <= 0
        ratios /= np.where(is_empty, 1, totals)
        ratios -= 1
        ratios[:, is_empty] = 0
        return cls(read_only(ratios), scales)

    def subset(self, rows: Ints, weights: Floats) -> "Replicates":
        ratios = self.changes.take(rows, axis=0)
        ratios += 1
        return Replicates.of(ratios, weights, self.scales)

    @property
    def count(self) -> int:
        return len(self.scales)

    @cached_property
    def rank(self) -> int:
        """Of the replicate weights, which is at most the number of sampling units behind them."""
        # Calibration makes them independent, which a few rows can show.
        step = len(self.changes) // (_ROWS_PER_REPLICATE * self.count)
        if step > 1 and _rank(self.changes[::step], step * _RANK_TOLERANCE) == self.count:
            return self.count
        return _rank(self.changes, _RANK_TOLERANCE)

    @cached_property
    def row_factors(self) -> Floats:
        """Σ scale·(v_r/v − 1)²: the share of an independent row's variance that they show."""
        return np.einsum("nr,nr,r->n", self.changes, self.changes, self.scales.astype(np.float32))

    def moves(self, influence: Floats) -> Floats:
        """Σ (v_r/v − 1)·s for each replicate, with s the rows' influence, times √scale."""
        return np.sqrt(self.scales) * (influence.astype(np.float32) @ self.changes)

    def shares(self, squared_weights: Floats) -> Floats:
        """Each replicate's expected part in the variance of a sum with these squared weights."""
        relative = (squared_weights / squared_weights.sum()).astype(np.float32)
        totals = np.zeros(self.count)
        for rows in block_slices(len(relative), _CACHED_ROWS):
            if relative[rows].any():  # a window holds few of the rows, which go by their dose
                totals += relative[rows] @ self.changes[rows] ** 2
        return self.scales * totals

    def regression_variance(self, columns: Columns, residuals: Floats, weights: Floats) -> float:
        """Of the first column's coefficient, with least squares solved again for each replicate.

        With few sampling units that is well above the variance of `moves`, since leaving out a
        unit moves the other coefficients too.
        """

        def with_residuals(rows: Ints) -> Floats:
            return np.column_stack([columns(rows), residuals[rows]])

        whole = cross_products(with_residuals, weights)
        first, second = np.triu_indices(len(whole))
        shifts = np.zeros((self.count, len(first)))
        for rows in blocks(len(weights)):
            for part in np.array_split(rows, 1 + len(rows) * len(first) // _MOST_CELLS):
                block = with_residuals(part) * np.sqrt(weights[part, None])
                block = block.astype(np.float32)
                shifts += self.changes[part].T @ (block[:, first] * block[:, second])

        moments = np.empty((self.count, *whole.shape))
        moments[:, first, second] = moments[:, second, first] = whole[first, second] + shifts

        def coefficient(products: Floats) -> float:
            gram = products[:-1, :-1]
            return solve_normal_equations(gram, products[:-1, -1], tolerance=_COLLINEAR)[0]

        moves = np.array([coefficient(each) for each in moments]) - coefficient(whole)
        return float(self.scales @ moves**2)


@dataclass(frozen=True, eq=False)
class Timeline:
    name: str
    periods: Ints  # (n,), ranks from 0 among the times that have a row, so gaps are closed
    is_given: bool  # as `time`. Otherwise it is a column of dates, or the table's order.

    @classmethod
    def of(cls, name: str, times: Floats, *, is_given: bool) -> "Timeline":
        return cls(name, frozen(np.unique(times, return_inverse=True)[1], np.int64), is_given)

    @property
    def n_periods(self) -> int:
        return int(self.periods.max()) + 1

    def take(self, rows: Ints) -> "Timeline":
        return replace(self, periods=frozen(self.periods[rows], np.int64))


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
