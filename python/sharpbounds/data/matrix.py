"""How variables become the design matrix, at the fit and for new rows alike.

Every level has a column, so that none is a reference.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.data.direction import Direction
from sharpbounds.data.formulas.interpreter import Unlisted
from sharpbounds.data.formulas.terms import MAX_COLUMNS
from sharpbounds.data.formulas.variables import (
    Program,
    UsedVariable,
    components,
    proven_program,
    read_variable,
    require_finite,
)
from sharpbounds.data.labels import as_meant
from sharpbounds.data.reading.tables import (
    UserTable,
    is_table,
    listing,
    no_such_column,
    rows_phrase,
)
from sharpbounds.data.reading.text import refuse_numbers_as_text, refuse_text_for_numbers
from sharpbounds.data.reading.values import (
    Factor,
    Values,
    is_missing,
    match_levels,
    read_factor,
    read_raw,
    show,
)
from sharpbounds.data.vectors import LARGEST, is_constant, read_only
from sharpbounds.errors import InputError, spell
from sharpbounds.numerics.arrays import ALL, Floats, Ints

_MOST_LEVELS = MAX_COLUMNS // 2
_MOST_COLUMNS_A_ROW = 0.8  # with more, a regression on them has next to no residual
_BLOCK_ROWS = 8192  # a block of the matrix stays in cache while its columns are written

# A column of the design matrix is a product of parts. A part is the position of a variable, and
# that of one of its levels or columns.
Parts = tuple[tuple[int, int], ...]
CodedValues = Ints | list[Floats]  # a factor's codes, or a numeric variable's columns


@dataclass(frozen=True)
class MatrixColumn:
    """One column of the design matrix."""

    name: str
    sources: tuple[str, ...]  # the keys of `Sample.covariates` that it is computed from


@dataclass(frozen=True)
class CodedVariable:
    """What the fit learnt of one variable."""

    label: str
    sources: tuple[str, ...]
    levels: tuple[str, ...] | None = None  # if it is a factor
    # Otherwise an entry for each of its columns: None, or the range to which a fit saved in formats
    # 1 to 3 capped it. Its models never saw a value outside that.
    caps: tuple[tuple[float, float] | None, ...] = ()
    program: Program | None = None
    recipe: str | None = None
    trimmed_levels: tuple[str, ...] = ()  # levels whose rows were all trimmed away

    @property
    def names(self) -> tuple[str, ...]:
        """The columns of new data that give its values directly."""
        if len(self.caps) < 2:
            return (self.label,)
        return tuple(f"{self.label}[{j + 1}]" for j in range(len(self.caps)))


@dataclass(frozen=True)
class Coding:
    variables: tuple[CodedVariable, ...] = ()
    products: tuple[Parts, ...] = ()  # one for each column of the design matrix
    positional: bool = False  # the fit came from arrays, so new data may be an array too
    direction: Direction | None = None
    doses: tuple[CodedVariable, ...] = ()  # if it moves several. The last variable is their mix.

    @property
    def given(self) -> tuple[CodedVariable, ...]:
        """The variables that new rows bring."""
        return (*self.variables[:-1], *self.doses) if self.doses else self.variables

    def new_table(self, newdata: Any) -> UserTable:
        if self.positional and not is_table(newdata):
            newdata = self._as_table(newdata)
        table = UserTable(newdata, "the new data")
        if table.n == 0:
            raise InputError("The new data have no rows. Give at least one.")
        return table

    def design_matrix(self, newdata: Any) -> Floats:
        """The design matrix (m, p) of new rows, with the columns of the fit."""
        table = self.new_table(newdata)
        needed = sorted({variable for parts in self.products for variable, _ in parts})
        values = {position: self._read(self.variables[position], table) for position in needed}
        return _matrix(self.products, values, table.n)

    def _read(self, variable: CodedVariable, table: UserTable) -> CodedValues:
        if self.direction and self.doses and variable is self.variables[-1]:
            mix = self.direction.mix([np.ravel(_coded_values(each, table)) for each in self.doses])
            return [_capped(*pair) for pair in zip(mix, variable.caps, strict=True)]
        return _coded_values(variable, table)

    def _as_table(self, array: Any) -> pd.DataFrame:
        names = [variable.label for variable in self.variables]
        if isinstance(array, pd.Series) and names and set(names) <= set(array.index):
            return pd.DataFrame([array.to_dict()])
        cells = np.asarray(array, dtype=None if isinstance(array, np.ndarray) else object)
        if cells.ndim == 1:
            cells = cells[:, None] if len(names) == 1 else cells[None, :]
        if cells.ndim != 2 or cells.shape[1] != len(names):
            raise InputError(
                f"The new data have shape {cells.shape}. Give a column for each of the fit's "
                f"{len(names)} covariates ({listing(names)}), in that order."
            )
        return pd.DataFrame(cells, columns=names)


def _column(parts: Parts, values: Mapping[int, CodedValues], rows: slice = ALL) -> Floats:
    product = None
    for variable, which in parts:
        coded = values[variable]
        part = coded[which][rows] if isinstance(coded, list) else coded[rows] == which
        product = part if product is None else product * part
    return np.asarray(product, dtype=np.float64)


def _matrix(products: Sequence[Parts], values: Mapping[int, CodedValues], n: int) -> Floats:
    matrix = np.empty((n, len(products)))
    for start in range(0, n, _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        for j, parts in enumerate(products):
            matrix[block, j] = _column(parts, values, block)
    return matrix


def _coded_values(variable: CodedVariable, table: UserTable) -> CodedValues:
    is_factor = variable.levels is not None
    if all(name in table for name in variable.names):
        columns = {name: _complete(table, name, is_factor) for name in variable.names}
    else:
        columns = components(variable.label, _computed(variable, table))
    if is_factor:
        return _level_codes(variable, columns[variable.label])
    pairs = zip(columns, variable.caps, strict=True)
    return [_capped(_numbers(name, columns[name]), cap) for name, cap in pairs]


def _complete(table: UserTable, name: str, is_factor: bool = False) -> Values:
    column = as_meant(table.column(name), name)
    values = read_factor(column, name) if is_factor else read_raw(column, name)
    refuse_new_gaps(values, name)
    require_finite(name, values, np.arange(len(values)), {})
    return values


def refuse_new_gaps(values: Values, name: str) -> None:
    gaps = np.flatnonzero(is_missing(values))
    if len(gaps):
        raise InputError(
            f"'{name}' is missing in {rows_phrase(gaps)} of the new data. "
            "Fill it in, or remove those rows."
        )


def _computed(variable: CodedVariable, table: UserTable) -> Values:
    """From the raw columns of the new rows."""
    label = variable.label
    if variable.sources == (label,):
        raise no_such_column(label, table.names, table.title)
    noun = "columns" if len(variable.names) > 1 else "column"
    request = (
        "Add its values to the new data, computed as at the fit, as the design matrix "
        f"{noun} {listing(variable.names, 12)}."
    )
    if variable.program is None:
        raise InputError(f"'{label}' can't be computed for new rows. {request}")
    names = variable.program.expression.columns.values()
    sources = {name: _complete(table, name) for name in names}
    columns = {name: table.column(name) for name in names}
    try:
        result = variable.program.run(columns)
    except Exception as error:  # the caller's own function may raise anything
        if not isinstance(error, Unlisted):
            for name, source in sources.items():
                refuse_text_for_numbers(source, name)
        raise InputError(
            f"'{label}' can't be computed for the new data: {str(error).rstrip('.')}. {request}"
        ) from error
    values = read_variable(result, label, as_factor=variable.levels is not None)
    if len(values) != table.n or tuple(components(label, values)) != variable.names:
        raise InputError(f"'{label}' has another shape on the new data. {request}")
    require_finite(label, values, np.arange(table.n), sources)
    return values


def _level_codes(variable: CodedVariable, factor: Values) -> Ints:
    assert isinstance(factor, Factor) and variable.levels is not None
    codes = factor.codes_among(variable.levels)
    trimmed = match_levels(variable.trimmed_levels, variable.levels)
    unseen = np.flatnonzero((codes < 0) | np.isin(codes, trimmed))
    if len(unseen):
        known = [level for level in variable.levels if level not in variable.trimmed_levels]
        raise InputError(
            f"'{variable.label}' is {show(factor, unseen[0])} in {rows_phrase(unseen[:1])} of the "
            f"new data, a level that the fit did not see. Use one of {listing(known, 10)}."
        )
    return codes


def _numbers(name: str, values: Values) -> Floats:
    refuse_text_for_numbers(values, name)
    numbers = values.as_zero_one() if isinstance(values, Factor) else values
    if numbers is None:
        raise InputError(
            f"'{name}' was a number at the fit, but is {show(values, 0)} in "
            f"{rows_phrase(np.array([0]))} of the new data. Give numbers."
        )
    return numbers


def _capped(values: Floats, cap: tuple[float, float] | None) -> Floats:
    return values if cap is None else np.clip(values, *cap)


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    matrix: Floats
    columns: tuple[MatrixColumn, ...]
    coding: Coding
    notes: tuple[str, ...]


def code_covariate(covariate: UsedVariable, rows: Ints, can_absorb: bool) -> UsedVariable:
    """Numbers stay as they are. A factor gets its levels sorted, if it can be adjusted for."""
    factor, label = covariate.values, covariate.label
    if not isinstance(factor, Factor):
        return covariate
    if not covariate.given.explicit_factor:
        refuse_numbers_as_text(factor, label, rows, may_be_factor=True)
    n_levels, n = len(factor.levels), len(factor)
    remedy = remedy_for_many_levels(covariate, can_absorb)
    if n_levels > 20 and n < 3 * n_levels:
        raise InputError(
            f"'{label}' has {n_levels:,} levels in {n:,} rows, so it looks like an ID, which can't "
            f"be a covariate. {remedy}"
        )
    if n_levels > _MOST_LEVELS:
        raise InputError(
            f"'{label}' has {n_levels:,} levels; the limit is {_MOST_LEVELS:,}. {remedy}"
        )
    return replace(covariate, values=factor.in_sorted_order())


def remedy_for_many_levels(factor: UsedVariable, can_absorb: bool) -> str:
    sources = factor.given.sources
    advice = advice_on_units(sources[0] if len(sources) == 1 else factor.label, can_absorb)
    return f"{advice} If it only marks related rows, give it as `clusters`. Or merge its levels."


def advice_on_units(name: str, can_absorb: bool) -> str:
    if can_absorb:
        call = spell(f'absorb="{name}"', f'absorb = "{name}"')
        return f"For fixed effects, take it out of the formula and give {call}."
    return (
        "This outcome can't have fixed effects, so take it out of the formula, and adjust for "
        "what describes its levels."
    )


def build_design(
    covariates: Sequence[UsedVariable],
    terms: Sequence[tuple[int, ...]],
    raw: Mapping[str, Any],
    rows: Ints,
) -> DesignMatrix:
    """`terms` hold positions in `covariates`."""
    products = _products(covariates, terms)
    variables = [for_new_rows(covariate, raw, rows) for covariate in covariates]
    values = {position: _as_coded(each.values) for position, each in enumerate(covariates)}
    kept, constant = [], []
    for parts in products:
        with np.errstate(over="ignore", invalid="ignore"):
            column = _column(parts, values)
        if len(parts) > 1 and not np.abs(column).max() <= LARGEST:
            raise InputError(
                f"'{_described(parts, variables).name}' is too large to compute with. "
                "Give its variables in larger units."
            )
        if is_constant(column):
            constant.append(_described(parts, variables).name)
        else:
            kept.append(parts)
    refuse_too_wide(len(kept), len(rows))
    return DesignMatrix(
        matrix=read_only(_matrix(kept, values, len(rows))),
        columns=tuple(_described(parts, variables) for parts in kept),
        coding=Coding(tuple(variables), tuple(kept)),
        notes=tuple(constant_notes(constant)),
    )


def _as_coded(values: Values) -> CodedValues:
    if isinstance(values, Factor):
        return values.codes
    return list(values.reshape(len(values), -1).T)


def for_new_rows(variable: UsedVariable, raw: Mapping[str, Any], rows: Ints) -> CodedVariable:
    """What is needed to compute it again, and to code it alike."""
    label, values = variable.label, variable.values
    coded = CodedVariable(
        label,
        tuple(variable.sources),
        program=proven_program(variable, raw, rows),
        recipe=variable.given.recipe,
    )
    if isinstance(values, Factor):
        return replace(coded, levels=values.levels)
    return replace(coded, caps=(None,) * len(components(label, values)))


def constant_notes(names: Sequence[str]) -> list[str]:
    return [f"Left out as constant in the rows used: {listing(sorted(names))}."] if names else []


def refuse_too_wide(n_columns: int, n_rows: int) -> None:
    most = int(_MOST_COLUMNS_A_ROW * n_rows)
    if n_columns > most:
        raise InputError(
            f"The covariates make {n_columns:,} design columns, too many for {n_rows:,} rows, "
            f"which allow {most:,}. Use fewer covariates, levels or interactions."
        )


def _products(covariates: Sequence[UsedVariable], terms: Sequence[tuple[int, ...]]) -> list[Parts]:
    """A term has a column for each choice of one level or column from each of its variables."""
    choices = [[_choices(covariates[i].values, len(term) == 1) for i in term] for term in terms]
    widths = [math.prod(map(len, each)) for each in choices]
    if sum(widths) > MAX_COLUMNS:
        widest = ":".join(covariates[i].label for i in terms[widths.index(max(widths))])
        culprit = f", {max(widths):,} of them from '{widest}'" if max(widths) > 1 else ""
        raise InputError(
            f"The covariates make {sum(widths):,} design columns{culprit}; the limit is "
            f"{MAX_COLUMNS:,}. Use fewer covariates, levels or interactions."
        )
    return [
        tuple(zip(term, chosen, strict=True))
        for term, own in zip(terms, choices, strict=True)
        for chosen in itertools.product(*own)
    ]


def _choices(values: Values, is_main_effect: bool) -> Sequence[int]:
    if not isinstance(values, Factor):
        return range(1 if values.ndim == 1 else values.shape[1])
    if is_main_effect and len(values.levels) == 2:  # each level's column is the other's opposite
        return [1]
    return range(len(values.levels))


def _described(parts: Parts, variables: Sequence[CodedVariable]) -> MatrixColumn:
    names = []
    sources: set[str] = set()
    for position, which in parts:
        variable = variables[position]
        if variable.levels:
            names.append(f"{variable.label}[{variable.levels[which]}]")
        else:
            names.append(variable.names[which])
        sources.update(variable.sources)
    return MatrixColumn(":".join(sorted(names)), tuple(sorted(sources)))
