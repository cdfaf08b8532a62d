"""Doubts about a recording or an answer, in a form that a program can act on."""

from collections.abc import Iterable
from dataclasses import dataclass

# What each code means. The manual's table is checked against this one.
CODES = {
    "recording": "The file has a fault that the text names",
    "checksum": "The file fails its checksum",
    "computed-leads": "The file says that its leads are computed from another lead system",
    "mislabelled-leads": "The limb leads are not views of one heart",
    "unnamed-leads": "The leads have no names, and their order is assumed",
    "missing-leads": "Leads are absent or flat",
    "flagged-leads": "The file marks leads as off or doubtful",
    "clipped": "Peaks are cut off",
    "gaps": "Samples are lost",
    "low-rate": "The sampling rate is under 250 Hz",
    "unit": "The unit is unknown or impossible, so amplitudes are only relative",
    "simulated": "The recording is simulated",
    "leads-in-turn": "The leads were recorded one after another, as on a printout",
    "arms-swapped": "The arm electrodes were swapped, and that is undone",
    "lead-order": "Electrodes may be in each other's places",
    "noise": "Leads are noise for a while, and are left out of the beats there",
    "noisy-beat": "Every beat of the shape is spoilt by noise",
    "estimated-lead": "V5 or V6 is flat or noisy, and is estimated from its neighbours",
    "no-beat": "No heartbeat was found",
    "no-ectopic-beat": "No beat is ventricular",
    "aberrancy": "Early wide beats look conducted from the atria, with aberrancy",
    "artefact": "A complex that would pass for ventricular looks like an artefact",
    "wide-rhythm": "The basic rhythm is wide, and was judged without a narrow beat beside it",
    "paced": "Beats are paced, and none is ectopic",
    "no-spike": "`match` saw no pacing spike, so the beats may be spontaneous",
    "chosen-beat": "The user chose a beat that was not classed as ventricular",
    "corrected": "The user chose the beat, or changed beats' kinds or bounds",
    "excluded": "The user excluded the recording",
    "unlike-simulated": "The beat is unlike anything simulated",
    "not-outflow": "The beat has a superior axis, and the model knows only the outflow tracts",
    "method-lacks": "The model's method needs what the recording lacks",
    "close-call": "The beat lies near the boundary between two answers",
    "shapes-differ": "Another shape of ectopic beat gives another answer",
}


@dataclass(frozen=True)
class Finding:
    """One doubt: its `code` from `CODES`, a `text` for people, and whether it `stops` an answer."""

    code: str
    text: str
    stops: bool = False


def reason_among(findings: Iterable[Finding]) -> str | None:
    """The text of the first of the `findings` that stops an answer, if any does."""
    return next((finding.text for finding in findings if finding.stops), None)
