"""The recordings in what a user gives: files, folders and zip archives."""

import os
import re
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path, PurePosixPath

from ectopy.ecg.readers.archives import MOST_MEMBERS, Allowance, unpack
from ectopy.ecg.readers.lab_text import prucka_pair
from ectopy.ecg.readers.read import RecordingFile, open_recording
from ectopy.ecg.readers.wfdb_record import segment_headers, wfdb_header_of
from ectopy.ecg.recording import Recording
from ectopy.errors import InputError
from ectopy.files import PathLike

DEEPEST_ARCHIVE = 2  # a download may be a zip of zips
_RECORDING_SUFFIXES = {".edf", ".bdf", ".dcm", ".scp", ".xml", ".xlsx", ".zip"}
_RECORDING_SUFFIXES |= {".npy", ".npz", ".mat", ".h5", ".hdf5", ".csv", ".tsv", ".txt"}
# What lies beside recordings in downloads, on shared drives and after ectopy's own commands.
_COMPANION = re.compile(
    r"(readme|licen[cs]e|records|annotators|dicomdir|sha\d+sums|md5sums)(\.txt)?"
    r"|(labels?|diagnos[ie]s|diagnostics)\.(csv|tsv|txt|xlsx)"
    r"|.*\.key\.csv|thumbs\.db|desktop\.ini|.*\.(md|json|toml|html|xsl|dtd|xsd|xws)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Source:
    """A file that may hold a recording."""

    file: str  # as the user typed it; a member's name starts with its folder's or archive's
    path: Path  # where it can be read
    folders: tuple[str, ...]  # it lies in, and that may be named after a patient; the nearest first
    fault: str | None = None  # why it cannot be read

    @property
    def name(self) -> PurePosixPath:
        """`file` as a path."""
        return PurePosixPath(self.file)

    def open(self, fs: float | None = None) -> RecordingFile:
        """As `open_recording`, under the name that the user knows. A `fault` is raised."""
        if self.fault:
            raise InputError(f"{self.file}: {self.fault}")
        return open_recording(self.path, fs, name=self.file)

    def read(
        self, fs: float | None = None, *, from_s: float | None = None, to_s: float | None = None
    ) -> Recording:
        """As `read_recording`, likewise."""
        return self.open(fs).read(from_s, to_s)

    def inside(self, inner: str, path: Path) -> "Source":
        """The file at the relative path `inner` in this folder or archive."""
        own = self.name.stem if self.name.suffix.lower() == ".zip" else self.name.name
        folders = (*reversed(PurePosixPath(inner).parent.parts), own, *self.folders)
        return Source(str(PurePosixPath(f"{self.name}/{inner}")), path, folders)


@contextmanager
def recordings_in(
    paths: PathLike | Iterable[PathLike], ignored: Iterable[PathLike] = ()
) -> Iterator[list[Source]]:
    """The recordings in files, folders and zip archives, each once. A folder's are sorted by name.

    A record of several files counts once. Companions in a folder or archive, such as hidden files,
    a README or `labels.csv`, are left out, and so are the files `ignored`. Whatever else cannot be
    read is listed with its `fault`. Archives stay unpacked until the block ends.
    """
    seen = {Path(os.path.realpath(path)) for path in ignored}
    typed = [os.fspath(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    parts = _parts_of_records([Path(text) for text in typed])  # as in `folder/*`
    sources = []
    with ExitStack() as scratch:
        for text in typed:
            if (path := Path(text)) in parts or (len(typed) > 1 and _is_companion(path)):
                continue
            lone = not path.is_dir() and not _is_archive(path)
            given = Source(text, path, (path.parent.name,) * lone)
            found = list(_files(given, scratch, None, 0))
            for source in found or [replace(given, fault="holds no recording")]:
                file = Path(os.path.realpath(_main_file(source.path)))
                if source.fault or file not in seen:
                    seen.add(file)
                    sources.append(source)
        if typed and not sources:
            sources.append(Source(typed[0], Path(typed[0]), (), "is no recording"))
        yield sources


def _main_file(path: Path) -> Path:
    return wfdb_header_of(path) or (prucka_pair(path) or [path])[-1]


def _files(
    source: Source, scratch: ExitStack, allowance: Allowance | None, depth: int
) -> Iterator[Source]:
    if source.path.is_dir():
        yield from _folder(source, scratch, allowance, depth)
    elif not _main_file(source.path).exists() and not source.path.exists():
        yield replace(source, fault="no such file or folder")
    elif not _is_archive(source.path):
        yield source
    elif depth == DEEPEST_ARCHIVE:
        yield replace(source, fault=f"is an archive nested more than {DEEPEST_ARCHIVE} deep")
    else:
        yield from _archive(source, scratch, allowance or Allowance.of(source.path), depth)


def _archive(
    source: Source, scratch: ExitStack, allowance: Allowance, depth: int
) -> Iterator[Source]:
    folder = Path(scratch.enter_context(tempfile.TemporaryDirectory(prefix="ectopy-")))
    try:
        skipped = unpack(source.path, folder, allowance)
    except InputError as error:
        yield replace(source, fault=str(error))
        return
    for member, reason in skipped.items():
        yield replace(source.inside(member, source.path), fault=reason)
    yield from _folder(replace(source, path=folder), scratch, allowance, depth + 1)


def _folder(
    folder: Source, scratch: ExitStack, allowance: Allowance | None, depth: int
) -> Iterator[Source]:
    paths = sorted(islice(folder.path.rglob("*"), MOST_MEMBERS + 1))
    if len(paths) > MOST_MEMBERS:
        raise InputError(f"{folder.name}: holds over {MOST_MEMBERS:,} files, the limit")
    parts = _parts_of_records(paths)
    for path in paths:
        inner = path.relative_to(folder.path)
        source = folder.inside(inner.as_posix(), path)
        hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in inner.parts)
        if hidden or _is_companion(path):
            continue
        if path.is_dir():
            if path.is_symlink():
                yield replace(source, fault="is a link to a folder; give that folder itself")
        elif not path.is_file():
            yield replace(source, fault="is not a regular file")
        elif path not in parts:
            yield from _files(source, scratch, allowance, depth)


def _is_companion(path: Path) -> bool:
    return bool(_COMPANION.fullmatch(path.name)) and path.is_file()


def _parts_of_records(paths: list[Path]) -> set[Path]:
    """Those that belong to another of the `paths`: WFDB's signals, annotations and segments, and
    Prucka's .inf."""
    headers = {path for path in paths if path.suffix == ".hea"}
    parts, listed = {part for path in headers for part in segment_headers(path)}, set(paths)
    for path in listed - headers:
        with suppress(OSError):  # it is reported when the file is read
            if not path.is_file():
                continue
            if (pair := prucka_pair(path)) and path == pair[0] and pair[1] in listed:
                parts.add(path)
            elif path.with_suffix(".hea") in headers:
                is_own = path.suffix.lower() in _RECORDING_SUFFIXES
                parts |= {path} if wfdb_header_of(path) or not is_own else set()
    return parts


def _is_archive(path: Path) -> bool:
    """Whether it is a zip of recordings, and not a workbook or NumPy's archive."""
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xlsm", ".npz", ".docx", ".pptx", ".ods", ".odt") or not path.is_file():
        return False
    return suffix == ".zip" or (suffix != ".dat" and zipfile.is_zipfile(path))
