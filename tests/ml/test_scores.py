import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from sklearn import metrics

from ectopy.datasets.file import write_dataset
from ectopy.errors import InputError
from ectopy.ml.baselines.chang import lead_images
from ectopy.ml.baselines.measurements import automatic
from ectopy.ml.baselines.talebzadeh import streams
from ectopy.ml.fitting import fitted_calibration, platt_scaling
from ectopy.ml.model import Calibration
from ectopy.ml.scores import RankScores, Votes, balanced_accuracy, rank_scores, score, votes
from ectopy.ml.sets import (
    is_simulated,
    labelled,
    out_of_fold,
    pooled,
    scorable,
    subject_folds,
    thinned,
)
from tests.synthetic import synthetic_dataset, synthetic_patients


@given(st.integers(0, 10**6))
def test_figures_match_scikit_learns_with_ties(seed):
    rng = np.random.default_rng(seed)
    lvot, p = np.r_[True, False, rng.random(30) < 0.3], rng.integers(0, 11, 32) / 10
    cast = Votes(np.arange(32), lvot, p)
    found = score(cast, resamples=2)
    assert found.auc == pytest.approx(metrics.roc_auc_score(lvot, p))
    assert found.f1 == pytest.approx(metrics.f1_score(lvot, p >= 0.5))
    assert found.sensitivity == pytest.approx(metrics.recall_score(lvot, p >= 0.5))
    expected = metrics.balanced_accuracy_score(lvot, p >= 0.5)
    assert found.balanced_accuracy == balanced_accuracy(cast) == pytest.approx(expected)


def test_a_patient_has_one_vote_however_many_beats():
    data = synthetic_patients(patients=6, beats=1)
    data = data.take([0] * 50 + [1, 2, 3, 4, 5])  # patients 0 and 3 are LVOT
    p_lvot = np.where(data.subject == data.subject[0], 0.1, data.side == "LVOT")
    found = score(votes(data, p_lvot))
    assert (found.subjects, found.votes, found.sensitivity, found.specificity) == (6, 6, 0.5, 1)
    assert found.confusion == {"LVOT": {"LVOT": 1, "RVOT": 1}, "RVOT": {"LVOT": 0, "RVOT": 4}}


def test_the_interval_is_binomial_in_subjects_not_in_votes():
    subject = np.repeat(np.arange(100), 20)
    cast = Votes(subject, np.ones(2000, bool), (subject < 80).astype(float))
    half = 1.96 * np.sqrt(0.8 * 0.2 / 100)
    assert score(cast).intervals["sensitivity"] == pytest.approx(
        (0.8 - half, 0.8 + half), abs=0.012
    )


def test_what_one_subject_of_one_side_cannot_give_is_none():
    found = score(Votes(np.array(["a"]), np.array([False]), np.array([0.2])))
    assert (found.specificity, found.sensitivity, found.auc) == (1, None, None)
    assert found.balanced_accuracy is None
    assert set(found.intervals.values()) == {None}


@given(st.integers(4, 40), st.integers(2, 6), st.integers(0, 1000))
def test_folds_keep_subjects_whole_and_test_each_row_once(subjects, count, seed):
    subject = np.repeat(np.arange(subjects), np.random.default_rng(seed).integers(1, 5, subjects))
    folds = subject_folds(subject, subject % 2, count, seed)
    assert len(folds) == min(count, subjects)
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(subject)))
    assert not any(set(subject[train]) & set(subject[test]) for train, test in folds)
    assert np.array_equal(out_of_fold(folds, [subject[test] for _, test in folds]), subject)


def test_there_are_no_folds_when_a_side_has_one_subject():
    assert subject_folds(np.arange(5), np.arange(5) == 0) == []
    assert subject_folds(np.zeros(4), np.arange(4) % 2) == []


def test_calibration_finds_the_slope_of_two_gaussians():
    # For unit normals at ±m, the log odds are 2 m x, whatever the classes' sizes.
    rng = np.random.default_rng(0)
    positive = rng.random(8000) < 0.2
    margin = rng.normal(np.where(positive, 0.8, -0.8))
    slope, offset = platt_scaling(margin, positive, np.ones(8000), offset=False)
    assert (slope, offset) == (pytest.approx(1.6, rel=0.07), 0)


def test_calibration_stays_finite_when_no_answer_is_wrong():
    positive = np.arange(16) < 8  # Platt's target is then 9 in 10
    slope, _ = platt_scaling(np.where(positive, 1.0, -1), positive, np.ones(16))
    assert slope == pytest.approx(np.log(9), rel=1e-3)


