import re

import numpy as np
import pytest
import pyvista as pv
from scipy.spatial.transform import Rotation

from ectopy.errors import InputError
from ectopy.meshes.anatomy import Label
from ectopy.meshes.importing.pose import settle_frame, turn_to_average
from ectopy.meshes.landmarks import find_landmarks
from tests.meshes.importing import tools
from tests.meshes.importing.files import (
    RAS,
    assert_is_the_known_heart,
    geometry,
    known,
    landmarks,
    read,
    surface,
    tunnel,
    volumes_ml,
)


def saved(mesh, folder, matrix=None):
    mesh.points = mesh.points @ (np.eye(3) if matrix is None else matrix).T
    mesh.save(folder / "heart.vtp")
    return folder / "heart.vtp"


def test_a_surface_with_rims_gives_its_heart_and_pools_of_normal_size(tmp_path):
    shape = read(saved(surface(caps=False), tmp_path))
    assert_is_the_known_heart(shape, within_mm=4)
    millilitres = np.bincount(shape(2.0).labels.ravel()) * 8 / 1000
    assert all(30 < millilitres[atrium] < 80 for atrium in (Label.LEFT_ATRIUM, Label.RIGHT_ATRIUM))
    assert all(8 < millilitres[vessel] < 30 for vessel in (Label.AORTA, Label.PULMONARY_ARTERY))


def test_a_surface_with_caps_in_metres_and_ras_gives_its_heart_in_lps(tmp_path):
    shape = read(saved(surface(caps=True), tmp_path, np.diag(RAS) / 1000))
    assert (shape.notes["units"], shape.notes["frame"]) == ("m", "RAS")
    assert_is_the_known_heart(shape)


@pytest.mark.slow
def test_a_mirrored_heart_is_named_and_read_in_the_frame_that_is_offered(tmp_path):
    path = saved(surface(caps=True), tmp_path, np.diag([-1, 1, 1]))
    with pytest.raises(InputError, match=r"mirrored.*--frame RPS"):
        read(path)
    assert_is_the_known_heart(read(path, frame="rps"))


@pytest.mark.slow
def test_a_turned_heart_needs_a_frame_and_can_be_aligned(tmp_path):
    turn = Rotation.from_euler("x", 110, degrees=True).as_matrix()
    path = saved(surface(caps=True), tmp_path, turn)
    with pytest.raises(InputError, match="neither LPS nor RAS"):
        read(path)
    aligned = find_landmarks(read(path, frame="align")(2.0))
    assert (np.diag(aligned.axes @ landmarks().axes.T) > 0.95).all()


def test_a_missing_label_is_named(tmp_path):
    mesh = surface(caps=True)
    mesh["label"][mesh["label"] == 14] = 4
    with pytest.raises(InputError, match=r"missing label: pulmonary_valve \(14\)"):
        read(saved(mesh, tmp_path))


def test_an_endocardium_that_is_partly_mislabelled_is_not_misread(tmp_path):
    mesh = surface(caps=True)
    apical = landmarks().height(mesh.cell_centers().points) < 0.5
    mesh["label"][(mesh["label"] == 2) & apical] = 4
    with pytest.raises(InputError, match=r"ends far from its two valves.*the label 3"):
        read(saved(mesh, tmp_path))


