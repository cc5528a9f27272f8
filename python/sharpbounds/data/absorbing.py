"""What `absorb` names, and what its effects leave of a sample.

A term is a factor, pairs of levels as in `state:year`, or slopes per level as in `county[year]`.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from sharpbounds.data.fixed_effects import Absorbed, Absorber, differs_within
from sharpbounds.data.reading.tables import UserTable, listing, rows_phrase
from sharpbounds.data.reading.values import Factor, read_labels, read_times
from sharpbounds.data.sample import Sample
from sharpbounds.data.vectors import frozen, standardised
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.lazy import cached_property

_TERM = re.compile(r"(?P<factors>[^\[\]]+)(?:\[(?P<slopes>[^\[\]]+)\])?")
_NOTHING_LEFT = 1e-10  # of a column's variance, which allows for the solver's tolerance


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
    def slope_values(self) -> tuple[Floats, ...]:
        return tuple(map(self._read_slope, self.slopes))

    def _read_slope(self, column: pd.Series) -> Floats:
        values = read_times(column)
        if values is None:
            raise InputError(
                f"A slope for each level of '{self.name}' needs numbers or dates, and "
                f"'{column.name}' holds labels. Convert it, or for an effect of each pair of "
                f"levels absorb {self.name}:{column.name}."
            )
        infinite = np.flatnonzero(np.isinf(values))
        if len(infinite):
            raise InputError(
                f"'{column.name}' is infinite in {rows_phrase(infinite)}, so it can have no slope "
                f"for each level of '{self.name}'. Correct those values, or mark them as missing."
            )
        return values

    def as_clusters(self) -> pd.Series:
        if len(self.parts) == 1:
            return self.parts[0]
        labels = pd.Categorical.from_codes(self.factor.codes, pd.Index(self.factor.levels))
        return pd.Series(labels, name=self.name)

    def on_rows(self, rows: Ints) -> Absorbed:
        """With the levels that occur in these rows."""
        factor = self.factor.take(rows)
        return Absorbed(
            name=self.name,
            codes=frozen(factor.codes, np.int64),
            levels=factor.levels,
            paired=tuple(str(each.name) for each in self.parts) if len(self.parts) > 1 else (),
            slope_names=tuple(str(each.name) for each in self.slopes),
            slopes=tuple(frozen(values[rows]) for values in self.slope_values),
        )


def _combined(factors: Sequence[Factor]) -> Factor:
    """A colon within a label is escaped, so that different pairs have different labels."""
    all_codes = np.column_stack([each.codes for each in factors])
    is_known = (all_codes >= 0).all(axis=1)
    codes = np.full(len(all_codes), -1)
    codes[is_known], cells = pd.MultiIndex.from_arrays(all_codes[is_known].T).factorize()
    escaped = [[re.sub(r"([:\\])", r"\\\1", level) for level in each.levels] for each in factors]
    levels = (":".join(own[i] for own, i in zip(escaped, cell, strict=True)) for cell in cells)
    return Factor(codes, tuple(levels))


def split_term(text: str) -> tuple[list[str], list[str]]:
    """The names of the factors and of the slopes in `a:b`, `a^b` or `a[x, z]`."""
    match = _TERM.fullmatch(text.strip())
    if match is None:
        return [text], []
    factors = re.split("[:^]", match["factors"])
    slopes = match["slopes"].split(",") if match["slopes"] else []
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


def with_effects_absorbed(sample: Sample) -> Sample:
    """Less the columns of the design matrix that the effects determine."""
    labels = sample.labels
    if sample.follow_up is not None:
        raise InputError(
            f"`absorb` adds an effect to the outcome's mean, which can't suit '{labels.outcome}': "
            "a unit's few rows can't give its own hazards. Use the factor as a covariate if its "
            "levels have many rows, or else as `clusters`."
        )
    absorber = Absorber(sample.absorbed, sample.weights)

    def varies_within(values: Floats) -> bool:
        return np.square(absorber.within(standardised(values))).sum() >= _NOTHING_LEFT

    needed = [("dose", label, values) for label, values in sample.moved_doses.items()]
    needed += [("dose", labels.dose, sample.dose), ("outcome", labels.outcome, sample.outcome)]
    for role, label, values in needed:
        if not varies_within(values):
            raise InputError(
                f"The effects of {listing(each.label for each in sample.absorbed)} determine the "
                f"{role} '{label}': it never varies within them, so there is nothing to compare. "
                "Absorb a coarser factor, or give it as `clusters` instead."
            )
    notes = list(sample.notes)
    varies = np.array([varies_within(column) for column in sample.design_matrix.T], dtype=bool)
    if not varies.all():
        # A covariate that is lost whole is named once, and not for each of its columns.
        kept = {source for column in compress(sample.columns, varies) for source in column.sources}
        lost = {
            column.name if kept.issuperset(column.sources) else " × ".join(column.sources)
            for column in compress(sample.columns, ~varies)
        }
        note = f"Left out, as the absorbed effects determine them: {listing(sorted(lost), 20)}."
        notes.append(note)
        sample = sample.with_columns(varies)
    for factor in sample.absorbed:
        changes = np.bincount(factor.codes, differs_within(factor.codes, sample.dose))
        n_constant = np.count_nonzero(changes == 0)
        if n_constant:
            notes.append(
                f"The dose never varies within {n_constant:,} of the {len(factor.levels):,} levels "
                f"of '{factor.name}'."
            )
    return replace(sample, notes=tuple(notes))


def of_new_rows(fitted: Absorbed, table: UserTable) -> Absorbed:
    """With the fit's levels."""
    parts = tuple(map(table.column, fitted.sources))
    term = AbsorbedTerm(parts, tuple(map(table.column, fitted.slope_names)))
    codes = term.factor.codes_among(fitted.levels)
    unseen = np.flatnonzero(codes < 0)
    if len(unseen):
        raise InputError(
            f"'{fitted.name}' is missing, or has a level that the fit did not see, in "
            f"{rows_phrase(unseen)} of the new data. Its effect is known only for the fit's own."
        )
    for name, values in zip(fitted.slope_names, term.slope_values, strict=True):
        gaps = np.flatnonzero(np.isnan(values))
        if len(gaps):
            raise InputError(
                f"'{name}' is missing in {rows_phrase(gaps)} of the new data, and each level of "
                f"'{fitted.name}' has a slope in it. Fill it in, or remove those rows."
            )
    return replace(fitted, codes=codes, slopes=term.slope_values)
