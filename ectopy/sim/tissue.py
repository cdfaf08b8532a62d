"""What every solver takes and gives."""

from dataclasses import dataclass

import numpy as np

from ectopy.meshes.grid import VoxelGrid
from ectopy.sim.cells.catalogue import PUBLISHED, Conductances


@dataclass(frozen=True)
class Junctions:
    """Where a Purkinje network meets the muscle.

    When the muscle at junction i activates at t, junction j is stimulated at
    t + delay_ms[i, j]. Only the muscle there that is at rest responds. A junction that the
    network has reached neither passes a wave on nor lets one in for `refractory_ms`.
    """

    nodes: np.ndarray  # (M,) int node of each junction
    delay_ms: np.ndarray  # (M, M) float32, the junctions' own delays included; inf for no path
    radius_mm: float  # of the muscle that a junction stimulates
    refractory_ms: float = 300.0


@dataclass(frozen=True)
class Tissue:
    """Excitable muscle on a grid of E elements and N nodes. Speeds are m/s, that is mm/ms."""

    grid: VoxelGrid
    fibres: np.ndarray  # (E, 3) float32 unit vectors; the monodomain solver takes one (3,) too
    speed_along: np.ndarray  # (E,) float32 of a plane wave along the fibres
    speed_across: np.ndarray  # (E,) float32 and across them
    cell_type: np.ndarray  # (N,) uint8: 0 endocardial, 1 mid, 2 epicardial
    g_ks_scale: np.ndarray  # (N,) float32 factor on the slow delayed rectifier's conductance
    junctions: Junctions | None = None
    conductances: Conductances = PUBLISHED


@dataclass(frozen=True)
class Stimulus:
    """A current into a set of nodes."""

    nodes: np.ndarray  # (K,) int
    start_ms: float = 0.0
    duration_ms: float = 2.0
    amplitude: float = 80.0  # pA/pF, depolarising


@dataclass(frozen=True)
class Wave:
    """One solved beat."""

    activation_ms: np.ndarray  # (N,) float32 first upstroke; NaN where there was none
    signals: np.ndarray  # (S, T) float32: the probe matrix times V, at t = 0, 1, ... T - 1 ms
