"""The two ways in from Python: a formula with a table, or arrays."""

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.data.assembly import from_variables
from sharpbounds.data.beside import Beside, read_beside
from sharpbounds.data.checks.mistakes import IMPUTATION_NAME
from sharpbounds.data.formulas.interpreter import KNOWN_NAMES, Interpreter
from sharpbounds.data.formulas.parser import Expression, parse_formula
from sharpbounds.data.formulas.survival import time_and_status
from sharpbounds.data.formulas.transforms import STATEFUL
from sharpbounds.data.formulas.variables import Program, Variable
from sharpbounds.data.offset import read_offset
from sharpbounds.data.reading.factors import refuse_numbers_as_text
from sharpbounds.data.reading.labels import tidied
from sharpbounds.data.reading.tables import (
    Table,
    aligned,
    as_series,
    by_position,
    is_table,
    no_such_column,
    shared_index,
)
from sharpbounds.data.reading.values import Factor, is_missing, read_raw
from sharpbounds.data.rows import MIN_ROWS, select_rows
from sharpbounds.data.sample import Sample
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Bools

_STATEFUL_CALL = re.compile(rf"\b({'|'.join(STATEFUL)})\(")


def from_formula(
    formula: str,
    data: Any,
    *,
    missing: str = "drop",
    direction: Any = None,
    context: Mapping[str, Any] | None = None,
    **given: Any,
) -> Sample:
    """The sample for `outcome ~ dose | covariates`. Names not in `data` come from `context`.

    `given` are the roles of `Beside`.
    """
    table, context = Table(data), context or {}
    if table.n < MIN_ROWS:
        raise InputError(f"Too few rows: the data have {table.n}, and {MIN_ROWS} are needed.")
    beside = read_beside(given, table.n, table.index, table, context)
    beside = _with_named_offset(beside, table)
    # A column passed as data["state"] is as much named as one passed as "state".
    reserved = [
        str(column.name)
        for column in beside.columns()
        if column.name in table and column.equals(table.column(str(column.name)))
    ]
    reserved += [name for name in table.names if beside.name("offset") == f"log({name})"]
    parsed = parse_formula(
        formula, table.names, {*KNOWN_NAMES, *context}, reserved, direction is not None
    )
    if parsed.offset is not None:
        if beside.offset is not None:
            raise InputError("Give offset() in the formula or `offset`, not both.")
        beside = replace(beside, offset=_offset_column(parsed.offset, table, context))
    covariates = {part.code: part for term in parsed.terms for part in term}
    time, status = time_and_status(parsed.outcome)
    expressions = [time, *parsed.doses, *covariates.values(), *filter(None, [status])]
    expressions = [_with_vectors(expression, context, table) for expression in expressions]
    raw = _raw_columns(expressions, table, context)
    used = np.ones(table.n, dtype=bool)
    if any(_STATEFUL_CALL.search(expression.code) for expression in expressions):
        used = _usable(raw, beside, used)
    outcome, *variables = (_evaluate(x, raw, context, used, table) for x in expressions)
    doses, variables = variables[: len(parsed.doses)], variables[len(parsed.doses) :]
    ending = None if status is None else variables.pop()
    raw |= {name: table.column(name) for name in filter(IMPUTATION_NAME.fullmatch, table.names)}
    return from_variables(
        outcome,
        doses,
        variables,
        [tuple(part.label for part in term) for term in parsed.terms],
        raw,
        status=ending,
        label=parsed.outcome.label,
        beside=beside,
        formula=formula,
        missing=missing,
        direction=direction,
    )


def _raw_columns(
    expressions: Sequence[Expression], table: Table, context: Mapping[str, Any]
) -> dict[str, pd.Series]:
    return {
        name: table.column(name)
        if name in table
        else by_position(aligned(context[name], name, table.n, table.index), name)
        for name in dict.fromkeys(name for part in expressions for name in part.columns.values())
    }


