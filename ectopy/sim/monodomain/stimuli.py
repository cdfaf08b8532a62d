"""When and where current flows: the given stimuli, and a Purkinje network that recovers."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from math import inf

import numpy as np

from ectopy.errors import InputError
from ectopy.meshes.grid import VoxelGrid
from ectopy.numerics.simd import WIDTH
from ectopy.sim.cells.stepping import ACTIVATION_MV, Cells
from ectopy.sim.tissue import Junctions, Stimulus


@dataclass(frozen=True)
class Network:
    """Junctions, with the nodes that each stimulates."""

    junctions: Junctions
    reach: list[np.ndarray]


def build_network(grid: VoxelGrid, junctions: Junctions) -> Network:
    """Find the muscle within each junction's radius."""
    size, nodes = len(junctions.nodes), np.asarray(junctions.nodes)
    if not ((nodes >= 0) & (nodes < len(grid.nodes))).all():
        raise InputError("a junction's node is not one of the grid's")
    if junctions.delay_ms.shape != (size, size) or not (junctions.delay_ms >= 0).all():
        raise InputError(f"the junctions need {size} × {size} delays, none of them negative")
    if not junctions.refractory_ms > 0:
        raise InputError("the junctions' refractory period must be above 0")
    centres = grid.nodes_mm[nodes]
    return Network(junctions, [grid.ball(at, junctions.radius_mm + 1e-6)[0] for at in centres])


class Conduction:
    """The waves in a network, which last conducted `since_ms` before the run's time 0.

    A wave enters where the muscle's upstroke finds the junction recovered. It leaves at every
    junction that has recovered when it arrives, unless it meets a wave from there on its way.
    """

    def __init__(self, network: Network, since_ms: float = np.inf) -> None:
        self._network, self.nodes = network, network.junctions.nodes
        count = len(self.nodes)
        self._excited_ms = np.full(count, -float(since_ms))
        self._arrivals_ms = np.zeros((0, count))  # a row for each wave that is under way
        self._v, self._now_ms = np.full(count, np.inf), 0.0

    def follow(self, v: np.ndarray, now_ms: float, until_ms: float) -> list[Stimulus]:
        """The stimuli that are due before `until_ms`, given the junctions' (M,) voltage now."""
        for i in np.flatnonzero((self._v < ACTIVATION_MV) & (v >= ACTIVATION_MV)):
            late = (v[i] - ACTIVATION_MV) / (v[i] - self._v[i])
            self._enter(int(i), now_ms - late * (now_ms - self._now_ms))
        self._v, self._now_ms = v, now_ms
        if not len(self._arrivals_ms):
            return []
        due = self._arrivals_ms < until_ms
        recovered = self._arrivals_ms >= self._excited_ms + self._network.junctions.refractory_ms
        first_ms = np.where(due & recovered, self._arrivals_ms, np.inf).min(axis=0)
        self._arrivals_ms[due] = np.inf
        self._arrivals_ms = self._arrivals_ms[np.isfinite(self._arrivals_ms).any(axis=1)]
        fired = np.flatnonzero(np.isfinite(first_ms))
        self._excited_ms[fired] = first_ms[fired]
        return [Stimulus(self._network.reach[j], float(first_ms[j])) for j in fired]

    def _enter(self, i: int, t_ms: float) -> None:
        junctions = self._network.junctions
        if t_ms < self._excited_ms[i] + junctions.refractory_ms:
            return
        # The junction counts as excited once this wave has come round to it, so that a
        # microsecond does not decide on the stimulus that is already on its way there.
        delay_ms = junctions.delay_ms[i]
        arrival_ms = np.where(t_ms < self._excited_ms + delay_ms, np.inf, t_ms + delay_ms)
        self._arrivals_ms = np.vstack([self._arrivals_ms, arrival_ms])


def check_stimuli(stimuli: Sequence[Stimulus], nodes: int) -> None:
    """Refuse a stimulus that cannot be meant."""
    for stimulus in stimuli:
        where = np.asarray(stimulus.nodes)
        if where.size == 0:
            raise InputError("a stimulus has no nodes; is its place inside the muscle?")
        if where.dtype.kind not in "iu" or where.min() < 0 or where.max() >= nodes:
            raise InputError(f"a stimulus's nodes must be whole numbers from 0 to {nodes - 1}")
        timing = stimulus.start_ms, stimulus.duration_ms, stimulus.amplitude
        if not np.isfinite(timing).all() or stimulus.start_ms < 0 or stimulus.duration_ms <= 0:
            raise InputError("a stimulus needs a finite amplitude, start (≥ 0) and duration (> 0)")


class Stimulator:
    """Switches `cells.stimulus` on and off, at the time steps nearest to each start and end.

    A stimulus leaves out nodes that are depolarised or under another stimulus when it starts.
    Otherwise the many overlapping stimuli of a Purkinje network would add up to volts.
    """

    def __init__(
        self,
        stimuli: Sequence[Stimulus],
        network: Conduction | None,
        cells: Cells,
        slots: np.ndarray,
        dt_ms: float,
    ) -> None:
        self._cells, self._slots, self._dt, self._network = cells, slots, dt_ms, network
        self._order = count()
        self._waiting: list[tuple[int, int, Stimulus]] = []
        self._running: list[tuple[int, int, np.ndarray]] = []
        for stimulus in stimuli:
            self._add(stimulus)

    def _add(self, stimulus: Stimulus) -> None:
        tick = round(stimulus.start_ms / self._dt)
        heapq.heappush(self._waiting, (tick, next(self._order), stimulus))

    def look_ahead(self, tick: int, end_tick: int) -> np.ndarray:
        """At `tick`, queue what the junctions set off before `end_tick`; the tiles stimulated."""
        if self._network:
            v = self._cells.v.ravel()[self._slots[self._network.nodes]]
            for stimulus in self._network.follow(v, tick * self._dt, end_tick * self._dt):
                self._add(stimulus)
        slots = [self._slots[:0], *(running for _, _, running in self._running)]
        if self._waiting and self._waiting[0][0] < end_tick:
            slots += [self._slots[s.nodes] for tick, _, s in self._waiting if tick < end_tick]
        return np.concatenate(slots) // WIDTH

    def next_switch(self) -> float:
        """The next tick at which a queued stimulus starts or ends; infinite if none does."""
        return min((queue[0][0] for queue in (self._waiting, self._running) if queue), default=inf)

    def switch(self, tick: int) -> None:
        """Set the currents of the step that starts at `tick`."""
        while self._running and self._running[0][0] <= tick:
            self._cells.stimulus.ravel()[heapq.heappop(self._running)[2]] = 0
        while self._waiting and self._waiting[0][0] <= tick:
            _, order, stimulus = heapq.heappop(self._waiting)
            current, slots = self._cells.stimulus.ravel(), self._slots[stimulus.nodes]
            slots = slots[(self._cells.v.ravel()[slots] < ACTIVATION_MV) & (current[slots] == 0)]
            ticks = max(round(stimulus.duration_ms / self._dt), 1)
            current[slots] = stimulus.amplitude * stimulus.duration_ms / (ticks * self._dt)
            heapq.heappush(self._running, (tick + ticks, order, slots))
