"""Eikonal beats share tasks, and still succeed, fail and resume one by one."""

import pytest

from ectopy.cluster.pools import Workers
from ectopy.datasets.file import read_dataset
from ectopy.errors import SimulationError
from ectopy.studies.study import load_study
from tests.cluster.harness import SITES, SMALL_OPTIONS, finish

EIKONAL = load_study(hearts=2, sites=SITES, solver="eikonal")


def test_a_hearts_beats_share_one_task(runs, scheduler):
    runs.here(scheduler, EIKONAL)
    assert runs.done("beats") == ["0/4", "1/4"]
    runs.assert_whole(EIKONAL)


def test_many_beats_are_shared_among_tasks(runs, scheduler):
    study = load_study(hearts=1, foci=70, solver="eikonal", placements=1)
    runs.here(scheduler, study)
    assert runs.done("beats") == ["0/32", "0/32", "0/7"]
    assert list(read_dataset(runs.output).site) == [f"focus-{n:04d}" for n in range(70)]


@pytest.mark.parametrize("solver, tasks", [("eikonal", 2), ("monodomain", 8)])
def test_workers_are_asked_for_by_tasks_and_not_by_beats(
    runs, scheduler, monkeypatch, solver, tasks
):
    asked, tend = [], Workers.tend
    monkeypatch.setattr(Workers, "tend", lambda self, left: asked.append(left) or tend(self, left))
    runs.here(scheduler, EIKONAL.model_copy(update={"solver": solver}))
    assert max(asked) == tasks


def test_a_beat_that_fails_spares_the_others_of_its_task(runs, scheduler):
    with pytest.raises(SimulationError, match=r"1 of 8 beats.*site summit: the wave blocked"):
        runs.here(scheduler, EIKONAL, faults={"1/summit": "raise"})
    runs.journal.unlink()
    runs.here(scheduler, EIKONAL)
    assert runs.done("beat") == ["1/summit"]
    runs.assert_whole(EIKONAL)


def test_a_heart_that_cannot_be_built_fails_its_own_beats(runs, scheduler):
    with pytest.raises(SimulationError, match=r"4 of 8 beats.*heart001"):
        runs.here(scheduler, EIKONAL, faults={"1/build": "raise"})
    assert set(read_dataset(runs.output).subject) == {"seed1-heart000"}


@pytest.mark.slow
def test_a_beat_that_kills_its_worker_is_taken_out_of_its_task(runs):
    options = *SMALL_OPTIONS, "--workers=1", "--solver=eikonal"
    errors = finish(runs.start(*options, faults={"0/summit": "die"}), 1)
    assert "seed1-heart000, site summit: its worker died" in errors
    data = read_dataset(runs.output)
    assert len(data) == 5 * 13 and len(data.missing) == 1
