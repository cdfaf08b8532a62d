"""Surface and volume meshes with their tags and fibres, read through VTK or meshio."""

from __future__ import annotations

import codecs
import io
import json
import re
import struct
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import ElementTree
from numpy.typing import ArrayLike

from ectopy.deferred import h5py, meshio, pv, vtk_geometry
from ectopy.errors import InputError
from ectopy.meshes.readers.carp import read_carp
from ectopy.meshes.readers.files import BINARY_CARP_SUFFIXES, CARP_SUFFIXES, VTK_SUFFIXES, files_of
from ectopy.meshes.readers.heart_file import FORMAT_KEY, FORMAT_VERSION, HeartFile
from ectopy.meshes.readers.images import MOST_LABELS
from ectopy.meshes.readers.source import listed

CPU_S = (4, 1e-6)  # that a reader gets: at least, and for each byte
_SCRIPT = Path(__file__).with_name("vtk_script.py")


def read_arrays(path: Path, size: int) -> dict[str, np.ndarray]:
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


PHYSICAL = "gmsh:physical"


def read_gmsh(path: Path) -> meshio.Mesh:
    """The mesh, with each cell once: in its smallest physical group, or in group 0."""
    data = path.read_bytes()
    version = re.search(rb"\$MeshFormat\s+4\.1 +([01])", data[:10_000])
    section = version and re.search(rb"(?s)\$Entities\r?\n(.*?)\$EndEntities\s+", data)
    if not version or not section:
        return _without_repeats(meshio.read(path, "gmsh"))
    # meshio fails unless all entities have a group, so it is not shown them.
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, "mesh.msh")
        copy.write_bytes(data[: section.start()] + data[section.end() :])
        mesh = meshio.read(copy, "gmsh")
    groups = _groups(_binary(section[1]) if version[1] == b"1" else _text(section[1]))
    sizes = Counter((dim, group) for (dim, _), own in groups.items() for group in own)
    mesh.cell_data[PHYSICAL] = []
    for block, entities in zip(mesh.cells, mesh.cell_data["gmsh:geometrical"], strict=True):
        own = groups.get((block.dim, entities[0]), []) if len(block) else []
        group = min(((sizes[block.dim, group], abs(group)) for group in own), default=(0, 0))[1]
        mesh.cell_data[PHYSICAL].append(np.full(len(block), group))
    return mesh


_Take = Callable[[str, int], list]  # the next numbers of a kind, by struct's letter for it


def _text(section: bytes) -> _Take:
    words = iter(section.split())
    return lambda kind, count: [(float if kind == "d" else int)(next(words)) for _ in range(count)]


def _binary(section: bytes) -> _Take:
    at = 0

    def take(kind: str, count: int) -> list:
        nonlocal at
        numbers = struct.unpack_from(f"={count}{kind}", section, at)
        at += count * struct.calcsize(kind)
        return list(numbers)

    return take


def _groups(take: _Take) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity, by its dimension and number."""
    groups = {}
    for dim, count in enumerate(take("Q", 4)):
        for _ in range(count):
            (entity,) = take("i", 1)
            take("d", 6 if dim else 3)  # its bounds
            groups[dim, entity] = take("i", *take("Q", 1))
            if dim:
                take("i", *take("Q", 1))  # the entities around it
    return groups


def _without_repeats(mesh: meshio.Mesh) -> meshio.Mesh:
    """The old format writes a cell once for each of its groups."""
    for index, tags in enumerate(mesh.cell_data.get(PHYSICAL, [])):
        _, group, size = np.unique(tags, return_inverse=True, return_counts=True)
        if len(size) > 1:
            order = np.argsort(size[group], kind="stable")
            rows = np.ascontiguousarray(mesh.cells[index].data[order])
            kept = order[np.unique(rows.view(f"V{rows[0].nbytes}"), return_index=True)[1]]
            mesh.cells[index].data = mesh.cells[index].data[kept]
            for blocks in mesh.cell_data.values():
                blocks[index] = blocks[index][kept]
    return mesh


_CELLS = {
    **{"triangle": "triangle", "quadrilateral": "quad", "triangle_6": "triangle6"},
    **{"tetrahedron": "tetra", "hexahedron": "hexahedron", "wedge": "wedge"},
    **{"tetrahedron_10": "tetra10", "hexahedron_27": "hexahedron27"},
}


def read_xdmf(path: Path) -> meshio.Mesh:
    """The mesh with the attributes of all grids. Tagged faces become cells of their own."""
    grids = list(ElementTree.parse(path).iter("Grid"))
    if len(grids) < 2:
        return meshio.read(path)
    first = next(grid for grid in grids if grid.find("Geometry/DataItem") is not None)
    kind, points = _kind(first), _data(first.find("Geometry"), path)
    if not kind:
        raise InputError("has several grids, and its first has cells of a kind that is not read")
    cells = _data(first.find("Topology"), path).astype(np.int64)
    on_points, on_cells, faces = {}, {}, []
    for grid in grids:
        topology = None if grid is first else grid.find("Topology")
        for attribute in grid.findall("Attribute"):
            name, values = attribute.get("Name", ""), _data(attribute, path)
            if attribute.get("Center", "Node") == "Node":
                on_points[name] = values
            elif topology is None:
                on_cells[name] = values
            elif _kind(grid) == kind:
                on_cells[name] = _in_order(values, _data(topology, path), cells)
            elif _kind(grid) and values.size == len(values):
                faces = [(_kind(grid), _data(topology, path).astype(np.int64), values.ravel())]
    data = {name: [np.squeeze(v)] for name, v in on_cells.items() if len(v) == len(cells)}
    for _, _, tags in faces:
        for blocks in data.values():
            blocks.append(np.zeros((len(tags), *blocks[0].shape[1:]), blocks[0].dtype))
        data["face_tags"] = [np.zeros(len(cells), int), tags]
    on_points = {name: np.squeeze(v) for name, v in on_points.items() if len(v) == len(points)}
    return meshio.Mesh(points, [(kind, cells), *(face[:2] for face in faces)], on_points, data)


def _kind(grid: Element) -> str | None:
    topology = next(grid.iter("Topology"))
    return _CELLS.get(topology.get("TopologyType", topology.get("Type", "")).lower())


def _data(parent: Element | None, path: Path) -> np.ndarray:
    item = None if parent is None else parent.find("DataItem")
    if item is None or not item.text:
        raise ValueError("an element has no data")
    shape = [int(size) for size in item.attrib["Dimensions"].split()]
    if item.get("Format", "XML") == "XML":
        return np.array(item.text.split(), float).reshape(shape)
    name, _, key = item.text.strip().rpartition(":")
    with h5py.File(path.parent / name) as file:
        return np.reshape(file[key], shape)


def _in_order(values: np.ndarray, tagged: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Tags name their cells by the nodes, in any order, and may leave cells out: those get 0."""
    if np.array_equal(tagged, cells):
        return values
    rows = np.ascontiguousarray(np.sort(np.vstack([cells, tagged.astype(np.int64)]), axis=1))
    same = np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), return_inverse=True)[1]
    found = np.zeros((len(rows), *values.shape[1:]), values.dtype)
    found[same[len(cells) :]] = values
    return found[same[: len(cells)]]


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
