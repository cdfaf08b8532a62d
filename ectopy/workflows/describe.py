"""What is in a file: what `ectopy info` prints."""

import json
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

from ectopy.datasets.file import read_batches, read_columns, read_dataset
from ectopy.datasets.provenance import other_simulator
from ectopy.ecg.beats.holter import LONGEST_WHOLE_S
from ectopy.ecg.readers.read import open_recording
from ectopy.ecg.readers.wfdb_record import wfdb_header_of
from ectopy.errors import InputError
from ectopy.files import PathLike, existing_file
from ectopy.meshes.readers.heart_file import FORMAT_KEY, HEART_SUFFIXES, members
from ectopy.ml.archive import is_model_file
from ectopy.ml.model import describe_model, load_model
from ectopy.report import paraview
from ectopy.studies.study import load_study

_MOST_NAMES = 16


def describe_file(path: PathLike, fs: float | None = None) -> dict[str, str]:
    """Labelled lines on a data set, model, recording, heart, study file or time series.

    Args:
        path: The file, or the folder of a heart's surfaces.
        fs: The sampling rate in Hz of a recording that states none.
    """
    if Path(path).is_dir() and members(Path(path)):
        return {"file": str(path)} | _heart(Path(path))
    path = existing_file(wfdb_header_of(Path(path)) or path)
    with path.open("rb") as file:
        start = file.read(512)
    if is_model_file(path):
        lines = {"kind": "model", **describe_model(load_model(path))}
    elif start.startswith(b"\x89HDF") and path.suffix.lower() != ".med":
        lines = _hdf5(path, fs)
    elif b'CollectionType="Temporal"' in start and path.with_suffix(".h5").is_file():
        lines = _hdf5(path.with_suffix(".h5"), fs)
    elif b'name="generator" content="ectopy' in start:
        lines = {"kind": "report; open it in a browser"}
    elif paraview.LOCATION_KEY.encode() in start:
        lines = paraview.describe_location(path)
    elif path.name.lower().endswith(HEART_SUFFIXES):
        lines = _heart(path)
    elif FORMAT_KEY.encode() in start and path.suffix == ".json":
        lines = _heart(path.with_suffix(".pts"))
    elif path.suffix.lower() == ".toml":
        lines = _study(path)
    else:
        lines = _recording(path, fs)
    return {"file": str(path)} | lines


def _counted(names: Iterable[str]) -> str:
    counts = Counter(names)
    shown = [f"{name or 'unknown'} {n:,}" for name, n in list(counts.items())[:_MOST_NAMES]]
    return ", ".join(shown + ["..."] * (len(counts) > _MOST_NAMES))


def _hdf5(path: Path, fs: float | None) -> dict[str, str]:
    attributes, is_dataset = {}, True  # a damaged file is left for the data set's reader to name
    with suppress(OSError, RuntimeError, ValueError), h5py.File(path) as file:
        attributes = dict(file.attrs)
        is_dataset = "ectopy_version" in attributes or "qrs" in file or "side" in file
    if paraview.FORMAT_KEY in attributes:
        return paraview.describe_series(path)
    if not is_dataset:
        return _recording(path, fs)
    lines = _dataset(path)
    version = attributes.get("ectopy_version", "unknown")
    return lines | {"format": f"version {attributes['format_version']}, by ectopy {version}"}


def _dataset(path: Path) -> dict[str, str]:
    rows = sum(map(len, read_batches(path)))  # all is read, to find damage
    empty, columns = read_dataset(path, slice(0)), read_columns(path)
    widths = np.diff(columns["qrs"]).ravel().tolist()
    sinus = (columns["sinus_qrs"][:, 0] >= 0).sum() if "sinus_qrs" in columns else 0
    lines = {
        "kind": f"data set, {empty.kind}",
        "rows": f"{rows:,} of 12 leads by {empty.ecg.shape[2]} ms",
        "subjects": f"{len(set(columns['subject'])):,}",
        "sides": _counted(columns["side"]),
        "sites": _counted(columns["site"]),
        "placements": str(len(set(columns["placement"]))),
        "QRS": "{1:.0f} ms (quartiles {0:.0f} and {2:.0f})".format(
            *np.percentile(widths or [np.nan], [25, 50, 75])
        ),
        "sinus beats": f"in {sinus:,} rows",
        "parameters": f"{len(empty.parameters)} a row",
    }
    if "calibrated" in columns:
        lines["calibrated"] = f"{np.count_nonzero(columns['calibrated']):,} rows are in true mV"
    with suppress(ValueError, KeyError, TypeError, RecursionError):  # patients' sets have no study
        lines["study"] = _settings(json.loads(empty.config))
    if other := other_simulator(empty.config):
        lines["made by"] = other
    if empty.missing:
        lines["INCOMPLETE"] = f"{len(empty.missing):,} missing, as {empty.missing[0]}"
    return lines


def _settings(keys: dict) -> str:
    return "{solver} at {resolution_mm:g} mm, {window_ms} ms, seed {seed}".format(**keys)


def _study(path: Path) -> dict[str, str]:
    study = load_study(path)
    return {
        "kind": "study file",
        "study": _settings(study.model_dump()),
        "hearts": f"{study.hearts:,} built in, {len(study.heart_files):,} from files",
        "sites": ", ".join([*study.sites, *[f"{study.foci:,} foci"] * bool(study.foci)]),
        "rows": f"{len(study.sources) * len(study.all_sites) * study.placements:,}",
    }


def _heart(path: Path) -> dict[str, str]:
    from ectopy.workflows.mesh import describe_heart_file  # noqa: PLC0415 (numba)

    return describe_heart_file(path)


def _recording(path: Path, fs: float | None) -> dict[str, str]:
    try:
        file = open_recording(path, fs)
        recording = file.read(to_s=LONGEST_WHOLE_S)
    except InputError as error:
        raise InputError(f"{error}. Nor is it a data set, model, heart or study file") from error
    lacking = f"; no signal in {', '.join(recording.lacking)}" if recording.lacking else ""
    lines = {
        "kind": "recording, simulated" if recording.simulated else "recording",
        "length": f"{file.duration_s:.1f} s at {file.fs:g} Hz",
        "leads": f"{12 - len(recording.lacking)} of 12{lacking}",
    }
    if file.duration_s > LONGEST_WHOLE_S:
        lines["checked"] = f"the first {LONGEST_WHOLE_S} s"
    return lines | {f"warning {n}": text for n, text in enumerate(recording.warnings, 1)}
