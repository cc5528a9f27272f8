"""A formula's doses and their `direction` become one dose, and columns for their mix."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds import arguments as check
from sharpbounds.data.direction import MIX, NAMES_OF_STEPS, Direction
from sharpbounds.data.formulas.variables import UsedVariable, Variable, find_label
from sharpbounds.data.labels import ordered_levels, value_labels
from sharpbounds.data.levels import MOST_LEVELS
from sharpbounds.data.matrix import CodedVariable, DesignMatrix, MatrixColumn, refuse_too_wide
from sharpbounds.data.outcomes import require_varying
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.text import refuse_numbers_as_text
from sharpbounds.data.reading.values import Factor, Values, read_factor
from sharpbounds.data.sample import Sample
from sharpbounds.data.vectors import (
    are_all_ordinary,
    as_meant,
    find_outliers,
    frozen,
    is_constant,
    is_monotone,
    is_two_valued,
    ordinary_range,
    quartiles,
    unexplained_share,
)
from sharpbounds.errors import InputError, spell
from sharpbounds.numerics.arrays import ALL, Floats, Ints, Rows

CLIPPED_DOSES = "Such doses count in full in the slope, and not in the curve or in a policy."
MANY_ROWS = 0.1  # the share of them that a step may take below 0 without remark
_MOST_DOSES = 20
_MOST_UNEQUAL = 1e3  # of two steps, each in its dose's sds. Beyond it the mix fixes the position.
_COLLINEAR = 1e-5  # of a dose's variance, left by the other doses
_LOGS = tuple(f"{home}log{base}(" for home in ("", "np.", "numpy.") for base in ("", "2", "10"))
Steps = dict[str, float | None]  # None for an interquartile range


def as_levels(dose: UsedVariable, raw_column: Any, rows: Ints) -> Factor | None:
    """The treatment with its reference first, or None if it is a dose."""
    factor = dose.values
    require_varying(factor, "dose", dose.label)
    if not isinstance(factor, Factor):
        factor = as_meant(factor)
        if not is_two_valued(factor):
            return None
        factor = read_factor(factor, dose.label)
    elif not dose.given.explicit_factor:
        may_be_factor = factor.declared or len(factor.levels) == 2
        refuse_numbers_as_text(factor, dose.label, rows, may_be_factor=may_be_factor)
    if len(factor.levels) > MOST_LEVELS:
        raise InputError(
            f"The treatment '{dose.label}' has {len(factor.levels):,} levels "
            f"({listing(factor.levels)}), and can have at most {MOST_LEVELS}. Merge some, or give "
            "a dose as a number."
        )
    levels = ordered_levels(factor, value_labels(raw_column, dose.label))
    return Factor(factor.codes_among(levels), levels)


def code_dose(dose: UsedVariable, rows: Ints) -> Floats:
    values = dose.values
    check_dose(values, dose.label)
    if isinstance(values, Factor):
        refuse_numbers_as_text(values, dose.label, rows, may_be_factor=False)
        raise InputError(
            f"The dose '{dose.label}' holds labels ({listing(values.levels)}). Give it as a number."
        )
    return as_meant(values)


def check_dose(dose: Values, label: str) -> None:
    require_varying(dose, "dose", label)
    if is_two_valued(dose.codes if isinstance(dose, Factor) else dose):
        raise _binary_dose(label)


def dose_limits(dose: Floats, label: str) -> tuple[tuple[float, float], list[str]]:
    """The range of the dose without gross outliers, and a note if there are any."""
    outliers = find_outliers(dose)
    if outliers is None:
        return (float(dose.min()), float(dose.max())), []
    if is_two_valued(np.clip(dose, *outliers.limits)):
        raise _binary_dose(label, f", apart from {outliers}")
    return outliers.limits, [f"The dose '{label}' has {outliers}. {CLIPPED_DOSES}"]


def _binary_dose(label: str, caveat: str = "") -> InputError:
    return InputError(
        f"The dose '{label}' takes only two values{caveat}, which is too few for a dose. As "
        "a treatment in categories, it must have no other value, and no `direction`."
    )


class Doses:
    """Those of a formula. `direction` is the user's argument, or another imputed table's."""

    def __init__(self, doses: Sequence[Variable], direction: Any) -> None:
        self._doses = doses
        self._given = direction
        self._steps = {} if direction is None else _read_steps(direction, [x.label for x in doses])
        self.held = [dose for dose in doses if self._steps.get(dose.label) == 0]
        self.moving = [dose for dose in doses if dose not in self.held]

    def label(self, taken: Collection[str]) -> str:
        """Of the one dose that they become."""
        if self._given is None:
            return self.moving[0].label
        usual, spare = NAMES_OF_STEPS
        return spare if usual in taken or usual in self._steps else usual

    def direction(
        self, amounts: Mapping[str, Floats], covariates: Mapping[str, Values], weights: Floats
    ) -> Direction | None:
        """`amounts` are the doses that move. Those held fixed are among the `covariates`."""
        if self._given is None:
            return None
        _refuse_collinear(self._doses, {**covariates, **amounts})
        if isinstance(self._given, Direction):
            return self._given
        return _choose_direction(self._steps, amounts, weights)


def _read_steps(direction: Any, labels: Sequence[str]) -> Steps:
    if len(labels) > _MOST_DOSES:
        raise InputError(
            f"There are {len(labels)} doses, and a direction takes at most {_MOST_DOSES}. Make "
            "covariates of those that stay fixed, or add up like ones."
        )
    if len(set(labels)) < len(labels):
        raise InputError(f"A dose is named twice among {listing(labels, 20)}. Name each once.")
    if isinstance(direction, Direction):
        moving = dict(zip(direction.doses, direction.steps, strict=True))
        return {label: moving.get(label, 0.0) for label in labels}
    if isinstance(direction, str) and direction == "iqr":
        return dict.fromkeys(labels)
    if not isinstance(direction, Mapping | pd.Series):
        raise InputError(
            f'`direction` must be "iqr", or a step for each dose by name, as in {_example(labels)}.'
        )
    steps = Steps()
    for name, step in direction.items():
        label = find_label(name, labels)
        if label is None:
            raise InputError(
                f"`direction` names '{name}', which is no dose of the formula. Give a step for "
                f"each, on the scale that it has there, as in {_example(labels)}."
            )
        if label in steps:
            raise InputError(f"`direction` names '{label}' twice. Give each dose one step.")
        is_iqr = isinstance(step, str) and step == "iqr"
        steps[label] = None if is_iqr else check.number(f"direction['{name}']", step)
    absent = [label for label in labels if label not in steps]
    if absent:
        raise InputError(
            f"`direction` has no step for {listing(absent, 20)}. Give every dose one. A step of 0 "
            "holds a dose fixed."
        )
    if all(step == 0 for step in steps.values()):
        raise InputError("Every step of `direction` is 0, so nothing moves. Give some dose a step.")
    return {label: steps[label] for label in labels}


def _example(labels: Sequence[str]) -> str:
    python = ", ".join(f'"{label}": 1' for label in labels)
    r = ", ".join(f'"{label}" = 1' for label in labels)
    return spell(f"direction={{{python}}}", f"direction = c({r})")


def _refuse_collinear(doses: Sequence[Variable], values: Mapping[str, Values]) -> None:
    """A direction has a meaning only if each dose can move apart from the others."""
    remedy = "so none can change while the others stay fixed. Leave one out"
    sources = {name for dose in doses for name in dose.sources or (dose.label,)}
    if len(sources) < len(doses):
        raise InputError(
            f"The doses {listing((dose.label for dose in doses), 20)} are functions of fewer "
            f"columns, {remedy}. The curve of one dose may bend, with no term for its square."
        )
    given = {dose.label: values.get(dose.label) for dose in doses}
    varying = {
        name: x for name, x in given.items() if isinstance(x, np.ndarray) and not is_constant(x)
    }
    if len(varying) < 2:
        return
    labels = list(varying)
    matrix = np.column_stack(list(varying.values()))
    # One wild row that the doses share would look like a perfect fit.
    ordinary = matrix[are_all_ordinary(matrix)]
    if np.ptp(ordinary, axis=0).all():
        matrix = ordinary
    for j, label in enumerate(labels):
        left, slopes = unexplained_share(np.delete(matrix, j, axis=1), matrix[:, j])
        if left < _COLLINEAR:
            others = np.delete(labels, j)[np.abs(slopes) > 0.01 * np.abs(slopes).max()]
            raise InputError(
                f"The doses are collinear: '{label}' is a linear function of "
                f"{listing(others, 20)}, {remedy}: it then takes up the others' changes."
            )
    for i, j in permutations(range(len(labels)), 2):
        if is_monotone(matrix[:, i], matrix[:, j]):
            raise InputError(
                f"The doses are collinear: '{labels[j]}' is a function of '{labels[i]}', {remedy}."
            )


def _choose_direction(steps: Steps, amounts: Mapping[str, Floats], weights: Floats) -> Direction:
    sizes, medians, spreads = [], [], []
    for label, values in amounts.items():
        low, median, high = quartiles(values, weights)
        if steps[label] is None and high - low <= 1e-9 * values.std():
            raise InputError(
                f"The interquartile range of '{label}' is 0, as half of the rows or more have "
                f"{median:.6g}. Give its step as a number, as in {_example([*steps])}."
            )
        step = float(steps[label] or high - low)
        sizes.append(step)
        medians.append(float(median))
        spreads.append(float(np.clip(values, *ordinary_range(values)).std()) / abs(step))
    narrowest, widest = min(spreads), max(spreads)  # of the doses' sds, counted in steps
    if not (narrowest > 1e-100 and widest < 1e100 and widest < _MOST_UNEQUAL * narrowest):
        least = list(amounts)[spreads.index(widest)]
        raise InputError(
            f"The steps are too far from the doses' spreads to compute with: that of '{least}' is "
            f"{1 / widest:.2g} of its sd, and the largest is {1 / narrowest:.2g}. Give "
            "steps in each dose's own units, or 0 to hold one fixed."
        )
    precisions = (narrowest / np.array(spreads)) ** 2
    shares = tuple((precisions / precisions.sum()).tolist())
    held = tuple(label for label in steps if label not in amounts)
    return Direction(tuple(amounts), tuple(sizes), tuple(medians), shares, held)


def with_mix(
    design: DesignMatrix,
    direction: Direction,
    doses: Sequence[CodedVariable],
    amounts: list[Floats],
) -> DesignMatrix:
    """With last columns for the mix. It is no covariate, so no benchmark can leave it out."""
    coding = replace(design.coding, direction=direction)
    notes = [direction.meaning]
    mix = direction.mix(amounts)
    if not mix:
        return replace(design, coding=coding, notes=(*notes, *design.notes))
    refuse_too_wide(len(design.columns) + len(mix), len(design.matrix))
    variable = CodedVariable(MIX, (), caps=(None,) * len(mix))
    position = len(coding.variables)
    products = [((position, j),) for j in range(len(mix))]
    coding = replace(
        coding,
        variables=(*coding.variables, variable),
        products=(*coding.products, *products),
        doses=tuple(doses),
    )
    return DesignMatrix(
        matrix=frozen(np.column_stack([design.matrix, *mix])),
        columns=(*design.columns, *(MatrixColumn(name, (MIX,)) for name in variable.names)),
        coding=coding,
        notes=(*notes, *design.notes),
    )


def nonnegative_doses(sample: Sample) -> list[tuple[str, Floats, float]]:
    """The label, values and step of each moved dose that ends at 0, as a log does not."""
    steps = sample.direction.steps if sample.direction else ()
    return [
        (label, dose, step)
        for (label, dose), step in zip(sample.moved_doses.items(), steps, strict=True)
        if dose.min() >= 0 and not label.startswith(_LOGS)
    ]


def below_zero(sample: Sample, moves: float, rows: Rows = ALL) -> str:
    """A clause on the doses that so many steps would make negative in many rows, if any."""
    clauses = []
    for label, dose, step in nonnegative_doses(sample):
        is_negative = dose[rows] + moves * step < -1e-9 * abs(step)
        share = np.average(is_negative, weights=sample.weights[rows])
        if share > MANY_ROWS:
            clauses.append(f"'{label}' below 0 in {share:.0%}")
    if not clauses:
        return ""
    return f"would take {', '.join(clauses)} of the rows, where no row's dose lies"
