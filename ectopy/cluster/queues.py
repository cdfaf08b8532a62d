"""Workers in the jobs of a queue system."""

import asyncio
import logging
import math
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import Client

from ectopy.cluster.jobs import (
    is_loopback,
    job_states,
    jobqueue,
    make_job,
    submit,
    with_site,
    worker_keys,
)
from ectopy.cluster.pools import Workers, own_scheduler
from ectopy.errors import EctopyError, InputError
from ectopy.studies.cluster import ClusterSettings

log = logging.getLogger(__name__)

POLL_S = 30  # between questions to the queue system, while some job has no worker
GRACE_S = 20  # for a job's worker to be restarted, before the job is given up
IDLE_S = 10  # before an adaptive run gives back a job that it has no tasks for
CANCELS_AT_ONCE = 16
FAILED_ROUNDS = 3  # of jobs that end without a worker, before the run stops


@dataclass
class _Job:
    handle: Any
    cluster: str | None  # where SLURM has several
    seen: float | None = None  # when it last had a worker
    busy: float = 0.0  # when it last had a task


class QueueWorkers(Workers):
    """Keeps the wanted number of jobs in the queue.

    dask-jobqueue's clusters do not replace a job of several workers that has ended, nor notice one
    that fails before its workers start. So the jobs are counted here.
    """

    def __init__(
        self, client: Client, settings: ClusterSettings, memory_bytes: int, keys: dict[str, Path]
    ) -> None:
        super().__init__(client)
        self.settings, self.memory_bytes, self.keys = settings, memory_bytes, keys
        self._reasons = {""}  # for waiting or failing, each told once
        self._hopeless = ""
        self._jobs: dict[str, _Job] = {}
        self._submitted = self._never_started = 0
        self._polled = time.monotonic()
        self._submit_after = 0.0
        self._turn = asyncio.Lock()

    def _look(self, tasks_left: int) -> int:
        workers, now = self.client.sync(self._busy_workers), time.monotonic()
        for worker, busy in workers.items():
            if job := self._jobs.get(worker.partition("-")[0]):
                if job.seen is None:
                    job.busy, self._never_started = now, 0
                job.seen, job.busy = now, now if busy else job.busy
        self._drop_ended(now)
        wanted = self.settings.jobs
        if self.settings.adaptive:
            wanted = min(wanted, math.ceil(tasks_left / self.settings.cores))
            idle = [name for name, job in self._jobs.items() if now - job.busy > IDLE_S]
            idle.sort(key=lambda name: self._jobs[name].busy)  # those still queued go first
            self.cancel(idle[: max(0, len(self._jobs) - wanted)])
        while len(self._jobs) < wanted and self._submit_after < time.monotonic() < now + 1:
            self._submit()
        return len(workers)

    async def _busy_workers(self) -> dict[str, bool]:
        workers = self.client.cluster.scheduler.workers.values()
        return {str(worker.name): bool(worker.processing) for worker in workers}

    def _drop_ended(self, now: float) -> None:
        jobs = self._jobs
        ended = [name for name, job in jobs.items() if job.seen and now - job.seen > GRACE_S]
        if now - self._polled > POLL_S:
            self._polled = now
            ended += self._poll()
        for name in ended:
            log.info("Job %s has ended", jobs[name].handle.job_id)
        self.cancel(ended)
        working = any(job.seen for job in jobs.values())
        if self._hopeless and not working:
            raise EctopyError(
                f"{self.settings.system} will never start the job ({self._hopeless}); check queue,"
                " account, walltime, cores and memory under [cluster]"
            )
        if self._never_started >= FAILED_ROUNDS * self.settings.jobs and not working:
            raise EctopyError(
                f"{self._never_started} jobs ended before a worker reached"
                f" {self.client.scheduler.address}; read their logs, check python, prologue and"
                " host under [cluster], and that the nodes see log_directory, or else this folder"
            )

    def _poll(self) -> list[str]:
        """Ask after the jobs that have brought no worker yet; gives those that never will."""
        unseen = {name: job for name, job in self._jobs.items() if job.seen is None}
        ended, self._hopeless = [], ""
        for cluster in {job.cluster for job in unseen.values()}:
            names = {job.handle.job_id: n for n, job in unseen.items() if job.cluster == cluster}
            for number, state in job_states(self.settings.system, list(names), cluster).items():
                if state.hopeless:
                    self._hopeless = state.reason
                if state.ended or state.hopeless:
                    ended.append(names[number])
                if state.reason not in self._reasons:
                    self._reasons.add(state.reason)
                    log.info("Job %s has not started: %s", number, state.reason)
        self._never_started += len(ended)
        return ended

    def _submit(self) -> None:
        try:
            self.client.sync(self._start, f"job{self._submitted}")
            self._submitted += 1
        except (RuntimeError, ValueError, OSError) as error:
            cause = " ".join(str(error).rpartition("stderr:")[2].split())  # bsub's is thrown away
            cause = cause or "to see why, submit the script that --dry-run prints"
            if not self._submitted:
                raise InputError(f"{self.settings.system} did not take the job: {cause}") from error
            log.warning("a job was not taken, and will be offered again: %s", cause)
            self._submit_after = time.monotonic() + 4 * POLL_S

    async def _start(self, name: str) -> None:
        async with self._turn:  # Ctrl-C must not come between a submission and its record
            address = self.client.scheduler.address
            job = make_job(self.settings, self.memory_bytes, address, name, self.keys)
            self._jobs[name] = _Job(job, await submit(job))
            log.info("Submitted job %s", job.job_id)

    def cancel(self, names: list[str] | None) -> None:
        """Cancel the jobs with these names, or all: the newest first, lest they start."""

        async def cancel() -> None:
            async with self._turn:
                chosen = list(self._jobs)[::-1] if names is None else names
                for start in range(0, len(chosen), CANCELS_AT_ONCE):
                    jobs = map(self._jobs.pop, chosen[start : start + CANCELS_AT_ONCE])
                    await asyncio.gather(*(job.handle.close() for job in jobs))

        if names != []:
            self.client.sync(cancel)


@contextmanager
def queue_workers(
    settings: ClusterSettings, memory_bytes: int, dashboard: bool = False
) -> Iterator[Workers]:
    """A scheduler here, and workers in jobs of `memory_bytes` each. No job outlasts the block."""
    jobqueue()
    with (
        own_scheduler(dashboard, **_network(with_site(settings))) as client,
        worker_keys(settings, client.security) as keys,
    ):
        log.info("Scheduler: %s", client.scheduler.address)
        workers = QueueWorkers(client, settings, memory_bytes, keys)
        try:
            yield workers
        finally:
            workers.cancel(None)


def _network(settings: ClusterSettings) -> dict[str, str]:
    """One address to listen on. Dask's default is all of them."""
    if settings.interface and not settings.host:
        return {"interface": settings.interface}
    name = settings.host or socket.gethostname()
    try:
        host = socket.gethostbyname(name)
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"{name} has no address; give host or interface under [cluster]"
        ) from error
    if is_loopback(host) and not settings.host:
        log.warning("other nodes cannot reach %s; give host under [cluster]", host)
    return {"host": host}
