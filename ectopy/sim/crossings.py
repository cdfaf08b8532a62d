"""When each node activates and repolarises, in a run of any number of beats."""

from collections.abc import Sequence

import numpy as np

from ectopy.meshes.grid import VoxelGrid
from ectopy.sim.cells.stepping import ACTIVATION_MV
from ectopy.sim.tissue import Stimulus

REPOLARISED_MV = -70.0  # about 90 % of the way back to rest
_BETWEEN_BEATS_MV = -40.0  # no notch of an action potential is so deep
_SHORTEST_MS = 60.0  # what is over sooner was a stimulus's own push, and no action potential
# A stimulus has captured if most of its nodes fire by just after its end, and a wave then reaches
# a tenth of the muscle in a shell around them. A local response dies out before that.
_LATENCY_MS, _SHELL_MM, _SHELL_SHARE = 2.0, (6.0, 8.0), 0.1
_SPREAD_MS, _LOCAL_MS = 80, 30  # that a wave may take to the shell, and a local response to die


class Crossings:
    """The times at which each of N voltages passes a level, having been beyond `armed_mv`.

    A crossing does not count if the voltage is back there in under `least_ms`.
    """

    def __init__(self, nodes: int, level_mv: float, armed_mv: float, least_ms: float = 0) -> None:
        self._least_ms = least_ms
        self._level, self._armed_mv, self._rising = level_mv, armed_mv, armed_mv < level_mv
        self._armed, self._counts = np.zeros(nodes, bool), np.zeros(nodes, int)
        self._before = np.zeros(nodes, np.float32)
        self.times_ms = np.full((1, nodes), np.nan, np.float32)  # row k: each node's k-th time

    def follow(self, t_ms: int, v: np.ndarray) -> None:
        """Take the (N,) voltages at `t_ms`, one ms after the last."""
        past = np.greater if self._rising else np.less
        nodes = np.flatnonzero(self._armed & past(v, self._level))
        if self._counts[nodes].max(initial=0) == len(self.times_ms):
            self.times_ms = np.pad(self.times_ms, ((0, 1), (0, 0)), constant_values=np.nan)
        late = (v[nodes] - self._level) / (v[nodes] - self._before[nodes])
        self.times_ms[self._counts[nodes], nodes] = t_ms - late
        self._counts[nodes] += 1
        self._armed[nodes] = False
        back = np.flatnonzero(~self._armed & past(self._armed_mv, v))
        brief = back[self.times_ms[self._counts[back] - 1, back] > t_ms - self._least_ms]
        self._counts[brief] -= 1
        self.times_ms[self._counts[brief], brief] = np.nan
        self._armed[back] = True
        self._before = v


def upstrokes(nodes: int) -> Crossings:
    """A follower of activation."""
    return Crossings(nodes, ACTIVATION_MV, _BETWEEN_BEATS_MV, _SHORTEST_MS)


def downstrokes(nodes: int) -> Crossings:
    """A follower of repolarisation."""
    return Crossings(nodes, REPOLARISED_MV, ACTIVATION_MV)


def captures(grid: VoxelGrid, activation_ms: np.ndarray, stimulus: Stimulus, by_ms: float) -> bool:
    """Whether a stimulus starts a wave before `by_ms`, judged by the (A, N) activation times."""
    start_ms = stimulus.start_ms
    ended_ms = start_ms + stimulus.duration_ms + _LATENCY_MS
    if _within(activation_ms, stimulus.nodes, start_ms, ended_ms).any(axis=0).mean() < 0.5:
        return False
    shell = _around(grid, stimulus)[1]
    reached = _within(activation_ms, shell, start_ms, min(start_ms + _SPREAD_MS, by_ms)).any(axis=0)
    return bool(reached.sum() > _SHELL_SHARE * len(shell))


def without_local_responses(
    grid: VoxelGrid, activation_ms: np.ndarray, failed: Sequence[Stimulus]
) -> np.ndarray:
    """The (A, N) times without those that the `failed` stimuli forced, and without empty rows."""
    times = activation_ms.copy()
    for stimulus in failed:
        inner, shell = _around(grid, stimulus)
        span = stimulus.start_ms, stimulus.start_ms + _LOCAL_MS
        if not _within(times, shell, *span).any():  # or else another wave was passing
            times[:, inner] = np.where(_within(times, inner, *span), np.nan, times[:, inner])
    times.sort(axis=0)
    return times[np.isfinite(times).any(axis=1)]


def repolarisations(activation_ms: np.ndarray, falls_ms: np.ndarray) -> np.ndarray:
    """(A, N) the first of a node's (F, N) falls after each activation and before the next."""
    ends = np.array([np.where(falls_ms > row, falls_ms, np.inf).min(0) for row in activation_ms])
    ends[:-1][ends[:-1] > activation_ms[1:]] = np.nan
    return np.where(np.isinf(ends), np.nan, ends)


def _around(grid: VoxelGrid, stimulus: Stimulus) -> tuple[np.ndarray, np.ndarray]:
    """The nodes inside a stimulus's shell, and those of the shell."""
    points = grid.origin_mm + grid.nodes[stimulus.nodes] @ (grid.resolution_mm * grid.axes)
    radius_mm = np.linalg.norm(points - points.mean(axis=0), axis=1).max()
    near, distance = grid.ball(points.mean(axis=0), radius_mm + _SHELL_MM[1])
    inside = distance <= radius_mm + _SHELL_MM[0]
    return near[inside], near[~inside]


def _within(times_ms: np.ndarray, nodes: np.ndarray, start_ms: float, end_ms: float) -> np.ndarray:
    return (times_ms[:, nodes] >= start_ms) & (times_ms[:, nodes] <= end_ms)
