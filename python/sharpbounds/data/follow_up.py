"""Times to an event, some of them censored, and the outcome that they give at a horizon."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sharpbounds.data.reading.factors import refuse_numbers_as_text
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import Factor, Values, frozen, match_levels, rows_phrase
from sharpbounds.data.status import MOST_CAUSES, as_levels, censoring_level
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Floats, Ints

SURVIVED, EVENT, COMPETING, CENSORED = range(4)  # how a row stands at the horizon


@dataclass(frozen=True, eq=False)
class FollowUp:
    time: Floats  # (n,)
    status: Ints  # (n,), 0 if censored, and otherwise 1 + a position in `causes`
    causes: tuple[str, ...]
    time_label: str
    status_label: str

    def status_of(self, cause: str | None) -> int:
        """The status of the event that is asked about."""
        if cause is None and len(self.causes) == 1:
            return 1
        place = -1 if cause is None else int(match_levels([cause], self.causes)[0])
        if place < 0:
            raise InputError(
                f"`cause` must name the event, one of {listing(self.causes, MOST_CAUSES)} in "
                f"'{self.status_label}'; got {cause!r}. The others compete with it, and any "
                "value that is not listed means censored."
            )
        return 1 + place

    def exits(self, horizon: float, cause: str | None) -> Ints:
        has_ended = (self.status > 0) & (self.time <= horizon)
        ended = np.where(self.status == self.status_of(cause), EVENT, COMPETING)
        return np.where(has_ended, ended, np.where(self.time < horizon, CENSORED, SURVIVED))


def read_follow_up(
    time: Values, status: Values, labels: Mapping[str, str], names: tuple[str, str], rows: Ints
) -> tuple[FollowUp, str]:
    """With a note of its counts. `time` holds the `rows`, and `status` the whole table."""
    time_label, status_label = names
    if isinstance(time, Factor) or time.ndim != 1:
        if isinstance(time, Factor):
            refuse_numbers_as_text(time, time_label, rows, may_be_factor=False)
        raise InputError(f"The time '{time_label}' must be one number for each row.")
    if len(negative := rows[time < 0]):
        raise InputError(
            f"The time '{time_label}' is negative in {rows_phrase(negative)}. Times run from 0, "
            "the start of follow-up: correct these, or mark them as missing."
        )
    censored = censoring_level(status, status_label, labels)
    used = as_levels(status, status_label).take(rows)
    if not (causes := tuple(level for level in used.levels if level != censored)):
        raise InputError(
            f"No row has an event: '{status_label}' is always {censored}, which means censored. "
            "Check its coding."
        )
    counts = dict(zip(used.levels, np.bincount(used.codes), strict=True))

    def counted(level: str) -> str:
        label = f" '{labels[level]}'" if level in labels else ""
        return f"{level}{label} ({counts.get(level, 0):,} rows)"

    note = (
        f"Over all follow-up, a row is censored where '{status_label}' is {counted(censored)}, and "
        f"has an event where it is {' or '.join(map(counted, causes))}."
    )
    numbers = np.array([0 if x == censored else 1 + causes.index(x) for x in used.levels])
    return FollowUp(frozen(time), frozen(numbers[used.codes], np.int64), causes, *names), note
