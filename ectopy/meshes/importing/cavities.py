"""The cavities and valves of a heart whose file holds only its wall."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, KDTree

from ectopy.errors import InputError
from ectopy.meshes import voxels
from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.importing.walls import SMALLEST_VALVE_MM2, area_mm2
from ectopy.meshes.solids import unit
from ectopy.meshes.voxels import FINE_MM, POOLS, any_of, near, touching

CREST_FLARE = (
    1.5  # a wall that leans away from the axis by more than this slope is beyond the valve
)
OFF_PLANE_MM = 3.0  # a crest that is farther from the others' plane belongs to something else
IN_PLANE = 0.72  # of the directions around a valve must have their crest in one plane
_ANGLES = np.linspace(0, 2 * np.pi, 36, endpoint=False)
_CREST_HEIGHTS = np.arange(-12, 20, 0.5)  # in voxels
_RADII = np.arange(3, 34, 0.5)


FLARE = 1.15  # a section this much larger than the narrowest lies in the rim, beyond the valve
BRIDGE_MM = 3.2
_ACROSS = np.arange(-32, 33)  # in voxels
_HEIGHTS = np.arange(-14, 20)
_IN_PLANE = np.pad(np.ones((1, 3, 3), bool), ((1, 1), (0, 0), (0, 0)))
_IN_PLANE[1, ::2, ::2] = False

SMALLEST_CAVITY_MM3 = 5000.0
DIRECTIONS = 64
# How flat a crest must be to mark an outflow valve. The LV's thick wall may flare beyond its own.
FLAT_MM = {Label.LV_BLOOD: 1.6, Label.RV_BLOOD: 3.0}
AORTIC_SHARE = 0.3  # of the area of the left ventricle's two valves, of 22 and 35 mm
# At the rim of a tube, half of all lines meet its wall on both sides. Other openings lower that
# share and walls nearby raise it, so these are tried in turn.
ENCLOSURES = (0.5, 0.56, 0.44, 0.62, 0.38, 0.68)
CUT_FACE_MM2 = 900.0  # a cut through both ventricles leaves more; whole hearts gave under 600
_CUT_OFF = (
    "the heart is cut off at the base: each ventricle has one opening and not two, so it has no "
    "outflow tracts. Both are needed up to their four valves"
)

_Openings = dict[Label, tuple[np.ndarray, list[np.ndarray]]]
"""Each ventricle's cavity, with the layers just outside its inflow and its outflow."""


@dataclass(frozen=True)
class Ring:
    """In the indices of the fine grid."""

    points: np.ndarray  # (n, 3) in one plane
    normal: np.ndarray


def find_ring(
    muscle: np.ndarray, centre: np.ndarray, normal: np.ndarray, flat_mm: float
) -> Ring | None:
    """From a guess of the valve's centre and outward normal; None unless the wall ends flat."""
    for _ in range(4):
        crests = _crests(muscle, centre, normal)
        if len(crests) < len(_ANGLES) / 2:
            return None
        ring = _in_one_plane(crests, normal)
        centre, normal = ring.points.mean(axis=0), ring.normal
    off_mm = np.abs((_crests(muscle, centre, normal) - centre) @ normal) * FINE_MM
    return ring if np.sum(off_mm < flat_mm) >= IN_PLANE * len(_ANGLES) else None


def _crests(muscle: np.ndarray, centre: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """(n, 3) in each direction from the axis, the wall's last point before it falls away."""
    ways = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) @ np.linalg.svd(normal[None])[2][1:]
    rays = centre + _CREST_HEIGHTS[:, None, None] * normal + _RADII[:, None] * ways[:, None, None]
    where = np.rint(rays).astype(np.intp).clip(0, np.subtract(muscle.shape, 1))
    met = muscle[*np.moveaxis(where, -1, 0)]
    first = met.argmax(axis=2)
    radius = np.where(met.any(axis=2), _RADII[first], np.inf)
    last = (radius - CREST_FLARE * _CREST_HEIGHTS).argmin(axis=1)
    ended = np.flatnonzero((last > 0) & (last < len(_CREST_HEIGHTS) - 3))
    return rays[ended, last[ended], first[ended, last[ended]]]


def _in_one_plane(crests: np.ndarray, guess: np.ndarray) -> Ring:
    """The plane that most of them lie near, with all of them laid on it."""
    a, b, c = crests[np.array(list(itertools.combinations(range(0, len(crests), 2), 3))).T]
    normals = unit(np.cross(b - a, c - a) + 1e-6 * guess)
    off = np.abs(np.einsum("pnk,pk->pn", crests - a[:, None], normals)) * FINE_MM / OFF_PLANE_MM
    cost = np.square(off.clip(max=1)).sum(axis=1) + len(crests) * (np.abs(normals @ guess) < 0.7)
    near = crests[off[cost.argmin()] < 1]
    middle = near.mean(axis=0)
    normal = np.linalg.svd(near - middle, full_matrices=False)[2][2]
    normal *= np.sign(normal @ guess)
    return Ring(crests - np.outer((crests - middle) @ normal, normal), normal)


