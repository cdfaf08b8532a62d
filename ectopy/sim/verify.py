"""The solvers against known answers: a cell's beat, Niederer's slab, wave speeds and a sphere."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from ectopy.errors import InputError, SimulationError
from ectopy.meshes.grid import VoxelGrid
from ectopy.meshes.heart import CELL_TYPES
from ectopy.meshes.solids import unit
from ectopy.sim.cells.catalogue import MODELS, NO_CAP, initial_states
from ectopy.sim.cells.pacing import CYCLE_MS, STIMULUS, run
from ectopy.sim.cells.stepping import make_cells
from ectopy.sim.leadfield import Conductor, average_tissues, graded_line, lead_fields, sample_line
from ectopy.sim.monodomain.calibration import check_speeds, plane_speed
from ectopy.sim.monodomain.fast import VoxelDiffusion, voxel_diffusion
from ectopy.sim.monodomain.options import MonodomainSettings, check_step, wave_speed
from ectopy.sim.monodomain.plain import MeshDiffusion, hexahedra, mesh_diffusion
from ectopy.sim.monodomain.solve import calibrated_diffusion, solve_monodomain
from ectopy.sim.monodomain.stencil import BLENDED
from ectopy.sim.monodomain.stepper import Stepper, run_beat
from ectopy.sim.population import Population
from ectopy.sim.tissue import Stimulus, Tissue

DT_MS = 0.002
_ONSET_MS, _END_MS = 100, 1000
_NAMES = {"mid": "M"}  # as the CellML files call it


@dataclass(frozen=True)
class CellMarkers:
    """What describes an action potential."""

    model: str  # as tt2004_epi
    rest_mV: float  # at the onset of the stimulus
    peak_mV: float
    apd90_ms: float  # between the two crossings of 90 % repolarisation


def cell_traces(model: str) -> np.ndarray:
    """(3, samples) mV of the three cell types every DT_MS, stimulated from 100 to 101 ms."""
    cells = make_cells(model, initial_states(model), np.arange(3), np.ones(3))
    parts = [cells.v[:, :3].copy()]
    for duration, stimulus in ((_ONSET_MS, 0), (1, STIMULUS), (_END_MS - _ONSET_MS - 1, 0)):
        cells.stimulus[:] = stimulus
        parts.append(run(cells, model, duration, DT_MS)[:, :3])
    return np.concatenate(parts).T


def _markers(name: str, v: np.ndarray) -> CellMarkers:
    rest, peak = float(v[round(_ONSET_MS / DT_MS)]), float(v.max())
    above = np.count_nonzero(v > peak - 0.9 * (peak - rest))
    return CellMarkers(name, rest, peak, float(above * DT_MS))


def verify_cells() -> list[CellMarkers]:
    """The markers of every cell type of every model."""
    return [
        _markers(f"{model}_{_NAMES.get(kind, kind)}", trace)
        for model in MODELS
        for kind, trace in zip(CELL_TYPES, cell_traces(model), strict=True)
    ]


SIZE_MM = np.array([20.0, 7.0, 3.0])  # fibres run along the first axis
CONDUCTIVITIES = 0.133418, 0.017606  # S/m, along and across
ALONG, ACROSS = 0.095298, 0.012576  # mm²/ms: σ / (χ Cm)
STIMULUS_MM, STIMULUS_MS, SLAB_STIMULUS = (
    1.5,
    2.0,
    35.714286,
)  # a cube at P1; 50,000 µA/cm³ in pA/pF
POINTS = {
    **{f"P{k + 1}": SIZE_MM * (k >> 1 & 1, k & 1, k >> 2) for k in range(8)},
    "P9": SIZE_MM / 2,
}
# What `converged_slab` gives. It serves to judge results, and enters none.
CONVERGED_MS = dict(
    zip(POINTS, (1.22, 26.22, 31.38, 40.99, 8.20, 27.64, 32.57, 41.98, 19.42), strict=True)
)
FINEST_SLAB_MM = 0.05  # 3.4 million nodes
_EPICARDIAL = 2
_LONGEST_MS = 300
_FIBRE = np.array([1.0, 0.0, 0.0])
_STRETCH = 3  # the front is about this much thicker along the fibres

Calibration = Literal["none", "parallel", "heart"]


@dataclass(frozen=True)
class SlabResult:
    """When the nine points crossed 0 mV (NaN if never), and how long the solution took."""

    activation_ms: dict[str, float]
    seconds: float


def _slab(dx_mm: float) -> VoxelGrid:
    if not FINEST_SLAB_MM <= dx_mm <= 1 or not np.allclose(1 / dx_mm, round(1 / dx_mm), rtol=1e-3):
        raise InputError(
            f"the slab's spacing must divide 1 mm and be at least {FINEST_SLAB_MM} mm, "
            f"as 0.5, 0.2 and 0.1 do; {dx_mm:g} does not"
        )
    return VoxelGrid(np.ones(np.round(SIZE_MM / dx_mm).astype(int), bool), np.zeros(3), dx_mm)


def _at_points(grid: VoxelGrid, times: np.ndarray) -> dict[str, float]:
    """A point is a node, or lies midway between some."""
    lattice = times.reshape(np.add(grid.mask.shape, 1))
    found = {}
    for name, point in POINTS.items():
        index = np.round(2 * point / SIZE_MM * grid.mask.shape).astype(int)
        found[name] = float(lattice[np.ix_(*([k // 2, (k + 1) // 2] for k in index))].mean())
    return found


def tolerances_used(activation_ms: Mapping[str, float]) -> float:
    """The worst point's distance from its converged time, in units of 5 % or 1 ms if more."""
    times, known = np.array([(activation_ms[name], CONVERGED_MS[name]) for name in POINTS]).T
    return float(np.max(np.abs(times - known) / np.maximum(0.05 * known, 1)))


