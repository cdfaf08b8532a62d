"""Recordings kept as named arrays, in NumPy's, MATLAB's and HDF5 files."""

from __future__ import annotations

import io
import os
import subprocess
import sys
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ectopy.deferred import h5py
from ectopy.ecg.leads import key_of, lead_named, leads_among, millivolts_per, unit_in
from ectopy.ecg.readers.archives import Allowance, open_archive
from ectopy.ecg.readers.tables import RATE_NAMES, UNSTATED, on_even_clock, only_rises, time_unit
from ectopy.ecg.recording import Channels
from ectopy.errors import InputError
from ectopy.text import decode

MOST_INFLATED_BYTES = 1 << 30
MOST_NODES = 100_000  # of an HDF5 file
LONGEST_TEXT = 10_000
_TOO_LARGE = f"unpacks to over {MOST_INFLATED_BYTES >> 30} GiB, the limit; export a part"
_SIGNAL_NAMES = ("ecg", "val", "signal", "signals", "data", "psignal", "x", "tracings")
_LABEL_NAMES = ("leads", "leadnames", "labels", "channels", "channelnames", "signame", "names")
_VAGUE_RATE_NAMES = ("sr", "rate", "freq", "frequency")


def _channels(arrays: Mapping[str, np.ndarray]) -> Channels:
    """One matrix, or a vector a lead; with a rate, times, lead names and a unit if present.

    A struct's field is named `struct.field`.
    """
    arrays = {name: np.squeeze(array) for name, array in arrays.items()}
    source, samples, labels = _signals(arrays)
    nearness = {source.rpartition(".")[0]: 1, source: 2}  # its siblings, and its own attributes
    nearest_last = sorted(arrays, key=lambda name: nearness.get(name.rpartition(".")[0], 0))
    fields = {_field(name): arrays[name] for name in nearest_last}
    by_key = {key_of(name): array for name, array in fields.items()}
    labels = labels or _labels(by_key, len(samples))
    clocks = [(a, unit) for name, a in fields.items() if (unit := time_unit(name)) is not None]
    if labels is None and only_rises(samples[0]):
        samples, clocks = samples[1:], [*clocks, (samples[0], UNSTATED)]
    fs = _rate(by_key, RATE_NAMES)
    for times, unit in clocks:
        if fs is None and times.shape == samples.shape[1:] and times.dtype.kind in "iuf":
            samples, fs = on_even_clock(samples, times.astype(float), unit)
    fs = _rate(by_key, _VAGUE_RATE_NAMES) if fs is None else fs
    return Channels(samples, labels, fs, _gains(by_key, labels or [""] * len(samples)))


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def _signals(arrays: Mapping[str, np.ndarray]) -> tuple[str, np.ndarray, list[str] | None]:
    """The name of an array of the signals, (C, T) their samples, and the leads if vectors."""
    numeric = {name: a for name, a in arrays.items() if a.dtype.kind in "iuf"}
    long = {name: a for name, a in numeric.items() if max(a.shape, default=0) > 30}
    matrices = {name: a for name, a in long.items() if a.ndim == 2}
    vectors = [name for name, a in long.items() if a.ndim == 1]
    leads = {vectors[k]: long[vectors[k]] for k in leads_among(list(map(_field, vectors)))}
    if len(leads) > (2 if matrices else 0):  # beside a matrix, `i` or `d1` is something else
        if len({len(lead) for lead in leads.values()}) > 1:
            raise InputError("the leads differ in length")
        return next(iter(leads)), np.stack(list(leads.values())), list(map(_field, leads))
    if not matrices and (stacks := [name for name, a in long.items() if a.ndim == 3]):
        raise InputError(
            f"holds several recordings in `{stacks[0]}` {long[stacks[0]].shape}; save each in a"
            " file of its own"
        )
    if not matrices:
        found = ", ".join(f"{name} {a.shape}" for name, a in list(numeric.items())[:6]) or "none"
        raise InputError(f"holds no matrix of samples by leads; its arrays of numbers: {found}")
    usual = [name for name in matrices if len(matrices) == 1 or _is_signal(name)]
    if len(usual) > 1:
        usual = [name for name in usual if key_of(_field(name)) == "ecg"]
    if len(usual) != 1:
        raise InputError(
            f"holds several matrices ({', '.join(list(matrices)[:6])}); name just one `ecg`"
        )
    matrix = matrices[usual[0]]
    return usual[0], matrix.T if matrix.shape[0] > matrix.shape[1] else matrix, None


def _is_signal(name: str) -> bool:
    return key_of(_field(name)) in _SIGNAL_NAMES


def _labels(by_key: Mapping[str, np.ndarray], channels: int) -> list[str] | None:
    """The first list of texts that names leads: `labels` may hold diagnoses."""
    for key in (*_LABEL_NAMES, *by_key):
        labels = _texts(by_key.get(key))
        if len(labels) == 1:  # all in one text
            labels = labels[0].split("," if "," in labels[0] else None)
        if sum(bool(lead_named(label)) for label in labels) > (0 if key in _LABEL_NAMES else 7):
            if len(labels) != channels:
                raise InputError(f"has {len(labels)} lead names for {channels} channels")
            return labels
    return None


def _rate(by_key: Mapping[str, np.ndarray], keys: Sequence[str]) -> float | None:
    for key in keys:
        if key in by_key and len(values := np.unique(by_key[key].ravel()[:100])) == 1:
            try:
                return float(values[0])
            except (ValueError, TypeError) as error:
                raise InputError(f"its rate `{key}` is not a number of Hz") from error
    return None


