"""Absorbed effects, as offsets to a distribution's location. The networks never see them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sharpbounds.data.fixed_effects import Absorber
from sharpbounds.data.sample import Sample
from sharpbounds.nuisance.family import Family, Parts, multiplicative_family
from sharpbounds.nuisance.learners.task import Task
from sharpbounds.nuisance.terms.basis import DOSE, smooth_ranks
from sharpbounds.numerics.arrays import Bools, Floats

_WAVES = 6


@dataclass(frozen=True, eq=False)
class Offsets:
    by_row: Floats  # (n,), each from the other rows
    by_level: Floats  # from all the rows, for new ones


def linear_offsets(
    absorber: Absorber, values: Floats, features: Floats, hidden: Bools | None = None
) -> Floats:
    """Each row's effects in a least squares fit on them and the features, from the other rows."""
    features = features if hidden is None else features[:, ~hidden]
    return absorber.left_out(values - features @ absorber.slopes(values, features))


def absorbed_family(outcome: Floats, sample: Sample, inputs: Callable[[], Floats]) -> Family:
    """The effects shift its location, so it has no point masses. The outcome is standardised."""
    if sample.outcome_range[0] < 0 and not sample.is_binary:
        return Family(np.empty(0))
    absorber = Absorber(sample.absorbed, sample.weights)
    if not sample.is_binary:
        return multiplicative_family(outcome, absorber.within, inputs)
    features = inputs()
    explained = features @ absorber.slopes(outcome, features)
    mean = explained + absorber.left_out(outcome - explained)
    return Family(
        np.empty(0),
        narrowest=1.0,  # or components would chase the two values, and not their mean
        two_values=(float(outcome.min()), float(outcome.max())),
        reliability=float(np.clip(outcome @ mean / max(mean @ mean, 1e-300), 0, 1)),
    )


def with_bends(features: Floats) -> Floats:
    """The outcome's features, and slow waves in the dose, which comes first.

    Without them, the units' effects would take in the curve's bends, since units differ in dose.
    """
    transformed = features[:, 0]
    return np.hstack([features, smooth_ranks(DOSE, transformed).waves(transformed, _WAVES).T])


def less_offsets(tasks: Sequence[Task], offsets: Floats) -> list[Task]:
    """The tasks share their target."""
    target = tasks[0].target._replace(value=tasks[0].target.value - offsets)
    return [replace(task, target=target) for task in tasks]


def shifted(parts: Parts, offsets: Floats) -> Parts:
    return parts._replace(means=parts.means + offsets)
