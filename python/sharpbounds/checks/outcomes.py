"""Signs that an outcome, its status or its offset is read the wrong way."""

import re
from collections.abc import Iterator

import numpy as np

from sharpbounds.checks.doubt import Doubt
from sharpbounds.data.assembly import Reading
from sharpbounds.data.follow_up import MEANS_EVENT, Status
from sharpbounds.data.formulas.variables import is_named_as_log
from sharpbounds.data.labels import MEANS_NONE, has_given_order, label_of_none
from sharpbounds.data.outcomes import describe_unlogged
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import Factor
from sharpbounds.data.sample import Sample
from sharpbounds.data.vectors import is_constant, is_two_valued, is_whole
from sharpbounds.errors import spell
from sharpbounds.numerics.arrays import Floats


def two_numbers_as_outcome(reading: Reading) -> Iterator[Doubt]:
    """Surveys write yes and no as 1 and 2, and others as 2 and 1. A 0 plainly means none."""
    sample, name = reading.sample, reading.given.outcome.label
    low, high = sample.outcome_range
    if sample.follow_up is None and is_two_valued(sample.outcome) and low != 0:
        cause = (
            f"The outcome '{name}' takes only the values {low:.6g} and {high:.6g}, so its mean is "
            "no risk, and a ratio is no risk ratio."
        )
        remedy = f"Say which is the event, as in I({name} == {high:.6g})."
        yield Doubt("event_coding", cause, {"column": name, "values": (low, high)}, remedy)


# By chance, at most half of a factor's levels would have just one case. A few sets may have lost
# theirs to a gap.
_LEAST_SETS = 20
_LEAST_MATCHED_SHARE = 0.9


def matched_sets(reading: Reading) -> Iterator[Doubt]:
    """The design fixed each set's share of cases, so the table says nothing of a risk."""
    sample = reading.sample
    if not sample.is_binary or sample.follow_up is not None or sample.labels.weights:
        return
    groupings = {factor.name: factor.codes for factor in sample.absorbed}
    for covariate in reading.coded.covariates:
        if isinstance(covariate.values, Factor):
            groupings[covariate.label] = covariate.values.codes
    if sample.clusters is not None:
        # Rows for each period up to a person's event have one case too, but vary in number.
        sizes = np.bincount(sample.clusters)
        if np.bincount(sizes).max() > 0.7 * len(sizes):
            groupings[str(sample.labels.clusters)] = sample.clusters
    is_case = sample.outcome == sample.outcome_range[1]
    for name, codes in groupings.items():
        n_cases = np.bincount(codes, is_case)
        n_matched = int(np.count_nonzero((n_cases == 1) & (np.bincount(codes) > 1)))
        if n_cases.max() == 1 and n_matched >= max(
            _LEAST_SETS, _LEAST_MATCHED_SHARE * len(n_cases)
        ):
            cause = (
                f"{n_matched:,} levels of '{name}' have exactly one case each, as the matched sets "
                "of a case-control study do. Such sets give an odds ratio, and no risk."
            )
            tool = spell("statsmodels' ConditionalLogit", "survival::clogit()")
            remedy = f"Use conditional logistic regression, as in {tool}."
            yield Doubt("matched_sets", cause, {"column": name}, remedy)
            return


_IMPLAUSIBLE_LOG = 40  # of anything that is counted


def misused_offset(reading: Reading) -> Iterator[Doubt]:
    sample = reading.sample
    offset, name = sample.offset, sample.labels.offset
    if offset is None or name is None:
        return
    outcome = sample.labels.outcome
    if is_named_as_log(outcome) and not is_whole(sample.outcome):
        cause = (
            f"The outcome '{outcome}' seems to be a log, and an offset divides the outcome itself "
            "by the person-time or population."
        )
        remedy = (
            "Give the outcome without its log. Or, for the log of the rate, leave out the offset "
            f"and make the outcome I({outcome} - {name})."
        )
        yield Doubt("logged_outcome", cause, {"column": outcome}, remedy)
    elif not is_named_as_log(name) and _looks_unlogged(offset, sample.outcome):
        cause, remedy = describe_unlogged(offset, name)
        yield Doubt("unlogged_offset", cause, {"column": name}, remedy)


