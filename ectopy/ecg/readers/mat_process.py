"""A program that turns a MAT-file of version 4 to 7 into NumPy's archive, on standard output.

SciPy's reader trusts the file: one damaged byte can crash it, and it inflates variables without
limit. So it runs in a process of its own, as `python mat_process.py FILE MOST_BYTES`.
"""

import io
import resource
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.io


def _arrays(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    """The real numbers and the texts, under names such as `ecg.leads` or `beats{2}`."""
    if isinstance(value, scipy.io.matlab.mat_struct):
        value = vars(value)
    if isinstance(value, dict):
        for field, inner in value.items():
            if field and not field.startswith("_"):
                yield from _arrays(f"{name}.{field}".lstrip("."), inner)
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        cells = value if isinstance(value, list) else np.asarray(value).ravel("F").tolist()
        if all(isinstance(cell, str) for cell in cells):
            yield name, np.array(cells, str)
        else:
            for k, cell in enumerate(cells, 1):
                yield from _arrays(f"{name}{{{k}}}", cell)
    elif (array := np.asarray(value)).dtype.kind in "iufU" and array.size:
        yield name, array


def main(path: str, most_bytes: int) -> None:
    """Raises MemoryError if the arrays hold over `most_bytes`."""
    with suppress(ValueError):  # the system's own limit is lower
        resource.setrlimit(resource.RLIMIT_DATA, (3 * most_bytes + (1 << 30),) * 2)  # with copies
    warnings.filterwarnings("error", ".*(corrupt|Unreadable)")
    arrays = dict(_arrays("", scipy.io.loadmat(path, appendmat=False, simplify_cells=True)))
    if sum(array.nbytes for array in arrays.values()) > most_bytes:
        raise MemoryError
    np.savez(archive := io.BytesIO(), list(arrays), *arrays.values())
    sys.stdout.buffer.write(archive.getbuffer())


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