def _gains(by_key: Mapping[str, np.ndarray], labels: list[str]) -> list[float | None]:
    units = _texts(by_key.get("units", by_key.get("unit")))
    if len(units) in (1, len(labels)):
        return [millivolts_per(unit) for unit in units] * (len(labels) // len(units))
    return [unit_in(label) for label in labels]


def _texts(array: np.ndarray | None) -> list[str]:
    if array is None or array.dtype.kind not in "US" or array.size > 1000:
        return []
    texts = array.ravel().tolist()
    return [(decode(x) if isinstance(x, bytes) else x).strip() for x in texts]


def read_hdf5(path: Path) -> Channels:
    """The channels in the file's arrays, with a rate, names and units in arrays or attributes."""
    try:
        arrays = _hdf5_arrays(path)
    except InputError:
        raise
    except Exception as error:  # h5py fails in many ways on a damaged file
        raise InputError(f"is a damaged or cut-short HDF5 file ({str(error)[:200]})") from error
    return _channels(arrays)


def _hdf5_arrays(path: Path) -> dict[str, np.ndarray]:
    """Each array, attribute and column of a table, under a name such as `group.array.attribute`."""
    with h5py.File(path, "r") as file:
        paths: list[str] = []

        def note(name: str) -> bool | None:
            paths.append(name)
            return len(paths) > MOST_NODES or None

        if file.visit(note):  # which follows no link, and stops at the first answer
            raise InputError(f"has over {MOST_NODES:,} parts, the limit; export one recording")
        if {"ecg", "qrs", "side"} <= set(paths):
            raise InputError("is a data set, not a recording; `evaluate` and `export` take those")
        nodes = {p.replace("/", "."): file[p] for p in paths if p[0] != "#"}
        if sum(getattr(node, "nbytes", 0) for node in nodes.values()) > MOST_INFLATED_BYTES:
            raise InputError(_TOO_LARGE)
        return dict(
            item for name, node in ({"": file} | nodes).items() for item in _parts(name, node)
        )


def _parts(name: str, node: h5py.HLObject) -> Iterator[tuple[str, np.ndarray]]:
    attributes = {k: _plain(node.attrs[k]) for k in node.attrs if not k.startswith("MATLAB_")}
    if isinstance(node, h5py.Dataset):
        values = _values(node)
        if lead_named(name.rpartition(".")[2]):  # a lead of its own has a unit of its own
            for key in {"unit", "units"} & set(attributes):
                unit = str(attributes.pop(key).astype(str).ravel()[0])
                name += f" ({unit})" if millivolts_per(unit) else ""
        if columns := values.dtype.names:
            yield from ((f"{name}.{column}", _plain(values[column])) for column in columns)
        else:
            yield name, values
    yield from ((f"{name}.{key}".lstrip("."), value) for key, value in attributes.items())


def _plain(value: object) -> np.ndarray:
    """With texts as NumPy's own, where h5py gives objects."""
    array = np.asarray(value)
    if array.dtype.kind in "OS" and array.size <= 1000:
        items = array.ravel().tolist()
        return np.array([decode(x) if isinstance(x, bytes) else str(x) for x in items])
    return array


def _is_text(node: h5py.HLObject) -> bool:
    return node.attrs.get("MATLAB_class") in (b"char", "char")


def _values(node: h5py.Dataset) -> np.ndarray:
    if node.external or node.is_virtual:
        raise InputError("points into other files")
    if _is_text(node):  # UTF-16 codes, a string a column
        columns = node[()].T if node.ndim == 2 and node.size <= LONGEST_TEXT else [[]]
        return np.array(["".join(map(chr, codes)) for codes in columns])
    if h5py.check_ref_dtype(node.dtype) and node.size <= 1000:  # a cell array
        cells = [node.file[reference] for reference in node[()].ravel()]
        return np.array([_values(cell)[0] for cell in cells if _is_text(cell)], str)
    return _plain(node[()])


def read_matlab(path: Path) -> Channels:
    """The channels in the file's variables, or in the fields of its structs."""
    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            return read_hdf5(path)
    program = Path(__file__).with_name("mat_process.py")
    done = subprocess.run(
        [sys.executable, "-P", program, path.absolute(), str(MOST_INFLATED_BYTES)],
        capture_output=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    if done.returncode:
        cause = decode(done.stderr).strip().rpartition("\n")[2][:200] or "its reader crashed"
        too_large = "MemoryError" in cause
        raise InputError(_TOO_LARGE if too_large else f"is not a whole MATLAB file ({cause})")
    names, *arrays = np.load(io.BytesIO(done.stdout)).values()
    return _channels(dict(zip(names.tolist(), arrays, strict=True)))


def read_numpy(path: Path) -> Channels:
    """The channels in an array, a record array with a field a lead, or an archive of arrays."""
    if zipfile.is_zipfile(path):
        open_archive(path, Allowance.of(path, MOST_INFLATED_BYTES)).close()
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            fields = loaded.dtype.names
            arrays = {name: loaded[name] for name in fields} if fields else {"array": loaded}
        else:
            with loaded:
                arrays = {name: np.asarray(loaded[name]) for name in loaded.files}
        for array in arrays.values():
            if array.dtype.kind == "U":  # NumPy does not check that these are characters
                array.tobytes().decode("utf-32-be" if array.dtype.str[0] == ">" else "utf-32-le")
    except Exception as error:  # the header is parsed as Python, which can fail in any way
        if "object" in str(error).lower() and isinstance(error, ValueError):
            raise InputError("holds pickled Python objects; save plain arrays instead") from error
        raise InputError(f"is damaged or cut short ({str(error)[:200]})") from error
    return _channels(arrays)
