"""What ectopy says of trouble: the errors that it raises, and the doubts that go with a result.

The command line prints its own errors without a traceback.
"""

from collections.abc import Iterable
from dataclasses import dataclass


class EctopyError(Exception):
    """The root of all of ectopy's own errors."""


class InputError(EctopyError):
    """A file, option or argument cannot be used. The message says why, and what to do."""


class OutputError(EctopyError):
    """A result cannot be written, or writing it would overwrite something."""


class MissingExtraError(EctopyError):
    """An optional dependency is not installed."""


class SimulationError(EctopyError):
    """A simulation gave no valid beat, as when a stimulus does not capture or a wave blocks."""


# What a command reports in one message. Anything else is a fault of ectopy's, with a traceback.
EXPECTED = (EctopyError, MemoryError, OSError)


def error_text(error: Exception) -> str:
    """The message for one of EXPECTED."""
    if isinstance(error, MemoryError):
        return "out of memory; try a smaller input or a coarser grid"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


@dataclass(frozen=True)
class Finding:
    """One doubt: a `code` (docs/beats.md), a `text` for people, and if it `stops` an answer."""

    code: str
    text: str
    stops: bool = False


def reason_among(findings: Iterable[Finding]) -> str | None:
    """The text of the first of the `findings` that stops an answer, if any does."""
    return next((finding.text for finding in findings if finding.stops), None)
