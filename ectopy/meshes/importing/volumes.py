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
from ectopy.meshes.importing.chambers import MOST_SAMPLES, Contacts, FileRegions, assign_parts
from ectopy.meshes.importing.faces import Faces
from ectopy.meshes.importing.pose import Geometry, detect_units
from ectopy.meshes.importing.surfaces import face_parts, read_labelled_surface
from ectopy.meshes.importing.walls import TISSUES, is_diseased
from ectopy.meshes.readers import meshfile
from ectopy.meshes.readers.heart_file import FORMAT_KEY, MM_PER_UNIT, HeartFile
from ectopy.meshes.readers.labels import (
    DISEASED,
    OWN_TAGS,
    SOLID_PARTS,
    WALL_PARTS,
    LabelSummary,
    Parts,
    given_parts,
    listed,
    solid_part,
)
from ectopy.meshes.readers.mesh_formats import FACE_TAGS
from ectopy.meshes.readers.meshfile import solid_cells, surface_of

LARGEST_GAP_MM2 = 25.0  # what voxelising a very thin wall can leave
# Four-chamber meshes tag these planes in a row: from 14 or 13 in Strocchi et al. 2020, and from 7
# in Rodero et al. 2021.
_PLANES = ("mitral_valve", "tricuspid_valve", "aortic_valve", "pulmonary_valve")
_FIRST_PLANES = (14, 13, 7)
_ADJOINING = 0.03  # of the ventricles' length, between the centres of cells

_Surfaces = list[tuple[int, np.ndarray]]  # labels, with the closed triangles (n, 3, 3) around them


def read_volume(whole: pv.UnstructuredGrid, file: HeartFile) -> Geometry:
    """The geometry of the solid cells of a mesh, and from its tagged faces if it has any."""
    solid = solid_cells(whole)
    all_tags, names = _tags(whole, file.label_array), meshfile.tag_names(whole, 3)
    if not file.label_array and not file.labels.keys() & set(DISEASED):
        all_tags, names = _with_scar_arrays(whole, all_tags, names)
    mesh, tags = whole if solid.all() else whole.extract_cells(solid), all_tags[solid]
    regions = _regions(mesh, tags, names, FORMAT_KEY in whole.field_data)
    parts = assign_parts(regions, given_parts(file, regions.names))

    def cells(*chosen: str) -> pv.UnstructuredGrid:
        inside = np.isin(tags, [value for part in chosen for value in parts.get(part, ())])
        return mesh if inside.all() else mesh.extract_cells(inside)

    beyond = sorted(parts.keys() - WALL_PARTS, key=lambda part: -SOLID_PARTS[part])
    wall = cells(*WALL_PARTS)
    surfaces: _Surfaces = [(SOLID_PARTS[part], _outline(cells(part))) for part in beyond]
    surfaces.append((Label.MUSCLE, _outline(wall)))  # painted last
    units = detect_units(np.ptp(_ventricles(surfaces), axis=0).max(), file.units)
    scale = MM_PER_UNIT[units]
    summary = LabelSummary(
        parts, {v: x * scale**3 / 1000 for v, x in regions.volumes.items()}, regions.names
    )
    voxelise = partial(_voxelise, [(label, triangles * scale) for label, triangles in surfaces])
    geometry = Geometry("volume mesh", units, summary.lines(), voxelise, "", LARGEST_GAP_MM2)
    if file.keep_fibres:
        positions, directions = meshfile.mesh_fibres(wall)
        geometry = replace(geometry, fibres=(positions * scale, directions))
    if is_diseased(parts):
        kinds = [(TISSUES[part], _outline(cells(part))) for part in DISEASED if part in parts]
        scaled = [(label, triangles * scale) for label, triangles in surfaces[-1:] + kinds]
        geometry = replace(geometry, tissues=partial(_voxelise, scaled))
    if not solid.all():
        geometry = _with_faces(geometry, _faces(whole, all_tags), bool(beyond))
    return replace(geometry, warnings=summary.warnings())


def tagged_outlines(
    mesh: pv.UnstructuredGrid, array: str | None
) -> Iterator[tuple[int, np.ndarray]]:
    """Each tag of the solid cells, with the closed triangles (n, 3, 3) around them."""
    solid, tags = solid_cells(mesh), _tags(mesh, array)
    for tag in np.unique(tags[solid]).tolist():
        yield tag, _outline(mesh.extract_cells(solid & (tags == tag)))


