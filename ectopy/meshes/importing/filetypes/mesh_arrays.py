"""The tags and fibres among a mesh's arrays."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping

import numpy as np

from ectopy.deferred import pv
from ectopy.errors import InputError
from ectopy.meshes.importing.filetypes.segmentation import MOST_LABELS
from ectopy.meshes.importing.source import listed

NAMES_KEY = "ectopy_names"  # in the field data: JSON of (dimension, tag, name) for each named tag
FACE_TAGS = "face_tags"
_TAG_NAMES = (
    *("label", "labels", "tag", "tags", "elemtag", "elemtags", "id", "region", "regions"),
    *("material", "gmsh:physical", "medit:ref", "cell_tags", "cellentityids", "surface-id"),
    *("class", "regionid", "modelfaceid", "name_to_read"),
)
_NEVER_TAGS = rf"(?i)red|green|blue|alpha|n[xyz]|vtk.*|global.*ids?|{FACE_TAGS}"
_FIBRE_NAMES = ("fibre", "fibres", "fiber", "fibers", "f0", "fibre_direction", "fiber_direction")


def cell_tags(mesh: pv.DataSet, wanted: str | None) -> np.ndarray | None:
    """(cells,) the labels of the cells, or None where no array could hold any."""
    arrays = _whole_numbers(mesh.cell_data)
    if wanted in arrays:
        return arrays[wanted]
    if wanted is not None:
        if wanted not in (on_points := _whole_numbers(mesh.point_data)):
            others = listed(arrays | on_points)
            raise InputError(f"has no array {wanted!r} of whole numbers; it has {others}")
        return None
    likely = _likely(arrays)
    if len(likely) > 1:
        raise InputError(f"has the cell arrays {listed(likely)}; choose one with --label-array")
    return arrays[likely[0]] if likely else None


def tags_from_points(mesh: pv.DataSet, wanted: str | None) -> np.ndarray | None:
    """(cells,) the label that most of each cell's points have, or None."""
    arrays = _whole_numbers(mesh.point_data)
    likely = [wanted] if wanted else _likely(arrays)
    if len(likely) != 1 or likely[0] not in arrays:
        return None
    grid = mesh.cast_to_unstructured_grid()
    at_nodes = arrays[likely[0]][grid.cell_connectivity]
    starts = pv.convert_array(grid.GetCells().GetOffsetsArray())[:-1]
    tags, most = np.zeros((2, mesh.n_cells), np.int64)
    for value in np.unique(at_nodes):
        votes = np.add.reduceat(at_nodes == value, starts, dtype=np.int64)
        tags[votes >= most.clip(1)], most = value, np.maximum(votes, most)
    return tags


def tag_names(mesh: pv.DataSet, dimension: int) -> dict[int, str]:
    """The names that a file gives to the tags of its faces (2) or its solid cells (3)."""
    names = json.loads(mesh.field_data[NAMES_KEY][0]) if NAMES_KEY in mesh.field_data else []
    return {tag: name for dim, tag, name in names if dim == dimension}


def _whole_numbers(data: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {
        name: np.asarray(values, np.int64).ravel()
        for name, values in data.items()
        if values.size == len(values) and values.dtype.kind in "iuf"
        if (np.abs(values) < 2**31).all() and (values == values.round()).all()
    }


def _likely(arrays: dict[str, np.ndarray]) -> list[str]:
    """The array with the most usual name for tags, or else all that could hold them."""
    names = [
        name
        for name, values in arrays.items()
        if not re.fullmatch(_NEVER_TAGS, name) and len(np.unique(values)) <= MOST_LABELS
    ]
    usual = [n for known in _TAG_NAMES for n in names if n.lower().replace(" ", "_") == known]
    return usual[:1] or names


def mesh_fibres(mesh: pv.DataSet) -> tuple[np.ndarray, np.ndarray]:
    """Positions and directions, (n, 3) each, of the fibres on the cells or the points."""
    for data in (mesh.cell_data, mesh.point_data):
        for name, values in data.items():
            if name.lower() in _FIBRE_NAMES and values.shape[1:] == (3,):
                where = mesh.cell_centers() if data.association.name == "CELL" else mesh
                given = np.isfinite(values).all(axis=1) & values.any(axis=1)
                if given.any():
                    return np.array(where.points[given]), np.array(values[given], np.float32)
    raise InputError(
        f"has no fibres to keep: no vectors on its muscle named {listed(_FIBRE_NAMES)}"
    )
