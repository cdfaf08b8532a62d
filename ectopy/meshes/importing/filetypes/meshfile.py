"""Surface and volume meshes, read through VTK or meshio."""

from __future__ import annotations

import codecs
import io
import json
import re
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ectopy.deferred import meshio, pv, vtk_geometry
from ectopy.errors import InputError
from ectopy.meshes.importing.filetypes.carp import read_carp
from ectopy.meshes.importing.filetypes.gmsh_file import PHYSICAL, read_gmsh
from ectopy.meshes.importing.filetypes.mesh_arrays import NAMES_KEY
from ectopy.meshes.importing.filetypes.suffixes import (
    BINARY_CARP_SUFFIXES,
    CARP_SUFFIXES,
    VTK_SUFFIXES,
    files_of,
)
from ectopy.meshes.importing.filetypes.vtk_process import read_arrays
from ectopy.meshes.importing.filetypes.xdmf import read_xdmf
from ectopy.meshes.importing.heart_file import FORMAT_KEY, FORMAT_VERSION, HeartFile

# VTK's types of cell -> their numbers of nodes. Its filters crash on a cell with another number.
SOLID_CELLS: dict[int, ArrayLike] = {
    **{10: 4, 11: 8, 12: 8, 13: 6, 14: 5},
    **{24: 10, 25: 20, 26: 15, 27: 13, 29: 27},  # quadratic
    **{71: (4, 10, 20), 72: (8, 27, 64)},  # Lagrange, as FEniCS writes them
}
_NODES: dict[int, ArrayLike] = {
    **SOLID_CELLS,
    **{1: 1, 3: 2, 5: 3, 8: 4, 9: 4, 21: 3, 22: 6, 23: 8, 28: 9},
    **dict.fromkeys((2, 4, 6, 7), range(1, 100_000)),  # sets of points, lines, strips and polygons
}
_OWN_READERS = {".msh": read_gmsh, ".xdmf": read_xdmf, ".xmf": read_xdmf}
# A line that meshio would wait for without end, if the file were cut short before it.
_AWAITED = {".ply": rb"end_header\s", ".node": rb"[ \t]*\d", ".ele": rb"[ \t]*\d"}


def load_mesh(file: HeartFile) -> pv.UnstructuredGrid:
    """The mesh in a file, with finite points and cells that use only those."""
    suffix = file.path.suffix.lower()
    carp = suffix in CARP_SUFFIXES + BINARY_CARP_SUFFIXES
    try:
        read = _through_vtk if suffix in VTK_SUFFIXES else _through_meshio
        mesh = read_carp(file) if carp else read(file.path)
        if (version := np.max(mesh.field_data.get(FORMAT_KEY, 0))) > FORMAT_VERSION:
            raise InputError(
                f"has heart format {version:g}, and this ectopy reads up to {FORMAT_VERSION}; "
                "upgrade ectopy"
            )
    except (InputError, ChildProcessError, ImportError):
        raise
    except MemoryError as error:
        raise InputError("is damaged, or too large for this machine's memory") from error
    except (Exception, SystemExit) as error:  # the parsers raise anything, and meshio exits
        with file.path.open("rb") as stream:
            if stream.read(3).startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE)):
                raise InputError("begins with a byte-order mark; save it as plain ASCII") from error
        raise InputError(f"is not a {suffix} mesh, or is damaged or cut short") from error
    if not mesh.n_cells or not mesh.n_points:
        raise InputError("holds no cells; it may be damaged or cut short")
    used = mesh.cell_connectivity
    if not (np.abs(mesh.points) < 1e12).all() or used.min() < 0 or used.max() >= mesh.n_points:
        raise InputError("is damaged: its cells use points that are missing or not numbers")
    return mesh


def _through_vtk(path: Path) -> pv.UnstructuredGrid:
    arrays = read_arrays(path, sum(one.stat().st_size for one in files_of(path)))
    types, offsets = arrays["types"], arrays["offsets"]
    sizes = np.diff(offsets)
    for kind in np.unique(types).tolist():
        if kind not in _NODES:
            raise InputError(f"has cells of VTK's type {kind}, which are not read")
        if not np.isin(sizes[types == kind], _NODES[kind]).all():
            raise ValueError("a cell has too many or too few nodes")
    if offsets[0] or offsets[-1] != len(arrays["connectivity"]):
        raise ValueError("the cells do not fit their offsets")
    cells = np.insert(arrays["connectivity"].astype(np.int64), offsets[:-1], sizes)
    mesh = pv.UnstructuredGrid(cells, types, arrays["points"])
    for key, values in arrays.items():
        place, _, name = key.partition("/")
        if name and len(values):
            getattr(mesh, f"{place}_data")[name] = values
    return mesh


def _through_meshio(path: Path) -> pv.UnstructuredGrid:
    for one in files_of(path):
        _check_start(one)
    suffix = path.suffix.lower()
    if suffix == ".inp" and re.search(rb"(?im)^\*INCLUDE", path.read_bytes()):
        raise InputError("includes other files; save the mesh as one file")
    with (
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        try:
            mesh = _OWN_READERS.get(suffix, meshio.read)(path)
        except (Exception, SystemExit):
            if suffix != ".ply":
                raise
            return _through_vtk(path)  # it reads more kinds of PLY file, but none of their labels
        names = []
        if PHYSICAL in mesh.cell_data:
            names = [(int(dim), int(tag), name) for name, (tag, dim) in mesh.field_data.items()]
        elif mesh.cell_sets and not mesh.cell_data:
            names = [(dim, tag, name) for tag, name in enumerate(mesh.cell_sets) for dim in (2, 3)]
            mesh.cell_sets_to_data("tag")
        grid = pv.from_meshio(meshio.Mesh(mesh.points, mesh.cells, mesh.point_data, mesh.cell_data))
    # Not in `user_dict`: PyVista 0.45 crashes once that has passed through a filter.
    grid.field_data[NAMES_KEY] = [json.dumps(names)]
    return grid


def _check_start(path: Path) -> None:
    if awaited := _AWAITED.get(path.suffix.lower()):
        with path.open("rb") as file:
            if not re.search(b"(?m)^" + awaited, file.read(2**20)):
                raise ValueError("the header does not end")


def solid_cells(mesh: pv.UnstructuredGrid) -> np.ndarray:
    """(cells,) which cells have a volume."""
    return np.isin(mesh.celltypes, list(SOLID_CELLS))


def surface_of(mesh: pv.DataSet) -> pv.PolyData:
    """The outer surface of a mesh, in triangles, without its lines and points."""
    extract = vtk_geometry.vtkDataSetSurfaceFilter()
    extract.SetInputData(mesh)
    extract.Update()
    return pv.wrap(extract.GetOutput()).triangulate(pass_verts=False, pass_lines=False)
