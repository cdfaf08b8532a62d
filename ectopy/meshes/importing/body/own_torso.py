"""From a torso's file to a Torso around the heart, with the checks that they belong together."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ectopy.errors import InputError
from ectopy.meshes.anatomy import Anatomy
from ectopy.meshes.body.torso import Torso
from ectopy.meshes.heart import Heart
from ectopy.meshes.importing import voxels
from ectopy.meshes.importing.body import placing, skin
from ectopy.meshes.importing.body.organs import TISSUES, Body, assign_organs
from ectopy.meshes.importing.body.torso_file import AIR, TorsoFile, read_torso_file
from ectopy.meshes.importing.completing.pose import axes_of
from ectopy.meshes.importing.heart_file import MM_PER_UNIT, HeartFile
from ectopy.meshes.importing.meaning.tally import Tally
from ectopy.meshes.importing.meaning.vocabulary import organ
from ectopy.meshes.importing.source import given_parts

log = logging.getLogger(__name__)

LATTICE_MM = 4.0
SIZES_MM = (230, 2300)  # of a chest or a whole body, along the axis on which it is longest
KEPT_MM = np.array([(-420, -300, -560), (380, 360, 320)])  # of a body, from its heart's centre
# The skin's reach below and above the heart's centre: the least, and enough for the limbs' roots.
LEAST_MM, ENOUGH_MM = (75, 60), (150, 110)
_MARGIN = 7  # voxels of air


def read_torso(heart: Heart, file: HeartFile, heart_height_mm: float) -> Torso:
    """The torso of `file`. Its fourth intercostal space is put by the heart's usual height."""
    path = Path(file.torso or "")
    try:
        found = read_torso_file(path, file.label_array)
        units = _units(found, heart)
        body, warnings = _placed(found, MM_PER_UNIT[units], heart, file)
        owners = assign_organs(body, heart, found.names, given_parts(file, found.names, True))
        _check_turn(found, MM_PER_UNIT[units], heart, file, _fit(body, owners, heart))
        warnings += _reach_doubts(body, heart)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    parts = {part: tuple(v for v in owners if owners[v] == part) for part in TISSUES}
    tally = Tally(parts, body.volumes_ml, found.names)
    lines = tally.lines()
    log.info("%s: %s in %s; labels: %s", path.name, found.kind, units, lines["labels"] or "none")
    log.info("%s: left out: %s", path.name, lines["left out"])
    if any(value not in found.names for value in tally.left_out):
        warnings.append(
            f"the labels {lines['left out']} conduct like the rest of the chest; to name one, pass "
            "--label torso_lung=VALUE, or torso_liver, torso_bone, torso_blood, torso_fat or "
            "torso_muscle"
        )
    if not parts["lung"]:
        warnings.append("it has no lungs, and none are added")
    for warning in found.warnings + warnings + list(_organ_doubts(body, heart, owners)):
        log.warning("%s: %s", path.name, warning)
    table = np.array([0, *(TISSUES[owners.get(v, "other")] for v in body.values)], np.uint8)
    origin, centre = body.grid.centres_mm(np.zeros(3)), body.axis_mm - (0, 0, heart_height_mm)
    return Torso(body.depth_mm, table[body.grid.labels], origin, LATTICE_MM, heart.outline, centre)


def _units(found: TorsoFile, heart: Heart) -> str:
    size = np.linalg.norm(found.corners[[1, 2, 4]] - found.corners[0], axis=1).max()
    units, own = placing.fitting_units(size, SIZES_MM), placing.heart_units(heart)
    if units and units in (found.units, own):
        return units
    cause = f"it seems to be in {units}" if units else "it is in other units, or is no torso"
    raise InputError(
        f"in the heart's units, {own}, it is {size * MM_PER_UNIT[own]:.4g} mm long, but a torso "
        f"measures {SIZES_MM[0]} to {SIZES_MM[1]} mm: {cause}. Save both in the same units"
    )


def _placed(
    found: TorsoFile, scale: float, heart: Heart, file: HeartFile
) -> tuple[Body, list[str]]:
    """A label map's header has a frame of its own, which counts unless the user has given one."""
    axes = placing.body_axes(heart, file)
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
        _around(found, placing.HALF_TURN @ axes * scale, heart)
    except _MisplacedError:
        raise InputError(f"{faults[0]}; both files must share one frame and origin") from None
    raise InputError(f"{faults[0]}: {placing.half_turn_advice(axes, file)}")


