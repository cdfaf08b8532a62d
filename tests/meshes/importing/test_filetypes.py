"""Each format on a few voxels or cells."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ectopy.errors import InputError
from ectopy.meshes.importing.importer import fibre_doubts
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
    "a.nii.gz": tools.nifti,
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


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha"])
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


def test_fibres_along_one_line_are_placeholders_and_winding_ones_are_not():
    turn = np.linspace(0, 2 * np.pi, 500)
    assert not fibre_doubts(np.column_stack([np.cos(turn), np.sin(turn), np.sin(7 * turn)]))
    assert "(0, 0, 1)" in fibre_doubts(np.tile([0, 0, 2.0], (500, 1)))[0]
