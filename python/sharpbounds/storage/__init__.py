"""A fit as a zip of JSON and numeric arrays. Reading one runs no code from it."""

from sharpbounds.storage.archive import from_bytes, read, save, to_bytes

__all__ = ["from_bytes", "read", "save", "to_bytes"]
