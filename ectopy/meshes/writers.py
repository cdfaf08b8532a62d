"""A heart as a file for other programs: VTU, openCARP's text files, or a NIfTI label map."""

import gzip
import itertools
import json
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple, Self, TextIO

import numpy as np
from scipy.spatial import KDTree

from ectopy import __version__
from ectopy.deferred import pv, require
from ectopy.errors import OutputError
from ectopy.files import PathLike, atomic_output, check_output
from ectopy.meshes.anatomy import Label
from ectopy.meshes.coordinates import Coordinates
from ectopy.meshes.grid import VoxelGrid
from ectopy.meshes.heart import CELL_TYPES, Heart
from ectopy.meshes.readers.heart_file import CARP_SUFFIXES, FORMAT_KEY, FORMAT_VERSION
from ectopy.meshes.voxels import WALL, any_of

HEART_OUTPUTS = (".vtu", ".pts", ".nii.gz")
CARP_OUTPUTS = (
    *(*CARP_SUFFIXES, ".json", ".junctions.vtx", ".fast_layer.dat"),
    *(f".{field.name}.dat" for field in fields(Coordinates)),
)
VTK_CORNERS = [0, 4, 6, 2, 1, 5, 7, 3]  # a hexahedron's nodes in VTK's order, from the grid's
SITE_RADIUS_MM = 2.5  # of the nodes that mark a site
TAGS = {name: tag for tag, name in enumerate((*CELL_TYPES, "fibrous", "scar", "border_zone"), 1)}
# The values of a label map. The first seven are TotalSegmentator's.
PARTS = ("muscle", "left_atrium", "lv_blood", "right_atrium", "rv_blood", "aorta")
VALUES = {p: v for v, p in enumerate((*PARTS, "pulmonary_artery", "scar", "border_zone"), 1)}
# The names in a NIfTI header, as TotalSegmentator writes them.
_LABEL_TABLE = (
    '<?xml version="1.0" encoding="UTF-8"?><CaretExtension><VolumeInformation Index="0">'
    "<LabelTable>{}</LabelTable></VolumeInformation></CaretExtension>"
)
_BATCH = 20_000  # lines of text


class JunctionTable(NamedTuple):
    """Where M Purkinje junctions stimulate the muscle, and when."""

    nodes: np.ndarray  # (M,) of the heart's grid
    radius_mm: float
    sinus_ms: np.ndarray  # (M,) in a sinus beat; infinite behind a blocked bundle
    delay_ms: np.ndarray  # (M, M) from the muscle at one to the stimulus at another, or infinite
    refractory_ms: float


def heart_paths(path: PathLike) -> list[Path]:
    """The files that `write_heart` makes for `path`."""
    path = Path(path)
    if _writer(path) is _write_carp:
        return [path.with_suffix(suffix) for suffix in CARP_OUTPUTS]
    return [path]


def write_heart(
    heart: Heart, path: PathLike, force: bool = False, junctions: JunctionTable | None = None
) -> list[Path]:
    """Write a heart in the format that the suffix names, and return the files.

    Args:
        heart: A built-in or an imported heart. It is written in LPS.
        path: `.vtu` (mm) and `.pts` (openCARP, µm) hold the wall with its fibres, cell types,
            fast layer, ventricular coordinates and sites. `.nii.gz` holds the labels of all parts.
        force: Replace files that exist.
        junctions: For openCARP. They follow from a study's traits, so `mesh_heart` gives them;
            without them their files list none.
    """
    paths = [check_output(one, force) for one in heart_paths(path)]
    with ExitStack() as stack:
        temporary = [stack.enter_context(atomic_output(one, force)) for one in paths]
        writer = _writer(Path(path))
        writer(heart, *([junctions] if writer is _write_carp else []), *temporary)
    return paths


def _writer(path: Path) -> Callable[..., None]:
    name = path.name.lower()
    if name.endswith(".vtu"):
        return _write_vtu
    if name.endswith(".pts"):
        return _write_carp
    if name.endswith(".nii.gz"):
        require("nibabel", "formats")
        return _write_nifti
    raise OutputError(f"{path}: a heart is written as .vtu, .pts (openCARP) or .nii.gz")


