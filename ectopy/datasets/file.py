"""The data set file: one ectopic beat a row, simulated or from a patient (docs/dataset.md)."""

from __future__ import annotations

import io
import json
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ectopy import __version__
from ectopy.deferred import h5py
from ectopy.ecg.leads import FS_HZ, LEADS
from ectopy.errors import InputError
from ectopy.files import PathLike, atomic_output, cause_of, check_version, existing_file
from ectopy.origins import LVOT, RVOT

FORMAT_VERSION = 1
SIMULATED, CLINICAL = "simulated", "clinical"
SIDES = (LVOT, RVOT, "other", "")
MOST_EXPANSION = 1000  # bytes in memory for each byte on disk; gzip's own limit is about that
MOST_AMPLITUDE = 1e9  # beyond an ECG in any unit, and beyond a recorder's raw counts
BATCH_ROWS = 1000

_TEXTS = ("side", "region", "site", "subject")
_NUMBERS = {
    "ecg": np.float32,
    "length": np.int32,
    "qrs": np.int32,
    "placement": np.int32,
    "sinus": np.float32,
    "sinus_qrs": np.int32,
    "calibrated": np.bool_,
}
_SIGNALS = ("ecg", "sinus")
_OPTIONAL = ("sinus", "sinus_qrs", "calibrated")
_CHECKSUM = "attributes_crc32"
_TEXT_BYTES = 64  # at least, so that a label can be edited in place
_PATIENTS_CHUNK_MS = 400  # so that a QRS is read without the rest of its long row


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
    calibrated: np.ndarray | None = None  # (N,) whether the amplitudes are true mV; None if unknown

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
        "ecg holds values that are not finite, or absurd": _absurd(data.ecg),
    }
    if data.sinus is not None and data.sinus_qrs is not None:
        onset, offset = data.sinus_qrs.T
        present = onset >= 0
        faults["the sinus QRS bounds are not inside the row and in order"] = present & (
            (offset <= onset) | (offset > samples)
        )
        faults["sinus holds values that are not finite, or absurd"] = present & _absurd(data.sinus)
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"row {rows.argmax()}: {fault}")


def _absurd(beats: np.ndarray) -> np.ndarray:
    peaks = np.maximum(beats.max(axis=(1, 2), initial=0), -beats.min(axis=(1, 2), initial=0))
    return ~(peaks < MOST_AMPLITUDE)


def read_dataset(
    path: PathLike,
    rows: slice | np.ndarray = slice(None),
    *,
    after_qrs_ms: int | None = None,
    sinus: bool = True,
) -> Dataset:
    """The data set in a file, or a part of it.

    Args:
        path: A file that `generate`, `import` or `write_dataset` made.
        rows: A slice, a mask or indices of the rows to read.
        after_qrs_ms: Read the signals only until this long after the last QRS offset among those
            rows. By default they are read whole.
        sinus: Whether to read the sinus beats too.

    Raises:
        InputError: The file is no data set, or what was read of it is damaged.
    """
    with _opened(path) as file:
        return _read(file, _columns(file), rows, after_qrs_ms, sinus)


def read_batches(
    path: PathLike, *, rows: int = BATCH_ROWS, after_qrs_ms: int | None = None, sinus: bool = True
) -> Iterator[Dataset]:
    """A file's rows in order, so many at a time. The other keywords are those of `read_dataset`."""
    with _opened(path) as file:
        columns = _columns(file)
        for first in range(0, len(columns["ecg"]), rows):
            yield _read(file, columns, slice(first, first + rows), after_qrs_ms, sinus)


def read_columns(path: PathLike) -> dict[str, np.ndarray]:
    """What `Dataset.columns` gives, for every row of a file, but without the signals."""
    with _opened(path) as file:
        columns = {k: c[:] for k, c in _columns(file).items() if k not in _SIGNALS}
    return {name: v.astype(str) if name in _TEXTS else v for name, v in columns.items()}


def _read(
    file: h5py.File, columns: dict[str, Any], rows: Any, after_qrs_ms: int | None, sinus: bool
) -> Dataset:
    wanted = {k: c for k, c in columns.items() if sinus or k not in ("sinus", "sinus_qrs")}
    signals = {name: wanted.pop(name) for name in _SIGNALS if name in wanted}
    if isinstance(rows, slice):
        values: dict[str, Any] = {name: column[rows] for name, column in wanted.items()}
    else:
        rows = np.arange(len(signals["ecg"]))[rows]
        span = slice(rows.min(), rows.max() + 1) if len(rows) else slice(0, 0)
        values = {name: column[span][rows - span.start] for name, column in wanted.items()}
    end = None
    if after_qrs_ms is not None:
        last = max(values[name].max(initial=1) for name in ("qrs", "sinus_qrs") if name in values)
        end = int(last) + after_qrs_ms
        values["length"] = np.minimum(values["length"], end)
    values |= {name: _signals(column, rows, end) for name, column in signals.items()}
    parameters = {name.partition("/")[2]: values.pop(name) for name in wanted if "/" in name}
    return Dataset(
        **values,
        parameters=parameters,
        config=_text(file.attrs.get("config", "{}")),
        kind=_text(file.attrs["kind"]) if "kind" in file.attrs else _kind(columns),
        missing=_missing(file.attrs),
    )


