"""The CPU time and the peak memory of `train` and `evaluate`, each in a process of its own.

    python benchmarks/learning.py train SIMULATED.h5 [METHOD ...]
    python benchmarks/learning.py evaluate PATIENTS.h5 [BEATS ...]

`evaluate` repeats the set's rows into patients of 1,000 beats, with rows as long as `import` makes
them. `train` can also time another release, if PYTHONPATH points there.
"""

import os
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import ectopy

BEATS_A_PATIENT, ROW_MS = 1000, 2000


def measure(label, *arguments):
    command = [sys.executable, "-P", "-m", "ectopy", *map(str, arguments)]
    silent = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    _, status, used = os.wait4(
        os.posix_spawn(command[0], command, os.environ, file_actions=silent), 0
    )
    if status:
        sys.exit(f"{label} failed")
    gigabytes = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(f"{label}: {used.ru_utime + used.ru_stime:.1f} s of CPU, {gigabytes:.2f} GB", flush=True)


def write_holters(source, path, beats):
    from ectopy.datasets.file import DatasetWriter  # elsewhere in other releases

    data = ectopy.read_dataset(source)
    with DatasetWriter(path) as writer:
        for patient in range(beats // BEATS_A_PATIENT):
            one = data.take([patient % len(data)])
            ecg = one.ecg.take(np.arange(ROW_MS), axis=2, mode="clip")
            one = replace(one, ecg=ecg, sinus=ecg, sinus_qrs=one.qrs, subject=[str(patient)])
            for _ in range(10):  # a child's peak counts what its parent held
                writer.append(one.take([0] * (BEATS_A_PATIENT // 10)))


def main(task, source, *sizes):
    with tempfile.TemporaryDirectory() as scratch:
        if task == "train":
            for method in sizes or ("svm-raw", "svm-features", "extra-trees"):
                measure(method, "train", source, "--method", method, "-o", Path(scratch, method))
        else:
            for beats in map(int, sizes or (10_000, 100_000)):
                write_holters(source, path := Path(scratch, f"{beats}.h5"), beats)
                measure(f"{beats:,} beats", "evaluate", "shipped", path)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
