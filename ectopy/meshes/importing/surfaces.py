"""Hearts as surfaces: with labels for their linings and valves, or as closed shells."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ectopy.errors import InputError
from ectopy.meshes import voxels
from ectopy.meshes.anatomy import VALVES, Anatomy, Label
from ectopy.meshes.importing.faces import (
    Faces,
    area,
    bodies,
    border,
    closed_up,
    fan,
    is_closed,
    loops,
    sheets,
)
from ectopy.meshes.importing.labelmap import read_label_map
from ectopy.meshes.importing.pose import Geometry, Voxeliser, detect_units
from ectopy.meshes.importing.walls import TISSUES
from ectopy.meshes.readers.heart_file import MM_PER_UNIT, HeartFile
from ectopy.meshes.readers.images import Segment, Segmentation
from ectopy.meshes.readers.labels import (
    DISEASED,
    SOLID_PARTS,
    LabelSummary,
    Parts,
    check_parts,
    face_part,
    given_parts,
    is_foreign,
    listed,
    require_parts,
    short_names,
    solid_part,
)
from ectopy.meshes.solids import unit

SURFACE_PARTS: Parts = {
    "lv_endocardium": (1,),
    "rv_endocardium": (2, 3),
    "epicardium": (4, 5),
    "base": (6,),
    "mitral_valve": (11,),
    "aortic_valve": (12,),
    "tricuspid_valve": (13,),
    "pulmonary_valve": (14,),
}
_LININGS = {Label.LV_BLOOD: "lv_endocardium", Label.RV_BLOOD: "rv_endocardium"}
_BY_A_VALVE_MM = 6.0  # a border of the endocardium this near to a valve's label is its ring
_FAR_MM = 25.0


LARGEST_CAP_MM2 = 3500.0  # both of the LV's valves, in a dilated heart
SMALLEST_CAP_MM2 = 100.0
LID_MM = 8.0  # the most that an epicardium, once closed, lies beyond an endocardium's opening
_AROUND_MM = 120.0  # what lies farther from the heart is cut off

WIDEST_CRACK_MM = 5.0  # of a hole or a tunnel in a wall; a narrower one is closed
MOST_SHELLS = 200
_CUT_OUT = 0.15  # of a scar's volume within the other surfaces, if it is a segment beside them
_CRUMB = 0.01  # of the whole's area: a loose piece that is smaller is no part

_Group = tuple[int, str, np.ndarray]  # a value, a name and triangles


def _named_parts(faces: Faces, given: Parts) -> Parts:
    """The parts that the user has `given`, and others by their names or the usual numbers."""
    taken = {value for values in given.values() for value in values}
    usual = SURFACE_PARTS
    if faces.names:
        named = {value: face_part(name) for value, name in faces.names.items()}
        usual = {part: tuple(v for v in named if named[v] == part) for part in SURFACE_PARTS}
    return {p: tuple(v for v in values if v not in taken) for p, values in usual.items()} | {
        **given
    }


def face_parts(faces: Faces, given: Parts) -> Parts | None:
    """Those parts, if the faces have all that are needed."""
    parts, present = _named_parts(faces, given), set(faces.values)
    complete = all(present & set(values) for part, values in parts.items() if part != "base")
    return parts if complete else None


def _area_summary(faces: Faces, parts: Parts, units: str) -> LabelSummary:
    """The areas of the labels."""
    scale = MM_PER_UNIT[units] ** 2 / 100
    sizes = {v: area(faces.points[faces.triangles[faces.tags == v]]) * scale for v in faces.values}
    return LabelSummary(parts, sizes, faces.names, "cm²")


def read_labelled_surface(faces: Faces, parts: Parts, units: str) -> Geometry:
    """The geometry of faces that have all their `parts`."""
    units, faces = detect_units(faces.size, units), faces.once()
    points, triangles, tags = faces.points * MM_PER_UNIT[units], faces.triangles, faces.tags
    try:
        solids, caps = _solids(points, triangles, tags, parts)
    except InputError as error:
        absent = np.setdiff1d([v for lining in _LININGS.values() for v in parts[lining]], tags)
        hint = f". No face has the label {listed(absent)}" if len(absent) else ""
        raise InputError(f"{error}{hint}") from error
    # A fitted wall can be thinner than a voxel. Its true holes were found on the surface itself.
    voxelise = partial(_voxelise, solids, caps)
    summary = _area_summary(faces, parts, units)
    unknown = f"labels {listed(summary.left_out)} are unknown, and used only to close the wall"
    warnings = [unknown] if summary.left_out else []
    lines = summary.lines()
    return Geometry("labelled surface", units, lines, voxelise, "", np.inf, warnings=warnings)


def _solids(
    points: np.ndarray, triangles: np.ndarray, tags: np.ndarray, parts: Parts
) -> tuple[dict[Label, np.ndarray], dict[Label, np.ndarray]]:
    """The closed surfaces (n, 3, 3) of the muscle and both cavities, and the valves' caps."""
    of = {part: triangles[np.isin(tags, values)] for part, values in parts.items()}
    wall = _closed_wall(points, triangles, tags, parts)
    solids = {Label.MUSCLE: closed_up(points, wall)}
    caps: dict[Label, np.ndarray] = {}
    for blood, lining in _LININGS.items():
        rims = {pool: of[f"{name}_valve"] for name, (b, pool) in VALVES.items() if b == blood}
        solids[blood], own_caps, strays = _closed_cavity(points, of[lining], rims)
        # Four openings give the wall two handles, so an Euler number of -2. A tunnel lowers it.
        wide = _wide(points, strays)
        if wide and len(np.unique(wall)) - len(wall) / 2 < -2:
            raise _holes_error(points, wide)
        caps |= own_caps
    return solids, caps


