"""How far `locate` errs on simulations, how well it matches real beats, and what it costs.

    python benchmarks/locate.py error HEART [--seed N] [--keep TRUTH.npz]
    python benchmarks/locate.py match RECORDING... [--labels LABELS.csv] [--plot WORST.pdf]
    python benchmarks/locate.py time HEART

The truth of `error` shares the heart file with `locate` and nothing else: it is solved by the
monodomain equation on a finer grid, in other people's bodies, with their speeds up to 15 % further
off and their electrodes misplaced and then shifted. It goes through a noisy 10 s recording.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_pdf import PdfPages

import ectopy
from ectopy.datasets.export import csv_files
from ectopy.datasets.shapes import ectopic_shapes
from ectopy.datasets.strips import rhythm_strip
from ectopy.locating.library import SPEEDS
from ectopy.origins import REGION_SIDES
from ectopy.sim.sites import focus_names
from ectopy.sim.subject import subject_around

PEOPLE, FOCI, NOISE_MV, FURTHER = 12, 96, 0.015, 10


def simulate_truth(source: ectopy.HeartFile, seed: int) -> dict[str, np.ndarray]:
    """Each focus's beat, the sinus beat of the same person, and its position and coordinates."""
    heart, rows = ectopy.make_heart(source, ectopy.Settings(seed=seed, foci=FOCI)), []
    random = np.random.default_rng(seed)
    for person, pace in enumerate(random.permutation(np.linspace(0.85, 1.15, PEOPLE))):
        traits = ectopy.Population().subject(seed, person)
        traits |= {name: pace * traits[name] for name in SPEEDS}
        settings = ectopy.Settings(seed=seed, foci=FOCI, window_ms=450, population=traits)
        sites = [*focus_names(settings)[person::PEOPLE], "sinus"]
        subject = subject_around(heart, source, settings)
        *beats, sinus = (ectopy.simulate_beat(subject, site, settings) for site in sites)
        for beat in beats:
            shift, focus = random.integers(1, len(beat.ecg)), beat.parameters
            position = [focus[f"focus_{axis}_mm"] for axis in "xyz"]
            rows.append((beat.ecg[shift], sinus.ecg[shift], position))
    ectopic, sinus, positions = map(np.array, zip(*rows, strict=True))
    return {"ectopic": ectopic, "sinus": sinus, "position_mm": positions}


def recordings(truth: dict[str, np.ndarray], with_sinus: bool) -> list[ectopy.Recording]:
    random, pairs = np.random.default_rng(0), zip(truth["ectopic"], truth["sinus"], strict=True)
    strips = [rhythm_strip(beat, sinus if with_sinus else None) for beat, sinus in pairs]
    return [
        ectopy.Recording(x + random.normal(0, NOISE_MV, x.shape), 1000, simulated=not with_sinus)
        for x in strips
    ]


def report(title: str, found: np.ndarray, truth: np.ndarray, radii: list | None = None) -> None:
    errors = np.linalg.norm(found - truth, axis=1)
    line = (
        f"{title:38}median {np.median(errors):4.1f} mm, 90 % under {np.quantile(errors, 0.9):4.1f}"
    )
    if radii:
        line += f"; radius {np.median(radii):4.1f} mm holds {np.mean(errors <= radii):.0%}"
    print(f"{line} of {len(errors)}", flush=True)


def error(options: argparse.Namespace) -> None:
    source = ectopy.HeartFile(path=options.heart)
    if options.keep and options.keep.exists():
        truth = dict(np.load(options.keep))
    else:
        truth = simulate_truth(source, options.seed)
        if options.keep:
            np.savez(options.keep, **truth)
    own = ectopy.Locator(source)
    heart = own.library.heart
    for name, locator in {"own heart": own, "no heart": ectopy.Locator()}.items():
        # Without the heart, the truth is the place with its coordinates on the average one.
        shown, places = locator.library.heart, truth["position_mm"]
        if shown is not heart:
            voxels = shown.coordinates.nearest(heart.coordinates[heart.voxels_at(places)])
            places = shown.muscle_mm[voxels]
        for with_sinus in (True, False):
            found = [locator.locate(one) for one in recordings(truth, with_sinus)]
            answered = [one.position_mm is not None for one in found]
            found = [one for one in found if one.position_mm]
            positions, radii = [one.position_mm for one in found], [one.radius_mm for one in found]
            title = f"{name}, {'with' if with_sinus else 'without'} sinus beats"
            report(title, np.array(positions), places[answered], radii)
        best = shown.muscle_mm[[one.evidence.match.voxel for one in found]]
        report(f"{name}, the best match alone", best, places[answered])


