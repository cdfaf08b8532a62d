"""The gate: an origin only for a ventricular beat."""

import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ectopy
from ectopy.datasets.select import alternatives, select_beat
from ectopy.ecg.beats.find import find_beats
from ectopy.ecg.beats.measures import morphology
from ectopy.ecg.corrections import Correction
from ectopy.ecg.leads import limb_leads, twelve_leads
from ectopy.ecg.readers.read import read_recording
from ectopy.errors import InputError
from tests.ecg.made_up import (
    P_WAVE,
    WAVES,
    beats_at,
    disturbances,
    motion,
    recording,
    signals,
    swapped,
)

SINUS_QRS = WAVES["S"][1:]
# The sinus QRS, with the late R in V1 and the late S in I of a right bundle branch block.
RIGHT_BLOCK = [*SINUS_QRS, (95, 16, [-0.6, -0.4, 1.5, 1.3, 0.6, -0.5, -0.7, -0.6])]
LEFT_BLOCK = WAVES["B"][1:]
OUTFLOW = WAVES["E"]
FIBRILLATION = 400 + np.cumsum([0, 620, 910, 540, 780, 1010, 590, 700, 880, 560, 830])


def gate(x, correction=None):
    return select_beat(find_beats(recording(x + disturbances(x.shape[1], 500))), correction)


def letters(selection):
    return "".join(kind[0] for kind in selection.beats.kind)


def codes(selection):
    return {finding.code for finding in selection.findings}


def in_sinus_rhythm(waves, at_ms, resumes_ms):
    """Four sinus beats 800 ms apart, `waves` at a time after the last, and three more."""
    before = [(400 + 800 * k, WAVES["S"]) for k in range(4)]
    after = [(2800 + resumes_ms + 800 * k, WAVES["S"]) for k in range(3)]
    return beats_at([*before, (2800 + at_ms, waves), *after])


@pytest.mark.parametrize(
    ("waves", "at_ms", "resumes_ms", "kind"),
    [
        (OUTFLOW, 480, 1600, "e"),
        (OUTFLOW, 400, 820, "e"),  # between two sinus beats
        ([(-40, *P_WAVE[1:]), *OUTFLOW], 730, 1600, "e"),  # late, on top of the sinus P wave
        (RIGHT_BLOCK, 520, 1600, "e"),  # no P wave could have caused it
        ([P_WAVE, *RIGHT_BLOCK], 520, 1380, "o"),
        ([P_WAVE, *LEFT_BLOCK], 800, 1600, "s"),  # a passing block
    ],
    ids=["early", "interpolated", "late", "fascicular", "aberrant", "intermittent"],
)
def test_a_wide_beat_is_judged_by_what_the_atria_did(waves, at_ms, resumes_ms, kind):
    selection = gate(in_sinus_rhythm(waves, at_ms, resumes_ms))
    assert letters(selection) == f"ssss{kind}sss"
    assert (selection.reason is None) == (kind == "e")
    assert ("aberrancy" in codes(selection)) == (kind == "o")


@pytest.mark.parametrize(("waves", "kind"), [(OUTFLOW, "e"), (RIGHT_BLOCK, "o")])
def test_in_fibrillation_the_shape_decides(waves, kind):
    beats = [(start, waves if k == 6 else SINUS_QRS) for k, start in enumerate(FIBRILLATION)]
    assert letters(gate(beats_at(beats))) == f"ssssss{kind}ssss"


@pytest.mark.parametrize(
    ("waves", "starts", "ventricular"),
    [
        (OUTFLOW, range(400, 5000, 350), True),
        (OUTFLOW, range(400, 5000, 550), True),
        (OUTFLOW, range(400, 8000, 900), True),
        (WAVES["A"], range(400, 5000, 400), True),
        (WAVES["A"], range(400, 8000, 1000), False),  # as from a pacemaker without a spike
        ([P_WAVE, *OUTFLOW], range(400, 8000, 900), False),
        (SINUS_QRS, range(400, 5000, 300), False),  # each QRS starts on a T wave
        (LEFT_BLOCK, FIBRILLATION, False),
        (LEFT_BLOCK, range(400, 5000, 500), False),
        (RIGHT_BLOCK, range(400, 5000, 380), False),
    ],
)
def test_a_wide_rhythm_needs_evidence_that_it_is_ventricular(waves, starts, ventricular):
    selection = gate(beats_at([(start, waves) for start in starts]))
    assert selection.ectopic_beats == ventricular * len(starts)


