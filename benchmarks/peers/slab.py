"""The slab of Niederer et al. (2011). Needs NumPy alone, as it runs in every code's environment."""

import numpy as np

SIZE_MM = np.array([20, 7, 3])
ALONG, ACROSS = 0.095298, 0.012576  # mm²/ms
STIMULUS_MM, STIMULUS_MS, STIMULUS = 1.5, 2.0, 35.714286  # a cube at P1; mV/ms
ACTIVE_MV = 0.0
WINDOW_MS = 50
PROBES_MM = SIZE_MM * np.array([*((k >> 1 & 1, k & 1, k >> 2) for k in range(8)), [0.5] * 3])


def fibres(points_mm: np.ndarray) -> np.ndarray:
    """(..., 3) unit vectors at the points (..., 3)."""
    return np.zeros_like(points_mm) + np.array([1, 0, 0])


def fitted_nodes(per_mm: int) -> np.ndarray:
    """(i, j, k, 3) mm of a lattice that fits the slab."""
    return np.moveaxis(np.indices(SIZE_MM * per_mm + 1), 0, -1) / per_mm


def lattice(per_mm: int) -> tuple[np.ndarray, np.ndarray]:
    """(i, j, k, 3) mm of a cubic lattice, and which of its points lie in the slab."""
    points = fitted_nodes(per_mm)
    return points, np.ones(points.shape[:3], bool)


def stimulated(nodes_mm: np.ndarray) -> np.ndarray:
    """The indices of those nodes (N, 3) that lie in the stimulus's cube."""
    return np.flatnonzero((nodes_mm <= STIMULUS_MM + 1e-6).all(axis=1))


def probes(nodes_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(9, 8) the nodes near each probe, and their weights: it is one, or midway between some."""
    squares = ((nodes_mm - PROBES_MM[:, None]) ** 2).sum(axis=2)
    nearest = squares < squares.min(axis=1, keepdims=True) + 1e-9
    return np.array([np.resize(np.flatnonzero(row), 8) for row in nearest]), np.full((9, 8), 1 / 8)
