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
    compared: list[tuple[str, list[str]]] = []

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
                compared.append((name, _compared_labels(node)))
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
    for name, labels in compared:
        refuse_misspelt(labels, name, columns[name])
    return inside


def _compared_labels(node: ast.expr) -> list[str]:
    match node:
        case ast.Compare(ast.Name(), [ast.Eq() | ast.NotEq() | ast.In() | ast.NotIn()], [other]):
            parts = getattr(other, "elts", [other])
            values = (x.value for x in parts if isinstance(x, ast.Constant))
            return [x for x in values if isinstance(x, str)]
    return []


def refuse_misspelt(labels: list[str], name: str, column: pd.Series) -> None:
    """`area != 'east'` keeps every row of the East, and `site != '1'` those of site 1."""
    for label in filter(None, labels):
        if not (column == label).any() and _is_near_a_value(label, column[~column.isin(labels)]):
            raise InputError(
                f"The `subset` compares '{name}' with the text '{label}', which no row has. Its "
                f"values are {listing(column.dropna().unique())}. Check the spelling, and write a "
                "number without quotes."
            )


def _is_near_a_value(label: str, column: pd.Series) -> bool:
    """A label that is like none of them may just be absent from this table."""
    if column.dtype.kind in "biuf":
        return True
    # Codes such as "site12" and "site13" are alike, and yet no slips.
    digits = _DIGITS.findall(label)
    values = (str(value).casefold() for value in column.dropna().unique())
    alike = [value for value in values if _DIGITS.findall(value) == digits]
    return bool(difflib.get_close_matches(label.casefold(), alike, n=1, cutoff=_LIKENESS))
