"""The regions in a torso's file: closed surfaces, a label map, a volume mesh or a folder."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from ectopy.errors import InputError
from ectopy.meshes.anatomy import Anatomy
from ectopy.meshes.importing import voxels
from ectopy.meshes.importing.filetypes import suffixes
from ectopy.meshes.importing.filetypes.images import read_image, read_masks
from ectopy.meshes.importing.filetypes.segmentation import Segmentation
from ectopy.meshes.importing.forms.any_mesh import read_regions
from ectopy.meshes.importing.source import listed

MOST_REGIONS = 200
AIR = -(2**31)  # no label, as a mesh may use 0 for one

_Shell = tuple[int, np.ndarray]  # a value, and the closed triangles (n, 3, 3) around it


@dataclass(frozen=True)
class TorsoFile:
    """Regions in the file's own coordinates."""

    kind: str
    corners: np.ndarray  # (8, 3) of a box around them all
    names: dict[int, str]
    # Given a (3, 3) map to mm and an empty grid, the value at each voxel. Inner regions win.
    paint: Callable[[np.ndarray, Anatomy], np.ndarray]
    frame: str = ""  # a label map's header has these two
    units: str = ""
    warnings: list[str] = field(default_factory=list)


def read_torso_file(path: Path, label_array: str | None) -> TorsoFile:
    """The regions in a file or folder. `label_array` is used if the mesh has it."""
    paths = suffixes.members(path) if path.is_dir() else [path]
    if not paths[0].name.lower().endswith(suffixes.HEART_SUFFIXES):
        kinds = listed(suffixes.HEART_SUFFIXES, 40)
        raise InputError(f"is not a kind of torso file that is read: {kinds}")
    if not suffixes.is_image(paths[0]):
        return _of_shells(*read_regions(paths, label_array))
    image = read_image(paths[0]) if len(paths) == 1 else read_masks(paths, paths)
    if not image.segments:
        raise InputError("holds nothing but background")
    ends = [end for s in image.segments for end in (s.start - 0.5, s.start + s.block.shape - 0.5)]
    corners = _box(np.array(ends)) @ image.affine[:, :3].T + image.affine[:, 3]
    paint = partial(_resampled, image)
    return TorsoFile(
        "label map", corners, image.names, paint, image.frame, image.units, image.warnings
    )


def _box(points: np.ndarray) -> np.ndarray:
    return np.array(list(itertools.product(*zip(points.min(0), points.max(0), strict=True))))


def _resampled(image: Segmentation, to_mm: np.ndarray, grid: Anatomy) -> np.ndarray:
    values = np.array([AIR, *image.volumes], np.int32)
    codes, affine = image.painted({value: k for k, value in enumerate(image.volumes, 1)}, 2**26)
    back = np.linalg.inv(to_mm @ affine[:, :3])
    start = back @ (grid.centres_mm(np.zeros(3)) - to_mm @ affine[:, 3])
    steps = back * grid.resolution_mm
    return values[ndimage.affine_transform(codes, steps, start, grid.labels.shape, order=0)]


def _of_shells(
    kind: str, found: Iterator[_Shell], names: dict[int, str], warnings: list[str]
) -> TorsoFile:
    shells = list(itertools.islice(found, MOST_REGIONS + 1))
    if len(shells) > MOST_REGIONS:
        raise InputError(f"has over {MOST_REGIONS} regions; choose others with --label-array")
    corners = _box(np.vstack([_box(triangles.reshape(-1, 3)) for _, triangles in shells]))
    return TorsoFile(kind, corners, names, partial(_filled, shells), warnings=warnings)


def _filled(shells: list[_Shell], to_mm: np.ndarray, grid: Anatomy) -> np.ndarray:
    values, masks = np.full(grid.labels.shape, AIR, np.int32), []
    for value, triangles in shells:
        corners = triangles @ to_mm.T
        ends = (_box(corners.reshape(-1, 3))[[0, -1]] - grid.origin_mm) / grid.resolution_mm
        box = tuple(map(slice, *np.add(ends, [[0], [1]]).clip(0, values.shape).astype(int)))
        if values[box].size:
            masks.append((value, box, voxels.inside(corners, voxels.window(grid, box))))
    for value, box, mask in sorted(masks, key=lambda one: -np.count_nonzero(one[2])):
        values[box][mask] = value
    return values
