"""Covariates that leave no effect to estimate, or that were not meant to be adjusted for."""

import re
from collections.abc import Iterator

import numpy as np

from sharpbounds.checks.doubt import Doubt
from sharpbounds.data.assembly import Reading
from sharpbounds.data.dependence import ID_NAME
from sharpbounds.data.fixed_effects import is_nested
from sharpbounds.data.matrix.building import advice_on_units, remedy_for_many_levels
from sharpbounds.data.outliers import ordinary_range
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import Factor, Values, codes_or_numbers
from sharpbounds.data.vectors import (
    EXACT_COLLINEARITY,
    is_constant,
    is_monotone,
    is_two_valued,
    is_whole,
    standardised,
    unexplained_share,
)
from sharpbounds.errors import spell
from sharpbounds.numerics.arrays import Floats, Ints

_MOST_R2 = 0.999  # of the dose on the covariates. What is left beyond it may be only rounding.
_MANY_SLOPES = 20  # levels of a factor that is not absorbed
_NO_COMPARISON = "so rows with the same covariates never get different doses"
_TIME_NAME = re.compile(r"(?i)day|date|week|month|quarter|year|time|period|wave|age|hour|^t$")
_INDEX_NAME = re.compile(  # what pandas, Arrow, R and Stata call a saved index
    r"(?i)unnamed: ?\d+|index|level_\d|__index_level_\d__|x(\.\d)?|\.\.\.\d|v1|_n|"
    r"row_?(names?|num|number|nr|id)?|obs|id|"
)


def outcome_as_dose(reading: Reading) -> Iterator[Doubt]:
    outcome = reading.selection.variables[reading.given.outcome]
    for dose in reading.doses:
        has_same_source = len(dose.sources) == 1 and dose.sources.keys() == outcome.sources.keys()
        if has_same_source or np.array_equal(
            reading.coded.outcome, reading.coded.doses[dose.label]
        ):
            message = (
                f"The outcome '{outcome.label}' and the dose '{dose.label}' are the same column. "
                "Name a different one for each."
            )
            yield Doubt("outcome_as_dose", message, {"column": dose.label})


def role_among_covariates(reading: Reading) -> Iterator[Doubt]:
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
            message = (
                f"The {role} '{variable.label}' is also among the covariates, through "
                f"{listing(variable.sources)}. Remove it from them."
            )
            yield Doubt("among_covariates", message, {"role": role, "column": variable.label})
            continue
        for name, covariate in covariates.items():
            if _is_copy(covariate, values):
                message = (
                    f"The covariate '{name}' is a copy of the {role} '{variable.label}'. "
                    "Remove it from the covariates."
                )
                yield Doubt("among_covariates", message, {"role": role, "column": name})


def _is_copy(covariate: Values, values: Floats) -> bool:
    """A copy with two values may be coded in any way."""
    if isinstance(covariate, Factor) and len(covariate.levels) != 2:
        return False
    numbers = codes_or_numbers(covariate)
    for rows in (slice(30), slice(None)):  # the first rows settle nearly every case
        if not np.array_equal(numbers[rows] == numbers[0], values[rows] == values[0]):
            return False
    return np.array_equal(numbers, values) or (is_two_valued(values) and is_two_valued(numbers))


def determined_dose(reading: Reading) -> Iterator[Doubt]:
    sample = reading.sample
    if len(sample.doses) > 1:
        for label, dose in sample.moved_doses.items():
            yield from _determined(reading, label, dose, ordinary_range(dose))
    yield from _determined(reading, sample.labels.dose, sample.dose, sample.dose_limits)


