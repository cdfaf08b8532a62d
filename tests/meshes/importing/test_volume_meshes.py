import re

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from ectopy.errors import InputError
from ectopy.meshes.anatomy import Label
from ectopy.meshes.landmarks import find_landmarks
from ectopy.meshes.readers.carp import read_carp
from ectopy.meshes.readers.heart_file import HeartFile
from ectopy.meshes.readers.meshfile import cell_tags, load_mesh
from tests.meshes.importing.files import (
    RAS,
    assert_is_the_known_heart,
    geometry,
    known,
    read,
    rv_wall,
    tunnel,
    volume_mesh,
)

CUBE = "8\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n0 0 1\n1 0 1\n1 1 1\n0 1 1\n"


def saved(tags, folder):
    volume_mesh(tags).save(folder / "heart.vtu")
    return folder / "heart.vtu"


def test_walls_alone_give_cavities_and_valves_and_their_fibres_turn_with_the_frame(tmp_path):
    mesh = volume_mesh(known().labels == Label.MUSCLE)
    mesh.cell_data["fibers"] = np.tile([0.6, 0.0, 0.8] * RAS, (mesh.n_cells, 1))
    mesh.points = mesh.points * RAS
    mesh.save(tmp_path / "heart.vtk")
    shape = read(tmp_path / "heart.vtk", keep_fibres=True)
    assert_is_the_known_heart(shape, within_mm=5)
    anatomy = shape(2.0)
    assert anatomy.fibres.shape == (np.sum(anatomy.labels == Label.MUSCLE), 3)
    assert np.allclose(anatomy.fibres, [0.6, 0, 0.8])


def test_a_tag_for_each_ventricle_is_muscle_and_an_unnamed_patch_is_refused(tmp_path):
    tags = (known().labels == Label.MUSCLE) * 1 + rv_wall()
    assert geometry(saved(tags, tmp_path)).summary["left out"] == "none"
    with pytest.raises(InputError, match=r"labels 3 \(\d+%\) are healthy"):
        geometry(saved(np.where(tunnel(20), 3, tags), tmp_path))


def test_an_array_named_scar_marks_it_or_is_refused(tmp_path):
    mesh = volume_mesh((known().labels == Label.MUSCLE) * 1 + tunnel(16))
    mesh["Scar"], mesh["tag"] = mesh["tag"] - 1.0, np.ones(mesh.n_cells, int)
    mesh.save(path := tmp_path / "heart.vtu")
    scar = geometry(path).tissues(np.eye(3)).labels == Label.SCAR
    assert scar.sum() == 8 * tunnel(16).sum()
    mesh["Scar"] *= 0.5
    mesh.save(path)
    with pytest.raises(InputError, match="'Scar' holds more than 0 and 1"):
        geometry(path)


@pytest.mark.slow
def test_valve_tags_close_the_cavities_of_a_gmsh_file(tmp_path):
    labels = known().labels
    by_blood = ndimage.binary_dilation(np.isin(labels, (2, 3)), np.ones((3, 3, 3)))
    mesh = volume_mesh(labels * ((labels == Label.MUSCLE) | (labels > 3) & by_blood))
    tags = {"gmsh:physical": [mesh["tag"]], "gmsh:geometrical": [mesh["tag"] * 0]}
    cells = [("hexahedron", mesh.cells.reshape(-1, 9)[:, 1:])]
    meshio.Mesh(mesh.points / 10, cells, cell_data=tags).write(tmp_path / "heart.msh", "gmsh22")
    valves = {"mitral_valve": 4, "tricuspid_valve": 5, "aortic_valve": 6, "pulmonary_valve": 7}
    shape = read(tmp_path / "heart.msh", labels={"muscle": 1} | valves)
    assert_is_the_known_heart(shape, within_mm=1.5)


@pytest.mark.slow
def test_blood_pools_without_valves_are_found_or_named(tmp_path):
    path = saved(known().labels * (known().labels <= 3), tmp_path)
    assert_is_the_known_heart(read(path), 4)
    with pytest.raises(InputError, match="swapped"):
        read(path, labels={"muscle": 1, "lv_blood": 3, "rv_blood": 2})


@pytest.mark.slow
def test_a_four_chamber_mesh_is_read_by_its_first_two_tags(tmp_path):
    labels = known().labels
    shell = (labels > 3) & ndimage.binary_dilation(labels == Label.OUTSIDE)
    sides = 1 + (np.indices(labels.shape)[0] < len(labels) / 2)
    shape = read(saved(np.where(labels == Label.MUSCLE, sides, labels * shell), tmp_path))
    assert re.fullmatch(r"muscle 1 \(\d+ ml\), 2 \(\d+ ml\), \d+ ml in all", shape.notes["labels"])
    assert_is_the_known_heart(shape, within_mm=5)