@dataclass(frozen=True)
class Section:
    """In the indices of the fine grid."""

    points: np.ndarray  # (n, 3)
    normal: np.ndarray
    reach: float  # of its centre along the first guess of the normal


def last_section(muscle: np.ndarray, centre: np.ndarray, normal: np.ndarray) -> Section | None:
    """Of the planes near a guess, the one whose closed section lies farthest out."""
    if found := _search(muscle, centre, normal):
        return found
    # A thin bridge between the aortic and the mitral valve lies in no one plane, until thickened.
    if not (found := _search(near(muscle, BRIDGE_MM), centre, normal)):
        return None
    middle, steps = found.points.mean(axis=0), BRIDGE_MM / FINE_MM
    wider = 1 + steps / np.sqrt(len(found.points) / np.pi)
    return replace(found, points=middle + wider * (found.points - middle))


def _search(muscle: np.ndarray, centre: np.ndarray, normal: np.ndarray) -> Section | None:
    found: list[Section] = []
    best = None
    for step, count in ((0.2, 2), (0.07, 1)):  # radians
        around, span = best.normal if best else normal, range(-count, count + 1)
        u, v = _axes(around)
        for tilt in (around + step * (a * u + b * v) for a in span for b in span):
            found += _closed_sections(muscle, centre, unit(tilt), normal)
        if not found:
            return None
        widest = FLARE * min(len(section.points) for section in found)
        narrow = [section for section in found if len(section.points) <= widest]
        farthest = max(section.reach for section in narrow)
        last = [section for section in narrow if section.reach > farthest - 1.5]
        mean = np.mean([section.normal for section in last], axis=0)
        best = max(last, key=lambda section: (round(section.normal @ mean, 6), section.reach))
    return best


def _axes(normal: np.ndarray) -> np.ndarray:
    return np.linalg.svd(normal[None])[2][1:]


def _closed_sections(
    muscle: np.ndarray, centre: np.ndarray, normal: np.ndarray, guess: np.ndarray
) -> list[Section]:
    u, v = _axes(normal)
    plane = np.float32(_ACROSS[:, None, None] * u + _ACROSS[:, None] * v)
    points = plane + (centre + _HEIGHTS[:, None] * guess).astype(np.float32)[:, None, None]
    where = np.rint(points).astype(np.intp).clip(0, np.subtract(muscle.shape, 1))
    numbers = ndimage.label(~muscle[*np.moveaxis(where, -1, 0)], _IN_PLANE)[0]
    middle = len(_ACROSS) // 2
    sections = (numbers == numbers[:, middle, middle, None, None]) & (numbers > 0)
    area = sections.sum(axis=(1, 2)) * FINE_MM**2
    closed = (sections[:, 1:-1, 1:-1].sum(axis=(1, 2)) * FINE_MM**2 == area) & (area > 80)
    inside = (points[k][sections[k]].astype(float) for k in np.flatnonzero(closed))
    return [Section(own, normal, float((own.mean(axis=0) - centre) @ guess)) for own in inside]


def find_cavities(anatomy: Anatomy) -> None:
    """Paint the ventricles' blood, and the first layer of each pool that is missing."""
    labels = anatomy.labels
    if all((labels == pool.value).any() for pool in voxels.BEYOND) and _fill_behind_valves(labels):
        return
    muscle = labels == Label.MUSCLE.value
    openings = _likeliest_openings(anatomy, muscle)
    for blood, (cavity, ends) in openings.items():
        for end in ends:  # the level dips into each opening; its hull is flat on top
            cavity |= _hull(np.argwhere(end & touching(cavity)), muscle.shape) & ~muscle
        _end_at_rim(cavity, ends[1], muscle, FLAT_MM[blood])
        labels[voxels.pieces(cavity, 1)[0]] = blood
    for blood, (_, ends) in openings.items():
        _mark_valves(labels, blood, ends)


def _likeliest_openings(anatomy: Anatomy, muscle: np.ndarray) -> _Openings:
    """At the first level of enclosure with four openings, or else at the first with three."""
    shares, faults, fallback = enclosure(muscle), [], None
    for level in ENCLOSURES:
        if fallback and level > ENCLOSURES[0]:  # only a fuller cavity reaches a thin bridge
            continue
        enclosed = (shares > level) & ~muscle
        core = ~near(~enclosed, 2 * FINE_MM)  # without the threads that join it to outer grooves
        cavities = [near(piece, 3 * FINE_MM) & enclosed for piece in _two_largest(core)]
        try:
            ends = _all_openings(anatomy, cavities, muscle)
        except InputError as fault:
            faults.append(fault)
            continue
        if sum(map(len, ends)) == 4:
            return _name_openings(anatomy, cavities, ends)
        if _flat_top_mm2(muscle, ends) > CUT_FACE_MM2:  # the RV's crescent passed for two openings
            raise InputError(_CUT_OFF)
        fallback = fallback or _name_openings(anatomy, cavities, ends)
    if fallback:
        return fallback
    raise faults[0]


