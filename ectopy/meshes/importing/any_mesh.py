"""A mesh or a folder of surfaces, by its form."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ectopy.errors import InputError
from ectopy.meshes.importing.faces import Faces
from ectopy.meshes.importing.surfaces import closed_regions, read_surface
from ectopy.meshes.importing.volumes import read_volume, tagged_outlines
from ectopy.meshes.readers.heart_file import HeartFile
from ectopy.meshes.readers.meshfile import load_mesh, solid_cells, tag_names
from ectopy.meshes.readers.source import Source, listed


def read_mesh(paths: list[Path], file: HeartFile) -> Source:
    """The heart in one mesh, or in several surfaces."""
    if len(paths) > 1:
        return read_surface(Faces.in_folder(paths), file)
    mesh = load_mesh(file.model_copy(update={"path": paths[0]}))
    if solid_cells(mesh).any():
        return read_volume(mesh, file)
    return read_surface(Faces.of(mesh, file.label_array, tag_names(mesh, 2)), file)


def read_regions(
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
