"""Hearts as surfaces: with labels for their linings and valves, in closed parts, or as one wall."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ectopy.errors import InputError
from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.importing import voxels
from ectopy.meshes.importing.completing.scarring import TISSUES
from ectopy.meshes.importing.forms import shells
from ectopy.meshes.importing.forms.faces import Faces, area, bodies, border, closed_up, loops
from ectopy.meshes.importing.forms.labelled_surface import (
    SURFACE_PARTS,
    area_tally,
    face_parts,
    holes_error,
    named_parts,
    read_labelled_surface,
)
from ectopy.meshes.importing.forms.labelmap import read_label_map
from ectopy.meshes.importing.heart_file import MM_PER_UNIT, HeartFile
from ectopy.meshes.importing.meaning.numberings import SOLID_PARTS, WALL_PARTS
from ectopy.meshes.importing.meaning.vocabulary import solid_part
from ectopy.meshes.importing.source import (
    Parts,
    Source,
    Voxeliser,
    check_parts,
    detect_units,
    given_parts,
    listed,
    require_parts,
)

WIDEST_CRACK_MM = 5.0  # in a wall without labels; a narrower one is closed with a warning
MOST_SHELLS = 200
_CRUMB = 0.01  # of the whole's area: a loose piece that is smaller is no part


def read_surface(faces: Faces, file: HeartFile) -> Source:
    """A source from triangles, however they are labelled."""
    if not len(faces.triangles):
        raise InputError("holds neither solid cells nor faces; it may be cut short")
    given = given_parts(file, faces.names)
    check_parts(given, {**SURFACE_PARTS, **SOLID_PARTS})
    require_parts(given, given, faces.values)
    named = {value: solid_part(name) for value, name in faces.names.items()}
    named |= {value: part for part, values in given.items() for value in values}
    diseased = {p: tuple(v for v in named if named[v] == p) for p in WALL_PARTS[1:]}
    wall = faces.only(~np.isin(faces.tags, sum(diseased.values(), ())))
    if not len(wall.triangles):
        raise InputError("missing label: muscle. All its faces are scar or border zone")
    source = _healthy(wall, {p: given[p] for p in given if p not in diseased}, file)
    return _with_scar(source, faces, diseased) if any(diseased.values()) else source


def _healthy(faces: Faces, given: Parts, file: HeartFile) -> Source:
    of_faces = {part: values for part, values in given.items() if part in SURFACE_PARTS}
    if of_faces == given and (parts := face_parts(faces, given)):
        with suppress(*([] if faces.exact and not faces.names else [InputError])):
            return read_labelled_surface(faces, parts, file.units)
    groups = _groups(faces, of_faces)
    sizes = sorted(np.ptp(faces.points[group.ravel()], axis=0).max() for *_, group in groups)
    units = detect_units(sizes[-2] if len(groups) > 3 else sizes[-1], file.units)  # not the aorta
    points = faces.points * MM_PER_UNIT[units]
    solid = {part: values for part, values in given.items() if part not in SURFACE_PARTS}
    if len(groups) > 1 and not any(len(border(group)) for *_, group in groups):
        return _from_shells([shells.shell_of(*g[:2], points, g[2]) for g in groups], solid, units)
    whole = faces.once().triangles
    found, warnings = _as_one_wall(points, whole), []
    if found is None and len(pieces := _pieces(points, whole, groups)) > 2:
        found = [shells.shell_of(value, name, points, piece) for value, name, piece in pieces]
        warnings = ["its surfaces are open and do not meet, so each was closed across its openings"]
    if found is None:
        holes = loops(border(whole))
        if max(np.ptp(points[hole.ravel()], axis=0).max() for hole in holes) > WIDEST_CRACK_MM:
            _require_usual_labels(faces, of_faces)
            raise holes_error(points, holes)
        found = [shells.Shell(1, "wall", closed_up(points, whole))]
        warnings = [f"its wall has {len(holes)} small holes, which were closed"]
    source = _from_shells(found, {}, units)
    if len(faces.values) > 1:
        tally = area_tally(faces, {"wall": tuple(faces.values)}, units)
        source = replace(source, tally=source.tally | {"faces": tally.lines()["labels"]})
        if not faces.names:
            warnings.append(
                f"its labels {listed(faces.values)} do not mark both linings, the epicardium and "
                "four valves, so the wall is read by its shape"
            )
    return replace(source, warnings=warnings + source.warnings)


def _require_usual_labels(faces: Faces, given: Parts) -> None:
    """Where most parts have their labels, one that lacks it is the likelier fault."""
    parts = named_parts(faces, given)
    needed = [part for part in parts if part != "base"]
    if sum(not set(parts[part]).isdisjoint(faces.values) for part in needed) > 4:
        require_parts(parts, needed, faces.values)


_Group = tuple[int, str, np.ndarray]  # a value, a name and triangles


def _groups(faces: Faces, given: Parts) -> list[_Group]:
    """The triangles by their labels, with those of one lining together; or else by loose pieces."""
    if len(faces.values) == 1:
        return _pieces(faces.points, faces.once().triangles, [])
    parts = named_parts(faces, given) if faces.names else given
    joined = {values[0]: values for values in parts.values() if values}
    rest = set(faces.values).difference(*joined.values())
    names = faces.names | {values[0]: part for part, values in given.items()}
    values = sorted({*joined, *rest} & set(faces.values))
    if len(values) > MOST_SHELLS:
        raise InputError(f"has over {MOST_SHELLS} labels; choose others with --label-array")
    return [(v, names.get(v, ""), faces.tagged(joined.get(v, (v,)))) for v in values]


def _pieces(points: np.ndarray, triangles: np.ndarray, groups: list[_Group]) -> list[_Group]:
    """The loose pieces that are no crumbs, each with the name of a group that it equals."""
    least = _CRUMB * area(points[triangles])
    found = [piece for piece in bodies(triangles) if len(piece) > 3 and area(points[piece]) > least]
    names = {group.tobytes(): name for _, name, group in groups}
    return [(k, names.get(p.tobytes(), ""), p) for k, p in enumerate(found or [triangles], 1)]


def _as_one_wall(points: np.ndarray, triangles: np.ndarray) -> list[shells.Shell] | None:
    if not len(border(triangles)):
        return [shells.Shell(1, "wall", points[triangles])]
    return shells.capped_wall(points, triangles)


def _from_shells(found: list[shells.Shell], given: Parts, units: str) -> Source:
    middling = sorted(found, key=lambda shell: shell.size)[len(found) // 2]
    image = shells.rasterised(found, voxels.FINE_MM, shells.heart_box(middling))
    source = read_label_map(image, HeartFile(path=Path("surface"), labels=dict(given)))
    kind = "closed wall" if found[0].name == "wall" else "set of surfaces"
    return replace(source, kind=kind, units=units)


def _with_scar(source: Source, faces: Faces, diseased: Parts) -> Source:
    """Closed surfaces mark the wall within them."""
    points, marks, lines = faces.points * MM_PER_UNIT[source.units], [], source.tally["labels"]
    for part, values in reversed([*diseased.items()]):  # a border zone may enclose its scar
        for value in values:
            if len(border(triangles := faces.tagged([value]))):
                raise InputError(f"the {part} ({value}) must be a closed surface around a volume")
            marks.append((TISSUES[part], points[triangles]))
            grid = voxels.empty_around(points[np.unique(triangles)], 1)
            millilitres = voxels.inside(marks[-1][1], grid).sum() * voxels.FINE_MM**3 / 1000
            lines += f"; {part} {value} ({millilitres:.1f} ml)"
    tissues = partial(_marked, source.voxelise, marks)
    return replace(source, tissues=tissues, tally=source.tally | {"labels": lines})


def _marked(wall: Voxeliser, marks: list[tuple[int, np.ndarray]], axes: np.ndarray) -> Anatomy:
    anatomy = wall(axes)
    muscle = anatomy.labels == Label.MUSCLE
    for code, corners in marks:
        anatomy.labels[muscle & voxels.inside(corners @ axes.T, anatomy)] = code
    return anatomy
