"""From a torso's file to a Torso around the heart."""

import itertools
import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from ectopy.errors import InputError
from ectopy.meshes import voxels
from ectopy.meshes.anatomy import Anatomy
from ectopy.meshes.heart import Heart
from ectopy.meshes.importing import pose
from ectopy.meshes.importing.faces import Faces
from ectopy.meshes.importing.pose import axes_of
from ectopy.meshes.importing.surfaces import closed_regions
from ectopy.meshes.importing.volumes import tagged_outlines
from ectopy.meshes.readers.heart_file import (
    HEART_SUFFIXES,
    MM_PER_UNIT,
    TORSO_PREFIX,
    HeartFile,
    is_image,
    members,
    stated_frame,
)
from ectopy.meshes.readers.images import Segmentation, read_image, read_masks
from ectopy.meshes.readers.labels import (
    LabelSummary,
    Parts,
    check_parts,
    given_parts,
    listed,
    organ,
    require_parts,
    short_names,
)
from ectopy.meshes.readers.meshfile import load_mesh, solid_cells, tag_names
from ectopy.meshes.torso import Organ, Torso

MOST_REGIONS = 200
AIR = -(2**31)  # no label, as a mesh may use 0 for one

_Shell = tuple[int, np.ndarray]  # a value, and the closed triangles (n, 3, 3) around it


# The torso's own heart gives way to the imported one.
TISSUES = {
    **dict.fromkeys(("skin", "heart", "other"), Organ.CHEST),
    **{"lung": Organ.LUNG, "liver": Organ.LIVER, "bone": Organ.BONE, "blood": Organ.BLOOD},
    **{"fat": Organ.FAT, "muscle": Organ.SKELETAL_MUSCLE},
}

OVER_BONES_MM = 15.0  # of a skin that has to be assumed
_IN_SLICE = np.pad(np.ones((3, 3, 1), bool), ((0, 0), (0, 0), (1, 1)))

log = logging.getLogger(__name__)

LATTICE_MM = 4.0
SIZES_MM = (230, 2300)  # of a chest or a whole body, along the axis on which it is longest
KEPT_MM = np.array([(-420, -300, -560), (380, 360, 320)])  # of a body, from its heart's centre
# The skin's reach below and above the heart's centre: the least, and enough for the limbs' roots.
LEAST_MM, ENOUGH_MM = (75, 60), (150, 110)
IN_LUNGS, FROM_OWN_HEART_MM = 0.25, 35.0  # at most, for a heart and its torso; assumed
_MARGIN = 7  # voxels of air


@dataclass(frozen=True)
class TorsoFile:
    """Regions in the file's own coordinates."""

    kind: str
    corners: np.ndarray  # (8, 3) of a box around them all
    names: dict[int, str]
    # Given a (3, 3) map to mm and an empty grid, the value at each voxel. Inner regions win.
    paint: Callable[[np.ndarray, Anatomy], np.ndarray]
    frame: str = ""  # a label map's header has these two
    units: str = ""
    warnings: list[str] = field(default_factory=list)


def read_torso_file(path: Path, label_array: str | None) -> TorsoFile:
    """The regions in a file or folder. `label_array` is used if the mesh has it."""
    paths = members(path) if path.is_dir() else [path]
    if not paths[0].name.lower().endswith(HEART_SUFFIXES):
        kinds = listed(HEART_SUFFIXES, 40)
        raise InputError(f"is not a kind of torso file that is read: {kinds}")
    if not is_image(paths[0]):
        return replace(_of_shells(*_read_regions(paths, label_array)), frame=stated_frame(paths))
    image = read_image(paths[0]) if len(paths) == 1 else read_masks(paths, paths)
    if not image.segments:
        raise InputError("holds nothing but background")
    ends = [end for s in image.segments for end in (s.start - 0.5, s.start + s.block.shape - 0.5)]
    corners = _box(np.array(ends)) @ image.affine[:, :3].T + image.affine[:, 3]
    paint = partial(_resampled, image)
    return TorsoFile(
        "label map", corners, image.names, paint, image.frame, image.units, image.warnings
    )


