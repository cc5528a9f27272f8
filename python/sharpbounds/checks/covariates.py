"""Covariates that leave no effect to estimate, or that were not meant to be adjusted for."""

import re
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from sharpbounds.checks.doubt import Doubt
from sharpbounds.data.assembly import Reading
from sharpbounds.data.fixed_effects import is_nested
from sharpbounds.data.matrix.building import advice_on_units
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import Factor, Values, codes_or_numbers, take
from sharpbounds.data.sample import MatrixColumn
from sharpbounds.data.vectors import (
    EXACT_COLLINEARITY,
    is_constant,
    is_monotone,
    is_two_valued,
    is_whole,
    ordinary_range,
    standardised,
    unexplained_share,
)
from sharpbounds.numerics.arrays import Bools, Floats, Ints
from sharpbounds.numerics.least_squares import least_squares

_MOST_R2 = 0.999  # of the dose on the covariates. What is left beyond it may be only rounding.
_ROUNDING = 1e-4  # the share of a computed column's variance that rounding it may have changed
_PROBED_ROWS = 300
_REGRESSED_ROWS = 2_000
_MOST_PAIRS = 250_000  # of covariates that are tried as products, which takes about a second
_LIKE_NEIGHBOURS = 0.3  # the correlation of neighbours' ranks: three times chance in 100 rows
_LEAST_UNITS = 15
_SLIGHT_EFFECTS = 0.05  # of a column's variance
_ROUGH = 0.7  # a median of squares that is 0.45 if the effects are no more than slight
_NO_COMPARISON = "so rows with the same covariates never get different doses"
_TIME_NAME = re.compile(r"(?i)day|date|week|month|quarter|year|time|period|wave|hour|\bage|^t$")
_ID_NAME = re.compile(
    r"((^|[\W_])(?i:id|fips|code|zip|zipcode|key)|[a-z](ID|Id|FIPS))$|^(?i:(pid|hhid|seqn|county|"
    r"state|country|firm|unit|person|subject|patient|school|site|village|district|household))$"
)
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
    few = _subsample(ordinary, _PROBED_ROWS)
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
    for size in (_REGRESSED_ROWS, 50_000):
        rows = _subsample(ordinary, max(size, 3 * n_columns))
        matrix = design.matrix[rows, :n_columns]
        left, slopes = unexplained_share(matrix, dose[rows])
        if is_constant(dose[rows]) or 1 - left <= _MOST_R2:
            return
        r2 = _adjusted_r2(left, matrix)
        if r2 <= _MOST_R2:
            return
    names = _leading_sources(design.columns, slopes)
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


def _is_quartic(x: Floats, values: Floats, unexplained: float = 1e-10) -> bool:
    """Whether the values are a polynomial in x, of degree four or less."""
    if is_constant(values):
        return True
    powers = np.vander(standardised(x), 5)[:, :-1]
    # The powers of a skewed x are nearly collinear, and all of them are needed.
    return unexplained_share(powers, values, tolerance=1e-15)[0] < unexplained


def _adjusted_r2(unexplained: float, matrix: Floats) -> float:
    columns = standardised(matrix)
    variances = np.linalg.eigvalsh(columns.T @ columns)
    rank = np.count_nonzero(variances > EXACT_COLLINEARITY * variances[-1])
    spare = len(matrix) - 1 - rank
    return float(1 - unexplained * (len(matrix) - 1) / spare) if spare >= 1 else 0.0


def outcome_in_covariates(reading: Reading) -> Iterator[Doubt]:
    """A covariate is made from the outcome, or the dot took in a column that follows it."""
    outcome = reading.given.outcome.label
    lacking = reading.selection.lacks_outcome
    rows = np.arange(reading.sample.n) if lacking is None else np.flatnonzero(~lacking)
    values = take(reading.coded.outcome, rows)
    assert not isinstance(values, Factor)
    covariates = reading.coded.raw_covariates
    names = [name for name in covariates if _is_rescaled(values, take(covariates[name], rows))]
    names = names or _parts_of(reading.coded.outcome, reading, rows)
    if names:
        cause = (
            f"The covariates hold the outcome '{outcome}' on another scale, or cut into bands or "
            f"parts: {listing(names)}."
        )
        remedy = "Adjusting for it would hide the dose's effect. Leave it out."
        yield Doubt("outcome_in_covariates", cause, {"columns": names}, remedy)

    offset = reading.sample.offset
    if offset is None or not reading.given.has_dot or not reading.sample.is_binary:
        return
    for name, values in _plain_numbers(reading).items():
        if values.min() > 0 and np.ptp(np.log(values) - offset) < 1e-3 * np.ptp(offset):
            cause = f"The dot makes '{name}' a covariate, and the offset is its log."
            remedy = (
                f"If follow-up ends at the event, that biases the answer. Write `. - {name}` to "
                "leave it out."
            )
            yield Doubt("outcome_in_covariates", cause, {"columns": [name]}, remedy)


