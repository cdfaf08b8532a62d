"""The `[cluster]` table of a study file (docs/clusters.md)."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

_WALLTIME = re.compile(r"(?:(\d{1,3})-)?(\d{1,4}):([0-5]\d):([0-5]\d)", re.ASCII)
_MEMORY = re.compile(r"(\d{1,9}(?:\.\d+)?) ?([MGT])(i?B)?", re.ASCII | re.IGNORECASE)


def _matching(pattern: str | re.Pattern[str], advice: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(advice)
        return text

    return AfterValidator(check)


# dask-jobqueue pastes these into a shell script unquoted.
_Word = Annotated[
    str, _matching(r"[\w/.][\w/.,:@+=-]*", "use letters, digits and _ / . , : @ + = - only")
]
_Line = Annotated[str, _matching(r"[^\x00-\x1f]+", "give one line of text an entry")]


class ClusterSettings(BaseModel):
    """The `[cluster]` table of a study file: the jobs to ask a queue system for."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    system: Literal["slurm", "pbs", "sge", "lsf"]
    queue: _Word | None = None
    account: _Word | None = None
    cores: int = Field(1, ge=1, le=1024)  # of a job; each runs one worker
    memory: Annotated[str, _matching(_MEMORY, 'give a size with its unit, as "16 GB"')] | None = (
        None
    )
    walltime: Annotated[str, _matching(_WALLTIME, 'give "HH:MM:SS" or "D-HH:MM:SS"')] = "01:00:00"
    jobs: int = Field(1, ge=1, le=10_000)
    adaptive: bool = True
    host: _Word | None = None  # this machine, as the compute nodes reach it
    interface: _Word | None = None
    python: _Line | None = None
    log_directory: _Word | None = None
    directives: tuple[_Line, ...] = ()
    skip_directives: tuple[_Line, ...] = ()
    prologue: tuple[_Line, ...] = ()  # shell commands

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.host and self.interface:
            raise ValueError("give host or interface, not both")
        if self.walltime_s < 60:
            raise ValueError("walltime must be at least a minute; it is read as HH:MM:SS")
        if self.memory and self.memory_bytes < 2**28 * self.cores:
            raise ValueError("memory is for a whole job, and must be at least 256 MB a core")
        return self

    @property
    def walltime_s(self) -> int:
        """A job's wall time."""
        days, hours, minutes, seconds = (int(n or 0) for n in _WALLTIME.findall(self.walltime)[0])
        return ((24 * days + hours) * 60 + minutes) * 60 + seconds

    @property
    def lifetime_s(self) -> float:
        """When workers retire: a tenth of the wall time early, within 30 s to 10 minutes."""
        return self.walltime_s - min(max(self.walltime_s / 10, 30), 600)

    @property
    def memory_bytes(self) -> int:
        """A job's memory, or 0 if it is not given. A GB is 1024 MB, as queue systems count."""
        if self.memory is None:
            return 0
        number, prefix, _ = _MEMORY.findall(self.memory)[0]
        return int(float(number) * 1024 ** (2 + "MGT".index(prefix.upper())))
