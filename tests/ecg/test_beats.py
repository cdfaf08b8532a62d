import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

from ectopy.datasets.select import chosen_shape, ectopic_shapes
from ectopy.ecg import filters
from ectopy.ecg.beats.delineate import qrs_bounds
from ectopy.ecg.beats.find import find_beats
from ectopy.ecg.readers.read import read_recording
from ectopy.errors import InputError
from tests.ecg.made_up import WAVES, disturbances, recording, signals, starts_of, table

KINDS = {"S": "sinus", "B": "sinus", "P": "paced"} | dict.fromkeys("ELA", "ectopic")
CLEAN_BEAT = signals("E", 1000)[:, 350:]  # as a simulated row: the QRS starts at 50


def beats_of(pattern, fs=500, **timing):
    x = signals(pattern, fs, **timing)
    return find_beats(recording(x + disturbances(x.shape[1], fs), fs))


@pytest.mark.parametrize(
    ("pattern", "timing"),
    [
        ("SSSSSSS", {}),
        ("SSESSSE", {}),
        ("SESESESE", {}),
        ("ESESESE", {}),
        ("SSEEEEEEEEESS", {"coupling": 380}),
        ("EEEEEEEEEE", {"coupling": 380}),
        ("SESLSSASSE", {}),
        ("BBBBBB", {}),
        ("BBLBBB", {}),
        ("BLBLBLBL", {}),
        ("PPPEPPP", {}),
        ("SSSSSSSSSS", {"interval": 380}),
        ("SSESS", {"interval": 1800}),
        ("E", {}),
        ("S", {}),
    ],
)
def test_rhythms(pattern, timing):
    beats = beats_of(pattern, **timing)
    assert beats.kind.tolist() == [KINDS[letter] for letter in pattern]
    np.testing.assert_allclose(beats.qrs[:, 0], starts_of(pattern, **timing), atol=25)


@pytest.mark.parametrize("coupling", [300, 340, 380])
def test_a_beat_in_a_fast_run_is_bounded_like_a_lone_one(coupling):
    pattern = "SSEEEEEEEEESS"
    found = beats_of(pattern, coupling=coupling).qrs[6] - starts_of(pattern, coupling=coupling)[6]
    np.testing.assert_allclose(found, np.array(qrs_bounds(CLEAN_BEAT)) - 50, atol=30)


def with_t_wave(monkeypatch, centre, spread, size):
    *qrs, (_, _, mv) = WAVES["E"]
    monkeypatch.setitem(WAVES, "E", [*qrs, (centre, spread, size * np.array(mv))])


@pytest.mark.parametrize("after", [20, 40, 60])
def test_a_beat_cut_in_its_st_segment_is_bounded_like_a_whole_one(monkeypatch, after):
    with_t_wave(monkeypatch, 300, 80, 2.5)
    x = signals("E", 1000)[:, 350:]
    whole = qrs_bounds(x)
    beats = find_beats(recording(x[:, : whole[1] + after], 1000))
    assert beats.kind.tolist() == ["ectopic"]
    np.testing.assert_allclose(beats.qrs[0], whole, atol=4)


@pytest.mark.parametrize("length", [330, 400, 600])
def test_a_steep_t_wave_is_no_part_of_the_qrs(monkeypatch, length):
    with_t_wave(monkeypatch, 250, 55, 3.5)
    beats = find_beats(recording(signals("E", 1000)[:, 350 : 350 + length], 1000))
    assert beats.kind.tolist() == ["ectopic"]
    np.testing.assert_allclose(beats.qrs[0], [50, 50 + 150], atol=20)  # its bell curves' reach


def test_the_t_wave_before_a_first_beat_does_not_make_it_the_basic_rhythm():
    x = signals("SASE", coupling=420)[:, 260:]  # starts between a sinus QRS and its T wave
    assert find_beats(recording(x)).kind.tolist() == ["ectopic", "sinus", "ectopic"]


def test_an_early_beat_of_the_sinus_shape_is_not_ectopic():
    x = np.delete(signals("SSSSSSSS", interval=1000), slice(2470, 2610), axis=1)
    assert find_beats(recording(x)).kind.tolist() == ["sinus"] * 5 + ["other"] + ["sinus"] * 2


