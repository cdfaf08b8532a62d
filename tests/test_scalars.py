"""A number out of a NumPy array gives what the same number of Python's gives."""

import json

import numpy as np
import pytest

import ectopy
from tests.synthetic import synthetic_dataset

QUICK = ectopy.Settings(solver="eikonal", resolution_mm=2, placements=1)


@pytest.mark.parametrize("number", [np.float64, np.float32])
def test_the_solver_takes_any_kind_of_spacing(number):
    given, usual = (ectopy.verify_niederer(n(1.0), n(0.125), window_ms=4) for n in (number, float))
    assert given.activation_ms["P1"] == usual.activation_ms["P1"] > 0


def test_a_cell_takes_a_coupling_out_of_linspace():
    given, usual = (
        ectopy.action_potential("tt2004", 0, 1, 20, ms) for ms in (np.float64(500), 500)
    )
    np.testing.assert_array_equal(given, usual)


def test_a_heart_may_be_numbered_by_arange(tmp_path):
    assert ectopy.mesh_heart(np.int64(3), [], QUICK).name == "seed1-heart003"
    assert ectopy.build_subject(np.int32(3), QUICK).name == "seed1-heart003"


def test_settings_take_them():
    assert ectopy.load_study(hearts=np.int64(2), foci=np.int64(3)) == ectopy.load_study(
        hearts=2, foci=3
    )
    assert ectopy.Population(bmi=np.int64(25)).bmi == (25, 25)


def test_seeds_and_calibrations_are_stored(tmp_path):
    data, seed = synthetic_dataset(), np.int64(4)
    model = ectopy.train(data, seed=seed, calibration=np.array([1.5, 0.25]))
    ectopy.save_model(model, tmp_path / "m")
    usual = ectopy.train(data, seed=4, calibration=(1.5, 0.25))
    assert ectopy.load_model(tmp_path / "m").p_lvot(data) == pytest.approx(
        usual.p_lvot(data), abs=1e-4
    )
    ectopy.write_dataset(data, tmp_path / "data.h5")
    ectopy.compare(
        [tmp_path / "data.h5"], tmp_path / "c", ["svm-raw"], folds=np.int64(2), seed=seed
    )
    assert json.loads((tmp_path / "c" / "results.json").read_text())["seed"] == 4
