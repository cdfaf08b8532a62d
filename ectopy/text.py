"""Text as people save it: in any usual encoding, and as tables with any usual delimiter."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import chardet

from ectopy.errors import InputError

START_BYTES = 1 << 16
LONGEST_LINE = 50_000_000  # characters: an hour of one lead at 1 kHz, in a row
DELIMITERS = ("\t", ";", "|", ",", None)  # None is a run of spaces
# Code pages agree on digits and leads' names. Among all of them, a lone µ passes for Chinese.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "ascii")
_PADDING = "\0\x1a"  # what old programs leave at a file's end


def encoding_of(data: bytes) -> str:
    """The codec for `data`, which may be the start of a file. What is no text counts as UTF-8."""
    bare = data.rstrip(_PADDING.encode())
    data = data[: len(bare) + -len(bare) % 4] if 0 in bare else bare  # wide characters end in zeros
    found = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)["encoding"]
    return "utf-8" if found in (None, "ascii") else str(found).lower()


def decode(data: bytes) -> str:
    """The text in `data`, without a byte order mark or padding, and with "\\n" ending its lines."""
    text = data.decode(encoding_of(data), "replace").lstrip("\ufeff").rstrip(_PADDING)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def decode_start(path: Path) -> str | None:
    """The beginning of a file as text, or None if it is not text."""
    text = decode(_start(path))
    controls = len(re.findall(r"[\0-\x08\x0e-\x19]", text))  # exports leave a few after names
    plain = len(text.encode("ascii", "ignore"))  # as UTF-16, any bytes are letters of some script
    return text + "\n" if controls < 0.02 * len(text) and plain > 0.1 * len(text) else None


def read_lines(path: Path) -> Iterator[str]:
    """The lines of a text file of any size, without their ends."""
    with path.open(encoding=encoding_of(_start(path)), errors="replace") as file:
        while line := file.readline(LONGEST_LINE):
            if len(line) == LONGEST_LINE:
                raise InputError(f"has a line of over {LONGEST_LINE:,} characters, the limit")
            yield line.rstrip("\n" + _PADDING).lstrip("\ufeff")


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(START_BYTES)


def split(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line, without quotes or padding."""
    if delimiter is None:
        cells = re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split()
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"is not a table ({error})") from error
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip("'\"").strip() for cell in cells]


def delimiter_of(lines: Sequence[str], score: Callable[[list[list[str]]], float]) -> str | None:
    """The first of `DELIMITERS` that cuts the `lines` about as well as any.

    `score` says how much rows of cells look like the table that the caller expects, from 0 for not
    at all. `csv.Sniffer` has no such knowledge, and is misled by titles and decimal commas.
    """
    scores = [score([split(line, delimiter) for line in lines]) for delimiter in DELIMITERS]
    return next(d for d, s in zip(DELIMITERS, scores, strict=True) if s >= 0.6 * max(scores))
