"""A mesh of equal cubic hexahedra."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ectopy.meshes.anatomy import indices_of

CORNERS = np.array([(i, j, k) for i in (0, 1) for j in (0, 1) for k in (0, 1)])
"""The order of an element's eight nodes: corner c lies at (c >> 2, c >> 1 & 1, c & 1)."""


@dataclass(frozen=True)
class VoxelGrid:
    """The true voxels of `mask` as E elements on N nodes, both numbered in C order."""

    mask: np.ndarray  # (nx, ny, nz) bool
    origin_mm: np.ndarray  # (3,) the lowest corner of voxel (0, 0, 0)
    resolution_mm: float
    axes: np.ndarray = field(default_factory=lambda: np.eye(3))  # rows: the lattice's, in LPS

    def __post_init__(self) -> None:
        # NumPy's float64, unlike Python's float, would widen every float32 array that it scales.
        object.__setattr__(self, "resolution_mm", float(self.resolution_mm))

    @cached_property
    def voxels(self) -> np.ndarray:
        """(E, 3) int32 index of each element's voxel."""
        return indices_of(self.mask).astype(np.int32, order="C")

    @cached_property
    def nodes(self) -> np.ndarray:
        """(N, 3) int32 position of each node on the (nx + 1, ny + 1, nz + 1) lattice."""
        nx, ny, nz = self.mask.shape
        used = np.zeros((nx + 1, ny + 1, nz + 1), bool)
        for i, j, k in CORNERS:
            used[i : i + nx, j : j + ny, k : k + nz] |= self.mask
        return indices_of(used).astype(np.int32, order="C")

    @cached_property
    def elements(self) -> np.ndarray:
        """(E, 8) int32 nodes of each element, in the order of CORNERS."""
        numbers = self.node_numbers()
        strides = np.array(numbers.strides) // numbers.itemsize
        first = self.voxels @ strides
        return np.stack([numbers.ravel()[first + step] for step in CORNERS @ strides], axis=1)

    @cached_property
    def elements_around(self) -> np.ndarray:
        """(N,) int32 how many elements share each node."""
        return np.bincount(self.elements.ravel()).astype(np.int32)

    def node_numbers(self) -> np.ndarray:
        """(nx + 1, ny + 1, nz + 1) int32 number of the node at each lattice point, or -1."""
        numbers = np.full(np.add(self.mask.shape, 1), -1, np.int32)
        numbers[tuple(self.nodes.T)] = np.arange(len(self.nodes))
        return numbers

    @property
    def nodes_mm(self) -> np.ndarray:
        """(N, 3) coordinates of the nodes."""
        return self.origin_mm + self.nodes @ (self.resolution_mm * self.axes)

    @property
    def centres_mm(self) -> np.ndarray:
        """(E, 3) coordinates of the elements' centres."""
        return self.origin_mm + (self.voxels + 0.5) @ (self.resolution_mm * self.axes)

    def in_lattice(self, directions: np.ndarray) -> np.ndarray:
        """(..., 3) float32 components along the lattice's axes of directions (..., 3) in LPS."""
        return np.asarray(directions, np.float32) @ np.float32(self.axes.T)

    def ball(self, centre_mm: np.ndarray, radius_mm: float) -> tuple[np.ndarray, np.ndarray]:
        """The nodes within a radius of a point (3,), and their distances from it in mm."""
        centre = (centre_mm - self.origin_mm) @ self.axes.T / self.resolution_mm
        reach = radius_mm / self.resolution_mm
        first, last = np.searchsorted(self._planes, [centre[0] - reach, centre[0] + reach + 1e-9])
        slab = np.flatnonzero(np.abs(self.nodes[first:last, 1] - centre[1]) <= reach) + first
        distance = np.linalg.norm(self.nodes[slab] - centre, axis=1) * self.resolution_mm
        return slab[distance <= radius_mm], distance[distance <= radius_mm]

    def nearest_node(self, point_mm: np.ndarray) -> int:
        """The node that lies nearest to a point (3,)."""
        radius_mm = self.resolution_mm
        while not len((found := self.ball(point_mm, radius_mm))[0]):
            radius_mm *= 2
        return int(found[0][found[1].argmin()])

    @cached_property
    def _planes(self) -> np.ndarray:
        return self.nodes[:, 0].astype(float)

    def to_nodes(self, values: np.ndarray) -> np.ndarray:
        """(N,) mean over the elements around each node, of `values` (E,) or (E, 8) at corners."""
        corners = np.broadcast_to(values.T, self.elements.T.shape)
        pairs = zip(self.elements.T, corners, strict=True)
        total = sum(np.bincount(nodes, part, len(self.nodes)) for nodes, part in pairs)
        return total / self.elements_around
