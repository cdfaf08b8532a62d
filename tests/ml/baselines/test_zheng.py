import sys
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks

from ectopy.errors import MissingExtraError
from ectopy.ml.baselines import measurements, zheng
from ectopy.ml.baselines.measurements import automatic, conventional
from ectopy.ml.baselines.validation import gmean_threshold, hold_out, qrs_alone
from ectopy.ml.baselines.zheng import Zheng, summed, trees_of
from ectopy.ml.methods import Training
from ectopy.ml.rules import baselines
from ectopy.ml.scores import balanced_accuracy, votes
from tests.ml.baselines.beats import beat, lead, rows, rs
from tests.synthetic import synthetic_dataset, synthetic_patients

QUICK = Training(options={"features": "conventional", "pairs": 100, "trees": 40})


@pytest.fixture(scope="module")
def xgboost():
    return pytest.importorskip("xgboost", reason="the extra `boost` is not installed")


@pytest.fixture(scope="module")
def hearts():
    return synthetic_dataset(subjects=5, placements=1, sinus=True)


@pytest.fixture(scope="module")
def fitted(xgboost, hearts):
    return Zheng.fit(hearts, QUICK)


def named(measurements):
    return dict(zip(measurements.names, measurements.values[0], strict=True))


def test_denoising_removes_much_of_the_noise_and_spares_a_clean_beat():
    clean = np.exp(-0.5 * ((np.arange(335) - 150) / 15) ** 2)
    noisy = clean + np.random.default_rng(0).normal(0, 0.05, (20, 335))
    assert np.std(measurements.denoised(noisy) - clean) < 0.5 * 0.05
    assert measurements.denoised(clean) == pytest.approx(clean, abs=1e-6)


def test_the_sure_threshold_minimises_steins_risk():
    details = np.random.default_rng(0).normal(0, 2, 60) + np.r_[np.full(6, 12), np.zeros(54)]

    def risk(t):  # Donoho and Johnstone's equation 11, for unit noise
        return 60 - 2 * (abs(details / 2) <= t).sum() + (np.minimum(abs(details / 2), t) ** 2).sum()

    best = 2 * min(abs(details / 2), key=risk)
    assert measurements.sure_threshold(details, np.array([2.0])) == pytest.approx([best])


def test_the_extrema_of_a_constructed_beat_have_their_known_measures():
    qrs = lead((20, -0.2), (50, 1.0), (80, -0.6), (120, 0))
    measured = automatic(rows([beat(V1=qrs, V6=rs(1, 0.1, r_end=90))], sinus=beat()))
    assert measured.values.shape == (1, 2 * 12 * 8 * 8)
    values = named(measured)
    # V6 peaks at 45 ms, so the R wave of V1 lies 5 ms after the reference line at 167.
    expected = [172, 1.2, 30, 30, 15 + 11.25, 60, 1.0, -0.2]
    found = [values[f"ectopic V1 extremum 4 {name}"] for name in measurements.MEASURES]
    assert found == pytest.approx(expected, abs=1e-3)
    assert values["ectopic V1 extremum 3 amplitude"] == pytest.approx(-0.2, abs=1e-3)
    assert values["ectopic V1 extremum 5 prominence"] == pytest.approx(-0.6, abs=1e-3)
    assert [values[f"ectopic V1 extremum {k} location"] for k in (1, 2, 6, 7, 8)] == [0] * 5


