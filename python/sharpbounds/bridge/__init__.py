"""The R package's one way in. Only plain data crosses: no Python object, exception or warning."""

import multiprocessing
import warnings
from typing import Any

from joblib.externals.loky import get_reusable_executor

from sharpbounds.bridge import cache, requests
from sharpbounds.errors import InputError, SharpboundsWarning, speaking_r
from sharpbounds.nuisance.learners.network import has_torch_build


def _missing_module(error: BaseException | None) -> str | None:
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and error.name:
            return error.name.partition(".")[0]
        error = error.__context__
    return None


def _failure(error: Exception) -> dict[str, str]:
    if (module := _missing_module(error)) and (module != "torch" or has_torch_build()):
        return {"kind": "module", "message": module}
    if isinstance(error, InputError):
        return {"kind": "input", "message": str(error)}
    return {"kind": "internal", "message": f"{type(error).__name__}: {error}"}


def _caution(caught: warnings.WarningMessage) -> dict[str, str | None]:
    category = caught.category
    is_named = issubclass(category, SharpboundsWarning) and category is not SharpboundsWarning
    kind = category.__name__.removesuffix("Warning").lower() if is_named else None
    return {"kind": kind, "message": str(caught.message)}


def _dismiss_workers() -> None:
    """R exits without finalising Python, so idle workers would outlive it and hold its pipes."""
    if multiprocessing.active_children():
        get_reusable_executor(reuse=True).shutdown(wait=True, kill_workers=True)


def answer(request: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """Run a function of `requests`, and give its `value` or `error`, and its `warnings`.

    KeyboardInterrupt passes through, and reticulate makes it R's interrupt.
    """
    reply: dict[str, Any] = {"value": None, "error": None}
    with speaking_r(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SharpboundsWarning)
        try:
            reply["value"] = getattr(requests, request)(**arguments)
        except Exception as error:
            reply["error"] = _failure(error)
        finally:
            _dismiss_workers()
            if not request.endswith("_fit"):  # one request may need many fits opened first
                cache.trim()
    distinct = {str(each.message): each for each in caught}
    return reply | {"warnings": [_caution(each) for each in distinct.values()]}
