"""EDF, EDF+ and BDF (Kemp et al. 1992 and 2003).

The format is a fixed table and a block of integers. It is read directly, since EDFlib refuses
interrupted recordings, and a whole file for one accented letter in the patient's name.
"""

from pathlib import Path

import numpy as np

from ectopy.ecg.leads import millivolts_per
from ectopy.ecg.readers.tables import on_even_clock
from ectopy.ecg.recording import Channels, check_length, lead_channels
from ectopy.errors import InputError
from ectopy.text import decode

_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filter": 80,
    "samples": 8,
    "reserved": 32,
}


def read_edf(path: Path) -> Channels:
    """The ECG leads among the file's signals."""
    with path.open("rb") as file:
        head = file.read(256)
        count = max(0, int(head[252:256]))
        fields = {
            name: [_text(file.read(size)) for _ in range(count)]
            for name, size in _FIELD_BYTES.items()
        }
    sizes = [int(text) for text in fields["samples"]]
    picked = lead_channels([x if n else "" for x, n in zip(fields["label"], sizes, strict=True)])
    if len({sizes[k] for k in picked}) > 1:
        raise InputError("the leads have different sampling rates")
    width = 3 if head[0] == 0xFF else 2
    edges = width * np.cumsum([0, *sizes])
    records = _records(path, 256 * (count + 1), int(head[236:244]), int(edges[-1]))
    check_length(len(records) * sizes[picked[0]])
    scales = [_scale(fields, k) for k in picked]
    samples = np.stack(
        [
            _integers(records[:, edges[k] : edges[k + 1]], width) - np.float32(zero)
            for k, (_, zero) in zip(picked, scales, strict=True)
        ]
    )
    fs = sizes[picked[0]] / _number(_text(head[244:252]))
    if head[193:197] == b"DF+D":  # interrupted: each record starts with its own time
        k = [label[1:] for label in fields["label"]].index("DF Annotations")
        starts = [float(bytes(r[edges[k] : edges[k + 1]]).split(b"\x14")[0]) for r in records]
        times = np.add.outer(starts, np.arange(sizes[picked[0]]) / fs).ravel()
        samples, _ = on_even_clock(samples, times, 1.0)
    return Channels(samples, [fields["label"][k] for k in picked], fs, [g for g, _ in scales])


def _text(field: bytes) -> str:
    return decode(field.replace(b"\0", b" ")).strip()


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _records(path: Path, start: int, promised: int, size: int) -> np.ndarray:
    """(records, bytes). A file that was never closed promises -1."""
    held = (path.stat().st_size - start) // size
    if held < max(promised, 1):
        raise InputError(f"is cut short: it holds {max(held, 0)} of {promised} data records")
    return np.memmap(path, np.uint8, "r", start, (promised if promised > 0 else held, size))


def _integers(block: np.ndarray, width: int) -> np.ndarray:
    """Little-endian two's complement integers of 2 or 3 bytes."""
    padded = np.zeros((block.size // width, 4), np.uint8)
    padded[:, 4 - width :] = block.reshape(-1, width)
    return (padded.view("<i4").ravel() >> 8 * (4 - width)).astype(np.float32)


def _scale(fields: dict[str, list[str]], k: int) -> tuple[float | None, float]:
    """The mV per step of signal k, and the step that is 0 V: NaN if it has no range."""
    low, high, first, last = (
        _number(fields[name][k])
        for name in ("physical_min", "physical_max", "digital_min", "digital_max")
    )
    if high == low or last == first:  # as writers describe a dead lead
        return None, np.nan
    step = (high - low) / (last - first)
    return step * (millivolts_per(fields["unit"][k]) or 1), first - low / step
