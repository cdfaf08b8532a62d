"""The one gate before an answer: a recording's ventricular beat, or the reason why it has none."""

from dataclasses import dataclass, field, replace

import numpy as np

from ectopy.datasets.shapes import ESTIMABLE, MOST_ROWS, EctopicShape, chosen_shape, ectopic_shapes
from ectopy.ecg.beats.classify import ECTOPIC, PACED
from ectopy.ecg.beats.correct import Correction, corrected
from ectopy.ecg.beats.find import NO_BEAT, Beats, hidden_by
from ectopy.ecg.beats.swaps import Swap
from ectopy.ecg.findings import Finding, reason_among
from ectopy.ecg.leads import LEADS
from ectopy.ecg.quality import named

NO_ECTOPIC_BEAT = "no ectopic beat was found"


@dataclass(frozen=True, eq=False)
class Selection:
    """The beats to answer for.

    Attributes:
        beats: The recording's beats, with the user's corrections.
        shapes: The ectopic shapes, of which the first counts; or the one chosen beat. They are
            there to be shown even where a finding stops the answer.
        findings: The doubts about the recording, its beats and the first shape.
        notes: Remarks that change nothing.
        chosen: Whether the user picked the beat.
        alternatives: The first shape as it would be with the electrodes in each other order that
            the recording leaves open. An answer that one of them would change is not to be given.
    """

    beats: Beats
    shapes: list[EctopicShape]
    findings: list[Finding]
    notes: list[str]
    chosen: bool
    alternatives: list[EctopicShape] = field(default_factory=list)

    @property
    def reason(self) -> str | None:
        """Why there is no beat to answer for; None if there is one."""
        return reason_among(self.findings)

    @property
    def warnings(self) -> list[str]:
        """The findings' texts."""
        return [finding.text for finding in self.findings]

    @property
    def ectopic_beats(self) -> int:
        """How many of the recording's beats are ectopic, of any shape."""
        return int((self.beats.kind == ECTOPIC).sum())


def select_beat(
    beats: Beats, correction: Correction | None = None, most_rows: int = MOST_ROWS
) -> Selection:
    """Choose the beat that `predict`, `locate`, `import` and `evaluate` answer for.

    Args:
        beats: What `find_beats` found.
        correction: What a user decided. A chosen time that fits no beat, or bounds that no QRS
            could have, are an `InputError`.
        most_rows: How many beats of each shape are cut out, at most.
    """
    correction = correction or Correction()
    beats, findings = corrected(beats, correction)
    findings += _about_recording(beats, correction)
    notes = list(beats.notes)
    if correction.chooses:
        shapes = [chosen_shape(beats, correction.beat_ms, correction.bounds_ms)]
        findings.append(_about_choice(beats.kind[shapes[0].beats]))
    else:
        shapes = ectopic_shapes(beats, most_rows)
        rare = (beats.kind == ECTOPIC).sum() - sum(len(shape.beats) for shape in shapes)
        notes += [f"{rare} ectopic beats of rarer shapes are only counted"] if rare else []
    if not shapes:
        findings += [] if reason_among(findings) else _why_none(beats)
        return Selection(beats, [], findings, notes, False)
    about = _about_shape(shapes[0], beats.lacking)
    if about and not about[0].stops:  # it names the lacking leads too
        findings = [f for f in findings if not (f.code == "missing-leads" and beats.lacking)]
    findings += about
    if correction.chooses and not len(beats):  # the user's bounds say that there is one
        findings = [replace(f, stops=f.stops and f.code != NO_BEAT.code) for f in findings]
    alternatives = [_rewired(shapes[0], swap) for swap in beats.swaps]
    return Selection(beats, shapes, findings, notes, correction.chooses, alternatives)


def _about_recording(beats: Beats, correction: Correction) -> list[Finding]:
    findings = list(beats.findings)
    if not set(beats.lacking) <= set(ESTIMABLE):
        text = f"{named(beats.lacking, 'is', 'are')} missing or flat"
        findings = [f for f in findings if f.code != "missing-leads"]
        findings.insert(0, Finding("missing-leads", text, True))
    if correction.excluded:
        why = f": {correction.note}" if correction.note else ""
        findings.insert(0, Finding("excluded", f"the user excluded this recording{why}", True))
    return findings


def _about_choice(kinds: np.ndarray) -> Finding:
    """`kinds` holds the chosen beat's, unless none was found there."""
    if ECTOPIC in kinds:
        return Finding("corrected", "the user chose this beat")
    if len(kinds):
        return Finding("chosen-beat", f"the chosen beat was classed as {kinds[0]}, not as ectopic")
    return Finding("chosen-beat", "no beat was found within the chosen bounds")


def _about_shape(shape: EctopicShape, lacking: list[str]) -> list[Finding]:
    if not shape.noisy or not set(lacking) <= set(ESTIMABLE):
        return []
    if shape.fault:
        return [Finding("noisy-beat", shape.fault, True)]
    fault = "missing or flat" if shape.noisy == lacking else "noise in every beat of this shape"
    text = f"{named(shape.noisy, 'is', 'are')} {fault}, and estimated from the others"
    return [Finding("estimated-lead", text)]


def _why_none(beats: Beats) -> list[Finding]:
    if not len(beats):
        return [NO_BEAT]
    findings = [Finding("no-ectopic-beat", NO_ECTOPIC_BEAT + hidden_by(beats.noise, LEADS), True)]
    if paced := int((beats.kind == PACED).sum()):
        findings.append(Finding("paced", f"pacing starts {paced} of the {len(beats)} beats"))
    return findings


def _rewired(shape: EctopicShape, swap: Swap) -> EctopicShape:
    rows = shape.rows
    sinus = None if rows.sinus is None else swap.undone(rows.sinus)
    return replace(shape, rows=replace(rows, ecg=swap.undone(rows.ecg), sinus=sinus))
