"""When and where current flows: the given stimuli, and those of the Purkinje junctions."""

import heapq
from collections.abc import Sequence
from itertools import count
from math import inf

import numpy as np

from ectopy.errors import InputError
from ectopy.numerics.simd import WIDTH
from ectopy.sim.cells.stepping import ACTIVATION_MV, Cells
from ectopy.sim.monodomain.network import Conduction
from ectopy.sim.tissue import Stimulus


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
