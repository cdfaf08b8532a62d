"""When and where current flows: the given stimuli, and those of the Purkinje junctions."""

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
    radius = junctions.radius_mm / grid.resolution_mm
    margin = int(radius + 1e-6)
    steps = np.argwhere(np.ones([2 * margin + 1] * 3)) - margin
    steps = steps[np.linalg.norm(steps, axis=1) <= radius + 1e-6]
    _, ny, nz = np.add(grid.mask.shape, 1 + margin)
    strides = np.array([ny * nz, nz, 1])
    keys = grid.nodes @ strides  # ascending, as the nodes are in C order
    wanted = keys[junctions.nodes, None] + steps @ strides
    found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    hits = keys[found] == wanted
    return Network(junctions, [row[hit] for row, hit in zip(found, hits, strict=True)])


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
        network: Network | None,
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
        self._junctions = slots[network.junctions.nodes] if network else slots[:0]
        self._reached = np.zeros(len(self._junctions), bool)
        self._spent = self._reached.copy()
        self._due_ms = np.full(len(self._junctions), np.inf)

    def _add(self, stimulus: Stimulus) -> None:
        tick = round(stimulus.start_ms / self._dt)
        heapq.heappush(self._waiting, (tick, next(self._order), stimulus))

    def _follow_network(self, network: Network, until_ms: float) -> None:
        times = self._cells.activation_ms.ravel()[self._junctions]
        for i in np.flatnonzero(np.isfinite(times) & ~self._reached):
            arrival_ms = times[i] + network.junctions.delay_ms[i]
            arrival_ms[i] = np.inf
            np.minimum(self._due_ms, arrival_ms, out=self._due_ms)
            self._reached[i] = True
        # Node by node, a stimulus spares what has activated. Dropping it whole once the junction's
        # own node has would let a microsecond decide on two millimetres of muscle.
        for j in np.flatnonzero((self._due_ms < until_ms) & ~self._spent):
            resting = np.isinf(self._cells.activation_ms.ravel()[self._slots[network.reach[j]]])
            if resting.any():
                self._add(Stimulus(network.reach[j][resting], float(self._due_ms[j])))
            self._spent[j] = True

    def look_ahead(self, end_tick: int) -> np.ndarray:
        """Queue what the junctions set off before `end_tick`; the tiles stimulated until then."""
        if self._network and not self._spent.all():
            self._follow_network(self._network, end_tick * self._dt)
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
