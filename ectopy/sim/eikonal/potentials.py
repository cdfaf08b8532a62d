"""The action potentials that are hung on the activation times.

Coupled cells share their currents. So a cell repolarises with the mean g_Ks of its surroundings,
and by their mean time of activation rather than its own. One template of the epicardial cell
serves all types, as coupling also evens out the notch that the thin endocardial layer lacks.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ectopy.meshes.grid import VoxelGrid
from ectopy.numerics.simd import WIDTH, Integer, Lanes, Memory, aligned_zeros, kernel, vectorised
from ectopy.sim.cells.catalogue import PUBLISHED, Conductances
from ectopy.sim.cells.pacing import CYCLE_MS, action_potentials
from ectopy.sim.tissue import Tissue

MID_G_KS = 0.25  # ten Tusscher 2004 and 2006
# SDs of the smoothing of the upstrokes' times, and of repolarisation. They are fitted to the
# monodomain solver's ECGs at 0.8 mm.
ROUNDING_MM, COUPLING_MM = 0.85, 5.2
G_KS_LEVELS = np.linspace(0.4, 3, 14) ** 2  # action potentials are interpolated between
_REPOLARISED_MV = -50.0


class Templates(NamedTuple):
    """An action potential for each of the G_KS_LEVELS."""

    traces: np.ndarray  # (levels, window + 1) mV
    durations_ms: np.ndarray  # (levels,) falling


@lru_cache(maxsize=16)
def templates(
    cell_model: str, window_ms: int, coupling_ms: int, conductances: Conductances = PUBLISHED
) -> Templates:
    """The action potentials of a beat that comes `coupling_ms` after the last one."""
    kind, length = np.full(len(G_KS_LEVELS), 2), max(window_ms + 1, CYCLE_MS)
    traces = action_potentials(cell_model, kind, G_KS_LEVELS, length, coupling_ms, conductances)
    durations = ((traces - _REPOLARISED_MV) / 20 + 0.5).clip(0, 1).sum(axis=1)
    # Cells with still less g_Ks have not recovered from the last beat.
    recovered = np.arange(len(traces)).clip(durations.argmax())
    return Templates(traces[recovered, : window_ms + 1], durations[recovered])


def coupled_levels(tissue: Tissue) -> np.ndarray:
    """(N,) each node's place among the G_KS_LEVELS. A mid cell has less g_Ks."""
    g_ks = in_lanes([tissue.g_ks_scale * np.where(tissue.cell_type == 1, MID_G_KS, 1)])
    smooth(tissue.grid, g_ks, COUPLING_MM)
    return np.interp(g_ks[:, 0], G_KS_LEVELS, np.arange(len(G_KS_LEVELS))).astype(np.float32)


def upstrokes_and_templates(
    grid: VoxelGrid, levels: np.ndarray, activation_ms: np.ndarray, cells: Templates
) -> tuple[np.ndarray, np.ndarray]:
    """For up to 16 beats' (beats, N) times: each node's (N, 16) upstroke in ms, and its template.

    A real front has a width, so it has no sharp corners and hurries toward a surface. Without
    that rounding, the wave's way through the wall would weigh too much in the ECG.
    """
    upstrokes = in_lanes(activation_ms)
    smooth(grid, upstrokes, ROUNDING_MM)
    around = in_lanes(upstrokes.T)
    smooth(grid, around, COUPLING_MM)
    own_ms = np.interp(levels, np.arange(len(G_KS_LEVELS)), cells.durations_ms)
    _choose(around, upstrokes, own_ms, *_level_table(cells.durations_ms))
    return upstrokes, around


def _level_table(durations_ms: np.ndarray) -> tuple[float, np.ndarray]:
    """The shortest duration, and the level for each ms from there on."""
    steps = np.arange(durations_ms[-1], durations_ms[0] + 2)
    levels = np.interp(-steps, -durations_ms, np.arange(len(durations_ms)))
    return float(steps[0]), levels.clip(0, len(durations_ms) - 1.001)


@kernel
def _choose(
    around: np.ndarray, upstrokes: np.ndarray, own_ms: np.ndarray, least: float, table: np.ndarray
) -> None:
    """Put in place of the times `around` each node the level that ends its action potential."""
    for node in range(len(around)):
        for lane in range(WIDTH):
            shift = around[node, lane] - upstrokes[node, lane]
            at = own_ms[node] - least + (shift if abs(shift) < np.inf else 0)
            at = min(max(at, 0), len(table) - 1.001)
            below = int(at)
            around[node, lane] = table[below] + (at - below) * (table[below + 1] - table[below])


def eikonal_voltages(
    upstrokes_ms: np.ndarray, template: np.ndarray, traces: np.ndarray
) -> Iterator[np.ndarray]:
    """(N,) V in mV at each ms of the window, for one beat's (N,) upstrokes and templates."""
    window_ms = traces.shape[1] - 1
    start = np.nan_to_num(upstrokes_ms, nan=window_ms + 1) - 0.5
    for t in range(window_ms):
        where = [template, (t - start).clip(0, window_ms)]
        yield ndimage.map_coordinates(traces, where, order=1, mode="nearest")


def in_lanes(rows: np.ndarray | list[np.ndarray]) -> np.ndarray:
    """(N, 16) float32 of up to 16 rows (N,)."""
    lanes = aligned_zeros((len(rows[0]), WIDTH))
    lanes[:, : len(rows)] = np.transpose(rows)
    return lanes


def smooth(grid: VoxelGrid, lanes: np.ndarray, sd_mm: float) -> None:
    """Blur values (N, 16) within the muscle, by `sd_mm` along each axis."""
    amount = 2 * (sd_mm / grid.resolution_mm) ** 2  # a pass has a variance of h² / 2
    counts, total = grid.elements_around, aligned_zeros(lanes.shape)
    _smooth(lanes, grid.elements, counts, ceil(amount), amount / ceil(amount), total)


@vectorised
def _share_mean(total: Memory, values: Memory, elements: Memory, e: Integer) -> None:
    nodes = [elements[e, corner] for corner in range(8)]
    mean = sum(values[node] for node in nodes) / 8
    for node in nodes:
        total[node] = total[node] + mean


@vectorised
def _blend(values: Memory, total: Memory, node: Integer, count: Integer, amount: Lanes) -> None:
    values[node] = values[node] + amount * (total[node] / count.lanes() - values[node])
    total[node] = total[node].like(0)


@kernel
def _smooth(
    values: np.ndarray,
    elements: np.ndarray,
    counts: np.ndarray,
    passes: int,
    amount: float,
    total: np.ndarray,
) -> None:
    for _ in range(passes):
        for e in range(len(elements)):
            _share_mean(total, values, elements, e)
        for node in range(len(values)):
            _blend(values, total, node, counts[node], amount)