def _offset_column(expression: Expression, table: Table, context: Mapping[str, Any]) -> pd.Series:
    expression = _with_vectors(expression, context, table)
    raw, label = _raw_columns([expression], table, context), expression.label
    values = _evaluate(expression, raw, context, np.ones(table.n, dtype=bool), table).values
    column = by_position(aligned(values, label, table.n, None), label)
    if expression.is_bare or column.dtype.kind != "f":
        return column
    # The log of a negative time is a mistake, and no gap.
    has_gap = np.any([is_missing(read_raw(x, name)) for name, x in raw.items()], axis=0)
    return column.mask(column.isna() & ~has_gap, -np.inf)


def _with_named_offset(beside: Beside, table: Table) -> Beside:
    """np.log(data["years"]) keeps the name "years"."""
    offset, name = beside.offset, str(beside.name("offset"))
    if (
        offset is None
        or name not in table
        or isinstance(x := read_raw(table.column(name), name), Factor)
    ):
        return beside
    with np.errstate(all="ignore"):
        is_log = np.allclose(np.log(x), read_offset(offset), equal_nan=True)
    return replace(beside, offset=offset.rename(f"log({name})")) if is_log else beside


def _with_vectors(expression: Expression, context: Mapping[str, Any], table: Table) -> Expression:
    """The expression, with the caller's vectors of a value per row treated as columns."""
    if expression.is_bare:
        return expression
    try:
        nodes = list(ast.walk(ast.parse(expression.code, mode="eval")))
    except (SyntaxError, RecursionError, MemoryError, ValueError):
        raise no_such_column(expression.label, table.names) from None
    vectors = {}
    for name in (node.id for node in nodes if isinstance(node, ast.Name)):
        value = context.get(name)
        shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", None)
        if isinstance(shape, tuple) and shape == (table.n,):
            vectors[name] = name
    return replace(expression, columns=expression.columns | vectors)


def _usable(raw: Mapping[str, pd.Series], beside: Beside, every: Bools) -> Bools:
    """The rows that will be used, so that dropped ones don't move a spline's knots."""
    columns = [(name, tidied(read_raw(column, name))) for name, column in raw.items()]
    rows = select_rows(
        columns + beside.required(), beside.sizes(), len(every), beside.chosen()
    ).rows
    used = ~every
    used[rows] = True
    # Too few rows get their own error later, which says more than a transform's would.
    return used if len(rows) >= MIN_ROWS else every


def _evaluate(
    expression: Expression,
    raw: Mapping[str, pd.Series],
    context: Mapping[str, Any],
    used: Bools,
    table: Table,
) -> Variable:
    label, sources = expression.label, tuple(expression.columns.values())
    if expression.is_bare:
        return Variable(label, raw[label], sources)
    interpreter = Interpreter(expression, raw, context, {}, used)
    try:
        values = interpreter.run()
    except Exception as error:  # the caller's own function may raise anything
        for name in sources:
            if isinstance(column := read_raw(raw[name], name), Factor):
                rows = np.flatnonzero(column.codes >= 0)
                refuse_numbers_as_text(column.take(rows), name, rows, may_be_factor=False)
        raise InputError(
            f"Can't evaluate '{label}': {str(error).rstrip('.')}. Correct it, or compute it as a "
            "column of the data."
        ) from error
    if not hasattr(values, "__len__") or getattr(values, "ndim", 1) == 0:
        if label.isidentifier():
            raise no_such_column(label, table.names)
        raise InputError(f"'{label}' is a single value. Give one value per row.")
    if isinstance(values, pd.Series | pd.DataFrame):
        if sources:
            _refuse_foreign_index(interpreter.borrowed, label, table)
        values = _in_table_order(values, label, table, from_columns=bool(sources))
    program = Program(expression, interpreter.state, context=interpreter.borrowed)
    program = replace(
        program, needs_context=any(x is not np for x in interpreter.borrowed.values())
    )
    return Variable(label, values, sources, interpreter.is_factor, program=program)


