"""Cells in tiles of 16, and the one time step that every solver takes."""

from functools import reduce
from operator import or_
from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ectopy.numerics.simd import (
    WIDTH,
    Integer,
    Lanes,
    aligned_zeros,
    any_of,
    bits_of,
    clip,
    kernel,
    vectorised,
    where,
)
from ectopy.sim.cells import catalogue
from ectopy.sim.cells.catalogue import (
    MODELS,
    NO_CAP,
    PUBLISHED,
    TABLE_LIMIT_MV,
    TABLE_STEP_MV,
    Conductances,
    voltage_table,
)


class Step(NamedTuple):
    """How to advance the states by `dt`."""

    table: Any
    dt: Any
    # The cell is evaluated at V + inflow_ahead × inflow - current_ahead × current, in ms.
    inflow_ahead: Any
    current_ahead: Any
    gate_lag: Any  # 0 for currents from the new gates, 0.5 for those halfway through the step
    stimulated: Any  # 0 spares reading the stimulus


def fine_step(model: str, dt_ms: float, sodium_cap: float = NO_CAP) -> Step:
    """Gates, then currents from the new gates: accurate through the upstroke.

    Cells that see none of an explicit diffusion step make a wave too slow, and those that see all
    of it too fast. At a quarter, the two first-order errors nearly cancel.
    """
    return Step(voltage_table(model, dt_ms, sodium_cap), dt_ms, dt_ms / 4, 0.0, 0.0, 1)


def long_step(model: str, dt_ms: float, sodium_cap: float = NO_CAP) -> Step:
    """The midpoint rule, for unstimulated cells at rest, on the plateau or repolarising."""
    return Step(voltage_table(model, dt_ms, sodium_cap), dt_ms, dt_ms / 2, dt_ms / 2, 0.5, 0)


def coasting(step: Step) -> Step:
    """No step of the cells: the voltage moves on under the current that they last had."""
    return step._replace(dt=0.0)


ACTIVATION_MV = -20.0  # below the peak of the weakest upstroke that still conducts

# What a tile is doing, as bits of `Cells.activity`. Rates are in mV/ms.
OFF_REST, OFF_PLATEAU, DRIFTING, CHANGING, UPSTROKE, BROKEN = 1, 2, 4, 8, 16, 32
_REST_RATE = 0.1
_FOOT_RATE = 0.5  # a resting cell that rises faster has a wave coming
_WAKING_RATE = 1.5  # and at this rate, so have its neighbours
_PLATEAU_RATE = 0.6
_DRIFTING_RATE = 1.5
_CHANGING_RATE = 3.0
_UPSTROKE_RATE = 8.0
_SODIUM_SPENT = 0.005  # h × j
_CALCIUM_RATE = 0.05  # of a concentration in a millisecond
_REST_MV, _EXCITED_MV, _PLATEAU_MV, _BROKEN_MV = -80.0, -40.0, -25.0, 400.0
_FURTHEST_MV = 20.0  # that a step looks ahead
_SPARE = -1.0  # the cell type of a lane without a cell
_AHEAD = 4  # tiles; how early their states are fetched from memory


class Cells(NamedTuple):
    """T tiles of 16 cells. Arrays are (T, 16) float32 unless marked."""

    model: Any  # position in MODELS
    sodium_cap: Any  # pA/pF
    threshold_mv: Any  # of activation
    g_cal: Any  # these four as in Conductances
    g_kr: Any
    g_k1: Any
    g_na: Any
    v: Any  # mV
    inflow: Any  # mV/ms from the neighbours, set by the solver
    current: Any  # pA/pF outward, stimulus included; held until the cell's next step
    stimulus: Any  # pA/pF, depolarising
    activation_ms: Any  # infinite until then
    states: Any  # (T, S + 1, 16): the model's states after V, then cell type and g_Ks scale
    activity: Any  # (T, 2) int8: as seen from the voltage, and from the other states
    rising: Any  # (T,) int16: a bit for each lane in the foot or the upstroke of a wave


