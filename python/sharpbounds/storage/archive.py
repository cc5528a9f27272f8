"""A fit as a zip archive of JSON and numeric arrays. Reading one runs no code from it."""

import hashlib
import io
import json
import math
import os
import zipfile
import zlib
from dataclasses import replace
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from sharpbounds._version import __version__
from sharpbounds.data.covariances import covariance_of
from sharpbounds.data.outcomes import outcome_limits
from sharpbounds.errors import InputError, SharpboundsWarning, warn
from sharpbounds.inference.fit import METHOD_VERSION, Fit, Recorded
from sharpbounds.storage.files import open_for_reading, replacing
from sharpbounds.storage.migrations import RELEASES, migrated
from sharpbounds.storage.records import LaterRelease, decode, encode
from sharpbounds.storage.schema import FORMAT
from sharpbounds.storage.validation import check_fit

_MANIFEST = "fit.json"
_MOST_INFLATION = 200  # of a compressed member; a manifest shrinks about 20 times
# What a damaged archive raises, and then what a damaged tree does.
_DAMAGE: tuple[type[Exception], ...] = (zipfile.BadZipFile, zlib.error, EOFError, OSError)
_DAMAGE += (TokenError, SyntaxError)  # from an array's header
_DAMAGE += (RuntimeError, ValueError, LookupError, TypeError, AttributeError, ArithmeticError)
_HEADER_READERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}


def _write(fit: Fit, finding: pd.DataFrame | None, file: BinaryIO) -> None:
    """Arrays go straight to the file, so saving needs no second copy of a fit."""
    arrays: list[np.ndarray] = []
    numbers: dict[tuple[Any, ...], int] = {}

    def store(array: np.ndarray) -> int:
        digest = hashlib.sha256(array.ravel("A").data).digest()
        key = (array.dtype.str, array.shape, array.flags.fnc, digest)
        if key not in numbers:
            numbers[key] = len(arrays)
            arrays.append(array)
        return numbers[key]

    if fit.covariance is not covariance_of:
        raise TypeError("A covariance of your own can't be saved. Save the fit without it.")
    content = encode(fit, store)
    manifest = {
        "package": "sharpbounds",
        "format": FORMAT,
        "release": __version__,
        "method_version": METHOD_VERSION,
        "finding": None if finding is None else finding.to_dict("list"),
        "n_arrays": len(arrays),
        "fit": content,
    }
    with zipfile.ZipFile(file, "w") as archive:
        # A ZipInfo has a fixed date, so equal fits give equal bytes.
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest), zipfile.ZIP_DEFLATED)
        for index, array in enumerate(arrays):
            info = zipfile.ZipInfo(f"arrays/{index}.npy")
            with archive.open(info, "w", force_zip64=array.nbytes > 2**30) as member:
                header = np.lib.format.header_data_from_array_1_0(array)
                np.lib.format.write_array_header_1_0(member, header)
                member.write(array.ravel("A").data)


def to_bytes(fit: Fit, finding: pd.DataFrame | None = None) -> bytes:
    buffer = io.BytesIO()
    _write(fit, finding, buffer)
    return buffer.getvalue()


def save(fit: Fit, path: str | os.PathLike[str], finding: pd.DataFrame | None = None) -> None:
    with replacing(path) as file:
        _write(fit, finding, file)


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


def _read_members(file: BinaryIO) -> tuple[dict[str, Any], list[np.ndarray]] | None:
    """The manifest and the arrays, or None if it is some other file."""
    if not b"PK\x03\x04".startswith(file.read(4)):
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
        return manifest, [_read_array(archive, index) for index in range(manifest["n_arrays"])]


def _fit_of(manifest: dict[str, Any], arrays: list[np.ndarray]) -> Fit:
    fit = decode(migrated(manifest["fit"], arrays, manifest["format"], FORMAT), Fit, arrays, "fit")
    if fit.settings.limits is None:  # format 1 had no such option, so it gets the default
        limits = outcome_limits(fit.sample.outcome, fit.sample.labels.outcome, None)
        fit = replace(fit, settings=replace(fit.settings, limits=limits))
    check_fit(fit)
    return replace(fit, recorded=_recorded(manifest))


def _recorded(manifest: dict[str, Any]) -> Recorded | None:
    if manifest.get("finding") is None:
        return None
    return Recorded(manifest["release"], pd.DataFrame(manifest["finding"]))


def recorded_in(data: bytes) -> Recorded | None:
    """Of an archive that has been opened before."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return _recorded(json.loads(archive.read(_MANIFEST)))


def _opened(file: BinaryIO, name: str) -> Fit:
    try:
        members = _read_members(file)
        if members is not None:
            fit = _fit_of(*members)
    except LaterRelease as news:
        raise InputError(
            f"{name} {news}, from a newer release than sharpbounds {__version__}. Upgrade "
            "sharpbounds to open it."
        ) from None
    except _DAMAGE as error:
        raise InputError(
            f"{name} is truncated or damaged ({str(error).rstrip('.')}). Copy it again from its "
            "source, or refit."
        ) from None
    if members is None:
        raise InputError(f"{name} is not a saved sharpbounds fit. Check that it is the right file.")
    _warn_of_other_method(members[0], name)
    return fit


def _warn_of_other_method(manifest: dict[str, Any], name: str) -> None:
    method_version = manifest.get("method_version", manifest["format"])
    if method_version == METHOD_VERSION:
        return
    release = manifest.get("release", RELEASES.get(manifest["format"]))
    warn(
        f"{name} was saved under method version {method_version}. Its rows and models are as they "
        f"were, but version {METHOD_VERSION} now answers, so its numbers may differ. For the old "
        f"numbers, open it with sharpbounds {release}.",
        SharpboundsWarning,
    )


def from_bytes(data: bytes, name: str = "This fit") -> Fit:
    return _opened(io.BytesIO(data), name)


def read(path: str | os.PathLike[str]) -> Fit:
    with open_for_reading(path) as file:
        return _opened(file if file.seekable() else io.BytesIO(file.read()), f"'{path}'")
