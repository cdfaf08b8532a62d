"""Time and memory of `ectopy predict` on a made-up 12-lead Holter recording at 250 Hz.

    python benchmarks/holter.py [--hours 24] [--format edf|hea] [--earlier FOLDER]

A quarter of the beats are ectopic, of two shapes. There is hum, wander and noise, and an electrode
moves for two seconds in every ten minutes. FOLDER holds an earlier release, which gets one hour.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from ectopy.ecg.leads import LEADS
from tests.ecg.made_up import disturbances, motion, signals

ROOT = Path(__file__).resolve().parents[1]
FS, PART_S = 250, 600
PATTERN = ("SSESSSLSSESS" * 63)[:750]  # ten minutes


def parts(count):
    """(12, T) µV of each ten minutes."""
    beats = signals(PATTERN, FS)[:, : PART_S * FS]
    for seed in range(count):
        x = beats + disturbances(PART_S * FS, FS, seed=seed)
        x[6 + seed % 6, 100 * FS : 102 * FS] += motion(2 * FS, FS, seed=seed)
        yield (1000 * x).round().astype("<i2")


def write(path, hours):
    seconds, head = 3600 * hours, ""
    if path.suffix == ".hea":
        lines = [f"holter.dat 16 1000 16 0 0 0 0 {lead}" for lead in LEADS]
        path.write_text("\n".join([f"holter 12 {FS} {FS * seconds}", *lines]))
    else:
        head = f"{0:<168}01.01.0000.00.00{256 * 13:<52}{seconds:<8}{1:<8}{12:<4}"
        head += "".join(f"{lead:<16}" for lead in LEADS)
        fields = ("", 80), ("uV", 8), *[(-32768, 8), (32767, 8)] * 2, ("", 80), (FS, 8), ("", 32)
        head += "".join(f"{value:<{width}}" * 12 for value, width in fields)
    with (path if head else path.with_suffix(".dat")).open("wb") as file:
        file.write(head.encode())
        for x in parts(seconds // PART_S):
            file.write((x.reshape(12, -1, FS).swapaxes(0, 1) if head else x.T).tobytes())


def seconds_an_hour(release, hours, suffix):
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, f"holter.{suffix}"), hours)
        command = [sys.executable, "-m", "ectopy", "predict", path, "--json"]
        start = time.perf_counter()
        with subprocess.Popen(command, cwd=release, stdout=subprocess.PIPE) as process:
            answer, usage = json.loads(process.stdout.read()), os.wait4(process.pid, 0)[2]
        seconds = time.perf_counter() - start
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(
        f"{release}: {hours} h in {seconds:.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s of CPU)"
        f" and {peak_mb:.0f} MB; {answer['ectopic_beats']} ectopic beats of"
        f" {6 * hours * (len(PATTERN) - PATTERN.count('S'))}, in {len(answer['shapes'])} shapes"
    )
    return seconds / hours


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--format", choices=("edf", "hea"), default="edf")
    parser.add_argument("--earlier", type=Path)
    args = parser.parse_args()
    ours = seconds_an_hour(ROOT, args.hours, args.format)
    if args.earlier:
        print(f"{seconds_an_hour(args.earlier, 1, args.format) / ours:.1f} times as fast")


if __name__ == "__main__":
    main()