def _read_regions(
    paths: list[Path], label_array: str | None
) -> tuple[str, Iterator[tuple[int, np.ndarray]], dict[int, str], list[str]]:
    """The form, each value with the closed triangles around it, the values' names, and warnings."""
    if len(paths) > 1:
        faces = Faces.in_folder(paths)
    else:
        mesh = load_mesh(HeartFile(path=paths[0]))
        array = label_array if label_array in mesh.array_names else None
        if solid_cells(mesh).any():
            return "volume mesh", tagged_outlines(mesh, array), tag_names(mesh, 3), []
        faces = Faces.of(mesh, array, tag_names(mesh, 2))
    if not len(faces.triangles):
        raise InputError("holds neither solid cells nor faces; it may be cut short")
    shells, names, opened = closed_regions(faces)
    warnings = [f"its surfaces {listed(opened)} are open, and were closed"] if opened else []
    return "set of surfaces", iter(shells), names, warnings


def _box(points: np.ndarray) -> np.ndarray:
    return np.array(list(itertools.product(*zip(points.min(0), points.max(0), strict=True))))


def _resampled(image: Segmentation, to_mm: np.ndarray, grid: Anatomy) -> np.ndarray:
    values = np.array([AIR, *image.volumes], np.int32)
    codes, affine = image.painted({value: k for k, value in enumerate(image.volumes, 1)}, 2**26)
    back = np.linalg.inv(to_mm @ affine[:, :3])
    start = back @ (grid.centres_mm(np.zeros(3)) - to_mm @ affine[:, 3])
    steps = back * grid.resolution_mm
    return values[ndimage.affine_transform(codes, steps, start, grid.labels.shape, order=0)]


def _of_shells(
    kind: str, found: Iterator[_Shell], names: dict[int, str], warnings: list[str]
) -> TorsoFile:
    shells = list(itertools.islice(found, MOST_REGIONS + 1))
    if len(shells) > MOST_REGIONS:
        raise InputError(f"has over {MOST_REGIONS} regions; choose others with --label-array")
    corners = _box(np.vstack([_box(triangles.reshape(-1, 3)) for _, triangles in shells]))
    return TorsoFile(kind, corners, names, partial(_filled, shells), warnings=warnings)


def _filled(shells: list[_Shell], to_mm: np.ndarray, grid: Anatomy) -> np.ndarray:
    values, masks = np.full(grid.labels.shape, AIR, np.int32), []
    for value, triangles in shells:
        corners = triangles @ to_mm.T
        ends = (_box(corners.reshape(-1, 3))[[0, -1]] - grid.origin_mm) / grid.resolution_mm
        box = tuple(map(slice, *np.add(ends, [[0], [1]]).clip(0, values.shape).astype(int)))
        if values[box].size:
            masks.append((value, box, voxels.inside(corners, voxels.window(grid, box))))
    for value, box, mask in sorted(masks, key=lambda one: -np.count_nonzero(one[2])):
        values[box][mask] = value
    return values


@dataclass(frozen=True)
class TorsoRegions:
    """A file's regions on a lattice in LPS."""

    grid: Anatomy  # its labels count through `values` from 1, and are 0 where the file has none
    values: list[int]
    depth_mm: np.ndarray  # below the skin
    axis_mm: np.ndarray  # (3,) of the trunk, level with the heart

    @property
    def volumes_ml(self) -> dict[int, float]:
        """Of each value."""
        counts = np.bincount(self.grid.labels.ravel(), minlength=len(self.values) + 1)[1:]
        return dict(zip(self.values, counts * self.grid.resolution_mm**3 / 1000, strict=True))


def assign_organs(
    body: TorsoRegions, heart: Heart, names: dict[int, str], given: Parts
) -> dict[int, str]:
    """The organ of each value that is known; the keys of TISSUES."""
    check_parts(given, [TORSO_PREFIX + name for name in TISSUES])
    require_parts(given, given, body.values)
    names = short_names(names)
    told = {v: part.removeprefix(TORSO_PREFIX) for part, values in given.items() for v in values}
    known = {v: part for v in body.values if (part := organ(names.get(v, "")))} | told
    settled = set(known.values()) - {"skin", "heart"}
    for index, value in enumerate(body.values, 1):
        if value not in known and (part := _by_anatomy(body, index, heart)) not in (None, *settled):
            known[value] = str(part)
    return known


