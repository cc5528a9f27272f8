"""Whether several doses can move along a direction."""

import re
from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from sharpbounds.data.checks.identification import is_monotone, refuse_determined_dose
from sharpbounds.data.checks.outliers import find_outliers, warn_of_outliers
from sharpbounds.data.formulas.variables import Variable
from sharpbounds.data.matrix.building import DesignMatrix
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import Values, is_constant, standardised
from sharpbounds.data.sample import Sample
from sharpbounds.errors import DataWarning, InputError, SupportWarning, warn
from sharpbounds.numerics.arrays import ALL, Floats, Ints, Rows

_COLLINEAR = 1e-5  # of a dose's variance, left by the other doses
_HARDLY_VARIES = 0.05  # of the variance along the direction that unrelated doses would have
_UNEQUAL = 50  # two steps in their doses' sds, beyond which the learners can't part steps and mix
_MANY_ROWS = 0.1
_CHECKED_ROWS = 20_000
_LOGGED = re.compile(r"(np\.|numpy\.)?log(2|10)?\(")  # a dose whose 0 is no end


def _left_by(inputs: Floats, target: Floats) -> tuple[float, Floats]:
    """The share of the target's variance that least squares leaves, and the slopes in sds."""
    x, y = standardised(inputs), standardised(target)
    slopes = np.linalg.lstsq(x.T @ x, x.T @ y, rcond=1e-11)[0]
    return float(np.square(y - x @ slopes).sum()), slopes


def _limits(values: Floats) -> tuple[float, float]:
    found = find_outliers(values)
    return found.limits if found else (float(values.min()), float(values.max()))


def _is_ordinary(values: Floats) -> np.ndarray:
    return values == np.clip(values, *_limits(values))


def refuse_collinear(variables: Sequence[Variable], values: Mapping[str, Values]) -> None:
    """`variables` are all the doses, with those that are held fixed."""
    remedy = "so none can change while the others stay fixed. Leave one out"
    sources = {name for each in variables for name in each.sources or (each.label,)}
    if len(sources) < len(variables):
        raise InputError(
            f"The doses {listing((x.label for x in variables), 20)} are functions of fewer "
            f"columns, {remedy}. The curve of one dose may bend, with no term for its square."
        )
    given = {each.label: values.get(each.label) for each in variables}
    doses = {k: x for k, x in given.items() if isinstance(x, np.ndarray) and not is_constant(x)}
    labels, matrix = [*doses], np.column_stack([*doses.values()])
    # One wild row that the doses share would look like a perfect fit.
    ordinary = matrix[np.all([_is_ordinary(each) for each in matrix.T], axis=0)]
    matrix = ordinary if np.ptp(ordinary, axis=0).all() else matrix
    for j, label in enumerate(labels * (len(labels) > 1)):
        left, slopes = _left_by(np.delete(matrix, j, axis=1), matrix[:, j])
        if left < _COLLINEAR:
            others = np.delete(labels, j)[np.abs(slopes) > 0.01 * np.abs(slopes).max()]
            raise InputError(
                f"The doses are collinear: '{label}' is a linear function of "
                f"{listing(others, 20)}, {remedy}: it then takes up the others' changes."
            )
    for i, j in permutations(range(len(labels)), 2):
        if all(is_monotone(x[:, i], x[:, j]) for x in (matrix[:100], matrix)):
            raise InputError(
                f"The doses are collinear: '{labels[j]}' is a function of '{labels[i]}', {remedy}."
            )


def check_each_dose(
    doses: Mapping[str, Floats],
    position: Floats,
    design: DesignMatrix,
    covariates: Mapping[str, Values],
    rows: Ints,
) -> None:
    """What the checks of the position would miss."""
    named = found.suspect if (found := find_outliers(position)) else np.empty(0, int)
    for label, dose in doses.items():
        if found := find_outliers(dose):
            unnamed, effect = np.setdiff1d(found.suspect, named), "It counts in the steps as it is."
            warn_of_outliers(label, dose, unnamed, rows, found.limits, effect, {})
        refuse_determined_dose(
            dose, label, _limits(dose), covariates, design.matrix, design.columns
        )


def _amounts(sample: Sample) -> list[tuple[str, Floats, float]]:
    """The doses that can't be negative, with their steps."""
    steps = sample.direction.steps if sample.direction else ()
    doses = zip(sample.moved_doses.items(), steps, strict=True)
    return [(k, x, step) for (k, x), step in doses if x.min() >= 0 and not _LOGGED.match(k)]


def below_zero(sample: Sample, moves: float, rows: Rows = ALL) -> str:
    """A clause on the doses that so many steps would make negative in many rows, if any."""
    shares = {
        label: np.average(dose[rows] + moves * step < -1e-9 * abs(step), 0, sample.weights[rows])
        for label, dose, step in _amounts(sample)
    }
    many = [f"'{x}' below 0 in {share:.0%}" for x, share in shares.items() if share > _MANY_ROWS]
    return f"would take {', '.join(many)} of the rows, where no row's dose lies" * bool(many)


def warn_of_direction(sample: Sample) -> None:
    if (direction := sample.direction) is None:
        return
    if clause := below_zero(sample, 1):
        warn(
            f"One step {clause}. The slope is then a rate of change, and no effect of a whole "
            "step. Give smaller steps, or take the log of the dose.",
            DataWarning,
        )
    for label, dose, step in _amounts(sample) * bool(direction.n_contrasts):
        if step > 0 and (share := float(sample.weights @ (dose == 0))) > _MANY_ROWS:
            warn(
                f"'{label}' is 0 in {share:.0%} of the rows, so a step down would take them below "
                "0. The curve and policies then rest on the outcome model. Give it a step of 0, or "
                "fit the rows that have some.",
                DataWarning,
            )
    doses = np.column_stack([*sample.moved_doses.values()])
    rows = np.flatnonzero(np.all([*map(_is_ordinary, (sample.dose, *doses.T))], axis=0))
    rows = rows[np.argsort(sample.dose[rows])][:: 1 + len(rows) // _CHECKED_ROWS]
    left = _left_by(sample.design_matrix[rows], sample.dose[rows])[0] if sample.columns else 1
    # With each dose in its own sds, this is 1 for unrelated doses, whatever the steps.
    sizes = np.abs(direction.steps / doses[rows].std(axis=0).clip(1e-100))
    length = sizes @ sizes
    if sizes.max() > _UNEQUAL * sizes.min():
        least, most = direction.doses[sizes.argmin()], direction.doses[sizes.argmax()]
        warn(
            f"In their doses' sds, the step of '{least}' is {sizes.max() / sizes.min():.0f} times "
            f"smaller than that of '{most}'. The curve will have little support, and the slope's "
            "bounds may be wider than they need be. Give steps in each dose's own units, or 0 to "
            "hold one fixed.",
            SupportWarning,
        )
    if (spread := left * sample.dose[rows].var() * length) < _HARDLY_VARIES:
        warn(
            "The data hardly vary along the direction: given the mix and the covariates, they have "
            f"{spread:.2%} of the variance that unrelated doses would. The bounds will be wide, "
            "and may rest on errors of measurement. Move doses that go together by like steps.",
            SupportWarning,
        )
