"""Format 2, frozen: the names that it had, and the values that its release used without saving.

Nothing here is taken from the rest of the package, so no change there can move an old answer.
"""

from typing import Any

import numpy as np

_TAGS = {"recipe": "hyperparameters", "residual_law": "residual_distribution"}
_RENAMED = {"ladder": "gamma_grid", "has_body": "has_density", "recipes": "configs"}
# The fields that format 3 adds to each record. A step that format 2 lacked is turned off.
_LEGACY: dict[str, dict[str, Any]] = {}


def migrate(node: Any, arrays: list[np.ndarray]) -> Any:
    """The tree in format 3."""
    if isinstance(node, list):
        return [migrate(item, arrays) for item in node]
    if not isinstance(node, dict) or "array" in node:
        return node
    if "map" in node:
        return {"map": {key: migrate(item, arrays) for key, item in node["map"].items()}}
    tag: str = _TAGS.get(node["record"]) or node["record"]
    fields = {_RENAMED.get(key, key): migrate(item, arrays) for key, item in node["fields"].items()}
    return {"record": tag, "fields": _LEGACY.get(tag, {}) | fields}
