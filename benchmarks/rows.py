"""The client's time and memory from 2,496 to 250,000 rows of stand-in beats, and what they project.

    python benchmarks/rows.py [HEARTS ...]

About 4 minutes, and 14 GB in the temporary folder. The stand-in beats are noise of the real size.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from ectopy.cluster.progress import duration
from ectopy.cluster.resources import estimate
from ectopy.studies.study import load_study

ROOT = Path(__file__).resolve().parents[1]
PROJECTED = [("standard", 16), ("paper", 16), ("paper", 1603), ("population", 1603)]


def measure(hearts):
    """The client's wall time, CPU time and peak memory. It holds the scheduler too."""
    with tempfile.TemporaryDirectory() as scratch:
        options = [f"--hearts={hearts}", "--workers=2", "-o", f"{scratch}/data.h5"]
        command = [sys.executable, "-m", "tests.cluster.standin", "{}", "generate", *options]
        start, cpu_s, peak = time.perf_counter(), 0.0, 0
        client = psutil.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL)
        while client.poll() is None:
            with suppress(psutil.NoSuchProcess):
                cpu_s, peak = sum(client.cpu_times()[:2]), max(peak, client.memory_info().rss)
            time.sleep(0.1)
        if client.returncode:
            sys.exit("the run failed")
        return time.perf_counter() - start, cpu_s, peak


def projected_s(cost, cores, client_s):
    """The work spread evenly, or the longest chain of tasks, and then the client's share."""
    spread = 3600 * cost.core_hours / cores
    return max(spread, cost.build_s + cost.beat_s) + client_s * cost.beats


print("| Rows | Time, s | ms a row | Client CPU, s | Client memory, MB |\n|---|---|---|---|---|")
for hearts in map(int, sys.argv[1:] or (16, 160, 1603)):
    cost = estimate(load_study(hearts=hearts))
    wall_s, cpu_s, peak = measure(hearts)
    figures = f"{wall_s:.1f} | {1000 * wall_s / cost.rows:.2f} | {cpu_s:.1f} | {peak / 1e6:.0f}"
    print(f"| {cost.rows:,} | {figures} |", flush=True)
client_s = wall_s / cost.beats

print(f"\nA projection, not a measurement, with {1000 * client_s:.1f} ms of the client a beat.")
print("It leaves out waiting in the queue, starting workers, and moving subjects.\n")
print("| Preset | Rows | Core-hours | 100 cores | 1,000 cores |\n|---|---|---|---|---|")
for preset, hearts in PROJECTED:
    cost = estimate(load_study(preset=preset, hearts=hearts))
    times = " | ".join(duration(projected_s(cost, cores, client_s)) for cores in (100, 1000))
    print(f"| {preset} | {cost.rows:,} | {cost.core_hours:.1f} | {times} |")
