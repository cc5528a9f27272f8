"""A summary as R holds it: its exports, and its cells, from which to write it with other digits."""

import json
from typing import Any

from sharpbounds.display.documents import Document, Section, Table, markdown
from sharpbounds.display.formatting import Numeric, numeric
from sharpbounds.storage.pickles import comparison_from_fields, summary_from_fields

_RECORDS = {"Document": Document, "Section": Section, "Table": Table}


def exports(document: Document, cells: str | None = None) -> dict[str, Any]:
    """`cells` are those that it was read from, if any. They keep every digit."""
    return {
        "exports": {
            "text": document.as_text(),
            "html": document.as_html(),
            "latex": document.as_latex(),
            "csv": document.as_csv(),
        },
        "markdown": markdown(document),
        "cells": cells or json.dumps(_plain(document)),
    }


def from_cells(cells: str) -> Document:
    """With every digit."""
    restored = _restored(json.loads(cells))
    if isinstance(restored, Document):
        return restored
    is_summary, fields = restored  # as formats 2 and 3 saved it
    return summary_from_fields(*fields) if is_summary else comparison_from_fields(*fields)


def _plain(item: Any) -> Any:
    """For JSON."""
    if isinstance(item, Numeric):
        return {"template": item.template, "values": item.values}
    if isinstance(item, tuple):
        return [_plain(each) for each in item]
    for name, record in _RECORDS.items():
        if isinstance(item, record):
            return {"record": name, "fields": _plain(tuple(vars(item).values()))}
    return item


def _restored(item: Any) -> Any:
    if isinstance(item, list):
        return tuple(_restored(each) for each in item)
    if not isinstance(item, dict):
        return item
    if "record" in item:
        return _RECORDS[item["record"]](*_restored(item["fields"]))
    return numeric(item["template"], item["values"], map(str, item["values"]))
