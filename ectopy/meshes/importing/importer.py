"""From a file to a complete heart in LPS."""

import logging
from pathlib import Path

import numpy as np

from ectopy.errors import InputError
from ectopy.files import existing_file
from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.importing import voxels
from ectopy.meshes.importing.completing import cavities, outflows, pose, walls
from ectopy.meshes.importing.completing.doubts import doubts, fibre_doubts
from ectopy.meshes.importing.completing.scarring import Scarring
from ectopy.meshes.importing.completing.vessels import with_pools
from ectopy.meshes.importing.filetypes import suffixes
from ectopy.meshes.importing.filetypes.images import read_image, read_masks
from ectopy.meshes.importing.forms.any_mesh import read_mesh
from ectopy.meshes.importing.forms.labelmap import read_label_map
from ectopy.meshes.importing.heart_file import MM_PER_UNIT, TORSO_PREFIX, HeartFile
from ectopy.meshes.importing.meaning.assign import VENTRICLES, WHOLE_BODY
from ectopy.meshes.importing.meaning.vocabulary import solid_part
from ectopy.meshes.importing.shape import ImportedShape
from ectopy.meshes.importing.source import Source, listed
from ectopy.meshes.landmarks import find_landmarks

log = logging.getLogger(__name__)

_LOGGED = ("kind", "units", "frame", "added")


def read_shape(file: HeartFile) -> ImportedShape:
    """The heart in a label map, surfaces, a volume mesh, or a folder of masks or surfaces.

    It is in LPS and mm, with whatever the file lacks of cavities, RV wall, atria and vessels.
    """
    for path in file.files():
        existing_file(path)
    try:
        source = _read_source(file)
        for key, text in source.tally.items():
            log.info("%s: %s: %s", file.path.name, key, text)
        _warn(file, source.warnings)
        return _completed(source, file)
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from error


def _warn(file: HeartFile, warnings: list[str]) -> None:
    for warning in warnings:
        log.warning("%s: %s", file.path.name, warning)


def _read_source(file: HeartFile) -> Source:
    paths = suffixes.members(file.path) if file.path.is_dir() else [file.path]
    if not paths[0].name.lower().endswith(suffixes.HEART_SUFFIXES):
        kinds = listed(suffixes.HEART_SUFFIXES, 40)
        raise InputError(f"is not a kind of heart file that is read: {kinds}")
    if not suffixes.is_image(paths[0]):
        source = read_mesh(paths, file)
    elif len(paths) == 1:
        source = read_label_map(read_image(paths[0]), file)
    else:
        source = read_label_map(read_masks(paths, _needed_masks(paths, file)), file)
    if file.keep_fibres and source.fibres is None:
        raise InputError(f"a {source.kind} has no fibres to keep")
    return source


def _needed_masks(paths: list[Path], file: HeartFile) -> list[Path]:
    """Of a whole body's masks, those of the heart."""
    named = {path: solid_part(suffixes.stem(path)) for path in paths}
    if len(paths) <= WHOLE_BODY or any(not part.startswith(TORSO_PREFIX) for part in file.labels):
        return paths
    if not set(named.values()) >= VENTRICLES:
        raise InputError(
            f"missing label: {listed(sorted(VENTRICLES - set(named.values())))}. TotalSegmentator "
            "writes those masks with --task heartchambers_highres"
        )
    return [path for path in paths if named[path]]


def _completed(source: Source, file: HeartFile) -> ImportedShape:
    axes = pose.axes_of((source.frame or "RAS") if file.frame in ("auto", "align") else file.frame)
    anatomy, added, mended = _ventricles(source, axes, file)
    landmarks = find_landmarks(anatomy)
    turn = pose.turn_to_average(landmarks) @ axes
    frame, warnings = pose.settle_frame(turn, file.frame, source.frame)
    settled = turn if frame == "align" else pose.axes_of(frame)
    if not np.allclose(settled, axes):
        anatomy, added, mended = _ventricles(source, settled, file)
        landmarks = find_landmarks(anatomy)
    warnings += mended + doubts(anatomy, landmarks)
    fibres = source.fibres and (source.fibres[0] @ settled.T, source.fibres[1] @ settled.T)
    scarring = source.tissues and Scarring.of(source.tissues(settled))
    warnings += fibre_doubts(source.fibres[1]) if source.fibres else []
    _warn(file, warnings + (scarring.doubts(anatomy) if scarring else []))
    anatomy, pools = with_pools(anatomy, landmarks.valves)
    notes = {
        "kind": source.kind,
        "units": source.units,
        "frame": "turned to the average pose" if frame == "align" else frame,
        **source.tally,
        "added": listed(added + [pool.name.lower().replace("_", " ") for pool in pools]),
    }
    log.info("%s: %s in %s, %s; added: %s", file.path.name, *map(notes.get, _LOGGED))
    return ImportedShape(anatomy, notes, fibres, scarring, settled * MM_PER_UNIT[source.units])


def _ventricles(
    source: Source, axes: np.ndarray, file: HeartFile
) -> tuple[Anatomy, list[str], list[str]]:
    """Closed ventricles with their blood and four valves; what was added, and what was mended."""
    whole = source.voxelise(axes)
    if not (whole.labels == Label.MUSCLE).any():
        raise InputError("its muscle has no volume")
    ventricles = walls.without_specks(whole.labels)
    margin = round(voxels.MARGIN_MM / voxels.FINE_MM)
    anatomy = voxels.window(whole, voxels.box_around(ventricles, margin))
    labels, added = anatomy.labels, []
    if not all((labels == blood).any() for blood in voxels.POOLS):
        cavities.find_cavities(anatomy)
        added.append("ventricular blood")
    walls.fill_pockets(labels)
    bare = walls.lacks_rv_wall(labels)
    mended = []
    if not all((labels == pool).any() for pool in voxels.BEYOND):
        if bare:
            mended = outflows.guess_outflows(anatomy)
        else:
            cavities.find_valves(anatomy)
    walls.join_valves(labels)
    walled = [Label.LV_BLOOD] if bare else list(voxels.POOLS)
    mended += [m for blood in walled for m in walls.holes(anatomy, blood, source.largest_gap_mm2)]
    if bare:
        walls.grow_walls(labels, file.rv_wall_mm)
        added.append(f"RV and outflow walls of {file.rv_wall_mm:g} mm")
    walls.thicken_walls(labels)
    walls.seal(labels)
    return whole, added, mended
