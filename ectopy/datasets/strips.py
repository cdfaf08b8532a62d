"""Whole recordings, joined from the ectopic and the sinus beat in a row of a simulated data set.

The rhythm is drawn at random, and the sizes in it are assumed.
"""

from dataclasses import dataclass, replace

import numpy as np

from ectopy.datasets.file import SIMULATED, Dataset
from ectopy.ecg.leads import FS_HZ, limb_leads
from ectopy.ecg.recorder import Recorders
from ectopy.errors import InputError

PATTERNS = {"lone": 0.45, "bigeminy": 0.2, "couplets": 0.15, "none": 0.2}  # shares of the strips
SECONDS = (4, 3600)
RATE_BPM = (50, 100)
BREATHING_HZ, BREATHING_SHARE = (0.15, 0.35), (0.0, 0.06)  # the swing of the sinus interval
SCATTER_SHARE, COUPLING_SD_MS = 0.01, 8  # from beat to beat
AFTER_T_MS = (20, 220)  # from the end of a sinus beat's T wave to an ectopic beat
LATEST_SHARE = 0.78  # of the sinus interval, by when an ectopic beat has come
COUPLET_AFTER_T_MS = (0, 80)
ECTOPY_SHARE = (0.08, 0.3)  # of the sinus beats are followed by a lone beat or a couplet
RECOVERY_MS = 120  # after a T wave, in which a sinus beat is still blocked
SIMULATED_CYCLE_MS = 800  # at which the simulator paces its cells

# The simulation has no atria, so the P wave is drawn: the peaks of each atrium's part.
RIGHT_ATRIUM_MV = np.r_[
    limb_leads(np.array(0.03), np.array(0.09)), 0.06, 0.06, 0.05, 0.04, 0.03, 0.03
]
LEFT_ATRIUM_MV = np.r_[
    limb_leads(np.array(0.06), np.array(0.06)), -0.04, 0.0, 0.02, 0.03, 0.04, 0.04
]
P_SIGMA_MS, P_PEAKS_MS, P_MS = 15, (38, 68), 110
PR_MS, P_SIZE = (130, 190), (0.7, 1.3)

T_END_SHARE = 0.1  # of the T wave's peak, below which it has ended
ST_MS, FADE_MS = 40, 20
HIGH_PASS_HZ = (0.05, 0.15)  # of a resting ECG; a catheter lab's would bend the ST segments
SETTLING_MS = 240  # recorded before the strip, and cut off
EDGE_MS = (300, 450)  # at the start and the end of a strip, in which no ectopic beat begins


@dataclass(frozen=True)
class Strip:
    """A recording with its B beats."""

    signals: np.ndarray  # (12, T) mV at 1 kHz
    peaks: np.ndarray  # (B,) the sample at which each QRS is largest
    ventricular: np.ndarray  # (B,) bool
    pattern: str
    rate_bpm: float  # of the sinus node
    coupling_ms: float  # NaN without ectopic beats


def check_beats(data: Dataset) -> None:
    """Raise InputError unless strips can be made from rows like these."""
    if data.kind != SIMULATED:
        raise InputError("strips are made from simulated beats, and these are patients'")
    if data.sinus is None or data.sinus_qrs is None or not len(data):
        raise InputError("strips need sinus beats; run `generate` without `sinus = false`")
    beats, bounds = np.r_[data.ecg, data.sinus], np.r_[data.qrs, data.sinus_qrs]
    lengths = np.tile(data.length, 2)
    cut = [_t_end(b[:, :n], qrs) >= n for b, n, qrs in zip(beats, lengths, bounds, strict=True)]
    if np.mean(cut) > 0.1:  # the odd one is faded out
        window = max(600, lengths.max() + 150)
        raise InputError(
            "strips need whole T waves, and these beats end before theirs do; make the set with"
            f" `ectopy generate DATA.h5 --window {window} -o LONGER.h5`"
        )


def draw_strip(
    data: Dataset, row: int, rng: np.random.Generator, seconds: float = 10, pattern: str = ""
) -> Strip:
    """A strip from a row that has a sinus beat, with one of PATTERNS or else a random one."""
    assert data.sinus is not None and data.sinus_qrs is not None
    pattern = pattern or str(rng.choice(list(PATTERNS), p=list(PATTERNS.values())))
    samples, rate_bpm = round(seconds * FS_HZ), rng.uniform(*RATE_BPM)
    cycle_ms, length = 60_000 / rate_bpm, data.length[row]
    sinus = _at_rate(data.sinus[row, :, :length], data.sinus_qrs[row], cycle_ms)
    ectopic = _at_rate(data.ecg[row, :, :length], data.qrs[row], cycle_ms)
    latest = LATEST_SHARE * cycle_ms
    coupling_ms = rng.uniform(*np.minimum(sinus.qt_ms + np.array(AFTER_T_MS), latest))
    due = _sinus_node(cycle_ms, samples, rng)
    onsets, ventricular = _rhythm(due, pattern, coupling_ms, ectopic.qt_ms, samples, rng)

    signals = np.zeros((len(sinus.wave), SETTLING_MS + samples), np.float32)
    p_wave, pr_ms = rng.uniform(*P_SIZE) * _p_wave(), round(rng.uniform(*PR_MS))
    for onset in due:  # the atria go on undisturbed
        _add(signals, p_wave, SETTLING_MS + onset - pr_ms)
    beats = [ectopic if one else sinus for one in ventricular]
    for onset, beat in zip(onsets, beats, strict=True):
        _add(signals, beat.wave, SETTLING_MS + onset - beat.onset)
    peaks = onsets + [beat.peak - beat.onset for beat in beats]
    inside = (peaks >= 0) & (peaks < samples)
    signals[:, 0] = 0  # which the recorder takes for its baseline
    corner = np.full((1, 1, 1), rng.uniform(*HIGH_PASS_HZ), np.float32)
    recorder = replace(Recorders.drawn(1, rng), high_pass_hz=corner)
    recorded = recorder.record(signals[None], rng)[0, :, SETTLING_MS:]
    coupling_ms = np.nan if pattern == "none" else coupling_ms
    return Strip(recorded, peaks[inside], ventricular[inside], pattern, rate_bpm, coupling_ms)


