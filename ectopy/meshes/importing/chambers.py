"""Which values of a label map or a volume mesh are which part: by name, number or position."""

import itertools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orthogonal_procrustes

from ectopy.errors import InputError
from ectopy.meshes.importing.cavities import enclosure
from ectopy.meshes.importing.pose import AVERAGE_MM
from ectopy.meshes.readers.labels import (
    MM_WHS,
    ONE_TO_SEVEN,
    SOLID_PARTS,
    TOTAL_SEGMENTATOR_1,
    WALL_PARTS,
    Parts,
    check_parts,
    is_foreign,
    listed,
    require_parts,
    short_names,
    solid_part,
)
from ectopy.meshes.voxels import pieces

MOST_SAMPLES = 1_000_000
_STEPPED = 1.5  # the faces of voxels over the smooth surface that they follow, on average


# Shares of a region's surface; all assumed. A wall has a third or more on the blood that it lines,
# an atrium or a vessel a tenth, and either has a tenth on the ventricles' walls.
LINING, EMBEDDED, COVERED = 0.18, 0.25, 0.5
# No scar lines this share of the RV's blood, or has this share of the surface of both ventricles'
# walls. The RV's free wall has more than either.
RV_WALL, WHOLE_WALL = 0.4, 0.25
PATCH = 0.05  # on the LV's blood, of a piece of wall such as a scar; fat has none
_POOLS = ("left_atrium", "aorta", "right_atrium", "pulmonary_artery")  # in AVERAGE_MM's order
_VALVES_MM2 = np.array([960, 380, 1250, 450])
_CAVITIES_MM = np.array([(19, -28, -16), (-4, -52, -12)])  # their centres, in the same frame
_ABSENT_MM = 20.0  # leaving a pool out counts as a valve this far from its place

VENTRICLES = {"muscle", "lv_blood", "rv_blood"}
WHOLE_BODY = 30  # a file with more labels holds other organs too

_Owners = dict[int, str]  # value -> part


class Contacts:
    """Of a lattice of indices into `values`, from 1. Index 0 is the space around them."""

    def __init__(self, lattice: np.ndarray, spacing: np.ndarray, values: Sequence[int]) -> None:
        self.lattice, self.spacing, self.values = _without_seams(lattice), spacing, [0, *values]
        count = len(self.values)
        self.volume = np.bincount(self.lattice.ravel(), minlength=count) * spacing.prod()
        self.volume[0] = 0
        sums = np.zeros((4, count * count))
        for axis in range(3):
            step = np.eye(3, dtype=int)[axis]
            where = np.argwhere(np.diff(self.lattice, axis=axis) != 0)
            pairs = self.lattice[*where.T].astype(int) * count + self.lattice[*(where + step).T]
            weights = np.ones(len(where)), *((where + step / 2) * spacing).T
            face = spacing.prod() / spacing[axis] / _STEPPED
            sums += [face * np.bincount(pairs, weight, count * count) for weight in weights]
        both = sums.reshape(4, count, count) + sums.reshape(4, count, count).swapaxes(1, 2)
        self.shared, self._moments = both[0], both[1:]  # (count, count) areas
        self.area = self.shared.sum(axis=1).clip(1e-30)

    def indices(self, values: Iterable[int]) -> list[int]:
        """Of those of the `values` that are here."""
        return [self.values.index(value, 1) for value in values if value in self.values[1:]]

    def points(self, index: int) -> np.ndarray:
        """(n, 3) the samples of one region."""
        return np.argwhere(self.lattice == index) * self.spacing

    def meeting(self, index: int, others: list[int]) -> np.ndarray:
        """(3,) the centre of the surface between a region and some others."""
        return self._moments[:, index, others].sum(axis=1) / self.shared[index, others].sum()

    def share(self, index: int, others: Iterable[int]) -> float:
        """Of a region's surface that lies against some others."""
        return float(self.shared[index, list(others)].sum() / self.area[index])


def _without_seams(lattice: np.ndarray) -> np.ndarray:
    """Parts that were drawn one by one may lie a voxel apart, and stray voxels may lie in one."""
    lattice = np.pad(lattice, 1)
    for axis in range(3):
        view = lattice.swapaxes(0, axis)
        seam = ((view[1:-1] == 0) | (view[:-2] == view[2:])) & (view[:-2] > 0) & (view[2:] > 0)
        view[1:-1][seam] = view[:-2][seam]
    return lattice


