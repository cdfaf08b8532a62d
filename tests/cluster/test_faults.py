"""Real processes that are killed, stopped or out of disk lose nothing."""

import os
import shutil
import signal
import subprocess
import sys
import urllib.request

import numpy as np
import pytest

from ectopy.cluster.pools import local_workers
from ectopy.datasets.file import read_dataset
from ectopy.errors import OutputError
from ectopy.studies.study import load_study
from tests.cluster.harness import (
    SMALL,
    SMALL_OPTIONS,
    all_gone,
    assert_closed_to_strangers,
    family,
    finish,
    thread_cluster,
    wait_for,
)


def test_a_worker_killed_in_mid_beat_costs_only_that_beat(runs):
    process = runs.start(*SMALL_OPTIONS, "--workers=1", faults={"1/summit": "hang-once"})
    [(_, worker)] = wait_for(lambda: runs.steps("beat", "1/summit"))
    os.kill(worker, signal.SIGKILL)
    errors = finish(process)
    assert "seed1-heart001" in errors and "will run again" in errors
    assert "\x1b" not in errors and "\r" not in errors
    runs.assert_whole()


def test_only_who_holds_the_runs_keys_can_connect(runs):
    process = runs.start(*SMALL_OPTIONS, "--workers=1", faults={"0/lcc": "hang"})
    wait_for(lambda: runs.steps("beat", "0/lcc"))
    assert_closed_to_strangers(family(process), ports=3)  # the scheduler, the worker and its nanny


def test_a_dashboard_is_served_on_loopback_when_asked_for():
    with local_workers(0, dashboard=True) as workers:
        link = workers.client.dashboard_link.removesuffix("/status")
        assert link.startswith("http://127.0.0.1:")
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert direct.open(f"{link}/health").read() == b"ok"


def test_a_set_that_is_killed_as_it_grows_is_unharmed_and_then_grows_alike(runs, scheduler):
    larger = SMALL.model_copy(update={"hearts": 4})
    at_once = runs.here(scheduler, larger).read_bytes()
    runs.output.unlink()
    before = runs.here(scheduler).read_bytes()
    runs.journal.unlink()
    process = runs.start(*SMALL_OPTIONS, "--hearts=4", "--workers=1", faults={"3/summit": "hang"})
    wait_for(lambda: runs.steps("beat", "3/summit") and runs.saved())
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    assert runs.output.read_bytes() == before
    assert runs.here(scheduler, larger).read_bytes() == at_once
    assert {beat[0] for beat in runs.done("beat")} == {"2", "3"}


def test_the_beats_of_one_heart_spread_over_the_workers(runs):
    finish(runs.start("--hearts=1", "--workers=2", beat_s=0.3))
    assert len({worker for _, worker in runs.steps("beat")}) == 2
    assert runs.done("build") == ["0/build"]
    runs.assert_whole(load_study(hearts=1))


def test_a_killed_client_resumes_with_its_beats(runs, scheduler):
    process = runs.start(*SMALL_OPTIONS, "--workers=2", faults={"1/summit": "hang"})
    wait_for(lambda: runs.steps("beat", "1/summit"))
    wait_for(lambda: len(runs.saved()) == 7)  # the free worker takes over all the other beats
    with pytest.raises(OutputError, match="another run is writing it"):
        runs.here(scheduler)
    processes = family(process)
    process.kill()
    wait_for(lambda: all_gone(processes))
    assert not runs.output.exists()

    runs.journal.unlink()
    runs.here(scheduler)
    assert runs.done("beat") == ["1/summit"]
    assert runs.done("build") == ["1/build"]
    runs.assert_whole()


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGHUP, marks=pytest.mark.slow)]
)
def test_ctrl_c_or_a_dropped_login_stops_cleanly(runs, scheduler, number):
    process = runs.start(*SMALL_OPTIONS, "--workers=1", faults={"1/summit": "hang"})
    wait_for(lambda: runs.steps("beat", "1/summit") and len(runs.saved()) >= 4)
    processes = family(process)
    os.killpg(process.pid, number)  # as a terminal does
    assert "beats are saved" in finish(process, 130)
    wait_for(lambda: all_gone(processes), 10)
    assert not runs.output.exists()
    runs.here(scheduler)
    runs.assert_whole()


