"""Doubts about a recording or an answer, in a form that a program can act on."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One doubt: a `code` (docs/beats.md), a `text` for people, and if it `stops` an answer."""

    code: str
    text: str
    stops: bool = False


def reason_among(findings: Iterable[Finding]) -> str | None:
    """The text of the first of the `findings` that stops an answer, if any does."""
    return next((finding.text for finding in findings if finding.stops), None)