def _flat_top_mm2(muscle: np.ndarray, ends: list[list[np.ndarray]]) -> float:
    """The area of the largest flat face that the wall has on the side of its openings."""
    points = np.argwhere(muscle).astype(np.float32)
    upward = unit(np.vstack([np.argwhere(e) for own in ends for e in own]).mean(0) - points.mean(0))
    hull = ConvexHull(points[:: len(points) // 50_000 + 1])
    a, b, c = hull.points[hull.simplices.T]
    sizes = np.linalg.norm(np.cross(b - a, c - a), axis=1) * (hull.equations[:, :3] @ upward > 0.7)
    planes, depth = hull.equations[np.argsort(-sizes)[:5]], 3  # in voxels
    return (points @ planes[:, :3].T + planes[:, 3] > -depth).sum(axis=0).max() / depth * FINE_MM**2


def _hull(points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The voxels within the convex hull of some indices (n, 3)."""
    corners = points[ConvexHull(points, qhull_options="QJ").simplices]
    return voxels.inside(corners, Anatomy(np.zeros(shape, np.uint8), np.full(3, -0.5), 1.0))


def _end_at_rim(cavity: np.ndarray, end: np.ndarray, muscle: np.ndarray, flat_mm: float) -> None:
    """Move an outflow's end to the plane of its rim, if muscle runs all round it."""
    layer = np.argwhere(end)
    centre = layer.mean(axis=0)
    normal = np.linalg.svd(layer - centre, full_matrices=False)[2][2]
    normal *= np.sign(normal @ (centre - np.argwhere(cavity).mean(axis=0)))
    if not (
        rim := find_ring(muscle, centre, normal, flat_mm) or last_section(muscle, centre, normal)
    ):
        return
    middle = rim.points.mean(axis=0)
    deep = middle - 14 * rim.normal
    cavity |= _hull(np.vstack([rim.points, layer, deep]), muscle.shape) & ~muscle
    beyond = middle + 1.6 * (rim.points - middle)
    cavity &= ~_hull(np.vstack([beyond, beyond + 20 * rim.normal]), muscle.shape)
    disc = middle + np.linspace(0, 1, 8)[:, None, None] * (rim.points - middle)
    end[*np.rint(disc.reshape(-1, 3)).astype(int).clip(0, np.subtract(end.shape, 1)).T] = True


def find_valves(anatomy: Anatomy) -> None:
    """Paint the first layer of the pools where the blood lies open."""
    labels = anatomy.labels
    cavities, muscle = [labels == blood.value for blood in POOLS], labels == Label.MUSCLE.value
    openings = _name_openings(anatomy, cavities, _all_openings(anatomy, cavities, muscle))
    if openings[Label.LV_BLOOD][0] is not cavities[0]:
        raise InputError("the labels lv_blood and rv_blood seem to be swapped")
    for blood, (_, ends) in openings.items():
        _mark_valves(labels, blood, ends)


def _two_largest(mask: np.ndarray) -> list[np.ndarray]:
    return [p for p in voxels.pieces(mask, 2) if p.sum() * FINE_MM**3 > SMALLEST_CAVITY_MM3]


def _fill_behind_valves(labels: np.ndarray) -> bool:
    """Fill the two spaces that the walls and valves close off, if there are two."""
    cavities = _two_largest(voxels.enclosed(labels == Label.OUTSIDE.value))
    if len(cavities) < 2:
        return False
    cavities.sort(key=lambda c: -any_of(labels[touching(c)], POOLS[Label.LV_BLOOD]).sum())
    for blood, cavity in zip(POOLS, cavities, strict=True):
        labels[cavity] = blood
    return True


def enclosure(muscle: np.ndarray) -> np.ndarray:
    """For each voxel, the share of the lines through it that meet muscle on both sides."""
    turns = np.arange(DIRECTIONS) + 0.5
    z, angle = turns / DIRECTIONS, np.pi * (1 + 5**0.5) * turns  # evenly over a hemisphere
    directions = np.array([np.cos(angle), np.sin(angle), z / np.sqrt(1 - z * z)]).T
    count = np.zeros(muscle.shape, np.uint8)
    for axis in range(3):
        wall = np.ascontiguousarray(np.moveaxis(muscle, axis, 0))
        met = np.zeros(wall.shape, np.uint8)
        for direction in directions[np.abs(directions).argmax(axis=1) == axis]:
            slope = np.delete(direction, axis) / direction[axis]
            steps = np.diff(np.rint(np.outer(np.arange(len(wall)), slope)), axis=0).astype(int)
            met += _shadow(wall, steps) & _shadow(wall[::-1], -steps[::-1])[::-1]
        count += np.moveaxis(met, 0, axis)
    return count / np.float32(DIRECTIONS)


def _shadow(wall: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """What lies behind `wall` for rays that move by `steps` (n - 1, 2) from slice to slice."""
    _, ny, nz = wall.shape
    shadow = np.pad(wall, ((0, 0), (1, 1), (1, 1)))
    for index, (dy, dz) in enumerate(steps):
        shadow[index + 1, 1:-1, 1:-1] |= shadow[index, 1 - dy : 1 - dy + ny, 1 - dz : 1 - dz + nz]
    return shadow[:, 1:-1, 1:-1]


def _all_openings(
    anatomy: Anatomy, cavities: list[np.ndarray], muscle: np.ndarray
) -> list[list[np.ndarray]]:
    """Those of both ventricles, if they have three or four."""
    if len(cavities) < 2:
        raise InputError(
            f"the muscle encloses {len(cavities)} cavities, not two ventricles. If some tags are "
            "blood or other tissue, say which are which with --label PART=VALUE"
        )
    ends = [_openings(anatomy, cavity, muscle) for cavity in cavities]
    if sum(map(len, ends)) < 3 or not all(ends):
        raise InputError(
            _CUT_OFF
            if all(ends)
            else "a ventricle has no opening. If some tags close the valves, name them with "
            "--label PART=VALUE; otherwise open the wall there"
        )
    return ends


def _name_openings(
    anatomy: Anatomy, cavities: list[np.ndarray], ends: list[list[np.ndarray]]
) -> _Openings:
    for own, other in (ends, ends[::-1]):
        if len(own) == 1:
            own[:] = _split_opening(own[0], other)
    centres = np.array([[voxels.centre_mm(anatomy, end) for end in pair] for pair in ends])
    # The left ventricle's valves adjoin, and the aortic one lies toward the right ventricle's.
    # Of those, the tricuspid is the larger.
    left, right = np.argsort(np.linalg.norm(centres[:, 0] - centres[:, 1], axis=1))
    order = np.argsort(-np.linalg.norm(centres[left] - centres[right].mean(axis=0), axis=1))
    return {
        Label.LV_BLOOD: (cavities[left], [ends[left][index] for index in order]),
        Label.RV_BLOOD: (cavities[right], ends[right]),
    }


def _openings(anatomy: Anatomy, cavity: np.ndarray, muscle: np.ndarray) -> list[np.ndarray]:
    """The layers just outside a cavity's openings, the largest first."""
    layer = touching(cavity) & ~cavity & ~muscle
    clear = layer & ~touching(muscle)  # or a crevice along the wall would join two openings
    found = voxels.pieces(clear, 6, voxels.TOUCHING)
    found = [end for end in found if area_mm2(end) > SMALLEST_VALVE_MM2 / 2]
    if len(found) > 2:
        where = voxels.place(voxels.centre_mm(anatomy, found[-1]))
        raise InputError(
            f"the wall has a hole: one ventricle has {len(found)} openings, the smallest of "
            f"{area_mm2(found[-1]):.0f} mm² near {where}"
        )
    return [touching(end) & layer for end in found]


def _split_opening(opening: np.ndarray, right_ends: list[np.ndarray]) -> list[np.ndarray]:
    """The mitral and aortic parts of one opening, where no muscle runs between the two."""
    points = np.argwhere(opening)
    between = np.mean([np.argwhere(end).mean(axis=0) for end in right_ends], axis=0)
    distance = np.linalg.norm(points - between, axis=1)
    aortic = np.zeros_like(opening)
    aortic[*points[distance < np.quantile(distance, AORTIC_SHARE)].T] = True
    return [opening & ~aortic, aortic]


def _mark_valves(labels: np.ndarray, blood: Label, ends: list[np.ndarray]) -> None:
    """Give each open voxel beside the blood to the pool of the opening that it belongs to."""
    free = touching(labels == blood.value) & (labels == Label.OUTSIDE.value)
    layer = np.argwhere(free)
    trees = [KDTree(np.argwhere(end)) for end in ends]
    nearest = np.argmin([tree.query(layer)[0] for tree in trees], axis=0)
    for index, pool in enumerate(POOLS[blood]):
        own = np.zeros_like(free)
        own[tuple(layer[nearest == index].T)] = True
        for opening in voxels.pieces(own, 1, voxels.TOUCHING):
            labels[opening] = pool
