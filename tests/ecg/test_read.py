import copy
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import wfdb

from ectopy.ecg.leads import LEADS
from ectopy.ecg.readers import arrays, spreadsheet
from ectopy.ecg.readers.read import read_recording
from ectopy.ecg.recording import Recording
from ectopy.errors import InputError, MissingExtraError
from tests.ecg import made_up

X = made_up.signals("SE")[:, :500]


def assert_read(path, fs=None, expected=X, rate=500, atol=0.008):
    recording = read_recording(path, fs)
    assert recording.fs == rate
    np.testing.assert_allclose(recording.signals, expected, atol=atol)
    return recording


def write_wfdb(folder, fmt="16", name="r", x=X, gains=(500,) * 12):
    layout = {"formats": fmt, "adc_gain": list(gains), "baseline": [7] * 12}
    names = {"channel_names": LEADS, "units": ["mV"] * 12}
    wfdb.write_signals(folder / name, x.T, fs=500, kind="physical", **names, **layout)
    return folder / f"{name}.hea"


@pytest.mark.parametrize(
    "writer", [made_up.muse, made_up.aecg, made_up.bard, made_up.philips, made_up.scp]
)
def test_a_vendors_format_is_found_from_the_content(tmp_path, writer):
    if writer in (made_up.philips, made_up.scp):
        pytest.importorskip("ecgdatakit")
    (tmp_path / "ecg").write_bytes(writer(X))
    recording = assert_read(tmp_path / "ecg")
    assert recording.calibrated
    assert recording.warnings == []


