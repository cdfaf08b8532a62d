"""A folder of results that a command may fill again, without touching anything else in it."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ectopy.files import atomic_output, check_output, check_version, staged_folder

RECORD = ".ectopy-results.json"
FORMAT_VERSION = 1


def check_folder(folder: Path, names: Iterable[str], owner: str, force: bool) -> None:
    """Refuse to replace any of `names`, unless `owner` wrote it and it is unchanged."""
    own = _recorded(folder).get(owner, [])
    for name in names:
        path = check_output(folder / name, force=True)
        check_output(path, force or (path.exists() and _digest(path) in own))


@contextmanager
def staged_results(folder: Path, owner: str, force: bool) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `folder` together if the block succeeds."""
    with staged_folder(folder, force=True) as stage:
        yield stage
        files = sorted(stage.iterdir())
        check_folder(folder, [file.name for file in files], owner, force)
        # Recorded first, so that a run that is killed in between still knows its own files.
        owners = _recorded(folder)
        owners[owner] = sorted({*owners.get(owner, []), *map(_digest, files)})
        with atomic_output(folder / RECORD, force=True) as temporary:
            temporary.write_text(json.dumps({"format_version": FORMAT_VERSION, "files": owners}))


def _recorded(folder: Path) -> dict[str, list[str]]:
    try:
        record = json.loads((folder / RECORD).read_bytes())
        check_version(folder, "folder", record["format_version"], FORMAT_VERSION)
        return {owner: list(digests) for owner, digests in record["files"].items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
