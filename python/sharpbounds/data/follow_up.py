"""Times to an event, and which value of their status means that a row is censored.

The convention is that of R's `Surv`. Where the values are only in the order of their spelling or
their codes, a label that plainly means no event overrules it.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sharpbounds.data.formulas.variables import UsedVariable, Variable
from sharpbounds.data.labels import has_given_order, label_of_none, value_labels
from sharpbounds.data.reading.tables import listing, rows_phrase
from sharpbounds.data.reading.text import refuse_numbers_as_text
from sharpbounds.data.reading.values import Factor, match_levels, read_factor
from sharpbounds.data.vectors import as_meant, frozen, read_only
from sharpbounds.errors import InputError, spell
from sharpbounds.numerics.arrays import Floats, Ints

SURVIVED, EVENT, COMPETING, CENSORED = range(4)  # how a row stands at the horizon
_MOST_CAUSES = 20  # a status with more values is likelier a second time
MEANS_EVENT = re.compile(r"(?i)1|true|yes|event|[\W\d]*(dead|died|death|deceased)\b.*")


@dataclass(frozen=True, eq=False)
class FollowUp:
    time: Floats  # (n,)
    status: Ints  # (n,), 0 if censored, and otherwise 1 + a position in `causes`
    causes: tuple[str, ...]
    time_label: str
    status_label: str

    def take(self, rows: Ints) -> "FollowUp":
        return replace(self, time=read_only(self.time[rows]), status=read_only(self.status[rows]))

    def status_of(self, cause: str | None) -> int:
        """The status of the event that is asked about."""
        if cause is None and len(self.causes) == 1:
            return 1
        place = -1 if cause is None else int(match_levels([cause], self.causes)[0])
        if place < 0:
            raise InputError(
                f"`cause` must name the event, one of {listing(self.causes, _MOST_CAUSES)} in "
                f"'{self.status_label}'; got {cause!r}. The others compete with it, and any "
                "value that is not listed means censored."
            )
        return 1 + place

    def exits(self, horizon: float, cause: str | None) -> Ints:
        """How each row stands at the horizon."""
        has_ended = (self.status > 0) & (self.time <= horizon)
        ended = np.where(self.status == self.status_of(cause), EVENT, COMPETING)
        return np.where(has_ended, ended, np.where(self.time < horizon, CENSORED, SURVIVED))


@dataclass(frozen=True, eq=False)
class Status:
    """As it was read from the whole table, so that an unused first level counts."""

    name: str
    factor: Factor
    value_labels: dict[str, str]  # what the user's file calls its codes
    censored: str  # the value that means so, which no row need have

    @property
    def words(self) -> dict[str, str]:
        """What each level is called."""
        return {level: self.value_labels.get(level, level) for level in self.factor.levels}


def read_status(variable: Variable, raw_column: Any) -> Status:
    name = variable.label
    values = variable.read()
    if not isinstance(values, Factor):
        factor = _codes_as_factor(values, name)
    elif variable.explicit_factor and not values.declared:
        factor = replace(values.in_sorted_order(), declared=True).tidied()
    else:
        factor = values.tidied()
    labels = value_labels(raw_column, name)
    no_event = label_of_none(factor, labels)
    if no_event is not None and not has_given_order(factor):
        censored = no_event
    elif factor.declared:
        censored = factor.levels[0]
    elif not isinstance(values, Factor):
        censored = "1" if factor.levels == ("1", "2") else "0"
    elif factor.levels == ("True",):
        censored = "False"
    else:
        kind = spell("pandas.Categorical", "factor")
        raise InputError(
            f"The status '{name}' holds text ({listing(factor.levels)}), and it is unclear which "
            f"means censored. Make it a {kind} with that as its first level, or give 0 and 1."
        )
    return Status(name, factor, labels, censored)


def _codes_as_factor(codes: Floats, name: str) -> Factor:
    seen = np.unique(codes[~np.isnan(codes)])
    if codes.ndim > 1 or len(seen) > _MOST_CAUSES or (seen % 1).any() or seen.min() < 0:
        raise InputError(
            f"The status '{name}' must be 0 or 1, logical, 1 or 2, or a factor. If it is a second "
            "time: delayed entry and interval censoring are not supported."
        )
    return read_factor(codes, name).in_sorted_order()


def read_follow_up(
    time: UsedVariable, status_variable: Variable, raw_status: Any, rows: Ints
) -> tuple[FollowUp, Status]:
    times = time.values
    if isinstance(times, Factor):
        refuse_numbers_as_text(times, time.label, rows, may_be_factor=False)
    if isinstance(times, Factor) or times.ndim != 1:
        raise InputError(f"The time '{time.label}' must be one number for each row.")
    times = as_meant(times)
    if (times < 0).any():
        raise InputError(
            f"The time '{time.label}' is negative in {rows_phrase(rows[times < 0])}. Times run "
            "from 0, the start of follow-up: correct these, or mark them as missing."
        )
    status = read_status(status_variable, raw_status)
    used = status.factor.take(rows)
    causes = tuple(level for level in used.levels if level != status.censored)
    if not causes:
        raise InputError(
            f"No row has an event: '{status.name}' is always {status.censored}, which means "
            "censored. Check its coding."
        )
    numbers = [0 if level == status.censored else 1 + causes.index(level) for level in used.levels]
    codes = frozen(used.by_row(numbers, -1), np.int64)
    return FollowUp(frozen(times), codes, causes, time.label, status.name), status


def note_on_status(follow_up: FollowUp, status: Status) -> str:
    counted = []
    levels = (status.censored, *follow_up.causes)
    for level, count in zip(levels, np.bincount(follow_up.status), strict=True):
        label = f" '{status.value_labels[level]}'" if level in status.value_labels else ""
        counted.append(f"{level}{label} ({count:,} rows)")
    return (
        f"Over all follow-up, a row is censored where '{status.name}' is {counted[0]}, and "
        f"has an event where it is {' or '.join(counted[1:])}."
    )
