"""Zip archives, unpacked within limits."""

import errno
import lzma
import shutil
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Self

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