def _in_table_order(values: Any, label: str, table: Table, *, from_columns: bool) -> Any:
    """Columns reach an expression indexed by position; the caller's objects keep their index."""
    positions = pd.Series(np.arange(len(values)), index=values.index)
    index = pd.RangeIndex(table.n) if from_columns else table.index
    return values.iloc[aligned(positions, label, table.n, index).to_numpy()]


def _refuse_foreign_index(borrowed: Mapping[str, Any], label: str, table: Table) -> None:
    """In `x * other.z`, pandas would match the labels of `other` with the positions of x."""
    default = pd.RangeIndex(table.n)
    own = default if table.index is None else table.index
    for name, value in borrowed.items():
        indexes = [
            part.index
            for part in (value.values() if isinstance(value, Mapping) else [value])
            if isinstance(part, pd.Series | pd.DataFrame) and len(part) == table.n
        ]
        if indexes and not all(default.equals(index) for index in (*indexes, own)):
            raise InputError(
                f"'{label}' mixes columns of the data with the table '{name}', whose rows may not "
                "match. Compute it as a column of the data."
            )


def from_arrays(
    endog: Any,
    treatment: Any,
    exog: Any = None,
    *,
    missing: str = "drop",
    direction: Any = None,
    **given: Any,
) -> Sample:
    """The sample for an outcome, a dose and covariates, given as vectors and a matrix or table."""
    outcome, doses = as_series(endog, "endog"), _dose_columns(treatment, direction)
    inputs = {"endog": endog}
    inputs |= (
        {str(k): v for k, v in treatment.items()}
        if isinstance(treatment, Mapping)
        else {"treatment": treatment}
    )
    inputs |= {str(k): v for k, v in exog.items()} if isinstance(exog, Mapping) else {"exog": exog}
    index = shared_index(inputs)
    columns = _covariate_columns(exog)
    beside = read_beside(given, len(outcome), index)
    # Vectors from different tables often share a name, which then says nothing of their contents.
    taken = set(columns)
    labelled = []
    for series, default in ((outcome, "y"), *((each, "dose") for each in doses)):
        label = series.name if isinstance(series.name, str) else default
        while label in taken:
            label += "_"
        taken.add(label)
        labelled.append(Variable(label, series))
    variables = [Variable(name, column) for name, column in columns.items()]
    sample = from_variables(
        labelled[0],
        labelled[1:],
        variables,
        beside=beside,
        missing=missing,
        direction=direction,
    )
    # With a direction new rows bring doses too, so their columns go by name.
    return replace(sample, coding=replace(sample.coding, positional=direction is None))


def _dose_columns(treatment: Any, direction: Any) -> list[pd.Series]:
    if direction is not None and is_table(treatment):
        table = Table(treatment, "treatment")
        return [table.column(name).rename(name) for name in table.names]
    if direction is not None and np.ndim(treatment) == 2:
        columns = enumerate(np.ma.asarray(treatment).T, 1)
        return [as_series(each, "treatment").rename(f"dose{j}") for j, each in columns]
    return [as_series(treatment, "treatment")]


def _covariate_columns(exog: Any) -> dict[str, pd.Series]:
    if exog is None:
        return {}
    if is_table(exog):
        table = Table(exog, "exog")
        return {name: table.column(name) for name in table.names}
    if isinstance(exog, list | tuple):
        exog = np.array(exog, dtype=object)  # so that a label can't turn numbers into text
    if hasattr(exog, "toarray"):
        exog = exog.toarray()
    if getattr(exog, "ndim", 1) != 2:
        series = as_series(exog, "exog")
        return {"x1" if series.name is None else str(series.name): series}
    matrix = exog if np.ma.isMaskedArray(exog) else np.asarray(exog)
    return {f"x{j + 1}": as_series(column, "exog") for j, column in enumerate(matrix.T)}
