"""A dose that the formula takes the log of, so that it can be shown in its own units."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

_NUMBER = r"\d*\.?\d+"
_LOG = re.compile(
    r"(?:np\.|numpy\.|base::)?log(?P<kind>2|10|1p)?"
    rf"\((?P<inside>(?:`[^`]+`|[^(),=`])+)(?:, *(?:base *= *)?(?P<base>{_NUMBER}))?\)"
)
_NAME = r"[^\W\d][\w.]*|`[^`]+`"
_SUMS = (
    re.compile(rf"(?P<name>{_NAME}) *\+ *(?P<added>{_NUMBER})"),
    re.compile(rf"(?P<added>{_NUMBER}) *\+ *(?P<name>{_NAME})"),
)
_LARGEST_EXPONENT = 690  # e to that power is about 1e300, which a float still holds


class Logged(NamedTuple):
    """The dose is the log, to this base, of `name` + `added`."""

    name: str
    base: float
    added: float

    def amount(self, dose: Any) -> Any:
        """In the units of `name`."""
        exponent = np.clip(dose * math.log(self.base), -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        amount = np.exp(exponent) - self.added
        return amount * (np.abs(amount) > 1e-9 * self.added) + 0.0  # 0, if it is but for rounding

    def dose(self, amount: Any) -> Any:
        return np.log(amount + self.added) / math.log(self.base)


def read_log(label: str) -> Logged | None:
    """From such as log(x), np.log10(x), log1p(x), log(x + 1) or log(x, 2)."""
    call = _LOG.fullmatch(label)
    if call is None:
        return None
    name = call["inside"].strip()
    added = 0.0
    base = math.e
    if call["kind"] == "1p":
        added = 1.0
    elif call["kind"] or call["base"]:
        base = float(call["kind"] or call["base"])
    if base <= 1:
        return None
    for pattern in _SUMS:
        if total := pattern.fullmatch(name):
            name = total["name"]
            added += float(total["added"])
    return Logged(name, base, added)


def in_own_units(label: str, *doses: float) -> tuple[Any, ...]:
    """The dose's name and these values of it, with any log undone."""
    logged = read_log(label)
    if logged is None:
        return label, *doses
    return logged.name, *map(logged.amount, doses)
