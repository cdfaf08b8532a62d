"""How much faster two workers are than one, for the whole command, and what the machine allows.

    python benchmarks/workers.py [options of generate]

The default is the demo preset, which takes about 4 minutes. Run it on an idle machine with two
cores or more. Cores share their caches, memory and clock, so two runs of one worker each are also
timed side by side: they show what two cores give with nothing to coordinate.
"""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from ectopy.datasets.file import read_dataset


def seconds(output, workers, *options):
    command = [sys.executable, "-m", "ectopy", "generate", *sys.argv[1:], *options]
    command += [f"--workers={workers}", "-o", output]
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


with tempfile.TemporaryDirectory() as scratch:
    warm, first, second, *pair = (Path(scratch, f"{number}.h5") for number in range(5))
    seconds(warm, 1, "--hearts=1", "--site=lcc")  # compiles the kernels
    one, two = seconds(first, 1), seconds(second, 2)
    with ThreadPoolExecutor(2) as pool:
        beside = np.mean(list(pool.map(seconds, pair, (1, 1))))
    same = np.array_equal(read_dataset(first).ecg, read_dataset(second).ecg)
print(f"one worker {one:.1f} s, two {two:.1f} s: {one / two:.2f} times as fast; same ECGs: {same}")
print(f"two runs side by side {beside:.1f} s each: the machine allows {2 * one / beside:.2f} times")
print(f"two workers reach {beside / 2 / two:.0%} of that")
