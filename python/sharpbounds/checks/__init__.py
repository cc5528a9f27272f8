"""Checks of input, and the three ways in that read a sample and then check it.

A check is a pure function of a `Reading` that yields a `Doubt` for each thing it finds. What then
happens is decided here alone. What makes a table unreadable is refused in `sharpbounds.data`.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from sharpbounds.checks import columns, covariates, directions, sampling
from sharpbounds.checks.doubt import Doubt, read_codes, settled
from sharpbounds.data.assembly import Reading, Specification, read_variables
from sharpbounds.data.inputs import read_arrays, read_formula
from sharpbounds.data.sample import Sample
from sharpbounds.errors import DataWarning, InputError, SupportWarning, warn

# Each check, in the order in which they run, and what its doubts become. A `Doubt` is refused
# unless it is accepted.
CHECKS: dict[Callable[[Reading], Iterable[Doubt]], Any] = {
    columns.unclear_status: DataWarning,
    covariates.outcome_as_dose: InputError,
    columns.unlogged_offset: Doubt,
    sampling.unclustered_panel: DataWarning,
    sampling.lone_units: DataWarning,
    sampling.weak_clusters: DataWarning,
    sampling.few_periods: DataWarning,
    covariates.slopes_by_level: DataWarning,
    covariates.thin_levels: DataWarning,
    covariates.role_among_covariates: InputError,
    covariates.numbered_units: DataWarning,
    columns.odd_labels: DataWarning,
    columns.missing_codes: DataWarning,
    columns.long_ids: DataWarning,
    columns.labelled_gaps: DataWarning,
    covariates.row_numbers: DataWarning,
    covariates.rescaled_outcome: DataWarning,
    sampling.stacked_imputations: DataWarning,
    sampling.duplicated_rows: DataWarning,
    covariates.exposure_as_covariate: DataWarning,
    columns.outlying_covariates: DataWarning,
    columns.outlying_doses: DataWarning,
    covariates.determined_dose: InputError,
    columns.two_numbers_as_outcome: DataWarning,
    columns.outlying_outcomes: DataWarning,
    directions.steps_below_zero: DataWarning,
    directions.unsupported_direction: SupportWarning,
}


def checked(reading: Reading, accept: Any = None) -> Sample:
    """The sample, once every doubt has been raised, accepted or warned of."""
    sample = replace(reading.sample, accept=read_codes(accept))
    doubts = []
    for check, reaction in CHECKS.items():
        for doubt in check(reading):
            if reaction is Doubt:
                doubts.append(doubt)
            elif reaction is InputError:
                raise InputError(doubt.cause)
            else:
                warn(doubt.cause, reaction)
    return settled(sample, doubts)


def from_formula(formula: str, data: Any, accept: Any = None, **options: Any) -> Sample:
    return checked(read_formula(formula, data, **options), accept)


def from_arrays(
    endog: Any, treatment: Any, exog: Any = None, accept: Any = None, **options: Any
) -> Sample:
    return checked(read_arrays(endog, treatment, exog, **options), accept)


def from_variables(given: Specification, accept: Any = None) -> Sample:
    """For variables that were evaluated elsewhere, as in R."""
    return checked(read_variables(given), accept)
