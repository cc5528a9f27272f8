"""Data frames that print each figure once, and keep every column for programs.

A plain frame that is wider than the screen would print "..." in place of its bounds and interval.
"""

from typing import Any, NamedTuple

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


class Brief(NamedTuple):
    unprinted: list[str]  # columns
    note: str  # to print below the others


class BriefFrame(pd.DataFrame):
    """Only its printing differs. Whatever is made from it, even a pickle, is a plain frame."""

    def _brief(self) -> Brief:
        """R prints its tables by this too."""
        names = []
        if "equivalent_gamma" in self:
            names = _BESIDE_EQUIVALENT
        elif "q95" in self:
            return Brief([], _NO_GAMMAS)
        elif "gamma" in self and self["gamma"].eq(1).all():
            names = _BESIDE_ESTIMATE
            if "supported" in self and self["supported"].all():
                names = [*names, "supported"]
        unprinted = [name for name in self.columns if name in names]
        return Brief(unprinted, f"Not printed: {', '.join(unprinted)}." if unprinted else "")

    def __repr__(self) -> str:
        unprinted, note = self._brief()
        with pd.option_context("display.max_columns", None):
            return f"{self.drop(columns=unprinted)!r}\n{printable(note)}".rstrip()

    def _repr_html_(self) -> str | None:
        unprinted, note = self._brief()
        page = self.drop(columns=unprinted)._repr_html_()
        return page + html_block(note) if page and note else page

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pd.DataFrame.copy, (self.copy(),)


def printed_briefly(table: pd.DataFrame) -> pd.DataFrame:
    brief = BriefFrame(table)
    brief.attrs = table.attrs
    return brief