def find_chambers(regions: Contacts, walls: list[int]) -> dict[str, list[int]] | None:
    """The indices of each part, if a ball of blood lies in a wall. `walls` are known to be wall."""
    free = [k for k in np.flatnonzero(regions.volume).tolist() if k not in walls]
    scores = {k: _likeness_to_lv(regions, k, walls) for k in free}
    likely = sorted((k for k in free if scores[k]), key=lambda k: -scores[k])[:2]
    tried = {lv: _around(regions, lv, free, walls) for lv in likely}
    best = max(likely, key=lambda lv: scores[lv] / (tried[lv][1] + _ABSENT_MM**2), default=0)
    return tried[best][0] if best else None


def _around(
    regions: Contacts, lv: int, free: list[int], walls: list[int]
) -> tuple[dict[str, list[int]], float]:
    """The parts if `lv` is the LV's blood, and how ill they fit a human heart, in mm²."""
    radius = _radius(regions, lv)
    lining = _lining(regions, lv, walls)
    thin = [k for k in free if regions.volume[k] / regions.area[k] < 0.11 * radius]
    wall = _grown(regions, lining, thin, EMBEDDED)
    sized = [k for k in free if 0.2 < regions.volume[k] / regions.volume[lv] < 6]
    beside = {k: regions.shared[k, wall].sum() for k in sized if k not in (lv, *wall, *thin)}
    rv = max(beside, key=lambda k: beside[k], default=0)
    if not rv or beside[rv] < 0.6 * radius**2:  # a septum is about twice that
        return {"muscle": wall, "lv_blood": [lv]}, 6 * _ABSENT_MM**2
    main = max(wall, key=lambda k: regions.shared[k, lv])
    pools, misfit = _pools(regions, lv, rv, wall, [k for k in free if k not in (lv, rv, main)])
    rest = [k for k in free if k not in (lv, rv, *pools.values())]
    patches = [k for k in wall if regions.share(k, [lv]) > PATCH]
    wall = [k for k in {*lining, *walls, *patches} if k not in pools.values()]
    wall += [k for k in rest if k not in wall and regions.share(k, [rv]) > EMBEDDED]
    wall = _grown(regions, wall, rest, 0.55)  # fat has less than half of its surface on the wall
    found = {"muscle": wall, "lv_blood": [lv], "rv_blood": [rv]}
    return found | {pool: [index] for pool, index in pools.items()}, misfit


def ventricular_walls(regions: Contacts, seeds: list[int], sure: bool) -> list[int]:
    """Among walls alone, all but the atria's and the vessels': those join at a rim only.

    `seeds` are the ventricles' own, for `sure` or perhaps.
    """
    every = np.flatnonzero(regions.volume).tolist()
    wall = _grown(regions, seeds, every, EMBEDDED)
    if sure:
        return wall
    if len(every) - len(wall) < 2:
        return every
    muscle = np.isin(regions.lattice, wall)
    cavities = pieces((enclosure(muscle) > 0.6) & ~muscle, 2)
    biventricular = len(cavities) == 2 and cavities[1].sum() > 0.08 * muscle.sum()
    return wall if biventricular else every


def _radius(regions: Contacts, index: int) -> float:
    return float(np.cbrt(regions.volume[index] * 3 / 4 / np.pi))


def _lining(regions: Contacts, blood: int, walls: list[int]) -> list[int]:
    thickness = regions.volume / regions.area
    covering = (regions.shared[blood] / regions.area[blood] > LINING) & (
        thickness < thickness[blood]
    )
    lying = np.flatnonzero(covering | (regions.shared[blood] / regions.area > LINING)).tolist()
    return sorted({*lying, *walls} - {0})


def _likeness_to_lv(regions: Contacts, index: int, walls: list[int]) -> float:
    """Zero unless a region is solid and mostly lined; then greater if round and thickly lined."""
    lining = _lining(regions, index, walls)
    if regions.share(index, lining) < COVERED:
        return 0
    if not 0.2 < regions.volume[lining].sum() / regions.volume[index] < 12:
        return 0
    points = regions.points(index)
    away = np.linalg.norm(points - points.mean(axis=0), axis=1) / _radius(regions, index)
    if np.mean(away < 0.5) < 0.6 * 0.5**3:
        return 0
    thickness = regions.shared[index] @ np.where(
        np.isin(range(len(regions.area)), lining), regions.volume / regions.area, 0
    )
    return float(np.mean(away < 1) ** 2 * thickness / regions.area[index])


def _grown(regions: Contacts, start: list[int], others: list[int], share: float) -> list[int]:
    """`start`, and in turn any of `others` with this share of its surface on those before."""
    found = list(start)
    while more := [k for k in others if k not in found and regions.share(k, found) > share]:
        found += more
    return found


