"""Signs that a covariate is computed from the outcome or from the dose."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from sharpbounds.checks.doubt import Doubt
from sharpbounds.data.assembly import Reading
from sharpbounds.data.matrix import MatrixColumn
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import Factor, Values, codes_or_numbers, take
from sharpbounds.data.vectors import (
    is_constant,
    is_monotone,
    is_two_valued,
    ordinary_range,
    standardised,
    unexplained_share,
)
from sharpbounds.numerics.arrays import Bools, Floats, Ints
from sharpbounds.numerics.least_squares import COLLINEAR

_ROUNDING = 1e-4  # the share of a computed column's variance that rounding it may have changed
_PROBED_ROWS = 300
_REGRESSED_ROWS = 2_000


def subsample(rows: Ints, size: int = _PROBED_ROWS) -> Ints:
    if len(rows) <= size:
        return rows
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), size, replace=False))]


def is_quartic(x: Floats, values: Floats, unexplained: float = 1e-10) -> bool:
    """Whether the values are a polynomial in x, of degree four or less."""
    if is_constant(values):
        return True
    powers = np.vander(standardised(x), 5)[:, :-1]
    # The powers of a skewed x are nearly collinear, and all of them are needed.
    return unexplained_share(powers, values, tolerance=1e-15)[0] < unexplained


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
    for name, values in reading.coded.plain_numbers.items():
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
    rows = subsample(rows[(values[rows] >= low) & (values[rows] <= high)], _REGRESSED_ROWS)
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
            return leading_sources(columns, slopes)
    return []


def leading_sources(columns: Sequence[MatrixColumn], slopes: Floats) -> list[str]:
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
        usual = subsample(np.arange(len(dose)))
        usual = usual[dose[usual] <= np.quantile(dose[usual], 0.9)]  # giants make any two sizes fit
        found = {}
        for name, covariate in reading.coded.raw_covariates.items():
            is_function = _is_rescaled(dose, covariate) or _is_power_of(dose, covariate, usual)
            if is_function and not _marks_no_dose(dose, covariate):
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


def _is_power_of(dose: Floats, covariate: Values, rows: Ints) -> bool:
    if isinstance(covariate, Factor):
        return False
    # On a few doses, any trait of the groups that share them is a polynomial.
    if len(np.unique(dose[rows])) <= 6 or is_two_valued(covariate[rows]):
        return False
    return is_quartic(dose[rows], covariate[rows], _ROUNDING)


def _products_with(dose: Floats, reading: Reading) -> Iterator[tuple[str, str]]:
    """The covariates that are the dose times a column of the design, with either centred or not."""
    numbers, design = reading.coded.plain_numbers, reading.design
    if not numbers:
        return
    rows = subsample(np.arange(len(dose)))
    names = list(numbers)
    candidates = np.column_stack([values[rows] for values in numbers.values()])
    for j, k in np.argwhere(_are_products(dose[rows], design.matrix[rows], candidates)):
        # A rare trait may fit on a few rows by chance.
        if _are_products(dose, design.matrix[:, [j]], numbers[names[k]][:, None]).item():
            yield names[k], f"'{design.columns[j].name}' times"


def _are_products(dose: Floats, columns: Floats, candidates: Floats) -> Bools:
    """(columns, candidates): whether the dose and a column give it only with their product."""
    dose, columns, candidates = map(standardised, (dose[:, None], columns, candidates))
    products = standardised(dose * columns)
    columns = _direction_beyond(columns, dose)
    products = _direction_beyond(products, dose, columns)
    # Each of these is now at right angles to the others, so their squared correlations add.
    left_before = 1 - (dose.T @ candidates) ** 2 - (columns.T @ candidates) ** 2
    left_after = left_before - (products.T @ candidates) ** 2
    return (left_before > _ROUNDING) & (left_after < _ROUNDING * left_before)


def _direction_beyond(columns: Floats, *earlier: Floats) -> Floats:
    """What is left of each column beside its earlier ones, at length 1, or 0 if nothing is."""
    for each in earlier:
        columns = columns - each * (each * columns).sum(axis=0)
    squares = np.square(columns).sum(axis=0)
    return columns / np.sqrt(np.where(squares > COLLINEAR, squares, np.inf))