@pytest.mark.parametrize("caps", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_flaw_is_mended_and_a_hole_is_named_with_its_place(tmp_path, caps):
    mesh = surface(caps).triangulate()
    centres, lining = mesh.cell_centers().points, mesh["label"] == 1
    where = centres[lining][np.argmin(np.abs(landmarks().height(centres[lining]) - 0.5))]
    away = np.linalg.norm(centres - where, axis=1)

    def without(radius_mm):
        kept = ~lining | (away > radius_mm)
        faces = np.vstack([mesh.regular_faces[kept], [*mesh.regular_faces[0, :2], mesh.n_points]])
        holed = pv.PolyData.from_regular_faces(
            np.vstack([mesh.points, mesh.points[0] + 0.5]), faces
        )
        holed["label"] = np.append(mesh["label"][kept], mesh["label"][0])
        return saved(holed, tmp_path)

    fine = geometry(without(0.1)).voxelise(np.eye(3))
    np.testing.assert_allclose(volumes_ml(fine), volumes_ml(known()), rtol=0.03)
    with pytest.raises(InputError, match=r"a hole, \d+\.\d mm across") as error:
        geometry(without(5))
    place = re.search(r"near \((.*)\) mm", str(error.value))[1].split(",")
    assert np.linalg.norm(np.array(place, float) - where) < 3


def test_a_tunnel_through_a_closed_wall_is_a_hole_too(tmp_path):
    holed = np.where(tunnel(5), Label.OUTSIDE, known().labels)
    with pytest.raises(InputError, match=r"the wall has .*hole"):
        read(saved(surface(True, holed), tmp_path))


def test_a_mirrored_heart_is_told_from_its_landmarks_alone():
    turn = turn_to_average(landmarks())
    assert settle_frame(turn, "auto", "") == ("LPS", [])
    with pytest.raises(InputError, match=r"mirrored.*--frame LPI"):
        settle_frame(turn @ np.diag([1, 1, -1]), "auto", "")


@pytest.mark.parametrize("stated", ["", "LPS"])
def test_an_unusual_pose_counts_only_if_the_file_or_the_user_names_the_frame(stated):
    turn = Rotation.from_euler("z", 44, degrees=True).as_matrix()
    assert "44 degrees" in settle_frame(turn, "auto" if stated else "LPS", stated)[1][0]
    with pytest.raises(InputError, match=r"44 degrees.*pass --frame LPS.*--frame align"):
        settle_frame(turn, "auto", "RAS" if stated else "")


def test_open_surfaces_with_equally_many_triangles_keep_their_own_names(tmp_path):
    balls = {"epi": (0, 50), "rv_endo": (-24, 18), "lv_endo": (22, 22)}
    for name, (x, radius) in balls.items():
        ball = pv.Sphere(radius=radius, center=(x, 0, 0), end_phi=150)
        tools.stl(tmp_path / f"{name}.stl", ball.points[ball.regular_faces])
    labels = geometry(tmp_path).summary
    sizes = dict(re.findall(r"'(.v)_endo' \((\d+) ml", " ".join(labels.values())))
    assert (int(sizes["lv"]), int(sizes["rv"])) == pytest.approx((44, 24), abs=1)


def test_wrong_units_and_unknown_parts_are_refused_with_advice(tmp_path):
    ball = pv.Icosphere(radius=60, nsub=1)
    path = tools.stl(tmp_path / "heart.stl", ball.points[ball.regular_faces])
    with pytest.raises(InputError, match="pass --units mm"):
        read(path, units="cm")
    with pytest.raises(InputError, match="did you mean aortic_valve"):
        read(path, labels={"aortic_vlave": 12})


@pytest.mark.parametrize(
    "suffix", [".vtp", ".vtk", ".msh", ".ply", ".xdmf", ".stl", ".obj", ".inp"]
)
def test_a_file_of_the_wrong_kind_gives_one_error_and_prints_nothing(tmp_path, capfd, suffix):
    path = tmp_path / f"heart{suffix}"
    path.write_text("not a mesh\n")
    with pytest.raises(InputError, match=f"heart{suffix}: "):
        read(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["heart.vtp", "heart.vtk"])
@pytest.mark.parametrize("binary", [True, False])
def test_a_file_that_is_cut_short_is_named(tmp_path, caplog, name, binary):
    path, mesh = tmp_path / name, pv.Sphere()
    mesh["label"] = np.arange(mesh.n_cells)
    mesh.point_data.clear()
    mesh.save(path, binary=binary)
    whole = path.read_bytes()
    for share in (0.4, 0.97):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(InputError, match="cut short"):
            read(path)
    assert not caplog.records
