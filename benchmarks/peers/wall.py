"""A piece of a heart: a quarter of a tube, whose fibres turn from +60° to -60° across its wall.

Needs NumPy alone, as it runs in every code's environment. A place in the wall is given by three
shares from 0 to 1: of the depth from the inner face, of the way round, and of the height.
"""

import numpy as np

INNER_MM, THICKNESS_MM, HEIGHT_MM = 14.0, 7.0, 12.0
SIZE_MM = np.array([THICKNESS_MM, np.pi / 2 * (INNER_MM + THICKNESS_MM / 2), HEIGHT_MM])
HELIX_DEG = 60.0
SPEEDS = 0.8, 0.456  # m/s along the fibres and across, as in the average built-in heart
ALONG, ACROSS = (0.245 * speed**2 for speed in SPEEDS)  # mm²/ms, which give those speeds
FOCUS_MM, STIMULUS_MS, STIMULUS = 3.3, 2.0, 80.0  # an ectopic focus, at a corner; mV/ms
ACTIVE_MV = -20.0
WINDOW_MS = 46
_NEAREST = 12  # nodes through whose times a plane is laid, to give a probe's


def position_mm(shares: np.ndarray) -> np.ndarray:
    """(n, 3) of the places (n, 3)."""
    radius, angle = INNER_MM + THICKNESS_MM * shares[:, 0], np.pi / 2 * shares[:, 1]
    return np.transpose([radius * np.cos(angle), radius * np.sin(angle), HEIGHT_MM * shares[:, 2]])


PROBES_MM = position_mm(np.argwhere(np.ones((3, 3, 3)))[1:] / 2)  # all but the focus


def _depth(points_mm: np.ndarray) -> np.ndarray:
    return (np.hypot(points_mm[..., 0], points_mm[..., 1]) - INNER_MM) / THICKNESS_MM


def fibres(points_mm: np.ndarray) -> np.ndarray:
    """(..., 3) unit vectors at the points (..., 3)."""
    helix = np.radians(HELIX_DEG * (1 - 2 * _depth(points_mm)))
    angle = np.arctan2(points_mm[..., 1], points_mm[..., 0])
    around = np.cos(helix)
    return np.stack([-np.sin(angle) * around, np.cos(angle) * around, np.sin(helix)], axis=-1)


def fitted_nodes(per_mm: float) -> np.ndarray:
    """(i, j, k, 3) mm of a lattice that is bent to fit the wall."""
    counts = np.round(SIZE_MM * per_mm).astype(int)
    return position_mm(np.argwhere(np.ones(counts + 1)) / counts).reshape(*counts + 1, 3)


def lattice(per_mm: float) -> tuple[np.ndarray, np.ndarray]:
    """(i, j, k, 3) mm of the centres of cubes from the origin, and which lie in the wall."""
    counts = np.round(per_mm * np.array([*[INNER_MM + THICKNESS_MM] * 2, HEIGHT_MM])).astype(int)
    points = (np.moveaxis(np.indices(counts), 0, -1) + 0.5) / per_mm
    return points, np.abs(_depth(points) - 0.5) < 0.5


def stimulated(nodes_mm: np.ndarray) -> np.ndarray:
    """The indices of those nodes (N, 3) that lie in the focus."""
    return np.flatnonzero(np.linalg.norm(nodes_mm - (INNER_MM, 0, 0), axis=1) <= FOCUS_MM)


def probes(nodes_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(probes, 12) the nodes near each probe, and the weights of their times in its own."""
    squares = (((nodes_mm - at) ** 2).sum(axis=1) for at in PROBES_MM)
    near = np.array([np.argpartition(row, _NEAREST)[:_NEAREST] for row in squares])
    terms = np.insert(nodes_mm[near] - PROBES_MM[:, None], 0, 1, axis=2)
    return near, np.linalg.pinv(terms)[:, 0]
