"""Doubts about a recording or an answer, in a form that a program can act on."""

from collections.abc import Iterable
from dataclasses import dataclass

# What each code means. The manual's table is checked against this one.
CODES = {
    "recording": "The file has a fault that the text names",
    "missing-leads": "Leads are absent or flat",
    "estimated-lead": "V5 or V6 is flat or noisy, and is estimated from its neighbours",
    "leads-in-turn": "The leads were recorded one after another, as on a printout",
    "arms-swapped": "The arm electrodes were swapped, and that is undone",
    "lead-order": "Electrodes may be in each other's places",
    "noise": "Leads are noise for a while, and are left out of the beats there",
    "noisy-beat": "Every beat of the shape is spoilt by noise",
    "no-beat": "No heartbeat was found",
    "no-ectopic-beat": "No beat is ventricular",
    "aberrancy": "Early wide beats look conducted from the atria, with aberrancy",
    "wide-rhythm": "The only rhythm is wide, so there is no narrow beat to compare with",
    "paced": "Beats are paced",
    "chosen-beat": "The user chose a beat that was not classed as ventricular",
    "corrected": "The user changed beats' kinds or bounds",
    "excluded": "The user excluded the recording",
    "simulated": "The recording is simulated",
    "unlike-simulated": "The beat is unlike anything simulated",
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
