"""When each node activates and repolarises, in a run of any number of beats."""

import numpy as np

from ectopy.sim.cells.stepping import ACTIVATION_MV
from ectopy.sim.tissue import Stimulus

REPOLARISED_MV = -70.0  # about 90 % of the way back to rest
_BETWEEN_BEATS_MV = -40.0  # no notch of an action potential is so deep
SHORTEST_MS = 60  # what is over sooner was a stimulus's own push, and started no wave
_LATENCY_MS = 10.0  # within which barely recovered muscle answers a stimulus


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
    return Crossings(nodes, ACTIVATION_MV, _BETWEEN_BEATS_MV, SHORTEST_MS)


def downstrokes(nodes: int) -> Crossings:
    """A follower of repolarisation."""
    return Crossings(nodes, REPOLARISED_MV, ACTIVATION_MV)


def captures(activation_ms: np.ndarray, stimulus: Stimulus) -> bool:
    """Whether a stimulus fired most of its nodes, judged by the (A, N) activation times."""
    after_ms = activation_ms[:, stimulus.nodes] - stimulus.start_ms
    return bool(((after_ms >= 0) & (after_ms <= _LATENCY_MS)).any(axis=0).mean() > 0.5)


def repolarisations(activation_ms: np.ndarray, falls_ms: np.ndarray) -> np.ndarray:
    """(A, N) the first of a node's (F, N) falls after each activation and before the next."""
    ends = np.array([np.where(falls_ms > row, falls_ms, np.inf).min(0) for row in activation_ms])
    ends[:-1][ends[:-1] > activation_ms[1:]] = np.nan
    return np.where(np.isinf(ends), np.nan, ends)
