"""Activation times as shortest paths through the muscle, for sixteen beats at once.

The muscle as a graph, whose shortest paths are the activation times.

A node is joined to the 98 around it, out to two steps, wherever the straight way stays in the
muscle. Paths then run nearly straight in every direction.

Sweeps run from each corner in turn. A node takes the earliest arrival from its neighbours, and
is visited again only when one of them has changed. Rounded addition is monotone, so there is one
state in which nothing changes: the times are Dijkstra's to the bit, whatever the order of visits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import gcd

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ectopy.meshes.grid import CORNERS, VoxelGrid
from ectopy.numerics.jit import compiled, vectorisable
from ectopy.numerics.simd import (
    WIDTH,
    Integer,
    Lanes,
    Memory,
    aligned_zeros,
    any_of,
    kernel,
    vectorised,
    where,
)
from ectopy.sim.eikonal.potentials import coupled_levels
from ectopy.sim.tissue import Stimulus, Tissue

REACH = 2
STEPS = np.array([s for s in product(range(-REACH, REACH + 1), repeat=3) if gcd(*s) == 1])
HALF = len(STEPS) // 2  # the second half is the first, reversed and negated
LATENCY_MS = 1.0  # from the start of a stimulus to the upstroke


@dataclass(frozen=True)
class Links:
    """Which of a grid's N nodes are joined, whatever the speeds.

    The nodes have places in a box with a margin, so that a step is one offset everywhere.
    """

    places: np.ndarray  # (N,) uint32
    strides: np.ndarray  # (3,) of the box
    size: int  # of the box
    behind: np.ndarray  # (N, 49) int32 the node that each of the first steps leads to, or -1
    orders: np.ndarray  # (4, N) uint32 nodes, row by row from each corner of the box's first face


@dataclass(frozen=True)
class Graph:
    """A tissue with N nodes and M junctions, as the eikonal solver sees it."""

    tissue: Tissue
    links: Links
    times_ms: np.ndarray  # (N, 98) float32 of each step; inf for no edge
    junction_balls: sparse.csr_matrix  # (M, N) the nodes that each junction stimulates
    levels: np.ndarray  # (N,) float32 each node's g_Ks, as a place among the templates


def build_graph(tissue: Tissue, like: Graph | None = None) -> Graph:
    """Join the nodes; an edge's time follows from the mean metric of its two ends.

    What the tissue has in common with that of `like`, an earlier graph, is not computed again.
    """

    def same(*names: str) -> bool:
        if like is None or like.tissue.grid is not tissue.grid:
            return False
        return all(np.array_equal(getattr(like.tissue, n), getattr(tissue, n)) for n in names)

    links = like.links if like and same() else _link(tissue.grid)
    timed = same("speed_along", "speed_across", "fibres")
    times_ms = like.times_ms if like and timed else _edge_times(tissue, links)
    cells = same("cell_type", "g_ks_scale")
    levels = like.levels if like and cells else coupled_levels(tissue)
    return Graph(tissue, links, times_ms, junction_balls(tissue), levels)


def junction_balls(tissue: Tissue) -> sparse.csr_matrix:
    """(M, N) nonzero where a junction stimulates a node. A node belongs to the nearest one."""
    grid, junctions = tissue.grid, tissue.junctions
    if junctions is None or not len(junctions.nodes):
        return sparse.csr_matrix((0, len(grid.nodes)))
    centres, reach = grid.nodes[junctions.nodes], junctions.radius_mm / grid.resolution_mm + 1e-6
    steps = np.argwhere(np.ones([2 * int(reach) + 1] * 3)) - int(reach)
    around = centres[:, None] + steps[np.linalg.norm(steps, axis=1) <= reach]
    covered = np.zeros(np.add(grid.mask.shape, 1), bool)
    covered[tuple(around.clip(0, grid.mask.shape).T)] = True
    near = np.flatnonzero(covered[tuple(grid.nodes.T)])
    junction = KDTree(centres).query(grid.nodes[near])[1]
    shape = len(centres), len(grid.nodes)
    return sparse.csr_matrix((np.ones(len(near)), (junction, near)), shape)


def junction_stimuli(tissue: Tissue, start_ms: np.ndarray) -> list[Stimulus]:
    """A stimulus at each junction whose time in `start_ms` (M,) is finite."""
    balls = junction_balls(tissue)
    starts = zip(np.split(balls.indices, balls.indptr[1:-1]), start_ms, strict=True)
    return [Stimulus(nodes, float(t)) for nodes, t in starts if len(nodes) and np.isfinite(t)]


def _link(grid: VoxelGrid) -> Links:
    shape = (np.ptp(grid.nodes, axis=0) + 1 + 2 * REACH) | 1  # odd strides spread over the cache
    strides = np.array([shape[1] * shape[2], shape[2], 1])
    places = ((grid.nodes - grid.nodes.min(axis=0) + REACH) @ strides).astype(np.uint32)
    numbers = np.full(shape.prod(), -1, np.int32)
    numbers[places] = np.arange(len(places))
    adjacent = np.zeros(len(numbers), np.int32)  # a bit for each of the 27 that shares an element
    for corner, nodes in zip(CORNERS, grid.elements.T, strict=True):
        adjacent[places[nodes]] |= _bits(CORNERS - corner).sum()
    halves = np.stack([np.sign(STEPS), STEPS - np.sign(STEPS)], axis=1)[:HALF]
    behind = _behind(places, numbers, adjacent, halves @ strides, _bits(halves))
    flipped = (numbers.reshape(shape)[:, ::y, ::z] for y, z in product((1, -1), repeat=2))
    orders = [box[box >= 0] for box in flipped]
    return Links(places, strides, len(numbers), behind, np.array(orders, np.uint32))


def _bits(steps: np.ndarray) -> np.ndarray:
    return 1 << (steps + 1) @ (9, 3, 1)


@compiled
def _behind(
    places: np.ndarray,
    numbers: np.ndarray,
    adjacent: np.ndarray,
    offsets: np.ndarray,
    bits: np.ndarray,
) -> np.ndarray:
    """A step is an edge if its two halves, in either order, each stay inside an element."""
    behind = np.empty((len(places), HALF), np.int32)
    for node, at in enumerate(places):
        for s in range(HALF):
            joined = False
            for first in range(2):
                onward = adjacent[np.uint64(at + offsets[s, first])] & bits[s, 1 - first]
                joined |= (adjacent[at] & bits[s, first] != 0) & (onward != 0)
            end = numbers[np.uint64(at + offsets[s, 0] + offsets[s, 1])]
            behind[node, s] = end if joined else -1
    return behind


def _edge_times(tissue: Tissue, links: Links) -> np.ndarray:
    grid = tissue.grid
    steps = np.zeros((3, 64), np.float32)  # whole vectors
    steps[:, :HALF] = STEPS[:HALF].T * grid.resolution_mm
    own = np.zeros((len(grid.nodes), steps.shape[1]), np.float32)
    speeds = tissue.speed_along.astype(np.float32), tissue.speed_across.astype(np.float32)
    _step_times(grid.elements, grid.in_lattice(tissue.fibres), *speeds, steps, own)
    times_ms = np.empty((len(own), len(STEPS)), np.float32)
    _both_ends(links.behind, own, times_ms)
    return times_ms


@vectorisable
def _step_times(
    elements: np.ndarray,
    fibres: np.ndarray,
    along: np.ndarray,
    across: np.ndarray,
    steps: np.ndarray,
    own: np.ndarray,
) -> None:
    """Set `own` to half the time of each step, as a mean over the elements around each node."""
    time, count = np.empty(steps.shape[1], np.float32), np.zeros(len(own), np.float32)
    for e in range(len(elements)):
        slow = np.float32(1 / across[e] ** 2)
        excess = np.float32(1 / along[e] ** 2 - slow)
        f, g, h = fibres[e, 0], fibres[e, 1], fibres[e, 2]
        for s in range(len(time)):
            x, y, z = steps[0, s], steps[1, s], steps[2, s]
            time[s] = np.sqrt(
                slow * (x * x + y * y + z * z) + excess * (f * x + g * y + h * z) ** 2
            )
        for node in elements[e]:
            count[node] += 2
            for s in range(len(time)):
                own[node, s] += time[s]
    for node in range(len(own)):
        share = np.float32(1) / count[node]
        for s in range(len(time)):
            own[node, s] *= share


@compiled
def _both_ends(behind: np.ndarray, own: np.ndarray, times: np.ndarray) -> None:
    for node in range(len(own)):
        for s in range(2 * HALF):
            times[node, s] = np.inf
        for s in range(HALF):  # these lead to lower numbers, whose rows are begun
            if behind[node, s] >= 0:
                end = np.uint32(behind[node, s])
                times[node, s] = times[end, 2 * HALF - 1 - s] = own[node, s] + own[end, s]


_AHEAD = 8  # nodes; how early their edges are fetched from memory
_CHAINS = 4  # of minima, which the processor overlaps


def activation_times(graph: Graph, beats: Sequence[Sequence[Stimulus]]) -> np.ndarray:
    """(beats, N) float32 ms, from each beat's stimuli; NaN where the wave never arrives."""
    links, balls, junctions = graph.links, graph.junction_balls, graph.tissue.junctions
    sources, delay = np.zeros(0, np.uint32), np.zeros((0, 0), np.float32)
    if junctions is not None:
        sources = links.places[junctions.nodes]
        delay = np.ascontiguousarray(junctions.delay_ms + LATENCY_MS, np.float32)
    network = sources, delay, balls.indptr, links.places[balls.indices]
    result = np.empty((len(beats), len(links.places)), np.float32)
    times = aligned_zeros((links.size, WIDTH))  # no edge leads to a place that holds no node
    for first in range(0, len(beats), WIDTH):
        batch = result[first : first + WIDTH]
        batch[:] = np.inf
        for row, stimuli in zip(batch, beats[first : first + WIDTH], strict=True):
            for stimulus in stimuli:
                start_ms = np.float32(stimulus.start_ms + LATENCY_MS)
                row[stimulus.nodes] = np.minimum(row[stimulus.nodes], start_ms)
        _settle(batch, times, links.places, links.strides, links.orders, graph.times_ms, network)
    return result


