"""What a run writes, and what the same or another command does afterwards."""

import json
import shutil
import socket
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from distributed import Client

from ectopy.cluster.generate import generate
from ectopy.cluster.plan import make_plan
from ectopy.cluster.resources import estimate
from ectopy.cluster.store import Store
from ectopy.cluster.tasks import TaskConfig, build_task
from ectopy.datasets.file import read_dataset, write_dataset
from ectopy.datasets.provenance import CODE_KEY
from ectopy.errors import InputError, OutputError, SimulationError
from ectopy.studies.study import load_study
from tests.cluster.harness import ROOT, SITES, SMALL, thread_cluster, wait_for


@pytest.fixture
def unfinished(runs, scheduler):
    """A run that lacks one beat of heart 1, and has no output yet."""
    with pytest.raises(SimulationError):
        runs.here(scheduler, faults={"1/summit": "raise"})
    runs.output.unlink()
    runs.journal.unlink()
    return runs


@pytest.fixture
def unread_hearts(monkeypatch):
    """Lets any text pass for a heart file."""
    monkeypatch.setattr("ectopy.cluster.plan.Plan.check_hearts", lambda plan: None)


def test_each_row_has_its_labels_sinus_beat_and_parameters(runs, scheduler):
    runs.here(scheduler)
    data = runs.assert_whole()
    assert list(data.subject) == ["seed1-heart000"] * 39 + ["seed1-heart001"] * 39
    assert list(data.side[:39:13]) == ["LVOT", "LVOT", "RVOT"]
    assert list(data.region[:39:13]) == ["LCC", "summit", "free-wall"]
    assert list(data.placement) == list(range(13)) * 6
    assert list(data.qrs[:39:13, 1]) == [153, 156, 159] and (data.sinus_qrs[:, 1] == 155).all()
    assert list(data.parameters["size"][::13]) == [1, 1, 1, 2, 2, 2]
    assert list(data.parameters["focus"][::13]) == [3, 6, 9] * 2
    shifts = data.parameters["electrodes_left_mm"].reshape(6, 13)
    assert (shifts == shifts[0]).all() and shifts[0, 0] == 0 and shifts.any()
    assert runs.done("build") == ["0/build", "1/build"] and len(runs.done("beat")) == 8
    assert estimate(SMALL).file_bytes == pytest.approx(runs.output.stat().st_size, rel=0.15)


def test_without_sinus_beats_there_is_no_sinus_array(runs, scheduler):
    runs.here(scheduler, load_study(hearts=1, sites=["lcc"], sinus=False, placements=2))
    data = read_dataset(runs.output)
    assert len(data) == 2 and data.sinus is None and runs.done("beat") == ["0/lcc"]


def test_a_finished_study_is_left_alone(runs, scheduler):
    runs.here(scheduler)
    before = runs.output.stat()
    runs.journal.unlink()
    same = load_study(preset="standard", hearts=2, sites=SITES, resolution_mm=1.2)
    runs.here(scheduler, same)
    assert runs.output.stat().st_mtime_ns == before.st_mtime_ns and not runs.journal.exists()


def test_a_data_set_is_made_again_from_its_config(runs, scheduler):
    study = load_study(hearts=1, seed=7, window_ms=250, sites=["ncc"], population={"size": 1.1})
    runs.here(scheduler, study)
    assert load_study(runs.output) == study


def test_another_studys_output_needs_force(runs, scheduler):
    runs.here(scheduler)
    other = load_study(hearts=2, sites=SITES, seed=2)
    with pytest.raises(OutputError, match=r"seed was 1 and is now 2.*--force"):
        runs.here(scheduler, other)
    runs.assert_whole()
    runs.here(scheduler, other, force=True)
    runs.assert_whole(other)


def test_a_file_of_another_kind_is_not_overwritten(runs, scheduler):
    runs.output.write_text("my notes")
    with pytest.raises(OutputError, match="--force"):
        runs.here(scheduler)
    assert runs.output.read_text() == "my notes" and not runs.unfinished.exists()


def test_a_changed_study_is_never_mixed_into_an_unfinished_run(unfinished, scheduler):
    other = load_study(hearts=2, sites=SITES, seed=2)
    with pytest.raises(InputError, match=r"another study \(seed was 1"):
        unfinished.here(scheduler, other)
    stray = (unfinished.unfinished / "beat-0-0.npz").read_bytes()
    with pytest.raises(SimulationError):
        unfinished.here(scheduler, other, force=True, faults={"1/lcc": "raise"})
    (unfinished.unfinished / "beat-0-0.npz").write_bytes(stray)
    unfinished.here(scheduler, other)
    unfinished.assert_whole(other)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:9000] + b"rot" + b[9003:]],
    ids=["cut short", "empty", "altered"],
)
def test_a_damaged_piece_is_made_again(unfinished, scheduler, damage):
    piece = unfinished.unfinished / "beat-0-0.npz"
    piece.write_bytes(damage(piece.read_bytes()))
    unfinished.here(scheduler)
    assert unfinished.done("beat") == ["0/lcc", "1/summit"]
    unfinished.assert_whole()


