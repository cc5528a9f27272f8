"""Format 3, frozen."""

import numpy as np

from sharpbounds.storage.tree import Fields


def migrate(arrays: list[np.ndarray], tag: str, old: Fields) -> Fields:
    """A record in format 4, which holds no constants."""
    fields = {key: item for key, item in old.items() if key not in ("constants", "absorbing")}
    return {"record": tag, "fields": fields}
