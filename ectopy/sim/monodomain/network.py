"""The Purkinje network in a run of the tissue, in which it recovers and conducts again."""

from dataclasses import dataclass

import numpy as np

from ectopy.errors import InputError
from ectopy.meshes.grid import VoxelGrid
from ectopy.sim.cells.stepping import ACTIVATION_MV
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
