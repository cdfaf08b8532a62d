"""What the two paths share: how time is divided, the loop over it, and the probe of the voltage."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ectopy.errors import InputError, SimulationError
from ectopy.numerics.jit import Crew
from ectopy.numerics.simd import (
    WIDTH,
    Integer,
    Lanes,
    Memory,
    aligned_zeros,
    kernel,
    total,
    vectorised,
)
from ectopy.sim.cells.stepping import BROKEN, Cells
from ectopy.sim.monodomain.stimuli import Conduction, Stimulator, check_stimuli
from ectopy.sim.tissue import Stimulus, Wave

_REST_MV = -86.0
_LARGEST_WEIGHT = 32767
_AHEAD = 160  # blocks; how early their weights are fetched from memory


class TiledProbe(NamedTuple):
    """Row r sums `scale[k]` `weights[k]` · V[`tiles[k]`], for k from `starts[r]` to the next."""

    signal: Any  # (S,) int32 that each row gives; rows that read the same tiles lie together
    starts: Any  # (S + 1,) int32
    tiles: Any  # (K,) int32
    weights: Any  # (K + _AHEAD, 16) int16: reading them is what limits the speed
    scale: Any  # (K,) float32
    offset: Any  # (S,) float32: V is read less _REST_MV, so that rounding cannot show at rest


def tile_probe(matrix: Any, slots: np.ndarray) -> TiledProbe:
    """`matrix` (S, N) for nodes that lie in `slots`."""
    matrix = sparse.csr_array(matrix, dtype=np.float32)
    if matrix.shape[1:] != slots.shape:
        raise InputError(f"the probe must have a column for each of the {len(slots)} nodes")
    if not np.isfinite(matrix.data).all():
        raise InputError("the probe must be finite")
    shape = matrix.shape[0], (int(slots.max()) // WIDTH + 1) * WIDTH
    moved = sparse.csr_array((matrix.data, slots[matrix.indices], matrix.indptr), shape)
    signal = np.argsort(np.append(moved.indices, 0)[moved.indptr[:-1]], kind="stable")
    blocks = moved[signal].tobsr(blocksize=(1, WIDTH))
    scale = np.abs(blocks.data[:, 0]).max(axis=1, initial=1e-30) / np.float32(_LARGEST_WEIGHT)
    weights = aligned_zeros((len(scale) + _AHEAD, WIDTH), np.int16)
    weights[: len(scale)] = np.rint(blocks.data[:, 0] / scale[:, None])
    offset = (matrix @ np.full(len(slots), _REST_MV)).astype(np.float32)[signal]
    starts, tiles = blocks.indptr.astype(np.int32), blocks.indices.astype(np.int32)
    return TiledProbe(signal.astype(np.int32), starts, tiles, weights, scale, offset)


def _block(probe: TiledProbe, k: Integer, v: Memory) -> Lanes:
    return probe.weights[k] * probe.scale[k] * (v[probe.tiles[k]] - _REST_MV)


@vectorised
def _add_one(sums: Memory, probe: TiledProbe, k: Integer, v: Memory) -> None:
    sums[0] = sums[0] + _block(probe, k, v)


@vectorised
def _add_four(sums: Memory, probe: TiledProbe, k: Integer, v: Memory) -> None:
    for step in (0, 2):
        probe.weights.prefetch(k + (_AHEAD + step))
    a, b, c, d = (_block(probe, k + step, v) for step in range(4))
    sums[0] = sums[0] + ((a + b) + (c + d))


@vectorised
def _finish_row(sums: Memory, probe: TiledProbe, signals: Memory, row: Integer) -> None:
    signals[probe.signal[row]] = total(sums[0]) + probe.offset[row]
    sums[0] = sums[0].like(0)


@kernel
def measure(
    share: int,
    shares: int,
    probe: TiledProbe,
    v: np.ndarray,
    moved: np.ndarray,
    signals: np.ndarray,
) -> None:
    """Renew those rows in a share of `signals` (S,) that see a tile that has `moved`."""
    sums = np.zeros((1, WIDTH), np.float32)
    for row in range(len(signals) * share // shares, len(signals) * (share + 1) // shares):
        first, end = probe.starts[row], probe.starts[row + 1]
        k = first
        while k < end and not moved[probe.tiles[k]]:
            k += 1
        if k == end:
            continue
        whole = end - (end - first) % 4
        for k in range(first, whole, 4):
            _add_four(sums, probe, k, v)
        for k in range(whole, end):
            _add_one(sums, probe, k, v)
        _finish_row(sums, probe, signals, row)


PERIOD_MS = 0.5  # between decisions on what to step, and between looks at the junctions

OnFrame = Callable[[int, np.ndarray], None]


def ticks_per_period(dt_ms: float) -> int:
    """The fewest equal steps of at most `dt_ms` in a period."""
    return math.ceil(PERIOD_MS / dt_ms - 1e-9)


class Stepper(Protocol):
    """One beat's cells, and a way to advance them."""

    cells: Cells
    slots: np.ndarray  # (N,) the lane of each node
    ticks: int  # steps in a period
    moved: np.ndarray  # (T,) bool; the stepper marks the tiles whose voltage it changes

    def advance(self, period: int, stimulator: Stimulator, crew: Crew) -> None:
        """Go through one period."""


@dataclass(frozen=True)
class Outputs:
    """What to record each millisecond."""

    probe: TiledProbe | None = None
    on_frame: OnFrame | None = None


def run_beat(
    stepper: Stepper,
    stimuli: Sequence[Stimulus],
    window_ms: int,
    threads: int = 1,
    network: Conduction | None = None,
    outputs: Outputs | None = None,
    until_activated: bool = False,
) -> Wave:
    """Advance `stepper` from 0 to `window_ms`, or only until every node has activated."""
    cells, slots, outputs = stepper.cells, stepper.slots, outputs or Outputs()
    check_stimuli(stimuli, len(slots))
    if window_ms < 1 or threads < 1:
        raise InputError("the window must be at least 1 ms, and threads at least 1")
    stimulator = Stimulator(stimuli, network, cells, slots, PERIOD_MS / stepper.ticks)
    rows = len(outputs.probe.signal) if outputs.probe else 0
    signals = np.zeros((window_ms, rows), np.float32)
    with Crew(threads) as crew:
        for t_ms in range(window_ms):
            if outputs.probe:
                signals[t_ms] = signals[t_ms - 1]
                crew.run(measure, rows, outputs.probe, cells.v, stepper.moved, signals[t_ms])
                stepper.moved[:] = False
            if outputs.on_frame:
                outputs.on_frame(t_ms, cells.v.ravel()[slots])
            for period in (2 * t_ms, 2 * t_ms + 1):
                stepper.advance(period, stimulator, crew)
            if cells.activity.max() >= BROKEN:
                raise SimulationError(
                    f"the voltage blew up {t_ms + 1} ms into the beat; "
                    "use a weaker stimulus or a smaller dt_ms"
                )
            if until_activated and np.isfinite(cells.activation_ms).sum() == len(slots):
                break
    activation = cells.activation_ms.ravel()[slots]
    activation[np.isinf(activation)] = np.nan
    return Wave(activation, signals.T)
