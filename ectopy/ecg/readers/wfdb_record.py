"""WFDB records, through the wfdb package.

That package assumes 250 Hz and a gain of 200 where a header states none, does not verify checksums,
and refuses some headers that people's programs write. This module makes up for that.

Importing it takes as long as a whole prediction. So the plainest records, as nearly all with 12
leads are, do without it: one file of 16-bit frames, under a header that states everything.
"""

import re
import tempfile
import warnings
from bisect import bisect
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ectopy.deferred import wfdb
from ectopy.ecg.leads import is_inverted, lead_named, leads_among, millivolts_per
from ectopy.ecg.quality import computed_leads
from ectopy.ecg.recording import (
    SIMULATED_MARK,
    Channels,
    StoredSamples,
    gains_of,
    joined,
    lead_channels,
)
from ectopy.errors import Finding, InputError
from ectopy.text import decode_start, read_lines

LARGEST_HEADER_BYTES = 1 << 20
LARGEST_SKEW = 100_000  # samples
MOST_SUMMED = 1_000_000  # frames; to verify more would make a part cost as much as the whole
_INVALID = -32768
_PLAIN_SIGNAL = re.compile(
    r"16(x1)?(\+(?P<offset>\d+))? (?P<gain>\d+\.?\d*)(\((?P<baseline>-?\d+)\))?(/(?P<units>\S+))?"
    r" \d+ (?P<zero>-?\d+) -?\d+ (?P<checksum>-?\d+) 0 (?P<name>.+)"
)


@dataclass(frozen=True)
class _Header:
    """A header's text, in which only the names of files have been made out."""

    path: Path
    fields: list[str]  # of the record's line: its name, signals, rate and length
    in_segments: bool
    lines: list[tuple[str, str]]  # of each signal or segment: its file's name, and the rest
    comments: str

    @cached_property
    def plain(self) -> list[re.Match[str]]:
        """The signals of a record that needs no wfdb; none of any other."""
        found = [match for _, rest in self.lines if (match := _PLAIN_SIGNAL.fullmatch(rest))]
        stated = re.fullmatch(r"\d+\.?\d* \d+", " ".join(self.fields[2:]))
        in_one_file = len({name for name, _ in self.lines}) == 1
        return found if stated and in_one_file and len(found) == len(self.lines) else []


def wfdb_header_of(path: Path) -> Path | None:
    """The header of the WFDB record whose name or signal file `path` is, if there is one."""
    with suppress(OSError):  # it is reported when the file is read
        if path.is_dir() or not path.name:
            return None
        if not path.exists():
            header = path.with_name(f"{path.name}.hea")
            return header if header.is_file() else None
        header = path.with_suffix(".hea")
        text = decode_start(header) if header != path and header.is_file() else None
        if path.name in re.findall(r"(?m)^[ \t]*(?:\S*/)?(\S+)\s", text or ""):
            return header
    return None


def segment_headers(path: Path) -> list[Path]:
    """The headers of a multi-segment record's parts; none for any other file."""
    with suppress(InputError, OSError):
        if path.is_file() and (header := _header(path)).in_segments:
            parts = [_beside(path, f"{name}.hea") for name, _ in header.lines]
            return [part for part in parts if part != path]
    return []


def read_wfdb(path: Path) -> Channels:
    """The channels of the record whose header is `path`. Their samples stay in the files."""
    header = _header(path)
    channels = _segments(header) if header.in_segments else _signals(header, _parsed(header))
    findings = [*channels.findings, *computed_leads(header.comments)]
    return replace(channels, findings=findings, simulated=SIMULATED_MARK in header.comments)


def _header(path: Path) -> _Header:
    if path.stat().st_size > LARGEST_HEADER_BYTES:
        raise InputError("is too large for a WFDB header")
    every = [" ".join(line[:1000].split()) for line in read_lines(path)]
    first, *lines = [line for line in every if line and not line.startswith("#")] or [""]
    if not re.match(r"\S+ \d+( |$)", first):
        raise InputError("is not a WFDB header: it must start with a name and a number of signals")
    # After a slash comes a number of segments, unless a folder slipped into the record's name.
    folder, slash, last = first.split()[0].rpartition("/")
    in_segments = bool(slash and last.isdecimal() and all(x.count(" ") == 1 for x in lines[:1]))
    promised = int(last if in_segments else first.split()[1])
    if not 0 < promised <= len(lines):
        kind = "segments" if in_segments else "signals"
        raise InputError(f"the header promises {promised} {kind} and lists {len(lines)}")
    named = [line.removeprefix(folder + slash).partition(" ")[::2] for line in lines[:promised]]
    comments = "\n".join(line for line in every if line.startswith("#"))
    fields = re.sub(r"^((\S+ ){2}\S+) 0( .*)?$", r"\1", first).split()[:4]  # a length of 0 is none
    return _Header(path, fields, in_segments, named, comments)