@pytest.mark.parametrize(("fs", "unit"), [(250, 1), (360, 200), (1000, 1000), (4000, 1e-3)])
def test_a_noisy_beat_is_bounded_like_a_clean_one_at_any_rate_and_unit(fs, unit):
    x = signals("SSESSESS", fs)
    beats = find_beats(recording((x + disturbances(x.shape[1], fs, 60)) * unit, fs))
    found = beats.qrs[2] - starts_of("SSE")[2]
    np.testing.assert_allclose(found, np.array(qrs_bounds(CLEAN_BEAT)) - 50, atol=3)


@given(st.integers(0, 200), st.integers(300, 650), st.floats(1e-3, 1e3))
def test_bounds_follow_a_shift_and_ignore_the_window_and_the_scale(shift, window, scale):
    beat = np.pad(CLEAN_BEAT[:, :window], ((0, 0), (shift, 0)), "edge") * scale + 1
    np.testing.assert_allclose(qrs_bounds(beat), np.add(qrs_bounds(CLEAN_BEAT), shift), atol=1)


@pytest.mark.parametrize("width", [80, 140, 200])
def test_bounds_enclose_a_triangle_closely(width):
    triangle = np.interp(np.arange(400), [50, 50 + 0.7 * width, 50 + width], [0, 1, 0])
    onset, offset = qrs_bounds(np.outer(np.linspace(-1, 2, 12), triangle))
    assert 50 - 20 <= onset <= 50
    assert 50 + width <= offset <= 50 + width + 20


@pytest.mark.parametrize("mains", [50.0, 49.8, 60.1])
@pytest.mark.parametrize(("fs", "harmonic"), [(1000, 3), (500, 3), (360, 2), (250, 1)])
def test_hum_goes_and_the_qrs_stays(mains, fs, harmonic):
    x = signals("SSESS", fs)
    phase = 2 * np.pi * mains * np.arange(x.shape[1]) / fs
    dirty = x + 0.5 * np.sin(phase) + 0.1 * np.cos(harmonic * phase)
    filters.remove_hum(dirty, fs)
    assert np.abs(dirty - x).max() < 0.01


