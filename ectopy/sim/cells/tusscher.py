"""What the ten Tusscher models of 2004 and 2006 share, as in their CellML files.

ten Tusscher, Noble, Noble and Panfilov, Am J Physiol 286:H1573 (2004); ten Tusscher and
Panfilov, Am J Physiol 291:H1088 (2006). Units: mV, ms, mM, pA/pF, nS/pF.

Functions of the voltage alone take NumPy arrays, and are tabulated. The others take `Lanes`.
"""

import math
from typing import Any

import numpy as np
from scipy.special import expit, exprel

from ectopy.numerics.simd import Lanes, Number, exp, log, where

FARADAY = 96485.3415  # C/mol
RT_F = 8314.472 * 310 / FARADAY  # mV
K_O, NA_O, CA_O = 5.4, 140.0, 2.0
CAPACITANCE = 0.185  # in the CellML files' units, as are the volumes
V_C, V_SR = 0.016404, 0.001094
FLUX = CAPACITANCE / (V_C * FARADAY)  # mM/ms in the cytoplasm for 1 pA/pF

# Na_i and K_i are stored less these, or float32 would lose their small increments.
OFFSETS = {"na_i": 10.0, "k_i": 138.0}

Gate = tuple[np.ndarray, np.ndarray]
"""A steady state, and a time constant in ms."""


def falling(x: np.ndarray) -> np.ndarray:
    """1 / (1 + exp(x))."""
    return expit(-x)


def sodium_gates(v: np.ndarray) -> dict[str, Gate]:
    """The gates of the fast sodium current."""
    tau_m = falling((-60 - v) / 5) * 0.1 * (falling((v + 35) / 5) + falling((v - 50) / 200))
    h_low = 0.057 * np.exp(-(v + 80) / 6.8) + 2.7 * np.exp(0.079 * v) + 3.1e5 * np.exp(0.3485 * v)
    h_high = 0.77 / 0.13 * falling((v + 10.66) / -11.1)
    alpha_j = -25428 * np.exp(0.2444 * v) - 6.948e-6 * np.exp(-0.04391 * v)
    alpha_j *= (v + 37.78) * falling(0.311 * (v + 79.23))
    j_low = alpha_j + 0.02424 * np.exp(-0.01052 * v) * falling(-0.1378 * (v + 40.14))
    j_high = 0.6 * np.exp(0.057 * v) * falling(-0.1 * (v + 32))
    available = falling((v + 71.55) / 7.43) ** 2
    return {
        "m": (falling((-56.86 - v) / 9.03) ** 2, tau_m),
        "h": (available, 1 / np.where(v < -40, h_low, h_high)),
        "j": (available, 1 / np.where(v < -40, j_low, j_high)),
    }


def potassium_gates(v: np.ndarray) -> dict[str, Gate]:
    """The gates of the rapid delayed rectifier and of the transient outward current."""
    tau_xr1 = 450 * falling((-45 - v) / 10) * 6 * falling((v + 30) / 11.5)
    tau_xr2 = 3 * falling((-60 - v) / 20) * 1.12 * falling((v - 60) / 20)
    tau_s = 85 * np.exp(-((v + 45) ** 2) / 320) + 5 * falling((v - 20) / 5) + 3
    return {
        "xr1": (falling((-26 - v) / 7), tau_xr1),
        "xr2": (falling((v + 88) / 24), tau_xr2),
        "r": (falling((20 - v) / 6), 9.5 * np.exp(-((v + 40) ** 2) / 1800) + 0.8),
        "s": (falling((v + 20) / 5), tau_s),
        "s_endo": (falling((v + 28) / 5), 1000 * np.exp(-((v + 67) ** 2) / 1000) + 8),
    }


def tau_d(v: np.ndarray) -> np.ndarray:
    """The time constant of the L-type calcium current's activation."""
    alpha = 1.4 * falling((-35 - v) / 13) + 0.25
    return alpha * 1.4 * falling((v + 5) / 5) + falling((50 - v) / 20)


