"""Absorbed effects, as offsets to a distribution's location. The networks never see them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigvalsh

from sharpbounds.data.fixed_effects import Absorber
from sharpbounds.nuisance.family import Parts
from sharpbounds.nuisance.learners.task import Task
from sharpbounds.nuisance.terms.basis import DOSE, smooth_ranks
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.least_squares import least_squares, with_intercept

_N_WAVES = 6
_LEAST_SHARE_LEFT = 0.1  # of a curve's variance, as a multiple of the share left of the dose's
_REPEATED = 1e-9  # a variance under which bends only repeat each other, as on a few doses


@dataclass(frozen=True, eq=False)
class Offsets:
    by_row: Floats  # (n,), each from the other rows
    by_level: Floats  # from all the rows, for new ones


def linear_offsets(absorber: Absorber, values: Floats, features: Floats) -> Floats:
    """Each row's effects in a least squares fit on them and the features, from the other rows."""
    return absorber.left_out(values - features @ absorber.slopes(values, features))


def slow_waves(dose: Floats) -> Floats:
    """Without these columns the effects would take in the curve's bends, as units differ in dose.

    They follow the ranks of the distinct doses, so as to make no jump at a point mass.
    """
    return smooth_ranks(DOSE, np.unique(dose)).waves(dose, _N_WAVES).T


def told_from_effects(
    absorber: Absorber, dose: Floats, covariates: Floats, *other_bends: Floats
) -> Floats:
    """Those of the dose's waves and other bends that can join it in a regression with the effects.

    If every unit's dose leaves 0 in one year, a step at 0 is that year's effect. Enough bends can
    draw that step, and noise would then set its height.
    """
    bends = np.hstack([slow_waves(dose), *other_bends])
    curves = np.column_stack([bends, dose])
    controls = with_intercept(absorber.within(covariates))
    left = least_squares(controls, absorber.within(curves), np.ones(len(dose))).residuals
    ridge = _REPEATED * np.eye(curves.shape[1])
    within, overall = (np.cov(each.T) + ridge for each in (left, curves))

    def least_share_left(columns: list[int]) -> float:
        """Of the variance of any curve that they and the dose can draw."""
        some = np.ix_([*columns, -1], [*columns, -1])
        return float(eigvalsh(within[some], overall[some])[0])

    kept: list[int] = []
    for column in range(bends.shape[1]):
        if least_share_left([*kept, column]) >= _LEAST_SHARE_LEFT * least_share_left([]):
            kept.append(column)
    return bends[:, kept]


def less_offsets(tasks: Sequence[Task], offsets: Floats) -> list[Task]:
    """The same tasks, with the offsets taken from the target that they share."""
    target = tasks[0].target._replace(value=tasks[0].target.value - offsets)
    return [replace(task, target=target) for task in tasks]


def shifted(parts: Parts, offsets: Floats) -> Parts:
    return parts._replace(means=parts.means + offsets)