def test_without_the_extra_muse_and_aecg_are_read_and_the_others_name_it(tmp_path, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("ecgdatakit.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "ecgdatakit", None)
    for writer in (made_up.muse, made_up.aecg):
        (tmp_path / "ecg").write_bytes(writer(X))
        assert_read(tmp_path / "ecg")
    for writer in (made_up.philips, made_up.scp):
        (tmp_path / "ecg").write_bytes(writer(X))
        with pytest.raises(MissingExtraError, match=r"\[formats\]"):
            read_recording(tmp_path / "ecg")


def test_a_bard_range_without_its_leading_zero(tmp_path):
    x = X.copy()
    x[11] *= 10
    text = made_up.bard(x).replace(b"V6\nRange: 5mv", b"V6\nRange: .5mv")
    (tmp_path / "ecg").write_bytes(text)
    assert_read(tmp_path / "ecg")


def test_carto_exports_are_at_1_khz(tmp_path):
    (tmp_path / "ecg").write_bytes(made_up.carto(X))
    assert_read(tmp_path / "ecg", rate=1000)


@pytest.mark.parametrize("bdf", [False, True])
def test_edf_as_edflib_writes_it(tmp_path, bdf):
    pytest.importorskip("pyedflib")
    made_up.write_edf(tmp_path / "ecg", X, bdf=bdf)
    assert_read(tmp_path / "ecg", atol=2e-4)


def test_an_edf_whose_date_was_blanked(tmp_path):
    pytest.importorskip("pyedflib")
    made_up.write_edf(path := tmp_path / "ecg.EDF", X)
    data = path.read_bytes()
    path.write_bytes(data[:168] + b" " * 16 + data[184:])
    assert_read(path)


def test_an_interrupted_edf_has_a_gap(tmp_path):
    pytest.importorskip("pyedflib")
    path = tmp_path / "ecg.edf"
    made_up.write_edf(path, np.hstack([X, X]))
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+1\x14", b"+2\x14"))
    assert_read(path, expected=np.hstack([X, X * np.nan, X]))


def test_dicom_baseline_is_added_after_the_sensitivity(tmp_path):
    pytest.importorskip("pydicom")
    made_up.write_dicom(tmp_path / "ecg", X)
    assert_read(tmp_path / "ecg")


def test_dicom_leads_in_two_groups_with_offsets_and_padding(tmp_path):
    pydicom = pytest.importorskip("pydicom")
    made_up.write_dicom(path := tmp_path / "ecg", X)
    dataset = pydicom.dcmread(path)
    stored = np.frombuffer(dataset.WaveformSequence[0].WaveformData, "<i2").reshape(-1, 12).copy()
    stored[100:110, 6] = -32768
    groups = [copy.deepcopy(dataset.WaveformSequence[0]) for _ in range(2)]
    for group, part, padding in zip(groups, (slice(6), slice(6, 12)), (0, -32768), strict=True):
        group.ChannelDefinitionSequence = list(group.ChannelDefinitionSequence)[part]
        group.NumberOfWaveformChannels = 6
        group.WaveformData = stored[:, part].tobytes()
        group.add_new("WaveformPaddingValue", "OW", np.array(padding, "<i2").tobytes())
    groups[1].MultiplexGroupTimeOffset = "4"
    groups[1].ChannelDefinitionSequence[5].ChannelOffset = "0.002"
    dataset.WaveformSequence = groups
    dataset.save_as(path)
    expected = np.full((12, 503), np.nan)
    expected[:6, :500], expected[6:11, 2:502], expected[11, 3:] = X[:6], X[6:11], X[11]
    expected[6, 102:112] = np.nan
    assert_read(path, expected=expected)


@pytest.mark.parametrize("fmt", ["16", "212", "24"])
def test_wfdb_by_any_of_its_names_and_with_invalid_samples(tmp_path, fmt):
    x = X.copy()
    x[7, 20:40] = np.nan
    write_wfdb(tmp_path, fmt, x=x)
    for name in ("r.hea", "r.dat", "r"):
        assert "lead V2 has gaps" in assert_read(tmp_path / name, expected=x).warnings[0]


@pytest.mark.parametrize("length", ["", " 0"])
def test_wfdb_without_its_length(tmp_path, length):
    header = write_wfdb(tmp_path, "212")
    header.write_text(header.read_text().replace(" 500 500", f" 500{length}"))
    assert assert_read(header).findings == []


@pytest.mark.parametrize(
    "signal",
    ["16 800(-32000)/mV 16 5", "16x1+24 0.8/uV 16 -40", "16+0 800.5 12 9", "16 8e2(3) 16 0"],
)
def test_format_16_is_read_as_wfdb_reads_it(tmp_path, signal):
    steps = np.rint(X.T * 800).astype("<i2")
    steps[100:110, 7] = -32768
    (tmp_path / "r.dat").write_bytes(bytes(24 * ("+24" in signal)) + steps.tobytes())
    lines = [f"r.dat {signal} 0 0 0 Lead {lead}" for lead in LEADS]
    (tmp_path / "r.hea").write_text("\n".join(["r 12 500 500", *lines, ""]))
    theirs = wfdb.read_record(tmp_path / "r", layout="uniform").signals.values.T
    assert_read(tmp_path / "r.hea", expected=theirs / (1000 if "uV" in signal else 1), atol=1e-5)


def test_wfdb_segments_are_joined(tmp_path):
    write_wfdb(tmp_path, name="a")
    write_wfdb(tmp_path, name="b", gains=(900,) * 12)
    (tmp_path / "c.hea").write_text("c 1 500 60\na.dat 16 200/mmHg 16 0 0 0 0 ABP\n")
    (tmp_path / "r.hea").write_text("r/4 12 500 1100\na 500\n~ 40\nc 60\nb 500\n")
    assert_read(tmp_path / "r.hea", expected=np.hstack([X, X[:, :100] * np.nan, X]))


def test_wfdb_with_two_samples_a_frame_and_with_skew(tmp_path):
    steps = np.rint(X * 1000).astype("<i2")
    steps.reshape(12, -1, 2).transpose(1, 0, 2).tofile(tmp_path / "r.dat")
    lines = [f"r.dat 16x2{':3' * (lead == 'V6')} 1/uV 16 0 0 0 0 {lead}" for lead in LEADS]
    (tmp_path / "r.hea").write_text("\n".join(["r 12 250 250", *lines, ""]))
    recording = read_recording(tmp_path / "r.hea")
    assert recording.fs == 500
    np.testing.assert_allclose(recording.signals[:11], X[:11], atol=1e-3)
    np.testing.assert_allclose(recording.signals[11, :-6], X[11, 6:], atol=1e-3)


def test_another_records_signal_file_is_noticed(tmp_path):
    header = write_wfdb(tmp_path)
    write_wfdb(tmp_path, name="other", x=X + 0.1)
    (tmp_path / "other.dat").replace(tmp_path / "r.dat")
    assert "r.dat fails the header's checksums" in read_recording(header).warnings[0]


def test_true_gains_that_differ_by_lead_are_kept(tmp_path):
    assert assert_read(write_wfdb(tmp_path, gains=range(400, 1600, 100))).warnings == []


def test_gains_that_break_einthovens_law_give_way_to_the_samples(tmp_path):
    header = write_wfdb(tmp_path, gains=(1000,) * 12)
    header.write_text(header.read_text().replace("1000(", "1700(", 1))
    recording = assert_read(header)
    assert "gains break III = II - I" in recording.notes[0]
    assert recording.findings == []
    assert not recording.calibrated


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 500 500", "", "pass --fs"),
        (" 500 500", " 500 900", "cut short: 500 of 900"),
        (" 500 500", " 500 99999999999", "cut short"),
        ("r.dat", "../r.dat", "own folder"),
        ("r.dat", "s.dat", "s.dat is missing"),
    ],
)
def test_a_faulty_wfdb_header_is_explained(tmp_path, old, new, message):
    header = write_wfdb(tmp_path)
    header.write_text(header.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_recording(header)


@pytest.mark.parametrize("array", [X, X.T, X.T[None], X[[0, 1, *range(6, 12)]], X * 1000, X / 1000])
def test_arrays_in_either_orientation_and_any_unit(tmp_path, array):
    np.save(tmp_path / "x.npy", array)
    assert_read(tmp_path / "x.npy", 500)


def test_the_limb_leads_reveal_the_order_of_unnamed_leads(tmp_path):
    np.save(tmp_path / "x.npy", X[[5, 4, 3, 0, 1, 2, *range(6, 12)]])
    assert "aVF, aVL, aVR, I" in assert_read(tmp_path / "x.npy", 500).warnings[0]


def test_named_arrays_carry_their_rate_and_leads(tmp_path):
    np.savez(tmp_path / "x.npz", ecg=X[::-1], fs=500, leads=LEADS[::-1], units="mV")
    struct = {"data": X[::-1].T, "Fs": 500, "labels": np.array(LEADS[::-1], object)}
    scipy.io.savemat(tmp_path / "struct.mat", {"ECG": struct})
    scipy.io.savemat(
        tmp_path / "leads.mat", dict(zip(LEADS, X, strict=True), t=np.arange(500) / 500)
    )
    for name in ("x.npz", "struct.mat", "leads.mat"):
        assert_read(tmp_path / name)


def test_matlab_7_3(tmp_path):
    made_up.write_matlab_7_3(tmp_path / "x.mat", X)
    assert_read(tmp_path / "x.mat")


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_a_matlab_workspace_with_other_variables(tmp_path, options):
    others = {"i": np.arange(99), "rate": 120, "labels": "PVC", "z": 1j}
    scipy.io.savemat(tmp_path / "x.mat", {"ecg": X, "sampling_rate": 500} | others, **options)
    assert_read(tmp_path / "x.mat")


def test_two_structs_with_like_fields_are_not_mixed(tmp_path):
    ecg, other = {"data": X, "fs": 500}, {"data": -X, "fs": 1000}
    scipy.io.savemat(tmp_path / "x.mat", {"pvc": ecg, "sinus": other})
    with pytest.raises(InputError, match=r"several matrices \(pvc.data, sinus.data\)"):
        read_recording(tmp_path / "x.mat")
    scipy.io.savemat(tmp_path / "x.mat", {"pvc": ecg, "pressure": {"fs": 125}})
    assert_read(tmp_path / "x.mat")


@pytest.mark.parametrize(
    "name", ["teststruct_6.1_SOL2", "testcellnest_7.4_GLNX86", "testobject_7.4_GLNX86"]
)
def test_a_file_that_matlab_wrote_without_an_ecg_is_not_called_damaged(name):
    if not (path := Path(scipy.io.matlab.__file__).parent / f"tests/data/{name}.mat").exists():
        pytest.skip("SciPy was installed without its tests")
    with pytest.raises(InputError, match="holds no matrix"):
        read_recording(path)


def test_what_unpacks_past_a_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "MOST_INFLATED_BYTES", 10_000)
    monkeypatch.setattr(spreadsheet, "MOST_CELLS", 1000)
    scipy.io.savemat(tmp_path / "5.mat", {"s": {"val": X}}, do_compression=True)
    made_up.write_matlab_7_3(tmp_path / "7.mat", X)
    made_up.write_xlsx(tmp_path / "x.xlsx", [LEADS, *X.T[:99].tolist()])
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="the limit"):
            read_recording(path, 500)


