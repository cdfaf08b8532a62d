"""ectopy beside TorchCor and Finitewave on the Niederer slab, and beside fim-python on a heart.

    python benchmarks/peers/run.py [--search] [--environments FOLDER] [--picture FILE]

Every step: all nodes at 0.2 mm and 0.02 ms. Equal error: each code at its quickest setting that
keeps all nine points within 5 % or 1 ms of their converged times. Times are CPU seconds on one
thread for the 50 ms in which the slab activates, without compiling. The last line is JSON.

TorchCor runs the quickest setting that is known to do, and some quicker ones for the picture.
--search goes through its settings by rising cost instead, which takes hours.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import venv
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import eikonal
from matplotlib.figure import Figure

from ectopy.sim.verify import POINTS, tolerances_used

HERE = Path(__file__).resolve().parent
REQUIREMENTS = {
    "torchcor": ["torch==2.13.0", "torchcor==1.0.6"],
    "finitewave": ["numpy<2", "finitewave==0.9.3"],
    **eikonal.REQUIREMENTS,
}
WINDOW_MS = 50
GLIMPSE_MS = 1  # enough to know the cost of an explicit code, which is the same in every step
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS", "NUMBA")}

Setting = tuple[int, int]
"""Elements a millimetre, and steps a millisecond."""

COMMON: Setting = (5, 50)
OUR_SETTINGS = [(per_mm, 8) for per_mm in range(2, 8)]
TORCHCOR_SETTINGS = {6: [(5, 10)], 5: [(6, 32)]}  # by tetrahedra to a cube
ALL_SETTINGS = list(product(range(4, 11), (10, 16, 20, 25, 32, 40, 50)))


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def environment(folder: Path, peer: str) -> Path:
    """The Python of the peer's own environment, which is built on first use."""
    home = folder / peer
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    done, wanted = home / "installed.txt", "\n".join(REQUIREMENTS[peer])
    if not done.exists() or done.read_text() != wanted:
        say(f"installing {peer} in {home}")
        venv.create(home, with_pip=True, symlinks=os.name != "nt")
        install = [python, "-m", "pip", "install", "-qq", "--no-compile", *REQUIREMENTS[peer]]
        subprocess.run(install, check=True, stdout=sys.stderr)
        done.write_text(wanted)
    return python


@dataclass(frozen=True)
class Run:
    name: str
    setting: Setting
    error: float  # in tolerances; NaN if some point did not activate in the window
    seconds: float
    projected: bool

    def __str__(self) -> str:
        (per_mm, per_ms), mark = self.setting, " (projected)" * self.projected
        error = "    -" if math.isnan(self.error) else f"{self.error:5.2f}"
        return (
            f"{self.name:<31} 1/{per_mm:<2} mm  1/{per_ms:<2} ms  error {error} tolerances"
            f" {self.seconds:8.2f} s{mark}"
        )


