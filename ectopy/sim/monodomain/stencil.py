"""Diffusion on trilinear hexahedra with a lumped mass, as a 27-point stencil on tiles of nodes."""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ectopy.meshes.grid import CORNERS, VoxelGrid
from ectopy.numerics.simd import (
    WIDTH,
    Integer,
    Lanes,
    Memory,
    aligned_zeros,
    kernel,
    shuffle,
    vectorised,
    where,
)

TILE = (2, 2, 4)
LANES = np.array(list(np.ndindex(TILE)))  # (16, 3) where each lane lies in its tile
AROUND = np.array(list(np.ndindex(3, 3, 3))) - 1  # (27, 3) a node or tile, and its neighbours
CENTRE = 13  # the row of AROUND that is zero


@dataclass(frozen=True)
class Tiling:
    """The T tiles that hold a grid's N nodes, in C order."""

    slots: np.ndarray  # (N,) int32: 16 × tile + lane
    places: np.ndarray  # (T, 3) int32 position of each tile in `numbers`
    numbers: np.ndarray  # int32 tile at each position, or -1
    neighbours: np.ndarray  # (T, 27) int32; the tile itself where there is none


def tile_grid(grid: VoxelGrid) -> Tiling:
    """The tiles of `grid`."""
    shape = np.array(grid.mask.shape) // TILE + 1
    place = np.zeros(len(grid.nodes), np.intp)
    lane = np.zeros(len(grid.nodes), np.int32)
    for index, tiles, size in zip(grid.nodes.T, shape, TILE, strict=True):
        place = place * tiles + index // size
        lane = lane * size + index % size
    used = np.zeros(shape, bool)
    used.ravel()[place] = True
    places = np.argwhere(used).astype(np.int32, order="C")
    numbers = np.full(shape, -1, np.int32)
    numbers[used] = own = np.arange(len(places), dtype=np.int32)
    padded = np.pad(numbers, 1, constant_values=-1)
    found = np.stack([padded[tuple((places + 1 + step).T)] for step in AROUND], axis=1)
    neighbours = np.where(found < 0, own[:, None], found)
    return Tiling(numbers.ravel()[place] * WIDTH + lane, places, numbers, neighbours)


_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))  # a symmetric tensor's six entries
_LARGEST_WEIGHT = 32767
_COARSER = _LARGEST_WEIGHT / 127
_CHUNK = 256  # tiles that are rounded at once, in the cache
_STABLE_SHARE = 0.9  # of the longest stable step
# How much of a flux's square each edge of an element shares with its neighbour across the flux.
# Gauss's points integrate the stiffness exactly. Halfway from there to the nodes, the leading
# error is the same in all directions if the fibres follow an axis. If they turn, and
# the anisotropy is as mild as a heart's, the speeds vary least between those two.
EXACT, MIDWAY, BLENDED = 1 / 6, 1 / 8, 1 / 12
_AHEAD = 16  # tiles; how early the weights are fetched from memory


class Stencil(NamedTuple):
    """dV/dt of a node is `scale` times the sum of `weights` × (neighbour's V - own V)."""

    neighbours: Any  # (T, 27) int32 tiles
    weights: Any  # (T, 26, 16) integers: reading them is what limits the speed
    scale: Any  # (T,) float32, 1/ms
    longest_ms: Any  # (T,) float32 stable explicit step

    def rounded(self) -> "Stencil":
        """With weights of 8 bits in place of 16. They do for the gentle slopes behind a wave."""
        weights = aligned_zeros(self.weights.shape, np.int8)
        for first in range(0, len(weights), _CHUNK):
            part = slice(first, first + _CHUNK)
            weights[part] = np.rint(self.weights[part] * np.float32(1 / _COARSER))
        return self._replace(weights=weights, scale=self.scale * np.float32(_COARSER))


