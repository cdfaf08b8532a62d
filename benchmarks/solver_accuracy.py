"""What the solver's short cuts do to a heart's ECG.

    python benchmarks/solver_accuracy.py skipping|train|resolution [--site NAME]... [--mm MM]

skipping    against every node at every step, over 600 ms
train       pacing each cell alone against the whole-tissue train, over 600 ms
resolution  the QRS against that of the paper preset's 0.4 mm, for all sites and placements
"""

import argparse
import os

import numpy as np

from ectopy.origins import DEFAULT_SITES
from ectopy.sim.beat import Beat, simulate_beat
from ectopy.sim.settings import Settings
from ectopy.sim.subject import build_subject

LARGEST_SHIFT_MS = 5


def settings_at(resolution_mm: float, window_ms: int = 300, **monodomain: object) -> Settings:
    return Settings(resolution_mm=resolution_mm, window_ms=window_ms, monodomain=monodomain)


def ecg_distance(ecg: np.ndarray, reference: np.ndarray) -> float:
    """The largest relative L2 difference over the placements of two (P, 12, T) ECGs."""
    norms = (np.linalg.norm(x, axis=(1, 2)) for x in (ecg - reference, reference))
    return float(np.divide(*norms).max())


def beats(heart: int, sites: list[str], settings: Settings) -> list[Beat]:
    threads = os.cpu_count() or 1
    subject = build_subject(heart, settings, threads)
    return [simulate_beat(subject, site, settings, threads) for site in sites]


def qrs_correlation(ecg: np.ndarray, reference: np.ndarray, bounds: np.ndarray) -> float:
    """Of the leads joined into one vector, within the reference's QRS, at the best shift."""
    padded = np.pad(ecg, ((0, 0), (LARGEST_SHIFT_MS, LARGEST_SHIFT_MS)), "edge")
    samples = np.arange(*bounds)
    shifted = (padded[:, samples + shift] for shift in range(2 * LARGEST_SHIFT_MS + 1))
    return max(np.corrcoef(x.ravel(), reference[:, samples].ravel())[0, 1] for x in shifted)


def compare_grids(heart: int, sites: list[str], mm: float) -> None:
    coarse, fine = beats(heart, sites, settings_at(mm)), beats(heart, sites, settings_at(0.4))
    lowest = []
    for site, ours, known in zip(sites, coarse, fine, strict=True):
        scores = list(map(qrs_correlation, ours.ecg, known.ecg, known.qrs))
        lowest.append(min(scores))
        print(f"{site:<16} QRS correlation {min(scores):.4f} to {max(scores):.4f}")
    print(f"lowest of {len(sites)} sites × {len(scores)} placements: {min(lowest):.4f}")


def compare_settings(heart: int, sites: list[str], mm: float, **exact: object) -> None:
    quick = beats(heart, sites, settings_at(mm, 600))
    slow = beats(heart, sites, settings_at(mm, 600, **exact))
    for site, ours, known in zip(sites, quick, slow, strict=True):
        shift = np.nanmax(np.abs(ours.activation_ms - known.activation_ms))
        score = min(map(qrs_correlation, ours.ecg, known.ecg, known.qrs))
        left = np.abs(ours.ecg[..., -1]).max()
        print(
            f"{site:<16} activation within {shift:.2f} ms, ECG within "
            f"{ecg_distance(ours.ecg, known.ecg):.2%}, QRS correlation {score:.4f}, "
            f"{left:.3f} mV left at 600 ms"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["skipping", "train", "resolution"])
    parser.add_argument("--site", action="append")
    parser.add_argument("--heart", type=int, default=0)
    parser.add_argument("--mm", type=float, default=0.8)
    given = parser.parse_args()
    if given.what == "resolution":
        compare_grids(given.heart, given.site or list(DEFAULT_SITES), given.mm)
    else:
        exact = {"skip": False} if given.what == "skipping" else {"pacing": "tissue"}
        chosen = given.site or ["lcc", "anteroseptal-1", "sinus"]
        compare_settings(given.heart, chosen, given.mm, **exact)
