"""A heart that is ready to simulate."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.coordinates import Coordinates, ventricular_coordinates
from ectopy.meshes.grid import VoxelGrid
from ectopy.meshes.landmarks import Landmarks
from ectopy.meshes.voxels import steps_from

CELL_TYPES = ("endo", "mid", "epi")
MOST_CANDIDATES, TRIALS = 20_000, 40  # of `spread_evenly`
SEAM_REACH_MM = 11.0  # how far the seam is looked for


@dataclass(frozen=True)
class Heart:
    """The muscle of an anatomy as E hexahedra on N nodes, with its fibres, cells and sites."""

    name: str
    anatomy: Anatomy
    grid: VoxelGrid
    fibres: np.ndarray  # (E, 3) float32 unit vectors
    fast_layer: np.ndarray  # (E,) float32 share of the element in the fast endocardial layer
    cell_type: np.ndarray  # (N,) uint8 index into CELL_TYPES
    sites: dict[str, np.ndarray]  # name -> (3,) mm
    depth: np.ndarray  # (N,) float32, 0 at the endocardium and 1 at the epicardium
    in_rv: np.ndarray  # (E,) bool: the RV's free wall and its side of the septum
    outline: Anatomy  # the same heart on a fixed grid: what is placed by it ignores the resolution
    landmarks: Landmarks
    from_file: np.ndarray = field(default_factory=lambda: np.eye(3))  # its coordinates to LPS mm

    @cached_property
    def muscle_mm(self) -> np.ndarray:
        """(V, 3) the centres of the outline's muscle voxels."""
        return self.outline.muscle_mm

    @cached_property
    def coordinates(self) -> Coordinates:
        """The ventricular coordinates of those V voxels."""
        return ventricular_coordinates(self.outline, self.landmarks)

    def voxels_at(self, points_mm: np.ndarray) -> np.ndarray:
        """(n,) which of those V voxels is nearest to each of the points (n, 3)."""
        # Rounded, so that a tie falls the same way in every pose.
        at, labels = self.outline.indices_at(points_mm).round(4), self.outline.labels
        places = np.ravel_multi_index(
            np.rint(np.atleast_2d(at)).astype(int).T, labels.shape, "clip"
        )
        found = self._muscle_numbers[places]
        outside = found < 0
        found[outside] = self._muscle_tree.query(np.atleast_2d(at)[outside])[1]
        return found.reshape(at.shape[:-1])[()]

    @cached_property
    def node_voxels(self) -> np.ndarray:
        """(N,) the same for each node."""
        return self.voxels_at(self.grid.nodes_mm)

    @cached_property
    def from_seam_mm(self) -> np.ndarray:
        """(E,) from where one ventricle's fibres meet the other's; infinite if far."""
        grid, step = self.grid, self.grid.resolution_mm
        seam = np.zeros(np.add(grid.mask.shape, 1), bool)
        seam[tuple(grid.nodes[np.abs(grid.to_nodes(self.in_rv) - 0.5) < 0.45].T)] = True
        to_node = steps_from(seam, grid.voxels, SEAM_REACH_MM / step + 2, [-0.5] * 3)
        return step * np.sqrt(to_node**2 - 0.5)

    def turned(self, turn: np.ndarray) -> "Heart":
        """The same elements and nodes with every point p at p @ `turn`, a (3, 3) rotation."""
        anatomy, outline = self.anatomy.turned(turn), self.outline.turned(turn)
        return replace(
            self,
            anatomy=anatomy,
            grid=replace(self.grid, origin_mm=anatomy.origin_mm, axes=anatomy.axes),
            fibres=self.fibres @ np.float32(turn),
            sites={name: site @ turn for name, site in self.sites.items()},
            outline=outline,
            landmarks=self.landmarks.turned(turn, outline),
            from_file=turn.T @ self.from_file,
        )

    @cached_property
    def _muscle_numbers(self) -> np.ndarray:
        muscle = self.outline.labels.ravel() == Label.MUSCLE.value
        return np.where(muscle, np.cumsum(muscle, dtype=np.int32) - 1, -1)

    @cached_property
    def _muscle_tree(self) -> KDTree:
        return KDTree(self.outline.muscle, balanced_tree=False, compact_nodes=False)


def spread_evenly(points_mm: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """(count,) indices of points that keep apart. The first ones do not depend on `count`.

    Each is the farthest from those before it among a few drawn at random (Mitchell 1991). The
    farthest of all would nearly always lie on a surface.
    """
    candidates = random.permutation(len(points_mm))[:MOST_CANDIDATES]
    points = points_mm[candidates].T.astype(np.float32, order="C")
    squares, chosen = np.full(len(candidates), np.inf, np.float32), np.zeros(count, int)
    for k in range(count):
        trials = random.integers(len(candidates), size=TRIALS)
        chosen[k] = trials[squares[trials].argmax()]
        np.minimum(squares, ((points - points[:, chosen[k], None]) ** 2).sum(axis=0), out=squares)
    return candidates[chosen]