def _looks_unlogged(offset: Floats, outcome: Floats) -> bool:
    if offset.min() < 0 or is_constant(offset):
        return False
    if is_whole(offset) or offset.max() > _IMPLAUSIBLE_LOG:
        return True

    def likelihood(exposure: Floats) -> float:
        """The log of it, if events fall on the rows in proportion to this."""
        return float(outcome @ np.log(np.maximum(exposure / exposure.sum(), 1e-300)))

    # Follow-up that ends at the event favours the flatter of the two, whichever is right. But its
    # log has only a thin tail towards 0.
    rises = outcome @ (offset - offset.mean()) > 0
    starts_at_zero = np.quantile(offset, 0.01) < 0.2 * offset.max()
    return bool(likelihood(offset) > likelihood(np.exp(offset)) and (rises or starts_at_zero))


_LEFT_STUDY = re.compile(
    r"(?i)[\W\d]*(lost|ltfu|withdr|emigrat|drop(ped)?.?out|end of (study|foll)).*"
)
_NAMES_DEATH = re.compile(r"(?i)\b(dead|died|death|deceased|mortality)\b")
_BARE_CODE = re.compile(r"(?i)\d+|true|false|yes|no")
_NAMED_AS_NO_EVENT = re.compile(r"(?i)(\w+\()?[\w.]*(cnsr|cens(or|\b|_)|alive|survived)[\w.]*\)?")


def unclear_status(reading: Reading) -> Iterator[Doubt]:
    status = reading.coded.status
    if status is None or not (reason := _why_status_is_unclear(status)):
        return
    name, censored = status.name, status.censored
    is_bare = censored.isdigit() or censored in ("True", "False")
    value = censored.upper() if is_bare else f'"{censored}"'
    cause = f"The status '{name}' is taken to mean censored where it is {censored}, but {reason}."
    remedy = (
        f"If those rows had the event, write the status as {name} == {value}, and if not, as "
        f'{name} != {value}. With several causes, label the censored rows "censored", and '
        "make that the first level of a factor."
    )
    yield Doubt("status", cause, {"column": name, "censored": censored}, remedy)


def _why_status_is_unclear(status: Status) -> str | None:
    words = status.words
    events = [word for level, word in words.items() if level != status.censored]
    # Leaving may be the very event under study, but among several it is more likely censoring.
    patterns = (MEANS_NONE, _LEFT_STUDY) if len(events) > 1 else (MEANS_NONE,)
    unlikely = [word for word in events if any(each.fullmatch(word) for each in patterns)]
    if unlikely:
        return f"{listing(unlikely)} then counts as an event"
    if _NAMED_AS_NO_EVENT.fullmatch(status.name) and all(map(_BARE_CODE.fullmatch, words.values())):
        return "its name suggests a flag for censoring, which is the other way round"
    if status.censored not in words:
        return "no row has that value, so none is censored" if len(events) > 1 else None
    word = words[status.censored]
    if MEANS_NONE.fullmatch(word) or (word, *events) == ("1", "2"):
        return None
    # "Not dead" denies the other label, but "non-cancer death" is a death too.
    denies_event = any(word.casefold().endswith(event.casefold()) for event in events)
    is_fatal = _NAMES_DEATH.search(word) and not (denies_event and MEANS_EVENT.fullmatch(events[0]))
    if is_fatal or (MEANS_EVENT.fullmatch(word) and not word.isdigit()):
        return f"'{word}' sounds like an event"
    is_plain = status.censored == label_of_none(status.factor, status.value_labels)
    if is_plain or has_given_order(status.factor) or any(map(MEANS_EVENT.fullmatch, events)):
        return None
    return "only because that sorts first"


def lone_cause(sample: Sample, cause: str | None) -> Iterator[Doubt]:
    """A status of 1 and 2 is R's coding of one event, but with `cause` it may be two events."""
    follow_up = sample.follow_up
    if cause is None or follow_up is None or follow_up.causes != ("2",):
        return
    name = follow_up.status_label
    text = (
        f"`cause` chooses among kinds of event, but the status '{name}' has only 2: its other rows "
        "are taken as censored."
    )
    remedy = (
        "If they had a competing event, make the status a factor with an unused first level, "
        '"censored". Otherwise leave out `cause`.'
    )
    yield Doubt("status", text, {"column": name, "censored": "1"}, remedy)
