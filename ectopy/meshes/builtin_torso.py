"""The built-in torso: an adult from the neck to the thighs, drawn around a given heart.

Its own frame has the LPS axes, and its origin on the body's axis, level with the fourth intercostal
space at the sternum. The lengths are assumed, and were set beside two torsos from MRI.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import PchipInterpolator

from ectopy.errors import InputError
from ectopy.meshes.heart import Heart
from ectopy.meshes.solids import cone, ellipsoid, ramp
from ectopy.meshes.torso import Organ, Torso

LATTICE_MM = 4.0
EXPONENT = 2.9  # of the superellipse that is the trunk's section
RIB_MM, RIB_PITCH_MM, RIB_HEIGHT_MM = 7.0, 28.0, 12.0
LEAST_MUSCLE_MM = 2.0  # between the fat and the ribs
FLANK_MM = 20.0  # the most that the flank may hold a heart back
ARM_MM, NECK_MM = 48.0, 55.0  # radii at the roots
# The trunk's half width, front and back at these heights, over those at the fourth space.
_HEIGHTS_MM = (-420, -330, -220, -110, -40, 0, 50, 100, 160)
_WIDTHS = (0.96, 0.96, 0.9, 0.95, 0.99, 1, 1.01, 1.02, 0.98)
_WOMEN_WIDER = (0.13, 0.1, 0, 0, 0, 0, 0, -0.02, -0.03)
_FRONTS = (0.72, 0.85, 0.97, 1, 1.02, 1, 0.89, 0.7, 0.4)
_BACKS = (0.98, 0.95, 0.82, 0.92, 0.99, 1, 1, 0.96, 0.8)

_Ball = tuple[np.ndarray | tuple[float, float, float], float]


@dataclass(frozen=True)
class Build:
    """A person's size, and where the heart lies in them."""

    female: float = 0.5  # 0 for a man, 1 for a woman
    width_mm: float = 340.0
    depth_mm: float = 235.0
    chest_wall_mm: float = 24.0  # from the skin to the inside of the ribs, by the sternum
    fat_mm: float = 9.0  # under the skin
    mediastinum_mm: float = 65.0  # between the lungs
    diaphragm_mm: float = 35.0  # of its left dome over the heart's lowest point
    heart_left_mm: float = 32.0  # of the ventricles' centre from the midline
    heart_gap_mm: float = 3.0  # from the front of the heart to the chest wall
    heart_height_mm: float = 0.0  # of the ventricles' centre over the fourth space

    def trunk(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The depth below the skin of the trunk alone, to first order and without its ends."""
        widths = np.add(_WIDTHS, self.female * np.array(_WOMEN_WIDER))
        table = np.array([widths * self.width_mm, *np.multiply([_FRONTS, _BACKS], self.depth_mm)])
        heights = z.clip(_HEIGHTS_MM[0], _HEIGHTS_MM[-1])
        a, front, back = PchipInterpolator(_HEIGHTS_MM, table / 2, 1)(heights).astype(np.float32)
        b = (front + back) / 2
        u, v = np.abs(x) / a + 1e-3, np.abs(y - (back - front) / 2) / b + 1e-3
        total = u**EXPONENT + v**EXPONENT
        slope = np.sqrt((u ** (EXPONENT - 1) / a) ** 2 + (v ** (EXPONENT - 1) / b) ** 2)
        return (total ** (1 - 1 / EXPONENT) - total) / slope

    def wall(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The chest wall's thickness: more at the flanks, under the shoulders and at the back."""
        flank = ramp(np.abs(x) / self.width_mm, 0.2, 0.5)
        upper = ramp(z, 10, 150) * (10 + 75 * flank)
        return self.chest_wall_mm + 9 * flank + upper + 19 * ramp(y / self.depth_mm, 0.1, 0.4)


@dataclass(frozen=True)
class _Lattice:
    x: np.ndarray  # (nx, 1, 1)
    y: np.ndarray  # (1, ny, 1)
    z: np.ndarray  # (1, 1, nz)

    def box(self, low: np.ndarray, high: np.ndarray) -> tuple[tuple[slice, ...], np.ndarray]:
        """The slices of a box, and its (3, ...) points."""
        lines = [line.ravel() for line in (self.x, self.y, self.z)]
        ends = zip(lines, low, high, strict=True)
        box = tuple(slice(*np.searchsorted(line, (a, b))) for line, a, b in ends)
        parts = (line[part] for line, part in zip(lines, box, strict=True))
        return box, np.array(np.meshgrid(*parts, indexing="ij"))

    def tube(self, start: _Ball, end: _Ball, margin: float) -> tuple[tuple[slice, ...], np.ndarray]:
        """A box around a tube between two balls, and the depth inside the tube there."""
        reach, ends = max(start[1], end[1]) + margin, np.array([start[0], end[0]], float)
        box, points = self.box(ends.min(axis=0) - reach, ends.max(axis=0) + reach)
        return box, -cone(points, ends[0], ends[1], start[1], end[1])


def torso_around(heart: Heart, build: Build) -> Torso:
    """A torso of the given build, with the heart just behind its front wall."""
    centre = _place(heart, build)
    half = np.array([0.56 * build.width_mm + 85, 0.5 * build.depth_mm + 32])
    lines = [np.arange(-(n := h // LATTICE_MM), n + 1) * LATTICE_MM for h in half]
    lines.append(np.arange(-480, 224, LATTICE_MM))
    lattice = _Lattice(*np.ix_(*(line.astype(np.float32) for line in lines)))
    trunk = build.trunk(lattice.x, lattice.y, lattice.z)
    body = _with_limbs(trunk, lattice, build)
    floor_mm = heart.outline.muscle_mm[:, 2].min() - centre[2]
    tissues = _tissues(lattice, build, trunk, body, floor_mm)
    for course in _vessels(heart, build, centre):
        for start, end in pairwise(course):
            box, depth = lattice.tube(start, end, 0)
            tissues[box][depth > 0] = Organ.BLOOD
    _add_breasts(body, lattice, build)
    origin = centre + np.array([line[0] for line in lines])
    return Torso(body, tissues, origin, LATTICE_MM, heart.outline, centre)


def _place(heart: Heart, build: Build) -> np.ndarray:
    """The body's origin in the heart's frame. A heart that meets the flank moves inward."""
    centre, muscle = heart.landmarks.centre_mm, heart.outline.muscle_mm[::7]
    z = muscle[:, 2] - centre[2] + build.heart_height_mm
    forward = np.arange(-42, build.depth_mm / 2, 6.0)

    def foremost(left: float) -> float:
        x, y = muscle[:, 0] - centre[0] + left, muscle[:, 1] - centre[1] - forward[:, None]
        y = np.minimum(y, 0)  # a deep heart may press on the back
        room = (build.trunk(x, y, z) - build.wall(x, y, z)).min(axis=1) - build.heart_gap_mm
        return np.interp(0, -room, forward) if room[0] > 0 else np.nan

    central = foremost(0)
    for left in np.arange(build.heart_left_mm, -2, -2):
        if (shift := foremost(left)) > np.nan_to_num(central) - FLANK_MM:
            return centre - np.array([left, -shift, build.heart_height_mm])
    raise InputError(
        f"{heart.name}: the heart does not fit a torso {build.width_mm:.0f} mm wide and "
        f"{build.depth_mm:.0f} mm deep; raise population.width_mm and depth_mm"
    )


def _with_limbs(trunk: np.ndarray, lattice: _Lattice, build: Build) -> np.ndarray:
    """The depth below the skin of the trunk with its shoulders, neck, arms and thighs."""
    x, z, half = lattice.x, lattice.z, build.width_mm / 2
    ends = np.minimum(172 - 0.2 * np.abs(x) - z, z + 400)
    overlap = np.maximum(30 - np.abs(trunk - ends), 0)
    body = np.minimum(trunk, ends) - overlap**2 / 120
    hip = half * (0.49 + 0.06 * build.female)
    limbs: list[tuple[_Ball, _Ball]] = [(((0, 22, 130), NECK_MM + 6), ((0, 8, 260), NECK_MM - 4))]
    for side in (-1, 1):
        shoulder = (side * (half - 8), 22, 102), ARM_MM + 4
        limbs.append((shoulder, ((side * (half + 50), 22, 84), ARM_MM - 8)))
        limbs.append((((side * hip, 10, -370), hip), ((side * hip * 1.15, 5, -520), hip * 0.85)))
    for start, end in limbs:
        box, depth = lattice.tube(start, end, 30)
        overlap = np.maximum(14 - np.abs(body[box] - depth), 0)
        body[box] = np.maximum(body[box], depth) + overlap**2 / 56
    return np.minimum(body, np.minimum(z - z.min(), z.max() - z) - 2.5 * LATTICE_MM)


def _add_breasts(body: np.ndarray, lattice: _Lattice, build: Build) -> None:
    """As they lie on the back: low domes of the fat that lies beyond the trunk's skin."""
    for side in (-1, 1):
        centre = np.array([side * 0.27 * build.width_mm, -0.45 * build.depth_mm, -5])
        box, (x, _, z) = lattice.box(centre - 90, centre + 90)
        dome = 1 - ramp(np.hypot(x - centre[0], z - centre[2]), 10, 85)
        body[box] += build.female * (4 + build.fat_mm) * dome


def _tissues(
    lattice: _Lattice, build: Build, trunk: np.ndarray, body: np.ndarray, floor_mm: float
) -> np.ndarray:
    fat_mm = min(build.fat_mm, build.chest_wall_mm - RIB_MM - LEAST_MUSCLE_MM)
    tissues = np.where(body < fat_mm, np.uint8(Organ.FAT), np.uint8(Organ.SKELETAL_MUSCLE))
    heights = lattice.z.ravel()
    part = np.s_[:, :, slice(*np.searchsorted(heights, (-370, 140)))]
    x, y, z, inner = lattice.x, lattice.y, lattice.z[part], tissues[part]
    under_wall = trunk[part] - build.wall(x, y, z)
    u, v = x / (build.width_mm / 2), y / (build.depth_mm / 2)
    cavity = under_wall > 0
    inner[cavity] = Organ.CHEST

    # The heart rests on the diaphragm, whose right dome is higher and whose edges fall away.
    dome = floor_mm + build.diaphragm_mm + 14 * ramp(-u, 0, 0.4)
    above_dome = z > dome - 150 * (np.abs(u) - 0.35).clip(0) ** 2 - 60 * (v + 0.1).clip(0) ** 2
    notch = (u > -0.12) & (u < 0.42) & (v < -0.2) & (z < build.heart_height_mm + 45)
    mediastinum = np.abs(x - 3) < build.mediastinum_mm / 2
    apex = ((np.abs(u) - 0.33) / 0.55) ** 2 + (z.clip(0) / 132) ** 2 < 1
    inner[cavity & above_dome & apex & ~mediastinum & ~notch] = Organ.LUNG
    liver = ((u + 0.34) / 0.58) ** 2 + ((v + 0.1) / 0.68) ** 2 + ((z - floor_mm + 32) / 66) ** 2
    inner[cavity & ~above_dome & (liver < 1)] = Organ.LIVER

    # Ribs rise toward the back. By the sternum they are cartilage, which conducts like muscle.
    course = z - 30 * (v + 1)
    ribs = np.abs(course % RIB_PITCH_MM - RIB_PITCH_MM / 2) < RIB_HEIGHT_MM / 2
    ribs = ribs & ((np.abs(u) > 0.36) | (v > 0)) & (z > -150) & (z < 115)
    sternum = (np.abs(x) < 15) & (v < 0) & (z > -55) & (z < 110)
    inner[~cavity & (under_wall > -RIB_MM) & (ribs | sternum)] = Organ.BONE
    inner[np.broadcast_to((x / 19) ** 2 + ((v - 0.48) / 0.2) ** 2 < 1, inner.shape)] = Organ.BONE
    box, points = lattice.box(np.array([-40, 0, 140]), np.array([40, 80, 230]))
    tissues[box][ellipsoid(points, (0, 35, 180), (15, 15, 500)) < 0] = Organ.BONE
    return tissues


def _vessels(heart: Heart, build: Build, centre_mm: np.ndarray) -> list[list[_Ball]]:
    """The courses of the aorta, the pulmonary arteries and the caval veins."""
    aortic, pulmonary, tricuspid = (
        (valve := heart.landmarks.valves[name]).centre_mm - centre_mm + beyond * valve.normal
        for name, beyond in (("aortic", 24), ("pulmonary", 22), ("tricuspid", 24))
    )
    spine = 0.14 * build.depth_mm  # its front
    fork = np.array([12, pulmonary[1] + 28, pulmonary[2] + 2])
    top = fork[2] + 30
    aorta = [
        (aortic, 15.0),
        ((aortic[0] - 6, aortic[1] - 4, top - 22), 15.0),
        ((2, aortic[1] + 14, top), 13.0),
        ((26, spine + 6, top - 10), 12.0),
        ((28, spine + 10, -20), 11.5),
        ((8, spine - 14, -240), 9.0),
    ]
    veins = [
        ((-26, tricuspid[1] + 10, top + 15), 9.0),
        (np.add(tricuspid, (0, 8, 0)), 10.0),
        ((-26, spine - 18, tricuspid[2] - 50), 11.0),
        ((-18, spine - 14, -240), 10.0),
    ]
    right = [(pulmonary, 13.0), (fork, 13.0), ((-52, fork[1] + 6, fork[2] - 10), 9.0)]
    return [aorta, veins, right, [(fork, 11.0), ((52, fork[1] + 20, fork[2]), 9.0)]]
