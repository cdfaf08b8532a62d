"""The recordings in what a user gives: files, folders and zip archives."""

import errno
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Self

from ectopy.ecg.readers.lab_text import prucka_pair
from ectopy.ecg.readers.text import decode_start
from ectopy.ecg.readers.wfdb_record import segment_headers, wfdb_header_of
from ectopy.errors import InputError

MOST_MEMBERS = 100_000
MOST_BYTES = 20 << 30  # unpacked
MOST_EXPANSION = 200  # tables of numbers shrink 3 to 20 times
DEEPEST_PATH = 100  # folders
_SMALL_BYTES = 64 << 20  # below this, any expansion is harmless
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, ValueError)


@dataclass
class Allowance:
    """What an archive, together with the archives inside it, may still unpack to."""

    size: int
    members: int = MOST_MEMBERS

    @classmethod
    def of(cls, path: Path, most_bytes: int = MOST_BYTES) -> Self:
        return cls(min(most_bytes, max(_SMALL_BYTES, MOST_EXPANSION * path.stat().st_size)))

    def spend(self, members: list[zipfile.ZipInfo]) -> None:
        size = sum(member.file_size for member in members)  # zipfile yields no more than is stated
        if len(members) > self.members or size > self.size:
            raise InputError(
                f"unpacks to {len(members):,} files and {size:,} bytes, over its limits of"
                f" {self.members:,} files and {self.size:,} bytes"
            )
        self.size -= size
        self.members -= len(members)


def open_archive(path: Path, allowance: Allowance) -> zipfile.ZipFile:
    """The archive, if it is whole and what it unpacks to is within the allowance."""
    try:
        archive = zipfile.ZipFile(path)
    except _DAMAGE as error:
        raise InputError(f"is a damaged or cut-short zip archive ({error})") from error
    try:
        allowance.spend(archive.infolist())
    except InputError:
        archive.close()
        raise
    return archive


def unpack(path: Path, folder: Path, allowance: Allowance) -> dict[str, str]:
    """Unpack into `folder`, as plain files. Returns the members left out, with the reasons."""
    skipped = {}
    with open_archive(path, allowance) as archive:
        for member in archive.infolist():
            name = PurePosixPath(member.filename.replace("\\", "/"))
            if member.filename.endswith(("/", "\\")) or not name.parts:
                continue
            if name.is_absolute() or ".." in name.parts or ":" in name.parts[0][:2]:
                skipped[member.filename] = "its path leads out of the archive's folder"
            elif len(name.parts) > DEEPEST_PATH:
                skipped[member.filename] = f"lies over {DEEPEST_PATH} folders deep"
            elif member.flag_bits & 1:
                skipped[member.filename] = "is encrypted; unpack the archive first"
            elif reason := _extract(archive, member, folder / name):
                skipped[member.filename] = reason
    return skipped


def _extract(archive: zipfile.ZipFile, member: zipfile.ZipInfo, target: Path) -> str | None:
    made = False
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with archive.open(member) as source, target.open("xb") as file:
            made = True
            shutil.copyfileobj(source, file)
    except (FileExistsError, NotADirectoryError):
        return "is in the archive twice"
    except (*_DAMAGE, OSError) as error:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):  # no fault of the member
            raise OSError(
                "the temporary folder is full; unpack the archive yourself, or set TMPDIR"
            ) from error
        if made:
            target.unlink()
        return f"cannot be unpacked ({getattr(error, 'strerror', None) or error})"
    return None


DEEPEST_ARCHIVE = 2  # a download may be a zip of zips
_RECORDING_SUFFIXES = {".edf", ".bdf", ".dcm", ".scp", ".xlsx", ".zip"}
_RECORDING_SUFFIXES |= {".npy", ".npz", ".mat", ".h5", ".hdf5"}


@dataclass(frozen=True)
class Source:
    """A file that may hold a recording."""

    name: PurePosixPath  # as the user knows it; a member's starts with its archive's
    path: Path  # where it can be read, until the next file is asked for
    folders: tuple[str, ...]  # it lies in, and that may be named after a patient; the nearest first
    fault: str | None = None  # why it cannot be read

    def inside(self, inner: str, path: Path) -> "Source":
        """The file at the relative path `inner` in this folder or archive."""
        own = self.name.stem if self.name.suffix.lower() == ".zip" else self.name.name
        folders = (*reversed(PurePosixPath(inner).parent.parts), own, *self.folders)
        return Source(PurePosixPath(f"{self.name}/{inner}"), path, folders)


def files_in(path: Path) -> Iterator[Source]:
    """Every file in or under `path`, in order of name. A record of several files counts once."""
    lone = not path.is_dir() and not _is_archive(path)
    return _files(Source(PurePosixPath(path.as_posix()), path, (path.parent.name,) * lone), None, 0)


def _files(source: Source, allowance: Allowance | None, depth: int) -> Iterator[Source]:
    if source.path.is_dir():
        yield from _folder(source, allowance, depth)
    elif not _is_archive(source.path):
        yield source
    elif depth == DEEPEST_ARCHIVE:
        yield replace(source, fault=f"is an archive nested more than {DEEPEST_ARCHIVE} deep")
    else:
        yield from _archive(source, allowance or Allowance.of(source.path), depth)


def _archive(source: Source, allowance: Allowance, depth: int) -> Iterator[Source]:
    with tempfile.TemporaryDirectory(prefix="ectopy-") as scratch:
        try:
            skipped = unpack(source.path, Path(scratch), allowance)
        except InputError as error:
            yield replace(source, fault=str(error))
            return
        for member, reason in skipped.items():
            yield replace(source.inside(member, source.path), fault=reason)
        yield from _folder(replace(source, path=Path(scratch)), allowance, depth + 1)


def _folder(folder: Source, allowance: Allowance | None, depth: int) -> Iterator[Source]:
    paths = sorted(islice(folder.path.rglob("*"), MOST_MEMBERS + 1))
    if len(paths) > MOST_MEMBERS:
        raise InputError(f"{folder.name}: holds over {MOST_MEMBERS:,} files, the limit")
    segments = {part for path in paths if path.suffix == ".hea" for part in segment_headers(path)}
    for path in paths:
        inner = path.relative_to(folder.path)
        source = folder.inside(inner.as_posix(), path)
        if path.is_dir():
            if path.is_symlink():
                yield replace(source, fault="is a link to a folder; give that folder itself")
        elif any(part.startswith((".", "~$", "__MACOSX")) for part in inner.parts):
            yield replace(source, fault="is a hidden or system file")
        elif not path.is_file():
            yield replace(source, fault="is not a regular file")
        elif path not in segments and not _is_part_of_record(path):
            yield from _files(source, allowance, depth)


def _is_part_of_record(path: Path) -> bool:
    """Whether it is a signal or annotation file beside its WFDB header, or Prucka's .inf."""
    if (pair := prucka_pair(path)) and path == pair[0]:
        return pair[1].is_file()
    with suppress(OSError):  # it is reported when the file is read
        if path.suffix != ".hea" and path.with_suffix(".hea").is_file():
            return wfdb_header_of(path) is not None or (
                path.suffix.lower() not in _RECORDING_SUFFIXES and decode_start(path) is None
            )
    return False


def _is_archive(path: Path) -> bool:
    """Whether it is a zip of recordings, and not a workbook or NumPy's archive."""
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xlsm", ".npz", ".docx", ".pptx", ".ods", ".odt") or not path.is_file():
        return False
    return suffix == ".zip" or (suffix != ".dat" and zipfile.is_zipfile(path))
