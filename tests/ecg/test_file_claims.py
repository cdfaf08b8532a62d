"""What files say of their own signals: lead systems, strips, units, lost contact and checksums."""

import binascii
import copy
import re
import struct

import numpy as np
import pytest

from ectopy.ecg.leads import LEADS
from ectopy.ecg.readers.read import read_recording
from ectopy.errors import InputError
from tests.ecg import made_up
from tests.ecg.test_read import X, assert_read, write_wfdb

LONG = made_up.signals("SSSESS")
GAP = np.full((12, 1000), np.nan)


@pytest.fixture
def read(tmp_path):
    def read(content):
        if b"philips" in content or content[2:6] == struct.pack("<I", len(content)):
            pytest.importorskip("ecgdatakit")
        (tmp_path / "ecg").write_bytes(content)
        return read_recording(tmp_path / "ecg")

    return read


def stops(recording):
    return [finding.code for finding in recording.findings if finding.stops]


def philips(**fields):
    tags = "".join(f"<{tag}>{text}</{tag}>" for tag, text in fields.items())
    tags = (
        f"<dataacquisition><signalcharacteristics>{tags}</signalcharacteristics></dataacquisition>"
    )
    return made_up.philips(X).replace(b"<waveforms>", f"{tags}<waveforms>".encode())


def scp(placement):
    """With a section 1, whose tag 33 gives the electrodes' placement."""

    def checked(data):
        return struct.pack("<H", binascii.crc_hqx(data, 0xFFFF)) + data

    def section(number, body):
        return checked(struct.pack("<HIBB6s", number, 16 + len(body), 20, 20, b"") + body)

    rest, first = made_up.scp(X)[52:], section(1, bytes([33, 2, 0, placement, 0, 255, 0, 0]))
    places = 0, 56, 7, 1, 24, 63, 3, 90, 87, 6, len(rest) - 90, 177
    body = section(0, struct.pack("<" + "HII" * 4, *places)) + first + rest
    return checked(struct.pack("<I", 6 + len(body)) + body)


def titled(title):
    return f"{title}\nfs = 500\n{made_up.table(X)}".encode()


COMPUTED = {
    "EASI": philips(acquisitiontype="EASI"),
    "EASI off the sternum": philips(acquisitiontype="5-WIRE", electrodeplacement="EASI OffStern"),
    "four chest leads": philips(acquisitiontype="6-WIRE", derivedleads="V1 V3 V4 V6"),
    "Frank": scp(5),
    "non-standard": scp(6),
    "a title": titled("12 leads synthesized from Frank XYZ"),
}
RECORDED = {
    "limb leads": philips(electrodeplacement="STD", derivedleads="III aVR aVL aVF"),
    "Mason-Likar": scp(2),
    "a name": titled("Patient Frank Easi; XYZ derived from the 12 leads"),
    "limb leads in a title": titled("III, aVR, aVL and aVF are calculated from other leads"),
}


@pytest.mark.parametrize("name", [*COMPUTED, *RECORDED])
def test_leads_computed_from_another_system_stop_an_answer(read, name):
    recording = read((COMPUTED | RECORDED)[name])
    assert stops(recording) == ["computed-leads"] * (name in COMPUTED)
    np.testing.assert_allclose(recording.signals, X, atol=0.008)


def test_a_wfdb_comment_may_say_that_leads_are_computed(tmp_path):
    header = write_wfdb(tmp_path)
    header.write_text(header.read_text() + "# 12-lead ECG derived from EASI\n")
    assert stops(assert_read(header)) == ["computed-leads"]


@pytest.mark.parametrize(("code", "computed"), [("10:11269", True), ("10:11265", False)])
def test_dicom_codes_the_placement_of_its_electrodes(tmp_path, code, computed):
    pydicom = pytest.importorskip("pydicom")
    made_up.write_dicom(path := tmp_path / "ecg", X)
    dataset, context, concept = pydicom.dcmread(path), pydicom.Dataset(), pydicom.Dataset()
    concept.CodeValue = code
    context.ConceptCodeSequence = [concept]
    dataset.AcquisitionContextSequence = [context]
    dataset.save_as(path)
    assert stops(assert_read(path)) == ["computed-leads"] * computed


def aecg(*strips):
    """Of (signals, rate, time of day or None) for each series."""
    series = []
    for x, fs, clock in strips:
        leads = made_up.aecg(np.pad(x, ((0, 12 - len(x)), (0, 0))), fs).decode().split("\n")
        text = re.search(
            "(?s)<component>.*</component>", "".join(leads[: len(x) + 1] + leads[-1:])
        )[0]
        if clock:
            text = text.replace("RELATIVE", "ABSOLUTE").replace(
                '"0" unit="s"', f'"20240301{clock}"'
            )
        series.append(text)
    return f"<AnnotatedECG>{''.join(series)}</AnnotatedECG>".encode()


@pytest.mark.parametrize(
    ("strips", "expected"),
    [
        ([(LONG, 500, None), (X, 500, None)], [LONG, GAP, X]),
        ([(X, 500, "140000"), (LONG, 500, "090000")], [LONG, GAP, X]),
        ([(X, 500, "090000"), (X / 2, 500, "090000.000")], [X]),
        ([(LONG[:2], 500, None), (X, 500, None)], [X]),
        ([(X, 500, None), (made_up.signals("SE", 250)[:, :251], 250, None)], [X, GAP, X]),
    ],
    ids=["in turn", "by the clock", "a filtered copy", "a rhythm strip", "two rates"],
)
def test_every_series_of_an_aecg_is_read(read, strips, expected):
    np.testing.assert_allclose(read(aecg(*strips)).signals, np.hstack(expected), atol=0.04)