@pytest.mark.slow
def test_a_beat_that_always_kills_its_worker_fails_alone(runs):
    errors = finish(runs.start(*SMALL_OPTIONS, "--workers=1", faults={"0/summit": "die"}), 1)
    assert "seed1-heart000, site summit: its worker died" in errors
    data = read_dataset(runs.output)
    assert len(data) == 5 * 13 and len(data.missing) == 1


@pytest.mark.slow
def test_a_heart_that_always_kills_its_worker_is_given_up(runs):
    finish(runs.start(*SMALL_OPTIONS, "--workers=1", faults={"1/build": "die"}), 1)
    data = read_dataset(runs.output)
    assert set(data.subject) == {"seed1-heart000"} and len(data) == 39 and len(data.missing) == 4
    assert len(runs.steps("build", "1/build")) == 5


def test_a_scheduler_that_goes_away_gives_a_message(runs, scheduler):
    with thread_cluster(1) as doomed:
        process = runs.start(*SMALL_OPTIONS, f"--scheduler={doomed.scheduler_address}", beat_s=0.5)
        wait_for(runs.saved)
    assert "the connection to the scheduler is lost" in finish(process, 1)
    runs.here(scheduler)
    runs.assert_whole()


def test_a_file_size_limit_gives_a_message_and_keeps_the_beats(runs, scheduler):
    limit = ["sh", "-c", 'ulimit -f 1000 && exec "$@"', "sh"]  # above a beat, below the data set
    process = runs.start(*SMALL_OPTIONS, f"--scheduler={scheduler.scheduler_address}", before=limit)
    errors = finish(process, 1)
    assert "cannot be written: File too large" in errors and "8 of 8 beats are saved" in errors
    assert not runs.output.exists()
    runs.journal.unlink()
    runs.here(scheduler)
    assert runs.done("beat") == []
    runs.assert_whole()


def test_a_disk_that_fills_in_mid_run_gives_a_message_and_keeps_the_beats(runs, scheduler):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"]).returncode:
        pytest.skip("no private mounts here, for a small disk")
    disk, output = runs.output.parent / "disk", runs.output
    disk.mkdir()
    # A 6 MB disk that only this shell sees. Another file fills it once a beat is saved.
    script = """
        mount -t tmpfs -o size=6m tmpfs disk || exit 9
        "$@" & run=$!
        until ls disk/*/beat-* >/dev/null 2>&1 || ! kill -0 $run; do sleep 0.05; done
        head -c 6000000 /dev/zero >disk/filler 2>/dev/null
        wait $run; status=$?
        cp -r disk/data.h5* . && exit $status
    """
    runs.output = disk / "data.h5"
    before = ["unshare", "-rm", "sh", "-c", script, "sh"]
    address = f"--scheduler={scheduler.scheduler_address}"
    process = runs.start(*SMALL_OPTIONS, address, before=before, beat_s=0.3)
    assert "No space left on device" in finish(process, 1)
    runs.output = output
    assert runs.saved() and not output.exists()

    wait_for(lambda: not scheduler.scheduler.tasks)
    runs.here(scheduler)
    runs.assert_whole()


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["eikonal", "monodomain"])
def test_real_beats_are_bit_identical_across_workers_and_interruptions(runs, cli, solver):
    options = ["--hearts=2", "--site=lcc", "--site=free-wall", "--resolution=1.5"]
    command = ["generate", *options, f"--solver={solver}"]
    straight = runs.output.with_name("straight.h5")
    assert cli(*command, "--workers=1", "-o", straight).returncode == 0

    process = runs.spawn(
        [sys.executable, "-m", "ectopy", *command, "--workers=2", "-o", runs.output]
    )
    wait_for(runs.saved, 600)
    process.kill()
    process.communicate()
    assert cli(*command, "--workers=3", "-o", runs.output).returncode == 0

    assert straight.read_bytes() == runs.output.read_bytes()
    assert len(np.unique(read_dataset(straight).ecg, axis=0)) == 2 * 2 * 13

    grown = runs.output.with_name("grown.h5")
    assert cli(*command, "--hearts=1", "-o", grown).returncode == 0
    assert cli("generate", grown, "--hearts=2", "-o", grown).returncode == 0
    assert grown.read_bytes() == straight.read_bytes()
    assert load_study(straight) == load_study(runs.output)
