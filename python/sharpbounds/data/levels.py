"""Doses as users give and see them. A treatment's dose is the position of its level's label."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sharpbounds import arguments as check
from sharpbounds.data.logs import Logged, read_log
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import level_text, match_levels
from sharpbounds.data.sample import Labels
from sharpbounds.data.vocabulary import short
from sharpbounds.errors import InputError

MOST_LEVELS = 12  # each has a model of its chance, and a row in the summary
_MOST_LISTED = 5  # doses, in a message


def read_doses(labels: Labels, name: str, given: Any) -> tuple[float, ...]:
    """An argument that holds one dose or several: numbers, or the labels of levels."""
    if not labels.levels:
        return check.numbers(name, given)
    wanted = [level_text(each) for each in check.listed(given)]
    places = match_levels(wanted, labels.levels)
    if not wanted or places.min() < 0:
        unknown = f"'{wanted[places.argmin()]}'" if wanted else "nothing"
        raise InputError(
            f"`{name}` names {unknown}, which is no level of '{labels.dose}'. Its levels are "
            f"{listing(labels.levels, MOST_LEVELS)}."
        )
    return tuple(map(float, places))


def read_dose(labels: Labels, name: str, given: Any) -> float:
    if not labels.levels:
        return check.number(name, given)
    return read_doses(labels, name, [given])[0]


def read_contrast(labels: Labels, given: Any) -> tuple[float, float]:
    return check.pair("contrast", read_doses(labels, "contrast", given))


def as_given(labels: Labels, doses: Iterable[float]) -> list[Any]:
    """Doses as the user's table had them: numbers, logical values or labels."""
    if not labels.levels:
        return list(doses)
    return [level_values(labels.levels)[int(dose)] for dose in doses]


def level_values(levels: tuple[str, ...]) -> list[Any]:
    if set(levels) == {"False", "True"}:
        return [level == "True" for level in levels]
    for kind in (int, float):
        try:
            numbers = [kind(level) for level in levels]
        except ValueError:
            continue
        # A code such as "007" stays text.
        is_exact = tuple(map(level_text, numbers)) == levels
        if is_exact and np.isfinite(np.array(numbers, float)).all():
            return numbers
    return list(levels)


def logged_dose(labels: Labels) -> Logged | None:
    """Levels are shown by their labels, even those of a log."""
    return None if labels.levels else read_log(labels.dose)


def in_words(labels: Labels, doses: Sequence[float]) -> str:
    """Such as "doses 1, 2.5", "level 'high'" or, for log2(lead), "dose 2 (lead = 4)"."""
    noun = labels.words.value
    if len(doses) > 1:
        noun += "s"
    shown = _listed([f"'{labels.levels[int(x)]}'" if labels.levels else short(x) for x in doses])
    if logged := logged_dose(labels):
        shown += f" ({logged.name} = {_listed([short(logged.amount(x)) for x in doses])})"
    return f"{len(doses)} {noun} ({shown})" if len(doses) > _MOST_LISTED else f"{noun} {shown}"


def _listed(texts: list[str]) -> str:
    return ", ".join([*texts[:2], "…", texts[-1]] if len(texts) > _MOST_LISTED else texts)


def span_in_words(labels: Labels, low: float, high: float) -> str:
    """Such as "0 to 2" or, for log2(lead), "0 to 2 (lead = 1 to 4)"."""
    text = f"{short(low)} to {short(high)}"
    if logged := logged_dose(labels):
        text += f" ({logged.name} = {short(logged.amount(low))} to {short(logged.amount(high))})"
    return text
