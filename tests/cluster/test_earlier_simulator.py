"""What the simulators of 1.0.0 and 1.1.0 left is kept, and never mixed with today's beats."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from ectopy.datasets.file import Dataset, read_dataset, write_dataset
from ectopy.datasets.provenance import SIMULATOR_VERSION, simulator_version
from ectopy.errors import OutputError
from ectopy.sim.population import Population
from ectopy.studies.study import load_study
from ectopy.workflows.describe import describe_file
from tests.cluster.harness import ROOT
from tests.cluster.standin import expected_ecg

STUDY = load_study(hearts=1, sites=["lcc", "free-wall"], placements=1, window_ms=200)


class Earlier:
    """The sample run of a simulator, whose beats are stand-ins."""

    def __init__(self, version):
        self.version, self.run = version, ROOT / f"tests/formats/run-v{version}.h5.unfinished"
        self.config = json.loads((self.run / "run.json").read_text())["config"]


@pytest.fixture(params=range(1, min(SIMULATOR_VERSION, 3)))
def old(request):
    return Earlier(request.param)


def write_old(path, config, missing=()):
    ecg, sinus = (expected_ecg(0, site, STUDY) for site in ("lcc", "sinus"))
    labels = {"side": ["LVOT"], "region": ["LCC"], "site": ["lcc"], "subject": ["seed1-heart000"]}
    data = Dataset(
        ecg, [250], [[50, 153]], **labels, placement=[0], sinus=sinus, sinus_qrs=[[50, 155]]
    )
    write_dataset(replace(data, config=json.dumps(config), missing=list(missing)), path)


@pytest.mark.parametrize("with_incomplete_output", [False, True])
def test_an_unfinished_run_is_kept_beside_the_output_and_begun_afresh(
    runs, scheduler, old, caplog, with_incomplete_output
):
    shutil.copytree(old.run, runs.unfinished)
    (runs.output.parent / f"data-simulator-{old.version}.h5").write_text("mine")
    if with_incomplete_output:
        write_old(runs.output, old.config, ["a beat"])
    runs.here(scheduler, STUDY)
    assert runs.done("beat") == ["0/free-wall", "0/lcc", "0/sinus"]
    assert simulator_version(runs.assert_whole(STUDY).config) == SIMULATOR_VERSION

    kept = read_dataset(runs.output.parent / f"data-simulator-{old.version}-2.h5")
    assert np.array_equal(kept.ecg, expected_ecg(0, "lcc", STUDY))
    assert np.array_equal(kept.sinus, expected_ecg(0, "sinus", STUDY))
    assert (json.loads(kept.config), len(kept.missing)) == (old.config, 1)
    assert "corrected" in caplog.text and f"data-simulator-{old.version}-2.h5" in caplog.text
    assert (runs.output.parent / f"data-simulator-{old.version}.h5").read_text() == "mine"


def test_a_run_with_only_a_sinus_beat_is_begun_afresh(runs, scheduler, old, caplog):
    shutil.copytree(old.run, runs.unfinished, ignore=shutil.ignore_patterns("beat-0-0.npz"))
    runs.here(scheduler, STUDY)
    runs.assert_whole(STUDY)
    assert "no ectopic beat" in caplog.text and not list(runs.output.parent.glob("*simulator*"))


def test_a_finished_output_does_not_pass_for_todays(runs, scheduler, old):
    write_old(runs.output, old.config)
    with pytest.raises(OutputError, match=r"corrected.*--force"):
        runs.here(scheduler, STUDY)
    assert simulator_version(read_dataset(runs.output).config) == old.version
    assert "corrected" in describe_file(runs.output)["made by"]
    runs.here(scheduler, STUDY, force=True)
    runs.assert_whole(STUDY)


def test_an_old_data_sets_study_keeps_its_chosen_traits_and_not_its_defaults(tmp_path, old, caplog):
    delay, coupling = {1: ([150.0, 250.0], 800), 2: ([12.9359, 19.8641], 450)}[old.version]
    traits = {"size": [1.1, 1.1], "junction_delay_ms": delay}
    keys = {"population": traits, "monodomain": {"coupling_ms": coupling}}
    write_old(tmp_path / "old.h5", old.config | keys)
    study = load_study(tmp_path / "old.h5")
    assert study.population == Population(size=1.1)
    assert study.monodomain == load_study().monodomain
    assert "has since been corrected" in caplog.text
