"""The keys in a study file, or in the `config` of a data set."""

import hashlib
import json
import logging
import os
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from ectopy.datasets.file import read_dataset
from ectopy.datasets.provenance import DIGESTS_KEY, other_simulator, study_keys
from ectopy.errors import InputError
from ectopy.files import PathLike, existing_file
from ectopy.meshes.readers.heart_file import PATH_KEYS, HeartFile
from ectopy.text import decode

log = logging.getLogger(__name__)

MOST_BYTES = 4_000_000  # room for tens of thousands of heart files
MOST_HEART_BYTES = 2 * 10**9  # it travels in memory
_HDF5 = b"\x89HDF"


def read_content(heart: HeartFile) -> tuple[dict[str, bytes], str]:
    """Each file's bytes by name, and their SHA-256: for several files, that of their digests."""
    paths = {name: existing_file(path) for name, path in heart.packed_files().items()}
    if sum(path.stat().st_size for path in paths.values()) > MOST_HEART_BYTES:
        raise InputError(f"{heart.path}: a heart's files may hold {MOST_HEART_BYTES:,} bytes")
    files = {name: paths[name].read_bytes() for name in sorted(paths)}
    each = b"".join(hashlib.sha256(data).digest() for data in files.values())
    return files, each.hex() if len(files) == 1 else hashlib.sha256(each).hexdigest()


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
        digests, keys = dict(json.loads(config)[DIGESTS_KEY]), study_keys(config)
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
        keys = tomllib.loads(decode(data))
    except (ValueError, RecursionError) as error:
        cause = "it nests too deeply" if isinstance(error, RecursionError) else error
        raise InputError(f"{path}: is not a study file in TOML: {cause}") from error
    return keys


def _anchored(entry: Any, key: str, folder: Path) -> Any:
    """A path, or a table with one under `key`, as seen from `folder`."""
    if isinstance(entry, dict) and isinstance(entry.get(key), str):
        return entry | {key: _anchored(entry[key], key, folder)}
    if isinstance(entry, str) and "\0" not in entry:
        return str(folder / os.path.expanduser(entry))  # noqa: PTH111 (Path's raises on ~nobody)
    return entry
