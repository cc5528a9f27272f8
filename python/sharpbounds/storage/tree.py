"""A saved fit as a tree of JSON, whose nodes docs/saving.md describes."""

from collections.abc import Callable
from typing import Any

Fields = dict[str, Any]


def rewritten(node: Any, record: Callable[[str, Fields], Fields]) -> Any:
    """With each record made anew from its tag and its fields, the innermost first."""
    if isinstance(node, list):
        return [rewritten(item, record) for item in node]
    if not isinstance(node, dict) or "array" in node:
        return node
    items = {
        key: rewritten(x, record) for key, x in node["map" if "map" in node else "fields"].items()
    }
    return {"map": items} if "map" in node else record(node["record"], items)
