"""The figures of `generate --dry-run` against one heart and some beats of each preset.

    python benchmarks/estimates.py [PRESET ...]

About 2 minutes, most of it for `paper`. Times are CPU times, in a fresh process for each preset.
"""

import multiprocessing
import pickle
import resource
import sys
import time

from threadpoolctl import threadpool_limits

from ectopy.cluster.resources import estimate
from ectopy.origins import DEFAULT_SITES
from ectopy.sim.beat import simulate_beats
from ectopy.sim.subject import build_subject
from ectopy.studies.study import PRESETS, load_study

DASK_BYTES = 60e6  # what a worker process holds before its first task


def measure(preset):
    """Seconds for a heart with its solver's set-up, and a beat; bytes of a worker."""
    settings = load_study(preset=preset).settings
    with threadpool_limits(1):
        sites = DEFAULT_SITES if settings.solver == "eikonal" else ["free-wall"]
        coarse = settings.model_copy(update={"resolution_mm": 2.0})
        list(simulate_beats(build_subject(0, coarse), sites, coarse))  # compiles
        start = time.process_time()
        subject = build_subject(0, settings)
        packed = len(pickle.dumps(subject))
        list(simulate_beats(subject, ["lcc"], settings))
        first = time.process_time()
        list(simulate_beats(subject, sites, settings))
        beat_s = (time.process_time() - first) / len(sites)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    return first - start - beat_s, beat_s, peak + 2 * packed + DASK_BYTES


if __name__ == "__main__":
    print("Measured (estimated)\n")
    print("| Preset | Heart, s | Beat, s | Core-hours | Worker, MB |")
    print("|---|---|---|---|---|")
    for preset in sys.argv[1:] or PRESETS:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            build_s, beat_s, worker = pool.apply(measure, (preset,))
        cost = estimate(load_study(preset=preset))
        pairs = [
            (build_s, cost.build_s),
            (beat_s, cost.beat_s),
            ((cost.hearts * build_s + cost.beats * beat_s) / 3600, cost.core_hours),
            (worker / 1e6, cost.worker_bytes / 1e6),
        ]
        cells = " | ".join(f"{measured:.4g} ({guessed:.4g})" for measured, guessed in pairs)
        print(f"| {preset} | {cells} |", flush=True)