@given(st.integers(0, 1000))
def test_leads_measured_together_equal_scipys_peaks_of_each_alone(seed):
    reach, onset = measurements.ECTOPIC_REACH_MS, np.array([10])
    leads = np.random.default_rng(seed).normal(size=(1, 12, 2 * reach + 1)).cumsum(axis=2)
    leads[0, 11, reach] = 1000  # V6's R, so that the window is the whole beat
    (table,) = measurements.measure_extrema(leads, np.array([[10, 300]]), reach)
    (signals,) = measurements.denoised(leads - baselines(leads, onset))
    for measures, signal in zip(table, signals, strict=True):
        expected = []
        for sign in (1, -1):
            at, found = find_peaks(
                sign * signal, prominence=measurements.SMALLEST_PROMINENCE_MV, width=0
            )
            columns = at, sign * found["prominences"], at - found["left_bases"], found["widths"]
            expected += zip(*columns, strict=True)
        expected = np.array(sorted(expected))
        nearest = np.abs(expected[:, 0] - reach).argmin()
        padded = np.pad(expected, ((measurements.NEAREST, measurements.EXTREMA), (0, 0)))
        around = padded[nearest : nearest + measurements.EXTREMA]
        assert measures[:, [0, 1, 2, 4]] == pytest.approx(around, rel=1e-5)


def test_conventional_measurements_of_a_constructed_beat():
    data = rows([beat(V2=rs(0.3, 1.2, r_end=30))], sinus=beat(V2=rs(0.5, 0.5)))
    values = named(conventional(data))
    names = ["ectopic V2 R height from S", "ectopic V2 S duration", "sinus V2 R height"]
    assert [values[name] for name in names] == pytest.approx([1.5, 90, 0.5])
    assert values["V2 transition ratio"] == pytest.approx(0.4)


def test_pair_scores_are_the_correlations_of_the_pairs_built_one_by_one():
    count = 40_000  # so many rows that the columns are taken in several chunks
    rng = np.random.default_rng(0)
    values = rng.normal(1, 1, (count, 7)) * (rng.random((count, 7)) > 0.2)
    target = rng.normal(size=count) + values @ rng.normal(size=7)
    target, weight = (target - target.mean()) / target.std(), np.full(count, 1 / count)
    ratios = zheng.ratio_scores(values, target, weight)
    differences = zheng.difference_scores(values, target, weight)
    scaled = values / abs(values).mean(axis=0)
    for i, j in combinations(range(7), 2):
        ratio = np.array([a / b if b else 0 for a, b in scaled[:, [i, j]]])
        built = (ratio / (1 + abs(ratio)), values[:, i] - values[:, j])
        expected = [np.corrcoef(pair, target)[0, 1] ** 2 for pair in built]
        assert [ratios[i, j], differences[i, j]] == pytest.approx(expected, abs=1e-5)


def test_screening_finds_a_planted_ratio_and_never_subtracts_unlike_units():
    values = np.random.default_rng(0).lognormal(size=(300, 40))
    units, truth = np.array(["mV", "ms"] * 20), values[:, 4] / values[:, 17] > 1
    features = zheng.screen(values, units, truth, np.ones(300), kept=20)
    best = features[features[:, 0] == zheng.RATIO][0]
    assert zheng.feature_name(best, [f"m{k}" for k in range(40)]) == "m4 / m17"
    _, i, j = features[features[:, 0] == zheng.DIFFERENCE].T
    assert len(i) == 10 and (units[i] == units[j]).all()


def test_stored_trees_give_xgboosts_own_margins_even_at_a_cut(xgboost):
    rng = np.random.default_rng(0)
    table = rng.integers(-3, 4, (200, 5)).astype(np.float32)  # cuts fall on these values
    matrix = xgboost.DMatrix(table, table[:, 0] * table[:, 1] > 0, base_margin=np.zeros(200))
    booster = xgboost.train({"objective": "binary:logistic", "nthread": 1}, matrix, 15)
    margins = booster.predict(matrix, output_margin=True)
    assert summed(trees_of(booster), table) == pytest.approx(margins, abs=1e-5)


def test_the_threshold_has_the_best_g_mean_and_moves_only_if_it_must():
    truth, weight = np.array([0, 0, 0, 1, 0, 1, 1], bool), np.ones(7)
    assert gmean_threshold(np.arange(1.0, 8), truth, weight) == 3.5
    assert gmean_threshold(np.where(truth, 5.0, -1), truth, weight) == 0