def _closed_wall(
    points: np.ndarray, triangles: np.ndarray, tags: np.ndarray, parts: Parts
) -> np.ndarray:
    """The muscle's triangles. A valve is among them if the wall is more nearly closed with it."""
    wall = np.isin(tags, [v for part in parts if "valve" not in part for v in parts[part]])
    known = [value for values in parts.values() for value in values]
    unknown = tuple(np.setdiff1d(tags, known))
    edges = border(triangles[wall])
    for values in [unknown, *(parts[f"{name}_valve"] for name in VALVES)]:
        wider = wall | np.isin(tags, values)
        if len(rest := border(triangles[wider])) < len(edges):
            wall, edges = wider, rest
    if holes := _wide(points, loops(edges)):
        raise _holes_error(points, holes)
    return triangles[wall]


def _wide(points: np.ndarray, holes: list[np.ndarray]) -> list[np.ndarray]:
    return [hole for hole in holes if np.ptp(points[hole.ravel()], axis=0).max() > WIDEST_CRACK_MM]


def _holes_error(points: np.ndarray, holes: list[np.ndarray]) -> InputError:
    """The error for loops of edges that should not be there."""
    largest = max((points[hole.ravel()] for hole in holes), key=lambda p: np.ptp(p, axis=0).max())
    count = "a hole," if len(holes) == 1 else f"{len(holes)} holes, the largest"
    return InputError(
        f"the wall has {count} {np.ptp(largest, axis=0).max():.1f} mm across, near "
        f"{voxels.place(largest.mean(axis=0))}; close it in a mesh editor"
    )