@pytest.mark.parametrize(("length", "sigma", "step"), [(5, 3, 1), (2501, 0.7, 1), (70_001, 8, 4)])
def test_filters_in_blocks_are_scipys(length, sigma, step):
    x = np.random.default_rng(0).normal(size=(3, length))
    radius = int(3.5 * sigma + 1)
    smoothed = gaussian_filter1d(x, sigma, mode="nearest", radius=radius)[:, ::step]
    np.testing.assert_allclose(filters.smooth(x, sigma, step), smoothed, atol=1e-12)
    ramp = filters.slope(0.3 * np.arange(200.0), sigma, step)
    np.testing.assert_allclose(ramp[40 // step : 160 // step], 0.3)


def test_cleaning_does_not_bend_the_ectopic_qrs():
    x = signals("SSSESSS", 1000)
    rows = ectopic_shapes(find_beats(recording(x + disturbances(x.shape[1], 1000, noise=0), 1000)))[
        0
    ].rows
    start, (onset, offset) = int(rows.parameters["onset_ms"][0]), rows.qrs[0]
    true = x[:, start : start + offset - onset] - x[:, start, None]
    assert np.abs(rows.ecg[0, :, onset:offset] - true).max() < 0.03 * np.abs(true).max()


@pytest.mark.parametrize("fs", [250, 977, 4000])
def test_resampling_keeps_a_sine_and_its_time(fs):
    y = filters.resample(np.sin(2 * np.pi * 30 * np.arange(fs)[None] / fs), fs)[0]
    np.testing.assert_allclose(y[20:980], np.sin(2 * np.pi * 0.03 * np.arange(20, 980)), atol=0.01)


def test_faults_are_named_and_beats_are_found_in_the_rest():
    x = signals("SSESSS")
    x[2] *= -1
    x[7] = 0.3
    x[10] = x[10].clip(max=1)
    x[11] = np.nan
    x[:, 1790:1850] = np.nan
    beats = find_beats(recording(x))
    text = "\n".join(beats.warnings)
    for fault in ("V2 is flat", "V5 is clipped", "V6 is missing", "gaps: 1", "break III = II - I"):
        assert fault in text
    assert beats.lacking == ["V2", "V6"]
    assert "ectopic" in beats.kind
    assert not any(k != "other" for k in beats.kind[np.abs(beats.qrs[:, 0] - 3600) < 100])


def test_one_lead_is_enough_for_beats():
    beats = find_beats(recording(signals("SSESS")[6:7], labels=["V1"]))
    assert beats.kind.tolist() == [KINDS[letter] for letter in "SSESS"]


@pytest.mark.parametrize("samples", [3000, *range(100, 260, 20)])
def test_noise_has_no_beats(samples):
    beats = find_beats(recording(np.random.default_rng(0).normal(size=(12, samples))))
    assert len(beats) == 0
    assert "no heartbeat was found" in beats.warnings
    assert ectopic_shapes(beats) == []


def test_shapes_rank_by_count_and_then_by_inferior_axis():
    shapes = ectopic_shapes(beats_of("SASSESSASSLS"))
    assert [shape.beats.tolist() for shape in shapes] == [[1, 7], [10], [4]]
    assert [shape.outflow for shape in shapes] == [False, True, True]
    assert shapes[1].axis_deg == pytest.approx(90, abs=5)


def test_a_row_runs_to_the_next_beat_and_carries_the_sinus_beat():
    rows = ectopic_shapes(beats_of("SSESS"))[0].rows
    assert rows.length[0] == pytest.approx(50 + 2 * 800 - 480, abs=15)
    assert np.ptp(rows.ecg[0, :, rows.length[0] - 1 :], axis=1).max() == 0
    assert rows.parameters["coupling_ms"][0] == pytest.approx(480, abs=15)
    assert rows.sinus[0, 1].max() == pytest.approx(1.2, abs=0.1)


def test_the_user_can_choose_the_beat_and_its_bounds():
    beats = beats_of("SSESS")
    assert chosen_shape(beats, at_ms=1250).beats.tolist() == [1]
    assert chosen_shape(beats, bounds_ms=(1690, 1800)).rows.qrs.tolist() == [[50, 160]]
    for choice in ({"at_ms": 2300}, {"at_ms": -5}, {"bounds_ms": (900, 800)}):
        with pytest.raises(InputError):
            chosen_shape(beats, **choice)


def test_a_bad_file_does_not_stop_the_others(tmp_path, cli):
    (tmp_path / "good.csv").write_text(table(signals("SSESS")))
    result = cli("beats", tmp_path / "absent.csv", tmp_path / "good.csv", "--fs", 500, "--json")
    bad, good = map(json.loads, result.stdout.splitlines())
    assert result.returncode == 1
    assert "no such file" in bad["error"]
    assert [beat["kind"] for beat in good["beats"]] == [KINDS[letter] for letter in "SSESS"]


def test_ludb_as_its_cardiologists_marked_it(shared, cli):
    folder = shared / "recordings/ludb"
    found = cli("beats", *folder.glob("*.hea"), "--json").stdout
    scorer = [sys.executable, shared / "tools/score_beats.py", folder]
    score = json.loads(subprocess.check_output(scorer, input=found, text=True))
    assert min(score["sensitivity"], score["precision"]) >= 0.99
    assert max(abs(score["onset_mean_ms"]), abs(score["offset_mean_ms"])) <= 8
    assert score["onset_sd_ms"] <= 6.5
    assert score["offset_sd_ms"] <= 11.6
    assert score["pvc_records_found"] == [4, 4]
    assert score["false_alarm_records"][0] <= 2


def test_ptb_xl_records_with_pvcs(shared):
    records = list(shared.glob("recordings/ptbxl-pvc/*.npy"))
    assert sum("ectopic" in find_beats(read_recording(path, 500)).kind for path in records) >= 37
