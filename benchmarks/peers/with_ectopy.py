"""A case by ectopy. Its times include set-up and calibration; the peers' leave set-up out."""

import time
from types import ModuleType

import numpy as np
import wall
from talk import serve

from ectopy import MonodomainSettings, Stimulus, Tissue, VoxelGrid, solve_monodomain
from ectopy.sim.cells.catalogue import initial_states
from ectopy.sim.cells.stepping import make_cells
from ectopy.sim.monodomain.fast import voxel_diffusion
from ectopy.sim.monodomain.stencil import BLENDED
from ectopy.sim.monodomain.stepper import run_beat
from ectopy.sim.verify import verify_niederer

EPICARDIAL = 2


def compile_kernels() -> None:
    """On another tissue and cell model, so that the case finds nothing else ready."""
    grid = VoxelGrid(np.ones((1, 1, 1), bool), np.zeros(3), 1.0)
    tissue = Tissue(grid, np.eye(3)[:1], np.ones(1), np.ones(1), np.zeros(8, int), np.ones(8))
    solve_monodomain(tissue, [Stimulus(np.arange(8))], None, 2, MonodomainSettings())
    verify_niederer(1.0, 0.2, window_ms=1)


def wall_of(per_mm: float) -> tuple[Tissue, list[Stimulus]]:
    """The wall in voxels, as a heart is, and its focus."""
    grid = VoxelGrid(wall.lattice(per_mm)[1], np.zeros(3), 1 / per_mm)
    fibres, nodes = wall.fibres(grid.centres_mm).astype(np.float32), len(grid.nodes)
    speeds = (np.full(len(fibres), speed, np.float32) for speed in wall.SPEEDS)
    focus = Stimulus(wall.stimulated(grid.nodes_mm), 0.0, wall.STIMULUS_MS, wall.STIMULUS)
    return Tissue(grid, fibres, *speeds, np.full(nodes, EPICARDIAL), np.ones(nodes)), [focus]


def at_probes(grid: VoxelGrid, activation_ms: np.ndarray) -> np.ndarray:
    near, weights = wall.probes(grid.nodes_mm)
    return (activation_ms[near] * weights).sum(axis=1)


def uncalibrated_wall(per_mm: int, steps_a_ms: int) -> np.ndarray:
    """The probes' times with the true diffusivities and the published cells, as the peers run."""
    tissue, focus = wall_of(per_mm)
    tensors = (np.full(len(tissue.fibres), value) for value in (wall.ALONG, wall.ACROSS))
    diffusion, kind = (
        voxel_diffusion(tissue.grid, tissue.fibres, *tensors, BLENDED),
        tissue.cell_type,
    )
    states = initial_states("tt2006")[:, kind]
    cells = make_cells("tt2006", states, kind, tissue.g_ks_scale, diffusion.slots)
    stepper = diffusion.stepper(cells, 1 / steps_a_ms, skip=True, at_rest=False)
    return at_probes(tissue.grid, run_beat(stepper, focus, 100, until_activated=True).activation_ms)


def converged_wall() -> tuple[np.ndarray, float]:
    """Those times extrapolated to no spacing and no step, and the ms that a grid less changes."""
    per_mm = np.array([4, 6, 8, 11])
    times = np.array([uncalibrated_wall(int(n), 50) for n in per_mm])
    coarser, finer = (
        np.polyfit(per_mm[k : k + 3] ** -2.0, times[k : k + 3], 2)[-1] for k in (0, 1)
    )
    no_step = 2 * uncalibrated_wall(int(per_mm[0]), 100) / times[0] - 1
    return finer * no_step, float(np.abs(finer - coarser).max())


def solve(case: ModuleType, per_mm: float, dt_ms: float, window_ms: int, **options: object) -> dict:
    compile_kernels()
    if case is not wall:
        began = time.process_time()
        result = verify_niederer(1 / per_mm, dt_ms, window_ms=window_ms, **options)
        seconds = time.process_time() - began
        return {"activation_ms": list(result.activation_ms.values()), "seconds": seconds}
    # A heart's defaults, but for the peers' cell model and their rested cells.
    settings = MonodomainSettings(cell_model="tt2006", coupling_ms=800)
    assert dt_ms == settings.step_ms(1 / per_mm)
    tissue, focus = wall_of(per_mm)
    began = time.process_time()
    times = solve_monodomain(tissue, focus, None, window_ms, settings).activation_ms
    seconds = time.process_time() - began
    return {"activation_ms": at_probes(tissue.grid, times).tolist(), "seconds": seconds}


if __name__ == "__main__":
    serve(solve)
