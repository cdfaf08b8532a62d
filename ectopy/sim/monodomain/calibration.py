"""The diffusivities that give wanted wave speeds on a given grid, with a given time step.

A plane wave in a lattice direction n sees the grid as a cable, since V depends on n · index
alone. Sixteen such cables, in several directions and at several angles to the fibres, run side
by side with the solver's own cells and stencil. The diffusivities are adjusted until the speeds
are right on average. That is done for rungs of a fixed ladder of speeds, and interpolated.

Where all fibres are parallel, the cables take that fibre, and choose the better of two stencils.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from ectopy.errors import InputError
from ectopy.numerics.simd import WIDTH, Integer, Memory, kernel, vectorised
from ectopy.sim.cells.catalogue import NO_CAP, Conductances
from ectopy.sim.cells.pacing import paced_states
from ectopy.sim.cells.stepping import Cells, Step, coasting, fine_step, make_cells, react
from ectopy.sim.monodomain.options import MonodomainSettings
from ectopy.sim.monodomain.stencil import (
    AROUND,
    BLENDED,
    CENTRE,
    EXACT,
    MIDWAY,
    element_couplings,
    longest_step_ms,
    stiffest,
    tensor_entries,
)
from ectopy.sim.monodomain.stepper import PERIOD_MS, ticks_per_period
from ectopy.sim.tissue import Stimulus

SLOWEST, FASTEST = 0.1, 3.0  # m/s
_RUNG = 1.25  # the ratio of neighbouring speeds on the ladder
_DIRECTIONS = np.array([(1, 0, 0), (1, 1, 0), (1, 1, 1), (2, 1, 0)])
_ALL_DIRECTIONS = np.array([*AROUND[CENTRE + 1 :], (1, 2, 0), (0, 1, 2), (2, 0, 1)])
_REACH = 3  # the furthest cable node that a stencil touches
_MARKS = np.array([4, 11, 19, 23])  # end of the stimulus, two timing points, end; in front widths
_ROUNDS = 20
_WORST_ALLOWED = 0.25  # relative error of a speed
_MILD = 1.8  # the ratio of speeds along and across, up to which the midway stencil errs less
_TRUE_RISE_MS = 0.2  # D / speed² on a fine grid
_TYPICAL_MS = 60.0  # assumed: the middle of an ectopic beat


@dataclass(frozen=True)
class Scheme:
    """All that decides a wave's speed, besides the diffusivities."""

    model: str
    resolution_mm: float
    dt_ms: float
    sodium_cap: float  # pA/pF
    overlap: float = EXACT  # of the stencil
    fibre: tuple[float, ...] | None = None  # if the tissue has only one
    g_k1: float = 1.0  # which holds the rest, and so sets the threshold
    g_na: float = 1.0


def scheme_for(
    settings: MonodomainSettings, resolution_mm: float, g_k1: float = 1.0, g_na: float = 1.0
) -> Scheme:
    """The scheme that `settings` ask for. The cap makes the upstroke about two elements long."""
    cap = 40 / resolution_mm if settings.widen_front else NO_CAP
    dt_ms = PERIOD_MS / ticks_per_period(settings.step_ms(resolution_mm))
    return Scheme(settings.cell_model, resolution_mm, dt_ms, cap, g_k1=g_k1, g_na=g_na)


def plane_speed(along: float, across: float, cosine: np.ndarray) -> np.ndarray:
    """The speed of a plane wave whose normal has this `cosine` to the fibres."""
    return np.sqrt(across**2 + (along**2 - across**2) * cosine**2)


