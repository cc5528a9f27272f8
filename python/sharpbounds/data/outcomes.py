"""The outcome as numbers, its limits, and the rate or the risk that a fit makes of it."""

import math
import re
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from sharpbounds import arguments as check
from sharpbounds.data.follow_up import CENSORED, COMPETING, EVENT, SURVIVED, FollowUp
from sharpbounds.data.labels import ordered_levels
from sharpbounds.data.reading.tables import listing, rows_phrase
from sharpbounds.data.reading.text import refuse_numbers_as_text
from sharpbounds.data.reading.values import Factor, Values, show
from sharpbounds.data.sample import Labels, Sample
from sharpbounds.data.vectors import (
    LARGEST,
    as_held,
    frozen,
    is_constant,
    is_two_valued,
    most_central,
)
from sharpbounds.errors import InputError, spell
from sharpbounds.numerics.arrays import ALL, Floats, Ints, Rows

_LEAST_EVENTS = 5  # with fewer, some folds would have none


def code_outcome(values: Values, label: str, rows: Ints) -> tuple[Floats, str | None]:
    """The outcome as numbers, and the label counted as 1 if it is an event."""
    require_varying(values, "outcome", label)
    if not isinstance(values, Factor):
        _require_both_values(values, label)
        is_event = ((values == 0) | (values == 1)).all()
        return values, "1" if is_event else None
    levels = values.levels
    if len(levels) > 2 or not values.declared:
        refuse_numbers_as_text(values, label, rows, may_be_factor=len(levels) == 2)
    if len(levels) > 2:
        raise InputError(
            f"The outcome '{label}' has {len(levels):,} labels ({listing(levels)}). Give numbers, "
            "or two labels, such as one category against the rest."
        )
    event = ordered_levels(values)[1]
    outcome = (values.codes == levels.index(event)).astype(np.float64)
    _require_both_values(outcome, label)
    return outcome, event


def check_outcome(outcome: Floats, label: str) -> None:
    require_varying(outcome, "outcome", label)
    _require_both_values(outcome, label)


def require_varying(values: Values, role: str, label: str) -> None:
    """An outcome or a dose is one column, and not the same in every row."""
    if not isinstance(values, Factor) and values.ndim != 1:
        raise InputError(
            f"The {role} '{label}' has {values.shape[1]} columns. Give just one. For a time to an "
            "event, write Surv(time, status) in the formula."
        )
    if len(values.levels) == 1 if isinstance(values, Factor) else is_constant(values):
        raise InputError(
            f"The {role} '{label}' is constant: it is {show(values, 0)} in every row used. "
            "Check the column, and any filter on the rows."
        )
    if not isinstance(values, Factor) and np.ptp(values) < 1 / LARGEST:
        raise InputError(f"The {role} '{label}' is too small to compute with. Use smaller units.")


def _require_both_values(outcome: Floats, label: str) -> None:
    n_higher = int((outcome == outcome.max()).sum())
    n_rarer = min(n_higher, len(outcome) - n_higher)
    if n_rarer < _LEAST_EVENTS and is_two_valued(outcome):
        raise InputError(
            f"The outcome '{label}' has two values, and the rarer occurs in only {n_rarer} of "
            f"{len(outcome):,} rows. At least {_LEAST_EVENTS} of each are needed: use more rows "
            "or a commoner outcome."
        )


# Limits are the values that the outcome can't pass. Intervals stop there, and nowhere else.
Limits = tuple[float | None, float | None]


def read_limits(given: Any) -> Limits:
    """None, NaN (R's NA) and an infinity all mean no limit on that side."""
    ends = check.listed(given)
    if len(ends) != 2:
        example = spell("(0, None)", "c(0, NA)")
        raise InputError(
            f"`limits` must be a low and a high value, such as {example}; got {given!r}."
        )
    return _read_limit(ends[0], -math.inf), _read_limit(ends[1], math.inf)


def _read_limit(end: Any, unlimited: float) -> float | None:
    if end is None or (isinstance(end, Real) and (math.isnan(end) or end == unlimited)):
        return None
    return check.number("limits", end)


