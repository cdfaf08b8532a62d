"""Cleaning a recording, and finding its QRS complexes and pacing spikes on all leads together."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ectopy.ecg import filters
from ectopy.ecg.filters import bridge, median, quantile, runs, slope_between, smooth, speed, windows
from ectopy.ecg.leads import FS_HZ, LEADS
from ectopy.ecg.noise import BLOCK_MS, Noise, find_noise
from ectopy.ecg.quality import filler
from ectopy.ecg.recording import Recording

REFRACTORY_MS = 200
WEAKEST_SHARE = 0.15  # of the usual beat's strength
BRIDGED_MS = 8  # a shorter gap does no harm
SPIKY = 3.0  # a spike's velocity at a scale of 0.7 ms over that at 5 ms; a QRS's stays near 1
LONGEST_SPIKE_MS = 32  # with its ringing, or as a recorder's marker draws it
STEP_MS = 4  # between the samples of what changes only at the scale of a QRS
# Leads that a printout shows at the same time, or parts of its columns.
COLUMNS = (LEADS[:6], LEADS[6:9], LEADS[9:])
AT_REST, NEARLY_AT_REST = 0.12, 0.35  # of the usual beat's strength in a column
_USUAL_MS = 2000  # holds a beat at any rate above 30 a minute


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

    def in_twelve(self, rows: np.ndarray) -> np.ndarray:
        """A row for each of these leads as twelve, with 0 for those that are lacking."""
        twelve = np.zeros((len(LEADS), rows.shape[1]), rows.dtype)
        twelve[np.isin(LEADS, self.leads)] = rows
        return twelve

    def with_noise(self) -> np.ndarray:
        """(12, T) the signals to show, with the noisy stretches as they were recorded."""
        signals = self.in_twelve(self.signals)
        for lead, muted in self.muted.items():
            signals[LEADS.index(self.leads[lead])] += muted
        return signals


def clean(recording: Recording) -> Cleaned:
    """Noise is set aside before spikes and wander are sought, so that it spreads into neither."""
    lacking, fs = recording.lacking, recording.fs
    leads = [lead for lead in LEADS if lead not in lacking]
    signals = recording.signals[np.isin(LEADS, leads)]
    holes = np.isnan(signals) | filler(signals, fs)
    gaps = filters.runs(holes.any(axis=0)) * 1000 / fs
    filters.bridge(signals, holes)
    signals -= median(signals[:, :10_000])[:, None]
    if not (
        250 <= fs < FS_HZ and fs % 10 == 0
    ):  # else hum goes at the lower rate, which is quicker
        signals, fs = filters.resample(signals, fs), FS_HZ
    start = signals[:, :10_000].copy()
    filters.remove_hum(signals, int(fs))
    hum_mv = 8**0.5 * float(median((start - signals[:, :10_000]).std(axis=1)))
    signals = filters.resample(signals, fs)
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
        levels = [median(side) for side in sides if len(side)] or [0]
        x[start:stop] = np.linspace(levels[0], levels[-1], len(x[start:stop]))


def remove_spikes(signals: np.ndarray) -> np.ndarray:
    """Bridge pacing spikes in place, and return their times.

    A spike is as steep as a QRS, but far too brief for a wave of the heart's own. Unlike muscle
    noise it stands alone, and unlike a step it comes back. One faint spike proves no pacing.
    """
    fine, coarse = speed(signals, 0.7), speed(signals, 5, STEP_MS)
    peaks = _peaks(fine, LONGEST_SPIKE_MS)
    peaks = peaks[(peaks > 60) & (peaks < len(fine) - 60)]  # devices often start with a step
    least = np.maximum(0.5 * _usual(coarse, peaks // STEP_MS, np.max), 6 * median(fine[::3]))
    peaks, plain = peaks[fine[peaks] > least], peaks[fine[peaks] > 3 * least]
    span = np.arange(-60, 61)
    fines, coarses = fine[peaks[:, None] + span], coarse[(peaks[:, None] + span) // STEP_MS]
    brief = fine[peaks] > SPIKY * coarses[:, abs(span) <= 12].max(axis=1)
    holes, spikes = np.zeros(len(fine), bool), []
    for peak, steep, slow in zip(peaks[brief], fines[brief], coarses[brief], strict=True):
        excess = steep - 1.5 * slow
        own = span[(excess > 0.2 * fine[peak]) & (abs(span) <= LONGEST_SPIKE_MS)]
        if own[-1] - own[0] > LONGEST_SPIKE_MS or (excess > 0.2 * fine[peak]).sum() > len(own) + 4:
            continue
        tails = span[(steep > 0.1 * fine[peak]) & (span > own[0] - 5) & (span < own[-1] + 9)]
        start, stop = peak + tails[0] - 1, peak + tails[-1] + 2
        part = signals[:, max(start - 1, 0) : stop + 8]
        excursion = np.linalg.norm(part - part[:, :1], axis=0)
        if excursion[-8:].min() < 0.7 * excursion.max():
            holes[max(start, 0) : stop] = True
            spikes.append(peak)
    bridge(signals, holes)
    return np.array(spikes if len(spikes) > 1 else np.intersect1d(spikes, plain), int)


def lead_strengths(signals: np.ndarray, noise: Noise) -> np.ndarray:
    """(C, T / 4) the slope at the scale of a QRS, 1 at a lead's usual beat; NaN in noise."""
    slopes = smooth(np.abs(slope_between(signals, 8, 45, STEP_MS)), 18 / STEP_MS)
    usual = median(_blocks(slopes).max(axis=2))
    slopes /= np.maximum(usual, 0.02 * slopes.max(axis=1) + 1e-12)[:, None]
    slopes[noise.mask.repeat(BLOCK_MS // STEP_MS, axis=1)[:, : slopes.shape[1]]] = np.nan
    return slopes


def _middling(strengths: np.ndarray) -> np.ndarray:
    """The mean of the clean leads without the strongest third, so that an artefact is no beat."""
    clean = np.isfinite(strengths).sum(axis=0)
    rows, dropped = list(np.fmax(strengths, 0)), clean // 3
    for rank in range(len(rows) // 3):  # passes of a bubble sort, which beat np.sort across rows
        for k in range(len(rows) - 1, rank, -1):
            rows[k - 1], rows[k] = (
                np.maximum(rows[k - 1], rows[k]),
                np.minimum(rows[k - 1], rows[k]),
            )
        rows[rank] *= rank >= dropped
    return np.sum(rows, axis=0) / np.maximum(clean - dropped, 1)


def _strong_peaks(strength: np.ndarray, share: float) -> np.ndarray:
    """The peaks of a middling strength, in its samples, that reach a share of the usual beat."""
    peaks = _peaks(strength, REFRACTORY_MS // STEP_MS)
    floor = _usual(strength, peaks, lambda blocks, axis: quantile(blocks, 0.1, axis))
    return peaks[strength[peaks] > floor + share * (_usual(strength, peaks, np.max) - floor)]


def detect_qrs(signals: np.ndarray, strengths: np.ndarray, spikes: np.ndarray) -> np.ndarray:
    """The time of each QRS complex: the middle of its steep part. Noise must be bridged."""
    strength = _middling(strengths)
    peaks = STEP_MS * _strong_peaks(strength, WEAKEST_SHARE)
    peaks = peaks[~_is_step(signals, peaks)]
    velocity = speed(signals, 4)
    peaks = _centred(_centred(peaks, velocity), velocity)
    steepness = windows(velocity[None], peaks, np.arange(-60, 61)).max(axis=(1, 2), initial=0)
    outline = windows(smooth(signals, 8, STEP_MS), peaks // STEP_MS, np.arange(-20, 21))
    height = np.linalg.norm(np.ptp(outline, axis=2), axis=1)
    is_t_wave = _is_t_wave(peaks, np.sqrt(strength[peaks // STEP_MS] * steepness))
    return peaks[~is_t_wave & ~_is_atrial(peaks, height, spikes)]


def column_strengths(strengths: np.ndarray, leads: list[str]) -> list[np.ndarray]:
    """The strength in each column of a printout that has two leads or more."""
    masks = (np.isin(leads, column) for column in COLUMNS)
    return [_middling(strengths[mask]) for mask in masks if mask.sum() > 1]


def _shown(strength: np.ndarray, samples: np.ndarray, reach_ms: int, share: float) -> np.ndarray:
    """Whether a column is noise, or has a share of its usual beat's strength, near each sample."""
    reach = reach_ms // STEP_MS
    near = windows(strength[None], samples, np.arange(-reach, reach + 1))[:, 0]
    return (near.max(axis=1) > share) | (near.min(axis=1) == 0)


def are_in_turn(columns: list[np.ndarray]) -> bool:
    """Whether two columns of leads show clear beats, and each rests during most of the other's."""
    pairs = [(*pair, AT_REST) for pair in combinations(columns, 2)]
    if len(columns) == len(COLUMNS):  # a bundle branch block parts two columns, but not all three
        pairs.append((columns[0], np.maximum(*columns[1:]), NEARLY_AT_REST))

    def rests(own: np.ndarray, other: np.ndarray, share: float) -> bool:
        if _shown(own, np.flatnonzero(other > 0.8), 0, 2 * share).sum() > 0.7 * (other > 0.8).sum():
            return False  # as in nearly every recording, which is spared the search for peaks
        peaks = _strong_peaks(other, 0.5)
        clear = len(peaks) > 1 and quantile(other, 0.3) < NEARLY_AT_REST
        return bool(clear and _shown(own, peaks, 4, share).mean() < 0.6)

    return any(rests(one, other, share) and rests(other, one, share) for one, other, share in pairs)


def show_in_all_leads(columns: list[np.ndarray], qrs: np.ndarray) -> np.ndarray:
    """(B,) whether each QRS shows in every column that is not noise, as a heartbeat does."""
    middles = qrs.sum(axis=1) // (2 * STEP_MS)
    shown = [_shown(strength, middles, 48, WEAKEST_SHARE / 2) for strength in columns]
    return np.all([np.ones(len(qrs), bool), *shown], axis=0)


def _centred(times: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The times moved to the centre of the slopes around them: a wide QRS has several peaks."""
    span = np.arange(-90, 91)
    weights = windows(velocity[None], times, span)[:, 0] ** 2 + 1e-30
    moves = np.rint(weights @ span / weights.sum(axis=1)).astype(int)
    return np.unique((times + moves).clip(0, len(velocity) - 1))


def _is_step(signals: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Which waves are the edges of a pulse or a jump: done within 16 ms, and then level."""
    steps = np.zeros(len(times), bool)
    for start in range(0, len(times), 500):
        near = windows(signals, times[start : start + 500], np.arange(-112, 113, 4))
        moves = np.linalg.norm(near[..., 4:] - near[..., :-4], axis=1)  # over 16 ms
        moving = (moves > 0.2 * moves.max(axis=1, keepdims=True)).sum(axis=1)
        levels = np.sort(near[..., :15])[..., 7] - np.sort(near[..., -15:])[..., 7]
        levels = np.linalg.norm(levels, axis=1)
        ranked = np.sort(near)
        held = np.linalg.norm(ranked[..., -9] - ranked[..., 8], axis=1)  # without the outer 15 %
        top = moves.max(axis=1)
        jump, pulse = (moving <= 8) & (levels > 0.7 * top), (moving <= 14) & (held > 0.8 * top)
        steps[start : start + 500] = jump | (pulse & (held < 1.2 * top))
    return steps


def _is_t_wave(times: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Which waves are too weak, for their nearness to the one before, to be another beat."""
    since = np.diff(times, prepend=-np.inf)
    least = np.interp(since, [150, 250, 350, 450, 600], [1, 0.6, 0.35, 0.2, 0.15], right=0)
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
    """The last axis, with a sample every 4 ms, in blocks of about two seconds."""
    width = x.shape[-1] // max(1, x.shape[-1] * STEP_MS // _USUAL_MS)
    return x[..., : x.shape[-1] // width * width].reshape(*x.shape[:-1], -1, width)


def _usual(x: np.ndarray, samples: np.ndarray, measure: Callable[..., np.ndarray]) -> np.ndarray:
    """At the `samples`, the median of a measure of `x` over the nine nearest blocks."""
    blocks = _blocks(x)
    values = measure(blocks, axis=1)
    windows = np.lib.stride_tricks.sliding_window_view(values, min(9, len(values)))
    local = np.maximum(median(windows), 0.3 * median(values))
    centres = (np.arange(len(local)) + windows.shape[1] / 2) * blocks.shape[1]
    return np.interp(samples, centres, local)
