"""The zip archive, and the migrations that bring an older one up to date."""

import hashlib
import io
import json
import math
import os
import zipfile
import zlib
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from sharpbounds._version import __version__
from sharpbounds.errors import InputError
from sharpbounds.inference.fit import Fit
from sharpbounds.storage import format1, format2, format3
from sharpbounds.storage.files import open_for_reading, replacing
from sharpbounds.storage.records import LaterRelease, decode, encode
from sharpbounds.storage.tree import rewritten
from sharpbounds.storage.validation import check_fit

FORMAT = 4
_MIGRATIONS = {1: format1.migrate, 2: format2.migrate, 3: format3.migrate}
_MANIFEST = "fit.json"
_MOST_INFLATION = 200  # of a compressed member; a manifest shrinks about 20 times
_HEADER_READERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}


def _write(fit: Fit, file: BinaryIO) -> None:
    """Arrays go straight to the file, so saving needs no second copy of a fit."""
    arrays: list[np.ndarray] = []
    numbers: dict[tuple[Any, ...], int] = {}

    def store(array: np.ndarray) -> int:
        digest = hashlib.sha256(array.ravel("A").data).digest()
        key = (array.dtype.str, array.shape, array.flags.fnc, digest)
        if numbers.setdefault(key, len(arrays)) == len(arrays):
            arrays.append(array)
        return numbers[key]

    content = encode(fit, store)
    manifest = {"package": "sharpbounds", "format": FORMAT, "n_arrays": len(arrays), "fit": content}
    with zipfile.ZipFile(file, "w") as archive:
        # A ZipInfo has a fixed date, so equal fits give equal bytes.
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest), zipfile.ZIP_DEFLATED)
        for index, array in enumerate(arrays):
            info = zipfile.ZipInfo(f"arrays/{index}.npy")
            with archive.open(info, "w", force_zip64=array.nbytes > 2**30) as member:
                header = np.lib.format.header_data_from_array_1_0(array)
                np.lib.format.write_array_header_1_0(member, header)
                member.write(array.ravel("A").data)


def to_bytes(fit: Fit) -> bytes:
    buffer = io.BytesIO()
    _write(fit, buffer)
    return buffer.getvalue()


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    with replacing(path) as file:
        _write(fit, file)


def _read_array(archive: zipfile.ZipFile, index: int) -> np.ndarray:
    """The header's shape is checked against the member's size before it is allocated."""
    info = archive.getinfo(f"arrays/{index}.npy")
    with archive.open(info) as member:
        shape, _, dtype = _HEADER_READERS[np.lib.format.read_magic(member)](member)
        if dtype.kind not in "fiub":
            raise ValueError(f"array {index} does not hold numbers")
        size = math.prod(shape) * dtype.itemsize
        if min(shape, default=0) < 0 or size != info.file_size - member.tell():
            raise ValueError(f"array {index} claims a shape that its bytes don't fill")
        member.seek(0)
        array = np.lib.format.read_array(member)
    array.setflags(write=False)
    return array


def _read_fit(file: BinaryIO) -> Fit | None:
    """None if it is some other file."""
    start = file.read(4)
    if not b"PK\x03\x04".startswith(start):
        return None
    size = file.seek(0, os.SEEK_END)
    with zipfile.ZipFile(file) as archive:
        if _MANIFEST not in archive.namelist():
            return None
        if sum(member.file_size for member in archive.infolist()) > _MOST_INFLATION * size:
            raise ValueError("it claims to hold far more than its size allows")
        with archive.open(_MANIFEST) as member:
            manifest = json.loads(member.read(archive.getinfo(_MANIFEST).file_size))
        if manifest.get("package") != "sharpbounds":
            return None
        if manifest["format"] > FORMAT:
            raise LaterRelease(f"is in format {manifest['format']}")
        arrays = [_read_array(archive, index) for index in range(manifest["n_arrays"])]
    tree = manifest["fit"]
    for version in range(manifest["format"], FORMAT):
        tree = rewritten(tree, partial(_MIGRATIONS[version], arrays))
    fit = decode(tree, Fit, arrays, "fit")
    check_fit(fit)
    return fit


def from_bytes(data: bytes, name: str = "This") -> Fit:
    return _opened(io.BytesIO(data), name)


def _opened(file: BinaryIO, name: str) -> Fit:
    try:
        fit = _read_fit(file)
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
    with open_for_reading(path) as file:
        return _opened(file if file.seekable() else io.BytesIO(file.read()), f"'{path}'")
