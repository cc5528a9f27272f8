"""Which rows are used, and their weights and clusters."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sharpbounds.data.reading.factors import refuse_numbers_as_text
from sharpbounds.data.reading.values import (
    Factor,
    Values,
    frozen,
    is_missing,
    read_values,
    rows_phrase,
    show,
)
from sharpbounds.data.sample import RowCount
from sharpbounds.errors import DataWarning, InputError, spell, warn
from sharpbounds.numerics.arrays import Bools, Floats, Ints

MIN_ROWS = 30
MIN_CLUSTERS = 5
_LARGE_LOSS = 0.05


@dataclass(frozen=True, eq=False)
class Selection:
    rows: Ints
    count: RowCount
    incomplete_rows: Ints
    undecided: int  # rows that are left out only as their `subset` is unknown


def read_weights(column: pd.Series) -> Floats:
    name = str(column.name)
    weights = read_values(column, name)
    if isinstance(weights, Factor):
        present = np.flatnonzero(weights.codes >= 0)
        refuse_numbers_as_text(weights.take(present), name, present, may_be_factor=False)
        raise InputError(f"The weights '{name}' hold labels. Give a number for each row.")
    invalid = np.flatnonzero((weights < 0) | np.isinf(weights))
    if len(invalid):
        raise InputError(
            f"The weights '{name}' are negative or infinite in {rows_phrase(invalid)}; the first "
            f"is {show(weights, invalid[0])}. Sampling weights must be finite, and 0 or more."
        )
    return weights


def select_rows(
    columns: Iterable[tuple[str, Values]],
    weights: Floats | None,
    n: int,
    chosen: Floats | None = None,
) -> Selection:
    """The rows of the subset that have a weight other than zero and are complete."""
    chosen = np.ones(n) if chosen is None else chosen
    has_weight = np.ones(n, dtype=bool) if weights is None else weights != 0
    inside, undecided = chosen == 1, np.isnan(chosen) & has_weight
    weighted = inside & has_weight
    gaps: dict[str, Bools] = {}
    incomplete = np.zeros(n, dtype=bool)
    for name, values in columns:
        gap = is_missing(values)
        undecided &= ~gap
        gap &= weighted
        if gap.any():
            gaps[name] = gap | gaps.get(name, False)
            incomplete |= gap
    by_column = [(name, int(gap.sum())) for name, gap in gaps.items()]
    count = RowCount(
        given=n,
        incomplete=int(incomplete.sum()),
        missing_by_column=tuple(sorted(by_column, key=lambda item: (-item[1], item[0]))),
        zero_weight=int(inside.sum() - weighted.sum()),
        outside_subset=n - int(inside.sum()),
    )
    rows = np.flatnonzero(weighted & ~incomplete)
    return Selection(rows, count, np.flatnonzero(incomplete), int(undecided.sum()))


def report_selection(selection: Selection, missing: str, weight_name: str | None) -> None:
    """Say which rows were left out, and refuse to go on with too few."""
    count, used = selection.count, len(selection.rows)
    by_column = ", ".join(f"'{name}' {gaps:,}" for name, gaps in count.missing_by_column)
    if count.incomplete and missing == "raise":
        drop = spell('missing="drop"', 'missing = "drop"')
        raise InputError(
            f"Values are missing in {rows_phrase(selection.incomplete_rows)} (by column: "
            f"{by_column}). Fill them in, or pass {drop} to leave those rows out."
        )
    losses = []
    if count.zero_weight:
        losses.append(
            f"Left out {count.zero_weight:,} of {count.given:,} rows whose weight "
            f"'{weight_name}' is zero."
        )
    if count.incomplete:
        losses.append(
            f"Dropped {count.incomplete:,} of {count.given:,} rows with missing values "
            f"(by column: {by_column})."
        )
    if selection.undecided:
        losses.append(
            f"Left out {selection.undecided:,} of {count.given:,} rows for which the `subset` "
            "turns on a missing value."
        )
    if count.singletons:
        losses.append(
            f"Left out {count.singletons:,} of {count.given:,} rows that are alone in a level of "
            "an absorbed factor, or that its own slopes fit exactly."
        )
    if used < MIN_ROWS:
        losses += [f"The `subset` leaves out {count.outside_subset:,}."] * bool(
            count.outside_subset
        )
        remedy = "Use more rows" + ", or leave out the columns with most gaps" * bool(by_column)
        if count.singletons and not used:
            remedy = "To give each unit a trend, absorb unit[year] and not the pairs unit:year"
        shortage = f"Too few rows: {used} can be used, and at least {MIN_ROWS} are needed."
        raise InputError(" ".join([shortage, *losses, remedy + "."]))
    for loss in losses:
        is_large = loss.startswith("Dropped") and count.incomplete > _LARGE_LOSS * (
            used + count.incomplete
        )
        advice = (
            " To keep them all, impute the gaps, and pass the list of completed tables as `data`."
        )
        warn(
            f"{loss} The results describe the {used:,} rows that remain.{advice * is_large}",
            DataWarning,
        )


def normalised(weights: Floats, name: str | None) -> Floats:
    shares = weights / weights.max()  # first, so that the sum can't overflow
    shares /= shares.sum()
    if not shares.all():
        raise InputError(
            f"The weights '{name}' run from {weights.min():g} to {weights.max():g}, too wide a "
            "range to compute with. Set the negligible ones to zero."
        )
    return frozen(shares)


def require_clusters(count: int, name: str | None) -> None:
    if count < MIN_CLUSTERS:
        raise InputError(
            f"Too few clusters: '{name}' has {count} in the rows used, and at least {MIN_CLUSTERS} "
            "are needed. If they are numbered within strata, as in a survey, give `strata` too. "
            "Otherwise cluster at a finer level, or use it as a covariate."
        )


def numbered_clusters(codes: Ints, name: str | None) -> Ints:
    """Clusters numbered from 0 in order of first appearance."""
    numbers, distinct = pd.factorize(codes)
    require_clusters(len(distinct), name)
    return frozen(numbers, np.int64)


def warn_of_weak_clusters(clusters: Ints, weights: Floats, name: str | None) -> None:
    shares = np.bincount(clusters, weights)
    shares = shares[shares > 0]
    effective = 1 / (shares @ shares)
    unequal = effective < min(10, 0.75 * len(shares))
    if unequal:
        problem = (
            f"The {len(shares):,} clusters of '{name}' are very unequal: the largest holds "
            f"{shares.max():.0%} of the sample, and they count as about {effective:.1f} equal ones."
        )
    elif len(shares) < 20:
        problem = f"'{name}' has only {len(shares)} clusters."
    else:
        return
    warn(
        f"{problem} Intervals will be wide and may cover less often than they claim. "
        "Cluster at a finer level if the study's design allows it.",
        DataWarning,
    )