@kernel
def _scatter(states: np.ndarray, slots: np.ndarray, stored: np.ndarray) -> None:
    for n, slot in enumerate(slots):
        for row in range(len(states)):
            stored[slot // WIDTH, row, slot % WIDTH] = states[row, n]


def make_cells(
    model: str,
    states: np.ndarray,
    cell_type: np.ndarray,
    g_ks_scale: np.ndarray,
    slots: np.ndarray | None = None,
    sodium_cap: float = NO_CAP,
    threshold_mv: float = ACTIVATION_MV,
    conductances: Conductances = PUBLISHED,
) -> Cells:
    """N cells with `states` (S, N). Cell n lies in lane `slots[n]`; spare lanes rest."""
    slots = np.arange(len(cell_type)) if slots is None else slots
    tiles = int(slots.max()) // WIDTH + 1
    v, inflow, current, stimulus, activation = (aligned_zeros((tiles, WIDTH)) for _ in range(5))
    rest = catalogue.initial_states(model)[:, 0]
    stored = aligned_zeros((tiles, len(states) + 1, WIDTH))
    stored[:] = np.repeat([*rest[1:], _SPARE, 1.0], WIDTH).astype(np.float32).reshape(-1, WIDTH)
    _scatter(np.ascontiguousarray(states[1:], np.float32), slots.astype(np.int32), stored)
    for row, values in ((-2, cell_type), (-1, g_ks_scale)):
        stored[slots // WIDTH, row, slots % WIDTH] = values
    v[:], activation[:] = rest[0], np.inf
    v.ravel()[slots] = states[0]
    constants = list(MODELS).index(model), *map(float, (sodium_cap, threshold_mv, *conductances))
    flags = np.zeros((tiles, 2), np.int8), np.zeros(tiles, np.int16)
    return Cells._make([*constants, v, inflow, current, stimulus, activation, stored, *flags])


def states_of(cells: Cells, slots: np.ndarray) -> np.ndarray:
    """(S, N) float32 states of the cells in `slots`, as `make_cells` takes them."""
    rows = [cells.v, *cells.states.transpose(1, 0, 2)[:-2]]
    return np.array([row.ravel()[slots] for row in rows])


def _look_up(model: ModuleType, v: Lanes, step: Step) -> SimpleNamespace:
    names = catalogue.table_columns(model, np.zeros(1), 1.0, NO_CAP)
    position = (clip(v, -TABLE_LIMIT_MV, TABLE_LIMIT_MV) + TABLE_LIMIT_MV) / TABLE_STEP_MV
    columns = step.table.interpolate(position, catalogue.TABLE_BLOCKS)
    return SimpleNamespace(**dict(zip(names, columns, strict=False)))


def _gate_targets(model: ModuleType, cell: Any, dt: Lanes) -> dict[str, tuple[Lanes, Lanes]]:
    """Each gate's steady state, and the share of the way there that it goes in this step."""
    table = vars(cell.table)
    gates = {
        name: (table[f"{name}_steady"], table[f"{name}_share"])
        for name in model.voltage_gates(np.zeros(1))
    }
    for name in [name for name in gates if f"{name}_endo" in gates]:
        endo, other = gates.pop(f"{name}_endo"), gates[name]
        gates[name] = where(cell.endo, endo[0], other[0]), where(cell.endo, endo[1], other[1])
    for name, (steady, tau) in model.calcium_gates(cell).items():
        gates[name] = steady, clip(dt / (tau + dt / 2), 0, 1)  # Padé's 1 - exp(-dt / tau)
    return gates


def _inner_activity(cell: Any, current: Lanes, rates: dict[str, Lanes]) -> Integer:
    """What the voltage's rate does not show: its level, open sodium channels, and calcium."""
    y = vars(cell.y)
    sodium_flows = (cell.v > -60) & (y["h"] * y["j"] > _SODIUM_SPENT)
    calcium_rises = rates["ca_i"] > _CALCIUM_RATE * y["ca_i"]
    moving = [abs(rates[name]) > _CALCIUM_RATE * y[name] for name in rates if name[:3] == "ca_"]
    return (
        any_of(sodium_flows) * UPSTROKE
        + any_of(calcium_rises) * CHANGING
        + any_of(reduce(or_, moving)) * DRIFTING
        + any_of((cell.v < _PLATEAU_MV) & ~cell.spare) * OFF_PLATEAU
        + any_of((cell.v > _REST_MV) | (abs(current) > _REST_RATE)) * OFF_REST
    )


def _step_model(model: ModuleType, tile: Integer, later: Integer, cells: Cells, step: Step) -> None:
    rows = {name: row for row, name in enumerate(list(model.INITIAL)[1:])}
    ahead = step.inflow_ahead * cells.inflow[tile] - step.current_ahead * cells.current[tile]
    v = cells.v[tile] + clip(ahead, -_FURTHEST_MV, _FURTHEST_MV)
    table = _look_up(model, v, step)
    for row in range(len(rows) + 2):
        cells.states.prefetch((later, row))
    for field in (cells.stimulus, cells.activation_ms):
        field.prefetch(later * step.stimulated)
    y = {name: cells.states[tile, row] for name, row in rows.items()}
    kind = cells.states[tile, len(rows)]
    cell = SimpleNamespace(
        v=v,
        dt=step.dt,
        y=SimpleNamespace(**y),
        table=table,
        spare=kind < _SPARE / 2,
        endo=kind < 0.5,
        mid=abs(kind - 1) < 0.5,
        g_ks_scale=cells.states[tile, len(rows) + 1],
        sodium_cap=cells.sodium_cap,
        **{name: getattr(cells, name) for name in Conductances._fields},
        stimulus=cells.stimulus[tile * step.stimulated] * step.stimulated.lanes(),
    )
    for name, (steady, share) in _gate_targets(model, cell, step.dt).items():
        change = (steady - y[name]) * share
        cells.states[tile, rows[name]] = new = y[name] + change
        # The gate's mean over the step, nearly: a fast one covers most of its way early.
        setattr(cell.y, name, new - change * (step.gate_lag - 0.44 * step.gate_lag * share**2))
    current, rates = model.currents(cell)
    cells.current[tile] = current = where(cell.spare, 0.0, current)
    for name, rate in rates.items():
        cells.states[tile, rows[name]] = y[name] + step.dt * rate
    cells.activity[tile, 1] = _inner_activity(cell, current, rates)


@vectorised
def _step_states(tile: Integer, later: Integer, cells: Cells, step: Step) -> None:
    """Advance a tile's gates and concentrations, and renew its current. Fetch tile `later`."""
    for number, model in enumerate(MODELS.values()):
        with cells.model.when(number):
            _step_model(model, tile, later, cells, step)


@vectorised
def _step_voltage(tile: Integer, later: Integer, cells: Cells, t_ms: Lanes, dt: Lanes) -> None:
    """Advance a tile's voltage from `t_ms`, and note its activation times and activity."""
    for field in (cells.v, cells.inflow, cells.current):
        field.prefetch(later)
    old, rate = cells.v[tile], cells.inflow[tile] - cells.current[tile]
    cells.v[tile] = new = old + dt * rate
    crossing = (old < cells.threshold_mv) & ~(new < cells.threshold_mv)
    with any_of(crossing).when(1):
        earlier, now = cells.activation_ms[tile], t_ms + (cells.threshold_mv - old) / rate
        cells.activation_ms[tile] = where(crossing & (now < earlier), now, earlier)
    resting = new < _EXCITED_MV
    cells.rising[tile] = bits_of(rate > where(resting, _WAKING_RATE, _UPSTROKE_RATE))
    upstroke = (resting & (rate > _FOOT_RATE)) | (abs(rate) > _UPSTROKE_RATE)
    cells.activity[tile, 0] = (
        any_of(abs(rate) > _REST_RATE) * OFF_REST
        + any_of(abs(rate) > _PLATEAU_RATE) * OFF_PLATEAU
        + any_of(abs(rate) > _DRIFTING_RATE) * DRIFTING
        + any_of(abs(rate) > _CHANGING_RATE) * CHANGING
        + any_of(upstroke) * UPSTROKE
        + any_of(~(abs(new) < _BROKEN_MV)) * BROKEN
    )


@kernel
def react(tiles: np.ndarray, cells: Cells, step: Step, t_ms: float, dt: float) -> None:
    """Advance the states of `tiles` by `step`, and their voltage by `dt`."""
    ahead = _AHEAD if step.dt > 0 else 4 * _AHEAD
    for k, tile in enumerate(tiles):
        later = tiles[min(k + ahead, len(tiles) - 1)]
        if step.dt > 0:
            _step_states(tile, later, cells, step)
        _step_voltage(tile, tiles[min(k + ahead + 1, len(tiles) - 1)], cells, t_ms, dt)


@kernel
def run_alone(cells: Cells, step: Step, trace: np.ndarray) -> None:
    """Take a step of uncoupled cells for each row of `trace` (steps, T, 16), which gets V."""
    tiles = np.arange(len(cells.v)).astype(np.int32)
    for k in range(len(trace)):
        react(tiles, cells, step, 0.0, step.dt)
        for tile in tiles:
            for lane in range(WIDTH):
                trace[k, tile, lane] = cells.v[tile, lane]
