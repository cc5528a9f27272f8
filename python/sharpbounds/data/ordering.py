"""An order of the rows that depends on their contents alone.

Folds and every other random choice go by position, so this frees them from the table's order. Units
of measurement, names, labels and the order of the columns play no part in it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from sharpbounds.data.fixed_effects import Absorbed
from sharpbounds.data.sample import Sample, column_holding
from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.data.vectors import is_two_valued, read_only, standardised
from sharpbounds.numerics.arrays import Floats, Ints, block_slices
from sharpbounds.numerics.work import in_threads, threads_for

_COLUMNS_AT_ONCE = 4  # in each thread, which holds a copy of them


def in_canonical_order(sample: Sample) -> Sample:
    """With its rows, and the columns of its design matrix, in that order.

    The given sample is used up: its design matrix is too large to hold twice.
    """
    order = _row_order(sample)
    matrix = sample.design_matrix
    with threads_for(sample.n):
        places = _column_order(matrix, order)
    covariates = {}
    for name, covariate in sample.covariates.items():
        place = column_holding(name, covariate.values, matrix, sample.columns)
        values = covariate.values[order] if place < 0 else matrix[:, places.index(place)]
        covariates[name] = replace(covariate, values=read_only(values))
    with threads_for(sample.n):
        _reorder_in_place(matrix, order, places)
    return sample.with_vectors_at(
        order,
        columns=tuple(sample.columns[j] for j in places),
        coding=replace(sample.coding, products=tuple(sample.coding.products[j] for j in places)),
        covariates=covariates,
        sampling=_reordered_sampling(sample.sampling, order),
        absorbed=tuple(_reordered_factor(each, order) for each in sample.absorbed),
    )


def _reorder_in_place(matrix: Floats, rows: Ints, columns: list[int]) -> None:
    def move_rows(first: int) -> None:
        some_columns = matrix[:, first : first + _COLUMNS_AT_ONCE]
        some_columns[:] = some_columns[rows]

    def move_columns(block: slice) -> None:
        matrix[block] = matrix[block].take(columns, axis=1)

    matrix.flags.writeable = True
    in_threads(move_rows, range(0, len(columns), _COLUMNS_AT_ONCE))
    in_threads(move_columns, block_slices(len(rows)))
    read_only(matrix)


def _row_order(sample: Sample) -> Ints:
    """By the dose, then by the outcome, and then by a hash of all else that tells rows apart.

    A row's hash is a sum over the columns, which is exact, and so the same in any order of them.
    """
    dose = _ranks(sample.dose)
    if dose.max() + 1 == sample.n:
        return np.argsort(dose)
    outcome = _ranks(sample.outcome)
    marks = _hashed(_hashed(dose) + outcome.astype(np.uint64))

    def share_of(column: Ints) -> Ints:
        """The column's own hash is mixed in, so that the same value differs between columns."""
        identity = _hashed(marks + _hashed(column)).sum(keepdims=True)
        return _hashed(column + identity)

    key = marks.copy()
    for values in _numeric_columns(sample):
        if np.ptp(values) == 0:
            continue
        if is_two_valued(values):  # as a factor, since either value might have been coded higher
            key += share_of(_hash_of_level((values > values.min()).astype(int), marks))
        else:
            key += share_of(_hashed(_ranks(values)))
    factors = [codes for codes in _factor_columns(sample) if np.ptp(codes) > 0]
    for _ in range(2):  # levels that look alike at first differ in their rows' other columns
        known = _hashed(key)
        for codes in factors:
            key += share_of(_hash_of_level(codes, known))
    if sample.sampling.replicates is not None:  # they alone tell some rows apart
        replicates = sample.sampling.replicates
        mix = np.sqrt(np.arange(1, replicates.count + 1))
        return np.lexsort((np.einsum("nr,r->n", replicates.changes, mix), key, outcome, dose))
    return np.lexsort((key, outcome, dose))


