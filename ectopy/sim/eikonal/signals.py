"""From activation times to the potentials at electrodes, without forming V.

Nodes that share a template and a millisecond are summed first, and a convolution does the rest.
The lanes hold beats while the times are rounded, and electrodes from then on.
"""

from math import ceil

import numpy as np
from scipy import ndimage, sparse

from ectopy.numerics.simd import (
    WIDTH,
    Integer,
    Lanes,
    Memory,
    aligned_zeros,
    any_of,
    kernel,
    vectorised,
)
from ectopy.sim.eikonal.activation import Graph
from ectopy.sim.eikonal.potentials import Templates, upstrokes_and_templates

UPSTROKE_SD_MS = 1.0  # smooths over the nodes' discrete times
_EARLY_MS = 4  # that a smoothed upstroke begins before its time
_STRIP = 12  # samples that are convolved together
_RUN = 192  # nodes that are gathered together, beat by beat, so that their sums stay in the cache


def node_gains(probe: sparse.csr_matrix, gain: np.ndarray) -> np.ndarray:
    """(N, K) float32, (gain @ probe).T: each electrode's mV for one mV at each node."""
    blocks = ceil(len(gain) / WIDTH)
    columns = aligned_zeros((probe.shape[0], blocks * WIDTH))
    columns[:, : len(gain)] = gain.T
    gains = aligned_zeros((probe.shape[1], blocks, WIDTH))
    values = probe.data.astype(np.float32, copy=False)
    _spread(probe.indptr, probe.indices, values, columns.reshape(-1, blocks, WIDTH), gains)
    return gains.reshape(len(gains), -1)[:, : len(gain)]


def eikonal_signals(
    graph: Graph, activation_ms: np.ndarray, gains: np.ndarray, cells: Templates
) -> np.ndarray:
    """(beats, K, window) float32 mV, (V - rest) @ `gains`, with action potentials on the times.

    `activation_ms` is (beats, N), as `activation_times` gives it, and `gains` is (N, K).
    """
    grid, traces = graph.tissue.grid, cells.traces
    window_ms, electrodes = traces.shape[1] - 1, gains.shape[1]
    gains, responses = np.asarray(gains, np.float32), _responses(traces)
    run, strip = aligned_zeros((_RUN, WIDTH)), aligned_zeros((_STRIP, WIDTH))
    signals = np.empty((len(activation_ms), electrodes, window_ms), np.float32)
    for first in range(0, len(activation_ms), WIDTH):
        batch = activation_ms[first : first + WIDTH]
        times, chosen = upstrokes_and_templates(grid, graph.levels, batch, cells)
        np.fmin(times, window_ms + _EARLY_MS, out=times).clip(0, out=times)
        span = int(times.max()) + 3
        onsets = aligned_zeros((len(batch), span, len(traces), WIDTH))
        for k in range(0, electrodes, WIDTH):
            _gather(times, chosen, gains, k, run, onsets)
            _convolve(onsets, responses, strip, signals[first : first + WIDTH], k)
    return signals


def _responses(traces: np.ndarray) -> np.ndarray:
    """Each template's rise above rest, after _EARLY_MS + _STRIP samples of lead-in."""
    rises = np.pad(np.diff(traces), ((0, 0), (_EARLY_MS + _STRIP, _STRIP)))
    rises = ndimage.gaussian_filter1d(rises, UPSTROKE_SD_MS, mode="constant", radius=_EARLY_MS)
    return np.cumsum(rises, axis=1, dtype=float).astype(np.float32)


@vectorised
def _add_row(
    out: Memory, i: Integer, factor: Lanes, rows: Memory, j: Integer, block: Integer
) -> None:
    out[i, block] = out[i, block] + factor * rows[j, block]


@kernel
def _spread(
    start: np.ndarray, nodes: np.ndarray, values: np.ndarray, columns: np.ndarray, gains: np.ndarray
) -> None:
    for row in range(len(columns)):
        for entry in range(start[row], start[row + 1]):
            for block in range(gains.shape[1]):
                _add_row(gains, nodes[entry], values[entry], columns, row, block)


@vectorised
def _deposit(
    onsets: Memory,
    beat: Integer,
    ms: Integer,
    late: Lanes,
    template: Integer,
    mix: Lanes,
    run: Memory,
    node: Integer,
) -> None:
    gain = run[node]
    for i, part in enumerate([gain * (1 - mix), gain * mix]):
        for j, share in enumerate([1 - late, late]):
            at = beat, ms + j, template + i
            onsets[at] = onsets[at] + part * share


@kernel
def _gather(
    times: np.ndarray,
    templates: np.ndarray,
    gains: np.ndarray,
    first: int,
    run: np.ndarray,
    onsets: np.ndarray,
) -> None:
    """Share the gains of 16 electrodes among the two nearest milliseconds and templates."""
    onsets[:] = 0
    for start in range(0, len(times), len(run)):
        count = min(len(run), len(times) - start)
        for i in range(count):
            source, row = gains[start + i, first : first + WIDTH], run[i]
            for k in range(len(source)):
                row[k] = source[k]
        for beat in range(len(onsets)):
            for i in range(count):
                node = np.uint64(start + i)
                time, template = times[node, beat] + np.float32(0.5), templates[node, beat]
                ms, whole = np.int32(time), np.int32(template)
                late, mix = time - np.float32(ms), template - np.float32(whole)
                _deposit(onsets, beat, ms, late, whole, mix, run, i)


@kernel
def _convolve(
    onsets: np.ndarray, responses: np.ndarray, strip: np.ndarray, signals: np.ndarray, first: int
) -> None:
    window_ms = signals.shape[2]
    used, flag = np.empty((onsets[0].size // WIDTH, 2), np.int32), np.zeros(1, np.int32)
    for beat in range(len(onsets)):
        count = 0
        for ms in range(onsets.shape[1]):
            for template in range(onsets.shape[2]):
                _occupied(onsets, beat, ms, template, flag)
                used[count, 0], used[count, 1] = ms, template
                count += flag[0]
        for t in range(0, window_ms, _STRIP):
            strip[:] = 0
            for i in range(count):
                ms, template = used[i, 0], used[i, 1]
                lag = t - ms + _EARLY_MS + _STRIP
                if lag < 0:
                    break
                _respond(strip, onsets, beat, ms, template, responses, lag)
            for k in range(min(WIDTH, signals.shape[1] - first)):
                for j in range(min(_STRIP, window_ms - t)):
                    signals[beat, first + k, t + j] = strip[j, k]


@vectorised
def _occupied(onsets: Memory, beat: Integer, ms: Integer, template: Integer, flag: Memory) -> None:
    flag[0] = any_of(~(abs(onsets[beat, ms, template]) < 1e-45))  # not zero; NaN must show


@vectorised
def _respond(
    strip: Memory,
    onsets: Memory,
    beat: Integer,
    ms: Integer,
    template: Integer,
    responses: Memory,
    lag: Integer,
) -> None:
    onset = onsets[beat, ms, template]
    for j in range(_STRIP):
        strip[j] = strip[j] + onset * responses[template, lag + j]
