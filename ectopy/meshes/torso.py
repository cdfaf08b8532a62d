"""A torso as a labelled volume, and its nine electrodes in 13 placements."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import ndimage

from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.grid import CORNERS
from ectopy.meshes.solids import unit

PERICARDIUM_MM = 3.0  # between the heart and the lungs or the liver; assumed
SKIN_MESH_MM = 10.0


class Organ(IntEnum):
    """The tissues of a torso. CHEST is whatever has no label of its own."""

    CHEST = 0
    MYOCARDIUM = 1
    BLOOD = 2
    LUNG = 3
    LIVER = 4
    BONE = 5
    FAT = 6
    SKELETAL_MUSCLE = 7
    SCAR = 8


_WALLS = {Label.MUSCLE: Organ.MYOCARDIUM, Label.FIBROUS: Organ.MYOCARDIUM, Label.SCAR: Organ.SCAR}
_IN_HEART = np.array([_WALLS.get(label, Organ.BLOOD) for label in Label], np.uint8)


@dataclass(frozen=True)
class Torso:
    """Samples of a body on a cubic lattice in its heart's frame, with air all round."""

    depth_mm: np.ndarray  # (nx, ny, nz) float32 below the skin, negative outside; exact near it
    tissues: np.ndarray  # (nx, ny, nz) uint8 of Organ, without the heart
    origin_mm: np.ndarray  # (3,) of sample (0, 0, 0)
    resolution_mm: float
    heart: Anatomy
    centre_mm: np.ndarray  # (3,) on the body's axis, level with the fourth space at the sternum

    @cached_property
    def bounds_mm(self) -> np.ndarray:
        """(2, 3) the lowest and the highest corner of a box around the skin."""
        inside = self.depth_mm > 0
        used = [np.flatnonzero(inside.any(axis=tuple({0, 1, 2} - {k}))) for k in range(3)]
        ends = np.array([(line[0] - 1, line[-1] + 1) for line in used]).T
        return self.origin_mm + ends * self.resolution_mm

    def under_skin_mm(self, points_mm: np.ndarray) -> np.ndarray:
        """(...) the depth of points (..., 3) below the skin; negative outside."""
        where = np.moveaxis((points_mm - self.origin_mm) / self.resolution_mm, -1, 0)
        return ndimage.map_coordinates(self.depth_mm, where, order=1, mode="nearest")

    def inside(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        """(nx, ny, nz) which points of a lattice lie under the skin."""
        depth = self.depth_mm
        for axis, line in ((2, z), (1, y), (0, x)):  # the last axis is the slowest to take from
            last = depth.shape[axis] - 1
            at = ((line - self.origin_mm[axis]) / self.resolution_mm).clip(0, last - 1e-3)
            share = np.float32(at % 1).reshape([-1 if k == axis else 1 for k in range(3)])
            below, above = (depth.take(at.astype(int) + k, axis) for k in (0, 1))
            above -= below
            above *= share
            depth = np.add(below, above, out=above)
        return depth > 0

    def organs(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        """(nx, ny, nz) Organ at the points of a lattice, the heart included."""
        corner = self.origin_mm - self.resolution_mm / 2
        organs = _sampled(self.tissues, corner, self.resolution_mm, (x, y, z))
        box, voxels = _voxels_on(self.heart, (x, y, z))
        near, labels = organs[box], self.heart.labels.ravel()[voxels]
        soft = (near == Organ.LUNG) | (near == Organ.LIVER)
        near[soft & self._near_heart.ravel()[voxels]] = Organ.CHEST
        filled = labels != Label.OUTSIDE
        near[filled] = _IN_HEART[labels[filled]]
        return organs

    def skin_mm(self, angle_rad: np.ndarray, z_mm: np.ndarray) -> np.ndarray:
        """(..., 3) skin at angles leftward from the sternum, and heights over the centre."""
        angle, z = np.broadcast_arrays(angle_rad, z_mm)
        start = self.centre_mm + z[..., None] * np.array([0, 0, 1])
        way = np.stack([np.sin(angle), -np.cos(angle), 0 * angle], axis=-1)
        step = self.resolution_mm / 2
        steps = np.arange(0, np.ptp(self.bounds_mm[:, :2], axis=0).max(), step)
        depth = self.under_skin_mm(start[..., None, :] + steps[:, None] * way[..., None, :])
        first = np.argmax((depth[..., :-1] > 0) & (depth[..., 1:] <= 0), axis=-1)[..., None]
        before, after = (np.take_along_axis(depth, first + k, -1) for k in (0, 1))
        return start + step * (first + before / np.maximum(before - after, 1e-6)) * way

    @cached_property
    def ring(self) -> tuple[np.ndarray, np.ndarray]:
        """The skin at _ANGLES, level with V3, from the body's axis; and the lengths along it."""
        ring = self.skin_mm(_ANGLES, np.array(-FIFTH_SPACE_MM / 2)) - self.centre_mm
        return ring, np.cumsum(np.linalg.norm(np.diff(ring, axis=0, prepend=ring[:1]), axis=1))

    def onto_skin(self, points_mm: np.ndarray) -> np.ndarray:
        """(n, 3) the skin nearest to points that lie within a few cm of it."""
        probes = np.eye(3)[:, None] * self.resolution_mm / 2
        for _ in range(5):
            slope = self.under_skin_mm(points_mm + probes) - self.under_skin_mm(points_mm - probes)
            step = self.under_skin_mm(points_mm) / np.maximum(
                np.linalg.norm(slope, axis=0) / self.resolution_mm, 0.7
            )
            points_mm = points_mm - step[:, None] * unit(slope.T)
        return points_mm

    def skin_mesh(self) -> tuple[np.ndarray, np.ndarray]:
        """(n, 3) points of the skin, and (m, 4) quadrilaterals on them, wound outward."""
        points, quads = self.stepped_skin()
        return self.onto_skin(points), quads

    def stepped_skin(self) -> tuple[np.ndarray, np.ndarray]:
        """That mesh while it still follows a lattice, within SKIN_MESH_MM of the skin."""
        lines = [np.arange(low, high, SKIN_MESH_MM) for low, high in self.bounds_mm.T]
        inside = np.pad(self.inside(*lines), 1).astype(np.int8)
        faces = []
        for axis in range(3):
            u, v = np.eye(3, dtype=int)[[(axis + 1) % 3, (axis + 2) % 3]]
            ring = np.array([0 * u, u, u + v, v]) + np.eye(3, dtype=int)[axis]
            for change, corners in ((-1, ring), (1, ring[::-1])):
                faces.append(np.argwhere(np.diff(inside, axis=axis) == change)[:, None] + corners)
        numbers = np.ravel_multi_index(tuple(np.vstack(faces).reshape(-1, 3).T), inside.shape)
        used, quads = np.unique(numbers, return_inverse=True)
        corners = np.column_stack(np.unravel_index(used, inside.shape))
        return self.bounds_mm[0] + (corners - 1.5) * SKIN_MESH_MM, quads.reshape(-1, 4)

    @cached_property
    def _near_heart(self) -> np.ndarray:
        steps = round(PERICARDIUM_MM / self.heart.resolution_mm)
        near = ndimage.binary_dilation(self.heart.labels != Label.OUTSIDE, iterations=steps)
        return np.pad(near[1:-1, 1:-1, 1:-1], 1)  # points beyond the volume take its border's value


def _voxels_on(
    anatomy: Anatomy, lines: tuple[np.ndarray, ...]
) -> tuple[tuple[slice, ...], np.ndarray]:
    """The part of a lattice around an anatomy, and the flat index of the voxel at each point."""
    shape = anatomy.labels.shape
    corners = anatomy.centres_mm(CORNERS * shape - 0.5)
    spans = zip(lines, corners.min(axis=0), corners.max(axis=0), strict=True)
    box = tuple(slice(*np.searchsorted(line, ends)) for line, *ends in spans)
    parts = zip(lines, box, anatomy.origin_mm, strict=True)
    x, y, z = np.ix_(*(np.float32(line[part] - origin) for line, part, origin in parts))
    flat, steps = np.zeros((), np.int32), (anatomy.axes / anatomy.resolution_mm).astype(np.float32)
    for (a, b, c), count in zip(steps, shape, strict=True):
        flat = flat * count + (a * x + b * y + c * z).astype(np.int32).clip(0, count - 1)
    return box, flat


def _sampled(
    volume: np.ndarray, corner_mm: np.ndarray, voxel_mm: float, lines: tuple[np.ndarray, ...]
) -> np.ndarray:
    """A volume of voxels at the points of a lattice."""
    for axis in (2, 1, 0):
        index = np.floor((lines[axis] - corner_mm[axis]) / voxel_mm).astype(int)
        volume = volume.take(index, axis, mode="clip")
    return volume


# The 13 placements, in mm along the skin: of all six to the left, of V1 and V2 upward, and of V4 to
# V6 upward. After the subject's own come the corners of an icosahedron whose radius is about one
# intercostal space, 25 mm, as the two groups are found by different landmarks and err apart.
MOVES_MM = np.array(
    [
        (0, 0, 0),
        *((0, 21, 13), (0, -21, -13), (21, -13, 0), (-21, 13, 0)),
        *((13, 0, -21), (-13, 0, 21), (0, 21, -13), (0, -21, 13)),
        *((21, 13, 0), (-21, -13, 0), (13, 0, 21), (-13, 0, -21)),
    ],
    float,
)
LATERAL = np.array([0, 0, 0.5, 1, 1, 1])  # how far each goes with V4; V3 lies between V2 and V4
PARASTERNAL_MM = 25.0  # V1 and V2 from the midline
MIDCLAVICULAR = 0.66  # V4 from the midline, over half the width; 0.75 in ECGSIM's torso
FIFTH_SPACE_MM = 42.0  # V4 to V6 below V1 and V2, as in two real torsos
_ANGLES = np.radians(np.arange(-90, 151, 2))

LimbPlaces = Literal["limbs", "trunk"]


def limb_electrodes(torso: Torso, places: LimbPlaces = "limbs") -> np.ndarray:
    """(3, 3) RA, LA and LL in mm.

    A limb carries no current, so an electrode anywhere on it sees its root. On the trunk they lie
    below the outer ends of the clavicles and above the left hip (Mason and Likar 1966).
    """
    if places == "trunk":
        lowest = torso.bounds_mm[0, 2] - torso.centre_mm[2] + 20
        return torso.skin_mm(np.radians([-58, 58, 55]), np.array([90, 90, max(-220, lowest)]))
    points = torso.stepped_skin()[0]
    lowest_arm = min(60, points[:, 2].max() - torso.centre_mm[2] - 30)

    def farthest(points: np.ndarray, way: tuple[float, ...], within_mm: float) -> np.ndarray:
        offset = points - torso.centre_mm
        reach = np.where((way[2] < 0) | (offset[:, 2] > lowest_arm), offset @ way, -np.inf)
        return points[reach > reach.max() - within_mm]

    ends = [
        farthest(torso.onto_skin(farthest(points, way, 6 + 2 * SKIN_MESH_MM)), way, 6).mean(axis=0)
        for way in ((-1, 0, 0.2), (1, 0, 0.2), (0.1, 0, -1))
    ]
    return torso.onto_skin(np.array(ends))


def chest_landmarks(torso: Torso) -> np.ndarray:
    """(6, 3) V1 to V6 where the textbook has them."""
    ring, arc = torso.ring
    front = np.pi / 2 + 1e-6 >= _ANGLES
    across = [-PARASTERNAL_MM, PARASTERNAL_MM, MIDCLAVICULAR * ring[front, 0].max()]
    v1, v2, v4 = np.interp(across, np.maximum.accumulate(ring[front, 0]), arc[front])
    v6 = arc[front][-1]  # the midaxillary line
    along = np.array([v1, v2, (v2 + v4) / 2, v4, (v4 + v6) / 2, v6])
    height = -FIFTH_SPACE_MM * LATERAL
    return torso.skin_mm(np.interp(along, arc, _ANGLES), height)


def moved(torso: Torso, chest_mm: np.ndarray, shifts_mm: np.ndarray) -> np.ndarray:
    """(..., 6, 3) the electrodes (6, 3) moved along the skin by (..., 6, 2), leftward and up."""
    _, arc = torso.ring
    x, y, z = (chest_mm - torso.centre_mm).T
    along = np.interp(np.arctan2(x, -y), _ANGLES, arc) + shifts_mm[..., 0]
    return torso.skin_mm(np.interp(along, arc, _ANGLES), z + shifts_mm[..., 1])


def placements(torso: Torso, chest_mm: np.ndarray, count: int = len(MOVES_MM)) -> np.ndarray:
    """(count, 6, 3) the electrodes (6, 3) as they are, and then with each of the MOVES_MM."""
    left, medial, lateral = MOVES_MM[1:count].T[..., None]
    shifts = np.stack(np.broadcast_arrays(left, medial + LATERAL * (lateral - medial)), axis=-1)
    return np.vstack([chest_mm[None], moved(torso, chest_mm, shifts)])
