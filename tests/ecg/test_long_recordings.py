"""Parts of recordings, and Holter files of which only a part is ever loaded."""

import os

import numpy as np
import pytest

from ectopy.ecg.leads import LEADS
from ectopy.ecg.readers.read import open_recording, read_recording
from ectopy.errors import InputError
from tests.ecg import made_up
from tests.ecg.test_read import write_wfdb

X = made_up.signals("SSESSSE")[:, :2500]
DAY_S = 86_400


def write(kind, folder):
    """The file, and the signals in it."""
    path, gap = folder / "ecg", np.full((12, 500), np.nan)
    if kind in ("16", "212", "516"):
        return write_wfdb(folder, kind, x=X), X
    if kind == "segments":
        write_wfdb(folder, name="a", x=X[:, :700])
        write_wfdb(folder, name="b", x=X[:, 700:], gains=[900] * 12)
        path.write_text("ecg/3 12 500 3000\na 700\n~ 500\nb 1800\n")
        return path, np.hstack([X[:, :700], gap, X[:, 700:]])
    if kind == "frames":
        steps = np.rint(X * 1000).astype("<i2")
        steps.reshape(12, -1, 4).transpose(1, 0, 2).tofile(folder / "r.dat")
        path.write_text(
            "\n".join(["r 12 125", *(f"r.dat 16x4 1/uV 16 0 0 0 0 {x}" for x in LEADS)])
        )
    elif kind == "csv":
        path.write_text("fs = 500\n" + made_up.table(X))
    else:
        pytest.importorskip("pyedflib")
        made_up.write_edf(path, X, bdf=kind == "bdf")
    if kind == "interrupted":
        data = path.read_bytes().replace(b"EDF+C", b"EDF+D")
        for second in (4, 3, 2):
            data = data.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 1))
        path.write_bytes(data)
        return path, np.hstack([X[:, :1000], gap, X[:, 1000:]])
    return path, X


@pytest.mark.parametrize(
    "kind", ["16", "212", "516", "segments", "frames", "csv", "edf", "bdf", "interrupted"]
)
def test_a_part_holds_the_samples_between_its_times(tmp_path, kind):
    path, expected = write(kind, tmp_path)
    file = open_recording(path)
    assert (file.fs, file.duration_s) == (500, expected.shape[1] / 500)
    for start, stop in ((0, 1250), (333, 1777), (1601, 9999)):
        part = file.read(start / 500, stop / 500)
        assert part.start_s == start / 500
        np.testing.assert_allclose(part.signals, expected[:, start:stop], atol=0.002)


def day_of(kind, folder):
    """24 hours that are blank, and take no room on disk, but for X at the start and at noon."""
    steps = np.rint(X * 1000).astype("<i2")
    if kind == "wfdb":
        path, signals, head, data = folder / "r.hea", folder / "r.dat", b"", steps.T.tobytes()
        lines = [f"r.dat 16 1000 16 0 0 0 0 {lead}" for lead in LEADS]
        path.write_text("\n".join([f"r 12 500 {500 * DAY_S}", *lines]))
    else:
        path = signals = folder / "r.edf"
        head = f"{0:<168}01.01.0000.00.00{256 * 13:<52}{DAY_S:<8}{1:<8}{12:<4}"
        head += "".join(f"{lead:<16}" for lead in LEADS)
        fields = ("", 80), ("uV", 8), *[(-32768, 8), (32767, 8)] * 2, ("", 80), (500, 8), ("", 32)
        head = (head + "".join(f"{value:<{width}}" * 12 for value, width in fields)).encode()
        data = steps.reshape(12, -1, 500).transpose(1, 0, 2).tobytes()
    with signals.open("wb") as file:
        file.write(head + data)
        file.seek(len(head) + 24 * 500 * DAY_S // 2)
        file.write(data)
    os.truncate(signals, len(head) + 24 * 500 * DAY_S)
    return path


@pytest.mark.parametrize("kind", ["wfdb", "edf"])
def test_a_day_is_read_in_parts_and_refused_whole(tmp_path, kind):
    file = open_recording(day_of(kind, tmp_path))
    assert file.duration_s == DAY_S
    noon = file.read(DAY_S / 2, DAY_S / 2 + 5)
    assert (noon.calibrated, noon.findings) == (True, [])
    np.testing.assert_allclose(noon.signals, X, atol=0.001)
    assert file.read(DAY_S - 60).lacking == list(LEADS)
    with pytest.raises(InputError, match="the limit"):
        file.read()


def test_a_quiet_part_has_the_unit_of_the_whole(tmp_path):
    x = np.hstack([X, X, X / 200])
    np.save(tmp_path / "x.npy", 1000 * x)
    part = read_recording(tmp_path / "x.npy", 500, from_s=10)
    np.testing.assert_allclose(part.signals, X / 200, atol=1e-6)


def test_a_part_names_a_gap_by_its_time_in_the_file(tmp_path):
    path, _ = write("segments", tmp_path)
    assert "the first at 1.40 s" in read_recording(path, from_s=1).warnings[0]


@pytest.mark.parametrize(
    ("from_s", "to_s", "message"),
    [
        (5, None, "lasts 5 s"),
        (-1, 2, "no part starts at -1"),
        (np.nan, 2, "no part starts"),
        (3, 2, "cannot end at 2"),
        (3, 3.01, "too few for one beat"),
    ],
)
def test_a_part_that_is_not_there_is_explained(tmp_path, from_s, to_s, message):
    with pytest.raises(InputError, match=message):
        read_recording(write_wfdb(tmp_path, x=X), from_s=from_s, to_s=to_s)