def test_a_calibration_recovers_the_slope_and_offset_that_made_the_truth():
    lvot = np.arange(1000) % 2 == 0
    honest = np.random.default_rng(0).normal(np.where(lvot, 2, -2), 2)  # variance: twice the mean
    found = fitted_calibration(expit((honest - 0.8) / 0.5), lvot)
    assert (found.slope, found.offset) == pytest.approx((0.5, 0.8), abs=0.1)
    with pytest.raises(InputError, match="slope above 0"):
        Calibration(float("nan"), 0)


def test_a_vote_without_a_side_is_a_miss():
    side, answer = (
        np.repeat(["LVOT", "RVOT"], [4, 2]),
        ["LVOT", "LVOT", "other", "none", "RVOT", "LVOT"],
    )
    p_lvot = np.array([0.9, 0.8, 0.9, np.nan, 0.1, 0.6])
    found = score(Votes.of(np.arange(6), side, p_lvot, np.array(answer)))
    assert (found.votes, found.sensitivity, found.specificity, found.auc) == (6, 0.5, 0.5, 7 / 8)
    assert found.confusion["LVOT"] == {"LVOT": 2, "RVOT": 0, "other": 1, "none": 1}


def test_a_ranking_adds_columns_of_one_name_and_misses_refused_votes():
    truth, names = np.array(["a", "b", "c", "a", ""]), np.array(["a", "b", "b"])
    shares = np.tile([0.6, 0.2, 0.2], (5, 1))
    shares[3] = np.nan
    found = rank_scores(truth, names, shares)
    assert vars(found) == pytest.approx(vars(RankScores(4, 1 / 4, 2 / 4, 0.45, 2 / 4)))


def test_thinning_gives_every_patient_a_turn():
    data = synthetic_patients(patients=6, beats=1).take([0] * 50 + [1, 2, 3, 4, 5])
    assert len(set(data.subject[thinned(data, 6)])) == 6


def test_only_a_patients_main_shape_carries_their_label():
    data = synthetic_patients(patients=2, beats=3)
    data = replace(data, parameters={"shape": [0, 0, 1, 0, 2, 1]})
    assert labelled(data).parameters["shape"].tolist() == [0, 0, 0]


def test_pooling_pads_rows_and_marks_the_lacking_sinus_beats():
    both = pooled([synthetic_dataset(1, 1), synthetic_patients(2, 1)])
    assert both.ecg.shape == (14, 12, 550)
    assert (both.sinus_qrs[:, 0] >= 0).tolist() == [False] * 12 + [True] * 2
    assert both.length.tolist() == [350] * 12 + [550] * 2
    assert is_simulated(pooled([both, both])).tolist() == ([True] * 12 + [False] * 2) * 2


def test_beats_of_different_simulators_are_not_pooled():
    old, new = (
        replace(synthetic_dataset(1, 1), config=json.dumps({"heart_sha256": [], **version}))
        for version in ({}, {"simulator_version": 2})
    )
    assert len(pooled([old, old, synthetic_patients(1, 1)])) == 25
    with pytest.raises(InputError, match="different versions of the simulator"):
        pooled([old, new])


def test_a_file_gives_the_same_rows_to_learn_from_as_its_data_set(tmp_path):
    data = synthetic_patients(3, 1, window=1950).take([0, 1] * 70 + [2])
    data = replace(data, side=[*data.side[:-1], ""], parameters={"row": np.arange(141)})
    write_dataset(data, tmp_path / "a.h5")
    read, kept = scorable(tmp_path / "a.h5"), scorable(data)
    assert np.unique(read.subject, return_counts=True)[1].tolist() == [50, 50]
    assert np.array_equal(read.parameters["row"], kept.parameters["row"])
    assert np.array_equal(read.ecg, kept.ecg[..., : data.qrs[:-1].max() + 560])


def test_pooling_cuts_patients_rows_only_where_no_method_reads():
    patients = synthetic_patients(2, 1, window=1950)
    patients.ecg[:] += np.linspace(0, 1, 2000)
    cut = pooled([patients, synthetic_dataset(1, 1)]).take([0, 1])
    assert cut.ecg.shape[2] < 800
    for inputs in (lead_images, streams):
        first, second = (inputs(data, np.random.default_rng(0)) for data in (patients, cut))
        assert np.array_equal(first, second)
    assert np.array_equal(automatic(patients).values, automatic(cut).values)
