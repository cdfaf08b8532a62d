"""Walls that are closed and in one piece, with the file's scar and border zone carried over."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ectopy.errors import InputError
from ectopy.meshes import voxels
from ectopy.meshes.anatomy import VALVES, Anatomy, Label
from ectopy.meshes.voxels import (
    BEYOND,
    FINE_MM,
    POOLS,
    any_of,
    distance_mm,
    near,
    touching,
)

THINNEST_MM = 1.6  # a wall that is missing in places is made this thick
CREST_MM = 4.0  # grooves up to twice this wide are filled between a grown wall and the rest
SMALLEST_VALVE_MM2 = 60.0
_SIDES = {Label.LV_BLOOD: "left", Label.RV_BLOOD: "right"}
_LAYER_MM = 1.5 * FINE_MM  # the mean thickness of the layer of voxels that touch a surface


BORDER_ZONE = max(Label) + 1  # a code for the importer alone
TISSUES = {"muscle": int(Label.MUSCLE), "scar": int(Label.SCAR), "border_zone": BORDER_ZONE}
REACH_MM = 3.5  # wall that was added takes the kind of the file's own, if that is so near


def area_mm2(layer: np.ndarray) -> float:
    """The area of a surface, from the fine voxels that touch it on one side."""
    return np.count_nonzero(layer) * FINE_MM**3 / _LAYER_MM


def without_specks(labels: np.ndarray) -> np.ndarray:
    """Clear stray voxels of the ventricles' labels, and return where the ventricles are."""
    ventricles = any_of(labels, voxels.VENTRICLES)
    kept = ventricles & voxels.pieces(near(ventricles, 2), 1)[0]
    labels[ventricles & ~kept] = Label.OUTSIDE
    return kept


def lacks_rv_wall(labels: np.ndarray) -> bool:
    """Whether much of the RV's blood lies bare, as in most segmentations."""
    blood = labels == Label.RV_BLOOD.value
    around = labels[touching(blood) & ~blood]
    return bool(np.mean(around == Label.OUTSIDE) > 0.35)


def join_valves(labels: np.ndarray) -> None:
    """Close a thin gap between a ventricle and its pool, and name a valve that is missing."""
    for name, (blood, pool) in VALVES.items():
        if area_mm2(touching(labels == blood.value) & (labels == pool.value)) < SMALLEST_VALVE_MM2:
            gap = distance_mm(labels == blood.value, 4) + distance_mm(labels == pool.value, 4) < 4
            labels[gap & (labels == Label.OUTSIDE.value)] = pool
        if area_mm2(touching(labels == blood.value) & (labels == pool.value)) < SMALLEST_VALVE_MM2:
            raise InputError(
                f"the heart has no {name} valve: {blood.name.lower()} does not meet "
                f"{pool.name.lower()}. If the labels mean other parts, pass --label PART=VALUE"
            )


def holes(anatomy: Anatomy, blood: Label, largest_mm2: float) -> Iterator[str]:
    """Describe where a ventricle lies open, away from its valves, and refuse a large hole."""
    labels = anatomy.labels
    beyond = (Label.OUTSIDE, *(other for other in POOLS if other != blood))
    if not (bare := touching(labels == blood.value) & any_of(labels, beyond)).any():
        return
    base = near(near(any_of(labels, POOLS[blood]), 8), 8)
    for hole in voxels.pieces(bare & ~base, 3, voxels.TOUCHING):
        # Segmentations leave the outflow tract bare, at times some way down from the valve.
        if (area := area_mm2(hole)) < (400 if (touching(hole) & bare & base).any() else 10):
            continue
        where = voxels.place(voxels.centre_mm(anatomy, hole))
        fault = f"the {_SIDES[blood]} ventricle's wall has a hole of {area:.0f} mm² near {where}"
        if area > largest_mm2:
            raise InputError(f"{fault}; close it in the file, or check the labels")
        yield f"{fault}, which was closed"


def grow_walls(labels: np.ndarray, thickness_mm: float) -> None:
    """Wrap both cavities up to their valves, and fill the crest between the outflow tracts."""
    reach = thickness_mm + 0.35 * FINE_MM  # distances run between centres, not from the surface
    for blood, (atrium, vessel) in POOLS.items():
        to_blood, to_atrium, to_vessel = (
            distance_mm(labels == label.value, reach + 2) for label in (blood, atrium, vessel)
        )
        below_valves = to_blood <= np.minimum(to_atrium, to_vessel) + 1
        free = ~any_of(labels, (Label.LV_BLOOD, blood, atrium, vessel))
        between_valves = (to_atrium + to_vessel <= reach) & (to_blood > 0)
        labels[(to_blood <= reach) & (free & below_valves | between_valves)] = Label.MUSCLE
    closed = voxels.closed(any_of(labels, voxels.VENTRICLES), CREST_MM)
    labels[closed & (labels == Label.OUTSIDE.value)] = Label.MUSCLE