def _by_anatomy(body: TorsoRegions, index: int, heart: Heart) -> str | None:
    """The bounds are assumed, and wide enough for a single lobe of a lung."""
    mask = body.grid.labels == index
    where, step = np.argwhere(mask), body.grid.resolution_mm
    if not len(where):
        return None
    depth, litres = body.depth_mm[*where.T], len(where) * step**3 / 1e6
    if np.sum(depth < 2 * step) > 0.3 * np.sum((body.depth_mm > 0) & (body.depth_mm < 2 * step)):
        return "skin"
    points = body.grid.centres_mm(where)
    low, high = heart.muscle_mm.min(axis=0), heart.muscle_mm.max(axis=0)
    if np.mean(((points > low - 20) & (points < high + 20)).all(axis=1)) > 0.8:
        return "heart"
    solid = ndimage.binary_erosion(mask, iterations=2).sum() > 0.25 * len(where)
    if not solid or np.mean(depth) < 25:
        return None
    left, _, up = (points - (body.axis_mm[0], 0, low[2])).T
    if 0.15 < litres < 9 and 0 < up.mean() < 230 and np.abs(left).mean() > 35:
        return "lung"
    if 0.8 < litres < 3.5 and -130 < up.mean() <= 0 and left.mean() < -25:
        return "liver"
    return None


def solid(filled: np.ndarray) -> np.ndarray:
    """`filled` with the holes in each level slice, such as lungs that a threshold left out."""
    numbers, count = ndimage.label(~filled, _IN_SLICE)
    is_air = np.zeros(count + 1, bool)
    is_air[numbers[0, 0]] = True
    return filled | ~is_air[numbers]


def outermost_share(labels: np.ndarray) -> float:
    """The largest share of the outer surface that one label has; 0 is air."""
    body = solid(labels > 0)
    counts = np.bincount(labels[body & ~ndimage.binary_erosion(body, _IN_SLICE)])
    return float(counts.max() / counts.sum())


def depth_below(share: np.ndarray, step_mm: float) -> np.ndarray:
    """From each voxel's share of the body. Only the largest piece counts: not a scanner's table."""
    inside = voxels.pieces(share >= 0.5, 1)[0]
    inward, outward = (ndimage.distance_transform_edt(side) for side in (inside, ~inside))
    depth = np.where(inside, inward - 0.5, 0.5 - outward)
    by_skin = np.abs(depth) < 1
    depth[by_skin] = np.where(inside, share - 0.5, np.minimum(share - 0.5, 0))[by_skin]
    return ndimage.gaussian_filter(np.float32(depth * step_mm), 0.7)


def hull_depth(filled: np.ndarray, step_mm: float) -> np.ndarray:
    """The depth within the convex outline of each level slice, smoothed from rib to rib."""
    x, y, z = np.nonzero(filled & ~ndimage.binary_erosion(filled, _IN_SLICE))
    along = np.ix_(*(np.arange(n, dtype=np.float32) for n in filled.shape))
    depth = np.minimum(along[2] - z.min(), z.max() - along[2]) + np.float32(0.5)
    for angle in np.linspace(0, 2 * np.pi, 36, endpoint=False):
        a, b = np.float32(np.cos(angle)), np.float32(np.sin(angle))
        reach = np.full(filled.shape[2], (a * x + b * y).min(), np.float32)
        np.maximum.at(reach, z, np.float32(a * x + b * y))
        used = reach[z.min() : z.max() + 1]
        reach = np.pad(used, (z.min(), len(reach) - 1 - z.max()), "edge")
        reach = ndimage.gaussian_filter1d(ndimage.grey_closing(reach, 31), 3)
        depth = np.minimum(depth, reach - a * along[0] - b * along[1])
    return depth * np.float32(step_mm)


def read_torso(heart: Heart, file: HeartFile, heart_height_mm: float) -> Torso:
    """The torso of `file`. Its fourth intercostal space is put by the heart's usual height."""
    path = Path(file.torso or "")
    try:
        found = read_torso_file(path, file.label_array)
        units = _units(found, heart)
        body, warnings = _placed(found, MM_PER_UNIT[units], heart, file)
        owners = assign_organs(body, heart, found.names, given_parts(file, found.names, True))
        _check_turn(found, MM_PER_UNIT[units], heart, file, _fit(body, owners, heart))
        _check_organs(body, heart, owners)
        warnings += _reach_warnings(body, heart)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    parts = {part: tuple(v for v in owners if owners[v] == part) for part in TISSUES}
    summary = LabelSummary(parts, body.volumes_ml, found.names)
    lines = summary.lines()
    log.info("%s: %s in %s; labels: %s", path.name, found.kind, units, lines["labels"] or "none")
    log.info("%s: left out: %s", path.name, lines["left out"])
    if any(value not in found.names for value in summary.left_out):
        warnings.append(
            f"the labels {lines['left out']} conduct like the rest of the chest; to name one, pass "
            "--label torso_lung=VALUE, or torso_liver, torso_bone, torso_blood, torso_fat or "
            "torso_muscle"
        )
    if not parts["lung"]:
        warnings.append("it has no lungs, and none are added")
    for warning in found.warnings + warnings:
        log.warning("%s: %s", path.name, warning)
    table = np.array([0, *(TISSUES[owners.get(v, "other")] for v in body.values)], np.uint8)
    origin, centre = body.grid.centres_mm(np.zeros(3)), body.axis_mm - (0, 0, heart_height_mm)
    return Torso(body.depth_mm, table[body.grid.labels], origin, LATTICE_MM, heart.outline, centre)