def _pools(
    regions: Contacts, lv: int, rv: int, wall: list[int], free: list[int]
) -> tuple[dict[str, int], float]:
    """The choice of atria and vessels that puts the valves most nearly where people have them."""
    left, right = regions.points(lv), regions.points(rv)
    open_to = [k for k in range(len(regions.area)) if k not in wall and regions.shared[lv, k]]
    reach = np.linalg.norm(left - (regions.meeting(lv, open_to) if open_to else 0), axis=1)
    apex = left[reach > 0.97 * reach.max()].mean(axis=0)
    fixed = np.array([apex, left.mean(axis=0), right.mean(axis=0)])
    bloods, least = (lv, lv, rv, rv), 0.04 * _radius(regions, lv) ** 2
    # Where the ventricles have their usual values, those of the pools settle a close call.
    numbered = all(
        regions.values[k] in ONE_TO_SEVEN[p] for k, p in ((lv, "lv_blood"), (rv, "rv_blood"))
    )
    choices = []
    for blood in bloods:
        met = sorted(free, key=lambda k: -regions.shared[blood, k])[:5]
        choices.append([0, *(k for k in met if least < regions.shared[blood, k] < 150 * least)])

    def misfit(choice: tuple[int, ...]) -> float:
        used = np.flatnonzero(choice)
        pairs = [(bloods[slot], choice[slot]) for slot in used]
        own = np.vstack([*(regions.meeting(blood, [pool]) for blood, pool in pairs), fixed])
        usual = np.vstack([AVERAGE_MM[used], AVERAGE_MM[4], _CAVITIES_MM])
        own, usual = own - own.mean(axis=0), usual - usual.mean(axis=0)
        scale = np.linalg.norm(usual) / np.linalg.norm(own)
        off = scale * own @ orthogonal_procrustes(own, usual)[0] - usual
        sizes = np.log([scale**2 * regions.shared[pair] for pair in pairs] / _VALVES_MM2[used])
        usual_values = sum(regions.values[choice[k]] in ONE_TO_SEVEN[_POOLS[k]] for k in used)
        lacking = 4 - len(used) + (len(used) - usual_values) * numbered / 3
        return np.square(off).sum() + np.square(8 * sizes).sum() + lacking * _ABSENT_MM**2

    possible = (c for c in itertools.product(*choices) if len({*c} - {0}) == np.count_nonzero(c))
    best = min(possible, key=misfit)
    return {pool: index for pool, index in zip(_POOLS, best, strict=True) if index}, misfit(best)


@dataclass(frozen=True)
class FileRegions:
    """What is known of a file's values."""

    volumes: Mapping[int, float]  # in any unit
    names: Mapping[int, str]
    contacts: Callable[[list[int]], Contacts]  # among some of the values
    usual: Parts  # by a convention that the file is known to follow
    in_mesh: bool = False  # there, "LV" is as often a wall as it is blood


def assign_parts(regions: FileRegions, given: Parts) -> Parts:
    """The values of each part. What the user has `given` comes first.

    If that names the muscle and another chamber, it is all that is used.
    """
    check_parts(given, SOLID_PARTS)
    require_parts(given, given, regions.volumes)
    if not regions.volumes:
        raise InputError("missing label: muscle. The file holds nothing but background")
    told = _owners(given, regions.volumes)
    if "muscle" in given and not given.keys() <= set(WALL_PARTS):
        return _parts(told)
    regions = replace(regions, names=short_names(regions.names))
    known = _known(regions) | told
    if "muscle" in given:
        known = {value: part for value, part in known.items() if part != "muscle"} | told
    guessed = _guessed(regions, known)
    if "muscle" in given:
        guessed = {value: part for value, part in guessed.items() if part != "muscle"}
    parts = _parts(guessed | known)
    require_parts(parts, ["muscle"], regions.volumes)
    if not given.keys() & set(WALL_PARTS):
        unnamed = [v for v in parts["muscle"] if v in guessed and not solid_part(_name(regions, v))]
        _check_healthy(regions, parts, unnamed)
    return parts


