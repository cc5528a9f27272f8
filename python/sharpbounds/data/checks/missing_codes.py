"""Numbers that stand for "missing", told by how they are written and how far they stand apart."""

import re
from typing import Any

import numpy as np

from sharpbounds.data.reading.tables import value_labels
from sharpbounds.data.reading.values import level_text
from sharpbounds.errors import DataWarning, warn
from sharpbounds.numerics.arrays import Floats, Ints

_CODE = re.compile(r"-?(9+[0-9]?(\.9+[0-9]?)?|(([1678])\4+)(\.\4+)?|10{3,}|[6-8])|-[1-5]")
_NO_ANSWER = re.compile(
    r"(?i)refus|n.?t know|not know|no answer|missing|^(dk|na|n/a)$|not (asce|answ|appl|stat)"
)
_LEAST_ROWS, _MOST_CODES, _MOST_SHARE = 3, 9, 0.7
_GAP_IN_STEPS, _GAP_IN_RANGES = 2.5, 0.3


def _codes_at_end(values: Floats, counts: Ints) -> int:
    """How many of the distinct `values`, which run inwards from one end, are codes."""
    found = 0
    for size in range(1, min(_MOST_CODES, len(values) - 2) + 1):
        if not _CODE.fullmatch(
            f"{values[size - 1]:.7g}" if abs(values[size - 1]) < 1e6 else f"{values[size - 1]:.0f}"
        ):
            break
        codes, rest, total = values[:size], values[size:], counts[:size].sum()
        gap, step = abs(codes[-1] - rest[0]), np.abs(np.diff(rest[:4])).max()
        if (np.abs(codes) < 10).any() and codes[0] > 0:
            # 7, 8 and 9 beside a short scale, but not the thin tail of a count.
            is_apart = codes[0] == 9 and gap >= 2 and rest[0] <= 6 and step == 1
            is_apart &= rest[-1] >= 0 and counts[size] >= 0.03 * counts.sum()
        elif codes[0] < 0 <= rest.min():
            is_apart = gap > _GAP_IN_STEPS * step or (len(rest) > 10 and gap > 1.5 * step)
        else:
            is_apart = gap > max(_GAP_IN_STEPS * step, _GAP_IN_RANGES * np.ptp(rest))
            is_apart &= np.abs(codes).min() > max(np.abs(rest).max(), 10)
        if is_apart and _LEAST_ROWS <= total <= _MOST_SHARE * counts.sum():
            found = size
    return found


def warn_of_missing_codes(name: str, column: Floats) -> None:
    if not any(
        _CODE.fullmatch(f"{end:.7g}") or abs(end) >= 1e6 for end in (column.min(), column.max())
    ):
        return
    values, counts = np.unique(column, return_counts=True)
    high = _codes_at_end(values[::-1], counts[::-1])
    stop = len(values) - high
    low = _codes_at_end(values[:stop], counts[:stop])
    if low and not high:  # the low codes may have hidden them
        stop -= _codes_at_end(values[low:][::-1], counts[low:][::-1])
    if places := [*range(low), *range(stop, len(values))]:
        codes = ", ".join(f"{values[i]:.10g} in {counts[i]:,}" for i in places)
        warn(
            f"'{name}' seems to hold codes for missing values, by rows: {codes}. Its other values "
            f"run from {values[low]:.6g} to {values[stop - 1]:.6g}. The codes are used as numbers, "
            "which can bias the results. If they are codes, mark them as missing.",
            DataWarning,
        )


def warn_of_labelled_gaps(name: str, column: Any, rows: Ints) -> None:
    own = value_labels(column, name)
    codes = {code: label for code, label in own.items() if _NO_ANSWER.search(str(label))}
    counts = {code: int((column.iloc[rows] == code).sum()) for code in codes}
    if found := [f"{level_text(x)} ('{codes[x]}') in {counts[x]:,}" for x in codes if counts[x]]:
        warn(
            f"'{name}' has values labelled as no answer, by rows: {', '.join(found)}. They are "
            "used as they stand. If they are gaps, mark them as missing.",
            DataWarning,
        )