@dataclass(frozen=True)
class _WholeWall:
    """A heart's mesh with the wall that does not conduct, which copies the nearest muscle."""

    grid: VoxelGrid
    elements: np.ndarray  # (E,) the heart's element for each
    nodes: np.ndarray  # (N,) likewise
    tags: np.ndarray  # (E,) of TAGS
    site_nodes: dict[str, np.ndarray]
    fast_layer: np.ndarray  # (E,)
    coordinates: Coordinates  # of the N nodes

    @classmethod
    def of(cls, heart: Heart) -> Self:
        own, labels = heart.grid, heart.anatomy.labels
        grid = replace(own, mask=any_of(labels, WALL))
        kinds, nodes = labels[grid.mask], own.node_numbers()[*grid.nodes.T]
        conducting = np.flatnonzero(nodes >= 0)
        elements = np.where(kinds == Label.MUSCLE, np.cumsum(kinds == Label.MUSCLE) - 1, -1)
        for found, places, known in (
            (elements, grid.voxels, own.voxels),
            (nodes, grid.nodes, own.nodes),
        ):
            found[found < 0] = KDTree(known, balanced_tree=False).query(places[found < 0])[1]
        tags = np.sort(heart.cell_type[own.elements], axis=1)[:, 4].astype(np.int32) + 1  # median
        if heart.anatomy.border_zone is not None:
            tags[heart.anatomy.border_zone] = TAGS["border_zone"]
        tags = tags[elements]
        tags[kinds == Label.FIBROUS], tags[kinds == Label.SCAR] = TAGS["fibrous"], TAGS["scar"]
        tree = KDTree(own.nodes_mm, balanced_tree=False)
        sites = {
            name: conducting[tree.query_ball_point(site, SITE_RADIUS_MM, return_sorted=True)]
            for name, site in heart.sites.items()
        }
        fast = heart.fast_layer[elements] * (kinds == Label.MUSCLE)
        coordinates = heart.coordinates[heart.voxels_at(own.nodes_mm)[nodes]]
        return cls(grid, elements, nodes, tags, sites, fast, coordinates)


def _about(heart: Heart) -> dict[str, object]:
    return {
        FORMAT_KEY: FORMAT_VERSION,
        "ectopy_version": __version__,
        "name": heart.name,
        "frame": "LPS",
        "resolution_mm": heart.grid.resolution_mm,
        "tags": {str(tag): name for name, tag in TAGS.items()},
        "sites_mm": {name: site.round(3).tolist() for name, site in heart.sites.items()},
    }


def _write_vtu(heart: Heart, path: Path) -> None:
    wall = _WholeWall.of(heart)
    hexahedra = {pv.CellType.HEXAHEDRON: wall.grid.elements[:, VTK_CORNERS]}
    mesh = pv.UnstructuredGrid(hexahedra, wall.grid.nodes_mm)
    marks = np.zeros(mesh.n_points, np.int32)
    for number, nodes in enumerate(wall.site_nodes.values(), 1):
        marks[nodes] = number
    on_cells = {
        "tag": wall.tags,
        "fibre": heart.fibres[wall.elements],
        "fast_layer": wall.fast_layer,
    }
    on_nodes = {"cell_type": heart.cell_type[wall.nodes], "depth": heart.depth[wall.nodes]}
    mesh.cell_data.update(on_cells)
    mesh.point_data.update(on_nodes | wall.coordinates.columns() | {"site": marks})
    # Numbers only: meshio cannot open a file that holds an array of strings.
    mesh.field_data[FORMAT_KEY] = [FORMAT_VERSION]
    mesh.field_data["about"] = np.frombuffer(json.dumps(_about(heart)).encode(), np.uint8).copy()
    mesh.field_data["sites_mm"] = np.array(list(heart.sites.values()))
    save_vtu(mesh, path)


def save_vtu(mesh: Any, path: Path) -> None:
    """Save a pyvista mesh, and raise OSError if not all of it was written."""
    mesh.save(path)
    with path.open("rb") as file:  # VTK reports no failed write
        file.seek(max(path.stat().st_size - 20, 0))
        if b"</VTKFile>" not in file.read():
            raise OSError("the file was cut short; the disk may be full")


def _tetrahedra() -> np.ndarray:
    """(6, 4) a cube's corners as tetrahedra of positive volume around its diagonal."""
    found = []
    for order in itertools.permutations(range(3)):
        corners = np.cumsum([0, *(4 >> axis for axis in order)])
        found.append(
            corners if np.linalg.det(np.eye(3)[list(order)]) > 0 else corners[[1, 0, 2, 3]]
        )
    return np.array(found)


