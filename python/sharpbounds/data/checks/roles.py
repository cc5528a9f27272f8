"""What the outcome and the dose must be."""

from collections.abc import Mapping

import numpy as np

from sharpbounds.data.checks.outliers import describe, find_outliers, warn_of_outliers
from sharpbounds.data.reading.factors import refuse_numbers_as_text
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import (
    Factor,
    Values,
    as_written,
    is_constant,
    is_two_valued,
    show,
)
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Floats, Ints

_MIN_EVENTS = 5


def code_outcome(values: Values, label: str, rows: Ints) -> tuple[Floats, str | None]:
    """The outcome as numbers, and the label counted as 1 if it is an event."""
    if not isinstance(values, Factor):
        check_outcome(values, label)
        return values, "1" if ((values == 0) | (values == 1)).all() else None
    levels = values.levels
    if len(levels) == 1:
        raise _constant("outcome", label, show(values, 0))
    if len(levels) > 2 or not values.declared:
        refuse_numbers_as_text(values, label, rows, may_be_factor=len(levels) == 2)
    if len(levels) > 2:
        raise InputError(
            f"The outcome '{label}' has {len(levels):,} labels ({listing(levels)}). Give numbers, "
            "or two labels, such as one category against the rest."
        )
    event = levels[1] if values.declared else max(levels, key=lambda x: (x.casefold(), x))
    outcome = (values.codes == levels.index(event)).astype(np.float64)
    check_outcome(outcome, label)
    return outcome, event


def check_outcome(outcome: Floats, label: str) -> None:
    _require_varying_vector(outcome, "outcome", label)
    if is_two_valued(outcome):
        higher = int((outcome == outcome.max()).sum())
        rarer = min(higher, len(outcome) - higher)
        if rarer < _MIN_EVENTS:
            raise InputError(
                f"The outcome '{label}' has two values, and the rarer occurs in only {rarer} of "
                f"{len(outcome):,} rows. At least {_MIN_EVENTS} of each are needed: use more rows "
                "or a commoner outcome."
            )


def code_dose(values: Values, label: str, rows: Ints) -> Floats:
    if not isinstance(values, Factor):
        check_dose(values, label)
        return as_written(values)
    if len(values.levels) == 1:
        raise _constant("dose", label, show(values, 0))
    if len(values.levels) == 2:
        raise _binary_dose(label)
    refuse_numbers_as_text(values, label, rows, may_be_factor=False)
    raise InputError(
        f"The dose '{label}' holds labels ({listing(values.levels)}). Give it as a number."
    )


def check_dose(dose: Floats, label: str) -> None:
    _require_varying_vector(dose, "dose", label)
    if is_two_valued(dose):
        raise _binary_dose(label)


def dose_limits(
    dose: Floats, label: str, rows: Ints, sources: Mapping[str, Values]
) -> tuple[tuple[float, float], tuple[str, ...]]:
    """The range of the dose without gross outliers, and a note if there are any."""
    outliers = find_outliers(dose)
    if outliers is None:
        return (float(dose.min()), float(dose.max())), ()
    effect = "The models see such doses as the nearest end of that range."
    warn_of_outliers(label, dose, outliers.suspect, rows, outliers.limits, effect, sources)
    if is_two_valued(np.clip(dose, *outliers.limits)):
        raise _binary_dose(label, f", apart from {describe(outliers)}")
    return outliers.limits, (f"The dose '{label}' has {describe(outliers)}. {effect}",)


def warn_of_extreme_outcomes(
    outcome: Floats, label: str, rows: Ints, sources: Mapping[str, Values]
) -> None:
    if outliers := find_outliers(outcome):
        effect = "Outcomes are used as they are, so this can dominate the results."
        warn_of_outliers(label, outcome, outliers.extreme, rows, outliers.limits, effect, sources)


def _require_varying_vector(values: Floats, role: str, label: str) -> None:
    if values.ndim != 1:
        raise InputError(
            f"The {role} '{label}' has {values.shape[1]} columns. Give just one. For a time to an "
            "event, write Surv(time, status) in the formula."
        )
    if is_constant(values):
        raise _constant(role, label, show(values, 0))
    if np.ptp(values) < 1e-150:
        raise InputError(f"The {role} '{label}' is too small to compute with. Use smaller units.")


def _constant(role: str, label: str, value: str) -> InputError:
    return InputError(
        f"The {role} '{label}' is constant: it is {value} in every row used. "
        "Check the column, and any filter on the rows."
    )


def _binary_dose(label: str, caveat: str = "") -> InputError:
    return InputError(
        f"The dose '{label}' takes only two values{caveat}, and sharpbounds needs a continuous "
        "one. For a binary treatment, use the sensitivity analysis of DoubleML or sensemakr."
    )
