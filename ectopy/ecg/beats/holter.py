"""The beats of a file of any length. A long one is analysed in pieces, in bounded memory."""

import logging
import os
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ectopy.ecg.beats.classify import ECTOPIC, OTHER
from ectopy.ecg.beats.detect import clean
from ectopy.ecg.beats.find import (
    ARMS_SWAPPED,
    NO_BEAT,
    Beats,
    beats_as_wired,
    find_beats,
    level_baseline,
    noise_findings,
)
from ectopy.ecg.beats.group import BEFORE_MS, matching_shapes, median_beat
from ectopy.ecg.beats.swaps import Swap, with_arms_exchanged
from ectopy.ecg.leads import LEADS
from ectopy.ecg.noise import BLOCK_MS, Noise
from ectopy.ecg.readers.read import RecordingFile
from ectopy.ecg.recording import Recording
from ectopy.errors import Finding, reason_among

LONGEST_WHOLE_S = 600
PIECE_MS, STRIP_MS = 300_000, 10_000  # analysed at once; cleaned at once for showing and cutting
MARGIN_MS = 3000  # read beyond each end, so that no beat lies at an edge
MOST_MATCHED = 16  # of a piece's shapes, the largest; the others stay on their own
MOST_THREADS = 3  # each holds a piece
_READING = threading.Lock()  # readers change the filters of warnings, which all threads share
PROBES = 5  # strips that vote on whether the arms are swapped
_MATCHED_MS = slice(BEFORE_MS - 140, BEFORE_MS + 140)  # of a median beat

log = logging.getLogger(__name__)