def thicken_walls(labels: np.ndarray) -> None:
    """Give the thinnest wall to blood that lies bare or nearly so."""
    for blood, pools in POOLS.items():
        to_blood = distance_mm(labels == blood.value, THINNEST_MM)
        wall = (to_blood <= THINNEST_MM + 0.01) & ~near(any_of(labels, pools), THINNEST_MM)
        labels[wall & ~any_of(labels, (Label.LV_BLOOD, blood))] = Label.MUSCLE


def seal(labels: np.ndarray) -> None:
    """On any grid, leave one piece each of muscle, LV blood and RV blood, open only at the valves.

    A wall that parts even voxels that share just a corner is itself connected through faces.
    """
    labels = labels[voxels.box_around(any_of(labels, voxels.VENTRICLES), 2)]
    for blood, pools in POOLS.items():
        _keep_largest(labels, blood, Label.MUSCLE)
        labels[touching(labels == blood.value) & ~any_of(labels, (blood, *pools))] = Label.MUSCLE
    crumbs = _keep_largest(labels, Label.MUSCLE, Label.OUTSIDE)
    _share_out(labels, crumbs, (*BEYOND, *POOLS))


def _share_out(labels: np.ndarray, spare: np.ndarray, takers: tuple[Label, ...]) -> None:
    """Give each piece of `spare` to the first of the `takers` with which it shares a face."""
    numbers, _ = ndimage.label(spare)
    for number, box in enumerate(ndimage.find_objects(numbers), 1):
        around = tuple(slice(max(s.start - 1, 0), s.stop + 1) for s in box)
        piece = numbers[around] == number
        beside = labels[around][ndimage.binary_dilation(piece)]
        labels[around][piece] = next((t for t in takers if t in beside), Label.OUTSIDE)


def _keep_largest(labels: np.ndarray, label: Label, instead: Label) -> np.ndarray:
    """Replace all but the largest piece of a label, and return where."""
    rest = labels == label.value
    for largest in voxels.pieces(rest, 1):
        rest ^= largest
    labels[rest] = instead
    return rest


def fill_pockets(labels: np.ndarray) -> None:
    """Give unlabelled pockets within the heart, such as trabeculae, to the blood around them."""
    _share_out(
        labels, voxels.enclosed(labels == Label.OUTSIDE.value), (*POOLS, *BEYOND, Label.MUSCLE)
    )


def is_diseased(parts: Collection[str]) -> bool:
    """Whether scar or border zone is among some parts."""
    return "scar" in parts or "border_zone" in parts


@dataclass(frozen=True)
class Scarring:
    """The diseased voxels of a file's wall, and the healthy ones around them."""

    points_mm: np.ndarray  # (n, 3)
    codes: np.ndarray  # (n,) of TISSUES

    @classmethod
    def of(cls, fine: Anatomy) -> Self:
        """From a fine grid whose wall holds TISSUES."""
        diseased = fine.labels >= Label.SCAR
        if not diseased.any():
            raise InputError("its scar and border zone lie outside the wall, or have no volume")
        around = voxels.near(diseased, 2 * REACH_MM) & (fine.labels == Label.MUSCLE.value)
        used = np.argwhere(diseased | around)
        return cls(fine.centres_mm(used), fine.labels[*used.T])

    def on(self, anatomy: Anatomy) -> Anatomy:
        """`anatomy` with both. Muscle that the scar cuts off is scar too: no wave reaches it."""
        codes, kept = self._sorted(anatomy)
        labels = anatomy.labels.copy()
        labels[*anatomy.muscle[~kept].T] = Label.SCAR
        slow = codes[kept] == BORDER_ZONE
        return replace(anatomy, labels=labels, border_zone=slow if slow.any() else None)

    def warnings(self, anatomy: Anatomy) -> list[str]:
        """A warning if the scar cuts off more than crumbs of `anatomy`'s muscle."""
        codes, kept = self._sorted(anatomy)
        lost_ml = np.sum(~kept & (codes != Label.SCAR)) * anatomy.resolution_mm**3 / 1000
        doubt = f"its scar cuts off {lost_ml:.1f} ml of muscle, which is made scar too"
        return [doubt] if lost_ml > 0.5 else []

    def _sorted(self, anatomy: Anatomy) -> tuple[np.ndarray, np.ndarray]:
        """(E,) each voxel of muscle's code, and whether it is in the largest conducting piece."""
        wall, tree = anatomy.muscle, KDTree(self.points_mm, balanced_tree=False)
        nearest = tree.query(anatomy.centres_mm(wall), distance_upper_bound=REACH_MM)[1]
        codes = np.append(self.codes, Label.MUSCLE)[nearest]
        conducting = np.zeros(anatomy.labels.shape, bool)
        conducting[*wall.T] = codes != Label.SCAR
        largest = voxels.pieces(conducting, 1)
        if not largest or largest[0].sum() < len(wall) / 3:
            raise InputError("its scar leaves less than a third of the wall; check the labels")
        return codes, largest[0][*wall.T]
