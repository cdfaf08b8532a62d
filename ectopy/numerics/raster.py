"""Which points of a lattice lie in which triangles. Nothing here needs a compiler."""

import numpy as np


def covered_points(
    triangles: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points of a plane lattice within `triangles` (n, 3, 2).

    For each: its triangle (k,), its indices (k, 2) and its barycentric weights (k, 3).
    """
    low = np.ceil(triangles.min(axis=1)).clip(0, shape).astype(int)
    size = np.ceil(triangles.max(axis=1)).clip(0, shape).astype(int) - low
    count = size.prod(axis=1)
    owner = np.repeat(np.arange(len(triangles)), count)
    rank = np.arange(len(owner)) - (count.cumsum() - count)[owner]
    points = low[owner] + np.stack(np.divmod(rank, size[owner, 1]), axis=1)
    x, y = (triangles[owner] - points[:, None]).T
    areas = np.roll(x, 1, 0) * np.roll(y, 2, 0) - np.roll(x, 2, 0) * np.roll(y, 1, 0)
    hit = (areas > 0).all(axis=0) | (areas < 0).all(axis=0)
    return owner[hit], points[hit], (areas[:, hit] / areas[:, hit].sum(axis=0)).T
