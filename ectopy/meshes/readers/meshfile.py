"""Surface and volume meshes with their tags and fibres, read through VTK or meshio."""

from __future__ import annotations

import codecs
import io
import json
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ectopy.deferred import meshio, pv, vtk_geometry
from ectopy.errors import InputError
from ectopy.files import check_version
from ectopy.meshes.readers.carp import read_carp
from ectopy.meshes.readers.heart_file import (
    BINARY_CARP_SUFFIXES,
    CARP_SUFFIXES,
    FORMAT_KEY,
    FORMAT_VERSION,
    VTK_SUFFIXES,
    HeartFile,
    files_of,
)
from ectopy.meshes.readers.images import MOST_LABELS
from ectopy.meshes.readers.labels import DISEASED, listed
from ectopy.meshes.readers.mesh_formats import FACE_TAGS, READERS, Marked

CPU_S = (4, 1e-6)  # that a reader gets: at least, and for each byte
_SCRIPT = Path(__file__).with_name("vtk_script.py")


NAMES_KEY = "ectopy_names"  # in the field data: JSON of (dimension, tag, name) for each named tag
_TAG_NAMES = (
    *("label", "labels", "tag", "tags", "elemtag", "elemtags", "id", "region", "regions"),
    *("material", "gmsh:physical", "medit:ref", "cell_tags", "cellentityids", "surface-id"),
    *("class", "regionid", "modelfaceid", "name_to_read"),
)
_NEVER_TAGS = rf"(?i)red|green|blue|alpha|n[xyz]|vtk.*|global.*ids?|{FACE_TAGS}"
_FIBRE_NAMES = ("fibre", "fibres", "fiber", "fibers", "f0", "fibre_direction", "fiber_direction")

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
# A line that meshio would wait for without end, if the file were cut short before it.
_AWAITED = {".ply": rb"end_header\s", ".node": rb"[ \t]*\d", ".ele": rb"[ \t]*\d"}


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


def load_mesh(file: HeartFile) -> pv.UnstructuredGrid:
    """The mesh in a file, with finite points and cells that use only those."""
    suffix = file.path.suffix.lower()
    marked = [label for part in DISEASED for label in file.labels.get(part, ())]
    try:
        if suffix in CARP_SUFFIXES + BINARY_CARP_SUFFIXES:
            mesh = read_carp(file)
        elif suffix in VTK_SUFFIXES:
            mesh = _binary_stl(file.path) if _is_binary_stl(file.path) else _through_vtk(file.path)
        else:
            lowered = [m.strip().lower() if isinstance(m, str) else m for m in marked]
            mesh = _through_meshio(file.path, lowered)
        check_version(
            file.path, "heart", np.max(mesh.field_data.get(FORMAT_KEY, 0)), FORMAT_VERSION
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


def _is_binary_stl(path: Path) -> bool:
    with path.open("rb") as file:
        count = int.from_bytes(file.read(84)[80:], "little")
    return path.suffix.lower() == ".stl" and path.stat().st_size == 84 + 50 * count


def _binary_stl(path: Path) -> pv.UnstructuredGrid:
    """A folder may hold a hundred of them, and VTK's process is slow to start."""
    points = np.fromfile(path, "(3,)<f4, (3,3)<f4, <u2", offset=84)["f1"].reshape(-1, 3)
    triangles = np.arange(len(points)).reshape(-1, 3)
    return pv.UnstructuredGrid({pv.CellType.TRIANGLE: triangles}, points)


def _through_vtk(path: Path) -> pv.UnstructuredGrid:
    arrays = _vtk_arrays(path, sum(one.stat().st_size for one in files_of(path)))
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


def _vtk_arrays(path: Path, size: int) -> dict[str, np.ndarray]:
    """The mesh in a file of `size` bytes, unchecked, or ValueError if it cannot be read.

    The keys are points, connectivity, offsets and types, and cell/, point/ or field/ before the
    name of each array.
    """
    with tempfile.TemporaryDirectory() as scratch:
        output, cpu_s = Path(scratch, "mesh.npz"), round(CPU_S[0] + CPU_S[1] * size)
        command = [sys.executable, "-P", *map(str, (_SCRIPT, path.absolute(), output, cpu_s))]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
        if done.returncode == 1 and b"Traceback" in done.stderr:  # not the file's fault
            cause = done.stderr.decode(errors="replace").strip().splitlines()[-1]
            raise ChildProcessError(f"{path}: cannot be read: {cause}")
        if done.returncode:
            raise ValueError(f"VTK's reader ended with the status {done.returncode}")
        with np.load(output) as saved:
            return {str(name): saved[f"arr_{k}"] for k, name in enumerate(saved["names"])}


def _through_meshio(path: Path, marked: Marked) -> pv.UnstructuredGrid:
    for one in files_of(path):
        _check_start(one)
    suffix = path.suffix.lower()
    with (
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()),
        warnings.catch_warnings(action="ignore"),  # meshio's own, about its use of NumPy
    ):
        try:
            mesh = READERS[suffix](path, marked) if suffix in READERS else meshio.read(path)
        except (Exception, SystemExit):
            if suffix != ".ply":
                raise
            return _through_vtk(path)  # it reads more kinds of PLY file, but none of their labels
    named = mesh.field_data.items() if suffix in READERS else ()
    names = [(d, int(tag), name) for name, (tag, dim) in named for d in (2, 3) if dim in (d, None)]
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
