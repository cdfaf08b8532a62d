import json
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score
from typer.testing import CliRunner

from ectopy.cli.app import build_app
from ectopy.datasets.file import write_dataset
from ectopy.errors import InputError, OutputError
from ectopy.ml.doste2022 import importance, scenarios
from ectopy.ml.doste2022.cohort import RAW, Cohort
from ectopy.ml.doste2022.extensions import Templates
from ectopy.ml.estimators import svm_features, svm_raw
from ectopy.ml.features import feature_names
from ectopy.ml.qrs import complexes
from ectopy.workflows.experiments import study
from tests.browser import open_page
from tests.synthetic import synthetic_dataset, synthetic_patients

SITES = ("rcc", "lcc", "amc", "anteroseptal-1", "posteroseptal-1", "free-wall")
SIM = synthetic_dataset(subjects=3, placements=2, sites=SITES)


def cohort(data, shuffled=False):
    return Cohort.of("set", data, 0, shuffled)


@pytest.fixture
def few_subsets(monkeypatch):
    some = [leads for leads in importance.SUBSETS if len(leads) in (1, 11, 12)]
    monkeypatch.setattr(importance, "SUBSETS", some)


def test_every_subset_of_the_leads_is_tried_once():
    assert len(importance.SUBSETS) == len(set(map(frozenset, importance.SUBSETS))) == 4095


def test_the_analyses_give_their_results_and_a_page_that_opens(tmp_path, few_subsets):
    sim, odd, folder = (tmp_path / name for name in ("sim.h5", "_a<b>$x^$.h5", "out"))
    write_dataset(SIM, sim)
    write_dataset(synthetic_patients(6, 2), odd)
    command = map(str, ["study", sim, "--clinical", odd, "--no-effects", "-o", folder])
    assert CliRunner().invoke(build_app(), list(command), catch_exceptions=False).exit_code == 0

    results = json.loads((folder / "results.json").read_text())
    for name in ("raw", "features"):
        assert min(results["cross_validation"][name][k] for k in ("by_row", "by_subject")) > 0.9
    assert [row["scenario"] for row in results["table_2"]] == [1] * 6 + [2, 2, 3, 3]
    assert results["table_2"][1]["examples"] == 3 * len(SIM)
    (summary,) = results["lead_summary"].values()
    alone = {entry["lead"]: entry["alone"] for entry in summary["leads"]}
    assert alone["V3"] > 0.9 > alone["II"]  # the made-up sides differ in the chest leads only
    assert results["regions"]["by_subject"]["top_2"] > 0.9

    page = open_page(folder / "report.html")
    assert page.images > 0 and page.scripts == 0
    for text in ("Scored on _a<b>$x^$", "DS-31", "381", "356", "Pace mapping", "no added noise"):
        assert text in page.text
    with pytest.raises(OutputError, match="--force"):
        study(SIM, folder)


def test_without_effects_the_tables_rows_are_the_public_estimators():
    patients, one_heart = synthetic_patients(30, 1, spread=1.5), SIM.take(slice(12))
    rows = scenarios.table_rows(1, cohort(one_heart), [cohort(patients)], scenarios.PLAIN)
    for row, estimator in zip(rows, (svm_raw(), svm_features()), strict=True):
        estimator.set_params(mixtures=0).fit(complexes(one_heart), one_heart.side == "LVOT")
        margins = estimator.decision_function(complexes(patients))
        auc = roc_auc_score(patients.side == "LVOT", margins)
        assert row["tests"]["set"]["auc"] == pytest.approx(auc) and auc < 1


def test_folds_by_row_leak_and_folds_by_subject_do_not():
    data = synthetic_patients(40, beats=1, spread=1.5)
    side = np.random.default_rng(0).choice(["LVOT", "RVOT"], 40)
    copies = replace(data, side=side).take(np.repeat(np.arange(40), 4))
    (row,) = scenarios.table_rows(2, cohort(copies), [], [scenarios.Variant(RAW)])
    assert row["by_row"]["balanced_accuracy"] > 0.8
    assert row["by_subject"]["balanced_accuracy"] < 0.7


