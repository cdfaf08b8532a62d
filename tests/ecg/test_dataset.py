import csv
import json
import os
import resource
import shutil
import subprocess
import sys
import time
import zipfile
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import wfdb

from ectopy.datasets.export import export_dataset, wfdb_files
from ectopy.datasets.file import (
    Dataset,
    DatasetWriter,
    read_batches,
    read_columns,
    read_dataset,
    write_dataset,
)
from ectopy.datasets.from_recordings import import_recordings
from ectopy.ecg.beats.delineate import qrs_bounds
from ectopy.ecg.beats.find import find_beats
from ectopy.ecg.leads import LEADS
from ectopy.ecg.readers.read import read_recording
from ectopy.errors import InputError, OutputError
from tests.ecg.made_up import signals

VERSION_1 = Path(__file__).parents[1] / "formats/dataset-v1.h5"


def two_beats():
    """With a window of 300 ms, which cuts the T wave."""
    right, left, sinus = (signals(letter, 1000)[:, 350:700] for letter in "ELS")
    return Dataset(
        ecg=[right, left],
        length=[350, 350],
        qrs=[qrs_bounds(right), qrs_bounds(left)],
        side=["RVOT", "LVOT"],
        region=["free-wall", "LCC"],
        site=["free-wall", "lcc"],
        subject=["=cœur", "heart-2"],
        placement=[0, 3],
        sinus=[sinus, sinus],
        sinus_qrs=[qrs_bounds(sinus), (-1, -1)],
        parameters={"scale": [0.9, 1.1]},
        config='{"seed": 1}',
        calibrated=[True, False],
    )


@pytest.fixture
def path(tmp_path):
    write_dataset(two_beats(), tmp_path / "data.h5")
    return tmp_path / "data.h5"


def test_batches_come_back_as_they_were_written(tmp_path):
    data = two_beats()
    with DatasetWriter(tmp_path / "data.h5") as writer:
        writer.append(data.take([0]))
        writer.append(data.take([False, True]))
        writer.missing.append("heart 3")
    back = read_dataset(tmp_path / "data.h5")
    for name, values in data.columns().items():
        np.testing.assert_array_equal(back.columns()[name], values)
    assert (back.config, back.kind, back.missing) == ('{"seed": 1}', "simulated", ["heart 3"])


def test_h5py_alone_reads_the_file(path):
    with h5py.File(path) as file:
        assert (file.attrs["format_version"], file.attrs["fs_hz"]) == (1, 1000)
        assert (file["ecg"].shape, file["ecg"].dtype) == ((2, 12, 350), np.float32)
        assert file["subject"].asstr()[0] == "=cœur"


def test_a_file_of_format_version_1_still_opens():
    data = read_dataset(VERSION_1)
    assert data.subject.tolist() == ["=cœur", "heart-2"]
    assert data.side.tolist() == ["RVOT", "LVOT"]
    assert data.calibrated is None
    assert data.sinus_qrs[1].tolist() == [-1, -1]
    assert data.parameters["scale"].tolist() == [0.9, 1.1]
    np.testing.assert_allclose(data.ecg[0], signals("E", 1000)[:, 350:700], atol=1e-6)


def test_a_newer_or_damaged_file_is_refused(path):
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match="upgrade ectopy"):
        read_dataset(path)
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match="cut short"):
        read_dataset(path)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("placement", [0, 0, 0], "/placement has the shape"),
        ("ecg", 1.0, "/ecg has the shape"),
        ("ecg", np.zeros((2, 350, 12)), r"not \(beats, 12, samples\)|has the shape"),
        ("subject", [1, 2], "/subject must hold strings"),
        ("length", [2**32 + 350, 350], "whole numbers"),
        ("qrs", np.full((2, 2), np.nan), "whole numbers"),
        ("parameters", h5py.ExternalLink("other.h5", "/"), "not a group"),
        ("side", h5py.SoftLink("/site"), "no array /side"),
    ],
)
def test_a_faulty_array_is_named_even_in_a_slice(path, name, value, message):
    with h5py.File(path, "r+") as file:
        del file[name]
        file[name] = value
    with pytest.raises(InputError, match=message):
        read_dataset(path, slice(0, 1))


