"""WFDB records, after PhysioNet's header(5) and signal(5).

The wfdb package assumes a rate and a gain where a header has none, refuses headers that people's
programs write, and takes longer to import than the rest of a prediction. So the header is parsed
here alone. Format 16, in which nearly all 12-lead records come, is read directly, and the package
decodes the other formats under a bare header written for it.
"""

import re
import tempfile
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ectopy.deferred import wfdb
from ectopy.ecg.findings import Finding
from ectopy.ecg.leads import is_inverted, lead_named, leads_among, millivolts_per
from ectopy.ecg.recording import SIMULATED_MARK, Channels, check_length, lead_channels
from ectopy.errors import InputError
from ectopy.text import decode_start, read_lines

LARGEST_HEADER_BYTES = 1 << 20
LARGEST_SKEW = 100_000  # samples
_INVALID_16 = -32768
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RECORD = re.compile(
    rf"(?P<name>\S+)\s+(?P<signals>\d+)(\s+(?P<fs>{_NUMBER})([/(]\S*)?"
    r"(\s+(?P<length>\d+)(\s.*)?)?)?"
)
_SIGNAL = re.compile(
    r"(?P<file>\S+)\s+(?P<format>\d+)(x(?P<per_frame>\d+))?(:(?P<skew>\d+))?(\+(?P<offset>\d+))?"
    rf"(\s+(?P<gain>{_NUMBER})(\((?P<baseline>{_NUMBER})\))?(/(?P<unit>\S*))?"
    r"(?P<integers>(\s+-?\d+(?!\S)){0,5})(\s+(?P<label>.*))?)?"
)


@dataclass(frozen=True)
class _Header:
    signals: int
    segments: int  # 0 for an ordinary record
    fs: float | None  # frames a second
    length: int  # in frames; 0 if not stated
    lines: list[str]  # one for each signal or segment
    simulated: bool


@dataclass(frozen=True)
class _Signal:
    file: Path
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float | None  # mV per step
    baseline: float
    checks: tuple[int, ...]  # the first sample and the checksum, as far as they are stated
    label: str

    @property
    def is_plain(self) -> bool:
        """Whether the samples lie in the file one to a frame, and in their own frames."""
        return self.per_frame == 1 and not self.skew


def wfdb_header_of(path: Path) -> Path | None:
    """The header of the WFDB record whose name or signal file `path` is, if there is one."""
    with suppress(OSError):  # it is reported when the file is read
        if path.is_dir() or not path.name:
            return None
        if not path.exists():
            header = path.with_name(f"{path.name}.hea")
            return header if header.is_file() else None
        header = path.with_suffix(".hea")
        if header != path and header.is_file():
            lines = (decode_start(header) or "").splitlines()
            if any(re.match(rf"\s*(\S*/)?{re.escape(path.name)}\s", line) for line in lines):
                return header
    return None


def segment_headers(path: Path) -> list[Path]:
    """The headers of a multi-segment record's parts; none for any other file."""
    with suppress(InputError, OSError):
        if path.is_file() and (header := _header(path)).segments:
            parts = [_beside(path.parent, f"{line.split()[0]}.hea") for line in header.lines]
            return [part for part in parts if part != path]
    return []


def read_wfdb(path: Path) -> Channels:
    """The channels of the record whose header is `path`."""
    header = _header(path)
    join = _join_segments if header.segments else _read_segment
    return replace(join(path, header), simulated=header.simulated)


def _signals(path: Path, header: _Header) -> list[_Signal]:
    if not 0 < header.signals <= len(header.lines):
        listed = len(header.lines)
        raise InputError(f"the header promises {header.signals} signals and lists {listed}")
    return [_signal(line, path.parent) for line in header.lines[: header.signals]]


