"""Laplace fields in the muscle, by finite volumes on its voxels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.landmarks import Landmarks, neighbours
from ectopy.meshes.voxels import any_of
from ectopy.numerics.jit import compiled
from ectopy.numerics.multigrid import solve_many

WALL_VALUES = {Label.LV_BLOOD: -2.0, Label.RV_BLOOD: 1.0, Label.OUTSIDE: 0.0}  # Doste 2019
APEX_MM = 6.0  # radius of the muscle that is held at zero
RING_MM = 5.0  # width of the muscle that counts as a valve's ring


@dataclass(frozen=True)
class Wall:
    """The E voxels of an anatomy's muscle, with their neighbours."""

    anatomy: Anatomy

    @cached_property
    def voxels(self) -> np.ndarray:
        """(E, 3) indices."""
        return self.anatomy.muscle

    @cached_property
    def beside(self) -> np.ndarray:
        """(6, E) the label across each face."""
        return neighbours(self.anatomy.labels, self.voxels)

    @cached_property
    def across(self) -> np.ndarray:
        """(6, E) the voxel across each face; the voxel itself where that is not muscle."""
        own = np.arange(len(self.voxels), dtype=np.int32)
        numbers = np.zeros(self.anatomy.labels.shape, np.int32)
        numbers[tuple(self.voxels.T)] = own
        return np.where(self.beside == Label.MUSCLE, neighbours(numbers, self.voxels), own)

    @cached_property
    def _sums(self) -> sparse.csr_matrix:
        """(E, E) adds up the values across each voxel's faces."""
        count = len(self.voxels)
        entries = np.ones(6 * count, np.float32), self.across.T.ravel(), np.arange(count + 1) * 6
        return sparse.csr_matrix(entries, shape=(count, count))

    @cached_property
    def transmural(self) -> tuple[np.ndarray, np.ndarray]:
        """What `transmural_field` gives."""
        return transmural_field(self)

    def laplacian(self, held: np.ndarray) -> sparse.csr_matrix:
        """The operator with no flux through the surface, plus `held` (E,) on the diagonal."""
        return sparse.diags(6 + held, format="csr", dtype=held.dtype) - self._sums

    def gradient(self, values: np.ndarray) -> np.ndarray:
        """(E, 3) per voxel, of `values` (E,), with no flux through the surface."""
        return (values[self.across[::2]] - values[self.across[1::2]]).T / 2

    def smooth(self, values: np.ndarray, passes: int) -> np.ndarray:
        """`values` (E, ...) averaged with their neighbours, `passes` times."""
        for _ in range(passes):
            values = (values + self._sums @ values) / 7
        return values

    @cached_property
    def _nearest(self) -> np.ndarray:
        numbers = np.full(self.anatomy.labels.shape, -1, np.int32)
        numbers[tuple(self.voxels.T)] = np.arange(len(self.voxels))
        return numbers[tuple(ndimage.distance_transform_edt(numbers < 0, None, False, True))]

    def interpolate(self, values: np.ndarray, points_mm: np.ndarray) -> np.ndarray:
        """(n, k) `values` (E, k) at points in or near the muscle."""
        where = self.anatomy.indices_at(points_mm).clip(0, np.subtract(self._nearest.shape, 1.001))
        return _trilinear(self._nearest, values.astype(np.float32), where)


@compiled
def _trilinear(rows: np.ndarray, values: np.ndarray, where: np.ndarray) -> np.ndarray:
    """The volume `values[rows]` at the fractional indices `where` (n, 3)."""
    found = np.zeros((len(where), values.shape[1]), np.float32)
    for n in range(len(where)):
        x, y, z = where[n, 0], where[n, 1], where[n, 2]
        for corner in range(8):
            i, j, k = int(x) + (corner >> 2), int(y) + (corner >> 1 & 1), int(z) + (corner & 1)
            weight = np.float32((1 - abs(x - i)) * (1 - abs(y - j)) * (1 - abs(z - k)))
            for column in range(values.shape[1]):
                found[n, column] += weight * values[rows[i, j, k], column]
    return found


def transmural_field(wall: Wall) -> tuple[np.ndarray, np.ndarray]:
    """(E,) the field that takes WALL_VALUES on the surfaces, and (E, 3) its gradient."""
    on_surface = any_of(wall.beside, WALL_VALUES)
    table = np.array([WALL_VALUES.get(label, 0.0) for label in Label], np.float32)
    given = table[wall.beside]
    # A surface is half a voxel from the centre. The walls are thin, so plain CG is quick.
    matrix = wall.laplacian(2 * on_surface.sum(axis=0, dtype=np.float32))
    field, _ = cg(matrix, 2 * given.sum(axis=0), rtol=1e-4)
    around = np.where(on_surface, 2 * given - field, field[wall.across])
    return field, (around[::2] - around[1::2]).T / 2


def valve_fields(wall: Wall, landmarks: Landmarks) -> dict[str, np.ndarray]:
    """For each valve the (E,) field of a unit flux from its ring to the apex."""
    points = wall.anatomy.centres_mm(wall.voxels)
    to_apex = np.linalg.norm(points - landmarks.lv_apex_mm, axis=1)
    rings = []
    for valve in landmarks.valves.values():
        distance = valve.ring_distance(points)
        ring = distance < distance.min() + RING_MM
        rings.append(ring / ring.sum())
    held = to_apex < to_apex.min() + APEX_MM
    lines = [np.arange(count) for count in wall.anatomy.labels.shape]
    fields = solve_many(wall.laplacian(held + 1e-7), np.transpose(rings), wall.voxels, lines, 1e-3)
    return dict(zip(landmarks.valves, fields.T, strict=True))
