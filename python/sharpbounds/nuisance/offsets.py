"""Absorbed effects, as offsets to a distribution's location. The networks never see them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sharpbounds.data.fixed_effects import Absorber
from sharpbounds.nuisance.family import Parts
from sharpbounds.nuisance.learners.task import Task
from sharpbounds.nuisance.terms.basis import DOSE, smooth_ranks
from sharpbounds.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Offsets:
    by_row: Floats  # (n,), each from the other rows
    by_level: Floats  # from all the rows, for new ones


def linear_offsets(absorber: Absorber, values: Floats, features: Floats) -> Floats:
    """Each row's effects in a least squares fit on them and the features, from the other rows."""
    return absorber.left_out(values - features @ absorber.slopes(values, features))


def with_bends(features: Floats) -> Floats:
    """The outcome's features, and six slow waves in the dose, which comes first.

    Without them, the units' effects would take in the curve's bends, since units differ in dose.
    """
    dose = features[:, 0]
    return np.hstack([features, smooth_ranks(DOSE, dose).waves(dose, 6).T])


def less_offsets(tasks: Sequence[Task], offsets: Floats) -> list[Task]:
    """The same tasks, with the offsets taken from the target that they share."""
    target = tasks[0].target._replace(value=tasks[0].target.value - offsets)
    return [replace(task, target=target) for task in tasks]


def shifted(parts: Parts, offsets: Floats) -> Parts:
    return parts._replace(means=parts.means + offsets)
