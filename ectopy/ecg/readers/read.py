"""Reading a recording, with its format found from its content."""

import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ectopy.ecg.readers import (
    arrays,
    dicom,
    edf,
    lab_text,
    spreadsheet,
    tables,
    vendors,
    wfdb_record,
)
from ectopy.ecg.readers.lab_text import prucka_pair
from ectopy.ecg.readers.wfdb_record import wfdb_header_of
from ectopy.ecg.recording import (
    Channels,
    Recording,
    Scale,
    check_duration,
    check_rate,
    make_recording,
    rate_of,
    scale_of,
)
from ectopy.errors import InputError
from ectopy.files import PathLike, cause_of, existing_file
from ectopy.text import decode_start

LARGEST_FILE_BYTES = 2**31  # unless it is read in parts
LONGEST_FILE_DAYS = 31
_EXCERPT_S, _EXCERPTS = 240, 24  # of a longer recording, to find its unit

# The reader, by a pattern at the start of the file's bytes or else of its text.
BINARY_FORMATS = {
    # DICOM, with or without its preamble.
    dicom.read_dicom: rb".{128}DICM|(DICM)?([\x02\x08]\0|\0\x08).*1\.2\.840\.10008",
    vendors.read_scp: rb".{8}\0\0.{12}\0\0.{4}\x07\0\0\0|.{16}SCPECG",  # section 0 starts at byte 7
    arrays.read_hdf5: rb"\x89HDF",
    edf.read_edf: rb"(0 {7}|\xffBIOSEMI).{160}\d\d\D\d\d\D",
    arrays.read_numpy: rb"\x93NUMPY|PK\x03\x04.{26}[^\0]{0,200}\.npy",
    arrays.read_matlab: rb"MATLAB \d\.\d MAT-file",
    spreadsheet.read_spreadsheet: rb"PK\x03\x04",
}
TEXT_FORMATS = {
    vendors.read_xml: r"\s*<[?!A-Za-z]",
    lab_text.read_bard: r"\s*\[Header\]",
    lab_text.read_carto: r"\s*ECG_Export",
    # A record line, then a signal line with a file and a format or a segment line with a length.
    wfdb_record.read_wfdb: r"\s*(#[^\n]*\n\s*)*+[^\s,;]+[ \t]+\d+\b[^\n]*\n\s*(#[^\n]*\n\s*)*+"
    r"(?![-+\d.,:eE]+\s)(?i:(?!(a?v[1-6rlf]|i{1,3})\s))[^\s,;]+[ \t]+\d+([x:+]\d+)*\s",
}
# For files without their signature: old forms, and EDF whose date was blanked to hide it.
_BY_SUFFIX = {
    ".mat": arrays.read_matlab,
    ".dcm": dicom.read_dicom,
    ".edf": edf.read_edf,
    ".bdf": edf.read_edf,
    ".scp": vendors.read_scp,
}
_MFER = "is an MFER file, which is not read; export it as DICOM, HL7 aECG or CSV"
_UNREADABLE_SUFFIXES = {
    ".mwf": _MFER,
    ".mfer": _MFER,
    ".log": "may be an Abbott WorkMate log, which is not read; export the signals as text with"
    " their names, or convert the log to CSV or HDF5 with epycon",
    ".dat": "is not a recording in a format that ectopy reads; a WFDB signal file needs its .hea",
}
_UNREADABLE = {
    rb"%PDF": "is a PDF, which holds a drawing of an ECG; export the signals instead",
    rb"\x89PNG|\xff\xd8\xff": "is a picture; export the signals instead",
    rb"\xd0\xcf\x11\xe0": "is an old or encrypted Office file; save it as .xlsx or CSV",
    rb"@.MFR ": _MFER,
    rb"GDF \d\.\d": "is a GDF file, which is not read; export it as EDF or CSV",
    rb"ISHNE1\.0": "is an ISHNE Holter file, which is not read; export it as EDF, WFDB or CSV",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!": "is compressed, and no zip; unpack it first",
}
# What parsers, ours and libraries', raise on damaged input.
_DAMAGE = (ValueError, LookupError, ArithmeticError, EOFError, zipfile.BadZipFile, zlib.error)


