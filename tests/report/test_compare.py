import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from ectopy.cli.app import build_app
from ectopy.datasets.file import write_dataset
from ectopy.errors import OutputError
from ectopy.ml.baselines import compare as comparison
from ectopy.workflows.experiments import compare
from tests.browser import open_page
from tests.synthetic import synthetic_dataset, synthetic_patients

ODD_REGION = "<script>$x^{$</script>"


class Oracle:
    """Reads the labels, and has all that the baselines add to the report."""

    def p_lvot(self, data):
        return np.where(data.side == "LVOT", 0.9, 0.1)

    def p_summit(self, data):
        return np.where(np.isin(data.region, ["summit", "AMC", "free-wall"]), 0.9, 0.1)

    def ranking(self, data):
        return [("a / b", 0.5)]


def test_the_command_writes_a_report_that_opens_and_results_that_parse(tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "fit_classifier", lambda *_: Oracle())
    patients = synthetic_patients(patients=6, beats=1, window=300, sinus=False)
    write_dataset(replace(patients, region=[ODD_REGION] * 6), tmp_path / "patients.h5")
    write_dataset(synthetic_dataset(3, placements=2, sinus=True), tmp_path / "hearts.h5")
    files = [str(tmp_path / name) for name in ("hearts.h5", "patients.h5")]
    arguments = ["compare", *files, "--method", "svm-raw", "--model", "shipped"]
    arguments += ["-o", str(tmp_path / "out")]
    run = CliRunner().invoke(build_app(), arguments, catch_exceptions=False)
    assert run.exit_code == 0
    assert "v2s-v3r" in run.stdout

    results = json.loads((tmp_path / "out/results.json").read_text())
    model = results["tested_on"]["simulations"]["entries"][0]
    assert model["shap"] == {"a / b": pytest.approx(0.5)}
    assert model["cascade"] == {  # six votes a site; the free wall never reaches the second network
        "RVOT": {"RVOT": 30, "LVOT": 0, "summit": 0},
        "LVOT": {"RVOT": 0, "LVOT": 30, "summit": 6},
        "summit": {"RVOT": 0, "LVOT": 0, "summit": 6},
    }
    page = open_page(tmp_path / "out/report.html")
    assert page.scripts == 0
    for words in ("Trained on simulations, then patients", "DeLong", "Not measurable", "QRS-RVA"):
        assert words in page.text

    with (tmp_path / "out/scores.csv").open(encoding="utf-8-sig") as file:
        rows = {(r["tested_on"], r["trained_on"], r["name"]): r for r in csv.DictReader(file)}
    oracle = rows["patients", "simulations", "svm-raw"]
    assert (oracle["auc"], oracle["LVOT_as_LVOT"], oracle["RVOT_as_RVOT"]) == ("1", "2", "4")
    assert float(oracle["log_loss"]) == pytest.approx(-np.log(0.9), abs=1e-5)
    assert ("patients", "its own data", "shipped") in rows
    for name in ("roc", "calibration", "predictive-values"):
        assert (tmp_path / f"out/patients-{name}.png").read_bytes().startswith(b"\x89PNG")
    for path in (tmp_path / "out").iterdir():
        assert not any(name.encode() in path.read_bytes() for name in patients.subject), path


def test_the_patients_are_named_only_on_request_and_keep_their_answers():
    patients = synthetic_patients(patients=6, beats=1)
    named, numbered = (
        comparison.compare_methods(patients, "shipped", ids=ids)["tested_on"]["patients"]
        for ids in (True, False)
    )
    assert named["votes"]["subject"] == patients.subject.tolist()
    assert numbered["votes"]["subject"] == list("123456")
    pairs = [
        zip(c["votes"]["side"], c["entries"][0]["p_lvot"], strict=True) for c in (named, numbered)
    ]
    assert set(pairs[0]) == set(pairs[1])


def test_an_earlier_result_is_not_overwritten(tmp_path):
    (tmp_path / "results.json").write_text("mine")
    with pytest.raises(OutputError, match="--force"):
        compare("absent.h5", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
