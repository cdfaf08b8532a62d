"""Workers in the jobs of a queue system, through dask-jobqueue."""

import asyncio
import getpass
import ipaddress
import logging
import math
import re
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import dask
from distributed import Client, Security
from distributed.comm import get_address_host

from ectopy.cluster.pools import LOOPBACK, WORKER_CONFIG, WORKER_ENVIRONMENT, Workers, own_scheduler
from ectopy.errors import EctopyError, InputError
from ectopy.extras import require
from ectopy.studies.cluster import ClusterSettings

_OLD_NAMES = {
    "job-script-prologue": "env-extra",
    "job-directives-skip": "header-skip",
    "job-extra-directives": "job-extra",
    "worker-extra-args": "extra",
}


def site_value(system: str, key: str) -> Any:
    """The site's setting for a queue system, or None."""
    return dask.config.get(f"jobqueue.{system}.{key}", None)


def site_lines(system: str, key: str) -> tuple[str, ...]:
    """Likewise a list, which may stand under the name that dask-jobqueue once gave it."""
    lines = site_value(system, key) or site_value(system, _OLD_NAMES[key]) or ()
    if isinstance(lines, str):
        return (lines,)
    if not isinstance(lines, list | tuple | set):
        raise InputError(f"jobqueue.{system}.{key} in dask's configuration must be a list")
    return tuple(str(line) for line in lines if line is not None)


def with_site(settings: ClusterSettings) -> ClusterSettings:
    """`settings` on top of the site's. In each list the study's lines come last, and so prevail."""
    system = settings.system
    return settings.model_copy(
        update={
            "prologue": site_lines(system, "job-script-prologue") + settings.prologue,
            "directives": site_lines(system, "job-extra-directives") + settings.directives,
            "skip_directives": site_lines(system, "job-directives-skip") + settings.skip_directives,
            "interface": settings.interface or site_value(system, "interface"),
        }
    )


def tls_options() -> list[str]:
    """A worker's files. A key may lie in its certificate's file, and is then not named.

    Keys that the configuration holds as text stay there, as anyone can read a command line.
    """
    config, options = Security().get_tls_config_for_role("worker"), []
    for name in ("ca_file", "cert", "key"):
        if (file := config[name]) and "\n" not in file:
            options += [f"--tls-{name.replace('_', '-')}", shlex.quote(str(Path(file).absolute()))]
    return options


log = logging.getLogger(__name__)

_ANSWER_S = 30
_LIST = {"slurm": ["squeue", "-a", "-h", "-o", "%i %r", "-u"], "lsf": ["bjobs", "-u"]}
_NO_JOBS = re.compile(r"No (unfinished )?job found")  # for which bjobs may exit with 255
# What follows the number of a job that stays listed, though it has failed or ended.
_DEAD = {
    "slurm": r".*requeued.held",
    "sge": r"\s+\S+\s+\S+\s+\S+\s+E",  # priority, name, user, and a state like Eqw: sge_status(5)
    "pbs": r".*\s[CF]\s+\S+\s*$",  # the last column but one
    "lsf": r"\s+\S+\s+(DONE|EXIT)\b",
}


def _ask(command: list[str]) -> str | None:
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_ANSWER_S
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return (
        None if done.returncode and not _NO_JOBS.search(done.stderr + done.stdout) else done.stdout
    )


def ended_jobs(system: str, numbers: list[str]) -> list[str]:
    """Those of the user's jobs that neither run nor wait to; none if the system does not say."""
    try:
        listing = _ask([*_LIST.get(system, ["qstat", "-u"]), getpass.getuser()])
    except (OSError, KeyError):  # a user without a name
        return []
    if listing is None:
        return []
    rows = dict(re.findall(r"^[ \t]*(\d+)(.*)", listing, re.MULTILINE))
    dead = [number for number in numbers if re.match(_DEAD[system], rows.get(number, ""))]
    if dead and system == "sge":  # deleting the job will delete the reason
        reason = re.search(r"^error reason.*", _ask(["qstat", "-j", dead[0]]) or "", re.MULTILINE)
        log.warning("job %s could not start%s", dead[0], f": {reason[0]}" if reason else "")
    return [number for number in numbers if number in dead or number not in rows]


POLL_S = 30  # between questions to the queue system, while some job has no worker
GRACE_S = 20  # for a job's worker to be restarted, before the job is given up
IDLE_S = 10  # before an adaptive run gives back a job that it has no tasks for
CANCELS_AT_ONCE = 16
STILLBORN_ROUNDS = 3  # of jobs that end without a worker, before the run stops


def _jobqueue() -> ModuleType:
    """Importing dask-jobqueue 0.9 makes Ctrl-C exit with status 0; this undoes that."""
    handler = signal.getsignal(signal.SIGINT)
    module = require("dask_jobqueue", "hpc")
    if signal.getsignal(signal.SIGINT) is not handler:
        signal.signal(signal.SIGINT, handler)
    return module


def make_job(settings: ClusterSettings, memory_bytes: int, address: str, name: str) -> Any:
    """The dask-jobqueue job whose workers join the scheduler at `address`."""
    cluster = getattr(_jobqueue(), f"{settings.system.upper()}Cluster")
    settings = with_site(settings)
    python = (
        shlex.quote(settings.python) if settings.python else site_value(settings.system, "python")
    )
    return cluster.job_cls(
        address,
        name=name,
        job_name="ectopy",
        queue=settings.queue,
        cores=settings.cores,
        processes=settings.cores,
        memory=f"{memory_bytes} B",
        interface=settings.interface,
        python=python or shlex.quote(sys.executable),
        log_directory=settings.log_directory,
        job_directives_skip=list(settings.skip_directives),
        job_script_prologue=[*_exports(), *settings.prologue],
        worker_extra_args=_worker_options(settings, address),
        **_system_options(settings, memory_bytes),
    )


