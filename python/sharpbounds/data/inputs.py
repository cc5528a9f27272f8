"""The two ways in from Python: a formula with a table, or arrays."""

import ast
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.data.assembly import Reading, Specification, read_variables
from sharpbounds.data.design_columns import DesignColumns, DesignReader
from sharpbounds.data.formulas.interpreter import KNOWN_NAMES, STATEFUL, Interpreter
from sharpbounds.data.formulas.parser import Expression, parse_formula, time_and_status
from sharpbounds.data.formulas.variables import Program, Variable, read_variable
from sharpbounds.data.labels import as_meant
from sharpbounds.data.reading.tables import (
    UserTable,
    aligned,
    as_series,
    by_position,
    is_table,
    no_such_column,
    shared_index,
)
from sharpbounds.data.reading.text import refuse_text_for_numbers
from sharpbounds.data.reading.values import Factor, is_missing, read_raw
from sharpbounds.data.selection import MIN_ROWS, cleaned, complete_rows
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Bools

# What mice, SPSS, SAS and Stata call the column that numbers imputed tables
IMPUTATION_NAME = re.compile(r"(?i)\.imp|[_(]?imputation[_)]?|_mi_m|_mj|_mult_|implicate")
_METHOD_OR_INDEX = re.compile(r"\.\s*[A-Za-z]|\[")
_LAG_CALL = re.compile(r"\b(shift|diff|lag|lead|pct_change|roll|rolling|ewm|cum\w+)\(")
_STATEFUL_CALL = re.compile(rf"\b({'|'.join(STATEFUL)})\(")


def read_formula(
    formula: str,
    data: Any,
    *,
    missing: str = "drop",
    direction: Any = None,
    context: Mapping[str, Any] | None = None,
    **design: Any,
) -> Reading:
    """Read `outcome ~ dose | covariates`. Names that are not in `data` come from `context`.

    `design` holds the arguments that become `DesignColumns`, such as `clusters`.
    """
    table = UserTable(data)
    if table.n < MIN_ROWS:
        raise InputError(f"Too few rows: the data have {table.n}, and {MIN_ROWS} are needed.")
    scope = _Scope(table, context or {})
    columns = DesignReader(table.n, table.index, table).read(design, scope.context)
    columns = _with_named_offset(columns, table)
    other_names = {*KNOWN_NAMES, *scope.context}
    reserved = _reserved_names(columns, table)
    parsed = parse_formula(formula, table.names, other_names, reserved, direction is not None)
    if parsed.offset is not None:
        if columns.offset is not None:
            raise InputError("Give offset() in the formula or `offset`, not both.")
        columns = replace(columns, offset=scope.offset_column(parsed.offset))

    outcome, status = time_and_status(parsed.outcome, formula)
    covariates = {part.code: part for term in parsed.terms for part in term}.values()
    expressions = [outcome, *parsed.doses, *covariates]
    if status is not None:
        expressions.append(status)
    raw = scope.raw_columns(expressions)
    used = complete = np.ones(table.n, dtype=bool)
    if any(_STATEFUL_CALL.search(expression.code) for expression in expressions):
        used = complete = _rows_to_learn_from(raw, columns, table.n)
        if missing == "weight":
            used = _rows_to_learn_from(scope.raw_columns(expressions[1:]), columns, table.n)
    numbering = {
        name: table.column(name) for name in filter(IMPUTATION_NAME.fullmatch, table.names)
    }
    given = Specification(
        outcome=scope.evaluate(outcome, raw, complete),
        doses=[scope.evaluate(each, raw, used) for each in parsed.doses],
        covariates=[scope.evaluate(each, raw, used) for each in covariates],
        terms=[tuple(part.label for part in term) for term in parsed.terms],
        raw=raw | numbering,
        status=None if status is None else scope.evaluate(status, raw, used),
        label=parsed.outcome.label,
        columns=columns,
        formula=formula,
        missing=missing,
        direction=direction,
    )
    return read_variables(given)


def _with_named_offset(columns: DesignColumns, table: UserTable) -> DesignColumns:
    """np.log(data["years"]) keeps the name "years", and is better called "log(years)"."""
    name = str(columns.name("offset"))
    if columns.offset is None or name not in table:
        return columns
    namesake = read_raw(table.column(name), name)
    if isinstance(namesake, Factor):
        return columns
    with np.errstate(all="ignore"):
        is_log = np.allclose(np.log(namesake), np.asarray(columns.offset_values()), equal_nan=True)
    if not is_log:
        return columns
    has_gap = as_meant(table.column(name), name).isna()
    return replace(columns, offset=columns.offset.mask(has_gap).rename(f"log({name})"))


