"""Noise, filler and swapped electrodes."""

import importlib.util
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ectopy.datasets.select import ectopic_shapes
from ectopy.ecg.beats.find import find_beats
from ectopy.ecg.leads import LEADS, twelve_leads
from ectopy.ecg.readers.read import read_recording
from tests.ecg.made_up import WAVES, disturbances, motion, recording, signals, swapped

PATTERN = "SSSSSESS"
KINDS = ["ectopic" if letter == "E" else "sinus" for letter in PATTERN]
X = signals(PATTERN)
X += disturbances(X.shape[1], 500)


@settings(max_examples=12)
@given(st.integers(6, 11), st.integers(0, 300), st.integers(200, 1400), st.integers(0, 99))
def test_motion_in_a_chest_lead_is_named_and_makes_no_beat(lead, start, length, seed):
    x = X.copy()
    x[lead, start : start + length] += motion(length, 500, seed=seed)
    beats = find_beats(recording(x))
    assert beats.kind.tolist() == KINDS
    assert [text[:16] for text in beats.warnings] == [f"lead {LEADS[lead]} is noisy"]
    marked = beats.noise.samples(lead, 2 * x.shape[1])[::2]
    assert marked[start : start + length].mean() > 0.8
    assert not marked[start + length + 250 :].any()


@pytest.mark.parametrize(("electrode", "spared"), [(0, "III"), (1, "II"), (2, "I")])
def test_motion_of_a_limb_electrode_spares_the_lead_without_it(electrode, spared):
    potentials = np.zeros((9, X.shape[1]))
    potentials[electrode, 300:1500] = motion(1200, 500)
    beats = find_beats(recording(X + twelve_leads(potentials[:3], potentials[3:])))
    assert np.flatnonzero(beats.kind == "ectopic").tolist() == [5]
    assert beats.noise.mask[:3].any(axis=1).tolist() == [lead != spared for lead in LEADS[:3]]


def test_a_lead_that_is_left_out_of_many_sinus_beats_hides_no_ectopic_one(shared):
    real = read_recording(shared / "recordings/chapman/JS00459.hea")
    real.signals[9, 100:1600] += motion(1500, 500)
    assert (find_beats(real).kind == "ectopic").sum() == 2


def test_a_jolt_on_the_only_ectopic_beat_leaves_no_clean_one():
    x = X.copy()
    x[8, 1950:2200] += motion(250, 500)
    (shape,) = ectopic_shapes(find_beats(recording(x)))
    assert shape.fault == "lead V3 is noise in every beat of this shape"


@pytest.mark.parametrize("seed", range(4))
def test_a_jolt_within_the_only_ectopic_qrs_is_named(seed):
    x = X.copy()
    x[7, 2040:2115] += motion(75, 500, 1.0, (5, 30), seed)
    (shape,) = ectopic_shapes(find_beats(recording(x)))
    assert shape.fault == "lead V2 is noise in every beat of this shape"


@pytest.mark.parametrize("pattern", [PATTERN, "SSESSESS"])
def test_a_beat_that_is_huge_in_one_lead_is_no_noise(monkeypatch, pattern):
    in_v3 = np.where(np.arange(8) == 4, 12, 1)
    monkeypatch.setitem(WAVES, "E", [(*wave[:2], in_v3 * wave[2]) for wave in WAVES["E"]])
    (shape,) = ectopic_shapes(find_beats(recording(signals(pattern))))
    assert (len(shape.beats), shape.noisy) == (pattern.count("E"), [])


def test_a_lead_that_the_file_flags_is_noise_throughout():
    (shape,) = ectopic_shapes(find_beats(replace(recording(X), loose=["V2"])))
    assert shape.noisy == ["V2"]


@pytest.mark.parametrize("calibrated", [True, False])
def test_hum_with_clicks_has_no_beats(calibrated):
    x = disturbances(2500, 1000, noise=0.003)
    x[:, 400::700] += 0.1
    beats = find_beats(replace(recording(x, 1000), calibrated=calibrated))
    assert len(beats) == 0
    assert "the recording holds only hum or noise" in beats.warnings


