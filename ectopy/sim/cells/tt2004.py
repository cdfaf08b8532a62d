"""The human ventricular cell of ten Tusscher, Noble, Noble and Panfilov (2004)."""

from typing import Any

import numpy as np

from ectopy.numerics.simd import Lanes, exp, where
from ectopy.sim.cells import tusscher
from ectopy.sim.cells.tusscher import CA_O, FLUX, V_C, V_SR, Gate, falling, free_share

# The CellML files' values: one for all cells, or endocardial, mid and epicardial.
INITIAL: dict[str, Any] = {
    "v": -86.2,
    "m": 0.0,
    "h": 0.75,
    "j": 0.75,
    "xr1": 0.0,
    "xr2": 1.0,
    "xs": 0.0,
    "r": 0.0,
    "s": 1.0,
    "d": 0.0,
    "f": 1.0,
    "f_ca": 1.0,
    "g": 1.0,
    "ca_i": 0.0002,
    "ca_sr": 0.2,
    "na_i": 11.6,
    "k_i": 138.3,
}


def voltage_gates(v: np.ndarray) -> dict[str, Gate]:
    """The gates that follow the voltage."""
    tau_xs = 1100 * np.sqrt(falling((-10 - v) / 6)) * falling((v - 60) / 20)
    tau_f = 1125 * np.exp(-((v + 27) ** 2) / 240) + 80 + 165 * falling((25 - v) / 10)
    return {
        **tusscher.sodium_gates(v),
        **tusscher.potassium_gates(v),
        "xs": (falling((-5 - v) / 14), tau_xs),
        "d": (falling((-5 - v) / 7.5), tusscher.tau_d(v)),
        "f": (falling((v + 20) / 7), tau_f),
    }


def voltage_factors(v: np.ndarray) -> dict[str, np.ndarray]:
    """The other functions of the voltage alone."""
    inner, outer = tusscher.calcium_driving_force(v)
    return {**tusscher.pump_factors(v), "cal_in": inner, "cal_out": 0.341 * CA_O * outer}


def calcium_gates(cell: Any) -> dict[str, tuple[Lanes, Any]]:
    """The gates that follow calcium. Neither may open above -60 mV."""
    y = cell.y
    alpha = 1 / (1 + (y.ca_i / 0.000325) ** 8)
    beta = 0.1 / (1 + exp((y.ca_i - 0.0005) / 0.0001))
    gamma = 0.2 / (1 + exp((y.ca_i - 0.00075) / 0.0008))
    f_ca = (alpha + beta + gamma + 0.23) / 1.46
    ratio = y.ca_i / 0.00035
    g = 1 / (1 + where(ratio < 1, ratio**6, ratio**16))
    depolarised = cell.v > -60
    return {
        "f_ca": (where(depolarised & (f_ca > y.f_ca), y.f_ca, f_ca), 2.0),
        "g": (where(depolarised & (g > y.g), y.g, g), 2.0),
    }


def currents(cell: Any) -> tuple[Lanes, dict[str, Lanes]]:
    """The membrane current, and the rates of the concentrations."""
    y, table = cell.y, cell.table
    g_ks = where(cell.mid, 0.062, 0.245)
    others, calcium, rates = tusscher.membrane(cell, 0.096, g_ks, p_nak=1.362, g_pca=0.825)
    g_cal = 0.000175 * cell.g_cal
    i_cal = g_cal * y.d * y.f * y.f_ca * (table.cal_in * y.ca_i - table.cal_out)
    i_rel = (0.016464 * y.ca_sr**2 / (0.25**2 + y.ca_sr**2) + 0.008232) * y.d * y.g
    i_leak = 8e-5 * (y.ca_sr - y.ca_i)
    released = i_rel + i_leak - tusscher.i_up(y.ca_i, 0.000425)
    rates["ca_i"] = free_share(y.ca_i, 0.15, 0.001) * (released - FLUX / 2 * (i_cal + calcium))
    rates["ca_sr"] = free_share(y.ca_sr, 10, 0.3) * (-V_C / V_SR) * released
    return others + i_cal, rates
