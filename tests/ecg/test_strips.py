"""Rhythm strips, joined from made-up beats."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import wfdb

from ectopy.datasets.export import export_dataset
from ectopy.datasets.file import Dataset, write_dataset
from ectopy.datasets.strips import draw_strip
from ectopy.ecg.beats.delineate import qrs_bounds
from ectopy.ecg.beats.find import find_beats
from ectopy.ecg.readers.read import read_recording
from ectopy.errors import InputError
from tests.ecg.made_up import signals


def beats(window_ms=600):
    """The last row has no sinus beat."""
    right, left, sinus = (signals(letter + "S", 1000)[:, 350 : 400 + window_ms] for letter in "ELS")
    return Dataset(
        ecg=[right, left, left],
        length=[50 + window_ms] * 3,
        qrs=[qrs_bounds(beat) for beat in (right, left, left)],
        side=["RVOT", "LVOT", "LVOT"],
        region=["free-wall", "LCC", "LCC"],
        site=["free-wall", "lcc", "lcc"],
        subject=["a", "b", "c"],
        placement=[0, 0, 0],
        sinus=[sinus, sinus, 0 * sinus],
        sinus_qrs=[qrs_bounds(sinus), qrs_bounds(sinus), (-1, -1)],
    )


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("strips")
    write_dataset(beats(), folder / "data.h5")
    assert export_dataset(folder / "data.h5", folder, strips=20) == 20
    with (folder / "labels.csv").open() as file:
        return folder, list(csv.DictReader(file))


def annotations(folder, row):
    marks = wfdb.read_annotations((folder / row["file"]).with_suffix(".atr"))
    return marks.sample_indices, "".join(marks.symbols)


def test_wfdb_reads_each_strip_and_its_beats_follow_its_labels(exported):
    folder, rows = exported
    assert {row["pattern"] for row in rows} == {"lone", "bigeminy", "couplets", "none"}
    for row in rows:
        record = wfdb.read_record(folder / row["file"], layout="uniform")
        assert (record.signals.values.shape, record.metadata.fs) == ((10_000, 12), 1000)
        one, two, three = record.signals.values.T[:3]
        np.testing.assert_allclose(three, two - one, atol=1e-3)
        symbols = annotations(folder, row)[1]
        runs = {len(run) for run in symbols.split("N") if run}
        assert runs == {"none": set(), "couplets": {2}}.get(row["pattern"], {1})
        assert row["pattern"] != "bigeminy" or "NN" not in symbols.strip("N")
        origin = {"a": ("RVOT", "free-wall"), "b": ("LVOT", "lcc")}[row["subject"]]
        assert (row["side"], row["site"]) == (origin if runs else ("", ""))


def test_beats_finds_the_ventricular_beats_where_they_are_annotated(exported):
    folder, rows = exported
    found = []
    for row in rows:
        recording = read_recording(folder / row["file"])
        assert recording.simulated
        beats = find_beats(recording)
        onsets, offsets = beats.qrs[beats.kind == "ectopic"].T
        marks = zip(*annotations(folder, row), strict=True)
        found += [((onsets <= at) & (at <= offsets)).any() for at, kind in marks if kind == "V"]
    assert len(found) > 30 and np.mean(found) >= 0.95


def test_a_lone_beat_comes_early_and_is_followed_by_a_full_pause():
    for seed in range(10):
        strip = draw_strip(beats(), 0, np.random.default_rng(seed), pattern="lone")
        cycle_ms, peaks = 60_000 / strip.rate_bpm, strip.peaks
        for k in np.flatnonzero(strip.ventricular[1:-1]) + 1:
            assert peaks[k] - peaks[k - 1] < 0.9 * cycle_ms
            assert peaks[k + 1] - peaks[k - 1] == pytest.approx(2 * cycle_ms, rel=0.1)


def test_the_t_wave_comes_later_at_a_slower_rate_as_fridericia_found():
    rates, delays = [], []
    for seed in range(30):
        strip = draw_strip(beats(), 0, np.random.default_rng(seed), 30, "none")
        mean = np.mean([strip.signals[:, at - 60 : at + 420] for at in strip.peaks[1:-2]], axis=0)
        size = np.linalg.norm(mean - mean[:, :5].mean(axis=1, keepdims=True), axis=0)
        rates.append(strip.rate_bpm)
        delays.append(
            150 + size[180:].argmax()
        )  # from the QRS's onset, about 30 ms before its peak
    assert np.polyfit(np.log(rates), np.log(delays), 1)[0] == pytest.approx(-1 / 3, abs=0.08)


def test_the_seed_decides_a_strip_and_their_number_does_not(exported, tmp_path, cli):
    folder, name = exported[0], "strip000001.dat"
    export_dataset(folder / "data.h5", tmp_path, strips=2)
    assert (tmp_path / name).read_bytes() == (folder / name).read_bytes()
    options = "--strips=1", "--seed=1", "--seconds=5", "--force"
    assert cli("export", folder / "data.h5", *options, "-o", tmp_path).returncode == 0
    assert len(list(tmp_path.iterdir())) == 4
    assert read_recording(tmp_path / "strip000000.hea").signals.shape == (12, 5000)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (beats(300), {}, "whole T waves.*generate DATA.h5 --window 600"),
        (replace(beats(), sinus=None, sinus_qrs=None), {}, "need sinus beats"),
        (beats().take([2]), {}, "need sinus beats"),
        (replace(beats(), kind="clinical"), {}, "patients'"),
        (beats(), {"strips": 0}, "--strips"),
        (beats(), {"seconds": np.nan}, "--seconds"),
        (beats(), {"seed": -1}, "--seed"),
    ],
)
def test_what_cannot_give_strips_gets_a_message(tmp_path, data, options, message):
    write_dataset(data, tmp_path / "data.h5")
    with pytest.raises(InputError, match=message):
        export_dataset(tmp_path / "data.h5", tmp_path / "out", **{"strips": 1} | options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("pattern", ["lone", "bigeminy", "couplets"])
def test_the_shortest_strip_has_room_for_its_pattern(pattern):
    data = beats()
    for seed in range(40):
        assert draw_strip(data, 1, np.random.default_rng(seed), 4, pattern).ventricular.any()
