"""How often each tile steps. Its pace is chosen anew each period, from what its cells do."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ectopy.sim.cells.compiling import kernel
from ectopy.sim.cells.lanes import WIDTH
from ectopy.sim.cells.stepping import (
    BROKEN,
    CHANGING,
    DRIFTING,
    OFF_PLATEAU,
    OFF_REST,
    UPSTROKE,
    Cells,
)
from ectopy.sim.monodomain.tiles import LANES, TILE

# At the front, cells step every tick. Asleep, they wait for their first wave and never step.
FRONT, BRISK, SLOW, SLOWER, PLATEAU, DOZING, ASLEEP = range(7)
# For each pace, the periods between steps of the cells, and the most between those of the voltage.
CELL_PERIODS = (1, 1, 2, 4, 8, 16)
VOLTAGE_PERIODS = (1, 1, 2, 2, 2, 16)
CYCLE = CELL_PERIODS[-1]
_SIZES = np.array(TILE)


def _extents() -> np.ndarray:
    """(2¹⁶, 3, 2): the first and last position along each axis of any set of lanes, as bits."""
    extents = np.zeros((1, 3, 2), np.int8) + np.array([WIDTH, -1], np.int8)
    for place in LANES.astype(np.int8):
        low, high = np.minimum(extents[..., 0], place), np.maximum(extents[..., 1], place)
        extents = np.concatenate([extents, np.stack([low, high], axis=-1)])
    return extents


EXTENTS = _extents()


class Paces(NamedTuple):
    """The paces of T tiles, and the G groups of those that step alike in this period."""

    pace: Any  # (T,) int8
    substeps: Any  # (T,) int32 diffusion steps that a tile needs in a period
    reach: Any  # (T,) int32 nodes that a wave in a tile can pass in a period
    places: Any  # of the tiling
    numbers: Any
    extents: Any  # EXTENTS
    group_of: Any  # int32, by substeps and pace
    groups: Any  # (G, T) int32 tiles, as many in each row as `sizes` says
    sizes: Any  # (G,) int32
    moved: Any  # (T,) bool: in a group since this was last cleared


@kernel
def _wake(paces: Paces, cells: Cells) -> None:
    """Put at the front all tiles that a wave can enter in this period."""
    numbers, places, activity, extents = paces.numbers, paces.places, cells.activity, paces.extents
    span = np.empty((3, 2), np.int64)
    for tile, rising in enumerate(cells.rising):
        if not rising:
            continue
        lanes, reach = np.uint16(rising), paces.reach[tile]
        for axis in range(3):
            size = _SIZES[axis]
            first = (places[tile, axis] * size + extents[lanes, axis, 0] - reach) // size
            last = (places[tile, axis] * size + extents[lanes, axis, 1] + reach) // size
            span[axis, 0], span[axis, 1] = max(first, 0), min(last + 1, numbers.shape[axis])
        for x in range(span[0, 0], span[0, 1]):
            for y in range(span[1, 0], span[1, 1]):
                for z in range(span[2, 0], span[2, 1]):
                    if numbers[x, y, z] >= 0:
                        activity[numbers[x, y, z], 0] |= UPSTROKE


def _wanted(doing: int, phase: int) -> int:
    """The slowest pace that suits what a tile is `doing`, and that may start in this `phase`."""
    if doing & CHANGING or phase % CELL_PERIODS[SLOW]:
        return BRISK
    if doing & DRIFTING or phase % CELL_PERIODS[SLOWER]:
        return SLOW
    if not doing & OFF_PLATEAU and phase % CELL_PERIODS[PLATEAU] == 0:
        return PLATEAU
    return SLOWER if doing & OFF_REST or phase % CELL_PERIODS[DOZING] else DOZING


@cache
def _next_paces(phase: int) -> np.ndarray:
    """By pace and activity, the pace at which a tile steps in this `phase`, or ASLEEP for none."""
    table = np.full((ASLEEP + 1, 2 * BROKEN), ASLEEP, np.int8)
    for pace, doing in np.ndindex(table.shape):
        if doing & UPSTROKE:
            table[pace, doing] = FRONT
        elif pace != ASLEEP and phase % VOLTAGE_PERIODS[pace] == 0:
            table[pace, doing] = pace if phase % CELL_PERIODS[pace] else _wanted(doing, phase)
    return table


@kernel
def _sort(paces: Paces, cells: Cells, next_paces: np.ndarray) -> None:
    pace, groups, sizes, moved = paces.pace, paces.groups, paces.sizes, paces.moved
    substeps, group_of = paces.substeps, paces.group_of
    activity, inflow = cells.activity, cells.inflow
    sizes[:] = 0
    for tile in range(np.uint32(len(pace))):
        now = next_paces[np.uint8(pace[tile]), np.uint8(activity[tile, 0] | activity[tile, 1])]
        if now == ASLEEP:
            continue
        if now == DOZING:
            for lane in range(WIDTH):
                inflow[tile, lane] = 0
        group = np.uint32(group_of[np.uint32(substeps[tile]), np.uint8(now)])
        pace[tile], moved[tile], groups[group, np.uint32(sizes[group])] = now, True, tile
        sizes[group] += 1


def choose_paces(paces: Paces, cells: Cells, phase: int) -> None:
    """Set each tile's pace, and list the tiles that step in this `phase` of the cycle."""
    _wake(paces, cells)
    _sort(paces, cells, _next_paces(phase))
