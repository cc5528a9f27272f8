"""Reading and writing the files that users name."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from sharpbounds.errors import InputError

_OTHER_FORMATS = (".doc", ".docx", ".odt", ".rtf", ".pdf", ".tex", ".md", ".csv", ".xlsx", ".pptx")


def _checked_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"`path` must be the name of a file; got a {type(path).__name__}.")
    # A leading ~ is a home folder only if a path follows it, and such a user exists.
    is_home = os.fspath(path) == "~" or len(Path(path).parts) > 1
    return Path(os.path.expanduser(path) if is_home else path)


def require_html_name(path: Any) -> None:
    if (suffix := _checked_path(path).suffix.lower()) in _OTHER_FORMATS:
        raise InputError(
            f"The report is HTML, so a file named '{suffix}' would not open. End its name with "
            "'.html'. Word opens that, and a browser prints it as PDF."
        )


def open_for_reading(path: str | os.PathLike[str]) -> BinaryIO:
    try:
        return _checked_path(path).open("rb")
    except OSError as error:
        raise InputError(f"Can't read '{path}': {error.strerror}. Check the path.") from error


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A reader, or a crash, finds the old file or the new one, never a part."""
    target = _checked_path(path).resolve()
    partial = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        if target.is_file() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
            raise PermissionError(errno.EACCES, "it is read-only")
        with partial.open("xb") as file:
            if target.is_file():  # the file holds row-level data, so it keeps its permissions
                partial.chmod(target.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        advice = "Choose a file in a folder that exists and that you can write to."
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            advice = "Free some space, or choose another disk. Any earlier file is as it was."
        raise InputError(f"Can't write '{path}': {error.strerror}. {advice}") from error
    finally:
        with suppress(OSError):
            partial.unlink()