def _numeric_columns(sample: Sample) -> list[Floats]:
    columns = [sample.weights]
    columns += [each.values for each in sample.covariates.values() if each.levels is None]
    columns += [values for each in sample.absorbed for values in each.slopes]
    if sample.offset is not None:
        columns.append(sample.offset)
    if sample.lacks_outcome is not None:
        columns.append(sample.lacks_outcome.astype(float))
    if len(sample.doses) > 1:
        columns += sample.doses
    if sample.sampling.lags is not None and sample.sampling.units is not None:
        columns.append(sample.sampling.units.astype(float))
    return columns


def _factor_columns(sample: Sample) -> list[Ints]:
    sampling = sample.sampling
    columns = [x.values.astype(int) for x in sample.covariates.values() if x.levels is not None]
    columns += [each.codes for each in sample.absorbed]
    columns += [groups for groups in (sampling.clusters, sampling.crossed) if groups is not None]
    if sample.follow_up is not None:
        columns.append(sample.follow_up.status)
    if sampling.strata is not None:
        columns.append(sampling.strata[sampling.units])
    return columns


def _hashed(values: Ints) -> Ints:
    """SplitMix64's finaliser."""
    z = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def _hash_of_level(codes: Ints, hashes: Ints) -> Ints:
    """For each row, the sum of the hashes of its level's rows, in which no label plays a part."""
    totals = np.zeros(codes.max() + 1, dtype=np.uint64)
    np.add.at(totals, codes, hashes)
    return totals[codes]


def _ranks(values: Floats) -> Ints:
    """Counted towards the longer tail, so that a change of sign changes nothing."""
    scores = standardised(values)
    is_left_skewed = np.sum(scores**2 * scores) < -1e-12  # numpy's cube is many times slower
    return np.unique(-values if is_left_skewed else values, return_inverse=True)[1]


def _column_order(matrix: Floats, row_order: Ints) -> list[int]:
    """Networks are sensitive to it. Columns go by their correlation with one random vector."""
    # The legacy generator is the one whose stream numpy promises never to change.
    probe = np.random.RandomState(0).standard_normal(len(matrix))
    # The sums run in the rows' new order, or their given one would break ties by its rounding.
    keys = in_threads(lambda column: abs(standardised(column.take(row_order)) @ probe), matrix.T)
    return np.argsort(keys, kind="stable").tolist()


def _renumbered(codes: Ints, count: int) -> tuple[Ints, Ints]:
    """Codes in order of first appearance, and the old code of each, with unused ones last."""
    numbers, old = pd.factorize(codes)
    return read_only(numbers), np.append(old, np.setdiff1d(np.arange(count), old))


def _reordered_sampling(sampling: SamplingDesign, order: Ints) -> SamplingDesign:
    moved = replace(sampling, weights=read_only(sampling.weights[order]))
    if sampling.replicates is not None:
        changes = read_only(sampling.replicates.changes[order])
        moved = replace(moved, replicates=replace(sampling.replicates, changes=changes))
    if sampling.units is None:
        return moved
    if sampling.lags is not None:  # the periods keep their order
        return replace(moved, units=read_only(sampling.units[order]))
    units, old = _renumbered(sampling.units[order], sampling.n_units)
    moved = replace(moved, units=units)
    if sampling.strata is not None:
        moved = replace(moved, strata=read_only(pd.factorize(sampling.strata[old])[0]))
    if sampling.sampled_shares is not None:
        moved = replace(moved, sampled_shares=read_only(sampling.sampled_shares[old]))
    if sampling.crossed is not None:
        moved = moved.crossed_with(pd.factorize(sampling.crossed[order])[0])
    return moved


def _reordered_factor(factor: Absorbed, order: Ints) -> Absorbed:
    codes, old = _renumbered(factor.codes[order], len(factor.levels))
    slopes = tuple(read_only(values[order]) for values in factor.slopes)
    return replace(factor, codes=codes, levels=tuple(factor.levels[i] for i in old), slopes=slopes)
