"""A heart that is ready to simulate."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ectopy.meshes.anatomy import Anatomy
from ectopy.meshes.coordinates import Coordinates, ventricular_coordinates
from ectopy.meshes.grid import VoxelGrid
from ectopy.meshes.landmarks import Landmarks
from ectopy.origins import LVOT, ORIGINS, OTHER, REGION_SIDES, RVOT

CELL_TYPES = ("endo", "mid", "epi")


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
        return self._muscle_tree.query(self.outline.indices_at(points_mm).round(4))[1]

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
    def _muscle_tree(self) -> KDTree:
        return KDTree(self.outline.muscle, balanced_tree=False, compact_nodes=False)


REGIONS = tuple(REGION_SIDES)
REACH_MM = {LVOT: 15.0, RVOT: 22.0, OTHER: np.inf}  # of a region from its site; assumed
SHORT_REACH_MM = {"crux": 20.0, "para-hisian": 18.0, "tricuspid-septal": 32.0}
RIGHT_SITES = ("para-hisian", "tricuspid-septal", "tricuspid-lateral", "moderator-band", "rv-apex")
OTHER_WALL_MM = 25.0  # counts as this much farther
MOST_CANDIDATES, TRIALS = 20_000, 40


def nearest_sites(heart: Heart, voxels: np.ndarray | slice = np.s_[:]) -> np.ndarray:
    """(n,) for voxels of the outline's muscle, the index in ORIGINS of the site they belong to.

    That is the nearest site of the same ventricle, among those that reach so far. The crux belongs
    to both ventricles.
    """
    names = list(ORIGINS)
    distance = cdist(heart.muscle_mm[voxels], [heart.sites[name] for name in names])
    reach = [SHORT_REACH_MM.get(name, REACH_MM[ORIGINS[name].side]) for name in names]
    right = np.array([ORIGINS[name].side == RVOT or name in RIGHT_SITES for name in names])
    across = (heart.coordinates.ventricle[voxels, None] != right) & (np.array(names) != "crux")
    return np.where(distance > reach, np.inf, distance + OTHER_WALL_MM * across).argmin(axis=1)


def region_numbers(heart: Heart, voxels: np.ndarray | slice = np.s_[:]) -> np.ndarray:
    """(n,) the same as an index in REGIONS."""
    numbers = np.array([REGIONS.index(origin.region) for origin in ORIGINS.values()])
    return numbers[nearest_sites(heart, voxels)]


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
