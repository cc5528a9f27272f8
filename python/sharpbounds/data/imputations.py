"""Several completed copies of one table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from sharpbounds.data.reading.tables import Table, is_table, listing
from sharpbounds.data.reading.values import frozen, rows_phrase
from sharpbounds.data.sample import Covariate, Sample
from sharpbounds.errors import InputError

Source = TypeVar("Source")
_REMEDY = "Imputed tables must be copies of one table, with only its gaps filled differently."


def _has_several_columns(each: Any) -> bool:
    return is_table(each) and len(Table(each).names) > 1


def as_tables(data: Any) -> list[Any]:
    """The imputed tables, or the one table."""

    def is_one(each: Any) -> bool:
        is_row = isinstance(each, Mapping) and all(np.ndim(value) == 0 for value in each.values())
        return is_table(each) and not is_row

    if isinstance(data, Mapping) and data and all(map(_has_several_columns, data.values())):
        data = list(data.values())
    if not (isinstance(data, list | tuple) and data and all(map(is_one, data))):
        return [data]
    tables = [Table(each) for each in data]
    refuse_unlike_tables([(table.n, table.names) for table in tables])
    for number, table in enumerate(tables[1:], 2):
        first = tables[0].index
        if first is not None and table.index is not None and not first.equals(table.index):
            # Tables cut from one long table each have their own run of row numbers.
            is_numbered = all(
                x.dtype.kind == "i" and x.is_monotonic_increasing for x in (first, table.index)
            )
            if not (is_numbered and first.intersection(table.index).empty):
                raise InputError(f"Table {number} has another index than table 1. {_REMEDY}")
    return list(data)


def refuse_unlike_tables(shapes: Sequence[tuple[int, Sequence[str]]]) -> None:
    """Each shape is a table's number of rows, and its columns."""
    n, names = shapes[0]
    for number, (other_n, other_names) in enumerate(shapes[1:], 2):
        if other_n != n:
            raise InputError(
                f"Table {number} has {other_n:,} rows, and table 1 has {n:,}. {_REMEDY}"
            )
        if unshared := sorted(set(names) ^ set(other_names)):
            raise InputError(
                f"Tables 1 and {number} don't both have {listing(unshared)}. {_REMEDY}"
            )


def imputed_samples(sources: Sequence[Source], read: Callable[..., Sample]) -> tuple[Sample, ...]:
    if len(sources) == 1:
        return (read(sources[0]),)
    samples = []
    for number, source in enumerate(sources, 1):
        try:
            samples.append(read(source))
        except InputError as error:
            raise InputError(f"Table {number}: {error}") from None
        _refuse_other_rows(samples[0], samples[-1], number)
        if number == 1 and samples[0].direction:  # so that a step means the same in each
            read = partial(read, direction=samples[0].direction)
    return tuple(_with_shared_levels(sample, samples) for sample in samples)


def _refuse_other_rows(first: Sample, other: Sample, number: int) -> None:
    if len(unshared := np.setxor1d(first.rows, other.rows)):
        raise InputError(
            f"Tables 1 and {number} don't both use {rows_phrase(unshared)}, for a gap, a weight of "
            "0 or the `subset`. Impute every gap, and choose the subset by columns that have none."
        )
    designs = ((x.units, x.crossed, x.strata) for x in (first.sampling, other.sampling))
    if not all(np.array_equal(*pair) for pair in zip(*designs, strict=True)):
        raise InputError(
            f"Tables 1 and {number} differ in their clusters or strata, or in `time`. {_REMEDY}"
        )
    if first.follow_up is None or other.follow_up is None:
        name, is_alike = first.labels.outcome, first.labels.event == other.labels.event
    else:  # a rare cause may be absent from one
        fewer, more = sorted((set(x.causes) for x in (first.follow_up, other.follow_up)), key=len)
        name, is_alike = first.follow_up.status_label, fewer <= more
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
            levels = tuple(dict.fromkeys(chain(*sorted(orders, key=lambda x: -len(x)))))
            codes = np.array([levels.index(level) for level in covariate.levels])
            covariates[name] = Covariate(frozen(codes[covariate.values.astype(int)]), levels)
    return replace(sample, covariates=covariates)
