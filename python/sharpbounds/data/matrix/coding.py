"""How variables become the design matrix, at the fit and for new rows alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.data.direction import Direction
from sharpbounds.data.formulas.interpreter import Unlisted
from sharpbounds.data.formulas.variables import Program, components, read_variable, require_finite
from sharpbounds.data.reading.factors import refuse_numbers_as_text
from sharpbounds.data.reading.tables import Table, is_table, listing, no_such_column
from sharpbounds.data.reading.values import (
    Factor,
    Values,
    is_missing,
    match_levels,
    read_raw,
    rows_phrase,
    show,
)
from sharpbounds.errors import DataWarning, InputError, warn
from sharpbounds.numerics.arrays import Floats, Ints

_BLOCK_ROWS = 8192  # a block of the matrix stays in cache while its columns are written


@dataclass(frozen=True)
class CodedVariable:
    """What the fit learnt of one variable."""

    label: str
    sources: tuple[str, ...]
    levels: tuple[str, ...] | None = None  # if it is a factor
    caps: tuple[tuple[float, float] | None, ...] = ()  # otherwise an entry for each of its columns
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
    # Each design column is a product of parts: (a variable, one of its levels or columns).
    products: tuple[tuple[tuple[int, int], ...], ...] = ()
    positional: bool = False  # the fit came from arrays, so new data may be an array too
    direction: Direction | None = None
    doses: tuple[CodedVariable, ...] = ()  # if it moves several. The last variable is their mix.

    @property
    def given(self) -> tuple[CodedVariable, ...]:
        """The variables that new rows bring."""
        return (*self.variables[:-1], *self.doses) if self.doses else self.variables

    def design_matrix(self, newdata: Any) -> Floats:
        """The design matrix (m, p) of new rows, with the columns and capping of the fit."""
        if self.positional and not is_table(newdata):
            newdata = self._named(newdata)
        table = Table(newdata, "the new data")
        if table.n == 0:
            raise InputError("The new data have no rows. Give at least one.")
        needed = sorted({variable for product in self.products for variable, _ in product})
        return build_matrix(self.products, {i: self._read(i, table) for i in needed}, table.n)

    def _read(self, position: int, table: Table) -> Ints | list[Floats]:
        variable = self.variables[position]
        if not (self.direction and self.doses and variable is self.variables[-1]):
            return _inputs(variable, table)
        mix = self.direction.mix([np.ravel(_inputs(each, table)) for each in self.doses])
        return [_capped(variable.label, *pair) for pair in zip(mix, variable.caps, strict=True)]

    def _named(self, array: Any) -> pd.DataFrame:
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


def build_column(
    product: Sequence[tuple[int, int]], inputs: Mapping[int, Any], rows: slice = slice(None)
) -> Floats:
    """`inputs` holds, for each variable, a factor's codes or a list of capped columns."""
    column = None
    for variable, part in product:
        source = inputs[variable]
        values = source[part][rows] if isinstance(source, list) else source[rows] == part
        column = values if column is None else column * values
    return np.asarray(column, dtype=np.float64)


def build_matrix(
    products: Sequence[Sequence[tuple[int, int]]], inputs: Mapping[int, Any], n: int
) -> Floats:
    matrix = np.empty((n, len(products)))
    for start in range(0, n, _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        for j, product in enumerate(products):
            matrix[block, j] = build_column(product, inputs, block)
    return matrix


def _inputs(variable: CodedVariable, table: Table) -> Ints | list[Floats]:
    is_factor = variable.levels is not None
    if all(name in table for name in variable.names):
        parts = {
            name: _complete(read_variable(table.column(name), name, as_factor=is_factor), name)
            for name in variable.names
        }
    else:
        parts = components(variable.label, _evaluate(variable, table))
    if is_factor:
        return _level_codes(variable, parts[variable.label])
    pairs = zip(parts.items(), variable.caps, strict=True)
    return [_capped(name, values, cap) for (name, values), cap in pairs]


def _complete(values: Values, name: str) -> Values:
    gaps = np.flatnonzero(is_missing(values))
    if len(gaps):
        raise InputError(
            f"'{name}' is missing in {rows_phrase(gaps)} of the new data. "
            "Fill it in, or remove those rows."
        )
    require_finite(name, values, np.arange(len(values)), {})
    return values


def _evaluate(variable: CodedVariable, table: Table) -> Values:
    if variable.sources == (variable.label,):
        raise no_such_column(variable.label, table.names, table.title)
    request = (
        f"Add its values to the new data, computed as at the fit, as the design matrix "
        f"column{'s' * (len(variable.names) > 1)} {listing(variable.names, 12)}."
    )
    if variable.program is None:
        raise InputError(f"'{variable.label}' can't be computed for new rows. {request}")
    columns = {name: table.column(name) for name in variable.program.expression.columns.values()}
    sources = {name: _complete(read_raw(column, name), name) for name, column in columns.items()}
    rows = np.arange(table.n)
    try:
        result = variable.program.run(columns)
    except Exception as error:  # the caller's own function may raise anything
        for name, values in sources.items():
            if isinstance(values, Factor) and not isinstance(error, Unlisted):
                refuse_numbers_as_text(values.take(rows), name, rows, may_be_factor=False)
        raise InputError(
            f"'{variable.label}' can't be computed for the new data: {str(error).rstrip('.')}. "
            f"{request}"
        ) from error
    values = read_variable(result, variable.label, as_factor=variable.levels is not None)
    if len(values) != table.n or tuple(components(variable.label, values)) != variable.names:
        raise InputError(f"'{variable.label}' has another shape on the new data. {request}")
    require_finite(variable.label, values, rows, sources)
    return values


def _level_codes(variable: CodedVariable, factor: Values) -> Ints:
    assert isinstance(factor, Factor) and variable.levels is not None
    codes = match_levels(factor.levels, variable.levels)[factor.codes]
    trimmed = match_levels(variable.trimmed_levels, variable.levels)
    unseen = np.flatnonzero((codes < 0) | np.isin(codes, trimmed))
    if len(unseen):
        known = [level for level in variable.levels if level not in variable.trimmed_levels]
        raise InputError(
            f"'{variable.label}' is {show(factor, unseen[0])} in {rows_phrase(unseen[:1])} of the "
            f"new data, a level that the fit did not see. Use one of {listing(known, 10)}."
        )
    return codes


def _capped(name: str, values: Values, cap: tuple[float, float] | None) -> Floats:
    if isinstance(values, Factor):
        rows = np.arange(len(values))
        refuse_numbers_as_text(values.take(rows), name, rows, may_be_factor=False)
        if not set(values.levels) <= {"False", "True"}:
            raise InputError(
                f"'{name}' was a number at the fit, but is {show(values, 0)} in "
                f"{rows_phrase(rows[:1])} of the new data. Give numbers."
            )
        values = np.array([level == "True" for level in values.levels], dtype=float)[values.codes]
    if cap is None:
        return values
    capped = np.clip(values, *cap)
    changed = np.flatnonzero(capped != values)
    if len(changed):
        warn(
            f"'{name}' lies outside {cap[0]:.10g} to {cap[1]:.10g} in {rows_phrase(changed)} of "
            "the new data. It was capped to that range, as at the fit.",
            DataWarning,
        )
    return capped
