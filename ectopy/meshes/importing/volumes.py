"""Tagged meshes of tetrahedra, hexahedra, wedges or pyramids."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.spatial import KDTree

from ectopy.deferred import pv
from ectopy.errors import InputError
from ectopy.meshes import voxels
from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.importing.chambers import MOST_SAMPLES, Contacts, Regions, assign_parts
from ectopy.meshes.importing.faces import Faces
from ectopy.meshes.importing.labels import OWN_TAGS, SOLID_PARTS, WALL_PARTS, Tally, solid_part
from ectopy.meshes.importing.surfaces import face_parts, read_labelled_surface
from ectopy.meshes.importing.walls import TISSUES, is_diseased
from ectopy.meshes.readers import meshfile as mesh_arrays
from ectopy.meshes.readers.heart_file import FORMAT_KEY, MM_PER_UNIT, HeartFile
from ectopy.meshes.readers.meshfile import solid_cells, surface_of
from ectopy.meshes.readers.source import Parts, Source, detect_units, given_parts, listed

LARGEST_GAP_MM2 = 25.0  # what voxelising a very thin wall can leave
# Four-chamber meshes tag these planes in a row: from 14 or 13 in Strocchi et al. 2020, and from 7
# in Rodero et al. 2021.
_PLANES = ("mitral_valve", "tricuspid_valve", "aortic_valve", "pulmonary_valve")
_FIRST_PLANES = (14, 13, 7)
_ADJOINING = 0.03  # of the ventricles' length, between the centres of cells

_Surfaces = list[tuple[int, np.ndarray]]  # labels, with the closed triangles (n, 3, 3) around them


def read_volume(whole: pv.UnstructuredGrid, file: HeartFile) -> Source:
    """A source from the solid cells of a mesh, and from its tagged faces if it has any."""
    solid = solid_cells(whole)
    all_tags = _tags(whole, file.label_array)
    mesh, tags = whole if solid.all() else whole.extract_cells(solid), all_tags[solid]
    regions = _regions(mesh, tags, mesh_arrays.tag_names(whole, 3), FORMAT_KEY in whole.field_data)
    parts, warnings = assign_parts(regions, given_parts(file, regions.names))

    def cells(*chosen: str) -> pv.UnstructuredGrid:
        inside = np.isin(tags, [value for part in chosen for value in parts.get(part, ())])
        return mesh if inside.all() else mesh.extract_cells(inside)

    beyond = sorted(parts.keys() - WALL_PARTS, key=lambda part: -SOLID_PARTS[part])
    wall = cells(*WALL_PARTS)
    surfaces: _Surfaces = [(SOLID_PARTS[part], _outline(cells(part))) for part in beyond]
    surfaces.append((Label.MUSCLE, _outline(wall)))  # painted last
    units = detect_units(np.ptp(_ventricles(surfaces), axis=0).max(), file.units)
    scale = MM_PER_UNIT[units]
    tally = Tally(
        parts, {v: x * scale**3 / 1000 for v, x in regions.volumes.items()}, regions.names
    )
    warnings += tally.warnings() + ([] if is_diseased(parts) else _unused_scar(whole))
    voxelise = partial(_voxelise, [(label, triangles * scale) for label, triangles in surfaces])
    source = Source("volume mesh", units, tally.lines(), voxelise, "LPS", LARGEST_GAP_MM2)
    if file.keep_fibres:
        positions, directions = mesh_arrays.mesh_fibres(wall)
        source = replace(source, fibres=(positions * scale, directions))
    if is_diseased(parts):
        kinds = [(TISSUES[part], _outline(cells(part))) for part in WALL_PARTS[1:] if part in parts]
        scaled = [(label, triangles * scale) for label, triangles in surfaces[-1:] + kinds]
        source = replace(source, tissues=partial(_voxelise, scaled))
    if not solid.all():
        source = _with_faces(source, _faces(whole, all_tags), bool(beyond))
    return replace(source, warnings=warnings)


def tagged_outlines(
    mesh: pv.UnstructuredGrid, array: str | None
) -> Iterator[tuple[int, np.ndarray]]:
    """Each tag of the solid cells, with the closed triangles (n, 3, 3) around them."""
    solid, tags = solid_cells(mesh), _tags(mesh, array)
    for tag in np.unique(tags[solid]).tolist():
        yield tag, _outline(mesh.extract_cells(solid & (tags == tag)))


def _tags(mesh: pv.UnstructuredGrid, array: str | None) -> np.ndarray:
    tags = mesh_arrays.cell_tags(mesh, array)
    if tags is None:
        tags = mesh_arrays.tags_from_points(mesh, array)
    return np.ones(mesh.n_cells, int) if tags is None else tags


def _regions(
    mesh: pv.UnstructuredGrid, tags: np.ndarray, names: dict[int, str], own: bool
) -> Regions:
    present, index, count = np.unique(tags, return_inverse=True, return_counts=True)
    sizes = mesh.compute_cell_sizes(length=False, area=False)["Volume"]
    volumes = dict(zip(present.tolist(), np.bincount(index, np.abs(sizes)).tolist(), strict=True))
    centres = cache(lambda: np.array(mesh.cell_centers().points))
    usual = OWN_TAGS if own else {}
    # Four-chamber meshes begin with the two ventricles' walls, which are most of their elements.
    four_chambers = len(present) >= 6 and count[np.isin(present, (1, 2))].sum() > 0.45 * len(tags)
    if four_chambers and not own and (planes := _valve_planes(centres(), tags)):
        usual = {"muscle": (1, 2), **planes}

    def contacts(values: list[int]) -> Contacts:
        points = centres()
        spacing = float(np.ptp(mesh.points, axis=0).max() / np.cbrt(MOST_SAMPLES))
        shape = np.ceil(np.ptp(mesh.points, axis=0) / spacing).astype(int)
        grid = Anatomy(np.zeros(shape, np.uint16), np.array(mesh.points.min(axis=0)), spacing)
        filled = np.argwhere(voxels.inside(_outline(mesh), grid))
        nearest = KDTree(points, balanced_tree=False).query(grid.centres_mm(filled))[1]
        codes = [values.index(value) + 1 if value in values else 0 for value in volumes]
        grid.labels[*filled.T] = np.array(codes)[index[nearest]]
        return Contacts(grid.labels, np.full(3, spacing), values)

    return Regions(volumes, names, contacts, usual, in_mesh=True)


def _outline(cells: pv.UnstructuredGrid) -> np.ndarray:
    surface = surface_of(cells)
    return np.array(surface.points, float)[surface.regular_faces]


def _unused_scar(mesh: pv.UnstructuredGrid) -> list[str]:
    arrays = [name for name in mesh.array_names if solid_part(name) in WALL_PARTS[1:]]
    return [
        f"its array {name!r} marks no scar unless you pass --label-array and --label scar=VALUE"
        for name in arrays[:1]
    ]


def _faces(mesh: pv.UnstructuredGrid, tags: np.ndarray) -> Faces:
    flat = ~solid_cells(mesh)
    cells = mesh.extract_cells(flat)
    cells.cell_data["own"] = mesh.cell_data.get(mesh_arrays.FACE_TAGS, tags)[flat]
    return Faces.of(cells, "own", mesh_arrays.tag_names(mesh, 2))


def _with_faces(source: Source, faces: Faces, has_pools: bool) -> Source:
    """Faces that are tagged like a labelled surface say exactly where the valves are."""
    with suppress(InputError):
        if not has_pools and (parts := face_parts(faces, {})):
            lined = read_labelled_surface(faces, parts, source.units)
            tally = source.tally | {"faces": lined.tally["labels"]}
            return replace(source, voxelise=lined.voxelise, tally=tally, largest_gap_mm2=np.inf)
    unused = np.setdiff1d(faces.tags, [0])
    note = {"faces": f"their tags {listed(unused)} are not needed"} if len(unused) > 1 else {}
    return replace(source, tally=source.tally | note)


def _valve_planes(centres: np.ndarray, tags: np.ndarray) -> Parts:
    """The first known row of tags that adjoin the left, right, left and right ventricle."""
    reach = _ADJOINING * np.ptp(centres[np.isin(tags, (1, 2))], axis=0).max()
    walls = [KDTree(centres[tags == wall], balanced_tree=False) for wall in (1, 2)]

    def adjoins(tag: int, wall: KDTree) -> bool:
        return np.isfinite(wall.query(centres[tags == tag], distance_upper_bound=reach)[0]).any()

    for first in _FIRST_PLANES:
        if all(adjoins(first + k, walls[k % 2]) for k in range(4)):
            return {plane: (tag,) for tag, plane in enumerate(_PLANES, first)}
    return {}


def _ventricles(surfaces: _Surfaces) -> np.ndarray:
    return np.vstack([t.reshape(-1, 3) for label, t in surfaces if label in voxels.VENTRICLES])


def _voxelise(surfaces: _Surfaces, axes: np.ndarray) -> Anatomy:
    margin = voxels.MARGIN_MM if surfaces[0][0] in voxels.VENTRICLES else voxels.REACH_MM
    anatomy = voxels.empty_around(_ventricles(surfaces) @ axes.T, margin)
    for label, triangles in surfaces:
        anatomy.labels[voxels.inside(triangles @ axes.T, anatomy)] = label
    return anatomy
