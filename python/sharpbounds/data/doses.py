"""A formula's doses and their `direction` become one dose, and columns for their mix."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.config import arguments as check
from sharpbounds.data.checks.outliers import find_outliers
from sharpbounds.data.checks.steps import check_each_dose, refuse_collinear
from sharpbounds.data.direction import MIX, NAMES_OF_STEPS, Direction
from sharpbounds.data.formulas.variables import Variable, find_label
from sharpbounds.data.matrix.building import DesignMatrix, refuse_too_wide
from sharpbounds.data.matrix.coding import CodedVariable
from sharpbounds.data.quartiles import quartiles
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import Values, frozen
from sharpbounds.data.sample import Column
from sharpbounds.errors import InputError, spell
from sharpbounds.numerics.arrays import Floats, Ints

MOST_DOSES = 20
_MOST_UNEQUAL = 1e3  # of two steps, each in its dose's sds. Beyond it the mix fixes the position.
Steps = dict[str, float | None]  # None for an interquartile range


class Doses:
    """Those of a formula. `direction` is the user's argument, or another imputed table's."""

    def __init__(self, doses: Variable | Sequence[Variable], direction: Any) -> None:
        self._all, self._given = [doses] if isinstance(doses, Variable) else doses, direction
        labels = [each.label for each in self._all]
        self._steps = {} if direction is None else _read_steps(direction, labels)
        self.held = [each for each in self._all if self._steps.get(each.label) == 0]
        self.moving = [each for each in self._all if each not in self.held]

    def with_held(
        self, variables: Sequence[Variable], terms: Sequence[Sequence[str]] | None
    ) -> tuple[list[Variable], list[Sequence[str]] | None]:
        """The covariates and their terms, with the doses that are held fixed among them."""
        labels = [each.label for each in variables]
        added = [each for each in self.held if each.label not in labels]
        own = [(each.label,) for each in self.held]
        return [*variables, *added], None if terms is None else [*terms, *own]

    def as_one(
        self,
        amounts: Mapping[str, Floats],
        coded: Sequence[CodedVariable],
        design: DesignMatrix,
        covariates: Mapping[str, Values],
        weights: Floats,
        rows: Ints,
    ) -> tuple[Floats, DesignMatrix]:
        """The dose, and the design with the mix. `amounts` and `coded` are of those that move."""
        values = [*amounts.values()]
        if (direction := self._given) is None:
            return values[0], design
        refuse_collinear(self._all, {**covariates, **amounts})
        if not isinstance(direction, Direction):
            direction = _choose_direction(self._steps, amounts, weights)
        position = direction.position(values)
        if len(values) > 1:
            check_each_dose(amounts, position, design, covariates, rows)
        return position, _with_mix(design, direction, coded, values)

    def label(self, taken: Collection[str]) -> str:
        """Of the one dose."""
        if self._given is None:
            return self.moving[0].label
        return NAMES_OF_STEPS[NAMES_OF_STEPS[0] in {*taken, *self._steps}]


def _with_mix(
    design: DesignMatrix, direction: Direction, doses: Sequence[CodedVariable], values: list[Floats]
) -> DesignMatrix:
    """The mix is no covariate of the sample, so no benchmark can leave it out."""
    coding, notes = replace(design.coding, direction=direction), [direction.meaning]
    if not (mix := direction.mix(values)):
        return replace(design, coding=coding, notes=(*notes, *design.notes))
    caps = tuple(found.limits if found else None for found in map(find_outliers, mix))
    capped = [np.clip(x, *cap) if cap else x for x, cap in zip(mix, caps, strict=True)]
    if count := np.not_equal(mix, capped).any(axis=0).sum():
        notes.append(f"The mix of doses was extreme in {count:,} of the rows, and was capped.")
    refuse_too_wide(len(design.columns) + len(mix), len(values[0]))
    variable = CodedVariable(MIX, (), caps=caps)
    coding = replace(
        coding,
        variables=(*coding.variables, variable),
        products=(*coding.products, *(((len(coding.variables), j),) for j in range(len(mix)))),
        doses=tuple(replace(each, caps=(None,)) for each in doses),
    )
    return DesignMatrix(
        frozen(np.column_stack([design.matrix, *capped])),
        (*design.columns, *(Column(name, (MIX,)) for name in variable.names)),
        coding,
        (*notes, *design.notes),
    )


def _example(labels: Sequence[str]) -> str:
    python, r = (", ".join(f'"{label}"{sign} 1' for label in labels) for sign in (":", " ="))
    return spell(f"direction={{{python}}}", f"direction = c({r})")


def _read_steps(direction: Any, labels: Sequence[str]) -> Steps:
    if len(labels) > MOST_DOSES:
        raise InputError(
            f"There are {len(labels)} doses, and a direction takes at most {MOST_DOSES}. Make "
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
        if (label := find_label(name, labels)) is None:
            raise InputError(
                f"`direction` names '{name}', which is no dose of the formula. Give a step for "
                f"each, on the scale that it has there, as in {_example(labels)}."
            )
        if label in steps:
            raise InputError(f"`direction` names '{label}' twice. Give each dose one step.")
        is_iqr = isinstance(step, str) and step == "iqr"
        steps[label] = None if is_iqr else check.number(f"direction['{name}']", step)
    if absent := [label for label in labels if label not in steps]:
        raise InputError(
            f"`direction` has no step for {listing(absent, 20)}. Give every dose one. A step of 0 "
            "holds a dose fixed."
        )
    if all(step == 0 for step in steps.values()):
        raise InputError("Every step of `direction` is 0, so nothing moves. Give some dose a step.")
    return {label: steps[label] for label in labels}


def _choose_direction(steps: Steps, doses: Mapping[str, Floats], weights: Floats) -> Direction:
    """`doses` are those that move."""
    sizes, medians, spreads = [], [], []
    for label, values in doses.items():
        low, median, high = quartiles(values, weights)
        if steps[label] is None and high - low <= 1e-9 * values.std():
            raise InputError(
                f"The interquartile range of '{label}' is 0, as half of the rows or more have "
                f"{median:.6g}. Give its step as a number, as in {_example([*steps])}."
            )
        step, outliers = float(steps[label] or high - low), find_outliers(values)
        spread = float((np.clip(values, *outliers.limits) if outliers else values).std())
        sizes.append(step)
        medians.append(float(median))
        spreads.append(spread / abs(step))
    if not 1e-100 < min(spreads) <= max(spreads) < min(1e100, _MOST_UNEQUAL * min(spreads)):
        least = [*doses][int(np.argmax(spreads))]
        raise InputError(
            f"The steps are too far from the doses' spreads to compute with: that of '{least}' is "
            f"{1 / max(spreads):.2g} of its sd, and the largest is {1 / min(spreads):.2g}. Give "
            "steps in each dose's own units, or 0 to hold one fixed."
        )
    precisions = (min(spreads) / np.array(spreads)) ** 2
    shares = tuple((precisions / precisions.sum()).tolist())
    held = tuple(label for label in steps if label not in doses)
    return Direction(tuple(doses), tuple(sizes), tuple(medians), shares, held)
