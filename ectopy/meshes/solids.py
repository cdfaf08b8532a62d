"""Solids as signed distances in mm, negative inside. Points are (3, ...) arrays."""

import numpy as np
from numpy.typing import ArrayLike


def unit(vectors: ArrayLike) -> np.ndarray:
    """`vectors` (..., 3) scaled to length one; zero stays zero."""
    vectors = np.asarray(vectors)
    return vectors / np.maximum(length(np.moveaxis(vectors, -1, 0)), 1e-20)[..., None]


def _column(vector: ArrayLike, points: np.ndarray) -> np.ndarray:
    return np.asarray(vector, points.dtype).reshape(3, *[1] * (points.ndim - 1))


def length(vectors: np.ndarray) -> np.ndarray:
    """The lengths of (3, ...) vectors."""
    return np.sqrt(np.einsum("i...,i...->...", vectors, vectors))


def distance_to(points: np.ndarray, centre: ArrayLike) -> np.ndarray:
    """The distance from one point."""
    return length(points - _column(centre, points))


def above(points: np.ndarray, origin: ArrayLike, normal: ArrayLike) -> np.ndarray:
    """The height over a plane, that is the half space below it."""
    normal = np.asarray(normal, points.dtype)
    return np.einsum("i,i...->...", normal, points - _column(origin, points))


def ellipsoid(points: np.ndarray, centre: ArrayLike, radii: ArrayLike) -> np.ndarray:
    """An ellipsoid along the axes; the distance is exact to first order at its surface."""
    scaled = (points - _column(centre, points)) / _column(radii, points)
    level = length(scaled)
    return level * (level - 1) / np.maximum(length(scaled / _column(radii, points)), 1e-9) - 1e-6


def cone(
    points: np.ndarray, start: ArrayLike, end: ArrayLike, start_radius: float, end_radius: float
) -> np.ndarray:
    """A cone with rounded ends."""
    axis = np.subtract(end, start)
    along = np.clip(above(points, start, axis / (axis @ axis)), 0, 1)
    radial = length(points - _column(start, points) - _column(axis, points) * along)
    return radial - (float(start_radius) + float(end_radius - start_radius) * along)


def blend(a: np.ndarray, b: np.ndarray, width: float) -> np.ndarray:
    """The union of two solids, with the crease between them filled over `width` mm."""
    overlap = np.maximum(width - np.abs(a - b), 0)
    return np.minimum(a, b) - overlap * overlap / (4 * width)


def carve(solid: np.ndarray, tool: np.ndarray, width: float) -> np.ndarray:
    """`solid` without `tool`, with the edge rounded over `width` mm."""
    return -blend(-solid, tool, width)


def ramp(values: np.ndarray, start: float, end: float) -> np.ndarray:
    """A smooth step from 0 at `start` to 1 at `end`."""
    x = np.clip((values - start) / (end - start), 0, 1)
    return x * x * (3 - 2 * x)
