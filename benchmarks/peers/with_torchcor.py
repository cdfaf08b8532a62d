"""A case by TorchCor, with the float32 cells and the tolerances of its README."""

import tempfile
from pathlib import Path
from types import ModuleType

import numpy as np
import talk
import torch
from torchcor.ionic import TenTusscherPanfilov
from torchcor.simulator import Monodomain

CHI_CM = 1.4  # TorchCor's surface to volume ratio times its capacitance
NAMES = {
    "u": "V", "xr1": "Xr1", "xr2": "Xr2", "xs": "Xs", "m": "M", "h": "H", "j": "J", "d": "d",
    "f": "F", "f2": "F2", "fcass": "FCaSS", "s": "S", "r": "R", "cai": "Cai", "casr": "CaSR",
    "cass": "CaSS", "rr": "R_", "nai": "Nai", "ki": "Ki",
}  # fmt: skip


def write_mesh(folder: Path, case: ModuleType, lattice_mm: np.ndarray, per_cube: int) -> None:
    """In openCARP's files. The mesh fits the case's faces."""
    points = lattice_mm.reshape(-1, 3)
    elements = talk.tetrahedra(np.arange(len(points)).reshape(lattice_mm.shape[:3]), per_cube)
    focus = case.stimulated(points)
    for name, rows, form, header in (
        ("case.pts", points * 1000, "%.3f", len(points)),
        ("case.elem", elements, "Tt %d %d %d %d 1", len(elements)),
        ("case.lon", case.fibres(points[elements].mean(axis=1)), "%.6f", 1),
        ("case.vtx", focus, "%d", f"{len(focus)}\nextra"),
    ):
        np.savetxt(folder / name, rows, form, header=str(header), comments="")


def stepper(folder: Path, case: ModuleType, dt_ms: float, lumped: bool) -> talk.Step:
    """What `Monodomain.solve` does, but with V from every step."""
    cells = TenTusscherPanfilov(cell_type="EPI", dt=dt_ms, dtype=torch.float32)
    for name, value in talk.STATES.items():
        assert hasattr(cells, f"{NAMES[name]}_init")
        setattr(cells, f"{NAMES[name]}_init", value)
    model = Monodomain([cells], T=1000, dt=dt_ms, dtype=torch.float32, mass_lumping=lumped)
    model.load_mesh(folder)
    model.add_conductivity([1], il=case.ALONG * CHI_CM, it=case.ACROSS * CHI_CM)
    model.add_stimulus(folder / "case.vtx", 0.0, case.STIMULUS_MS, case.STIMULUS)
    model.assemble()
    u = cells.initialize(model.n_nodes)
    model.cg.initialize(x=u, linear_guess=True)

    def step(t_ms: float, nodes: np.ndarray) -> np.ndarray:
        nonlocal u
        u = model.step(u, t_ms + dt_ms / 2, a_tol=1e-5, r_tol=1e-5, max_iter=100)[0]
        return u.numpy()[nodes]

    return step


def solve(
    case: ModuleType, per_mm: float, dt_ms: float, window_ms: float, lumped: bool, per_cube: int
) -> dict:
    torch.set_num_threads(1)
    lattice_mm = case.fitted_nodes(per_mm)
    nodes_mm = lattice_mm.reshape(-1, 3)
    with tempfile.TemporaryDirectory() as folder:
        write_mesh(Path(folder), case, lattice_mm, per_cube)
        to_compile = stepper(Path(folder), case, dt_ms, lumped)
        talk.march(to_compile, case, nodes_mm, dt_ms, 5 * dt_ms)
        step = stepper(Path(folder), case, dt_ms, lumped)
    with torch.compiler.set_stance("fail_on_recompile"):
        return talk.march(step, case, nodes_mm, dt_ms, window_ms)


if __name__ == "__main__":
    talk.serve(solve)