def test_a_run_of_a_newer_format_is_refused(unfinished, scheduler):
    record = unfinished.unfinished / "run.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"format_version": 99}))
    with pytest.raises(InputError, match="upgrade ectopy"):
        unfinished.here(scheduler)
    assert len(unfinished.saved()) == 7


def test_a_passing_fault_is_retried(runs, scheduler):
    runs.here(scheduler, faults={"0/lcc": "raise-once", "1/build": "raise-once"})
    runs.assert_whole()


def test_a_failed_beat_is_reported_while_the_rest_go_on(runs, scheduler):
    with pytest.raises(SimulationError, match="is incomplete: 2 of 8 beats"):
        runs.here(scheduler, faults={"0/summit": "raise", "1/sinus": "raise"})
    assert len(runs.steps("beat", "0/summit")) == 3
    data = read_dataset(runs.output)
    assert data.missing == [
        "seed1-heart000, site summit: the wave blocked",
        "seed1-heart001, site sinus: the wave blocked",
    ]
    assert list(data.sinus_qrs[::13, 0]) == [50, 50, -1, -1, -1]
    with h5py.File(runs.output) as file:
        assert not file.attrs["complete"]

    runs.journal.unlink()
    runs.here(scheduler)
    assert runs.done("beat") == ["0/summit", "1/sinus"]
    runs.assert_whole()


def test_nothing_is_written_if_no_heart_can_be_built(runs, scheduler):
    with pytest.raises(SimulationError, match="every ectopic beat failed"):
        runs.here(scheduler, faults={"0/build": "raise", "1/build": "raise"})
    assert not runs.output.exists() and not runs.unfinished.exists()


def test_workers_hold_few_hearts_and_none_afterwards(runs, scheduler, monkeypatch):
    held, save = [], Store.save

    def watching(*arguments):
        held.append(sum(str(key).startswith("subject") for key in list(scheduler.scheduler.tasks)))
        save(*arguments)

    monkeypatch.setattr(Store, "save", watching)
    runs.here(scheduler, load_study(hearts=16, sites=["lcc"], placements=1), beat_s=0.02)
    assert 1 <= max(held) <= 6  # three in use, and those that dask has yet to forget
    assert len(runs.done("build")) == 16
    wait_for(lambda: not scheduler.scheduler.tasks, 10)


def test_heart_files_travel_with_their_companions(runs, scheduler, tmp_path, unread_hearts):
    (tmp_path / "mine.pts").write_text("points")
    (tmp_path / "mine.elem").write_text("elements")
    study = load_study(hearts=1, heart_files=[tmp_path / "mine.pts"], sites=["lcc"])
    runs.here(scheduler, study)
    data = runs.assert_whole(study, hearts=[0, "points+elements"])
    assert list(data.subject[::13]) == ["seed1-heart000", "mine"]
    assert np.array_equal(data.parameters["size"][::13], [1, np.nan], equal_nan=True)
    assert not runs.done("read")[0].startswith(str(tmp_path))


def test_a_heart_files_content_counts_and_its_folder_does_not(
    runs, scheduler, tmp_path, unread_hearts, caplog
):
    first, moved = tmp_path / "mine.vtk", tmp_path / "moved" / "mine.vtk"
    first.write_text("one")
    runs.here(scheduler, load_study(heart_files=[first], sites=["lcc"]))
    moved.parent.mkdir()
    first.rename(moved)
    study = load_study(heart_files=[moved], sites=["lcc"])
    runs.here(scheduler, study)
    assert len(runs.done("build")) == 1
    moved.write_text("two")
    with pytest.raises(OutputError, match="the content of heart mine changed"):
        runs.here(scheduler, study)
    first.write_text("two")
    load_study(runs.output)
    assert "mine.vtk has changed since" in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sites": ["sumit"]}, "did you mean 'summit'"),
        ({"sites": ["sinus"]}, "not a site"),
        ({"heart_files": ["absent.vtk"]}, "absent.vtk: no such file"),
        ({"heart_files": ["junk.vtk"]}, "junk.vtk"),
        ({"heart_files": ["junk.vtk", "junk.vtk"]}, "2 hearts are named 'junk'"),
    ],
)
def test_bad_input_is_refused_before_any_work(
    runs, scheduler, tmp_path, monkeypatch, keys, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "junk.vtk").write_text("not a heart")
    with pytest.raises(InputError, match=message):
        runs.here(scheduler, load_study(**keys))
    assert [path.name for path in tmp_path.iterdir()] == ["junk.vtk"]


@pytest.mark.parametrize(
    "where", [{"workers": 0}, {"workers": 10**6}, {"workers": 1, "scheduler": "127.0.0.1:1"}]
)
def test_impossible_workers_are_refused(runs, where):
    with pytest.raises(InputError, match="--workers"):
        generate(SMALL, runs.output, **where)
    assert not runs.unfinished.exists()


