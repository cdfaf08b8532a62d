"""The workers of a run: processes on this machine, or those of a running scheduler."""

import asyncio
import importlib.util
import logging
import math
import os
import signal
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

import dask
from distributed import Client, Future, LocalCluster, Security, WorkerPlugin
from distributed.core import Status

from ectopy.cluster.tasks import silenced
from ectopy.errors import EctopyError, InputError

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
CONNECT_S = 10
_LOST = "the connection to the scheduler is lost"

WORKER_CONFIG = {
    # A worker's memory is its solver's, so spilling or pausing would only stall it.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",  # every core is busy, so none should poll
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.tick.limit": "1h",
}
# The next heart takes over the last one's memory. With dask's own setting of the first, glibc would
# map and unmap every temporary array.
WORKER_ENVIRONMENT = {"MALLOC_TRIM_THRESHOLD_": 2**30, "MALLOC_MMAP_MAX_": 0}
_SCHEDULER_CONFIG = {
    "distributed.scheduler.allowed-failures": 0,  # the client resubmits, and finds the culprit
    "distributed.scheduler.work-stealing-interval": "100ms",
    "distributed.scheduler.active-memory-manager.start": False,  # drops a subject between beats
    "distributed.admin.low-level-log-length": 100,
}


class Workers:
    """A client, and the care of the workers behind it."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self._count, self._counted = 0, -math.inf
        self._call: Future | None = None

    def tend(self, tasks_left: int) -> int:
        """The number of workers. Called often, so that a subclass can replace those that left."""
        if time.monotonic() - self._counted > (1 if self._count else 0.1):
            self.check_connection()
            self._count, self._counted = self._look(tasks_left), time.monotonic()
            if forget := getattr(dask.utils.key_split, "cache_clear", None):
                forget()  # or it keeps the keys of up to 100,000 finished tasks
        return self._count

    def recount(self) -> None:
        """Make the next `tend` look afresh, as after a loss."""
        self.check_connection()
        self._counted = -math.inf

    def check_connection(self) -> None:
        """Raise if the scheduler has gone."""
        if self.client.status != "running":
            raise EctopyError(_LOST)

    def _look(self, tasks_left: int) -> int:
        try:
            count = len(self.client.nthreads())
        except OSError as error:
            raise EctopyError(_LOST) from error
        # A cluster that scales itself starts workers only while a task is waiting.
        self._call = None if count else self._call or self.client.submit(int, pure=False)
        return count


@contextmanager
def local_workers(count: int, dashboard: bool = False) -> Iterator[Workers]:
    """`count` processes of one thread each, which listen on loopback."""
    with _environment_kept(), own_scheduler(dashboard, host=LOOPBACK) as client:
        cluster = client.cluster

        async def start() -> None:
            cluster.scale(count)
            await cluster

        try:
            cluster.sync(start)
        except RuntimeError as error:
            raise EctopyError(
                f"the workers did not start ({error}); a script must call generate under"
                ' `if __name__ == "__main__":`'
            ) from error
        try:
            yield Workers(client)
        finally:
            cluster.sync(_stop_now, cluster)


async def _stop_now(cluster: LocalCluster) -> None:
    """A worker would otherwise be given time for its beat, which no one is waiting for."""
    closing = (nanny.close(timeout=0.5) for nanny in cluster.workers.values())
    await asyncio.gather(*closing, return_exceptions=True)
    for nanny in cluster.workers.values():
        nanny.status = Status.closed  # after a timeout, dask 2025.1 would wait for this for ever


@contextmanager
def running_workers(scheduler: str | Client) -> Iterator[Workers]:
    """The workers of a scheduler, by its address or a client. All are left running."""
    with _quiet(), _client_of(scheduler) as client:
        workers = Workers(client)
        workers.check_connection()
        if not client.run_on_scheduler(importlib.util.find_spec, "ectopy"):
            raise InputError(
                f"{client.scheduler.address}: install ectopy where the scheduler and workers run"
            )
        if max(client.nthreads().values(), default=1) > 1:
            log.warning("a worker runs one beat at a time; start them with --nthreads 1")
        yield workers


@contextmanager
def _client_of(scheduler: str | Client) -> Iterator[Client]:
    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(scheduler, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise InputError(f"{scheduler}: no dask scheduler answers there ({error})") from error
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=CONNECT_S)


def site_security() -> Security | None:
    """The TLS settings in dask's configuration, if they cover a whole cluster."""
    site = Security(require_encryption=True)
    whole = site.tls_scheduler_cert and site.tls_worker_cert and site.tls_client_cert
    return site if whole and site.tls_ca_file else None


class _NoWebServer(WorkerPlugin):
    """Dask has no setting for this: even a worker without a dashboard opens a port for one."""

    def setup(self, worker: Any) -> None:
        worker.http_server.stop()


@contextmanager
def own_scheduler(dashboard: bool, **network: Any) -> Iterator[Client]:
    """A scheduler in this process, without workers. Only who holds its keys can connect.

    They are the site's, or else made for this run.
    """
    pages: dict[str, Any] = {} if dashboard else {"distributed.scheduler.http.routes": []}
    environment = {
        f"distributed.nanny.pre-spawn-environ.{name}": value
        for name, value in WORKER_ENVIRONMENT.items()
    }
    with _quiet(), dask.config.set(WORKER_CONFIG | _SCHEDULER_CONFIG | environment | pages):
        try:
            with _deaf_to_terminal():
                cluster = LocalCluster(
                    n_workers=0,
                    threads_per_worker=1,
                    memory_limit=0,
                    security=site_security() or Security.temporary(),
                    scheduler_kwargs={"dashboard": dashboard},
                    dashboard_address=f"{LOOPBACK}:0",
                    silence_logs=logging.CRITICAL,
                    **network,
                )
        except (RuntimeError, ValueError, OSError) as error:
            raise InputError(f"the scheduler cannot start: {error}") from error
        cluster.scheduler.is_unoccupied = _has_no_task
        with cluster, Client(cluster, set_as_default=False, direct_to_workers=True) as client:
            client.register_plugin(_NoWebServer())
            if dashboard:
                log.info("Dashboard: http://%s:%d", LOOPBACK, cluster.scheduler.http_server.port)
            else:
                cluster.loop.add_callback(cluster.scheduler.http_server.stop)
            yield client


def _has_no_task(worker: Any, occupancy: float, tasks: int) -> bool:
    """Whether a worker may take others' beats.

    Dask also lets one with half the mean load do so, not knowing that each change of heart costs
    the solver's set-up. If dask stops asking this, runs are only a little slower.
    """
    return tasks < worker.nthreads


@contextmanager
def _environment_kept() -> Iterator[None]:
    """Dask hands variables to its workers, such as OMP_NUM_THREADS, by setting this process's."""
    names = {*dask.config.get("distributed.nanny.pre-spawn-environ"), *WORKER_ENVIRONMENT}
    before = {name: os.environ.get(name) for name in (*names, "PYTHONHASHSEED")}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks for events that the run reports in a line, such as a lost worker."""
    names = "distributed", "distributed.client", "distributed.scheduler", "tornado", "asyncio"
    with silenced(*names), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # a heart's files
        yield


@contextmanager
def _deaf_to_terminal() -> Iterator[None]:
    """Threads started here, and their processes, leave the terminal's signals to the client."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from_terminal = {signal.SIGINT, signal.SIGHUP}
    before = signal.pthread_sigmask(signal.SIG_BLOCK, from_terminal)
    try:
        resource_tracker.ensure_running()  # now, because starting it unblocks SIGINT
        signal.pthread_sigmask(signal.SIG_BLOCK, from_terminal)
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
