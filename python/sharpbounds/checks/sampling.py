"""Signs that the rows hold less independent information than the errors assume."""

from collections.abc import Iterator

import numpy as np

from sharpbounds.checks.doubt import Doubt
from sharpbounds.data.assembly import Reading
from sharpbounds.data.dependence import (
    MANY_PERIODS,
    describe_few_periods,
    describe_few_units,
    marks_time,
    panel_unit,
)
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import read_labels

_FEW_CLUSTERS = 20  # with fewer, their variance is itself uncertain


def unclustered_panel(reading: Reading) -> Iterator[Doubt]:
    sample, timeline = reading.sample, reading.sample.timeline
    if sample.clusters is not None or (timeline is not None and timeline.is_given):
        return
    unit = panel_unit(sample.absorbed, timeline)
    if unit is None:
        return
    if unit.slopes or timeline or any(marks_time(each, timeline) for each in sample.absorbed):
        message = describe_few_units(unit, has_time=False)
        yield Doubt("unclustered_panel", message, {"column": unit.name})


def lone_units(reading: Reading) -> Iterator[Doubt]:
    sampling, name = reading.sample.sampling, reading.sample.labels.strata
    if sampling.strata is None or sampling.stratum_sizes.min() > 1:
        return
    strata, first_rows = np.unique(sampling.strata[sampling.units], return_index=True)
    lone_rows = reading.sample.rows[first_rows[sampling.stratum_sizes[strata] == 1]]
    factor = read_labels(reading.columns.strata)
    labels = [factor.levels[code] for code in factor.codes[lone_rows]]
    if labels:
        message = (
            f"These strata of '{name}' have only one sampling unit: {listing(labels)}. Each is "
            "compared with the whole sample, which errs towards wide intervals. Merge it with a "
            "like stratum if you can."
        )
        yield Doubt("lone_units", message, {"column": name, "strata": labels})


def weak_clusters(reading: Reading) -> Iterator[Doubt]:
    sampling, labels = reading.sample.sampling, reading.sample.labels
    for name, clusters in (
        (labels.clusters, sampling.clusters),
        (labels.crossed, sampling.crossed),
    ):
        if clusters is None:
            continue
        shares = np.bincount(clusters, sampling.weights)
        shares = shares[shares > 0]
        effective = 1 / (shares @ shares)
        if effective < min(10, 0.75 * len(shares)):
            problem = (
                f"The {len(shares):,} clusters of '{name}' are very unequal: the largest holds "
                f"{shares.max():.0%} of the sample, and they count as about {effective:.1f} equal "
                "ones."
            )
        elif len(shares) < _FEW_CLUSTERS:
            problem = f"'{name}' has only {len(shares)} clusters."
        else:
            continue
        message = (
            f"{problem} Intervals will be wide and may cover less often than they claim. "
            "Cluster at a finer level if the study's design allows it."
        )
        yield Doubt("weak_clusters", message, {"column": name, "effective": float(effective)})


def few_periods(reading: Reading) -> Iterator[Doubt]:
    timeline = reading.sample.timeline
    if timeline and reading.sample.sampling.lags is not None and timeline.n_periods < MANY_PERIODS:
        cause = describe_few_periods(timeline)
        message = f"{cause} These intervals may cover less often than they claim."
        yield Doubt("few_periods", message, {"column": timeline.name})
