"""Which channel is which lead, what files say of their leads, and the catheter lab's formats."""

import copy

import h5py
import numpy as np
import pytest

from ectopy.ecg.leads import LEADS, leads_among
from ectopy.ecg.readers.inputs import recordings_in
from ectopy.ecg.readers.read import read_recording
from ectopy.errors import InputError
from tests.ecg import made_up
from tests.ecg.test_read import X, assert_read, write_wfdb

CATHETERS = np.random.default_rng(0).normal(size=(6, X.shape[1]))


@pytest.mark.parametrize(
    ("labels", "leads"),
    [
        ("C3 C4 Cz ECG", ""),
        ("II C3 C4", "II"),
        ("I II Fp1 C1 C2 C3", "I II"),
        ("I II V1 V6 C2 C3", "I II V1 V6"),
        ("V1 D1 D2 D3 D4", "V1"),
        ("I II C1 C2 C3 C4", "I II V1 V2 V3 V4"),
        ("D1 D2 D3 VR C1", "I II III aVR V1"),
        ("ECG_C3 EEG_C4", "V3"),
    ],
)
def test_an_alias_needs_the_support_of_the_other_names(labels, leads):
    assert list(leads_among(labels.split()).values()) == leads.split()


@pytest.mark.parametrize(("form", "sign"), [("ECG - {}", 1), ("ECG-{}", 1), ("ECG - {}", -1)])
def test_a_dash_that_all_labels_share_is_no_sign(form, sign):
    labels = [form.format("-aVR" if sign < 0 and lead == "aVR" else lead) for lead in LEADS]
    np.testing.assert_allclose(made_up.recording(X, 500, labels).signals[3], sign * X[3], atol=1e-6)


def test_prucka_takes_its_names_and_rate_from_the_inf(tmp_path):
    labels = [*LEADS[:7], "V6", "HIS d", "C3", "CS 1-2", "RVa"]
    made_up.write_prucka(tmp_path / "a.txt", np.vstack([X[:7], X[11], CATHETERS[:4]]), labels)
    expected = X.copy()
    expected[7:11] = np.nan
    for name in ("a.txt", "a.inf"):
        assert assert_read(tmp_path / name, expected=expected, rate=977).calibrated
    with recordings_in(tmp_path) as sources:
        assert [source.path.name for source in sources] == ["a.txt"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([X[:8], CATHETERS], "14 channels and no lead names"),
        ([X[:8], CATHETERS[:4]], "4 of the six channels"),
        ([X[:7], X[11:]], "6 of its 8 channels are limb leads"),
    ],
)
def test_limb_leads_do_not_vouch_for_other_unnamed_columns(rows, message):
    with pytest.raises(InputError, match=message):
        made_up.recording(np.vstack(rows), labels=None)


def test_unnamed_columns_pass_in_silence_only_if_all_look_like_their_leads():
    assert made_up.recording(X, labels=None).warnings == []
    (warning,) = made_up.recording(np.vstack([X[:11], CATHETERS[:1]]), labels=None).warnings
    assert "the leads have no names" in warning


def test_a_rate_above_each_column_is_no_sample(tmp_path):
    columns = np.hstack([np.full((12, 1), 500), X[[0, 1, 2, 3, 5, 4, *range(6, 12)]]])
    (tmp_path / "ecg").write_text(made_up.table(columns, None, " "))
    assert "aVR, aVF, aVL" in assert_read(tmp_path / "ecg").warnings[0]


@pytest.mark.parametrize("header", ["TimeOfDay", "Uhrzeit"])
def test_a_column_of_clock_times_gives_the_rate(tmp_path, header):
    clock = [header, *(f"10:15:00.{2 * k:03}" for k in range(500))]
    lines = zip(clock, made_up.table(X).splitlines(), strict=True)
    (tmp_path / "ecg").write_text("\n".join(map(",".join, lines)))
    assert_read(tmp_path / "ecg")


@pytest.mark.parametrize("fmt", ["16", "212", "32"])
@pytest.mark.parametrize(
    "edit",
    [lambda s: s.replace(" 500 500", " 500 500 2006"), lambda s: s.replace("r", "medians/r")],
    ids=["a year for the time", "a folder in the name"],
)
def test_every_wfdb_format_takes_the_same_headers(tmp_path, fmt, edit):
    header = write_wfdb(tmp_path, fmt)
    header.write_text(edit(header.read_text()))
    assert assert_read(header).warnings == []