def _determined(
    reading: Reading, label: str, dose: Floats, limits: tuple[float, float]
) -> Iterator[Doubt]:
    # One wild row shared by the dose and a covariate would look like a perfect fit.
    ordinary = np.flatnonzero((dose >= limits[0]) & (dose <= limits[1]))
    # A fit that looks perfect on a subsample is confirmed on a larger one.
    few = _subsample(ordinary, 300)
    for name, covariate in reading.coded.raw_and_derived_covariates.items():
        if isinstance(covariate, Factor):
            continue
        for is_function in (is_monotone, _is_quartic):
            if all(is_function(covariate[rows], dose[rows]) for rows in (few, ordinary)):
                message = (
                    f"The dose '{label}' is an exact function of the covariate '{name}', "
                    f"{_NO_COMPARISON}. Remove '{name}' from the covariates."
                )
                yield Doubt("determined_dose", message, {"dose": label, "columns": [name]})
                return
    design, direction = reading.design, reading.sample.direction
    n_columns = len(design.columns) - (direction.n_contrasts if direction else 0)  # without the mix
    if n_columns == 0:
        return
    for size in (2_000, 50_000):
        rows = _subsample(ordinary, max(size, 3 * n_columns))
        matrix = design.matrix[rows, :n_columns]
        left, slopes = unexplained_share(matrix, dose[rows])
        if is_constant(dose[rows]) or 1 - left <= _MOST_R2:
            return
        r2 = _adjusted_r2(left, matrix)
        if r2 <= _MOST_R2:
            return
    sizes = np.abs(slopes)
    leading = [design.columns[j] for j in np.argsort(-sizes) if sizes[j] > 0.1 * sizes.max()]
    names = list(dict.fromkeys(source for column in leading for source in column.sources))
    message = (
        f"The covariates determine the dose '{label}' (R² = {r2:.4f}), chiefly "
        f"{listing(names)}, {_NO_COMPARISON}. Remove those that define the dose; if it is "
        "assigned to whole groups, give the groups as clusters instead."
    )
    yield Doubt("determined_dose", message, {"dose": label, "columns": names})


def _subsample(rows: Ints, size: int) -> Ints:
    if len(rows) <= size:
        return rows
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), size, replace=False))]


def _is_quartic(x: Floats, dose: Floats) -> bool:
    """Whether the dose is exactly a polynomial in x, of degree four or less."""
    if is_constant(dose):
        return True
    powers = np.vander(standardised(x), 5)[:, :-1]
    # The powers of a skewed x are nearly collinear, and all of them are needed.
    return unexplained_share(powers, dose, tolerance=1e-15)[0] < 1e-10


def _adjusted_r2(unexplained: float, matrix: Floats) -> float:
    columns = standardised(matrix)
    variances = np.linalg.eigvalsh(columns.T @ columns)
    rank = np.count_nonzero(variances > EXACT_COLLINEARITY * variances[-1])
    spare = len(matrix) - 1 - rank
    return float(1 - unexplained * (len(matrix) - 1) / spare) if spare >= 1 else 0.0


def rescaled_outcome(reading: Reading) -> Iterator[Doubt]:
    for name, covariate in reading.coded.raw_covariates.items():
        if isinstance(covariate, Factor) and len(covariate.levels) != 2:
            continue
        values = codes_or_numbers(covariate)
        if not is_monotone(reading.coded.outcome, values):
            continue
        # A few rows may be the most extreme by chance.
        if min((values > values.min()).sum(), (values < values.max()).sum()) >= 5:
            message = (
                f"The covariate '{name}' is the outcome '{reading.given.outcome.label}' on another "
                "scale, or cut into bands. Adjusting for it hides the dose's effect. Leave it out."
            )
            yield Doubt("rescaled_outcome", message, {"column": name})


def _plain_numbers(reading: Reading) -> dict[str, Floats]:
    """The covariates that are a numeric column as it stands, so that I(x) is never doubted."""
    raw = reading.coded.raw_covariates
    bare = {each.label: each.values for each in reading.coded.covariates if each.label in raw}
    return {name: values for name, values in bare.items() if not isinstance(values, Factor)}


def row_numbers(reading: Reading) -> Iterator[Doubt]:
    count = reading.sample.count
    n_dropped = count.given - reading.sample.n
    for name, values in _plain_numbers(reading).items():
        if not is_whole(values) or values.min() < 0:
            continue
        could_count_rows = np.ptp(values) < count.given and values.min() <= n_dropped + 1
        is_suspect = _INDEX_NAME.fullmatch(name) or (
            could_count_rows and not _TIME_NAME.search(name)
        )
        if is_suspect and len(np.unique(values)) == len(values):
            message = (
                f"The covariate '{name}' looks like a row number or a saved index. If the rows "
                "were ever sorted, adjusting for it biases the results. Leave it out."
            )
            yield Doubt("row_number", message, {"column": name})


