"""Built-in hearts: two ventricles, both outflow tracts and four valves, from signed distances.

They are drawn and voxelised in a frame of their own: the origin at the mitral centre, x toward the
tricuspid valve, y toward the anterior wall and z from the apex to the base. The valves and the
solids' measures are those of the mean of 19 healthy hearts from CT (Rodero et al. 2021), as
benchmarks/ct_hearts.py prints them. The atria, vessels and papillary muscles are assumed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.solids import above, blend, carve, cone, distance_to, ellipsoid, ramp, unit

LATTICE_MM = 2.0  # the distances are sampled at this spacing, whatever the resolution
USUAL_ROLL_DEG = 21.0  # by which the tricuspid valve lies below the level of the mitral
ROOF_MM = 4.0  # the wall around a valve
CONUS_MM = 9.7  # between the two outflow tracts, each of which has a wall of its own
LV_OUTFLOW_MM = (6, 9, -16, 16)  # the ball from which the LVOT narrows
AORTA_COURSE_MM = (0, 7, 20)  # beyond its root

_Measures = tuple[float, ...]
_Solids = list[tuple[Label, np.ndarray]]


class Form(NamedTuple):
    """The mean heart's solids, in mm. A ball is a centre and a radius."""

    lv_body: _Measures = (0.03, 5.4, -44.7, 17.9, 23.3, 38.8)  # centre and radii
    lv_shoulder: _Measures = (-3.5, 3.5, -28.5, 23.4, 27.3, 39.3)
    rv_body: _Measures = (41, 6.2, -20.1, 31.8, 26.8, 61.8)
    rv_lean: _Measures = (0.29, 0.03, -10.8)  # x and y for each mm of z, and the roof's height
    rv_inflow: _Measures = (47.8, 8.5, -29.6, 25.6)
    rvot_from_inflow: _Measures = (44.3, 23.5, -29.9, 20.6)
    rvot_from_groove: _Measures = (25.6, 16.4, -39.9, 29.1)
    rvot_middle: _Measures = (1.1, -0.29, 0.8, 18.2)  # from 12 mm below the valve


def pose_axes(azimuth_deg: float, elevation_deg: float, roll_deg: float) -> np.ndarray:
    """(3, 3) a heart's own axes, as rows in LPS."""
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    z = np.array([-np.sin(azimuth), np.cos(azimuth), np.tan(elevation)]) * np.cos(elevation)
    level = unit(np.cross([0, 0, 1], z))
    x = Rotation.from_rotvec(z * np.radians(roll_deg - USUAL_ROLL_DEG)).apply(level)
    return np.array([x, np.cross(z, x), z])


def pose_of(axes: np.ndarray) -> dict[str, float]:
    """The angles that give these (3, 3) axes: the inverse of `pose_axes`."""
    x, _, z = axes
    level = unit(np.cross([0, 0, 1], z))
    angles = np.arctan2(-z[0], z[1]), np.arcsin(z[2]), np.arctan2(np.cross(level, x) @ z, level @ x)
    azimuth, elevation, roll = np.degrees(angles).tolist()
    return {"azimuth_deg": azimuth, "elevation_deg": elevation, "roll_deg": roll + USUAL_ROLL_DEG}


class _Valve(NamedTuple):
    centre: np.ndarray
    normal: np.ndarray
    radius: float

    def at(self, height: float) -> np.ndarray:
        return self.centre + height * self.normal

    def height(self, points: np.ndarray) -> np.ndarray:
        return above(points, self.centre, self.normal)

    def cut(self, points: np.ndarray, solid: np.ndarray, below: float = 0) -> np.ndarray:
        """`solid`, ended at the valve's plane or `below` it."""
        return np.maximum(solid, self.height(points) + below)

    def neck(self, points: np.ndarray) -> np.ndarray:
        """The last mm of a cavity, which leave through the valve and are square to it."""
        return cone(points, self.at(-5), self.centre, self.radius, self.radius)

    def funnel(self, points: np.ndarray, ball: _Measures) -> np.ndarray:
        """A cavity that narrows from a ball to the neck."""
        narrowing = cone(points, ball[:3], self.at(-5), ball[3], self.radius)
        return np.minimum(self.cut(points, narrowing, ROOF_MM), self.neck(points))

    def ring(self, points: np.ndarray) -> np.ndarray:
        """A ring of tissue just below the opening's edge."""
        height = self.height(points)
        radial = np.sqrt(np.maximum(distance_to(points, self.centre) ** 2 - height**2, 0))
        return np.hypot(radial - self.radius - 2, (height + 1.5) * 0.8) - 2.4

    def beyond(self, points: np.ndarray) -> np.ndarray:
        """The cylinder past the opening."""
        tube = cone(points, self.centre, self.at(25), self.radius, self.radius)
        return np.maximum(tube, -self.height(points))


