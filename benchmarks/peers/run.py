"""ectopy beside TorchCor, Finitewave and fenicsx-beat on a slab and a curved wall, and fim-python.

    python benchmarks/peers/run.py [--search] [--environments FOLDER] [--picture FILE]

Every step: all nodes of the Niederer slab at 0.2 mm and 0.02 ms. Equal error: each code at its
quickest setting that keeps every probe within 5 % or 1 ms of its converged time. On the wall,
ectopy runs as it does for a heart, and only its grid is chosen. Times are CPU seconds on one
thread for the time in which the tissue activates, without compiling. The last line is JSON.

The peers run the quickest setting that is known to do, and a quicker one that does not.
--search goes through their settings by rising cost instead, which takes hours.
fenicsx-beat needs `micromamba` to install FEniCSx, and is left out without it.
"""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
import venv
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from types import ModuleType

import eikonal
import numpy as np
import slab
import wall
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from with_ectopy import converged_wall

from ectopy import MonodomainSettings
from ectopy.sim.verify import CONVERGED_MS

HERE = Path(__file__).resolve().parent
REQUIREMENTS = {
    "torchcor": ["torch==2.13.0", "torchcor==1.0.6"],
    "finitewave": ["numpy<2", "finitewave==0.9.3"],
    "beat": ["fenicsx-beat==0.7.2", "gotranx==2.9.0"],
    **eikonal.REQUIREMENTS,
}
FROM_CONDA = {"beat": ["python=3.12", "fenics-dolfinx=0.10.0", "scifem", "numba", "pip"]}
GLIMPSE_MS = 1  # enough to know the cost of a code whose steps all cost about the same
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS", "NUMBA")}

Setting = tuple[float, int]
"""Elements a millimetre, and steps a millisecond."""

COMMON: Setting = (5, 50)
STEPS = (10, 16, 20, 25, 32, 40, 50)
SEARCHED = {slab: range(4, 11), wall: (2, 2.25, 2.5, 2.75, 3, 3.5, 4, 6, 8)}  # elements a mm
KNOWN = {slab: [(6, (5, 10)), (5, (6, 32))], wall: [(5, (2.5, 25)), (5, (2.5, 32))]}  # of TorchCor
HEART_GRIDS = (1.25, 2, 2.5, 3, 3.5, 4)  # the presets `standard` and `paper` have 1.25 and 2.5


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def environment(folder: Path, peer: str) -> Path:
    """The Python of the peer's own environment, which is built on first use."""
    home = folder / peer
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    done, wanted = home / "installed.txt", "\n".join(REQUIREMENTS[peer])
    if not done.exists() or done.read_text() != wanted:
        say(f"installing {peer} in {home}")
        if peer in FROM_CONDA:
            create = ["micromamba", "create", "-qy", "-p", home.absolute(), "-c", "conda-forge"]
            subprocess.run([*create, *FROM_CONDA[peer]], check=True, stdout=sys.stderr)
        else:
            venv.create(home, with_pip=True, symlinks=os.name != "nt")
        install = [python, "-m", "pip", "install", "-qq", "--no-compile", *REQUIREMENTS[peer]]
        subprocess.run(install, check=True, stdout=sys.stderr)
        done.write_text(wanted)
    return python


@dataclass(frozen=True)
class Case:
    """The module `slab` or `wall`, and the converged times of its probes."""

    module: ModuleType
    title: str
    converged_ms: np.ndarray


@dataclass(frozen=True)
class Run:
    name: str
    setting: Setting
    error: float  # in tolerances; NaN if some probe did not activate in the window
    seconds: float
    projected: bool

    def __str__(self) -> str:
        (per_mm, per_ms), mark = self.setting, " (projected)" * self.projected
        error = "    -" if math.isnan(self.error) else f"{self.error:5.2f}"
        return (
            f"{self.name:<31} {1 / per_mm:.3f} mm  1/{per_ms:<2} ms  error {error} tolerances"
            f" {self.seconds:8.3f} s{mark}"
        )


