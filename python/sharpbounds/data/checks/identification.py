"""Covariates that leave no effect to estimate: they hold the outcome, or determine the dose."""

from collections.abc import Mapping, Sequence

import numpy as np

from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import Factor, Values, is_constant, is_two_valued, standardised
from sharpbounds.data.sample import Column
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Floats, Ints

_NO_COMPARISON = "so rows with the same covariates never get different doses"


def refuse_among_covariates(
    role: str, label: str, sources: Sequence[str], values: Floats, covariates: Mapping[str, Values]
) -> None:
    # Sharing only some sources is sound, as in I(after - before) adjusted for before.
    if all(source in covariates for source in sources):
        raise InputError(
            f"The {role} '{label}' is also among the covariates, through {listing(sources)}. "
            "Remove it from them."
        )
    for name, covariate in covariates.items():
        if _is_copy(covariate, values):
            raise InputError(
                f"The covariate '{name}' is a copy of the {role} '{label}'. "
                "Remove it from the covariates."
            )


def _is_copy(covariate: Values, values: Floats) -> bool:
    if isinstance(covariate, Factor):
        if len(covariate.levels) != 2:
            return False
        covariate = covariate.codes
    # The first rows settle nearly every case. Two-valued copies may be coded in any way.
    for rows in (slice(30), slice(None)):
        ours, theirs = covariate[rows], values[rows]
        if not np.array_equal(ours == ours[0], theirs == theirs[0]):
            return False
    return np.array_equal(covariate, values) or (is_two_valued(values) and is_two_valued(covariate))


def refuse_determined_dose(
    dose: Floats,
    label: str,
    limits: tuple[float, float],
    covariates: Mapping[str, Values],
    design: Floats,
    columns: Sequence[Column],
) -> None:
    # One wild row shared by the dose and a covariate would look like a perfect fit.
    ordinary = np.flatnonzero((dose >= limits[0]) & (dose <= limits[1]))
    few = _subsample(ordinary, 300)
    for name, covariate in covariates.items():
        if isinstance(covariate, Factor):
            continue
        for is_function in (is_monotone, _is_polynomial):
            if all(is_function(covariate[rows], dose[rows]) for rows in (few, ordinary)):
                raise InputError(
                    f"The dose '{label}' is an exact function of the covariate '{name}', "
                    f"{_NO_COMPARISON}. Remove '{name}' from the covariates."
                )
    if not columns:
        return
    # A fit that looks perfect on a subsample is confirmed on a larger one.
    for size in (2_000, 50_000):
        rows = _subsample(ordinary, max(size, 3 * len(columns)))
        explained, slopes = _linear_fit(design[rows], dose[rows])
        if explained <= 0.999:
            return
    leading = [j for j in np.argsort(-np.abs(slopes)) if abs(slopes[j]) > 0.1 * abs(slopes).max()]
    names = dict.fromkeys(source for j in leading for source in columns[j].sources)
    raise InputError(
        f"The covariates determine the dose '{label}' (R² = {explained:.4f}), chiefly "
        f"{listing(names)}, {_NO_COMPARISON}. Remove those that define the dose; if it is "
        "assigned to whole groups, give the groups as clusters instead."
    )


def _subsample(rows: Ints, size: int) -> Ints:
    if len(rows) <= size:
        return rows
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), size, replace=False))]


def is_monotone(x: Floats, values: Floats) -> bool:
    """Whether the values are a function of x that never turns."""
    order = np.argsort(x)
    steps = np.diff(values[order])
    one_way = (steps >= 0).all() or (steps <= 0).all()
    return bool(one_way and not steps[np.diff(x[order]) == 0].any())


def _is_polynomial(x: Floats, dose: Floats) -> bool:
    if is_constant(dose):
        return True
    basis = np.vander(standardised(x) * np.sqrt(len(x)), 5)
    target = standardised(dose)
    residual = target - basis @ np.linalg.lstsq(basis, target, rcond=None)[0]
    return bool(residual @ residual < 1e-10)


def _linear_fit(design: Floats, dose: Floats) -> tuple[float, Floats]:
    """The adjusted R², and the slopes of the standardised columns."""
    x, target = standardised(design), standardised(dose)
    variances, axes = np.linalg.eigh(x.T @ x)
    kept = variances > 1e-11 * max(variances[-1], 1)
    slopes = axes[:, kept] @ (axes[:, kept].T @ (x.T @ target) / variances[kept])
    residual, spare = target - x @ slopes, len(dose) - 1 - int(kept.sum())
    if spare < 1 or is_constant(dose):
        return 0.0, slopes
    return float(1 - (residual @ residual) * (len(dose) - 1) / spare), slopes