def job_script(settings: ClusterSettings, memory_bytes: int) -> str:
    """The script of a job that will not be submitted."""
    _jobqueue()
    protocol = "tls" if Security().require_encryption else "tcp"
    address = f"{protocol}://{settings.host or 'SCHEDULER'}:0"
    with tempfile.TemporaryDirectory() as scratch:  # dask-jobqueue would create the logs' folder
        logs = settings.log_directory or site_value(settings.system, "log-directory")
        unused = settings.model_copy(update={"log_directory": logs and scratch})
        script = make_job(unused, memory_bytes, address, "job0").job_script()
    return script.replace(scratch, logs or "")


def _system_options(settings: ClusterSettings, memory_bytes: int) -> dict[str, Any]:
    minutes, seconds = divmod(settings.walltime_s, 60)
    walltime = f"{minutes // 60:02}:{minutes % 60:02}"
    directives = list(settings.directives)
    options: dict[str, Any] = {"walltime": f"{walltime}:{seconds:02}"}
    if settings.system == "lsf":  # counts in hours and minutes
        minutes += bool(seconds)
        options["walltime"] = f"{minutes // 60:02}:{minutes % 60:02}"
    if settings.system == "sge":  # dask-jobqueue asks it for neither cores nor memory
        if settings.cores > 1 and not any(line.startswith("-pe ") for line in directives):
            directives.append(f"-pe smp {settings.cores}")
        options["resource_spec"] = f"mem_free={math.ceil(memory_bytes / settings.cores / 2**20)}M"
        if resources := site_value("sge", "resource-spec"):
            directives.insert(0, f"-l {resources}")
    account = "account" if settings.system in ("slurm", "pbs") else "project"
    return options | {account: settings.account, "job_extra_directives": directives}


def _exports() -> list[str]:
    config = {**WORKER_CONFIG, "distributed.nanny.pre-spawn-environ": WORKER_ENVIRONMENT}
    spelling = str.maketrans({".": "__", "-": "_"})
    return [
        f"export DASK_{key.upper().translate(spelling)}={shlex.quote(str(value))}"
        for key, value in config.items()
    ]


def _worker_options(settings: ClusterSettings, address: str) -> list[str]:
    options = ["--lifetime", f"{settings.lifetime_s:.0f}s"]
    options += ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    if _is_loopback(host := get_address_host(address)) and not settings.interface:
        options += ["--host", host]
    if address.startswith("tls://"):
        options += tls_options()
    return [*options, *site_lines(settings.system, "worker-extra-args")]


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return False


@dataclass
class _Job:
    handle: Any
    seen: float | None = None  # when it last had a worker
    busy: float = 0.0  # when it last had a task


class QueueWorkers(Workers):
    """Keeps the wanted number of jobs in the queue.

    dask-jobqueue's clusters do not replace a job of several workers that has ended, nor notice one
    that fails before its workers start. So the jobs are counted here.
    """

    def __init__(self, client: Client, settings: ClusterSettings, memory_bytes: int) -> None:
        super().__init__(client)
        self.settings, self.memory_bytes = settings, memory_bytes
        self._jobs: dict[str, _Job] = {}
        self._submitted = self._stillborn = 0
        self._polled = time.monotonic()
        self._submit_after = 0.0
        self._turn = asyncio.Lock()

    def _look(self, tasks_left: int) -> int:
        workers, now = self.client.sync(self._busy_workers), time.monotonic()
        for worker, busy in workers.items():
            if job := self._jobs.get(worker.partition("-")[0]):
                if job.seen is None:
                    job.busy, self._stillborn = now, 0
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
        unseen = [name for name, job in jobs.items() if job.seen is None]
        if unseen and now - self._polled > POLL_S:
            self._polled = now
            names = {jobs[name].handle.job_id: name for name in unseen}
            stillborn = [names[number] for number in ended_jobs(self.settings.system, list(names))]
            self._stillborn += len(stillborn)
            ended += stillborn
        for name in ended:
            log.info("Job %s has ended", jobs[name].handle.job_id)
        self.cancel(ended)
        working = any(job.seen for job in jobs.values())
        if self._stillborn >= STILLBORN_ROUNDS * self.settings.jobs and not working:
            raise EctopyError(
                f"{self._stillborn} jobs ended before a worker reached"
                f" {self.client.scheduler.address}; read their logs, and check python, prologue"
                " and host under [cluster]"
            )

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
            job = make_job(self.settings, self.memory_bytes, self.client.scheduler.address, name)
            await job.start()
            self._jobs[name] = _Job(job)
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
def queue_workers(settings: ClusterSettings, memory_bytes: int) -> Iterator[Workers]:
    """A scheduler here, and workers in jobs of `memory_bytes` each. No job outlasts the block."""
    _jobqueue()
    with own_scheduler(**_network(with_site(settings))) as client:
        log.info("Scheduler: %s", client.scheduler.address)
        workers = QueueWorkers(client, settings, memory_bytes)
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
    if _is_loopback(host) and not settings.host:
        log.warning("other nodes cannot reach %s; give host under [cluster]", host)
    return {"host": host}
