"""Which rows the errors treat as dependent: clusters, a panel's units, strata or periods."""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from sharpbounds import arguments as check
from sharpbounds.data.design_columns import DesignColumns
from sharpbounds.data.fixed_effects import Absorbed, is_nested
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import read_labels, read_times
from sharpbounds.data.sampling import SamplingDesign, Timeline, sampling_design
from sharpbounds.data.vectors import frozen, pair_codes
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Floats, Ints

MANY_PERIODS = 20  # with fewer, a variance that allows for correlation over time is noisy
MANY_UNITS = 30  # with fewer, so is one that is clustered by them
LEAST_CLUSTERS = 5
_WINDOW = 1.3  # periods in the default window, over the root of their number


def read_timeline(columns: DesignColumns, rows: Ints, taken: Collection[str]) -> Timeline | None:
    """`time`, or else the finest column of dates, other than those `taken`."""
    if columns.time_values is not None:
        return Timeline.of(str(columns.name("time")), columns.time_values[rows], is_given=True)
    if columns.lags is not None:
        raise InputError("`lags` counts periods of `time`. Give `time` too, or leave out `lags`.")
    found = []
    for column in columns.others:
        with suppress(ValueError):  # a column that was not asked for is not doubted
            times = None if column.name in taken else read_times(column)
            if times is not None and not np.isnan(times[rows]).any():
                found.append(Timeline.of(str(column.name), times[rows], is_given=False))
    finest = max(found, key=lambda each: each.n_periods, default=None)
    return finest if finest and finest.n_periods >= MANY_PERIODS else None


def possible_units(factors: Sequence[Absorbed], timeline: Timeline | None) -> list[Absorbed]:
    """The absorbed factors that errors can be clustered by, the one with most levels first."""
    units = [each for each in factors if len(each.levels) >= LEAST_CLUSTERS]
    if timeline is not None and timeline.is_given:
        units = [each for each in units if not is_nested(each.codes, timeline.periods)]
    return sorted(units, key=lambda each: -len(each.levels))


def panel_unit(factors: Sequence[Absorbed], timeline: Timeline | None) -> Absorbed | None:
    """The first of those. Given `time`, its levels must share periods, as seasons don't."""
    units = possible_units(factors, timeline)
    if timeline is not None and timeline.is_given:
        units = [each for each in units if not is_nested(timeline.periods, each.codes)]
    return units[0] if units else None


def choose_clusters(
    columns: DesignColumns, factors: Sequence[Absorbed], timeline: Timeline | None, rows: Ints
) -> tuple[DesignColumns, list[str]]:
    """The columns with the clusters that the errors will use, and any note on the choice."""
    if columns.crossed is not None:
        return _finer_clusters_first(columns, rows)
    unit = panel_unit(factors, timeline)
    if unit is None or not columns.has_default_errors:
        return columns, []
    if columns.strata is not None:  # a survey's few regions or waves are not its sampling units
        n_strata = len(read_labels(columns.strata).levels)
        if len(unit.levels) < MANY_UNITS or len(unit.levels) <= n_strata:
            return columns, []
    clusters = columns.absorb[factors.index(unit)].as_clusters()
    return replace(columns, clusters=clusters, stratum_sizes=None), []


def _finer_clusters_first(columns: DesignColumns, rows: Ints) -> tuple[DesignColumns, list[str]]:
    """Of two, those that the folds keep whole. So the order in which they came changes nothing."""
    if columns.strata is not None:
        raise InputError(
            "Two-way clusters can't be nested in `strata`. Give the survey's sampling units alone "
            "as `clusters`, or leave out `strata`."
        )

    def fineness(column: pd.Series) -> tuple[int, str]:
        return len(read_labels(column).take(rows).levels), str(column.name)

    both: list[pd.Series] = [columns.clusters, columns.crossed]
    coarse, fine = sorted(both, key=fineness)
    if not is_nested(read_labels(fine).codes[rows], read_labels(coarse).codes[rows]):
        return replace(columns, clusters=fine, crossed=coarse), []
    note = f"'{fine.name}' is nested in '{coarse.name}', so clustering by the latter covers both."
    return replace(columns, clusters=coarse, crossed=None), [note]


def build_sampling(
    columns: DesignColumns, timeline: Timeline | None, rows: Ints
) -> tuple[SamplingDesign, list[str]]:
    """How the rows were sampled, and notes on it."""
    given = columns.weight_values()
    weights = normalised(
        np.ones(len(rows)) if given is None else given[rows], columns.name("weights")
    )

    def numbered(column: pd.Series) -> Ints:
        return numbered_clusters(read_labels(column).codes[rows], str(column.name))

    notes: list[str] = []
    if columns.strata is not None:
        design, notes = _stratified(columns, weights, rows)
    else:
        clusters = None if columns.clusters is None else numbered(columns.clusters)
        design = sampling_design(weights, clusters)
    if columns.crossed is not None:
        design = design.crossed_with(numbered(columns.crossed))
    if timeline is None or not timeline.is_given:
        return design, notes

    if design.is_clustered:
        unused = (
            f"The errors are clustered by '{columns.name('clusters')}', so they don't use `time`"
        )
        if columns.lags is not None:
            raise InputError(f"{unused} or `lags`. Leave out `lags`, or else `clusters`.")
        if not columns.absorb:  # in a panel it serves a check
            notes.append(f"{unused}.")
        return design, notes
    lags = _lags(columns, timeline)
    return replace(design, units=timeline.periods, n_units=timeline.n_periods, lags=lags), notes


