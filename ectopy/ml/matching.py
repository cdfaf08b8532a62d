"""Pace mapping as the lab does it: paced beats beside the clinical one, lead by lead."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ectopy.datasets.select import select_beat
from ectopy.ecg.beats.classify import ECTOPIC, PACED, SINUS
from ectopy.ecg.beats.find import Beats
from ectopy.ecg.beats.group import spread
from ectopy.ecg.corrections import Correction
from ectopy.ecg.leads import LEADS
from ectopy.ecg.quality import named
from ectopy.errors import Finding, InputError, reason_among
from ectopy.ml.prediction import selected
from ectopy.ml.qrs import lead_correlations

WIDE_MS = 120
SLIDE_MS = 60  # either way, from where the two QRS have the same middle
MARGIN_MS = 60  # that is drawn before and after the clinical QRS
MOST_AVERAGED, MOST_SHAPES = 50, 100  # of a recording


@dataclass(frozen=True, eq=False)
class Match:
    """One shape of paced beat, set against the clinical QRS.

    Attributes:
        file: The recording that holds it.
        leads: Each lead's Pearson correlation over the clinical QRS.
        beats: How many beats have the shape. Their median is compared.
        onset_ms: Where the first of them begins in the file.
        qrs_ms: Their width.
        findings: The doubts about it.
        signals: (12, T) that median in mV at 1 kHz, in step with `PaceMap.signals`.
    """

    file: str
    leads: dict[str, float]
    beats: int
    onset_ms: int
    qrs_ms: int
    findings: list[Finding]
    signals: np.ndarray = field(repr=False)

    @property
    def correlation(self) -> float:
        """The 12-lead correlation: the mean of the leads' correlations."""
        return float(np.mean(list(self.leads.values())))

    def as_dict(self) -> dict[str, Any]:
        """What `match --json` prints."""
        return {
            "file": self.file,
            "correlation": round(self.correlation, 4),
            "leads": {lead: round(r, 4) for lead, r in self.leads.items()},
            "beats": self.beats,
            "onset_ms": self.onset_ms,
            "qrs_ms": self.qrs_ms,
            "findings": [vars(finding) for finding in self.findings],
            "warnings": [finding.text for finding in self.findings],
        }


@dataclass(frozen=True, eq=False)
class PaceMap:
    """Paced beats ranked by their likeness to a clinical beat.

    Attributes:
        file: The recording of the clinical beat.
        signals: (12, T) that beat in mV at 1 kHz, with 60 ms before and after its QRS.
        description: The beat in the clinic's words.
        findings: The doubts about it.
        matches: One for each paced shape, the best first.
        failures: Why each of the other files gave none.
    """

    file: str
    signals: np.ndarray = field(repr=False)
    description: str
    findings: list[Finding]
    matches: list[Match] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        """What `match` prints."""
        lines = [f"{self.file}: {self.description}"]
        lines += ["  mean " + "".join(f"{lead:>6}" for lead in LEADS)] * bool(self.matches)
        for one in self.matches:
            leads = "".join(f"{r:6.2f}" for r in one.leads.values())
            beats = f"{one.beats} beat{'s' * (one.beats > 1)} from {one.onset_ms / 1000:.1f} s"
            lines.append(f"{one.correlation:6.3f} {leads}  {one.file} ({beats})")
        return "\n".join(lines)


