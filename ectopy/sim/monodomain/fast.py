"""The fast path: explicit diffusion on a voxel grid, with a time step for each tile.

Each period, a tile is left out (the wave is far off), takes short steps (an upstroke is near), or
long ones. Near the front, its diffusion takes as many steps as its own elements need to be stable.
Any order of such steps is stable too, since each lowers the energy VᵀKV.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from ectopy.meshes.grid import VoxelGrid
from ectopy.numerics.jit import Crew
from ectopy.numerics.simd import WIDTH, kernel
from ectopy.sim.cells.catalogue import MODELS, least_rise_ms
from ectopy.sim.cells.stepping import (
    BROKEN,
    CHANGING,
    DRIFTING,
    OFF_PLATEAU,
    OFF_REST,
    UPSTROKE,
    Cells,
    Step,
    coasting,
    fine_step,
    long_step,
    react,
)
from ectopy.sim.monodomain.stencil import (
    EXACT,
    LANES,
    TILE,
    Stencil,
    Tiling,
    build_stencil,
    diffuse,
    tile_grid,
)
from ectopy.sim.monodomain.stepper import PERIOD_MS, ticks_per_period
from ectopy.sim.monodomain.stimuli import Stimulator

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


# What a group can do, besides the cell step of a pace. These index `cell_steps`.
COAST, DIFFUSE, DIFFUSE_SLOWLY = ASLEEP, -1, -2
# A resting cell's voltage settles within a few ms, so it follows the slower states even if it
# takes only this much of a dozing step. The whole step would be unstable.
_SETTLING_MS = 2.0
# Slow tiles diffuse in steps beyond the stable one, and lag. If this share cannot take a period in
# one step, all halve theirs. Halving only some would put neighbours out of step, and err more.
_LAGGING = 0.75

Group = tuple[int, int]
"""A pace, and its diffusion steps in a period, or for the slower paces in a step of theirs."""

_Job = tuple[Fraction, int, float]
"""The share of the period that has passed, what a group does then, and for how many ms."""


def cell_steps(model: str, sodium_cap: float, ticks: int) -> tuple[Step, ...]:
    """The step of each pace, then COAST."""
    front = fine_step(model, PERIOD_MS / ticks, sodium_cap)
    slow = [long_step(model, periods * PERIOD_MS, sodium_cap) for periods in CELL_PERIODS[BRISK:]]
    dozing = slow.pop()._replace(inflow_ahead=0.0, current_ahead=0.0)
    return front, *slow, dozing, coasting(front)


@dataclass(frozen=True)
class Plan:
    """J jobs in order. Those of one stage are independent of each other."""

    jobs: np.ndarray  # (J, 2) int32: a group, and what it does
    times_ms: np.ndarray  # (J, 2): from the start of the period, and for how long
    stages: list[int]  # where each starts, then J
    ticks: list[int]  # likewise


def _group(pace: int, substeps: int, ticks: int, slow_steps: int) -> Group:
    if pace == FRONT:
        return pace, math.ceil(substeps / ticks) * ticks
    return pace, substeps if pace == BRISK else slow_steps


def form_groups(substeps: np.ndarray, ticks: int) -> tuple[tuple[Group, ...], np.ndarray]:
    """The groups that tiles with these (T,) `substeps` can form, and `Paces.group_of`."""
    numbers: dict[Group, int] = {}
    slow_steps = 2 if np.mean(substeps > 1) > _LAGGING else 1
    group_of = np.zeros((substeps.max() + 1, ASLEEP), np.int32)
    for count, pace in product(np.unique(substeps).tolist(), range(ASLEEP)):
        group = _group(pace, count, ticks, slow_steps)
        group_of[count, pace] = numbers.setdefault(group, len(numbers))
    return tuple(numbers), group_of


def _jobs(pace: int, steps: int, ticks: int, phase: int) -> Iterator[_Job]:
    if pace == DOZING:
        yield Fraction(0), DOZING, _SETTLING_MS
        return
    dt_ms = VOLTAGE_PERIODS[pace] * PERIOD_MS / steps
    between_cell_steps = steps // ticks if pace == FRONT else steps
    for k in range(steps):
        coasts = k % between_cell_steps or phase % CELL_PERIODS[pace]
        for action in (DIFFUSE if pace < SLOW else DIFFUSE_SLOWLY, COAST if coasts else pace):
            yield Fraction(k, steps), action, dt_ms


@lru_cache(maxsize=64)
def plan_period(phase: int, groups: tuple[Group, ...], ticks: int) -> Plan:
    """The jobs of `groups` in one `phase` of the cycle."""
    stages = defaultdict(list)
    for group, (pace, steps) in enumerate(groups):
        for at, action, dt_ms in _jobs(pace, steps, ticks, phase):
            stages[at, action > DIFFUSE].append((group, action, at, dt_ms))
    rows = [row for key in sorted(stages) for row in stages[key]]
    return Plan(
        np.array([row[:2] for row in rows], np.int32),
        np.array([(at * PERIOD_MS, dt_ms) for _, _, at, dt_ms in rows], float),
        np.cumsum([0, *(len(stages[key]) for key in sorted(stages))]).tolist(),
        np.searchsorted([int(row[2] * ticks) for row in rows], range(ticks + 1)).tolist(),
    )


@dataclass(frozen=True)
class VoxelDiffusion:
    """What the fast path needs of a tissue, the same for all its beats."""

    tiling: Tiling
    stencil: Stencil
    largest: np.ndarray  # (T,) each tile's largest diffusivity, in elements²/ms

    @cached_property
    def slow_stencil(self) -> Stencil:
        """That of the tiles whose pace is slow."""
        return self.stencil.rounded()

    @property
    def slots(self) -> np.ndarray:
        """(N,) the lane of each node."""
        return self.tiling.slots

    def stepper(self, cells: Cells, dt_ms: float, skip: bool, at_rest: bool) -> "FastStepper":
        """A stepper for `cells`. If they are `at_rest`, they sleep until the wave comes."""
        return FastStepper(self, cells, ticks_per_period(dt_ms), skip, at_rest)


def voxel_diffusion(
    grid: VoxelGrid,
    fibres: np.ndarray,
    along: np.ndarray,
    across: np.ndarray,
    overlap: float = EXACT,
) -> VoxelDiffusion:
    """Diffusion with (E,) diffusivities in mm²/ms, `along` and `across` the `fibres` (E, 3)."""
    tiling = tile_grid(grid)
    return VoxelDiffusion(tiling, *build_stencil(grid, tiling, fibres, along, across, overlap))


@kernel
def _work(
    share: int,
    shares: int,
    jobs: np.ndarray,
    times_ms: np.ndarray,
    start_ms: float,
    paces: Paces,
    stencil: Stencil,
    slow_stencil: Stencil,
    cells: Cells,
    steps: tuple[Step, ...],
) -> None:
    """Do a `Plan`'s `jobs` in order, each for a share of its group."""
    for k in range(len(jobs)):
        group, action = jobs[k, 0], jobs[k, 1]
        size = paces.sizes[group]
        if size == 0:
            continue
        tiles = paces.groups[group, size * share // shares : size * (share + 1) // shares]
        if action == DIFFUSE:
            diffuse(tiles, stencil, cells.v, cells.inflow, times_ms[k, 1])
        elif action == DIFFUSE_SLOWLY:
            diffuse(tiles, slow_stencil, cells.v, cells.inflow, times_ms[k, 1])
        else:
            react(tiles, cells, steps[action], start_ms + times_ms[k, 0], times_ms[k, 1])


def _first_paces(
    diffusion: VoxelDiffusion, cells: Cells, ticks: int, pace: int
) -> tuple[Paces, tuple[Group, ...]]:
    tiling, tiles = diffusion.tiling, len(cells.v)
    substeps = np.ceil(PERIOD_MS / diffusion.stencil.longest_ms).astype(np.int32)
    fastest = np.sqrt(diffusion.largest / least_rise_ms(cells.sodium_cap))  # elements/ms
    groups, group_of = form_groups(substeps, ticks)
    paces = Paces(
        np.full(tiles, pace, np.int8),
        substeps,
        np.ceil(PERIOD_MS * fastest).astype(np.int32),
        tiling.places,
        tiling.numbers,
        EXTENTS,
        group_of,
        np.empty((len(groups), tiles), np.int32),
        np.zeros(len(groups), np.int32),
        np.ones(tiles, bool),
    )
    return paces, groups


class FastStepper:
    """One beat on the fast path."""

    def __init__(
        self, diffusion: VoxelDiffusion, cells: Cells, ticks: int, skip: bool, at_rest: bool
    ) -> None:
        self.cells, self.slots, self.ticks, self._skip = cells, diffusion.slots, ticks, skip
        self._paces, groups = _first_paces(diffusion, cells, ticks, ASLEEP if at_rest else BRISK)
        self.moved = self._paces.moved
        self._plans = [plan_period(phase, groups, ticks) for phase in range(CYCLE)]
        steps = cell_steps(list(MODELS)[cells.model], cells.sodium_cap, ticks)
        self._state = self._paces, diffusion.stencil, diffusion.slow_stencil, cells, steps
        if not at_rest:
            cells.activity[:, 0] = CHANGING  # until a first step has shown otherwise

    def advance(self, period: int, stimulator: Stimulator, crew: Crew) -> None:
        """Go through one period."""
        first = period * self.ticks
        stimulated = stimulator.look_ahead(first, first + self.ticks)
        self.cells.activity[stimulated if self._skip else slice(None), 0] |= UPSTROKE
        choose_paces(self._paces, self.cells, period % CYCLE)
        plan, tick = self._plans[period % CYCLE], 0
        while tick < self.ticks:
            stimulator.switch(first + tick)
            end = int(min(stimulator.next_switch() - first, self.ticks))
            self._run(plan, plan.ticks[tick], plan.ticks[end], period * PERIOD_MS, crew)
            tick = end

    def _run(self, plan: Plan, first: int, end: int, start_ms: float, crew: Crew) -> None:
        """Do a range of jobs: in one call, or stage by stage if threads must keep in step."""
        sizes = self._paces.sizes
        if crew.shares(len(self.moved)) == 1:
            _work(0, 1, plan.jobs[first:end], plan.times_ms[first:end], start_ms, *self._state)
            return
        for a, b in pairwise(at for at in plan.stages if first <= at <= end):
            if items := int(sizes[plan.jobs[a:b, 0]].sum()):
                crew.run(_work, items, plan.jobs[a:b], plan.times_ms[a:b], start_ms, *self._state)