class RecordingFile:
    """A recording of known rate and length, of which any part can be read.

    Of WFDB, EDF and BDF only the header is loaded, so a part takes time and memory in proportion to
    its own length. All parts have the same unit and order of leads.
    """

    def __init__(self, channels: Channels, name: str) -> None:
        self._channels, self.name = channels, name
        self.fs: float = float(channels.fs or 0)  # Hz
        self.samples: int = channels.samples.shape[1]  # of each lead
        self.duration_s: float = self.samples / self.fs
        if self.duration_s > LONGEST_FILE_DAYS * 86_400:
            raise InputError(f"is longer than {LONGEST_FILE_DAYS} days, the limit; export a part")

    def read(self, from_s: float | None = None, to_s: float | None = None) -> Recording:
        """The part from `from_s` up to `to_s`, in seconds; by default from the start to the end."""
        with _explained(self.name):
            start, stop = self._span(from_s or 0, to_s)
            check_duration(stop - start, self.fs)
            scale = None if stop - start == self.samples <= _EXCERPT_S * self.fs else self._scale
            part = replace(self._channels, samples=self._channels.samples[:, start:stop])
            return make_recording(part, name=self.name, scale=scale, start_s=start / self.fs)

    def _span(self, from_s: float, to_s: float | None) -> tuple[int, int]:
        if not 0 <= from_s < self.duration_s:
            raise InputError(f"lasts {self.duration_s:g} s, so no part starts at {from_s:g} s")
        if to_s is not None and not to_s > from_s:
            raise InputError(f"a part from {from_s:g} s cannot end at {to_s:g} s")
        end_s = self.duration_s if to_s is None else min(to_s, self.duration_s)
        return round(from_s * self.fs), round(end_s * self.fs)

    @cached_property
    def _scale(self) -> Scale:
        """From stretches all over the recording, as its start may hold no signal."""
        count = _EXCERPTS if self.duration_s > _EXCERPT_S else 1
        width = min(self.samples, round(_EXCERPT_S * self.fs / count))
        starts = np.linspace(0, self.samples - width, count).astype(int)
        samples = np.hstack([self._channels.samples[:, k : k + width] for k in starts])
        return scale_of(replace(self._channels, samples=samples))


def open_recording(
    path: PathLike, fs: float | None = None, *, name: str | None = None
) -> RecordingFile:
    """A file of any supported format, to be read in parts, as a Holter recording must be.

    `path` and `fs` are as for `read_recording`. `name` stands for the path in results and errors.
    """
    if fs is not None:
        check_rate(fs)
    name = str(path) if name is None else name
    try:
        file = existing_file(header := wfdb_header_of(Path(path)) or path)
    except InputError as error:
        raise InputError(str(error).replace(str(Path(header)), name, 1)) from error
    with _explained(name):
        channels = _read_channels(file)
        return RecordingFile(replace(channels, fs=rate_of(channels, fs)), name)


def read_recording(
    path: PathLike,
    fs: float | None = None,
    *,
    from_s: float | None = None,
    to_s: float | None = None,
) -> Recording:
    """The recording in a file of any supported format (docs/recordings.md).

    `path` names the file. For a WFDB record that may be its header, a signal file, or neither
    suffix. `fs` is the sampling rate in Hz, for a file that states none; it is an error if the file
    states another. `from_s` and `to_s` choose a part, in seconds from the file's first sample.
    """
    return open_recording(path, fs).read(from_s, to_s)


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # absurd values become gaps, which are reported
            yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {cause_of(error)}") from error
    except MemoryError as error:
        raise InputError(f"{name}: does not fit in memory; export a part") from error
    except _DAMAGE as error:
        raise InputError(f"{name}: is damaged or cut short ({str(error)[:200]})") from error


def _read_channels(path: Path) -> Channels:
    reader = _reader_of(path)
    if reader is not edf.read_edf and path.stat().st_size > LARGEST_FILE_BYTES:
        raise InputError(
            f"is larger than {LARGEST_FILE_BYTES >> 30} GiB, the limit; export it as EDF or WFDB"
        )
    return reader(path)


def _reader_of(path: Path) -> Callable[[Path], Channels]:
    with path.open("rb") as file:
        start = file.read(512)
    for reader, signature in BINARY_FORMATS.items():
        if re.match(signature, start, re.DOTALL):
            return reader
    for signature, reason in _UNREADABLE.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(reason)
    if (text := decode_start(path)) is None:
        if path.suffix.lower() in _BY_SUFFIX:
            return _BY_SUFFIX[path.suffix.lower()]
        unknown = "is not a recording in a format that ectopy reads"
        raise InputError(_UNREADABLE_SUFFIXES.get(path.suffix.lower(), unknown))
    if prucka_pair(path):
        return lab_text.read_prucka
    for reader, pattern in TEXT_FORMATS.items():
        if re.match(pattern, text):
            return reader
    return wfdb_record.read_wfdb if path.suffix.lower() == ".hea" else tables.read_text_table
