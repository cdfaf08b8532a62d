"""Electrodes in each other's places, as the sinus beat shows them."""

from itertools import combinations

import numpy as np

from ectopy.ecg.beats.group import spread
from ectopy.ecg.filters import smooth, windows
from ectopy.ecg.leads import LEADS
from ectopy.ecg.noise import Noise

OPPOSITE = -0.25  # the mean correlation of P, QRS and T below which lead I is upside down
ROUGHER = 1.3  # than in another order, for the chest leads to be out of order
P_MS, T_MS = 210, 250  # before the QRS and after it
_CHEST = LEADS[6:]


def swaps(
    signals: np.ndarray, leads: list[str], qrs: np.ndarray, shape: np.ndarray, noise: Noise
) -> list[str]:
    """Warnings from the sinus beats with the (B, 2) bounds `qrs`, in the (C, T) `signals`."""
    if not len(qrs):
        return []
    qrs = spread(qrs[shape == np.bincount(shape).argmax()], 32)
    width = int(np.median(np.diff(qrs)))
    beats = windows(signals, qrs[:, 0], np.arange(-P_MS, width + T_MS))
    clean = ~noise.during(qrs + np.array([-P_MS, T_MS]))
    beat = {
        lead: np.median(beats[clean[:, k], k], axis=0).astype(float)
        for k, lead in enumerate(leads)
        if clean[:, k].any()
    }
    warnings = []
    if all(lead in beat for lead in _CHEST):
        chest = np.array([beat[lead] for lead in _CHEST])
        order, fault = _chest_order(chest, width, beat.get("aVF"))
        beat |= dict(zip(_CHEST, chest[order], strict=True))
        warnings += [f"{fault}; check the electrodes before you trust an answer"] if fault else []
    left = beat.get("V6", beat.get("V5"))
    if "I" in beat and left is not None and _agreement(beat["I"], left, width) < OPPOSITE:
        warnings.append(
            "the arm electrodes may be swapped: in the sinus beat, lead I is upside down beside the"
            " left chest leads; check the electrodes before you trust an answer"
        )
    return warnings


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-30))


def _agreement(one: np.ndarray, other: np.ndarray, width: int) -> float:
    """The mean correlation of two leads over P, QRS and T. I and V6 both look from the left."""
    pair = np.array([one, other])
    p_wave = smooth(pair, 6)[:, : P_MS - 10]
    p_wave -= np.linspace(p_wave[:, 0], p_wave[:, -1], p_wave.shape[1], axis=1)
    waves = p_wave, pair[:, P_MS : P_MS + width], pair[:, P_MS + width :]
    return float(np.mean([_correlation(*wave) for wave in waves]))


def _roughness(chest: np.ndarray) -> float:
    """How unevenly the waves change from each lead to the next."""
    return float((np.diff(chest, axis=0) ** 2).sum() + 3 * (np.diff(chest, 2, axis=0) ** 2).sum())


def _chest_order(chest: np.ndarray, width: int, foot: np.ndarray | None) -> tuple[list[int], str]:
    """The order in which the (6, T) chest leads belong, and what is wrong if not as they are."""
    waves = chest[:, P_MS:] / (np.linalg.norm(chest[:, P_MS:], axis=1, keepdims=True) + 1e-30)
    usual = list(range(len(chest)))
    orders = {(i, j): [{i: j, j: i}.get(k, k) for k in usual] for i, j in combinations(usual, 2)}
    (i, j), best = min(orders.items(), key=lambda item: _roughness(waves[item[1]]))
    if _roughness(waves) > ROUGHER * _roughness(waves[best]) + 0.05:
        return best, (
            "the chest leads may be out of order: the sinus beat changes more evenly across them"
            f" with {_CHEST[i]} and {_CHEST[j]} swapped"
        )
    # Reversed leads change as evenly as ever, but then the first is tall and like aVF.
    first, last = chest[[0, -1], P_MS : P_MS + width]
    reversed_qrs = first.max() > -2 * first.min() and -last.min() > 2 * last.max()
    if reversed_qrs and foot is not None:
        lead_over = _agreement(foot, chest[0], width) - _agreement(foot, chest[-1], width)
        if lead_over > 0.5:
            return usual[::-1], "the chest leads may be out of order: they seem to be reversed"
    return usual, ""
