"""Starting, watching and checking runs of stand-in beats."""

import asyncio
import importlib.util
import os
import signal
import socket
import ssl
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import LocalCluster, Security
from distributed.comm import connect

from ectopy.cluster.generate import generate
from ectopy.datasets.file import read_dataset
from ectopy.studies.study import load_study
from tests.cluster.standin import StandIn, entries, environment, expected_ecg

ROOT = Path(__file__).resolve().parents[2]
SITES = ("lcc", "summit", "free-wall")
SMALL = load_study(hearts=2, sites=SITES)
SMALL_OPTIONS = ("--hearts=2", *(f"--site={site}" for site in SITES))

needs_jobqueue = pytest.mark.skipif(
    not importlib.util.find_spec("dask_jobqueue"), reason="the extra hpc is absent"
)


class Runs:
    def __init__(self, folder, monkeypatch):
        self.output, self.journal = folder / "data.h5", folder / "journal"
        self.unfinished = folder / "data.h5.unfinished"
        self._monkeypatch, self._processes = monkeypatch, []

    def here(self, cluster, study=SMALL, force=False, **behaviour):
        """Run in this process, on a running cluster or its client."""
        self.use(**behaviour)
        scheduler = getattr(cluster, "scheduler_address", cluster)
        return generate(study, self.output, scheduler=scheduler, force=force)

    def use(self, **behaviour):
        """Make stand-in beats in this process."""
        stand_in = StandIn(str(self.journal), **behaviour)
        self._monkeypatch.setattr("ectopy.sim.subject.build_subject", stand_in.build_subject)
        self._monkeypatch.setattr("ectopy.sim.beat.simulate_beats", stand_in.simulate_beats)

    def stand_in(self, **behaviour):
        """The variables under which worker processes make stand-in beats."""
        return environment(**behaviour, journal=str(self.journal))

    def start(self, *options, before=(), env=None, **behaviour):
        """Start `ectopy generate` as a process group of its own, as a shell does."""
        self.use(**behaviour)  # for the workers of a cluster in this process
        command = [*before, sys.executable, "-m", "ectopy", "generate", *options, "-o", self.output]
        return self.spawn(command, self.stand_in(**behaviour) | (env or {}))

    def spawn(self, command, env=None):
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=self.journal.parent,
            env=os.environ | {"PYTHONPATH": str(ROOT)} | (env or {}),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=_default_signals,
        )
        self._processes.append(process)
        return process

    def stop(self):
        for process in self._processes:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.communicate()

    def steps(self, step, what=None):
        return entries(self.journal, step, what)

    def done(self, step):
        """What the step was done for, in order of name, with repeats."""
        return sorted(what for what, _ in self.steps(step))

    def saved(self, pattern="beat-*"):
        return sorted(path.name for path in self.unfinished.glob(pattern))

    def assert_whole(self, study=SMALL, hearts=None):
        """The output holds exactly the study's stand-in beats, in order, and nothing is left."""
        data, hearts = read_dataset(self.output), hearts or range(study.hearts)
        beats = [(heart, site) for heart in hearts for site in study.sites]
        assert np.array_equal(data.ecg, np.vstack([expected_ecg(*b, study) for b in beats]))
        sinus = np.vstack([expected_ecg(heart, "sinus", study) for heart, _ in beats])
        assert np.array_equal(data.sinus, sinus)
        assert list(data.site) == [site for _, site in beats for _ in range(study.placements)]
        assert not data.missing
        assert not self.unfinished.exists()
        return data


def thread_cluster(workers):
    """Workers as threads of this process, which start at once."""
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        memory_limit=0,
        silence_logs=False,
    )


def _default_signals():
    """Undo what `nohup` or `&` did to the test run itself."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


def finish(process, status=0):
    """The standard error of a process that ends with this status and no traceback."""
    _, errors = process.communicate(timeout=300)
    assert process.returncode == status, f"exit status {process.returncode}\n{errors}"
    assert "Traceback" not in errors, errors
    return errors


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.05)
    return value


def family(process):
    parent = psutil.Process(process.pid)
    return [parent, *parent.children(recursive=True)]


def all_gone(processes):
    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return not any(map(alive, processes))


def listening(processes):
    sockets = [one for process in processes for one in process.net_connections()]
    return {one.laddr for one in sockets if one.status == psutil.CONN_LISTEN}


def listening_hosts(processes):
    return {address.ip for address in listening(processes)}


def answers(address, security):
    """Whether a dask server of the test's own run tells its identity to who has these keys."""

    async def ask():
        comm = await connect(address, timeout=1, **security.get_connection_args("client"))
        await comm.write({"op": "identity"})
        await comm.read()
        await comm.close()

    with suppress(OSError):
        asyncio.run(ask())
        return True
    return False


def assert_closed_to_strangers(processes, ports):
    """Each of the run's ports speaks TLS alone, and refuses a client with no keys or others."""
    addresses, others = listening(processes), Security.temporary()
    assert len(addresses) == ports
    for host, port in addresses:
        assert host == "127.0.0.1"
        assert not answers(f"tcp://{host}:{port}", Security())
        assert not answers(f"tls://{host}:{port}", others)
        keyless = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        keyless.check_hostname, keyless.verify_mode = False, ssl.CERT_NONE
        stream = keyless.wrap_socket(socket.create_connection((host, port), 30))
        with stream, pytest.raises((ssl.SSLError, ConnectionError)):
            stream.recv(1)
    for process in processes:
        assert "PRIVATE KEY" not in str([process.cmdline(), process.environ()])