def test_an_edf_lead_without_a_range_is_left_out(tmp_path):
    pytest.importorskip("pyedflib")
    made_up.write_edf(path := tmp_path / "ecg", X)
    before, _, after = path.read_bytes().rpartition(b"6000    ")
    path.write_bytes(before + b"-4000   " + after)
    assert read_recording(path).lacking == ["V6"]


def test_hdf5_with_attributes_or_with_a_table_of_channels(tmp_path):
    made_up.write_hdf5(tmp_path / "a", X)
    with h5py.File(tmp_path / "b", "w") as file:
        file["Data"], file.attrs["Fs"] = np.vstack([CATHETERS, X]), [500.0]
        rows = [(name, "mV") for name in (*(f"CS {k}" for k in range(6)), *LEADS)]
        file["Info"] = np.array(rows, [("ChannelName", "S16"), ("Units", "S8")])
    for name in "ab":
        assert assert_read(tmp_path / name).calibrated


def test_a_stack_of_recordings_is_named_as_that(tmp_path):
    with h5py.File(tmp_path / "a", "w") as file:
        file["tracings"] = [X.T, X.T]
    with pytest.raises(InputError, match=r"several recordings in `tracings` \(2, 500, 12\)"):
        read_recording(tmp_path / "a", 500)


@pytest.mark.parametrize(
    "content",
    [
        made_up.muse(X).replace(b"V2</LeadID>", b"V2</LeadID><LeadOff>TRUE</LeadOff>"),
        made_up.philips(X).replace(b"<inops/>", b"<inops><inop>LeadOff</inop></inops>"),
    ],
    ids=["muse", "philips"],
)
def test_lead_off_flags_in_xml(tmp_path, content):
    if b"philips" in content:
        pytest.importorskip("ecgdatakit")
    (tmp_path / "ecg").write_bytes(content)
    recording = assert_read(tmp_path / "ecg")
    assert recording.loose == ["V2"]
    assert recording.warnings == ["lead V2 is flagged in the file as off or invalid"]


@pytest.fixture
def dicom(tmp_path):
    pydicom = pytest.importorskip("pydicom")
    made_up.write_dicom(tmp_path / "ecg", X)
    return pydicom.dcmread(tmp_path / "ecg")


@pytest.mark.parametrize("cut", [0, 128, 132])
def test_dicom_with_a_loose_lead_and_with_or_without_its_preamble(dicom, tmp_path, cut):
    dicom.WaveformSequence[0].ChannelDefinitionSequence[8].ChannelStatus = "DISCONNECTED"
    dicom.save_as(path := tmp_path / "IM0001")
    path.write_bytes(path.read_bytes()[cut:])
    assert assert_read(path).loose == ["V3"]


def test_leads_recorded_in_turn_are_named_as_that(dicom, tmp_path):
    groups = [copy.deepcopy(dicom.WaveformSequence[0]) for _ in range(4)]
    for k, group in enumerate(groups):
        group.ChannelDefinitionSequence = list(group.ChannelDefinitionSequence)[3 * k : 3 * k + 3]
        group.MultiplexGroupTimeOffset = 1000 * k
    dicom.WaveformSequence = groups
    dicom.save_as(tmp_path / "ecg")
    x = made_up.signals("SSESSSESSSSS")[:, :4000]
    in_column = np.arange(4000) // 1000 == np.arange(12)[:, None] // 3
    np.save(tmp_path / "in place.npy", x * in_column)
    np.save(tmp_path / "stacked.npy", x[in_column].reshape(12, -1))
    (tmp_path / "scp").write_bytes(made_up.scp(X, at_once=3))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="not recorded at the same time"):
            read_recording(path, 500)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("ecg", b"@ MFR Standard 12 leads ECG\0\1", "MFER.*export it as DICOM"),
        ("a.ecg", b"ISHNE1.0\0\1", "ISHNE.*export it as EDF"),
        ("00000000.log", bytes(range(256)), "WorkMate.*export"),
        ("a.xml", b"<CardiologyXML/>", "CardioSoft.*export"),
    ],
    ids=range(4),
)
def test_a_known_format_that_is_not_read_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_recording(tmp_path / name)


def test_compressed_files_of_vendors(shared):
    """The SCP-ECG sample holds the recording that the aECG sample holds as plain digits."""
    folder = shared / "recordings/formats"
    plain = read_recording(folder / "aecg.xml").signals
    assert_read(folder / "example.scp", expected=plain, atol=0.003)
    for name, fs, samples in (("philips-2.xml", 500, 5500), ("prucka.txt", 977, 4027)):
        recording = read_recording(folder / name)
        assert (recording.fs, recording.signals.shape, recording.lacking) == (fs, (12, samples), [])
