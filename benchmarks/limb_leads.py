"""How often mislabelled limb leads stop an answer: python benchmarks/limb_leads.py FOLDER..."""

import sys
from itertools import combinations

from ectopy.ecg.quality import limb_faults
from ectopy.ecg.readers.inputs import recordings_in

for folder in sys.argv[1:]:
    doubted = swaps = stopped = 0
    with recordings_in(folder) as sources:
        for source in sources:
            recording = source.read()
            doubted += len(limb_faults(recording.signals, recording.fs))
            for pair in map(list, combinations(range(6), 2)):
                signals = recording.signals.copy()
                signals[pair] = signals[pair[::-1]]
                stopped += any(finding.stops for finding in limb_faults(signals, recording.fs))
                swaps += 1
    print(f"{folder}: {doubted} of {len(sources)} doubted; {stopped} of {swaps} swaps stopped")
