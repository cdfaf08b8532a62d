"""Fit the population's open traits to patients' beats: `make fit`, about 20 minutes on two cores.

Each round simulates eikonal subjects around the best population so far, fits an emulator to all
that have been simulated, and lets PyTorch's Adam find the nearest population to the
patients within reach. It starts from the defaults, and prints a `[population]` table.
"""

import argparse
import pickle
import sys
from itertools import chain
from multiprocessing import get_context
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[3] / "shared" / "tools"))

from objective import People
from samples import Sample, simulate_heart, solver_offsets
from search import Surrogate, best_point
from space import Point

from ectopy.sim.population import Population

REACHES = (0.35, 0.3, 0.25, 0.2, 0.15)  # of each round, as a share of each trait's bounds


def kept_or_simulated(point: Point, reach: float, number: int, folder: Path) -> list[Sample]:
    path = folder / f"{number:05}.pickle"
    if not path.exists():
        path.write_bytes(pickle.dumps(simulate_heart(point, reach, number)))
    return pickle.loads(path.read_bytes())


def check_on_left_out(surrogate: Surrogate, people: People, start: Point, reach: float) -> None:
    """Fit to each half of the people, and print the other half's distances under both fits."""
    halves = [people.half(which) for which in (0, 1)]
    fits = [surrogate.at(best_point(surrogate, half, start, reach)) for half in halves]
    for which, half in enumerate(halves):
        print(f"half {which}, fitted to itself:   ", half.distances(*fits[which]))
        print(f"half {which}, fitted to the other:", half.distances(*fits[1 - which]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="keeps the simulations, so that a fit resumes")
    parser.add_argument("--hearts", type=int, default=120, help="in each round")
    parser.add_argument(
        "--solvers",
        nargs=2,
        type=Path,
        metavar=("EIKONAL", "MONODOMAIN"),
        help="data sets of one study; their difference is added, so that the fit suits the second",
    )
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    people, point, samples = People.read(), Point.of(Population()), []
    offsets = solver_offsets(*options.solvers) if options.solvers else (0, 0)
    for turn, reach in enumerate(REACHES):
        numbers = range(turn * options.hearts, (turn + 1) * options.hearts)
        jobs = [(point, reach, number, options.folder) for number in numbers]
        with get_context("spawn").Pool() as pool:
            samples += chain(*pool.starmap(kept_or_simulated, jobs, chunksize=1))
        surrogate = Surrogate(samples, people, offsets)
        point = best_point(surrogate, people, point, reach)
        print(f"{len(samples)} subjects:", people.distances(*surrogate.at(point)), flush=True)
    check_on_left_out(surrogate, people, point, REACHES[0])
    print(point.table())


if __name__ == "__main__":
    main()
