"""Beats of a tissue on the path that the settings choose, or on a user's own mesh."""

import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike

from ectopy.errors import InputError, SimulationError
from ectopy.sim.cells.catalogue import cell_model, initial_states
from ectopy.sim.cells.pacing import BEATS, CYCLE_MS, check_cells, paced_states
from ectopy.sim.cells.stepping import make_cells, states_of
from ectopy.sim.monodomain.calibration import (
    Scheme,
    diffusivities,
    for_fibre,
    for_turning_fibres,
    scheme_for,
)
from ectopy.sim.monodomain.fast import VoxelDiffusion, voxel_diffusion
from ectopy.sim.monodomain.options import MonodomainSettings, check_step
from ectopy.sim.monodomain.plain import MeshDiffusion, hexahedra, mesh_diffusion
from ectopy.sim.monodomain.stepper import (
    OnFrame,
    Outputs,
    Stepper,
    TiledProbe,
    run_beat,
    tile_probe,
)
from ectopy.sim.monodomain.stimuli import Conduction, Network, build_network
from ectopy.sim.tissue import Stimulus, Tissue, Wave

LARGEST_PLAIN = 4_000_000  # nodes; the matrices take about 1.5 kB for each


@dataclass
class _SetUp:
    """What the beats of one tissue share."""

    settings: MonodomainSettings
    scheme: Scheme
    diffusion: VoxelDiffusion | MeshDiffusion
    network: Network | None
    matrix: Any = None
    probe: TiledProbe | None = None


_latest: dict[int, _SetUp] = {}  # of one tissue, by its id, for as long as it lives


def _check(tissue: Tissue) -> None:
    elements, nodes = int(np.count_nonzero(tissue.grid.mask)), len(tissue.grid.nodes)
    if elements == 0:
        raise InputError("the tissue has no elements")
    fibres = (3,) if np.ndim(tissue.fibres) == 1 else (elements, 3)
    shapes = {"fibres": fibres, "speed_along": (elements,), "speed_across": (elements,)}
    for name, shape in {**shapes, "cell_type": (nodes,), "g_ks_scale": (nodes,)}.items():
        if np.shape(getattr(tissue, name)) != shape:
            raise InputError(f"the tissue's {name} must have the shape {shape}")
    if not np.abs(np.einsum("...i,...i", tissue.fibres, tissue.fibres) - 1).max() < 0.02:
        raise InputError("the tissue's fibres must be unit vectors")
    check_cells(tissue.cell_type, tissue.g_ks_scale)


def calibrated_diffusion(
    tissue: Tissue, settings: MonodomainSettings
) -> tuple[Scheme, VoxelDiffusion | MeshDiffusion]:
    """The diffusion that gives `tissue` its speeds, and the scheme with which it does."""
    grid, speeds = tissue.grid, (tissue.speed_along, tissue.speed_across)
    factors, fibres = tissue.conductances, np.asarray(tissue.fibres)
    scheme = scheme_for(settings, grid.resolution_mm, factors.g_k1, factors.g_na)
    if fibres.ndim == 1:
        scheme = for_fibre(scheme, grid.axes @ fibres, *speeds)
        fibres = np.broadcast_to(fibres, (len(tissue.speed_along), 3))
    else:
        scheme = for_turning_fibres(scheme, *speeds)
    tensors = diffusivities(scheme, *speeds)
    if settings.path == "plain":
        return scheme, mesh_diffusion(hexahedra(grid), fibres, *tensors, overlap=scheme.overlap)
    return scheme, voxel_diffusion(grid, grid.in_lattice(fibres), *tensors, scheme.overlap)


def _set_up(tissue: Tissue, settings: MonodomainSettings) -> _SetUp:
    known = _latest.get(id(tissue))
    settings = settings.model_copy(update={"coupling_ms": CYCLE_MS})  # which is no part of it
    if known and known.settings == settings:
        return known
    _latest.clear()
    _check(tissue)
    grid = tissue.grid
    if settings.path == "plain" and len(grid.nodes) > LARGEST_PLAIN:
        raise InputError(f"the plain path takes at most {LARGEST_PLAIN:,} nodes; use the fast one")
    scheme, diffusion = calibrated_diffusion(tissue, settings)
    network = build_network(grid, tissue.junctions) if tissue.junctions else None
    _latest[id(tissue)] = set_up = _SetUp(settings, scheme, diffusion, network)
    weakref.finalize(tissue, _latest.pop, id(tissue), None)
    return set_up


