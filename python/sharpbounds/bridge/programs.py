"""R's code for a variable as a Program, so that Python can predict from a fit made in R.

This is only a proposal: the core keeps a program once it has shown that it gives R's values.
"""

import ast
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from sharpbounds.data.formulas.parser import parse_label
from sharpbounds.data.formulas.variables import Program
from sharpbounds.errors import InputError


def _state(constants: dict[str, Any]) -> dict[str, Any]:
    """What R's poly() or scale() learnt, under the names that formulaic gives it."""
    if "alpha" not in constants:  # scale()
        return {"ddof": 1, "center": constants.get("center"), "scale": constants.get("scale")}
    alpha = np.atleast_1d(constants["alpha"]).tolist()
    squared_norms = np.atleast_1d(constants["norm2"]).tolist()[1:]  # R puts a 1 in front
    return {"alpha": dict(enumerate(alpha)), "norms2": dict(enumerate(squared_norms))}


def propose(code: str, sources: Sequence[str], constants: dict[str, Any] | None) -> Program | None:
    """The program that R's code would be in Python, or None if Python can't read it."""
    try:
        expression = parse_label(code, sources)
        call = ast.unparse(ast.parse(expression.code, mode="eval"))
    except (InputError, SyntaxError):  # syntax that only R has
        return None
    states = {call: json.dumps(_state(constants))} if constants else {}
    return Program(expression, states)
