from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ectopy.ml.rules import apply_rules, clinical_indices, measure_waves
from tests.ml.baselines.beats import beat, lead, rows, rs

SINUS = beat(V1=rs(0.2, 1.0), V2=rs(0.5, 1.5), V3=rs(0.8, 0.8))
RIGHT = beat(
    I=rs(0.05, 0.3), V1=rs(0.1, 2.0, 20), V2=rs(0.2, 1.8, 30), V3=rs(0.4, 1.2), V4=rs(1, 2)
)
LEFT = beat(
    I=rs(0.3, 0.3),
    V1=rs(0.6, 1.0, 60),
    V2=rs(1.2, 0.6, 72),
    V3=lead((90, 2.0), (100, 0), (110, -0.2), (120, 0)),
)
NEED_SINUS = {
    "v2-transition-ratio",
    "later-than-sinus",
    "tz-index",
    "combined-score",
    "v1-v3-index",
}

# Worked out by hand from the heights above: each rule's values and verdict, for RIGHT and LEFT.
EXPECTED = {
    "transition-v3": (([5], "RVOT"), ([2], "LVOT")),
    "transition-v2": (([5], "RVOT"), ([2], "LVOT")),
    "r-duration-index": (([0.25], "RVOT"), ([0.6], "LVOT")),
    "rs-amplitude-index": (([1 / 9], "RVOT"), ([2], "LVOT")),
    "both-indices": (([0.25, 1 / 9], "RVOT"), ([0.6, 2], "LVOT")),
    "v2-transition-ratio": (([0.4], "RVOT"), ([8 / 3], "LVOT")),
    "later-than-sinus": (([5, 4], "RVOT"), ([2, 4], "")),
    "v2s-v3r": (([4.5], "RVOT"), ([0.3], "LVOT")),
    "tz-index": (([1.5], "RVOT"), ([-1.5], "LVOT")),
    "v3-deflection": (([20, 0.05], "RVOT"), ([90, 0.6], "LVOT")),
    "combined-score": (([-3.948], "RVOT"), ([1.5768], "LVOT")),
    "lead-i-r": (([0.05], "RVOT"), ([0.3], "LVOT")),
    "v1-v3-index": (([3.2 - 1.4], "RVOT"), ([1.4 - 7.9], "LVOT")),
}


def results(*beats, sinus=SINUS, **options):
    return {result.rule.name: result for result in apply_rules(rows(beats, sinus), **options)}


def test_calipers_read_a_constructed_qrs_off_a_shifted_baseline():
    qrs = lead((10, -0.2), (20, 0), (50, 1.5), (70, 0), (90, -0.5), (120, 0))
    data = rows([beat(II=qrs) + 0.75])
    waves = {name: value[0, 1] for name, value in vars(measure_waves(data.ecg, data.qrs)).items()}
    assert waves == pytest.approx(
        {"q_mv": 0.2, "r_mv": 1.5, "s_mv": 0.5, "q_ms": 20, "r_ms": 50, "s_ms": 50}
        | {"q_peak_ms": 10, "r_peak_ms": 50, "s_peak_ms": 90, "r_end_ms": 70}
        | {"j_mv": 0, "qrs_ms": 120},
        abs=1e-6,
    )


def test_a_raised_st_segment_after_a_qs_complex_is_no_r_wave():
    data = rows([beat(V1=lead((60, -2), (110, 0), (120, 0.4)))])
    waves = measure_waves(data.ecg, data.qrs)
    assert (waves.r_mv[0, 6], waves.s_mv[0, 6], waves.j_mv[0, 6]) == pytest.approx((0, 2, 0.4))


def test_every_rule_gives_the_values_worked_out_by_hand():
    found = results(RIGHT, LEFT, groups=[0, 1])
    assert found.keys() == EXPECTED.keys()
    for name, cases in EXPECTED.items():
        for group, (values, side) in enumerate(cases):
            assert found[name].values[group] == pytest.approx(values, rel=1e-5), name
            assert found[name].sides[group] == side, name


@pytest.mark.parametrize(
    ("name", "at", "beyond", "sides"),
    [
        ("v2s-v3r", {"V2": rs(0, 1.5)}, {"V2": rs(0, 1.51)}, ["LVOT", "RVOT"]),
        ("lead-i-r", {"I": rs(0.1, 1)}, {"I": rs(0.09, 1)}, ["LVOT", "RVOT"]),
        ("v2-transition-ratio", {"V2": rs(0.15, 0.85)}, {"V2": rs(0.14, 0.86)}, ["LVOT", "RVOT"]),
        ("r-duration-index", {"V1": rs(1, 1, 60)}, {"V1": rs(1, 1, 62)}, ["RVOT", "LVOT"]),
        (
            "tz-index",
            {"V1": rs(0, 1), "V2": rs(0, 1), "V3": rs(1.05, 1)},
            {"V1": rs(0, 1), "V2": rs(0, 1), "V3": rs(1.15, 1)},
            ["RVOT", "LVOT"],
        ),
    ],
)
def test_a_value_at_the_threshold_falls_on_the_published_side(name, at, beyond, sides):
    assert results(beat(**at), beat(**beyond), groups=[0, 1])[name].sides.tolist() == sides


def test_without_a_sinus_beat_only_the_rules_that_need_one_are_silent():
    found = results(RIGHT, sinus=None)
    assert {name for name, result in found.items() if not result.sides[0]} == NEED_SINUS
    assert found["tz-index"].text() == "not measurable"


def test_a_flat_lead_gives_no_verdict_rather_than_a_wrong_one():
    flat = RIGHT.copy()
    flat[7] = 0
    assert [name for name, result in results(flat).items() if result.sides[0]] == [
        "v3-deflection",
        "lead-i-r",
    ]


def test_no_r_wave_in_v3_means_rvot():
    result = results(beat(V2=rs(0, 1), V3=rs(0, 1)), beat(V2=rs(0, 2), V3=rs(0, 1)))["v2s-v3r"]
    assert (result.text(), result.sides[0]) == ("∞", "RVOT")


def test_a_patients_verdict_is_that_of_the_median_beat():
    result = results(RIGHT, LEFT, RIGHT)["transition-v3"]
    assert (result.text(), result.sides.tolist()) == ("V5", ["RVOT"])


def test_the_rule_in_millivolts_is_silent_on_uncalibrated_leads():
    assert results(LEFT, calibrated=False)["lead-i-r"].sides[0] == ""


@given(st.floats(0.5, 20), st.integers(0, 100))
def test_indices_do_not_depend_on_gain_or_on_when_the_beat_starts(gain, delay):
    data = rows([RIGHT, LEFT], SINUS)
    moved = replace(
        data,
        ecg=gain * np.roll(data.ecg, delay, axis=2),
        qrs=data.qrs + delay,
        sinus=gain * data.sinus,
    )
    before, after = clinical_indices(data), clinical_indices(moved)
    before["lead_i_r_mv"] *= gain
    for name in before:
        assert after[name] == pytest.approx(before[name], rel=1e-4), name


def test_a_rule_applies_only_to_the_kind_of_beat_that_it_was_derived_for():
    negative = rs(0.1, 1)
    in_v3, in_v2 = beat(V1=negative, V2=negative), beat(V1=negative, I=negative)
    found = {r.rule.name: r.applies.tolist() for r in apply_rules(rows([in_v3, in_v2]), [0, 1])}
    assert found["v3-deflection"] == found["v2-transition-ratio"] == [True, False]
    assert found["lead-i-r"] == [False, True]
    assert found["v2s-v3r"] == [True, True]