def test_validation_subjects_are_not_trained_on():
    patients = synthetic_patients(patients=15, beats=2, window=200, sinus=False)
    training, validation = hold_out(patients.subject, patients.side == "LVOT", seed=0)
    assert len(validation) == 6
    assert not set(patients.subject[training]) & set(patients.subject[validation])


def test_it_learns_unseen_hearts_and_names_chest_leads(fitted):
    unseen = synthetic_dataset(subjects=3, placements=1, sinus=True, seed=5)
    assert balanced_accuracy(votes(unseen, fitted.p_lvot(unseen))) > 0.85
    name, shap = fitted.ranking(unseen)[0]
    assert shap > 0
    assert any(word in name for word in ("V1", "V2", "V3", "V4", "transition", "index", "score"))


def test_going_on_with_patients_adds_trees_that_follow_their_labels(fitted):
    patients = synthetic_patients(patients=20, beats=1, window=300)
    flipped = replace(patients, side=np.where(patients.side == "LVOT", "RVOT", "LVOT"))
    before = fitted.p_lvot(flipped)
    tuned = Zheng.fit(flipped, Training(options={"pairs": 100}), start=fitted)
    assert balanced_accuracy(votes(flipped, before)) < 0.2
    assert balanced_accuracy(votes(flipped, tuned.p_lvot(flipped))) > 0.8
    assert np.array_equal(fitted.p_lvot(flipped), before)


def test_a_row_without_a_sinus_beat_is_answered_from_its_qrs_alone(fitted):
    unseen = synthetic_dataset(subjects=3, placements=1, sinus=True, seed=5)
    without = replace(unseen, sinus=None, sinus_qrs=None)
    alone = fitted.p_lvot(without)
    assert balanced_accuracy(votes(without, alone)) > 0.85
    assert not any("sinus" in name for name, _ in fitted.ranking(without))

    bounds = unseen.sinus_qrs.copy()
    bounds[:2] = -1
    mixed = replace(unseen, sinus_qrs=bounds)
    assert np.array_equal(fitted.p_lvot(mixed), np.r_[alone[:2], fitted.p_lvot(unseen)[2:]])
    assert fitted.reads(mixed) == {"the QRS alone", "the ectopic and the sinus beat"}


def test_it_learns_from_a_set_without_sinus_beats_or_t_waves(xgboost):
    short, unseen = synthetic_dataset(5, 1, window=180), synthetic_patients(12, 1)
    model = Zheng.fit(short, Training(options={"pairs": 20, "trees": 40}))
    assert balanced_accuracy(votes(unseen, model.p_lvot(unseen))) > 0.8
    assert model.reads(unseen) == {"the QRS alone"}


def test_the_qrs_alone_is_the_same_whatever_surrounds_it():
    data = synthetic_patients(2, 1)
    far = np.arange(550) > data.qrs[:, 1:] + 10
    other = replace(data, ecg=data.ecg + 1 + 3 * far[:, None])
    alone = qrs_alone(data)
    assert qrs_alone(other).ecg == pytest.approx(alone.ecg, abs=1e-5)
    assert alone.ecg[..., 60:170] == pytest.approx(data.ecg[..., 60:170], abs=0.02)


def test_a_stored_model_predicts_without_xgboost_and_training_names_the_extra(
    fitted, hearts, monkeypatch
):
    monkeypatch.setitem(sys.modules, "xgboost", None)
    assert np.array_equal(Zheng.from_state(fitted.state()).p_lvot(hearts), fitted.p_lvot(hearts))
    with pytest.raises(MissingExtraError, match=r"\[boost\]"):
        Zheng.fit(hearts, QUICK)


def test_a_feature_that_does_not_exist_is_noticed_on_loading(fitted):
    state = fitted.state()
    state.arrays["features"] = state.arrays["features"] + 5000
    with pytest.raises(IndexError):
        Zheng.from_state(state)
