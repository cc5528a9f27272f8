"""Evaluates a formula's variable by walking its syntax tree.

Without a context, as after a load, only the listed operators and functions can run. With the
context of the caller who wrote the formula, any Python can.
"""

import ast
import json
import operator
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.data.formulas.parser import Expression
from sharpbounds.data.formulas.terms import MAX_COLUMNS
from sharpbounds.data.labels import as_meant
from sharpbounds.data.reading.values import (
    Factor,
    level_text,
    match_levels,
    read_factor,
    read_values,
    tidy_label,
)
from sharpbounds.numerics.arrays import Bools, Floats

_FACTOR_MAKERS = ("C", "factor", "as_factor")
_BASES = ("poly", "bs", "cr", "cc")
STATEFUL = ("center", "scale", "standardize", *_BASES)  # they learn constants from the fit's rows
_CONSTANTS = {"TRUE": True, "FALSE": False}
_LIVE_NAMES = {"np": np, "pd": pd} | {
    function.__name__: function for function in (int, float, str, bool, round, min, max, len)
}
KNOWN_NAMES = (*_CONSTANTS, *_LIVE_NAMES, "Treatment", "Sum", "Poly", "Helmert", "Diff", "contr")

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_LOGIC: dict[type, Callable[..., Any]] = {
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Invert: np.logical_not,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def _as_numbers(value: Any) -> Any:
    """Floats, so that True + True is 2, whole numbers can't overflow and text can't be added."""
    if isinstance(value, pd.Series):
        values = read_values(value, str(value.name))
        numbers = values.as_zero_one() if isinstance(values, Factor) else values
        if numbers is not None:
            return pd.Series(numbers, index=value.index, copy=False)
    elif np.asarray(value).dtype.kind in "biuf":
        return np.asarray(value, dtype=np.float64)[()]
    raise TypeError("labels can't be used as numbers")


def _of_numbers(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: function(_as_numbers(x))


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(_as_numbers(x)) if base is None else np.log(_as_numbers(x)) / np.log(base)


_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "log": _log,
    **{
        name: _of_numbers(getattr(np, name))
        for name in ("log2", "log10", "log1p", "exp", "sqrt", "abs")
    },
}


class Unlisted(Exception):
    """The expression needs something that is not available."""


class Interpreter:
    """One evaluation of one expression.

    Given `used`, the rows of the fit, stateful transforms learn from those rows and add to
    `state`. Otherwise they only read it.
    """

    def __init__(
        self,
        expression: Expression,
        columns: Mapping[str, pd.Series],
        context: Mapping[str, Any] | None,
        state: Mapping[str, str],
        used: Bools | None = None,
    ) -> None:
        self._code = expression.code
        self._context = context
        self._used = used
        self._columns = {
            alias: as_meant(columns[name], name) for alias, name in expression.columns.items()
        }
        self.state = dict(state)
        self.borrowed: dict[str, Any] = {}  # what it took from the context
        self.is_factor = False

    def run(self) -> Any:
        root = ast.parse(self._code, mode="eval").body
        self.is_factor = isinstance(root, ast.Call) and self._listed(root.func) in _FACTOR_MAKERS
        with np.errstate(all="ignore"):  # the caller reports NaN and infinity, with their rows
            return self._value(root)

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return self._lookup(name)
            case ast.List(items):
                return [self._value(item) for item in items]
            case ast.Tuple(items):
                return tuple(self._value(item) for item in items)
            case ast.UnaryOp(op, operand):
                return self._operate(op, [self._value(operand)])
            case ast.BinOp(left, op, right):
                return self._operate(op, [self._value(left), self._value(right)])
            case ast.Compare():
                return self._compare(node)
            case ast.Call():
                return self._call(node)
        if self._context is None:
            raise Unlisted(f"'{ast.unparse(node)}' is not a listed operation")
        if isinstance(node, ast.Attribute):
            return getattr(self._value(node.value), node.attr)
        names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        known = {*self._columns, *self._context, *_CONSTANTS, *_LIVE_NAMES}
        scope = {name: self._lookup(name) for name in names & known}
        return eval(compile(ast.Expression(node), "<formula>", "eval"), _ELEMENTWISE | scope)

    def _lookup(self, name: str) -> Any:
        if name in self._columns:
            # A copy, since the caller's own function might write to its argument.
            return self._columns[name].copy()
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if self._context is not None:
            if name in self._context:
                return self.borrowed.setdefault(name, self._context[name])
            if name in _LIVE_NAMES:
                return _LIVE_NAMES[name]
        raise Unlisted(f"'{name}' is not defined")

    def _operate(self, op: ast.AST, operands: list[Any]) -> Any:
        if type(op) in _LOGIC:
            return _LOGIC[type(op)](*map(_as_numbers, operands))
        if type(op) not in _ARITHMETIC:
            raise Unlisted("only + - * / // % ^ & | ~ and comparisons work on columns")
        has_times = any(isinstance(x, pd.Series) and x.dtype.kind in "Mm" for x in operands)
        if has_times and self._context is not None:
            return _ARITHMETIC[type(op)](*operands)
        result = _ARITHMETIC[type(op)](*map(_as_numbers, operands))
        # Whole numbers stay whole, for arguments such as df=k + 1.
        if all(type(x) is int for x in operands) and float(result).is_integer():
            return int(result)
        return result

    def _compare(self, node: ast.Compare) -> Any:
        sides = [node.left, *node.comparators]
        # Python and R read a > 1 & b < 2 differently.
        if any(isinstance(side, ast.BinOp) and type(side.op) in _LOGIC for side in sides):
            raise Unlisted("comparisons joined by & or | each need brackets")
        values = [self._value(side) for side in sides]
        result: Any = True
        for op, left, right in zip(node.ops, values, values[1:], strict=False):
            result = result & _compared(op, left, right)
        return result

    def _listed(self, function: ast.expr) -> str | None:
        """The listed function that this names, unless the caller has their own of that name."""
        context = self._context or {}
        match function:
            case ast.Attribute(ast.Name("np" | "numpy" as module), name) if name in _ELEMENTWISE:
                return name if context.get(module, np) is np else None
            case ast.Name("C" | "I" as name):
                return name
            case ast.Name(name) if name in (*_ELEMENTWISE, *STATEFUL, *_FACTOR_MAKERS):
                own = context.get(name)
                home = str(getattr(own, "__module__", "numpy")).partition(".")[0]
                is_standard = home in ("numpy", "math", "builtins", "formulaic", "patsy")
                return name if is_standard or not callable(own) else None
        return None

    def _call(self, node: ast.Call) -> Any:
        name = self._listed(node.func)
        if name in _FACTOR_MAKERS and node.args:
            # Contrasts change nothing, as there is one coding. Levels or labels would.
            recodes = any(option.arg in ("levels", "labels", "exclude") for option in node.keywords)
            if recodes or (name != "C" and len(node.args) > 1):
                raise Unlisted("levels can't be set in the formula; recode the column in the data")
            return self._value(node.args[0])
        if name is None and self._context is None:
            raise Unlisted(f"'{ast.unparse(node.func)}' is not a listed function")
        args = [self._value(argument) for argument in node.args]
        options = {str(option.arg): self._value(option.value) for option in node.keywords}
        if name is None:
            return self._value(node.func)(*args, **options)
        if name in _ELEMENTWISE:
            return _ELEMENTWISE[name](*args, **options)
        if name in STATEFUL and args:
            return self._stateful(name, ast.unparse(node), args, options)
        if len(args) != 1 or options:
            raise TypeError(f"{name}() takes one column")
        return args[0]

    def _stateful(self, name: str, call: str, args: list[Any], options: dict[str, Any]) -> Floats:
        """One of formulaic's transforms. Rows that are not used come back as NaN."""
        from formulaic.transforms import TRANSFORMS  # slow to import

        if self._used is None and call not in self.state:
            raise Unlisted(f"the constants of {name}() were not stored")
        column, *args = args
        used = np.ones(len(column), dtype=bool) if self._used is None else self._used
        numbers = np.asarray(_as_numbers(column))
        if numbers.shape != used.shape:
            raise ValueError(f"{name}() takes a single column")
        usable = used & np.isfinite(numbers)
        if name in _BASES:
            _refuse_wide_basis(args, options)
        if name == "poly" and call not in self.state and not options.get("raw"):
            degree = args[0] if args else options.get("degree", 1)
            if degree >= len(np.unique(numbers[usable])):
                raise ValueError("the degree must be less than the number of distinct values")
        state = json.loads(self.state.get(call, "{}"), object_hook=_with_integer_keys)
        if isinstance(state.get("constraints"), list):
            state["constraints"] = np.array(state["constraints"])
        transform: Any = TRANSFORMS[name]
        result = transform(numbers[usable], *args, _state=state, **options)
        self.state[call] = json.dumps(state, default=lambda array: array.tolist())
        result = getattr(result, "__wrapped__", result)
        if isinstance(result, dict):
            columns = [part for key, part in result.items() if not str(key).startswith("__")]
            result = np.column_stack(columns)
        values = np.full((len(numbers), *result.shape[1:]), np.nan)
        values[usable] = result
        return values


def _refuse_wide_basis(args: list[Any], options: dict[str, Any]) -> None:
    """By position, a basis takes its degree or degrees of freedom first, and a degree third."""
    sizes = [*args[:1], *args[2:3], options.get("df"), options.get("degree")]
    if any(isinstance(size, Real) and float(size) > MAX_COLUMNS for size in sizes):
        raise ValueError(f"a basis can have at most {MAX_COLUMNS:,} columns")


def _with_integer_keys(entries: dict[str, Any]) -> dict[Any, Any]:
    return {int(key) if key.isdigit() else key: value for key, value in entries.items()}


def _compared(op: ast.cmpop, left: Any, right: Any) -> Any:
    if type(op) not in _COMPARISONS:
        raise Unlisted("'in' and 'is' don't work on columns; use .isin()")
    column, other = (left, right) if isinstance(left, pd.Series) else (right, left)
    if isinstance(other, float) and np.isnan(other):  # which would be false in every row
        raise ValueError("it compares with NaN, such as np.median() gives for a column with gaps")
    if isinstance(op, ast.Eq | ast.NotEq) and isinstance(column, pd.Series) and np.isscalar(other):
        kind = column.dtype.kind
        if kind in "OU" or (isinstance(other, str) and kind != "M"):
            is_equal = _equals_label(column, other)
            return is_equal if isinstance(op, ast.Eq) else ~is_equal
    return _COMPARISONS[type(op)](left, right)


def _equals_label(column: pd.Series, label: Any) -> pd.Series:
    """`column == label`, true also where one has 1 and the other "1"."""
    factor = read_factor(column, str(column.name))
    levels = [tidy_label(level) for level in factor.levels]
    distinct = list(dict.fromkeys(levels))
    position = match_levels([level_text(label)], distinct)[0]
    is_equal = [position >= 0 and level == distinct[position] for level in levels]
    return pd.Series(factor.by_row(is_equal, False), index=column.index)
