"""The keys in a study file, or in the `config` of a data set."""

import codecs
import json
import logging
import os
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from ectopy.ecg.datasets.dataset import read_dataset
from ectopy.ecg.datasets.made_by import DIGESTS_KEY, SIMULATOR_KEY, other_simulator
from ectopy.errors import InputError
from ectopy.files import PathLike, existing_file
from ectopy.meshes.importing.heart_file import PATH_KEYS, HeartFile
from ectopy.studies.content import read_content
from ectopy.studies.earlier import without_first_defaults

log = logging.getLogger(__name__)

MOST_BYTES = 4_000_000  # room for tens of thousands of heart files

_HDF5 = b"\x89HDF"
_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_keys(path: PathLike) -> dict[str, Any]:
    """The keys as they are written, but with paths made absolute."""
    path = existing_file(path)
    with path.open("rb") as file:
        data = file.read(MOST_BYTES + 1)
    keys = _config_of(path) if data.startswith(_HDF5) else _parse(data, path)
    folder = path.absolute().parent
    if isinstance(files := keys.get("heart_files"), list):
        for key in PATH_KEYS:
            keys["heart_files"] = files = [_anchored(file, key, folder) for file in files]
    if isinstance(cluster := keys.get("cluster"), dict):
        keys["cluster"] = _anchored(cluster, "log_directory", folder)
    return keys


def _config_of(path: Path) -> dict[str, Any]:
    try:
        config = read_dataset(path, slice(0)).config
        keys = json.loads(config)
        digests = dict(keys.pop(DIGESTS_KEY))
        if keys.pop(SIMULATOR_KEY, 1) == 1:
            keys = without_first_defaults(keys)
        hearts = [HeartFile.model_validate(file) for file in keys["heart_files"]]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: holds no study, as `generate` did not make it") from error
    if other := other_simulator(config):
        log.warning("%s was made by %s; its study now gives other beats", path, other)
    for heart in hearts:
        with suppress(InputError):  # a file that is gone is reported when it is needed
            if read_content(heart)[1] != digests.get(heart.name):
                log.warning("%s has changed since %s was made", heart.path, path)
    return keys


def _parse(data: bytes, path: Path) -> dict[str, Any]:
    if len(data) > MOST_BYTES:
        raise InputError(f"{path}: is not a study file; those are at most {MOST_BYTES:,} bytes")
    try:
        keys = tomllib.loads(_decode(data, path))
    except (ValueError, RecursionError) as error:
        cause = "it nests too deeply" if isinstance(error, RecursionError) else error
        raise InputError(f"{path}: is not a study file in TOML: {cause}") from error
    return keys


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"{path}: is not a study file in UTF-8 or UTF-16 (line {line}); save it as UTF-8"
        ) from error
    return text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _anchored(entry: Any, key: str, folder: Path) -> Any:
    """A path, or a table with one under `key`, as seen from `folder`."""
    if isinstance(entry, dict) and isinstance(entry.get(key), str):
        return entry | {key: _anchored(entry[key], key, folder)}
    if isinstance(entry, str) and "\0" not in entry:
        return str(folder / os.path.expanduser(entry))  # noqa: PTH111 (Path's raises on ~nobody)
    return entry