@pytest.mark.parametrize("at_ms", [2840, 3300], ids=["on a beat", "between two"])
def test_a_shake_of_all_electrodes_is_no_ventricular_beat(at_ms):
    x, found = signals("S" * 8), set()
    envelope = np.exp(-0.5 * ((2 * np.arange(x.shape[1]) - at_ms) / 100) ** 2)
    for seed in range(0, 54, 9):
        shake = envelope * [motion(x.shape[1], 500, 0.4, (1, 12), seed + k) for k in range(9)]
        selection = gate(x + twelve_leads(shake[:3], shake[3:]))
        assert selection.ectopic_beats == 0
        found |= codes(selection)
    assert "artefact" in found


def test_a_beat_on_a_t_wave_is_bounded_apart_from_it():
    sinus = [*WAVES["S"][:-1], (340, 36, 2.5 * np.array(WAVES["S"][-1][2]))]
    beats = [(400 + 1100 * k, sinus) for k in (0, 1, 2, 4, 5)]
    selection = gate(beats_at(sorted([*beats, (3000, OUTFLOW)], key=lambda beat: beat[0])))
    assert letters(selection) == "sssess"
    np.testing.assert_allclose(selection.beats.qrs[3], [3000, 3150], atol=30)


def test_flutter_waves_are_no_part_of_the_qrs():
    x = beats_at([(start, SINUS_QRS) for start in range(400, 6000, 440)])
    plain = np.diff(gate(x).beats.qrs[3])
    saw = np.interp(2 * np.arange(x.shape[1]), [0, 70, 220], [0.15, -0.15, 0.15], period=220)
    selection = gate(
        x + np.vstack([limb_leads(0.1 * saw, saw), np.outer([-1, -0.5, 0.2, 0.4, 0.5, 0.5], saw)])
    )
    assert set(letters(selection)) == {"s"}
    assert np.diff(selection.beats.qrs[3]) == pytest.approx(plain, abs=15)


