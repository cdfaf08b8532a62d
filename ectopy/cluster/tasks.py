"""What runs on a worker: building a subject, and simulating some of its beats.

The solvers are imported inside the tasks, since the client imports this module and needs none.
"""
# ruff: noqa: PLC0415

from __future__ import annotations

import hashlib
import logging
import os
import pickle
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
from distributed import get_worker
from threadpoolctl import threadpool_limits

from ectopy import __version__
from ectopy.errors import EctopyError, InputError
from ectopy.numerics.compiling import reported_to
from ectopy.sim.settings import HeartSource, Settings

if TYPE_CHECKING:
    from ectopy.sim.beat import Beat
    from ectopy.sim.subject import Subject

EIKONAL_BEATS = 32  # of a task: two passes of the solver
COMPILING = "ectopy-compiling"  # the topic of a worker's event for each function that it compiles
_SIMULATOR = ("sim/**/*.py", "meshes/**/*.py", "numerics/*.py", "ecg/beats/delineate.py")

Sites = tuple[str, ...]


@cache
def simulator_digest() -> str:
    """The SHA-256 of the code that decides a beat."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for file in sorted(file for pattern in _SIMULATOR for file in package.glob(pattern)):
        digest.update(file.read_text("utf-8").encode())
    return digest.hexdigest()


@dataclass(frozen=True)
class TaskConfig:
    """What all tasks of a run share."""

    settings: Settings
    version: str = __version__  # the client's
    digest: str = field(default_factory=simulator_digest)

    @property
    def beats_a_task(self) -> int:
        """At most."""
        return EIKONAL_BEATS if self.settings.solver == "eikonal" else 1

    def shares(self, sites: Sites) -> list[Sites]:
        """A heart's beats, as they are shared among tasks."""
        size = self.beats_a_task
        return [sites[first : first + size] for first in range(0, len(sites), size)]

    def in_one_task(self, sites: Sites) -> bool:
        """Whether the task that builds a heart also simulates these beats."""
        return len(self.shares(sites)) == 1 < len(sites)


@dataclass(frozen=True)
class BeatResult:
    """What a data set keeps of one beat, seen from P placements."""

    ecg: np.ndarray  # (P, 12, T) float32
    qrs: np.ndarray  # (P, 2)
    side: str
    region: str
    parameters: dict[str, Any]  # the subject's and the beat's; a number, or a list of P


@dataclass(frozen=True, eq=False)
class PickledSubject:
    """A subject as it was built, so that no solver's set-up travels with it."""

    data: np.ndarray  # uint8, which dask sends without a copy

    def __sizeof__(self) -> int:
        return self.data.nbytes  # dask weighs this against the work when it moves beats


Outcome = BeatResult | EctopyError

# The one subject that this process has open, with its solver's set-up. It goes when dask drops
# the pickled one, or when a task of another heart begins.
_open: WeakKeyDictionary[PickledSubject, Subject] = WeakKeyDictionary()
_turn = threading.Lock()


def build_task(config: TaskConfig, source: HeartSource, files: dict[str, bytes]) -> PickledSubject:
    """Build a subject. A heart from files brings their content along."""
    with _alone(config):
        subject = _build(source, files, config.settings)
        return PickledSubject(np.frombuffer(pickle.dumps(subject, protocol=5), np.uint8))


def beats_task(config: TaskConfig, pickled: PickledSubject, sites: Sites) -> list[Outcome]:
    """Simulate the beats from some sites."""
    with _alone(config):
        if pickled not in _open:
            _open.clear()
            _open[pickled] = pickle.loads(pickled.data.data)
        return _simulate(_open[pickled], sites, config.settings)


def heart_task(
    config: TaskConfig, source: HeartSource, files: dict[str, bytes], sites: Sites
) -> list[Outcome]:
    """Both at once, for beats that are too quick to share out."""
    with _alone(config):
        return _simulate(_build(source, files, config.settings), sites, config.settings)


def _build(source: HeartSource, files: dict[str, bytes], settings: Settings) -> Subject:
    from ectopy.sim.subject import build_subject

    _open.clear()
    if isinstance(source, int):
        return build_subject(source, settings)
    with (
        silenced("ectopy.meshes.importing"),  # the client has warned
        # In the worker's own folder, which dask clears even after the worker is killed.
        tempfile.TemporaryDirectory(dir=get_worker().local_directory) as folder,
    ):
        for name, data in files.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(data)
        try:
            return build_subject(source.unpacked_in(Path(folder)), settings)
        except InputError as error:
            raise InputError(str(error).replace(f"{folder}{os.sep}", "")) from error


def _simulate(subject: Subject, sites: Sites, settings: Settings) -> list[Outcome]:
    """A beat that fails spares the others. A lone one raises its error, so dask tries again."""
    from ectopy.sim.beat import simulate_beats

    outcomes = [_outcome(subject, beat) for beat in simulate_beats(subject, sites, settings)]
    if len(sites) == 1 and isinstance(outcomes[0], EctopyError):
        raise outcomes[0]
    return outcomes


def _outcome(subject: Subject, beat: Beat | EctopyError) -> Outcome:
    from ectopy.meshes.torso import MOVES_MM

    if isinstance(beat, EctopyError):
        return beat
    if not np.isfinite(beat.ecg).all():
        return EctopyError("the ECG holds values that are not finite")
    left, medial, lateral = MOVES_MM[: len(beat.ecg)].T
    moves = {"left": left, "up": (medial + lateral) / 2, "tilt": (medial - lateral) / 2}
    shifts = {f"electrodes_{name}_mm": mm.tolist() for name, mm in moves.items()}
    parameters = subject.parameters | beat.parameters | shifts
    return BeatResult(beat.ecg, beat.qrs, beat.side, beat.region, parameters)


@contextmanager
def silenced(*names: str) -> Iterator[None]:
    """The loggers of these names say nothing meanwhile."""
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    try:
        for logger in levels:
            logger.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextmanager
def _alone(config: TaskConfig) -> Iterator[None]:
    """One task a process and one thread a task: sums then run in one order on any worker."""
    if config.version != __version__:
        raise InputError(f"a worker has ectopy {__version__}, and the client {config.version}")
    if config.digest != simulator_digest():
        raise InputError("a worker's simulator is not the client's; install one ectopy for both")
    with _turn, threadpool_limits(1), reported_to(partial(get_worker().log_event, COMPILING)):
        yield
