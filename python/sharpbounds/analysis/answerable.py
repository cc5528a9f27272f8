"""Whether some rows can answer a question. A group must pass what the whole sample had to."""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from sharpbounds.config.settings import Settings
from sharpbounds.data.checks.roles import check_outcome
from sharpbounds.data.follow_up import FollowUp
from sharpbounds.data.horizon import horizon_caution, require_events, require_reach
from sharpbounds.data.offset import given_outcome
from sharpbounds.data.reading.values import is_constant
from sharpbounds.data.sample import Sample
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Ints


class Need(IntEnum):
    """What a question needs of its rows. Each includes those before it."""

    CURVE = 0  # follow-up to the horizon, and doses that are no gross outliers
    OUTCOMES = 1  # and outcomes that differ, to be compared
    DOSES = 2  # and doses that differ


def require_answer(sample: Sample, settings: Settings, rows: Ints, need: Need) -> None:
    """Raise what a fit to these rows alone would."""
    labels, (low, high) = sample.labels, sample.dose_limits
    inliers = rows[(sample.dose[rows] >= low) & (sample.dose[rows] <= high)]
    if not len(inliers):
        raise InputError(
            f"Every value of the dose '{labels.dose}' is a gross outlier. If that is a code for "
            "missing, mark it as missing."
        )
    if (follow_up := _follow_up_of(sample, rows)) and settings.horizon:
        require_reach(follow_up, settings.horizon)
        if need >= Need.OUTCOMES:
            require_events(follow_up, settings.horizon, settings.cause)
    if need >= Need.OUTCOMES:
        check_outcome(given_outcome(sample, rows), labels.outcome)
    if need >= Need.DOSES:
        _require_varying_dose(sample, inliers)


def _require_varying_dose(sample: Sample, rows: Ints) -> None:
    dose = sample.dose[rows]
    places = {"": np.zeros(len(rows), dtype=int)}
    places |= {f" within a level of '{each.name}'": each.codes[rows] for each in sample.absorbed}
    for where, codes in places.items():
        one = np.empty(codes.max() + 1)
        one[codes] = dose
        if is_constant(np.append(dose - one[codes], 0) + np.abs(dose).max()):
            raise InputError(
                f"The dose '{sample.labels.dose}' never varies{where}, so there is nothing to "
                "compare. Merge the group with another, or ask for its curve at its own dose."
            )


def follow_up_caution(sample: Sample, settings: Settings, rows: Ints) -> str:
    if (follow_up := _follow_up_of(sample, rows)) and settings.horizon:
        return horizon_caution(follow_up, settings.horizon, settings.cause)
    return ""


def _follow_up_of(sample: Sample, rows: Ints) -> FollowUp | None:
    whole = sample.follow_up
    return whole and replace(whole, time=whole.time[rows], status=whole.status[rows])
