"""Filters for (C, T) signals without gaps. None shifts a wave in time.

A filter is applied to overlapping blocks as one matrix product. That is several times as quick as
scipy.ndimage, and spares every prediction the import.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import ArrayLike

from ectopy.ecg.leads import FS_HZ

WANDER_HZ = 0.5
SHORTEST_FILTERED_MS = 2000  # in less, wander cannot be told from the beat
MAINS_HZ = (50, 60)
_LOBES = 4  # of the interpolating sinc
_BLOCK = 32  # samples that one row of a product gives
_CACHED = 1 << 16  # samples filtered at once, so that their blocks stay in the processor's cache
_SPECTRUM_S, _BINS = 10, 16  # seconds transformed at once, and frequencies in each Hz
_HUM_BLOCK_S = 0.1  # whole cycles of both mains frequencies


def runs(mask: np.ndarray) -> np.ndarray:
    """(R, 2) the start and the stop of each run of True."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def quantile(x: ArrayLike, share: float, axis: int = -1) -> Any:
    """`np.quantile` of values without NaN. Sorting is several times as quick."""
    ranked = np.sort(x, axis)
    rank, rest = divmod(share * (ranked.shape[axis] - 1), 1)
    low = ranked.take(int(rank), axis)
    return low + rest * (ranked.take(int(rank) + (rest > 0), axis) - low)


def median(x: ArrayLike, axis: int = -1) -> Any:
    """The middle `quantile`."""
    return quantile(x, 0.5, axis)


def windows(signals: np.ndarray, times: np.ndarray, span: np.ndarray) -> np.ndarray:
    """(B, C, len(span)) the signals about each time, with the end values held."""
    return signals.take(times[:, None] + span, axis=1, mode="clip").swapaxes(0, 1)


def held(signals: np.ndarray, before: int, after: int) -> np.ndarray:
    """(C, T) signals with their end values held for longer: `np.pad` without its overhead."""
    length = signals.shape[1]
    padded = np.empty((len(signals), before + length + after), signals.dtype)
    padded[:, before : before + length] = signals
    padded[:, :before], padded[:, before + length :] = signals[:, :1], signals[:, -1:]
    return padded


def bridge(signals: np.ndarray, holes: np.ndarray) -> None:
    """Draw straight lines, in place, across the `holes`: (T,) or (C, T) bool."""
    for x, hole in zip(signals, np.broadcast_to(holes, signals.shape), strict=True):
        if hole.all():
            x[:] = 0
        elif hole.any():
            rim = runs(hole).ravel()
            rim[::2] -= 1
            rim = rim[(rim >= 0) & (rim < len(x))]
            x[hole] = np.interp(np.flatnonzero(hole), rim, x[rim])


def smooth(signals: np.ndarray, sigma: float, step: int = 1) -> np.ndarray:
    """Under a Gaussian of `sigma` samples, at every `step`th sample."""
    return _filtered(signals, _bell, step, sigma)


def slope(signals: np.ndarray, sigma: float, step: int = 1) -> np.ndarray:
    """The change per sample at the scale `sigma`: a derivative-of-Gaussian wavelet."""
    return _filtered(signals, _wavelet, step, sigma)


def slope_between(signals: np.ndarray, fine: float, coarse: float, step: int = 1) -> np.ndarray:
    """The slope at the scale `fine` less that at the scale `coarse`, in one pass."""
    return _filtered(signals, _wavelet_between, step, fine, coarse)


def speed(signals: np.ndarray, sigma: float, step: int = 1) -> np.ndarray:
    """The spatial velocity: the length of the slope over all leads, at a scale in ms."""
    slopes = slope(signals, sigma, step)
    return np.sqrt(np.einsum("ct,ct->t", slopes, slopes))


def _taps(sigma: float) -> np.ndarray:
    return np.arange(-int(3.5 * sigma + 1), int(3.5 * sigma + 1) + 1)


