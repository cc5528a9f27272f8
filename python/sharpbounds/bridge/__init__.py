"""The R package's one way in. Only plain data crosses: no Python object, exception or warning."""

import multiprocessing
import warnings
from typing import Any

from joblib.externals.loky import get_reusable_executor

from sharpbounds.bridge import cache, requests
from sharpbounds.errors import InputError, SharpboundsWarning, speaking_r
from sharpbounds.numerics.work import r_is_at_prompt


def _missing_module(error: BaseException | None) -> str | None:
    """The package whose absence caused the error, or an error that led to it."""
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and error.name:
            return error.name.partition(".")[0]
        error = error.__context__
    return None


def _failure(error: Exception) -> dict[str, str]:
    """The error for R. For a missing package, R words the advice on installing it."""
    module = _missing_module(error)
    if module is not None:
        return {"kind": "module", "message": module}
    if isinstance(error, InputError):
        return {"kind": "input", "message": str(error)}
    return {"kind": "internal", "message": f"{type(error).__name__}: {error}"}


def _caution(caught: warnings.WarningMessage) -> dict[str, str | None]:
    """The warning for R, where a DataWarning's kind, "data", names its class."""
    category = caught.category
    kind = None
    if issubclass(category, SharpboundsWarning) and category is not SharpboundsWarning:
        kind = category.__name__.removesuffix("Warning").lower()
    return {"kind": kind, "message": str(caught.message)}


def _dismiss_workers() -> None:
    """R exits without finalising Python, so idle workers would outlive it and hold its pipes."""
    if multiprocessing.active_children():
        get_reusable_executor(reuse=True).shutdown(wait=True, kill_workers=True)


def answer(request: str, arguments: dict[str, Any], is_at_prompt: bool = False) -> dict[str, Any]:
    """Run a function of `requests` or `cache`, and give its `value` or `error`, and its `warnings`.

    KeyboardInterrupt passes through, and reticulate makes it R's interrupt.
    """
    r_is_at_prompt.set(is_at_prompt)
    module = cache if request in cache.REQUESTS else requests
    reply: dict[str, Any] = {"value": None, "error": None}
    with speaking_r(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SharpboundsWarning)
        try:
            reply["value"] = getattr(module, request)(**arguments)
        except Exception as error:
            reply["error"] = _failure(error)
        finally:
            _dismiss_workers()
            # A comparison may need more fits than stay open, and R opens them one by one.
            if module is not cache:
                cache.trim()
    distinct = {str(each.message): each for each in caught}
    reply["warnings"] = [_caution(each) for each in distinct.values()]
    return reply