def test_an_arrays_first_column_may_be_the_time(tmp_path):
    np.save(tmp_path / "x.npy", np.vstack([np.arange(500) / 500, X]).T)
    assert_read(tmp_path / "x.npy")


@pytest.mark.parametrize(
    ("signals", "fs", "message"),
    [(X.T, 500, r"not \(12, samples\)"), (X, 0.002, "outside 100"), (X + np.inf, 500, "infinite")],
)
def test_a_recording_made_by_hand_is_checked(signals, fs, message):
    with pytest.raises(InputError, match=message):
        Recording(signals, fs)


def test_xlsx_with_the_recording_on_a_later_sheet(tmp_path):
    rows = [["Ward 4"], [], ["Time (s)", *LEADS], *np.vstack([np.arange(500) / 500, X]).T.tolist()]
    made_up.write_xlsx(tmp_path / "x.xlsx", [["Notes"]], rows)
    assert_read(tmp_path / "x.xlsx")


def test_a_rate_is_never_guessed_and_must_not_contradict_the_file(tmp_path):
    np.save(tmp_path / "x.npy", X)
    with pytest.raises(InputError, match=r"x\.npy: no sampling rate in the file; pass --fs"):
        read_recording(tmp_path / "x.npy")
    assert_read(write_wfdb(tmp_path), 500)
    with pytest.raises(InputError, match="states a rate of 500 Hz, and --fs says 250"):
        read_recording(tmp_path / "r.hea", 250)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"%PDF-1.4", "PDF"),
        (b"Dear colleague,\nthe ECG follows.\n", "not a recording"),
        (bytes(range(256)), "not a recording"),
        (bytes(999), "not a recording in a format"),
        (b"<html><body/></html>", "neither GE MUSE nor HL7"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><RestingECG>&b;</RestingECG>', "entities"),
        (b"<a>" * 200 + b"</a>" * 200, "100 levels"),
        (made_up.muse(X)[:3000], "cut-short"),
        (made_up.bard(X)[:9000], "cut short"),
    ],
    ids=range(10),
)
def test_a_wrong_or_damaged_file_is_explained(tmp_path, content, message):
    (tmp_path / "ecg").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_recording(tmp_path / "ecg", 500)


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "x.npy", np.array([{}], object))
    with pytest.raises(InputError, match="pickled"):
        read_recording(tmp_path / "x.npy", 500)


