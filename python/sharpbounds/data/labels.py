"""What labels mean: which comes first, and which are no answer.

One rule picks a status's censoring, an outcome's lack of the event, and a treatment's reference. An
order that the user gave to a factor stands. Otherwise the label that plainly means none comes
first, or else the one that sorts first.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.data.reading.values import Factor, Values, level_text, read_factor, read_values

_NONE = (
    r"false|no|none|never|absent|neg(ative)?|controls?|ctrl|placebo|sham|usual.care|healthy|"
    r"un(exposed|treated|affected|infected|vaccinated)|living|surviv(ed|ors?)|no.event|event.free|"
    r"(assumed |still |right.)?(alive|censor(ed|ing)?)\b.*"
)
# A label may follow its code, as in "2. No".
MEANS_NONE = re.compile(rf"(?i)0|([\W\d]*\W)?({_NONE})")
_NEGATED = re.compile(r"(?i)([\W\d]*\W)?(no[ _-]|not[ _-]|non[ _-]?|never[ _-]|without[ _-])(.+)")


def value_labels(column: Any, name: str) -> dict[str, str]:
    """What a file from Stata or SPSS calls each code. pandas hands them to a column in `attrs`."""
    by_column = getattr(column, "attrs", {}).get("variable_value_labels")
    labels = by_column.get(name, {}) if isinstance(by_column, dict) else {}
    return {level_text(code): str(word) for code, word in labels.items()}


def has_given_order(factor: Factor) -> bool:
    """Whether its levels are in another order than pandas or R would give them unasked."""
    unasked = (factor.in_sorted_order().levels, tuple(sorted(factor.levels)))
    return factor.declared and factor.levels not in unasked


def label_of_none(factor: Factor, words: Mapping[str, str] | None = None) -> str | None:
    """The one level that plainly means none, if any. `words` are a file's labels for its codes."""
    called = {level: (words or {}).get(level, level) for level in factor.levels}
    found = [level for level, word in called.items() if MEANS_NONE.fullmatch(word)]
    if not found:  # such as "no surgery" or "non-smoker"
        found = [level for level, word in called.items() if _denies_something(word)]
    return found[0] if len(found) == 1 else None


def _denies_something(word: str) -> bool:
    """It is not so of "not censored", which denies a lack."""
    negated = _NEGATED.fullmatch(word)
    return negated is not None and not MEANS_NONE.fullmatch(negated[3])


def ordered_levels(factor: Factor, words: Mapping[str, str] | None = None) -> tuple[str, ...]:
    """The factor's levels, with the one that the rule puts first at their head."""
    if has_given_order(factor):
        return factor.levels
    levels = factor.in_sorted_order().levels
    first = label_of_none(factor, words) or levels[0]
    return first, *(level for level in levels if level != first)


# What programs write in an empty cell. The case matters, as "Nan" is a place and "Na" is sodium.
_EMPTY = re.compile(r"\.[a-z]?|\?|-+|NA|na|#?[Nn][./][Aa]\.?|<NA>|NaN|nan|NULL|null")
_REFUSED = (
    r"refus(ed|al)( to answer)?|declined to answer|prefer not to (say|answer)|no answer|"
    r"don['’]?t know|do not know|not (answered|ascertained|stated)"
)
_NO_ANSWER = re.compile(rf"(?i)(-?\d+\W+)?({_REFUSED})(\W+(or )?({_REFUSED}|not sure))*")
# As text these may be a level that was made on purpose, but a code that they label is no amount.
_NO_AMOUNT = re.compile(r"(?i)(-?\d+\W+)?(missing( data| value)?|not applicable|dk(/na|/ref)?)")


def non_answers(values: Values, words: Mapping[str, str], least_left: int = 2) -> dict[str, str]:
    """The values that say that there is no answer, each with its label.

    `words` are a file's labels for its codes. Two other values must remain, since "Refused" beside
    only "Accepted" is an answer.
    """
    coded = {
        code: word
        for code, word in words.items()
        if any(each.fullmatch(word.strip()) for each in (_EMPTY, _NO_ANSWER, _NO_AMOUNT))
    }
    if isinstance(values, Factor):
        levels = values.take(np.arange(len(values))).levels
    else:
        levels = tuple(map(level_text, np.unique(values[~np.isnan(values)]))) if coded else ()
    found = {level: coded[level] for level in levels if level in coded}
    if isinstance(values, Factor):
        found |= {x: x for x in levels if _EMPTY.fullmatch(x) or _NO_ANSWER.fullmatch(x)}
        if "+" in levels:  # a sign
            found.pop("-", None)
        if sum(len(level) == 2 and level.isupper() for level in levels) > 1:  # a continent's code
            found.pop("NA", None)
    return found if len(levels) - len(found) >= least_left else {}


def marked_missing(values: Values, levels: Collection[str]) -> Values:
    if not isinstance(values, Factor):
        return np.where(np.isin(values, [float(level) for level in levels]), np.nan, values)
    emptied = tuple("" if level in levels else level for level in values.levels)
    return replace(values, levels=emptied).tidied()


def as_meant(column: pd.Series, name: str) -> pd.Series:
    """For code to compute with: codes for no answer are gaps, and a label has one spelling."""
    if column.dtype.kind in "iuf":
        words = value_labels(column, name)
        codes = non_answers(read_values(column, name), words) if words else {}
        return column.mask(column.isin(map(float, codes))) if codes else column
    if column.dtype.kind not in "OU":
        return column
    typed = read_factor(column, name)
    tidy = typed.tidied()
    if len(tidy.levels) == sum(bool(level.strip()) for level in typed.levels):
        return column
    is_ordered = getattr(column.dtype, "ordered", False)
    labels = pd.Categorical.from_codes(tidy.codes, pd.Index(tidy.levels), is_ordered)
    return pd.Series(labels if typed.declared else labels.astype(object), column.index, name=name)
