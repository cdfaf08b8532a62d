import zipfile
from pathlib import PurePosixPath

import numpy as np
import pytest

from ectopy.datasets.export import wfdb_files
from ectopy.datasets.file import read_dataset
from ectopy.datasets.from_recordings import import_recordings
from ectopy.datasets.labels import Label, read_labels
from ectopy.ecg.leads import LEADS
from ectopy.ecg.readers.inputs import Allowance, files_in, unpack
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
    for reason in ("1003.csv: has no ectopic", "9999.csv: the label sheet", "system file", "1004"):
        assert reason in result.stderr
    data = read_dataset(tmp_path / "ds.h5")
    assert data.kind == "clinical"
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
        assert (summary.beats, len(summary.skipped), summary.unrecorded) == (9, 3, ["1004"])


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


def sheet_of(tmp_path, text):
    (tmp_path / "labels.csv").write_text(text)
    return read_labels(tmp_path / "labels.csv")


def test_files_find_their_patient(tmp_path):
    sheet = sheet_of(tmp_path, "id,origin\n7,LCC\nab,right\nab-2,\n")
    seven = Label("7", "LVOT", "LCC")
    for name in ("x/007.csv", "7/ecg.xml", "7_before.edf"):
        assert label_of(sheet, name) == seven
    assert label_of(sheet, "AB-2_x.csv") == Label("ab-2")
    with pytest.raises(InputError, match="no row"):
        label_of(sheet, "77.csv")


def label_of(sheet, name):
    return sheet.label_of(PurePosixPath(name), name.split("/")[-2::-1])


def test_a_name_and_a_folder_of_two_patients_need_a_file_column(tmp_path):
    with pytest.raises(InputError, match="fits patient 1 and its folder 2"):
        label_of(sheet_of(tmp_path, "id,side\n1,L\n2,R\n"), "2/1.xml")
    sheet = sheet_of(tmp_path, "id,side,file\n1,L,1\\1.xml\n2,R,2\\1.xml\n")
    assert label_of(sheet, "2/1.xml") == Label("2", "RVOT")


def test_folders_above_the_source_name_no_patient(tmp_path):
    (tmp_path / "7/ecgs").mkdir(parents=True)
    with zipfile.ZipFile(tmp_path / "7/ecgs/P1.zip", "w") as archive:
        archive.writestr("before/ecg.csv", "1")
    assert [s.folders for s in files_in(tmp_path / "7/ecgs")] == [("before", "P1", "ecgs")]


def test_files_of_one_name_are_different_patients(tmp_path):
    sheet = sheet_of(tmp_path, "file,side\na/ecg.xml,L\nb/ecg.xml,R\nc/3.dat,R\n")
    subjects = [label_of(sheet, name).subject for name in ("a/ecg.xml", "b/ecg.xml", "c/3.hea")]
    assert subjects == ["a/ecg", "b/ecg", "3"]


@pytest.mark.parametrize("cell", ["00123", "123", "123.0", "123,0", "'00123", '"=""00123"""'])
def test_ids_as_spreadsheets_save_them(tmp_path, cell):
    sheet = sheet_of(tmp_path, f"id;side\n{cell};L\n1230;R\n")
    assert label_of(sheet, "00123.csv").side == label_of(sheet, "123.csv").side == "LVOT"


def test_lc_is_a_pulmonary_cusp_only_on_the_right(tmp_path):
    sheet = sheet_of(tmp_path, "id,side,region\n1,Right,LC\n2,Left,LC\n3,,LC\n")
    found = [(label.side, label.region) for label in sheet.labels.values()]
    assert found == [("RVOT", "pulmonary-left"), ("LVOT", ""), ("", "")]


def test_a_record_in_segments_counts_once(tmp_path):
    for name, content in wfdb_files(made_up.signals("SESS", 1000), "part", False).items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "whole.hea").write_text("whole/1 12 1000 3400\npart 3400\n")
    summary = import_recordings(tmp_path, tmp_path / "ds.h5")
    assert (summary.beats, list(summary.subjects), summary.skipped) == (1, ["whole"], {})


def test_force_does_not_overwrite_an_input(release):
    with pytest.raises(OutputError, match="one of the inputs"):
        sheet = release / "Diagnosis.xlsx"
        import_recordings(release / "PVCVTRawECGData.zip", sheet, sheet, force=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,side\n1,LVOT\n2,0\n", "row 3 has the side '0'"),
        ("id,side\n1,LVOT\n1,RVOT\n", "another label"),
        ("id,age\n1,50\n", "not a label sheet"),
        ("id,side\n", "no patients"),
    ],
)
def test_a_faulty_sheet_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        sheet_of(tmp_path, text)


def test_an_archive_stays_in_its_folder(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name in ("../out.csv", "..\\out2.csv", f"{tmp_path}/out3.csv", "in.csv"):
            archive.writestr(name, "1")
        for name in ("a/" * 1500 + "deep.csv", "long" * 100):
            archive.writestr(name, "1")
    assert len(unpack(tmp_path / "a.zip", tmp_path / "folder", Allowance(100))) == 5
    assert [path.name for path in tmp_path.rglob("*.csv")] == ["in.csv"]


def test_archives_inside_an_archive_share_its_limit(tmp_path):
    with zipfile.ZipFile(tmp_path / "inner.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros.csv", bytes(35 << 20))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name in ("1.zip", "2.zip"):
            archive.write(tmp_path / "inner.zip", name)
    first, second = files_in(tmp_path / "a.zip")
    assert first.fault is None
    assert "over its limits" in second.fault
