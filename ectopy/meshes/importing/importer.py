"""From a file to a complete heart in LPS, which can be voxelised at any resolution."""

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from ectopy.errors import InputError
from ectopy.files import existing_file
from ectopy.meshes import voxels
from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.importing import cavities, pose, vessels, walls
from ectopy.meshes.importing.chambers import VENTRICLES, WHOLE_BODY
from ectopy.meshes.importing.faces import Faces
from ectopy.meshes.importing.labelmap import read_label_map
from ectopy.meshes.importing.pose import Geometry
from ectopy.meshes.importing.surfaces import read_surface
from ectopy.meshes.importing.vessels import with_pools
from ectopy.meshes.importing.volumes import read_volume
from ectopy.meshes.importing.walls import Scarring, seal
from ectopy.meshes.landmarks import Landmarks, find_landmarks
from ectopy.meshes.readers.heart_file import (
    FORMAT_KEY,
    HEART_SUFFIXES,
    MM_PER_UNIT,
    TORSO_PREFIX,
    HeartFile,
    is_image,
    members,
    stated_frame,
    stem,
)
from ectopy.meshes.readers.images import read_image, read_masks
from ectopy.meshes.readers.labels import listed, short_names, solid_part
from ectopy.meshes.readers.meshfile import load_mesh, solid_cells, tag_names
from ectopy.meshes.solids import unit
from ectopy.meshes.voxels import volume_ml

SMOOTHING = 0.6  # standard deviation in fine voxels: it hides their steps, and keeps thin walls


# Wide on purpose, and assumed: they hold children's and failing hearts, and catch wrong labels.
PLAUSIBLE_ML = {Label.MUSCLE: (40, 500), Label.LV_BLOOD: (15, 550), Label.RV_BLOOD: (15, 550)}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ImportedShape:
    """A completed heart on the fine grid. Calling it with a resolution in mm gives its Anatomy."""

    fine: Anatomy
    notes: dict[str, str]  # how the file was read, and what was added
    fibres: tuple[np.ndarray, np.ndarray] | None = None  # positions and directions, (n, 3) each
    scarring: Scarring | None = None
    from_file: np.ndarray = field(default_factory=lambda: np.eye(3))  # its coordinates to LPS mm

    def __call__(self, resolution_mm: float) -> Anatomy:
        anatomy = _resampled(self.fine, resolution_mm)
        seal(anatomy.labels)
        if self.scarring:
            anatomy = self.scarring.on(anatomy)
        if self.fibres is None:
            return anatomy
        positions, directions = self.fibres
        centres = anatomy.muscle_mm
        return replace(anatomy, fibres=directions[KDTree(positions).query(centres)[1]])


def _resampled(fine: Anatomy, resolution_mm: float) -> Anatomy:
    """Each voxel gets the label with the largest share around its centre."""
    step = resolution_mm / fine.resolution_mm
    # The grid starts at the muscle's corner, so a mesh of voxels keeps its own at their size.
    anchor = np.array([s.start for s in voxels.box_around(fine.labels == Label.MUSCLE.value)])
    start = anchor - (np.ceil(anchor / step) + 2) * step
    shape = np.ceil((fine.labels.shape - start) / step).astype(int) + 2
    weights = []
    for first, count, size in zip(start, shape, fine.labels.shape, strict=True):
        centres = first + (np.arange(count) + 0.5) * step
        shares = np.diff(ndtr((np.arange(size + 1) - centres[:, None]) / SMOOTHING))
        weights.append(np.where(shares > 1e-3, shares, 0).astype(np.float32))
    solids = []
    for label in list(Label)[1:]:
        if not (fine.labels == label.value).any():
            continue
        box = voxels.box_around(fine.labels == label.value)
        used = [np.flatnonzero(w[:, s].any(axis=1)) for w, s in zip(weights, box, strict=True)]
        area = tuple(slice(rows[0], rows[-1] + 1) for rows in used[1:])
        across = weights[1][area[0], box[1]], weights[2][area[1], box[2]].T
        solids.append((label, fine.labels[box] == label, weights[0][:, box[0]], across, area))
    labels = np.zeros(shape, np.uint8)
    for index, plane in enumerate(labels):
        best, total = np.zeros((2, *plane.shape), np.float32)
        for label, mask, along, (left, right), area in solids:
            if len(slices := np.flatnonzero(along[index])):
                share = left @ np.tensordot(along[index, slices], mask[slices], 1) @ right
                plane[area][share > best[area]] = label
                best[area] = np.maximum(best[area], share)
                total[area] += share
        plane[total < 0.5] = Label.OUTSIDE
    return Anatomy(labels, fine.origin_mm + start * fine.resolution_mm, resolution_mm)