def _tags(mesh: pv.UnstructuredGrid, array: str | None) -> np.ndarray:
    tags = meshfile.cell_tags(mesh, array)
    if tags is None:
        tags = meshfile.tags_from_points(mesh, array)
    return np.ones(mesh.n_cells, int) if tags is None else tags


def _regions(
    mesh: pv.UnstructuredGrid, tags: np.ndarray, names: dict[int, str], own: bool
) -> FileRegions:
    present, index, count = np.unique(tags, return_inverse=True, return_counts=True)
    sizes = mesh.compute_cell_sizes(length=False, area=False)["Volume"]
    volumes = dict(zip(present.tolist(), np.bincount(index, np.abs(sizes)).tolist(), strict=True))
    centres = cache(lambda: np.array(mesh.cell_centers().points))
    usual = OWN_TAGS if own else {}
    # Four-chamber meshes begin with the two ventricles' walls, which are most of their elements.
    four_chambers = len(present) >= 6 and count[np.isin(present, (1, 2))].sum() > 0.45 * len(tags)
    if four_chambers and not own and (planes := _valve_planes(centres(), tags)):
        usual = {"muscle": (1, 2), **planes}

    @cache
    def lattice() -> Anatomy:
        """Of the places of the tags in `volumes`, from 1."""
        points = centres()
        spacing = float(np.ptp(mesh.points, axis=0).max() / np.cbrt(MOST_SAMPLES))
        shape = np.ceil(np.ptp(mesh.points, axis=0) / spacing).astype(int)
        grid = Anatomy(np.zeros(shape, np.uint16), np.array(mesh.points.min(axis=0)), spacing)
        filled = np.argwhere(voxels.inside(_outline(mesh), grid))
        nearest = KDTree(points, balanced_tree=False).query(grid.centres_mm(filled))[1]
        grid.labels[*filled.T] = index[nearest] + 1
        return grid

    def contacts(values: list[int]) -> Contacts:
        codes = np.array([0, *(values.index(v) + 1 if v in values else 0 for v in volumes)])
        return Contacts(codes[lattice().labels], np.full(3, lattice().resolution_mm), values)

    return FileRegions(volumes, names, contacts, usual, in_mesh=True)


def _outline(cells: pv.UnstructuredGrid) -> np.ndarray:
    surface = surface_of(cells)
    return np.array(surface.points, float)[surface.regular_faces]


def _with_scar_arrays(
    mesh: pv.UnstructuredGrid, tags: np.ndarray, names: dict[int, str]
) -> tuple[np.ndarray, dict[int, str]]:
    """An array with a name such as "scar" gives a tag of that name to the cells where it is 1."""
    for part in reversed(DISEASED):  # a border zone may enclose its scar
        for name in (name for name in mesh.array_names if solid_part(name) == part):
            if name in mesh.field_data or not (values := mesh[name]).any():
                continue
            if values.ndim > 1 or not np.isin(values, (0, 1)).all():
                raise InputError(
                    f"its array {name!r} holds more than 0 and 1. Say which values are scar, with "
                    "--label-array and --label scar=VALUE, or name another array to leave it out"
                )
            tag = int(tags.max()) + 1
            tags, names = np.where(_tags(mesh, name) == 1, tag, tags), names | {tag: name}
    return tags, names


def _faces(mesh: pv.UnstructuredGrid, tags: np.ndarray) -> Faces:
    flat = ~solid_cells(mesh)
    cells = mesh.extract_cells(flat)
    cells.cell_data["own"] = mesh.cell_data.get(FACE_TAGS, tags)[flat]
    return Faces.of(cells, "own", meshfile.tag_names(mesh, 2))


def _with_faces(geometry: Geometry, faces: Faces, has_pools: bool) -> Geometry:
    """Faces that are tagged like a labelled surface say exactly where the valves are."""
    with suppress(InputError):
        if not has_pools and (parts := face_parts(faces, {})):
            lined = read_labelled_surface(faces, parts, geometry.units)
            summary = geometry.summary | {"faces": lined.summary["labels"]}
            return replace(
                geometry, voxelise=lined.voxelise, summary=summary, largest_gap_mm2=np.inf
            )
    unused = np.setdiff1d(faces.tags, [0])
    note = {"faces": f"their tags {listed(unused)} are not needed"} if len(unused) > 1 else {}
    return replace(geometry, summary=geometry.summary | note)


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