def normalised(weights: Floats, name: str | None) -> Floats:
    shares = weights / weights.max()  # first, so that the sum can't overflow
    shares /= shares.sum()
    if not shares.all():
        raise InputError(
            f"The weights '{name}' run from {weights.min():g} to {weights.max():g}, too wide a "
            "range to compute with. Set the negligible ones to zero."
        )
    return frozen(shares)


def numbered_clusters(codes: Ints, name: str | None) -> Ints:
    """Clusters numbered from 0 in order of first appearance."""
    numbers, distinct = pd.factorize(codes)
    _require_clusters(len(distinct), name)
    return frozen(numbers, np.int64)


def _require_clusters(count: int, name: str | None) -> None:
    if count < LEAST_CLUSTERS:
        raise InputError(
            f"Too few clusters: '{name}' has {count} in the rows used, and at least "
            f"{LEAST_CLUSTERS} are needed. If they are numbered within strata, as in a survey, "
            "give `strata` too. Otherwise cluster at a finer level, or use it as a covariate."
        )


def _stratified(
    columns: DesignColumns, weights: Floats, rows: Ints
) -> tuple[SamplingDesign, list[str]]:
    """Units are nested in strata. Every unit of the table counts, though only `rows` are used."""
    name = columns.name("clusters")
    is_clustered = columns.clusters is not None
    strata = read_labels(columns.strata).codes
    clusters = read_labels(columns.clusters).codes if is_clustered else np.arange(len(strata))
    is_panel = name in [term.name for term in columns.absorb]
    if is_panel and not is_nested(clusters[rows], strata[rows]):
        raise InputError(
            f"Some units of '{name}' lie in several strata of '{columns.name('strata')}', so their "
            "rows can't be kept in one cluster. Give each unit the stratum that it was sampled "
            "from, or leave out `strata`."
        )
    known = np.flatnonzero((strata >= 0) & (clusters >= 0))
    stratum_of_row, distinct = pd.factorize(strata[known])
    units = np.full(len(strata), -1)
    units[known], pairs = pd.factorize(pair_codes(stratum_of_row, clusters[known]))
    stratum_of_unit = np.empty(len(pairs), dtype=np.int64)
    stratum_of_unit[units[known]] = stratum_of_row
    if columns.stratum_sizes is not None:  # the table has already lost some units
        sizes = np.zeros(len(distinct), dtype=int)
        sizes[stratum_of_row] = columns.stratum_sizes.to_numpy()[known]
        n_lost = np.maximum(sizes - np.bincount(stratum_of_unit), 0)
        stratum_of_unit = np.append(stratum_of_unit, np.repeat(np.arange(len(sizes)), n_lost))
    design = SamplingDesign(
        weights=weights,
        units=frozen(units[rows], np.int64),
        n_units=len(stratum_of_unit),
        is_clustered=is_clustered,
        strata=frozen(stratum_of_unit, np.int64),
    )
    if design.n_clusters is not None:
        _require_clusters(design.n_clusters, name)
    notes = []
    if not is_nested(clusters[known], strata[known]):
        notes.append(f"A value of '{name}' is a different cluster in each stratum.")
    is_lone = design.stratum_sizes[stratum_of_unit[units[rows]]] == 1
    if is_lone.any():
        lone = read_labels(columns.strata).take(rows[is_lone]).levels
        notes.append(
            f"These strata of '{columns.name('strata')}' have only one sampling unit: "
            f"{listing(lone)}. Each is compared with the whole sample, which errs towards wide "
            "intervals."
        )
    return design, notes


def _lags(columns: DesignColumns, timeline: Timeline) -> int:
    if columns.strata is not None:
        raise InputError(
            "Errors that are correlated over `time` can't allow for `strata`. Give the sampling "
            "units as `clusters`, or leave out one of the two."
        )
    if timeline.n_periods < LEAST_CLUSTERS:
        raise InputError(
            f"'{timeline.name}' has only {timeline.n_periods} periods, too few for errors that are "
            "correlated over time. In a panel, give its unit as `clusters`."
        )
    if columns.lags is None:
        return default_lags(timeline.n_periods)
    return check.whole("lags", columns.lags, 0, timeline.n_periods - 2)


def default_lags(n_periods: int) -> int:
    return math.ceil(_WINDOW * math.sqrt(n_periods)) - 1
