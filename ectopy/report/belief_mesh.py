"""The belief about an origin as a VTU file, for ParaView."""

import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ectopy.deferred import meshio, pv
from ectopy.errors import InputError
from ectopy.files import atomic_output
from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.grid import VoxelGrid
from ectopy.meshes.writers import VTK_CORNERS, save_vtu

FORMAT_KEY, FORMAT_VERSION = "ectopy_location_format", 1


def write_belief(
    path: Path, outline: Anatomy, cells: Mapping[str, np.ndarray], origin: Mapping[str, ArrayLike]
) -> None:
    """Write the muscle's voxels with the arrays `cells`, and `origin` as field data."""
    grid = VoxelGrid(outline.labels == Label.MUSCLE, outline.origin_mm, outline.resolution_mm)
    hexahedra = {pv.CellType.HEXAHEDRON: grid.elements[:, VTK_CORNERS]}
    mesh = pv.UnstructuredGrid(hexahedra, np.float32(grid.nodes_mm))
    mesh.cell_data.update({name: np.float32(values) for name, values in cells.items()})
    mesh.field_data.update({FORMAT_KEY: [FORMAT_VERSION], **origin})
    with atomic_output(path) as temporary:
        save_vtu(mesh, temporary)


def describe_location(path: Path) -> dict[str, str]:
    """Labelled lines on a file of `write_belief`."""
    try:
        fields = meshio.vtu.read(path).field_data
        if (version := fields[FORMAT_KEY].item()) > FORMAT_VERSION:
            raise InputError(f"{path}: has location format {version}; upgrade ectopy")
        point = ", ".join(f"{x:.1f}" for x in fields["position_mm"].ravel())
        return {
            "kind": "belief about an origin; open it in ParaView",
            "origin": f"within {fields['radius_mm'].item():.0f} mm of ({point})",
        }
    except (meshio.ReadError, SyntaxError, LookupError, ValueError, zlib.error) as error:
        raise InputError(f"{path}: the file of `locate` is damaged or cut short") from error
