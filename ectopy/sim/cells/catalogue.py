"""The table of cell models, and their functions of the voltage in tabulated form.

A model is a module with `INITIAL`, `voltage_gates`, `voltage_factors`, `calcium_gates` and
`currents`.
"""

from functools import lru_cache
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ectopy.errors import InputError
from ectopy.numerics.simd import WIDTH, aligned_zeros
from ectopy.sim.cells import tt2004, tt2006
from ectopy.sim.cells.tusscher import OFFSETS

MODELS: dict[str, ModuleType] = {"tt2004": tt2004, "tt2006": tt2006}

TABLE_LIMIT_MV = 160.0  # the tables span plus and minus this, and hold their end values beyond
TABLE_STEP_MV = 0.25
TABLE_BLOCKS = 2  # a row has this many blocks of 16 columns
NO_CAP = 1e6  # pA/pF
_UNCAPPED_PEAK = 240.0  # pA/pF; a cap slows inactivation by this over the cap, keeping the charge
_TINY = 1e-12  # products of smaller gates would be subnormal, which some processors do slowly


class Conductances(NamedTuple):
    """Factors on the published conductances, for all of a tissue's cells alike."""

    g_cal: float = 1.0  # the L-type calcium current
    g_kr: float = 1.0  # the rapid delayed rectifier
    g_k1: float = 1.0  # the inward rectifier
    g_na: float = 1.0  # the fast sodium current


PUBLISHED = Conductances()


def cell_model(name: str) -> ModuleType:
    """The model called `name`."""
    if name not in MODELS:
        raise InputError(f"no cell model {name!r}; choose from {', '.join(MODELS)}")
    return MODELS[name]


def least_rise_ms(sodium_cap: float) -> float:
    """A lower bound on D / speed² of a plane wave: the time constant of its foot."""
    return 0.16 + 25 / sodium_cap


def sodium_speed_share(g_na: float) -> float:
    """What a factor of 0.3 to 2 on g_Na makes of a wave's speed, fitted to a fine cable."""
    return float(g_na ** (0.345 - 0.048 * np.log(g_na)))


def initial_states(name: str) -> np.ndarray:
    """(S, 3) float32 published states of the three cell types, as stored; row 0 is V."""
    rows = [
        np.broadcast_to(value, 3) - OFFSETS.get(state, 0.0)
        for state, value in cell_model(name).INITIAL.items()
    ]
    return np.array(rows, np.float32)


def table_columns(
    model: ModuleType, v: np.ndarray, dt_ms: float, sodium_cap: float
) -> dict[str, np.ndarray]:
    """Each gate's steady state and the share of the way there in one step, and the factors."""
    columns = model.voltage_factors(v)
    for gate, (steady, tau) in model.voltage_gates(v).items():
        if gate == "h":
            tau = np.where(v < -40, tau, tau * max(1.0, _UNCAPPED_PEAK / sodium_cap))
        columns[f"{gate}_steady"] = np.maximum(steady, _TINY)
        columns[f"{gate}_share"] = -np.expm1(-dt_ms / tau)  # Rush and Larsen's exact step
    return columns


@lru_cache(maxsize=32)
def voltage_table(name: str, dt_ms: float, sodium_cap: float) -> np.ndarray:
    """(rows, TABLE_BLOCKS, 16) float32 `table_columns`, one row a voltage."""
    v = np.arange(-TABLE_LIMIT_MV, TABLE_LIMIT_MV + 2 * TABLE_STEP_MV, TABLE_STEP_MV)
    columns = table_columns(cell_model(name), v, dt_ms, sodium_cap)
    table = aligned_zeros((len(v), TABLE_BLOCKS * WIDTH))
    table[:, : len(columns)] = np.column_stack(list(columns.values()))
    return table.reshape(len(v), TABLE_BLOCKS, WIDTH)
