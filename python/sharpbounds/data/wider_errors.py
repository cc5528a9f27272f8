"""Errors that the user did not choose give way to wider ones, where the rows clearly depend.

The evidence is the scores of a least-squares regression. So the choice comes before any training,
and the folds and the search respect it as if it had been given.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtri

from sharpbounds.data.areas import find_areas
from sharpbounds.data.covariances import covariance_of
from sharpbounds.data.dependence import (
    LEAST_CLUSTERS,
    MANY_PERIODS,
    MANY_UNITS,
    default_lags,
    possible_units,
)
from sharpbounds.data.fixed_effects import Absorber
from sharpbounds.data.sample import Sample
from sharpbounds.data.sampling import SamplingDesign, Timeline
from sharpbounds.data.vectors import frozen
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.least_squares import least_squares

# These were chosen on the designs of benchmarks/studies/dependence.py.
_RARELY = 0.001  # the chance of finding a dependence where there is none, and none is expected
_CLEAR = 3.5  # standard errors, for serial correlation
_SLOPE_EXCESS = 0.25  # the least share that dependence must add to the slope's variance
_LEVEL_EXCESS = 1.0  # or to that of the outcome's mean, which is only part of the curve's
_WIDEST_WINDOW = 30  # periods in that test, which keeps it quick on a large table
_MANY_LEVELS = 20  # of a covariate. Fewer are more likely kinds of row than a sample of units.
_SORTED = 0.8  # the rises from one row to the next less the falls, as a share of both
_LEAST_RUNS = 10  # for the bootstrap to draw from
_ROW_ORDER = "row order"


class Errors(NamedTuple):
    """Clusters, or periods in order. The groups are numbered from 0, for each row used."""

    name: str
    groups: Ints
    is_serial: bool = False

    def design(self, sampling: SamplingDesign) -> SamplingDesign:
        count = int(self.groups.max()) + 1
        # Clusters are numbered as they come, so that no label plays a part.
        units = self.groups if self.is_serial else pd.factorize(self.groups)[0]
        return replace(
            sampling,
            units=frozen(units, np.int64),
            n_units=count,
            is_clustered=not self.is_serial,
            lags=default_lags(count) if self.is_serial else None,
        )

    def in_runs(self) -> "Errors":
        """Runs of periods as clusters, which the bootstrap can draw."""
        count = int(self.groups.max()) + 1
        n_runs = max(count // (default_lags(count) + 1), _LEAST_RUNS)
        return Errors(f"runs of {self.name}", self.groups * n_runs // count)

    @property
    def where(self) -> str:
        if self.name == _ROW_ORDER:
            return "along the table's rows"
        return f"along '{self.name}'" if self.is_serial else f"within '{self.name}'"


class Regression:
    """The outcome on the dose, the covariates and any absorbed effects, by least squares."""

    def __init__(self, sample: Sample) -> None:
        low, high = sample.dose_limits
        is_usable = (sample.dose >= low) & (sample.dose <= high) & sample.has_outcome
        weights = np.where(is_usable, sample.weights, 0)
        matrix = sample.design_matrix
        targets = np.column_stack([np.clip(sample.dose, low, high), sample.outcome])
        targets = (targets - sample.weights @ targets) / np.ptp(targets, axis=0)
        centres = sample.weights @ matrix
        spreads = np.ptp(matrix, axis=0)
        self._absorber = Absorber(sample.absorbed, sample.weights) if sample.absorbed else None
        if self._absorber is not None:
            matrix = self._absorber.within(matrix - centres)
            centres = np.zeros(len(centres))
            targets = self._absorber.within(targets)
        self._matrix = matrix
        self._centres = centres
        self._spreads = spreads
        self._weights = weights
        dose, outcome = self._beyond_covariates(targets).T
        self._row_weights = weights * dose
        slope = self._row_weights @ outcome / max(self._row_weights @ dose, 1e-300)
        residuals = outcome - slope * dose
        self._products = dose * residuals
        self.slope_scores = self._row_weights * residuals
        self.level_scores = weights * residuals
        self._spare_share = 1 - len(centres) / sample.n

    def _beyond_covariates(self, targets: Floats) -> Floats:
        def columns(rows: Ints) -> Floats:
            return (self._matrix[rows] - self._centres) / self._spreads

        if not len(self._centres):
            return targets
        return least_squares(columns, targets, self._weights).residuals

    def unexplained_slope_scores(self) -> Floats:
        """Less what the covariates predict of them, as they do where they modify the effect."""
        return self._weights * self._beyond_covariates(self._products[:, None])[:, 0]

    def variance(self, design: SamplingDesign) -> tuple[float, float]:
        """The slope's under that design, and its degrees of freedom."""
        scores = self.slope_scores
        if self._absorber is not None:
            scores = scores / np.sqrt(1 - self._absorber.leverage(design.clusterings))
        covariance = covariance_of(design)
        variance = covariance.variance(covariance.scores(scores))
        degrees = covariance.degrees_of_freedom(self._row_weights**2 + 1e-100)
        if design.is_clustered:  # scores sum to 0, which costs one cluster
            degrees = max(degrees - 1, 1)
            variance *= 1 + 1 / degrees
        elif design.lags is None:
            variance /= self._spare_share
        return variance, degrees

    def is_clearly_wider(
        self, rival: SamplingDesign, design: SamplingDesign, chance: float | None = None
    ) -> bool:
        """By an F test of the two variances, whose level is that chance.

        Between two kinds of dependence a needless change costs only degrees of freedom, so by
        default it is half the share of them that the rival keeps.
        """
        rival_variance, rival_degrees = self.variance(rival)
        variance, degrees = self.variance(design)
        if chance is None:
            chance = min(rival_degrees / degrees, 1) / 2 if design.clusterings else _RARELY
        least = max(fdtri(rival_degrees, degrees, 1 - chance), 1 + _SLOPE_EXCESS)
        return bool(rival_variance > least * variance)


