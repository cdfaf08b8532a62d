"""Hearts, series and folders that any release wrote still open."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from ectopy.errors import InputError
from ectopy.files import RECORD, staged_results
from ectopy.meshes.readers.heart_file import HeartFile
from ectopy.meshes.readers.meshfile import cell_tags, load_mesh, mesh_fibres
from ectopy.workflows.describe import describe_file

FORMATS = Path(__file__).parent / "formats"


@pytest.mark.parametrize(("name", "per_mm"), [("heart-v1.vtu", 1), ("heart-v1.pts", 1000)])
def test_a_mesh_of_two_cubes_has_its_place_tags_and_fibres(name, per_mm):
    mesh = load_mesh(HeartFile(path=FORMATS / name, keep_fibres=True))
    assert np.divide(mesh.bounds, per_mm).tolist() == [10, 14, 20, 22, 30, 32]
    assert cell_tags(mesh, None)[[0, -1]].tolist() == [1, 3]
    np.testing.assert_allclose(mesh_fibres(mesh)[1][[0, -1]], [[1, 0, 0], [0, 0.6, 0.8]])


@pytest.mark.parametrize(("name", "cells"), [("heart-v2.vtu", 1), ("heart-v2.pts", 6)])
def test_a_row_of_cubes_has_muscle_border_zone_scar_and_fibrous_wall(name, cells):
    mesh = load_mesh(HeartFile(path=FORMATS / name))
    assert cell_tags(mesh, None)[::cells].tolist() == [1, 6, 5, 4]
    assert mesh.field_data["ectopy_heart_format"] == [2]


def test_a_series_lists_its_frames():
    lines = describe_file(FORMATS / "series-v1.xdmf")
    assert (lines["mesh"], lines["frames"]) == ("2 cells, 12 points", "2 of v_mV, from 0 to 5 ms")


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda file: file.attrs.modify("ectopy_series_format", 2), "upgrade ectopy"),
        (lambda file: file.pop("v_mV"), "damaged"),
    ],
)
def test_a_later_or_damaged_series_is_refused(tmp_path, damage, cause):
    path = shutil.copy(FORMATS / "series-v1.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        damage(file)
    with pytest.raises(InputError, match=cause):
        describe_file(path)


def test_a_folder_knows_its_own_file(tmp_path):
    shutil.copy(FORMATS / "folder-v1.json", tmp_path / RECORD)
    (tmp_path / "report.html").write_text("first")
    with staged_results(tmp_path, "run", force=False) as stage:
        (stage / "report.html").write_text("second")
    assert (tmp_path / "report.html").read_text() == "second"
