import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.signal import resample_poly
from typer.testing import CliRunner

from ectopy import find_beats, locate
from ectopy.cli.app import build_app
from ectopy.ecg.leads import LEADS, limb_leads, twelve_leads
from ectopy.ecg.readers.read import read_recording
from ectopy.ecg.recording import Recording
from ectopy.errors import InputError
from ectopy.ml.prediction import predict, probability_text
from ectopy.ml.training import train
from ectopy.ventricles import REGIONS, Coordinates, region_numbers, side_of
from tests.ecg.fixed_strip import rhythm_strip
from tests.ecg.made_up import motion
from tests.synthetic import made_up_beat, synthetic_dataset

SINUS = 0.6 * made_up_beat(3.3, 1.2, 85, 650, t_wave=0.25)
LEFT, RIGHT = made_up_beat(1.0, -0.5, 150, 650), made_up_beat(4.4, 0.3, 150, 650)
APICAL = np.vstack([limb_leads(RIGHT[0], -RIGHT[1]), RIGHT[6:]])


@pytest.fixture(scope="module")
def model():
    return train(synthetic_dataset(3, 2), effects=True)


def recording(ectopic, pattern="SSESSSESSESS", name="made-up"):
    return Recording(rhythm_strip(ectopic, SINUS, pattern).astype(np.float32), 1000, name)


def with_two_shapes(frequent, rare):
    signals = np.hstack([recording(rare, "SSSESSSSSSSS").signals, recording(frequent).signals])
    return Recording(signals, 1000, "two shapes")


def as_csv(path, signals):
    np.savetxt(path, signals.T, "%.5g", ",", header=",".join(LEADS), comments="")
    return path


@pytest.mark.parametrize(("beat", "side"), [(LEFT, "LVOT"), (RIGHT, "RVOT")])
def test_the_shipped_model_reads_an_early_and_a_late_transition(beat, side):
    found = predict(recording(beat))
    assert (found.side, found.ectopic_beats, found.reason) == (side, 3, None)
    assert sum(found.answers[0].regions.values()) == pytest.approx(1)


def with_noise(lead, stop_ms):
    signals = recording(RIGHT).signals
    signals[LEADS.index(lead), :stop_ms] += motion(signals.shape[1], 1000)[:stop_ms]
    return Recording(signals, 1000, "noisy")


def test_only_the_clean_beats_answer_where_there_are_some(model):
    clean, found = predict(recording(RIGHT), model), predict(with_noise("V2", 3500), model)
    assert (found.side, found.ectopic_beats) == ("RVOT", 3)
    assert found.p_lvot == pytest.approx(clean.p_lvot, abs=0.02)
    assert found.as_dict()["shapes"][0]["beats_used"] == 2
    assert any("lead V2 is noisy" in warning for warning in found.warnings)


@pytest.mark.parametrize("lead", ["I", "V1", "V3"])
def test_there_is_no_side_if_a_deciding_lead_is_noise_in_every_beat(model, lead):
    found = predict(with_noise(lead, None), model)
    assert (found.side, found.p_lvot, found.ectopic_beats) == (None, None, 3)
    assert f"lead {lead} is noise" in found.reason


def test_a_moving_arm_electrode_is_the_reason_for_finding_no_beat(model):
    x = recording(RIGHT).signals
    potentials = np.zeros((9, x.shape[1]))
    potentials[0] = motion(x.shape[1], 1000)
    found = predict(Recording(x + twelve_leads(potentials[:3], potentials[3:]), 1000), model)
    assert found.side is None
    assert "hidden where leads I, II" in found.reason


def test_a_noisy_v6_is_estimated_and_named(model):
    found = predict(with_noise("V6", None), model)
    assert found.side == "RVOT"
    assert any("V6 is noise" in text and "estimated" in text for text in found.warnings)


def test_the_most_frequent_shape_answers_and_the_other_is_listed(model):
    found = predict(with_two_shapes(RIGHT, LEFT), model).as_dict()
    assert (found["side"], found["ectopic_beats"]) == ("RVOT", 4)
    assert [(s["side"], s["beats"]) for s in found["shapes"]] == [("RVOT", 3), ("LVOT", 1)]
    assert any("another shape" in warning for warning in found["warnings"])


@pytest.mark.parametrize(
    ("strip", "reason"),
    [(recording(LEFT, "S" * 12), "no ectopic beat"), (recording(APICAL), "II and aVF")],
)
def test_no_outflow_beat_gives_no_side_and_says_why(strip, reason, model):
    found = predict(strip, model)
    assert (found.side, found.p_lvot) == (None, None)
    assert reason in found.reason
    assert found.as_dict()["zones"] == [] and found.position_mm is None


def test_a_beat_from_elsewhere_is_called_so_and_keeps_its_conditional_side():
    found = predict(recording(APICAL))
    assert found.side == "other" and found.p_outflow < 0.1 and 0 < found.p_lvot < 1
    assert found.p_side == pytest.approx(1 - found.p_outflow)
    assert str(found).startswith("made-up: outside the outflow tracts, ")


def test_a_beat_that_no_heart_makes_gets_no_answer():
    found = predict(recording(RIGHT * np.array([1] * 6 + [1, -1] * 3)[:, None]))
    assert (found.side, found.p_lvot, found.zones, found.position_mm) == (None, None, {}, None)
    assert [one.code for one in found.findings if one.stops] == ["unlike-simulated"]


