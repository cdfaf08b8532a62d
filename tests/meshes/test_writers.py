import json
from functools import cache

import meshio
import numpy as np
import pytest
import pyvista as pv
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ectopy.errors import InputError, OutputError
from ectopy.meshes.build import build_heart, with_fibrous_tissue
from ectopy.meshes.builtin import BuiltInShape
from ectopy.meshes.readers.carp import read_carp
from ectopy.meshes.readers.heart_file import HeartFile
from ectopy.meshes.writers import write_heart
from ectopy.sim.settings import Settings
from ectopy.sim.subject import build_subject
from ectopy.workflows.mesh import mesh_heart
from tests.meshes.importing.files import read


@cache
def heart():
    return build_heart(BuiltInShape(size=0.85), "small", 2.0)


def test_a_vtu_file_holds_upright_cubes_with_fibres_cells_and_sites(tmp_path):
    (path,) = write_heart(heart(), tmp_path / "heart.vtu")
    mesh = pv.read(path)
    assert np.allclose(mesh.compute_cell_sizes()["Volume"], 8)
    about = json.loads(bytes(mesh.field_data["about"]))
    number = list(about["sites_mm"]).index("summit") + 1
    marked = mesh.points[mesh["site"] == number]
    assert np.linalg.norm(marked.mean(axis=0) - heart().sites["summit"]) < 2.5
    other = meshio.read(path)
    muscle = other.cell_data["tag"][0] <= 3
    assert np.array_equal(other.cell_data["fibre"][0][muscle], heart().fibres)
    nodes = np.unique(other.cells[0].data[muscle])
    assert np.array_equal(other.point_data["cell_type"][nodes], heart().cell_type)


def test_opencarp_files_hold_upright_tetrahedra_in_micrometres(tmp_path):
    write_heart(heart(), tmp_path / "heart.pts")
    mesh = read_carp(HeartFile(path=tmp_path / "heart.pts", keep_fibres=True))
    assert np.allclose(mesh.compute_cell_sizes()["Volume"], 2000**3 / 6, rtol=1e-3)
    assert np.allclose(mesh["fibre"][mesh["tag"] <= 3][::6], heart().fibres, atol=1e-4)
    assert set(mesh["tag"]) == {1, 2, 3, 4}
    nodes = json.loads((tmp_path / "heart.json").read_text())["site_nodes"]["lcc"]
    assert np.linalg.norm(mesh.points[nodes] / 1000 - heart().sites["lcc"], axis=1).max() < 2.6

    fast = np.loadtxt(tmp_path / "heart.fast_layer.dat")
    assert fast.sum() / 6 == pytest.approx(heart().fast_layer.sum(), rel=0.01)
    assert fast[mesh["tag"] == 1].mean() > 5 * fast[mesh["tag"] == 3].mean()
    assert not fast[mesh["tag"] == 4].any()
    marks, tree = heart().landmarks, KDTree(mesh.points / 1000)
    apex, ring = tree.query([marks.lv_apex_mm, heart().sites["free-wall"]])[1]
    height, side = (np.loadtxt(tmp_path / f"heart.{n}.dat") for n in ("apicobasal", "ventricle"))
    assert height.shape == (mesh.n_points,) and height[apex] < 0.1 and height[ring] > 0.7
    assert side[[apex, ring]].tolist() == [0, 1]


def test_opencarp_gets_the_junctions_that_the_simulator_stimulates(tmp_path):
    settings = Settings(resolution_mm=2, placements=1, population={"right_bundle_delay_ms": 200})
    mesh_heart(0, [tmp_path / "heart.pts"], settings)
    points = np.loadtxt(tmp_path / "heart.pts", skiprows=1) / 1000
    count, grid, *nodes = (tmp_path / "heart.junctions.vtx").read_text().split()
    table = json.loads((tmp_path / "heart.json").read_text())["junctions"]
    assert (int(count), grid, list(map(int, nodes))) == (len(nodes), "intra", table["nodes"])
    subject = build_subject(0, settings)
    own = subject.tissue.junctions
    own_mm = subject.heart.grid.nodes_mm[own.nodes]
    np.testing.assert_allclose(points[table["nodes"]], own_mm, atol=1e-3)
    for centre, reach in zip(own_mm, table["stimulated_nodes"], strict=True):
        assert np.linalg.norm(points[reach] - centre, axis=1).max() < own.radius_mm + 0.01
    delays, sinus = (np.array(table[key], float) for key in ("delay_ms", "sinus_ms"))
    np.testing.assert_allclose(np.where(np.isnan(delays), np.inf, delays), own.delay_ms, atol=0.01)
    right = np.loadtxt(tmp_path / "heart.ventricle.dat")[table["nodes"]] == 1
    assert np.nanmin(sinus) == 0 and np.mean(np.isnan(sinus) == right) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heart.pts", "heart.vtu", "heart.nii.gz"])
def test_a_written_heart_reads_back(tmp_path, name):
    write_heart(heart(), tmp_path / name)
    anatomy = read(tmp_path / name, keep_fibres="nii" not in name)(2.0)
    anatomy = with_fibrous_tissue(anatomy, heart().landmarks)
    centres = anatomy.muscle_mm
    # It is read onto another lattice. Its centres lie in the old voxels, or at the surface beside.
    old = heart().anatomy
    distance, element = KDTree(old.muscle).query(old.indices_at(centres), 4, p=np.inf)
    assert len(centres) == pytest.approx(len(heart().fibres), rel=0.03)
    assert np.mean(distance[:, 0] < 0.5) > 0.9 and np.mean(distance[:, 0] < 1) > 0.995
    if anatomy.fibres is not None:
        same = np.isclose(anatomy.fibres[:, None], heart().fibres[element], atol=1e-3).all(axis=2)
        assert same.any(axis=1).mean() > 0.97


def test_a_label_map_of_a_turned_heart_has_its_muscle_where_the_heart_has(tmp_path):
    nibabel = pytest.importorskip("nibabel")
    turned = heart().turned(Rotation.from_rotvec([0.2, -0.3, 0.1]).as_matrix())
    image = nibabel.load(write_heart(turned, tmp_path / "heart.nii.gz")[0])
    muscle = nibabel.affines.apply_affine(image.affine, np.argwhere(image.get_fdata() == 1))
    assert KDTree(muscle * (-1, -1, 1)).query(turned.grid.centres_mm)[0].max() < 1e-3


def test_a_later_format_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("ectopy.meshes.writers.FORMAT_VERSION", 3)
    for name in ("heart.vtu", "heart.pts"):
        write_heart(heart(), tmp_path / name)
        with pytest.raises(InputError, match="upgrade ectopy"):
            read(tmp_path / name)


def test_no_file_is_written_if_one_of_the_set_exists(tmp_path):
    (tmp_path / "heart.lon").write_text("mine")
    with pytest.raises(OutputError, match=r"heart\.lon: already exists"):
        write_heart(heart(), tmp_path / "heart.pts")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
