"""A `subset` written as text, in the syntax of `DataFrame.query` and the logic of R."""

import ast
import difflib
import operator
import re
from collections.abc import Mapping
from functools import reduce
from typing import Any

import pandas as pd

from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import is_missing, read_raw, tidied
from sharpbounds.errors import InputError

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|@\w+|[&|]""")
_STAND_IN = re.compile(r"\b_name\d+_")
_DIGITS = re.compile(r"\d+")
_LIKENESS = 0.75  # of two spellings, which one wrong letter in four still has
_SPEAKS_OF_GAPS = re.compile(r"\b(isna|notna|isnull|notnull|fillna)\b|\bna=")


def evaluate_condition(text: str, columns: pd.DataFrame, context: Mapping[str, Any]) -> pd.Series:
    """True, false, or unknown where it turns on a missing value.

    pandas alone would take `smoker != 'yes'` and `not (bmi >= 30)` to be true of a gap. So it gets
    one comparison at a time, and "and", "or" and "not" are worked out here.
    """
    originals: dict[str, str] = {}  # `odd name` and @variable, which Python can't parse
    absent: list[tuple[str, str]] = []

    def as_python(token: re.Match[str]) -> str:
        if token[0].startswith(("`", "@")):
            stand_in = f"_name{len(originals)}_"
            originals[stand_in] = token[0]
            return stand_in
        return {"&": " and ", "|": " or "}.get(token[0], token[0])

    def restored(code: str) -> str:
        return _STAND_IN.sub(lambda name: originals.get(name[0], name[0]), code)

    def truth(node: ast.expr) -> pd.Series:
        match node:
            case ast.BoolOp(ast.And(), parts):
                return reduce(operator.and_, map(truth, parts))
            case ast.BoolOp(ast.Or(), parts):
                return reduce(operator.or_, map(truth, parts))
            case ast.UnaryOp(ast.Not() | ast.Invert(), part):
                return ~truth(part)
        code = restored(ast.unparse(node))
        values = columns.eval(code, engine="python", local_dict=dict(context), global_dict={})
        if getattr(values, "shape", None) != (len(columns),):
            raise ValueError("it must be true or false in each row")
        known = pd.Series(pd.Series(values).array, dtype="boolean")
        names = {restored(x.id).strip("`") for x in ast.walk(node) if isinstance(x, ast.Name)}
        used = names.intersection(columns)
        for name in used:
            if len(used) == 1:
                absent.extend((name, label) for label in _absent_labels(node, columns[name]))
            if not _SPEAKS_OF_GAPS.search(code):
                known = known.mask(is_missing(tidied(read_raw(columns[name], name))))
        return known

    try:
        inside = truth(ast.parse(f"({_TOKEN.sub(as_python, text)})", mode="eval").body)
    except Exception as error:  # pandas raises many kinds
        cause = "invalid syntax" if isinstance(error, SyntaxError) else str(error).rstrip(".")
        raise InputError(
            f"Can't evaluate the `subset` '{text}': {cause}. Write it as for "
            "DataFrame.query, with == to compare and odd names in backticks, or pass a logical "
            "vector."
        ) from error
    for name, label in absent:
        raise InputError(
            f"The `subset` compares '{name}' with the text '{label}', which no row has. Its values "
            f"are {listing(columns[name].dropna().unique())}. Check the spelling, and write a "
            "number without quotes."
        )
    return inside


def _absent_labels(node: ast.expr, column: pd.Series) -> list[str]:
    """`area != 'east'` keeps every row of the East, and `site != '1'` those of site 1."""
    match node:
        case ast.Compare(ast.Name(), [ast.Eq() | ast.NotEq() | ast.In() | ast.NotIn()], [other]):
            parts = getattr(other, "elts", [other])
            values = (x.value for x in parts if isinstance(x, ast.Constant))
            labels = [x for x in values if isinstance(x, str) and x and not (column == x).any()]
            return [label for label in labels if _is_near_a_value(label, column)]
    return []


def _is_near_a_value(label: str, column: pd.Series) -> bool:
    """A label that is like none of them may just be absent from this table."""
    if column.dtype.kind in "biuf":
        return True
    # Codes such as "site12" and "site13" are alike, and yet no slips.
    digits = _DIGITS.findall(label)
    values = (str(value).casefold() for value in column.dropna().unique())
    alike = [value for value in values if _DIGITS.findall(value) == digits]
    return bool(difflib.get_close_matches(label.casefold(), alike, n=1, cutoff=_LIKENESS))
