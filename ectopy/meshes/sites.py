"""The sites of origin, placed from a heart's landmarks: those of Doste 2022, and the others.

A heart without papillary muscles or a moderator band has those sites on the wall, where they
would stand.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.landmarks import Landmarks, surface_mm
from ectopy.meshes.solids import unit

BLUR_MM = 1.2


class _Place(NamedTuple):
    """A site is the point of a surface that lies nearest to a spot by a valve's ring."""

    valve: str
    angle_deg: float  # about the valve's normal, from the side that faces the other outflow valve
    below_mm: float
    outward_mm: float = 0.0
    epicardial: bool = False


# The commissure of the left and right coronary cusps nearly faces the pulmonary valve, and each
# cusp spans 120 degrees. Positive angles run to the patient's left on the aortic ring, and to the
# right on the pulmonary one, whose septal side reaches from behind to the left and front.
PLACES = {
    "rcc": _Place("aortic", -47, 2),
    "rcc-commissure": _Place("aortic", -17, 2),
    "commissure": _Place("aortic", 13, 2),
    "lcc-commissure": _Place("aortic", 43, 2),
    "lcc": _Place("aortic", 73, 2),
    "amc": _Place("aortic", 105, 7),
    "summit": _Place("aortic", 60, 13, 12, epicardial=True),
    "anteroseptal-1": _Place("pulmonary", -120, 6),
    "anteroseptal-2": _Place("pulmonary", -75, 6),
    "posteroseptal-1": _Place("pulmonary", -25, 7),
    "posteroseptal-2": _Place("pulmonary", 20, 9),
    "free-wall": _Place("pulmonary", 140, 10),
    "ncc": _Place("aortic", -115, 2),
    "pulmonary-left": _Place("pulmonary", -60, 0),
    "pulmonary-anterior": _Place("pulmonary", -175, 0),
    "pulmonary-right": _Place("pulmonary", 60, 0),
}


def nearest(points: np.ndarray, target: np.ndarray) -> np.ndarray:
    """(3,) the place among voxels' centres `points` (n, 3) that is nearest to `target`."""
    return _best(points, ((points - target) ** 2).sum(axis=1))