def test_no_flipped_bit_changes_a_value_unnoticed(path):
    whole, data, refused = path.read_bytes(), read_dataset(path), 0
    random = np.random.default_rng(0)
    labels = [whole.index(text) for text in (b'{"seed": 1}', b"simulated")]
    for offset in [*random.integers(len(whole), size=150), labels[0] + 9, labels[1]]:
        damaged = bytearray(whole)
        damaged[offset] ^= 1 << random.integers(8)
        path.write_bytes(damaged)
        try:
            back = read_dataset(path)
        except InputError:
            refused += 1
            continue
        np.testing.assert_equal(vars(back), vars(data))
    assert refused > 100


def test_an_absurd_amplitude_is_refused_in_a_file_without_checksums(tmp_path):
    path = shutil.copy(VERSION_1, tmp_path)
    with h5py.File(path, "r+") as file:
        file["ecg"][1, 3, 100] = -9e37
    with pytest.raises(InputError, match="row 1: ecg holds values"):
        read_dataset(path)


def test_labels_and_attributes_can_be_edited_with_h5py(path):
    with h5py.File(path, "r+") as file:
        file["subject"][1] = "a longer name than any before"
        file.attrs["config"] = '{"note": "mine"}'
    data = read_dataset(path)
    assert (data.subject[1], data.config) == ("a longer name than any before", '{"note": "mine"}')


@pytest.mark.parametrize("rows", [slice(1, 2), np.array([False, True]), [1]])
def test_a_qrs_can_be_read_without_the_rest_of_its_row(path, rows):
    whole, part = two_beats(), read_dataset(path, rows, after_qrs_ms=20, sinus=False)
    end = whole.qrs[1, 1] + 20
    np.testing.assert_array_equal(part.ecg, whole.ecg[1:, :, :end])
    assert (part.length.tolist(), part.subject.tolist(), part.sinus) == ([end], ["heart-2"], None)
    assert read_dataset(path, after_qrs_ms=5000).sinus.shape == whole.sinus.shape


def test_batches_and_columns_cover_every_row(tmp_path):
    data = two_beats().take([0, 1, 1] * 400)
    write_dataset(data, tmp_path / "data.h5")
    batches = list(read_batches(tmp_path / "data.h5", after_qrs_ms=0))
    assert len(batches) > 1
    np.testing.assert_array_equal(np.concatenate([b.side for b in batches]), data.side)
    labels = {name: values for name, values in data.columns().items() if values.ndim < 3}
    np.testing.assert_equal(read_columns(tmp_path / "data.h5"), labels)


def test_a_file_from_another_program(path):
    with h5py.File(path, "r+") as file:
        for name in ("kind", "missing", "complete"):
            del file.attrs[name]
        file.attrs.update(format_version=[1.0], leads=json.dumps(LEADS))
    assert read_dataset(path).kind == "clinical"
    with h5py.File(path, "r+") as file:
        file["subject"][0] = "heart-2"
    assert read_dataset(path, slice(1)).kind == "simulated"


@pytest.mark.parametrize(
    "change",
    [
        {"side": ["left", ""]},
        {"qrs": [[9, 5], [1, 2]]},
        {"qrs": [[1, 5], [1]]},
        {"site": ["lcc"]},
        {"sinus": None},
        {"parameters": {"mV/ms": [1, 2]}},
    ],
)
def test_rows_that_break_the_format_are_refused(change):
    with pytest.raises(InputError):
        replace(two_beats(), **change)


def test_nothing_is_overwritten_or_left_half_written(path):
    with pytest.raises(OutputError, match="--force"):
        write_dataset(two_beats(), path)
    with pytest.raises(KeyboardInterrupt), DatasetWriter(path, force=True) as writer:
        writer.append(two_beats().take([0]))
        raise KeyboardInterrupt
    assert len(read_dataset(path)) == 2
    assert list(path.parent.iterdir()) == [path]