def numbered_units(reading: Reading) -> Iterator[Doubt]:
    """After the bar, fixest takes a column for fixed effects. Here it would be a straight line."""
    sample = reading.sample
    for name, values in _plain_numbers(reading).items():
        if not is_whole(values):
            continue
        distinct, counts = np.unique(values, return_counts=True)
        if counts.mean() < 2:
            continue
        clusters = sample.clusters if len(distinct) == sample.n_clusters else None
        if clusters is not None and is_nested(np.searchsorted(distinct, values), clusters):
            what = "is the same as the clusters"
        elif _looks_like_id(name, distinct, counts):
            what = "looks like an ID"
        else:
            continue
        advice = advice_on_units(name, can_absorb=sample.follow_up is None)
        message = (
            f"The covariate '{name}' {what}, but is used as a number, which gives its "
            f"{len(distinct):,} values no effects of their own. {advice} If it is a number, write "
            f"I({name})."
        )
        yield Doubt("numbered_units", message, {"column": name})


def _looks_like_id(name: str, distinct: Floats, counts: Ints) -> bool:
    """By its name, or as many consecutive numbers that each have as many rows."""
    if ID_NAME.search(name):
        return len(distinct) >= 15
    is_balanced = counts.min() == counts.max() and np.ptp(distinct) == len(distinct) - 1
    return len(distinct) >= 50 and is_balanced and not _TIME_NAME.search(name)


def thin_levels(reading: Reading) -> Iterator[Doubt]:
    for covariate in reading.coded.covariates:
        factor = covariate.values
        if not isinstance(factor, Factor):
            continue
        n_levels = len(factor.levels)
        if n_levels >= 100 and len(factor) < 10 * n_levels:
            typical = np.median(np.bincount(factor.codes))
            remedy = remedy_for_many_levels(covariate, can_absorb=reading.sample.follow_up is None)
            message = (
                f"'{covariate.label}' has {n_levels:,} levels, typically with {typical:g} rows "
                f"each, too few to learn their effects well. {remedy}"
            )
            yield Doubt("thin_levels", message, {"column": covariate.label, "levels": n_levels})


def slopes_by_level(reading: Reading) -> Iterator[Doubt]:
    """As covariates, the columns of `C(unit):year` are shrunk, and what is left of them biases."""
    if reading.sample.follow_up is not None:  # which can absorb nothing
        return
    absorbed = [each.name for each in reading.sample.absorbed]
    for term in reading.coded.terms:
        if len(term) != 2:
            continue
        slope, factor = (reading.coded.covariates[i] for i in term)
        if isinstance(slope.values, Factor):
            slope, factor = factor, slope
        if isinstance(slope.values, Factor) or not isinstance(factor.values, Factor):
            continue
        if len(factor.given.sources) != 1:
            continue
        (name,) = factor.given.sources
        if len(factor.values.levels) >= _MANY_SLOPES or name in absorbed:
            column = slope.given.sources[0] if len(slope.given.sources) == 1 else "column"
            call = spell(f'absorb="{name}[{column}]"', f"absorb = ~ {name}[{column}]")
            message = (
                f"{factor.label}:{slope.label} gives each level of '{name}' its own slope or "
                "trend. As covariates those are shrunk towards 0, which can bias the answer. "
                f"Take the term out of the formula, and give {call}."
            )
            yield Doubt("slopes_by_level", message, {"column": name, "slope": slope.label})


def exposure_as_covariate(reading: Reading) -> Iterator[Doubt]:
    offset = reading.sample.offset
    if offset is None or not reading.given.has_dot:
        return
    for name, values in _plain_numbers(reading).items():
        if values.min() > 0 and np.ptp(np.log(values) - offset) < 1e-3 * np.ptp(offset):
            message = (
                f"The dot makes '{name}' a covariate, and the offset is its log. If follow-up ends "
                f"at the event, that biases the answer. Write `. - {name}` to leave it out."
            )
            yield Doubt("exposure_as_covariate", message, {"column": name})
