"""Ventricular coordinates: five numbers that name the same place in any heart.

They follow the universal coordinates of Bayer et al. (2018) in spirit. Those end at a flat base.
These reach both valves of each ventricle and run around each outflow tract, and they come from
distances alone, so that no equation has to be solved.
"""

import numpy as np
from scipy import ndimage

from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.landmarks import Landmarks, Valve
from ectopy.meshes.solids import ramp, unit
from ectopy.meshes.voxels import LONGEST, steps_from
from ectopy.ventricles import Coordinates

VENTRICLE_VALVES = (("mitral", "aortic"), ("tricuspid", "pulmonary"))
LV_SHARE = 2 / 3  # of the septum, as in the fibre rule
AROUND_VALVE_MM = (10.0, 40.0)  # from a ring: the rotation passes from the valve's to the cavity's
LEVELS = np.linspace(0, 1, 21)


def ventricular_coordinates(anatomy: Anatomy, landmarks: Landmarks) -> Coordinates:
    """The coordinates of the muscle's voxels, in the order of `anatomy.muscle`."""
    points = anatomy.muscle_mm
    to_left, to_right, to_outside = (
        _distance_mm(anatomy, label) for label in (Label.LV_BLOOD, Label.RV_BLOOD, Label.OUTSIDE)
    )
    past_border = (1 - LV_SHARE) * to_left - LV_SHARE * to_right
    right = past_border > 0
    inward = np.where(right, to_right, to_left)
    transmural = inward / (inward + np.minimum(to_outside, np.abs(past_border)))

    axes = _septal_axes(points[right], landmarks)
    x, y, _ = axes @ (points - landmarks.lv_apex_mm).T
    apicobasal, outflow, rotation = np.zeros((3, len(points)))
    apices = landmarks.lv_apex_mm, landmarks.rv_apex_mm
    for own, names, apex in zip((~right, right), VENTRICLE_VALVES, apices, strict=True):
        valves = [landmarks.valves[name] for name in names]
        to_rings = np.array([valve.ring_distance(points[own]) for valve in valves])
        # The apex is a line through the wall, so that it is 0 at every depth.
        offset = points[own] - apex
        to_apex = np.linalg.norm(
            offset - np.minimum(offset @ axes[2], 0)[:, None] * axes[2], axis=1
        )
        apicobasal[own] = level = to_apex / (to_apex + to_rings.min(axis=0))
        outflow[own] = to_rings[0] / to_rings.sum(axis=0)
        # Seen from the LV, the RV's crescent is a D with the septum as its flat side.
        section = (-to_left, np.arctan2(y, x)) if own is right else (x, y)
        bearings = [_bearing(valve, points[own], axes, landmarks, own is right) for valve in valves]
        rotation[own] = _rotation_deg(
            _centred(np.transpose(section)[own], level), bearings, to_rings
        )
    return Coordinates(*np.array([right, apicobasal, rotation, transmural, outflow], np.float32))


def _distance_mm(anatomy: Anatomy, label: Label) -> np.ndarray:
    """(E,) from the muscle's voxels to the surface of a label."""
    steps = steps_from(anatomy.labels == label.value, anatomy.muscle).clip(max=LONGEST)
    return (steps - 0.5) * anatomy.resolution_mm


def _septal_axes(right_mm: np.ndarray, landmarks: Landmarks) -> np.ndarray:
    """(3, 3) rows: toward the middle of the septum, toward the anterior wall, apex to base."""
    off_level = np.abs(landmarks.height(right_mm) - 0.5)
    across = (
        right_mm[off_level < off_level.min() + 0.15] - landmarks.lv_apex_mm
    ) @ landmarks.axes.T
    middle = np.percentile(np.arctan2(across[:, 1], across[:, 0]), [2, 98]).mean()
    cos, sin = np.cos(middle), np.sin(middle)
    return np.array([(cos, sin, 0), (-sin, cos, 0), (0, 0, 1)]) @ landmarks.axes


def _centred(section: np.ndarray, level: np.ndarray) -> np.ndarray:
    """(n, 2) points of the cross-sections, from each level's middle and in units of its size."""
    order = np.argsort(level)
    slices = np.array_split(order, len(LEVELS))
    heights = [level[rows].mean() for rows in slices]
    bounds = np.array([np.percentile(section[rows], [3, 97], axis=0) for rows in slices])
    bounds = ndimage.gaussian_filter1d(bounds, 1, axis=0, mode="nearest")
    low, high = (
        np.transpose([np.interp(level, heights, b) for b in end.T]) for end in bounds.swapaxes(0, 1)
    )
    return (2 * section - low - high) / np.maximum(high - low, 1e-6)


def _bearing(
    valve: Valve, points: np.ndarray, axes: np.ndarray, landmarks: Landmarks, right: bool
) -> np.ndarray:
    """(n, 2) the points from a valve's axis: toward the septum, and at right angles to that."""
    septal = landmarks.valves["mitral"].centre_mm - valve.centre_mm if right else axes[0]
    septal = unit(septal - septal @ valve.normal * valve.normal)
    anterior = np.cross(valve.normal, septal) * (-1 if right else 1)
    return (points - valve.centre_mm) @ np.transpose([septal, anterior])


def _rotation_deg(
    in_cavity: np.ndarray, bearings: list[np.ndarray], to_rings: np.ndarray
) -> np.ndarray:
    """(n,) the angle about the cavity's middle, which near a valve becomes that about the valve."""
    nearness = 1 - ramp(to_rings, *AROUND_VALVE_MM)
    shares = to_rings[::-1] ** 4 / (to_rings**4).sum(axis=0)
    weights = (nearness * shares)[..., None]
    way = (weights * unit(bearings)).sum(axis=0) + (1 - weights.sum(axis=0)) * unit(in_cavity)
    return np.degrees(np.arctan2(way[:, 1], way[:, 0]))
