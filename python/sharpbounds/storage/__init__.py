"""Saving a fit, and opening what any release saved. docs/saving.md describes the format."""

from sharpbounds.storage.archive import from_bytes, read, recorded_in, save, to_bytes

__all__ = ["from_bytes", "read", "recorded_in", "save", "to_bytes"]
