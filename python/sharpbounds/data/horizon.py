"""A sample with times to an event, as one whose outcome is a risk or a restricted mean."""

from dataclasses import replace

import numpy as np

from sharpbounds.data.checks.roles import check_outcome
from sharpbounds.data.follow_up import CENSORED, EVENT, SURVIVED, FollowUp
from sharpbounds.data.reading.values import frozen
from sharpbounds.data.sample import Sample
from sharpbounds.data.status import means_event
from sharpbounds.errors import DataWarning, InputError, warn

_FEW_ROWS, _FEW_FOLLOWED = 20, 0.1
_LEAST_EVENTS = 5


def require_reach(follow_up: FollowUp, horizon: float) -> None:
    if horizon > (longest := follow_up.time.max()):
        raise InputError(
            f"The `horizon` {horizon:.6g} is past all follow-up, which ends when "
            f"'{follow_up.time_label}' is {longest:.6g}. Choose an earlier one, in the same units."
        )


def require_events(follow_up: FollowUp, horizon: float, cause: str | None) -> None:
    if (n_events := np.count_nonzero(follow_up.exits(horizon, cause) == EVENT)) < _LEAST_EVENTS:
        raise InputError(
            f"Only {n_events} rows have the event by the `horizon` {horizon:.6g}, and "
            f"{_LEAST_EVENTS} are needed. Choose a later one."
        )


def at_horizon(
    sample: Sample, horizon: float | None, measure: str | None, cause: str | None
) -> Sample:
    """A censored row's outcome is only a stand-in, which no estimate uses."""
    follow_up = sample.follow_up
    if follow_up is None:
        if (horizon, measure, cause) != (None, None, None):
            raise InputError(
                "`horizon`, `measure` and `cause` are for times to an event. Write the outcome as "
                "Surv(time, status), or leave them out."
            )
        return sample
    time = follow_up.time_label
    if horizon is None:
        raise InputError(
            f"A time to an event needs a `horizon`: the value of '{time}' by which to count "
            f"events. Follow-up lasts up to {follow_up.time.max():.6g}."
        )
    require_reach(follow_up, horizon)
    require_events(follow_up, horizon, cause)
    exits = follow_up.exits(horizon, cause)
    name, event = follow_up.status_label, follow_up.causes[follow_up.status_of(cause) - 1]
    if cause is not None and len(follow_up.causes) == 1 and not means_event(event):
        warn(
            f"`cause` chooses among kinds of event, but '{name}' has only {event}: its other rows "
            "are taken as censored. If they had a competing event, make the status a factor with "
            'an unused first level, "censored". Otherwise leave out `cause`.',
            DataWarning,
        )
    if measure == "rmst":
        if len(follow_up.causes) > 1:
            raise InputError(
                f"A restricted mean survival time is for one kind of event, and '{name}' has "
                f'{len(follow_up.causes)}. Give a status for any event, or use the measure "risk".'
            )
        outcome, coded = np.minimum(follow_up.time, horizon), None
        phrase = f"mean of {time} up to {horizon:.6g}"
    else:
        outcome, coded = 1.0 * (exits == EVENT), event
        what = "an event" if len(follow_up.causes) == 1 else f"{name} = {event}"
        phrase = f"risk of {what} by {time} = {horizon:.6g}"
    check_outcome(outcome, sample.labels.outcome)
    labels = replace(sample.labels, event=coded, measure=phrase)
    return replace(sample, outcome=frozen(outcome), labels=labels)


def horizon_caution(follow_up: FollowUp, horizon: float, cause: str | None) -> str:
    exits = follow_up.exits(horizon, cause)
    # Kaplan and Meier's chance of still being followed, with events taken to come first in a tie.
    is_censored = (exits == CENSORED)[np.lexsort((exits == CENSORED, follow_up.time))]
    followed = float(np.prod(1 - is_censored / np.arange(len(exits), 0, -1)))
    reached = np.count_nonzero(exits == SURVIVED)
    if followed >= _FEW_FOLLOWED and (reached >= _FEW_ROWS or followed > 0.5):
        return ""
    return (
        f"Few rows reach the `horizon` {horizon:.6g}: {reached:,}, and a row without an event has "
        f"a chance of about {followed:.0%} of being followed so long. The answer leans on the "
        "model of the hazard, and the intervals may miss. Choose an earlier one."
    )