def outcome_limits(outcome: Floats, label: str, given: Limits | None, copies: int = 1) -> Limits:
    """The given ones, or else those that the values show. `outcome` holds `copies` of the rows."""
    values, repeats = np.unique(outcome, return_counts=True)
    least, most = float(values[0]), float(values[-1])
    if given is None:
        if len(values) == 2:
            return least, most
        counts = repeats / copies
        high = most if _piles_up(counts[::-1]) else None
        if _piles_up(counts):
            return least, high
        return (0.0 if least >= 0 else None), high
    low, high = (None if end is None else as_held(end, values[[0, -1]]) for end in given)
    if (low is not None and least < low) or (high is not None and most > high):
        raise InputError(
            f"'{label}' runs from {least:.6g} to {most:.6g}, which passes its `limits`. Correct "
            "the values, or give limits that hold them all, the lower one first."
        )
    return low, high


def _piles_up(counts: Floats) -> bool:
    """Whether an end has 5 rows, and twice its neighbour's or 5% of all. `counts` run inwards."""
    return bool(counts[0] >= 5 and counts[0] >= min(2 * counts[1], 0.05 * counts.sum()))


# An offset log N makes the outcome the rate Y/N, and multiplies each row's weight by N.
_LARGEST_OFFSET, _WIDEST_OFFSET = 150, 100  # beyond these, powers of a rate overflow
_LOG_OF = re.compile(r"(?:np\.|numpy\.)?log\(((?:[^()]|\([^()]*\))*)\)")
_DIVIDED = re.compile(r"([\w.]+) */ *(\d+\.?\d*(?:e\+?\d+)?)")


def check_offset(offset: Floats, name: str, outcome: Floats, label: str, rows: Ints) -> None:
    """`name` is the offset's, and `label` the outcome's."""
    if np.isinf(offset).any():
        raise InputError(
            f"The offset '{name}' is not finite in {rows_phrase(rows[np.isinf(offset)])}, as the "
            "log of 0 or of a negative number is not. A row needs some person-time to have a rate: "
            "correct those rows, or leave them out with `subset`."
        )
    negative = np.flatnonzero(outcome < 0)
    if len(negative):
        raise InputError(
            f"With an offset the outcome is a count or a total, and '{label}' is negative in "
            f"{rows_phrase(rows[negative])}; the first is {show(outcome, negative[0])}. "
            "Correct those rows, or leave out the offset."
        )
    if np.abs(offset).max() > _LARGEST_OFFSET or np.ptp(offset) > _WIDEST_OFFSET:
        raise InputError(" ".join(describe_unlogged(offset, name)))


def describe_unlogged(offset: Floats, name: str) -> tuple[str, str]:
    """The cause and the remedy."""
    return (
        f"The offset '{name}' runs from {offset.min():.4g} to {offset.max():.4g}, and looks "
        "unlogged.",
        "An offset is the log of the person-time or population, as in glm: write "
        f"offset(log({name})) in the formula.",
    )


def as_rates(sample: Sample) -> Sample:
    """It follows the ordering of the rows, which then can't depend on the units of N."""
    offset, labels = sample.offset, sample.labels
    if offset is None or labels.offset is None:
        return sample
    relative = np.exp(offset - offset.max())  # N over the largest N
    # Rates such as 1/2 and 2/4 must stay tied, whatever the log and its inverse rounded. So only
    # 32 binary digits are kept.
    digits, powers = np.frexp(sample.outcome / relative)
    rates = np.ldexp(np.round(digits * 2**32) / 2**32, powers) * np.exp(-offset.max())
    if sample.lacks_outcome is not None:  # a stand-in over a short time would be an extreme rate
        seen = rates[sample.has_outcome]
        rates[sample.lacks_outcome] = seen[most_central(seen)]
    if is_constant(rates):
        raise InputError(
            f"'{labels.outcome}' is in proportion to what the offset '{labels.offset}' is the log "
            "of, so its rate is constant. Check both columns."
        )
    weights = sample.weights * relative
    event = f" = {labels.event}" if labels.has_named_event else ""
    measure = f"rate of {labels.outcome}{event} per {_unit_of_rate(labels.offset)}"
    return replace(
        sample,
        outcome=frozen(rates),
        sampling=replace(sample.sampling, weights=frozen(weights / weights.sum())),
        mean_weight=sample.mean_weight * float(weights.sum() * np.exp(offset.max())),
        labels=replace(labels, event=None, measure=measure),
    )


