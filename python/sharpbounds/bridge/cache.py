"""An R fit is only bytes. The few used last stay open here, so that queries are fast."""

import hashlib

from sharpbounds import storage
from sharpbounds.results import Results

_MOST_OPEN = 6
_open: dict[str, Results] = {}


def remember(data: bytes, results: Results) -> str:
    """Keep the results that `data` holds, and give their key."""
    return _keep(hashlib.sha256(data).hexdigest(), results)


def recall(data: bytes) -> Results:
    key = hashlib.sha256(data).hexdigest()
    results = _open.get(key) or Results(storage.from_bytes(bytes(data), "This fit"))
    _keep(key, results)
    return results


def _keep(key: str, results: Results) -> str:
    _open.pop(key, None)
    _open[key] = results
    if len(_open) > _MOST_OPEN:
        del _open[next(iter(_open))]
    return key
