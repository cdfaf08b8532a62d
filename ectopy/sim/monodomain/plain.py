"""The plain path: scikit-fem's matrices on any mesh, implicit diffusion, every node every step."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import cg
from skfem.helpers import dot

from ectopy.errors import InputError, SimulationError
from ectopy.meshes.grid import CORNERS, VoxelGrid
from ectopy.numerics.jit import Crew
from ectopy.sim.cells.catalogue import MODELS
from ectopy.sim.cells.stepping import Cells, fine_step, react
from ectopy.sim.monodomain.stencil import EXACT
from ectopy.sim.monodomain.stepper import PERIOD_MS, ticks_per_period
from ectopy.sim.monodomain.stimuli import Stimulator

_ELEMENTS_AT_ONCE = 20_000  # scikit-fem holds about 5 kB for each while it assembles
_TOLERANCE = 1e-6  # of the conjugate gradients, relative to the step's change


@skfem.BilinearForm
def _stiffness(u: Any, v: Any, w: Any) -> Any:
    fibre_part = (w.along - w.across) * dot(w.fibre, u.grad) * dot(w.fibre, v.grad)
    return w.across * dot(u.grad, v.grad) + fibre_part


@skfem.BilinearForm
def _mass(u: Any, v: Any, _: Any) -> Any:
    return u * v


@dataclass(frozen=True)
class MeshDiffusion:
    """M dV/dt = -K V on N nodes."""

    mass: sparse.csr_array
    stiffness: sparse.csr_array

    @property
    def slots(self) -> np.ndarray:
        """(N,) the lane of each node."""
        return np.arange(self.mass.shape[0])

    def stepper(self, cells: Cells, dt_ms: float, skip: bool, at_rest: bool) -> "PlainStepper":
        """A stepper for `cells`. It skips nothing, whatever is allowed."""
        return PlainStepper(self, cells, ticks_per_period(dt_ms))


def hexahedra(grid: VoxelGrid) -> skfem.MeshHex:
    """`grid` for scikit-fem, with the same numbers."""
    order = [CORNERS.tolist().index(corner) for corner in skfem.ElementHex1.doflocs.tolist()]
    return skfem.MeshHex(grid.nodes_mm.T.copy(), grid.elements[:, order].T.copy())


def _points(overlap: float) -> dict[str, Any]:
    """How scikit-fem is to integrate. Other points than Gauss's are for hexahedra."""
    if overlap == EXACT:
        return {"intorder": 2}
    return {"quadrature": (0.5 + (CORNERS.T - 0.5) * np.sqrt(1 - 4 * overlap), np.full(8, 1 / 8))}


def mesh_diffusion(
    mesh: skfem.Mesh,
    fibres: np.ndarray,
    along: np.ndarray,
    across: np.ndarray,
    lumped: bool = True,
    overlap: float = EXACT,
) -> MeshDiffusion:
    """Diffusion with (E,) diffusivities in mm²/ms, `along` and `across` the `fibres` (E, 3)."""
    if type(mesh) not in (skfem.MeshHex1, skfem.MeshTet1):
        raise InputError("the mesh must be a scikit-fem MeshHex or MeshTet of the first order")
    if len(np.unique(mesh.t)) != mesh.p.shape[1]:
        raise InputError("the mesh has nodes that no element uses; call its remove_unused_nodes()")
    mass = stiffness = sparse.csr_array((mesh.nvertices, mesh.nvertices))
    for part in np.array_split(np.arange(mesh.nelements), mesh.nelements // _ELEMENTS_AT_ONCE + 1):
        basis = skfem.Basis(
            mesh, mesh.elem(), elements=part, disable_doflocs=True, **_points(overlap)
        )
        fields = {"fibre": fibres[part].T, "along": along[part], "across": across[part]}
        fields = {name: field[..., None].astype(float) for name, field in fields.items()}
        stiffness = stiffness + _stiffness.assemble(basis, **fields)
        mass = mass + _mass.assemble(basis)
    if not np.isfinite(stiffness.data).all():
        raise InputError("the mesh has elements without volume")
    if lumped:
        mass = sparse.diags_array(mass @ np.ones(mesh.nvertices)).tocsr()
    return MeshDiffusion(mass, stiffness)


def _react_share(share: int, shares: int, tiles: np.ndarray, *arguments: Any) -> None:
    react(np.array_split(tiles, shares)[share], *arguments)


class PlainStepper:
    """One beat on the plain path: backward Euler for diffusion, then the cells."""

    def __init__(self, diffusion: MeshDiffusion, cells: Cells, ticks: int) -> None:
        self.cells, self.slots, self.ticks = cells, diffusion.slots, ticks
        step = fine_step(list(MODELS)[cells.model], PERIOD_MS / ticks, cells.sodium_cap)
        self._step = step._replace(inflow_ahead=step.dt)  # the cells see the whole implicit step
        self._stiffness = diffusion.stiffness
        self._system = diffusion.mass + self._step.dt * diffusion.stiffness
        self._jacobi = sparse.diags_array(1 / self._system.diagonal())
        self._inflow = np.zeros(len(self.slots))
        self.moved = np.ones(len(cells.v), bool)

    def _diffuse(self) -> None:
        """Solve (M + dt K) inflow = -K V, so that V + dt inflow is the implicit step."""
        v = self.cells.v.ravel()[: len(self.slots)].astype(float)
        load = self._stiffness @ (v[0] - v)
        self._inflow, failed = cg(
            self._system, load, self._inflow, rtol=_TOLERANCE, M=self._jacobi, maxiter=1000
        )
        if failed:
            raise SimulationError("diffusion did not converge; check the mesh and the stimulus")
        self.cells.inflow.ravel()[: len(self.slots)] = self._inflow

    def advance(self, period: int, stimulator: Stimulator, crew: Crew) -> None:
        """Go through one period."""
        tiles, dt = np.arange(len(self.cells.v), dtype=np.int32), self._step.dt
        self.moved[:] = True
        stimulator.look_ahead(period * self.ticks, (period + 1) * self.ticks)
        for tick in range(period * self.ticks, (period + 1) * self.ticks):
            stimulator.switch(tick)
            self._diffuse()
            crew.run(_react_share, len(tiles), tiles, self.cells, self._step, tick * dt, dt)
