"""The keys in a study file, or in the `config` of a data set."""

import codecs
import hashlib
import json
import logging
import os
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from ectopy.datasets.file import DIGESTS_KEY, SIMULATOR_KEY, other_simulator, read_dataset
from ectopy.errors import InputError
from ectopy.files import PathLike, existing_file
from ectopy.meshes.readers.heart_file import PATH_KEYS, HeartFile

MOST_HEART_BYTES = 2 * 10**9  # it travels in memory


def read_content(heart: HeartFile) -> tuple[dict[str, bytes], str]:
    """Each file's bytes by name, and their SHA-256: for several files, that of their digests."""
    paths = {name: existing_file(path) for name, path in heart.packed_files().items()}
    if sum(path.stat().st_size for path in paths.values()) > MOST_HEART_BYTES:
        raise InputError(f"{heart.path}: a heart's files may hold {MOST_HEART_BYTES:,} bytes")
    files = {name: paths[name].read_bytes() for name in sorted(paths)}
    each = b"".join(hashlib.sha256(data).digest() for data in files.values())
    return files, each.hex() if len(files) == 1 else hashlib.sha256(each).hexdigest()


# A config lists every trait, chosen or not. These were the first simulator's defaults, some of
# which only made up for its faults.
_FIRST_DEFAULTS = {
    "size": [0.96, 1.08], "elongation": [1, 1.1], "lv_wall_mm": [7.8, 10], "rv_wall_mm": [3.6, 4.5],
    "rv_size": [0.89, 1.03], "rvot_length_mm": [1, 7], "rvot_shift_mm": [-4, 2],
    "aortic_tilt_deg": [-5, 4], "azimuth_deg": [34, 45], "elevation_deg": [27, 39],
    "roll_deg": [11, 21], "width_mm": [295, 335], "depth_mm": [200, 232], "chest_wall_mm": [16, 24],
    "heart_left_mm": [22, 31], "heart_gap_mm": [1, 6], "heart_height_mm": [11, 21],
    "sigma_chest": [0.18, 0.23], "sigma_myocardium": [0.15, 0.21], "sigma_blood": [0.6, 0.75],
    "sigma_lung": [0.045, 0.08], "sigma_liver": [0.028, 0.15], "sigma_bone": [0.02, 0.02],
    "sigma_intracellular": [0.13, 0.17], "intracellular_anisotropy": [3.8, 5],
    "speed_along": [0.65, 0.73], "speed_across": [0.35, 0.41], "lv_layer_speed": [0.97, 1.08],
    "rv_layer_speed": [1.26, 1.37], "layer_anisotropy": [1.37, 1.6], "mitral_smooth_mm": [34, 43],
    "tricuspid_smooth_mm": [-1, 5], "aortic_smooth_mm": [15, 24], "pulmonary_smooth_mm": [14, 22],
    "purkinje_speed": [1.55, 1.8], "junction_delay_ms": [150, 250], "lvot_gap_mm": [6, 10],
    "rvot_gap_mm": [13, 19], "g_ks": [1.45, 1.85], "transmural_g_ks": [2, 2.5],
    "apicobasal_g_ks": [1.25, 1.55], "focus_shift_mm": [0, 4], "focus_depth_mm": [0, 3.5],
    "focus_radius_mm": [2.8, 3.8],
}  # fmt: skip
_FIRST_COUPLING_MS = 800


def without_first_defaults(keys: dict[str, Any]) -> dict[str, Any]:
    """`keys` with only the traits that their author chose, so the rest take today's defaults."""
    traits = keys.get("population", {}).items()
    chosen = {name: span for name, span in traits if span != _FIRST_DEFAULTS.get(name)}
    cells = dict(keys.get("monodomain", {}))
    if cells.get("coupling_ms") == _FIRST_COUPLING_MS:
        del cells["coupling_ms"]
    return keys | {"population": chosen, "monodomain": cells}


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
