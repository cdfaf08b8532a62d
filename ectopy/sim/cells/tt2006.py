"""The human ventricular cell of ten Tusscher and Panfilov (2006)."""

from typing import Any

import numpy as np

from ectopy.numerics.simd import Lanes, where
from ectopy.sim.cells import tusscher
from ectopy.sim.cells.tusscher import CA_O, FLUX, V_C, V_SR, Gate, falling, free_share

V_SS = 0.00005468  # the subspace's volume

# The CellML files' values: endocardial, mid and epicardial.
INITIAL: dict[str, Any] = {
    "v": (-86.709, -85.423, -85.23),
    "m": (0.00155, 0.00165, 0.00172),
    "h": (0.7573, 0.749, 0.7444),
    "j": (0.7225, 0.6788, 0.7045),
    "xr1": (0.00448, 0.0165, 0.00621),
    "xr2": (0.476, 0.473, 0.4712),
    "xs": (0.0087, 0.0174, 0.0095),
    "r": (2.235e-8, 2.347e-8, 2.42e-8),
    "s": (0.3212, 0.999998, 0.999998),
    "d": (3.164e-5, 3.288e-5, 3.373e-5),
    "f": (0.8009, 0.7026, 0.7888),
    "f2": (0.9778, 0.9526, 0.9755),
    "f_cass": (0.9953, 0.9942, 0.9953),
    "r_prime": (0.9068, 0.8978, 0.9073),
    "ca_i": (0.00013, 0.000153, 0.000126),
    "ca_sr": (3.715, 4.272, 3.64),
    "ca_ss": (0.00036, 0.00042, 0.00036),
    "na_i": (10.355, 10.132, 8.604),
    "k_i": (138.4, 138.52, 136.89),
}


def voltage_gates(v: np.ndarray) -> dict[str, Gate]:
    """The gates that follow the voltage."""
    tau_xs = 1400 * np.sqrt(falling((5 - v) / 6)) * falling((v - 35) / 15) + 80
    below = falling((v + 30) / 10)
    tau_f = 1102.5 * np.exp(-((v + 27) ** 2) / 225) + 200 * falling((13 - v) / 10) + 180 * below
    tau_f2 = 562 * np.exp(-((v + 27) ** 2) / 240) + 31 * falling((25 - v) / 10) + 80 * below
    return {
        **tusscher.sodium_gates(v),
        **tusscher.potassium_gates(v),
        "xs": (falling((-5 - v) / 14), tau_xs),
        "d": (falling((-8 - v) / 7.5), tusscher.tau_d(v)),
        "f": (falling((v + 20) / 7), tau_f + 20),
        "f2": (0.67 * falling((v + 35) / 7) + 0.33, tau_f2),
    }


def voltage_factors(v: np.ndarray) -> dict[str, np.ndarray]:
    """The other functions of the voltage alone."""
    inner, outer = tusscher.calcium_driving_force(v - 15)
    return {**tusscher.pump_factors(v), "cal_in": 0.25 * inner, "cal_out": CA_O * outer}


def calcium_gates(cell: Any) -> dict[str, tuple[Lanes, Any]]:
    """The gate that follows calcium."""
    unbound = 1 / (1 + (cell.y.ca_ss / 0.05) ** 2)
    return {"f_cass": (0.6 * unbound + 0.4, 80 * unbound + 2)}


def _subspace_fluxes(cell: Any, ca_ss: Lanes, release: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """I_CaL, I_rel, I_xfer, and the calcium that they bring to the subspace in mM/ms."""
    y, table = cell.y, cell.table
    g_cal = 3.98e-5 * cell.g_cal
    i_cal = g_cal * y.d * y.f * y.f2 * y.f_cass * (table.cal_in * ca_ss - table.cal_out)
    i_rel = release * (y.ca_sr - ca_ss)
    i_xfer = 0.0038 * (ca_ss - y.ca_i)
    return i_cal, i_rel, i_xfer, (i_rel * (V_SR / V_C) - i_xfer - FLUX / 2 * i_cal) * (V_C / V_SS)


def currents(cell: Any) -> tuple[Lanes, dict[str, Lanes]]:
    """The membrane current, and the rates of the concentrations and the ryanodine receptor."""
    y = cell.y
    g_ks = where(cell.mid, 0.098, 0.392)
    others, calcium, rates = tusscher.membrane(cell, 0.153, g_ks, p_nak=2.724, g_pca=0.1238)
    k_casr = 2.5 - 1.5 * y.ca_sr**2 / (y.ca_sr**2 + 1.5**2)
    opening = 0.15 * y.ca_ss**2
    release = 0.102 * opening * y.r_prime / (0.06 * k_casr + opening)
    # The subspace can drain within a long step, so its fluxes are linearly implicit.
    free = free_share(y.ca_ss, 0.4, 0.00025)
    ahead = 0.7 * cell.dt * free
    ahead = ahead / (1 + ahead * (0.0038 * V_C / V_SS + release * (V_SR / V_SS)))
    ca_ss = y.ca_ss + ahead * _subspace_fluxes(cell, y.ca_ss, release)[3]
    i_cal, i_rel, i_xfer, into_subspace = _subspace_fluxes(cell, ca_ss, release)
    leaked = 0.00036 * (y.ca_sr - y.ca_i) - tusscher.i_up(y.ca_i, 0.006375)
    into_cytoplasm = leaked * (V_SR / V_C) + i_xfer - FLUX / 2 * calcium
    rates["r_prime"] = 0.005 * (1 - y.r_prime) - 0.045 * k_casr * ca_ss * y.r_prime
    rates["ca_i"] = free_share(y.ca_i, 0.2, 0.001) * into_cytoplasm
    rates["ca_sr"] = -free_share(y.ca_sr, 10, 0.3) * (i_rel + leaked)
    rates["ca_ss"] = free * into_subspace
    return others + i_cal, rates