def _parts_of(values: Floats, reading: Reading, rows: Ints) -> list[str]:
    """The covariates of which it is a weighted sum, or a product of powers such as a ratio."""
    design = reading.design
    low, high = ordinary_range(values[rows])  # since one wild row would look like a perfect fit
    rows = _subsample(rows[(values[rows] >= low) & (values[rows] <= high)], _REGRESSED_ROWS)
    matrix = design.matrix[rows]
    is_positive = (matrix > 0).all(axis=0)
    trials = [(values[rows], matrix, design.columns)]
    if values[rows].min() > 0:
        logged = tuple(compress(design.columns, is_positive))
        trials.append((np.log(values[rows]), np.log(matrix[:, is_positive]), logged))
    for target, regressors, columns in trials:
        if is_constant(target) or not 0 < len(columns) < len(rows) / 3:
            continue
        left, slopes = unexplained_share(regressors, target)
        if left < _ROUNDING:
            return _leading_sources(columns, slopes)
    return []


def _leading_sources(columns: Sequence[MatrixColumn], slopes: Floats) -> list[str]:
    sizes = np.abs(slopes)
    leading = [columns[j] for j in np.argsort(-sizes) if sizes[j] > 0.1 * sizes.max()]
    return list(dict.fromkeys(source for column in leading for source in column.sources))


def _is_rescaled(original: Floats, covariate: Values) -> bool:
    """Whether the covariate is a function of it that never turns."""
    if isinstance(covariate, Factor):
        if len(covariate.levels) > len(covariate) / 2:  # as dates are, which any order fits
            return False
        covariate = _in_order_of(original, covariate)
    if not is_monotone(original, covariate):
        return False
    # A few rows may be the most extreme by chance.
    return min((covariate > covariate.min()).sum(), (covariate < covariate.max()).sum()) >= 5


def _in_order_of(values: Floats, factor: Factor) -> Floats:
    """Each row's level, as the mean of the values in it. Bands then rise with the values."""
    return (np.bincount(factor.codes, values) / np.bincount(factor.codes))[factor.codes]


def dose_in_covariates(reading: Reading) -> Iterator[Doubt]:
    """A covariate that is computed from the dose can't stay fixed while the dose moves."""
    for variable in reading.doses:
        label = variable.label
        dose = reading.coded.doses[label]
        found = {}
        for name, covariate in reading.coded.raw_covariates.items():
            if _marks_no_dose(dose, covariate):
                continue
            if _is_rescaled(dose, covariate) or _is_power_of(dose, covariate):
                found[name] = "a function of"
        forms = [dose]
        if len(variable.sources) == 1 and label not in variable.sources:  # such as x, for log(x)
            forms += [x for x in variable.sources.values() if not isinstance(x, Factor)]
        for form in forms:
            found |= _products_with(form, reading)
            if not found and reading.sample.direction is None:
                parts = _parts_of(form, reading, np.arange(len(dose)))
                found |= dict.fromkeys(parts, "one of several that make up")
        for name, relation in found.items():
            cause = f"The covariate '{name}' is {relation} the dose '{label}'."
            remedy = (
                "It can't stay fixed while the dose moves, so leave it out. The curve may bend, "
                "and differ between kinds of row, with no such term."
            )
            yield Doubt("dose_in_covariates", cause, {"column": name, "dose": label}, remedy)


def _marks_no_dose(dose: Floats, covariate: Values) -> bool:
    """Such as being a smoker, beside cigarettes. The slope is then that among the smokers."""
    values = codes_or_numbers(covariate)
    is_like_least = values == values[dose.argmin()]
    return is_two_valued(values) and np.array_equal(is_like_least, dose == dose.min())


def _is_power_of(dose: Floats, covariate: Values) -> bool:
    if isinstance(covariate, Factor):
        return False
    rows = _subsample(np.arange(len(dose)), _PROBED_ROWS)
    # A few giants would make any two sizes fit.
    rows = rows[dose[rows] <= np.quantile(dose[rows], 0.9)]
    # On a few doses, any trait of the groups that share them is a polynomial.
    if len(np.unique(dose[rows])) <= 6 or is_two_valued(covariate[rows]):
        return False
    return _is_quartic(dose[rows], covariate[rows], _ROUNDING)


