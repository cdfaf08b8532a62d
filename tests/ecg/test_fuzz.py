"""A damaged file gives a result or an InputError, and nothing else.

ECTOPY_FUZZ_ROUNDS sets how many damaged copies of each kind are tried.
"""

import io
import os
import random
import re
import zipfile
from contextlib import suppress

import numpy as np
import pytest
import scipy.io

from ectopy.datasets.export import csv_files, wfdb_files
from ectopy.datasets.labels import read_labels
from ectopy.datasets.select import ectopic_shapes
from ectopy.ecg.beats.find import find_beats
from ectopy.ecg.leads import LEADS
from ectopy.ecg.readers.inputs import recordings_in
from ectopy.ecg.readers.read import read_recording
from ectopy.errors import InputError
from tests.ecg import made_up

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROUNDS = int(os.environ.get("ECTOPY_FUZZ_ROUNDS", 30))
X = made_up.signals("E", 250)[:, 50:210]
ODD = [*b"0 -1 nan inf 1e308 1e-308".split(), b"9" * 20, b"", b'"', b"\n", b"\0", b"\xff"]
LABELS = b"\n\n\nfile,id,side,region\n1.csv,1,Left,LCC\n2.csv,2,R,AC\n"


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = int(len(data) * rng.random() ** 3)  # headers come first, and matter most
        number = re.compile(rb"\d[\d.]*").search(bytes(data), at)
        match rng.randrange(7):
            case 0:
                del data[at:]
            case 1:
                del data[at : at + rng.randint(1, 40)]
            case 2 | 3:
                data[at : at + 1] = bytes([rng.randrange(256)])
            case 4 if number:  # in place, for formats of fixed width
                odd = rng.choice(ODD)[:8]
                data[number.start() : number.start() + len(odd)] = odd
            case _ if number:
                data[number.start() : number.end()] = rng.choice(ODD)
    return bytes(data)