def _signals(column: h5py.Dataset, rows: slice | np.ndarray, end: int | None) -> np.ndarray:
    if isinstance(rows, slice):
        return column[rows, ..., :end]
    beats = np.empty((len(rows), *column[:0, ..., :end].shape[1:]), np.float32)
    for beat, row in zip(beats, rows, strict=True):  # HDF5's own lists take quadratic time
        beat[:] = column[row, ..., :end]
    return beats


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
            _check_attributes(path, file.attrs)
            yield file
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from error
    except BlockingIOError as error:
        raise InputError(f"{path}: another program has it open for writing") from error
    except PermissionError as error:
        raise InputError(f"{path}: cannot be read: {cause_of(error)}") from error
    except (OSError, RuntimeError, ValueError, TypeError, KeyError, OverflowError) as error:
        raise InputError(f"{path}: the data set is damaged or cut short ({error})") from error


def _check_attributes(path: PathLike, attrs: h5py.AttributeManager) -> None:
    if "format_version" not in attrs or "fs_hz" not in attrs:
        raise InputError("is an HDF5 file, but not a data set: no format_version or fs_hz")
    check_version(path, "data set", _number(attrs, "format_version"), FORMAT_VERSION)
    # An attribute that was written after the checksum was edited on purpose.
    if list(attrs)[-1] == _CHECKSUM and attrs[_CHECKSUM] != _checksum(attrs):
        raise ValueError("its attributes fail their checksum")
    if _number(attrs, "fs_hz") != FS_HZ:
        raise InputError(f"fs_hz is {attrs['fs_hz']}, and data sets are at {FS_HZ} Hz")
    leads = attrs.get("leads", LEADS)
    leads = re.findall(r"\w+", _text(leads)) if isinstance(leads, str | bytes) else leads
    if [_text(lead).lower() for lead in leads] != [lead.lower() for lead in LEADS]:
        raise InputError(f"the leads are not {', '.join(LEADS)}, in that order")


def _checksum(attrs: h5py.AttributeManager) -> int:
    """HDF5 keeps an attribute's text apart, where none of its own checksums reach."""
    return zlib.crc32(attrs.get("config", "").encode() + attrs.get("missing", "").encode())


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
    """Write a data set. The file appears whole or not at all.

    Args:
        dataset: The rows.
        path: The HDF5 file to write.
        force: Whether to replace a file that is there.
    """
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
    """In HDF5 1.10's format, whose indexes have checksums.

    Its caches are small: by default HDF5 keeps megabytes of what was written, for each column.
    """
    file = h5py.File(raw, "w", libver=("v110", "v110"), track_order=True, rdcc_nbytes=1 << 16)
    cache = file.id.get_mdc_config()
    cache.set_initial_size = True
    cache.initial_size = cache.min_size = cache.max_size = 1 << 18
    file.id.set_mdc_config(cache)
    return file


class DatasetWriter:
    """Writes batches of rows as they come; the file appears when the block ends without error.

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
        self._layout: dict[str, tuple[int, ...]] = {}
        self._texts: dict[str, list[bytes]] = {name: [] for name in _TEXTS}
        self._pending: list[dict[str, np.ndarray]] = []  # of the small columns, written in bulk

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
        columns = {name: v for name, v in batch.columns().items() if name not in _TEXTS}
        if not self._columns:
            self._start(batch, columns)
        if self._layout != {name: values.shape[1:] for name, values in columns.items()}:
            raise InputError(f"{self.path}: a batch has other columns or lengths than the first")
        for name in _SIGNALS:
            if name in columns:
                self._extend(name, columns.pop(name))
        self._pending.append(columns)
        for name, texts in self._texts.items():
            texts += map(str.encode, getattr(batch, name).tolist())
        self.rows += len(batch)
        if self.rows - len(self._columns["qrs"]) > 8 * BATCH_ROWS:
            self._flush()
        self.missing += [entry for entry in batch.missing if entry not in self.missing]
        self._raw.raise_error()

    def _extend(self, name: str, values: np.ndarray) -> None:
        column = self._columns[name]
        first = len(column)
        column.resize(first + len(values), axis=0)
        column[first:] = values

    def _flush(self) -> None:
        batches, self._pending = self._pending, []
        for name in batches[0] if batches else ():
            self._extend(name, np.concatenate([batch[name] for batch in batches]))

    def _start(self, batch: Dataset, columns: dict[str, np.ndarray]) -> None:
        self._file.attrs.update(
            format_version=FORMAT_VERSION,
            fs_hz=FS_HZ,
            leads=list(LEADS),
            config=batch.config,
            kind=batch.kind,
            ectopy_version=__version__,
        )
        for name, values in columns.items():
            self._layout[name] = tail = values.shape[1:]
            chunks = (1 if values.ndim == 3 else 128, *tail)
            padded = batch.kind == CLINICAL and values.ndim == 3  # half of such a row is padding
            self._columns[name] = self._file.create_dataset(
                name,
                shape=(0, *tail),
                maxshape=(None, *tail),
                chunks=(*chunks[:2], min(tail[1], _PATIENTS_CHUNK_MS)) if padded else chunks,
                dtype=values.dtype,
                compression="gzip" if padded else None,
                shuffle=padded,
                fletcher32=True,
            )

    def _finish(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type:
            return
        if not self._columns:
            raise InputError(f"{self.path}: there are no beats to write")
        self._flush()
        for name, texts in self._texts.items():  # of one width, as only those can have checksums
            dtype = h5py.string_dtype(length=max([_TEXT_BYTES, *map(len, texts)]))
            self._file.create_dataset(
                name,
                data=np.array(texts, dtype),
                maxshape=(None,),
                chunks=(BATCH_ROWS,),
                compression="gzip",
                fletcher32=True,
            )
        attrs = self._file.attrs
        attrs.update(missing=json.dumps(self.missing), complete=not self.missing)
        attrs[_CHECKSUM] = _checksum(attrs)
