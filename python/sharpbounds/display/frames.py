"""Data frames that print each figure once, and keep every column for programs.

A plain frame that is wider than the screen would print "..." in place of its bounds and interval.
"""

from typing import Any

import pandas as pd

from sharpbounds.display.documents import html_block
from sharpbounds.errors import printable

# At Γ = 1 both bounds are the estimate, and they have one standard error.
_BESIDE_ESTIMATE = ["lower", "upper", "se_upper", "df", "t_interval"]
# None is on the scale of Γ, though the first three look as if they were.
_BESIDE_EQUIVALENT = ["median", "q95", "max", "without", "r2_dose", "r2_outcome", "adjusted"]
_NO_GAMMAS = (
    "These are not on the scale of a critical Γ. For figures that are, give `effect` or `contrast`."
)


def _unprinted(table: pd.DataFrame) -> list[str]:
    names = []
    if "equivalent_gamma" in table:
        names = _BESIDE_EQUIVALENT
    elif "gamma" in table and table["gamma"].eq(1).all():
        names = _BESIDE_ESTIMATE
        if "supported" in table and table["supported"].all():
            names = [*names, "supported"]
    return [name for name in table.columns if name in names]


class BriefFrame(pd.DataFrame):
    """Only its printing differs. Whatever is made from it, even a pickle, is a plain frame."""

    def _shown_and_note(self) -> tuple[pd.DataFrame, str]:
        unprinted = _unprinted(self)
        note = f"Not printed: {', '.join(unprinted)}." if unprinted else ""
        if "q95" in self and "equivalent_gamma" not in self:
            note = _NO_GAMMAS
        return self.drop(columns=unprinted), note

    def __repr__(self) -> str:
        shown, note = self._shown_and_note()
        with pd.option_context("display.max_columns", None):
            return f"{shown!r}\n{printable(note)}".rstrip()

    def _repr_html_(self) -> str | None:
        shown, note = self._shown_and_note()
        page = shown._repr_html_()
        return page + html_block(note) if page and note else page

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pd.DataFrame.copy, (self.copy(),)


def printed_briefly(table: pd.DataFrame) -> pd.DataFrame:
    brief = BriefFrame(table)
    brief.attrs = table.attrs
    return brief