@pytest.mark.parametrize(
    "filler",
    [np.zeros(300), np.zeros(1500), np.repeat([0.0, 1, 0], [150, 100, 250])],
    ids=["padding", "long padding", "calibration"],
)
def test_what_recorders_add_at_the_ends_is_no_beat_and_no_fault(filler):
    ends = np.tile(filler, (12, 1))
    offsets = twelve_leads(np.array([[0.0], [0.8], [-0.5]]), np.linspace(-1, 1, 6)[:, None])
    beats = find_beats(recording(np.hstack([ends, X + offsets, ends])))
    assert (beats.kind.tolist(), beats.warnings) == (KINDS, [])


def test_a_beat_cut_short_by_a_held_value_is_not_ectopic():
    x = signals("SSSE")[:, :1280]
    beats = find_beats(recording(np.pad(x, ((0, 0), (0, 60)), "edge")))
    assert beats.kind.tolist() == ["sinus"] * 3 + ["other"]


def test_a_narrow_ectopic_beat_may_be_the_very_first(monkeypatch):
    narrower = [(0.75 * centre, 0.75 * spread, mv) for centre, spread, mv in WAVES["L"][:2]]
    monkeypatch.setitem(WAVES, "L", [*narrower, WAVES["L"][2]])
    beats = find_beats(recording(signals("LSSS")[:, 150:]))
    assert np.diff(beats.qrs[0])[0] < 135
    assert beats.kind.tolist() == ["ectopic", "sinus", "sinus", "sinus"]


@pytest.mark.parametrize(
    ("pairs", "warning"),
    [
        ([("RA", "LA")], "arm electrodes were swapped"),
        ([("V2", "V3")], "V2 and V3 swapped"),
        ([("V1", "V6")], "V1 and V6 swapped"),
        ([("V1", "V6"), ("V2", "V5"), ("V3", "V4")], "reversed"),
    ],
)
def test_swapped_electrodes_are_named(pairs, warning):
    x = X
    for pair in pairs:
        x = swapped(x, *pair)
    (found,) = find_beats(recording(x)).warnings
    assert warning in found


@pytest.mark.parametrize(
    ("name", "sinus", "warning"),
    [
        ("faults/recordings/JS20007.hea", 9, "V6 is noisy"),
        ("faults/recordings/noisy-v6.npy", 11, "V6 is noisy"),
        ("faults/recordings/hum-only_ECG_Export.txt", 0, "only hum or noise"),
        ("recordings/formats/philips-1.xml", 7, ""),
        ("recordings/formats/example.scp", 12, ""),
    ],
)
def test_real_artefacts_are_no_beats(shared, name, sinus, warning):
    beats = find_beats(read_recording(shared / name, 500 if name.endswith(".npy") else None))
    assert beats.kind.tolist() == ["sinus"] * sinus
    assert warning in " ".join(beats.warnings) if warning else not beats.warnings


@pytest.mark.slow
def test_real_recordings_with_motion_and_with_swapped_arms(shared):
    path = Path(__file__).parents[2] / "benchmarks/bad_signals.py"
    spec = importlib.util.spec_from_file_location("bad_signals", path)
    spec.loader.exec_module(script := importlib.util.module_from_spec(spec))
    folders = (shared / "recordings" / name for name in ("ludb", "ptbxl-mv", "ptbxl-pvc"))
    noisy, pvcs, swaps, jolts = script.measure(*folders, seed=1).values()
    assert noisy["gain_an_ectopic_beat"] <= 0.03 * noisy["records"]
    assert noisy["lead_named"] >= 0.9 * noisy["records"]
    assert pvcs["side_changed"] == 0 < pvcs["with_a_side"]
    assert jolts["flipped_unwarned"] <= 0.02 * jolts["trials"]
    assert jolts["warned"] >= 0.5 * jolts["trials"] > 0
    assert swaps["arms"] >= 0.9 * swaps["records"]
    assert swaps["arms_falsely"] <= 0.02 * swaps["records"]