def _stepper(tissue: Tissue, set_up: _SetUp, start: np.ndarray | None, coupling_ms: int) -> Stepper:
    model, kind, scale = set_up.scheme.model, tissue.cell_type, tissue.g_ks_scale
    at_rest = start is None and coupling_ms >= CYCLE_MS
    shape = len(cell_model(model).INITIAL), len(kind)
    if start is None:
        start = paced_states(model, kind, scale, coupling_ms, tissue.conductances)
    elif np.shape(start) != shape or not np.isfinite(start).all():
        raise InputError(f"`start` must be finite states of this tissue and model, shaped {shape}")
    slots, cap = set_up.diffusion.slots, set_up.scheme.sodium_cap
    cells = make_cells(model, start, kind, scale, slots, cap, conductances=tissue.conductances)
    return set_up.diffusion.stepper(cells, set_up.scheme.dt_ms, set_up.settings.skip, at_rest)


def solve_monodomain(
    tissue: Tissue,
    stimuli: Sequence[Stimulus],
    probe: Any,
    window_ms: int,
    settings: MonodomainSettings,
    threads: int = 1,
    on_frame: OnFrame | None = None,
    start: np.ndarray | None = None,
) -> Wave:
    """One run of a tissue on a voxel grid, with its speeds calibrated.

    The set-up of the latest tissue and probe is kept for the next run, so do not change their
    arrays in place.

    Args:
        tissue: Of N nodes.
        stimuli: Any number, at any times.
        probe: A sparse (S, N) matrix that is applied to V each ms, or None.
        window_ms: How long to solve.
        settings: Of the solver.
        threads: They change no bit.
        on_frame: Called each ms with the time and the (N,) V in mV.
        start: The cells' states, from `pace_tissue`. Without them each cell starts as if paced
            alone, whatever `settings.pacing` says.
    """
    set_up = _set_up(tissue, settings)
    if probe is not None and probe is not set_up.matrix:
        set_up.probe, set_up.matrix = tile_probe(probe, set_up.diffusion.slots), probe
    stepper = _stepper(tissue, set_up, start, settings.coupling_ms)
    outputs = Outputs(None if probe is None else set_up.probe, on_frame)
    network = Conduction(set_up.network, settings.coupling_ms) if set_up.network else None
    return run_beat(stepper, stimuli, window_ms, threads, network, outputs)


def pace_tissue(
    tissue: Tissue, stimuli: Sequence[Stimulus], settings: MonodomainSettings, threads: int = 1
) -> np.ndarray:
    """(S, N) float32 states after the whole-tissue train of Doste et al. 2022, for `start`.

    Args:
        tissue: Of N nodes, whose cells start from their published states.
        stimuli: They set off each of four beats at 800 ms.
        settings: The states are those `coupling_ms` after the last beat began.
        threads: They change no bit.
    """
    set_up = _set_up(tissue, settings)
    states = initial_states(settings.cell_model)[:, tissue.cell_type]
    for beat, interval in enumerate([CYCLE_MS] * (BEATS - 1) + [settings.coupling_ms], 1):
        stepper = _stepper(tissue, set_up, states, interval)
        network = Conduction(set_up.network) if set_up.network else None
        wave = run_beat(stepper, stimuli, interval, threads, network)
        if np.isnan(wave.activation_ms).mean() > 0.5:
            raise SimulationError(f"beat {beat} of the train left most of the tissue at rest")
        states = states_of(stepper.cells, stepper.slots)
    return states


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
    """One run of pre-paced cells on your own mesh, which must resolve the front.

    Nothing is calibrated. One value may stand for all of an array's.

    Args:
        mesh: A `MeshTet` or `MeshHex` in mm, of E elements and N nodes.
        fibres: (E, 3) directions.
        diffusivity_along: (E,) mm²/ms along the fibres.
        diffusivity_across: (E,) and across them.
        stimuli: Any number, at any times.
        window_ms: How long to solve.
        cell_model: "tt2004" or "tt2006".
        cell_type: (N,) 0 endocardial, 1 mid or 2 epicardial.
        g_ks_scale: (N,) factors on g_Ks.
        dt_ms: The time step.
        lumped_mass: Whether to lump the mass matrix.
        probe: As for `solve_monodomain`.
        on_frame: Likewise.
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
