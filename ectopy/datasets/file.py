"""The data set file: one ectopic beat a row, simulated or from a patient (docs/dataset.md)."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ectopy import __version__
from ectopy.deferred import h5py
from ectopy.ecg.leads import FS_HZ, LEADS
from ectopy.errors import InputError
from ectopy.files import PathLike, atomic_output, cause_of, existing_file
from ectopy.origins import LVOT, RVOT

FORMAT_VERSION = 1
SIMULATED, CLINICAL = "simulated", "clinical"
SIDES = (LVOT, RVOT, "other", "")
MOST_EXPANSION = 1000  # bytes in memory for each byte on disk; gzip's own limit is about that

_TEXTS = ("side", "region", "site", "subject")
_NUMBERS = {
    "ecg": np.float32,
    "length": np.int32,
    "qrs": np.int32,
    "placement": np.int32,
    "sinus": np.float32,
    "sinus_qrs": np.int32,
}
_OPTIONAL = ("sinus", "sinus_qrs")


@dataclass(frozen=True, eq=False)
class Dataset:
    """N beats with their labels. Lists are taken for arrays; shapes and values are checked."""

    ecg: np.ndarray  # (N, 12, T) float32 mV at 1 kHz; the beat starts at sample 50
    length: np.ndarray  # (N,) samples before the padding
    qrs: np.ndarray  # (N, 2) onset and offset in samples
    side: np.ndarray  # (N,) LVOT, RVOT, other, or empty when unknown
    region: np.ndarray  # (N,)
    site: np.ndarray  # (N,)
    subject: np.ndarray  # (N,) the heart or the patient: the unit of every split
    placement: np.ndarray  # (N,) of the electrodes; 0 is the standard one
    sinus: np.ndarray | None = None  # (N, 12, T) the subject's sinus beat
    sinus_qrs: np.ndarray | None = None  # (N, 2); -1 where there is no sinus beat
    parameters: dict[str, np.ndarray] = field(default_factory=dict)  # each (N,) float
    config: str = "{}"  # JSON: all that is needed to make the file again
    kind: str = SIMULATED  # or "clinical"
    missing: list[str] = field(default_factory=list)  # what failed; empty when complete

    def __post_init__(self) -> None:
        for name, dtype in (dict.fromkeys(_TEXTS, str) | _NUMBERS).items():
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, _array(name, values, dtype))
        parameters = {name: _array(name, v, float) for name, v in self.parameters.items()}
        object.__setattr__(self, "parameters", parameters)
        _check_shapes(self)
        _check_values(self)

    def __len__(self) -> int:
        return len(self.ecg)

    def columns(self) -> dict[str, np.ndarray]:
        """Every array that has one entry a row, under its name in the file."""
        own = {name: getattr(self, name) for name in (*_NUMBERS, *_TEXTS)}
        own |= {f"parameters/{name}": values for name, values in self.parameters.items()}
        return {name: values for name, values in own.items() if values is not None}

    def take(self, rows: np.ndarray | Sequence[int] | slice) -> Self:
        """The rows picked by indices, a mask or a slice."""
        if not isinstance(rows, slice):
            rows = np.asarray(rows) if len(rows) else np.zeros(0, int)
        picked: dict[str, Any] = {k: v[rows] for k, v in self.columns().items() if "/" not in k}
        parameters = {name: values[rows] for name, values in self.parameters.items()}
        return replace(self, **picked, parameters=parameters)


def _array(name: str, values: Any, dtype: Any) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):  # what overflows is refused below, or as not finite
            array = np.asarray(values, dtype)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{name} is not an array of numbers ({str(error)[:100]})") from error
    if dtype is np.int32 and not (np.abs(array - np.asarray(values, float)) < 1).all():
        raise InputError(f"{name} holds values that are not whole numbers of 32 bits")
    return array


def _check_shapes(data: Dataset) -> None:
    if data.ecg.ndim != 3 or data.ecg.shape[1] != len(LEADS):
        raise InputError(f"ecg has the shape {data.ecg.shape}, not (beats, 12, samples)")
    if (data.sinus is None) != (data.sinus_qrs is None):
        raise InputError("sinus and sinus_qrs go together, and one is missing")
    n = len(data)
    shapes = {"ecg": data.ecg.shape, "sinus": data.ecg.shape, "qrs": (n, 2), "sinus_qrs": (n, 2)}
    for name, values in data.columns().items():
        if values.shape != (wanted := shapes.get(name, (n,))):
            raise InputError(f"{name} has the shape {values.shape}, not {wanted}")


def _check_values(data: Dataset) -> None:
    if data.kind not in (SIMULATED, CLINICAL):
        raise InputError(f"kind is {data.kind!r}, not {SIMULATED!r} or {CLINICAL!r}")
    if any("/" in name or name in ("", ".") for name in data.parameters):
        raise InputError("a parameter's name is empty or holds a /")
    samples = data.ecg.shape[2]
    onset, offset = data.qrs.T
    faults = {
        "side is not LVOT, RVOT, other or empty": ~np.isin(data.side, SIDES),
        "length lies outside the row": (data.length < 1) | (data.length > samples),
        "the QRS bounds are not inside the row and in order": (
            (onset < 0) | (offset <= onset) | (offset > samples)
        ),
        "ecg holds values that are not finite": ~np.isfinite(data.ecg.sum(axis=(1, 2))),
    }
    if data.sinus is not None and data.sinus_qrs is not None:
        onset, offset = data.sinus_qrs.T
        present = onset >= 0
        faults["the sinus QRS bounds are not inside the row and in order"] = present & (
            (offset <= onset) | (offset > samples)
        )
        faults["sinus holds values that are not finite"] = present & ~np.isfinite(
            data.sinus.sum(axis=(1, 2))
        )
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"row {rows.argmax()}: {fault}")


def read_dataset(path: PathLike, rows: slice = slice(None)) -> Dataset:
    """The data set in a file, or a slice of its rows."""
    with _opened(path) as file:
        columns = _columns(file)
        values: dict[str, Any] = {name: column[rows] for name, column in columns.items()}
        parameters = [name for name in columns if "/" in name]
        drawn = {name.partition("/")[2]: values.pop(name) for name in parameters}
        return Dataset(
            **values,
            parameters=drawn,
            config=_text(file.attrs.get("config", "{}")),
            kind=_text(file.attrs["kind"]) if "kind" in file.attrs else _kind(columns),
            missing=_missing(file.attrs),
        )


def _kind(columns: dict[str, Any]) -> str:
    """Of a file that does not say: a heart has several origins or placements, a patient one."""
    beats = set(
        zip(*(columns[k][:] for k in ("subject", "side", "site", "placement")), strict=True)
    )
    return CLINICAL if len(beats) == len({subject for subject, *_ in beats}) else SIMULATED


def _missing(attrs: h5py.AttributeManager) -> list[str]:
    missing = json.loads(_text(attrs.get("missing", "[]")))
    if not isinstance(missing, list):
        raise InputError("the attribute `missing` is not a JSON list")
    return list(map(str, missing))


def count_rows(path: PathLike) -> int:
    """The number of rows in a file, without reading them."""
    with _opened(path) as file:
        return len(_columns(file)["ecg"])


@contextmanager
def _opened(path: PathLike) -> Iterator[h5py.File]:
    path = existing_file(path)
    try:
        if not h5py.is_hdf5(path):
            raise InputError("is not a data set; `generate` and `import` make those")
        with h5py.File(path, "r") as file:
            _check_attributes(file.attrs)
            yield file
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except BlockingIOError as error:
        raise InputError(f"{path}: another program has it open for writing") from error
    except PermissionError as error:
        raise InputError(f"{path}: cannot be read: {cause_of(error)}") from error
    except (OSError, RuntimeError, ValueError, TypeError, KeyError, OverflowError) as error:
        raise InputError(f"{path}: the data set is damaged or cut short ({error})") from error


def _check_attributes(attrs: h5py.AttributeManager) -> None:
    if "format_version" not in attrs or "fs_hz" not in attrs:
        raise InputError("is an HDF5 file, but not a data set: no format_version or fs_hz")
    if (version := _number(attrs, "format_version")) > FORMAT_VERSION:
        raise InputError(
            f"has format version {version:g}, and this ectopy reads up to {FORMAT_VERSION};"
            " upgrade ectopy"
        )
    if _number(attrs, "fs_hz") != FS_HZ:
        raise InputError(f"fs_hz is {attrs['fs_hz']}, and data sets are at {FS_HZ} Hz")
    leads = attrs.get("leads", LEADS)
    leads = re.findall(r"\w+", _text(leads)) if isinstance(leads, str | bytes) else leads
    if [_text(lead).lower() for lead in leads] != [lead.lower() for lead in LEADS]:
        raise InputError(f"the leads are not {', '.join(LEADS)}, in that order")


def _number(attrs: h5py.AttributeManager, name: str) -> float:
    """MATLAB and R write a number as an array of one."""
    try:
        return float(np.asarray(attrs[name]).item())
    except ValueError as error:
        raise InputError(f"the attribute `{name}` is not a number") from error


def _text(value: object) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _columns(file: h5py.File) -> dict[str, Any]:
    """The file's arrays, not yet read, all with one entry a row."""
    names = [name for name in (*_NUMBERS, *_TEXTS) if name in file or name not in _OPTIONAL]
    if link := file.get("parameters", getlink=True):
        if not isinstance(link, h5py.HardLink) or not isinstance(file["parameters"], h5py.Group):
            raise InputError("/parameters is not a group of arrays in this file")
        names += [f"parameters/{name}" for name in file["parameters"]]
    columns = {name: _column(file, name) for name in names}
    for name, column in columns.items():
        if not column.shape or column.shape[0] != len(columns["ecg"]):
            raise InputError(f"/{name} has the shape {column.shape}, not one entry for each row")
        is_text = h5py.check_string_dtype(column.dtype) is not None
        if not (is_text if name in _TEXTS else column.dtype.kind in "biuf"):
            raise InputError(f"/{name} must hold {'strings' if name in _TEXTS else 'numbers'}")
    return {name: c.asstr("utf-8") if name in _TEXTS else c for name, c in columns.items()}


