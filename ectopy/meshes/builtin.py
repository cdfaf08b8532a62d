"""Built-in hearts: two ventricles, both outflow tracts and four valves, from signed distances.

They are drawn in a frame of their own: the origin at the mitral centre, x toward the tricuspid
valve, y toward the anterior wall and z from the apex to the base. The valves' positions are means
over real hearts; the other lengths are assumed, and were set beside slices of CT and MRI hearts.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.solids import above, blend, carve, cone, distance_to, ellipsoid, ramp, unit

LATTICE_MM = 2.0  # the distances are sampled at this spacing, whatever the resolution


class _Valve(NamedTuple):
    centre: np.ndarray
    normal: np.ndarray
    radius: float

    def at(self, height: float) -> np.ndarray:
        return self.centre + height * self.normal

    def height(self, points: np.ndarray) -> np.ndarray:
        return above(points, self.centre, self.normal)

    def funnel(self, points: np.ndarray, start: tuple[float, ...], radius: float) -> np.ndarray:
        """A cavity that narrows from `start` and leaves through the valve, square to it."""
        neck = self.at(-5)
        return np.minimum(
            cone(points, start, neck, radius, self.radius),
            cone(points, neck, self.centre, self.radius, self.radius),
        )

    def ring(self, points: np.ndarray) -> np.ndarray:
        """A ring of tissue just below the opening's edge."""
        height = self.height(points)
        radial = np.sqrt(np.maximum(distance_to(points, self.centre) ** 2 - height**2, 0))
        return np.hypot(radial - self.radius - 2, (height + 1.5) * 0.8) - 2.4

    def beyond(self, points: np.ndarray, margin: float) -> np.ndarray:
        """The cylinder past the valve's plane, `margin` wider than the opening."""
        radius = self.radius + margin
        tube = cone(points, self.centre, self.at(25), radius, radius)
        return np.maximum(tube, -self.height(points))


