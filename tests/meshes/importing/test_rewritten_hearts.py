"""Three real hearts in each form that suits them. `pytest -m slow -s` prints the errors."""

from functools import cache

import numpy as np
import pytest
import pyvista as pv
from scipy.spatial import KDTree

from ectopy.meshes.anatomy import Label
from ectopy.meshes.landmarks import find_landmarks
from ectopy.meshes.readers.meshfile import surface_of
from ectopy.meshes.sites import find_sites
from ectopy.meshes.voxels import volume_ml
from ectopy.origins import DEFAULT_SITES
from tests.meshes.importing import tools
from tests.meshes.importing.files import ONE_TO_SEVEN, read, tetrahedra

pytestmark = pytest.mark.slow
CAPPED, RIMMED, SEGMENTED = "bivme-a.vtp", "strocchi01.vtp", "whole-heart-labels.nii.gz"
SHUFFLED = np.array([0, 30, 7, 12, 2, 9, 40, 21], np.int16)
FILES = {"lv_endo": [1], "rv_endo": [2, 3], "epi": [4, 5, 6]}
VALVES = {"mitral": [11], "aortic_valve": [12], "tricuspid": [13], "pulmonary_valve": [14]}
first_read = cache(read)


@cache
def measured(path, reader):
    outline = (shape := reader(path))(1.5)
    sites = find_sites(outline, find_landmarks(outline))
    return volume_ml(shape.fine, Label.MUSCLE), [sites[site] for site in DEFAULT_SITES]


def assert_same_heart(path, original, within_mm=8):
    found = measured(path, read), measured(original, first_read)
    share = found[0][0] / found[1][0] - 1
    apart_mm = np.linalg.norm(np.subtract(found[0][1], found[1][1]), axis=1)
    worst = DEFAULT_SITES[apart_mm.argmax()]
    print(f"{original.name} as {path.name}: muscle {share:+.1%}, {worst} {apart_mm.max():.1f} mm")
    assert abs(share) < 0.05
    assert apart_mm.max() < within_mm


def save_part(path, mesh, labels):
    return tools.triangles(path, mesh.points, mesh.regular_faces[np.isin(mesh["label"], labels)])


@pytest.mark.parametrize(
    ("name", "suffix", "last"),
    [(CAPPED, ".stl", 6), (CAPPED, ".obj", 14), (RIMMED, ".ply", 14)],
)
def test_a_wall_without_labels(shared, tmp_path, name, suffix, last):
    original = shared / "anatomy" / name
    path = save_part(tmp_path / f"wall{suffix}", pv.read(original), range(last + 1))
    assert_same_heart(path, original)


@pytest.mark.parametrize("name", [CAPPED, RIMMED])
@pytest.mark.parametrize("valves", ["named", "absent", "filled"])
def test_a_folder_of_surfaces(shared, tmp_path, name, valves):
    original, folder = shared / "anatomy" / name, tmp_path / f"valves-{valves}"
    mesh = pv.read(original)
    folder.mkdir()
    for part, labels in (FILES | (VALVES if valves == "named" else {})).items():
        path = save_part(folder / f"{part}.vtp", mesh, labels)
        if valves == "filled":
            pv.read(path).fill_holes(100).save(path)
    assert_same_heart(folder, original)


@pytest.mark.parametrize("name", [CAPPED, RIMMED])
def test_labels_on_points(shared, tmp_path, name):
    mesh = pv.read(shared / "anatomy" / name)
    labels = np.zeros(mesh.n_points, int)
    np.maximum.at(labels, mesh.regular_faces, mesh["label"][:, None])
    mesh.clear_data()
    mesh.point_data["class"] = labels
    mesh.save(tmp_path / "points.vtp")
    assert_same_heart(tmp_path / "points.vtp", shared / "anatomy" / name)


