"""Masks on a lattice: rasterising surfaces, distances and connected pieces.

Distances are on the fine grid, on which every imported heart is completed.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.numerics.jit import compiled
from ectopy.numerics.raster import covered_points

FINE_MM = 0.8
MARGIN_MM = 12 * FINE_MM  # of empty space, for walls to grow into
REACH_MM = 56 * FINE_MM  # how far beyond the ventricles the atria and vessels are kept
VENTRICLES = (Label.MUSCLE, Label.LV_BLOOD, Label.RV_BLOOD)
WALL = (Label.MUSCLE, Label.FIBROUS, Label.SCAR)
POOLS = {
    Label.LV_BLOOD: (Label.LEFT_ATRIUM, Label.AORTA),
    Label.RV_BLOOD: (Label.RIGHT_ATRIUM, Label.PULMONARY_ARTERY),
}
BEYOND = tuple(pool for pools in POOLS.values() for pool in pools)
LONGEST = 90  # voxels of a distance, so that two squares of half voxels add up in 16 bits
TOUCHING = np.ones((3, 3, 3), bool)

Box = tuple[slice, ...]


def empty_around(points: np.ndarray, margin_mm: float) -> Anatomy:
    """An empty fine grid that holds `points` (n, 3), and has their lowest corner as a node."""
    shape = np.ceil((np.ptp(points, axis=0) + 2 * margin_mm) / FINE_MM).astype(int)
    return Anatomy(np.zeros(shape, np.uint8), points.min(axis=0) - margin_mm, FINE_MM)


def any_of(labels: np.ndarray, wanted: Iterable[int]) -> np.ndarray:
    """Where `labels` is one of a few values; np.isin is ten times slower."""
    found = np.zeros_like(labels, bool)
    for value in wanted:
        found |= labels == int(value)
    return found


def box_around(mask: np.ndarray, margin: int = 0) -> Box:
    """The slices that hold a mask which is not empty, with `margin` voxels where there is room."""
    plane = np.asarray(mask.any(axis=0))
    lines = mask.any(axis=(1, 2)), plane.any(axis=1), plane.any(axis=0)
    used = [np.flatnonzero(line) for line in lines]
    return tuple(
        slice(max(u[0] - margin, 0), min(u[-1] + 1 + margin, size))
        for u, size in zip(used, mask.shape, strict=True)
    )


def window(anatomy: Anatomy, box: Box) -> Anatomy:
    """A view of a part of `anatomy`: what is painted in it is painted in the whole."""
    origin = anatomy.origin_mm + np.array([s.start for s in box]) * anatomy.resolution_mm
    return Anatomy(anatomy.labels[box], origin, anatomy.resolution_mm)


def inside(triangles: np.ndarray, grid: Anatomy) -> np.ndarray:
    """The voxels whose centres a closed surface (n, 3, 3) encloses, however it is wound.

    A centre is inside if the ray down from it crosses the surface an odd number of times.
    """
    nx, ny, nz = grid.labels.shape
    off_edges = np.array([2**0.5, np.pi, np.e]) * 1e-5  # no ray meets a regular mesh's edges
    corners = (triangles - grid.origin_mm) / grid.resolution_mm - 0.5 + off_edges
    crossings = np.zeros((nx, ny, nz + 1), np.uint8)
    for batch in np.array_split(corners, len(corners) // 50_000 + 1):
        owner, rays, weights = covered_points(batch[:, :, :2], (nx, ny))
        z = (weights * batch[owner, :, 2]).sum(axis=1)
        np.add.at(crossings, (*rays.T, np.ceil(z).clip(0, nz).astype(int)), 1)
    return crossings.cumsum(axis=2, dtype=np.uint8)[:, :, :nz] & 1 == 1


def distance_mm(mask: np.ndarray, reach_mm: float) -> np.ndarray:
    """The distance from `mask` on the fine grid: exact to `reach_mm`, and then larger."""
    steps = int(reach_mm / FINE_MM + 0.01) + 1
    return np.sqrt(_squared_halves(mask, steps), dtype=np.float32) * (FINE_MM / 2)


def near(mask: np.ndarray, reach_mm: float) -> np.ndarray:
    """The voxels of the fine grid within `reach_mm` of `mask`."""
    steps = (reach_mm + 1e-4) / FINE_MM
    return _squared_halves(mask, int(steps) + 1) <= int(4 * steps**2)


def steps_from(
    mask: np.ndarray, voxels: np.ndarray, reach: float = LONGEST, shift: ArrayLike = (0, 0, 0)
) -> np.ndarray:
    """(n,) the distance in voxels from `mask` to `voxels` (n, 3); infinite well beyond `reach`.

    The mask counts as moved by `shift`, 0 or ±0.5 along each axis, as onto a corner or a face.
    This is several times as quick as scipy's transform or a tree.
    """
    steps = min(int(reach) + 1, LONGEST)
    squares = _squared_halves(mask, steps, shift)[tuple(voxels.T)]
    return np.where(squares < 4 * steps**2, np.sqrt(squares, dtype=float) / 2, np.inf)


def _squared_halves(mask: np.ndarray, reach: int, shift: ArrayLike = (0, 0, 0)) -> np.ndarray:
    squares = np.full(mask.shape, 4 * reach**2, np.uint16)
    _spread(squares, np.ascontiguousarray(mask), reach, np.multiply(shift, 2).astype(int))
    return squares


@compiled
def _spread(squares: np.ndarray, mask: np.ndarray, reach: int, shift: np.ndarray) -> None:
    """Lower `squares` by each row of the mask: along itself, over its plane, and to the others."""
    (nx, ny, nz), most = mask.shape, 4 * reach**2
    line, plane = np.empty(nz, np.uint16), np.empty(ny * nz, np.uint16)
    flat = squares.reshape(nx, ny * nz)
    for i in range(nx):
        low, high = ny, 0
        plane[:] = most
        for j in range(ny):
            row, found = mask[i, j], False
            for k in range(nz):
                found |= row[k]
            if not found:
                continue
            before = after = -4 * reach
            for k in range(nz):
                before = 2 * k + shift[2] if row[k] else before
                line[k] = min((before - 2 * k) ** 2, most)
            for k in range(nz - 1, -1, -1):
                after = 2 * k + shift[2] if row[k] else after
                line[k] = min((after - 2 * k) ** 2, np.int64(line[k]))
            low, high = min(low, max(j - reach, 0)), min(j + reach + 1, ny)
            for to in range(max(j - reach, 0), high):
                _lower(plane[to * nz :], line, (2 * (j - to) + shift[1]) ** 2)
        for to in range(max(i - reach, 0), min(i + reach + 1, nx)):
            gap = (2 * (i - to) + shift[0]) ** 2
            _lower(flat[to][low * nz :], plane[low * nz : high * nz], gap)


@compiled
def _lower(squares: np.ndarray, others: np.ndarray, gap: int) -> None:
    for k in range(len(others)):
        squares[k] = min(squares[k], np.uint16(others[k] + gap))


def closed(mask: np.ndarray, radius_mm: float) -> np.ndarray:
    """`mask` with the grooves filled that a ball of this radius cannot enter."""
    return ~near(~near(mask, radius_mm), radius_mm)


def touching(mask: np.ndarray) -> np.ndarray:
    """`mask` and the voxels that share a face, an edge or a corner with it."""
    grown = mask.copy()
    for axis in range(3):
        before, after = grown.copy().swapaxes(0, axis), grown.swapaxes(0, axis)
        after[1:] |= before[:-1]
        after[:-1] |= before[1:]
    return grown


def pieces(mask: np.ndarray, most: int, structure: np.ndarray | None = None) -> list[np.ndarray]:
    """Masks of the `most` largest connected pieces, the largest first."""
    if not mask.any():
        return []
    box = box_around(mask)
    numbers, _ = ndimage.label(mask[box], structure)
    found = []
    for number in np.argsort(-np.bincount(numbers[mask[box]])[1:], kind="stable")[:most] + 1:
        found.append(np.zeros_like(mask))
        found[-1][box] = numbers == number
    return found


def enclosed(free: np.ndarray) -> np.ndarray:
    """The part of `free` from which no path leads to the border."""
    numbers, _ = ndimage.label(np.pad(free, 1, constant_values=True))
    return free & (numbers != numbers[0, 0, 0])[1:-1, 1:-1, 1:-1]


def islands(mask: np.ndarray, share: float) -> np.ndarray:
    """The connected pieces of `mask` that are smaller than this share of the largest."""
    found = np.zeros_like(mask)
    if mask.any():
        box = box_around(mask)
        numbers, _ = ndimage.label(mask[box], TOUCHING)
        sizes = np.bincount(numbers[mask[box]])
        found[box] = mask[box] & (sizes < share * sizes.max())[numbers]
    return found


def volume_ml(anatomy: Anatomy, label: Label) -> float:
    """The volume of one part."""
    return np.count_nonzero(anatomy.labels == label.value) * anatomy.resolution_mm**3 / 1000


def centre_mm(anatomy: Anatomy, mask: np.ndarray) -> np.ndarray:
    """(3,) the centroid of a mask."""
    return anatomy.centres_mm(np.argwhere(mask).mean(axis=0))


def place(point_mm: np.ndarray) -> str:
    """A position, for a message."""
    return "({:.0f}, {:.0f}, {:.0f}) mm".format(*point_mm)
