"""A job of a queue system: its script, from dask-jobqueue, and what the system says of it."""

import getpass
import ipaddress
import math
import re
import shlex
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import dask
from distributed import Security
from distributed.comm import get_address_host

from ectopy.cluster.pools import LOOPBACK, WORKER_CONFIG, WORKER_ENVIRONMENT, site_security
from ectopy.deferred import require
from ectopy.errors import InputError, OutputError
from ectopy.files import cause_of
from ectopy.studies.cluster import ClusterSettings

# Sites' files still use these names, and dask-jobqueue still reads them.
_OLD_NAMES = {
    "job-script-prologue": "env-extra",
    "job-directives-skip": "header-skip",
    "job-extra-directives": "job-extra",
    "worker-extra-args": "extra",
}
# The directives that ask for cores, memory or time, which are the study's to give.
_SIZE = {
    "slurm": r"-[ct]|--(cpus-per-task|mem|mem-per-cpu|time)[= ]",
    "pbs": r"-l\s*(select|nodes|ncpus|mem|walltime)=",
    "sge": r"-l\s*(h_rt|mem_free)=[^,]*$",
    "lsf": r"-[nMW]\s",
}
_KEYS = ".ectopy-keys-"

_ANSWER_S = 30
_LIST = {"slurm": ["squeue", "-a", "-h", "-o", "%i %r"], "lsf": ["bjobs", "-w"]}
_NO_JOBS = re.compile(r"No (unfinished )?job found")  # for which bjobs may exit with 255
# A job's state, in what follows its number in a listing.
_CODE = {
    "sge": r"\s+\S+\s+\S+\s+\S+\s+(\S+)",  # after the priority, name and user: sge_status(5)
    "pbs": r".*\s(\S+)\s+\S+\s*$",  # the last column but one
    "lsf": r"\s+\S+\s+(\S+)",
}
# The reasons for which a waiting job will never start: squeue(1), and PBS's comments.
_NEVER = re.compile(
    r"Partition(Config|\w+Limit)|BadConstraints|Invalid(Account|QOS)|(Account|QOS)NotAllowed"
    r"|DependencyNeverSatisfied|Max\w+Per(Job|Node|Limit)|QOSMin|Can Never Run|too many failed"
)


def jobqueue() -> ModuleType:
    """Importing dask-jobqueue 0.9 makes Ctrl-C exit with status 0; this undoes that."""
    handler = signal.getsignal(signal.SIGINT)
    module = require("dask_jobqueue", "hpc")
    if signal.getsignal(signal.SIGINT) is not handler:
        signal.signal(signal.SIGINT, handler)
    return module


def _site_value(system: str, key: str) -> Any:
    """The site's setting for a queue system, or None."""
    return dask.config.get(f"jobqueue.{system}.{key}", None)


def _site_lines(system: str, key: str) -> tuple[str, ...]:
    """Likewise a list, which may stand under the name that dask-jobqueue once gave it."""
    lines = _site_value(system, key) or _site_value(system, _OLD_NAMES[key]) or ()
    if isinstance(lines, str):
        return (lines,)
    if not isinstance(lines, list | tuple | set):
        raise InputError(f"jobqueue.{system}.{key} in dask's configuration must be a list")
    return tuple(str(line) for line in lines if line is not None)


def with_site(settings: ClusterSettings) -> ClusterSettings:
    """`settings` on top of the site's. In each list the study's lines come last, and so prevail."""
    system = settings.system
    skipped = _site_lines(system, "job-directives-skip") + settings.skip_directives
    directives = tuple(
        re.sub(r"^(-pe\s+\S+\s+)\S+", rf"\g<1>{settings.cores}", line)
        for line in _site_lines(system, "job-extra-directives")
        if not re.match(_SIZE[system], line) or any(text in line for text in skipped)
    )
    return settings.model_copy(
        update={
            "prologue": _site_lines(system, "job-script-prologue") + settings.prologue,
            "directives": directives + settings.directives,
            "skip_directives": skipped,
            "interface": settings.interface or _site_value(system, "interface"),
        }
    )