def _bell(sigma: float, power: float = 0) -> np.ndarray:
    """A Gaussian of sum 1, times the distance from its middle to a `power`."""
    bell = np.exp(-0.5 * (_taps(sigma) / sigma) ** 2)
    return _taps(sigma) ** power * bell / bell.sum()


def _wavelet(sigma: float) -> np.ndarray:
    return _bell(sigma, 1) / _bell(sigma, 2).sum()


def _wavelet_between(fine: float, coarse: float) -> np.ndarray:
    narrow, wide = _wavelet(fine), _wavelet(coarse)
    return np.pad(narrow, (len(wide) - len(narrow)) // 2) - wide


def _filtered(
    signals: np.ndarray, kernel: Callable[..., np.ndarray], step: int, *scales: float
) -> np.ndarray:
    """The last axis under the centred weights `kernel(*scales)`, with the end values held."""
    matrix = _matrix(kernel, scales, step, np.result_type(signals, np.float32))
    return _in_blocks(signals, matrix, _BLOCK * step, -(-signals.shape[-1] // step))


@lru_cache(256)
def _matrix(
    kernel: Callable[..., np.ndarray], scales: tuple[float, ...], step: int, dtype: np.dtype
) -> np.ndarray:
    weights = kernel(*scales)
    matrix = np.zeros((_BLOCK * step + len(weights) - 1, _BLOCK), dtype)
    for column in range(_BLOCK):
        matrix[column * step : column * step + len(weights), column] = weights
    return matrix


def _in_blocks(signals: np.ndarray, matrix: np.ndarray, width: int, length: int) -> np.ndarray:
    """Blocks of `width` samples, with equal margins, times `matrix`: the first `length` values."""
    rows, margin = signals.reshape(-1, signals.shape[-1]), (len(matrix) - width) // 2
    count = -(-rows.shape[1] // width)
    result = np.empty((len(rows), length), matrix.dtype)
    together = max(1, _CACHED // rows.shape[1])
    for first in range(0, len(rows), together):
        padded = held(rows[first : first + together], margin, margin + -rows.shape[1] % width)
        row, item = padded.strides
        blocks = as_strided(padded, (len(padded), count, len(matrix)), (row, width * item, item))
        product = np.ascontiguousarray(blocks).reshape(-1, len(matrix)) @ matrix
        result[first : first + together] = product.reshape(len(padded), -1)[:, :length]
    return result.reshape(*signals.shape[:-1], -1)


def _lanczos(distance: np.ndarray, cutoff: float = 1) -> np.ndarray:
    """The weights, of sum 1 along the first axis, of samples at a `distance`."""
    weights = np.sinc(cutoff * distance) * np.sinc(distance / _LOBES) * (abs(distance) <= _LOBES)
    return weights / weights.sum(axis=0)


def _against_aliasing(ratio: float) -> np.ndarray:
    return _lanczos(np.arange(-int(_LOBES * ratio), int(_LOBES * ratio) + 1) / ratio, 0.8)


def resample(signals: np.ndarray, fs: float) -> np.ndarray:
    """From any rate to 1 kHz, by Lanczos interpolation."""
    if fs == FS_HZ:
        return signals
    ratio = fs / FS_HZ
    length = int((signals.shape[1] - 1) / ratio) + 1
    if ratio > 1:
        signals = _filtered(signals, _against_aliasing, 1, ratio)
    if fs % 25 == 0:  # every 40 ms the samples fall alike, so one matrix serves
        width = int(fs) // 25
        distance = np.arange(-_LOBES, width + _LOBES)[:, None] - np.arange(40) * ratio
        return _in_blocks(signals, _lanczos(distance).astype(signals.dtype), width, length)
    result = np.empty((len(signals), length), signals.dtype)
    for start in range(0, length, _CACHED):
        at = np.arange(start, min(start + _CACHED, length)) * ratio
        taps = at.astype(int) + np.arange(1 - _LOBES, _LOBES + 1)[:, None]
        near, weights = signals.take(taps, axis=1, mode="clip"), _lanczos(at - taps)
        result[:, start : start + len(at)] = np.einsum("ckt,kt->ct", near, weights.astype("f4"))
    return result


def remove_wander(signals: np.ndarray) -> None:
    """Take out, in place, what is slower than 0.5 Hz. At 1 kHz."""
    length = signals.shape[1]
    if length < SHORTEST_FILTERED_MS:
        return
    step, pad = 20, 300  # the baseline is found at 50 Hz, with 6 s of mirror image at each end
    blocks = signals[:, : length // step * step].reshape(len(signals), -1, step)
    coarse = (blocks @ np.full(step, 1 / step, signals.dtype)).astype(float)
    ends = median(coarse[:, :40]), median(coarse[:, -40:])
    trend = np.linspace(ends[0], ends[1], coarse.shape[1], axis=1)
    padded = np.pad(coarse - trend, ((0, 0), (pad, pad + -coarse.shape[1] % 100)), "reflect")
    frequencies = np.fft.rfftfreq(padded.shape[1], step / FS_HZ)
    passed = np.fft.irfft(np.fft.rfft(padded) / (1 + (frequencies / WANDER_HZ) ** 8))
    wander = held(trend + passed[:, pad : pad + coarse.shape[1]], 0, 1).astype(signals.dtype)
    distance = np.arange(-1, 2)[:, None] - (np.arange(step) - (step - 1) / 2) / step
    signals -= _in_blocks(wander, (1 - abs(distance)).clip(0).astype(signals.dtype), 1, length)


def remove_hum(signals: np.ndarray, fs: int = FS_HZ) -> None:
    """Subtract, in place, mains hum and its harmonics. The rate `fs` is a multiple of 10 Hz.

    The hum's amplitude and phase are followed between the beats and carried across each QRS, so
    nothing of the QRS is taken out and nothing rings, as it would under a notch filter.
    """
    if signals.shape[1] < 3 * _HUM_BLOCK_S * fs:
        return
    weights = _quiet(signals, fs)
    power, length = _spectrum(signals, weights, fs), signals.shape[1]
    heard = [mains for mains in MAINS_HZ if _lines(power, mains, length, fs)]
    heard.sort(key=lambda mains: -power[_BINS * mains - 10 :][:21].max())
    for mains in heard:  # the stronger first, since it may only have leaked into the other
        power = power if mains == heard[0] else _spectrum(signals, weights, fs)
        if frequencies := _lines(power, mains, length, fs):
            _subtract_lines(signals, weights, np.array(frequencies), fs)


def _slope_without_hum(fs: int) -> np.ndarray:
    """The slope of the mean over a cycle of each mains frequency."""
    t = np.abs(np.arange(-(fs // 100 + 1), fs // 100 + 2))
    one, other = (np.clip(fs / mains / 2 + 0.5 - t, 0, 1) for mains in MAINS_HZ)
    return np.convolve(np.convolve(one / one.sum(), other / other.sum()), [-0.5, 0, 0.5])


def _quiet(signals: np.ndarray, fs: int) -> np.ndarray:
    """(T,) weights near 1 between the beats and near 0 in them, whatever the hum."""
    slopes = _filtered(signals, _slope_without_hum, 2, fs)
    activity = smooth(np.einsum("ct,ct->t", slopes, slopes), fs / 200)
    usual = max(float(median(activity)), 1e-4 * float(activity.mean()), 1e-30)
    weights = 1 / (1 + np.minimum(activity / (3 * usual), 1e6) ** 2)
    return weights.repeat(2)[: signals.shape[1]].astype(np.float32)


def _fast_part(x: np.ndarray, fs: int) -> np.ndarray:
    """Without P and T waves; the gain at 50 Hz and above is 1 within 0.01 %."""
    return (x - smooth(x, 0.014 * fs)).astype(np.float32, copy=False)


def _spectrum(signals: np.ndarray, weights: np.ndarray, fs: int) -> np.ndarray:
    """The power between the beats, in up to six stretches of ten seconds."""
    length = signals.shape[1]
    width, size = min(length, _SPECTRUM_S * fs), _BINS * fs
    taper, power = np.hanning(width).astype(np.float32), np.zeros(size // 2 + 1)
    for start in np.linspace(0, length - width, min(6, round(length / width))).astype(int):
        part = slice(start, start + width)
        tapered = _fast_part(signals[:, part], fs) * (weights[part] * taper)
        power += (np.abs(np.fft.rfft(tapered, size)) ** 2).sum(axis=0)
    return power


def _lines(power: np.ndarray, mains: int, length: int, fs: int) -> list[float]:
    """The frequencies that stand out of the spectrum within 1 % of the first five harmonics."""
    frequencies, lines = np.linspace(0, fs / 2, len(power)), []
    for nominal in range(mains, min(6 * mains, fs // 2 - 4), mains):
        distance = np.abs(frequencies - nominal)
        peak = np.argmax(power * (distance <= 0.01 * nominal))
        around = np.sort(power[distance < max(8, 8 * fs / length)])
        if power[peak] > 8 * around[round(0.4 * len(around))]:
            low, top, high = np.log(power[peak - 1 : peak + 2] + 1e-300)
            between = np.clip((high - low) / (4 * top - 2 * low - 2 * high + 1e-30), -0.5, 0.5)
            lines.append(float(frequencies[peak] + between * frequencies[1]))
    return lines


def _subtract_lines(
    signals: np.ndarray, weights: np.ndarray, frequencies: np.ndarray, fs: int
) -> None:
    """Fit sines, slowly changing in amplitude and phase, to the samples between the beats."""
    length, block, edge = signals.shape[1], round(_HUM_BLOCK_S * fs), fs // 40
    spare = -length % block
    trust = np.pad(weights[edge:-edge], (edge, edge + spare))  # held end values bend the fast part
    trust = trust.reshape(-1, block)
    turns = 2j * np.pi * frequencies[:, None] / fs
    within = np.exp(turns * np.arange(block))  # (F, block)
    starts = np.exp(turns * block * np.arange(len(trust))).astype(np.complex64)
    ramp = np.arange(block) / block
    waves = np.vstack([(1 - ramp) * within, ramp * within])
    analysis = np.vstack([within.real, -within.imag]).astype(np.float32)
    synthesis = np.vstack([waves.real, -waves.imag]).astype(np.float32)
    together, totals = max(1, 2 * _CACHED // length), trust.sum(axis=1)
    for first in range(0, len(signals), together):
        leads = signals[first : first + together]
        fast = held(_fast_part(leads, fs), 0, spare).reshape(len(leads), *trust.shape)
        hum = np.zeros_like(fast)
        for _ in range(2):  # the second pass takes what a drifting frequency left
            real, imaginary = np.split(analysis @ ((fast - hum) * trust).swapaxes(1, 2), 2, axis=1)
            edges = _local_lines(2 * (real + 1j * imaginary) / starts, totals)
            ends = np.hstack([edges[..., :-1] * starts, edges[..., 1:] * starts])
            hum += np.hstack([ends.real, ends.imag]).swapaxes(1, 2) @ synthesis
        leads -= hum.reshape(len(leads), -1)[:, :length]


def _local_lines(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(..., blocks + 1) at the blocks' edges, a line fitted to `sums / weights` nearby.

    A local mean would lag at a recording's ends, and leave hum in a beat that lies there.
    """

    def moment(values: np.ndarray, power: int) -> np.ndarray:
        zero = np.zeros_like(values[..., :1])
        return _filtered(np.concatenate([zero, values, zero], -1), _bell, 1, 4, power)[..., 1:-1]

    w0, w1, s0, s1 = moment(weights, 0) + 1e-7, moment(weights, 1), moment(sums, 0), moment(sums, 1)
    w2 = moment(weights, 2) + 0.5 * w0  # so that a few blocks give no steep line
    rise = (w0 * s1 - w1 * s0) / (w0 * w2 - w1**2)
    level = (s0 - w1 * rise) / w0
    first, last = (level - rise / 2)[..., :1], (level + rise / 2)[..., -1:]
    return np.concatenate([first, (level[..., 1:] + level[..., :-1]) / 2, last], -1)