def calcium_driving_force(v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factors on the inner and the outer calcium in I_CaL, free of its 0/0 at v = 0."""
    u = 2 * v / RT_F
    return 2 * FARADAY / exprel(-u), 2 * FARADAY / exprel(u)


def pump_factors(v: np.ndarray) -> dict[str, np.ndarray]:
    """The voltage's part in I_NaK, I_NaCa and I_pK."""
    u = v / RT_F
    forward, backward = np.exp(0.35 * u), np.exp(-0.65 * u)
    exchange = 1000 / ((87.5**3 + NA_O**3) * (1.38 + CA_O) * (1 + 0.1 * backward))
    return {
        "nak": K_O / (K_O + 1) / (1 + 0.1245 * np.exp(-0.1 * u) + 0.0353 * np.exp(-u)),
        "naca_na": exchange * forward * CA_O,
        "naca_ca": exchange * backward * NA_O**3 * 2.5,
        "pk": 0.0146 * falling((25 - v) / 5.98),
    }


def nernst(outside: float, inside: Lanes, valence: int = 1) -> Lanes:
    """The reversal potential."""
    return (math.log(outside) - log(inside)) * (RT_F / valence)


def i_k1(drive: Lanes) -> Lanes:
    """The inward rectifier, at `drive` = V - E_K."""
    over_alpha = 10 + 10 * exp(0.06 * (drive - 200))
    beta_top = 3 * exp(0.0002 * (drive + 100)) + exp(0.1 * (drive - 10))
    beta_bottom = 1 + exp(-0.5 * drive)
    return 5.405 * drive * beta_bottom / (beta_bottom + beta_top * over_alpha)


def i_na(y: Any, drive: Lanes, factor: Lanes, cap: Lanes) -> Lanes:
    """The fast sodium current at `drive` = V - E_Na, no larger than `cap`."""
    current = factor * 14.838 * y.m**3 * y.h * y.j * drive
    return where(current < -cap, -cap, current)


def free_share(calcium: Lanes, buffer: float, half: float) -> Lanes:
    """The share of added calcium that a fast buffer leaves free."""
    square = (calcium + half) ** 2
    return square / (square + buffer * half)


def i_up(ca_i: Lanes, largest: float) -> Lanes:
    """Uptake into the sarcoplasmic reticulum, in mM/ms."""
    return largest * ca_i**2 / (ca_i**2 + 0.00025**2)


def membrane(
    cell: Any, g_kr: float, g_ks: Number, p_nak: float, g_pca: float
) -> tuple[Lanes, Lanes, dict[str, Lanes]]:
    """Every current but I_CaL: their sum, the part that calcium carries, and dNa_i, dK_i."""
    v, y, table = cell.v, cell.y, cell.table
    na_i, k_i = y.na_i + OFFSETS["na_i"], y.k_i + OFFSETS["k_i"]
    drive_k, drive_na = v - nernst(K_O, k_i), v - nernst(NA_O, na_i)

    i_to = where(cell.endo, 0.073, 0.294) * y.r * y.s * drive_k
    i_kr = cell.g_kr * g_kr * y.xr1 * y.xr2 * drive_k
    i_ks = cell.g_ks_scale * g_ks * y.xs**2 * (v - nernst(K_O + 0.03 * NA_O, k_i + 0.03 * na_i))
    i_pk = table.pk * drive_k
    i_bna = 0.00029 * drive_na
    i_bca = 0.000592 * (v - nernst(CA_O, y.ca_i, valence=2))
    i_pca = g_pca * y.ca_i / (y.ca_i + 0.0005)
    i_nak = p_nak * table.nak * na_i / (na_i + 40)
    i_naca = table.naca_na * na_i**3 - table.naca_ca * y.ca_i

    rectifiers = cell.g_k1 * i_k1(drive_k) + i_kr + i_ks
    potassium = rectifiers + i_to + i_pk - 2 * i_nak - cell.stimulus
    sodium = i_na(y, drive_na, cell.g_na, cell.sodium_cap) + i_bna + 3 * (i_nak + i_naca)
    calcium = i_bca + i_pca - 2 * i_naca
    return potassium + sodium + calcium, calcium, {"na_i": -FLUX * sodium, "k_i": -FLUX * potassium}
