"""What a user decided about a recording's beats, and the file that keeps it (docs/review.md)."""

import hashlib
import json
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pydantic

from ectopy.ecg.beats.classify import KINDS
from ectopy.ecg.beats.find import Beats
from ectopy.ecg.recording import Recording
from ectopy.errors import Finding, InputError
from ectopy.files import PathLike, atomic_output, check_version, existing_file

QRS_WIDTHS_MS = (40, 300)  # that a user may set
NEAR_MS = 300  # from a beat's middle, at most, for a time to name it
FORMAT_KEY, FORMAT_VERSION = "ectopy_corrections_format", 1
LARGEST_BYTES = 256 << 20  # a million recordings' worth
LOCK_WAIT_S = 30

log = logging.getLogger(__name__)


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


def fingerprint(recording: Recording) -> str:
    """A name for a recording's content: a hash of its rate, and of its samples in whole µV."""
    digest = hashlib.sha256(f"{recording.fs:.1f}".encode())
    for lead in recording.signals:
        digest.update(np.rint(1000 * np.nan_to_num(lead).astype(float)).astype("<i8"))
    return digest.hexdigest()[:32]


class Corrections:
    """The corrections in a file of `ectopy review`, each tied to a recording's content.

    Args:
        path: The file.
        missing_ok: Whether a file that does not exist yet counts as an empty one.
    """

    def __init__(self, path: PathLike, *, missing_ok: bool = False) -> None:
        self.path, self._missing_ok = Path(path), missing_ok
        self.reload()

    def reload(self) -> None:
        """Read the file again, as another program may have changed it."""
        absent = self._missing_ok and not self.path.exists()
        self._entries = {} if absent else _read(self.path)

    def __getitem__(self, key: str) -> Correction:
        """The correction under a `fingerprint`; an empty one if there is none."""
        return self._entries[key][1] if key in self._entries else Correction()

    def of(self, recording: Recording) -> Correction | None:
        """What the user decided about `recording`, under whatever name; None if nothing."""
        if entry := self._entries.get(fingerprint(recording)):
            return entry[1]
        if any(file == recording.name for file, _ in self._entries.values()):
            log.warning(
                "%r: its corrections are not used, since they were made on other samples: another"
                " part or rate, or another file of this name",
                recording.name,
            )
        return None

    def update(self, key: str, file: str, change: Callable[[Correction], Correction]) -> None:
        """Save a change to one recording's correction, and keep what others saved meanwhile.

        Args:
            key: The recording's `fingerprint`.
            file: Its present name, for people who read the file.
            change: Gives the new correction from the saved one. If it raises, nothing is saved.
        """
        path = self.path.resolve()
        with filelock.FileLock(path.with_name(f".{path.name}.lock"), timeout=LOCK_WAIT_S):
            self.reload()
            entries = self._entries | {key: (file, change(self[key]))}
            if entries[key][1] == Correction():
                del entries[key]
            with atomic_output(path, force=True) as temporary:
                temporary.write_bytes(_text(entries).encode(errors="backslashreplace"))
            self._entries = entries


def _text(entries: dict[str, tuple[str, Correction]]) -> str:
    """JSON with a line a recording, which version control shows well."""
    lines, blank = [], vars(Correction())
    for key, (file, correction) in entries.items():
        decided = {name: value for name, value in vars(correction).items() if value != blank[name]}
        entry = json.dumps({"file": file, **decided}, ensure_ascii=False, default=float)
        lines.append(f' "{key}": {entry}')
    body = ",\n".join(lines)
    return f'{{"{FORMAT_KEY}": {FORMAT_VERSION}, "recordings": {{\n{body}\n}}}}\n'


def _read(path: Path) -> dict[str, tuple[str, Correction]]:
    if existing_file(path).stat().st_size > LARGEST_BYTES:
        raise InputError(f"{path}: is too large for a file of corrections")
    try:
        content = json.loads(path.read_bytes(), parse_constant=lambda _: None)  # NaN is no time
        check_version(path, "corrections", content[FORMAT_KEY], FORMAT_VERSION)
        return {key: _entry(path, entry) for key, entry in content["recordings"].items()}
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: is not JSON at line {error.lineno}: {error.msg}") from error
    except (LookupError, TypeError, AttributeError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not a file of corrections from `ectopy review`") from error


def _entry(path: Path, entry: dict[str, Any]) -> tuple[str, Correction]:
    file = str(entry.pop("file", ""))
    try:
        return file, as_correction(entry)
    except InputError as error:
        raise InputError(f"{path}: in the entry for {file}: {error}") from error


def as_correction(fields: dict[str, Any]) -> Correction:
    """A correction from its `fields` as JSON gives them; an error names the one at fault."""
    if unknown := fields.keys() - vars(Correction()).keys():
        raise InputError(f"{min(unknown)!r} is no part of a correction")
    try:
        return _adapter().validate_python(fields)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{first['loc'][0]}: {first['msg'].lower()}") from error


@cache
def _adapter() -> Any:
    return pydantic.TypeAdapter(Correction)
