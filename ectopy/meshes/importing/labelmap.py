"""Segmentations, in which each voxel has a label."""

import itertools
from functools import partial

import numpy as np
from scipy import ndimage

from ectopy.errors import InputError
from ectopy.meshes import voxels
from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.importing.chambers import MOST_SAMPLES, Contacts, FileRegions, assign_parts
from ectopy.meshes.importing.pose import Geometry, detect_units
from ectopy.meshes.importing.walls import TISSUES, is_diseased
from ectopy.meshes.readers.heart_file import MM_PER_UNIT, HeartFile
from ectopy.meshes.readers.images import Segmentation
from ectopy.meshes.readers.labels import SOLID_PARTS, LabelSummary, given_parts, listed, short_names

SEAM_MM = 3.2
LARGEST_GAP_MM2 = 150.0  # a segmentation often loses the thin apex
ISLAND_SHARE = 0.05  # a piece of blood below this share of its part's largest is a stray one
WIDEST_CUT = 0.3  # of the LV's blood by the image's edge, as a share of its volume ** (2 / 3)
_SEARCHED_VOXELS = 2**23  # at most, for the ventricles


def read_label_map(image: Segmentation, file: HeartFile) -> Geometry:
    """The geometry of a segmentation."""
    regions = FileRegions(image.volumes, image.names, partial(_contacts, image), {})
    parts, warnings = assign_parts(regions, given_parts(file, image.names)), []
    _check_whole(image, parts.get("lv_blood", ()))
    owners = {value: part for part, values in parts.items() for value in values}
    labels, affine = image.painted({value: SOLID_PARTS[part] for value, part in owners.items()})
    extent = _ventricular_voxels(labels, affine) @ affine[:, :3].T + affine[:, 3]
    size = np.ptp(extent, axis=0).max()
    units = detect_units(size, file.units, image.units)
    if file.units == "auto" and units != image.units:
        warnings.append(
            f"its header says {image.units}, in which the ventricles are {size:.3g} long; it is "
            f"read in {units}, which makes them {size * MM_PER_UNIT[units]:.0f} mm"
        )
    scale = MM_PER_UNIT[units]
    millilitres = {value: x * scale**3 / 1000 for value, x in image.volumes.items()}
    summary = LabelSummary(parts, millilitres, short_names(image.names))
    tissues = None
    if is_diseased(parts):
        wall, own = image.painted({v: TISSUES.get(p, SOLID_PARTS[p]) for v, p in owners.items()})
        tissues = partial(_sampled, wall, extent * scale, own * scale)
    return Geometry(
        "label map",
        units,
        summary.lines() | ({"not read": listed(image.unread, 8)} if image.unread else {}),
        partial(_voxelise, labels, extent * scale, affine * scale),
        image.frame,
        LARGEST_GAP_MM2,
        tissues=tissues,
        warnings=image.warnings + warnings + summary.warnings(),
    )


def _contacts(image: Segmentation, values: list[int]) -> Contacts:
    codes = {value: index for index, value in enumerate(values, 1)}
    lattice, affine = image.painted(codes, MOST_SAMPLES)
    return Contacts(lattice, np.linalg.norm(affine[:, :3], axis=0), values)


def _check_whole(image: Segmentation, lv_blood: tuple[int, ...]) -> None:
    """Refuse an image that ends inside the left ventricle."""
    voxel = image.spacing.prod()
    for segment, axis in itertools.product(image.segments, range(3)):
        if segment.value not in lv_blood:
            continue
        slices = np.moveaxis(segment.block, axis, 0)
        edges = {0, image.shape[axis] - 1} & {segment.start[axis] + k for k in (0, len(slices) - 1)}
        cut = sum(np.sum(slices[edge - segment.start[axis]] == segment.code) for edge in edges)
        if cut * voxel / image.spacing[axis] > WIDEST_CUT * (segment.count * voxel) ** (2 / 3):
            raise InputError(
                f"holds only a slab of a heart: the image, {image.shape[axis]} slices of "
                f"{image.spacing[axis]:.2g} {image.units}, ends inside the left ventricle. Both "
                "ventricles are needed whole, from the apex to the four valves"
            )


