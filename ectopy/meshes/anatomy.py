"""A heart as a labelled volume: the one form that built-in and imported hearts share."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Self

import numpy as np


class Label(IntEnum):
    """What a voxel holds. A valve is where a ventricle's blood meets the pool beyond it."""

    OUTSIDE = 0
    MUSCLE = 1
    LV_BLOOD = 2
    RV_BLOOD = 3
    LEFT_ATRIUM = 4
    RIGHT_ATRIUM = 5
    AORTA = 6
    PULMONARY_ARTERY = 7
    FIBROUS = 8  # wall that never conducts, such as the aortomitral continuity
    SCAR = 9  # wall that no longer does


VALVES = {
    "mitral": (Label.LV_BLOOD, Label.LEFT_ATRIUM),
    "aortic": (Label.LV_BLOOD, Label.AORTA),
    "tricuspid": (Label.RV_BLOOD, Label.RIGHT_ATRIUM),
    "pulmonary": (Label.RV_BLOOD, Label.PULMONARY_ARTERY),
}


def indices_of(mask: np.ndarray) -> np.ndarray:
    """(n, 3) what `np.argwhere` gives for a volume, several times as quickly."""
    (_, ny, nz), flat = mask.shape, np.flatnonzero(mask)
    rows = flat // nz
    planes = rows // ny
    return np.array([planes, rows - planes * ny, flat - rows * nz]).T


@dataclass(frozen=True)
class Anatomy:
    """Cubic voxels with at least one layer of OUTSIDE all round.

    The ventricular muscle is one face-connected piece, and all four valves exist. The lattice
    belongs to the heart and turns with it, while every point and direction is in LPS.
    """

    labels: np.ndarray  # (nx, ny, nz) uint8 of Label
    origin_mm: np.ndarray  # (3,) the lowest corner of voxel (0, 0, 0)
    resolution_mm: float
    fibres: np.ndarray | None = None  # (E, 3) a file's own, in the order of `muscle`
    border_zone: np.ndarray | None = None  # (E,) bool likewise: muscle that conducts slowly
    axes: np.ndarray = field(default_factory=lambda: np.eye(3))  # rows: the lattice's, in LPS

    @property
    def muscle(self) -> np.ndarray:
        """(E, 3) indices of the muscle's voxels."""
        return self.voxels_of(Label.MUSCLE)

    def voxels_of(self, label: Label) -> np.ndarray:
        """(n, 3) indices of the voxels with a label."""
        return indices_of(self.labels == label.value)

    @property
    def muscle_mm(self) -> np.ndarray:
        """(E, 3) their centres."""
        return self.centres_mm(self.muscle)

    def centres_mm(self, voxels: np.ndarray) -> np.ndarray:
        """(..., 3) centres of the voxels with the indices (..., 3)."""
        return self.origin_mm + (voxels + 0.5) @ (self.resolution_mm * self.axes)

    def indices_at(self, points_mm: np.ndarray) -> np.ndarray:
        """(..., 3) the fractional indices of points (..., 3): the inverse of `centres_mm`."""
        return (points_mm - self.origin_mm) @ (self.axes.T / self.resolution_mm) - 0.5

    def turned(self, turn: np.ndarray) -> Self:
        """The same voxels with every point p at p @ `turn`, a (3, 3) rotation."""
        fibres = None if self.fibres is None else self.fibres @ turn
        return replace(self, origin_mm=self.origin_mm @ turn, axes=self.axes @ turn, fibres=fibres)


Shape = Callable[[float], Anatomy]
"""One heart's geometry, which can be voxelised at any resolution in mm."""