@contextmanager
def worker_keys(settings: ClusterSettings, security: Security) -> Iterator[dict[str, Path]]:
    """A worker's TLS files. Keys that are in memory get files that only this user can read.

    They cannot travel in a job's script or variables, which some systems show to every user.
    """
    keys = _worker_tls(security)
    if not any("\n" in key for key in keys.values()):
        yield {name: Path(file).absolute() for name, file in keys.items()}
        return
    folder, advice = _keys_folder(settings), "give another log_directory under [cluster]"
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            private = Path(stack.enter_context(tempfile.TemporaryDirectory("", _KEYS, folder)))
            if private.stat().st_mode & 0o077:
                raise OutputError(f"{folder}: cannot hide the run's keys from others; {advice}")
            for name, key in keys.items():
                (private / name).touch(0o600)
                (private / name).write_text(key if "\n" in key else Path(key).read_text())
        except OSError as error:
            raise OutputError(
                f"{folder}: cannot hold the run's keys: {cause_of(error)}; {advice}"
            ) from error
        yield {name: private / name for name in keys}


def _worker_tls(security: Security) -> dict[str, str]:
    """Each a file's name or its text. A key may lie in its certificate's file."""
    config = security.get_tls_config_for_role("worker")
    return {
        name.replace("_", "-"): config[name] for name in ("ca_file", "cert", "key") if config[name]
    }


def _keys_folder(settings: ClusterSettings) -> Path:
    """Where the jobs' logs go, which the compute nodes must see anyway."""
    return Path(_logs(settings) or "").absolute()


def _logs(settings: ClusterSettings) -> str | None:
    return settings.log_directory or _site_value(settings.system, "log-directory")


def make_job(
    settings: ClusterSettings, memory_bytes: int, address: str, name: str, keys: dict[str, Path]
) -> Any:
    """The dask-jobqueue job whose workers join the scheduler at `address`."""
    cluster = getattr(jobqueue(), f"{settings.system.upper()}Cluster")
    settings = with_site(settings)
    python = (
        shlex.quote(settings.python) if settings.python else _site_value(settings.system, "python")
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
        worker_extra_args=_worker_options(settings, address, keys),
        **_system_options(settings, memory_bytes),
    )


def job_script(settings: ClusterSettings, memory_bytes: int) -> str:
    """The script of a job that will not be submitted."""
    jobqueue()
    address, logs = f"tls://{settings.host or 'SCHEDULER'}:0", _logs(settings)
    keys = _worker_tls(site_security() or Security.temporary())
    private, in_memory = _keys_folder(settings) / f"{_KEYS}RUN", "\n" in "".join(keys.values())
    files = {name: private / name if in_memory else Path(key) for name, key in keys.items()}
    with tempfile.TemporaryDirectory() as scratch:  # dask-jobqueue would create the logs' folder
        unused = settings.model_copy(update={"log_directory": logs and scratch})
        script = make_job(unused, memory_bytes, address, "job0", files).job_script()
    return script.replace(scratch, logs or "")


