"""Signals as WFDB or CSV files, and a data set as recordings with a table of labels."""

import csv
import logging
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ectopy.datasets.file import (
    SIMULATED,
    Dataset,
    count_rows,
    read_batches,
    read_columns,
    read_dataset,
)
from ectopy.datasets.strips import SECONDS, Strip, check_beats, draw_strip
from ectopy.deferred import wfdb
from ectopy.ecg.leads import FS_HZ, LEADS
from ectopy.ecg.readers.tables import SIMULATED_COLUMN
from ectopy.ecg.recording import SIMULATED_MARK
from ectopy.errors import InputError, OutputError
from ectopy.files import PathLike, inert, locked, staged_folder

log = logging.getLogger(__name__)

STEPS_PER_MV = 4000  # fewer if the signal would not fit in 16 bits
LABELS_FILE = "labels.csv"
MOST_STRIPS = 1_000_000
_STRIPS_AT_ONCE, _ROWS_CHECKED = 250, 100
_OWN_FILE = re.compile(r"(beat|strip)\d{6,}\.(hea|dat|csv|atr)|labels\.csv")

Labels = dict[str, object]


def wfdb_files(signals: np.ndarray, name: str, simulated: bool) -> dict[str, bytes]:
    """The signal file and the header of the record `name`, in format 16."""
    gain = float(f"{min(STEPS_PER_MV, 32_000 / max(np.abs(signals).max(), 1e-9)):.3g}")
    samples = np.rint(signals * gain).astype("<i2")
    checksums = samples.sum(axis=1, dtype=np.int16)
    lines = [f"{name} {len(LEADS)} {FS_HZ} {signals.shape[1]}"]
    lines += [
        f"{name}.dat 16 {gain:g}(0)/mV 16 0 {x[0]} {checksum} 0 {lead}"
        for lead, x, checksum in zip(LEADS, samples, checksums, strict=True)
    ]
    if simulated:
        lines.append(f"# {SIMULATED_MARK}: not a patient's ECG")
    return {f"{name}.dat": samples.T.tobytes(), f"{name}.hea": _text(lines)}


def csv_files(signals: np.ndarray, name: str, simulated: bool) -> dict[str, bytes]:
    """A table with a header, a time column and, if simulated, a column that says so."""
    header = ["time_ms", *LEADS] + [SIMULATED_COLUMN] * simulated
    row = "%d" + ",%.5f" * len(LEADS) + ",1" * simulated
    lines = [",".join(header)] + [row % (t, *x) for t, x in enumerate(signals.T.tolist())]
    return {f"{name}.csv": _text(lines)}


