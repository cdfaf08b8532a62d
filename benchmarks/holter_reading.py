"""Time and memory of reading a 12-lead Holter file in parts: python benchmarks/holter_reading.py"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from ectopy.ecg.leads import LEADS, limb_leads
from ectopy.ecg.readers.read import open_recording

FS = 250
PART_S = 600


def minute() -> np.ndarray:
    """(12, T) µV of a beat a second, with noise."""
    rng, t = np.random.default_rng(0), np.arange(60 * FS) / FS
    eight = np.outer(rng.uniform(300, 1500, 8), np.exp(-0.5 * ((t % 1 - 0.5) / 0.015) ** 2))
    eight += rng.normal(0, 10, eight.shape)
    return np.vstack([limb_leads(*eight[:2]), eight[2:]]).round().astype("<i2")


def write(path: Path, seconds: int) -> None:
    if path.suffix == ".hea":
        lines = [f"holter.dat 16 1000 16 0 0 0 0 {lead}" for lead in LEADS]
        path.write_text("\n".join([f"holter 12 {FS} {FS * seconds}", *lines]))
        path, head, data = path.with_suffix(".dat"), "", minute().T.tobytes()
    else:
        head = f"{0:<168}01.01.0000.00.00{256 * 13:<52}{seconds:<8}{1:<8}{12:<4}"
        head += "".join(f"{lead:<16}" for lead in LEADS)
        fields = ("", 80), ("uV", 8), *[(-32768, 8), (32767, 8)] * 2, ("", 80), (FS, 8), ("", 32)
        head += "".join(f"{value:<{width}}" * 12 for value, width in fields)
        data = minute().reshape(12, -1, FS).transpose(1, 0, 2).tobytes()
    with path.open("wb") as file:
        file.write(head.encode())
        for _ in range(seconds // 60):
            file.write(data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    hours = parser.parse_args().hours
    for name in ("holter.edf", "holter.hea"):
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, name), 3600 * hours)
            started = time.process_time()
            file = open_recording(path)
            opened = time.process_time()
            for start_s in range(0, round(file.duration_s), PART_S):
                file.read(start_s, start_s + PART_S)
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(
                f"{name}: {hours} h opened in {opened - started:.2f} s of CPU, and read in"
                f" {time.process_time() - opened:.1f} s; at most {peak_mb:.0f} MB so far"
            )


if __name__ == "__main__":
    main()
