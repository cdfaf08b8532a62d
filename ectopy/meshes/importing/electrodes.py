"""Measured electrodes, and the body that bears them: the patient's, or a fitted one."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ectopy.errors import InputError
from ectopy.meshes import voxels
from ectopy.meshes.builtin_torso import Build, torso_around
from ectopy.meshes.heart import Heart
from ectopy.meshes.importing import pose
from ectopy.meshes.importing.torso import read_torso
from ectopy.meshes.readers.electrodes import NAMES, read_electrode_table
from ectopy.meshes.readers.heart_file import MM_PER_UNIT, HeartFile
from ectopy.meshes.readers.labels import listed
from ectopy.meshes.torso import FIFTH_SPACE_MM, Torso, limb_electrodes

log = logging.getLogger(__name__)

CHEST_MM = (70, 600)  # the span of V1 to V6
FROM_HEART_MM = 200.0  # of their mean, at most
NEAR_SKIN_MM, FAR_FROM_SKIN_MM = 10.0, 25.0  # beyond these, a warning and an error


FARTHEST_MM = 35.0  # that the skin is drawn toward a chest electrode
BULGE_MM = 55.0  # the standard deviation of the skin that goes with it
ON_A_LIMB_MM = 60.0  # a limb's electrode that is farther outside the trunk
LONGEST_LIMB_MM = 1500.0


def read_electrodes(heart: Heart, file: HeartFile) -> np.ndarray:
    """(9, 3) RA, LA, LL and V1 to V6 in the heart's LPS, in mm."""
    path = Path(file.electrodes or "")
    table = read_electrode_table(path)
    points, stated = table.points, table.units
    span = np.linalg.norm(points[3:, None] - points[3:], axis=2).max()
    units = pose.fitting_units(span, CHEST_MM)
    if units is None or units not in ([stated] if stated else ["mm", pose.heart_units(heart)]):
        advice = f"they seem to be in {units}; name the columns x_{units}, y_{units} and z_{units}"
        raise InputError(
            f"V1 to V6 span {span:.4g} {stated or 'mm'}, but on a chest they span {CHEST_MM[0]} to "
            f"{CHEST_MM[1]} mm: {advice if units else 'check their units and positions'}"
        )
    axes, centre = pose.body_axes(heart, file), heart.landmarks.centre_mm
    points = points * MM_PER_UNIT[units]
    if table.frame and file.frame == "align":  # the heart's own axes are LPS or RAS
        axes = axes if _on_the_chest(points @ axes.T - centre) else axes @ pose.HALF_TURN
    elif table.frame and file.body_frame == "auto":
        axes = pose.axes_of(table.frame)
    points = points @ axes.T
    if not _on_the_chest(points - centre):
        turned = _on_the_chest(points @ pose.HALF_TURN - centre)
        advice = "they must share the heart's frame and origin"
        raise InputError(
            f"V1 to V6, around {voxels.place(points[3:].mean(axis=0))} in LPS, are far from the "
            f"skin in front of the heart, which is at {voxels.place(centre)}: "
            + (pose.half_turn_advice(axes, file) if turned else advice)
        )
    log.info("%s: nine electrodes in %s; left out: %s", path.name, units, listed(table.unused, 8))
    for doubt in _order_warnings(points - centre):
        log.warning("%s: %s", path.name, doubt)
    return points


def _on_the_chest(offsets_mm: np.ndarray) -> bool:
    middle = np.median(offsets_mm[3:], axis=0)
    return bool(
        np.linalg.norm(middle) < FROM_HEART_MM and middle[1] < middle[0] / 2 and middle[1] < 0
    )


def _order_warnings(offsets_mm: np.ndarray) -> Iterator[str]:
    """The table is obeyed, as it may stand for a recording with swapped cables."""
    right, left, leg = offsets_mm[:3]
    if right[0] > left[0]:
        yield "RA lies to the left of LA, which turns lead I over"
    if leg[2] > min(right[2], left[2]):
        yield "LL lies above an arm's electrode"
    turning = np.diff(np.arctan2(offsets_mm[3:, 0], -offsets_mm[3:, 1]))
    for k in np.flatnonzero(turning < 0):
        yield f"V{k + 2} lies to the right of V{k + 1}"


def nearest_skin(torso: Torso, points_mm: np.ndarray) -> np.ndarray:
    """(n, 3) the skin nearest to points, however far they are."""
    mesh = torso.skin_mesh()[0]
    away, nearest = KDTree(mesh).query(points_mm)
    return torso.onto_skin(np.where(away[:, None] < 20, points_mm, mesh[nearest]))


def on_own_skin(torso: Torso, points_mm: np.ndarray, path: Path) -> np.ndarray:
    """(9, 3) the electrodes on the skin of the torso on which they were measured."""
    placed = nearest_skin(torso, points_mm)
    away = np.linalg.norm(placed - points_mm, axis=1)

    def beyond(limit_mm: float) -> str:
        return ", ".join(f"{NAMES[k]} ({away[k]:.0f} mm)" for k in np.flatnonzero(away > limit_mm))

    if far := beyond(FAR_FROM_SKIN_MM):
        limbs = ". Put an electrode on a wrist or an ankle at that limb's root"
        raise InputError(
            f"{path}: electrodes lie far from the torso's skin, over {FAR_FROM_SKIN_MM:g} mm: {far}"
            + limbs * bool(away[3:].max() <= FAR_FROM_SKIN_MM)
        )
    if near := beyond(NEAR_SKIN_MM):
        log.warning("%s: electrodes were moved onto the skin: %s", path.name, near)
    return placed