def beats_of_file(
    file: RecordingFile, from_s: float | None = None, to_s: float | None = None
) -> Beats:
    """`find_beats` for a file of any length, such as a Holter recording (docs/beats.md).

    Args:
        file: What `open_recording` gives.
        from_s: Where to start, in seconds; by default at the start. The beats' times count from it.
        to_s: Where to stop; by default at the end.
    """
    start_s, stop_s = from_s or 0, min(file.duration_s, np.inf if to_s is None else to_s)
    if not (start_s >= 0 and stop_s - start_s > LONGEST_WHOLE_S):
        return find_beats(file.read(from_s, to_s))
    part = _Part(file, start_s, int(1000 * (stop_s - start_s)))
    starts = np.linspace(0, part.length - STRIP_MS, PROBES).astype(int).tolist()
    probes = [beats_as_wired(part.read(start, STRIP_MS)[0]) for start in starts]
    votes = [any(swap.clear for swap in probe.swaps) for probe in probes if len(probe)]
    part = replace(part, arms_swapped=2 * sum(votes) > len(votes))
    noise, pieces = Noise(np.zeros((len(LEADS), -(-part.length // BLOCK_MS)), bool)), []
    with ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_THREADS)) as pool:
        for piece in pool.map(partial(_piece, part, noise), range(0, part.length, PIECE_MS)):
            pieces.append(piece)
            if len(pieces) * PIECE_MS % 3_600_000 == 0:
                log.info("%s: %d of %.0f hours", file.name, len(pieces) // 12, part.length / 3.6e6)
    return _joined(part, pieces, noise)


@dataclass(frozen=True)
class _Part:
    """The stretch of a file that is analysed. Times are in ms from its start."""

    file: RecordingFile
    start_s: float
    length: int
    arms_swapped: bool = False

    def read(self, start: int, length: int) -> tuple[Recording, int]:
        """Some of it with its margins, and when that begins."""
        first, last = max(0, start - MARGIN_MS), min(self.length, start + length + MARGIN_MS)
        with _READING:
            recording = self.file.read(self.start_s + first / 1000, self.start_s + last / 1000)
        first = round(1000 * (recording.start_s - self.start_s))
        return with_arms_exchanged(recording) if self.arms_swapped else recording, first


@dataclass(frozen=True, eq=False)
class _Piece:
    """What is kept of a piece's beats: no signals but the median beats."""

    qrs: np.ndarray
    kind: np.ndarray
    shape: np.ndarray
    medians: dict[int, np.ndarray]  # by shape
    lacking: list[str]
    findings: list[Finding]
    swaps: list[Swap]


def _piece(part: _Part, noise: Noise, start: int) -> _Piece:
    """The beats whose middle lies in the piece at `start`. Its `noise` is marked in place."""
    recording, first = part.read(start, PIECE_MS)
    beats = beats_as_wired(recording)
    mask = noise.mask[:, start // BLOCK_MS : (start + PIECE_MS) // BLOCK_MS]
    blocks = (start - first) // BLOCK_MS + np.arange(mask.shape[1])
    mask[:] = beats.noise.mask.take(blocks, axis=1, mode="clip")
    mask[np.isin(LEADS, beats.lacking)] = True
    middles = beats.qrs.sum(axis=1) // 2
    own = (first + middles >= start) & (first + middles < start + PIECE_MS)
    kind = beats.kind.copy()
    if reason_among(beats.findings):  # one bad piece must not give the answer, nor stop it
        kind[kind == ECTOPIC] = OTHER
    signals, medians = beats.signals[:, :], {}
    for number, _ in Counter(beats.shape[own & (kind != OTHER)].tolist()).most_common(MOST_MATCHED):
        members = beats.shape == number
        unspoilt = ~beats.noise.during(beats.qrs[members])
        medians[number] = median_beat(signals, middles[members], unspoilt)[:, _MATCHED_MS].copy()
    found = first + beats.qrs[own], kind[own], beats.shape[own]
    return _Piece(*found, medians, beats.lacking, beats.findings, beats.swaps)


def _joined(part: _Part, pieces: list[_Piece], noise: Noise) -> Beats:
    qrs = np.concatenate([piece.qrs for piece in pieces]).clip(0, part.length)
    once = np.diff(qrs[:, 0], prepend=-np.inf) > 100  # both pieces may claim a beat at their border
    qrs, kind = qrs[once], np.concatenate([piece.kind for piece in pieces])[once]
    lacking = [lead for lead in LEADS if all(lead in piece.lacking for piece in pieces)]
    noise.mask[np.isin(LEADS, lacking)] = False
    recording = replace(part, arms_swapped=False).read(0, PIECE_MS)[0]
    beating = [piece for piece in pieces if len(piece.qrs)]
    votes = Counter(replace(swap, clear=False) for piece in beating for swap in piece.swaps)
    swaps = [swap for swap, count in votes.items() if 2 * count > len(beating)]
    findings = _summary(beating) if beating else [NO_BEAT]
    findings += noise_findings(noise, LEADS, recording.loose, part.start_s)
    findings += [Finding("lead-order", swap.text) for swap in swaps]
    findings += [ARMS_SWAPPED] if part.arms_swapped else []
    notes = [*recording.notes, f"it was analysed in {len(pieces)} pieces of five minutes"]
    signals, shape = _Strips(part, qrs, kind), _shapes(pieces)[once]
    return Beats(recording, signals, qrs, kind, shape, lacking, findings, notes, noise, swaps)


def _shapes(pieces: list[_Piece]) -> np.ndarray:
    """One number for each shape, in whichever pieces it comes; 0 for the commonest."""
    firsts = np.cumsum([0, *(piece.shape.max(initial=-1) + 1 for piece in pieces)])
    starts = list(zip(firsts[:-1], pieces, strict=True))
    shape = np.concatenate([first + piece.shape for first, piece in starts])
    medians = {first + k: beat for first, piece in starts for k, beat in piece.medians.items()}
    counts, numbers = np.bincount(shape), np.arange(firsts[-1])
    if largest := sorted(medians, key=lambda number: -counts[number]):
        numbers[largest] = firsts[-1] + matching_shapes([medians[k] for k in largest])
    _, shape, counts = np.unique(numbers[shape], return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-counts, kind="stable"))[shape]


def _summary(pieces: list[_Piece]) -> list[Finding]:
    """One finding for each code. It stops the answer if it does so in most pieces."""
    by_code: dict[str, list[Finding]] = {}
    for piece in pieces:
        for code, finding in {finding.code: finding for finding in piece.findings}.items():
            by_code.setdefault(code, []).append(finding)
    summary = []
    for code, own in by_code.items():
        if code not in ("noise", "lead-order"):  # those are judged on the whole
            where = f" (in {len(own)} of {len(pieces)} pieces)" if len(own) < len(pieces) else ""
            stops = 2 * sum(finding.stops for finding in own) > len(pieces)
            summary.append(Finding(code, own[0].text + where, stops))
    return summary


@dataclass(frozen=True, eq=False)
class _Strips:
    """The cleaned signals of a long recording, read strip by strip as they are asked for."""

    part: _Part
    qrs: np.ndarray
    kind: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return len(LEADS), self.part.length

    def __getitem__(self, key: tuple[Any, slice | np.ndarray], /) -> np.ndarray:
        leads, times = key
        times = np.arange(*times.indices(self.part.length)) if isinstance(times, slice) else times
        flat, values = times.ravel(), np.empty((len(LEADS), times.size), np.float32)
        starts = flat - flat % STRIP_MS
        for own in np.split(np.arange(len(flat)), 1 + np.flatnonzero(np.diff(starts))):
            if len(own):
                signals, first = _strip(self, int(starts[own[0]]))
                values[:, own] = signals.take(flat[own] - first, axis=1, mode="clip")
        return values.reshape(len(LEADS), *times.shape)[leads]


@lru_cache(2)
def _strip(strips: _Strips, start: int) -> tuple[np.ndarray, int]:
    """The (12, T) signals about the strip at `start`, and when they begin."""
    recording, first = strips.part.read(start, STRIP_MS)
    if len(recording.lacking) == len(LEADS):
        return np.zeros((len(LEADS), 1), np.float32), first
    cleaned = clean(recording)
    near = slice(*np.searchsorted(strips.qrs[:, 0], [first, first + cleaned.signals.shape[1]]))
    level_baseline(cleaned.signals, strips.qrs[near] - first, strips.kind[near], cleaned.noise)
    return cleaned.with_noise(), first
