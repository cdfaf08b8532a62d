"""A subject as an HDF5 file, so that an unfinished run need not build it again."""

from dataclasses import fields, is_dataclass
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from ectopy.errors import InputError
from ectopy.files import PathLike, atomic_output
from ectopy.meshes.anatomy import Anatomy
from ectopy.meshes.grid import VoxelGrid
from ectopy.meshes.heart import Heart
from ectopy.meshes.landmarks import Landmarks, Valve
from ectopy.meshes.torso import Torso
from ectopy.sim.leadfield import Conductor, Dipoles
from ectopy.sim.subject import Subject
from ectopy.sim.tissue import Junctions, Tissue

FORMAT_VERSION = 2
_PARTS = (Anatomy, Conductor, Dipoles, Heart, Junctions, Landmarks, Subject, Tissue, Torso)
_KINDS = {kind.__name__: kind for kind in (*_PARTS, Valve, VoxelGrid)}


def save_subject(subject: Subject, path: PathLike) -> None:
    """Write `subject` to `path`, whole or not at all."""
    with (
        atomic_output(path, force=True) as temporary,
        temporary.open("wb+") as stream,
        h5py.File(stream, "w") as file,
    ):
        file.attrs["subject_format_version"] = FORMAT_VERSION
        _write(file, "subject", subject, {})


def load_subject(path: PathLike) -> Subject:
    """Read what `save_subject` wrote."""
    try:
        with h5py.File(path, locking=False) as file:
            version = file.attrs["subject_format_version"]
            if version > FORMAT_VERSION:
                raise InputError(f"{path}: subject format {version} needs a newer ectopy")
            return _read(file["subject"], {})
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path}: not a whole saved subject ({error})") from error


def _write(parent: h5py.Group, name: str, value: Any, written: dict[int, Any]) -> None:
    """Containers become groups with a `kind`; what occurs twice is linked, not copied."""
    if id(value) in written:
        parent[name] = written[id(value)]
    elif value is None:
        parent.create_group(name).attrs["kind"] = "None"
    elif isinstance(value, str | float | int):
        parent[name] = value
    elif isinstance(value, np.ndarray):
        packing = "lzf" if value.itemsize == 1 else None
        written[id(value)] = parent.create_dataset(
            name, data=value, fletcher32=True, compression=packing
        )
    else:
        written[id(value)] = group = parent.create_group(name)
        group.attrs["kind"] = type(value).__name__
        members = _members(value)
        group.attrs["names"] = list(members)
        for number, member in enumerate(members.values()):
            _write(group, str(number), member, written)


def _members(value: Any) -> dict[str, Any]:
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    if sparse.issparse(value):
        return {name: getattr(value, name) for name in ("data", "indices", "indptr", "shape")}
    return value if isinstance(value, dict) else {str(k): item for k, item in enumerate(value)}


def _read(node: Any, known: dict[Any, Any]) -> Any:
    if node.id not in known:
        known[node.id] = (
            _read_group(node, known) if isinstance(node, h5py.Group) else _read_data(node)
        )
    return known[node.id]


def _read_data(node: h5py.Dataset) -> Any:
    value = node[()]
    if isinstance(value, bytes):
        return value.decode()
    return value if node.shape else value.item()


def _read_group(group: h5py.Group, known: dict[Any, Any]) -> Any:
    kind = group.attrs["kind"]
    if kind == "None":
        return None
    members = {name: _read(group[str(k)], known) for k, name in enumerate(group.attrs["names"])}
    if kind == "Torso" and "build" in members:
        return _cylinder(**members)
    if kind in ("dict", "Build"):
        return members
    if kind == "tuple":
        return tuple(members.values())
    if kind == "csr_matrix":
        *arrays, shape = members.values()
        return sparse.csr_matrix(tuple(arrays), shape)
    return _KINDS[kind](**members)


def _cylinder(build: dict[str, float], heart: Anatomy, centre_mm: np.ndarray) -> Torso:
    """The skin of a version 1 torso. Its organs live on in the subject's conductor."""
    radii, step = np.array([build["width_mm"], build["depth_mm"]]) / 2, 5.0
    low, high = np.array([*(-radii), -320]) - 2 * step, np.array([*radii, 170]) + 3 * step
    x, y, z = np.ix_(*map(np.arange, low, high, [step] * 3))
    level = (np.abs(x / radii[0]) ** 2.6 + np.abs(y / radii[1]) ** 2.6) ** (1 / 2.6)
    depth = np.minimum((1 - level) * radii.min(), np.minimum(170 - z, z + 320)).astype(np.float32)
    fourth_space = centre_mm - (0, 0, build["heart_height_mm"])
    return Torso(depth, np.zeros(depth.shape, np.uint8), centre_mm + low, step, heart, fourth_space)