def _reserved_names(columns: DesignColumns, table: UserTable) -> list[str]:
    """A column passed as data["state"] is as much named as one passed as "state"."""
    names = [name for name in table.names if columns.name("offset") == f"log({name})"]
    for column in columns.reserved():
        if column.name in table and column.equals(table.column(column.name)):
            names.append(column.name)
    if columns.replicate_weights is not None:
        names += [name for name in map(str, columns.replicate_weights.columns) if name in table]
    return names


def _rows_to_learn_from(raw: Mapping[str, pd.Series], columns: DesignColumns, n: int) -> Bools:
    """The rows that will be used, so that dropped ones don't move a spline's knots."""
    sources = [(name, cleaned(name, read_raw(x, name), x, [])) for name, x in raw.items()]
    rows = complete_rows(sources, columns, n, []).rows
    if len(rows) < MIN_ROWS:  # which gets its own error later, and a clearer one than a spline's
        return np.ones(n, dtype=bool)
    used = np.zeros(n, dtype=bool)
    used[rows] = True
    return used


def _uses_order(
    variable: Variable, program: Program, raw: Mapping[str, pd.Series], used: Bools
) -> bool:
    """Whether a row gets another value when the table is shuffled."""
    code = program.expression.code
    if not program.needs_context and not _METHOD_OR_INDEX.search(code):
        return False  # the listed functions take no notice of the order
    borrowed = (program.context or {}).values()
    if not variable.sources or any(is_table(x) or isinstance(x, np.ndarray) for x in borrowed):
        return bool(_LAG_CALL.search(code))  # the caller's own data can't be shuffled
    order = np.random.default_rng(0).permutation(len(used))
    columns = {name: by_position(raw[name].iloc[order], name) for name in variable.sources}
    try:
        again = Interpreter(program.expression, columns, program.context, {}, used[order]).run()
    except Exception:  # it worked in the table's order, so it needs that
        return True
    if isinstance(again, pd.Series | pd.DataFrame):
        again = again.sort_index()
    if len(variable.values) != len(used):  # which gets its own error
        return False
    values, found = (read_variable(each, variable.label) for each in (variable.values, again))
    if isinstance(values, Factor):
        assert isinstance(found, Factor)
        return not np.array_equal(found.codes_among(values.levels), values.codes[order])
    rounding = 1e-6 * np.ptp(np.nan_to_num(values, posinf=0, neginf=0))
    return not np.allclose(np.asarray(found), values[order], 1e-9, rounding, equal_nan=True)


