"""Time and memory of `ectopy predict` as a whole process, on 10 s and on an hour at 1 kHz.

    python benchmarks/predict_time.py [MODEL]

The recordings are made up: sinus beats and ectopic beats of two shapes, with noise, hum and wander.
"""

import json
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

PATTERN = "SSESSSLSSESS"  # 9.6 s
CASES = {"10 s": (1, 5, "2 s"), "1 hour": (375, 1, "60 s, 2 GB")}  # patterns, runs, target


def write(folder: Path, patterns: int) -> None:
    from ectopy.datasets.export import WRITERS
    from tests.ecg.made_up import disturbances, signals

    x = signals(PATTERN * patterns, 1000)
    x += disturbances(x.shape[1], 1000)
    for writer in WRITERS.values():
        for name, content in writer(x, "ecg", False).items():
            (folder / name).write_bytes(content)


def predict(path: Path, options: list[str]) -> tuple[float, float, dict]:
    """Seconds, peak GB and the answer."""
    command = [sys.executable, "-m", "ectopy", "predict", str(path), "--json", *options]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        answer = json.loads(process.stdout.read())
        usage = os.wait4(process.pid, 0)[2]
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - start, peak_bytes / 1e9, answer


def main() -> None:
    options = ["--model", sys.argv[1]] if sys.argv[1:] else []
    for case, (patterns, runs, target) in CASES.items():
        with tempfile.TemporaryDirectory() as scratch:
            # In a process of its own, since a child's peak memory starts from its parent's.
            writer = multiprocessing.Process(target=write, args=(Path(scratch), patterns))
            writer.start()
            writer.join()
            for name in ("ecg.hea", "ecg.csv"):
                results = [predict(Path(scratch, name), options) for _ in range(runs)]
                seconds, gigabytes, answers = zip(*results, strict=True)
                print(
                    f"{case:7}{name}: {statistics.median(seconds):5.2f} s, {max(gigabytes):.2f} GB"
                    f" (target {target}); {answers[0]['ectopic_beats']} ectopic beats"
                    f" of {3 * patterns}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
