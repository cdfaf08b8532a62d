"""Which hospital records pass the gate, as they are and spoilt.

    python benchmarks/rhythms.py FOLDER

The folder holds WFDB records of 10 s with SNOMED diagnoses, as Chapman-Shaoxing's do.
"""

import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from ectopy import find_beats, read_recording
from ectopy.datasets.select import select_beat
from ectopy.ecg.leads import twelve_leads
from tests.ecg.made_up import motion

# Premature beat, bigeminy, escape beat, fusion beat, escape trigeminy.
VENTRICULAR = {"17338001", "11157007", "75532003", "13640000", "251180001"}


def noisy(recording, rng, rms, band_hz, envelope=1):
    """With noise at each of the nine electrodes, of a size that differs between them."""
    samples, fs = recording.signals.shape[1], recording.fs
    sizes, seeds = rms * rng.lognormal(0, 0.5, 9), rng.integers(2**32, size=9)
    noise = [motion(samples, fs, size, band_hz, k) for size, k in zip(sizes, seeds, strict=True)]
    noise = envelope * np.array(noise)
    return recording.signals + twelve_leads(noise[:3], noise[3:])


def shaken(recording, rng):
    t = np.arange(recording.signals.shape[1]) / recording.fs
    envelope = np.exp(-0.5 * ((t - rng.uniform(0, t[-1])) / rng.uniform(0.1, 0.6)) ** 2)
    return noisy(recording, rng, 0.15, (1, 12), envelope)


def printout(recording, rng):
    half = recording.signals.shape[1] // 2
    return np.vstack([recording.signals[:6, :half], recording.signals[6:, -half:]])


CASES = {
    "as recorded": lambda r, rng: r.signals,
    "up to 1 s cut off each end": lambda r, rng: r.signals[
        :, rng.integers(r.fs) : -1 - rng.integers(r.fs)
    ],
    "at half the rate": lambda r, rng: resample_poly(r.signals, 1, 2, 1, padtype="line"),
    "limb leads at half the gain": lambda r, rng: r.signals * np.repeat([[0.5], [1]], 6, 0),
    "25 µV of muscle noise": lambda r, rng: noisy(r, rng, 0.025, (15, 120)),
    "0.12 mV of wander": lambda r, rng: noisy(r, rng, 0.12, (0.15, 1.2)),
    "a shake of 0.15 mV in all electrodes": shaken,
    "as a 6 × 2 printout": printout,
}


def main(folder):
    paths = sorted(Path(folder).glob("*.hea"))
    codes = [re.findall(r"\d+", re.search("Dx:.*", path.read_text())[0]) for path in paths]
    ventricular = np.array([not VENTRICULAR.isdisjoint(own) for own in codes])
    recordings = list(map(read_recording, paths))
    for case, spoil in CASES.items():
        rng, passed = np.random.default_rng(0), []
        for recording in recordings:
            fs = recording.fs / 2 if case == "at half the rate" else recording.fs
            spoilt = replace(recording, signals=spoil(recording, rng).astype("f4"), fs=fs)
            passed.append(select_beat(find_beats(spoilt)).reason is None)
        false = [path.stem for path in np.array(paths)[passed & ~ventricular]]
        found = f"{(passed & ventricular).sum()} of {ventricular.sum()} with ventricular beats"
        print(f"{case}: {found}; {len(false)} of {(~ventricular).sum()} others", *false, flush=True)


if __name__ == "__main__":
    main(sys.argv[1]) if sys.argv[1:] else print(__doc__)
