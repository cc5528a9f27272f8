"""Errors and warnings, and their spelling in the caller's language."""

import locale
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """The data or an argument can't be used. The message gives the cause and the remedy.

    Example:
        >>> import sharpbounds as sb
        >>> try:
        ...     sb.apo_bounds("y ~ dose", sb.datasets.PaperDesign().sample(400))
        ... except sb.InputError as error:
        ...     advice = str(error)
    """


class SharpboundsWarning(UserWarning):
    """Base class of every warning from sharpbounds.

    Example:
        >>> import warnings
        >>> import sharpbounds as sb
        >>> warnings.simplefilter("always", sb.SharpboundsWarning)
    """


class DataWarning(SharpboundsWarning):
    """Rows or groups were left out.

    Example:
        >>> import warnings
        >>> import sharpbounds as sb
        >>> warnings.simplefilter("error", sb.DataWarning)
    """


class SupportWarning(SharpboundsWarning):
    """The data say little about a dose, so the bounds there rest on the outcome model.

    Example:
        >>> import warnings
        >>> import sharpbounds as sb
        >>> warnings.simplefilter("error", sb.SupportWarning)
    """


class InferenceWarning(SharpboundsWarning):
    """An interval may cover less often than it claims, or be wider than it need be.

    Example:
        >>> import warnings
        >>> import sharpbounds as sb
        >>> warnings.simplefilter("error", sb.InferenceWarning)
    """


class CollinearityWarning(SharpboundsWarning):
    """The other covariates predict a benchmarked one, which makes it look harmless.

    Example:
        >>> import warnings
        >>> import sharpbounds as sb
        >>> warnings.simplefilter("ignore", sb.CollinearityWarning)
    """


_caller_is_r: ContextVar[bool] = ContextVar("caller_is_r", default=False)
_SPELT_OUT = str.maketrans({"Γ": "Gamma", "−": "-", "×": "x", "…": "...", "²": "^2"})
_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


@contextmanager
def speaking_r() -> Iterator[None]:
    """Within this block, messages give advice in R's spelling and count rows from 1."""
    token = _caller_is_r.set(True)
    try:
        yield
    finally:
        _caller_is_r.reset(token)


def spell(python: str, r: str) -> str:
    """The piece of advice that suits the caller's language."""
    return r if _caller_is_r.get() else python


def row_number(position: int) -> int:
    """A zero-based position as the caller's language counts it."""
    return int(position) + 1 if _caller_is_r.get() else int(position)


def warn(message: str, category: type[SharpboundsWarning]) -> None:
    """Warn, pointing at the first line outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE_FOLDER)
        or frame.f_globals.get("__name__") in ("contextlib", "functools")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def printable(text: str) -> str:
    """The text, in what the standard output and a plainly opened file can both encode."""
    of_output = getattr(sys.stdout, "encoding", None) or "utf-8"
    for encoding in (of_output, locale.getpreferredencoding(False)):
        try:
            text.encode(encoding)
        except UnicodeEncodeError:
            escaped = text.translate(_SPELT_OUT).encode(encoding, "backslashreplace")
            text = escaped.decode(encoding)
    return text