@given(st.floats(0, 6), st.floats(-1, 1), st.sampled_from([-1.5, 0.4, 1.8]), st.floats(0.05, 0.95))
def test_every_number_of_an_answer_is_a_summary_of_one_posterior(transition, lead_i, height, share):
    beats = find_beats(Recording(made_up_beat(transition, lead_i, 150, 400, height), 1000))
    even, found = (predict(beats, bounds_ms=(50, 200), left_share=s) for s in (0.5, share))
    assume(found.side)
    by_side = dict.fromkeys(("LVOT", "RVOT", "other"), 0.0)
    for region, p in found.origins.items():
        by_side[side_of(region)] += p
    assert sum(by_side.values()) == pytest.approx(1) == sum(found.zones.values())
    assert found.p_outflow == pytest.approx(by_side["LVOT"] + by_side["RVOT"])
    assert found.p_lvot == pytest.approx(by_side["LVOT"] / found.p_outflow)
    assert found.p_side == pytest.approx(by_side[found.side])
    for region, p in found.main.regions.items():
        assert found.origins[region] == pytest.approx(p * found.p_outflow)

    # Bayes: a clinic's share multiplies the odds by its own.
    odds = [one.p_lvot / (1 - one.p_lvot) for one in (even, found)]
    assert odds[1] == pytest.approx(odds[0] * share / (1 - share))

    place = Coordinates(**{name: np.array([x]) for name, x in found.coordinates.items()})
    assert side_of(REGIONS[region_numbers(place)[0]]) == found.side
    distance = np.linalg.norm(found.posterior.points_mm - found.position_mm, axis=1)
    assert found.posterior.p[distance <= found.radius_mm + 1e-3].sum() >= 0.9
    assert found.posterior.p[distance < found.radius_mm - 1e-3].sum() < 0.9


@pytest.mark.parametrize("beat", [LEFT, RIGHT, APICAL])
def test_locate_without_anatomy_gives_the_numbers_of_predict(beat):
    strip = recording(beat)
    predicted, located = predict(strip).as_dict(), locate(strip).as_dict()
    assert located.pop("regions") == predicted["origins"]
    assert {key: located[key] for key in predicted if key != "regions"} == {
        key: value for key, value in predicted.items() if key != "regions"
    }


@pytest.mark.parametrize("share", [0, 1, 22, float("nan")])
def test_a_left_share_must_be_a_share(share):
    with pytest.raises(InputError, match="between 0 and 1"):
        predict(recording(LEFT), left_share=share)


def test_a_user_can_choose_the_beat_and_its_bounds(model):
    strip = with_two_shapes(RIGHT, LEFT)
    onset, offset = predict(strip, model).answers[1].bounds_ms
    assert predict(strip, model, beat_ms=onset + 30).side == "LVOT"
    moved = predict(strip, model, bounds_ms=(onset - 7, offset + 9))
    assert (moved.side, moved.answers[0].bounds_ms) == ("LVOT", (onset - 7, offset + 9))
    assert any("classed as sinus" in w for w in predict(strip, model, beat_ms=400).warnings)
    with pytest.raises(InputError, match=r"two shapes: .*0 to 20000"):
        predict(strip, model, beat_ms=30_000)


def test_the_printed_answer_names_each_shape_and_claims_no_certainty(model):
    first, regions, other = str(predict(with_two_shapes(RIGHT, LEFT), model)).splitlines()
    assert first.startswith("two shapes: RVOT, 0.9") and "(3 beats," in first
    assert regions.startswith("  zones: ") and other.startswith("  another shape: LVOT")
    assert list(map(probability_text, (0, 0.314, 0.999))) == ["< 0.01", "0.31", "> 0.99"]


def answers_at_other_rates(signals, fs, folder):
    return [
        predict(as_csv(folder / "r.csv", gain * resample_poly(signals, rate, fs, axis=1)), fs=rate)
        for rate, gain in ((250, 1), (360, 1000), (1000, 204.8), (4000, 1))
    ]


def test_rate_and_unit_hardly_move_a_close_call(tmp_path):
    beats = [made_up_beat(transition, 0, 150, 650) for transition in np.arange(1.5, 4.5, 0.3)]
    strip = min(map(recording, beats), key=lambda r: abs(predict(r).p_lvot - 0.5))
    p_lvot = [found.p_lvot for found in answers_at_other_rates(strip.signals, 1000, tmp_path)]
    assert 0.25 < p_lvot[0] < 0.75
    assert np.ptp(p_lvot) <= 0.05


def test_ludb_106_is_rvot_at_every_rate(shared, tmp_path):
    file = shared / "recordings/ludb/106.hea"
    found = [predict(file), *answers_at_other_rates(read_recording(file).signals, 500, tmp_path)]
    assert {(one.side, one.ectopic_beats) for one in found} == {("RVOT", 1)}
    assert np.ptp([one.p_lvot for one in found]) <= 0.05


def test_a_file_that_needs_a_missing_extra_does_not_stop_the_others(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pydicom", None)
    (tmp_path / "ecg.dcm").write_bytes(bytes(128) + b"DICM" + bytes(200))
    files = tmp_path / "ecg.dcm", as_csv(tmp_path / "good.csv", recording(LEFT).signals)
    done = CliRunner().invoke(build_app(), ["predict", *map(str, files), "--fs=1000", "--json"])
    bad, good = map(json.loads, done.stdout.splitlines())
    assert (done.exit_code, good["side"]) == (1, "LVOT")
    assert "[formats]" in bad["error"]


@pytest.mark.parametrize("name", ["predict", "locate"])
def test_an_answer_without_anatomy_imports_no_heavy_library(name, tmp_path):
    file = as_csv(tmp_path / "r.csv", recording(LEFT).signals)
    command = [sys.executable, "-X", "importtime", "-m", "ectopy", name, file, "--fs", "1000"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"sklearn", "numba", "h5py", "matplotlib", "vtkmodules", "torch"}