@dataclass(frozen=True)
class _Beat:
    wave: np.ndarray  # (12, T), from 0 and back to 0
    onset: int
    peak: int
    qt_ms: float


def _t_end(beat: np.ndarray, qrs: np.ndarray) -> int:
    """The sample after the T wave; the beat's length if that is cut off."""
    size = np.linalg.norm(beat - beat[:, :1], axis=0)
    peak = size[min(qrs[1] + ST_MS, len(size) - 1) :].max()
    return len(size) - int(np.argmax(size[::-1] >= T_END_SHARE * peak))


def _at_rate(beat: np.ndarray, qrs: np.ndarray, cycle_ms: float) -> _Beat:
    """The beat, stretched after its QRS so that QT goes as the cycle's cube root (Fridericia)."""
    (onset, offset), t_end = qrs, max(_t_end(beat, qrs), qrs[1] + ST_MS)
    qt_ms = (t_end - onset) * (cycle_ms / SIMULATED_CYCLE_MS) ** (1 / 3)
    stretch = max(onset + qt_ms - offset, ST_MS) / (t_end - offset)
    beat = beat - beat[:, :1]
    beat = np.hstack([beat, beat[:, -1:] * np.exp(-np.arange(1, 6 * FADE_MS) / FADE_MS)])
    own = np.arange(beat.shape[1])
    times = np.r_[own[:offset], np.arange(offset, own[-1], 1 / stretch)]
    peak = onset + int(np.linalg.norm(beat[:, onset:offset], axis=0).argmax())
    return _Beat(np.array([np.interp(times, own, lead) for lead in beat]), onset, peak, qt_ms)


def _sinus_node(cycle_ms: float, samples: int, rng: np.random.Generator) -> np.ndarray:
    """When each sinus beat's QRS is due, from before the strip until after it."""
    count = int(1.1 * samples / cycle_ms) + 4
    breaths = rng.uniform(*BREATHING_HZ) * cycle_ms / 1000 * np.arange(count) + rng.random()
    swing = rng.uniform(*BREATHING_SHARE) * np.sin(2 * np.pi * breaths)
    intervals = cycle_ms * (1 + swing + rng.normal(0, SCATTER_SHARE, count))
    return np.rint(np.cumsum(intervals) - rng.uniform(2, 3) * cycle_ms).astype(int)


def _rhythm(
    due: np.ndarray,
    pattern: str,
    coupling_ms: float,
    ectopic_qt_ms: float,
    samples: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The beats' onsets, and which are ventricular. Ectopy blocks at least the next sinus beat."""
    delays = [coupling_ms]
    if pattern == "couplets":
        delays.append(ectopic_qt_ms + rng.uniform(*COUPLET_AFTER_T_MS))
    runs = due[:, None] + np.cumsum(rng.normal(delays, COUPLING_SD_MS, (len(due), len(delays))), 1)
    fits = (runs[:, 0] >= EDGE_MS[0]) & (runs[:, -1] < samples - EDGE_MS[1])
    chance = {"none": 0, "bigeminy": 1}.get(pattern, rng.uniform(*ECTOPY_SHARE))
    fires = fits & (rng.random(len(due)) < chance)
    if pattern != "none" and not fires.any():
        fires[rng.choice(np.flatnonzero(fits))] = True
    beats, blocked_until = [], -np.inf
    for k, onset in enumerate(due):
        if onset <= blocked_until:
            continue
        beats.append((onset, False))
        if fires[k]:
            beats += [(round(time), True) for time in runs[k]]
            blocked_until = max(due[k + 1], runs[k, -1] + ectopic_qt_ms + RECOVERY_MS)
    onsets, ventricular = np.array(beats).T
    return onsets, ventricular.astype(bool)


def _p_wave() -> np.ndarray:
    right, left = (np.exp(-0.5 * ((np.arange(P_MS) - at) / P_SIGMA_MS) ** 2) for at in P_PEAKS_MS)
    return np.outer(RIGHT_ATRIUM_MV, right) + np.outer(LEFT_ATRIUM_MV, left)


def _add(signals: np.ndarray, wave: np.ndarray, start: int) -> None:
    first, last = np.clip([start, start + wave.shape[1]], 0, signals.shape[1])
    if first < last:
        signals[:, first:last] += wave[:, first - start : last - start]
