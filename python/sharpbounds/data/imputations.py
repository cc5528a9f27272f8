"""Several completed copies of one table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sharpbounds import sizes
from sharpbounds.data.reading.tables import UserTable, is_table, listing, rows_phrase
from sharpbounds.data.sample import Covariate, Sample
from sharpbounds.data.vectors import frozen
from sharpbounds.errors import InputError

Source = TypeVar("Source")
_REMEDY = "Imputed tables must be copies of one table, with only its gaps filled differently."


def as_tables(data: Any) -> list[Any]:
    """The imputed tables, from a list or a dict of them, or else the one table."""
    if isinstance(data, Mapping) and data and all(map(_has_several_columns, data.values())):
        data = list(data.values())
    if not (isinstance(data, list | tuple) and data and _is_whole_table(data[0])):
        return [data]
    sizes.TABLES.check(len(data))
    if not all(map(_is_whole_table, data)):
        return [data]
    tables = [UserTable(each) for each in data]
    refuse_unlike_tables([(table.n, table.names) for table in tables])
    for number, table in enumerate(tables[1:], 2):
        if not _indexes_agree(tables[0].index, table.index):
            raise InputError(f"Table {number} has another index than table 1. {_REMEDY}")
    return list(data)


def _has_several_columns(value: Any) -> bool:
    return is_table(value) and len(UserTable(value).names) > 1


def _is_whole_table(value: Any) -> bool:
    is_row = isinstance(value, Mapping) and all(np.ndim(cell) == 0 for cell in value.values())
    return is_table(value) and not is_row


def _indexes_agree(first: pd.Index | None, other: pd.Index | None) -> bool:
    if first is None or other is None or first.equals(other):
        return True
    # Tables cut from one long table each have their own run of row numbers.
    are_runs = all(x.dtype.kind == "i" and x.is_monotonic_increasing for x in (first, other))
    return are_runs and first.intersection(other).empty


def refuse_unlike_tables(shapes: Sequence[tuple[int, Sequence[str]]]) -> None:
    """Each shape is a table's number of rows, and its columns."""
    n, names = shapes[0]
    sizes.TABLES.check(len(shapes))
    sizes.HELD_ROWS.check(n, 1, len(shapes))
    for number, (other_n, other_names) in enumerate(shapes[1:], 2):
        if other_n != n:
            raise InputError(
                f"Table {number} has {other_n:,} rows, and table 1 has {n:,}. {_REMEDY}"
            )
        unshared = sorted(set(names) ^ set(other_names))
        if unshared:
            raise InputError(
                f"Tables 1 and {number} don't both have {listing(unshared)}. {_REMEDY}"
            )


def imputed_samples(sources: Sequence[Source], read: Callable[..., Sample]) -> tuple[Sample, ...]:
    """Each source's sample. They have the same rows, and code their groups alike."""
    if len(sources) == 1:
        return (read(sources[0]),)
    samples = []
    for number, source in enumerate(sources, 1):
        try:
            samples.append(read(source))
        except InputError as error:
            raise InputError(f"Table {number}: {error}") from None
        _refuse_unlike_samples(samples[0], samples[-1], number)
        if number == 1 and samples[0].direction:  # so that a step means the same in each
            read = partial(read, direction=samples[0].direction)
    return tuple(_with_shared_levels(sample, samples) for sample in samples)


def _refuse_unlike_samples(first: Sample, other: Sample, number: int) -> None:
    unshared = np.setxor1d(first.rows, other.rows)
    if len(unshared):
        raise InputError(
            f"Tables 1 and {number} don't both use {rows_phrase(unshared)}, for a gap, a weight of "
            "0 or the `subset`. Impute every gap, and choose the subset by columns that have none."
        )
    groups = [(x.units, x.crossed, x.strata) for x in (first.sampling, other.sampling)]
    if not all(map(np.array_equal, *groups)):
        raise InputError(
            f"Tables 1 and {number} differ in their clusters or strata, or in `time`. {_REMEDY}"
        )
    if first.labels.levels != other.labels.levels:
        raise InputError(
            f"Tables 1 and {number} differ in the levels of '{first.labels.dose}'. {_REMEDY}"
        )
    if first.follow_up is None or other.follow_up is None:
        name = first.labels.outcome
        is_alike = first.labels.event == other.labels.event
    else:
        name = first.follow_up.status_label
        ours, theirs = set(first.follow_up.causes), set(other.follow_up.causes)
        is_alike = ours <= theirs or theirs <= ours  # a rare cause may be absent from one
    if not is_alike:
        raise InputError(
            f"Tables 1 and {number} disagree on which value of '{name}' is the event. Give it the "
            "same levels, in the same order, in every table."
        )
    for name, covariate in first.covariates.items():
        if (covariate.levels is None) != (other.covariates[name].levels is None):
            raise InputError(
                f"'{name}' is a factor in only one of tables 1 and {number}. {_REMEDY}"
            )


def _with_shared_levels(sample: Sample, samples: Sequence[Sample]) -> Sample:
    """So that a group's code means the same in every table."""
    covariates = dict(sample.covariates)
    for name, covariate in covariates.items():
        if covariate.levels is not None:
            orders = [each.covariates[name].levels or () for each in samples]
            levels = tuple(dict.fromkeys(chain(*sorted(orders, key=len, reverse=True))))
            codes = np.array([levels.index(level) for level in covariate.levels])
            covariates[name] = Covariate(frozen(codes[covariate.values.astype(int)]), levels)
    return replace(sample, covariates=covariates)
