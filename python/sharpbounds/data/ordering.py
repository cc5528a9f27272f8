"""An order of the rows that depends on their contents alone.

Folds and every other random choice go by position, so this frees them from the table's order. Units
of measurement, names, labels and the order of the columns play no part in it.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.data.reading.values import is_two_valued, standardised
from sharpbounds.data.sample import Sample, column_holding
from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.numerics.arrays import Floats, Ints, block_slices


def _mixed(values: Any) -> Any:
    """SplitMix64's finaliser. Sums of these are exact, in any order."""
    z = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def _ranks(values: Floats) -> Ints:
    """Counted towards the longer tail, so that a change of sign changes nothing."""
    is_left_skewed = np.sum(standardised(values) ** 3) < -1e-12
    return np.unique(-values if is_left_skewed else values, return_inverse=True)[1]


def _by_members(codes: Ints, marks: Any) -> Any:
    """A mark for each row's level, made of those of the level's rows."""
    totals = np.zeros(codes.max() + 1, dtype=np.uint64)
    np.add.at(totals, codes, marks)
    return totals[codes]


def canonical_order(sample: Sample) -> Ints:
    """By the dose, then by the outcome, and then by all else that tells rows apart."""
    dose = _ranks(sample.dose)
    if dose.max() + 1 == sample.n:
        return np.argsort(dose)
    outcome, sampling = _ranks(sample.outcome), sample.sampling
    marks = _mixed(_mixed(dose) + outcome.astype(np.uint64))
    covariates = sample.covariates.values()
    numbers = [sample.weights, *(x.values for x in covariates if x.levels is None)]
    numbers += [] if sample.offset is None else [sample.offset]
    numbers += sample.doses * (len(sample.doses) > 1)
    numbers += [] if sampling.lags is None or sampling.units is None else [1.0 * sampling.units]
    numbers += [values for each in sample.absorbed for values in each.slopes]
    factors = [x.values.astype(int) for x in covariates if x.levels is not None]
    factors += [each.codes for each in sample.absorbed]
    factors += [] if sample.follow_up is None else [sample.follow_up.status]
    factors += [] if sampling.clusters is None else [sampling.clusters]
    factors += [] if sampling.crossed is None else [sampling.crossed]
    factors += [] if sampling.strata is None else [sampling.strata[sampling.units]]

    def add(key: Any, column: Any) -> None:
        key += _mixed(column + _mixed(marks + _mixed(column)).sum(keepdims=True))

    key = marks.copy()
    for values in numbers:
        if np.ptp(values) > 0:
            is_pair = is_two_valued(values)
            add(
                key,
                _by_members(1 * (values > values.min()), marks)
                if is_pair
                else _mixed(_ranks(values)),
            )
    for _ in range(2):  # levels that look alike at first differ in their rows' other columns
        known = key.copy()
        for codes in factors:
            if np.ptp(codes) > 0:
                add(key, _by_members(codes, _mixed(known)))
    return np.lexsort((key, outcome, dose))


def _column_keys(columns: Iterable[Floats], n: int) -> list[float]:
    """Networks are sensitive to the order of columns, so it depends on their contents alone."""
    # The legacy generator is the one whose stream numpy promises never to change.
    probe = np.random.RandomState(0).standard_normal(n)
    return [abs(float(standardised(column) @ probe)) for column in columns]


def _renumbered(codes: Ints, count: int) -> tuple[Ints, Ints]:
    """Codes in order of first appearance, and the old code of each, with unused ones last."""
    numbers, old = pd.factorize(codes)
    return numbers, np.append(old, np.setdiff1d(np.arange(count), old))


def _reordered(sampling: SamplingDesign, order: Ints) -> SamplingDesign:
    weights = _read_only(sampling.weights[order])
    if sampling.units is None:
        return replace(sampling, weights=weights)
    if sampling.lags is not None:  # the periods keep their order
        return replace(sampling, weights=weights, units=_read_only(sampling.units[order]))
    units, old = _renumbered(sampling.units[order], sampling.n_units)
    strata = None if sampling.strata is None else _read_only(pd.factorize(sampling.strata[old])[0])
    moved = replace(sampling, weights=weights, units=_read_only(units), strata=strata)
    if sampling.crossed is None:
        return moved
    return moved.crossed_with(pd.factorize(sampling.crossed[order])[0])


def _read_only(values: Any) -> Any:
    values.flags.writeable = False
    return values


def in_canonical_order(sample: Sample) -> Sample:
    order = canonical_order(sample)

    def moved(values: Any) -> Any:
        return _read_only(values[order])

    keys = _column_keys((np.ascontiguousarray(x)[order] for x in sample.design_matrix.T), sample.n)
    places = np.argsort(keys, kind="stable").tolist()
    matrix = np.empty(sample.design_matrix.shape)
    for part in block_slices(sample.n):
        matrix[part] = sample.design_matrix.take(order[part], axis=0).take(places, axis=1)
    matrix = _read_only(matrix)

    def moved_covariate(name: str, values: Floats) -> Floats:
        place = column_holding(name, values, sample.design_matrix, sample.columns)
        return moved(values) if place < 0 else matrix[:, places.index(place)]

    follow_up = sample.follow_up
    if follow_up is not None:
        follow_up = replace(follow_up, time=moved(follow_up.time), status=moved(follow_up.status))
    absorbed = []
    for each in sample.absorbed:
        codes, old = _renumbered(each.codes[order], len(each.levels))
        levels, slopes = tuple(each.levels[i] for i in old), tuple(map(moved, each.slopes))
        absorbed.append(replace(each, codes=_read_only(codes), levels=levels, slopes=slopes))
    return replace(
        sample,
        outcome=moved(sample.outcome),
        dose=moved(sample.dose),
        doses=tuple(map(moved, sample.doses)),
        design_matrix=matrix,
        columns=tuple(sample.columns[j] for j in places),
        coding=replace(sample.coding, products=tuple(sample.coding.products[j] for j in places)),
        sampling=_reordered(sample.sampling, order),
        rows=moved(sample.rows),
        covariates={
            k: replace(x, values=moved_covariate(k, x.values)) for k, x in sample.covariates.items()
        },
        follow_up=follow_up,
        offset=None if sample.offset is None else moved(sample.offset),
        absorbed=tuple(absorbed),
        timeline=sample.timeline and sample.timeline.take(order),
    )
