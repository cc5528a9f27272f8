"""`Surv(time, status)`, as the two variables that it holds."""

import ast
from dataclasses import replace

from sharpbounds.data.formulas.parser import Expression, part_of
from sharpbounds.errors import InputError


def time_and_status(outcome: Expression) -> tuple[Expression, Expression | None]:
    """Any other outcome comes back as it is, with no status."""
    if not outcome.code.startswith("Surv("):
        return outcome, None
    try:
        call = ast.parse(outcome.code, mode="eval").body
    except SyntaxError:
        call = None
    if not isinstance(call, ast.Call):
        raise refusal_of_surv(outcome.label)
    named = {each.arg: each.value for each in call.keywords}
    kind = named.pop("type", ast.Constant("right"))
    positional = iter(call.args)
    time = named.pop("time", None) or next(positional, None)
    status = named.pop("event", None) or named.pop("status", None) or next(positional, None)
    is_right = isinstance(kind, ast.Constant) and kind.value in ("right", "mstate")
    if time is None or status is None or named or not is_right or next(positional, None):
        raise refusal_of_surv(outcome.label)
    ending = part_of(outcome, ast.unparse(status))
    if isinstance(kind, ast.Constant) and kind.value == "mstate":  # which R makes a factor
        ending = replace(ending, code=f"C({ending.code})")
    return part_of(outcome, ast.unparse(time)), ending


def refusal_of_surv(label: str) -> InputError:
    return InputError(
        f"'{label}' must have the form Surv(time, status), with every row followed from time 0. "
        "Delayed entry, and left or interval censoring, are not supported. Measure time from entry "
        "if that suits the question."
    )