@pytest.mark.slow
@pytest.mark.parametrize(("first", "leaking"), [(14, False), (7, False), (13, True)])
def test_the_valve_planes_of_public_four_chamber_meshes_are_found(tmp_path, first, leaking):
    labels = known().labels
    to_lv, to_rv = (ndimage.distance_transform_edt(labels != blood) for blood in (2, 3))
    tags = np.where(labels == Label.MUSCLE, 1 + (to_rv < to_lv), 0)
    planes = (labels > 3) & (np.minimum(to_lv, to_rv) < 1.8)
    planes[::5, ::5] &= not leaking
    tags[planes] = labels[planes] - 4 + first
    tags[0, 0, 0] = first + 4  # a vein's inlet
    shape = read(saved(tags, tmp_path))
    assert re.search(f"mitral_valve {first} .*tricuspid_valve {first + 1} ", shape.notes["labels"])
    assert_is_the_known_heart(shape, within_mm=3 if leaking else 1.5)


@pytest.mark.slow
@pytest.mark.parametrize("radius_mm", [4, 8])
def test_a_hole_in_the_wall_is_named(tmp_path, radius_mm):
    with pytest.raises(InputError, match="hole"):
        read(saved((known().labels == Label.MUSCLE) & ~tunnel(radius_mm), tmp_path))


@pytest.mark.slow
def test_a_heart_that_is_cut_off_below_its_valves_is_refused(tmp_path):
    centres = known().centres_mm(np.moveaxis(np.indices(known().labels.shape), 0, -1))
    low = find_landmarks(known()).height(centres) < 0.65
    with pytest.raises(InputError, match="no outflow tracts"):
        read(saved((known().labels == Label.MUSCLE) & low, tmp_path))


def test_an_xdmf_heart_consists_of_the_files_that_it_names(tmp_path):
    meshio.Mesh(np.eye(4, 3), [("tetra", [[0, 1, 2, 3]])]).write(tmp_path / "my heart.xdmf")
    (tmp_path / "my heart.toml").write_text("seed = 1")
    files = HeartFile(path=tmp_path / "my heart.xdmf").files()
    assert [file.name for file in files] == ["my heart.xdmf", "my heart.h5"]


def test_an_ensight_heart_has_the_files_of_all_time_steps(tmp_path):
    (tmp_path / "m.case").write_text('model: 1 m.geo**\nscalar per element: tags "my tags"\n')
    for name in ("m.geo00", "m.geo01", "m.geo.bak", "my tags"):
        (tmp_path / name).touch()
    files = HeartFile(path=tmp_path / "m.case").files()
    assert [file.name for file in files] == ["m.case", "m.geo00", "m.geo01", "my tags"]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("m.xdmf", '<Xdmf><DataItem Format="HDF">../a.h5:/x</DataItem></Xdmf>', "another folder"),
        ("m.xdmf", '<Xdmf><DataItem Format="Binary">a.bin</DataItem></Xdmf>', "raw binary"),
        ("m.xdmf", '<!DOCTYPE Xdmf [<!ENTITY a "b">]><Xdmf>&a;</Xdmf>', "XML entities"),
        ("m.case", "GEOMETRY\nmodel: ../m.geo\n", "another folder"),
        ("m.inp", "*Include, input=m.inp\n", "includes other files"),
        # meshio would read on for ever at the end of these.
        ("m.ply", "ply\nformat ascii 1.0\nelement vertex 3\n", "cut short"),
        ("m.node", "# a comment\n", "cut short"),
        ("m.msh", "(0 (a Fluent file", "cut short"),
    ],
)
def test_a_mesh_that_leads_elsewhere_or_never_ends_is_refused(tmp_path, name, text, cause):
    for one in (name, "m.ele"):
        (tmp_path / one).write_bytes(text.encode())
    with pytest.raises(InputError, match=cause):
        read(tmp_path / name)


_PLY = """ply
format ascii 1.0
element vertex 3
property float x
property float y
property float z
element face 1
property list uchar int vertex_indices
property int label
end_header
0 0 0
1 0 0
0 1 0
3 0 1 2 12
"""
_ENSIGHT = {
    "m.case": "FORMAT|type: ensight gold|GEOMETRY|model: m.geo|VARIABLE|"
    "scalar per element: tags m.tags|",
    "m.geo": "a|b|node id off|element id off|part|1|heart|coordinates|4|"
    "0|1|0|0|0|0|1|0|0|0|0|1|tetra4|1|1 2 3 4|",
    "m.tags": "tags|part|1|tetra4|12|",
}
_ABAQUS = "*NODE|1,0,0,0|2,1,0,0|3,0,1,0|4,0,0,1|*ELEMENT, TYPE=C3D4, ELSET=LV|1,1,2,3,4|"


