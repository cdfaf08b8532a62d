"""Text files in whatever encoding they were saved."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from ectopy.errors import InputError

START_BYTES = 1 << 16
LONGEST_LINE = 50_000_000  # characters: an hour of one lead at 1 kHz, in a row
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
LEGACY_ENCODING = "cp1252"


def encoding_of(start: bytes) -> str:
    """The encoding of a file that begins with `start`. Code pages agree on digits and leads."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.3 * len(start) and min(even, odd) < 0.05 * len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return LEGACY_ENCODING
    return "utf-8"


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(START_BYTES)


def decode_start(path: Path) -> str | None:
    """The beginning of a file as text, or None if it is not text."""
    start = _start(path)
    text = start.decode(encoding_of(start), "replace").rstrip("\0\x1a")
    if not text or re.search(r"[\0-\x08\x0e-\x19]", text):
        return None
    return re.sub(r"\r\n?", "\n", text).lstrip("\ufeff") + "\n"


def read_lines(path: Path) -> Iterator[str]:
    """The lines of a text file, without their ends."""
    with path.open(encoding=encoding_of(_start(path)), errors="replace") as file:
        while line := file.readline(LONGEST_LINE):
            if len(line) == LONGEST_LINE:
                raise InputError(f"has a line of over {LONGEST_LINE:,} characters, the limit")
            yield line.rstrip("\n\0\x1a").lstrip("\ufeff")
