"""The one rule for which label comes first.

That label is a status's censoring, an outcome's lack of the event, and a treatment's reference. An
order that the user gave to a factor stands. Otherwise the label that plainly means none comes
first, or else the one that sorts first.
"""

import re
from collections.abc import Mapping

from sharpbounds.data.reading.values import Factor

_NONE = (
    r"false|no|none|never|absent|neg(ative)?|controls?|ctrl|placebo|sham|usual.care|healthy|"
    r"un(exposed|treated|affected|infected|vaccinated)|living|surviv(ed|ors?)|no.event|event.free|"
    r"(assumed |still |right.)?(alive|censor(ed|ing)?)\b.*"
)
# A label may follow its code, as in "2. No".
MEANS_NONE = re.compile(rf"(?i)0|([\W\d]*\W)?({_NONE})")
_NEGATED = re.compile(r"(?i)([\W\d]*\W)?(no[ _-]|not[ _-]|non[ _-]?|never[ _-]|without[ _-])(.+)")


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