def _best(points: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The mean of the points about the least of `squares`, which no single voxel moves far."""
    close = np.flatnonzero(squares < squares.min() + 16 * BLUR_MM**2)
    close = close[np.linalg.norm(points[close] - points[squares.argmin()], axis=1) < 4 * BLUR_MM]
    return np.average(points[close], 0, np.exp((squares.min() - squares[close]) / (2 * BLUR_MM**2)))


def find_sites(anatomy: Anatomy, landmarks: Landmarks) -> dict[str, np.ndarray]:
    """Each site's position in mm, in the muscle."""
    endocardium = {
        "aortic": surface_mm(anatomy, Label.LV_BLOOD),
        "pulmonary": surface_mm(anatomy, Label.RV_BLOOD),
    }
    epicardium = _left_epicardium(anatomy, endocardium["pulmonary"])
    return {
        name: _find(place, epicardium if place.epicardial else endocardium[place.valve], landmarks)
        for name, place in PLACES.items()
    }


def _find(place: _Place, surface: np.ndarray, landmarks: Landmarks) -> np.ndarray:
    """Real rings are oval, so a miss in radius counts for less than one in angle or height."""
    valve, angle = landmarks.valves[place.valve], np.radians(place.angle_deg)
    radial = (np.cos(angle), np.sin(angle)) @ landmarks.outflow_axes(place.valve)
    ring = valve.centre_mm + (valve.radius_mm + place.outward_mm) * radial
    miss = surface - (ring - place.below_mm * valve.normal)
    return _best(surface, ((miss - 0.5 * np.outer(miss @ radial, radial)) ** 2).sum(axis=1))


def _left_epicardium(anatomy: Anatomy, rv_endocardium: np.ndarray) -> np.ndarray:
    """The epicardium without the RV's, which lies within a thin wall of its endocardium."""
    points = surface_mm(anatomy, Label.OUTSIDE)
    return points[KDTree(rv_endocardium).query(points, distance_upper_bound=8)[0] > 7]


# Angles run about the long axis, from the side of the tricuspid valve toward the anterior wall,
# and heights from the apex (0) to the mitral valve (1). The figures are assumed, from the anatomy.
ON_RINGS = {  # the valve, the angle on its ring, and mm below it
    "para-hisian": ("tricuspid", 143, 5),
    "tricuspid-septal": ("tricuspid", -170, 5),
    "tricuspid-lateral": ("tricuspid", -10, 5),
    "mitral-anterolateral": ("mitral", 145, 5),
    "mitral-posterior": ("mitral", -60, 8),  # between the posterior and the posteroseptal ring
}
IN_THE_LV = {  # the height and the angle
    "papillary-anterolateral": (0.52, 140),
    "papillary-posteromedial": (0.5, -100),
    "fascicle-anterior": (0.68, 90),
    "fascicle-posterior": (0.4, -67),
}
BAND = (0.4, 15)  # where the moderator band meets the free wall
BAND_INSIDE_MM = 9.0  # from there to the site, as the band meets the wall at a slant
CRUX_RIGHTWARD, CRUX_BELOW_MM = 0.35, 14.0  # of the way from the mitral to the tricuspid centre


def find_other_sites(anatomy: Anatomy, landmarks: Landmarks) -> dict[str, np.ndarray]:
    """Each site's position in mm, in the muscle."""
    left, right, outside = (
        surface_mm(anatomy, label) for label in (Label.LV_BLOOD, Label.RV_BLOOD, Label.OUTSIDE)
    )
    sites = {
        name: _on_ring(left if valve == "mitral" else right, landmarks, valve, angle, below)
        for name, (valve, angle, below) in ON_RINGS.items()
    }
    for name, place in IN_THE_LV.items():
        sites[name] = _along_ray(left, *_ray(left, landmarks, *place), farthest=False)
    start, way = _ray(left, landmarks, *BAND)
    free_wall = _along_ray(right, start, way, farthest=True)
    return sites | {
        "moderator-band": nearest(right, free_wall - BAND_INSIDE_MM * way),
        "rv-apex": nearest(right, landmarks.rv_apex_mm),
        "crux": _crux(outside, landmarks),
    }


def _direction(landmarks: Landmarks, angle_deg: float) -> np.ndarray:
    angle = np.radians(angle_deg)
    return (np.cos(angle), np.sin(angle)) @ landmarks.axes[:2]


def _on_ring(
    surface: np.ndarray, landmarks: Landmarks, name: str, angle_deg: float, below_mm: float
) -> np.ndarray:
    valve, way = landmarks.valves[name], _direction(landmarks, angle_deg)
    radial = unit(way - way @ valve.normal * valve.normal)
    return nearest(surface, valve.centre_mm + valve.radius_mm * radial - below_mm * valve.normal)


def _ray(
    left: np.ndarray, landmarks: Landmarks, height: float, angle_deg: float
) -> tuple[np.ndarray, np.ndarray]:
    """The middle of the LV's cavity at a height, and the way from there at an angle."""
    off_level = np.abs(landmarks.height(left) - height)
    level = left[off_level < off_level.min() + 0.03] @ landmarks.axes.T
    middle = (level.min(axis=0) + level.max(axis=0)) / 2
    return middle @ landmarks.axes, _direction(landmarks, angle_deg)


def _along_ray(
    surface: np.ndarray, start: np.ndarray, way: np.ndarray, farthest: bool
) -> np.ndarray:
    """Where a ray first or last meets the surface, or passes close by it."""
    along = ((surface - start) @ way).clip(0)
    miss = np.linalg.norm(surface - start - along[:, None] * way, axis=1)
    cost = miss + (-0.4 if farthest else 0.4) * along
    return _best(surface, (cost - cost.min() + 1) ** 2)


def _crux(epicardium: np.ndarray, landmarks: Landmarks) -> np.ndarray:
    """On the inferior wall, where the septum meets the two inflow rings."""
    mitral, tricuspid = (landmarks.valves[name].centre_mm for name in ("mitral", "tricuspid"))
    _, anterior, base = landmarks.axes
    between = mitral + CRUX_RIGHTWARD * (tricuspid - mitral) - CRUX_BELOW_MM * base
    return _along_ray(epicardium, between, -anterior, farthest=True)
