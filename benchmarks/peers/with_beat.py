"""A case by fenicsx-beat, with the cells of its Niederer template and its iterative solver."""

from pathlib import Path
from types import ModuleType, SimpleNamespace

import basix.ufl
import beat
import dolfinx
import gotranx
import numpy as np
import talk
import ufl
from mpi4py import MPI

CELLS = "cli/templates/niederer_benchmark/tentusscher_panfilov_2006_epi_cell.ode"


def cell_model() -> SimpleNamespace:
    """The NumPy code that its own command generates."""
    ode, names = gotranx.load_ode(Path(beat.__file__).parent / CELLS), {}
    scheme = gotranx.schemes.Scheme.generalized_rush_larsen
    exec(gotranx.cli.gotran2py.get_code(ode, scheme=[scheme]), names)
    return SimpleNamespace(**names)


def tissue(case: ModuleType, per_mm: float, per_cube: int) -> beat.MonodomainModel:
    """On tetrahedra that fit the case's faces."""
    lattice_mm = case.fitted_nodes(per_mm)
    points = lattice_mm.reshape(-1, 3)
    elements = talk.tetrahedra(np.arange(len(points)).reshape(lattice_mm.shape[:3]), per_cube)
    shape = ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,)))
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, np.ascontiguousarray(elements), shape, points)
    fibres = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0, (3,))))
    fibres.interpolate(lambda x: case.fibres(x.T).T)
    tensor = case.ACROSS * ufl.Identity(3) + (case.ALONG - case.ACROSS) * ufl.outer(fibres, fibres)
    clock = dolfinx.fem.Constant(mesh, 0.0)
    options = beat.MonodomainModel.default_parameters("iterative")  # twice as quick as "direct"
    return beat.MonodomainModel(clock, mesh, tensor, params=options)


def solve(case: ModuleType, per_mm: float, dt_ms: float, window_ms: float, per_cube: int) -> dict:
    pde, cells = tissue(case, per_mm, per_cube), cell_model()
    states, row = cells.init_state_values(), cells.state_index("V")
    assert states[row] == talk.STATES["u"]
    ode = beat.odesolver.DolfinODESolver(
        dolfinx.fem.Function(pde.V),
        pde.state,
        states,
        cells.init_parameter_values(stim_amplitude=0.0),
        cells.generalized_rush_larsen,
        len(states),
        row,
    )
    solver, nodes_mm = beat.MonodomainSplittingSolver(pde, ode), pde.V.tabulate_dof_coordinates()
    focus = case.stimulated(nodes_mm)

    def step(t_ms: float, nodes: np.ndarray) -> np.ndarray:
        if t_ms + dt_ms / 2 < case.STIMULUS_MS:
            ode.values[row, focus] += dt_ms * case.STIMULUS
        solver.step((t_ms, t_ms + dt_ms))
        return pde.state.x.array[nodes]

    return talk.march(step, case, nodes_mm, dt_ms, window_ms)


if __name__ == "__main__":
    talk.serve(solve)