@pytest.mark.parametrize(
    ("name", "suffix"), [(CAPPED, ".xdmf"), (RIMMED, ".bpts"), (SEGMENTED, ".msh")]
)
def test_the_wall_in_tetrahedra(shared, tmp_path, name, suffix, request):
    original, path = shared / "anatomy" / name, tmp_path / f"wall{suffix}"
    anatomy = first_read(original)(1.5)
    points, cells, tags = tetrahedra(anatomy, anatomy.labels == Label.MUSCLE)
    if suffix == ".xdmf":
        tools.dolfinx(path, points, cells, {"Cell tags": (cells, tags)})
    elif suffix == ".bpts":
        tools.binary_carp(path, points * 1000, cells, tags)
    else:
        tools.gmsh(path, points, [(cells, [1]), (cells[:9, :3], [])], binary=True)
    if name == SEGMENTED:
        assert_same_heart(path, original, 15)
        reason = "a wall grown on a segmentation has no rim to show where the aortic valve is"
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    assert_same_heart(path, original, 8)


def test_a_gmsh_wall_with_named_faces(shared, tmp_path):
    original = shared / "anatomy" / CAPPED
    anatomy = first_read(original)(1.5)
    points, cells, _ = tetrahedra(anatomy, anatomy.labels == Label.MUSCLE)
    outer = pv.UnstructuredGrid({pv.CellType.TETRA: cells}, points)
    outer.point_data["node"] = np.arange(len(points))
    outer = surface_of(outer)
    faces, mesh = outer["node"][outer.regular_faces], pv.read(original)
    wall = mesh["label"] < 7
    nearest = KDTree(mesh.cell_centers().points[wall]).query(points[faces].mean(axis=1))[1]
    blocks = [(faces[np.isin(mesh["label"][wall][nearest], v)], [v[0]]) for v in FILES.values()]
    names = [f'2 {values[0]} "{name}"' for name, values in FILES.items()] + ['3 9 "Wall"']
    path = tools.gmsh(tmp_path / "faces.msh", points, [*blocks, (cells, [9])], names, binary=True)
    assert_same_heart(path, original)


@pytest.mark.parametrize(
    ("name", "form"),
    [
        *((CAPPED, "shuffled.nrrd"), (RIMMED, "shuffled.mhd"), (SEGMENTED, "shuffled.mha")),
        *((SEGMENTED, form) for form in ("named.seg.nrrd", "masks", "surfaces", "44-49.nii")),
    ],
)
def test_a_segmentation(shared, tmp_path, name, form):
    original, path = shared / "anatomy" / name, tmp_path / form
    if name == SEGMENTED:
        image = pytest.importorskip("nibabel").load(original)
        values, affine = np.asarray(image.dataobj), tools.TO_RAS @ image.affine
    else:
        fine = first_read(original).fine
        values, affine = ONE_TO_SEVEN[fine.labels], np.diag([*[fine.resolution_mm] * 3, 1])
        affine[:3, 3] = fine.centres_mm(np.zeros(3))
    names = list(enumerate(tools.TOTAL_SEGMENTATOR, 1))
    if form == "masks":
        tools.masks(path, {part: values == value for value, part in names}, affine)
    elif form == "surfaces":
        path.mkdir()
        grid = pv.ImageData(dimensions=np.array(values.shape) // 2)
        for value, part in names:
            grid["in"] = (values[::2, ::2, ::2] == value).ravel("F").astype(np.float32)
            surface = grid.pad_image(0).contour([0.5], "in").scale(2.0)
            surface.transform(affine, inplace=False).save(path / f"Segmentation_{part}.stl")
    elif form == "named.seg.nrrd":
        tools.nrrd(path, values, affine, [(part, 0, value) for value, part in names])
    elif form == "44-49.nii":
        tools.nifti(path, np.uint8([0, 44, 45, 46, 47, 48, 7, 49])[values], affine)
    else:
        (tools.nrrd if "nrrd" in form else tools.metaimage)(path, SHUFFLED[values], affine)
    assert_same_heart(path, original)
