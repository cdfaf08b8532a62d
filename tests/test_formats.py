"""A format cannot get a new version without a sample, which later releases must go on opening."""

import importlib
from pathlib import Path

import pytest

SAMPLES = {
    "cluster.running.store": "run-v{}.*",
    "ecg.datasets.dataset": "dataset-v{}.*",
    "meshes.importing.heart_file": "heart-v{}.*",
    "ml.analyses.suite": "results-v{}-study.*",
    "ml.models.container": "model-v{}-*.ectopy",
    "ml.rivals.comparing.comparison": "results-v{}-comparison.*",
    "report.belief_mesh": "location-v{}.*",
    "report.paraview": "series-v{}.*",
    "sim.storage": "subject-v{}.*",
    "studies.study": "study-v{}.*",
    "workflows.folder": "folder-v{}.*",
}


@pytest.mark.parametrize("module", SAMPLES)
def test_every_version_of_a_format_has_a_sample(module):
    for version in range(1, importlib.import_module(f"ectopy.{module}").FORMAT_VERSION + 1):
        assert any(Path(__file__).with_name("formats").glob(SAMPLES[module].format(version)))