@dataclass(frozen=True)
class BuiltInShape:
    """One built-in heart. Calling it with a resolution in mm gives its Anatomy."""

    size: float = 1.0  # scales the cavities, not the walls
    elongation: float = 1.0  # of the long axis, at the same volume
    lv_wall_mm: float = 9.5
    apex_wall_share: float = 0.62  # of that wall, at the apex
    rv_wall_mm: float = 3.9
    rv_size: float = 1.0
    rvot_width: float = 1.0  # scales the funnel and its valve
    rvot_length_mm: float = 0.0  # added along the pulmonary valve's normal
    rvot_shift_mm: float = 0.0  # of the pulmonary valve, toward the patient's left
    rvot_forward_mm: float = 0.0  # of that valve, toward the anterior wall
    pulmonary_tilt_deg: float = 0.0  # of that valve, toward the long axis
    aortic_tilt_deg: float = 0.0  # of the aortic valve, likewise
    azimuth_deg: float = 40.0  # of the long axis, left of anterior
    elevation_deg: float = 29.0  # of the long axis, below the horizontal
    roll_deg: float = 0.0  # about the long axis; positive turns the RV upward and forward

    form: ClassVar[Form] = Form()

    def __call__(self, resolution_mm: float) -> Anatomy:
        return _voxelised(*self._in_own_frame, resolution_mm).turned(self.axes)

    def voxelised(self, resolution_mm: float, axes: np.ndarray) -> Anatomy:
        """The same heart on a lattice along `axes` (3, 3), such as a scanner's."""
        return _voxelised(*self._sampled(self.axes @ axes.T), resolution_mm).turned(axes)

    @property
    def axes(self) -> np.ndarray:
        """(3, 3) the heart's own axes, as rows, in LPS."""
        return pose_axes(self.azimuth_deg, self.elevation_deg, self.roll_deg)

    @property
    def stretch(self) -> np.ndarray:
        """(3,) the factors along those axes that take the mean heart's size to this one's."""
        return self.size * np.array([self.elongation**-0.5] * 2 + [self.elongation])

    @cached_property
    def _in_own_frame(self) -> tuple[np.ndarray, _Solids]:
        return self._sampled(np.eye(3))

    def _sampled(self, to_own: np.ndarray) -> tuple[np.ndarray, _Solids]:
        """A lattice's origin, and the solids on it in the order in which they are painted."""

        def sample(low: np.ndarray, high: np.ndarray, step: float) -> tuple[np.ndarray, _Solids]:
            lines = [np.arange(a, b + step, step) for a, b in zip(low, high, strict=True)]
            points = np.array(np.meshgrid(*lines, indexing="ij"), np.float32)
            matrix = (to_own / self.stretch[:, None]).astype(np.float32)
            return points, self._solids(np.tensordot(matrix, points, 1))

        reach = np.full(3, 8 * np.ceil(14 * self.stretch.max()))
        points, solids = sample(-reach, reach, 8.0)
        inside = points[:, np.min([distance for _, distance in solids], axis=0) < 8].astype(float)
        return inside.min(axis=1), sample(inside.min(axis=1), inside.max(axis=1), LATTICE_MM)[1]

    @property
    def valves(self) -> tuple[_Valve, _Valve, _Valve, _Valve]:
        """The mitral, aortic, tricuspid and pulmonary one, before the stretch."""

        def tilted(normal: tuple[float, ...], angle_deg: float) -> np.ndarray:
            axis = unit(np.cross(normal, (0, 0, 1)))
            return Rotation.from_rotvec(axis * np.radians(angle_deg)).apply(unit(normal))

        up = tilted((-0.31, 0.46, 0.83), self.pulmonary_tilt_deg)
        pulmonary = np.array([17.8 - self.rvot_shift_mm, 50.6 + self.rvot_forward_mm, -7.9])
        aortic = tilted((0.49, 0.66, 0.57), self.aortic_tilt_deg)
        return (
            _Valve(np.array([-0.6, -0.8, 0]), unit([0.07, -0.02, 1]), 15.2),
            _Valve(np.array([16.8, 20.1, 2.8]), aortic, 12.5),
            _Valve(np.array([46.8, 0, -7.3]), unit([0.02, -0.14, 0.99]), 17.3),
            _Valve(pulmonary + self.rvot_length_mm * up, up, 14.2 * self.rvot_width),
        )

    def ventricles(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The solids of the two smooth cavities, and of all within the epicardium."""
        mitral, aortic, tricuspid, pulmonary = valves = self.valves
        left, left_outer = self._left(p, mitral, aortic)
        wall = self.rv_wall_mm / self.size
        conus = left - CONUS_MM / self.size * ramp(p[1], 10, 25) * ramp(p[2], -50, -30)
        root = np.minimum.reduce([left_outer, conus, _vessel(p, aortic, AORTA_COURSE_MM) - wall])
        body = carve(self._right_body(p, pulmonary), -pulmonary.height(p) - ROOF_MM, 8)
        parts = body, tricuspid.funnel(p, self.form.rv_inflow), pulmonary.neck(p)
        right, inflow, outflow = (carve(part, root, 3) for part in parts)
        right_outer = blend(tricuspid.cut(p, inflow - wall), right - wall, 3)
        right_outer = pulmonary.cut(p, blend(right_outer, outflow - wall, 3))
        right = pulmonary.cut(p, blend(blend(right, tricuspid.cut(p, inflow), 3), outflow, 3))

        past = np.minimum.reduce([valve.beyond(p) for valve in valves])
        sleeve = np.maximum(np.abs(mitral.beyond(p) - 2) - 2, -mitral.height(p))
        sheet = np.maximum.reduce([sleeve, aortic.height(p), aortic.funnel(p, LV_OUTFLOW_MM) - 4])
        curtain = np.minimum.reduce([mitral.ring(p), aortic.ring(p), sheet])  # parts the openings
        outer = np.minimum(np.maximum(blend(left_outer, right_outer, 4), -past), curtain)
        return np.maximum.reduce([left, -past, -curtain]), np.maximum(right, -past), outer

    def _left(self, p: np.ndarray, mitral: _Valve, aortic: _Valve) -> tuple[np.ndarray, np.ndarray]:
        """The LV's cavity, and the same with its wall."""
        form = self.form
        body, shoulder = (ellipsoid(p, m[:3], m[3:]) for m in (form.lv_body, form.lv_shoulder))
        body = blend(body, shoulder, 4)
        body, outflow = blend(body, mitral.neck(p), 3), aortic.funnel(p, LV_OUTFLOW_MM)
        taper = 1 - (1 - self.apex_wall_share) * ramp(-p[2], 60, 90)
        wall = self.lv_wall_mm / self.size * taper
        outer = blend(mitral.cut(p, body - wall), outflow - ROOF_MM, 3)
        shoulders = np.maximum(mitral.height(p), aortic.height(p)) + ROOF_MM
        body = blend(carve(body, -shoulders, 4), mitral.cut(p, mitral.neck(p)), 2)
        return aortic.cut(p, blend(body, outflow, 3)), aortic.cut(p, outer)

    def _right_body(self, p: np.ndarray, pulmonary: _Valve) -> np.ndarray:
        """The RV before the LV is taken out of it, which leaves a crescent and a flat funnel."""
        form, wide = self.form, np.array([1, 1, 1, self.rvot_width])
        (*centre, x, y, z), (*lean, roof) = form.rv_body, form.rv_lean
        upright = p - np.multiply.outer(np.array([*lean, 0], p.dtype), p[2] - centre[2])
        body = carve(ellipsoid(upright, centre, (x * self.rv_size, y, z)), roof - p[2], 10)
        middle = wide * form.rvot_middle + np.append(pulmonary.at(-12), 0)
        inflow, groove = (
            cone(p, start[:3], middle[:3], start[3], middle[3])
            for start in (wide * form.rvot_from_inflow, form.rvot_from_groove)
        )
        return blend(body, blend(inflow, groove, 6), 8)

    def _solids(self, p: np.ndarray) -> _Solids:
        mitral, aortic, tricuspid, pulmonary = self.valves
        left, right, outer = self.ventricles(p)
        aorta = _vessel(p, aortic, AORTA_COURSE_MM)
        taken = np.minimum(outer, aorta) - 3

        def atrium(
            valve: _Valve, centre: tuple[float, ...], radii: tuple[float, ...]
        ) -> np.ndarray:
            body = carve(ellipsoid(p, centre, radii), taken, 2)
            return blend(_vessel(p, valve, (0, 0, 1)), body, 3)

        return [
            (Label.LEFT_ATRIUM, atrium(mitral, (2, -7, 22), (28, 22, 19))),
            (Label.RIGHT_ATRIUM, atrium(tricuspid, (50, -4, 15), (22, 23, 21))),
            (Label.AORTA, aorta),
            (Label.PULMONARY_ARTERY, _vessel(p, pulmonary, (-14, -3, 11))),
            (Label.MUSCLE, outer),
            (Label.LV_BLOOD, carve(left, _papillary_muscles(p), 2)),
            (Label.RV_BLOOD, carve(right, _moderator_band(p), 2)),
        ]


def _voxelised(low_mm: np.ndarray, solids: _Solids, resolution_mm: float) -> Anatomy:
    """A voxel's corner lies at the frame's origin, so the voxels stay put as a shape changes."""
    origin = np.ceil(low_mm / resolution_mm) * resolution_mm
    size = low_mm + (np.array(solids[0][1].shape) - 1) * LATTICE_MM - origin
    labels = np.zeros((size / resolution_mm).astype(int), np.uint8)
    centres = [
        (first + (np.arange(count) + 0.5) * resolution_mm) / LATTICE_MM
        for first, count in zip(origin - low_mm, labels.shape, strict=True)
    ]
    for label, distance in solids:
        _paint(labels, label, distance, centres)
    pieces, _ = ndimage.label(labels == Label.MUSCLE)
    main = np.bincount(pieces[pieces > 0]).argmax()
    labels[(pieces > 0) & (pieces != main)] = Label.OUTSIDE
    return Anatomy(np.pad(labels, 1), origin - resolution_mm, resolution_mm)


def _papillary_muscles(p: np.ndarray) -> np.ndarray:
    """The anterolateral and the posteromedial one, which lean from the wall toward the valve."""
    anterolateral = cone(p, (-15, 19, -55), (-14, 16, -33), 6.5, 3.5)
    return np.minimum(anterolateral, cone(p, (-5, -15, -56), (-5, -13, -34), 6.5, 3.5))


def _moderator_band(p: np.ndarray) -> np.ndarray:
    """From the septum across the RV's cavity to the free wall."""
    return cone(p, (21, 16, -46), (80, 17, -56), 2.6, 2.6)


def _vessel(p: np.ndarray, valve: _Valve, course: tuple[float, ...]) -> np.ndarray:
    """The blood past a valve. It starts inside the ventricle, which is painted over it."""
    bend, radius = valve.at(9), valve.radius + 0.5
    first = cone(p, valve.centre, bend, valve.radius, radius)
    tube = np.minimum(first, cone(p, bend, bend + course, radius, radius))
    return np.maximum(tube, -valve.height(p) - 2)


def _paint(labels: np.ndarray, label: Label, distance: np.ndarray, lines: list[np.ndarray]) -> None:
    """Set the voxels in the solid; `lines` are their centres, in the indices of `distance`."""
    box, weights = [], []
    for axis, centres in enumerate(lines):
        inside = np.flatnonzero((distance < 0).any(axis=tuple({0, 1, 2} - {axis})))
        first, last = np.searchsorted(centres, [inside[0] - 1, inside[-1] + 1])
        hats = 1 - np.abs(centres[first:last, None] - np.arange(distance.shape[axis]))
        box.append(slice(first, last))
        weights.append(hats.clip(0).astype(np.float32))
    for plane, section in zip(
        labels[tuple(box)], np.tensordot(weights[0], distance, 1), strict=True
    ):
        plane[weights[1] @ section @ weights[2].T < 0] = label