@dataclass(frozen=True)
class Code:
    """A solver with fixed options. Each run is a process of its own."""

    name: str
    python: Path
    script: str
    options: dict = field(default_factory=dict)

    def run(self, case: Case, setting: Setting, glimpse: bool = False) -> Run:
        window_ms = GLIMPSE_MS if glimpse else case.module.WINDOW_MS
        asked = {"case": case.module.__name__, "per_mm": setting[0], "dt_ms": 1 / setting[1]}
        asked |= {"window_ms": window_ms, **self.options}
        command = [self.python, HERE / self.script, json.dumps(asked)]
        path = (
            f"{self.python.parent}{os.pathsep}{os.environ['PATH']}"  # FEniCSx has a compiler there
        )
        variables = os.environ | ONE_THREAD | {"PATH": path}
        done = subprocess.run(command, env=variables, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{self.name} failed:\n{done.stderr[-3000:]}")
        answer, known = json.loads(done.stdout.splitlines()[-1]), case.converged_ms
        error = np.max(np.abs(answer["activation_ms"] - known) / np.maximum(0.05 * known, 1))
        seconds = answer["seconds"] * case.module.WINDOW_MS / window_ms
        run = Run(self.name, setting, float(error), seconds, glimpse)
        say(f"  {run}")
        return run


def until_accurate(case: Case, candidates: Iterable[tuple[Code, Setting]]) -> list[Run]:
    """Runs by rising nodes × steps, up to the first that is within the tolerance."""
    runs = []
    for code, setting in sorted(candidates, key=lambda pair: pair[1][0] ** 3 * pair[1][1]):
        runs.append(code.run(case, setting))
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


def finitewave(pythons: dict[str, Path]) -> Code:
    return Code("Finitewave", pythons["finitewave"], "with_finitewave.py")


def fenicsx_beat(pythons: dict[str, Path]) -> list[Code]:
    """None or one."""
    name, options = "fenicsx-beat, 5 tetrahedra", {"per_cube": 5}
    return [Code(name, pythons["beat"], "with_beat.py", options)] if "beat" in pythons else []


def every_step(case: Case, pythons: dict[str, Path]) -> float:
    ours = ectopy("ectopy, nothing skipped", skip=False).run(case, COMMON)
    lumped = torchcor(pythons, 6, lumped=True)
    slower = [finitewave(pythons), *fenicsx_beat(pythons)]
    peers = [lumped.run(case, COMMON), *(code.run(case, COMMON, glimpse=True) for code in slower)]
    print("Every node at every step", ours, *peers, sep="\n  ")
    return min(run.seconds for run in peers) / ours.seconds


def as_for_a_heart(case: Case) -> list[Run]:
    code, steps_ms = ectopy("ectopy, as for a heart"), MonodomainSettings().step_ms
    return [code.run(case, (n, round(1 / steps_ms(1 / n)))) for n in HEART_GRIDS]


def for_parallel_fibres(case: Case) -> list[Run]:
    code = ectopy("ectopy, for parallel fibres", calibration="parallel")
    return [code.run(case, (n, 8)) for n in range(2, 7)]


def equal_error(
    case: Case, ours: list[Run], pythons: dict[str, Path], search: bool, axes: Axes
) -> float:
    candidates = [(torchcor(pythons, cut), setting) for cut, setting in KNOWN[case.module]]
    if case.module is wall:  # even this setting, which does not do, is slower than TorchCor's
        candidates += product(fenicsx_beat(pythons), [(2, 16)])
    if search:
        codes = [torchcor(pythons, *kind) for kind in product((5, 6), (False, True))]
        settings = product(SEARCHED[case.module], STEPS)
        candidates = list(product([*codes, finitewave(pythons), *fenicsx_beat(pythons)], settings))
    peers = until_accurate(case, candidates)
    draw(axes, case, [*ours, *peers])
    print(case.title, *ours, *peers, sep="\n  ")
    print("At equal error", quickest(ours), quickest(peers), sep="\n  ", flush=True)
    return quickest(peers).seconds / quickest(ours).seconds


def draw(axes: Axes, case: Case, runs: list[Run]) -> None:
    axes.axhspan(0, 1, color="0.92", label="within 5 % or 1 ms")
    for name in dict.fromkeys(run.name for run in runs):
        own = [run for run in runs if run.name == name and not math.isnan(run.error)]
        marker = "o-" if name.startswith("ectopy") else "s"
        axes.semilogx([run.seconds for run in own], [run.error for run in own], marker, label=name)
        for run in own:
            place, grid = (run.seconds, run.error), f"{1 / run.setting[0]:.2g}"
            axes.annotate(grid, place, (4, 4), textcoords="offset points", size=8)
    axes.set(xlabel=f"CPU seconds for {case.module.WINDOW_MS} ms", ylim=0)
    axes.set(ylabel="Worst probe, in tolerances", title=f"{case.title}, by grid in mm")
    axes.legend(fontsize=8)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--search", "--full", action="store_true")
    parser.add_argument("--environments", type=Path, default=HERE.parents[1] / ".venv-peers")
    parser.add_argument("--picture", type=Path, default=Path("out/peers.png"))
    arguments = parser.parse_args()
    absent = () if shutil.which("micromamba") else FROM_CONDA
    for peer in absent:
        say(f"{REQUIREMENTS[peer][0]} is left out, as there is no micromamba")
    pythons = {p: environment(arguments.environments, p) for p in REQUIREMENTS if p not in absent}
    say("refining the wall's reference")
    converged_ms, doubt_ms = converged_wall()
    print(f"The wall activates in {converged_ms.max():.1f} ms, known to about {doubt_ms:.2f} ms")
    flat = Case(slab, "The Niederer slab", np.array(list(CONVERGED_MS.values())))
    curved = Case(wall, "The curved wall", converged_ms)
    figure = Figure(figsize=(11, 4), layout="constrained")
    (left, right), peers = figure.subplots(1, 2), (pythons, arguments.search)
    ratios = {
        "heart_error_ratio": equal_error(curved, as_for_a_heart(curved), *peers, left),
        "equal_error_ratio": equal_error(flat, for_parallel_fibres(flat), *peers, right),
        "every_step_ratio": every_step(flat, pythons),
        "eikonal_ratio": eikonal.compare(pythons),
    }
    arguments.picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.picture, dpi=110)
    print(f"Error against time is drawn in {arguments.picture}")
    ratios["time_to_solution_ratio"] = ratios["equal_error_ratio"]  # its name in 1.0.0
    print(json.dumps({name: round(ratio, 1) for name, ratio in ratios.items()}))


if __name__ == "__main__":
    main()
