"""The numerical choices of the monodomain solvers, and the speed that a conductivity gives."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field

from ectopy.errors import InputError

SHORTEST_STEP_MS, LONGEST_STEP_MS = 0.001, 0.25


def check_step(dt_ms: float) -> None:
    """Refuse a time step that the cells cannot take."""
    if not SHORTEST_STEP_MS <= dt_ms <= LONGEST_STEP_MS:
        raise InputError(
            f"the time step must be {SHORTEST_STEP_MS} to {LONGEST_STEP_MS} ms, not {dt_ms:g}"
        )


class MonodomainSettings(BaseModel):
    """The `[monodomain]` table of a study file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    path: Literal["fast", "plain"] = "fast"
    cell_model: Literal["tt2004", "tt2006"] = "tt2004"
    widen_front: bool = True  # cap the sodium current, so that a coarse grid resolves the front
    dt_ms: float | None = Field(default=None, ge=SHORTEST_STEP_MS, le=LONGEST_STEP_MS)
    skip: bool = True  # on the fast path, leave resting tissue out and step the plateau slowly
    pacing: Literal["cells", "tissue"] = "cells"  # what gets the four beats before the ectopic one
    coupling_ms: int = Field(default=450, ge=250, le=2000)  # from the last of those

    def step_ms(self, resolution_mm: float) -> float:
        """`dt_ms`, or the default for the path and the width of the front."""
        if self.dt_ms is not None:
            return self.dt_ms
        if self.path == "plain":
            return 0.02  # as in Doste et al. 2022
        if not self.widen_front or resolution_mm < 0.3:
            return 0.1
        return 1 / 4 if resolution_mm >= 0.7 else 1 / 6


# D / speed² in an unbroken cable of paced epicardial cells. It does not depend on D, which only
# sets the scale of length. The solver's own cables give these in the limit of short steps.
RISE_MS = {"tt2004": 0.257, "tt2006": 0.245}


def wave_speed(
    conductivity: ArrayLike,
    cell_model: str = "tt2004",
    *,
    surface_per_mm: float = 140.0,
    capacitance: float = 0.01,
) -> np.ndarray:
    """The speed in m/s that a monodomain `conductivity` in S/m gives on a grid without error.

    Args:
        conductivity: One or several. From a bidomain's, it is σi σe / (σi + σe).
        cell_model: "tt2004" or "tt2006".
        surface_per_mm: The cells' surface to volume ratio; by default that of Niederer et al. 2011.
        capacitance: Of their membrane in µF/mm², likewise.

    >>> wave_speed([0.133, 0.0176], "tt2006").round(2).tolist()
    [0.62, 0.23]
    """
    if cell_model not in RISE_MS:
        raise InputError(f"the cell model must be one of {', '.join(RISE_MS)}, not {cell_model!r}")
    sigma = np.asarray(conductivity, float)
    if not all(np.all(np.isfinite(x) & (x > 0)) for x in (sigma, surface_per_mm, capacitance)):
        raise InputError("a conductivity, surface and capacitance must be finite and above 0")
    return np.sqrt(sigma / (surface_per_mm * capacitance * RISE_MS[cell_model]))
