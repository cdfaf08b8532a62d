"""Outputs that appear whole or not at all, and never replace something by accident."""

import hashlib
import json
import logging
import math
import os
import re
import signal
import tempfile
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from ectopy.errors import InputError, OutputError

log = logging.getLogger(__name__)

LOCK = ".ectopy-lock"
CLEANING_S = 10  # in which a second signal does not cut the cleaning up short
RECORD = ".ectopy-results.json"  # which command wrote each file, so that it may write it again
RECORD_VERSION = 1

PathLike = str | os.PathLike[str]


def existing_file(path: PathLike) -> Path:
    """`path`, if it is a file with something in it."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path}: no such file")
    if path.is_dir():
        raise InputError(f"{path}: is a folder, not a file")
    if not path.is_file():
        raise InputError(f"{path}: is a pipe or a device; save its content as a file")
    if path.stat().st_size == 0:
        raise InputError(f"{path}: the file is empty")
    return path


def check_version(source: PathLike | None, kind: str, found: float, newest: int) -> None:
    """Refuse a file whose format, as "model" or "study", is later than this ectopy reads."""
    if found > newest:
        raise InputError(
            f"{source}: has {kind} format {found:g}, and this ectopy reads up to {newest};"
            " upgrade ectopy"
        )


def check_output(path: PathLike, force: bool = False, inputs: Iterable[PathLike] = ()) -> Path:
    """`path`, if a file may be written there and it is none of `inputs`. Call this before work."""
    path = Path(path)
    if path.is_dir():
        raise OutputError(f"{path}: is a folder; give a file name")
    if path.exists():
        if not path.is_file():
            raise OutputError(f"{path}: is not a regular file; give another name")
        if any(Path(other).exists() and path.samefile(other) for other in inputs):
            raise OutputError(f"{path}: is one of the inputs; give the output another name")
        if not force:
            raise OutputError(f"{path}: already exists; pass --force to overwrite it")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise OutputError(f"{path}: {folder} is a file, not a folder")
    if not os.access(folder, os.W_OK):
        raise OutputError(f"{path}: no permission to write in {folder}")
    return path


@contextmanager
def atomic_output(path: PathLike, force: bool = False) -> Iterator[Path]:
    """Yield a temporary name with the same suffix; it becomes `path` if the block succeeds."""
    path = check_output(path, force)
    # Random, not the process id, which repeats between machines on one shared disk.
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.part{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(check_output(path, force))  # another program may have taken the name
    except OSError as error:
        raise OutputError(f"{path}: cannot be written: {cause_of(error)}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def staged_folder(folder: PathLike, force: bool = False) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `folder` together if the block succeeds.

    They move in the order of their names. Other files in `folder` are left alone.
    """
    folder = Path(folder)
    nearest = next(one for one in (folder, *folder.absolute().parents) if one.exists())
    if not nearest.is_dir():
        raise OutputError(f"{nearest}: is a file, not a folder")
    try:
        with tempfile.TemporaryDirectory(".part", ".", nearest) as stage:
            try:
                yield Path(stage)
            except OutputError as error:
                raise OutputError(str(error).replace(stage, str(folder))) from error
            files = sorted(Path(stage).iterdir())
            targets = [check_output(folder / file.name, force) for file in files]
            folder.mkdir(parents=True, exist_ok=True)
            for file, target in zip(files, targets, strict=True):
                file.replace(target)
    except OSError as error:
        raise OutputError(f"{folder}: cannot be written: {cause_of(error)}") from error


@contextmanager
def locked(folder: Path, lock_name: str = LOCK, disposable: bool = False) -> Iterator[None]:
    """Make `folder` and keep it for this process, or refuse. The lock dies with the process.

    A folder that ends up empty is removed, if it was made here or is `disposable`.
    """
    from filelock import FileLock, Timeout  # noqa: PLC0415 (every command loads this module)

    lock = FileLock(folder / lock_name, timeout=0)
    made = list(takewhile(lambda one: not one.exists(), (folder, *folder.parents)))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise OutputError(f"{folder}: another run is writing it; wait, or stop that run") from None
    except NotImplementedError:
        log.warning("%s cannot be locked; start only one run on this output", folder)
    except FileExistsError:
        raise OutputError(f"{folder}: is a file; give a folder") from None
    except OSError as error:
        raise OutputError(f"{folder}: cannot be written: {cause_of(error)}") from error
    try:
        yield
    finally:
        with suppress(OSError):
            (folder / lock_name).unlink()
        lock.release()
        with suppress(OSError):
            for empty in made or [folder] * disposable:
                empty.rmdir()


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Make `kill` and a dropped login raise KeyboardInterrupt, so that outputs are cleaned up.

    A signal that `nohup` or the caller handles is left alone.
    """
    last = -math.inf

    def stop(*_: object) -> None:
        nonlocal last
        if time.monotonic() - last > CLEANING_S:
            last = time.monotonic()
            raise KeyboardInterrupt

    before = {}
    if threading.current_thread() is threading.main_thread():
        for name in {"SIGINT", "SIGTERM", "SIGHUP"} & signal.Signals.__members__.keys():
            number = signal.Signals[name]
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                before[number] = signal.signal(number, stop)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def cause_of(error: OSError) -> str:
    """The system's words for an error, without its number."""
    return os.strerror(error.errno) if error.errno else str(error)


def inert(text: str) -> str:
    """Text for a CSV file that a spreadsheet will not run as a formula."""
    return f"'{text}" if re.match(r"\s*[=+\-@]|[\t\r]", text) else str(text)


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
            temporary.write_text(json.dumps({"format_version": RECORD_VERSION, "files": owners}))


def _recorded(folder: Path) -> dict[str, list[str]]:
    try:
        record = json.loads((folder / RECORD).read_bytes())
        check_version(folder, "folder", record["format_version"], RECORD_VERSION)
        return {owner: list(digests) for owner, digests in record["files"].items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
