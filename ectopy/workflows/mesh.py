"""One heart, checked, drawn and written: what `ectopy mesh` does."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ectopy.errors import InputError, OutputError
from ectopy.files import PathLike, atomic_output, check_output
from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.heart import Heart
from ectopy.meshes.importing.importer import read_shape
from ectopy.meshes.landmarks import Landmarks, find_landmarks
from ectopy.meshes.readers.heart_file import HeartFile
from ectopy.meshes.voxels import WALL, volume_ml
from ectopy.meshes.writers import HEART_OUTPUTS, JunctionTable, heart_paths, write_heart
from ectopy.report.hearts import heart_figure
from ectopy.scalars import plain_scalars
from ectopy.sim.physiology import excitable_tissue
from ectopy.sim.settings import HeartSource, Settings
from ectopy.sim.sites import check_sites
from ectopy.sim.subject import body_around, make_heart, subject_traits

log = logging.getLogger(__name__)

PICTURES = (".png", ".pdf", ".svg")


@plain_scalars
def mesh_heart(
    source: HeartSource,
    outputs: Sequence[PathLike] = (),
    settings: Settings | None = None,
    force: bool = False,
) -> Heart:
    """Build a built-in heart or import one, and write it to `outputs`.

    Args:
        source: The number of a built-in heart, or a HeartFile.
        outputs: A suffix of .vtu, .pts or .nii.gz gives a mesh or a label map; .png, .pdf or .svg,
            a picture, which also shows a file's own torso and electrodes.
        settings: For the grid, the seed, the traits, the study's own sites and its scars.
        force: Replace files that exist.
    """
    settings = settings or Settings()
    paths = list(dict.fromkeys(map(Path, outputs)))
    for path in paths:
        if not path.name.lower().endswith(HEART_OUTPUTS + PICTURES):
            raise OutputError(f"{path}: the name must end in {', '.join(HEART_OUTPUTS + PICTURES)}")
        for one in [path] if path.suffix.lower() in PICTURES else heart_paths(path):
            check_output(one, force, inputs=[] if isinstance(source, int) else source.files())
    check_sites([], settings)
    heart, body = make_heart(source, settings), None
    if not isinstance(source, int) and (source.torso or source.electrodes):
        body = body_around(heart, source, settings)
    for path in paths:
        if path.suffix.lower() in PICTURES:
            save_figure(heart_figure(heart, body), path, force)
        elif path.suffix.lower() == ".pts":
            write_heart(heart, path, force, _junctions(heart, source, settings))
        else:
            write_heart(heart, path, force)
        log.info("Wrote %s", path)
    return heart


def _junctions(heart: Heart, source: HeartSource, settings: Settings) -> JunctionTable:
    tissue, sinus_ms = excitable_tissue(heart, subject_traits(source, settings), settings.solver)
    own = tissue.junctions
    assert own is not None
    delay_ms = np.where(settings.purkinje, own.delay_ms, np.inf)
    return JunctionTable(own.nodes, own.radius_mm, sinus_ms, delay_ms, own.refractory_ms)


def save_figure(figure: Figure, path: PathLike, force: bool = False) -> None:
    """Write a figure whole or not at all, in the format that the suffix names."""
    with atomic_output(path, force) as temporary:
        figure.savefig(temporary, dpi=130)


def describe_anatomy(anatomy: Anatomy, landmarks: Landmarks) -> dict[str, str]:
    """A heart's measurements as labelled lines."""
    x, y, z = axis = landmarks.lv_apex_mm - landmarks.valves["mitral"].centre_mm
    left, down = np.degrees([np.arctan2(x, -y), np.arctan2(-z, np.hypot(x, y))])
    diameters = (f"{name} {2 * valve.radius_mm:.0f}" for name, valve in landmarks.valves.items())
    slow = 0 if anatomy.border_zone is None else anatomy.border_zone.sum()
    kinds = {
        "scar": volume_ml(anatomy, Label.SCAR),
        "border zone": slow * anatomy.resolution_mm**3 / 1000,
    }
    diseased = " and ".join(f"{ml:.1f} ml of {kind}" for kind, ml in kinds.items() if ml)
    return {
        "muscle": f"{sum(volume_ml(anatomy, label) for label in WALL):.0f} ml"
        + (diseased and f", with {diseased}"),
        "cavities": f"LV {volume_ml(anatomy, Label.LV_BLOOD):.0f} ml, "
        f"RV {volume_ml(anatomy, Label.RV_BLOOD):.0f} ml",
        "valves": f"{', '.join(diameters)} mm across",
        "long axis": f"{np.linalg.norm(axis):.0f} mm, {left:.0f}° left of anterior, "
        f"{down:.0f}° down",
    }


def describe_heart_file(path: Path) -> dict[str, str]:
    """What `ectopy info` says of a heart's file."""
    try:
        shape = read_shape(HeartFile(path=path))
    except InputError as error:
        hint = ". The options are those of `ectopy mesh`" if "--" in str(error) else ""
        raise InputError(f"{error}{hint}") from error
    anatomy = shape(shape.fine.resolution_mm)
    lines = shape.notes | describe_anatomy(anatomy, find_landmarks(shape.fine))
    return lines | {"kind": f"heart, as a {shape.notes['kind']}"}


def describe_heart(heart: Heart) -> dict[str, str]:
    """The mesh, measurements and sites of a `heart`, as labelled lines."""
    grid = heart.grid
    mesh = f"{len(grid.voxels):,} hexahedra of {grid.resolution_mm:g} mm, {len(grid.nodes):,} nodes"
    lines = {
        "heart": heart.name,
        "mesh": mesh,
        **describe_anatomy(heart.anatomy, heart.landmarks),
        "fibres": "rule-based" if heart.anatomy.fibres is None else "the file's own",
        "sites": "mm, LPS",
    }
    sites = heart.sites.items()
    return lines | {f"  {name}": "{:7.1f} {:7.1f} {:7.1f}".format(*site) for name, site in sites}