@pytest.mark.parametrize("start_ms", range(480, 620, 40))
def test_the_t_wave_of_a_beat_before_the_recording_is_no_beat(start_ms):
    waves = [*WAVES["S"][:-1], (280, 36, 2.5 * np.array(WAVES["S"][-1][2]))]
    x = beats_at([(400 + 1100 * k, waves) for k in range(5)])
    assert letters(gate(x[:, start_ms // 2 :])) == "ssss"


@pytest.mark.parametrize("lobes", [[1], [1, -1, 1]], ids=["plain", "ringing"])
def test_a_spike_makes_a_beat_paced_and_is_taken_out(lobes):
    _, spread, mv = WAVES["P"][0]
    spike = [(-4 + 6 * k, spread, lobe * np.array(mv)) for k, lobe in enumerate(lobes)]
    starts = range(400, 5000, 900)
    selection = gate(beats_at([(start, [*spike, *OUTFLOW]) for start in starts]))
    assert (set(letters(selection)), codes(selection)) == ({"p"}, {"paced", "no-ectopic-beat"})
    assert np.abs(selection.beats.signals[:, starts[2] - 20 : starts[2] + 12]).max() < 0.3


@pytest.mark.parametrize(
    "columns", [(6, 6), (6, 3, 3)], ids=["6 x 2", "3 x 4, with computed limb leads"]
)
@pytest.mark.parametrize("interval", [700, 910, 1080])
def test_leads_from_a_printout_are_refused(columns, interval):
    x = signals("S" * 13, interval=interval)
    parts = np.split(x, np.cumsum(columns)[:-1])
    selection = gate(np.vstack([part[:, 1250 * k :][:, :1250] for k, part in enumerate(parts)]))
    assert "one after another" in selection.reason
    assert select_beat(selection.beats, Correction(beat_ms=selection.beats.qrs[0, 0])).reason


@pytest.mark.parametrize("column", [slice(0, 6), slice(6, 12)], ids=["limb", "chest"])
def test_a_beat_that_is_ectopic_in_one_column_of_a_steady_printout_gets_no_origin(column):
    x, whole = signals("S" * 8), signals("SSSESSSS", coupling=740)
    x[column] = whole[column]
    assert gate(whole).reason is None
    assert gate(x).reason and "e" not in letters(gate(x))


def test_swapped_arms_are_undone_exactly():
    x = signals("SSSESSS")
    x += disturbances(x.shape[1], 500)
    plain, undone = (select_beat(find_beats(recording(y))) for y in (x, swapped(x, "RA", "LA")))
    assert (codes(plain), codes(undone)) == (set(), {"arms-swapped"})
    assert not list(alternatives(undone.shapes[0].rows))
    np.testing.assert_allclose(undone.shapes[0].rows.ecg, plain.shapes[0].rows.ecg, atol=1e-4)


@pytest.mark.parametrize("pair", [("V2", "V3"), ("RA", "LL")])
def test_an_order_in_doubt_comes_with_the_beat_as_it_would_be(pair):
    x = signals("SSSESSS")
    plain, doubtful = (select_beat(find_beats(recording(y))) for y in (x, swapped(x, *pair)))
    assert (codes(doubtful), doubtful.reason) == ({"lead-order"}, None)
    ((other, _),) = alternatives(doubtful.shapes[0].rows)
    np.testing.assert_allclose(other.ecg, plain.shapes[0].rows.ecg, atol=1e-4)


@pytest.mark.parametrize(("lead", "answered"), [(11, True), (10, True), (7, False)])
def test_only_v5_and_v6_are_estimated_when_flat(lead, answered):
    x = signals("SSSESSS")
    true = select_beat(find_beats(recording(x))).shapes[0].qrs_mv[lead]
    x[lead] = 0
    selection = select_beat(find_beats(recording(x)))
    assert (selection.reason is None, "estimated-lead" in codes(selection)) == (answered, answered)
    if answered:
        assert selection.shapes[0].qrs_mv[lead].max() == pytest.approx(true.max(), rel=0.4)


def test_a_user_may_insist_on_a_beat_and_the_answer_says_so():
    x = signals("SSSSS")
    assert gate(x).reason == "no ectopic beat was found"
    chosen = gate(x, Correction(beat_ms=1230))
    assert (chosen.reason, chosen.chosen, codes(chosen)) == (None, True, {"chosen-beat"})
    assert gate(x, Correction(beat_ms=1230, excluded=True)).reason.startswith("the user excluded")


def test_corrections_change_kinds_and_bounds():
    x = signals("SSESSLSS")
    correction = Correction(kinds=((1700, "other"), (9000, "sinus")), bounds=((4100, 4070, 4230),))
    selection = gate(x, correction)
    assert (letters(selection), selection.shapes[0].morphology.qrs_ms) == ("ssossess", 160)
    assert "no beat lies at 9000 ms" in selection.warnings[1]
    with pytest.raises(InputError, match="reach past another"):
        gate(x, Correction(bounds=((4100, 3000, 3150),)))


def test_a_beat_is_described_in_the_clinics_words():
    selection = gate(signals("SSESSSES"))
    words = selection.shapes[0].morphology
    assert str(words).startswith("LBBB pattern, inferior axis, transition V4, QRS 1")
    assert (words.coupling_ms, selection.beats.burden) == (pytest.approx(480, abs=15), 0.25)


@pytest.mark.parametrize(
    ("degrees", "chest", "words"),
    [
        (90, [-1, -1, 1, -1, 1, 1], "LBBB pattern, inferior axis, transition V3"),
        (-90, [1, 1, 1, 1, -1, -1], "RBBB pattern, superior axis, transition V5"),
        (0, [1] * 6, "RBBB pattern, leftward axis, positive concordance"),
        (170, [-1] * 6, "LBBB pattern, rightward axis, negative concordance"),
    ],
)
def test_the_axis_is_einthovens_and_the_transition_the_first_change(degrees, chest, words):
    heights = np.r_[limb_leads(*np.cos(np.radians([degrees, degrees - 60]))), chest]
    found = morphology(np.outer(heights, np.hanning(140)))
    assert (str(found), found.axis_deg) == (
        f"{words}, QRS 140 ms",
        pytest.approx(degrees, abs=1e-6),
    )


def test_the_manual_lists_exactly_the_codes_of_the_findings():
    source = "".join(path.read_text() for path in Path(ectopy.__file__).parent.rglob("*.py"))
    manual = (Path(__file__).parents[2] / "docs/beats.md").read_text().partition("## Findings")[2]
    listed = re.findall(r"^\| `([a-z-]+)` \|", manual, re.M)
    assert set(re.findall(r'Finding\(\s*"([a-z-]+)"', source)) == set(listed)


@pytest.mark.parametrize(
    ("name", "ectopic", "code"),
    [
        *((f"recordings/chapman/JS00{n}.hea", 0, None) for n in (287, 306, 205, 956, 250)),
        ("recordings/ludb/35.hea", 0, None),
        ("recordings/chapman/JS00323.hea", 0, "aberrancy"),
        ("recordings/chapman/JS00465.hea", 2, None),
        ("recordings/chapman/JS00459.hea", 2, "estimated-lead"),
        ("recordings/ptbxl-mv/00316_hr.hea", 2, None),
        ("faults/open/recordings/JS00220-6x2.csv", 0, "leads-in-turn"),
        ("faults/open/recordings/paced-00498.csv", 0, "paced"),
    ],
)
def test_hospital_records(shared, name, ectopic, code):
    selection = select_beat(find_beats(read_recording(shared / name)))
    assert (selection.ectopic_beats, selection.reason is None) == (ectopic, bool(ectopic))
    assert code is None or code in codes(selection)


def test_a_short_part_keeps_its_one_ectopic_beat(shared):
    part = read_recording(shared / "recordings/cinc2021/JS20006.hea", from_s=7.5)
    assert letters(select_beat(find_beats(part))).lstrip("s") == "e"


@pytest.mark.parametrize("start_s", [0.2, 0.5, 0.9])
@pytest.mark.parametrize("number", [287, 306, 205, 956, 250, 533])
def test_a_record_without_a_ventricular_beat_has_none_wherever_it_starts(shared, number, start_s):
    part = read_recording(shared / f"recordings/chapman/JS00{number}.hea", from_s=start_s)
    assert select_beat(find_beats(part)).ectopic_beats == 0


@pytest.mark.parametrize(
    ("name", "side"), [("ptbxl-mv/00436_hr.hea", "other"), ("cinc2021/JS20006.hea", "RVOT")]
)
def test_locate_and_predict_name_the_same_side(shared, name, side):
    path = shared / "recordings" / name
    assert (ectopy.predict(path).side, ectopy.locate(path).side) == (side, side)


@pytest.mark.slow
def test_hospital_records_get_an_origin_as_their_diagnoses_say(shared):
    scorer = [sys.executable, shared / "tools/score_rhythms.py", "--json"]
    score = json.loads(subprocess.check_output(scorer))
    assert (score["missed_records"], score["errors"]) == ([], [])
    assert score["false"] <= 4


def test_normal_records_as_printouts_get_no_origin(shared):
    headers = shared.glob("recordings/chapman/*.hea")
    normal = [read_recording(p) for p in headers if re.search(r"Dx: 426783006\s", p.read_text())]
    assert len(normal) > 10
    for whole in normal:
        halves = np.vstack([whole.signals[:6, :2500], whole.signals[6:, 2500:]])
        assert select_beat(find_beats(replace(whole, signals=halves))).reason


def test_beats_that_were_cut_out_pass_the_gate(shared):
    paths = [*shared.glob("patients/beats/[0-9]*.csv"), *shared.glob("patients/paced/*.csv")]
    assert [select_beat(find_beats(read_recording(path))).reason for path in paths] == [None] * 80
