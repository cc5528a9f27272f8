"""Signs that the rows hold less independent information than the errors assume."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sharpbounds.checks.doubt import Doubt
from sharpbounds.data.assembly import Reading
from sharpbounds.data.dependence import (
    MANY_PERIODS,
    describe_few_periods,
    describe_few_units,
    marks_time,
    panel_unit,
)
from sharpbounds.data.inputs import IMPUTATION_NAME
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import codes_or_numbers, read_factor, read_labels
from sharpbounds.errors import spell
from sharpbounds.numerics.arrays import Floats

_FEW_CLUSTERS = 20  # with fewer, their variance is itself uncertain
_LEAST_COPIES = 0.05  # of the rows. Fewer hardly narrow an interval.
_LEAST_DISTINCT = 30  # rows, without which a pattern of repeats may be chance
_MOST_TABLES = 200  # that are looked for, end to end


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


def stacked_imputations(reading: Reading) -> Iterator[Doubt]:
    """A column numbers imputed tables of one size. A table 0 is the one that has the gaps."""
    raw = reading.given.raw
    for name in filter(IMPUTATION_NAME.fullmatch, raw):
        factor = read_factor(raw[name], name)
        tables = set(factor.take(reading.sample.rows).levels) - {"0"}
        sizes = np.bincount(factor.codes[factor.codes >= 0])
        if len(tables) > 1 and len({sizes[factor.levels.index(each)] for each in tables}) == 1:
            parted = spell(
                f'[table for number, table in data.groupby("{name}") if number != 0]',
                f'split(data, data[["{name}"]])[as.character(1:{len(tables)})]',
            )
            message = (
                f"'{name}' numbers {len(tables)} imputed tables, which are stacked and so taken as "
                f"one large sample. The intervals are far too narrow. Give a list: {parted}."
            )
            yield Doubt("stacked_imputations", message, {"column": name, "tables": len(tables)})
            return


def duplicated_rows(reading: Reading) -> Iterator[Doubt]:
    """Imputed copies differ in their covariates, but mostly share the outcome and the dose."""
    if reading.sample.clusters is not None or any(stacked_imputations(reading)):
        return
    coded = reading.coded
    columns = [
        coded.outcome,
        *coded.doses.values(),
        *map(codes_or_numbers, coded.raw_covariates.values()),
    ]
    outcome, dose = columns[:2]
    if not _repeats_often(outcome, dose):
        return
    for used, what in ((columns, "every column used"), (columns[:2], "the outcome and the dose")):
        table = pd.DataFrame(dict(enumerate(used)), copy=False)
        if _is_stacked(table):
            n_copies = int(table.duplicated().sum())
            message = (
                f"{n_copies:,} of {len(table):,} rows duplicate another in {what}, "
                "more than chance explains. Copies make the intervals too narrow. Remove them, or "
                "give what they share as `clusters`. Give imputed tables as a list, not stacked."
            )
            yield Doubt("duplicates", message, {"copies": n_copies})
            return
    n_tables = _tables_end_to_end(outcome, dose)
    if n_tables > 1:
        message = (
            f"The outcome starts again every {len(outcome) // n_tables:,} rows, and so do most "
            f"doses, as in {n_tables} copies of one table. Copies make the intervals too narrow. "
            "Give imputed tables as a list, not stacked."
        )
        yield Doubt("duplicates", message, {"tables": n_tables})


def _repeats_often(outcome: Floats, dose: Floats) -> bool:
    """Whether many rows have the outcome and the dose of an earlier one."""
    least = _LEAST_COPIES * len(dose)
    if _n_ties(dose) < least:  # which settles most tables, and takes little memory
        return False
    pair = pd.DataFrame({"outcome": outcome, "dose": dose}, copy=False)
    return _n_ties(pd.util.hash_pandas_object(pair, index=False).to_numpy()) >= least


def _n_ties(values: Floats) -> int:
    ordered = np.sort(values)
    return int(np.count_nonzero(ordered[1:] == ordered[:-1]))


def _is_stacked(table: pd.DataFrame) -> bool:
    """Coarse columns repeat by chance, but not just m times each, and fine ones hardly do."""
    hashes = pd.util.hash_pandas_object(table, index=False).to_numpy()
    repeats = np.unique(hashes, return_counts=True)[1]
    n_distinct = len(repeats)
    if n_distinct < _LEAST_DISTINCT:
        return False
    with_repeats = np.bincount(repeats, minlength=repeats.max() + 3)
    m = 2 + int(with_repeats[2:].argmax())
    neighbours = with_repeats[m - 1] + with_repeats[m + 1]
    is_spike = with_repeats[m] >= _LEAST_DISTINCT and with_repeats[m] > 2 * neighbours
    if is_spike or np.gcd.reduce(repeats) > 1:
        return True
    if n_distinct > (1 - _LEAST_COPIES) * len(table):
        return False
    is_fine = [len(table) - _n_ties(x.to_numpy()) > 0.5 * n_distinct for _, x in table.items()]
    return sum(is_fine) >= 2


def _tables_end_to_end(outcome: Floats, dose: Floats) -> int:
    """Coarse columns hide copies from any count, but their order still starts again."""
    if np.count_nonzero(np.diff(outcome)) < _LEAST_DISTINCT:
        return 1
    n = len(outcome)
    for n_tables in range(min(_MOST_TABLES, n // _LEAST_DISTINCT), 1, -1):
        size = n // n_tables
        if n % n_tables == 0 and np.array_equal(outcome[size:], outcome[:-size]):
            return n_tables if np.mean(dose[size:] == dose[:-size]) > 0.5 else 1
    return 1
