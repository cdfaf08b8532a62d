"""The container of a model file: a zip of `model.json` and NumPy arrays, with no pickle."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Mapping
from tokenize import TokenError
from typing import Any

import numpy as np

from ectopy.errors import InputError, OutputError
from ectopy.files import PathLike, atomic_output, check_version, existing_file
from ectopy.ml.methods import State

FORMAT, FORMAT_VERSION = "ectopy-model", 3
HEADER = "model.json"
MOST_BYTES = 1 << 30  # unpacked
MOST_HEADER_BYTES = 1 << 24
_TOO_LARGE = f"over the limit of 1 GiB unpacked, or of 16 MiB for {HEADER}"
_PACKINGS = {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}  # zipfile unpacks the others without a bound
DAMAGE = (KeyError, IndexError, TypeError, ValueError, AttributeError, ArithmeticError)
_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, TokenError)


def write_archive(
    path: PathLike, header: Mapping[str, Any], parts: Mapping[str, State], force: bool = False
) -> None:
    """Write the header, and each part's settings and arrays. Equal models give equal bytes."""
    settings = {name: part.settings for name, part in parts.items()}
    whole = {"format": FORMAT, "format_version": FORMAT_VERSION, **header, "parts": settings}
    with atomic_output(path, force) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        _add(archive, HEADER, json.dumps(whole, indent=1).encode())
        for name, part in parts.items():
            for key, array in part.arrays.items():
                buffer = io.BytesIO()
                np.save(buffer, array, allow_pickle=False)
                _add(archive, f"{name}/{key}.npy", buffer.getvalue())
        if _is_too_large(archive):
            raise OutputError(f"{path}: the model is {_TOO_LARGE}; train a smaller one")


def _is_too_large(archive: zipfile.ZipFile) -> bool:
    unpacked = sum(entry.file_size for entry in archive.infolist())
    return unpacked > MOST_BYTES or archive.getinfo(HEADER).file_size > MOST_HEADER_BYTES


def _add(archive: zipfile.ZipFile, name: str, content: bytes) -> None:
    entry = zipfile.ZipInfo(name)  # dated 1980, not now
    entry.external_attr = 0o644 << 16
    archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def is_model_file(path: PathLike) -> bool:
    """Whether the file starts as a model does, be it whole or not."""
    with existing_file(path).open("rb") as file:
        start = file.read(30 + len(HEADER))
    if start.startswith(b"PK") and start.endswith(HEADER.encode()):
        return True
    try:
        with zipfile.ZipFile(path) as archive:
            return HEADER in archive.namelist()
    except (*_ZIP_DAMAGE, *DAMAGE):
        return False


def read_archive(path: PathLike) -> tuple[dict[str, Any], dict[str, State]]:
    """The header and the parts of a model file."""
    if not is_model_file(path):
        raise InputError(f"{path}: is not a model file; `ectopy train` makes those")
    try:
        with zipfile.ZipFile(path) as archive:
            if _is_too_large(archive):
                raise InputError(f"{path}: the model is {_TOO_LARGE}")
            if any(entry.compress_type not in _PACKINGS for entry in archive.infolist()):
                raise ValueError("an entry is packed otherwise than by deflate")
            header = json.loads(archive.read(HEADER))
            _check_format(path, header)
            parts = {name: State(settings, {}) for name, settings in header.pop("parts").items()}
            for entry in archive.namelist():
                name, _, key = entry.partition("/")
                if name in parts and key.endswith(".npy"):
                    parts[name].arrays[key.removesuffix(".npy")] = _array(archive.read(entry))
    except (*_ZIP_DAMAGE, *DAMAGE, SyntaxError) as error:
        raise damaged(path, error) from error
    return header, parts


def damaged(path: PathLike, error: Exception) -> InputError:
    """The error for a model file that cannot be understood."""
    cause = f"it lacks {error}" if isinstance(error, KeyError) else error
    return InputError(f"{path}: the model file is damaged or cut short ({cause})")


def _check_format(path: PathLike, header: Any) -> None:
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise InputError(f"{path}: is not a model of ectopy's; `ectopy train` makes those")
    check_version(path, "model", header["format_version"], FORMAT_VERSION)


def _array(content: bytes) -> np.ndarray:
    """An array from the bytes of a .npy file, whose claimed shape is checked before it is used."""
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype.kind not in "biufU":
        raise ValueError(f"an array has the type {dtype}")
    if math.prod(max(size, 1) for size in (*shape, dtype.itemsize)) > len(content):
        raise ValueError(f"an array claims the shape {shape}, more than it holds")
    return np.load(io.BytesIO(content), allow_pickle=False)