def _system_options(settings: ClusterSettings, memory_bytes: int) -> dict[str, Any]:
    """Every size is given, since dask-jobqueue prefers the site's to one that is left out."""
    system, cores, megabytes = settings.system, settings.cores, math.ceil(memory_bytes / 2**20)
    minutes, seconds = divmod(settings.walltime_s, 60)
    directives = list(settings.directives)
    options: dict[str, Any] = {"walltime": f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"}
    if system == "slurm":
        memory = f"{megabytes}M" if megabytes % 1024 else f"{megabytes // 1024}G"
        options |= {"job_cpu": cores, "job_mem": memory}
    elif system == "pbs":
        options["resource_spec"] = _pbs_resources(cores, megabytes)
    elif system == "lsf":  # counts in hours and minutes
        minutes += bool(seconds)
        walltime = f"{minutes // 60:02}:{minutes % 60:02}"
        options |= {"walltime": walltime, "ncpus": cores, "mem": memory_bytes}
    else:  # dask-jobqueue asks SGE for neither cores nor memory
        if cores > 1 and not any(line.startswith("-pe ") for line in directives):
            directives.append(f"-pe smp {cores}")
        options["resource_spec"] = f"mem_free={math.ceil(megabytes / cores)}M"
        if resources := _site_resources("sge", "mem_free|h_rt"):
            directives.insert(0, f"-l {','.join(resources)}")
    account = "account" if system in ("slurm", "pbs") else "project"
    return options | {account: settings.account, "job_extra_directives": directives}


def _pbs_resources(cores: int, megabytes: int) -> str:
    """One node of the study's size, with what else the site asks for, such as a kind of node."""
    resources = _site_resources("pbs", "ncpus|mem|walltime")
    node = next((one for one in resources if re.match("(select|nodes)=", one)), "select=1")
    kind, *traits = node.split(":")
    traits = [one for one in traits if not re.match("(ncpus|ppn|mem)=", one)]
    others = [one for one in resources if one != node]
    if kind.startswith("nodes"):  # as Torque spells it
        return ",".join(
            [":".join([f"nodes=1:ppn={cores}", *traits]), f"mem={megabytes}MB", *others]
        )
    return ",".join([":".join([f"select=1:ncpus={cores}:mem={megabytes}MB", *traits]), *others])


def _site_resources(system: str, without: str) -> list[str]:
    resources = map(str.strip, str(_site_value(system, "resource-spec") or "").split(","))
    return [one for one in resources if one and not re.match(f"({without})=", one)]


def _exports() -> list[str]:
    config = {**WORKER_CONFIG, "distributed.nanny.pre-spawn-environ": WORKER_ENVIRONMENT}
    spelling = str.maketrans({".": "__", "-": "_"})
    return [
        f"export DASK_{key.upper().translate(spelling)}={shlex.quote(str(value))}"
        for key, value in config.items()
    ]


def _worker_options(settings: ClusterSettings, address: str, keys: dict[str, Path]) -> list[str]:
    options = ["--lifetime", f"{settings.lifetime_s:.0f}s", "--protocol", "tls"]
    options += ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    if is_loopback(host := get_address_host(address)) and not settings.interface:
        options += ["--host", host]
    for name, file in keys.items():
        options += [f"--tls-{name}", shlex.quote(str(file))]
    return [*options, *_site_lines(settings.system, "worker-extra-args")]


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach the address."""
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return False


async def submit(job: Any) -> str | None:
    """Submit a job. Gives the cluster that took it, if SLURM names one."""
    with job.job_file() as script:
        answer = await job._submit_job(script)
    job.job_id = job._job_id_from_submit_output(answer)
    if not (cluster := re.search(rf"{job.job_id}(?: on cluster |;)([\w.-]+)", answer)):
        return None
    job.cancel_command += f" --clusters={cluster[1]}"
    return cluster[1]


@dataclass(frozen=True)
class JobState:
    """What a queue system says of a job that has brought no worker yet."""

    ended: bool = False
    reason: str = ""  # why it waits, or why it failed

    @property
    def hopeless(self) -> bool:
        """Whether neither it nor another like it can start."""
        return bool(_NEVER.search(self.reason))


def job_states(system: str, numbers: list[str], cluster: str | None = None) -> dict[str, JobState]:
    """The states of some of the user's jobs; none if the system does not say."""
    command = [*_LIST.get(system, ["qstat"]), *[f"--clusters={cluster}"] * bool(cluster)]
    try:
        listing = _ask([*command, "-u", getpass.getuser()])
    except (OSError, KeyError):  # a user without a name
        return {}
    if listing is None:
        return {}
    rows = dict(re.findall(r"^[ \t]*(\d+)(.*)", listing, re.MULTILINE))
    if system == "slurm":
        reasons = {number: rows[number].strip() for number in numbers if number in rows}
        states = {
            n: JobState(bool(re.search("requeued.held", r)), r.removeprefix("None"))
            for n, r in reasons.items()
        }
    else:
        codes = {n: code[1] for n in numbers if (code := re.match(_CODE[system], rows.get(n, "")))}
        examples = {code: number for number, code in codes.items()}  # to ask few questions
        by_code = {code: _state(system, number, code) for code, number in examples.items()}
        states = {number: by_code[code] for number, code in codes.items()}
    return {number: states.get(number, JobState(number not in rows)) for number in numbers}


def _state(system: str, number: str, code: str) -> JobState:
    if system == "sge" and code.startswith("E"):  # deleting the job will delete the reason
        reason = re.search(r"^error reason.*", _ask(["qstat", "-j", number]) or "", re.MULTILINE)
        return JobState(True, reason[0] if reason else "")
    if system == "pbs" and code in ("H", "Q"):
        text = (_ask(["qstat", "-f", number]) or "").replace("\n\t", "")
        keys = dict(re.findall(r"^\s*(\w+) = (.*)", text, re.MULTILINE))
        on_purpose = "depend" in keys or keys.get("Hold_Types") in ("u", "o")
        held = code == "H"
        return JobState(held and not on_purpose, keys.get("comment", "it is held" * held))
    return JobState(code in ("C", "F", "DONE", "EXIT"))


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
