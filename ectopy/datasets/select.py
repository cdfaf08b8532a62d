"""The one gate before an answer: a recording's ventricular beat, or the reason why it has none."""

from dataclasses import dataclass, field

import numpy as np

from ectopy.datasets.shapes import MOST_ROWS, EctopicShape, chosen_shape, ectopic_shapes
from ectopy.ecg.beats.classify import ECTOPIC
from ectopy.ecg.beats.correct import Correction, corrected
from ectopy.ecg.beats.find import Beats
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
        correction: What a user decided. A time or bounds that fit no beat are an `InputError`.
        most_rows: How many beats of each shape are cut out, at most.
    """
    correction = correction or Correction()
    beats = corrected(beats, correction)
    findings = [Finding("recording", text) for text in beats.warnings]
    if correction.excluded:
        why = f": {correction.note}" if correction.note else ""
        findings.insert(0, Finding("excluded", f"the user excluded this recording{why}", True))
    if beats.lacking:
        text = f"{named(beats.lacking, 'is', 'are')} missing or flat"
        findings.append(Finding("missing-leads", text, True))
    if correction.kinds or correction.bounds:
        findings.append(Finding("corrected", "the user corrected beats' kinds or bounds"))
    if correction.chooses:
        shapes = [chosen_shape(beats, correction.beat_ms, correction.bounds_ms)]
        for kind in set(beats.kind[shapes[0].beats].tolist()) - {ECTOPIC}:
            text = f"the chosen beat was classed as {kind}, not as ectopic"
            findings.append(Finding("chosen-beat", text))
    else:
        shapes = ectopic_shapes(beats, most_rows)
    findings += _shape_findings(shapes[0]) if shapes else [_why_none(beats)]
    return Selection(beats, shapes, findings, [], correction.chooses)


def _shape_findings(shape: EctopicShape) -> list[Finding]:
    if shape.fault:
        return [Finding("noisy-beat", shape.fault, True)]
    if not shape.noisy:
        return []
    noisy = named(shape.noisy, "is", "are")
    text = f"{noisy} noise in every beat of this shape, and estimated from the others"
    return [Finding("estimated-lead", text)]


def _why_none(beats: Beats) -> Finding:
    swamped = beats.noise.mask[:, beats.noise.mask.mean(axis=0) > 0.5]
    text = NO_ECTOPIC_BEAT
    if swamped.size:
        noisy = named(np.array(LEADS)[swamped.any(axis=1)].tolist(), "is", "are")
        text += f", but one could be hidden where {noisy} noise"
    return Finding("no-ectopic-beat", text, True)
