"""Which rows the errors treat as dependent: a panel's units, two-way clusters, or times."""

import math
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from sharpbounds.config import arguments as check
from sharpbounds.data.beside import Beside
from sharpbounds.data.checks.absorption import ID_NAME
from sharpbounds.data.fixed_effects import Absorbed, is_nested
from sharpbounds.data.reading.labels import read_labels
from sharpbounds.data.reading.times import PERIOD_NAME, Timeline, read_times, timeline_of
from sharpbounds.data.rows import MIN_CLUSTERS, numbered_clusters, warn_of_weak_clusters
from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.errors import DataWarning, InputError, spell, warn
from sharpbounds.numerics.arrays import Ints

_MANY_UNITS, _MANY_PERIODS = 30, 20
_SMALL_LEVEL = 20  # rows, on average
_WINDOW = 1.3  # times the root of the number of periods
_YEAR_OR_DATE = re.compile(r"(19|20)\d\d(-\d\d.*)?")


def read_timeline(beside: Beside, rows: Ints, taken: Collection[str]) -> Timeline | None:
    """`time`, or else the finest column that looks like one, other than those `taken`."""
    if (times := beside.times) is not None:
        return timeline_of(str(beside.name("time")), times[rows], is_given=True)
    if beside.lags is not None:
        raise InputError("`lags` counts periods of `time`. Give `time` too, or leave out `lags`.")
    found = []
    for column in beside.dates if beside.clusters is None else ():
        with suppress(ValueError):  # a column that was not asked for is not doubted
            values = None if column.name in taken else read_times(column)
            if values is not None and not np.isnan(values[rows]).any():
                found.append(timeline_of(str(column.name), values[rows], is_given=False))
    finest = max(found, key=lambda each: (each.n_periods, each.name), default=None)
    return finest if finest and finest.n_periods >= _MANY_PERIODS else None


def _marks_time(factor: Absorbed, timeline: Timeline | None) -> bool:
    periods = timeline.periods if timeline is not None and timeline.is_given else None
    if periods is not None and is_nested(factor.codes, periods):
        return True
    if any(map(PERIOD_NAME.search, factor.sources)):
        return True
    if any(map(ID_NAME.search, factor.sources)):  # though no two units may share a time
        return False
    is_calendar = periods is not None and is_nested(periods, factor.codes)
    return is_calendar or all(map(_YEAR_OR_DATE.fullmatch, factor.levels))


def panel_unit(factors: Sequence[Absorbed], timeline: Timeline | None) -> Absorbed | None:
    """The finest absorbed factor that lasts over time."""
    lasting = (each for each in factors if not _marks_time(each, timeline))
    return max(lasting, key=lambda each: len(each.levels), default=None)


def with_default_clusters(
    beside: Beside, factors: Sequence[Absorbed], timeline: Timeline | None
) -> tuple[Beside, list[str]]:
    """A unit's errors persist from one period to the next, however long the panel."""
    if beside.clusters is not None or not factors:
        return beside, []
    periods = timeline.n_periods if timeline is not None and timeline.is_given else 0
    if (unit := panel_unit(factors, timeline)) is None:
        # A few rows that share the error of an effect are not independent either.
        unit = max(factors, key=lambda each: len(each.levels))
        if periods or not _MANY_UNITS <= len(unit.levels) > len(unit.codes) / _SMALL_LEVEL:
            return beside, []
    if len(unit.levels) >= (MIN_CLUSTERS if 0 < periods < _MANY_PERIODS else _MANY_UNITS):
        note = f"No clusters were given, so the standard errors are clustered by '{unit.name}'."
        clusters = beside.absorb[factors.index(unit)].as_clusters()
        return replace(beside, clusters=clusters, stratum_sizes=None), [note]
    note = f"'{unit.name}' has {len(unit.levels)} levels, too few to cluster by without being asked"
    if periods:
        return beside, [f"{note}."]
    note += (
        ", so the errors treat its rows as independent. In a panel they seldom are, and the "
        "intervals are then too narrow. Give `time` if there are many periods, or else `clusters`."
    )
    if unit.slopes or timeline is not None or any(_marks_time(each, timeline) for each in factors):
        warn(note, DataWarning)
    return beside, [note]


def with_finer_clusters_first(beside: Beside, rows: Ints) -> tuple[Beside, list[str]]:
    """Of two, those that the folds keep whole. So the order in which they came changes nothing."""
    if beside.clusters is None or beside.crossed is None:
        return beside, []
    if beside.strata is not None:
        raise InputError(
            "Two-way clusters can't be nested in `strata`. Give the survey's sampling units alone "
            "as `clusters`, or leave out `strata`."
        )

    def count(column: pd.Series) -> tuple[int, str]:
        return len(read_labels(column).take(rows).levels), str(column.name)

    coarse, fine = sorted((beside.clusters, beside.crossed), key=count)
    if not is_nested(read_labels(fine).codes[rows], read_labels(coarse).codes[rows]):
        return replace(beside, clusters=fine, crossed=coarse), []
    note = f"'{fine.name}' is nested in '{coarse.name}', so clustering by the latter covers both."
    return replace(beside, clusters=coarse, crossed=None), [note]


def with_dependence(
    design: SamplingDesign, beside: Beside, rows: Ints, timeline: Timeline | None
) -> tuple[SamplingDesign, list[str]]:
    """With the second clusters, or where there are no clusters, the periods."""
    if (second := beside.factor("crossed")) is not None:
        crossed = numbered_clusters(second.codes[rows], beside.name("crossed"))
        warn_of_weak_clusters(crossed, design.weights, beside.name("crossed"))
        design = design.crossed_with(crossed)
    if timeline is None or not timeline.is_given:
        return design, []
    if not design.is_clustered:
        periods, count = timeline.periods, timeline.n_periods
        design = replace(design, units=periods, n_units=count, lags=_lags(beside, timeline))
        note = (
            f"Rows share values of '{timeline.name}'. If they follow units whose differences last, "
            "these errors miss that: give the unit as `absorb` or `clusters`."
        )
        return design, [note] * (not beside.absorb and len(rows) >= 2 * count)
    note = f"The errors are clustered by '{beside.name('clusters')}', so they don't use `time`"
    if beside.lags is not None:
        warn(f"{note}, and `lags` is ignored. Leave it out.", DataWarning)
    return design, [f"{note}."] * (not beside.absorb)  # in a panel it serves a check


def _lags(beside: Beside, timeline: Timeline) -> int:
    count, name = timeline.n_periods, timeline.name
    if beside.strata is not None:
        raise InputError(
            "Errors that are correlated over `time` can't allow for `strata`. Give the sampling "
            "units as `clusters`, or leave out one of the two."
        )
    if count < _MANY_PERIODS:
        both = spell(f'["unit", "{name}"]', f"~ unit + {name}")
        text = (
            f"'{name}' has only {count} periods, and errors that are correlated over time need "
            f"about {_MANY_PERIODS}. In a panel, give its unit as `clusters`, or cluster by {both}."
        )
        if count < MIN_CLUSTERS:
            raise InputError(text)
        warn(f"{text} These intervals may cover less often than they claim.", DataWarning)
    if beside.lags is None:
        return math.ceil(_WINDOW * math.sqrt(count)) - 1
    return check.whole("lags", beside.lags, 0, count - 2)