def _units(found: TorsoFile, heart: Heart) -> str:
    size = np.linalg.norm(found.corners[[1, 2, 4]] - found.corners[0], axis=1).max()
    units, own = pose.fitting_units(size, SIZES_MM), pose.heart_units(heart)
    if units and units in (found.units, own):
        return units
    cause = f"it seems to be in {units}" if units else "it is in other units, or is no torso"
    raise InputError(
        f"in the heart's units, {own}, it is {size * MM_PER_UNIT[own]:.4g} mm long, but a torso "
        f"measures {SIZES_MM[0]} to {SIZES_MM[1]} mm: {cause}. Save both in the same units"
    )


def _placed(
    found: TorsoFile, scale: float, heart: Heart, file: HeartFile
) -> tuple[TorsoRegions, list[str]]:
    """A label map's header has a frame of its own, which counts unless the user has given one."""
    axes = pose.body_axes(heart, file)
    frames = [axes]
    if found.frame and not np.allclose(stated := axes_of(found.frame), axes):
        frames = [stated, axes] if file.frame == file.body_frame == "auto" else [axes, stated]
    faults = []
    for tried in frames:
        try:
            body, warnings = _around(found, tried * scale, heart)
        except _MisplacedError as fault:
            faults.append(fault)
            continue
        if faults and tried is axes:
            warnings.append(f"it fits in the heart's frame, and not in its header's {found.frame}")
        return body, warnings
    try:
        _around(found, pose.HALF_TURN @ axes * scale, heart)
    except _MisplacedError:
        raise InputError(f"{faults[0]}; both files must share one frame and origin") from None
    raise InputError(f"{faults[0]}: {pose.half_turn_advice(axes, file)}")


