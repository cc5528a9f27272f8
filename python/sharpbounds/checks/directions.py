"""Whether the data can speak of a step along the direction."""

from collections.abc import Iterator

import numpy as np

from sharpbounds.checks.doubt import Doubt
from sharpbounds.data.assembly import Reading
from sharpbounds.data.doses import MANY_ROWS, below_zero, nonnegative_doses
from sharpbounds.data.outliers import are_all_ordinary
from sharpbounds.data.vectors import unexplained_share

_HARDLY_VARIES = 0.05  # of the variance along the direction that unrelated doses would have
_UNEQUAL = 50  # two steps in their doses' sds, beyond which the learners can't part steps and mix
_CHECKED_ROWS = 20_000  # enough for a variance


def steps_below_zero(reading: Reading) -> Iterator[Doubt]:
    sample = reading.sample
    clause = below_zero(sample, 1)
    if clause:
        message = (
            f"One step {clause}. The slope is then a rate of change, and no effect of a whole "
            "step. Give smaller steps, or take the log of the dose."
        )
        yield Doubt("step_below_zero", message, {})
    for label, dose, step in nonnegative_doses(sample):
        share = float(sample.weights @ (dose == 0))
        if len(sample.doses) > 1 and step > 0 and share > MANY_ROWS:
            message = (
                f"'{label}' is 0 in {share:.0%} of the rows, so a step down would take them below "
                "0. The curve and policies then rest on the outcome model. Give it a step of 0, or "
                "fit the rows that have some."
            )
            yield Doubt("doses_at_zero", message, {"column": label, "share": share})


def unsupported_direction(reading: Reading) -> Iterator[Doubt]:
    sample, direction = reading.sample, reading.sample.direction
    if direction is None:
        return
    rows = np.flatnonzero(are_all_ordinary(np.column_stack([sample.dose, *sample.doses])))
    rows = rows[np.argsort(sample.dose[rows])][:: 1 + len(rows) // _CHECKED_ROWS]
    sds = np.array([dose[rows].std() for dose in sample.doses])
    sizes = np.abs(direction.steps / sds.clip(1e-100))  # of the steps, in their doses' sds
    ratio = sizes.max() / sizes.min()
    if ratio > _UNEQUAL:
        least, most = direction.doses[sizes.argmin()], direction.doses[sizes.argmax()]
        message = (
            f"In their doses' sds, the step of '{least}' is {ratio:.0f} times "
            f"smaller than that of '{most}'. The curve will have little support, and the slope's "
            "bounds may be wider than they need be. Give steps in each dose's own units, or 0 to "
            "hold one fixed."
        )
        yield Doubt("unequal_steps", message, {"column": least, "ratio": float(ratio)})
    variance = sample.dose[rows].var()
    if reading.design.columns:
        variance *= unexplained_share(reading.design.matrix[rows], sample.dose[rows])[0]
    spread = float(variance * (sizes @ sizes))  # which is 1 for unrelated doses, whatever the steps
    if spread < _HARDLY_VARIES:
        message = (
            "The data hardly vary along the direction: given the mix and the covariates, they have "
            f"{spread:.2%} of the variance that unrelated doses would. The bounds will be wide, "
            "and may rest on errors of measurement. Move doses that go together by like steps."
        )
        yield Doubt("narrow_direction", message, {"spread": spread})