@dataclass(frozen=True)
class BuiltInShape:
    """One built-in heart. Calling it with a resolution in mm gives its Anatomy."""

    size: float = 1.0  # scales the cavities, not the walls
    elongation: float = 1.0  # of the long axis, at the same volume
    lv_wall_mm: float = 9.0
    apex_wall_share: float = 0.7  # of that wall, at the apex
    rv_wall_mm: float = 3.6
    rv_size: float = 1.0
    rvot_length_mm: float = 0.0  # added along the pulmonary valve's normal
    rvot_shift_mm: float = 0.0  # of the pulmonary valve, toward the patient's left
    rvot_forward_mm: float = 0.0  # of that valve, toward the anterior wall
    aortic_tilt_deg: float = 0.0  # of the aortic valve, toward the long axis
    azimuth_deg: float = 40.0  # of the long axis, left of anterior
    elevation_deg: float = 29.0  # of the long axis, below the horizontal
    roll_deg: float = 0.0  # about the long axis; positive turns the RV upward and forward

    def __call__(self, resolution_mm: float) -> Anatomy:
        origin, solids = self._sampled
        size = (np.array(solids[0][1].shape) - 1) * LATTICE_MM
        labels = np.zeros((size / resolution_mm).astype(int), np.uint8)
        for label, distance in solids:
            _paint(labels, label, distance, resolution_mm / LATTICE_MM)
        pieces, _ = ndimage.label(labels == Label.MUSCLE)
        main = np.bincount(pieces[pieces > 0]).argmax()
        labels[(pieces > 0) & (pieces != main)] = Label.OUTSIDE
        return Anatomy(np.pad(labels, 1), origin - resolution_mm, resolution_mm)

    @property
    def axes(self) -> np.ndarray:
        """(3, 3) the heart's own axes, as rows, in LPS."""
        azimuth, elevation = np.radians([self.azimuth_deg, self.elevation_deg])
        z = np.array([-np.sin(azimuth), np.cos(azimuth), np.tan(elevation)]) * np.cos(elevation)
        level = unit(np.cross([0, 0, 1], z))
        x = Rotation.from_rotvec(z * np.radians(self.roll_deg - 21)).apply(level)
        return np.array([x, np.cross(z, x), z])

    @cached_property
    def _sampled(self) -> tuple[np.ndarray, list[tuple[Label, np.ndarray]]]:
        """The lattice's origin, and the solids on it in the order in which they are painted."""
        stretch = self.size * np.array([self.elongation**-0.5] * 2 + [self.elongation])
        to_own = self.axes / stretch[:, None]

        def sample(low: np.ndarray, high: np.ndarray, step: float) -> tuple[np.ndarray, list]:
            lines = [np.arange(a, b + step, step) for a, b in zip(low, high, strict=True)]
            points = np.array(np.meshgrid(*lines, indexing="ij"))
            return points, self._solids(np.tensordot(to_own, points, 1).astype(np.float32))

        reach = np.full(3, 120 * stretch.max())
        points, solids = sample(-reach, reach, 8.0)
        inside = points[:, np.min([distance for _, distance in solids], axis=0) < 7]
        low = np.floor(inside.min(axis=1))
        return low, sample(low, inside.max(axis=1), LATTICE_MM)[1]

    def _valves(self) -> tuple[_Valve, _Valve, _Valve, _Valve]:
        tilt = Rotation.from_rotvec(unit([1, -1, 0]) * np.radians(self.aortic_tilt_deg))
        up = unit([-0.37, 0.29, 0.86])
        pulmonary = np.array([11 - self.rvot_shift_mm, 53 + self.rvot_forward_mm, -3])
        return (
            _Valve(np.array([-2.5, -3.5, 0]), unit([0.1, -0.1, 0.98]), 15.5),
            _Valve(np.array([17.0, 22, -3]), tilt.apply(unit([0.52, 0.52, 0.66])), 11.0),
            _Valve(np.array([52.0, -2, -12]), unit([0.08, -0.05, 0.98]), 17.0),
            _Valve(pulmonary + self.rvot_length_mm * up, up, 12.0),
        )

    def _solids(self, p: np.ndarray) -> list[tuple[Label, np.ndarray]]:
        mitral, aortic, tricuspid, pulmonary = valves = self._valves()
        left = _left_cavity(p, mitral, aortic)
        taper = 1 - (1 - self.apex_wall_share) * ramp(-p[2], 60, 90) - 0.35 * ramp(p[2], -16, 2)
        left_outer = left - self.lv_wall_mm / self.size * taper
        rv_wall = self.rv_wall_mm / self.size
        aorta = _vessel(p, aortic, (-1, 12, 15))
        root = np.minimum(left_outer, aorta - 1.2 * rv_wall - 1)
        right = carve(_right_cavity(p, tricuspid, pulmonary, self.rv_size), root, 3)
        conus = 1 - ramp(distance_to(p, pulmonary.at(-18)), 15, 40)  # thicker than the body
        right_outer = right - rv_wall * (1 + 0.2 * conus)

        # The walls and cavities end at the valves' planes.
        past_left = np.minimum(mitral.beyond(p, 7), aortic.beyond(p, 7))
        past_right = np.minimum(tricuspid.beyond(p, 8), pulmonary.beyond(p, 8))
        outer = blend(np.maximum(left_outer, -past_left), np.maximum(right_outer, -past_right), 5)
        outer = np.maximum(outer, -np.minimum.reduce([valve.beyond(p, 0) for valve in valves]))
        curtain = np.minimum(mitral.ring(p), aortic.ring(p))  # parts the two openings
        outer = np.minimum(outer, curtain)
        left = np.maximum(_close(p, left, past_left, mitral, aortic), -curtain)
        right = _close(p, right, past_right, tricuspid, pulmonary)
        left = carve(left, _papillary_muscles(p), 2)
        right = carve(right, _moderator_band(p, self.rv_size), 2)

        def atrium(
            valve: _Valve, centre: tuple[float, ...], radii: tuple[float, ...]
        ) -> np.ndarray:
            body = carve(ellipsoid(p, centre, radii), np.minimum(outer, aorta) - 3, 2)
            return blend(_vessel(p, valve, (0, 0, 1)), body, 3)

        return [
            (Label.LEFT_ATRIUM, atrium(mitral, (4, -7, 22), (28, 22, 19))),
            (Label.RIGHT_ATRIUM, atrium(tricuspid, (52, -4, 11), (22, 23, 21))),
            (Label.AORTA, aorta),
            (Label.PULMONARY_ARTERY, _vessel(p, pulmonary, (-13, -7, 9))),
            (Label.MUSCLE, outer),
            (Label.LV_BLOOD, left),
            (Label.RV_BLOOD, right),
        ]


