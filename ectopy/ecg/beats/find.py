"""The beats of a recording: where each QRS begins and ends, and what kind it is."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ectopy.ecg import filters
from ectopy.ecg.beats.classify import ECTOPIC, OTHER, SINUS, Group, group_kinds, is_only_noise
from ectopy.ecg.beats.delineate import bounds_in_run, bounds_within, qrs_bounds
from ectopy.ecg.beats.detect import REFRACTORY_MS, Cleaned, clean, detect_qrs
from ectopy.ecg.beats.group import BEFORE_MS, group_beats, median_beat, spread
from ectopy.ecg.beats.swaps import swaps
from ectopy.ecg.leads import LEADS
from ectopy.ecg.noise import BLOCK_MS, Noise, strays
from ectopy.ecg.quality import named
from ectopy.ecg.recording import Recording

EDGE_MS = 5  # a QRS this near to the end of the recording may be cut off
RUN_MS = 480  # between beats of one shape, at most, for the T wave to reach the next QRS
ATRIAL_PREMATURITY = 0.8  # of the usual interval
FAINTEST_MV, FAINTEST_OF_HUM = 0.1, 0.03  # a complex under hum that is smaller is what hum left
FAINTEST_OF_HISS = 40  # in place of FAINTEST_MV, where the unit is a guess
NEAR_MS = np.array([-110, 110])  # about a beat's middle: where noise changes its shape
NO_BEAT, ONLY_NOISE = "no heartbeat was found", "the recording holds only hum or noise"
_II, _AVF = LEADS.index("II"), LEADS.index("aVF")


@dataclass(frozen=True, eq=False)
class Beats:
    """The B beats of a recording, in order of time."""

    recording: Recording
    signals: np.ndarray  # (12, T) cleaned mV at 1 kHz, so a sample is a ms; 0 in lacking leads
    qrs: np.ndarray  # (B, 2) onset and offset in ms
    kind: np.ndarray  # (B,) sinus, ectopic or other
    shape: np.ndarray  # (B,) beats with the same number have the same shape
    lacking: list[str]  # leads that are absent or flat
    warnings: list[str]  # the recording's too
    noise: Noise = field(default_factory=lambda: Noise(np.zeros((len(LEADS), 0), bool)))

    def __len__(self) -> int:
        return len(self.qrs)

    @property
    def burden(self) -> float | None:
        """The share of the beats that are ectopic, from 0 to 1; None if there is no beat."""
        return float((self.kind == ECTOPIC).mean()) if len(self) else None


def find_beats(recording: Recording) -> Beats:
    """Clean a recording, then detect, bound, group and label its beats (docs/recordings.md)."""
    lacking = recording.lacking
    twelve_leads = np.isin(LEADS, lacking, invert=True)
    if not twelve_leads.any():
        flat = np.zeros_like(filters.resample(recording.signals, recording.fs))
        return Beats(recording, flat, *_no_beats(), lacking, [*recording.warnings, NO_BEAT])
    cleaned = clean(recording)
    signals, noise = cleaned.signals, cleaned.noise
    times = detect_qrs(signals, cleaned.spikes, noise)
    qrs, kind, shape = _no_beats()
    warnings: list[str] = []
    if len(times) and not _is_left_by_hum(cleaned, times, recording.calibrated):
        is_limb = np.isin(cleaned.leads, LEADS[:6])
        unspoilt = ~noise.during(times[:, None] + NEAR_MS)
        shape, times, artefacts = group_beats(signals, times, unspoilt, is_limb)
        noise = noise.with_stretches(artefacts, times[:, None] + NEAR_MS)
        qrs, kind, shape, warnings = _described(cleaned, times, shape, unspoilt & ~artefacts)
        noise = noise.with_stretches(_jolted(signals, qrs, kind, shape, is_limb), qrs)
    if recording.simulated and len(set(shape)) == 1:  # only ectopic beats are written alone
        kind[:], warnings = ECTOPIC, []
    kind[_overlaps(qrs, cleaned.gaps)] = OTHER
    _level_baseline(signals, qrs, kind, noise)
    if not len(qrs):
        warnings += [NO_BEAT, ONLY_NOISE] if len(times) or cleaned.hum_mv else [NO_BEAT]
    warnings += _noise_warnings(noise, cleaned.leads, recording.loose)
    warnings += swaps(signals, cleaned.leads, qrs[kind == SINUS], shape[kind == SINUS], noise)
    if len(cleaned.spikes) > 1:
        warnings.append(f"{len(cleaned.spikes)} spikes, of pacing or artefacts, were removed")
    if recording.simulated:
        warnings.append("this recording is simulated, not a patient's")
    noise.mask[np.isin(cleaned.leads, recording.loose)] = True
    for lead, muted in cleaned.muted.items():
        signals[lead] += muted
    signals = _all_twelve(signals, twelve_leads)
    noise = Noise(_all_twelve(noise.mask, twelve_leads))
    return Beats(
        recording, signals, qrs, kind, shape, lacking, recording.warnings + warnings, noise
    )


def _no_beats() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.zeros((0, 2), int), np.zeros(0, "U7"), np.zeros(0, int)


def _all_twelve(rows: np.ndarray, present: np.ndarray) -> np.ndarray:
    twelve = np.zeros((len(LEADS), rows.shape[1]), rows.dtype)
    twelve[present] = rows
    return twelve


def _is_left_by_hum(cleaned: Cleaned, times: np.ndarray, calibrated: bool) -> bool:
    near = filters.windows(cleaned.signals, spread(times, 64), np.arange(-60, 61, 2))
    size = np.median(np.quantile(np.ptp(near, axis=2), 0.67, axis=1))
    faintest = FAINTEST_MV
    if not calibrated:
        start = cleaned.signals[:, :10_000]
        faintest = FAINTEST_OF_HISS * float(np.median(np.abs(start - filters.smooth(start, 4))))
    return bool(size < max(min(faintest, cleaned.hum_mv), FAINTEST_OF_HUM * cleaned.hum_mv))


def _jolted(
    signals: np.ndarray, qrs: np.ndarray, kind: np.ndarray, shape: np.ndarray, is_limb: np.ndarray
) -> np.ndarray:
    """(B, C) the leads that stray in an ectopic beat which no other of its shape bears out.

    A file of one beat is taken as its maker chose it.
    """
    jolted = np.zeros((len(qrs), len(signals)), bool)
    if len(qrs) > 1 and (~is_limb).sum() >= 5:
        for beat in np.flatnonzero((kind == ECTOPIC) & (np.bincount(shape)[shape] == 1)):
            jolted[beat] = strays(signals, int(qrs[beat].mean()), is_limb)
    return jolted


def _noise_warnings(noise: Noise, leads: list[str], loose: Sequence[str]) -> list[str]:
    noisy = noise.mask.any(axis=1) & ~np.isin(leads, loose)  # those are named already
    if not noisy.any():
        return []
    stretches = filters.runs(noise.mask[noisy].max(axis=0)) * BLOCK_MS / 1000
    when = f"from {stretches[0, 0]:.1f} to {stretches[0, 1]:.1f} s"
    if len(stretches) > 1:
        when = f"for {np.diff(stretches).sum():.1f} s in all, first {when}"
    names = np.array(leads)[noisy].tolist()
    return [f"{named(names, 'is', 'are')} noisy {when}, and left out of the beats there"]


def _described(
    cleaned: Cleaned, times: np.ndarray, shape: np.ndarray, unspoilt: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """The bounds, kind and shape of the whole beats at `times`, and warnings."""
    signals, spikes, present = cleaned.signals, cleaned.spikes, np.isin(LEADS, cleaned.leads)
    members, length = [shape == k for k in range(shape.max() + 1)], signals.shape[1]
    medians = [median_beat(signals, times[own], unspoilt[own]) for own in members]
    starts = times[:, None] - BEFORE_MS
    recorded = [(-starts[own].max(), length - starts[own].min()) for own in members]
    pairs = zip(medians, recorded, strict=True)
    bounds = np.array([bounds_within(beat, BEFORE_MS, span) for beat, span in pairs])
    qrs = starts + bounds[shape]
    intervals = np.diff(qrs[:, 0], prepend=np.nan)
    # With the held ends taken for a rest, a complex that the recording cuts reaches beyond it.
    reach = starts + np.array([qrs_bounds(beat, BEFORE_MS) for beat in medians])[shape]
    whole = ((reach[:, 0] >= 0) & (reach[:, 1] <= length - EDGE_MS)) | (len(qrs) == 1)
    qrs, shape, intervals = qrs[whole].clip(0, length), shape[whole], intervals[whole]
    paced = np.searchsorted(spikes, qrs[:, 0] + 50) > np.searchsorted(spikes, qrs[:, 0] - 50)
    numbers, shape = np.unique(shape, return_inverse=True)
    groups = []
    for k, number in enumerate(numbers):
        (onset, offset), own = bounds[number], shape == k
        is_paced = bool(paced[own].mean() >= 0.5)
        beat, span = medians[number], recorded[number]
        groups.append(Group(beat, onset, offset, intervals[own], is_paced, span))
    if is_only_noise(groups):
        return *_no_beats(), []
    kinds, warnings = group_kinds(groups, [_points_down(group, present) for group in groups])
    kind = np.array(kinds, "U7")[shape]
    kind[_is_atrial_premature(kind, intervals)] = OTHER
    kind[(kind == ECTOPIC) & (unspoilt[whole].mean(axis=1) < 0.5)] = OTHER
    _mend_runs(qrs, shape, kind, groups)
    qrs[:-1, 1] = np.minimum(qrs[:-1, 1], np.maximum(qrs[1:, 0], qrs[:-1, 0] + 1))
    return qrs, kind, shape, warnings


def _mend_runs(qrs: np.ndarray, shape: np.ndarray, kind: np.ndarray, groups: list[Group]) -> None:
    """Draw in, in place, the bounds of ectopic shapes that mostly come in fast runs or couplets."""
    since = np.diff(qrs[:, 0], prepend=-RUN_MS)
    follows_own = (np.diff(shape, prepend=-1) == 0) & (since < RUN_MS) & (kind == ECTOPIC)
    for k in np.flatnonzero(2 * np.bincount(shape, follows_own) >= np.bincount(shape)):
        group, own = groups[k], shape == k
        cycle = max(REFRACTORY_MS, int(np.median(since[own & follows_own])))
        bounds = group.onset, group.offset
        qrs[own] += np.subtract(bounds_in_run(group.beat, BEFORE_MS, *bounds, cycle), bounds)


def _points_down(group: Group, present: np.ndarray) -> bool:
    area = np.zeros(len(LEADS))
    qrs = group.beat[:, group.onset : group.offset]
    area[present] = (qrs - qrs[:, :1]).sum(axis=1)
    return bool(area[_II] > 0 and area[_AVF] > 0.5 * area[_II])


def _is_atrial_premature(kind: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """Beats of the sinus shape that come early between two steady intervals."""
    early = np.zeros(len(kind), bool)
    if len(kind) >= 4:
        sinus = kind == SINUS
        earlier, last = intervals[:-2], intervals[1:-1]
        steady = sinus[:-2] & sinus[1:-1] & (np.abs(last - earlier) < 0.1 * last)
        regular = steady.sum() >= 0.4 * (sinus[:-2] & sinus[1:-1]).sum()  # not in fibrillation
        early[2:] = regular & steady & sinus[2:] & (intervals[2:] < ATRIAL_PREMATURITY * last)
    return early


def _overlaps(qrs: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    return np.searchsorted(gaps[:, 0], qrs[:, 1] + 20) > np.searchsorted(gaps[:, 1], qrs[:, 0] - 20)


def _level_baseline(signals: np.ndarray, qrs: np.ndarray, kind: np.ndarray, noise: Noise) -> None:
    """Shift the signals in place, so that the level just before each clean sinus beat is 0."""
    onsets = qrs[kind == SINUS, 0] if (kind == SINUS).any() else qrs[:, 0]
    levels = filters.windows(signals, onsets, np.arange(-10, 1)).mean(axis=2)
    usable = ~noise.during(onsets[:, None] + [-10, 0])
    times = np.arange(signals.shape[1])
    for x, level, known in zip(signals, levels.T, usable.T, strict=True):
        if known.any():
            x -= np.interp(times, onsets[known], level[known])