def _earlier(a: Lanes, b: Lanes) -> Lanes:
    return where(a < b, a, b)


def _lower(times: Memory, at: Integer, arrival: Lanes, changed: Memory) -> None:
    changed[0] = any_of(arrival < times[at])
    times[at] = _earlier(arrival, times[at])


@vectorised
def _visit(
    times: Memory,
    at: Integer,
    x: Integer,
    y: Integer,
    edges: Memory,
    node: Integer,
    later: Integer,
    changed: Memory,
) -> None:
    for s in range(0, len(STEPS), WIDTH):
        edges.prefetch((later, s))
    chains: list[Lanes] = []
    for s, (i, j, k) in enumerate(STEPS):
        arrival = times[at + x * i + y * j + k] + edges[node, s]
        chains.append(_earlier(arrival, chains.pop(0)) if s >= _CHAINS else arrival)
    _lower(times, at, reduce(_earlier, chains), changed)


@vectorised
def _take(times: Memory, at: Integer, source: Memory, row: Integer, changed: Memory) -> None:
    _lower(times, at, source[row], changed)


@vectorised
def _conduct(fired: Memory, j: Integer, entered: Memory, i: Integer, delay: Memory) -> None:
    fired[j] = _earlier(entered[i] + delay[i, j], fired[j])


