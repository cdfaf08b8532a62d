"""VTK's readers, in a process of their own: a damaged file can crash them or make them loop."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

CPU_S = (4, 1e-6)  # that a reader gets: at least, and for each byte
_SCRIPT = Path(__file__).with_name("vtk_script.py")


def read_arrays(path: Path, size: int) -> dict[str, np.ndarray]:
    """The mesh in a file of `size` bytes, unchecked, or ValueError if it cannot be read.

    The keys are points, connectivity, offsets and types, and cell/, point/ or field/ before the
    name of each array.
    """
    with tempfile.TemporaryDirectory() as scratch:
        output, cpu_s = Path(scratch, "mesh.npz"), round(CPU_S[0] + CPU_S[1] * size)
        command = [sys.executable, "-P", *map(str, (_SCRIPT, path.absolute(), output, cpu_s))]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
        if done.returncode == 1 and b"Traceback" in done.stderr:  # not the file's fault
            cause = done.stderr.decode(errors="replace").strip().splitlines()[-1]
            raise ChildProcessError(f"{path}: cannot be read: {cause}")
        if done.returncode:
            raise ValueError(f"VTK's reader ended with the status {done.returncode}")
        with np.load(output) as saved:
            return {str(name): saved[f"arr_{k}"] for k, name in enumerate(saved["names"])}
