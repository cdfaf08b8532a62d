import numpy as np
import pytest
from scipy import ndimage

from ectopy.errors import InputError
from ectopy.meshes.anatomy import Label
from tests.meshes.importing.files import (
    MM_WHS,
    ONE_TO_SEVEN,
    assert_is_the_known_heart,
    assert_parts_are_known,
    assert_sound,
    geometry,
    known,
    read,
    rv_wall,
    save_label_map,
    tunnel,
)


def values(table=ONE_TO_SEVEN, labels=None):
    return table[known().labels if labels is None else labels].astype(np.int16)


def test_the_challenges_values_are_known_in_any_axis_order(tmp_path):
    stored = values(MM_WHS).astype(np.float32)
    path = save_label_map(tmp_path / "heart.nii.gz", stored, (2, 0, 1), (-1, 1, 1))
    assert_is_the_known_heart(read(path), within_mm=1.5)


@pytest.mark.slow
def test_stray_islands_neither_move_a_valve_nor_stay(tmp_path):
    labels = known().labels.copy()
    labels[*np.argwhere(labels == Label.LV_BLOOD)[::40].T] = Label.AORTA
    labels[:2, :2, :2] = Label.RV_BLOOD
    shape = read(save_label_map(tmp_path / "heart.nii", values(labels=labels)))
    assert_is_the_known_heart(shape, within_mm=1.5)
    assert ndimage.label(shape(0.8).labels == Label.AORTA)[1] == 1


def test_a_missing_rv_wall_is_grown_to_the_thickness_asked_for(tmp_path):
    path = save_label_map(tmp_path / "heart.nii", values() * ~rv_wall())
    anatomy = read(path, rv_wall_mm=4.5)(0.8)
    assert_sound(anatomy)
    muscle, outside = anatomy.labels == Label.MUSCLE, anatomy.labels == Label.OUTSIDE
    depth = ndimage.distance_transform_edt(anatomy.labels != Label.RV_BLOOD, 0.8)
    epicardium = depth[muscle & ndimage.binary_dilation(outside)]
    assert np.median(epicardium[epicardium < 6]) == pytest.approx(4.5, abs=0.5)


def test_other_values_are_read_through_a_mapping(tmp_path):
    path = save_label_map(tmp_path / "heart.nii", known().labels * 10)
    mapping = {label.name.lower(): 10 * label.value for label in Label if 0 < label < 8}
    assert_parts_are_known(geometry(path, labels=mapping))


@pytest.mark.parametrize(
    "table",
    [
        [0, 5, 1, 2, 3, 4, 6, 7],  # another order that is in use
        [0, 1, 5, 3, 2, 4, 6, 7],  # the ventricles swapped
        [0, 1, 3, 5, 6, 4, 2, 7],  # the left atrium and the aorta swapped
        [0, 1, 3, 5, 2, 7, 6, 4],  # the right atrium and the pulmonary artery swapped
    ],
)
def test_one_to_seven_in_another_order_is_found_from_the_anatomy(tmp_path, table):
    found = geometry(save_label_map(tmp_path / "heart.nii", values(np.array(table))))
    for label in list(Label)[1:8]:
        assert f"{label.name.lower()} {table[label]} " in found.summary["labels"]


@pytest.mark.slow
def test_unlabelled_seams_between_the_parts_are_closed(tmp_path):
    blood = known().labels == Label.LV_BLOOD
    seams = blood != np.roll(blood, 1, axis=0)  # one voxel wide, as often in the blood as beside it
    seams |= blood != np.roll(blood, 1, axis=1)
    assert_is_the_known_heart(read(save_label_map(tmp_path / "heart.nii", values() * ~seams)))


def test_an_unnamed_piece_of_wall_is_refused_until_the_user_says_what_it_is(tmp_path):
    path = save_label_map(tmp_path / "heart.nii", np.where(tunnel(16), 8, values()))
    with pytest.raises(InputError, match=r"labels 8 \(\d+%\) are healthy.*--label muscle=1,8$"):
        geometry(path)
    assert "; scar 8 " in geometry(path, labels={"scar": 8}).summary["labels"]
    healthy = geometry(path, labels={"muscle": [1, 8]})
    assert healthy.tissues is None and healthy.summary["left out"] == "none"


def test_an_unnamed_wall_of_the_right_ventricle_is_muscle(tmp_path):
    found = geometry(save_label_map(tmp_path / "heart.nii", np.where(rv_wall(), 8, values())))
    assert found.tissues is None and found.summary["left out"] == "none"


def test_a_missing_label_is_named(tmp_path):
    path = save_label_map(tmp_path / "heart.nii", values(MM_WHS * (MM_WHS != 850)))
    with pytest.raises(InputError, match=r"missing label: pulmonary_artery \(850\)"):
        read(path, labels={"pulmonary_artery": 850})


@pytest.mark.slow
def test_a_valve_without_its_vessel_is_found_at_the_walls_opening(tmp_path):
    shape = read(save_label_map(tmp_path / "heart.nii", values(MM_WHS * (MM_WHS < 800))))
    assert shape.notes["added"] == "aorta, pulmonary artery"
    assert_is_the_known_heart(shape)


def test_a_large_hole_is_refused(tmp_path):
    path = save_label_map(tmp_path / "heart.nii", values() * ~tunnel(11))
    with pytest.raises(InputError, match="left ventricle's wall has a hole"):
        read(path)


@pytest.mark.slow
def test_a_small_hole_is_closed_with_a_warning(tmp_path, caplog):
    shape = read(save_label_map(tmp_path / "heart.nii", values() * ~tunnel(4)))
    assert "has a hole" in caplog.text
    assert_is_the_known_heart(shape)


@pytest.mark.slow
def test_a_header_that_mirrors_the_heart_is_named(tmp_path):
    path = save_label_map(tmp_path / "heart.nii", values(), world=np.array([1, -1, 1]))
    with pytest.raises(InputError, match=r"mirrored.*--frame LAS"):
        read(path)


@pytest.mark.parametrize(
    ("volume", "cause"),
    [
        (np.linspace(0, 1, 8000, dtype=np.float32).reshape(20, 20, 20), "not whole numbers"),
        (np.arange(8000, dtype=np.int16).reshape(20, 20, 20), "an image, not a label map"),
        (np.ones((8, 8, 8, 3), np.int16), "one three-dimensional label map"),
        (np.zeros((8, 8, 8), np.int16), "missing label"),
    ],
)
def test_what_is_no_label_map_is_named(tmp_path, volume, cause):
    with pytest.raises(InputError, match=cause):
        read(save_label_map(tmp_path / "image.nii", volume))
