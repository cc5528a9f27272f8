"""An R fit is only bytes. Those that R still holds stay open here, so that queries are fast."""

import hashlib

from sharpbounds import storage
from sharpbounds.results import Results

_MOST_OPEN = 6  # limits the memory held for R, whose help for update() gives this number
_END_BYTES = 32_768  # as in R's find_fit()
_open: dict[str, Results] = {}  # by stamp, with the one used last at the end


def ends(data: bytes) -> bytes:
    """The first and last bytes of a saved fit, where a zip has its members' checksums."""
    return data[:_END_BYTES] + data[-_END_BYTES:]


def stamp(key: str, size: float, both_ends: bytes) -> str:
    """The name under which a fit is open, which needs no pass over a large one."""
    return f"{key} {int(size)} {hashlib.sha256(both_ends).hexdigest()}"


def is_open(name: str) -> bool:
    return name in _open


def keep(name: str, results: Results) -> None:
    """Hold the fit open, as the one used last."""
    close(name)
    _open[name] = results


def open_bytes(name: str, data: bytes) -> None:
    keep(name, Results(storage.from_bytes(bytes(data), "This fit")))


def recall(name: str) -> Results:
    keep(name, _open[name])
    return _open[name]


def close(name: str) -> None:
    _open.pop(name, None)


def trim() -> None:
    """Close all but those used last."""
    for name in list(_open)[:-_MOST_OPEN]:
        close(name)
