"""A case by Finitewave: finite differences, with an empty layer around the tissue."""

from types import ModuleType

import finitewave as fw
import numpy as np
import talk


def solve(case: ModuleType, per_mm: float, dt_ms: float, window_ms: float) -> dict:
    points, inside = case.lattice(per_mm)
    tissue = fw.CardiacTissue(np.add(inside.shape, 2).tolist())
    tissue.mesh = np.pad(inside, 1).astype(tissue.mesh.dtype)
    tissue.fibers = np.pad(case.fibres(points), [(1, 1)] * 3 + [(0, 0)], "edge")
    model = fw.TenTusscherPanfilov2006()
    for name, value in talk.STATES.items():
        assert hasattr(model, f"init_{name}")
        setattr(model, f"init_{name}", value)
    model.dt, model.dr, model.D_model = dt_ms, 1 / per_mm, case.ALONG
    model.cardiac_tissue, model.stencil = tissue, model.select_stencil(tissue)
    model.stencil.D_al, model.stencil.D_ac = 1.0, case.ACROSS / case.ALONG
    places = np.flatnonzero(tissue.mesh)
    focus = places[case.stimulated(points[inside])]

    def step(t_ms: float, nodes: np.ndarray) -> np.ndarray:
        """What `model.run` does in each step."""
        if t_ms + dt_ms / 2 < case.STIMULUS_MS:
            model.u.flat[focus] += dt_ms * case.STIMULUS
        model.run_diffusion_kernel()
        model.run_ionic_kernel()
        model.u, model.u_new = model.u_new, model.u
        return model.u.flat[places[nodes]]

    model.initialize()
    start = {name: getattr(model, name).copy() for name in talk.STATES}
    step(0.0, focus[:0])  # compiles
    for name, values in start.items():
        getattr(model, name)[:] = values
    return talk.march(step, case, points[inside], dt_ms, window_ms)


if __name__ == "__main__":
    talk.serve(solve)