def with_wider_errors(
    samples: Sequence[Sample], *, is_bootstrap: bool, is_as_published: bool
) -> list[Sample]:
    """The first of several imputed tables chooses for all. The paper's methods only say so."""
    first = samples[0]
    if not first.has_default_errors:
        return list(samples)
    if first.sampling.strata is not None:
        return [_with_default_errors(sample) for sample in samples]
    areas = None if is_as_published else _undeclared_areas(first)
    errors = _wider_errors(first, areas)
    if errors is None:
        return [_with_default_errors(sample) for sample in samples]
    if is_as_published:
        note = (
            f"The rows' errors are correlated {errors.where}. The paper's method takes them as "
            "independent unless it is given `clusters`, so its intervals are too narrow."
        )
        return [replace(sample, notes=(*sample.notes, note)) for sample in samples]

    note = f"{_clustered_by(errors.name)}, which widens them."
    if errors is areas:
        note = f"{_clustered_by(errors.name)}, since rows share those two, as within an area."
    if errors.is_serial:
        note = f"The rows' errors are correlated {errors.where}, and the intervals allow for that."
    if errors.is_serial and is_bootstrap:
        errors = errors.in_runs()
    by_table_row = np.zeros(first.count.given, dtype=np.int64)
    by_table_row[first.rows] = errors.groups
    return [_with_errors(x, errors._replace(groups=by_table_row[x.rows]), note) for x in samples]


def _clustered_by(name: str) -> str:
    return f"No clusters were given, so the standard errors are clustered by '{name}'"


def _with_default_errors(sample: Sample) -> Sample:
    notes = list(sample.notes)
    if sample.labels.clusters is not None:
        notes.append(f"{_clustered_by(sample.labels.clusters)}.")
    return replace(sample, notes=tuple(notes), timeline=sample.given_timeline)


def _with_errors(sample: Sample, errors: Errors, note: str) -> Sample:
    timeline = sample.given_timeline
    if errors.is_serial and timeline is None:
        timeline = Timeline(errors.name, frozen(errors.groups, np.int64), is_given=False)
    return replace(
        sample,
        sampling=errors.design(sample.sampling),
        labels=replace(sample.labels, clusters=None if errors.is_serial else errors.name),
        timeline=timeline,
        notes=(*sample.notes, note),
    )


def _undeclared_areas(sample: Sample) -> Errors | None:
    """Errors are clustered where the dose was assigned, whatever the outcome shows."""
    if sample.sampling.clusterings or sample.absorbed or sample.given_timeline is not None:
        return None
    areas = find_areas(sample)
    return areas and Errors(f"{areas.trait}:{sample.labels.dose}", areas.groups)


def _wider_errors(sample: Sample, chosen: Errors | None) -> Errors | None:
    """None if the default stands. Each rival is set against the widest so far."""
    regression = Regression(sample)
    design = sample.sampling if chosen is None else chosen.design(sample.sampling)
    for rival in _rival_clusters(sample):
        rival_design = rival.design(sample.sampling)
        if regression.is_clearly_wider(rival_design, design):
            chosen = rival
            design = rival_design

    time = sample.given_timeline
    if time is not None:
        serial = Errors(time.name, time.periods, is_serial=True)
        return serial if _is_wider_over_time(regression, serial, design) else chosen
    for serial in _correlated_orders(sample, regression):
        if not design.is_clustered or regression.is_clearly_wider(serial.design(design), design):
            return serial
    return chosen


