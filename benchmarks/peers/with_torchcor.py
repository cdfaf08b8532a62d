"""The slab by TorchCor, with the float32 cells and the tolerances of its README."""

import tempfile
from itertools import permutations
from pathlib import Path

import numpy as np
import slab
import torch
from torchcor.ionic import TenTusscherPanfilov
from torchcor.simulator import Monodomain

CHI_CM = 1.4  # TorchCor's surface to volume ratio times its capacitance
NAMES = {
    "u": "V", "xr1": "Xr1", "xr2": "Xr2", "xs": "Xs", "m": "M", "h": "H", "j": "J", "d": "d",
    "f": "F", "f2": "F2", "fcass": "FCaSS", "s": "S", "r": "R", "cai": "Cai", "casr": "CaSR",
    "cass": "CaSS", "rr": "R_", "nai": "Nai", "ki": "Ki",
}  # fmt: skip


def tetrahedra(numbers: np.ndarray, per_cube: int) -> np.ndarray:
    """Six around each cube's diagonal from P1 to P8; or five, mirrored from cube to cube."""
    axes = np.eye(3, dtype=int)
    cubes = np.argwhere(numbers[1:, 1:, 1:] >= 0)[:, None, None]
    if per_cube == 6:
        corners = np.cumsum([[(0, 0, 0), *order] for order in permutations(axes)], axis=1)
    else:
        tips = np.array([(0, 0, 0), *(1 - axes)])
        corners = np.array([tips ^ 1, *([tip, *(tip ^ axes)] for tip in tips)]) ^ cubes % 2
    return numbers[tuple((cubes + corners).reshape(-1, 4, 3).T)].T


def write_mesh(folder: Path, per_mm: int, per_cube: int) -> None:
    """In openCARP's files."""
    numbers = np.arange(np.prod(slab.nodes(per_mm))).reshape(slab.nodes(per_mm))
    elements = tetrahedra(numbers, per_cube)
    points = np.argwhere(numbers >= 0) * 1000 / per_mm
    corner = numbers[slab.stimulated(per_mm)].ravel()
    for name, rows, form, header in (
        ("slab.pts", points, "%.3f", len(points)),
        ("slab.elem", elements, "Tt %d %d %d %d 1", len(elements)),
        ("slab.lon", np.tile([1, 0, 0], (len(elements), 1)), "%d", 1),
        ("slab.vtx", corner, "%d", f"{len(corner)}\nextra"),
    ):
        np.savetxt(folder / name, rows, form, header=str(header), comments="")


def stepper(folder: Path, per_mm: int, dt_ms: float, lumped: bool) -> slab.Step:
    """What `Monodomain.solve` does, but with V from every step."""
    cells = TenTusscherPanfilov(cell_type="EPI", dt=dt_ms, dtype=torch.float32)
    for name, value in slab.STATES.items():
        assert hasattr(cells, f"{NAMES[name]}_init")
        setattr(cells, f"{NAMES[name]}_init", value)
    model = Monodomain([cells], T=1000, dt=dt_ms, dtype=torch.float32, mass_lumping=lumped)
    model.load_mesh(folder)
    model.add_conductivity([1], il=slab.ALONG * CHI_CM, it=slab.ACROSS * CHI_CM)
    model.add_stimulus(folder / "slab.vtx", 0.0, slab.STIMULUS_MS, slab.STIMULUS)
    model.assemble()
    u = cells.initialize(model.n_nodes)
    model.cg.initialize(x=u, linear_guess=True)

    def step(t_ms: float) -> np.ndarray:
        nonlocal u
        u = model.step(u, t_ms + dt_ms / 2, a_tol=1e-5, r_tol=1e-5, max_iter=100)[0]
        return u.numpy().reshape(slab.nodes(per_mm))

    return step


def solve(
    per_mm: int, dt_ms: float, window_ms: float, lumped: bool = False, per_cube: int = 6
) -> dict:
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as folder:
        write_mesh(Path(folder), per_mm, per_cube)
        to_compile = stepper(Path(folder), per_mm, dt_ms, lumped)
        slab.march(to_compile, per_mm, dt_ms, 5 * dt_ms)
        step = stepper(Path(folder), per_mm, dt_ms, lumped)
    with torch.compiler.set_stance("fail_on_recompile"):
        return slab.march(step, per_mm, dt_ms, window_ms)


if __name__ == "__main__":
    slab.serve(solve)
