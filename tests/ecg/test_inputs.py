"""Finding the recordings in files, folders and archives."""

import pickle
import zipfile

import pytest

from ectopy.ecg.readers.archives import Allowance, unpack
from ectopy.ecg.readers.inputs import recordings_in
from ectopy.errors import InputError
from tests.ecg import made_up
from tests.ecg.test_read import X, write_wfdb


def listed(paths, ignored=()):
    with recordings_in(paths, ignored) as sources:
        return sources


@pytest.fixture
def download(tmp_path):
    (folder := tmp_path / "download").mkdir()
    write_wfdb(folder, name="a")
    write_wfdb(folder, name="part")
    made_up.write_prucka(folder / "lab.txt", X)
    (folder / "whole.hea").write_text("whole/1 12 500 500\npart 500\n")
    (folder / "a.atr").write_bytes(b"\x62\x9c\x21\x60\0\0")  # which could pass for text
    for name in ("RECORDS", "LICENSE.txt", "labels.csv", "index.html", "Thumbs.db", "out.csv"):
        (folder / name).write_text("text")
    return folder


def test_each_record_counts_once_and_its_companions_never(download):
    for paths in (download, sorted(download.iterdir()), [download, download / "a.dat"]):
        sources = listed(paths, [download / "out.csv"])
        assert [source.path.name for source in sources] == ["a.hea", "lab.txt", "whole.hea"]


def test_an_archives_members_are_read_in_any_order_and_then_removed(download, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for path in download.iterdir():
            archive.write(path, path.name)
        archive.writestr("__MACOSX/._a.hea", "\0")
    with recordings_in(tmp_path / "a.zip") as sources:
        first, _, wrong, last = pickle.loads(pickle.dumps(sources))
        assert last.read(to_s=0.5).signals.shape == (12, 250)
        assert first.read().name == f"{tmp_path}/a.zip/a.hea"
        with pytest.raises(InputError, match=r"a\.zip/out\.csv: is not a recording"):
            wrong.read()
    assert not first.path.parent.exists()


def test_what_is_named_and_holds_nothing_is_listed_with_its_fault(tmp_path):
    missing, empty = listed(["./no such.csv", tmp_path])
    assert (missing.file, missing.fault) == ("./no such.csv", "no such file or folder")
    with pytest.raises(InputError, match="holds no recording"):
        empty.read()


def test_folders_above_the_source_name_no_patient(tmp_path):
    (tmp_path / "7/ecgs").mkdir(parents=True)
    with zipfile.ZipFile(tmp_path / "7/ecgs/P1.zip", "w") as archive:
        archive.writestr("before/ecg.csv", "1")
    assert [s.folders for s in listed(tmp_path / "7/ecgs")] == [("before", "P1", "ecgs")]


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
    first, second = listed(tmp_path / "a.zip")
    assert first.fault is None
    assert "over its limits" in second.fault
