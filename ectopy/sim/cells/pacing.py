"""Single cells: their beats, and the states in which a tissue starts."""

from functools import lru_cache

import numpy as np

from ectopy.errors import InputError
from ectopy.numerics.simd import kernel
from ectopy.sim.cells.catalogue import PUBLISHED, Conductances, initial_states
from ectopy.sim.cells.stepping import Cells, fine_step, long_step, make_cells, run_alone, states_of

BEATS = 4  # the train of Doste et al. 2022
CYCLE_MS = 800
STIMULUS = 52.0  # pA/pF for 1 ms, as in the CellML files
LARGEST_G_KS_SCALE = 20.0
_UPSTROKE_MS = 10
_LEVELS = 16  # g_Ks scales that are paced; the states of others are interpolated


def run(cells: Cells, model: str, duration_ms: float, dt_ms: float) -> np.ndarray:
    """(steps, lanes) V after each step of `cells`, uncoupled. An upstroke needs dt ≤ 0.1."""
    step = long_step(model, dt_ms) if dt_ms > 0.1 else fine_step(model, dt_ms)
    trace = np.empty((round(duration_ms / dt_ms), *cells.v.shape), np.float32)
    run_alone(cells, step, trace)
    return trace.reshape(len(trace), cells.v.size)


def _beat(cells: Cells, model: str, duration_ms: int) -> np.ndarray:
    """(duration, lanes) V at 1, 2, ... ms from the start of a stimulus."""
    cells.stimulus[:] = STIMULUS
    stimulated = run(cells, model, 1, 1 / 50)[-1:]
    cells.stimulus[:] = 0
    upstroke = run(cells, model, _UPSTROKE_MS - 1, 1 / 50)[49::50]
    rest = run(cells, model, max(duration_ms - _UPSTROKE_MS, 0), 1 / 2)[1::2]
    return np.concatenate([stimulated, upstroke, rest])[:duration_ms]


def _paced(
    model: str,
    cell_type: np.ndarray,
    g_ks_scale: np.ndarray,
    coupling_ms: int,
    conductances: Conductances,
) -> Cells:
    states = initial_states(model)[:, cell_type]
    cells = make_cells(model, states, cell_type, g_ks_scale, conductances=conductances)
    for interval in [CYCLE_MS] * (BEATS - 1) + [coupling_ms]:
        _beat(cells, model, interval)
    return cells


def check_cells(cell_type: np.ndarray, g_ks_scale: np.ndarray) -> None:
    """Refuse cells that the models do not describe."""
    if cell_type.dtype.kind not in "iu" or cell_type.min() < 0 or cell_type.max() > 2:
        raise InputError("a cell type must be 0 (endocardial), 1 (mid) or 2 (epicardial)")
    if not 0 <= g_ks_scale.min() <= g_ks_scale.max() <= LARGEST_G_KS_SCALE:
        raise InputError(f"g_ks_scale must lie between 0 and {LARGEST_G_KS_SCALE:g}")


@lru_cache(maxsize=8)
def _paced_levels(
    model: str, low: float, high: float, coupling_ms: int, conductances: Conductances
) -> np.ndarray:
    """(S, 3, levels) states, at scales that are evenly spaced in their square root."""
    scales = np.tile(np.linspace(low, high, _LEVELS) ** 2, 3)
    cells = _paced(model, np.repeat(np.arange(3), _LEVELS), scales, coupling_ms, conductances)
    return states_of(cells, np.arange(len(scales))).reshape(-1, 3, _LEVELS)


@kernel
def _interpolate(rows: np.ndarray, below: np.ndarray, share: np.ndarray, out: np.ndarray) -> None:
    for k, row in enumerate(rows):
        for n, at in enumerate(below):
            out[k, n] = row[at] + (row[at + 1] - row[at]) * share[n]


def paced_states(
    model: str,
    cell_type: np.ndarray,
    g_ks_scale: np.ndarray,
    coupling_ms: int = CYCLE_MS,
    conductances: Conductances = PUBLISHED,
) -> np.ndarray:
    """(S, N) float32 states of N cells, `coupling_ms` after the last of four beats at 800 ms."""
    check_cells(cell_type, g_ks_scale)
    root = np.sqrt(g_ks_scale, dtype=np.float32)
    low, high = float(root.min()), float(root.max())
    levels = _paced_levels(model, low, high, coupling_ms, conductances)
    position = (root - low) * ((_LEVELS - 1) / max(high - low, 1e-6))
    below = np.minimum(position.astype(np.intp), _LEVELS - 2)
    share = (position - below).astype(np.float32)
    below += _LEVELS * cell_type.astype(np.intp)
    states = np.empty((len(levels), len(root)), np.float32)
    _interpolate(levels.reshape(len(levels), -1), below, share, states)
    return states


def action_potentials(
    model: str,
    cell_type: np.ndarray,
    g_ks_scale: np.ndarray,
    window_ms: int,
    coupling_ms: int,
    conductances: Conductances,
) -> np.ndarray:
    """(n, window_ms) what `action_potential` gives, for n cells at once."""
    check_cells(cell_type, g_ks_scale)
    cells = _paced(model, cell_type, g_ks_scale, coupling_ms, conductances)
    rest = cells.v.flatten()
    traces = _beat(cells, model, window_ms)
    traces[:1] = rest
    return traces.T[: len(cell_type)].copy()


def action_potential(
    model: str, cell_type: int, g_ks_scale: float, window_ms: int, coupling_ms: float = CYCLE_MS
) -> np.ndarray:
    """`window_ms` of one cell's mV at 1 kHz, `coupling_ms` after the last of four beats at 800 ms.

    `model` is "tt2004" or "tt2006", `cell_type` 0 (endocardial), 1 (mid) or 2 (epicardial), and
    `g_ks_scale` a factor on its g_Ks. Sample 0 is at rest, and the upstroke lies between samples 0
    and 1: from there on, the samples are those 2, 3, ... ms after the start of the stimulus.
    """
    kind, scale = np.array([cell_type]), np.array([g_ks_scale])
    return action_potentials(model, kind, scale, window_ms, round(coupling_ms), PUBLISHED)[0]
