import json
from dataclasses import replace

import numpy as np
import pytest

from ectopy.datasets.file import write_dataset
from ectopy.errors import InputError, OutputError
from ectopy.ml.doste2022 import importance as rankings
from ectopy.ml.doste2022 import importance as spaces
from ectopy.ml.doste2022 import scenarios
from ectopy.ml.doste2022.cohort import BY_SUBJECT, RAW, Cohort, svm_margins
from ectopy.ml.doste2022.importance import SubsetSvms
from ectopy.ml.features import feature_names
from ectopy.workflows.experiments import study
from tests.browser import open_page
from tests.ml.stored import key_paths, stored_results
from tests.synthetic import synthetic_dataset, synthetic_patients

SITES = ("rcc", "lcc", "amc", "anteroseptal-1", "posteroseptal-1", "free-wall")
SIM = synthetic_dataset(subjects=3, placements=2, sites=SITES)


def cohort(data, shuffled=False):
    return Cohort.of("set", data, 0, shuffled)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, cli):
    folder = tmp_path_factory.mktemp("study")
    write_dataset(SIM, folder / "sim.h5")
    write_dataset(synthetic_patients(6, 2), folder / "_a<b>$x^$.h5")
    done = cli("study", "sim.h5", "--clinical", "_a<b>$x^$.h5", "-o", "out", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder / "out"


def test_the_analyses_give_their_results_and_a_page_that_opens(folder):
    results = json.loads((folder / "results.json").read_text())
    assert len({tuple(entry["leads"]) for entry in results["lead_subsets"]}) == 4095
    for name in ("raw", "features"):
        assert min(results["cross_validation"][name][k] for k in ("by_row", "by_subject")) > 0.9
    assert [row["scenario"] for row in results["table_2"]] == [1] * 6 + [2, 2, 3, 3]
    assert results["table_2"][0]["tests"]["_a<b>$x^$"]["votes"] == 6
    assert results["table_2"][1]["examples"] == 3 * len(SIM)
    (summary,) = results["lead_summary"].values()
    alone = {entry["lead"]: entry["alone"] for entry in summary["leads"]}
    assert alone["V3"] > 0.9 > alone["II"]  # the made-up sides differ in the chest leads only
    assert results["regions"]["by_subject"]["top_2"] > 0.9
    assert not key_paths(stored_results("study")) - key_paths(results)

    page = open_page(folder / "report.html")
    assert (page.images, page.scripts) == (9, 0)
    for text in ("Scored on _a<b>$x^$", "DS-334", "381", "356", "Pace mapping"):
        assert text in page.text
    with pytest.raises(OutputError, match="--force"):
        study(SIM, folder)


def test_summed_distances_give_the_margins_of_a_plain_svm():
    train, test = cohort(SIM), cohort(synthetic_patients(6, 1))
    found = dict(SubsetSvms(train, [test]).margins(range(2500, 2520)))
    assert len(found) == 20
    for mask, (margin,) in found.items():
        columns = np.repeat([mask >> lead & 1 for lead in range(12)], 10).astype(bool)
        own, unseen = (one.tables[RAW][:, columns] for one in (train, test))
        (expected,) = svm_margins(own, train.lvot, train.weight, [unseen])
        assert margin == pytest.approx(expected, abs=0.01)


def test_folds_by_row_leak_and_folds_by_subject_do_not():
    data = synthetic_patients(40, beats=1, spread=1.5)
    side = np.random.default_rng(0).choice(["LVOT", "RVOT"], 40)
    copies = replace(data, side=side).take(np.repeat(np.arange(40), 4))
    (row,) = scenarios._rows(2, cohort(copies), [], [scenarios.Variant(RAW, augmented=False)])
    assert row["by_row"]["balanced_accuracy"] > 0.8
    assert row["by_subject"]["balanced_accuracy"] < 0.7


def test_the_ranking_finds_the_one_sample_of_v2_that_tells_the_side():
    one = cohort(SIM)
    one.tables[RAW][:, 70:80] = np.random.default_rng(0).normal(size=(len(one), 10))
    one.tables[RAW][:, 76] += 5 * one.lvot
    assert rankings.v2_ranking(one)["ranking"][0]["sample"] == 7


def test_the_feature_that_differs_most_is_that_of_the_changed_lead():
    ecg = SIM.ecg.copy()
    ecg[:, 11] *= 0.3
    found = spaces.shared_space(cohort(SIM), [replace(cohort(replace(SIM, ecg=ecg)), name="b")])
    assert all("V6" in entry["name"] for entry in found["differences"]["b"])
    assert found["differences"]["b"][0]["name"] in feature_names()


def test_patients_cannot_stand_in_for_the_simulated_set(tmp_path):
    with pytest.raises(InputError, match="--clinical"):
        study(synthetic_patients(4), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_with_one_heart_and_no_outside_set_the_report_says_what_is_missing(tmp_path):
    results = study(synthetic_dataset(1, 1, sites=("lcc", "amc", "free-wall")), tmp_path)
    assert results["cross_validation"]["raw"]["by_subject"] is None
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "No outside set was given" in page
    assert "Too few hearts" in page


@pytest.mark.slow
def test_with_shuffled_labels_the_scores_fall_to_chance(tmp_path):
    data, other = (synthetic_dataset(8, 3, seed=seed, spread=0.4) for seed in (0, 1))
    results = study(data, tmp_path, other, shuffle_labels=True)
    scores = [
        entry["balanced_accuracy"]
        for row in results["table_2"]
        for entry in (row["by_row"], row["by_subject"], *row["tests"].values())
    ]
    subsets = [next(iter(e["balanced_accuracy"].values())) for e in results["lead_subsets"]]
    assert np.mean(scores) == pytest.approx(0.5, abs=0.06)
    assert np.mean(subsets) == pytest.approx(0.5, abs=0.02)
    assert results["regions"]["by_subject"]["top_1"] < 0.25
    assert "clinical" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_shuffled_fits_score_at_chance_on_an_outside_set_over_many_shuffles():
    # A single one may part the sides by luck, either way round.
    data, other = (synthetic_dataset(8, 3, seed=seed, spread=0.4) for seed in (0, 1))
    simulated, outside = Cohort.of("in", data, 0, True, True), Cohort.of("out", other, 0, False)
    scores = []
    for seed in range(100):
        taught = replace(simulated.as_recorded, seed=seed).taught()
        fits = scenarios._fits(taught, [outside], scenarios.PLAIN, BY_SUBJECT, tune=False)
        scores.append([np.mean((fit.margins[0] > 0) == outside.lvot) for fit in fits.values()])
    np.testing.assert_allclose(np.mean(scores, axis=0), 0.5, atol=0.07)
