"""A known heart as the kinds of file that users bring, and checks that every import must pass."""

import itertools
from functools import cache

import numpy as np
import pytest
import pyvista as pv
from scipy import ndimage

from ectopy.meshes.anatomy import VALVES, Label
from ectopy.meshes.builtin import BuiltInShape
from ectopy.meshes.grid import VoxelGrid
from ectopy.meshes.importing.importer import read_geometry, read_shape
from ectopy.meshes.landmarks import find_landmarks
from ectopy.meshes.readers.heart_file import HeartFile

SIZE_MM = 1.6
ONE_TO_SEVEN = np.array([0, 1, 3, 5, 2, 4, 6, 7])  # indexed by Label
MM_WHS = np.array([0, 205, 500, 600, 420, 550, 820, 850])
RAS = np.array([-1, -1, 1])
_VALVE_LABELS = {"mitral": 11, "aortic": 12, "tricuspid": 13, "pulmonary": 14}


@cache
def known():
    """Along a scanner's axes, and watertight: the blood meets the outside nowhere."""
    anatomy = BuiltInShape(size=0.85, rv_wall_mm=4).voxelised(SIZE_MM, np.eye(3))
    by_blood = ndimage.binary_dilation(np.isin(anatomy.labels, (Label.LV_BLOOD, Label.RV_BLOOD)))
    anatomy.labels[by_blood & (anatomy.labels == Label.OUTSIDE)] = Label.MUSCLE
    return anatomy


@cache
def landmarks():
    return find_landmarks(known())


def read(path, **options):
    return read_shape(HeartFile(path=path, **options))


def geometry(path, **options):
    """At a fifth of the cost of `read`, for tests of what the labels mean."""
    return read_geometry(HeartFile(path=path, **options))


def assert_parts_are_known(found):
    """Each of the seven parts has its own volume and place, before anything is completed."""
    fine = found.voxelise(np.eye(3) if found.frame != "RAS" else np.diag(RAS))
    for label in range(1, 8):
        voxels = np.argwhere(known().labels[::2, ::2, ::2] == label) * 2
        there = fine.indices_at(known().centres_mm(voxels)).round().astype(int)
        inside = ((there >= 0) & (there < fine.labels.shape)).all(axis=1)
        assert np.mean(fine.labels[*there[inside].T] == label) > 0.9, Label(label).name
    np.testing.assert_allclose(volumes_ml(fine), volumes_ml(known()), rtol=0.06)


def volume_mesh(tags):
    """Hexahedra where `tags`, a volume on the known heart's grid, is not zero."""
    grid = pv.ImageData(
        dimensions=np.add(tags.shape, 1), spacing=[SIZE_MM] * 3, origin=known().origin_mm
    )
    grid.cell_data["tag"] = tags.ravel(order="F").astype(np.int32)
    cells = grid.cast_to_structured_grid().extract_cells(grid["tag"] > 0)
    mesh = pv.UnstructuredGrid(cells.cells_dict, cells.points)
    mesh.cell_data["tag"] = cells["tag"]
    return mesh


def surface(caps, labels=None):
    """The faces between the known heart's voxels, labelled, each with points of its own."""
    kinds = {(Label.MUSCLE, Label.LV_BLOOD): 1, (Label.MUSCLE, Label.RV_BLOOD): 2}
    kinds[Label.MUSCLE, Label.OUTSIDE] = 4
    for name, (blood, pool) in VALVES.items():
        kinds[Label.MUSCLE, pool] = 6 if caps else _VALVE_LABELS[name]
        if caps:
            kinds[blood, pool] = _VALVE_LABELS[name]
    labels, quads, tags = known().labels if labels is None else labels, [], []
    for axis in range(3):
        ahead, (normal, u, v) = np.roll(labels, -1, axis), np.roll(np.eye(3), -axis, axis=0)
        for (a, b), tag in kinds.items():
            found = np.argwhere((labels == a) & (ahead == b) | (labels == b) & (ahead == a))
            quads.append(found[:, None] + normal + np.array([0 * u, u, u + v, v]))
            tags += [tag] * len(found)
    points = known().origin_mm + SIZE_MM * np.vstack(quads).reshape(-1, 3)
    mesh = pv.PolyData.from_regular_faces(points, np.arange(len(points)).reshape(-1, 4))
    mesh.cell_data["label"] = tags
    return mesh


def save_label_map(path, values, order=(0, 1, 2), flips=(1, 1, 1), world=RAS):
    """`values`, on the known heart's grid, with its axes stored in another order and direction."""
    nibabel = pytest.importorskip("nibabel")
    affine = np.diag([*(SIZE_MM * world), 1])
    affine[:3, 3] = known().centres_mm(np.zeros(3)) * world
    image = nibabel.Nifti1Image(values, affine, dtype=values.dtype)
    image.as_reoriented(np.column_stack([order, flips])).to_filename(path)
    return path


@cache
def tunnel(radius_mm):
    """A cylinder through the known heart's LV free wall, halfway to the apex."""
    marks = landmarks()
    middle = (marks.lv_apex_mm + marks.valves["mitral"].centre_mm) / 2
    offsets = known().centres_mm(np.moveaxis(np.indices(known().labels.shape), 0, -1)) - middle
    along = offsets @ -marks.axes[0]
    inside = (along > 0) & ((offsets**2).sum(axis=-1) - along**2 < radius_mm**2)
    return inside & (known().labels == Label.MUSCLE)


@cache
def rv_wall():
    """The known heart's muscle that lies by the RV, and not by the LV."""
    to_lv, to_rv = (ndimage.distance_transform_edt(known().labels != b, SIZE_MM) for b in (2, 3))
    return (known().labels == Label.MUSCLE) & (to_lv > 10) & (to_rv < 7)


def volumes_ml(anatomy):
    """Of the muscle, the LV's blood and the RV's."""
    return np.bincount(anatomy.labels.ravel())[1:4] * anatomy.resolution_mm**3 / 1000


def assert_sound(anatomy):
    labels = anatomy.labels
    assert labels[1:-1, 1:-1, 1:-1].astype(bool).sum() == labels.astype(bool).sum()
    for part in (Label.MUSCLE, Label.LV_BLOOD, Label.RV_BLOOD):
        assert ndimage.label(labels == part)[1] == 1
    for blood in (Label.LV_BLOOD, Label.RV_BLOOD):
        around = set(labels[ndimage.binary_dilation(labels == blood)])
        assert around == {Label.MUSCLE, blood, *(p for b, p in VALVES.values() if b == blood)}


def assert_is_the_known_heart(shape, within_mm=3.0, share=0.06):
    anatomy = shape(SIZE_MM)
    assert_sound(anatomy)
    np.testing.assert_allclose(volumes_ml(anatomy), volumes_ml(known()), rtol=share)
    found, true = find_landmarks(anatomy), landmarks()
    for name, valve in true.valves.items():
        assert np.linalg.norm(found.valves[name].centre_mm - valve.centre_mm) < within_mm, name
        assert found.valves[name].normal @ valve.normal > 0.9, name


def tetrahedra(anatomy, tags):
    """Points, six tetrahedra for each voxel where `tags` is not zero, and their tags."""
    grid = VoxelGrid(tags != 0, anatomy.origin_mm, anatomy.resolution_mm)
    paths = [np.cumsum([0, *order]) for order in itertools.permutations((1, 2, 4))]
    return grid.nodes_mm, grid.elements[:, paths].reshape(-1, 4), tags[grid.mask].repeat(6) * 1
