"""Reading and writing the files that users name."""

import os
import uuid
from pathlib import Path
from typing import Any

from sharpbounds.errors import InputError


def _checked_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"`path` must be the name of a file; got a {type(path).__name__}.")
    return Path(path).expanduser()


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        return _checked_path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Can't read '{path}': {error.strerror}. Check the path.") from error


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """A reader, or a crash, finds the old file or the new one, never a part."""
    target = _checked_path(path).resolve()
    partial = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        with partial.open("xb") as file:
            if target.is_file():  # the file holds row-level data, so it keeps its permissions
                partial.chmod(target.stat().st_mode)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise InputError(
            f"Can't write '{path}': {error.strerror}. Choose a file in a folder that exists and "
            "that you can write to."
        ) from error
    finally:
        if partial.exists():
            partial.unlink()
