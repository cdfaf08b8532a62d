"""Pace mapping as the lab does it: paced beats beside the clinical one, lead by lead."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ectopy.datasets.select import select_beat
from ectopy.deferred import deferred
from ectopy.ecg.beats.classify import ECTOPIC
from ectopy.ecg.beats.find import Beats
from ectopy.ecg.beats.group import spread
from ectopy.ecg.filters import windows
from ectopy.ecg.findings import Finding, reason_among
from ectopy.ecg.leads import LEADS
from ectopy.ecg.quality import named
from ectopy.ecg.readers.inputs import Source, recordings_in
from ectopy.errors import InputError
from ectopy.files import PathLike, check_output
from ectopy.ml.prediction import selected
from ectopy.ml.qrs import unit_vectors
from ectopy.workflows.table import Intake, Paths, Row, open_corrections, rows_of

reports = deferred("ectopy.report.matches")

PACED = "paced"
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
        signals: (12, T) that beat in mV at 1 kHz, with `margin_ms` before and after its QRS.
        description: The beat in the clinic's words.
        findings: The doubts about it.
        matches: One for each paced shape, the best first.
        failures: Why each of the other files gave none.
    """

    file: str
    signals: np.ndarray = field(repr=False)
    description: str
    findings: list[Finding]
    matches: list[Match]
    failures: dict[str, str]
    margin_ms: int = MARGIN_MS

    def __str__(self) -> str:
        """What `match` prints."""
        lines = [f"{self.file}: {self.description}"]
        lines += ["  mean " + "".join(f"{lead:>6}" for lead in LEADS)] * bool(self.matches)
        for one in self.matches:
            leads = "".join(f"{r:6.2f}" for r in one.leads.values())
            beats = f"{one.beats} beat{'s' * (one.beats > 1)} from {one.onset_ms / 1000:.1f} s"
            lines.append(f"{one.correlation:6.3f} {leads}  {one.file} ({beats})")
        return "\n".join(lines)


def match_paced(
    reference: PathLike,
    paced: Paths,
    *,
    fs: float | None = None,
    beat_ms: float | None = None,
    bounds_ms: tuple[float, float] | None = None,
    corrections: PathLike | None = None,
    report: PathLike | None = None,
    force: bool = False,
) -> PaceMap:
    """Rank paced beats by their 12-lead correlation with the clinical beat (Doste et al. 2022).

    Args:
        reference: The recording of the clinical beat: its commonest ectopic shape.
        paced: Files, folders and zip archives of recordings made while pacing.
        fs: The rate in Hz of files that state none.
        beat_ms: A time in the one beat of `reference` to use.
        bounds_ms: The onset and offset of that beat's QRS.
        corrections: A file from `ectopy review`, for all of the recordings.
        report: A report to write, as HTML, PDF, PNG or SVG by its suffix.
        force: Whether to overwrite it.
    """
    intake = Intake(fs, corrections=open_corrections(corrections))
    earlier = [report] if report and Path(report).suffix in (".pdf", ".png", ".svg") else []
    with recordings_in(reference) as clinical, recordings_in(paced, earlier) as sources:
        if len(clinical) > 1:
            raise InputError(
                f"{reference}: holds {len(clinical)} recordings; name the clinical one"
            )
        if report:
            check_output(report, force, [one.path for one in (*clinical, *sources)])
            reports.check_report(report, 1, force)
        beat, description, findings = _clinical(intake, clinical[0], beat_ms, bounds_ms)
        # A folder of paced points often holds the clinical recording too.
        own = clinical[0].path.resolve()
        sources = [one for one in sources if one.path.resolve() != own] or sources
        rows = list(rows_of(partial(_matched, intake, beat), sources))
    matches = sorted((m for row in rows for m in row.shown or []), key=lambda m: -m.correlation)
    failures = {row.file: row.error for row in rows if row.error}
    found = PaceMap(clinical[0].file, beat, description, findings, matches, failures)
    if report and matches:
        reports.write_match_report(found, report, force)
    return found


def _clinical(
    intake: Intake, source: Source, beat_ms: float | None, bounds_ms: tuple[float, float] | None
) -> tuple[np.ndarray, str, list[Finding]]:
    """The clinical beat with its margins, its description, and the doubts about it."""
    beats = intake.beats(source)
    correction = intake.correction(beats)
    _, selection = selected(beats, None, beat_ms, bounds_ms, correction)
    if not selection.shapes and (wanted := _paced(selection.beats)).any():  # pacing against pacing
        members = next(_shapes(selection.beats, wanted))
        middle = selection.beats.qrs[members[len(members) // 2]].mean()
        _, selection = selected(beats, None, middle, None, correction)
    if selection.reason:
        raise InputError(f"{source.file}: has no clinical beat to match: {selection.reason}")
    _check_leads(selection.beats)
    shape = selection.shapes[0]
    onsets = spread(shape.rows.parameters["onset_ms"].astype(int), MOST_AVERAGED)
    span = np.arange(-MARGIN_MS, shape.morphology.qrs_ms + MARGIN_MS)
    beat = np.median(windows(selection.beats.signals, onsets, span), axis=0)
    return beat - beat[:, [MARGIN_MS]], str(shape.morphology), selection.findings


def _check_leads(beats: Beats) -> None:
    if beats.lacking:
        lacking = named(beats.lacking, "is", "are")
        raise InputError(
            f"{beats.recording.name}: a match needs 12 leads, and {lacking} missing or flat"
        )


def _matched(intake: Intake, clinical: np.ndarray, source: Source) -> Row:
    beats = intake.beats(source)
    _check_leads(beats)
    selection = select_beat(beats, intake.correction(beats))
    beats, doubts = (
        selection.beats,
        [f for f in getattr(selection.beats, "findings", []) if f.code != PACED],
    )
    excluded = [finding for finding in selection.findings if finding.code == "excluded"]
    if reason := reason_among(excluded + [f for f in doubts if f.code != "wide-rhythm"]):
        raise InputError(f"{source.file}: {reason}")
    wanted = _paced(beats)
    if PACED not in beats.kind:
        doubts.append(Finding("no-spike", "no pacing spike is seen, so these may be spontaneous"))
    if not wanted.any():
        raise InputError(f"{source.file}: has no paced or wide beat among its {len(beats)} beats")
    matches = [_match(clinical, beats, members, doubts) for members in _shapes(beats, wanted)]
    return Row({"file": source.file}, shown=matches)


def _paced(beats: Beats) -> np.ndarray:
    """(B,) the beats with a spike or, where no spike shows, the ectopic and the wide ones.

    A spontaneous beat among the paced ones would be a perfect match that means nothing.
    """
    if PACED in beats.kind:
        return beats.kind == PACED
    return (beats.kind == ECTOPIC) | (np.diff(beats.qrs).ravel() >= WIDE_MS)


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
    beat = np.median(
        windows(beats.signals, spread(bounds[cleanest, 0], MOST_AVERAGED), span), axis=0
    )
    slid = np.lib.stride_tricks.sliding_window_view(beat, length, axis=1).swapaxes(0, 1)
    qrs = slice(MARGIN_MS, -MARGIN_MS)
    each = (unit_vectors(slid[..., qrs]) * unit_vectors(clinical[:, qrs])).sum(axis=-1).clip(-1, 1)
    best = each.mean(axis=1).argmax()
    correlations = dict(zip(LEADS, each[best].tolist(), strict=True))
    shown = slid[best] - np.median(slid[best] - clinical, axis=1, keepdims=True)
    facts = len(members), int(bounds[0, 0]), width, doubts
    return Match(beats.recording.name, correlations, *facts, shown)