def _unit_of_rate(offset: str) -> str:
    """Such as "1,000 units of years", for log(years / 1000)."""
    logged = _LOG_OF.fullmatch(offset)
    exposure = logged[1] if logged else "exp(offset)"
    divided = _DIVIDED.fullmatch(exposure)
    return f"{float(divided[2]):,.10g} units of {divided[1]}" if divided else f"unit of {exposure}"


def given_outcome(sample: Sample, rows: Rows = ALL) -> Floats:
    """Y, where a fit's sample holds the rate Y/N; and NaN, where it holds a stand-in."""
    outcome = np.where(sample.has_outcome[rows], sample.outcome[rows], np.nan)
    if sample.offset is None:
        return outcome
    totals = outcome * np.exp(sample.offset[rows])
    are_whole = np.allclose(totals, totals.round(), rtol=1e-9, atol=0, equal_nan=True)
    return totals.round() if are_whole else totals


def at_horizon(
    sample: Sample, horizon: float | None, measure: str | None, cause: str | None
) -> Sample:
    """A sample with times to an event, as one whose outcome is a risk or a restricted mean.

    A censored row's outcome is only a stand-in, which no estimate uses.
    """
    follow_up = sample.follow_up
    if follow_up is None:
        if (horizon, measure, cause) != (None, None, None):
            raise InputError(
                "`horizon`, `measure` and `cause` are for times to an event. Write the outcome as "
                "Surv(time, status), or leave them out."
            )
        return sample
    time, status = follow_up.time_label, follow_up.status_label
    if horizon is None:
        raise InputError(
            f"A time to an event needs a `horizon`: the value of '{time}' by which to count "
            f"events. Follow-up lasts up to {follow_up.time.max():.6g}."
        )
    require_reach(follow_up, horizon)
    require_events(follow_up, horizon, cause)
    n_causes = len(follow_up.causes)
    event = follow_up.causes[follow_up.status_of(cause) - 1]
    if measure == "rmst":
        if n_causes > 1:
            raise InputError(
                f"A restricted mean survival time is for one kind of event, and '{status}' has "
                f'{n_causes}. Give a status for any event, or use the measure "risk".'
            )
        outcome = np.minimum(follow_up.time, horizon)
        labels = replace(sample.labels, event=None, measure=f"mean of {time} up to {horizon:.6g}")
    else:
        _require_survivors(follow_up, horizon, cause)
        outcome = (follow_up.exits(horizon, cause) == EVENT).astype(np.float64)
        labels = replace(sample.labels, event=event)
        what = event_phrase(follow_up, labels)
        labels = replace(labels, measure=f"risk of {what} by {time} = {horizon:.6g}")
    check_outcome(outcome, sample.labels.outcome)
    return replace(sample, outcome=frozen(outcome), labels=labels)


def event_phrase(follow_up: FollowUp, labels: Labels) -> str:
    """What a risk by the horizon is of."""
    if len(follow_up.causes) > 1 or labels.has_named_event:
        return f"{follow_up.status_label} = {labels.event}"
    return "an event"


def require_reach(follow_up: FollowUp, horizon: float) -> None:
    longest = follow_up.time.max()
    if horizon > longest:
        raise InputError(
            f"The `horizon` {horizon:.6g} is past all follow-up, which ends when "
            f"'{follow_up.time_label}' is {longest:.6g}. Choose an earlier one, in the same units."
        )


def _require_survivors(follow_up: FollowUp, horizon: float, cause: str | None) -> None:
    """Causes that have run their course, with nobody censored, still differ in their risks."""
    exits = follow_up.exits(horizon, cause)
    if SURVIVED in exits or (COMPETING in exits and CENSORED not in exits):
        return
    raise InputError(
        f"Every row that lasts to the `horizon` {horizon:.6g} has an event just then "
        f"({np.count_nonzero(follow_up.time == horizon):,} in all), so the risk of one is 1 at any "
        f"dose. If '{follow_up.time_label}' was cut there, as for a restricted mean, mark those "
        f"rows as censored in '{follow_up.status_label}'. Otherwise choose an earlier horizon."
    )


def require_events(follow_up: FollowUp, horizon: float, cause: str | None) -> None:
    n_events = np.count_nonzero(follow_up.exits(horizon, cause) == EVENT)
    if n_events < _LEAST_EVENTS:
        raise InputError(
            f"Only {n_events} rows have the event by the `horizon` {horizon:.6g}, and "
            f"{_LEAST_EVENTS} are needed. Choose a later one."
        )