def _left_cavity(p: np.ndarray, mitral: _Valve, aortic: _Valve) -> np.ndarray:
    lower = ellipsoid(p, (0, 1, -28), (24.5, 26, 58))
    upper = ellipsoid(p, (0, 1, -28), (24.5, 26, 25))
    body = np.where(p[2] < -28, lower, upper)
    body = blend(body, ellipsoid(p, (-1, 9, -20), (19, 17, 16)), 4)  # the anterior shoulder
    body = blend(body, mitral.funnel(p, (-1, -1, -24), 19), 4)
    return blend(body, aortic.funnel(p, (5, 9, -26), 14), 3)


def _right_cavity(p: np.ndarray, tricuspid: _Valve, pulmonary: _Valve, size: float) -> np.ndarray:
    """The RV before the LV is taken out of it, which leaves a crescent and flattens the RVOT."""
    body = ellipsoid(p, (28, 7, -28), (39 * size, 37, 56))
    body = carve(body, -above(p, (0, 0, -17), (0, 0, 1)), 10)
    body = blend(body, tricuspid.funnel(p, (46, 0, -32), 19), 5)
    bend = pulmonary.at(-14) + np.array([6, -4, 0])
    sleeve = cone(p, (44, 27, -31), bend, 18 * size, 14)
    sleeve = blend(sleeve, cone(p, (20, 33, -44), bend, 9, 13), 6)  # along the anterior groove
    return blend(blend(body, sleeve, 8), pulmonary.funnel(p, tuple(bend), 13), 3)


def _papillary_muscles(p: np.ndarray) -> np.ndarray:
    """The anterolateral and the posteromedial one, which lean from the wall toward the valve."""
    anterolateral = cone(p, (-14, 15, -56), (-12, 12, -33), 6.5, 3.5)
    return np.minimum(anterolateral, cone(p, (-5, -19, -58), (-4, -15, -35), 6.5, 3.5))


def _moderator_band(p: np.ndarray, size: float) -> np.ndarray:
    """From the septum across the RV's cavity to the free wall."""
    return cone(p, (24, 14, -46), (28 + 32 * size, 15, -57), 2.6, 2.6)


def _close(p: np.ndarray, cavity: np.ndarray, past: np.ndarray, *valves: _Valve) -> np.ndarray:
    """End a cavity at its valves, and leave a wall wherever else their planes cut it."""
    necks = [cone(p, valve.at(-8), valve.centre, valve.radius, valve.radius) for valve in valves]
    return np.maximum.reduce([cavity, -past, np.minimum.reduce([3 - past, *necks])])


def _vessel(p: np.ndarray, valve: _Valve, course: tuple[float, ...]) -> np.ndarray:
    """The blood past a valve. It starts inside the ventricle, which is painted over it."""
    bend, radius = valve.at(12), valve.radius + 1
    first = cone(p, valve.centre, bend, valve.radius, radius)
    tube = np.minimum(first, cone(p, bend, bend + course, radius, radius))
    return np.maximum(tube, -valve.height(p) - 2)


def _paint(labels: np.ndarray, label: Label, distance: np.ndarray, step: float) -> None:
    """Set the voxels whose centres lie in the solid; `step` is a voxel in lattice spacings."""
    box, weights = [], []
    for axis, count in enumerate(labels.shape):
        inside = np.flatnonzero((distance < 0).any(axis=tuple({0, 1, 2} - {axis})))
        centres = (np.arange(count) + 0.5) * step
        first, last = np.searchsorted(centres, [inside[0] - 1, inside[-1] + 1])
        hats = 1 - np.abs(centres[first:last, None] - np.arange(distance.shape[axis]))
        box.append(slice(first, last))
        weights.append(hats.clip(0).astype(np.float32))
    for plane, section in zip(
        labels[tuple(box)], np.tensordot(weights[0], distance, 1), strict=True
    ):
        plane[weights[1] @ section @ weights[2].T < 0] = label
