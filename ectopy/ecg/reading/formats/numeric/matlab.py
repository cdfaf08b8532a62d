"""MATLAB files: version 4 through SciPy, 5 to 7 through `mat5`, and 7.3, which is HDF5."""

import warnings
from pathlib import Path

import numpy as np

from ectopy.deferred import scipy_io
from ectopy.ecg.reading.formats.numeric import hdf5, mat5
from ectopy.ecg.reading.formats.numeric.arrays import channels_of
from ectopy.ecg.recording import Channels
from ectopy.errors import InputError


def read(path: Path) -> Channels:
    """The channels in the file's variables, or in the fields of its structs."""
    with path.open("rb") as file:
        start = file.read(128)
    try:
        if start.startswith(b"MATLAB 7.3"):
            arrays = hdf5.arrays_in(path)
        elif start[124:] in mat5.BYTE_ORDERS:
            arrays = mat5.variables(path.read_bytes())
        elif 0 in start[:4]:
            arrays = _read_version_4(path)
        else:
            raise ValueError("its header names no version")
    except InputError:
        raise
    except Exception as error:  # the libraries fail in many ways on a damaged file
        raise InputError(f"is not a whole MATLAB file ({str(error)[:200]})") from error
    return channels_of(arrays)


def _read_version_4(path: Path) -> dict[str, np.ndarray]:
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # such as "returned data may be corrupt"
        variables = scipy_io.loadmat(path)
    return {name: a for name, a in variables.items() if isinstance(a, np.ndarray)}
