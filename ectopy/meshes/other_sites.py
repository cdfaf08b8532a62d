"""The idiopathic origins outside the outflow tracts, placed from a heart's own landmarks.

A heart without papillary muscles or a moderator band has those sites on the wall, where they
would stand.
"""

import numpy as np

from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.landmarks import Landmarks, surface_mm
from ectopy.meshes.sites import nearest
from ectopy.meshes.solids import unit

# Angles run about the long axis, from the side of the tricuspid valve toward the anterior wall,
# and heights from the apex (0) to the mitral valve (1). The figures are assumed, from the anatomy.
ON_RINGS = {  # the valve, the angle on its ring, and mm below it
    "para-hisian": ("tricuspid", 135, 5),
    "tricuspid-septal": ("tricuspid", -170, 5),
    "tricuspid-lateral": ("tricuspid", -10, 5),
    "mitral-anterolateral": ("mitral", 145, 5),
    "mitral-posterior": ("mitral", -60, 8),  # between the posterior and the posteroseptal ring
}
IN_THE_LV = {  # the height and the angle
    "papillary-anterolateral": (0.52, 140),
    "papillary-posteromedial": (0.5, -100),
    "fascicle-anterior": (0.68, 90),
    "fascicle-posterior": (0.4, -60),
}
BAND = (0.4, 15)  # where the moderator band meets the free wall
BAND_INSIDE_MM = 7.0  # from there to the site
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
    return surface[np.argmin(miss + (-0.4 if farthest else 0.4) * along)]


def _crux(epicardium: np.ndarray, landmarks: Landmarks) -> np.ndarray:
    """On the inferior wall, where the septum meets the two inflow rings."""
    mitral, tricuspid = (landmarks.valves[name].centre_mm for name in ("mitral", "tricuspid"))
    _, anterior, base = landmarks.axes
    between = mitral + CRUX_RIGHTWARD * (tricuspid - mitral) - CRUX_BELOW_MM * base
    return _along_ray(epicardium, between, -anterior, farthest=True)
