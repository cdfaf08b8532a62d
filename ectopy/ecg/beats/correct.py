"""What a user decided about a recording's beats, laid over what was found."""

from dataclasses import dataclass, replace

import numpy as np

from ectopy.ecg.beats.classify import KINDS
from ectopy.ecg.beats.find import Beats
from ectopy.ecg.findings import Finding
from ectopy.errors import InputError

QRS_WIDTHS_MS = (40, 300)  # that a user may set
NEAR_MS = 300  # from a beat's middle, at most, for a time to name it


@dataclass(frozen=True)
class Correction:
    """A user's decisions about one recording. Times are in ms from its first sample.

    Attributes:
        beat_ms: A time in the one beat to answer for.
        bounds_ms: The onset and offset of that beat's QRS; it need not have been found.
        kinds: Pairs of a time in a beat and its true kind: sinus, ectopic, paced or other.
        bounds: Triples of a time in a beat, its true onset and its true offset.
        reviewed: Whether the user has checked the recording.
        excluded: Whether the recording is to get no answer, and stay out of data sets.
        note: The user's own words.
    """

    beat_ms: float | None = None
    bounds_ms: tuple[float, float] | None = None
    kinds: tuple[tuple[float, str], ...] = ()
    bounds: tuple[tuple[float, float, float], ...] = ()
    reviewed: bool = False
    excluded: bool = False
    note: str = ""

    @property
    def chooses(self) -> bool:
        """Whether it picks one beat."""
        return self.beat_ms is not None or self.bounds_ms is not None


def _nearest(beats: Beats, times_ms: list[float]) -> list[int | None]:
    """The index of the beat that each time names, if it names one."""
    middles = beats.qrs.mean(axis=1)
    nearest = np.searchsorted((middles[1:] + middles[:-1]) / 2, times_ms).tolist()
    pairs = zip(nearest, times_ms, strict=True)
    return [k if len(middles) and abs(middles[k] - t) <= NEAR_MS else None for k, t in pairs]


def beat_at(beats: Beats, time_ms: float) -> int:
    """The index of the beat nearest to a time; an error if none is near."""
    if (nearest := _nearest(beats, [time_ms])[0]) is None:
        raise InputError(f"there is no beat near {time_ms:g} ms; `ectopy beats` lists them")
    return nearest


def checked_bounds(beats: Beats, onset: float, offset: float) -> np.ndarray:
    """(2,) a user's bounds of a QRS in whole ms; an error if no QRS could have them."""
    duration, (low, high) = beats.signals.shape[1], QRS_WIDTHS_MS
    if not (onset >= 0 and offset <= duration):
        raise InputError(f"the bounds must lie in the recording, from 0 to {duration} ms")
    if not low <= offset - onset <= high:
        raise InputError(f"a QRS lasts {low} to {high} ms, not {offset - onset:g}")
    return np.rint([onset, offset]).astype(int)


def corrected(beats: Beats, correction: Correction) -> tuple[Beats, list[Finding]]:
    """The beats with the user's kinds and bounds, and findings that say so.

    Of two changes to one beat, the later holds. One that fits no beat is left out.
    """
    kind, qrs = beats.kind.copy(), beats.qrs.copy()
    times = [time for time, _ in correction.kinds] + [time for time, _, _ in correction.bounds]
    at = dict(zip(times, _nearest(beats, times), strict=True))
    for time, name in correction.kinds:
        if name not in KINDS:
            raise InputError(f"a beat's kind is one of {', '.join(KINDS)}, not {name!r}")
        if at[time] is not None:
            kind[at[time]] = name
    for time, onset, offset in correction.bounds:
        bounds = checked_bounds(beats, onset, offset)
        if at[time] is not None:
            qrs[at[time]] = bounds
    if correction.bounds and (np.diff(qrs, axis=0) < 0).any():
        raise InputError("the bounds given for one beat reach past another")
    findings, lost = [], [f"{time:g}" for time, beat in at.items() if beat is None]
    if len(lost) < len(at):
        findings.append(Finding("corrected", "the user corrected beats' kinds or bounds"))
    if lost:
        text = f"no beat lies at {', '.join(lost)} ms, where one was corrected"
        findings.append(Finding("corrected", text))
    return replace(beats, kind=kind, qrs=qrs), findings