def test_a_beat_matches_its_own_sites_template():
    templates = Templates.fit(SIM)
    qrs = complexes(synthetic_dataset(1, 1, seed=7, spread=0, sites=("amc", "free-wall")))
    correlations = templates.correlations(qrs)
    assert templates.site[correlations.argmax(axis=1)].tolist() == ["amc", "free-wall"]
    assert correlations.max(axis=1) == pytest.approx(1, abs=0.02)
    assert (templates.margins(qrs) > 0).tolist() == [True, False]


def test_foci_have_no_templates_but_a_site_that_is_called_a_focus_has():
    number = np.unique(SIM.site, return_inverse=True)[1]
    assert Templates.fit(replace(SIM, site=[f"focus-{k:04d}" for k in number])) is None
    assert Templates.fit(replace(SIM, site=[f"focus-{name}" for name in SIM.site]))


def test_the_ranking_finds_the_one_sample_of_v2_that_tells_the_side():
    one = cohort(SIM)
    one.tables[RAW][:, 70:80] = np.random.default_rng(0).normal(size=(len(one), 10))
    one.tables[RAW][:, 76] += 5 * one.lvot
    assert importance.v2_ranking(one)["ranking"][0]["sample"] == 7


def test_the_feature_that_differs_most_is_that_of_the_changed_lead():
    ecg = SIM.ecg.copy()
    ecg[:, 11] *= 0.3
    found = importance.shared_space(cohort(SIM), [replace(cohort(replace(SIM, ecg=ecg)), name="b")])
    assert all("V6" in entry["name"] for entry in found["differences"]["b"])
    assert found["differences"]["b"][0]["name"] in feature_names()


def test_patients_cannot_stand_in_for_the_simulated_set(tmp_path):
    with pytest.raises(InputError, match="--clinical"):
        study(synthetic_patients(4), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_outside_set_of_another_simulator_is_refused(tmp_path):
    configs = (json.dumps({"heart_sha256": [], "simulator_version": k}) for k in (1, 2))
    old, new = (replace(SIM, config=config) for config in configs)
    with pytest.raises(InputError, match="different versions of the simulator"):
        study(new, tmp_path, old)


def test_with_one_heart_and_no_outside_set_the_report_says_what_is_missing(tmp_path, few_subsets):
    results = study(synthetic_dataset(1, 1, sites=("lcc", "amc", "free-wall")), tmp_path)
    assert results["cross_validation"]["raw"]["by_subject"] is None
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "No outside set was given" in page
    assert "Too few hearts" in page


@pytest.mark.slow
def test_with_shuffled_labels_the_scores_fall_to_chance(tmp_path, monkeypatch):
    monkeypatch.setattr(importance, "SUBSETS", importance.SUBSETS[:300] + importance.SUBSETS[-1:])
    data, other = (synthetic_dataset(8, 3, seed=seed, spread=0.4) for seed in (0, 1))
    results = study(data, tmp_path, other, shuffle_labels=True)
    scores = [
        entry["balanced_accuracy"]
        for row in results["table_2"]
        for entry in (row["by_row"], row["by_subject"], *row["tests"].values())
    ]
    subsets = [next(iter(e["balanced_accuracy"].values())) for e in results["lead_subsets"]]
    assert np.mean(scores) == pytest.approx(0.5, abs=0.06)
    assert np.mean(subsets) == pytest.approx(0.5, abs=0.05)
    assert results["regions"]["by_subject"]["top_1"] < 0.25
    assert "clinical" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_shuffled_fits_score_at_chance_on_an_outside_set_over_many_shuffles():
    # A single one may part the sides by luck, either way round.
    data, other = (synthetic_dataset(8, 1, seed=seed, spread=0.4) for seed in (0, 1))
    simulated, outside = cohort(data, shuffled=True), cohort(other)
    scores = []
    for seed in range(100):
        taught = replace(simulated, seed=seed).taught()
        (margin,) = taught.svm_margins(taught.tables[RAW], [outside.tables[RAW]])
        scores.append(outside.accuracy(margin))
    assert np.mean(scores) == pytest.approx(0.5, abs=0.07)