@cache
def _cables(fibre: tuple[float, ...] | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cable's (16, 3) lattice direction, (16, 3) fibre, and (16,) cosine between them."""
    if fibre:
        cosine = _ALL_DIRECTIONS @ fibre / np.linalg.norm(_ALL_DIRECTIONS, axis=1)
        return _ALL_DIRECTIONS, np.tile(fibre, (WIDTH, 1)), cosine
    fibres = []
    for direction in _DIRECTIONS:
        normal = direction / np.linalg.norm(direction)
        first = np.cross(normal, (0, 0, 1) if direction.sum() > 1 else (0, 1, 0.4))
        first /= np.linalg.norm(first)
        second = np.cross(normal, first)
        fibres += [normal, first, second, (normal + (first + second) / 2**0.5) / 2**0.5]
    return np.repeat(_DIRECTIONS, 4, axis=0), np.array(fibres), np.tile([1, 0, 0, 0.5**0.5], 4)


@vectorised
def _couple(node: Integer, other: Integer, weights: Memory, gap: Integer, cells: Cells) -> None:
    flow = weights[gap] * (cells.v[other] - cells.v[node])
    cells.inflow[node] = cells.inflow[node] + flow
    cells.inflow[other] = cells.inflow[other] - flow


@kernel
def _diffuse_cables(cells: Cells, weights: np.ndarray) -> None:
    for node in range(len(cells.v)):
        for lane in range(WIDTH):
            cells.inflow[node, lane] = 0
        for gap in range(min(_REACH, node)):
            _couple(node, node - gap - 1, weights, gap, cells)


@kernel
def _run_cables(
    cells: Cells, weights: np.ndarray, steps: tuple[Step, Step], substeps: int, first: int, end: int
) -> None:
    nodes, dt = np.arange(len(cells.v)).astype(np.int32), steps[0].dt / substeps
    for k in range(first * substeps, end * substeps):
        _diffuse_cables(cells, weights)
        react(nodes, cells, steps[1 if k % substeps else 0], k * dt, dt)


def cable_speeds(scheme: Scheme, along: float, across: float, slowest: float) -> np.ndarray:
    """(16,) m/s in the cables for two diffusivities; NaN where far slower than `slowest`."""
    directions, fibres, _ = _cables(scheme.fibre)
    h, largest = scheme.resolution_mm, max(along, across)
    tensors = tensor_entries(fibres, np.array(along), np.array(across))
    stencils = tensors @ element_couplings(scheme.overlap).sum(axis=1) / h**2
    gaps = directions @ AROUND.T
    weights = np.array([(stencils * (gaps == k + 1)).sum(1) for k in range(_REACH)], np.float32)
    spacing = h / np.linalg.norm(directions, axis=1)
    width = max(h, 0.7 * math.sqrt(largest))
    stimulated, first, last, end = np.round(_MARKS[:, None] * width / spacing).astype(int)
    kind, scale = np.full(end.max() * WIDTH, 2), np.ones(end.max() * WIDTH)
    factors = Conductances(g_k1=scheme.g_k1, g_na=scheme.g_na)
    states = paced_states(scheme.model, kind, scale, conductances=factors)
    cells = make_cells(
        scheme.model, states, kind, scale, None, scheme.sodium_cap, conductances=factors
    )
    step = fine_step(scheme.model, scheme.dt_ms, scheme.sodium_cap)
    longest_ms = longest_step_ms(stiffest(np.array(along), np.array(across), scheme.overlap), h)
    substeps = math.ceil(scheme.dt_ms / longest_ms)
    cells.stimulus[np.arange(end.max())[:, None] < stimulated] = Stimulus.amplitude
    ticks, lanes = round(Stimulus.duration_ms / scheme.dt_ms), np.arange(WIDTH)
    for tick in range(0, round(2 * _MARKS[2] * width / slowest / scheme.dt_ms) + ticks, ticks):
        _run_cables(cells, weights, (step, coasting(step)), substeps, tick, tick + ticks)
        cells.stimulus[:] = 0
        if np.isfinite(cells.activation_ms[last, lanes]).all():
            break
    times = np.where(np.isinf(cells.activation_ms), np.nan, cells.activation_ms)
    return (last - first) * spacing / (times[last, lanes] - times[first, lanes])


def _lead(diffusivity: np.ndarray, speed: np.ndarray) -> np.ndarray:
    """How much faster than asked a plane wave is made, as a share.

    A convex front is slowed by D × curvature, and a coarse grid's D is too large. This makes up
    for the excess at the curvature that a wave has _TYPICAL_MS after leaving a point.
    """
    rise_ms = np.clip(diffusivity / speed**2 - _TRUE_RISE_MS, 0, 3)
    return 2 * rise_ms / _TYPICAL_MS


def _misfit(
    scheme: Scheme, log_d: np.ndarray, along: float, across: float
) -> tuple[np.ndarray, float]:
    """Of log(reached / wanted speed): its (2,) means along and across, and its largest size."""
    cosine = _cables(scheme.fibre)[2]
    speeds = cable_speeds(scheme, math.exp(log_d[0]), math.exp(log_d[1]), min(along, across))
    errors = np.log(np.nan_to_num(speeds / plane_speed(along, across, cosine), nan=0.5))
    means = np.array([np.average(errors, weights=w) for w in (cosine**2, 1 - cosine**2)])
    return means - _lead(np.exp(log_d), np.array([along, across])), np.abs(errors).max()


@lru_cache(maxsize=4096)
def _fit(scheme: Scheme, along: float, across: float) -> np.ndarray:
    """(3,) logarithms of the two diffusivities, by the secant method, and the worst error left."""
    speeds = np.array([along, across])
    upstroke_ms = 0.2 + 33 / scheme.sodium_cap
    log_d = np.log(upstroke_ms * speeds**2 + 0.17 * scheme.resolution_mm * speeds)
    (misfit, worst), slope = _misfit(scheme, log_d, along, across), np.full(2, 0.55)
    for _ in range(_ROUNDS):
        if np.abs(misfit).max() < 0.002:
            break
        change = np.clip(-misfit / slope, -0.7, 0.7)
        log_d, before = log_d + change, misfit
        misfit, worst = _misfit(scheme, log_d, along, across)
        slope = np.clip((misfit - before) / np.where(change == 0, 1, change), 0.45, 4)
    if np.abs(misfit).max() > 0.1:
        raise InputError(
            f"a grid of {scheme.resolution_mm:g} mm cannot carry waves of about {along:.2f} m/s "
            f"along and {across:.2f} across the fibres; use a finer grid or less anisotropy"
        )
    return np.append(log_d, worst)


def check_speeds(speeds: np.ndarray) -> None:
    """Refuse speeds that are off the ladder."""
    if not SLOWEST <= speeds.min() <= speeds.max() <= FASTEST:
        raise InputError(f"wave speeds must lie between {SLOWEST:g} and {FASTEST:g} m/s")


def for_fibre(scheme: Scheme, fibre: np.ndarray, along: np.ndarray, across: np.ndarray) -> Scheme:
    """`scheme` for a tissue with one (3,) `fibre`, with the stencil that errs less in it."""
    check_speeds(np.array([along, across]))
    typical = (float(np.median(np.asarray(v, np.float32))) for v in (along, across))
    own, speeds = replace(scheme, fibre=tuple(fibre.tolist())), tuple(typical)
    errors = {}
    for candidate in (own, replace(own, overlap=BLENDED)):
        with suppress(InputError):
            errors[candidate] = _fit(candidate, *speeds)[2]
    return min(errors, key=errors.__getitem__, default=own)


def for_turning_fibres(scheme: Scheme, along: np.ndarray, across: np.ndarray) -> Scheme:
    """`scheme` with the stencil that errs less in most of a tissue with these (E,) speeds."""
    return replace(scheme, overlap=MIDWAY) if np.mean(along < _MILD * across) > 0.5 else scheme


def _on_ladder(scheme: Scheme, speeds: np.ndarray) -> list[np.ndarray]:
    """The three values of `_fit`, out of their logarithms, for (2, E) speeds."""
    position = np.log(speeds / np.float32(SLOWEST)) / np.float32(math.log(_RUNG))
    rung = position.astype(np.int16)
    share = position - rung
    rungs = int(math.log(FASTEST / SLOWEST, _RUNG)) + 2
    below = rung[0] * rungs + rung[1]
    corners = (0, 1, rungs, rungs + 1)
    ladder = np.zeros((3, rungs**2), np.float32)
    for index in np.unique(np.flatnonzero(np.bincount(below))[:, None] + corners):
        ladder[:, index] = _fit(scheme, *(SLOWEST * _RUNG**k for k in divmod(int(index), rungs)))
    result = []
    for row in ladder:
        a, b, c, d = (row[below + corner] for corner in corners)
        low, high = a + (b - a) * share[1], c + (d - c) * share[1]
        result.append(np.exp(low + (high - low) * share[0]))
    return result


def diffusivities(
    scheme: Scheme, along: np.ndarray, across: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(E,) float32 mm²/ms along and across the fibres, for (E,) speeds in m/s."""
    speeds = np.array([along, across], np.float32)
    check_speeds(speeds)
    if scheme.fibre and not np.ptp(speeds, axis=1).any():
        fitted = np.exp(_fit(scheme, *speeds[:, 0].tolist()))
        result = [np.full(len(along), value, np.float32) for value in fitted]
    else:
        result = _on_ladder(scheme, speeds)
    if (worst := result[2].max() - 1) > _WORST_ALLOWED:
        raise InputError(
            f"on a grid of {scheme.resolution_mm:g} mm, the wave speeds would err by {worst:.0%} "
            "in some directions; use a finer grid, widen_front, or less anisotropy"
        )
    return result[0], result[1]
