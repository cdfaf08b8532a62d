import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ectopy.ecg.leads import LEADS, lead_named
from ectopy.ecg.readers import tables
from ectopy.ecg.readers.read import read_recording
from ectopy.ecg.readers.tables import read_table, stated_rate
from ectopy.ecg.recording import make_recording
from ectopy.errors import InputError
from tests.ecg import made_up
from tests.ecg.made_up import table

X = made_up.signals("SE")[:, 100:500]
N = np.arange(X.shape[1])
PLAIN = table(X)
LINES = PLAIN.splitlines()
MICROVOLTS = [f"{lead} (µV)" for lead in LEADS]
MIXED_UNITS = [f"{lead} (mV)" for lead in LEADS[:5]] + MICROVOLTS[5:]


def read(text, fs=None):
    return make_recording(read_table(iter(text.splitlines())), fs=fs)


def timed(label, times, form="%.4f", x=X):
    return table(np.vstack([times, x]), [label, *LEADS], form=form)


def grouped(mark, delimiter):
    rows = [delimiter.join(f"{v:,.0f}".replace(",", mark) for v in row) for row in X.T * 1000]
    return "\n".join([delimiter.join(MICROVOLTS), *rows])


WITHOUT_RATE = {
    "plain": PLAIN,
    "no header": table(X, None),
    "no header, spaces": table(X, None, "  "),
    "numbered columns": table(np.vstack([N, X]), ["", *map(str, range(12))]),
    "decimal commas": table(X, delimiter=";").replace(".", ","),
    "quoted decimal commas": table(X, delimiter="|", form='"%.4f"')
    .replace(".", ",")
    .replace("|", ","),
    "spaces and units": table(X * 1000, [f"Lead {name}" for name in MICROVOLTS], " "),
    "title and empty rows": "Leads I, II and V1\n\n" + PLAIN.replace("\n", "\n,,,\n", 3) + "\n\n",
    "row of units": "\n".join([LINES[0], ",".join(["uV"] * 12), table(X * 1000, None)]),
    "commented header": "# " + PLAIN,
    "trailing delimiter": PLAIN.replace("\n", ",\n"),
    "row names": LINES[0] + "\n" + table(np.vstack([N + 1, X]), None, form="%.5g"),
    "extra channels": "\n".join(f"{line},{'ok' if k else 'Note'}" for k, line in enumerate(LINES)),
    "eight leads": table(X[[0, 1, *range(6, 12)]], [*LEADS[:2], *LEADS[6:]]),
    "cabrera": table(
        X * np.where(N[:12, None] == 3, -1, 1), PLAIN.replace("aVR", "-aVR").split()[0].split(",")
    ),
    "leads in rows": "\n".join(
        f"{k};" + table(x[:, None], None, ";") for k, x in zip(LEADS, X, strict=True)
    ),
    "unnamed rows": table(X.T, None),
    "thousands by comma": grouped(",", "\t"),
    "thousands by point": grouped(".", ";"),
    "thousands by space": grouped(" ", ";"),
    "true minus": PLAIN.replace("-", "−"),
    "footer": PLAIN + "End of export\n",
    "sample numbers": timed("time", N),
    "a date in the title": "Recorded at 2024-03-01 10:31\n" + PLAIN,
    "a table of facts above": "id,fs\n4711,unknown\n" + PLAIN,
    "times in days": timed("Time", 45000 + N / 500 / 86400, "%.12f"),
    "a unit for each lead": table(np.vstack([X[:5], X[5:] * 1000]), MIXED_UNITS),
    "an EEG beside it": table(np.vstack([X, X[:2]]), [*LEADS, "C3", "C4"]),
    "a limb lead that is mostly gaps": table(np.vstack([np.where(N < 99, X[0], np.nan), X[1:]])),
}
WITH_RATE = {
    "seconds": timed("Time [s]", 7 + N / 500),
    "milliseconds": timed("time_ms", 2 * N),
    "no unit": timed("t", N / 500),
    "no header": table(np.vstack([N / 500, X]), None),
    "clock": re.sub(r"(?m)^0\.", "10:31:07.", timed("Time", N / 500)),
    "date and clock": re.sub(r"(?m)^0\.", "01/02/2024 10:31:07.", timed("Time", N / 500)),
    "MATLAB's durations": re.sub(r"(?m)^(0\.\d+),", r"\1 sec,", timed("Time", N / 500)),
    "pandas's durations": re.sub(r"(?m)^0\.", "0 days 00:00:00.", timed("Time", N / 500)),
    "minutes": timed("Time (min)", N / 500 / 60, "%.9f"),
    "nanoseconds": timed("timestamp", N * 2e6),
    "remark": "Sampling rate: 500 Hz\n" + PLAIN,
}