def _closed_cavity(
    points: np.ndarray, lining: np.ndarray, valves: dict[Label, np.ndarray]
) -> tuple[np.ndarray, dict[Label, np.ndarray], list[np.ndarray]]:
    """An endocardium closed by fans of triangles, the fan across each valve, and other borders."""
    trees = [KDTree(points[np.unique(valve)]) for valve in valves.values()]
    rings, strays = [np.empty((0, 2), int)], []
    for loop in loops(border(lining)):
        line = points[loop.ravel()]
        away, size = np.min([tree.query(line)[0] for tree in trees], axis=0), np.ptp(line, 0).max()
        if min(away.max(), size) > _FAR_MM:
            raise InputError(
                f"an endocardium ends far from its two valves, near "
                f"{voxels.place(line[away.argmax()])}: the wall has a hole, or a label is wrong"
            )
        if away.min() < _BY_A_VALVE_MM < size:
            rings.append(loop)
        else:  # a tunnel, or a few triangles with another label
            strays.append(loop)
    patches = [fan(points[loop]) for loop in strays]
    edges = np.vstack(rings)
    owner = np.argmin([tree.query(points[edges].mean(axis=1))[0] for tree in trees], axis=0)
    fans, hubs = {}, []
    for index, pool in enumerate(valves):
        ring = points[edges[owner == index]]
        if len(ring) < 3:
            name = next(name for name in VALVES if VALVES[name][1] == pool)
            raise InputError(f"the {name} valve's label is at no opening of its ventricle")
        hubs.append(np.average(ring.mean(1), 0, np.linalg.norm(ring[:, 0] - ring[:, 1], axis=1)))
        fans[pool] = fan(ring, hubs[-1])
    # Where one ring runs round both valves, the two fans leave a gap between their hubs.
    junctions = np.flatnonzero(np.bincount(edges[owner == 0].ravel()) % 2)
    patches += [np.array([[points[junction], *hubs]]) for junction in junctions]
    return np.vstack([points[lining], *fans.values(), *patches]), fans, strays


def _voxelise(
    solids: dict[Label, np.ndarray], caps: dict[Label, np.ndarray], axes: np.ndarray
) -> Anatomy:
    anatomy = voxels.empty_around(solids[Label.MUSCLE].reshape(-1, 3) @ axes.T, voxels.MARGIN_MM)
    labels = anatomy.labels
    for label in (Label.RV_BLOOD, Label.LV_BLOOD, Label.MUSCLE):
        labels[voxels.inside(solids[label] @ axes.T, anatomy)] = label
    # Each cap gets the first layer of the pool beyond it.
    steps = np.linspace(0, 1, 30)[:, None, None]
    for blood, pools in voxels.POOLS.items():
        open_to = np.argwhere(
            voxels.touching(labels == blood.value) & (labels == Label.OUTSIDE.value)
        )
        for pool in pools:
            cap = caps[pool] @ axes.T
            spokes = [(1 - s) * cap[:, 0] + s * cap[:, 1] for s in np.linspace(0, 1, 4)]
            cloud = np.vstack([(1 - steps) * rim + steps * cap[:, 2] for rim in spokes])
            distance, _ = KDTree(cloud.reshape(-1, 3)).query(anatomy.centres_mm(open_to))
            labels[tuple(open_to[distance < 2].T)] = pool
    return anatomy


@dataclass(frozen=True)
class Shell:
    """A closed surface, in mm."""

    value: int
    name: str
    corners: np.ndarray  # (n, 3, 3)
    openings: list[np.ndarray] = field(default_factory=list)  # of a cavity: (k, 2, 3) edges each

    @property
    def bounds(self) -> np.ndarray:
        """(2, 3) the corners of its box."""
        return np.array([self.corners.min(axis=(0, 1)), self.corners.max(axis=(0, 1))])

    @property
    def size(self) -> float:
        """Its box's longest edge."""
        return float(np.ptp(self.bounds, axis=0).max())


def _capped_wall(points: np.ndarray, triangles: np.ndarray) -> list[Shell] | None:
    """The wall and both cavities, if the surface is a closed wall with caps across its valves."""
    parts = sheets(triangles)
    is_cap = [area(points[part]) < LARGEST_CAP_MM2 for part in parts]
    caps = [part for part, cap in zip(parts, is_cap, strict=True) if cap]
    walls = [part for part, cap in zip(parts, is_cap, strict=True) if not cap]
    if not walls or len(border(np.vstack(walls))) or len(bodies(np.vstack(walls))) > 1:
        return None
    shells = [Shell(1, "wall", points[np.vstack(walls)])]
    for lining in sorted(walls, key=lambda part: area(points[part]))[:2] if len(walls) == 3 else []:
        own = [cap for cap in caps if np.isin(border(cap), lining).all()]
        shells.append(Shell(len(shells) + 1, "", closed_up(points, np.vstack([lining, *own]))))
    return shells