def _read_segment(path: Path, header: _Header) -> Channels:
    signals = _signals(path, header)
    named = any(signal.label for signal in signals)
    picked = lead_channels([s.label for s in signals]) if named else list(range(len(signals)))
    leads = [signals[k] for k in picked]
    if len({lead.per_frame for lead in leads}) > 1:
        raise InputError("the leads have different sampling rates")
    check_length(header.length * leads[0].per_frame)
    for lead in leads:
        if not lead.file.is_file():
            raise InputError(f"its signal file {lead.file.name} is missing")
    direct = all(signal.format == 16 and signal.is_plain for signal in signals)
    samples = (_read_format_16 if direct else _read_with_wfdb)(signals, picked, header.length)
    failing = [lead for lead, x in zip(leads, samples, strict=True) if _fails_checks(lead, x)]
    return Channels(
        samples,
        [lead.label for lead in leads] if named else None,
        header.fs and header.fs * leads[0].per_frame,
        [lead.gain for lead in leads],
        [
            Finding(
                "checksum",
                f"{lead.file.name} fails the header's checksums: it was damaged or replaced",
                True,
            )
            for lead in failing[:1]
        ],
    )


def _fails_checks(signal: _Signal, samples: np.ndarray) -> bool:
    """Whether both the first sample and the sum are wrong: writers often leave one of them so."""
    if len(signal.checks) < 2 or not signal.checks[1] or not signal.is_plain:
        return False
    if signal.format != 16 and np.isnan(samples).any():  # its mark of an invalid sample is gone
        return False
    stored = np.rint(np.nan_to_num(samples + signal.baseline, nan=_INVALID_16)).astype(np.int64)
    return bool(stored[0] != signal.checks[0] and (int(stored.sum()) - signal.checks[1]) % 2**16)


def _header(path: Path) -> _Header:
    if path.stat().st_size > LARGEST_HEADER_BYTES:
        raise InputError("is too large for a WFDB header")
    every = [line.strip() for line in read_lines(path)]
    lines = [line for line in every if line and not line.startswith("#")]
    if not lines or not (record := _RECORD.fullmatch(lines[0][:1000])):
        raise InputError("is not a WFDB header: it must start with a name and a number of signals")
    # After a slash comes a number of segments, unless a folder slipped into the record's name.
    folder, slash, last = record["name"].rpartition("/")
    rest = [line.removeprefix(folder + slash) for line in lines[1:]]
    in_segments = slash and last.isdecimal() and all(len(line.split()) == 2 for line in rest[:1])
    return _Header(
        signals=int(record["signals"]),
        segments=int(last) if in_segments else 0,
        fs=float(record["fs"]) if record["fs"] else None,
        length=int(record["length"] or 0),
        lines=rest,
        simulated=any(SIMULATED_MARK in line for line in every),
    )


def _beside(folder: Path, name: str) -> Path:
    if "/" in name or "\\" in name:
        raise InputError(f"the header names {name!r}; a record's files must be in its own folder")
    return folder / name


def _signal(line: str, folder: Path) -> _Signal:
    if not (fields := _SIGNAL.fullmatch(line[:1000])):
        raise InputError(f"the header's line {line[:60]!r} does not describe a signal")
    integers = (fields["integers"] or "").split()  # resolution, zero, first value, checksum, block
    steps, unit = float(fields["gain"] or 0), millivolts_per(fields["unit"] or "mV")
    per_frame, skew = int(fields["per_frame"] or 1) or 1, int(fields["skew"] or 0)
    if max(skew, per_frame) > LARGEST_SKEW:
        raise InputError(f"the header's line {line[:60]!r} has an impossible skew or frame")
    return _Signal(
        file=_beside(folder, fields["file"]),
        format=int(fields["format"]),
        per_frame=per_frame,
        skew=skew,
        offset=int(fields["offset"] or 0),
        gain=unit / steps if unit and steps else None,  # a gain of 0 means uncalibrated
        baseline=float(fields["baseline"] or (integers[1] if len(integers) > 1 else 0)),
        checks=tuple(map(int, integers[2:4])),
        label=fields["label"] or "",
    )


