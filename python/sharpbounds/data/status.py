"""Which value of a status means that a row is censored.

The convention is that of R's `Surv`. Where the values are only in the order of their spelling or
their codes, a label that plainly means no event overrules it. Any doubt that is left is a warning.
"""

import re
from collections.abc import Mapping

import numpy as np

from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import Factor, Values, read_factor
from sharpbounds.errors import DataWarning, InputError, spell, warn

MOST_CAUSES = 20
_NO_EVENT = re.compile(
    r"(?i)0|false|no|none|living|no event|event.free|survived|"
    r"([\W\d]*|assumed |still |right.)(alive|censor(ed|ing)?)\b.*"
)
_LEFT_STUDY = re.compile(
    r"(?i)[\W\d]*(lost|ltfu|withdr|emigrat|drop(ped)?.?out|end of (study|foll)).*"
)
_EVENT = re.compile(r"(?i)1|true|yes|event|[\W\d]*(dead|died|death|deceased)\b.*")
_BARE_CODE = re.compile(r"(?i)\d+|true|false|yes|no")
_NAMES_NO_EVENT = re.compile(r"(?i)(\w+\()?[\w.]*(cnsr|cens(or|\b|_)|alive|survived)[\w.]*\)?")


def means_event(label: str) -> bool:
    return bool(_EVENT.fullmatch(label))


def as_levels(status: Values, name: str) -> Factor:
    if isinstance(status, Factor):
        return status
    seen = np.unique(status[~np.isnan(status)])
    if status.ndim > 1 or len(seen) > MOST_CAUSES or (seen % 1).any() or seen.min() < 0:
        raise InputError(
            f"The status '{name}' must be 0 or 1, logical, 1 or 2, or a factor. If it is a second "
            "time: delayed entry and interval censoring are not supported."
        )
    return read_factor(status, name).in_sorted_order()


def censoring_level(status: Values, name: str, labels: Mapping[str, str]) -> str:
    """`status` is of the whole table, so an unused first level counts. `labels` name its codes."""
    factor = as_levels(status, name)
    words = {level: labels.get(level, level) for level in factor.levels}
    named = [level for level, word in words.items() if _NO_EVENT.fullmatch(word)]
    is_chosen = factor.declared and factor.levels != factor.in_sorted_order().levels
    if len(named) == 1 and not is_chosen:
        censored = named[0]
    elif factor.declared:
        censored = factor.levels[0]
    elif not isinstance(status, Factor):
        censored = "1" if factor.levels == ("1", "2") else "0"
    elif factor.levels == ("True",):
        censored = "False"
    else:
        kind = spell("pandas.Categorical", "factor")
        raise InputError(
            f"The status '{name}' holds text ({listing(factor.levels)}), and it is unclear which "
            f"means censored. Make it a {kind} with that as its first level, or give 0 and 1."
        )
    if doubt := _doubt(name, censored, words, is_chosen):
        value = _literal(censored)
        warn(
            f"The status '{name}' is taken to mean censored where it is {censored}, but {doubt}. "
            f"If those rows had the event, write the status as {name} == {value}, and if not, as "
            f'{name} != {value}. With several causes, label the censored rows "censored", and '
            "make that the first level of a factor.",
            DataWarning,
        )
    return censored


def _doubt(name: str, censored: str, words: Mapping[str, str], is_chosen: bool) -> str:
    others = [word for level, word in words.items() if level != censored]
    # Leaving may be the very event under study, but among several it is more likely censoring.
    doubtful = (_NO_EVENT, _LEFT_STUDY) if len(others) > 1 else (_NO_EVENT,)
    if unlikely := [word for word in others if any(x.fullmatch(word) for x in doubtful)]:
        return f"{listing(unlikely)} then counts as an event"
    if _NAMES_NO_EVENT.fullmatch(name) and all(map(_BARE_CODE.fullmatch, words.values())):
        return "its name suggests a flag for censoring, which is the other way round"
    if censored not in words:
        return "no row has that value, so none is censored" if len(others) > 1 else ""
    word = words[censored]
    if _NO_EVENT.fullmatch(word) or (word, *others) == ("1", "2"):
        return ""
    if means_event(word) and not word.isdigit():
        return f"'{word}' sounds like an event"
    return "" if is_chosen or any(map(means_event, others)) else "only because that sorts first"


def _literal(level: str) -> str:
    return level.upper() if level.isdigit() or level in ("True", "False") else f'"{level}"'
