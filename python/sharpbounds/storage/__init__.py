"""A fit as a zip of JSON and numeric arrays. Reading one runs no code from it."""

from sharpbounds.storage.archive import from_bytes, read, to_bytes
from sharpbounds.storage.files import write_atomically

__all__ = ["from_bytes", "read", "to_bytes", "write_atomically"]
