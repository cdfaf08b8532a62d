"""The beats of a recording: where each QRS begins and ends, and what kind it is."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from ectopy.ecg import filters
from ectopy.ecg.beats.classify import ECTOPIC, OTHER, SINUS, group_kinds, is_only_noise
from ectopy.ecg.beats.delineate import bounds_in_run, bounds_within, qrs_bounds
from ectopy.ecg.beats.detect import (
    REFRACTORY_MS,
    Cleaned,
    are_in_turn,
    clean,
    column_strengths,
    detect_qrs,
    lead_strengths,
    show_in_all_leads,
)
from ectopy.ecg.beats.evidence import WIDE_MS, Group, Rhythm
from ectopy.ecg.beats.group import BEFORE_MS, group_beats, median_beat, spread
from ectopy.ecg.beats.swaps import Swap, suspected_swaps, with_arms_exchanged
from ectopy.ecg.filters import median, quantile
from ectopy.ecg.leads import LEADS
from ectopy.ecg.noise import BLOCK_MS, Noise, strays
from ectopy.ecg.quality import IN_TURN, named
from ectopy.ecg.recording import Recording
from ectopy.errors import Finding

EDGE_MS = 5  # a QRS this near to the end of the recording may be cut off
RUN_MS = 480  # between beats of one shape, at most, for the T wave to reach the next QRS
T_WAVE_MS = 600  # after a QRS or a recording's start, at most, for a complex to be a T wave
SLOWEST_FIRST_MS = 75  # a slower stroke, that soon after the start, is an unseen beat's T wave
FLUTTER_MS = 15  # of a conducted QRS: more that is no faster than its surroundings is cut off
ATRIAL_PREMATURITY = 0.8  # of the usual interval
FAINTEST_MV, FAINTEST_OF_HUM = 0.1, 0.03  # a complex under hum that is smaller is what hum left
FAINTEST_OF_HISS = 40  # in place of FAINTEST_MV, where the unit is a guess
NEAR_MS = np.array([-110, 110])  # about a beat's middle: where noise changes its shape
NO_BEAT = Finding("no-beat", "no heartbeat was found", True)
ONLY_NOISE = Finding("no-beat", "the recording holds only hum or noise", True)
LEADS_IN_TURN = Finding("leads-in-turn", IN_TURN, True)
ARMS_SWAPPED = Finding(
    "arms-swapped", "the arm electrodes were swapped, as the sinus beat shows; that is undone"
)


class Signals(Protocol):
    """(12, T) values that give an array for `[:, samples]`, as an array does."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, key: Any, /) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Beats:
    """The B beats of a recording, in order of time.

    Attributes:
        recording: As it was read. Of a Holter recording, its first piece.
        signals: (12, T) cleaned mV at 1 kHz, so a sample is a ms. Swapped arms are undone, and
            lacking leads are 0. Those of a Holter recording are read as they are asked for.
        qrs: (B, 2) each onset and offset in ms.
        kind: (B,) "sinus" for a conducted beat, "ectopic", "paced" or "other".
        shape: (B,) beats with the same number have the same shape.
        lacking: The leads that are absent or flat.
        findings: The doubts about the beats, after those about the recording.
        notes: Remarks that change nothing, the recording's too.
        noise: Which leads are noise, and when.
        swaps: The other orders of the electrodes that the sinus beat suggests.
    """

    recording: Recording
    signals: Signals
    qrs: np.ndarray
    kind: np.ndarray
    shape: np.ndarray
    lacking: list[str]
    findings: list[Finding]
    notes: list[str]
    noise: Noise
    swaps: list[Swap] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.qrs)

    @property
    def warnings(self) -> list[str]:
        """The findings' texts."""
        return [finding.text for finding in self.findings]

    @property
    def burden(self) -> float | None:
        """The share of the beats that are ectopic, from 0 to 1; None if there is no beat."""
        return float((self.kind == ECTOPIC).mean()) if len(self) else None


