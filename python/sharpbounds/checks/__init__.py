"""Checks of input, and the three ways in that read a sample and then check it.

A check is a pure function of a `Reading`. It yields a `Doubt` for each thing it finds, or raises if
no answer exists. What makes a table unreadable is refused in `sharpbounds.data`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from sharpbounds.checks import columns, covariates, outcomes, refusals, sampling
from sharpbounds.checks.doubt import read_codes, settled
from sharpbounds.data.assembly import Reading, Specification, read_variables
from sharpbounds.data.imputations import imputed_samples
from sharpbounds.data.inputs import read_arrays, read_formula
from sharpbounds.data.sample import Sample

# The number is probably wrong. These are refused unless they are accepted.
DOUBTS = (
    outcomes.unclear_status,
    outcomes.two_numbers_as_outcome,
    outcomes.misused_offset,
    outcomes.matched_sets,
    columns.odd_numbers,
    columns.similar_labels,
    columns.long_ids,
    covariates.outcome_in_covariates,
    covariates.dose_in_covariates,
    columns.row_numbers,
    columns.numbered_units,
    sampling.stacked_imputations,
    sampling.copied_rows,
    sampling.unclustered_panel,
)


def checked(reading: Reading, accept: Any = None) -> Sample:
    """The sample, once every doubt has been raised or accepted."""
    sample = replace(reading.sample, accept=read_codes(accept))
    refusals.refuse_unanswerable(reading)
    return settled(sample, (doubt for check in DOUBTS for doubt in check(reading)))


def from_tables(tables: Sequence[Any], read: Callable[..., Sample]) -> tuple[Sample, ...]:
    """One table's sample, or those of imputed tables. The first has the doubts of them all."""
    samples = imputed_samples(tables, read)
    first, *others = samples
    if not others:
        return samples
    # Each table words much the same doubt in its own way, so one of each kind is kept.
    known = {code for code, _ in first.accepted}
    further = {code: cause for each in others for code, cause in each.accepted if code not in known}
    first = replace(first, accepted=(*first.accepted, *further.items()))
    return settled(first, sampling.unrelated_tables(samples)), *others


def from_formula(formula: str, data: Any, accept: Any = None, **options: Any) -> Sample:
    return checked(read_formula(formula, data, **options), accept)


def from_arrays(
    endog: Any, treatment: Any, exog: Any = None, accept: Any = None, **options: Any
) -> Sample:
    return checked(read_arrays(endog, treatment, exog, **options), accept)


def from_variables(given: Specification, accept: Any = None) -> Sample:
    """For variables that were evaluated elsewhere, as in R."""
    return checked(read_variables(given), accept)
