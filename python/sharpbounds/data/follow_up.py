"""Times to an event, some of them censored, and the outcome that they give at a horizon."""

from dataclasses import dataclass

import numpy as np

from sharpbounds._arrays import Floats, Ints
from sharpbounds.data.reading.factors import refuse_numbers_as_text
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import (
    Factor,
    Values,
    frozen,
    level_text,
    match_levels,
    rows_phrase,
)
from sharpbounds.errors import InputError, spell

SURVIVED, EVENT, COMPETING, CENSORED = range(4)  # how a row stands at the horizon
_MOST_CAUSES = 20
_NO_EVENT = ("0", "alive", "censor", "censored", "living", "no", "no event", "none")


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
                f"`cause` must name the event, one of {listing(self.causes, _MOST_CAUSES)} in "
                f"'{self.status_label}'; got {cause!r}. The others compete with it."
            )
        return 1 + place

    def exits(self, horizon: float, cause: str | None) -> Ints:
        has_ended = (self.status > 0) & (self.time <= horizon)
        ended = np.where(self.status == self.status_of(cause), EVENT, COMPETING)
        return np.where(has_ended, ended, np.where(self.time < horizon, CENSORED, SURVIVED))


def _censoring_label(status: Factor, label: str) -> str:
    """`status` has the levels of the whole table, so an unused first one still counts."""
    if status.declared:
        return status.levels[0]
    if set(status.levels) <= {"True", "False"}:
        return "False"
    named = [level for level in status.levels if level.strip().casefold() in _NO_EVENT]
    if len(named) != 1:
        how = spell("pandas.Categorical", "factor")
        raise InputError(
            f"The status '{label}' holds text ({listing(status.levels)}), and it is unclear which "
            f"means censored. Make it a {how} with that as its first level, or give 0 and 1."
        )
    return named[0]


def read_follow_up(
    time: Values, status: Values, labels: tuple[str, str], rows: Ints
) -> tuple[FollowUp, list[str]]:
    """With any note on how it was read. `time` holds the `rows`, and `status` the whole table."""
    (time_label, status_label), notes = labels, []
    if isinstance(time, Factor) or time.ndim != 1:
        if isinstance(time, Factor):
            refuse_numbers_as_text(time, time_label, rows, may_be_factor=False)
        raise InputError(f"The time '{time_label}' must be one number for each row.")
    if len(negative := rows[time < 0]):
        raise InputError(
            f"The time '{time_label}' is negative in {rows_phrase(negative)}. Times run from 0, "
            "the start of follow-up: correct these, or mark them as missing."
        )
    if isinstance(status, Factor):
        censored, used = _censoring_label(status, status_label), status.take(rows)
        names, codes = list(used.levels), used.codes
    else:
        seen = np.unique(status[~np.isnan(status)])
        if len(seen) > _MOST_CAUSES or (seen % 1).any() or seen.min() < 0:
            raise InputError(
                f"The status '{status_label}' must be 0 or 1, logical, 1 or 2, or a factor. If it "
                "is a second time: delayed entry and interval censoring are not supported."
            )
        censored = "1" if seen.tolist() == [1, 2] else "0"
        values, codes = np.unique(status[rows], return_inverse=True)
        names = [level_text(value) for value in values]
    if not (causes := tuple(name for name in names if name != censored)):
        raise InputError(
            f"No row has an event: '{status_label}' is always {censored}, which means censored. "
            "Check its coding."
        )
    if censored not in ("0", "False"):
        notes.append(f"A row is censored where '{status_label}' is {censored}.")
    numbers = np.array([0 if name == censored else 1 + causes.index(name) for name in names])
    return FollowUp(frozen(time), frozen(numbers[codes], np.int64), causes, *labels), notes