def match(options: argparse.Namespace) -> None:
    locator, found = ectopy.Locator(), []
    for file in options.recordings:
        recording = ectopy.read_recording(file)
        shapes = [] if recording.lacking else ectopic_shapes(ectopy.find_beats(recording))
        found += [(0, locator.locate(recording))] if shapes else []
        for k, shape in enumerate(shapes[1:], 1):
            middle_ms = shape.rows.parameters["onset_ms"][shape.typical] + 60
            found.append((k, locator.locate(recording, beat_ms=middle_ms)))
    found = sorted((pair for pair in found if pair[1].position_mm), key=lambda p: p[1].correlation)
    main = [one for k, one in found if k == 0]
    for title, some in {"main shapes": main, "all shapes": [one for _, one in found]}.items():
        low, median, high = np.quantile([one.correlation for one in some], [0.25, 0.5, 0.75])
        print(f"{len(some)} {title}: correlation {median:.3f} (quartiles {low:.3f}, {high:.3f})")
    print(f"median radius {np.median([one.radius_mm for one in main]):.0f} mm")
    if options.labels:
        with options.labels.open(newline="") as file:
            print_sides(main, {Path(row["file"]).stem: row["side"] for row in csv.DictReader(file)})
    if options.plot:
        with PdfPages(options.plot) as pages:
            for _, one in found[:8]:
                title = f"{Path(one.file).name} at {one.evidence.bounds_ms[0]} ms"
                simulated = ectopy.Trace(one.evidence.match.qrs, "red", f"{one.correlation:.2f}")
                traces = [ectopy.Trace(one.evidence.qrs, label=title), simulated]
                pages.savefig(ectopy.twelve_lead_figure(traces))


def print_sides(found: list[ectopy.Location], sides: dict[str, str]) -> None:
    """For beats whose ventricle is proven: how often the answer lies in it, and in its outflow."""
    for side, ventricle in (("LVOT", 0), ("RVOT", 1)):
        own = [one for one in found if sides[Path(one.file).stem] == side]
        right = sum(one.coordinates["ventricle"] == ventricle for one in own)
        outflow = sum(REGION_SIDES[one.region] == side for one in own)
        print(f"{len(own)} {side} beats: {right} in that ventricle, {outflow} in its outflow tract")


def timing(options: argparse.Namespace) -> None:
    settings = ectopy.Settings(solver="eikonal", resolution_mm=2, placements=1)
    beats = ectopy.simulate_beats(ectopy.build_subject(0, settings), ["lcc", "sinus"], settings)
    (content,) = csv_files(rhythm_strip(*(beat.ecg[0] for beat in beats)), "ecg", True).values()
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{k}.csv") for k in range(1 + FURTHER)]
        for file in files:
            file.write_bytes(content)
        for title, heart in {"own heart": ["--heart", options.heart], "no heart": []}.items():
            command = [sys.executable, "-m", "ectopy", "locate", *files, *heart, "--json"]
            start = time.perf_counter()
            output = ["-o", Path(folder, title)]
            with subprocess.Popen(command + output, stdout=subprocess.PIPE) as process:
                ends = [time.perf_counter() - start for _ in process.stdout]
                usage = os.wait4(process.pid, 0)[2]
            peak_gb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
            print(
                f"{title}, with pages: the first in {ends[0]:.0f} s, each further one in"
                f" {np.diff(ends).mean():.1f} s; {usage.ru_utime + usage.ru_stime:.0f} s of CPU"
                f" for all {len(ends)}, {peak_gb:.1f} GB",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(required=True)
    for name, function in {"error": error, "match": match, "time": timing}.items():
        command = commands.add_parser(name)
        command.set_defaults(function=function)
        if function is match:
            command.add_argument("recordings", nargs="+", type=Path)
            command.add_argument("--labels", type=Path)
            command.add_argument("--plot", type=Path)
        else:
            command.add_argument("heart", type=Path)
        if function is error:
            command.add_argument("--seed", type=int, default=5)
            command.add_argument("--keep", type=Path, help="made if absent, and else read")
    options = parser.parse_args()
    options.function(options)


if __name__ == "__main__":
    main()
