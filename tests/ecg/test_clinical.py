import csv
import zipfile
from pathlib import Path

import numpy as np
import pytest

from ectopy.datasets.export import wfdb_files
from ectopy.datasets.file import read_dataset
from ectopy.datasets.from_recordings import import_recordings
from ectopy.ecg.corrections import Correction, Corrections, fingerprint
from ectopy.ecg.leads import LEADS
from ectopy.ecg.readers.read import read_recording
from ectopy.errors import InputError, OutputError
from tests.ecg import made_up

DS334_LEADS = ["aVF", "aVL", "aVR", "I", "II", "III", *LEADS[6:]]
DIAGNOSIS = [
    ["HospitalID", "Type", "LeftRight", "Sublocation", "Gender"],
    [1001, "PVC", "Right", "LC", "female"],
    [1002, "VT", "Left", "LCC-RCC Ommisure", "male"],
    [1003, "PVC", "Right", None, "male"],
    [1004, "PVC", "Right", "RVOTOther", "male"],
]


def ds334_file(pattern, **timing):
    x = made_up.signals(pattern, 2000, **timing)
    x = 1000 * (x + made_up.disturbances(x.shape[1], 2000))
    return made_up.table(x[[LEADS.index(lead) for lead in DS334_LEADS]], DS334_LEADS, form="%.0f")


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    made_up.write_xlsx(folder / "Diagnosis.xlsx", DIAGNOSIS)
    with zipfile.ZipFile(folder / "PVCVTRawECGData.zip", "w") as archive:
        archive.writestr("a/b/1001.csv", ds334_file("SESE"))
        archive.writestr("a/b/1002.csv", ds334_file("LLLLLLL", coupling=400))
        archive.writestr("a/b/1003.csv", ds334_file("SSS"))
        archive.writestr("a/b/9999.csv", "")
        archive.writestr("__MACOSX/a/b/._1001.csv", "\0")
    return folder


def test_ds334_as_downloaded(release, tmp_path, cli):
    result = cli(
        *("import", release / "PVCVTRawECGData.zip"),
        *("--labels", release / "Diagnosis.xlsx", "-o", tmp_path / "ds.h5"),
    )
    assert result.returncode == 0, result.stderr
    for reason in ("1003.csv: has no ectopic", "9999.csv: the label sheet", "1004"):
        assert reason in result.stderr
    data = read_dataset(tmp_path / "ds.h5")
    assert data.kind == "clinical"
    assert not (tmp_path / "ds.key.csv").exists()
    assert data.subject.tolist() == ["1001"] * 2 + ["1002"] * 7
    assert (data.side[0], data.region[0], data.site[0]) == ("RVOT", *["pulmonary-left"] * 2)
    assert (data.side[2], data.region[2]) == ("LVOT", "LCC-RCC")
    assert (data.sinus_qrs[:, 0] >= 0).tolist() == [True] * 2 + [False] * 7
    assert data.parameters["coupling_ms"][0] == pytest.approx(480, abs=15)  # so it is at 2 kHz


def test_ds334_unpacked_or_inside_another_zip(release, tmp_path):
    with zipfile.ZipFile(release / "PVCVTRawECGData.zip") as archive:
        archive.extractall(tmp_path / "folder")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.write(release / "PVCVTRawECGData.zip", "PVCVTRawECGData.zip")
    for name in ("folder", "all.zip"):
        output = tmp_path / f"{name}.h5"
        summary = import_recordings(tmp_path / name, output, release / "Diagnosis.xlsx")
        assert (summary.beats, len(summary.skipped), summary.unrecorded) == (9, 2, ["1004"])


@pytest.mark.parametrize(
    ("pattern", "onset_ms", "form"),
    [("ESSS", 30, "%.0f"), ("LSSS", 150, "%.15g"), ("ESES", 390, "%.0f"), ("SLSS", 100, "%.0f")],
)
def test_ds334_has_short_recordings_early_pvcs_and_strong_hum(
    release, tmp_path, pattern, onset_ms, form
):
    rng, t = np.random.default_rng(onset_ms), np.arange(6000) / 2000
    x = made_up.signals(pattern + "S", 2000)[:, 2 * (400 - onset_ms) :][:, :6000]
    hum = rng.uniform(0.2, 2, (12, 1)) * np.sin(2 * np.pi * 49.93 * t + rng.uniform(0, 7, (12, 1)))
    counts = 16384 * (x + hum + made_up.disturbances(6000, 2000))
    columns = counts[[LEADS.index(lead) for lead in DS334_LEADS]]
    (tmp_path / "1001.csv").write_text(made_up.table(columns, DS334_LEADS, form=form))
    summary = import_recordings(
        tmp_path / "1001.csv", tmp_path / "d.h5", release / "Diagnosis.xlsx"
    )
    assert [text[:19] for text in summary.warnings] == ["the unit is unknown"]
    data = read_dataset(tmp_path / "d.h5")
    assert not data.calibrated.any()
    starts = made_up.starts_of(pattern)[[letter != "S" for letter in pattern]] - 400 + onset_ms
    np.testing.assert_allclose(data.parameters["onset_ms"], starts, atol=25)
    start, (onset, offset) = int(data.parameters["onset_ms"][0]), data.qrs[0]
    true = x[:, 2 * start :: 2][:, : offset - onset]
    assert np.sqrt(np.mean((data.ecg[0, :, onset:offset] - true) ** 2)) < 0.06  # mV