def test_every_rhythm_strip_of_muse_is_read(read):
    second = re.search(b"(?s)<Waveform>.*", made_up.muse(X))[0]
    recording = read(made_up.muse(LONG).replace(b"</RestingECG>", second))
    np.testing.assert_allclose(recording.signals, np.hstack([LONG, GAP, X]), atol=0.008)
    assert recording.notes == ["the file's 2 strips are put end to end, at 0, 7 s"]


def test_every_rhythm_strip_of_dicom_is_read_and_no_median_beat(tmp_path):
    pydicom = pytest.importorskip("pydicom")
    groups = []
    for x in (X, LONG[:, :1500], LONG):
        made_up.write_dicom(path := tmp_path / "ecg", x)
        groups += copy.deepcopy((dataset := pydicom.dcmread(path)).WaveformSequence)
    dataset.WaveformSequence = groups
    dataset.save_as(path)
    assert_read(path, expected=np.hstack([LONG[:, :1500], GAP, LONG]))


def test_a_second_sheet_with_a_recording_is_not_passed_over_in_silence(tmp_path):
    rows = [["fs = 500"], LEADS, *X.T[150:300].tolist()]
    made_up.write_xlsx(tmp_path / "x.xlsx", rows, rows)
    assert "only the first of the sheets" in read_recording(tmp_path / "x.xlsx").warnings[0]


@pytest.mark.parametrize("unit", [b"  ", b"au", b"??"])
def test_an_edf_without_a_unit_is_uncalibrated(tmp_path, unit):
    pytest.importorskip("pyedflib")
    made_up.write_edf(path := tmp_path / "ecg", X)
    data = path.read_bytes().replace(b"uV      ", unit + b"      ")
    data = data.replace(b"-4000   ", b"-4      ").replace(b"6000    ", b"6       ")
    path.write_bytes(data)
    assert not assert_read(path).calibrated
    at = 256 + 96 * 13  # the unit of the first of 12 leads and the annotations
    path.write_bytes(data[:at] + b"mV" + data[at + 2 :])
    assert assert_read(path).calibrated


@pytest.mark.parametrize(("old", "new"), [("/mV", "/NU"), ("1000(", "0("), ("1000(7)/mV", "0")])
def test_wfdb_without_a_unit_or_a_gain_is_uncalibrated_in_segments_too(tmp_path, old, new):
    header = write_wfdb(tmp_path, gains=[1000] * 12)
    header.write_text(header.read_text().replace("1000.0(", "1000(").replace(old, new))
    (tmp_path / "s.hea").write_text("s/1 12 500 500\nr 500\n")
    assert not assert_read(header).calibrated
    assert not assert_read(tmp_path / "s.hea").calibrated


@pytest.mark.parametrize("fmt", ["16", "212"])
def test_a_byte_offset_on_a_files_first_line_holds_for_all_its_signals(tmp_path, fmt):
    header = write_wfdb(tmp_path, fmt)
    header.write_text(header.read_text().replace(f".dat {fmt}", f".dat {fmt}+24", 1))
    (tmp_path / "r.dat").write_bytes(bytes(24) + (tmp_path / "r.dat").read_bytes())
    assert assert_read(header).findings == []


def test_a_changed_sample_fails_the_checksum_and_stops_an_answer(tmp_path, read):
    header = write_wfdb(tmp_path)
    data = bytearray((tmp_path / "r.dat").read_bytes())
    data[5000] ^= 1
    (tmp_path / "r.dat").write_bytes(data)
    assert stops(read_recording(header)) == stops(read_recording(header, to_s=0.3)) == ["checksum"]
    assert stops(read(re.sub(b"CRC32>.", b"CRC32>7", made_up.muse(X), count=1))) == ["checksum"]
    assert stops(read(made_up.scp(X)[:-1] + b"\1")) == ["checksum"]


def test_a_short_loss_of_contact_costs_only_its_own_time(read):
    inops = b'<inops><inop starttime="100" duration="40"/><inop starttime="" duration=""/></inops>'
    recording = read(made_up.philips(X).replace(b"<inops/>", inops))
    assert recording.loose == []
    assert np.argwhere(np.isnan(recording.signals)).tolist() == [[7, k] for k in range(50, 70)]


@pytest.mark.parametrize("drifts_on", [False, True])
@pytest.mark.parametrize("drift_mv", [0, 5, 40])
def test_a_calibration_pulse_breaks_no_limb_lead_under_any_drift(drift_mv, drifts_on):
    pulse = np.tile(np.repeat([0.0, 1, 0], [50, 100, 50]), (12, 1))
    x = np.hstack([LONG, pulse])
    stop = x.shape[1] if drifts_on else LONG.shape[1]
    x[6:, :stop] += np.linspace(drift_mv, 0, stop)
    assert "mislabelled-leads" not in [finding.code for finding in made_up.recording(x).findings]


@pytest.mark.parametrize(("one", "other"), [(0, 1), (1, 2), (3, 4), (4, 5), (2, 7)])
def test_leads_under_each_others_names_stop_an_answer(one, other):
    labels = list(LEADS)
    labels[one], labels[other] = labels[other], labels[one]
    x = LONG + made_up.disturbances(LONG.shape[1], 500)
    assert stops(made_up.recording(x, labels=labels)) == ["mislabelled-leads"]


def test_an_aecg_without_leads_is_explained(read):
    with pytest.raises(InputError, match="no channel is named as an ECG lead"):
        read(made_up.aecg(X).replace(b"MDC_ECG_LEAD_", b"MDC_PRESS_"))
