"""Whether a column of labels really is a factor, or numbers read as text, or an ID."""

import re

import numpy as np

from sharpbounds.data.reading.values import Factor, rows_phrase
from sharpbounds.errors import DataWarning, InputError, spell, warn
from sharpbounds.numerics.arrays import Ints

MAX_LEVELS = 1_000
_FEW_LABELS = 12  # as many as the months
_CLEAN = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*")
_CODE = re.compile(r"\s*-?\d+(\.0)?\s*")
_PADDED = re.compile(r"0\d+")
_FORMATTED = re.compile(
    r"\s*[(+\-−]?[$€£¥₹]?\s?[+\-−]?[.,]?\d[\d.,'’\s]*([eE][+-]?\d+)?[%$€£]?\)?\s*"
)
_PLACEHOLDER = re.compile(
    r"\s*(|\.+|\.[a-z]|[-–—?*]+|n[./]?a\.?|<na>|nan|null|missing|-?inf|#.+)\s*", re.IGNORECASE
)
_DATE = re.compile(
    r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{4}-\d\d|\d{1,2}[- ]?[A-Za-z]{3,9}[- ]?\d{2,4}|"
    r"[A-Za-z]{3,9}\.? \d{1,2},? \d{4})([ T]\d{1,2}:\d\d.*)?"
)
_WITH_UNIT = re.compile(r"[<>]?\s?[+-]?\d[\d.,]*\s?([^\W\d_][^\s]{0,9}|°[CF]?)")


def _refuse_measures_as_text(levels: tuple[str, ...], name: str) -> None:
    """A few such labels may well be categories, as the waves of a study are."""
    most = max(_FEW_LABELS, 0.8 * len(levels))
    wrapped = spell(f"C({name})", f"factor({name})")
    if len(dates := [level for level in levels if _DATE.fullmatch(level)]) > most:
        raise InputError(
            f"'{name}' looks like dates stored as text, such as '{dates[0]}'. Parse them, and give "
            f"a number of days or years. For an effect of each date, write {wrapped}."
        )
    matches = [match for level in levels if (match := _WITH_UNIT.fullmatch(level))]
    if len(matches) > most and len({match[1].casefold() for match in matches}) <= 2:
        raise InputError(
            f"'{name}' looks like numbers with a unit, such as '{matches[0][0]}'. Remove the unit, "
            f"and convert it to numbers. If the values are categories, write {wrapped}."
        )


def refuse_numbers_as_text(
    factor: Factor, name: str, rows: Ints, *, may_be_factor: bool = True
) -> None:
    """Raise if the labels look like numbers that were not read as such.

    `factor` holds the rows at the positions `rows`, and no unused level.
    """
    levels = factor.levels
    _refuse_measures_as_text(levels, name)
    unclean = [level for level in levels if not _CLEAN.fullmatch(level)]
    formatted = [level for level in unclean if _FORMATTED.fullmatch(level)]
    placeholders = [level for level in unclean if _PLACEHOLDER.fullmatch(level)]
    numeric = len(levels) - len(unclean) + len(formatted)
    words = len(unclean) - len(formatted) - len(placeholders)
    if numeric == 0 or (words and (numeric <= _FEW_LABELS or numeric < words)):
        return
    if may_be_factor and not formatted and not placeholders:
        padded = any(_PADDED.fullmatch(level) for level in levels)
        codes = factor.declared and not words and all(_CODE.fullmatch(x) for x in levels)
        if padded or codes or len(levels) <= _FEW_LABELS:
            return
    known = {*formatted, *placeholders}
    wordy = [level for level in unclean if level not in known]
    example = (wordy or formatted or placeholders or levels)[0]
    position = rows[factor.codes == levels.index(example)][:1]
    reading = spell(
        "pandas.read_csv(..., decimal=, thousands=, na_values=) or pandas.to_numeric",
        "read.csv(..., dec =, na.strings =) or as.numeric(as.character(x))",
    )
    wrapped = spell(f"C({name})", f"factor({name})")
    otherwise = f" If the values are categories, write {wrapped} in the formula."
    raise InputError(
        f"'{name}' looks like numbers stored as text, such as '{example}' in "
        f"{rows_phrase(position)}. Convert it to numbers, with missing values marked as missing: "
        f"see {reading}.{otherwise if may_be_factor else ''}"
    )


def advice_on_units(name: str, can_absorb: bool) -> str:
    """For a factor of many small levels."""
    call = spell(f'absorb="{name}"', f'absorb = "{name}"')
    return (
        f"For fixed effects, take it out of the formula and give {call}."
        if can_absorb
        else "This outcome can't have fixed effects, so take it out of the formula, and adjust for "
        "what describes its levels."
    )


def check_levels(factor: Factor, name: str, advice: str) -> None:
    """Refuse a factor that has too many levels to adjust for, and warn of a thin one."""
    levels, n = len(factor.levels), len(factor)
    remedy = f"{advice} If it only marks related rows, give it as `clusters`. Or merge its levels."
    if levels > 20 and 3 * levels > n:
        raise InputError(
            f"'{name}' has {levels:,} levels in {n:,} rows, so it looks like an ID, which can't be "
            f"a covariate. {remedy}"
        )
    if levels > MAX_LEVELS:
        raise InputError(f"'{name}' has {levels:,} levels; the limit is {MAX_LEVELS:,}. {remedy}")
    if levels >= 100 and n < 10 * levels:
        typical = np.median(np.bincount(factor.codes))
        warn(
            f"'{name}' has {levels:,} levels, typically with {typical:g} rows each, too few to "
            f"learn their effects well. {remedy}",
            DataWarning,
        )
