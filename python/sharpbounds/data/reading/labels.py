"""Labels as people type and export them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import Factor, Values, read_factor, tidy_label
from sharpbounds.errors import DataWarning, warn

_NO_ANSWER = re.compile(
    r"(?i)\.[a-z]?|\?|-+|#?n[./]?a\.?|<na>|nan|null|\(?missing\)?|refus(ed|al)|no answer|"
    r"don['’]?t know|do not know|not (answered|ascertained|stated)"
)
# Terminal colours, HTML tags, and characters that don't print.
_MARKS = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+ ?/?>|&nbsp;|[\x00-\x1f\xad\u200b-\u200f\ufeff]")


def tidied(values: Values) -> Values:
    """Stray spaces and an accent's encoding make no new label, and empty text is missing."""
    if not isinstance(values, Factor):
        return values
    labels = [tidy_label(level) for level in values.levels]
    if all(labels) and tuple(labels) == values.levels:
        return values
    places = {label: i for i, label in enumerate(dict.fromkeys(filter(None, labels)))}
    codes = np.array([*(places.get(label, -1) for label in labels), -1])[values.codes]
    return Factor(codes, tuple(places), values.declared)


def read_labels(column: pd.Series) -> Factor:
    factor = tidied(read_factor(column, str(column.name)))
    assert isinstance(factor, Factor)
    return factor


def _alike(levels: Iterable[str], key: Callable[[str], str]) -> list[list[str]]:
    groups = defaultdict(list)
    for level in levels:
        groups[key(level)].append(level)
    return [group for text, group in groups.items() if text and len(group) > 1]


def _bare(label: str) -> str:
    text = _MARKS.sub("", unicodedata.normalize("NFKC", label).casefold())
    text = text.strip("*_`") if text[:1] == text[-1:] else text
    # In a code, a space between digits may matter.
    return re.sub(r"(?<!\d) | (?!\d)", "", text).removesuffix(".")


def warn_of_odd_labels(name: str, factor: Factor) -> None:
    """`factor` is as it was read, on the rows used."""
    if merged := _alike(factor.levels, tidy_label):
        warn(
            f"In '{name}', labels that differ only in spaces or in an accent's encoding are taken "
            f"as one, such as {listing(merged[0])}.",
            DataWarning,
        )
    levels = list(dict.fromkeys(map(tidy_label, factor.levels)))
    if cased := _alike(levels, str.casefold):
        warn(
            f"In '{name}', some labels differ only in case, such as {listing(cased[0])}. They are "
            "kept apart. If they mean the same, spell them alike.",
            DataWarning,
        )
    if marked := _alike({level.casefold(): level for level in levels}.values(), _bare):
        warn(
            f"In '{name}', some labels differ only in a full stop, a space, markup or the width of "
            f"their letters, such as {listing(repr(x)[1:-1] for x in marked[0])}. They are kept "
            "apart. If they mean the same, spell them alike.",
            DataWarning,
        )
    if blanks := [level for level in levels if _NO_ANSWER.fullmatch(level)]:
        warn(
            f"'{name}' has labels that may mean missing: {listing(blanks)}. Each is used as a "
            "value of its own. If they are gaps, mark them as missing.",
            DataWarning,
        )
