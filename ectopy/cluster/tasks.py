"""What runs on a worker: building a subject, and simulating some of its beats."""

import os
import pickle
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from distributed import get_worker
from threadpoolctl import threadpool_limits

from ectopy import __version__
from ectopy.cluster.piece import Outcome, Piece
from ectopy.errors import EctopyError, InputError
from ectopy.sim.settings import HeartSource, Settings

EIKONAL_BEATS = 32  # of a task: two passes of the solver


@dataclass(frozen=True, eq=False)
class Packed:
    """A subject pickled as it was built, so that no solver's set-up travels with it."""

    data: np.ndarray  # uint8, which dask sends without a copy

    def __sizeof__(self) -> int:
        return self.data.nbytes  # dask weighs this against the work when it moves beats


@dataclass(frozen=True)
class Order:
    """What all tasks of a run share."""

    settings: Settings
    version: str = __version__  # the client's
    simulator: Any = None  # in place of the one in physics.py

    @property
    def beats_a_task(self) -> int:
        """At most."""
        return EIKONAL_BEATS if self.settings.solver == "eikonal" else 1

    def shares(self, sites: tuple[str, ...]) -> list[tuple[str, ...]]:
        """A heart's beats, as they are shared among tasks."""
        size = self.beats_a_task
        return [sites[first : first + size] for first in range(0, len(sites), size)]

    def in_one_task(self, sites: tuple[str, ...]) -> bool:
        """Whether the task that builds a heart also simulates these beats."""
        return len(self.shares(sites)) == 1 < len(sites)


# The one subject that this process has open, with its solver's set-up. It goes when dask drops
# the packed one, or when a beat of another heart begins.
_open: WeakKeyDictionary[Packed, Any] = WeakKeyDictionary()
_turn = threading.Lock()


def load_simulator() -> Any:
    """The real simulator, which a client needs only to check heart files."""
    from ectopy.cluster.physics import Simulator  # noqa: PLC0415 (numba)

    return Simulator()


def build_task(order: Order, source: HeartSource, files: dict[str, bytes]) -> Packed:
    """Build a subject. A heart from files brings their content along."""
    with _alone(order) as simulator:
        _open.clear()
        with _unloaded(source, files) as local:
            subject = simulator.subject(local, order.settings)
        return Packed(np.frombuffer(pickle.dumps(subject), np.uint8))


def heart_task(
    order: Order, source: HeartSource, files: dict[str, bytes], sites: tuple[str, ...]
) -> list[Outcome]:
    """Build a subject and simulate all its beats, which are so quick that it is not stored."""
    with _alone(order) as simulator:
        _open.clear()
        with _unloaded(source, files) as local:
            subject = simulator.subject(local, order.settings)
        return list(map(_finite, simulator.beats(subject, sites, order.settings)))


def beat_task(order: Order, packed: Packed, sites: tuple[str, ...]) -> list[Outcome]:
    """Simulate the beats from some sites. A lone beat raises its error, so dask tries again."""
    with _alone(order) as simulator:
        if packed not in _open:
            _open.clear()
            _open[packed] = pickle.loads(packed.data.data)
        if len(sites) == 1:
            return [_finite(simulator.beat(_open[packed], sites[0], order.settings))]
        return list(map(_finite, simulator.beats(_open[packed], sites, order.settings)))


@contextmanager
def _unloaded(source: HeartSource, files: dict[str, bytes]) -> Iterator[HeartSource]:
    """The source with its files on this worker's disk, whose folder no error names."""
    if isinstance(source, int):
        yield source
        return
    with _scratch() as folder:
        for name, data in files.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(data)
        try:
            yield source.unpacked_in(Path(folder))
        except InputError as error:
            raise InputError(str(error).replace(f"{folder}{os.sep}", "")) from error


def _finite(outcome: Outcome) -> Outcome:
    if isinstance(outcome, Piece) and not np.isfinite(outcome.ecg).all():
        return EctopyError("the ECG holds values that are not finite")
    return outcome


def _scratch() -> tempfile.TemporaryDirectory[str]:
    """In the worker's own folder, which dask clears even after the worker is killed."""
    return tempfile.TemporaryDirectory(dir=get_worker().local_directory)


@contextmanager
def _alone(order: Order) -> Iterator[Any]:
    """One task a process and one thread a task: sums then run in one order on any worker."""
    if order.version != __version__:
        raise InputError(f"a worker has ectopy {__version__}, and the client {order.version}")
    simulator = order.simulator or load_simulator()
    with _turn, threadpool_limits(1):
        yield simulator