def _beside(header: Path, name: str) -> Path:
    if "/" in name or "\\" in name:
        raise InputError(f"the header names {name!r}; a record's files must be in its own folder")
    return header.with_name(name)


@contextmanager
def _for_wfdb(header: _Header) -> Iterator[str]:
    """The record under plain names and in UTF-8, without which wfdb would not read every one."""
    files = {name: f"f{k}.dat" for k, (name, _) in enumerate(header.lines)}
    lines = [" ".join(["r", *header.fields[1:]]), *(f"{files[a]} {b}" for a, b in header.lines)]
    with tempfile.TemporaryDirectory(prefix="ectopy-") as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about what is checked here too
        for name, link in files.items():
            Path(scratch, link).symlink_to(_beside(header.path, name).absolute())
        Path(scratch, "r.hea").write_text("\n".join([*lines, ""]), "utf-8")
        try:
            yield f"{scratch}/r"
        except (MemoryError, Warning):
            raise
        except Exception as error:  # wfdb raises bare Exceptions, among others
            cause = str(error).replace(f"{scratch}/", "")[:200]
            for name, link in files.items():
                cause = cause.replace(link, name)
            raise InputError(f"is a damaged or cut-short WFDB record ({cause})") from error


def _parsed(header: _Header) -> Any:
    """wfdb's description of the header, or as much of one as is used here."""
    if header.plain:
        signals = [
            SimpleNamespace(
                name=line["name"],
                units=line["units"],
                adc_gain=float(line["gain"]),
                baseline=int(line["baseline"] or line["zero"]),
                checksum=int(line["checksum"]),
                samples_per_frame=1,
                skew=0,
            )
            for line in header.plain
        ]
        return SimpleNamespace(
            signals=signals, fs=float(header.fields[2]), n_frames=int(header.fields[3])
        )
    with _for_wfdb(header) as record:
        return wfdb.read_header(record)


def _frames(header: _Header, picked: list[int], start: int, stop: int) -> Any:
    """A row of stored integers for each of the `picked` signals, masked where they are invalid."""
    if width := len(header.plain):
        file = _beside(header.path, header.lines[0][0])
        offset = int(header.plain[0]["offset"] or 0)
        if offset + 2 * width * stop > file.stat().st_size:
            raise InputError(f"{file.name} is cut short")
        frames = np.fromfile(file, "<i2", (stop - start) * width, offset=offset + 2 * width * start)
        return tuple(np.ma.masked_equal(frames.reshape(-1, width).T[picked], _INVALID))
    with _for_wfdb(header) as record:
        part = {"channels": picked, "start": start, "stop": stop}
        return wfdb.read_record(record, layout="expanded", kind="digital", **part).signals.values


def _length(header: _Header, picked: list[int], promised: int) -> int:
    """In frames, found by asking for single ones."""

    def fault_at(frame: int) -> str:
        try:
            _frames(header, picked, frame, frame + 1)
        except InputError as error:
            return str(error)
        return ""

    if promised and not fault_at(promised - 1):
        return promised
    if fault := fault_at(0):
        raise InputError(fault)
    held = bisect(range(min(promised or 2**32, 2**32)), False, key=lambda k: bool(fault_at(k)))
    if promised:
        raise InputError(f"its signals are cut short: {held:,} of {promised:,} samples")
    return held