@kernel
def _wake(stale: np.ndarray, at: int, x: int, y: int) -> None:
    """Mark the neighbours of a place for a visit."""
    for i in range(-REACH, REACH + 1):
        for j in range(-REACH, REACH + 1):
            for k in range(-REACH, REACH + 1):
                stale[np.uint64(at + i * x + j * y + k)] = True


@kernel
def _settle(
    batch: np.ndarray,
    times: np.ndarray,
    places: np.ndarray,
    strides: np.ndarray,
    orders: np.ndarray,
    edges: np.ndarray,
    network: tuple[np.ndarray, ...],
) -> None:
    """Lower the times in `batch`, (16 or fewer, N), until no edge or junction is any quicker."""
    sources, delay, ball_start, ball_places = network
    x, y, count = strides[0], strides[1], len(places)
    stale, changed = np.zeros(len(times), np.bool_), np.zeros(1, np.int32)
    for node, at in enumerate(places):
        for lane in range(WIDTH):
            times[at, lane] = batch[lane, node] if lane < len(batch) else np.inf
            if times[at, lane] < np.inf:
                _wake(stale, np.int64(at), x, y)
    entered = np.full((len(sources), WIDTH), np.inf, np.float32)
    fired = entered.copy()

    sweep, busy = 0, True
    while busy:
        order, backward, busy = orders[sweep // 2 % len(orders)], sweep % 2, False
        for step in range(count):
            node = order[count - 1 - step if backward else step]
            at = places[node]
            if stale[at]:
                ahead = min(step + _AHEAD, count - 1)
                later = order[count - 1 - ahead if backward else ahead]
                _visit(times, at, x, y, edges, node, later, changed)
                if changed[0]:
                    _wake(stale, np.int64(at), x, y)
                    busy = True
                stale[at] = False
        for i, at in enumerate(sources):
            _take(entered, i, times, at, changed)
            for j in range(len(sources) if changed[0] else 0):
                _conduct(fired, j, entered, i, delay)
        for j in range(len(sources)):
            for at in ball_places[ball_start[j] : ball_start[j + 1]]:
                _take(times, at, fired, j, changed)
                if changed[0]:
                    _wake(stale, np.int64(at), x, y)
                    busy = True
        sweep += 1

    for node, at in enumerate(places):
        for lane in range(len(batch)):
            batch[lane, node] = times[at, lane] if times[at, lane] < np.inf else np.nan
