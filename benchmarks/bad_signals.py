"""Spoil real recordings, and count what `beats` and `predict` make of it.

    python benchmarks/bad_signals.py LUDB [MORE_PVC_RECORDS...]

The folders hold WFDB records, or NumPy arrays at 500 Hz. Motion is 1 to 4 s of noise of 1.5 mV RMS,
in one chest lead, in a band drawn from BANDS_HZ. A jolt is 300 ms of it, on a record's only PVC.
"""

import json
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from ectopy import find_beats, predict, read_recording
from ectopy.ecg.leads import LEADS
from tests.ecg.made_up import motion, swapped

BANDS_HZ = ((0.5, 5), (1, 10), (1, 20), (5, 30))
CLEAR_MS = 300  # between the noise and a PVC
JOLT_MS, JOLTS = 300, 10  # of each record


def records(folder):
    paths = sorted([*Path(folder).glob("*.hea"), *Path(folder).glob("*.npy")])
    return [read_recording(path, 500) for path in paths]


def diagnoses(recording):
    return Path(recording.name).read_text().lower()


def with_motion(recording, rng, spared_ms=()):
    """The recording with a burst away from the (N, 2) `spared_ms`, and its lead; or None."""
    fs, total = recording.fs, recording.signals.shape[1]
    for _ in range(200):
        length = int(rng.uniform(1, 4) * fs)
        start = rng.integers(total - length)
        first_ms, last_ms = np.array([start, start + length]) * 1000 / fs + [-CLEAR_MS, CLEAR_MS]
        if not any(first_ms < stop and onset < last_ms for onset, stop in spared_ms):
            lead, band = rng.integers(6, 12), BANDS_HZ[rng.integers(len(BANDS_HZ))]
            x = recording.signals.copy()
            x[lead, start : start + length] += motion(length, fs, 1.5, band, rng.integers(2**32))
            return replace(recording, signals=x), LEADS[lead]
    return None


def warned(beats, *words):
    return any(all(word in warning for word in words) for warning in beats.warnings)


def motion_without_pvcs(ludb, rng):
    counts = Counter()
    for recording in ludb:
        if not any(word in diagnoses(recording) for word in ("extrasystole", "pacing")):
            noisy, lead = with_motion(recording, rng)
            before, after = find_beats(recording), find_beats(noisy)
            counts["records"] += 1
            gained = (after.kind == "ectopic").sum() > (before.kind == "ectopic").sum()
            counts["gain_an_ectopic_beat"] += int(gained)
            counts["lead_named"] += warned(after, lead, "noisy")
            counts["warned_without_added_noise"] += warned(before, "noisy")
    return counts


def motion_beside_pvcs(recordings, rng):
    counts = Counter()
    for recording in recordings:
        clean = predict(recording)
        pvcs = clean.beats.qrs[clean.beats.kind == "ectopic"]
        if len(pvcs) and (spoilt := with_motion(recording, rng, pvcs)):
            counts["records"] += 1
            counts["with_a_side"] += clean.side is not None
            counts["side_changed"] += predict(spoilt[0]).side != clean.side
    return counts


def jolts_on_the_only_pvc(recordings, rng):
    counts = Counter()
    for recording in recordings:
        clean, per_ms = predict(recording), recording.fs / 1000
        pvcs = clean.beats.qrs[clean.beats.kind == "ectopic"]
        for _ in range(JOLTS if len(pvcs) == 1 and clean.side else 0):
            start = max(0, int((pvcs.mean() - rng.uniform(0.3, 0.7) * JOLT_MS) * per_ms))
            x, band = recording.signals.copy(), BANDS_HZ[rng.integers(len(BANDS_HZ))]
            part = x[rng.integers(6, 12), start : start + int(JOLT_MS * per_ms)]
            part += motion(len(part), recording.fs, 1.5, band, rng.integers(2**32))
            spoilt = predict(replace(recording, signals=x))
            counts["trials"] += 1
            counts["warned"] += warned(spoilt, "noisy")
            flipped = spoilt.side not in (None, clean.side)
            counts["flipped_unwarned"] += flipped and not warned(spoilt, "noisy")
    return counts


def swapped_electrodes(ludb, rng):
    counts = Counter(records=len(ludb))
    for recording in ludb:
        plain = find_beats(recording)
        counts["arms_falsely"] += warned(plain, "arm electrodes")
        counts["arm_and_leg_falsely"] += warned(plain, "left leg")
        counts["chest_falsely"] += warned(plain, "out of order")
        k = rng.integers(6, 11)
        for name, pair, words in (
            ("arms", ("RA", "LA"), "arm electrodes"),
            ("arm_and_leg", ("RA", "LL"), "left leg"),
            ("chest_neighbours", LEADS[k : k + 2], "out of order"),
        ):
            wrong = replace(recording, signals=swapped(recording.signals, *pair))
            counts[name] += warned(find_beats(wrong), words)
    return counts


def measure(ludb_folder, *pvc_folders, seed=0):
    ludb, rng = records(ludb_folder), np.random.default_rng(seed)
    pvcs = [r for r in ludb if "ventricular extrasystole" in diagnoses(r)]
    pvcs += [r for folder in pvc_folders for r in records(folder)]
    return {
        "motion_without_pvcs": motion_without_pvcs(ludb, rng),
        "motion_beside_pvcs": motion_beside_pvcs(pvcs, rng),
        "swapped_electrodes": swapped_electrodes(ludb, rng),
        "jolts_on_the_only_pvc": jolts_on_the_only_pvc(pvcs, rng),
    }


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:]), indent=1) if sys.argv[1:] else __doc__)