def _signals(header: _Header, parsed: Any, is_short: bool = True) -> Channels:
    """Of an ordinary record, or a segment. `is_short` is False for one of a long record."""
    labels = [signal.name or "" for signal in parsed.signals]
    picked = lead_channels(labels) if any(labels) else list(range(len(labels)))
    leads = [parsed.signals[k] for k in picked]
    per_frame, *others = {lead.samples_per_frame or 1 for lead in leads}
    if others:
        raise InputError("the leads have different sampling rates")
    if any(max(s.skew or 0, s.samples_per_frame or 0) > LARGEST_SKEW for s in parsed.signals):
        raise InputError("the header has an impossible skew or frame")
    for name in (header.lines[k][0] for k in picked):
        if not _beside(header.path, name).is_file():
            raise InputError(f"its signal file {name} is missing")
    length, whole = parsed.n_frames or 0, None
    if is_short and 0 < length <= MOST_SUMMED:  # decoded once, for its checksums and every part
        with suppress(InputError):
            whole = _frames(header, picked, 0, length)
    length = length if whole else _length(header, picked, length)

    def read(start: int, stop: int) -> np.ndarray:
        first = 0 if whole else start // per_frame
        rows = whole or _frames(header, picked, first, -(-stop // per_frame))
        samples = np.empty((len(leads), stop - start), np.float32)
        for values, row, lead in zip(samples, rows, leads, strict=True):
            row = row[start - first * per_frame : stop - first * per_frame]
            np.subtract(np.ma.getdata(row), float(lead.baseline or 0), values, casting="unsafe")
            values[np.ma.getmaskarray(row)] = np.nan
        return samples

    unstated = np.nan if any(lead.adc_gain for lead in leads) else 1.0  # the leads are uncalibrated
    gains, calibrated = gains_of(
        [1 / lead.adc_gain if lead.adc_gain else unstated for lead in leads],
        [lead.adc_gain and millivolts_per(lead.units or "mV") for lead in leads],
    )
    return Channels(
        StoredSamples((len(leads), length * per_frame), read),
        [labels[k] for k in picked] if any(labels) else None,
        parsed.fs * per_frame if header.fields[2:] else None,
        gains,
        _failed_checksums([header.lines[k][0] for k in picked], leads, whole) if whole else [],
        calibrated=calibrated,
    )


def _failed_checksums(files: list[str], leads: list[Any], rows: Any) -> list[Finding]:
    """Writers that compute no checksums give 0, or one number for all signals."""
    if len({lead.checksum for lead in leads}) == 1 or any(lead.skew for lead in leads):
        return []
    for file, lead, row in zip(files, leads, rows, strict=True):
        if lead.checksum and (int(np.ma.getdata(row).sum()) - lead.checksum) % 2**16:
            text = f"{file} fails the header's checksums: it was edited or damaged"
            return [Finding("checksum", text, stops=True)]
    return []


def _segments(header: _Header) -> Channels:
    """The segments end to end, with gaps for those without an ECG.

    wfdb would join them only if all have the same signals, or a layout spells them alike.
    """
    edges = np.cumsum([0] + [abs(int(length)) for _, length in header.lines]).tolist()
    parts = [
        (name, start, stop, part)
        for (name, _), start, stop in zip(header.lines, edges, edges[1:], strict=False)
        if stop > start and (part := _segment(header.path, name, edges[-1] <= MOST_SUMMED))
    ]
    leads = [str(lead_named(label)) for *_, part in parts for label in part.labels or ()]
    lead_channels(leads := list(dict.fromkeys(leads)))
    per_frame = max(1, parts[0][3].samples.shape[1] // (parts[0][2] - parts[0][1]))
    stretches = []
    for name, start, stop, part in parts:
        if part.samples.shape[1] != (stop - start) * per_frame:
            raise InputError(f"its segment {name} has another length than it lists")
        shape = len(leads), part.samples.shape[1]
        stretches.append((start * per_frame, StoredSamples(shape, partial(_in_mv, part, leads))))
    return Channels(
        joined(stretches, edges[-1] * per_frame),
        leads,
        float(re.split("[/(]", header.fields[2])[0]) * per_frame if header.fields[2:] else None,
        [1.0] * len(leads),
        [finding for *_, part in parts for finding in part.findings][:1],
        calibrated=all(part.calibrated for *_, part in parts),
    )


def _segment(record: Path, name: str, is_short: bool) -> Channels | None:
    """None if it is a gap, or holds only other signals."""
    if name == "~":
        return None
    if not (path := _beside(record, f"{name}.hea")).is_file():
        raise InputError(f"its segment {name} is missing")
    if (header := _header(path)).in_segments:
        raise InputError(f"its segment {name} has segments of its own")
    parsed = _parsed(header)
    has_leads = leads_among([signal.name or "" for signal in parsed.signals])
    return _signals(header, parsed, is_short) if has_leads else None


def _in_mv(part: Channels, leads: list[str], start: int, stop: int) -> np.ndarray:
    rows = np.full((len(leads), stop - start), np.nan, np.float32)
    labels = part.labels or ()
    for label, x, gain in zip(labels, part.samples[:, start:stop], part.gains or (), strict=True):
        sign = -1 if is_inverted(label, labels) else 1
        rows[leads.index(str(lead_named(label)))] = sign * x * (gain or np.nan)
    return rows