@dataclass(frozen=True, eq=False)
class _Scope:
    """Where a formula's names are looked up: in the table, and then among the caller's own."""

    table: UserTable
    context: Mapping[str, Any]

    def raw_columns(self, expressions: Iterable[Expression]) -> dict[str, pd.Series]:
        names = [name for each in expressions for name in self._with_vectors(each).columns.values()]
        return {name: self._column(name) for name in dict.fromkeys(names)}

    def evaluate(
        self, expression: Expression, raw: Mapping[str, pd.Series], used: Bools
    ) -> Variable:
        """On every row. Transforms such as `scale` learn from the `used` ones."""
        expression = self._with_vectors(expression)
        label = expression.label
        sources = tuple(expression.columns.values())
        if expression.is_bare:
            return Variable(label, raw[label], sources)
        interpreter = Interpreter(expression, raw, self.context, {}, used)
        try:
            values = interpreter.run()
        except Exception as error:  # the caller's own function may raise anything
            for name in sources:
                refuse_text_for_numbers(read_raw(raw[name], name), name)
            raise InputError(
                f"Can't evaluate '{label}': {str(error).rstrip('.')}. Correct it, or compute it as "
                "a column of the data."
            ) from error
        if not hasattr(values, "__len__") or getattr(values, "ndim", 1) == 0:
            if label.isidentifier():
                raise no_such_column(label, self.table.names)
            raise InputError(f"'{label}' is a single value. Give one value per row.")
        borrowed = interpreter.borrowed
        if isinstance(values, pd.Series | pd.DataFrame):
            # Columns reach an expression indexed by position. The caller's keep their own index.
            index = self.table.index
            if sources:
                self._refuse_foreign_index(borrowed, label)
                index = pd.RangeIndex(self.table.n)
            positions = pd.Series(np.arange(len(values)), index=values.index)
            values = values.iloc[aligned(positions, label, self.table.n, index).to_numpy()]
        needs_context = any(value is not np for value in borrowed.values())
        program = Program(expression, interpreter.state, needs_context, borrowed)
        variable = Variable(label, values, sources, interpreter.is_factor, program=program)
        return replace(variable, uses_order=_uses_order(variable, program, raw, used))

    def offset_column(self, expression: Expression) -> pd.Series:
        raw = self.raw_columns([expression])
        values = self.evaluate(expression, raw, np.ones(self.table.n, dtype=bool)).values
        label = expression.label
        column = by_position(aligned(values, label, self.table.n, None), label)
        if self._with_vectors(expression).is_bare or column.dtype.kind != "f":
            return column
        # The log of a negative time is a mistake, and no gap.
        has_gap = np.any(
            [is_missing(read_raw(as_meant(x, name), name)) for name, x in raw.items()], axis=0
        )
        return column.mask(column.isna() & ~has_gap, -np.inf)

    def _column(self, name: str) -> pd.Series:
        if name in self.table:
            return self.table.column(name)
        return by_position(aligned(self.context[name], name, self.table.n, self.table.index), name)

    def _with_vectors(self, expression: Expression) -> Expression:
        """The expression, with the caller's vectors of a value per row treated as columns."""
        if expression.is_bare:
            return expression
        try:
            nodes = list(ast.walk(ast.parse(expression.code, mode="eval")))
        except (SyntaxError, RecursionError, MemoryError, ValueError):
            raise no_such_column(expression.label, self.table.names) from None
        vectors = {}
        for name in (node.id for node in nodes if isinstance(node, ast.Name)):
            value = self.context.get(name)
            shape = (
                (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
            )
            if isinstance(shape, tuple) and shape == (self.table.n,):
                vectors[name] = name
        return replace(expression, columns=expression.columns | vectors)

    def _refuse_foreign_index(self, borrowed: Mapping[str, Any], label: str) -> None:
        """In `x * other.z`, pandas would match the labels of `other` with the positions of x."""
        positions = pd.RangeIndex(self.table.n)
        is_positional = self.table.index is None or positions.equals(self.table.index)
        for name, value in borrowed.items():
            for part in value.values() if isinstance(value, Mapping) else [value]:
                has_index = isinstance(part, pd.Series | pd.DataFrame) and len(part) == self.table.n
                if has_index and not (is_positional and positions.equals(part.index)):
                    raise InputError(
                        f"'{label}' mixes columns of the data with the table '{name}', whose rows "
                        "may not match. Compute it as a column of the data."
                    )


def read_arrays(
    endog: Any,
    treatment: Any,
    exog: Any = None,
    *,
    missing: str = "drop",
    direction: Any = None,
    **design: Any,
) -> Reading:
    """Read an outcome, a dose and covariates that come as vectors, and a matrix or a table."""
    outcome = as_series(endog, "endog")
    doses = _dose_columns(treatment, direction)
    inputs = {"endog": endog}
    for name, value in (("treatment", treatment), ("exog", exog)):
        parts = value if isinstance(value, Mapping) else {name: value}
        inputs |= {str(key): part for key, part in parts.items()}
    index = shared_index(inputs)
    covariates = _covariate_columns(exog)
    taken = set(covariates)

    def labelled(series: pd.Series, default: str) -> Variable:
        # Vectors from different tables often share a name, which then says nothing of them.
        label = series.name if isinstance(series.name, str) else default
        while label in taken:
            label += "_"
        taken.add(label)
        return Variable(label, series)

    given = Specification(
        outcome=labelled(outcome, "y"),
        doses=[labelled(each, "dose") for each in doses],
        covariates=[Variable(name, column) for name, column in covariates.items()],
        columns=DesignReader(len(outcome), index).read(design, {}),
        missing=missing,
        direction=direction,
    )
    reading = read_variables(given)
    # With a direction new rows bring doses too, so their columns go by name.
    coding = replace(reading.sample.coding, positional=direction is None)
    return replace(reading, sample=replace(reading.sample, coding=coding))


def _dose_columns(treatment: Any, direction: Any) -> list[pd.Series]:
    if direction is not None and is_table(treatment):
        return UserTable(treatment, "treatment").columns()
    if direction is not None and np.ndim(treatment) == 2:
        columns = enumerate(np.ma.asarray(treatment).T, 1)
        return [as_series(each, "treatment").rename(f"dose{j}") for j, each in columns]
    return [as_series(treatment, "treatment")]


def _covariate_columns(exog: Any) -> dict[str, pd.Series]:
    if exog is None:
        return {}
    if is_table(exog):
        return {column.name: column for column in UserTable(exog, "exog").columns()}
    if isinstance(exog, list | tuple):
        exog = np.array(exog, dtype=object)  # so that a label can't turn numbers into text
    if hasattr(exog, "toarray"):
        exog = exog.toarray()
    if getattr(exog, "ndim", 1) != 2:
        series = as_series(exog, "exog")
        return {"x1" if series.name is None else str(series.name): series}
    matrix = exog if np.ma.isMaskedArray(exog) else np.asarray(exog)
    return {f"x{j + 1}": as_series(column, "exog") for j, column in enumerate(matrix.T)}