def _read_format_16(signals: list[_Signal], picked: list[int], length: int) -> np.ndarray:
    rows = []
    for k in picked:
        signal = signals[k]
        together = [j for j, other in enumerate(signals) if other.file == signal.file]
        held = max(0, signal.file.stat().st_size - signal.offset) // (2 * len(together))
        length = length or held
        check_length(length)
        if held < length or not held:
            raise InputError(f"{signal.file.name} is cut short: {held} of {length} samples")
        frames = np.memmap(signal.file, "<i2", "r", signal.offset, (length, len(together)))
        stored = np.array(frames[:, together.index(k)], np.float32)
        rows.append(np.where(stored == _INVALID_16, np.nan, stored - signal.baseline))
    return np.stack(rows)


def _read_with_wfdb(signals: list[_Signal], picked: list[int], length: int) -> np.ndarray:
    files = list(dict.fromkeys(signal.file for signal in signals))
    lines = [f"r {len(signals)} 1 {length or ''}"] + [
        f"f{files.index(s.file)}.dat {s.format}x{s.per_frame}:{s.skew}+{s.offset} 1(0)/mV 0 0"
        f" {(*s.checks, round(s.baseline))[0]} 0 0 s{k}"  # format 8 counts from the first sample
        for k, s in enumerate(signals)
    ]
    with tempfile.TemporaryDirectory(prefix="ectopy-") as scratch:
        for k, file in enumerate(files):
            Path(scratch, f"f{k}.dat").symlink_to(file.absolute())
        Path(scratch, "r.hea").write_text("\n".join([*lines, ""]))
        try:
            record = wfdb.rdrecord(f"{scratch}/r", channels=picked, smooth_frames=False)
        except Exception as error:  # wfdb raises bare Exceptions, among others
            formats = "its signals cannot be decoded, or are cut short"
            raise InputError(f"{formats} ({str(error)[:200]})") from error
    return np.stack(
        [x - signals[k].baseline for k, x in zip(picked, record.e_p_signal, strict=True)]
    )


def _join_segments(path: Path, header: _Header) -> Channels:
    """A multi-segment record: its segments end to end, with gaps for those without an ECG."""
    if len(lines := header.lines) != header.segments:
        raise InputError(f"the header promises {header.segments} segments, not {len(lines)}")
    edges = np.cumsum([0] + [abs(float(line.split()[1])) for line in lines])
    check_length(edges[-1])
    rows: dict[str, np.ndarray] = {}
    warnings: list[Finding] = []
    per_frame = 0
    for line, start, stop in zip(lines, edges.astype(int), edges[1:].astype(int), strict=False):
        if stop == start or not (part := _segment(path.parent, line.split()[0])):
            continue
        per_frame = per_frame or max(1, part.samples.shape[1] // (stop - start))
        check_length(total := int(edges[-1]) * per_frame)
        if part.samples.shape[1] != (stop - start) * per_frame:
            raise InputError(f"its segment {line.split()[0]} has another length than it lists")
        for label, x, gain in zip(part.labels or (), part.samples, part.gains or (), strict=True):
            if (lead := str(lead_named(label))) not in rows:
                rows[lead] = np.full(total, np.nan, np.float32)
            sign = -1 if is_inverted(label, part.labels or ()) else 1
            rows[lead][start * per_frame : stop * per_frame] = sign * x * (gain or 1)
        warnings += part.findings
    lead_channels(list(rows))
    samples, fs = np.stack(list(rows.values())), header.fs and header.fs * per_frame
    return Channels(samples, list(rows), fs, [1.0] * len(rows), warnings[:1])


def _segment(folder: Path, name: str) -> Channels | None:
    """None if it is a gap, or holds only other signals."""
    if name == "~":
        return None
    if not (path := _beside(folder, f"{name}.hea")).is_file():
        raise InputError(f"its segment {name} is missing")
    if (header := _header(path)).segments:
        raise InputError(f"its segment {name} has segments of its own")
    has_leads = leads_among([signal.label for signal in _signals(path, header)])
    return _read_segment(path, header) if has_leads else None
