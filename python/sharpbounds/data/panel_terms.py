"""What `absorb` names: a factor, pairs of levels, or slopes per level, as in `county[year]`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sharpbounds.data.fixed_effects import Absorbed
from sharpbounds.data.reading.labels import read_labels
from sharpbounds.data.reading.tables import Table
from sharpbounds.data.reading.times import read_times
from sharpbounds.data.reading.values import Factor, Values, frozen, match_levels, rows_phrase
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.lazy import cached_property

_TERM = re.compile(r"([^\[\]]+)(?:\[([^\[\]]+)\])?")


@dataclass(frozen=True, eq=False)
class AbsorbedTerm:
    """Its columns are named, and have a value for every row of the table."""

    parts: tuple[pd.Series, ...]  # an effect for each combination of their levels
    slopes: tuple[pd.Series, ...] = ()

    @property
    def name(self) -> str:
        return ":".join(str(each.name) for each in self.parts)

    @cached_property
    def factor(self) -> Factor:
        factors = [read_labels(each) for each in self.parts]
        return factors[0] if len(factors) == 1 else _combined(factors)

    @cached_property
    def numbers(self) -> tuple[Floats, ...]:
        return tuple(map(self._read_slope, self.slopes))

    def _read_slope(self, column: pd.Series) -> Floats:
        if (values := read_times(column)) is None:
            raise InputError(
                f"A slope for each level of '{self.name}' needs numbers or dates, and "
                f"'{column.name}' holds labels. Convert it, or for an effect of each pair of "
                f"levels absorb {self.name}:{column.name}."
            )
        if len(wild := np.flatnonzero(np.isinf(values))):
            raise InputError(
                f"'{column.name}' is infinite in {rows_phrase(wild)}, so it can have no slope for "
                f"each level of '{self.name}'. Correct those values, or mark them as missing."
            )
        return values

    def as_clusters(self) -> pd.Series:
        if len(self.parts) == 1:
            return self.parts[0]
        labels = pd.Categorical.from_codes(self.factor.codes, pd.Index(self.factor.levels))
        return pd.Series(labels, name=self.name)

    def required_numbers(self) -> list[tuple[str, Values]]:
        return [(str(x.name), own) for x, own in zip(self.slopes, self.numbers, strict=True)]

    def unselected(self) -> Absorbed:
        """On every row of the table, with a code of −1 for a gap."""
        return Absorbed(self.name, self.factor.codes, self.factor.levels, slopes=self.numbers)

    def of(self, rows: Ints) -> Absorbed:
        """With the levels that occur in these rows."""
        factor = self.factor.take(rows)
        return Absorbed(
            self.name,
            frozen(factor.codes, np.int64),
            factor.levels,
            tuple(str(each.name) for each in self.parts) * (len(self.parts) > 1),
            tuple(str(each.name) for each in self.slopes),
            tuple(frozen(each[rows]) for each in self.numbers),
        )


def _combined(factors: Sequence[Factor]) -> Factor:
    """A colon within a label is escaped, so that different pairs have different labels."""
    codes = np.column_stack([each.codes for each in factors])
    is_known, numbers = (codes >= 0).all(axis=1), np.full(len(codes), -1)
    numbers[is_known], cells = pd.MultiIndex.from_arrays(codes[is_known].T).factorize()
    escaped = [[re.sub(r"([:\\])", r"\\\1", x) for x in each.levels] for each in factors]
    levels = (":".join(own[i] for own, i in zip(escaped, cell, strict=True)) for cell in cells)
    return Factor(numbers, tuple(levels))


def split_term(text: str) -> tuple[list[str], list[str]] | None:
    """The names of the factors and of the slopes in `a:b`, `a^b` or `a[x, z]`."""
    if (match := _TERM.fullmatch(text.strip())) is None:
        return None
    factors, slopes = re.split("[:^]", match[1]), match[2].split(",") if match[2] else []
    return [name.strip() for name in factors], [name.strip() for name in slopes]


def merged(terms: Iterable[AbsorbedTerm]) -> tuple[AbsorbedTerm, ...]:
    """`county`, `county[year]` and `county[x]` are one factor with two slopes."""
    found: list[AbsorbedTerm] = []
    for term in terms:
        for place, other in enumerate(found):
            if other.name == term.name and all(map(pd.Series.equals, other.parts, term.parts)):
                slopes = {each.name: each for each in (*other.slopes, *term.slopes)}
                found[place] = replace(other, slopes=tuple(slopes.values()))
                break
        else:
            found.append(term)
    return tuple(found)


def of_new_rows(fitted: Absorbed, table: Table) -> Absorbed:
    """With the fit's levels."""
    parts = [table.column(name) for name in fitted.sources]
    term = AbsorbedTerm(tuple(parts), tuple(map(table.column, fitted.slope_names)))
    codes = np.append(match_levels(term.factor.levels, fitted.levels), -1)[term.factor.codes]
    if len(unseen := np.flatnonzero(codes < 0)):
        raise InputError(
            f"'{fitted.name}' is missing, or has a level that the fit did not see, in "
            f"{rows_phrase(unseen)} of the new data. Its effect is known only for the fit's own."
        )
    for name, values in zip(fitted.slope_names, term.numbers, strict=True):
        if len(gaps := np.flatnonzero(np.isnan(values))):
            raise InputError(
                f"'{name}' is missing in {rows_phrase(gaps)} of the new data, and each level of "
                f"'{fitted.name}' has a slope in it. Fill it in, or remove those rows."
            )
    return replace(fitted, codes=codes, slopes=term.numbers)
