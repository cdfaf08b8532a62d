"""The file in which a user's corrections are kept (docs/review.md)."""

import hashlib
import json
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pydantic

from ectopy.ecg.beats.correct import Correction
from ectopy.ecg.recording import Recording
from ectopy.errors import InputError
from ectopy.files import PathLike, atomic_output, check_version, existing_file

FORMAT_KEY, FORMAT_VERSION = "ectopy_corrections_format", 1
LARGEST_BYTES = 256 << 20  # a million recordings' worth
LOCK_WAIT_S = 30

log = logging.getLogger(__name__)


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