def _share(body: TorsoRegions, owners: dict[int, str], part: str, heart: Heart) -> float:
    """Of the heart's muscle that lies in an organ."""
    cells = ((heart.muscle_mm - body.grid.origin_mm) // LATTICE_MM).astype(int)
    table = np.array([False, *(owners.get(value) == part for value in body.values)])
    return float(table[body.grid.labels[*cells.T]].mean())


def _fit(body: TorsoRegions, owners: dict[int, str], heart: Heart) -> float:
    return _share(body, owners, "heart", heart) - 2 * _share(body, owners, "lung", heart)


def _check_turn(found: TorsoFile, scale: float, heart: Heart, file: HeartFile, fit: float) -> None:
    """A torso around the origin holds the heart either way round, and only its organs tell."""
    if found.frame or file.body_frame != "auto" or fit > 0.3:
        return
    axes = pose.body_axes(heart, file)
    with suppress(_MisplacedError):
        turned, _ = _around(found, pose.HALF_TURN @ axes * scale, heart)
        if _fit(turned, assign_organs(turned, heart, found.names, {}), heart) > fit + 0.35:
            advice = pose.half_turn_advice(axes, file)
            raise InputError(f"its organs lie back to front around the heart: {advice}")


class _MisplacedError(InputError):
    """The heart does not lie in the torso as a heart does."""


def _around(found: TorsoFile, to_mm: np.ndarray, heart: Heart) -> tuple[TorsoRegions, list[str]]:
    centre, corners = heart.landmarks.centre_mm, found.corners @ to_mm.T
    low, high = corners.min(axis=0), corners.max(axis=0)
    outside = (
        f"the heart, around {voxels.place(centre)} in LPS, lies outside this torso, which "
        f"reaches from {voxels.place(low)} to {voxels.place(high)}"
    )
    if (centre < low).any() or (centre > high).any():
        raise _MisplacedError(outside)
    low, high = np.clip([low, high], *(centre + KEPT_MM))
    shape = np.ceil((high - low) / LATTICE_MM).astype(int)
    fine = found.paint(to_mm, Anatomy(np.zeros(2 * shape, np.uint8), low, LATTICE_MM / 2))
    fine = np.pad(fine, 2 * _MARGIN, constant_values=AIR)
    values, index = np.unique(fine[::2, ::2, ::2], return_inverse=True)
    if len(values) < 2:
        raise _MisplacedError(outside)
    labels = index.reshape(shape + 2 * _MARGIN).astype(np.uint16)
    grid = Anatomy(labels, low - _MARGIN * LATTICE_MM, LATTICE_MM)
    depth, warnings = _depth(fine != AIR, _lacks_skin(labels, found.names))
    cells = ((heart.muscle_mm - grid.origin_mm) // LATTICE_MM).astype(int)
    if (share := np.mean(depth[*cells.clip(0, np.subtract(depth.shape, 1)).T] < 0)) > 0.001:
        raise _MisplacedError(f"{share:.1%} of {outside}, or the file has no skin")
    level = int((centre[2] - grid.origin_mm[2]) // LATTICE_MM)
    section = np.argwhere(voxels.pieces(depth[:, :, level : level + 1] > 0, 1)[0])
    axis = np.append(grid.centres_mm((section.min(0) + section.max(0)) / 2)[:2], centre[2])
    left, back, _ = centre - axis
    if back > left / 2 or left < -12:  # people's hearts lie about 30 mm left and 40 mm forward
        raise _MisplacedError(
            f"the heart lies {voxels.place(centre - axis)} from this torso's axis in LPS, and so "
            "not in the left front of the chest"
        )
    return TorsoRegions(grid, values[1:].tolist(), depth, axis), warnings


def _lacks_skin(labels: np.ndarray, names: dict[int, str]) -> bool:
    """Whether these are many organs, of which none lies round the others."""
    organs = {organ(name) for name in short_names(names).values()}
    if organs & {"skin", "fat"} or (labels.max() < 6 and not organs >= {"lung", "bone"}):
        return False
    return outermost_share(labels) < 0.5


def _depth(filled: np.ndarray, bare: bool) -> tuple[np.ndarray, list[str]]:
    """On the lattice, from what is `filled` on one twice as fine."""
    if bare:
        depth = hull_depth(filled[::2, ::2, ::2], LATTICE_MM) + np.float32(OVER_BONES_MM)
        return depth, [f"it has no skin, so one is put {OVER_BONES_MM:g} mm around its organs"]
    halves = solid(filled).reshape([n for size in filled.shape for n in (size // 2, 2)])
    share = halves.sum(axis=(1, 3, 5), dtype=np.uint8) / np.float32(8)
    if share.max() < 0.5:
        raise InputError("it encloses no volume")
    return depth_below(share, LATTICE_MM), []


def _reach_warnings(body: TorsoRegions, heart: Heart) -> list[str]:
    levels = np.flatnonzero((body.depth_mm > 0).any(axis=(0, 1)))[[0, -1]] + np.array([0, 1])
    reach = np.abs(body.grid.origin_mm[2] + levels * LATTICE_MM - heart.landmarks.centre_mm[2])
    fault = "it ends {:.0f} mm below the heart's centre and {:.0f} mm above it".format(*reach)
    if (reach < LEAST_MM).any():
        raise InputError(f"{fault}; a torso must reach from the shoulders to the waist")
    short = f"{fault}, short of the shoulders or the waist, which distorts the limb leads"
    return [short] if (reach < ENOUGH_MM).any() else []


def _check_organs(body: TorsoRegions, heart: Heart, owners: dict[int, str]) -> None:
    """Refuse a torso that holds the heart, but not where its own organs leave room for one."""
    advice = "both files must share one origin"
    if (share := _share(body, owners, "lung", heart)) > IN_LUNGS:
        raise InputError(f"{share:.0%} of the heart's muscle lies in its lungs; {advice}")
    if own := [k for k, value in enumerate(body.values, 1) if owners.get(value) == "heart"]:
        centre = voxels.centre_mm(body.grid, voxels.any_of(body.grid.labels, own))
        if (apart := np.linalg.norm(centre - heart.muscle_mm.mean(axis=0))) > FROM_OWN_HEART_MM:
            raise InputError(
                f"its own heart lies {apart:.0f} mm from the one that is simulated; {advice}. If "
                "that label is no heart, name it with --label torso_other=VALUE"
            )
