"""How far `locate` errs on simulations, and what it costs.

    python benchmarks/locate.py sides FOLDER HEART... [--preset NAME]
    python benchmarks/locate.py error HEART [--seed N] [--keep TRUTH.npz]
    python benchmarks/locate.py time HEART RECORDING

`sides` scores the shipped model on the twelve outflow sites of hearts that it never learnt from,
each with a pose, a body and a conduction from the population. FOLDER keeps the simulations.

The truth of `error` shares the heart file with `locate` and nothing else. It is solved by the
monodomain equation on a finer grid, in other people's bodies, with their speeds up to 15 % further
off and their electrodes misplaced and then shifted. Each beat is a noisy recording of its own.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import ectopy
from ectopy.sim.sites import focus_names
from ectopy.sim.subject import open_traits, subject_around

PEOPLE, FOCI, NOISE_MV = 12, 96, 0.015


def sides(options: argparse.Namespace) -> None:
    files = [{"path": path, "vary": True} for path in options.hearts]
    options.folder.mkdir(exist_ok=True)
    for preset in options.preset or ("population", "standard"):
        if not (path := options.folder / f"{preset}.h5").exists():
            ectopy.generate(ectopy.load_study(None, preset, heart_files=files, seed=7), path)
        model = ectopy.evaluate(None, path)
        for name, scores in (("the model", model), ("V2S/V3R", model.rule)):
            print(
                f"{preset}, {name}: LVOT {scores.sensitivity:.3f}, RVOT {scores.specificity:.3f},"
                f" AUC {scores.auc:.3f}, of {scores.votes} beats"
            )
        print(f"  log loss {model.log_loss:.2f}; {model.outflow}; zones {model.zones}")


def simulate_truth(source: ectopy.HeartFile, seed: int) -> dict[str, np.ndarray]:
    """Each focus's beat and position."""
    heart, rows = ectopy.make_heart(source, ectopy.Settings(seed=seed, foci=FOCI)), []
    random = np.random.default_rng(seed)
    for person, pace in enumerate(random.permutation(np.linspace(0.85, 1.15, PEOPLE))):
        traits = open_traits(source, seed, person)
        traits |= {name: pace * traits[name] for name in ("speed_along", "speed_across")}
        settings = ectopy.Settings(seed=seed, foci=FOCI, population=traits)
        subject = subject_around(heart, source, settings)
        for site in focus_names(settings)[person::PEOPLE]:
            beat = ectopy.simulate_beat(subject, site, settings)
            position = [beat.parameters[f"focus_{axis}_mm"] for axis in "xyz"]
            rows.append((beat.ecg[random.integers(1, len(beat.ecg))], position))
    return dict(zip(("ecg", "position_mm"), map(np.array, zip(*rows, strict=True)), strict=True))


def error(options: argparse.Namespace) -> None:
    source = ectopy.HeartFile(path=options.heart)
    kept = options.keep and options.keep.exists()
    truth = dict(np.load(options.keep)) if kept else simulate_truth(source, options.seed)
    if options.keep:
        np.savez(options.keep, **truth)
    noisy = truth["ecg"] + np.random.default_rng(0).normal(0, NOISE_MV, truth["ecg"].shape)
    recordings = [ectopy.Recording(signals, 1000, simulated=True) for signals in noisy]
    own, average = ectopy.Locator(source), ectopy.Locator()
    # Without the heart, the truth is the place with its coordinates on the average one.
    places = own.heart.coordinates[own.heart.voxels_at(truth["position_mm"])]
    carried = average.heart.muscle_mm[average.heart.coordinates.nearest(places)]
    cases = {"own heart": (own, truth["position_mm"]), "no heart": (average, carried)}
    for name, (locator, positions) in cases.items():
        found = zip(map(locator.locate, recordings), positions, strict=True)
        pairs = [
            (np.linalg.norm(one.position_mm - x), one.radius_mm) for one, x in found if one.side
        ]
        errors, radii = np.transpose(pairs)
        guess = np.linalg.norm(positions - positions.mean(axis=0), axis=1)
        print(
            f"{name}: median {np.median(errors):.1f} mm, and {np.median(guess):.0f} for the centre;"
            f" radius {np.median(radii):.1f} mm holds {np.mean(errors <= radii):.0%}"
            f" of {len(errors)} foci"
        )


def timing(options: argparse.Namespace) -> None:
    heart = ["locate", "--heart", options.heart]
    calls = {"predict": ["predict"], "locate": ["locate"], "first with": heart, "second": heart}
    with tempfile.TemporaryDirectory() as cache:
        for name, arguments in calls.items():
            start, command = time.perf_counter(), [sys.executable, "-m", "ectopy", *arguments]
            environment = os.environ | {"XDG_CACHE_HOME": cache}
            subprocess.run(
                [*command, options.recording], env=environment, check=True, capture_output=True
            )
            print(f"{name:12}{time.perf_counter() - start:6.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(required=True)
    hearts, errors, times = map(commands.add_parser, ("sides", "error", "time"))
    hearts.add_argument("folder", type=Path)
    hearts.add_argument("hearts", type=Path, nargs="+")
    hearts.add_argument("--preset", action="append")
    hearts.set_defaults(run=sides)
    for command, run in ((errors, error), (times, timing)):
        command.add_argument("heart", type=Path)
        command.set_defaults(run=run)
    errors.add_argument("--seed", type=int, default=5)
    errors.add_argument("--keep", type=Path)
    times.add_argument("recording", type=Path)
    options = parser.parse_args()
    options.run(options)


if __name__ == "__main__":
    main()