def test_a_scheduler_that_does_not_answer_is_named(runs, monkeypatch):
    monkeypatch.setattr("ectopy.cluster.pools.CONNECT_S", 0.5)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no dask scheduler answers"):
            generate(SMALL, runs.output, scheduler=f"127.0.0.1:{unused.getsockname()[1]}")


def test_a_cluster_that_scales_itself_from_no_workers_is_woken(runs):
    with thread_cluster(0) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=50)
        runs.here(cluster)
    runs.assert_whole()


def test_too_small_a_disk_is_reported_before_any_work(runs, scheduler, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: (10**9, 0, 10**6))
    with pytest.raises(OutputError, match=r"the disk has 1\.0 MB free"):
        runs.here(scheduler)
    assert not runs.journal.exists()


def test_too_fine_a_grid_for_the_memory_is_refused_and_leaves_no_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=10**9))
    with pytest.raises(InputError, match="coarser --resolution"):
        generate(load_study(hearts=1, resolution_mm=0.3), tmp_path / "new" / "data.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("other", "message"),
    [({"version": "0.0.1"}, r"the client 0\.0\.1"), ({"digest": "0"}, "not the client's")],
)
def test_a_worker_with_another_ectopy_refuses_work(other, message):
    with pytest.raises(InputError, match=message):
        build_task(TaskConfig(SMALL.settings, **other), 0, {})


def test_an_unfinished_run_of_format_3_resumes(runs, scheduler):
    shutil.copytree(ROOT / "tests/formats/run-v3.h5.unfinished", runs.unfinished)
    study = load_study(hearts=1, sites=["lcc", "free-wall"], placements=1, window_ms=200)
    record = runs.unfinished / "run.json"
    todays = {"config": json.loads(make_plan(study).config)}  # as if the simulator were unchanged
    record.write_text(json.dumps(json.loads(record.read_text()) | todays))
    runs.here(scheduler, study)
    assert runs.done("beat") == ["0/free-wall"]
    runs.assert_whole(study)


def test_a_dask_client_serves_as_the_scheduler_and_stays_open(runs, scheduler):
    with Client(scheduler, set_as_default=False) as client:
        runs.here(client)
        assert client.submit(abs, -2).result() == 2
    runs.assert_whole()


def hearts(count, **keys):
    return load_study(hearts=count, sites=SITES, **keys)


def test_a_grown_set_is_the_one_made_at_once(runs, scheduler, tmp_path, unread_hearts):
    (tmp_path / "mine.vtk").write_text("mine")
    files = {"heart_files": [tmp_path / "mine.vtk"]}  # whose rows stay the last
    at_once = runs.here(scheduler, hearts(2, **files)).read_bytes()
    runs.output.unlink()
    runs.here(scheduler, hearts(0, **files)).chmod(0o600)
    runs.journal.unlink()
    assert runs.here(scheduler, hearts(2, **files)).read_bytes() == at_once
    assert runs.done("build") == ["0/build", "1/build"]
    assert runs.output.stat().st_mode & 0o777 == 0o600


def test_an_unfinished_run_grows_too(unfinished, scheduler):
    unfinished.here(scheduler, hearts(3))
    assert unfinished.done("beat") == ["1/summit", "2/free-wall", "2/lcc", "2/sinus", "2/summit"]
    unfinished.assert_whole(hearts(3))


def test_a_growth_that_fails_keeps_every_row_and_needs_no_folder_to_go_on(runs, scheduler):
    before = read_dataset(runs.here(scheduler))
    with pytest.raises(SimulationError, match="incomplete: 1 of 12"):
        runs.here(scheduler, hearts(3), faults={"2/sinus": "raise"})
    assert np.array_equal(read_dataset(runs.output).ecg[: len(before)], before.ecg)
    shutil.rmtree(runs.unfinished)
    runs.journal.unlink()
    runs.here(scheduler, hearts(3))
    assert runs.done("beat") == ["2/sinus"]
    runs.assert_whole(hearts(3))


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def reorder(path):
    write_dataset(read_dataset(path).take(slice(None, None, -1)), path, force=True)


def from_other_code(path):
    with h5py.File(path, "r+") as file:
        file.attrs["config"] = json.dumps(json.loads(file.attrs["config"]) | {CODE_KEY: "0" * 64})


@pytest.mark.parametrize(
    ("change", "studies", "message"),
    [
        (Path.stat, [hearts(1)], "hearts was 2 and is now 1"),
        (Path.stat, [hearts(3, seed=2)], "seed was 1"),
        (flip_a_bit, [SMALL, hearts(3)], "damaged"),
        (reorder, [SMALL, hearts(3)], "reordered"),
        (from_other_code, [SMALL, hearts(3)], "the simulator's code changed"),
    ],
)
def test_what_is_not_this_studys_neither_grows_nor_passes_for_finished(
    runs, scheduler, change, studies, message
):
    change(runs.here(scheduler))
    before = runs.output.read_bytes()
    for study in studies:
        with pytest.raises(OutputError, match=f"{message}.*--force"):
            runs.here(scheduler, study)
    assert runs.output.read_bytes() == before and not runs.unfinished.exists()