def test_a_disk_that_fills_gives_a_message_and_no_crash(path):
    code = (
        "import sys; from ectopy.datasets.file import *\n"
        "write_dataset(read_dataset(sys.argv[1]).take([0] * 50), sys.argv[1] + '2')"
    )
    result = subprocess.run(
        [sys.executable, "-B", "-c", code, path],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000)),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1
    assert "cannot be written" in result.stderr.splitlines()[-1]
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("to", ["wfdb", "csv"])
def test_an_exported_beat_reads_back_as_the_same_simulated_beat(path, tmp_path, to):
    data, folder = two_beats(), tmp_path / "out"
    assert export_dataset(path, folder, to) == 2
    with (folder / "labels.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [(row["subject"], row["side"]) for row in rows] == [
        ("'=cœur", "RVOT"),
        ("heart-2", "LVOT"),
    ]
    recording = read_recording(folder / rows[1]["file"])
    assert recording.simulated
    np.testing.assert_allclose(recording.signals, data.ecg[1], atol=2e-4)
    beats = find_beats(recording)
    assert beats.kind.tolist() == ["ectopic"]
    np.testing.assert_allclose(beats.qrs[0], data.qrs[1], atol=1)

    import_recordings(folder, tmp_path / "again.h5", folder / "labels.csv")
    again = read_dataset(tmp_path / "again.h5")
    assert again.kind == "simulated"
    for name in ("subject", "side", "region", "site"):
        np.testing.assert_array_equal(getattr(again, name), getattr(data, name))


def test_the_wfdb_package_reads_an_export_and_force_spares_other_files(path, tmp_path, cli):
    folder = tmp_path / "out"
    export_dataset(path, folder, "csv")
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(OutputError, match="--force"):
        export_dataset(path, folder)
    assert cli("export", path, "--to", "wfdb", "-o", folder, "--force").returncode == 0
    assert {file.suffix for file in folder.glob("beat*")} == {".hea", ".dat"}
    assert (folder / "notes.txt").exists()
    record = wfdb.read_record(folder / "beat000000", layout="uniform")
    np.testing.assert_allclose(record.signals.values.T, two_beats().ecg[0], atol=2e-4)
    assert "Simulated" in record.metadata.comments[0]


def start_export(path, folder):
    """`ectopy export`, once it has begun to write."""
    write_dataset(two_beats().take([0] * 3000), path, force=True)
    command = [sys.executable, "-m", "ectopy", "export", path, "--to=csv", "--force", "-o", folder]
    process = subprocess.Popen(command)
    while process.poll() is None and not any(folder.glob(".*/beat*")):
        time.sleep(0.02)
    return process


def test_a_second_export_is_refused_and_a_stopped_one_leaves_nothing(path, tmp_path):
    first = start_export(path, tmp_path / "new" / "out")
    try:
        with pytest.raises(OutputError, match="another run is writing it"):
            export_dataset(path, tmp_path / "new" / "out", force=True)
    finally:
        first.terminate()
    assert first.wait() == 130
    assert list(tmp_path.iterdir()) == [path]


def test_a_stopped_import_of_an_archive_leaves_nothing(tmp_path):
    with zipfile.ZipFile(tmp_path / "patients.zip", "w") as archive:
        for number in range(100):
            for name, content in wfdb_files(signals("SSESSS", 1000), f"p{number}", False).items():
                archive.writestr(name, content)
    (scratch := tmp_path / "scratch").mkdir()
    command = [sys.executable, "-m", "ectopy", "import", "patients.zip", "-o", "data.h5"]
    process = subprocess.Popen(command, cwd=tmp_path, env=os.environ | {"TMPDIR": str(scratch)})
    while process.poll() is None and not any(scratch.glob("*/*")):
        time.sleep(0.02)
    process.terminate()
    assert process.wait() == 130
    assert sorted(file.name for file in tmp_path.rglob("*")) == ["patients.zip", "scratch"]
