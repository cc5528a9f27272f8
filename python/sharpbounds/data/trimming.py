"""The paper's trimming of isolated rows."""

import math
from dataclasses import replace

import numpy as np

from sharpbounds.data.assembly import as_covariate
from sharpbounds.data.checks.roles import check_dose, check_outcome
from sharpbounds.data.matrix.building import constant_notes, refuse_too_wide
from sharpbounds.data.matrix.coding import Coding
from sharpbounds.data.reading.values import Factor, frozen, is_constant, standardised
from sharpbounds.data.rows import MIN_ROWS, normalised, numbered_clusters
from sharpbounds.data.sample import Covariate, Sample
from sharpbounds.data.sampling import sampling_design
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
    labels, dose, design = sample.labels, sample.dose[kept], sample.design_matrix[kept]
    check_outcome(sample.outcome[kept], labels.outcome)
    check_dose(dose, labels.dose)
    varies = np.array([not is_constant(column) for column in design.T], dtype=bool)
    refuse_too_wide(int(varies.sum()), len(kept))
    lost = [sample.columns[j].name for j in np.flatnonzero(~varies)]
    ordinary = np.clip(dose, *sample.dose_limits)
    sampling, clusters = sample.sampling.subset(kept), sample.clusters
    if sampling.strata is None:
        clusters = None if clusters is None else numbered_clusters(clusters[kept], labels.clusters)
        sampling = sampling_design(normalised(sample.weights[kept], labels.weights), clusters)
    return replace(
        sample,
        outcome=frozen(sample.outcome[kept]),
        offset=None if sample.offset is None else frozen(sample.offset[kept]),
        dose=frozen(dose),
        doses=tuple(frozen(each[kept]) for each in sample.doses),
        design_matrix=design,
        sampling=sampling,
        timeline=sample.timeline and sample.timeline.take(kept),
        rows=frozen(sample.rows[kept], np.int64),
        dose_limits=(float(ordinary.min()), float(ordinary.max())),
        covariates={name: _rows_of(x, kept) for name, x in sample.covariates.items()},
        count=replace(sample.count, trimmed=sample.count.trimmed + sample.n - len(kept)),
        mean_weight=sample.mean_weight * float(sample.weights[kept].mean()) * sample.n,
        notes=(*sample.notes, *constant_notes(lost)),
        coding=_with_lost_levels(sample.coding, np.count_nonzero(design, axis=0) > 0),
    ).with_columns(varies)


def _rows_of(covariate: Covariate, kept: Ints) -> Covariate:
    if covariate.levels is None:
        return as_covariate(covariate.values[kept])
    factor = Factor(covariate.values.astype(np.int64), covariate.levels, declared=True)
    return as_covariate(factor.take(kept))


def _with_lost_levels(coding: Coding, occupied: Bools) -> Coding:
    """A level left without rows is now unseen."""
    # A product with a number can be all zeros though the level still has rows.
    cells = [p for p in coding.products if all(coding.variables[i].levels for i, _ in p)]
    before = {part for product in cells for part in product}
    after = {part for j in np.flatnonzero(occupied) for part in coding.products[j]}
    variables = list(coding.variables)
    for position, level in sorted(before - after):
        variable = variables[position]
        if variable.levels is not None:
            gone = (*variable.trimmed_levels, variable.levels[level])
            variables[position] = replace(variable, trimmed_levels=gone)
    return replace(coding, variables=tuple(variables))
