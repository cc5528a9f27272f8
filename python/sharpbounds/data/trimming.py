"""The paper's trimming of isolated rows."""

import math
from dataclasses import replace

import numpy as np

from sharpbounds.data.dependence import normalised, numbered_clusters
from sharpbounds.data.doses import check_dose
from sharpbounds.data.matrix import Coding, constant_notes, refuse_too_wide
from sharpbounds.data.outcomes import check_outcome
from sharpbounds.data.reading.values import Factor
from sharpbounds.data.sample import Covariate, Sample
from sharpbounds.data.sampling import SamplingDesign, sampling_design
from sharpbounds.data.selection import MIN_ROWS
from sharpbounds.data.vectors import is_constant, standardised
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Bools, Floats, Ints


def trim(sample: Sample, share: float) -> Sample:
    """The sample without the `share` of rows that have the largest hat values of (1, X, T, Y)."""
    dropped = math.ceil(share * sample.n - 1e-9)
    if dropped == 0:
        return sample
    if sample.n - dropped < MIN_ROWS:
        raise InputError(
            f"Trimming {dropped:,} of {sample.n:,} rows leaves fewer than the {MIN_ROWS} needed. "
            "Trim less."
        )
    hat = _hat_values(np.column_stack([sample.design_matrix, sample.dose, sample.outcome]))
    # Rounded, so that ties are broken by the order of the rows and not by noise.
    order = np.argsort(np.round(hat / hat.max(), 9), kind="stable")
    try:
        return _keeping(sample, np.sort(order[:-dropped]))
    except InputError as error:
        raise InputError(
            f"Trimming {dropped:,} rows leaves too little; trim less. {error}"
        ) from None


def _hat_values(matrix: Floats) -> Floats:
    """Less the intercept's 1/n. Directions that collinearity leaves empty are ignored."""
    basis, singular, _ = np.linalg.svd(standardised(matrix), full_matrices=False)
    return np.square(basis[:, singular > 1e-7 * singular[0]]).sum(axis=1)


def _keeping(sample: Sample, kept: Ints) -> Sample:
    check_outcome(sample.outcome[kept], sample.labels.outcome)
    check_dose(sample.dose[kept], sample.labels.dose)
    design = sample.design_matrix[kept]
    varies = np.array([not is_constant(column) for column in design.T], dtype=bool)
    refuse_too_wide(int(varies.sum()), len(kept))
    constant = [sample.columns[j].name for j in np.flatnonzero(~varies)]
    ordinary = np.clip(sample.dose[kept], *sample.dose_limits)
    trimmed = sample.with_vectors_at(
        kept,
        design_matrix=design,
        sampling=_sampling_of(sample, kept),
        dose_limits=(float(ordinary.min()), float(ordinary.max())),
        covariates={name: _rows_of(x, kept) for name, x in sample.covariates.items()},
        count=replace(sample.count, trimmed=sample.count.trimmed + sample.n - len(kept)),
        mean_weight=sample.mean_weight * float(sample.weights[kept].mean()) * sample.n,
        notes=(*sample.notes, *constant_notes(constant)),
        coding=_with_lost_levels(sample.coding, np.count_nonzero(design, axis=0) > 0),
    )
    return trimmed.with_columns(varies)


def _sampling_of(sample: Sample, kept: Ints) -> SamplingDesign:
    if sample.sampling.strata is not None:  # a survey's units all count, with or without a row
        return sample.sampling.subset(kept)
    clusters = None
    if sample.clusters is not None:
        clusters = numbered_clusters(sample.clusters[kept], sample.labels.clusters)
    return sampling_design(normalised(sample.weights[kept], sample.labels.weights), clusters)


def _rows_of(covariate: Covariate, kept: Ints) -> Covariate:
    if covariate.levels is None:
        return Covariate.of(covariate.values[kept])
    factor = Factor(covariate.values.astype(np.int64), covariate.levels, declared=True)
    return Covariate.of(factor.take(kept))


def _with_lost_levels(coding: Coding, is_occupied: Bools) -> Coding:
    """A level left without rows counts as unseen. `is_occupied` tells the columns not all 0."""
    variables = list(coding.variables)
    # A product with a number can be all zeros though the level still has rows.
    cells = [parts for parts in coding.products if all(variables[i].levels for i, _ in parts)]
    before = {part for parts in cells for part in parts}
    after = {part for j in np.flatnonzero(is_occupied) for part in coding.products[j]}
    for position, level in sorted(before - after):
        variable = variables[position]
        assert variable.levels is not None
        gone = (*variable.trimmed_levels, variable.levels[level])
        variables[position] = replace(variable, trimmed_levels=gone)
    return replace(coding, variables=tuple(variables))
