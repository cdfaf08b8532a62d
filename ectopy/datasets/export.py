"""Signals as WFDB or CSV files, and a data set as one recording a beat with a table of labels."""

import csv
import logging
import re
import tempfile
from pathlib import Path

import numpy as np

from ectopy.datasets.file import SIMULATED, Dataset, count_rows, read_dataset
from ectopy.ecg.leads import FS_HZ, LEADS
from ectopy.ecg.readers.tables import SIMULATED_COLUMN
from ectopy.ecg.recording import SIMULATED_MARK
from ectopy.errors import InputError, OutputError
from ectopy.files import PathLike, cause_of, inert

STEPS_PER_MV = 4000  # fewer if the signal would not fit in 16 bits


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


LABELS_FILE = "labels.csv"
BATCH_ROWS = 500
_OWN_FILE = re.compile(r"beat\d{6,}\.(hea|dat|csv)")

log = logging.getLogger(__name__)


def export_dataset(path: PathLike, output: PathLike, to: str = "wfdb", force: bool = False) -> int:
    """Write each row's ectopic beat into the folder `output`, as "wfdb" or "csv", with labels.csv.

    Returns the number of beats. `force` replaces an earlier export and leaves other files alone.
    """
    if to not in WRITERS:
        raise InputError(f"cannot export to {to!r}; choose {' or '.join(WRITERS)}")
    rows, output = count_rows(path), Path(output)
    if not rows:
        raise InputError(f"{path}: holds no beats")
    if output.exists() and not output.is_dir():
        raise OutputError(f"{output}: is a file; give a folder")
    earlier = [f for f in output.glob("*") if _OWN_FILE.fullmatch(f.name) or f.name == LABELS_FILE]
    if earlier and not force:
        raise OutputError(f"{output}: already holds {earlier[0].name}; pass --force to replace it")
    if missing := read_dataset(path, slice(0, 1)).missing:
        log.warning("%s is incomplete: %d beats failed", path, len(missing))
    nearest = next(folder for folder in (output, *output.absolute().parents) if folder.exists())
    try:
        with tempfile.TemporaryDirectory(".part", ".", nearest) as scratch:
            _write_all(path, rows, to, Path(scratch))
            output.mkdir(parents=True, exist_ok=True)
            for file in earlier:
                file.unlink()
            for file in sorted(Path(scratch).iterdir()):  # the labels come last
                file.replace(output / file.name)
    except OSError as error:
        raise OutputError(f"{output}: cannot be written: {cause_of(error)}") from error
    return rows


def _write_all(path: PathLike, rows: int, to: str, folder: Path) -> None:
    with (folder / LABELS_FILE).open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file)
        for start in range(0, rows, BATCH_ROWS):
            batch = read_dataset(path, slice(start, start + BATCH_ROWS))
            for row in range(len(batch)):
                beat = batch.ecg[row, :, : batch.length[row]]
                files = WRITERS[to](beat, f"beat{start + row:06d}", batch.kind == SIMULATED)
                for name, content in files.items():
                    (folder / name).write_bytes(content)
                labels = {"file": name} | _labels(batch, row)
                if start + row == 0:
                    table.writerow(map(inert, labels))
                table.writerow(labels.values())


def _labels(data: Dataset, row: int) -> dict[str, object]:
    texts = ("subject", "side", "region", "site")
    own: dict[str, object] = {name: inert(getattr(data, name)[row]) for name in texts}
    own |= {
        "placement": data.placement[row],
        "qrs_onset_ms": data.qrs[row, 0],
        "qrs_offset_ms": data.qrs[row, 1],
        "kind": data.kind,
    }
    others = data.parameters.items()
    return own | {name: f"{v[row]:.9g}" for name, v in others if name not in (*own, "file")}