def clinical_beat(
    beats: Beats,
    correction: Correction | None,
    beat_ms: float | None,
    bounds_ms: tuple[float, float] | None,
) -> PaceMap:
    """A pace map without matches yet: of the beat that `predict` would answer for."""
    file, selection = selected(beats, None, beat_ms, bounds_ms, correction)
    if not selection.shapes and (wanted := _paced(selection.beats)).any():  # pacing against pacing
        members = next(_shapes(selection.beats, wanted))
        middle = selection.beats.qrs[members[len(members) // 2]].mean()
        selection = select_beat(beats, replace(correction or Correction(), beat_ms=middle))
    _check_leads(beats)
    if selection.reason:
        raise InputError(f"{file}: has no clinical beat to match: {selection.reason}")
    shape = selection.shapes[0]
    span = np.arange(-MARGIN_MS, shape.morphology.qrs_ms + MARGIN_MS)
    beat = _median(selection.beats, shape.rows.parameters["onset_ms"].astype(int), span)
    return PaceMap(file, beat - beat[:, [MARGIN_MS]], str(shape.morphology), selection.findings)


def matches_in(beats: Beats, correction: Correction | None, clinical: PaceMap) -> list[Match]:
    """Each paced shape of a recording, set against the clinical beat."""
    _check_leads(beats)
    selection, file = select_beat(beats, correction), beats.recording.name
    excluded = [finding for finding in selection.findings if finding.code == "excluded"]
    # What is said of the rhythm would only tell that it is paced.
    beats, doubts = selection.beats, list(beats.recording.findings)
    doubts += [f for f in selection.findings if f.code in ("arms-swapped", "lead-order")]
    if reason := reason_among(excluded + doubts):
        raise InputError(f"{file}: {reason}")
    if not (wanted := _paced(beats)).any():
        raise InputError(f"{file}: has no paced or wide beat among its {len(beats)} beats")
    if PACED not in beats.kind:
        text = "no pacing spike is seen, so these may be spontaneous"
        doubts.insert(0, Finding("no-spike", text))
    return [_match(clinical.signals, beats, members, doubts) for members in _shapes(beats, wanted)]


def _median(beats: Beats, onsets: np.ndarray, span: np.ndarray) -> np.ndarray:
    """(12, len(span)) the median about an even sample of the `onsets`."""
    times = spread(onsets, MOST_AVERAGED)[:, None] + span
    return np.median(beats.signals[:, times.clip(0, beats.signals.shape[1] - 1)], axis=1)


def _check_leads(beats: Beats) -> None:
    if beats.lacking:
        lacking = named(beats.lacking, "is", "are")
        raise InputError(
            f"{beats.recording.name}: a match needs 12 leads, and {lacking} missing or flat"
        )


def _paced(beats: Beats) -> np.ndarray:
    """(B,) the beats with a spike or, where no spike shows, the ectopic and the wide ones.

    A spontaneous beat among the paced ones would be a perfect match that means nothing.
    """
    wide = np.diff(beats.qrs).ravel() >= WIDE_MS
    unusual = (beats.kind == ECTOPIC) | (wide & (beats.kind != SINUS))
    return next((mask for mask in (beats.kind == PACED, unusual) if mask.any()), wide)


def _shapes(beats: Beats, wanted: np.ndarray) -> Iterator[np.ndarray]:
    """The `wanted` beats of each shape, the commonest shape first."""
    numbers, counts = np.unique(beats.shape[wanted], return_counts=True)
    for number in numbers[np.argsort(-counts, kind="stable")][:MOST_SHAPES]:
        yield np.flatnonzero(wanted & (beats.shape == number))


def _match(clinical: np.ndarray, beats: Beats, members: np.ndarray, doubts: list[Finding]) -> Match:
    """The median beat is slid along the clinical QRS, all leads together, and is not stretched."""
    bounds, length = beats.qrs[members], clinical.shape[1]
    noisy = beats.noise.during(bounds)
    cleanest = noisy.sum(axis=1) == noisy.sum(axis=1).min()
    if leads := np.array(LEADS)[noisy[cleanest].all(axis=0)].tolist():
        doubts = [
            *doubts,
            Finding("noisy-beat", f"{named(leads, 'is', 'are')} noise in these beats"),
        ]
    width = int(np.median(np.diff(bounds)))
    span = np.arange(length + 2 * SLIDE_MS) - SLIDE_MS + (width - length) // 2
    beat = _median(beats, bounds[cleanest, 0], span)
    slid = np.lib.stride_tricks.sliding_window_view(beat, length, axis=1).swapaxes(0, 1)
    qrs = slice(MARGIN_MS, -MARGIN_MS)
    each = lead_correlations(slid[..., qrs], clinical[:, qrs]).clip(-1, 1)
    best = each.mean(axis=1).argmax()
    correlations = dict(zip(LEADS, each[best].tolist(), strict=True))
    shown = slid[best] - np.median(slid[best] - clinical, axis=1, keepdims=True)
    facts = len(members), int(bounds[0, 0]), width, doubts
    return Match(beats.recording.name, correlations, *facts, shown)
