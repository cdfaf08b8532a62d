"""Cleaning a recording, and finding its QRS complexes and pacing spikes on all leads together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ectopy.ecg import filters
from ectopy.ecg.filters import bridge, runs, slope_between, smooth, speed, windows
from ectopy.ecg.leads import LEADS
from ectopy.ecg.noise import Noise, find_noise
from ectopy.ecg.quality import filler
from ectopy.ecg.recording import Recording

REFRACTORY_MS = 200
WEAKEST_SHARE = 0.15  # of the usual beat's strength
_BLOCK_MS = 2000  # holds a beat at any rate above 30 a minute


def remove_spikes(signals: np.ndarray) -> np.ndarray:
    """Bridge pacing spikes in place, and return their times.

    A spike is a slope that is much steeper than anything 12 to 30 ms to either side of it, which
    no wave of the heart's own is, and steep even beside a QRS.
    """
    fine = speed(signals, 0.7)
    usual = _usual_peak(speed(signals, 5))
    peaks = _peaks(fine, 30)
    peaks = peaks[fine[peaks] > np.maximum(0.5 * usual[peaks], 6 * np.median(fine))]
    peaks = peaks[(peaks > 30) & (peaks < len(fine) - 30)]  # devices often start with a step
    flank = np.r_[-30:-11, 12:31]
    beside = fine[peaks[:, None] + flank].max(axis=1, initial=0)
    holes = np.zeros(len(fine), bool)
    spikes = []
    for peak in peaks[fine[peaks] > 4 * beside]:
        steep = np.flatnonzero(fine[peak - 12 : peak + 13] > 0.1 * fine[peak]) + peak - 12
        part = signals[:, steep[0] - 2 : peak + 15]
        excursion = np.linalg.norm(part - part[:, :1], axis=0)
        if excursion[-1] < 0.7 * excursion.max():  # it comes back, unlike a very steep R or S wave
            holes[steep[0] - 1 : steep[-1] + 2] = True
            spikes.append(peak)
    bridge(signals, holes)
    return np.array(spikes, int)


def detect_qrs(signals: np.ndarray, spikes: np.ndarray, noise: Noise) -> np.ndarray:
    """The time of each QRS complex: the middle of its steep part. Noise must be bridged."""
    strength = _strength(signals, noise)
    peaks = _peaks(strength, REFRACTORY_MS)
    usual = _usual_peak(strength)[peaks]
    floor = _by_block(strength, lambda blocks: np.quantile(blocks, 0.1, axis=1))[peaks]
    peaks = peaks[strength[peaks] > floor + WEAKEST_SHARE * (usual - floor)]
    peaks = peaks[~_is_step(signals, peaks)]
    velocity = speed(signals, 4)
    peaks = _centred(_centred(peaks, velocity), velocity)
    steepness = windows(velocity[None], peaks, np.arange(-60, 61)).max(axis=(1, 2), initial=0)
    outline = windows(smooth(signals, 8), peaks, np.arange(-80, 81, 4))
    height = np.linalg.norm(np.ptp(outline, axis=2), axis=1)
    is_t_wave = _is_t_wave(peaks, np.sqrt(strength[peaks] * steepness))
    return peaks[~is_t_wave & ~_is_atrial(peaks, height, spikes)]


def _centred(times: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The times moved to the centre of the slopes around them: a wide QRS has several peaks."""
    span = np.arange(-90, 91)
    weights = windows(velocity[None], times, span)[:, 0] ** 2 + 1e-30
    moves = np.rint(weights @ span / weights.sum(axis=1)).astype(int)
    return np.unique((times + moves).clip(0, len(velocity) - 1))


def _strength(signals: np.ndarray, noise: Noise) -> np.ndarray:
    """(T,) the slope at the scale of a QRS, in the middling leads, so noisy ones do not count."""
    slopes = np.empty_like(signals)
    for row, x in zip(slopes, signals, strict=True):
        row[:] = smooth(np.abs(slope_between(x, 8, 45)), 18)
        row /= max(float(np.median(_blocks(row).max(axis=1))), 0.02 * float(row.max()), 1e-12)
    for lead in np.flatnonzero(noise.mask.any(axis=1)).tolist():
        slopes[lead, noise.samples(lead, slopes.shape[1])] = np.inf
    slopes.sort(axis=0)
    clean = np.isfinite(slopes).sum(axis=0, dtype=np.int8)
    counted = clean - clean // 3
    total = sum(np.where(rank < counted, row, 0) for rank, row in enumerate(slopes))
    return total / np.maximum(counted, 1)