@dataclass(frozen=True)
class Code:
    """A solver with fixed options. Each run is a process of its own."""

    name: str
    python: Path
    script: str
    options: dict = field(default_factory=dict)

    def run(self, setting: Setting, window_ms: int = WINDOW_MS) -> Run:
        asked = {"per_mm": setting[0], "dt_ms": 1 / setting[1], "window_ms": window_ms}
        command = [self.python, HERE / self.script, json.dumps(asked | self.options)]
        done = subprocess.run(command, env=os.environ | ONE_THREAD, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{self.name} failed:\n{done.stderr[-3000:]}")
        answer = json.loads(done.stdout.splitlines()[-1])
        error = tolerances_used(dict(zip(POINTS, answer["activation_ms"], strict=True)))
        seconds = answer["seconds"] * WINDOW_MS / window_ms
        run = Run(self.name, setting, error, seconds, window_ms != WINDOW_MS)
        say(f"  {run}")
        return run


def until_accurate(candidates: Iterable[tuple[Code, Setting]]) -> list[Run]:
    """Runs by rising nodes × steps, up to the first that is within the tolerance."""
    runs = []
    for code, setting in sorted(candidates, key=lambda pair: pair[1][0] ** 3 * pair[1][1]):
        runs.append(code.run(setting))
        if runs[-1].error <= 1:
            break
    return runs


def quickest(runs: list[Run]) -> Run:
    accurate = [run for run in runs if run.error <= 1]
    if not accurate:
        sys.exit(f"no setting of {runs[0].name} was within the tolerance")
    return min(accurate, key=lambda run: run.seconds)


def ectopy(name: str, **options: object) -> Code:
    return Code(name, Path(sys.executable), "with_ectopy.py", options)


def torchcor(pythons: dict[str, Path], per_cube: int, lumped: bool = False) -> Code:
    name = f"TorchCor, {per_cube} tetrahedra" + ", lumped" * lumped
    options = {"per_cube": per_cube, "lumped": lumped}
    return Code(name, pythons["torchcor"], "with_torchcor.py", options)


def every_step(pythons: dict[str, Path]) -> float:
    ours = ectopy("ectopy, nothing skipped", skip=False).run(COMMON)
    differences = Code("Finitewave", pythons["finitewave"], "with_finitewave.py")
    peers = [torchcor(pythons, 6, lumped=True).run(COMMON), differences.run(COMMON, GLIMPSE_MS)]
    print("Every node at every step", ours, *peers, sep="\n  ")
    return min(run.seconds for run in peers) / ours.seconds


def equal_error(pythons: dict[str, Path], search: bool, picture: Path) -> float:
    ours = [ectopy("ectopy", calibration="parallel").run(setting) for setting in OUR_SETTINGS]
    as_heart = ectopy("ectopy, as for a heart", calibration="heart")
    as_given = ectopy("ectopy, uncalibrated")
    others = [as_heart.run((n, 10)) for n in (4, 7, 10)] + [as_given.run((n, 10)) for n in (10, 13)]
    candidates = [
        (torchcor(pythons, per_cube, lumped), setting)
        for per_cube, known in TORCHCOR_SETTINGS.items()
        for lumped in ((False, True) if search else (False,))
        for setting in (ALL_SETTINGS if search else known)
    ]
    peers = until_accurate(candidates)
    draw([*ours, *others, *peers], picture)
    print("Error against time", *ours, *others, *peers, f"drawn in {picture}", sep="\n  ")
    print("Equal error", quickest(ours), quickest(peers), sep="\n  ")
    return quickest(peers).seconds / quickest(ours).seconds


def draw(runs: list[Run], path: Path) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.axhspan(0, 1, color="0.92", label="within 5 % or 1 ms")
    for name in dict.fromkeys(run.name for run in runs):
        own = [run for run in runs if run.name == name and not math.isnan(run.error)]
        marker = "o-" if name.startswith("ectopy") else "s"
        axes.semilogx([run.seconds for run in own], [run.error for run in own], marker, label=name)
        for run in own:
            place = run.seconds, run.error
            axes.annotate(f"1/{run.setting[0]}", place, (4, 4), textcoords="offset points", size=8)
    axes.set(xlabel=f"CPU seconds for {WINDOW_MS} ms", ylabel="Worst of nine points, in tolerances")
    axes.set(ylim=0, title="The Niederer slab, by grid in mm")
    axes.legend(fontsize=8)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--search", "--full", action="store_true")
    parser.add_argument("--environments", type=Path, default=HERE.parents[1] / ".venv-peers")
    parser.add_argument("--picture", type=Path, default=Path("out/peers.png"))
    arguments = parser.parse_args()
    pythons = {peer: environment(arguments.environments, peer) for peer in REQUIREMENTS}
    ratios = {
        "every_step_ratio": every_step(pythons),
        "equal_error_ratio": equal_error(pythons, arguments.search, arguments.picture),
        "eikonal_ratio": eikonal.compare(pythons),
    }
    ratios["time_to_solution_ratio"] = ratios["equal_error_ratio"]  # its name in 1.0.0
    print(json.dumps({name: round(ratio, 1) for name, ratio in ratios.items()}))


if __name__ == "__main__":
    main()
