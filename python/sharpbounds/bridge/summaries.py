"""A summary as R holds it: its exports, and its cells, from which to write it with other digits."""

import json
from dataclasses import fields
from typing import Any

from sharpbounds.display.comparison import Comparison
from sharpbounds.display.formatting import Numeric, numeric
from sharpbounds.display.summary import Summary


def _plain(item: Any) -> Any:
    if isinstance(item, Numeric):
        return {"template": item.template, "values": item.values}
    return item if isinstance(item, str) else [_plain(each) for each in item]


def _restored(item: Any) -> Any:
    if isinstance(item, dict):
        return numeric(item["template"], item["values"], map(str, item["values"]))
    return item if isinstance(item, str) else tuple(_restored(each) for each in item)


def exports(table: Summary | Comparison) -> dict[str, Any]:
    cells = [isinstance(table, Summary), _plain(getattr(table, x.name) for x in fields(table))]
    return {
        "exports": {x: getattr(table, f"as_{x}")() for x in ("text", "html", "latex", "csv")},
        "markdown": table._as_markdown(),
        "cells": json.dumps(cells),
    }


def from_cells(cells: str) -> Summary | Comparison:
    """With every digit."""
    is_summary, parts = json.loads(cells)
    return (Summary if is_summary else Comparison)(*_restored(parts))