@pytest.mark.parametrize("name", WITHOUT_RATE)
def test_tables_as_people_save_them(name):
    np.testing.assert_allclose(read(WITHOUT_RATE[name], 500).signals, X, atol=1e-3)
    with pytest.raises(InputError, match="pass --fs"):
        read(WITHOUT_RATE[name])


@pytest.mark.parametrize("name", WITH_RATE)
def test_tables_that_give_their_rate(name):
    recording = read(WITH_RATE[name])
    assert recording.fs == 500
    np.testing.assert_allclose(recording.signals, X, atol=1e-3)


@given(
    st.permutations(range(12)), st.sampled_from([str.upper, str.lower]), st.sampled_from(",;\t|")
)
def test_any_lead_order_case_and_delimiter(order, case, delimiter):
    text = table(X[order], [case(LEADS[k]) for k in order], delimiter)
    np.testing.assert_allclose(read(text, 500).signals, X, atol=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    path = tmp_path / "ecg.txt"
    path.write_text(table(X * 1000, MICROVOLTS), encoding, newline=newline)
    recording = read_recording(path, 500)
    assert recording.calibrated
    np.testing.assert_allclose(recording.signals, X, atol=1e-4)


@pytest.mark.parametrize("fs", [360, 977, 2000, 4000])
def test_times_rounded_in_print_still_give_the_rate(fs):
    x = made_up.signals("SS", fs)
    recording = read(timed("time (s)", np.arange(x.shape[1]) / fs, "%.3f", x))
    assert recording.fs == pytest.approx(fs, rel=1e-3)
    assert not np.isnan(recording.signals).any()


@pytest.mark.parametrize(("form", "start"), [("%.0f", 0.3), ("%.1f", 0), ("%.5g", 97)])
def test_a_clock_coarser_than_the_samples_gives_the_exact_rate(form, start):
    x = made_up.signals("SSSSS")
    times = [float(form % t) for t in start + np.arange(x.shape[1]) / 500]
    recording = read(timed("time (s)", times, x=x))
    assert (recording.fs, recording.signals.shape) == (500, x.shape)


def test_skipped_times_and_empty_cells_are_gaps():
    lines = WITH_RATE["seconds"].splitlines()
    lost = [line.split(",")[0] + "," * 12 for line in lines[51:71]]
    for middle in ([], lost):
        recording = read("\n".join(lines[:51] + middle + lines[71:]))
        assert np.flatnonzero(np.isnan(recording.signals[0])).tolist() == list(range(50, 70))


def test_blocks_join_without_loss(monkeypatch):
    monkeypatch.setattr(tables, "BLOCK_LINES", 37)
    text = "\n".join([*LINES[:100], ",,,", *LINES[100:]])
    np.testing.assert_allclose(read(text, 500).signals, X, atol=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n".join([*LINES[:9], "oops" + LINES[9], *LINES[10:]]), "line 10 has 'oops"),
        ("\n".join([*LINES[:9], "1,2", *LINES[10:]]), "line 10 has 2 cells"),
        (PLAIN.replace(".", ","), "24 cells where 12"),
        (PLAIN.replace("V6", "v5"), "both name lead V5"),
        (LINES[0], "no rows of numbers"),
        (table(X[:9], None), "9 channels and no lead names"),
        (table(X * 0), "every lead is flat"),
        (timed("time", N % 300 / 500), "backwards"),
        ("fs = 250\n" + WITH_RATE["seconds"], "250 Hz, but its times step at 500"),
    ],
    ids=range(9),
)
def test_a_faulty_table_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        read(text, 500)


def test_only_surface_leads_are_taken_for_leads():
    for label in ("RV 1-2", "CS 1-2", "V7", "V1-V2", "V3R", "vx", "ECG", "Lead 1", "id", "V"):
        assert lead_named(label) is None
    for label in ("Lead II", "ECG II", "ii_mV", "II (uV)", "DII", "MDC_ECG_LEAD_II", "leadII"):
        assert lead_named(label) == "II"


def test_rates_in_remarks():
    for text in (
        "fs=1 kHz",
        "Sample Rate;1000",
        "Sampling frequency (Hz): 1,000",
        "# fs_hz: 1000.0",
        "Sampling rate:          1 000 Hz",
        "Recorded at 10:31, sampled at 1000 Hz",
    ):
        assert stated_rate(text) == 1000
    assert stated_rate("Heart rate: 120, filter 150 Hz") is None