def _column(file: h5py.File, name: str) -> h5py.Dataset:
    link = file.get(name, getlink=True)
    if not isinstance(link, h5py.HardLink) or not isinstance(file[name], h5py.Dataset):
        raise InputError(f"the data set has no array /{name}")
    column = file[name]
    if column.external or column.is_virtual:
        raise InputError(f"/{name} points into other files; a data set is one file")
    if column.nbytes > MOST_EXPANSION * file.id.get_filesize():
        raise InputError(f"/{name} claims the shape {column.shape}, more than the file can hold")
    return column


def write_dataset(dataset: Dataset, path: PathLike, force: bool = False) -> None:
    """Write a data set. The file appears whole or not at all."""
    with DatasetWriter(path, force) as writer:
        writer.append(dataset)


class _LatchingFile(io.FileIO):
    """Keeps a write error for later: HDF5 cannot close a file, and may crash, after seeing one."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0

    def raise_error(self) -> None:
        if self.error:
            raise self.error


def _new_file(raw: io.FileIO) -> h5py.File:
    """With small caches: by default HDF5 keeps megabytes of what was written, for each column."""
    file = h5py.File(raw, "w", rdcc_nbytes=1 << 16)
    cache = file.id.get_mdc_config()
    cache.set_initial_size = True
    cache.initial_size = cache.min_size = cache.max_size = 1 << 18
    file.id.set_mdc_config(cache)
    return file


class DatasetWriter:
    """Writes batches of rows in flat memory; the file appears when the block ends without error.

        with DatasetWriter("data.h5") as writer:
            for batch in batches:
                writer.append(batch)
            writer.missing.append("heart 3, site lcc: the wave blocked")

    The first batch sets the columns, the row length, `config` and `kind`.
    """

    def __init__(self, path: PathLike, force: bool = False) -> None:
        self.path, self.force = path, force
        self.rows = 0
        self.missing: list[str] = []
        self._columns: dict[str, h5py.Dataset] = {}

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            temporary = stack.enter_context(atomic_output(self.path, self.force))
            self._raw = stack.enter_context(_LatchingFile(temporary, "w+"))
            stack.callback(self._raw.raise_error)
            self._file = stack.enter_context(_new_file(self._raw))
            stack.push(self._finish)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    def append(self, batch: Dataset) -> None:
        """Add the rows of `batch`, and what it lists as missing."""
        columns = batch.columns()
        if not self._columns:
            self._start(batch)
        layout = {name: column.shape[1:] for name, column in self._columns.items()}
        if layout != {name: values.shape[1:] for name, values in columns.items()}:
            raise InputError(f"{self.path}: a batch has other columns or lengths than the first")
        for name, values in columns.items():
            column = self._columns[name]
            column.resize(self.rows + len(batch), axis=0)
            column[self.rows :] = values.astype(object) if name in _TEXTS else values
        self.rows += len(batch)
        self.missing += [entry for entry in batch.missing if entry not in self.missing]
        self._raw.raise_error()

    def _start(self, batch: Dataset) -> None:
        self._file.attrs.update(
            format_version=FORMAT_VERSION,
            fs_hz=FS_HZ,
            leads=list(LEADS),
            config=batch.config,
            kind=batch.kind,
            ectopy_version=__version__,
        )
        for name, values in batch.columns().items():
            tail = values.shape[1:]
            padded = batch.kind == CLINICAL and values.ndim == 3  # half of such a row is padding
            self._columns[name] = self._file.create_dataset(
                name,
                shape=(0, *tail),
                maxshape=(None, *tail),
                chunks=(1 if values.ndim == 3 else 128, *tail),
                dtype=h5py.string_dtype() if name in _TEXTS else values.dtype,
                compression="gzip" if padded else None,
                shuffle=padded,
            )

    def _finish(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type:
            return
        if not self._columns:
            raise InputError(f"{self.path}: there are no beats to write")
        self._file.attrs.update(missing=json.dumps(self.missing), complete=not self.missing)


SIMULATOR_VERSION = 2  # rises when the same study comes to give beats of another kind
SIMULATOR_KEY = "simulator_version"
DIGESTS_KEY = "heart_sha256"  # in every config that `generate` has written


def simulator_version(config: str) -> int | None:
    """The version in a `config`; None if `generate` did not write it."""
    try:
        keys = json.loads(config)
        return int(keys.get(SIMULATOR_KEY, 1)) if DIGESTS_KEY in keys else None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        return None


def other_simulator(config: str) -> str | None:
    """Words for the simulator that wrote `config`, unless that is the present one or none."""
    version = simulator_version(config)
    if version is None or version == SIMULATOR_VERSION:
        return None
    if version > SIMULATOR_VERSION:
        return "the simulator of a later ectopy"
    return "an earlier simulator, whose model of the heart and torso has since been corrected"