def find_beats(recording: Recording) -> Beats:
    """Clean a recording, then detect, bound, group and label its beats (docs/beats.md).

    Args:
        recording: What `read_recording` gives. One lead is enough.
    """
    beats = beats_as_wired(recording)
    if not any(swap.clear for swap in beats.swaps):
        return beats
    beats = beats_as_wired(with_arms_exchanged(recording))
    return replace(beats, recording=recording, findings=[*beats.findings, ARMS_SWAPPED])


def beats_as_wired(recording: Recording) -> Beats:
    """`find_beats`, with no electrodes put right."""
    lacking, findings, notes = recording.lacking, list(recording.findings), list(recording.notes)
    if len(lacking) == len(LEADS):
        flat = filters.resample(np.zeros_like(recording.signals), recording.fs)
        silence = Noise(np.zeros((len(LEADS), -(-flat.shape[1] // BLOCK_MS)), bool))
        return Beats(recording, flat, *_no_beats(), lacking, [*findings, NO_BEAT], notes, silence)
    cleaned = clean(recording)
    signals, noise, leads = cleaned.signals, cleaned.noise, cleaned.leads
    strengths = lead_strengths(signals, noise)
    times = detect_qrs(signals, strengths, cleaned.spikes)
    qrs, kind, shape = _no_beats()
    if len(times) and not _is_left_by_hum(cleaned, times, recording.calibrated):
        is_limb = np.isin(leads, LEADS[:6])
        unspoilt = ~noise.during(times[:, None] + NEAR_MS)
        shape, times, artefacts = group_beats(signals, times, unspoilt, is_limb)
        noise = noise.with_stretches(artefacts, times[:, None] + NEAR_MS)
        qrs, kind, shape, doubts = _described(cleaned, times, shape, unspoilt & ~artefacts)
        noise = noise.with_stretches(_jolted(signals, qrs, kind, shape, is_limb), qrs)
        if recording.simulated and len(shape) == 1:  # only ectopic beats are written alone
            kind[:] = ECTOPIC
        elif LEADS_IN_TURN in doubts or are_in_turn(columns := column_strengths(strengths, leads)):
            kind[:], findings = OTHER, [*findings, LEADS_IN_TURN]
        else:
            kind[(kind == ECTOPIC) & ~show_in_all_leads(columns, qrs)] = OTHER
            findings += doubts
    kind[_overlaps(qrs + np.array([-20, 20]), cleaned.gaps)] = OTHER
    if not len(qrs):
        why = "" if noise.mask.all() else hidden_by(noise, leads)
        findings.append(replace(NO_BEAT, text=NO_BEAT.text + why))
        findings += [ONLY_NOISE] if len(times) or cleaned.hum_mv else []
    findings += noise_findings(noise, leads, recording.loose, recording.start_s)
    if len(cleaned.spikes) > 1:
        notes.append(f"{len(cleaned.spikes)} spikes, of pacing or artefacts, were removed")
    if recording.simulated:
        findings.append(Finding("simulated", "this recording is simulated, not a patient's"))
    level_baseline(signals, qrs, kind, noise)
    swaps = suspected_swaps(signals, leads, qrs[kind == SINUS], shape[kind == SINUS], noise)
    findings += [Finding("lead-order", swap.text) for swap in swaps]
    noise.mask[np.isin(leads, recording.loose)] = True
    noise = Noise(cleaned.in_twelve(noise.mask))
    whole = cleaned.with_noise()
    return Beats(recording, whole, qrs, kind, shape, lacking, findings, notes, noise, swaps)


def _no_beats() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.zeros((0, 2), int), np.zeros(0, "U7"), np.zeros(0, int)


def _is_left_by_hum(cleaned: Cleaned, times: np.ndarray, calibrated: bool) -> bool:
    near = filters.windows(cleaned.signals, spread(times, 64), np.arange(-60, 61, 2))
    size = median(quantile(np.ptp(near, axis=2), 0.67, axis=1))
    faintest = FAINTEST_MV
    if not calibrated:
        start = cleaned.signals[:, :10_000]
        hiss = np.abs(start - filters.smooth(start, 4))
        faintest = FAINTEST_OF_HISS * float(median(hiss.ravel()))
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


def hidden_by(noise: Noise, leads: Sequence[str]) -> str:
    """What to add to "no beat was found", if most of the `leads` are noise at some time."""
    swamped = noise.mask[:, 2 * noise.mask.sum(axis=0, dtype=np.int8) > len(leads)]
    noisy = named(np.array(leads)[swamped.any(axis=1)].tolist(), "is", "are")
    return f", but one could be hidden where {noisy} noise" if swamped.size else ""


def noise_findings(
    noise: Noise, leads: Sequence[str], loose: Sequence[str], start_s: float
) -> list[Finding]:
    """Which of the `leads` are noisy and when, in a part of a file that begins at `start_s`."""
    noisy = noise.mask.any(axis=1) & ~np.isin(leads, loose)  # those are named already
    if not noisy.any():
        return []
    stretches = start_s + filters.runs(noise.mask[noisy].max(axis=0)) * BLOCK_MS / 1000
    when = f"from {stretches[0, 0]:.1f} to {stretches[0, 1]:.1f} s"
    if len(stretches) > 1:
        when = f"for {np.diff(stretches).sum():.1f} s in all, first {when}"
    names = np.array(leads)[noisy].tolist()
    text = f"{named(names, 'is', 'are')} noisy {when}, and left out of the beats there"
    return [Finding("noise", text)]


def _described(
    cleaned: Cleaned, times: np.ndarray, shape: np.ndarray, unspoilt: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[Finding]]:
    """The bounds, kind and shape of the whole beats at `times`, and what is in doubt."""
    signals, spikes, length = cleaned.signals, cleaned.spikes, cleaned.signals.shape[1]
    members, starts = [shape == k for k in range(shape.max() + 1)], times[:, None] - BEFORE_MS
    medians = [median_beat(signals, times[own], unspoilt[own]) for own in members]
    recorded = [(-starts[own].max(), length - starts[own].min()) for own in members]
    pairs = zip(medians, recorded, strict=True)
    bounds = np.array([bounds_within(beat, BEFORE_MS, span) for beat, span in pairs])
    _mend_runs(bounds, times, shape, medians)
    qrs = (starts + bounds[shape]).clip(0, length)
    paced = np.searchsorted(spikes, qrs[:, 0] + 50) > np.searchsorted(spikes, qrs[:, 0] - 50)
    is_paced = np.bincount(shape, paced) >= np.bincount(shape) / 2
    onsets_in, offsets_in = bounds.T  # in the median beats

    def groups_of(real: np.ndarray, whole: np.ndarray) -> list[Group]:
        """The `whole` beats by shape, in the rhythm of the `real` ones."""
        onsets = qrs[real, 0]
        intervals = np.diff(onsets, prepend=np.nan, append=np.nan)
        intervals[1:-1][_overlaps(np.column_stack([onsets[:-1], onsets[1:]]), cleaned.gaps)] = (
            np.nan
        )
        widths = qrs[real, 1] - onsets
        rhythm = Rhythm(signals, cleaned.leads, onsets, widths, intervals, unspoilt[real])
        owns = [(k, np.flatnonzero((own & whole)[real])) for k, own in enumerate(members)]
        return [
            Group(rhythm, own, medians[k], onsets_in[k], offsets_in[k], recorded[k], is_paced[k])
            for k, own in owns
            if len(own)
        ]

    real, whole = np.ones(len(qrs), bool), np.ones(len(qrs), bool)
    if len(qrs) > 1:
        # With the held ends taken for a rest, a complex that the recording cuts reaches beyond it.
        for beat in (0, -1):
            onset, offset = starts[beat] + qrs_bounds(medians[shape[beat]], BEFORE_MS)
            whole[beat] = onset >= 0 and offset <= length - EDGE_MS
    groups = groups_of(real, whole)
    if len(qrs) > 1 and (t_waves := [g.members for g in groups if _is_t_wave(g, groups)]):
        real[np.concatenate(t_waves)] = False
        groups = groups_of(real, whole)
    if is_only_noise(groups):
        return *_no_beats(), []
    kinds, findings = group_kinds(groups)
    ectopic = [group for group, kind in zip(groups, kinds, strict=True) if kind == ECTOPIC]
    if any(
        one.is_sheared(other) for one in ectopic[:3] for other in groups[:4] if other is not one
    ):
        findings = [LEADS_IN_TURN]
    kept, intervals = real & whole, groups[0].rhythm.intervals[:-1][whole[real]]
    qrs, shape = qrs[kept], np.unique(shape[kept], return_inverse=True)[1]
    kind = np.array(kinds, "U7")[shape]
    kind[_is_atrial_premature(kind, intervals)] = OTHER
    kind[(kind == ECTOPIC) & (unspoilt[kept].mean(axis=1) < 0.5)] = OTHER
    for k, group in enumerate(groups):
        if kinds[k] == SINUS and group.count > 2:
            closer = bounds_within(group.beat, BEFORE_MS, group.recorded, conducted=True)
            if closer[1] - closer[0] < group.width - FLUTTER_MS:
                qrs[shape == k] += np.subtract(closer, (group.onset, group.offset))
    qrs[:-1, 1] = np.minimum(qrs[:-1, 1], np.maximum(qrs[1:, 0], qrs[:-1, 0] + 1))
    return qrs.clip(0, length), kind, shape, findings


def _is_t_wave(group: Group, groups: list[Group]) -> bool:
    """Whether a complex is another beat's T wave, or that of one before the recording began."""
    first = group.count == 1 and group.members[0] == 0
    since = group.rhythm.onsets[0] if first else group.interval
    if not since < T_WAVE_MS or group.stroke_ms < 40:
        return False
    rivals = [other for other in groups[:4] if other.stroke_ms < group.stroke_ms]
    unseen = first and since < T_WAVE_MS / 2 and group.stroke_ms > SLOWEST_FIRST_MS
    return bool(rivals) and (unseen or any(map(group.is_t_wave_of, rivals)))


def _mend_runs(
    bounds: np.ndarray, times: np.ndarray, shape: np.ndarray, medians: list[np.ndarray]
) -> None:
    """Draw in, in place, the `bounds` of wide shapes that mostly come in fast runs or couplets."""
    since = np.diff(times, prepend=-RUN_MS)
    follows_own = (np.diff(shape, prepend=-1) == 0) & (since < RUN_MS)
    in_runs = 2 * np.bincount(shape, follows_own) >= np.bincount(shape)
    for k in np.flatnonzero(in_runs & (bounds[:, 1] - bounds[:, 0] >= WIDE_MS)):
        cycle = max(REFRACTORY_MS, int(median(since[(shape == k) & follows_own])))
        onset, offset = bounds[k]
        bounds[k] = bounds_in_run(medians[k], BEFORE_MS, onset, offset, cycle)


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


def _overlaps(spans: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    return np.searchsorted(gaps[:, 0], spans[:, 1]) > np.searchsorted(gaps[:, 1], spans[:, 0])


def level_baseline(signals: np.ndarray, qrs: np.ndarray, kind: np.ndarray, noise: Noise) -> None:
    """Shift the signals in place, so that the level just before each clean sinus beat is 0."""
    onsets = qrs[kind == SINUS, 0] if (kind == SINUS).any() else qrs[:, 0]
    levels = filters.windows(signals, onsets, np.arange(-10, 1)).mean(axis=2)
    usable = ~noise.during(onsets[:, None] + [-10, 0])
    knots = np.unique([0, *onsets.clip(0, signals.shape[1]), signals.shape[1]])
    heights = np.zeros((len(signals), len(knots)), signals.dtype)
    for height, level, known in zip(heights, levels.T, usable.T, strict=True):
        height[:] = np.interp(knots, onsets[known], level[known]) if known.any() else 0
    lines = np.stack([heights[:, :-1], np.diff(heights) / np.diff(knots)], 2, dtype="f4").swapaxes(
        0, 1
    )
    ramp = np.vander(np.arange(np.diff(knots).max()), 2, increasing=True).T.astype("f4")
    for line, (start, stop) in zip(lines, pairwise(knots.tolist()), strict=True):
        signals[:, start:stop] -= line @ ramp[:, : stop - start]