def _size_warnings(anatomy: Anatomy, landmarks: Landmarks) -> list[str]:
    """One sentence for each measurement that suggests a wrong label."""
    found = [
        f"{label.name.lower()} measures {volume:.0f} ml, outside {least} to {most}"
        for label, (least, most) in PLAUSIBLE_ML.items()
        if not least <= (volume := volume_ml(anatomy, label)) <= most
    ]
    radius = {name: valve.radius_mm for name, valve in landmarks.valves.items()}
    found += [
        f"the {outflow} valve is wider than the {inflow} one"
        for inflow, outflow in (("mitral", "aortic"), ("tricuspid", "pulmonary"))
        if radius[outflow] > 1.15 * radius[inflow]
    ]
    return [f"{doubt}; check the labels" for doubt in found]


def fibre_warnings(directions: np.ndarray) -> list[str]:
    """A warning if fibres (n, 3) are a mesher's default. Real ones wind round the ventricles."""
    sample = unit(directions[:: len(directions) // 20_000 + 1]).round(2)
    kinds, count = np.unique(sample + 0.0, axis=0, return_counts=True)
    if (
        count.max() < 0.2 * len(sample)
        and np.linalg.eigvalsh(sample.T @ sample)[2] < 0.9 * count.sum()
    ):
        return []
    x, y, z = kinds[count.argmax()]
    return [
        f"its fibres look like placeholders, as they point along ({x:g}, {y:g}, {z:g}) in much of "
        "the wall; leave out --keep-fibres for rule-based ones"
    ]


def read_shape(file: HeartFile) -> ImportedShape:
    """The heart in a label map, surfaces, a volume mesh, or a folder of masks or surfaces.

    It is in LPS and mm, with whatever the file lacks of cavities, RV wall, atria and vessels.
    """
    for path in file.files():
        existing_file(path)
    try:
        geometry = read_geometry(file)
        for key, text in geometry.summary.items():
            log.info("%s: %s: %s", file.path.name, key, text)
        _warn(file, geometry.warnings)
        return _completed(geometry, file)
    except InputError as error:
        cause = str(error).removeprefix(f"{file.path}: ")
        raise InputError(f"{file.path}: {cause}") from error


def _warn(file: HeartFile, warnings: list[str]) -> None:
    for warning in warnings:
        log.warning("%s: %s", file.path.name, warning)


def read_geometry(file: HeartFile) -> Geometry:
    """The parts of the heart as the file has them, before anything is completed."""
    paths = members(file.path) if file.path.is_dir() else [file.path]
    if not paths[0].name.lower().endswith(HEART_SUFFIXES):
        kinds = listed(HEART_SUFFIXES, 40)
        raise InputError(f"is not a kind of heart file that is read: {kinds}")
    if not is_image(paths[0]):
        geometry = _read_mesh(paths, file)
    elif len(paths) == 1:
        geometry = read_label_map(read_image(paths[0]), file)
    else:
        geometry = read_label_map(read_masks(paths, _needed(paths, file)), file)
    if file.keep_fibres and geometry.fibres is None:
        raise InputError(f"a {geometry.kind} has no fibres to keep")
    return geometry


def _read_mesh(paths: list[Path], file: HeartFile) -> Geometry:
    """The heart in one mesh, or in several surfaces."""
    frame = stated_frame(paths)
    if len(paths) > 1:
        return replace(read_surface(Faces.in_folder(_needed(paths, file)), file), frame=frame)
    mesh = load_mesh(file.model_copy(update={"path": paths[0]}))
    if solid_cells(mesh).any():
        geometry = read_volume(mesh, file)
    else:
        geometry = read_surface(Faces.of(mesh, file.label_array, tag_names(mesh, 2)), file)
    return replace(geometry, frame="LPS" if FORMAT_KEY in mesh.field_data else frame)


def _needed(paths: list[Path], file: HeartFile) -> list[Path]:
    """Of a whole body's masks or surfaces, those of the heart."""
    if len(paths) <= WHOLE_BODY or any(not part.startswith(TORSO_PREFIX) for part in file.labels):
        return paths
    parts = [*map(solid_part, short_names(dict(enumerate(map(stem, paths)))).values())]
    if missing := VENTRICLES - set(parts):
        if not is_image(paths[0]):
            return paths
        raise InputError(
            f"missing label: {listed(sorted(missing))}. TotalSegmentator writes those masks with "
            "--task heartchambers_highres"
        )
    return [path for path, part in zip(paths, parts, strict=True) if part]


def _completed(geometry: Geometry, file: HeartFile) -> ImportedShape:
    axes = pose.axes_of(
        (geometry.frame or "LPS") if file.frame in ("auto", "align") else file.frame
    )
    anatomy, added, mended = _ventricles(geometry, axes, file)
    landmarks = find_landmarks(anatomy)
    turn = pose.turn_to_average(landmarks) @ axes
    frame, warnings = pose.settle_frame(turn, file.frame, geometry.frame)
    settled = turn if frame == "align" else pose.axes_of(frame)
    if not np.allclose(settled, axes):
        anatomy, added, mended = _ventricles(geometry, settled, file)
        landmarks = find_landmarks(anatomy)
    warnings += mended + _size_warnings(anatomy, landmarks)
    fibres = geometry.fibres and (geometry.fibres[0] @ settled.T, geometry.fibres[1] @ settled.T)
    scarring = geometry.tissues and Scarring.of(geometry.tissues(settled))
    warnings += fibre_warnings(geometry.fibres[1]) if geometry.fibres else []
    _warn(file, warnings + (scarring.warnings(anatomy) if scarring else []))
    anatomy, pools = with_pools(anatomy, landmarks.valves)
    notes = {
        "kind": geometry.kind,
        "units": geometry.units,
        "frame": "turned to the average pose" if frame == "align" else frame,
        **geometry.summary,
        "added": listed(added + [pool.name.lower().replace("_", " ") for pool in pools]),
    }
    log.info("%s: %s", file.path.name, "{kind} in {units}, {frame}; added: {added}".format(**notes))
    return ImportedShape(anatomy, notes, fibres, scarring, settled * MM_PER_UNIT[geometry.units])


def _ventricles(
    geometry: Geometry, axes: np.ndarray, file: HeartFile
) -> tuple[Anatomy, list[str], list[str]]:
    """Closed ventricles with their blood and four valves; what was added, and what was mended."""
    whole = geometry.voxelise(axes)
    if not (whole.labels == Label.MUSCLE.value).any():
        raise InputError("its muscle has no volume")
    ventricles = walls.without_specks(whole.labels)
    margin = round(voxels.MARGIN_MM / voxels.FINE_MM)
    anatomy = voxels.window(whole, voxels.box_around(ventricles, margin))
    labels, added = anatomy.labels, []
    if not all((labels == blood.value).any() for blood in voxels.POOLS):
        cavities.find_cavities(anatomy)
        added.append("ventricular blood")
    walls.fill_pockets(labels)
    bare = walls.lacks_rv_wall(labels)
    mended = []
    if not all((labels == pool.value).any() for pool in voxels.BEYOND):
        if bare:
            mended = vessels.guess_outflows(anatomy)
        else:
            cavities.find_valves(anatomy)
    walls.join_valves(labels)
    walled = [Label.LV_BLOOD] if bare else list(voxels.POOLS)
    mended += [m for blood in walled for m in walls.holes(anatomy, blood, geometry.largest_gap_mm2)]
    if bare:
        walls.grow_walls(labels, file.rv_wall_mm)
        added.append(f"RV and outflow walls of {file.rv_wall_mm:g} mm")
    walls.thicken_walls(labels)
    walls.seal(labels)
    return whole, added, mended