def _is_step(signals: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Which waves are the edges of a pulse or a jump: done within 16 ms, and then level."""
    steps = np.zeros(len(times), bool)
    for start in range(0, len(times), 500):
        near = windows(signals, times[start : start + 500], np.arange(-112, 113, 4))
        moves = np.linalg.norm(near[..., 4:] - near[..., :-4], axis=1)  # over 16 ms
        moving = (moves > 0.2 * moves.max(axis=1, keepdims=True)).sum(axis=1)
        levels = np.median(near[..., :16], axis=2) - np.median(near[..., -16:], axis=2)
        levels = np.linalg.norm(levels, axis=1)
        held = np.linalg.norm(np.ptp(np.quantile(near, [0.15, 0.85], axis=2), axis=0), axis=1)
        top = moves.max(axis=1)
        jump, pulse = (moving <= 8) & (levels > 0.7 * top), (moving <= 14) & (held > 0.8 * top)
        steps[start : start + 500] = jump | (pulse & (held < 1.2 * top))
    return steps


def _is_t_wave(times: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Which waves are too weak, for their nearness to the one before, to be another beat."""
    since = np.diff(times, prepend=-np.inf)
    least = np.interp(since, [150, 250, 350, 450, 600], [1, 0.6, 0.4, 0.25, 0.15], right=0)
    return size < least * np.roll(size, 1)


def _is_atrial(times: np.ndarray, height: np.ndarray, spikes: np.ndarray) -> np.ndarray:
    """Which waves are a P wave, or what is left of an atrial pacing spike, before a true QRS."""
    until = np.diff(times, append=np.inf)
    least = np.interp(until, [150, 300, 400], [1, 0.4, 0.15], right=0)
    on_spike = np.searchsorted(spikes, times + 25) > np.searchsorted(spikes, times - 25)
    return (height < least * np.roll(height, -1)) | (on_spike & (until < 350))


def _peaks(x: np.ndarray, spacing: int) -> np.ndarray:
    """The maxima that have no higher one within `spacing` samples."""
    highest, reach = x.copy(), 0
    while reach < spacing:
        step = min(reach + 1, spacing - reach)
        before = highest.copy()
        np.maximum(highest[step:], before[:-step], out=highest[step:])
        np.maximum(highest[:-step], before[step:], out=highest[:-step])
        reach += step
    peaks = runs((x == highest) & (x > 0))[:, 0]
    return peaks[np.diff(peaks, prepend=-spacing - 1) > spacing]


def _blocks(x: np.ndarray) -> np.ndarray:
    width = len(x) // max(1, len(x) // _BLOCK_MS)
    return x[: len(x) // width * width].reshape(-1, width)


def _by_block(x: np.ndarray, measure: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """(T,) a measure of each block of two seconds, as its median over the nine nearest blocks."""
    blocks = _blocks(x)
    values = measure(blocks)
    windows = np.lib.stride_tricks.sliding_window_view(values, min(9, len(values)))
    local = np.maximum(np.median(windows, axis=1), 0.3 * np.median(values))
    centres = (np.arange(len(local)) + windows.shape[1] / 2) * blocks.shape[1]
    return np.interp(np.arange(len(x)), centres, local)


def _usual_peak(x: np.ndarray) -> np.ndarray:
    return _by_block(x, lambda blocks: blocks.max(axis=1))


BRIDGED_MS = 8  # a shorter gap does no harm


@dataclass(frozen=True, eq=False)
class Cleaned:
    """The C leads that a recording has."""

    leads: list[str]
    signals: np.ndarray  # (C, T) mV, with straight lines where they are noise
    noise: Noise
    muted: dict[int, np.ndarray]  # (T,) what those lines took out of each noisy lead
    spikes: np.ndarray  # their times
    gaps: np.ndarray  # (G, 2) in ms
    hum_mv: float  # peak to peak, in the middling lead


def clean(recording: Recording) -> Cleaned:
    """Noise is set aside before spikes and wander are sought, so that it spreads into neither."""
    lacking, fs = recording.lacking, recording.fs
    leads = [lead for lead in LEADS if lead not in lacking]
    signals = recording.signals[np.isin(LEADS, leads)]
    holes = np.isnan(signals) | filler(signals, fs)
    gaps = filters.runs(holes.any(axis=0)) * 1000 / fs
    filters.bridge(signals, holes)
    signals -= np.median(signals[:, :10_000], axis=1, keepdims=True)
    signals = filters.resample(signals, fs)
    start = signals[:, :10_000].copy()
    filters.remove_hum(signals)
    hum_mv = 8**0.5 * float(np.median((start - signals[:, :10_000]).std(axis=1)))
    noise = find_noise(signals, leads)
    if 2 * len(recording.loose) <= len(leads):  # else there is nothing better to find beats by
        noise.mask[np.isin(leads, recording.loose)] = True
    muted = {}
    for lead in np.flatnonzero(noise.mask.any(axis=1)).tolist():
        muted[lead] = signals[lead].copy()
        _mute(signals[lead], noise.stretches(lead))
        muted[lead] -= signals[lead]
    spikes = remove_spikes(signals)
    filters.remove_wander(signals)
    gaps = gaps[gaps[:, 1] - gaps[:, 0] > BRIDGED_MS]
    return Cleaned(leads, signals, noise, muted, spikes, gaps, hum_mv)


def _mute(x: np.ndarray, stretches: np.ndarray) -> None:
    """Draw, in place, a line from the baseline before each stretch to that after it."""
    for start, stop in stretches:
        sides = x[max(0, start - 300) : start], x[stop : stop + 300]
        levels = [np.median(side) for side in sides if len(side)] or [0]
        x[start:stop] = np.linspace(levels[0], levels[-1], len(x[start:stop]))