def _products_with(dose: Floats, reading: Reading) -> Iterator[tuple[str, str]]:
    """The covariates that are the dose times a column of the design, with either centred or not."""
    numbers = _plain_numbers(reading)
    design = reading.design
    if not numbers or len(numbers) * len(design.columns) > _MOST_PAIRS:
        return
    rows = _subsample(np.arange(len(dose)), _PROBED_ROWS)
    names = np.array(list(numbers))
    candidates = standardised(np.column_stack([values[rows] for values in numbers.values()]))
    for column, values in zip(design.columns, design.matrix.T, strict=True):
        for name in names[_are_products(candidates, dose[rows], values[rows])]:
            # A rare trait may fit on a few rows by chance.
            if _are_products(standardised(numbers[name][:, None]), dose, values)[0]:
                yield str(name), f"'{column.name}' times"


def _are_products(candidates: Floats, first: Floats, second: Floats) -> Bools:
    """Which standardised columns two vectors give exactly with their product, but not without."""
    pair = standardised(np.column_stack([first, second]))
    with_product = standardised(np.column_stack([pair, pair.prod(axis=1)]))
    left_before = np.square(least_squares(pair, candidates).residuals).sum(axis=0)
    left_after = np.square(least_squares(with_product, candidates).residuals).sum(axis=0)
    return (left_before > _ROUNDING) & (left_after < _ROUNDING * left_before)


def _plain_numbers(reading: Reading) -> dict[str, Floats]:
    """The covariates that are a numeric column as it stands, so that I(x) is never doubted."""
    raw = reading.coded.raw_covariates
    bare = {each.label: each.values for each in reading.coded.covariates if each.label in raw}
    return {name: values for name, values in bare.items() if not isinstance(values, Factor)}


def row_numbers(reading: Reading) -> Iterator[Doubt]:
    """A saved index came in with all the columns, and the rows had been sorted."""
    sample, given = reading.sample, reading.given
    if given.formula is not None and not given.has_dot:
        return
    n_dropped = sample.count.given - sample.n
    for name, values in _plain_numbers(reading).items():
        if not is_whole(values) or values.min() < 0:
            continue
        counts_rows = np.ptp(values) < sample.count.given and values.min() <= n_dropped + 1
        is_suspect = _INDEX_NAME.fullmatch(name) or (counts_rows and not _TIME_NAME.search(name))
        if not is_suspect or len(np.unique(values)) < len(values):
            continue
        order = np.argsort(values)
        for label, column in (
            (sample.labels.outcome, sample.outcome),
            *reading.coded.doses.items(),
        ):
            if _is_nearly_sorted(column[order]):
                cause = (
                    f"The covariate '{name}' looks like a row number or a saved index, and "
                    f"'{label}' follows it."
                )
                remedy = "Adjusting for it would bias the results. Leave it out."
                yield Doubt("row_number", cause, {"column": name}, remedy)
                break


def _is_nearly_sorted(values: Floats) -> bool:
    """Whether neighbours have like ranks, as when rows are sorted whole or within groups."""
    ranks = standardised(pd.Series(values).rank().to_numpy())
    return bool(ranks[1:] @ ranks[:-1] > _LIKE_NEIGHBOURS)


def numbered_units(reading: Reading) -> Iterator[Doubt]:
    """After the bar, fixest takes a column for fixed effects. Here it would be a number."""
    sample = reading.sample
    for name, values in _plain_numbers(reading).items():
        if not is_whole(values) or _TIME_NAME.search(name):
            continue
        distinct, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        if len(distinct) < _LEAST_UNITS or counts.mean() < 2:
            continue
        clusters = sample.clusters if len(distinct) == sample.n_clusters else None
        is_clusters = clusters is not None and is_nested(codes, clusters)
        is_balanced = counts.min() == counts.max() and np.ptp(distinct) == len(distinct) - 1
        if not (is_clusters or is_balanced or _ID_NAME.search(name)):
            continue
        if any(is_nested(each.codes, codes) for each in sample.absorbed):
            continue
        if _has_own_levels(sample.dose, codes) or _has_own_levels(sample.outcome, codes):
            cause = (
                f"The covariate '{name}' looks like an ID, but is used as a number, which gives "
                f"its {len(distinct):,} values no effects of their own."
            )
            advice = advice_on_units(name, can_absorb=sample.follow_up is None)
            remedy = f"{advice} If it is a number, write I({name})."
            yield Doubt("numbered_units", cause, {"column": name}, remedy)


def _has_own_levels(values: Floats, codes: Ints) -> bool:
    """Whether the means by code jump about, as those of units do and those of amounts don't.

    Their second differences are set against what chance and slight effects would give.
    """
    counts = np.bincount(codes)
    means = np.bincount(codes, values) / counts
    within = np.square(values - means[codes]).sum() / (len(values) - len(means))
    variances = within / counts + _SLIGHT_EFFECTS * values.var()
    expected = variances[:-2] + 4 * variances[1:-1] + variances[2:]
    return bool(np.median(np.diff(means, 2) ** 2 / expected) > _ROUGH)