@pytest.mark.parametrize(
    ("name", "fs", "samples", "lead_i_mv"),
    [  # the first stored value of lead I, times the file's own scale
        ("aecg.xml", 500, 5000, -2 * 0.0025),
        ("bard.txt", 1000, 3522, 160 * 5 / 32768),
        ("carto_ECG_Export.txt", 1000, 2500, 56 * 0.003),
        ("s0010_re.hea", 1000, 38400, -489 / 2000),
    ],
)
def test_vendors_text_files(shared, name, fs, samples, lead_i_mv):
    recording = read_recording(shared / "recordings/formats" / name)
    assert (recording.fs, recording.signals.shape[1]) == (fs, samples)
    assert recording.signals[0, 0] == pytest.approx(lead_i_mv)
    assert recording.lacking == (list(LEADS[7:]) if name == "bard.txt" else [])


def test_vendors_binary_files_agree_with_the_fields_libraries(shared):
    for header in [*shared.glob("recordings/cinc2021/*.hea"), *shared.glob("*/formats/*.hea")]:
        theirs = wfdb.read_record(header, layout="uniform").signals.values.T[:12]
        np.testing.assert_allclose(np.nan_to_num(read_recording(header).signals), theirs, atol=1e-5)
    path = shared / "recordings/formats/dicom.dcm"
    theirs = pytest.importorskip("pydicom").dcmread(path).waveform_array(0).T / 1000
    assert_read(path, expected=theirs, rate=1000, atol=1e-5)


@pytest.mark.parametrize("name", ["muse-1.xml", "muse-2.xml"])
def test_muse_files_pass_their_own_checksums(shared, name):
    recording = read_recording(shared / "recordings/formats" / name)
    assert (recording.fs, recording.signals.shape, recording.warnings) == (500, (12, 5000), [])
    steps = recording.signals[[0, 1, *range(6, 12)]] / 0.00488
    np.testing.assert_allclose(steps, np.rint(steps), atol=1e-3)
