"""What the simulator of 1.0.0 left is kept, and never mixed with today's beats."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from ectopy.datasets.file import SIMULATOR_VERSION, read_dataset, simulator_version, write_dataset
from ectopy.errors import OutputError
from ectopy.sim.population import Population
from ectopy.studies.study import load_study
from ectopy.workflows.describe import describe_file
from tests.cluster.harness import ROOT
from tests.cluster.standin import expected_ecg
from tests.synthetic import synthetic_dataset

RUN = ROOT / "tests/formats/run-v1.h5.unfinished"
CONFIG = json.loads((RUN / "run.json").read_text())["config"]
STUDY = load_study(hearts=1, sites=["lcc", "free-wall"], placements=1, window_ms=200)


def write_old(path, missing=(), **keys):
    data = synthetic_dataset(1, 1, sites=("lcc", "free-wall"))
    write_dataset(replace(data, config=json.dumps(CONFIG | keys), missing=list(missing)), path)


@pytest.mark.parametrize("with_incomplete_output", [False, True])
def test_an_unfinished_run_is_kept_beside_the_output_and_begun_afresh(
    runs, scheduler, caplog, with_incomplete_output
):
    shutil.copytree(RUN, runs.unfinished)
    (runs.output.parent / "data-simulator-1.h5").write_text("mine")
    if with_incomplete_output:
        write_old(runs.output, ["a beat"])
    runs.here(scheduler, STUDY)
    assert runs.done("beat") == ["0/free-wall", "0/lcc", "0/sinus"]
    assert simulator_version(runs.assert_whole(STUDY).config) == SIMULATOR_VERSION

    kept = read_dataset(runs.output.parent / "data-simulator-1-2.h5")
    assert np.array_equal(kept.ecg, expected_ecg(0, "lcc", STUDY))
    assert np.array_equal(kept.sinus, expected_ecg(0, "sinus", STUDY))
    assert (json.loads(kept.config), len(kept.missing)) == (CONFIG, 1)
    assert "corrected" in caplog.text and "data-simulator-1-2.h5" in caplog.text
    assert (runs.output.parent / "data-simulator-1.h5").read_text() == "mine"


def test_a_run_with_only_a_sinus_beat_is_begun_afresh(runs, scheduler, caplog):
    shutil.copytree(RUN, runs.unfinished, ignore=shutil.ignore_patterns("beat-0-0.npz"))
    runs.here(scheduler, STUDY)
    runs.assert_whole(STUDY)
    assert "no ectopic beat" in caplog.text and not list(runs.output.parent.glob("*simulator*"))


def test_a_finished_output_does_not_pass_for_todays(runs, scheduler):
    write_old(runs.output)
    with pytest.raises(OutputError, match=r"corrected.*--force"):
        runs.here(scheduler, STUDY)
    assert simulator_version(read_dataset(runs.output).config) == 1
    assert "corrected" in describe_file(runs.output)["made by"]
    runs.here(scheduler, STUDY, force=True)
    runs.assert_whole(STUDY)


def test_an_old_data_sets_study_keeps_its_chosen_traits_and_not_its_defaults(tmp_path, caplog):
    traits = {"size": [1.1, 1.1], "junction_delay_ms": [150.0, 250.0]}
    write_old(tmp_path / "old.h5", population=traits, monodomain={"coupling_ms": 800})
    study = load_study(tmp_path / "old.h5")
    assert study.population == Population(size=1.1)
    assert study.monodomain == load_study().monodomain
    assert "has since been corrected" in caplog.text
