"""Each format on a few voxels or cells."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ectopy.errors import InputError
from ectopy.meshes.importing.importer import fibre_warnings
from ectopy.meshes.importing.pose import axes_of
from ectopy.meshes.readers.heart_file import HeartFile
from ectopy.meshes.readers.images import read_image
from ectopy.meshes.readers.meshfile import cell_tags, load_mesh, solid_cells, tag_names
from tests.meshes.importing import tools

AFFINE = np.eye(4)
AFFINE[:3, :3] = Rotation.from_euler("xyz", [0.3, -0.5, 1.1]).as_matrix() * (0.7, 1.1, 2.5)
AFFINE[:3, 3] = 10, -20, 30
VALUES = np.zeros((5, 6, 7), np.uint8)
VALUES[1, 2, 4], VALUES[3, :2, 1] = 9, 4
POINTS = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1.0)])
CELLS = np.array([(0, 1, 2, 3), (1, 2, 3, 4)])
WRITERS = {
    **dict.fromkeys(("a.nii", "a.nii.gz"), tools.nifti),
    "a.nrrd": tools.nrrd,
    "ras.nrrd": lambda *given: tools.nrrd(*given, space="right-anterior-superior"),
    **dict.fromkeys(("a.mha", "a.mhd"), tools.metaimage),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_voxel_of_an_oblique_image_lies_where_its_header_puts_it(tmp_path, name):
    image = read_image(WRITERS[name](tmp_path / name, VALUES, AFFINE))
    assert image.volumes == pytest.approx({4: 2 * 1.925, 9: 1.925})
    where = axes_of(image.frame) @ image.affine @ [*image.segments[1].start, 1]
    np.testing.assert_allclose(where, AFFINE[:3] @ (1, 2, 4, 1), atol=1e-4)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mhd", {"before": b"\7" * 33, "HeaderSize": [-1]}),
        ("a.mhd", {"before": b"\7" * 33, "HeaderSize": [33]}),
        ("a.mha", {"dtype": "<i8", "ElementType": ["MET_LONG_LONG"]}),
        ("a.mhd", {"dtype": "<u8", "ElementType": ["MET_ULONG_LONG"], "HeaderSize": [-1]}),
        ("a.mha", {"dtype": "<i4", "ElementType": ["MET_LONG"]}),
        ("a.mha", {"dtype": "<i8", "ElementType": ["MET_LONG"]}),
        ("a.mhd", {"dtype": ">f4", "ElementType": ["MET_FLOAT"], "ElementByteOrderMSB": [True]}),
    ],
)
def test_a_metaimage_is_the_same_in_any_type_and_after_any_header(tmp_path, name, options):
    image = read_image(tools.metaimage(tmp_path / name, VALUES, AFFINE, **options))
    assert {s.value: s.start.tolist() for s in image.segments} == {4: [3, 0, 1], 9: [1, 2, 4]}


def test_a_metaimage_with_bytes_that_its_header_does_not_explain_is_refused(tmp_path):
    with pytest.raises(InputError, match="33 bytes more than its header describes"):
        read_image(tools.metaimage(tmp_path / "a.mhd", VALUES, AFFINE, before=b"\7" * 33))


def bare_nifti(path, pixdim, sform=None):
    header = pytest.importorskip("nibabel").Nifti1Header()
    header.set_data_shape(VALUES.shape)
    header.set_data_dtype(np.uint8)
    header.set_sform(sform)
    header["pixdim"][1:4], header["vox_offset"] = pixdim, 352
    path.write_bytes(header.binaryblock + bytes(4) + VALUES.tobytes("F"))
    return path


def test_a_nifti_file_without_orientation_only_scales_its_indices(tmp_path):
    image = read_image(bare_nifti(tmp_path / "a.nii", (1, 2, 3)))
    assert (image.frame, (image.affine @ [1, 1, 1, 1]).tolist()) == ("", [1, 2, 3])


def test_no_voxel_size_is_assumed(tmp_path):
    pytest.importorskip("nrrd").write(str(tmp_path / "a.nrrd"), VALUES)
    tools.metaimage(tmp_path / "a.mha", VALUES, AFFINE, ElementSpacing=None)
    bare_nifti(tmp_path / "a.nii", (1, 1, 0))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="gives no voxel size"):
            read_image(path)
    with pytest.raises(InputError, match="sform and pixdim disagree"):
        read_image(bare_nifti(tmp_path / "b.nii", (2, 2, 2), np.eye(4)))


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha", "a.nii", "a.nii.gz"])
def test_an_image_that_is_cut_short_is_named(tmp_path, name):
    path = WRITERS[name](tmp_path / name, VALUES, AFFINE)
    path.write_bytes(path.read_bytes()[:-14])
    with pytest.raises(InputError, match="cut short"):
        read_image(path)


def test_slicers_layers_may_overlap_and_reuse_a_value(tmp_path):
    layers, segments = np.array([VALUES > 0, VALUES == 9]), [("wall", 0, 1), ("scar", 1, 1)]
    image = read_image(tools.nrrd(tmp_path / "a.seg.nrrd", layers, AFFINE, segments))
    assert image.names == {1: "wall", 2: "scar"}
    assert np.bincount(image.painted({1: 1, 2: 2})[0].ravel())[1:].tolist() == [2, 1]


def test_a_qform_that_agrees_with_the_voxel_size_overrules_a_stale_sform(tmp_path):
    image = pytest.importorskip("nibabel").Nifti1Image(VALUES, None)
    image.set_qform(np.diag([2, 2, 2, 1]), 1)
    image.header.set_sform(np.eye(4), 1)
    image.header.write_to(file := (tmp_path / "a.nii").open("wb"))
    with file:
        file.write(VALUES.tobytes("F").rjust(VALUES.size + 352 - file.tell(), b"\0"))
    read = read_image(tmp_path / "a.nii")
    assert read.spacing.tolist() == [2, 2, 2] and "disagree" in read.warnings[0]


@pytest.mark.parametrize("order", "<>")
def test_opencarps_binary_files_hold_cells_tags_and_fibres(tmp_path, order):
    path = tools.binary_carp(tmp_path / "m.belem", POINTS, CELLS, [7, 8], np.eye(2, 3), order)
    mesh = load_mesh(HeartFile(path=path, keep_fibres=True))
    assert mesh.compute_cell_sizes()["Volume"] == pytest.approx([1 / 6, 1 / 3])
    assert (mesh["tag"].tolist(), mesh["fibre"].tolist()) == ([7, 8], np.eye(2, 3).tolist())


def test_dolfinxs_tags_find_their_cells_in_any_order(tmp_path):
    tagged = {"Cell tags": (CELLS[::-1, ::-1], np.array([8, 7]))}
    tagged["Facet tags"] = CELLS[:1, :3], np.array([40])
    mesh = load_mesh(HeartFile(path=tools.dolfinx(tmp_path / "m.xdmf", POINTS, CELLS, tagged)))
    assert cell_tags(mesh, None)[solid_cells(mesh)].tolist() == [7, 8]


@pytest.mark.parametrize("binary", [False, True])
def test_gmshs_faces_need_no_physical_group(tmp_path, binary):
    blocks = [(CELLS[:1], [5]), (CELLS[1:], [6]), (CELLS[:1, :3], [])]
    path = tools.gmsh(tmp_path / "m.msh", POINTS, blocks, ['3 6 "Scar"'], binary)
    mesh = load_mesh(HeartFile(path=path))
    assert cell_tags(mesh, None)[solid_cells(mesh)].tolist() == [5, 6]
    assert tag_names(mesh, 3) == {6: "Scar"}


def named_cells(path, **options):
    mesh = load_mesh(HeartFile(path=path, **options))
    return [tag_names(mesh, 3).get(tag) for tag in cell_tags(mesh, None)[solid_cells(mesh)]]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("partitioned", [False, True])
def test_gmshs_scar_wins_over_other_groups_in_any_partition(tmp_path, binary, partitioned):
    names = ['3 1 "wall"', '3 2 "apex"', '3 3 "infarct"']
    blocks = [(CELLS[:1], [1]), (CELLS[1:], [1, 2, 3]), (CELLS[1:], [3, 1])]
    path = tools.gmsh(tmp_path / "m.msh", POINTS, blocks, names, binary, partitioned)
    assert named_cells(path) == ["wall", "infarct", "infarct"]


def test_a_gmsh_file_that_has_lost_its_scars_group_is_refused(tmp_path):
    path = tools.gmsh(tmp_path / "m.msh", POINTS, [(CELLS, [])], ['3 3 "infarct"'])
    with pytest.raises(InputError, match="no cell is in any group"):
        named_cells(path)


NODES = "*Node|10,0,0,0|11,1,0,0|12,0,1,0|** a comment|*Node|14,1,1,1|13,0,0,1|"
ELEMENTS = "*Element, type=C3D4H|1,10,11,12,13|*Element, type=C3D4{}|2,11,12,|13,14|3,10,11,12,14|"
PLAIN = NODES + ELEMENTS.format("")
WALL = "*Elset, elset=Wall, generate|1, 3|"


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (PLAIN + "*ELSET, ELSET=Scar|2, 3,|" + WALL, {}),
        (PLAIN + WALL + "*Elset, elset=Scar|2|*Elset, elset=SCAR|3|*Elset, elset=Apex|3|", {}),
        (NODES + ELEMENTS.format(", elset=Scar") + "*Elset, elset=Wall|1, Scar|", {}),
        (PLAIN + WALL + "*Elset, elset=Z|2,3|*Elset, elset=Apex|3|", {"scar": "z"}),
        (
            f"*Part, name=P|{PLAIN}*Elset, elset=_S2, internal|2,3|{WALL}"
            "*Solid Section, elset=_S2, material=Scar|,|*End Part|*Assembly|*Instance, part=P|"
            "*End Instance|*Node|10,5,5,5|*Elset, elset=_Surf, internal, instance=P-1|1|",
            {},
        ),
    ],
)
def test_abaqus_scar_survives_the_sets_that_overlap_it(tmp_path, text, labels):
    (path := tmp_path / "m.inp").write_text(text.replace("|", "\r\n"), "utf-8-sig")
    scar = "Z" if labels else "Scar"
    assert named_cells(path, labels=labels) == ["Wall", scar, scar]
    volumes = load_mesh(HeartFile(path=path)).compute_cell_sizes()["Volume"]
    assert volumes == pytest.approx([1 / 6, 1 / 3, 1 / 6])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"*Part|{PLAIN}*End Part|*Part|{PLAIN}", "several parts"),
        (f"*Part|{PLAIN}*End Part|*Instance, part=P|0, 0, 5|", "moves one"),
        (PLAIN.replace("14,1,1,1|", ""), "damaged"),
        (PLAIN[:-4], "cut short"),
    ],
)
def test_an_abaqus_mesh_that_would_be_misread_is_refused(tmp_path, text, cause):
    (tmp_path / "m.inp").write_text(text.replace("|", "\n"))
    with pytest.raises(InputError, match=cause):
        named_cells(tmp_path / "m.inp")


@pytest.mark.parametrize(
    ("topology", "shape", "nodes"),
    [
        ('TopologyType="tetrahedron"', "1 4", "0 1 2 3"),
        ('Type="TETRAHEDRON" BaseOffset="1"', "4", "1 2 3 4"),
        ('TopologyType="Mixed"', "5", "6 0 1 2 3"),
    ],
)
def test_xdmfs_topology_is_read_in_any_spelling(tmp_path, topology, shape, nodes):
    item = '<DataItem Dimensions="{}" Format="XML" DataType="Int">{}</DataItem>'.format
    (tmp_path / "m.xdmf").write_text(
        f'<Xdmf Version="3.0"><Domain><Grid><Topology {topology}>{item(shape, nodes)}</Topology>'
        f'<Geometry GeometryType="XYZ">{item("4 3", "0 0 0 1 0 0 0 1 0 0 0 1")}</Geometry>'
        f'<Attribute Name="materials" Center="Cell">{item(1, 7)}</Attribute></Grid></Domain></Xdmf>'
    )
    mesh = load_mesh(HeartFile(path=tmp_path / "m.xdmf"))
    assert (mesh.volume, cell_tags(mesh, None).tolist()) == (pytest.approx(1 / 6), [7])


@pytest.mark.parametrize("key", ["o", "g", "usemtl"])
def test_the_parts_of_an_obj_file_keep_their_names(tmp_path, key):
    text = f"v 0 0 0|v 1 0 0|v 1 1 0|v 0 1 0|{key} LV endo|f 1/1 2/1 3/1 4/1|{key} epi|f -1 -2 -3"
    (tmp_path / "m.obj").write_text(text.replace("|", "\n"))
    mesh = load_mesh(HeartFile(path=tmp_path / "m.obj"))
    assert mesh.cell_connectivity.tolist() == [0, 1, 2, 0, 2, 3, 3, 2, 1]
    assert [tag_names(mesh, 2)[tag] for tag in mesh["tag"]] == ["LV endo", "LV endo", "epi"]


def test_fibres_along_one_line_are_placeholders_and_winding_ones_are_not():
    turn = np.linspace(0, 2 * np.pi, 500)
    assert not fibre_warnings(np.column_stack([np.cos(turn), np.sin(turn), np.sin(7 * turn)]))
    assert "(0, 0, 1)" in fibre_warnings(np.tile([0, 0, 2.0], (500, 1)))[0]