def mutated_inside(data, rng):
    """A whole zip archive with one member damaged, the large ones most often."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(result, "w") as new:
        members = old.infolist()
        (victim,) = rng.choices(members, [member.file_size**0.5 for member in members])
        for member in members:
            content = old.read(member)
            new.writestr(member.filename, mutated(content, rng) if member is victim else content)
    return result.getvalue()


def wfdb_header(path):
    for name, content in wfdb_files(X, "ecg", False).items():
        path.with_name(name).write_bytes(content)
    return content


def write_npy(path):
    with path.open("wb") as file:
        np.save(file, X)


def write_npz(path):
    with path.open("wb") as file:
        np.savez(file, fs=250, leads=LEADS, ecg=X)


STRUCT = {"ecg": {"fs": 250, "leads": np.array(LEADS, object), "units": "mV", "data": X}}
SAMPLES = {  # each gives a file's content, or writes it
    "csv": lambda _: csv_files(X, "ecg", True)["ecg.csv"],
    "rows": lambda _: made_up.table(X.T, None, ";").encode(),
    "wfdb": wfdb_header,
    "skewed": lambda path: wfdb_header(path).replace(b".dat 16", b".dat 16x1:1"),
    "segments": lambda path: wfdb_header(path) and b"r/3 12 1000 370\necg 160\n~ 50\necg 160\n",
    "edf": lambda path: made_up.write_edf(path, made_up.signals("E", 250), 250),
    "dicom": lambda path: made_up.write_dicom(path, X, 250),
    "npy": write_npy,
    "npz": write_npz,
    "mat4": lambda path: scipy.io.savemat(path, {"fs": 250, "val": X}, format="4"),
    "mat5": lambda path: scipy.io.savemat(path, STRUCT),
    "mat7": lambda path: scipy.io.savemat(path, STRUCT, do_compression=True),
    "mat73": lambda path: made_up.write_matlab_7_3(path, X, 250),
    "xlsx": lambda path: made_up.write_xlsx(path, [LEADS, *X.T[:40].tolist()]),
    "muse": lambda _: made_up.muse(X),
    "aecg": lambda _: made_up.aecg(X),
    "bard": lambda _: made_up.bard(X),
    "carto": lambda _: made_up.carto(X),
    "philips": lambda _: made_up.philips(X),
    "scp": lambda _: made_up.scp(X),
    "hdf5": lambda path: made_up.write_hdf5(path, X, 250),
    "prucka": lambda path: made_up.write_prucka(path.with_suffix(".txt"), X),
}


@pytest.mark.parametrize("kind", SAMPLES)
def test_damaged_recordings(tmp_path, kind):
    suffixes = {"skewed": ".hea", "segments": ".hea", "prucka": ".inf"}
    suffix = ".mat" if "mat" in kind else suffixes.get(kind, "")
    path, rng = tmp_path / f"file{suffix}", random.Random(kind)
    needs = {"edf": "pyedflib", "dicom": "pydicom", "philips": "ecgdatakit", "scp": "ecgdatakit"}
    pytest.importorskip(needs.get(kind, "numpy"))
    whole = SAMPLES[kind](path) or path.read_bytes()
    damage = mutated_inside if whole.startswith(b"PK") else mutated
    refused, rounds = (
        0,
        ROUNDS // 10 if kind in ("mat4", "mat5", "mat7") else ROUNDS,
    )  # a process each
    for content in [whole] + [damage(whole, rng) for _ in range(rounds)]:
        path.write_bytes(content)
        try:
            beats = find_beats(
                read_recording(path, 250 if kind in ("rows", "npy", "xlsx") else None)
            )
        except InputError:
            assert content is not whole
            refused += 1
            continue
        assert np.isfinite(beats.signals).all()
        assert (np.diff(beats.qrs) > 0).all()
        ectopic_shapes(beats)
    assert refused


def test_a_table_of_one_row_is_too_short(tmp_path):
    (tmp_path / "file").write_text("5;2;3;4;5;6;7;8")
    with pytest.raises(InputError, match="too few"):
        read_recording(tmp_path / "file", 250)


def test_a_number_that_overflows_is_a_gap(tmp_path):
    (tmp_path / "file").write_bytes(made_up.aecg(X).replace(b"<digits>", b"<digits>1e308 "))
    assert "gaps: 1" in read_recording(tmp_path / "file").warnings[0]


def test_a_matlab_file_with_an_unknown_type_does_not_crash_the_process(tmp_path):
    scipy.io.savemat(path := tmp_path / "x.mat", {"val": X})
    data = bytearray(path.read_bytes())
    assert data[176] == 9  # doubles
    data[176] = 14
    path.write_bytes(data)
    with pytest.raises(InputError, match="not a whole MATLAB file"):
        read_recording(path, 250)


def test_lead_names_that_are_no_characters(tmp_path):
    np.savez(tmp_path / "x.npz", ecg=X, leads=np.full(12, 0x110000, "<u4").view("<U1"))
    with pytest.raises(InputError, match="damaged"):
        read_recording(tmp_path / "x.npz", 250)


@pytest.mark.parametrize("workbook", [False, True])
def test_damaged_label_sheets(tmp_path, workbook):
    path, rng = tmp_path / "labels", random.Random(0)
    made_up.write_xlsx(path, [line.split(",") for line in LABELS.decode().splitlines()])
    whole, damage = (path.read_bytes(), mutated_inside) if workbook else (LABELS, mutated)
    for _ in range(ROUNDS if workbook else 5 * ROUNDS):
        path.write_bytes(damage(whole, rng))
        with suppress(InputError):
            sides = {label.side for label in read_labels(path).labels.values()}
            assert sides <= {"LVOT", "RVOT", ""}


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_damaged_archive_gives_whole_files_or_reasons(tmp_path, method):
    path, rng = tmp_path / "a.zip", random.Random(method)
    with zipfile.ZipFile(path, "w", method) as archive:
        for name in ("1.csv", "a/2.csv"):
            archive.writestr(zipfile.ZipInfo(name), LABELS, method)
    whole = path.read_bytes()
    for _ in range(ROUNDS):
        path.write_bytes(mutated(whole[::-1], rng)[::-1])  # its directory comes last
        with recordings_in(path) as sources:
            assert all(source.fault or source.path.read_bytes() == LABELS for source in sources)