def _share(body: Body, owners: dict[int, str], part: str, heart: Heart) -> float:
    """Of the heart's muscle that lies in an organ."""
    cells = ((heart.muscle_mm - body.grid.origin_mm) // LATTICE_MM).astype(int)
    table = np.array([False, *(owners.get(value) == part for value in body.values)])
    return float(table[body.grid.labels[*cells.T]].mean())


def _fit(body: Body, owners: dict[int, str], heart: Heart) -> float:
    return _share(body, owners, "heart", heart) - 2 * _share(body, owners, "lung", heart)


def _check_turn(found: TorsoFile, scale: float, heart: Heart, file: HeartFile, fit: float) -> None:
    """A torso around the origin holds the heart either way round, and only its organs tell."""
    if found.frame or file.body_frame != "auto" or fit > 0.3:
        return
    axes = placing.body_axes(heart, file)
    with suppress(_MisplacedError):
        turned, _ = _around(found, placing.HALF_TURN @ axes * scale, heart)
        if _fit(turned, assign_organs(turned, heart, found.names, {}), heart) > fit + 0.35:
            advice = placing.half_turn_advice(axes, file)
            raise InputError(f"its organs lie back to front around the heart: {advice}")


class _MisplacedError(InputError):
    """The heart does not lie in the torso as a heart does."""


def _around(found: TorsoFile, to_mm: np.ndarray, heart: Heart) -> tuple[Body, list[str]]:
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
    return Body(grid, values[1:].tolist(), depth, axis), warnings


def _lacks_skin(labels: np.ndarray, names: dict[int, str]) -> bool:
    """Whether these are many organs, of which none lies round the others."""
    organs = {organ(name) for name in names.values()}
    if organs & {"skin", "fat"} or (labels.max() < 6 and not organs >= {"lung", "bone"}):
        return False
    return skin.outermost_share(labels) < 0.5


def _depth(filled: np.ndarray, bare: bool) -> tuple[np.ndarray, list[str]]:
    """On the lattice, from what is `filled` on one twice as fine."""
    if bare:
        depth = skin.hull_depth(filled[::2, ::2, ::2], LATTICE_MM) + np.float32(skin.OVER_BONES_MM)
        return depth, [f"it has no skin, so one is put {skin.OVER_BONES_MM:g} mm around its organs"]
    halves = skin.solid(filled).reshape([n for size in filled.shape for n in (size // 2, 2)])
    share = halves.sum(axis=(1, 3, 5), dtype=np.uint8) / np.float32(8)
    if share.max() < 0.5:
        raise InputError("it encloses no volume")
    return skin.depth_below(share, LATTICE_MM), []


def _reach_doubts(body: Body, heart: Heart) -> list[str]:
    levels = np.flatnonzero((body.depth_mm > 0).any(axis=(0, 1)))[[0, -1]] + np.array([0, 1])
    reach = np.abs(body.grid.origin_mm[2] + levels * LATTICE_MM - heart.landmarks.centre_mm[2])
    fault = "it ends {:.0f} mm below the heart's centre and {:.0f} mm above it".format(*reach)
    if (reach < LEAST_MM).any():
        raise InputError(f"{fault}; a torso must reach from the shoulders to the waist")
    short = f"{fault}, short of the shoulders or the waist, which distorts the limb leads"
    return [short] if (reach < ENOUGH_MM).any() else []


def _organ_doubts(body: Body, heart: Heart, owners: dict[int, str]) -> Iterator[str]:
    if (share := _share(body, owners, "lung", heart)) > 0.25:
        yield f"{share:.0%} of the heart's muscle lies in its lungs; check the two files"
    if own := [k for k, value in enumerate(body.values, 1) if owners.get(value) == "heart"]:
        centre = voxels.centre_mm(body.grid, voxels.any_of(body.grid.labels, own))
        if (apart := np.linalg.norm(centre - heart.muscle_mm.mean(axis=0))) > 35:
            yield f"its own heart lies {apart:.0f} mm from the one that is simulated"