def _rival_clusters(sample: Sample) -> Iterator[Errors]:
    """The absorbed factors, and then the covariates of many levels."""
    for factor in possible_units(sample.absorbed, sample.timeline):
        if factor.name != sample.labels.clusters:
            yield Errors(factor.name, factor.codes)
    factors = []
    for variable in sample.coding.variables:
        n_levels = len(variable.levels or ())
        if n_levels >= _MANY_LEVELS and len(variable.sources) == 1:
            name = variable.sources[0]
            codes, distinct = pd.factorize(sample.covariates[name].values)
            if len(distinct) == n_levels:
                factors.append(Errors(name, codes))
    yield from sorted(factors, key=lambda each: -each.groups.max())


def _is_wider_over_time(regression: Regression, serial: Errors, design: SamplingDesign) -> bool:
    """Whether Driscoll and Kraay's errors replace a panel's clusters."""
    over_time = serial.design(design)
    if not design.is_clustered or over_time.n_units < LEAST_CLUSTERS:
        return False
    if design.n_units < MANY_UNITS and over_time.n_units >= MANY_PERIODS:
        return regression.variance(over_time)[0] > regression.variance(design)[0]
    return regression.is_clearly_wider(over_time, design, _RARELY)


def _correlated_orders(sample: Sample, regression: Regression) -> Iterator[Errors]:
    """The column of dates, and the table's own order, if the scores are correlated along them."""

    def is_either_correlated(periods: Ints, ties: Ints | None = None) -> bool:
        def holds(scores: Floats, least_excess: float) -> bool:
            if ties is not None:
                scores = scores - (np.bincount(ties, scores) / np.bincount(ties))[ties]
            return is_correlated(scores, periods, least_excess)

        if holds(regression.level_scores, _LEVEL_EXCESS):
            return True
        if not holds(regression.slope_scores, _SLOPE_EXCESS):
            return False
        # Neighbours with like covariates have like scores, though their errors be independent.
        return holds(regression.unexplained_slope_scores(), _SLOPE_EXCESS)

    dates = sample.timeline
    if dates is not None and is_either_correlated(dates.periods):
        yield Errors(dates.name, dates.periods, is_serial=True)

    order = np.argsort(sample.rows)
    places = np.argsort(order)
    if not is_either_correlated(places):
        return
    # What a sort has brought together is no dependence, so only rows that it left tied count.
    if is_either_correlated(places, ties=_ties_of_sort(sample, order)[places]):
        yield Errors(_ROW_ORDER, places, is_serial=True)


def is_correlated(scores: Floats, periods: Ints, least_excess: float) -> bool:
    """Whether near rows' products add that share to the variance, beyond those further apart.

    A smooth drift in the scores raises both alike. The standard error comes from each period's own
    part in the excess, so that no one date or outlier decides.
    """
    sums = np.bincount(periods, scores)
    window = min(int(np.ceil(len(sums) ** (1 / 3))) + 1, _WIDEST_WINDOW)

    def by_period(totals: Floats, squares: Floats, kernel: Floats) -> Floats:
        """The weighted products of each period's rows with each other, and with earlier rows."""
        earlier = np.convolve(totals, np.append(0, kernel[1:]))[: len(totals)]
        return kernel[0] * (totals**2 - squares) + 2 * totals * earlier

    # Bartlett's weights within the window, and beyond it negative ones that cancel a drift.
    lags = np.arange(3 * window)
    near = np.maximum(1 - lags / window, 0)
    far = np.where(lags >= window, 1.0, 0.0)
    counts = np.bincount(periods).astype(float)
    balance = by_period(counts, counts, near).sum() / by_period(counts, counts, far).sum()
    parts = by_period(sums, np.bincount(periods, scores**2), near - balance * far)
    se = np.linalg.norm(parts - parts.mean())
    return bool(parts.sum() > max(least_excess * (scores @ scores), _CLEAR * se))


def _ties_of_sort(sample: Sample, order: Ints) -> Ints:
    """In the table's order, the runs of rows that agree in every column by which it is sorted."""
    covariates = [
        each.values[order] if each.levels is None else pd.factorize(each.values[order])[0]
        for each in sample.covariates.values()
    ]
    columns = [sample.dose[order], sample.outcome[order], *covariates]
    is_tied = np.ones(sample.n - 1, dtype=bool)  # each row, with the next
    while not any(_counts_rows(np.diff(values)[is_tied]) for values in covariates):
        keys = [values for values in columns if _is_sorted(np.diff(values)[is_tied])]
        if not keys:
            break
        for values in keys:
            is_tied &= np.diff(values) == 0
    return np.append(0, np.cumsum(~is_tied))


def _is_sorted(steps: Floats) -> bool:
    signs = np.sign(steps)
    return bool(abs(signs.sum()) > _SORTED * np.abs(signs).sum())


def _counts_rows(steps: Floats) -> bool:
    """As a trend or a panel's year does. A table that is sorted by it is in order of time."""
    usual = np.median(steps) if len(steps) else 0
    return bool(usual != 0 and np.mean(np.isclose(steps, usual, rtol=1e-3, atol=0)) > _SORTED)
