"""Tagged triangles, and how they hang together."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ectopy.deferred import pv
from ectopy.errors import InputError
from ectopy.meshes.readers import meshfile
from ectopy.meshes.readers.heart_file import HeartFile, stem
from ectopy.meshes.readers.meshfile import load_mesh, surface_of

_SAME_POINT = 2e-6  # of the whole's size
_FLAWS = 0.01  # of a surface's area; a ventricle's openings are ten times that


@dataclass(frozen=True)
class Faces:
    """Triangles that share their points, even where parts were saved apart."""

    points: np.ndarray  # (n, 3)
    triangles: np.ndarray  # (m, 3), each with its points in rising order
    tags: np.ndarray  # (m,) all 0 in a file without labels
    names: dict[int, str] = field(default_factory=dict)
    exact: bool = True  # labels on the points leave the parts' borders ragged

    @classmethod
    def of(cls, mesh: pv.DataSet, array: str | None, names: dict[int, str]) -> Self:
        """The faces of a mesh, with the labels of its cells or its points."""
        surface = surface_of(mesh)
        if not surface.n_cells:
            return cls(np.zeros((0, 3)), np.zeros((0, 3), int), np.zeros(0, int))
        tags = on_cells = meshfile.cell_tags(surface, array)
        if tags is None:
            tags = meshfile.tags_from_points(surface, array)
        points, triangles = _welded(np.array(surface.points, float), surface.regular_faces)
        tags = np.zeros(len(triangles), int) if tags is None else tags
        return cls(points, triangles, tags, names, on_cells is not None).only(
            np.diff(triangles).min(axis=1) > 0
        )

    @classmethod
    def in_folder(cls, paths: list[Path]) -> Self:
        """Surfaces as one. Each is named after its file, and numbered by its place."""
        corners = []
        for path in paths:
            try:
                surface = surface_of(load_mesh(HeartFile(path=path)))
            except InputError as error:
                raise InputError(f"{path.name} {error}") from error
            corners.append(np.array(surface.points, float)[surface.regular_faces.reshape(-1, 3)])
        flat = np.vstack(corners).reshape(-1, 3)
        points, triangles = _welded(flat, np.arange(len(flat)).reshape(-1, 3))
        tags = np.repeat(np.arange(len(paths)) + 1, [len(part) for part in corners])
        names = {number: stem(path) for number, path in enumerate(paths, 1)}
        return cls(points, triangles, tags, names).only(np.diff(triangles).min(axis=1) > 0)

    @property
    def values(self) -> list[int]:
        """The tags that occur."""
        return np.unique(self.tags).tolist()

    @property
    def size(self) -> float:
        """The length along the axis on which the faces are longest."""
        return float(np.ptp(self.points[np.unique(self.triangles)], axis=0).max())

    def only(self, chosen: np.ndarray) -> Self:
        """Some of the triangles."""
        return replace(self, triangles=self.triangles[chosen], tags=self.tags[chosen])

    def once(self) -> Self:
        """Without the repeats of a triangle, and without those that dangle from a surface."""
        faces = self.only(np.unique(self.triangles, axis=0, return_index=True)[1])
        _, edge, count = np.unique(_edges(faces.triangles), return_inverse=True, return_counts=True)
        return faces.only((count[edge] % 2 == 0).reshape(-1, 3).any(axis=1))

    def in_turn(self) -> Self:
        """With a tag for each closed surface, if several were written one after the other.

        So 3D Slicer merges segments into one STL file, where they may share points.
        """
        edges, edge = np.unique(_edges(self.triangles), return_inverse=True)
        keys = np.random.default_rng(0).integers(2**63, size=len(edges))
        closes = np.bitwise_xor.accumulate(keys[edge])[2::3] == 0  # each edge has come in pairs
        return replace(self, tags=np.cumsum(np.append(1, closes[:-1])))

    def tagged(self, values: tuple[int, ...] | list[int]) -> np.ndarray:
        """(k, 3) the triangles with these tags, each once."""
        return np.unique(self.triangles[np.isin(self.tags, values)], axis=0)


def _welded(points: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Files of different precision round a shared point differently, so nearness decides."""
    points, same = np.unique(points, axis=0, return_inverse=True)
    reach = _SAME_POINT * (np.ptp(points, axis=0).max() + np.abs(points).max())
    nearest = KDTree(points).query(points, [2], distance_upper_bound=reach)[1][:, 0]
    twins = np.flatnonzero(nearest < len(points))
    group = _groups(twins, nearest[twins], len(points))
    first = np.unique(group, return_index=True)[1]
    return points[first], np.sort(group[same.ravel()][triangles], axis=1)


def _groups(one: np.ndarray, other: np.ndarray, count: int) -> np.ndarray:
    graph = coo_array((np.ones(len(one)), (one, other)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _edges(triangles: np.ndarray) -> np.ndarray:
    """(3 m,) a number for each edge of each triangle."""
    ends = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).astype(np.int64), axis=1)
    return ends[:, 0] << 32 | ends[:, 1]


def _split(items: np.ndarray, group: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(group, kind="stable")
    return np.split(items[order], np.flatnonzero(np.diff(group[order])) + 1) if len(items) else []


def border(triangles: np.ndarray) -> np.ndarray:
    """(n, 2) the edges that an odd number of triangles share. A closed surface has none."""
    edges, count = np.unique(_edges(triangles), return_counts=True)
    return np.stack(np.divmod(edges[count % 2 == 1], 2**32), axis=1)


def loops(edges: np.ndarray) -> list[np.ndarray]:
    """`edges` (n, 2) in connected groups."""
    group = _groups(edges[:, 0], edges[:, 1], edges.max(initial=0) + 1)
    return _split(edges, group[edges[:, 0]])


def bodies(triangles: np.ndarray) -> list[np.ndarray]:
    """`triangles` (m, 3) in groups that share no point."""
    one, other = triangles[:, :2].ravel(), triangles[:, 1:].ravel()
    return _split(triangles, _groups(one, other, triangles.max(initial=0) + 1)[triangles[:, 0]])


def sheets(triangles: np.ndarray) -> list[np.ndarray]:
    """`triangles` (m, 3) in groups, parted at the edges where an odd number of them meet."""
    _, edge, count = np.unique(_edges(triangles), return_inverse=True, return_counts=True)
    sides = np.flatnonzero(count[edge] % 2 == 0)
    group = _groups(sides // 3, len(triangles) + edge[sides], len(triangles) + len(count))
    return _split(triangles, group[: len(triangles)])


def fan(edges: np.ndarray, hub: np.ndarray | None = None) -> np.ndarray:
    """(n, 3, 3) triangles from `edges` (n, 2, 3) to one point, by default their centre."""
    hub = edges.mean(axis=(0, 1)) if hub is None else hub
    return np.concatenate([edges, np.broadcast_to(hub, (len(edges), 1, 3))], axis=1)


def is_closed(points: np.ndarray, triangles: np.ndarray) -> bool:
    """Whether a surface encloses a volume, but for a few missing or stray triangles."""
    gaps = sum(area(fan(points[loop])) for loop in loops(border(triangles)))
    return gaps < _FLAWS * area(points[triangles])


def closed_up(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """(n, 3, 3) a surface with a fan across each of its openings."""
    return np.vstack([points[triangles], *(fan(points[loop]) for loop in loops(border(triangles)))])


def area(corners: np.ndarray) -> float:
    """Of triangles (n, 3, 3)."""
    sides = corners[:, 1:] - corners[:, :1]
    return float(np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2)
