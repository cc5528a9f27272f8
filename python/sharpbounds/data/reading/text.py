"""Numbers, dates and measures that were read as text, and so would pass for a factor."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from sharpbounds.data.reading.tables import rows_phrase
from sharpbounds.data.reading.values import Factor, Values
from sharpbounds.errors import InputError, spell
from sharpbounds.numerics.arrays import Ints

_FEW_LABELS = 12  # as many as the months. So few may well be categories, however they look.
_NUMBER = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*")
_WHOLE_NUMBER = re.compile(r"\s*-?\d+(\.0)?\s*")
_ZERO_PADDED = re.compile(r"0\d+")
_FORMATTED = re.compile(  # as in $1,200, (35) or 4,5%
    r"\s*[(+\-−]?[$€£¥₹]?\s?[+\-−]?[.,]?\d[\d.,'’\s]*([eE][+-]?\d+)?[%$€£]?\)?\s*"
)
_PLACEHOLDER = re.compile(  # for a gap, as in n/a, .a or #DIV/0!
    r"\s*(|\.+|\.[a-z]|[-–—?*]+|n[./]?a\.?|<na>|nan|null|missing|-?inf|#.+)\s*", re.IGNORECASE
)
_DATE = re.compile(
    r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{4}-\d\d|\d{1,2}[- ]?[A-Za-z]{3,9}[- ]?\d{2,4}|"
    r"[A-Za-z]{3,9}\.? \d{1,2},? \d{4})([ T]\d{1,2}:\d\d.*)?"
)
_WITH_UNIT = re.compile(r"[<>]?\s?[+-]?\d[\d.,]*\s?([^\W\d_][^\s]{0,9}|°[CF]?)")
_DATE_FORMATS = (
    *("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%Y/%m/%d", "%d.%m.%Y", "%d.%m.%y"),
    *("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y", "%d-%b-%y", "%d%b%Y"),
    *("%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
)
_TIME_FORMATS = ("", " %H:%M", " %H:%M:%S")


def refuse_numbers_as_text(factor: Factor, name: str, rows: Ints, *, may_be_factor: bool) -> None:
    """Raise if the labels look like numbers that were not read as such.

    `factor` holds the rows at the positions `rows`, and no unused level.
    """
    levels = factor.levels
    as_factor = spell(f"C({name})", f"factor({name})")
    _refuse_dates_and_measures(levels, name, as_factor)
    others = [level for level in levels if not _NUMBER.fullmatch(level)]
    formatted = [level for level in others if _FORMATTED.fullmatch(level)]
    placeholders = [level for level in others if _PLACEHOLDER.fullmatch(level)]
    explained = {*formatted, *placeholders}
    words = [level for level in others if level not in explained]
    n_numbers = len(levels) - len(others) + len(formatted)
    if n_numbers == 0 or (words and (n_numbers <= _FEW_LABELS or n_numbers < len(words))):
        return
    if may_be_factor and not explained:
        are_codes = factor.declared and all(map(_WHOLE_NUMBER.fullmatch, levels))
        if are_codes or len(levels) <= _FEW_LABELS or any(map(_ZERO_PADDED.fullmatch, levels)):
            return
    example = (words or formatted or placeholders or levels)[0]
    position = rows[factor.codes == levels.index(example)][:1]
    reading = spell(
        "pandas.read_csv(..., decimal=, thousands=, na_values=) or pandas.to_numeric",
        "read.csv(..., dec =, na.strings =) or as.numeric(as.character(x))",
    )
    further = ""
    if not others and not factor.declared:
        further += " A row of units or notes makes a whole column text: skip it on reading."
    if may_be_factor:
        further += f" If the values are categories, write {as_factor} in the formula."
    raise InputError(
        f"'{name}' looks like numbers stored as text, such as '{example}' in "
        f"{rows_phrase(position)}. Convert it to numbers, with missing values marked as missing: "
        f"see {reading}.{further}"
    )


def refuse_text_for_numbers(values: Values, name: str) -> None:
    """The same, for a whole column where only numbers will do."""
    if isinstance(values, Factor):
        present = np.flatnonzero(values.codes >= 0)
        refuse_numbers_as_text(values.take(present), name, present, may_be_factor=False)


def advice_on_dates(texts: Sequence[str]) -> str:
    """How to convert them. Given no format, pandas and R may both misread 03/04/2020 in silence."""
    formats = [day + time for day in _DATE_FORMATS for time in _TIME_FORMATS]
    fitting = [each for each in formats if all(_is_written_as(text, each) for text in texts)]
    if not fitting:
        return f"Convert dates by naming their own format, as in {_conversion('%d/%m/%Y')}."
    if len(fitting) == 1 or "%m" not in fitting[0]:  # a month's name leaves no doubt
        return f"Convert them with {_conversion(fitting[0])}."
    day_first, month_first = fitting[:2]
    return (
        f"Convert them with {_conversion(day_first)} if the day comes first, or with "
        f'"{month_first}" if the month does.'
    )


def _is_written_as(text: str, date_format: str) -> bool:
    try:
        datetime.strptime(text, date_format)
    except ValueError:
        return False
    return True


def _conversion(date_format: str) -> str:
    in_r = "as.POSIXct" if "%H" in date_format else "as.Date"
    return spell(
        f'pandas.to_datetime(x, format="{date_format}")', f'{in_r}(x, format = "{date_format}")'
    )


def _refuse_dates_and_measures(levels: tuple[str, ...], name: str, as_factor: str) -> None:
    most = max(_FEW_LABELS, 0.8 * len(levels))
    dates = [level for level in levels if _DATE.fullmatch(level)]
    if len(dates) > most:
        raise InputError(
            f"'{name}' looks like dates stored as text, such as '{dates[0]}'. "
            f"{advice_on_dates(dates)} Then give a number of days or years. For an effect of each "
            f"date, write {as_factor}."
        )
    measures = [match for match in map(_WITH_UNIT.fullmatch, levels) if match]
    units = {match[1].casefold() for match in measures}
    if len(measures) > most and len(units) <= 2:
        raise InputError(
            f"'{name}' looks like numbers with a unit, such as '{measures[0][0]}'. Remove the "
            f"unit, and convert it to numbers. If the values are categories, write {as_factor}."
        )
