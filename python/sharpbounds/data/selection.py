"""Which rows are used, and each variable's values on them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.data.design_columns import DesignColumns
from sharpbounds.data.fixed_effects import without_singletons
from sharpbounds.data.formulas.variables import (
    UsedVariable,
    Variable,
    components,
    read_variable,
    require_finite,
)
from sharpbounds.data.labels import marked_missing, non_answers, value_labels
from sharpbounds.data.reading.tables import listing, no_such_column, rows_phrase
from sharpbounds.data.reading.values import (
    Factor,
    Values,
    codes_or_numbers,
    is_missing,
    level_key,
    read_factor,
    read_raw,
    take,
    tidied,
    tidy_label,
)
from sharpbounds.data.sample import RowCount
from sharpbounds.data.vectors import most_central
from sharpbounds.errors import DataWarning, InputError, spell, warn
from sharpbounds.numerics.arrays import Bools, Ints

MIN_ROWS = 30
_LARGE_LOSS = 0.05  # of the rows. Past it, the warning suggests imputing them.


@dataclass(frozen=True, eq=False)
class Selection:
    rows: Ints
    count: RowCount
    variables: dict[Variable, UsedVariable]
    sources: dict[str, Values]  # the variables' raw columns on every row, with their gaps
    notes: tuple[str, ...]  # on the labels that were taken as one, or as missing
    lacks_outcome: Bools | None  # among those rows, if some that do were kept


@dataclass(frozen=True, eq=False)
class CompleteRows:
    rows: Ints
    count: RowCount
    incomplete: Ints  # the rows that are left out for a gap
    n_undecided: int  # rows that are left out only as their `subset` is unknown


def select(
    variables: Sequence[Variable],
    raw: Mapping[str, Any],
    columns: DesignColumns,
    missing: str,
    can_weight: bool,
) -> Selection:
    """A row is incomplete if a raw column is missing. A gap that a transform made is an error.

    The first variable is the outcome. With missing="weight", a row that lacks only that is kept.
    """
    evaluated = {variable: variable.read() for variable in variables}
    sources = _read_sources(evaluated, raw)
    as_read = {name: column for own in sources.values() for name, column in own.items()}
    given = {variable.label: variable.values for variable in variables} | dict(raw)
    notes: list[str] = []
    tidy = {name: cleaned(name, x, given.get(name), notes) for name, x in as_read.items()}

    outcome = variables[0]
    of_others = {name for variable in variables[1:] for name in sources[variable]}
    only_outcome = [name for name in sources[outcome] if name not in of_others]
    optional = only_outcome if missing == "weight" else []
    required = [(name, column) for name, column in tidy.items() if name not in optional]
    complete = complete_rows(required, columns, len(evaluated[outcome]), notes)
    if columns.absorb:
        complete = _without_singletons(complete, columns)
    _report(complete, missing, columns.name("weights"), notes, only_outcome if can_weight else [])
    rows = complete.rows

    lacks_outcome = np.zeros(len(rows), dtype=bool)
    for name in optional:
        lacks_outcome |= is_missing(tidy[name])[rows]
    filled = tidy
    if lacks_outcome.any():
        require_outcomes(int((~lacks_outcome).sum()), outcome.label)
        # They are given a typical row's, so that the outcome is coded and checked as any other.
        donors = _donors(evaluated[outcome], rows, lacks_outcome)
        evaluated[outcome] = _copied(evaluated[outcome], donors)
        filled = tidy | {name: _copied(tidy[name], donors) for name in optional}

    used_columns = {name: take(column, rows) for name, column in filled.items()}
    for name, column in used_columns.items():
        require_finite(name, column, rows, {})
    used = {}
    for variable, whole in evaluated.items():
        own = {name: used_columns[name] for name in sources[variable]}
        if whole is as_read.get(variable.label):
            values = used_columns[variable.label]
        else:
            values = take(tidied(whole), rows)
            require_finite(variable.label, values, rows, own, variable.uses_order)
        used[variable] = UsedVariable(variable, values, own)
    lacking = lacks_outcome if lacks_outcome.any() else None
    return Selection(rows, complete.count, used, tidy, tuple(dict.fromkeys(notes)), lacking)


def cleaned(name: str, as_read: Values, column: Any, notes: list[str]) -> Values:
    """With tidy labels, and with gaps for those that are no answer. It adds to `notes` what it did.

    `column` is the user's, which may have a file's labels for its codes.
    """
    values = tidied(as_read)
    if isinstance(as_read, Factor) and values is not as_read:
        counts = Counter(filter(None, map(tidy_label, as_read.levels)))
        if merged := [label for label, count in counts.items() if count > 1]:
            notes.append(
                f"In '{name}', labels that differ only in spaces or in an accent's encoding are "
                f"taken as one: {listing(merged)}."
            )
    is_categorical = isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)
    if is_categorical and not isinstance(values, Factor):  # a time's ranks, which are no codes
        return values
    found = non_answers(values, value_labels(column, name))
    if not found or _is_numbers_as_text(values):  # which is refused later, with its cause
        return values
    described = (x if x == word else f"{x} ({word})" for x, word in found.items())
    notes.append(f"In '{name}', these are no answer, and count as missing: {listing(described)}.")
    return marked_missing(values, found)


def _is_numbers_as_text(values: Values) -> bool:
    if not isinstance(values, Factor) or values.declared:
        return False
    return sum(isinstance(level_key(x), Decimal) for x in values.levels) > len(values.levels) / 2


def require_outcomes(count: int, label: str) -> None:
    if count < MIN_ROWS:
        raise InputError(
            f"The outcome '{label}' is observed in only {count} rows, and at least {MIN_ROWS} are "
            "needed. Use more rows."
        )


def _donors(outcome: Values, rows: Ints, lacks_outcome: Bools) -> Ints:
    """For each row of the table, the one whose outcome it is to hold: its own, if it has one."""
    shown = rows[~lacks_outcome]
    numbers = codes_or_numbers(outcome).reshape(len(outcome), -1)[:, 0]
    donors = np.arange(len(outcome))
    with np.errstate(invalid="ignore"):  # a value that is not finite gets its own error
        donors[rows[lacks_outcome]] = shown[most_central(numbers[shown])]
    return donors


def _copied(values: Values, donors: Ints) -> Values:
    if isinstance(values, Factor):
        return replace(values, codes=values.codes[donors])
    return values[donors]


def _read_sources(
    evaluated: Mapping[Variable, Values], raw: Mapping[str, Any]
) -> dict[Variable, dict[str, Values]]:
    """For each variable, the raw columns it comes from. Without any, it stands for itself."""
    first = next(iter(evaluated))
    n = len(evaluated[first])
    read = {
        variable.label: values
        for variable, values in evaluated.items()
        if variable.sources == (variable.label,) and not variable.explicit_factor
    }
    sources = {}
    for variable, values in evaluated.items():
        own: dict[str, Values] = {}
        for name in variable.sources:
            if name not in read and name in raw:
                read[name] = _read_source(raw[name], name, variable.explicit_factor)
            if name in read:
                own |= components(name, read[name])
            elif name != variable.label:
                raise no_such_column(name, raw)
        for name, column in (*own.items(), (variable.label, values)):
            if len(column) != n:
                raise InputError(
                    f"'{name}' has {len(column):,} values but '{first.label}' has {n:,}. "
                    "Give one value per row."
                )
        sources[variable] = own or components(variable.label, values)
    return sources


def _read_source(column: Any, name: str, is_made_a_factor: bool) -> Values:
    is_matrix = getattr(column, "ndim", 1) == 2
    values = read_variable(column, name) if is_matrix else read_raw(column, name)
    is_vector = not isinstance(values, Factor) and values.ndim == 1
    if is_made_a_factor and is_vector and (np.abs(np.asarray(values)) > 2**53).any():
        return read_factor(column, name)  # floats would merge such long IDs
    return values


def complete_rows(
    sources: Iterable[tuple[str, Values]], columns: DesignColumns, n: int, notes: list[str]
) -> CompleteRows:
    """The rows of the subset that have a weight other than zero, and no gap."""
    required = list(sources)
    for column, values in columns.required():
        name = str(column.name)
        required.append((name, cleaned(name, values, column, notes)))
    weights = columns.weight_values()
    has_weight = np.ones(n, dtype=bool) if weights is None else weights != 0
    subset = columns.subset_values()
    if subset is None:
        subset = np.ones(n)
    is_inside = subset == 1
    is_wanted = is_inside & has_weight
    is_undecided = np.isnan(subset) & has_weight
    is_incomplete = np.zeros(n, dtype=bool)
    gaps: dict[str, Bools] = {}
    for name, values in required:
        is_gap = is_missing(values)
        is_undecided &= ~is_gap
        is_gap &= is_wanted
        if is_gap.any():
            gaps[name] = is_gap | gaps.get(name, False)
            is_incomplete |= is_gap
    by_column = [(name, int(is_gap.sum())) for name, is_gap in gaps.items()]
    count = RowCount(
        given=n,
        incomplete=int(is_incomplete.sum()),
        missing_by_column=tuple(sorted(by_column, key=lambda item: (-item[1], item[0]))),
        zero_weight=int(is_inside.sum() - is_wanted.sum()),
        outside_subset=n - int(is_inside.sum()),
    )
    rows = np.flatnonzero(is_wanted & ~is_incomplete)
    return CompleteRows(rows, count, np.flatnonzero(is_incomplete), int(is_undecided.sum()))


def _without_singletons(complete: CompleteRows, columns: DesignColumns) -> CompleteRows:
    rows = complete.rows[without_singletons([x.on_rows(complete.rows) for x in columns.absorb])]
    count = replace(complete.count, singletons=len(complete.rows) - len(rows))
    return replace(complete, rows=rows, count=count)


def _report(
    complete: CompleteRows,
    missing: str,
    weight_name: str | None,
    notes: list[str],
    outcome_names: list[str],
) -> None:
    """Say which rows were left out, and refuse to go on with too few."""
    count = complete.count
    n_used = len(complete.rows)
    by_column = ", ".join(f"'{name}' {gaps:,}" for name, gaps in count.missing_by_column)
    on_labels = "".join(f" {note}" for note in notes)
    if count.incomplete and missing == "raise":
        drop = spell('missing="drop"', 'missing = "drop"')
        raise InputError(
            f"Values are missing in {rows_phrase(complete.incomplete)} (by column: "
            f"{by_column}).{on_labels} Fill them in, or pass {drop} to leave those rows out."
        )
    losses = {}
    if count.zero_weight:
        losses["weight"] = (
            f"Left out {count.zero_weight:,} of {count.given:,} rows whose weight "
            f"'{weight_name}' is zero."
        )
    if count.incomplete:
        losses["gaps"] = (
            f"Dropped {count.incomplete:,} of {count.given:,} rows with missing values "
            f"(by column: {by_column}).{on_labels}"
        )
    if complete.n_undecided:
        losses["undecided"] = (
            f"Left out {complete.n_undecided:,} of {count.given:,} rows for which the `subset` "
            "turns on a missing value."
        )
    if count.singletons:
        losses["singletons"] = (
            f"Left out {count.singletons:,} of {count.given:,} rows that are alone in a level of "
            "an absorbed factor, or that its own slopes fit exactly."
        )
    if n_used < MIN_ROWS:
        if count.outside_subset:
            losses["subset"] = f"The `subset` leaves out {count.outside_subset:,}."
        if count.singletons and not n_used:
            remedy = "To give each unit a trend, absorb unit[year] and not the pairs unit:year."
        elif count.incomplete:
            remedy = "Use more rows, or leave out the columns with most gaps."
        else:
            remedy = "Use more rows."
        shortage = f"Too few rows: {n_used} can be used, and at least {MIN_ROWS} are needed."
        raise InputError(" ".join([shortage, *losses.values(), remedy]))
    for cause, loss in losses.items():
        advice = ""
        if cause == "gaps" and count.incomplete > _LARGE_LOSS * (n_used + count.incomplete):
            advice = (
                " To keep them all, impute the gaps, and pass the list of completed tables as "
                "`data`."
            )
        if cause == "gaps" and any(name in outcome_names for name, _ in count.missing_by_column):
            weight = spell('missing="weight"', 'missing = "weight"')
            advice += f" To keep the rows that lack only the outcome, give {weight}."
        warn(f"{loss} The results describe the {n_used:,} rows that remain.{advice}", DataWarning)
