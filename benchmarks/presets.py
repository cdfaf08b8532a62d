"""Time `ectopy generate` as a user runs it, and watch its workers' memory.

python benchmarks/presets.py --preset standard -o out/standard.h5
"""

import subprocess
import sys
import time
from contextlib import suppress

import psutil

from ectopy.datasets.file import count_rows


def main() -> None:
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-m", "ectopy", "generate", *sys.argv[1:]], stdout=subprocess.PIPE
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max([peak, *(child.memory_info().rss for child in process.children(True))])
        time.sleep(0.25)
    seconds = time.perf_counter() - start
    if process.returncode:
        sys.exit(process.returncode)
    rows = count_rows(process.stdout.read().decode().splitlines()[-1])
    print(f"{rows} ECGs in {seconds:.0f} s, {rows / seconds * 3600:.0f} an hour")
    print(f"largest worker: {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
