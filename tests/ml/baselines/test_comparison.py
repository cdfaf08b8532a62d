import sys
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import f1_score, roc_auc_score

from ectopy.errors import InputError, MissingExtraError
from ectopy.ml.baselines import compare
from ectopy.ml.baselines.compare import compare_methods
from ectopy.ml.methods import METHODS
from ectopy.ml.model import load_model, save_model
from ectopy.workflows.experiments import evaluate
from tests.ml.baselines.beats import beat, rows, rs
from tests.synthetic import synthetic_dataset, synthetic_patients


@pytest.fixture(scope="module")
def hearts():
    return synthetic_dataset(subjects=3, placements=1, sinus=True, spread=0.6)


@pytest.fixture(scope="module")
def patients():
    return synthetic_patients(patients=9, beats=2, window=300, spread=0.8)


class Spy:
    """Remembers whom it was trained on, and refuses to answer for them."""

    def __init__(self, datasets, start):
        self.subjects = {name for data in datasets for name in data.subject}
        self.subjects |= start.subjects if start else set()

    def p_lvot(self, data):
        assert not self.subjects & set(data.subject)
        return np.full(len(data), len(self.subjects) / 100)


@pytest.fixture
def spies(monkeypatch):
    monkeypatch.setattr(compare, "fit_classifier", lambda data, _, __, start: Spy(data, start))


def models(results, tested_on):
    entries = results["tested_on"][tested_on]["entries"]
    return {(e["name"], e["trained_on"]): e for e in entries if e["trained_on"]}


@pytest.mark.parametrize("method", ["svm-raw", "posterior"])  # one pools its sets, one goes on
def test_each_scenario_trains_on_the_right_subjects_and_tests_on_others(
    spies, hearts, patients, method
):
    results = compare_methods([hearts, patients], [method])
    seen = {
        (tested_on, trained_on): {round(100 * p) for p in entry["p_lvot"]}
        for tested_on in results["tested_on"]
        for (_, trained_on), entry in models(results, tested_on).items()
    }
    assert seen == {
        ("simulations", "simulations"): {2},
        ("patients", "simulations"): {3},
        ("patients", "patients"): {6},
        ("patients", "simulations, then patients"): {3 + 6},
    }


def test_scores_and_tests_agree_with_scikit_learn_on_the_stored_votes(patients):
    cohort = compare_methods(patients, ["svm-raw:C=2"])["tested_on"]["patients"]
    lvot = np.array(cohort["votes"]["side"]) == "LVOT"
    assert len(lvot) == 9
    for entry in cohort["entries"]:
        if None not in entry["p_lvot"]:
            p_lvot = np.array(entry["p_lvot"])
            assert entry["scores"]["auc"] == pytest.approx(roc_auc_score(lvot, p_lvot))
            assert entry["scores"]["f1"] == pytest.approx(f1_score(lvot, p_lvot >= 0.5))
    test = cohort["delong"][0]
    for place in ("first", "second"):
        assert test[f"{place}_auc"] == pytest.approx(
            cohort["entries"][test[place]]["scores"]["auc"]
        )


def test_a_rule_at_its_threshold_is_scored_as_it_answers(spies):
    on_both = beat(V1=rs(0.1, 1, r_end=60), V2=rs(0, 1.5))
    data = replace(rows([on_both]), side=["RVOT"])
    entries = compare_methods(data, ["svm-raw"])["tested_on"]["simulations"]["entries"]
    accuracy = {e["name"]: e["scores"]["accuracy"] for e in entries if e["scores"]}
    assert (accuracy["r-duration-index"], accuracy["v2s-v3r"]) == (1, 0)


def test_methods_that_cannot_run_are_skipped_unless_asked_for(spies, hearts, monkeypatch):
    monkeypatch.setitem(sys.modules, "xgboost", None)
    monkeypatch.setitem(sys.modules, "torch", None)
    results = compare_methods(hearts)
    skipped = [reason.split(":")[0] for reason in results["skipped"]]
    assert skipped == ["zheng", "chang", "talebzadeh"]
    assert len(models(results, "simulations")) == 4
    with pytest.raises(MissingExtraError):
        compare_methods(hearts, ["svm-raw", "zheng"])


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("zhang", "no method 'zhang'"),
        ("zheng:conventional", "NAME=VALUE"),
        ("extra-trees:depth=3", "no option 'depth'"),
        ("svm-features:C=-1", "more than 0"),
        ("absent.ectopy", "no model file of that name"),
    ],
)
def test_a_bad_method_is_refused_before_any_training(hearts, method, message, monkeypatch):
    monkeypatch.setattr(compare, "fit_classifier", None)
    with pytest.raises(InputError, match=message):
        compare_methods(hearts, ["svm-raw", method])


def test_patients_of_one_name_in_two_sets_stay_in_one_fold_and_get_a_note(spies, patients):
    results = compare_methods([patients, patients.take(slice(4))], ["svm-raw"])
    assert results["tested_on"]["patients"]["subjects"] == 9
    assert "clinical and clinical (2) share 2 subjects' names" in results["notes"][0]


def test_every_method_runs_on_short_rows_without_a_sinus_beat(spies):
    for extra in ("torch", "xgboost"):
        pytest.importorskip(extra, reason=f"{extra}, an extra, is not installed")
    results = compare_methods(synthetic_dataset(3, 1))
    assert [name for name, _ in models(results, "simulations")] == list(METHODS)


def test_a_stored_model_scores_as_in_evaluate(patients, tmp_path):
    save_model(load_model(), tmp_path / "mine.ectopy")
    results = compare_methods([patients, "shipped"], [tmp_path / "mine.ectopy"])
    found, expected = models(results, "patients"), evaluate(None, patients)
    assert [name for name, _ in found] == ["mine", "shipped"]
    for entry in found.values():
        assert entry["scores"]["confusion"] == expected.confusion
        assert (entry["scores"]["auc"], entry["log_loss"]) == (expected.auc, expected.log_loss)


def test_the_rule_in_millivolts_is_left_out_for_uncalibrated_patients(spies, patients):
    raw = replace(patients.take(slice(8)), calibrated=[False] * 8)
    cohort = compare_methods([raw, patients.take(slice(8, None))], "svm-raw")["tested_on"][
        "patients"
    ]
    votes = {entry["name"]: entry["scores"]["votes"] for entry in cohort["entries"]}
    assert (votes["lead-i-r"], votes["v2s-v3r"]) == (5, 9)


def test_too_few_patients_for_folds_are_still_tested_on(spies, hearts, patients):
    results = compare_methods([hearts, patients.take(slice(4))], ["svm-raw"])
    assert list(models(results, "patients")) == [("svm-raw", "simulations")]
    assert "on patients needs more subjects" in results["skipped"][0]