def test_the_header_alone_implies_no_rate(release, tmp_path):
    with pytest.raises(InputError, match="pass --fs"):
        import_recordings(release / "PVCVTRawECGData.zip", tmp_path / "ds.h5")
    assert list(tmp_path.iterdir()) == []


def test_a_hospitals_folder_gives_every_shape_and_no_name(tmp_path):
    (tmp_path / "Mustermann.xml").write_bytes(made_up.muse(made_up.signals("SESSLSSES")))
    (tmp_path / "three.csv").write_text(made_up.table(made_up.signals()[:3], LEADS[:3]))
    sheet = "Ablations\nFile;Patient;Name;Side\nMustermann.xml;P1;Erika;rvot\nthree;P2;;L\n"
    (tmp_path / "labels.csv").write_text(sheet, "utf-16")
    sources = [tmp_path / "Mustermann.xml", tmp_path]
    summary = import_recordings(sources, tmp_path / "ds.h5", tmp_path / "labels.csv", fs=500)
    assert list(summary.skipped.values()) == ["leads V1, V2, V3, V4, V5, V6 are missing or flat"]
    data = read_dataset(tmp_path / "ds.h5")
    assert data.parameters["shape"].tolist() == [0, 0, 1]
    assert set(data.subject) == {"P1"}
    for private in (b"stermann", b"Erika", b"29-1952"):
        assert private not in (tmp_path / "ds.h5").read_bytes()


def test_a_record_in_segments_counts_once(tmp_path):
    for name, content in wfdb_files(made_up.signals("SESS", 1000), "part", False).items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "whole.hea").write_text("whole/1 12 1000 3400\npart 3400\n")
    summary = import_recordings(tmp_path, tmp_path / "ds.h5")
    assert (summary.beats, len(summary.subjects), summary.skipped) == (1, 1, {})


def test_force_does_not_overwrite_an_input(release):
    with pytest.raises(OutputError, match="one of the inputs"):
        sheet = release / "Diagnosis.xlsx"
        import_recordings(release / "PVCVTRawECGData.zip", sheet, sheet, force=True)


def test_patients_without_an_id_get_codes_and_a_key(tmp_path):
    (folder := tmp_path / "Schmidt").mkdir()
    for name, pattern in (("=Mustermann.xml", "SSESS"), ("Meier.xml", "SSLSS")):
        (folder / name).write_bytes(made_up.muse(made_up.signals(pattern)))
    summary = import_recordings(folder, tmp_path / "ds.h5")
    for private in (b"stermann", b"Meier", b"Schmidt"):
        assert private not in (tmp_path / "ds.h5").read_bytes()
    with summary.key.open(encoding="utf-8-sig") as file:
        key = {row["subject"]: Path(row["file"]).name for row in csv.DictReader(file)}
    data = read_dataset(tmp_path / "ds.h5")
    upright_in_v1 = data.ecg[:, 6, :200].sum(axis=1) > 0
    assert dict(zip(map(key.get, data.subject), upright_in_v1, strict=True)) == {
        "=Mustermann.xml": False,
        "Meier.xml": True,
    }
    assert data.calibrated.all()


def test_a_sheet_of_files_without_ids_leaves_their_names_out_too(tmp_path):
    (folder := tmp_path / "in").mkdir()
    for name, pattern in (("Mustermann.xml", "SSESS"), ("Meier.xml", "SSLSS")):
        (folder / name).write_bytes(made_up.muse(made_up.signals(pattern)))
    sheet = tmp_path / "labels.csv"
    sheet.write_text("file,id,side\nMustermann.xml,,RVOT\nMeier.xml,7,LVOT\nTotal,7,\n")
    summary = import_recordings(folder, tmp_path / "ds.h5", sheet)
    assert b"stermann" not in (tmp_path / "ds.h5").read_bytes()
    code, file = summary.key.read_text("utf-8-sig").splitlines()[1].split(",")
    assert (summary.subjects, Path(file).name) == ({"7": "LVOT", code: "RVOT"}, "Mustermann.xml")


def test_a_part_and_its_corrections_are_honoured(tmp_path):
    pattern, file = "SSESSSLSSESS", tmp_path / "a.xml"
    file.write_bytes(made_up.muse(made_up.signals(pattern)))
    (other := tmp_path / "b.xml").write_bytes(made_up.muse(made_up.signals("SSSSSSESS")))
    starts = made_up.starts_of(pattern)
    known = Corrections(tmp_path / "corrections.json", missing_ok=True)
    for path, correction in (
        (file, Correction(kinds=((starts[6] - 3000, "other"),))),
        (other, Correction(excluded=True, note="wrong patient")),
    ):
        known.update(
            fingerprint(read_recording(path, from_s=3)), path.name, lambda _, c=correction: c
        )
    summary = import_recordings(tmp_path, tmp_path / "ds.h5", corrections=known.path, from_s=3)
    assert list(summary.skipped.values()) == ["the user excluded this recording: wrong patient"]
    assert list(summary.warnings) == ["the user corrected beats' kinds or bounds"]
    onsets = read_dataset(tmp_path / "ds.h5").parameters["onset_ms"]
    np.testing.assert_allclose(onsets, starts[[9]], atol=25)