def _shell_of(value: int, name: str, points: np.ndarray, triangles: np.ndarray) -> Shell:
    """A surface closed, with its openings: those it has, or those that a tool has filled."""
    rings = [r for r in loops(border(triangles)) if area(fan(points[r])) > SMALLEST_CAP_MM2]
    if not rings:  # filled holes have far longer triangles than the rest
        corners = points[triangles]
        longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        filled = sheets(triangles[longest > 3 * np.median(longest)])
        areas = np.array([area(points[patch]) for patch in filled])
        wide = np.flatnonzero(areas > max(SMALLEST_CAP_MM2, areas.max(initial=0) / 6))
        rings = [border(filled[k]) for k in wide if len(wide) <= 2]
    return Shell(value, name, closed_up(points, triangles), [points[ring] for ring in rings])


def closed_regions(faces: Faces) -> tuple[list[tuple[int, np.ndarray]], dict[int, str], list[int]]:
    """The triangles (n, 3, 3) around each value, their names, and the values that had openings.

    Where the labels are absent, or mark patches of one surface, each loose piece is a region,
    numbered from the largest.
    """
    groups, names = {value: faces.tagged([value]) for value in faces.values}, faces.names
    whole = faces.once().triangles
    patches = sum(len(border(group)) for group in groups.values()) > len(border(whole))
    if len(groups) == 1 or (patches and not _are_solids(faces.points, groups.values())):
        found = sorted(bodies(whole), key=lambda piece: -area(faces.points[piece]))
        least = 1e-3 * area(faces.points[found[0]])
        kept = [piece for piece in found if area(faces.points[piece]) >= least]
        groups, names = dict(enumerate(kept, 1)), {}
    opened = [value for value, group in groups.items() if not is_closed(faces.points, group)]
    return [(v, closed_up(faces.points, group)) for v, group in groups.items()], names, opened


def _are_solids(points: np.ndarray, groups: Iterable[np.ndarray]) -> bool:
    """Whether groups of triangles are mostly closed surfaces, and not the patches of one."""
    votes = (area(points[group]) * (1 if is_closed(points, group) else -1) for group in groups)
    return sum(votes) > 0


def _rasterised(shells: list[Shell], step_mm: float, around: np.ndarray) -> Segmentation:
    """A segment for each shell, on one lattice that reaches no farther than the box `around`."""
    origin = around[0]
    segments = []
    for shell in shells:
        low, high = (shell.bounds.clip(*around) - origin) / step_mm
        start = low.astype(int)
        shape = np.ceil(high).astype(int) - start + 1
        grid = Anatomy(np.zeros(shape, np.uint8), origin + start * step_mm, step_mm)
        whole = voxels.inside(shell.corners, grid)
        mask = whole.copy()
        for inner in shells:
            if inner.openings and inner.size < shell.size:
                # An epicardium holds its cavities, and a wall lies beside them.
                cavity = voxels.inside(inner.corners, grid)
                for lid in _lids(shell, inner) if whole[cavity].sum() > cavity.sum() / 2 else []:
                    mask &= ~voxels.inside(lid, grid)
        if count := int(np.count_nonzero(mask)):
            segments.append(Segment(shell.value, shell.name, start, mask, 1, count))
    affine = np.column_stack([np.eye(3) * step_mm, origin + step_mm / 2])
    shape = np.ceil(np.ptp(around, axis=0) / step_mm).astype(int) + 2
    return Segmentation(segments, tuple(shape), affine, "")


def _heart_box(shell: Shell) -> np.ndarray:
    """(2, 3) the box in which to keep the parts of a heart, of which `shell` is one."""
    return shell.bounds + _AROUND_MM * np.array([[-1], [1]])


def _lids(outer: Shell, inner: Shell) -> Iterator[np.ndarray]:
    """Prisms over the openings of a shell within `outer`, whose own caps would cover them."""
    within = (np.diff([outer.bounds, inner.bounds], axis=0)[0] * [[1], [-1]] > -LID_MM).all()
    for ring in inner.openings if within else []:
        centre = ring.mean(axis=(0, 1))
        normal = np.linalg.svd(ring[:, 0] - centre, full_matrices=False)[2][2]
        shift = LID_MM * unit(normal * (normal @ (centre - inner.corners.mean(axis=(0, 1)))))
        a, b = ring[:, 0], ring[:, 1]
        sides = [np.stack(c, axis=1) for c in ((a, b, b + shift), (a, a + shift, b + shift))]
        yield np.vstack([fan(ring), fan(ring + shift), *sides])