def fitted_torso(
    heart: Heart, build: Build, points_mm: np.ndarray, path: Path
) -> tuple[Torso, np.ndarray]:
    """A torso whose skin runs through the chest electrodes, and all nine (9, 3) on that skin."""
    chest, centre = points_mm[3:], heart.landmarks.centre_mm
    midline = np.sort(chest[:, 0])[:2].mean()  # between V1 and V2
    width = float(np.clip(2 * (chest[:, 0].max() - midline), 280, 460))
    build = replace(
        build,
        width_mm=width,
        depth_mm=max(build.depth_mm * width / build.width_mm, build.depth_mm),
        heart_left_mm=float(np.clip(centre[0] - midline, 0, 65)),
        heart_height_mm=float(
            np.clip(centre[2] - chest[:, 2].mean() - FIFTH_SPACE_MM * 3.5 / 6, -50, 60)
        ),
    )
    front = chest[np.argsort(chest[:, 0])[:4]]
    cover = build.chest_wall_mm + build.heart_gap_mm
    cover -= np.median(torso_around(heart, build).under_skin_mm(front))
    wall = float(np.clip(cover - build.heart_gap_mm, 10, 45))
    gap = float(np.clip(cover - wall, 0, 25))
    torso = torso_around(heart, replace(build, chest_wall_mm=wall, heart_gap_mm=gap))
    torso = _through(torso, chest, path)
    if torso.under_skin_mm(heart.muscle_mm).min() < 1:
        raise InputError(f"{path}: a skin through V1 to V6 would cut the heart; check their origin")
    return torso, np.vstack([_limbs(torso, points_mm[:3], path), torso.onto_skin(chest)])


def _through(torso: Torso, chest_mm: np.ndarray, path: Path) -> Torso:
    depth = torso.under_skin_mm(chest_mm)
    order = np.argsort(chest_mm[:, 0])
    beside = np.empty(6)
    beside[order] = np.convolve(np.pad(depth[order], 1, "reflect"), [0.5, 0, 0.5], "valid")
    apart = np.abs(depth - beside)
    if np.abs(depth).max() > FARTHEST_MM or apart.max() > FAR_FROM_SKIN_MM:
        worst = (np.abs(depth) + apart).argmax()
        raise InputError(
            f"{path}: V{worst + 1} lies far from the skin of a torso that fits the others, by "
            f"{max(abs(depth[worst]), apart[worst]):.0f} mm; check its position, or pass --torso"
        )

    def bulge(offset: np.ndarray) -> np.ndarray:
        return np.exp(-0.5 * np.square(offset / BULGE_MM))

    overlap = bulge(np.linalg.norm(chest_mm[:, None] - chest_mm, axis=2))
    weights = np.linalg.solve(overlap + 0.02 * np.eye(6), depth)
    x, y, z = (
        bulge(start + torso.resolution_mm * np.arange(count) - at[:, None])
        for start, count, at in zip(torso.origin_mm, torso.depth_mm.shape, chest_mm.T, strict=True)
    )
    drawn = torso.depth_mm - np.einsum("e,ex,ey,ez->xyz", weights, x, y, z, optimize=True)
    within = np.pad(drawn[1:-1, 1:-1, 1:-1], 1, constant_values=-torso.resolution_mm)
    return replace(torso, depth_mm=within.astype(np.float32))


def _limbs(torso: Torso, points_mm: np.ndarray, path: Path) -> np.ndarray:
    """A limb carries no current, so an electrode on it sees its root."""
    placed, offsets = nearest_skin(torso, points_mm), points_mm - torso.centre_mm
    away = np.linalg.norm(placed - points_mm, axis=1)
    if away.max() > LONGEST_LIMB_MM:
        raise InputError(f"{path}: {NAMES[away.argmax()]} lies {away.max():.0f} mm from the skin")
    leg = offsets[:, 2].argmin() if offsets[:, 2].min() < offsets[2, 2] - 100 else 2
    beside = (np.arange(3) != leg) & (offsets[:, 2] < 0)  # an arm that hangs by the trunk
    on_limb = (torso.under_skin_mm(points_mm) < 0) & (beside | (away > ON_A_LIMB_MM))
    roots = limb_electrodes(torso)
    for k in np.flatnonzero(on_limb):
        placed[k] = roots[2 if k == leg else int(offsets[k, 0] > 0)]
        log.warning("%s: %s is taken to lie on a limb, and put at its root", path.name, NAMES[k])
    return placed


def own_body(heart: Heart, file: HeartFile, build: Build) -> tuple[Torso, np.ndarray | None]:
    """The torso, and any measured electrodes (9, 3) on its skin. `build` gives what is lacking."""
    torso = read_torso(heart, file, build.heart_height_mm) if file.torso else None
    if not file.electrodes:
        return torso or torso_around(heart, build), None
    try:
        measured = read_electrodes(heart, file)
    except InputError as error:
        raise InputError(f"{file.electrodes}: {error}") from error
    if torso:
        return torso, on_own_skin(torso, measured, file.electrodes)
    return fitted_torso(heart, build, measured, file.electrodes)
