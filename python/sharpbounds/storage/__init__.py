"""Saving a fit, and opening what any release saved. docs/saving.md describes the format."""

from sharpbounds.storage.archive import from_bytes, read, save, to_bytes

__all__ = ["from_bytes", "read", "save", "to_bytes"]