def _write_carp(heart: Heart, junctions: JunctionTable | None, *paths: Path) -> None:
    """The `paths` are in the order of CARP_OUTPUTS."""
    wall, split = _WholeWall.of(heart), _tetrahedra()
    grid, count = wall.grid, len(split)
    with ExitStack() as stack:
        files = [stack.enter_context(path.open("w", newline="\n")) for path in paths]
        points, elements, fibres, about, vertices, fast_layer, *coordinates = files
        points.write(f"{len(grid.nodes)}\n")
        _write_rows(points, "%.1f %.1f %.1f\n", grid.nodes_mm * 1000)
        elements.write(f"{count * len(grid.elements)}\n")
        tagged = np.column_stack([grid.elements, wall.tags])
        columns = np.insert(split, 4, 8, axis=1).ravel()
        _write_rows(elements, "Tt %d %d %d %d %d\n" * count, tagged, columns)
        fibres.write("1\n")
        vectors = heart.fibres[wall.elements]
        _write_rows(fibres, "%.4f %.4f %.4f\n" * count, vectors, [0, 1, 2] * count)
        nodes = {name: found.tolist() for name, found in wall.site_nodes.items()}
        network = _network(heart, grid, junctions) if junctions else {"nodes": []}
        about.write(json.dumps(_about(heart) | {"site_nodes": nodes, "junctions": network}) + "\n")
        vertices.writelines(f"{x}\n" for x in (len(network["nodes"]), "intra", *network["nodes"]))
        _write_rows(fast_layer, "%.3g\n" * count, wall.fast_layer[:, None], [0] * count)
        for file, values in zip(coordinates, wall.coordinates.columns().values(), strict=True):
            _write_rows(file, "%.5g\n", values[:, None])


def _network(heart: Heart, wall: VoxelGrid, junctions: JunctionTable) -> dict[str, Any]:
    """The junctions for JSON, on the `wall`'s nodes. A time that never comes is null."""
    own = heart.grid
    numbers = wall.node_numbers()[*own.nodes.T]
    reach = (own.ball(at, junctions.radius_mm + 1e-6)[0] for at in own.nodes_mm[junctions.nodes])
    times = {"sinus_ms": junctions.sinus_ms, "delay_ms": junctions.delay_ms}
    return {
        "nodes": numbers[junctions.nodes].tolist(),
        "stimulated_nodes": [numbers[nodes].tolist() for nodes in reach],
        "refractory_ms": junctions.refractory_ms,
        **{k: np.ma.masked_invalid(x.astype(float).round(2)).tolist() for k, x in times.items()},
    }


def _write_rows(
    file: TextIO, line: str, rows: np.ndarray, columns: np.ndarray | list[int] | slice = np.s_[:]
) -> None:
    for start in range(0, len(rows), _BATCH):
        batch = rows[start : start + _BATCH, columns]
        file.write(line * len(batch) % tuple(batch.ravel().tolist()))


def _write_nifti(heart: Heart, path: Path) -> None:
    nibabel, anatomy = require("nibabel", "formats"), heart.anatomy
    table = np.array([VALUES.get(label.name.lower(), 0) for label in Label], np.uint8)
    table[Label.FIBROUS] = VALUES["muscle"]
    values = table[anatomy.labels]
    if anatomy.border_zone is not None:
        values[*anatomy.muscle[anatomy.border_zone].T] = VALUES["border_zone"]
    affine = np.eye(4)
    affine[:3, :3] = anatomy.resolution_mm * anatomy.axes.T
    affine[:3, 3] = anatomy.centres_mm(np.zeros(3))
    image = nibabel.Nifti1Image(values, np.diag([-1, -1, 1, 1]) @ affine)
    image.header.set_xyzt_units("mm")
    names = "".join(f'<Label Key="{v}"><![CDATA[{part}]]></Label>' for part, v in VALUES.items())
    image.header.extensions.append(
        nibabel.nifti1.Nifti1Extension(0, _LABEL_TABLE.format(names).encode())
    )
    path.write_bytes(gzip.compress(image.to_bytes(), 6, mtime=0))
