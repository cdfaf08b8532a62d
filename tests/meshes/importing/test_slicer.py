"""What 3D Slicer exports from a segmentation: closed surfaces that touch, and have flaws."""

import re
from functools import cache

import numpy as np
import pytest
import pyvista as pv

from ectopy.errors import InputError
from ectopy.meshes.anatomy import Label
from tests.meshes.importing import tools
from tests.meshes.importing.files import (
    RAS,
    SIZE_MM,
    assert_is_the_known_heart,
    assert_parts_are_known,
    geometry,
    known,
    read,
    tunnel,
)

SEGMENTS = [
    *("myocardium", "left ventricle of heart", "right ventricle of heart", "left atrium"),
    *("right atrium", "aorta", "pulmonary artery"),
]


def contour(mask):
    """Points and triangles. Those of neighbouring masks share points."""
    grid = pv.ImageData(
        dimensions=mask.shape, spacing=[SIZE_MM] * 3, origin=known().centres_mm(np.zeros(3))
    )
    grid["in"] = mask.ravel("F").astype(np.float32)
    surface = grid.contour([0.5], "in")
    return np.array(surface.points), np.array(surface.regular_faces)


@cache
def segments():
    return {name: contour(known().labels == k) for k, name in enumerate(SEGMENTS, 1)}


def flawed(points, faces):
    """With a triangle missing, one that dangles, and a flap of two that lie back to back."""
    tips = points[faces[[300, 600], 0]] + 0.7
    dangling, flap = [*faces[300, :2], len(points)], [*faces[600, :2], len(points) + 1]
    return np.vstack([points, tips]), np.vstack([faces[1:], dangling, flap, flap[::-1]])


def folder(path, parts, pattern="CTChest segmentation_{}.stl", header="", axes=1):
    for name, (points, faces) in parts.items():
        tools.stl(path / pattern.format(name), points[faces] * axes, header)
    return path


def test_a_folder_of_flawed_segments_in_ras_is_read_by_their_names(tmp_path):
    parts = {name: flawed(*part) for name, part in segments().items()}
    shape = read(folder(tmp_path, parts, header="3D Slicer output. SPACE=RAS", axes=RAS))
    assert re.search(r"lv_blood \d 'left ventricle of heart'", shape.notes["labels"])
    assert_is_the_known_heart(shape)


def test_other_organs_in_the_folder_are_not_read(tmp_path):
    skin = pv.Icosphere(radius=250, nsub=1)
    parts = segments() | dict.fromkeys(("skin", "left lung"), (skin.points, skin.regular_faces))
    found = geometry(folder(tmp_path, parts, "{}_LGE_chest.stl"))
    assert found.summary["not read"] == "left lung, skin"
    assert_parts_are_known(found)


def test_one_obj_file_of_all_segments_is_read_without_names(tmp_path):
    lines, first = ["# 3D Slicer output. SPACE=LPS", "mtllib heart.mtl"], 1
    for number, name in enumerate(sorted(SEGMENTS), 1):
        points, faces = flawed(*segments()[name])
        lines += ["v {} {} {}".format(*point) for point in points.tolist()]
        lines += [f"g grp{number}", f"usemtl mtl{number}"]
        lines += ["f {0}//{0} {1}//{1} {2}//{2}".format(*face) for face in (faces + first).tolist()]
        first += len(points)
    (tmp_path / "heart.obj").write_text("\n".join(lines))
    assert_parts_are_known(geometry(tmp_path / "heart.obj"))


def test_one_stl_file_of_all_segments_is_parted_although_they_share_points(tmp_path):
    corners = np.vstack([points[faces] for points, faces in segments().values()])
    assert_parts_are_known(geometry(tools.stl(tmp_path / "heart.stl", corners)))


@pytest.mark.slow
@pytest.mark.parametrize("cut_out", [True, False])
def test_a_scar_is_the_same_cut_out_of_the_wall_or_drawn_over_it(tmp_path, cut_out):
    scar, wall = tunnel(16), known().labels == Label.MUSCLE
    parts = segments() | {"scar": contour(scar), "myocardium": contour(wall & ~(scar & cut_out))}
    labels = read(folder(tmp_path, parts, "LGE segmentation_{}.stl"))(SIZE_MM).labels
    assert np.sum(labels == Label.SCAR) == pytest.approx(scar.sum(), rel=0.15)
    assert np.sum(labels == Label.MUSCLE) == pytest.approx((wall & ~scar).sum(), rel=0.06)


def test_surfaces_in_two_frames_are_refused(tmp_path):
    for name, frame in (("a", "LPS"), ("b", "RAS")):
        tools.stl(tmp_path / f"{name}.stl", np.eye(3)[None], f"3D Slicer output. SPACE={frame}")
    with pytest.raises(InputError, match="some surfaces in LPS and some in RAS"):
        read(tmp_path)
