"""Studies on the real one-node SLURM that slurm.sh starts."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from ectopy.datasets.file import read_dataset
from ectopy.studies.study import load_study
from tests.cluster.harness import (
    SMALL_OPTIONS,
    assert_closed_to_strangers,
    family,
    finish,
    listening_hosts,
    wait_for,
)

STATE = os.environ.get("ECTOPY_TEST_SLURM")
pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif(not STATE, reason="no test SLURM is running; use `make test-slurm`"),
]


def study_file(folder, table):
    path = folder / "study.toml"
    path.write_text(f'[cluster]\nsystem = "slurm"\nhost = "127.0.0.1"\n{table}\n')
    return path


def jobs(state="all"):
    command = ["squeue", "-h", "-o", "%i", *([] if state == "all" else ["-t", state])]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


@pytest.fixture(autouse=True)
def empty_queue():
    wait_for(lambda: not jobs())
    yield
    subprocess.run(["scancel", "--partition=test"], check=True)


def test_a_study_survives_a_cancelled_job(runs, cli, tmp_path):
    study = study_file(tmp_path, 'queue = "test"\ncores = 2\nadaptive = false')
    options = ["--preset=population", "--hearts=4", "--site=lcc", "--site=free-wall"]
    process = runs.spawn(
        [sys.executable, "-m", "ectopy", "generate", study, *options, "-o", runs.output]
    )
    wait_for(runs.saved, 600)
    [job] = jobs("running")
    subprocess.run(["scancel", job], check=True)
    assert len(runs.saved()) < 12
    errors = finish(process)
    assert f"Job {job} has ended" in errors and errors.count("Submitted job") == 2
    wait_for(lambda: not jobs(), 30)

    local = tmp_path / "local.h5"
    assert cli("generate", *options, "-o", local).returncode == 0
    assert np.array_equal(read_dataset(runs.output).ecg, read_dataset(local).ecg)


def test_ctrl_c_leaves_no_running_or_queued_jobs(runs, tmp_path):
    study = study_file(tmp_path, "cores = 2\njobs = 3")
    process = runs.start(study, *SMALL_OPTIONS, faults={"0/lcc": "hang"})
    [(_, worker)] = wait_for(lambda: runs.steps("beat", "0/lcc"))
    assert jobs("pending")
    daemons = [int(path.read_text()) for path in Path(STATE).glob("*.pid")]
    servers = [*family(process), *map(psutil.Process, [*daemons, worker])]
    servers.append(servers[-1].parent())
    assert all(host.startswith("127.") for host in listening_hosts(servers))
    os.killpg(process.pid, signal.SIGINT)
    finish(process, 130)
    wait_for(lambda: not jobs(), 30)


def test_workers_retire_before_their_wall_time_and_are_replaced(runs, tmp_path):
    study = study_file(tmp_path, 'walltime = "00:01:00"')
    errors = finish(runs.start(study, "--hearts=3", beat_s=1))
    assert errors.count("Submitted job") >= 2
    logs = "".join(path.read_text() for path in tmp_path.glob("slurm-*.out"))
    assert "worker-lifetime-reached" in logs and "TIME LIMIT" not in logs
    runs.assert_whole(load_study(hearts=3))


def test_a_client_without_the_keys_is_refused_by_the_scheduler_and_the_job(runs, tmp_path):
    process = runs.start(study_file(tmp_path, ""), *SMALL_OPTIONS, faults={"0/lcc": "hang"})
    [(_, pid)] = wait_for(lambda: runs.steps("beat", "0/lcc"))
    worker = psutil.Process(pid)
    assert_closed_to_strangers([*family(process), worker, worker.parent()], ports=3)
    os.killpg(process.pid, signal.SIGTERM)
    finish(process, 130)
    assert not list(tmp_path.glob(".ectopy-keys-*"))


def test_too_long_a_job_for_its_partition_stops_the_run_with_the_reason(runs, tmp_path):
    errors = finish(runs.start(study_file(tmp_path, 'walltime = "2-00:00:00"')), 1)
    assert "PartitionTimeLimit" in errors and errors.count("Submitted job") == 1
    wait_for(lambda: not jobs(), 30)


def test_a_refused_job_gives_slurms_reason(runs, tmp_path):
    errors = finish(runs.start(study_file(tmp_path, 'queue = "absent"')), 1)
    assert "slurm did not take the job" in errors and "partition" in errors
