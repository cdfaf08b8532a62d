import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from ectopy.cli.app import build_app
from ectopy.datasets.file import write_dataset
from ectopy.errors import OutputError
from ectopy.ml.baselines import compare as contest
from ectopy.workflows.experiments import compare
from tests.browser import open_page
from tests.ml.stored import key_paths, stored_results
from tests.synthetic import synthetic_dataset, synthetic_patients

ODD_REGION = "<script>$x^{$</script>"


class Oracle:
    """Reads the labels, and has all that the rival methods add to the report."""

    def p_lvot(self, data):
        return np.where(data.side == "LVOT", 0.9, 0.1)

    def p_summit(self, data):
        return np.where(np.isin(data.region, ["summit", "AMC", "free-wall"]), 0.9, 0.1)

    def ranking(self):
        return [("a / b", 0.5)]


def test_the_command_writes_a_report_that_opens_and_results_that_parse(tmp_path, monkeypatch):
    monkeypatch.setattr(contest, "fit_classifier", lambda *_: Oracle())
    patients = synthetic_patients(patients=6, beats=1, window=300, sinus=False)
    write_dataset(replace(patients, region=[ODD_REGION] * 6), tmp_path / "patients.h5")
    write_dataset(synthetic_dataset(3, placements=2, sinus=True), tmp_path / "hearts.h5")
    files = [str(tmp_path / name) for name in ("hearts.h5", "patients.h5")]
    arguments = ["compare", *files, "--method", "svm-raw", "-o", str(tmp_path / "out")]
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
    assert not key_paths(stored_results("comparison")) - key_paths(results)
    page = open_page(tmp_path / "out/report.html")
    assert page.scripts == 0
    for words in ("Trained on simulations, then patients", "DeLong", "Not measurable", "QRS-RVA"):
        assert words in page.text


def test_an_earlier_result_is_not_overwritten(tmp_path):
    (tmp_path / "results.json").write_text("mine")
    with pytest.raises(OutputError, match="--force"):
        compare("absent.h5", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
