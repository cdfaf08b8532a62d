"""The valves, apices and surfaces of a heart, found from its labels alone."""

from dataclasses import dataclass, replace

import numpy as np

from ectopy.errors import InputError
from ectopy.meshes.anatomy import VALVES, Anatomy, Label
from ectopy.meshes.solids import unit

FACES = np.array([(1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1)])
APEX_DEPTH_MM = 1.0  # an apex is the mean of a cap, so that no single voxel moves it


@dataclass(frozen=True)
class Valve:
    """A valve's opening, as a disc of the same area."""

    centre_mm: np.ndarray
    normal: np.ndarray  # out of the ventricle
    radius_mm: float

    def ring_distance(self, points_mm: np.ndarray) -> np.ndarray:
        """(n,) distance of points (n, 3) from the disc's edge."""
        offset = points_mm - self.centre_mm
        height = (offset @ self.normal) ** 2
        radial = np.sqrt(np.abs(np.einsum("ij,ij->i", offset, offset) - height))
        return np.sqrt((radial - self.radius_mm) ** 2 + height)


@dataclass(frozen=True)
class Landmarks:
    """What sites, fibres and the Purkinje network are placed by."""

    valves: dict[str, Valve]
    lv_apex_mm: np.ndarray  # on the endocardium
    rv_apex_mm: np.ndarray
    centre_mm: np.ndarray  # of the ventricles' bounding box

    @property
    def axes(self) -> np.ndarray:
        """(3, 3) rows: toward the tricuspid valve, toward the anterior wall, apex to base."""
        mitral = self.valves["mitral"].centre_mm
        base = unit(mitral - self.lv_apex_mm)
        anterior = unit(np.cross(base, self.valves["tricuspid"].centre_mm - mitral))
        return np.array([np.cross(anterior, base), anterior, base])

    def outflow_axes(self, name: str) -> np.ndarray:
        """(2, 3) in an outflow valve's plane: toward the other one, and 90 degrees on from there.

        The second points to the patient's left for the aortic valve, and right for the pulmonary.
        """
        valve, other = self.valves[name], self.valves["aortic" if name != "aortic" else "pulmonary"]
        sideways = unit(np.cross(valve.normal, other.centre_mm - valve.centre_mm))
        return np.array([np.cross(sideways, valve.normal), sideways])

    def height(self, points_mm: np.ndarray) -> np.ndarray:
        """Position along the long axis: 0 at the LV apex, 1 at the mitral valve."""
        axis = self.valves["mitral"].centre_mm - self.lv_apex_mm
        return (points_mm - self.lv_apex_mm) @ axis / (axis @ axis)

    def turned(self, turn: np.ndarray, anatomy: Anatomy) -> "Landmarks":
        """With every point p at p @ `turn`, for the `anatomy` that has been turned so."""
        valves = {
            name: Valve(valve.centre_mm @ turn, valve.normal @ turn, valve.radius_mm)
            for name, valve in self.valves.items()
        }
        apices = self.lv_apex_mm @ turn, self.rv_apex_mm @ turn
        return Landmarks(valves, *apices, _box_centre(anatomy))


def neighbours(volume: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    """(6, n) the values of `volume` across the FACES of `voxels` (n, 3), none on its border."""
    strides = np.array([volume.shape[1] * volume.shape[2], volume.shape[2], 1])
    return volume.ravel()[voxels @ strides + (FACES @ strides)[:, None]]


def surface_mm(anatomy: Anatomy, beside: Label) -> np.ndarray:
    """(n, 3) centres of the muscle's voxels that touch the label `beside`."""
    voxels = anatomy.muscle
    return anatomy.centres_mm(
        voxels[(neighbours(anatomy.labels, voxels) == beside.value).any(axis=0)]
    )


def find_landmarks(anatomy: Anatomy) -> Landmarks:
    """The landmarks of `anatomy`, which a scar does not move."""
    if (scar := anatomy.labels == Label.SCAR.value).any():
        anatomy = replace(anatomy, labels=np.where(scar, np.uint8(Label.MUSCLE), anatomy.labels))
    valves = {name: _find_valve(anatomy, name) for name in VALVES}
    base = np.mean([valves[name].centre_mm for name in ("mitral", "aortic")], axis=0)
    lv_apex = _farthest(surface_mm(anatomy, Label.LV_BLOOD), base)
    rv_apex = _farthest(surface_mm(anatomy, Label.RV_BLOOD), base)
    return Landmarks(valves, lv_apex, rv_apex, _box_centre(anatomy))


def _box_centre(anatomy: Anatomy) -> np.ndarray:
    return np.percentile(anatomy.muscle_mm, [0.1, 99.9], axis=0).mean(axis=0)


def _find_valve(anatomy: Anatomy, name: str) -> Valve:
    ventricle, pool = VALVES[name]
    voxels = anatomy.voxels_of(ventricle)
    face, voxel = np.nonzero(neighbours(anatomy.labels, voxels) == pool.value)
    area = FACES[face].sum(axis=0) * anatomy.resolution_mm**2
    if not area.any():
        raise InputError(f"the heart has no {name} valve: {ventricle.name} never meets {pool.name}")
    weights = (FACES[face] @ unit(area)).clip(0)
    centre = np.average(anatomy.centres_mm(voxels[voxel] + FACES[face] / 2), 0, weights)
    return Valve(centre, unit(area) @ anatomy.axes, float(np.sqrt(np.linalg.norm(area) / np.pi)))


def _farthest(points: np.ndarray, origin: np.ndarray) -> np.ndarray:
    distance = np.linalg.norm(points - origin, axis=1)
    return np.average(points, 0, np.exp((distance - distance.max()) / APEX_DEPTH_MM))