@pytest.mark.parametrize(
    ("files", "tag"), [({"m.ply": _PLY}, 12), (_ENSIGHT, 12), ({"m.inp": _ABAQUS}, 0)]
)
def test_the_tags_of_other_formats_are_found(tmp_path, files, tag):
    for name, text in files.items():
        (tmp_path / name).write_text(text.replace("|", "\n"))
    file = HeartFile(path=tmp_path / next(iter(files)))
    assert [path.name for path in file.files()] == list(files)
    assert list(cell_tags(load_mesh(file), None)) == [tag]


_LEGACY = (
    "# vtk DataFile Version 3.0|a|ASCII|DATASET UNSTRUCTURED_GRID|POINTS 4 float|"
    "0 0 0 99 0 0 0 99 0 0 0 99|CELLS 1 5|4 0 1 2 3|"
)


@pytest.mark.parametrize(
    "files",
    [
        {"m.vtk": _LEGACY},  # cut short before the cells' types
        {"m.vtk": _LEGACY + "CELL_TYPES 1|12|"},  # a hexahedron of four nodes
        _ENSIGHT | {"m.geo": _ENSIGHT["m.geo"][:60]},
        pytest.param(_ENSIGHT | {"m.case": _ENSIGHT["m.case"][:30]}, marks=pytest.mark.slow),
    ],
)
def test_a_file_that_crashes_vtk_or_makes_it_loop_is_refused(tmp_path, capfd, files):
    for name, text in files.items():
        (tmp_path / name).write_text(text.replace("|", "\n"))
    with pytest.raises(InputError, match="damaged or cut short"):
        read(tmp_path / next(iter(files)))
    assert capfd.readouterr() == ("", "")


def carp(folder, points=CUBE, elements="1\nTt 0 1 3 4 7\n", fibres="1\n0 1 0\n", encoding="utf-8"):
    for suffix, text in ((".pts", points), (".elem", elements), (".lon", fibres)):
        (folder / f"m{suffix}").write_bytes(text.encode(encoding))
    return read_carp(HeartFile(path=folder / "m.elem", keep_fibres=True))


@pytest.mark.parametrize(
    ("element", "volume"),
    [("Hx 0 1 2 3 4 5 6 7", 1), ("Hx 0 1 2 3 4 7 6 5", 1), ("Pr 0 1 3 4 7 5", 0.5)],
)
def test_opencarp_elements_have_their_volume_in_either_node_order(tmp_path, element, volume):
    assert abs(carp(tmp_path, elements=f"1\n{element}\n").volume) == pytest.approx(volume)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_opencarp_fibres_and_tags_stay_with_mixed_elements(tmp_path, encoding):
    elements = "2\r\nTt\t0 1 3 4 7\r\n\r\nHx 0 1 2 3 4 5 6 7 9\r\n"
    mesh = carp(tmp_path, CUBE, elements, "2\n1 0 0 0 1 0\n0 0 1 0 1 0\n", encoding)
    found = {int(tag): list(fibre) for tag, fibre in zip(mesh["tag"], mesh["fibre"], strict=True)}
    assert found == {7: [1, 0, 0], 9: [0, 0, 1]}


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"points": CUBE[:-6]}, "promises 8 lines and has 7"),
        ({"points": CUBE.replace("1 1 1", "1,5 1 1")}, "3 numbers"),
        ({"elements": "1\nTt 0 1 3 8 1\n"}, "nodes that m.pts lacks"),
        ({"elements": "1\nXx 0 1\n"}, "unknown element type 'Xx'"),
        ({"fibres": "1\n0 1 0\n0 1 0\n"}, "2 fibres for 1 elements"),
    ],
)
def test_faults_in_opencarp_files_are_named(tmp_path, fault, cause):
    with pytest.raises(InputError, match=cause):
        carp(tmp_path, **fault)


@given(st.integers(0, 13), st.text("0123456789 \n-.eTtHx#", max_size=4))
def test_a_garbled_element_file_is_read_or_refused(tmp_path_factory, place, text):
    elements = "1\nTt 0 1 3 4 7\n"
    try:
        mesh = carp(tmp_path_factory.mktemp("m"), CUBE, elements[:place] + text + elements[place:])
    except InputError:
        return
    assert mesh.n_cells == 1
    assert mesh.cell_connectivity.max() < 8
