"""Evaluates a formula's variable by walking its syntax tree.

Without a context, as after a load, only the listed operators and functions can run. With the
context of the caller who wrote the formula, any Python can.
"""

import ast
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.data.formulas.parser import Expression
from sharpbounds.data.formulas.transforms import (
    ELEMENTWISE,
    FACTOR_MAKERS,
    STATEFUL,
    apply_stateful,
    as_numbers,
    equals_label,
)
from sharpbounds.numerics.arrays import Bools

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
        self._code, self._context, self._used = expression.code, context, used
        self._columns = {alias: columns[name] for alias, name in expression.columns.items()}
        self.state = dict(state)
        self.borrowed: dict[str, Any] = {}  # what it took from the context
        self.is_factor = False

    def run(self) -> Any:
        root = ast.parse(self._code, mode="eval").body
        self.is_factor = isinstance(root, ast.Call) and self._listed(root.func) in FACTOR_MAKERS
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
        known = (self._columns, self._context, _CONSTANTS, _LIVE_NAMES)
        scope = {name: self._lookup(name) for name in names if any(name in k for k in known)}
        return eval(compile(ast.Expression(node), "<formula>", "eval"), ELEMENTWISE | scope)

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
            return _LOGIC[type(op)](*map(as_numbers, operands))
        if type(op) not in _ARITHMETIC:
            raise Unlisted("only + - * / // % ^ & | ~ and comparisons work on columns")
        if self._context is not None and any(
            isinstance(x, pd.Series) and x.dtype.kind in "Mm" for x in operands
        ):
            return _ARITHMETIC[type(op)](*operands)
        result = _ARITHMETIC[type(op)](*map(as_numbers, operands))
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
            if type(op) not in _COMPARISONS:
                raise Unlisted("'in' and 'is' don't work on columns; use .isin()")
            column, other = (left, right) if isinstance(left, pd.Series) else (right, left)
            if (
                isinstance(op, ast.Eq | ast.NotEq)
                and isinstance(column, pd.Series)
                and np.isscalar(other)
                and (column.dtype.kind in "OU" or isinstance(other, str))
                and column.dtype.kind != "M"
            ):
                result = result & (equals_label(column, other) == isinstance(op, ast.Eq))
            else:
                result = result & _COMPARISONS[type(op)](left, right)
        return result

    def _listed(self, function: ast.expr) -> str | None:
        """The listed function that this names, unless the caller has their own of that name."""
        context = self._context or {}
        match function:
            case ast.Attribute(ast.Name("np" | "numpy" as module), name) if name in ELEMENTWISE:
                return name if context.get(module, np) is np else None
            case ast.Name(name) if name in (*ELEMENTWISE, *STATEFUL, *FACTOR_MAKERS, "I"):
                own = context.get(name)
                home = str(getattr(own, "__module__", "numpy")).partition(".")[0]
                standard = home in ("numpy", "math", "builtins", "formulaic", "patsy")
                return name if standard or not callable(own) or name in ("C", "I") else None
        return None

    def _call(self, node: ast.Call) -> Any:
        name = self._listed(node.func)
        if name in FACTOR_MAKERS and node.args:
            # Contrasts change nothing, as there is one coding. Levels or labels would.
            if any(option.arg in ("levels", "labels", "exclude") for option in node.keywords) or (
                name != "C" and len(node.args) > 1
            ):
                raise Unlisted("levels can't be set in the formula; recode the column in the data")
            return self._value(node.args[0])
        if name is None and self._context is None:
            raise Unlisted(f"'{ast.unparse(node.func)}' is not a listed function")
        args = [self._value(argument) for argument in node.args]
        options = {str(option.arg): self._value(option.value) for option in node.keywords}
        if name is None:
            return self._value(node.func)(*args, **options)
        if name in ELEMENTWISE:
            return ELEMENTWISE[name](*args, **options)
        if name not in STATEFUL or not args:
            if len(args) != 1 or options:
                raise TypeError(f"{name}() takes one column")
            return args[0]
        key = ast.unparse(node)
        if self._used is None and key not in self.state:
            raise Unlisted(f"the constants of {name}() were not stored")
        used = np.ones(len(args[0]), dtype=bool) if self._used is None else self._used
        values, self.state[key] = apply_stateful(
            name, args[0], args[1:], options, self.state.get(key), used
        )
        return values
