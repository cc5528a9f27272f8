"""Input that leaves no effect to estimate, so that nothing can be accepted."""

import numpy as np

from sharpbounds.checks.covariates import is_quartic, leading_sources, subsample
from sharpbounds.data import vectors
from sharpbounds.data.assembly import Reading
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import Factor, Values, codes_or_numbers
from sharpbounds.data.sample import Sample
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Bools, Floats

# With fewer, a fold's models may never see a level, and its standard error is mostly noise.
_LEAST_ROWS = 10
_LEAST_CLUSTERS = 3
_MOST_R2 = 0.999  # of the dose on the covariates. What is left beyond it may be only rounding.
_NO_COMPARISON = "so rows with the same covariates never get different doses"


def refuse_unanswerable(reading: Reading) -> None:
    sample = reading.sample
    _refuse_outcome_as_dose(reading)
    _refuse_role_among_covariates(reading)
    _refuse_thin_level(sample)
    _refuse_determined_level(reading)
    if len(sample.doses) > 1:
        for label, dose in sample.moved_doses.items():
            _refuse_determined_dose(reading, label, dose, vectors.ordinary_range(dose))
    _refuse_determined_dose(reading, sample.labels.dose, sample.dose, sample.dose_limits)


def _refuse_outcome_as_dose(reading: Reading) -> None:
    outcome = reading.selection.variables[reading.given.outcome]
    for dose in reading.doses:
        has_same_source = len(dose.sources) == 1 and dose.sources.keys() == outcome.sources.keys()
        is_equal = np.array_equal(reading.coded.outcome, reading.coded.doses[dose.label])
        if has_same_source or is_equal:
            raise InputError(
                f"The outcome '{outcome.label}' and the dose '{dose.label}' are the same column. "
                "Name a different one for each."
            )


def _refuse_role_among_covariates(reading: Reading) -> None:
    """The outcome, a dose or the status is a covariate too, under its own name or another."""
    given, coded, used = reading.given, reading.coded, reading.selection.variables
    roles = [("outcome", used[given.outcome], coded.outcome)]
    roles += [("dose", dose, coded.doses[dose.label]) for dose in reading.doses]
    if given.status is not None and coded.follow_up is not None:
        roles.append(("status", used[given.status], coded.follow_up.status))
    covariates = coded.raw_and_derived_covariates
    for role, variable, values in roles:
        # Sharing only some sources is sound, as in I(after - before) adjusted for before.
        if all(source in covariates for source in variable.sources):
            raise InputError(
                f"The {role} '{variable.label}' is also among the covariates, through "
                f"{listing(variable.sources)}. Remove it from them."
            )
        for name, covariate in covariates.items():
            if _is_copy(covariate, values):
                raise InputError(
                    f"The covariate '{name}' is a copy of the {role} '{variable.label}'. "
                    "Remove it from the covariates."
                )


def _is_copy(covariate: Values, values: Floats) -> bool:
    """A copy with two values may be coded in any way."""
    if isinstance(covariate, Factor) and len(covariate.levels) != 2:
        return False
    numbers = codes_or_numbers(covariate)
    for rows in (slice(30), slice(None)):  # the first rows settle nearly every case
        if not np.array_equal(numbers[rows] == numbers[0], values[rows] == values[0]):
            return False
    return np.array_equal(numbers, values) or all(map(vectors.is_two_valued, (values, numbers)))


def _refuse_thin_level(sample: Sample) -> None:
    for index, level in enumerate(sample.labels.levels):
        is_at_level = (sample.dose == index) & sample.has_outcome
        count = int(is_at_level.sum())
        least = _LEAST_ROWS
        what = "rows" if sample.lacks_outcome is None else "rows with an outcome"
        if count >= least and sample.clusters is not None:
            count = len(np.unique(sample.clusters[is_at_level]))
            least, what = _LEAST_CLUSTERS, "clusters"
        if count < least:
            raise InputError(
                f"The level '{level}' of '{sample.labels.dose}' is in only {count} of the {what}, "
                f"and needs {least}. Merge it with another level, or leave its rows out."
            )


def _refuse_determined_level(reading: Reading) -> None:
    sample = reading.sample
    for index, level in enumerate(sample.labels.levels):
        is_at_level = sample.dose == index
        for name, covariate in reading.coded.raw_and_derived_covariates.items():
            if _sets_apart(covariate, is_at_level):
                raise InputError(
                    f"The covariate '{name}' determines who gets the level '{level}' of "
                    f"'{sample.labels.dose}', so no other rows are like those. Remove '{name}' "
                    "from the covariates, or leave that level's rows out."
                )


def _sets_apart(covariate: Values, is_at_level: Bools) -> bool:
    """Whether no other row has one of these rows' labels, or a number within their range."""
    if isinstance(covariate, Factor):
        return not np.isin(covariate.codes[~is_at_level], covariate.codes[is_at_level]).any()
    own, others = covariate[is_at_level], covariate[~is_at_level]
    return bool(((others < own.min()) | (others > own.max())).all())


def _refuse_determined_dose(
    reading: Reading, label: str, dose: Floats, limits: tuple[float, float]
) -> None:
    # One wild row shared by the dose and a covariate would look like a perfect fit.
    ordinary = np.flatnonzero((dose >= limits[0]) & (dose <= limits[1]))
    # A fit that looks perfect on a subsample is confirmed on a larger one.
    few = subsample(ordinary)
    for name, covariate in reading.coded.raw_and_derived_covariates.items():
        if isinstance(covariate, Factor):
            continue
        for is_function in (vectors.is_monotone, is_quartic):
            if all(is_function(covariate[rows], dose[rows]) for rows in (few, ordinary)):
                raise InputError(
                    f"The dose '{label}' is an exact function of the covariate '{name}', "
                    f"{_NO_COMPARISON}. Remove '{name}' from the covariates."
                )
    design, direction = reading.design, reading.sample.direction
    n_columns = len(design.columns) - (direction.n_contrasts if direction else 0)  # without the mix
    if n_columns == 0:
        return
    for size in (2_000, 50_000):
        rows = subsample(ordinary, max(size, 3 * n_columns))
        matrix = design.matrix[rows, :n_columns]
        left, slopes = vectors.unexplained_share(matrix, dose[rows])
        if vectors.is_constant(dose[rows]) or 1 - left <= _MOST_R2:
            return
        r2 = _adjusted_r2(left, matrix)
        if r2 <= _MOST_R2:
            return
    raise InputError(
        f"The covariates determine the dose '{label}' (R² = {r2:.4f}), chiefly "
        f"{listing(leading_sources(design.columns, slopes))}, {_NO_COMPARISON}. Remove those that "
        "define the dose; if it is assigned to whole groups, give the groups as clusters instead."
    )


def _adjusted_r2(unexplained: float, matrix: Floats) -> float:
    columns = vectors.standardised(matrix)
    variances = np.linalg.eigvalsh(columns.T @ columns)
    rank = np.count_nonzero(variances > vectors.EXACT_COLLINEARITY * variances[-1])
    spare = len(matrix) - 1 - rank
    return float(1 - unexplained * (len(matrix) - 1) / spare) if spare >= 1 else 0.0
