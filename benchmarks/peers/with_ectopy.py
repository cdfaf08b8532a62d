"""The slab by ectopy. Its times include set-up and calibration; the peers' leave set-up out."""

import time

import numpy as np
from slab import serve

from ectopy import MonodomainSettings, Stimulus, Tissue, VoxelGrid, solve_monodomain
from ectopy.sim.verify import verify_niederer


def compile_kernels() -> None:
    """On another tissue and cell model, so that the slab finds nothing else ready."""
    grid = VoxelGrid(np.ones((1, 1, 1), bool), np.zeros(3), 1.0)
    tissue = Tissue(grid, np.eye(3)[:1], np.ones(1), np.ones(1), np.zeros(8, int), np.ones(8))
    solve_monodomain(tissue, [Stimulus(np.arange(8))], None, 2, MonodomainSettings())
    verify_niederer(1.0, 0.2, window_ms=1)


def solve(per_mm: int, dt_ms: float, window_ms: int, **options: object) -> dict:
    compile_kernels()
    began = time.process_time()
    result = verify_niederer(1 / per_mm, dt_ms, window_ms=window_ms, **options)
    seconds = time.process_time() - began
    return {"activation_ms": list(result.activation_ms.values()), "seconds": seconds}


if __name__ == "__main__":
    serve(solve)
