"""Reading a recording, with its format found from its content."""

import os
import re
import zipfile
import zlib
from collections.abc import Callable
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
from ectopy.ecg.readers.text import decode_start
from ectopy.ecg.readers.wfdb_record import wfdb_header_of
from ectopy.ecg.recording import Channels, Recording, check_rate, make_recording
from ectopy.errors import InputError
from ectopy.files import PathLike, cause_of, existing_file

LARGEST_FILE_BYTES = 2**31

# The reader, by a pattern at the start of the file's bytes or else of its text.
BINARY_FORMATS = {
    # DICOM, with or without its preamble.
    dicom.read_dicom: rb".{128}DICM|(DICM)?([\x02\x08]\0|\0\x08).*1\.2\.840\.10008",
    vendors.read_scp: rb".{8}\0\0.{12}\0\0.{4}\x07\0\0\0|.{16}SCPECG",  # section 0 starts at byte 7
    arrays.read_hdf5: rb"\x89HDF",
    edf.read_edf: rb"(0 {7}|\xffBIOSEMI).{160}\d\d\D\d\d\D",
    arrays.read_numpy: rb"\x93NUMPY",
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


def read_recording(path: PathLike, fs: float | None = None) -> Recording:
    """The recording in a file of any supported format (docs/recordings.md).

    `fs` is the sampling rate in Hz, for a file that states none. A WFDB record may be named by its
    header, a signal file, or neither suffix.
    """
    if fs is not None:
        check_rate(fs)
    file = existing_file(wfdb_header_of(Path(path)) or path)
    try:
        with np.errstate(all="ignore"):  # absurd values become gaps, which are reported
            return make_recording(_read_channels(file), fs, str(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {cause_of(error)}") from error
    except MemoryError as error:
        raise InputError(f"{path}: does not fit in memory; export a part") from error
    except _DAMAGE as error:
        raise InputError(f"{path}: is damaged or cut short ({str(error)[:200]})") from error


def _read_channels(path: Path) -> Channels:
    if path.stat().st_size > LARGEST_FILE_BYTES:
        raise InputError(f"is larger than {LARGEST_FILE_BYTES >> 30} GiB, the limit; export a part")
    return _reader_of(path)(path)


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


def with_all_leads(
    source: Recording | PathLike, fs: float | None, purpose: str
) -> tuple[str, Recording]:
    """A recording's name, and the recording, read if need be. `purpose` needs all 12 leads."""
    file = source.name if isinstance(source, Recording) else os.fspath(source)
    recording = source if isinstance(source, Recording) else read_recording(source, fs)
    if recording.lacking:
        raise InputError(
            f"{file}: {purpose} needs all 12 leads, and these are missing or flat:"
            f" {', '.join(recording.lacking)}"
        )
    return file, recording
