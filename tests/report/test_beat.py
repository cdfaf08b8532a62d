import csv

import numpy as np
import pytest
import pyvista as pv

from ectopy.ecg.beats.measures import qrs_measures
from ectopy.ecg.readers.read import read_recording
from ectopy.sim.settings import Settings
from ectopy.workflows.describe import describe_file
from ectopy.workflows.simulate import FILES, simulate_to_folder


def frame(path, time_ms):
    reader = pv.get_reader(path)
    reader.set_active_time_value(time_ms)
    mesh = reader.read()
    return mesh[0] if isinstance(mesh, pv.MultiBlock) else mesh


@pytest.mark.parametrize("solver", ["eikonal", pytest.param("monodomain", marks=pytest.mark.slow)])
def test_the_files_of_a_beat_agree_with_each_other(tmp_path, solver):
    settings = Settings(solver=solver, resolution_mm=2.0 if solver == "eikonal" else 1.2)
    beat = simulate_to_folder(0, "summit", tmp_path, settings, every_ms=8, threads=1)
    assert all((tmp_path / name).exists() for name in FILES)
    recording = read_recording(tmp_path / "ecg.csv")
    assert recording.simulated
    np.testing.assert_allclose(recording.signals, beat.ecg[0], atol=1e-4)

    heart = frame(tmp_path / "heart.xdmf", 80)
    assert heart["v_mV"][heart["activation_ms"] < 75].min() > -30
    assert heart["v_mV"][heart["activation_ms"] > 90].max() < -70
    assert describe_file(tmp_path / "heart.xdmf")["frames"] == "38 of v_mV, from 0 to 296 ms"

    # Lead aVF is 1.5 times the left leg's potential against Wilson's terminal.
    peak_ms = 8 * beat.ecg[0, 5, 50::8].argmax()
    torso = frame(tmp_path / "torso.xdmf", peak_ms)
    legs = torso["potential_mV"][torso.points[:, 2] < torso.bounds[4] + 1].mean()
    assert 1.5 * legs == pytest.approx(beat.ecg[0, 5, 50 + peak_ms], rel=0.1)


def test_the_command_runs_a_protocol_and_records_more_leads(cli, tmp_path):
    sites = "--site=lcc@0", "--site=rv-apex@20.5", "--site=lcc@120"
    leads = "--lead=V7", "--lead=lcc", "--lead=tip, 1=10,-20,5"
    options = "--solver=eikonal", "--resolution=2", "--every=50", "-o", tmp_path
    done = cli("simulate", *sites, *leads, *options)
    assert "rv-apex at 20.5 ms, captured" in done.stdout, done.stderr
    assert "lcc at 120 ms, not captured" in done.stdout
    tables = {
        name: list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines()))
        for name in ("stimuli", "leads")
    }
    assert [row["captured"] for row in tables["stimuli"]] == ["1", "1", "0"]
    assert list(tables["leads"][0]) == ["time_ms", "V7", "lcc", "tip, 1"]
    assert float(tables["leads"][50]["lcc"]) == 0 > float(tables["leads"][55]["lcc"])
    signals = read_recording(tmp_path / "ecg.csv").signals
    assert signals.shape == (12, len(tables["leads"])) == (12, 50 + 120 + 600)
    heart = frame(tmp_path / "heart.xdmf", 350)
    assert np.array_equal(heart["v_mV"] < -70, heart["repolarisation_ms"] < 350)


def test_the_axis_and_transition_of_a_drawn_qrs():
    limbs = np.cos(np.radians(60 - np.array([0, 60, 120, -150, -30, 90])))
    heights = np.r_[limbs * [1, 1, 1, *[3**0.5 / 2] * 3], -1, -1, -1, 1, 1, 1]
    width, axis, r_ii, transition = qrs_measures(np.outer(heights, np.hanning(101)), [0, 101])
    assert (width, transition) == (101, 9)
    assert (axis, r_ii) == pytest.approx((60, 1))
