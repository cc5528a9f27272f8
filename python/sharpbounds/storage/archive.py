"""The zip archive, and the migrations that bring an older one up to date."""

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from sharpbounds._version import __version__
from sharpbounds.errors import InputError
from sharpbounds.fit import Fit
from sharpbounds.storage import format1
from sharpbounds.storage.files import read_bytes
from sharpbounds.storage.records import LaterRelease, decode, encode
from sharpbounds.storage.validation import check_fit

FORMAT = 2
# Each takes a format's tree and arrays, and gives the next format's tree.
_MIGRATIONS: dict[int, Callable[[Any, list[np.ndarray]], Any]] = {1: format1.migrate}
_MANIFEST = "fit.json"
_MOST_INFLATION = 200  # of a compressed member; a manifest shrinks about 20 times
_HEADER_READERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}


def to_bytes(fit: Fit) -> bytes:
    arrays: dict[bytes, int] = {}

    def store(array: np.ndarray) -> int:
        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        return arrays.setdefault(buffer.getvalue(), len(arrays))

    content = encode(fit, store)
    manifest = {"package": "sharpbounds", "format": FORMAT, "n_arrays": len(arrays), "fit": content}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        # A ZipInfo has a fixed date, so equal fits give equal bytes.
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest), zipfile.ZIP_DEFLATED)
        for data, index in arrays.items():
            archive.writestr(zipfile.ZipInfo(f"arrays/{index}.npy"), data)
    return buffer.getvalue()


def _read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size)


def _read_array(archive: zipfile.ZipFile, index: int) -> np.ndarray:
    """The header's shape is checked against the bytes that are there, and never allocated."""
    data = _read_member(archive, f"arrays/{index}.npy")
    stream = io.BytesIO(data)
    shape, is_fortran, dtype = _HEADER_READERS[np.lib.format.read_magic(stream)](stream)
    if dtype.kind not in "fiub":
        raise ValueError(f"array {index} does not hold numbers")
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise ValueError(f"array {index} claims a shape that its bytes don't fill")
    order: Any = "F" if is_fortran else "C"
    array = np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape, order=order).copy(order)
    array.setflags(write=False)
    return array


def _read_fit(data: bytes) -> Fit | None:
    """None if it is some other archive."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if _MANIFEST not in archive.namelist():
            return None
        if sum(member.file_size for member in archive.infolist()) > _MOST_INFLATION * len(data):
            raise ValueError("it claims to hold far more than its size allows")
        manifest = json.loads(_read_member(archive, _MANIFEST))
        if manifest.get("package") != "sharpbounds":
            return None
        if manifest["format"] > FORMAT:
            raise LaterRelease(f"is in format {manifest['format']}")
        arrays = [_read_array(archive, index) for index in range(manifest["n_arrays"])]
    tree = manifest["fit"]
    for version in range(manifest["format"], FORMAT):
        tree = _MIGRATIONS[version](tree, arrays)
    fit = decode(tree, Fit, arrays, "fit")
    check_fit(fit)
    return fit


def from_bytes(data: bytes, name: str = "This") -> Fit:
    try:
        is_zip = data.startswith(b"PK\x03\x04"[: len(data)])
        fit = _read_fit(data) if is_zip else None
    except LaterRelease as news:
        raise InputError(
            f"{name} {news}, from a newer release than sharpbounds {__version__}. Upgrade "
            "sharpbounds to open it."
        ) from None
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
        *(ValueError, LookupError, TypeError, AttributeError, ArithmeticError),
    ) as error:
        raise InputError(
            f"{name} is truncated or damaged ({str(error).rstrip('.')}). Copy it again from its "
            "source, or refit."
        ) from None
    if fit is None:
        raise InputError(f"{name} is not a saved sharpbounds fit. Check that it is the right file.")
    return fit


def read(path: str | os.PathLike[str]) -> Fit:
    return from_bytes(read_bytes(path), f"'{path}'")
