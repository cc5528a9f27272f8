"""Numbers as text, which keeps their values so that it can be written again with other digits."""

import math
from collections.abc import Iterable
from typing import Any

# Outside these powers of ten, numbers are written with an exponent.
_LEAST_POWER = -7
_MOST_POWER = 12


class Numeric(str):
    """Text with estimates in it. Its `template` has a {} for each of its `values`."""

    template: str
    values: tuple[float, ...]


def numeric(template: str, values: Iterable[float], shown: Iterable[str]) -> Numeric:
    text = Numeric(template.format(*shown))
    text.template = template
    text.values = tuple(map(float, values))
    return text


def joined(*parts: str) -> Numeric:
    """Words and numbers, end to end."""
    text = Numeric("".join(parts))
    text.template = ""
    text.values = ()
    for part in parts:
        if isinstance(part, Numeric):
            text.template += part.template
            text.values += part.values
        else:
            text.template += part.replace("{", "{{").replace("}", "}}")
    return text


def formatted(values: Iterable[float], resolution: float) -> list[str]:
    """With enough digits to show two of `resolution`, such as a typical standard error."""
    values = list(values)
    largest = max((abs(value) for value in values if not math.isinf(value)), default=0)
    if math.isinf(resolution) or not resolution > 1e-12 * largest:  # or 0 but for rounding
        resolution = largest / 100 or 1
    last_place = math.floor(math.log10(resolution)) - 1
    if last_place < _LEAST_POWER or largest >= 10**_MOST_POWER:
        first_place = math.floor(math.log10(largest or resolution))
        pattern = f".{max(2, first_place - last_place)}e"
    else:
        pattern = f"z.{max(0, -last_place)}f"
    return ["unbounded" if math.isinf(x) else format(x, pattern) for x in values]


def cells(values: Iterable[float], resolution: float) -> list[Numeric]:
    values = list(values)
    shown = formatted(values, resolution)
    return [numeric("{}", [value], [text]) for value, text in zip(values, shown, strict=True)]


def _significant(value: float, digits: int) -> str:
    if math.isinf(value):
        return "unbounded"
    scientific = f"{value:z.{digits - 1}e}"
    power = int(scientific.partition("e")[2])
    if not _LEAST_POWER < power < _MOST_POWER:
        return scientific
    return f"{float(scientific):.{max(digits - 1 - power, 0)}f}"


def with_digits(item: Any, digits: int | None) -> Any:
    """Text, tuples of it or a record of those, with so many significant digits in its estimates."""
    if isinstance(item, Numeric) and digits is not None:
        return numeric(item.template, item.values, (_significant(x, digits) for x in item.values))
    if isinstance(item, str) or digits is None:
        return item
    if isinstance(item, tuple):
        return tuple(with_digits(each, digits) for each in item)
    return type(item)(**{name: with_digits(each, digits) for name, each in vars(item).items()})


def confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def interval_header(alpha: float) -> tuple[str, str]:
    return f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"