def _text(lines: list[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()


WRITERS = {"wfdb": wfdb_files, "csv": csv_files}


def export_dataset(
    path: PathLike,
    output: PathLike,
    to: str = "wfdb",
    force: bool = False,
    *,
    strips: int | None = None,
    seconds: float = 10,
    seed: int = 0,
) -> int:
    """Write a data set as recordings at 1 kHz, with their labels in labels.csv.

    Args:
        path: The data set.
        output: The folder to write in.
        to: "wfdb" or "csv".
        force: Whether to replace an earlier export. Other files are left alone.
        strips: How many rhythm strips to join from simulated beats, each with its beats annotated
            in an `.atr` file. By default each row's ectopic beat is written alone.
        seconds: The length of a strip.
        seed: Of the strips' rows, rhythms and noise. The first strips do not depend on how many
            follow.

    Returns:
        The number of recordings.
    """
    if to not in WRITERS:
        raise InputError(f"cannot export to {to!r}; choose {' or '.join(WRITERS)}")
    rows, output = count_rows(path), Path(output)
    if not rows:
        raise InputError(f"{path}: holds no beats")
    if missing := read_dataset(path, slice(0, 1)).missing:
        log.warning("%s is incomplete: %d beats failed", path, len(missing))
    usable = None if strips is None else _rows_for_strips(path, strips, seconds, seed)
    with locked(output):
        earlier = [file for file in output.iterdir() if _OWN_FILE.fullmatch(file.name)]
        if earlier and not force:
            raise OutputError(
                f"{output}: already holds {earlier[0].name}; pass --force to replace it"
            )
        with staged_folder(output) as stage:
            if usable is None or strips is None:
                _write_labels(_beats(path, stage, to), stage)
            else:
                _write_labels(_strips(path, stage, to, usable, strips, seconds, seed), stage)
            for file in earlier:
                file.unlink()
    return rows if strips is None else strips


def write_strip(strip: Strip, folder: Path, name: str, to: str = "wfdb") -> str:
    """Write a strip, marked as simulated, and its annotations. Gives the record's file name."""
    symbols = np.where(strip.ventricular, "V", "N").tolist()
    beats = wfdb.Annotation(name, "atr", sample_indices=strip.peaks, symbols=symbols, fs=FS_HZ)
    wfdb.write_annotations(folder / f"{name}.atr", beats)
    return _write(strip.signals, folder, name, to, simulated=True)


def _write(signals: np.ndarray, folder: Path, name: str, to: str, simulated: bool) -> str:
    for file, content in WRITERS[to](signals, name, simulated).items():
        (folder / file).write_bytes(content)
    return file


def _write_labels(rows: Iterator[Labels], folder: Path) -> None:
    with (folder / LABELS_FILE).open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file)
        for number, labels in enumerate(rows):
            if number == 0:
                table.writerow(map(inert, labels))
            table.writerow(labels.values())


def _origin(data: Dataset, row: int) -> Labels:
    texts = {
        name: inert(getattr(data, name)[row]) for name in ("subject", "side", "region", "site")
    }
    return {**texts, "placement": data.placement[row]}


def _beats(path: PathLike, folder: Path, to: str) -> Iterator[Labels]:
    """Write each row's ectopic beat, and give its labels."""
    rows = ((data, row) for data in read_batches(path, sinus=False) for row in range(len(data)))
    for number, (data, row) in enumerate(rows):
        beat = data.ecg[row, :, : data.length[row]]
        file = _write(beat, folder, f"beat{number:06d}", to, data.kind == SIMULATED)
        own = {"file": file, **_origin(data, row), "qrs_onset_ms": data.qrs[row, 0]}
        own |= {"qrs_offset_ms": data.qrs[row, 1], "kind": data.kind}
        yield own | {k: f"{v[row]:.9g}" for k, v in data.parameters.items() if k not in own}


def _rows_for_strips(path: PathLike, strips: int, seconds: float, seed: int) -> np.ndarray:
    """The rows that have a sinus beat, if the request and the data set allow strips."""
    if not 1 <= strips <= MOST_STRIPS:
        raise InputError(f"--strips {strips}: give 1 to {MOST_STRIPS:,}")
    if not SECONDS[0] <= seconds <= SECONDS[1]:
        raise InputError(f"--seconds {seconds:g}: give {SECONDS[0]} to {SECONDS[1]:,}")
    if seed < 0:
        raise InputError(f"--seed {seed}: give 0 or more")
    usable = np.flatnonzero(read_columns(path).get("sinus_qrs", np.zeros((0, 2)))[:, 0] >= 0)
    sample = read_dataset(path, np.random.default_rng(0).permutation(usable)[:_ROWS_CHECKED])
    try:
        check_beats(sample)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return usable


def _strips(
    path: PathLike, folder: Path, to: str, usable: np.ndarray, count: int, seconds: float, seed: int
) -> Iterator[Labels]:
    """Write each strip, and give its labels. One without ectopic beats has no origin."""
    for first in range(0, count, _STRIPS_AT_ONCE):
        numbers = range(first, min(first + _STRIPS_AT_ONCE, count))
        rngs = [np.random.default_rng([seed, number]) for number in numbers]
        rows = np.array([rng.choice(usable) for rng in rngs])
        data = read_dataset(path, rows)
        for k, number in enumerate(numbers):
            strip = draw_strip(data, k, rngs[k], seconds)
            labels = {"file": write_strip(strip, folder, f"strip{number:06d}", to)} | _origin(
                data, k
            )
            labels |= {
                "row": rows[k],
                "pattern": strip.pattern,
                "rate_bpm": f"{strip.rate_bpm:.1f}",
            }
            labels |= {"coupling_ms": f"{strip.coupling_ms:.0f}"}
            if strip.pattern == "none":
                labels |= dict.fromkeys(("side", "region", "site", "coupling_ms"), "")
            yield labels
        if numbers.stop < count and numbers.stop % 1000 == 0:
            log.info("%s of %s strips", f"{numbers.stop:,}", f"{count:,}")