def _tensors(
    grid: VoxelGrid, along: float, across: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    elements = grid.mask.size
    return np.tile(_FIBRE, (elements, 1)), np.full(elements, along), np.full(elements, across)


def _diffusion(
    grid: VoxelGrid, dt_ms: float, path: Literal["fast", "plain"], calibration: Calibration
) -> tuple[VoxelDiffusion | MeshDiffusion, float]:
    """The slab's diffusion, and the cap on its sodium current."""
    if calibration == "none":
        tensors = _tensors(grid, ALONG, ACROSS)
        if path == "plain":
            return mesh_diffusion(hexahedra(grid), *tensors), NO_CAP
        return voxel_diffusion(grid, *tensors), NO_CAP
    fibres, along, across = _tensors(grid, *wave_speed(CONDUCTIVITIES, "tt2006"))
    as_heart, nodes = calibration == "heart", len(grid.nodes)
    cells = np.full(nodes, _EPICARDIAL), np.ones(nodes)
    tissue = Tissue(grid, fibres if as_heart else _FIBRE, along, across, *cells)
    settings = MonodomainSettings(path=path, cell_model="tt2006", widen_front=as_heart, dt_ms=dt_ms)
    scheme, diffusion = calibrated_diffusion(tissue, settings)
    return diffusion, scheme.sodium_cap


def _stepper(
    diffusion: VoxelDiffusion | MeshDiffusion, dt_ms: float, cap: float = NO_CAP, skip: bool = True
) -> Stepper:
    kind = np.full(len(diffusion.slots), _EPICARDIAL)
    states = initial_states("tt2006")[:, kind]
    cells = make_cells("tt2006", states, kind, np.ones(len(kind)), diffusion.slots, cap, 0.0)
    # The benchmark's cells are still settling from their last beat, so none sleeps.
    return diffusion.stepper(cells, dt_ms, skip, at_rest=False)


def _solve(
    grid: VoxelGrid, stepper: Stepper, window_ms: int | None = None, threads: int = 1
) -> dict[str, float]:
    places = grid.nodes * (SIZE_MM / grid.mask.shape)
    corner = np.flatnonzero((places <= STIMULUS_MM + 1e-6).all(axis=1))
    stimuli = [Stimulus(corner, 0.0, STIMULUS_MS, SLAB_STIMULUS)]
    wave = run_beat(
        stepper, stimuli, window_ms or _LONGEST_MS, threads, until_activated=not window_ms
    )
    return _at_points(grid, wave.activation_ms)


def verify_niederer(
    dx_mm: float = 0.2,
    dt_ms: float = 0.005,
    path: Literal["fast", "plain"] = "fast",
    skip: bool = True,
    window_ms: int | None = None,
    threads: int = 1,
    calibration: Calibration = "none",
) -> SlabResult:
    """Solve the slab of Niederer et al. 2011.

    Args:
        dx_mm: The spacing, which divides 1 mm.
        dt_ms: The time step.
        path: "fast" or "plain".
        skip: On the fast path, whether tissue away from the front takes longer steps.
        window_ms: How long to solve; by default until all of the slab has activated.
        threads: They change no bit.
        calibration: Unless it is "none", the conductivities become speeds, and the solver makes up
            for its grid: as for "parallel" fibres, or as for a "heart", with a widened front and
            fibres of any direction.
    """
    check_step(dt_ms)
    if calibration not in get_args(Calibration):
        raise InputError(f"the calibration must be none, parallel or heart, not {calibration!r}")
    began, grid = time.perf_counter(), _slab(dx_mm)
    diffusion, cap = _diffusion(grid, dt_ms, path, calibration)
    times = _solve(grid, _stepper(diffusion, dt_ms, cap, skip), window_ms, threads)
    return SlabResult(times, time.perf_counter() - began)


def _stretched(per_mm: int, dt_ms: float) -> np.ndarray:
    """(9,) times on elements that are longer along the fibres: cubes, in a shortened slab."""
    shape = np.round(SIZE_MM * per_mm / (_STRETCH, 1, 1)).astype(int)
    grid = VoxelGrid(np.ones(shape, bool), np.zeros(3), 1 / per_mm)
    diffusion = voxel_diffusion(grid, *_tensors(grid, ALONG / _STRETCH**2, ACROSS), BLENDED)
    return np.array(list(_solve(grid, _stepper(diffusion, dt_ms)).values()))


def converged_slab() -> dict[str, float]:
    """The nine times without calibration, extrapolated to no spacing and no step. Takes a minute.

    An odd number of elements a millimetre makes the stimulated nodes stand for the exact cube.
    """
    per_mm = np.array([15, 21, 27])
    times = [_stretched(int(n), 0.01) for n in per_mm]
    no_spacing = np.polyfit(per_mm**-2.0, times, 2)[-1]
    no_step = 2 * _stretched(int(per_mm[0]), 0.005) / times[0] - 1
    return dict(zip(POINTS, (no_spacing * no_step).tolist(), strict=True))


COARSEST_MM, FINEST_MM = 2.0, 0.3
# The grid's axes and diagonals, where errors peak, and two directions of no symmetry.
NORMALS = ((1, 0, 0), (1, 1, 0), (1, 1, 1), (3, 1, 0), (5, 3, 2))
POINT_FIBRES = ((1, 0, 0), (1, 1, 0), (1, 1, 1), (5, 3, 2))
POINT_SPAN_MS = (20.0, 50.0)  # of ideal travel from the point, over which its wave is timed
_RAYS, _RAY_DEG = 100, 12.0
_FOCUS_MM = 2.5


@dataclass(frozen=True)
class SpeedErrors:
    """The lowest and highest of reached speed over wanted speed, less one."""

    along: float  # m/s wanted
    across: float
    plane: tuple[float, float]
    point: tuple[float, float]

    @property
    def worst_error(self) -> float:
        """The largest of the four, in size."""
        return max(map(abs, self.plane + self.point))


def _unit(vectors: object) -> np.ndarray:
    array = np.asarray(vectors, float)
    return array / np.linalg.norm(array, axis=-1, keepdims=True)


@dataclass(frozen=True)
class _Muscle:
    """Uniform muscle around the origin."""

    resolution_mm: float
    along: float
    across: float
    fibre: np.ndarray
    settings: MonodomainSettings

    def travel_ms(self, points: np.ndarray) -> np.ndarray:
        """The ideal wave's time from the origin."""
        lengthwise = (points @ self.fibre) ** 2
        sideways = np.maximum((points**2).sum(axis=-1) - lengthwise, 0)
        return np.sqrt(lengthwise / self.along**2 + sideways / self.across**2)

    def within(self, reach_ms: float) -> VoxelGrid:
        """All that the ideal wave from the origin reaches in `reach_ms`."""
        h = self.resolution_mm
        half = np.ceil(reach_ms * plane_speed(self.along, self.across, self.fibre) / h).astype(int)
        centres = (np.moveaxis(np.indices(2 * half, np.float32), 0, -1) + 0.5 - half) * h
        return VoxelGrid(self.travel_ms(centres) < reach_ms, -half * h, h)

    def activation_ms(self, grid: VoxelGrid, stimulated: np.ndarray, window_ms: int) -> np.ndarray:
        """(N,) times after a stimulus where `stimulated` (N,) is true."""
        elements, nodes = int(grid.mask.sum()), len(grid.nodes)
        tissue = Tissue(
            grid,
            np.tile(self.fibre.astype(np.float32), (elements, 1)),
            np.full(elements, self.along, np.float32),
            np.full(elements, self.across, np.float32),
            np.full(nodes, 2, np.uint8),
            np.ones(nodes, np.float32),
        )
        stimuli = [Stimulus(np.flatnonzero(stimulated))]
        return solve_monodomain(tissue, stimuli, None, window_ms, self.settings).activation_ms


def _gradient(points: np.ndarray, times: np.ndarray) -> np.ndarray:
    if np.isnan(times).any():
        raise SimulationError("the wave blocked; use a finer grid or faster speeds")
    return np.linalg.lstsq(np.column_stack([np.ones(len(times)), points]), times)[0][1:]


def _plane_error(muscle: _Muscle, normal: np.ndarray) -> float:
    """Time a plane wave in the middle of an ellipsoid, which its edges do not reach first."""
    reach_ms = max(14 * muscle.resolution_mm / min(muscle.along, muscle.across), 25)
    grid = muscle.within(reach_ms)
    points = grid.nodes_mm
    wanted = plane_speed(muscle.along, muscle.across, normal @ muscle.fibre)
    times = muscle.activation_ms(
        grid, points @ normal < -0.4 * reach_ms * wanted, int(reach_ms) + 5
    )
    core = muscle.travel_ms(points) < 0.22 * reach_ms
    return float(1 / np.linalg.norm(_gradient(points[core], times[core])) / wanted - 1)


def _point_errors(muscle: _Muscle) -> list[float]:
    """Time the wave from a point along rays in all directions."""
    near, far = POINT_SPAN_MS
    grid = muscle.within(far + 8)
    points = grid.nodes_mm
    focus = np.linalg.norm(points, axis=1) <= max(_FOCUS_MM, 2 * muscle.resolution_mm)
    times, ideal = muscle.activation_ms(grid, focus, int(1.5 * far)), muscle.travel_ms(points)
    shell = (ideal > near) & (ideal < far)
    times, ideal, outward = times[shell], ideal[shell], _unit(points[shell])
    rays = _unit([*NORMALS, muscle.fibre, *np.random.default_rng(0).normal(size=(_RAYS, 3))])
    cones = (outward @ ray > np.cos(np.radians(_RAY_DEG)) for ray in rays)
    return [float(1 / _gradient(ideal[cone], times[cone])[0] - 1) for cone in cones]


def _fibres_around(normal: np.ndarray) -> list[np.ndarray]:
    """Along `normal`, at 45°, and across it in three ways."""
    first = _unit(np.cross(normal, (0, 0, 1)))
    second = np.cross(normal, first)
    between = _unit(first + second)
    return [normal, _unit(normal + first), _unit(normal + second), first, second, between]


def verify_speed(
    resolution_mm: float = 0.8,
    along: float | None = None,
    across: float | None = None,
    settings: MonodomainSettings | None = None,
) -> SpeedErrors:
    """The errors of plane waves and of waves from a point, over directions and fibre angles.

    Args:
        resolution_mm: The grid's spacing.
        along: The speed along the fibres in m/s; by default the middle of the population's.
        across: Likewise across them.
        settings: Of the solver. The muscle is rested, unless they name a coupling interval.
    """
    if not FINEST_MM <= resolution_mm <= COARSEST_MM:
        raise InputError(
            f"the resolution must be {FINEST_MM:g} to {COARSEST_MM:g} mm, not {resolution_mm:g}"
        )
    along = float(np.mean(Population().speed_along)) if along is None else along
    across = float(np.mean(Population().speed_across)) if across is None else across
    check_speeds(np.array([along, across]))
    settings = settings or MonodomainSettings()
    if "coupling_ms" not in settings.model_fields_set:
        settings = settings.model_copy(update={"coupling_ms": CYCLE_MS})

    def muscle(fibre: np.ndarray) -> _Muscle:
        return _Muscle(resolution_mm, along, across, fibre, settings)

    plane = [_plane_error(muscle(f), n) for n in _unit(NORMALS) for f in _fibres_around(n)]
    point = [error for fibre in _unit(POINT_FIBRES) for error in _point_errors(muscle(fibre))]
    return SpeedErrors(along, across, (min(plane), max(plane)), (min(point), max(point)))


RADIUS_MM, SIGMA, SPACING_MM = 100.0, 0.239, 5.0
DIPOLES_MM = np.array([(1.0, 2, -1), (21, -33, 12), (-12, 46, -37)])


def sphere_lead_field(surface_mm: np.ndarray, dipole_mm: np.ndarray, sigma: float) -> np.ndarray:
    """(n, 3) potentials on an insulated sphere for unit dipoles along x, y and z (Frank 1952)."""
    radius = np.linalg.norm(surface_mm, axis=1, keepdims=True)
    offset = surface_mm - dipole_mm
    distance = np.linalg.norm(offset, axis=1, keepdims=True)
    along = np.sum(surface_mm * offset, axis=1, keepdims=True) / radius
    image = (surface_mm / radius + offset / distance) / (radius * (distance + along))
    return (2 * offset / distance**3 + image) / (4 * np.pi * sigma)


def verify_torso() -> float:
    """The largest relative L2 error over 48 electrodes, for three places and three directions."""
    line = graded_line(-RADIUS_MM, RADIUS_MM, (-RADIUS_MM, RADIUS_MM), SPACING_MM)
    x, y, z = np.ix_(*[sample_line(line)] * 3)
    inside = x**2 + y**2 + z**2 < RADIUS_MM**2
    conductor = Conductor((line,) * 3, average_tissues(np.full(inside.shape, SIGMA), inside))
    electrodes = RADIUS_MM * unit(np.random.default_rng(0).normal(size=(48, 3)))
    ours = lead_fields(conductor, electrodes, DIPOLES_MM).astype(float)
    exact = np.stack([sphere_lead_field(electrodes, at, SIGMA) for at in DIPOLES_MM], axis=2)
    exact = exact.reshape(ours.shape)
    ours, exact = ours - ours.mean(axis=0), exact - exact.mean(axis=0)
    return float(np.max(np.linalg.norm(ours - exact, axis=0) / np.linalg.norm(exact, axis=0)))