def _ventricular_voxels(labels: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """(n, 3) an even sample of the ventricles' voxels, without specks far from them."""
    box = voxels.box_around(voxels.any_of(labels, voxels.VENTRICLES))
    part, steps = labels[box], np.ones(3, int)
    while (sample := part[tuple(slice(None, None, s) for s in steps)]).size > _SEARCHED_VOXELS:
        steps[np.argmin(steps * np.linalg.norm(affine[:, :3], axis=0))] += 1
    found = [
        np.argwhere(piece)
        for label in voxels.VENTRICLES
        for piece in voxels.pieces(sample == label.value, 1, voxels.TOUCHING)
    ]
    if not found:
        raise InputError("its muscle has no volume")
    indices = np.vstack(found)
    return indices[:: len(indices) // 200_000 + 1] * steps + [s.start for s in box]


def _image_of(box: voxels.Box, affine: np.ndarray, shape: tuple[int, ...]) -> voxels.Box:
    """The box within `shape` that holds `box`, after a (3, 4) map between voxel indices."""
    corners = np.array(list(itertools.product(*[(s.start - 1, s.stop) for s in box], [1])))
    mapped = corners @ affine.T
    ends = np.clip([mapped.min(axis=0), mapped.max(axis=0) + 2], 0, shape).astype(int)
    return tuple(slice(*pair) for pair in ends.T)


def _voxelise(
    labels: np.ndarray, extent: np.ndarray, affine: np.ndarray, axes: np.ndarray
) -> Anatomy:
    anatomy = _sampled(labels, extent, affine, axes)
    for label in (*voxels.POOLS, *voxels.BEYOND):
        anatomy.labels[voxels.islands(anatomy.labels == label.value, ISLAND_SHARE)] = Label.OUTSIDE
    _close_seams(anatomy.labels)
    return anatomy


def _sampled(
    labels: np.ndarray, extent: np.ndarray, affine: np.ndarray, axes: np.ndarray
) -> Anatomy:
    anatomy = voxels.empty_around(extent @ axes.T, voxels.REACH_MM)
    to_fine = np.vstack([axes @ affine / voxels.FINE_MM, [0, 0, 0, 1]])
    to_fine[:3, 3] -= anatomy.centres_mm(np.zeros(3)) / voxels.FINE_MM
    whole = tuple(slice(0, size) for size in anatomy.labels.shape)
    used = _image_of(whole, np.linalg.inv(to_fine)[:3], labels.shape)
    to_fine[:, 3] = to_fine @ [*(s.start for s in used), 1]
    _resample(labels[used], to_fine, anatomy.labels)
    return anatomy


def _resample(labels: np.ndarray, to_fine: np.ndarray, fine: np.ndarray) -> None:
    """Each fine voxel gets the label with the largest share, so thick slices leave no steps."""
    best, total = np.zeros((2, *fine.shape), np.float32)
    back = np.linalg.inv(to_fine)[:3]
    for label in range(1, labels.max(initial=0) + 1):
        if not (mask := labels == label).any():
            continue
        source = voxels.box_around(mask, 3)
        box = _image_of(source, to_fine[:3], fine.shape)
        if not best[box].size:
            continue
        start = back @ [*(s.start for s in box), 1] - [s.start for s in source]
        smooth = ndimage.gaussian_filter(mask[source], 0.5, output=np.float32, radius=1)
        share = ndimage.affine_transform(smooth, back[:, :3], start, best[box].shape, order=1)
        fine[box][share > best[box]] = label
        best[box] = np.maximum(best[box], share)
        total[box] += share
    fine[total < 0.5] = Label.OUTSIDE


def _close_seams(labels: np.ndarray) -> None:
    """Parts that were drawn one by one leave thin gaps between them. Each side takes its half."""
    for blood, pools in voxels.POOLS.items():
        if (labels == blood.value).any():
            part = labels[voxels.box_around(labels == blood.value, 8)]
            closed = voxels.closed(voxels.any_of(part, (blood, Label.MUSCLE, *pools)), SEAM_MM / 2)
            to_blood, to_muscle = (
                voxels.distance_mm(part == side.value, SEAM_MM) for side in (blood, Label.MUSCLE)
            )
            seam = closed & (to_blood <= SEAM_MM) & (part == Label.OUTSIDE.value)
            part[seam] = np.where(to_muscle[seam] < to_blood[seam], Label.MUSCLE, blood)