@cache
def element_couplings(overlap: float) -> np.ndarray:
    """(6, 8, 27): minus the unit cube's stiffness, by tensor entry, corner and step from it."""
    mass = np.array([[0.5 - overlap, overlap], [overlap, 0.5 - overlap]])
    slope = np.array([[-0.5, -0.5], [0.5, 0.5]])  # the integral of φ'ₐ φ_b
    line = {(0, 0): mass, (1, 0): slope, (0, 1): slope.T, (1, 1): np.array([[1, -1], [-1, 1]])}
    couplings = np.zeros((6, 8, 27))
    for entry, (i, j) in enumerate(_PAIRS):
        x, y, z = (line[axis == i, axis == j] for axis in range(3))
        stiffness = np.kron(np.kron(x, y), z)
        stiffness = stiffness if i == j else stiffness + stiffness.T
        for a, b in product(range(8), repeat=2):
            couplings[entry, a, (CORNERS[b] - CORNERS[a] + 1) @ (9, 3, 1)] = -stiffness[a, b]
    return couplings


def tensor_entries(fibres: np.ndarray, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """(E, 6) entries of the diffusion tensors with these (E,) diffusivities."""
    entries = np.empty((len(fibres), 6), np.float32)
    for entry, (i, j) in enumerate(_PAIRS):
        entries[:, entry] = (along - across) * fibres[:, i] * fibres[:, j] + across * (i == j)
    return entries


def stiffest(along: np.ndarray, across: np.ndarray, overlap: float) -> np.ndarray:
    """The diffusivity that bounds an element's modes, those that twist it included."""
    twisting = (1 - 4 * overlap) * (2 * across + 4 / 3 * np.maximum(along - across, 0))
    return np.maximum(np.maximum(along, across), twisting)


def longest_step_ms(diffusivity: np.ndarray, resolution_mm: float) -> np.ndarray:
    """A stable explicit step: no eigenvalue of an element exceeds 4 `stiffest` / h²."""
    return _STABLE_SHARE * resolution_mm**2 / (2 * np.maximum(diffusivity, 1e-9))


@kernel
def _assemble(
    places: np.ndarray,
    elements: np.ndarray,
    tensors: np.ndarray,
    diffusivity: np.ndarray,
    couplings: np.ndarray,
    weights: np.ndarray,
    scale: np.ndarray,
    largest: np.ndarray,
) -> None:
    rows = np.zeros((WIDTH, 32), np.float32)
    halves = rows.reshape(WIDTH, 2, WIDTH)
    for tile in range(len(places)):
        top = np.float32(1e-20)
        for lane in range(WIDTH):
            x = places[tile, 0] * TILE[0] + LANES[lane, 0] + 1
            y = places[tile, 1] * TILE[1] + LANES[lane, 1] + 1
            z = places[tile, 2] * TILE[2] + LANES[lane, 2] + 1
            for k in range(32):
                rows[lane, k] = 0
            count = 0
            for corner in range(8):
                e = elements[x - (corner >> 2), y - (corner >> 1 & 1), z - (corner & 1)]
                if e >= 0:
                    count += 1
                    largest[tile] = max(largest[tile], diffusivity[e])
                    _add_element(halves, lane, tensors, e, couplings, corner)
            over_mass = np.float32(8 / max(count, 1))
            for k in range(26):
                rows[lane, k] *= over_mass
                top = max(top, abs(rows[lane, k]))
        scale[tile] = top / _LARGEST_WEIGHT
        factor = np.float32(_LARGEST_WEIGHT / top)
        for k in range(26):
            for lane in range(WIDTH):
                weights[tile, k, lane] = np.rint(rows[lane, k] * factor)


@vectorised
def _add_element(
    halves: Memory, lane: Integer, tensors: Memory, e: Integer, couplings: Memory, corner: Integer
) -> None:
    for half in range(2):
        terms = (tensors[e, entry] * couplings[corner, entry, half] for entry in range(6))
        halves[lane, half] = sum(terms, halves[lane, half])


def build_stencil(
    grid: VoxelGrid,
    tiling: Tiling,
    fibres: np.ndarray,
    along: np.ndarray,
    across: np.ndarray,
    overlap: float,
) -> tuple[Stencil, np.ndarray]:
    """The stencil for (E,) diffusivities in mm²/ms, and each tile's (T,) largest over h²."""
    elements = np.full(np.multiply(tiling.numbers.shape, TILE) + 1, -1, np.int32)
    nx, ny, nz = grid.mask.shape
    elements[1 : nx + 1, 1 : ny + 1, 1 : nz + 1][grid.mask] = np.arange(len(fibres), dtype=np.int32)
    couplings = np.zeros((8, 6, 2 * WIDTH), np.float32)
    couplings[..., :26] = np.delete(element_couplings(overlap), CENTRE, axis=2).transpose(1, 0, 2)
    tiles = len(tiling.places)
    weights = aligned_zeros((tiles, 26, WIDTH), np.int16)
    scale, largest = np.zeros((2, tiles), np.float32)
    tensors = tensor_entries(fibres, along, across)
    diffusivity = stiffest(along, across, overlap).astype(np.float32)
    halves = couplings.reshape(8, 6, 2, WIDTH)
    _assemble(tiling.places, elements, tensors, diffusivity, halves, weights, scale, largest)
    scale /= grid.resolution_mm**2
    longest_ms = longest_step_ms(largest, grid.resolution_mm)
    return Stencil(tiling.neighbours, weights, scale, longest_ms), largest / grid.resolution_mm**2


def _shifted(own: Lanes, next_tile: Lanes, axis: int, step: int) -> Lanes:
    """What each lane of `own` sees one node further along `axis`."""
    if step == 0:
        return own
    moved = LANES.copy()
    moved[:, axis] += step
    outside = (moved[:, axis] < 0) | (moved[:, axis] >= TILE[axis])
    picks = np.ravel_multi_index(tuple(moved.T), TILE, mode="wrap") + WIDTH * outside
    return shuffle(own, next_tile, list(picks))


@vectorised
def _diffuse_tile(
    tile: Integer, later: Integer, stencil: Stencil, v: Memory, inflow: Memory, held_ms: Lanes
) -> None:
    for k in range(0, 26, 32 // stencil.weights.item.width):  # each line of the cache
        stencil.weights.prefetch((later, k))
    for k in (0, 13, 26):
        stencil.neighbours.prefetch((later, k))
    inflow.prefetch(later)
    steps = [tuple(step) for step in AROUND]
    seen = {step: v[stencil.neighbours[tile, k]] for k, step in enumerate(steps)}
    for axis in (2, 1, 0):  # turn neighbouring tiles into neighbouring nodes, one axis at a time
        middle = {step: (*step[:axis], 0, *step[axis + 1 :]) for step in steps}
        seen = {step: _shifted(seen[middle[step]], seen[step], axis, step[axis]) for step in steps}
    own = seen.pop((0, 0, 0))
    terms = [stencil.weights[tile, k] * (other - own) for k, other in enumerate(seen.values())]
    partial = [sum(terms[k + 4 :: 4], terms[k]) for k in range(4)]  # four chains run side by side
    exact = stencil.scale[tile] * sum(partial[1:], partial[0])
    longest = stencil.longest_ms[tile]
    memory = where(longest < held_ms, (held_ms - longest) / (held_ms + longest), 0.0)
    inflow[tile] = exact + memory * (inflow[tile] - exact)


@kernel
def diffuse(
    tiles: np.ndarray, stencil: Stencil, v: np.ndarray, inflow: np.ndarray, held_ms: float
) -> None:
    """Set `inflow` to div(D grad V) in `tiles`, for a step of `held_ms`.

    If that is longer than a tile's stable step, its inflow keeps just enough of its last value to
    stay stable (the heavy-ball bound). It then lags a little, which suits slow changes only.
    """
    for k, tile in enumerate(tiles):
        _diffuse_tile(tile, tiles[min(k + _AHEAD, len(tiles) - 1)], stencil, v, inflow, held_ms)