def read_surface(faces: Faces, file: HeartFile) -> Geometry:
    """The geometry of triangles, however they are labelled."""
    if not len(faces.triangles):
        raise InputError("holds neither solid cells nor faces; it may be cut short")
    given = given_parts(file, faces.names)
    check_parts(given, {**SURFACE_PARTS, **SOLID_PARTS})
    require_parts(given, given, faces.values)
    faces = replace(faces, names=short_names(faces.names))
    named = {value: solid_part(name) for value, name in faces.names.items()}
    named |= {value: part for part, values in given.items() for value in values}
    diseased = {value: str(part) for value, part in named.items() if part in DISEASED}
    healthy = faces.only(~np.isin(faces.tags, list(diseased)))
    if not len(healthy.triangles):
        raise InputError("missing label: muscle. All its faces are scar or border zone")
    marks = [value for value in diseased if _overlaps(faces, value, diseased[value], healthy)]
    given = {part: values for part, values in given.items() if part not in DISEASED}
    for value in diseased.keys() - marks:
        given[diseased[value]] = (*given.get(diseased[value], ()), value)
    geometry = _unmarked(faces.only(~np.isin(faces.tags, marks)), given, file)
    return _with_marks(geometry, faces, {v: diseased[v] for v in marks}) if marks else geometry


def _overlaps(faces: Faces, value: int, part: str, healthy: Faces) -> bool:
    """Whether a scar's surface marks the wall within it, and is no segment cut out of the wall."""
    if not len(own := faces.tagged([value])) or not is_closed(faces.points, own):
        raise InputError(f"the {part} ({value}) must be a closed surface around a volume")
    if not _are_solids(faces.points, groups := [healthy.tagged([v]) for v in healthy.values]):
        return True
    corners = closed_up(faces.points, own)
    low, size = corners.min(axis=(0, 1)), np.ptp(corners, axis=(0, 1))
    grid = Anatomy(np.zeros((48, 48, 48), np.uint8), low, size.max() / 48)
    mark = voxels.inside(corners, grid)
    others = np.any([voxels.inside(closed_up(faces.points, g), grid) for g in groups], axis=0)
    return bool((mark & others).sum() >= _CUT_OUT * mark.sum())


def _unmarked(faces: Faces, given: Parts, file: HeartFile) -> Geometry:
    of_faces = {part: values for part, values in given.items() if part in SURFACE_PARTS}
    if of_faces == given and (parts := face_parts(faces, given)):
        with suppress(*([] if faces.exact and not faces.names else [InputError])):
            return read_labelled_surface(faces, parts, file.units)
    groups = _groups(faces, of_faces)
    solids = len(groups) > 1 and _are_solids(faces.points, (group for *_, group in groups))
    told = {value for values in given.values() for value in values}
    own = [group for group in groups if group[0] in told or not is_foreign(group[1])]
    others = [name for value, name, _ in groups if value not in {group[0] for group in own}]
    groups = own if solids and len(own) > 2 else groups
    sizes = sorted(np.ptp(faces.points[group.ravel()], axis=0).max() for *_, group in groups)
    units = detect_units(sizes[-2] if len(groups) > 3 else sizes[-1], file.units)  # not the aorta
    points = faces.points * MM_PER_UNIT[units]
    if not solids:
        return _one_wall(replace(faces, points=points), groups, of_faces, units)
    solid = {part: values for part, values in given.items() if part not in SURFACE_PARTS}
    geometry = _from_shells([_shell_of(*g[:2], points, g[2]) for g in groups], solid, units)
    unread = {"not read": listed(others, 8)} if others and groups is own else {}
    return replace(geometry, summary=geometry.summary | unread)


