"""The peers' side of the talk with run.py. Needs NumPy alone, as it runs in their environments.

A case is the module `slab` or `wall`.
"""

import json
import sys
import time
from collections.abc import Callable
from importlib import import_module
from itertools import permutations
from types import ModuleType

import numpy as np

# The initial states of the Niederer benchmark.
STATES = {
    "u": -85.23, "xr1": 0.00621, "xr2": 0.4712, "xs": 0.0095, "m": 0.00172, "h": 0.7444,
    "j": 0.7045, "d": 3.373e-5, "f": 0.7888, "f2": 0.9755, "fcass": 0.9953, "s": 0.999998,
    "r": 2.42e-8, "cai": 0.000126, "casr": 3.64, "cass": 0.00036, "rr": 0.9073, "nai": 8.604,
    "ki": 136.89,
}  # fmt: skip

Step = Callable[[float, np.ndarray], np.ndarray]
"""Takes the step that starts at the given time, and returns V at the given nodes."""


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


def march(
    step: Step, case: ModuleType, nodes_mm: np.ndarray, dt_ms: float, window_ms: float
) -> dict:
    """Step through `window_ms`, and note when the case's probes activate."""
    near, weights = case.probes(nodes_mm)
    times, before = np.full(near.shape, np.nan), np.full(near.shape, STATES["u"] - case.ACTIVE_MV)
    began = time.process_time()
    for k in range(round(window_ms / dt_ms)):
        v = step(k * dt_ms, near) - case.ACTIVE_MV
        new = np.isnan(times) & (v >= 0)
        times[new] = (k + before[new] / (before[new] - v[new])) * dt_ms
        before = v
    seconds = time.process_time() - began
    return {"activation_ms": (times * weights).sum(axis=1).tolist(), "seconds": seconds}


def serve(solve: Callable[..., dict]) -> None:
    """Solve with the JSON arguments on the command line, and print the result as JSON."""
    asked = json.loads(sys.argv[1])
    print(json.dumps(solve(import_module(asked.pop("case")), **asked)))
