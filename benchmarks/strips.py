"""How long rhythm strips take to export, and how many of their beats `beats` finds.

    python benchmarks/strips.py DATA.h5 [STRIPS]

DATA.h5 is a simulated set with whole T waves, as from `generate --preset population --window 600`.
"""

import csv
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import wfdb

import ectopy

if __name__ == "__main__":
    count, tally = int(sys.argv[2]) if sys.argv[2:] else 1000, Counter()
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter(), time.process_time()
        ectopy.export_dataset(sys.argv[1], folder, strips=count)
        wall, cpu = time.perf_counter() - start[0], time.process_time() - start[1]
        print(f"{count} strips in {wall:.1f} s ({cpu:.1f} s of CPU)")
        for row in csv.DictReader(Path(folder, "labels.csv").read_text().splitlines()):
            path = Path(folder, row["file"])
            marks = wfdb.read_annotations(path.with_suffix(".atr"))
            beats = ectopy.find_beats(ectopy.read_recording(path))
            onsets, offsets = beats.qrs[beats.kind == "ectopic"].T
            for at, symbol in zip(marks.sample_indices, marks.symbols, strict=True):
                for group in (symbol, f"{symbol} in {row['pattern']}"):
                    tally[group, True] += ((onsets <= at) & (at <= offsets)).any()
                    tally[group, None] += 1
    for group in sorted({group for group, _ in tally}):
        share = tally[group, True] / tally[group, None]
        print(f"{group}: {share:.1%} of {tally[group, None]} are found as ectopic")
