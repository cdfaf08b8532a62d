"""The plain path on a user's own mesh, with the diffusivities as given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike

from ectopy.errors import InputError
from ectopy.sim.cells.pacing import paced_states
from ectopy.sim.cells.stepping import make_cells
from ectopy.sim.monodomain.options import check_step
from ectopy.sim.monodomain.plain import mesh_diffusion
from ectopy.sim.monodomain.probe import tile_probe
from ectopy.sim.monodomain.stepper import OnFrame, Outputs, run_beat
from ectopy.sim.tissue import Stimulus, Wave


def _spread(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.broadcast_to(values, shape)
    except ValueError:
        raise InputError(f"{name} must be one value for all, or have the shape {shape}") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite")
    return array


def solve_on_mesh(
    mesh: skfem.Mesh,
    fibres: ArrayLike,
    diffusivity_along: ArrayLike,
    diffusivity_across: ArrayLike,
    stimuli: Sequence[Stimulus],
    window_ms: int,
    *,
    cell_model: str = "tt2004",
    cell_type: ArrayLike = 2,
    g_ks_scale: ArrayLike = 1.0,
    dt_ms: float = 0.02,
    lumped_mass: bool = False,
    probe: Any = None,
    on_frame: OnFrame | None = None,
) -> Wave:
    """One beat of pre-paced cells on a `MeshTet` or `MeshHex` in mm, of E elements and N nodes.

    `fibres` are (E, 3), the diffusivities (E,) in mm²/ms, `cell_type` and `g_ks_scale` (N,); one
    value may stand for all. Nothing is calibrated, so the mesh must resolve the front. `probe`
    and `on_frame` are as in `solve_monodomain`.
    """
    check_step(dt_ms)
    elements, nodes = mesh.t.shape[1], mesh.p.shape[1]
    directions = _spread("fibres", fibres, (elements, 3))
    along = _spread("diffusivity_along", diffusivity_along, (elements,))
    across = _spread("diffusivity_across", diffusivity_across, (elements,))
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    if lengths.min() == 0 or min(along.min(), across.min()) < 0:
        raise InputError("no fibre may be zero, and no diffusivity negative")
    kind = _spread("cell_type", cell_type, (nodes,))
    scale = _spread("g_ks_scale", g_ks_scale, (nodes,))
    cells = make_cells(cell_model, paced_states(cell_model, kind, scale), kind, scale)
    diffusion = mesh_diffusion(mesh, directions / lengths, along, across, lumped_mass)
    outputs = Outputs(None if probe is None else tile_probe(probe, diffusion.slots), on_frame)
    stepper = diffusion.stepper(cells, dt_ms, skip=False, at_rest=True)
    return run_beat(stepper, stimuli, window_ms, outputs=outputs)
