# FORWARD: this whole file goes once its callers import these from sharpbounds.checks.
from importlib import import_module
from typing import Any

from sharpbounds.data.assembly import Specification
from sharpbounds.data.sample import Sample


def from_formula(*args: Any, **options: Any) -> Sample:
    return import_module("sharpbounds.checks").from_formula(*args, **options)


def from_arrays(*args: Any, **options: Any) -> Sample:
    return import_module("sharpbounds.checks").from_arrays(*args, **options)


def from_variables(*args: Any, beside: Any, **options: Any) -> Sample:
    given = Specification(*args, columns=beside, **options)  # type: ignore[misc]
    return import_module("sharpbounds.checks").from_variables(given)
