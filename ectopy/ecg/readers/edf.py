"""EDF, EDF+ and BDF (Kemp et al. 1992 and 2003), through edfio.

edfio would load a BDF file whole, shortens a file that was cut, and closes up the interruptions of
EDF+D. So it is given the data records of one part at a time, which are counted and timed here.
"""

import warnings
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ectopy.deferred import deferred
from ectopy.ecg.leads import millivolts_per
from ectopy.ecg.quality import computed_leads
from ectopy.ecg.recording import Channels, StoredSamples, gains_of, joined, lead_channels
from ectopy.errors import InputError
from ectopy.text import decode

edfio = deferred("edfio")


class _Records:
    """The data records of a file, each of which holds a stretch of every signal."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            head = file.read(256)
            count = max(0, int(head[252:]))
            head += file.read(256 * count)
        self.path, self.is_bdf = path, head[0] == 0xFF
        head = head.replace(b"\0", b" ").replace(b",", b".")
        self.head = head[:184] + b"%-8d" % len(head) + head[192:]
        sizes = [int(head[256 + 216 * count + 8 * k :][:8]) for k in range(count)]
        self.edges = (np.cumsum([0, *sizes]) * (3 if self.is_bdf else 2)).tolist()  # in bytes
        held, promised = (path.stat().st_size - len(head)) // self.edges[-1], int(head[236:244])
        if held < max(promised, 1):
            raise InputError(f"is cut short: it holds {max(held, 0)} of {promised} data records")
        self.count = promised if promised > 0 else held  # a file that was never closed has -1

    def signals(self, first: int, stop: int) -> Any:
        """edfio's signals of these records."""
        with self.path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # that the header counts more records
            file.seek(len(self.head) + first * self.edges[-1])
            data = self.head + file.read((stop - first) * self.edges[-1])
            read = edfio.read_bdf if self.is_bdf else edfio.read_edf
            return read(data, header_encoding="latin-1").signals

    def starts_s(self) -> np.ndarray:
        """When each record of an interrupted file starts: its annotations begin with that."""
        labels = [self.head[257 + 16 * k :][:14] for k in range(len(self.edges) - 1)]
        k = labels.index(b"DF Annotations")
        starts = []
        with self.path.open("rb") as file:
            for record in range(self.count):
                file.seek(len(self.head) + record * self.edges[-1] + self.edges[k])
                starts.append(float(file.read(64).partition(b"\x14")[0]))
        return np.array(starts) - starts[0]


def read_edf(path: Path) -> Channels:
    """The ECG leads among the file's signals. Their samples stay in the file."""
    records = _Records(path)
    if not float(records.head[244:252]) > 0:
        raise InputError("holds only annotations: its data records last no time")
    signals = records.signals(0, 1)
    labels = [_text(signal.label) if signal.samples_per_data_record else "" for signal in signals]
    picked = lead_channels(labels)
    leads = [signals[k] for k in picked]
    size, *others = {lead.samples_per_data_record for lead in leads}
    if others:
        raise InputError("the leads have different sampling rates")
    steps, zeros = np.array([_scale(lead) for lead in leads]).T
    fs = leads[0].sampling_frequency

    def read(record: int, start: int, stop: int) -> np.ndarray:
        """Samples that are counted from the start of a `record`."""
        signals = records.signals(record + start // size, record - (-stop // size))
        rows = np.stack([signals[k].digital for k in picked])[:, start % size :][:, : stop - start]
        return rows - zeros[:, None].astype(np.float32)

    places = np.arange(records.count) * size
    if records.head[193:197] == b"DF+D":
        places = np.rint(records.starts_s() * fs).astype(int)
    if (lost := np.diff(places) - size).min(initial=0) < -0.1 * size:
        raise InputError(f"time runs backwards at data record {lost.argmin() + 2}")
    breaks = [0, *(np.flatnonzero(lost > 1) + 1).tolist(), records.count]
    stretches = [
        (int(places[a]), StoredSamples((len(leads), (b - a) * size), partial(read, a)))
        for a, b in pairwise(breaks)
    ]
    units = [millivolts_per(_text(lead.physical_dimension)) for lead in leads]
    gains, calibrated = gains_of(steps.tolist(), units)
    remarks = "\n".join([decode(records.head[88:168]), *(x.transducer_type for x in leads)])
    names, findings = [labels[k] for k in picked], computed_leads(remarks)
    return Channels(joined(stretches), names, fs, gains, findings, calibrated=calibrated)


def _text(field: str) -> str:
    """The standard allows ASCII alone, and writers use any encoding."""
    return decode(field.encode("latin-1")).strip()


def _scale(signal: Any) -> tuple[float, float]:
    """The size of a step, and the step that is 0 V: NaN if the signal has no range."""
    (low, high), (first, last) = signal.physical_range, signal.digital_range
    if high == low or last == first:  # as writers describe a dead lead
        return np.nan, np.nan
    step = (high - low) / (last - first)
    return step, first - low / step
