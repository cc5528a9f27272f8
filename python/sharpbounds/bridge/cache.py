"""An R fit is only bytes. Those that R still holds stay open here, so that queries are fast."""

import hashlib
from typing import Any

from sharpbounds import storage
from sharpbounds.results import Results

_MOST_OPEN = 6  # limits the memory held for R, whose help for update() gives this number
_END_BYTES = 32_768  # as in R's find_fit()
REQUESTS = ("find_fit", "open_fit", "close_fit")
_open: dict[str, Results] = {}  # by stamp, with the one used last at the end


def _stamp(key: str, size: float, ends: bytes) -> str:
    """The name under which a fit is open, which needs no pass over a large one.

    `ends` are its first and last bytes, where a zip has its members' checksums.
    """
    return f"{key} {int(size)} {hashlib.sha256(ends).hexdigest()}"


def keep(results: Results, data: bytes) -> str:
    """Hold a new fit open, and give the key that R keeps with its bytes."""
    key = hashlib.sha256(data).hexdigest()
    stamp = _stamp(key, len(data), data[:_END_BYTES] + data[-_END_BYTES:])
    close_fit(stamp)
    _open[stamp] = results
    return key


def recall(fit: str) -> Results:
    _open[fit] = _open.pop(fit)
    return _open[fit]


def trim() -> None:
    """Close all but those used last."""
    for stamp in list(_open)[:-_MOST_OPEN]:
        close_fit(stamp)


def find_fit(key: str, size: float, ends: bytes) -> dict[str, Any]:
    stamp = _stamp(key, size, ends)
    return {"stamp": stamp, "is_open": stamp in _open}


def open_fit(fit: str, data: bytes) -> None:
    _open[fit] = Results(storage.from_bytes(bytes(data), "This fit"))


def close_fit(fit: str) -> None:
    _open.pop(fit, None)