def _check_healthy(regions: FileRegions, parts: Parts, unnamed: list[int]) -> None:
    """Refuse a piece of wall that may be scar: any but the largest, a ventricle or a layer."""
    largest = max(parts["muscle"], key=lambda value: regions.volumes[value])
    if not (unsure := [value for value in unnamed if value != largest]):
        return
    contacts = regions.contacts([value for values in parts.values() for value in values])
    wall = contacts.indices(value for part in WALL_PARTS for value in parts.get(part, ()))
    if blood := contacts.indices(parts.get("rv_blood", ())):
        whole = contacts.shared[blood].sum(axis=0) > RV_WALL * contacts.area[blood].sum()
    else:
        surface = contacts.area - contacts.shared[wall].sum(axis=0)
        whole = surface > WHOLE_WALL * surface[wall].sum()
    if unsure := [value for value in unsure if not whole[contacts.indices([value])].any()]:
        total = sum(regions.volumes[value] for value in parts["muscle"])
        shares = (
            f"{v}{f' {name[:60]!r}' if (name := _name(regions, v)) else ''} "
            f"({regions.volumes[v] / total:.0%})"
            for v in unsure
        )
        raise InputError(
            f"nothing says whether the wall's labels {listed(shares)} are healthy muscle. Pass "
            "--label scar=VALUE or --label border_zone=VALUE, or if all are healthy, "
            f"--label muscle={','.join(map(str, parts['muscle']))}"
        )


def _known(regions: FileRegions) -> _Owners:
    """By name, or else by a numbering that cannot be mistaken."""
    present = regions.volumes
    named = {v: part for v in present if (part := solid_part(_name(regions, v)))}
    if regions.in_mesh or not set(named.values()) >= VENTRICLES:
        plain = [v for v, part in named.items() if part in WALL_PARTS or part.endswith("valve")]
        named = {value: named[value] for value in plain}
    numbering = regions.usual
    if len({205, 500, 600} & present.keys()) > 1:
        numbering = MM_WHS
    elif "lv_blood" not in named.values() and _follows(regions, TOTAL_SEGMENTATOR_1):
        numbering = TOTAL_SEGMENTATOR_1
    return _owners(numbering, present) | named


def _follows(regions: FileRegions, numbering: Parts) -> bool:
    """Whether the ventricles are where a numbering has them. Its successor has vertebrae there."""
    if not all(numbering[part][0] in regions.volumes for part in VENTRICLES):
        return False
    found = _from_anatomy(regions.contacts(list(_owners(numbering, regions.volumes))), {})
    return all(found.get(numbering[part][0]) == part for part in VENTRICLES)


def _guessed(regions: FileRegions, known: _Owners) -> _Owners:
    """The parts among the values that are not `known`."""
    values = [v for v in regions.volumes if v in known or not is_foreign(_name(regions, v))]
    settled = set(known.values()) >= VENTRICLES
    if set(values) <= known.keys() or (settled and len(regions.volumes) > WHOLE_BODY):
        return {}
    if len(values) == 1:
        return {values[0]: "muscle"}
    contacts = regions.contacts(values)
    found = _from_anatomy(contacts, known)
    if "rv_blood" not in found.values() and not settled:
        found = _without_both_cavities(regions, contacts, known, found)
    taken = set(known.values()) - {"muscle"}
    return {value: p for value, p in found.items() if value not in known and p not in taken}


def _from_anatomy(contacts: Contacts, known: _Owners) -> _Owners:
    walls = contacts.indices(value for value, part in known.items() if part in WALL_PARTS)
    found = find_chambers(contacts, walls) or {}
    return {contacts.values[k]: part for part, indices in found.items() for k in indices}


def _without_both_cavities(
    regions: FileRegions, contacts: Contacts, known: _Owners, found: _Owners
) -> _Owners:
    present = regions.volumes
    if len(present) > WHOLE_BODY and not regions.in_mesh:
        raise InputError(
            f"missing label: none of its {len(present)} labels is a wall around a ventricle's "
            "blood. TotalSegmentator tells the chambers apart with --task heartchambers_highres"
        )
    if not regions.in_mesh and sorted(present) == list(range(1, 8)):
        return _owners(ONE_TO_SEVEN, present)
    if found and not regions.in_mesh:
        return found
    seeds = [value for value, part in known.items() if part == "muscle"]
    sure = bool(regions.usual)
    seeds = seeds if sure else sorted(contacts.values[1:], key=lambda v: -present[v])[:2]
    walls = [contacts.values[k] for k in ventricular_walls(contacts, contacts.indices(seeds), sure)]
    beyond = set(ONE_TO_SEVEN) - VENTRICLES
    return {value: "muscle" for value in walls if solid_part(_name(regions, value)) not in beyond}


def _name(regions: FileRegions, value: int) -> str:
    return regions.names.get(value, "")


def _owners(parts: Parts, present: Collection[int]) -> _Owners:
    return {value: part for part, values in parts.items() for value in values if value in present}


def _parts(owners: _Owners) -> Parts:
    found = {part: tuple(sorted(v for v in owners if owners[v] == part)) for part in SOLID_PARTS}
    return {part: values for part, values in found.items() if values}