def _one_wall(faces: Faces, groups: list[_Group], given: Parts, units: str) -> Geometry:
    """From `faces` in mm that together are a wall, or its open linings."""
    points, whole, warnings = faces.points, faces.once().triangles, []
    pieces = _pieces(points, whole, groups)
    if len(pieces) == 1 and not len(border(whole)):
        found: list[Shell] | None = [Shell(1, "wall", points[whole])]
    else:
        found = _capped_wall(points, whole)
    if found is None and len(pieces) > 2:
        found = [_shell_of(value, name, points, piece) for value, name, piece in pieces]
        if len(border(whole)):
            warnings = ["its surfaces are open and do not meet, so each was closed by itself"]
    if found is None:
        if _wide(points, holes := loops(border(whole))):
            _require_usual_labels(faces, given)
            raise _holes_error(points, holes)
        found = [Shell(1, "wall", closed_up(points, whole))]
        warnings = [f"its wall has {len(holes)} small holes, which were closed"] * bool(holes)
    geometry = _from_shells(found, {}, units)
    if len(faces.values) > 1:
        lines = _area_summary(faces, {"wall": tuple(faces.values)}, "mm").lines()
        geometry = replace(geometry, summary=geometry.summary | {"faces": lines["labels"]})
        if not faces.names:
            warnings.append(
                f"its labels {listed(faces.values)} do not mark both linings, the epicardium and "
                "four valves, so the wall is read by its shape"
            )
    return replace(geometry, warnings=warnings + geometry.warnings)


def _require_usual_labels(faces: Faces, given: Parts) -> None:
    """Where most parts have their labels, one that lacks it is the likelier fault."""
    parts = _named_parts(faces, given)
    needed = [part for part in parts if part != "base"]
    if sum(not set(parts[part]).isdisjoint(faces.values) for part in needed) > 4:
        require_parts(parts, needed, faces.values)


def _groups(faces: Faces, given: Parts) -> list[_Group]:
    """The triangles by their labels, with those of one lining together; or else by loose pieces."""
    if len(faces.values) == 1:
        turns, large = faces.in_turn(), _CRUMB * area(faces.points[faces.triangles])
        runs = np.flatnonzero(np.bincount(turns.tags) > 20)[:MOST_SHELLS]
        if len(runs) > 2:
            found = (body for value in runs for body in bodies(turns.tagged([value])))
            kept = [body for body in found if area(faces.points[body]) > large]
            if len(kept) > 2:
                return [(value, "", body) for value, body in enumerate(kept, 1)]
        return _pieces(faces.points, faces.once().triangles, [])
    parts = _named_parts(faces, given) if faces.names else given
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


def _from_shells(found: list[Shell], given: Parts, units: str) -> Geometry:
    middling = sorted(found, key=lambda shell: shell.size)[len(found) // 2]
    image = _rasterised(found, voxels.FINE_MM, _heart_box(middling))
    geometry = read_label_map(image, HeartFile(path=Path("surface"), labels=dict(given)))
    kind = "closed wall" if found[0].name == "wall" else "set of surfaces"
    return replace(geometry, kind=kind, units=units)


def _with_marks(geometry: Geometry, faces: Faces, diseased: dict[int, str]) -> Geometry:
    """Closed surfaces mark the wall within them."""
    points, marks = faces.points * MM_PER_UNIT[geometry.units], []
    lines = geometry.summary["labels"]
    for value in sorted(diseased, key=lambda v: diseased[v] == "scar"):  # it may lie in the other
        marks.append(
            (TISSUES[diseased[value]], corners := closed_up(points, faces.tagged([value])))
        )
        grid = voxels.empty_around(corners.reshape(-1, 3), 1)
        millilitres = voxels.inside(corners, grid).sum() * voxels.FINE_MM**3 / 1000
        lines += f"; {diseased[value]} {value} ({millilitres:.1f} ml)"
    tissues = partial(_marked, geometry.tissues or geometry.voxelise, marks)
    return replace(geometry, tissues=tissues, summary=geometry.summary | {"labels": lines})


def _marked(wall: Voxeliser, marks: list[tuple[int, np.ndarray]], axes: np.ndarray) -> Anatomy:
    anatomy = wall(axes)
    muscle = anatomy.labels == Label.MUSCLE.value
    for code, corners in marks:
        anatomy.labels[muscle & voxels.inside(corners @ axes.T, anatomy)] = code
    return anatomy
