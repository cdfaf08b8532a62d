"""A format cannot get a new version without a sample, which later releases must go on opening."""

import importlib
from pathlib import Path

import pytest

SAMPLES = {
    "cluster.store": "run-v{}.*",
    "datasets.file": "dataset-v{}.*",
    "ecg.corrections": "corrections-v{}.*",
    "meshes.readers.heart_file": "heart-v{}.*",
    "ml.doste2022.suite": "results-v{}-study.*",
    "ml.archive": "model-v{}-*.ectopy",
    "ml.baselines.compare": "results-v{}-comparison.*",
    "report.paraview": "series-v{}.*",
    "studies.study": "study-v{}.*",
    "workflows.folder": "folder-v{}.*",
}


@pytest.mark.parametrize("module", SAMPLES)
def test_every_version_of_a_format_has_a_sample(module):
    for version in range(1, importlib.import_module(f"ectopy.{module}").FORMAT_VERSION + 1):
        assert any(Path(__file__).with_name("formats").glob(SAMPLES[module].format(version)))
