"""Electrodes in each other's places, as the sinus beat shows them."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ectopy.ecg.beats.group import spread
from ectopy.ecg.filters import median, smooth, windows
from ectopy.ecg.leads import LEADS
from ectopy.ecg.noise import Noise
from ectopy.ecg.recording import Recording

# The mean correlation of P, QRS and T below which lead I may be upside down, and surely is.
OPPOSITE, CLEARLY_OPPOSITE = -0.25, -0.6
SUPERIOR = -0.5  # the same for lead II, which a superior axis turns in part
ROUGHER = 1.3  # than in another order, for the chest leads to be out of order
P_MS, T_MS = 210, 250  # before the QRS and after it
_CHEST = LEADS[6:]
_ARMS = (0, 2, 1, 4, 3, *range(5, 12))  # II and III change places, as do aVR and aVL
_ARM_AND_LEG = (2, 1, 0, 5, 4, 3, *range(6, 12))  # so do I and III, and aVR and aVF


@dataclass(frozen=True)
class Swap:
    """An order in which the electrodes may belong."""

    text: str
    order: tuple[int, ...]  # where each of the twelve leads was recorded
    turned: tuple[int, ...] = ()  # the leads that are then upside down
    clear: bool = False  # only swapped arms can be

    @property
    def chest(self) -> list[int]:
        """The order of the chest leads among themselves."""
        return [k - 6 for k in self.order[6:]]

    def undone(self, signals: np.ndarray) -> np.ndarray:
        """(..., 12, T) leads as they would be with the electrodes in their places."""
        signals = signals[..., self.order, :]
        signals[..., self.turned, :] *= -1
        return signals


ARMS = Swap(
    "the arm electrodes may be swapped: in the sinus beat, lead I is upside down beside the left"
    " chest leads",
    _ARMS,
    (0,),
)
ARM_AND_LEG = Swap(
    "the electrodes of the right arm and the left leg may be swapped: in the sinus beat, lead II is"
    " upside down beside the left chest leads",
    _ARM_AND_LEG,
    (0, 1, 2),
)
CHEST_PAIRS = [
    Swap(
        "the chest leads may be out of order: the sinus beat changes more evenly across them"
        f" with {LEADS[i]} and {LEADS[j]} swapped",
        tuple({i: j, j: i}.get(k, k) for k in range(12)),
    )
    for i, j in combinations(range(6, 12), 2)
]
CHEST_REVERSED = Swap(
    "the chest leads may be out of order: they seem to be reversed", (*range(6), *range(11, 5, -1))
)
SWAPS = [ARMS, ARM_AND_LEG, *CHEST_PAIRS, CHEST_REVERSED]  # data sets name them by their place


def with_arms_exchanged(recording: Recording) -> Recording:
    """Exactly what would have been recorded with the arm electrodes in each other's places."""
    loose = [LEADS[_ARMS[LEADS.index(lead)]] for lead in recording.loose]
    return replace(recording, signals=ARMS.undone(recording.signals), loose=loose)


def suspected_swaps(
    signals: np.ndarray, leads: list[str], qrs: np.ndarray, shape: np.ndarray, noise: Noise
) -> list[Swap]:
    """What the sinus beats with the (B, 2) bounds `qrs` suggest, in the (C, T) `signals`."""
    if not len(qrs):
        return []
    qrs = spread(qrs[shape == np.bincount(shape).argmax()], 15)
    width = int(median(qrs[:, 1] - qrs[:, 0]))
    beats = windows(signals, qrs[:, 0], np.arange(-P_MS, width + T_MS))
    clean = ~noise.during(qrs + np.array([-P_MS, T_MS]))
    ranked = np.sort(np.where(clean[..., None], beats, np.inf), axis=0)
    middles = [
        (k, lead, clean[:, k].sum() // 2) for k, lead in enumerate(leads) if clean[:, k].any()
    ]
    beat = {lead: ranked[middle, k].astype(float) for k, lead, middle in middles}
    swaps = []
    if all(lead in beat for lead in _CHEST):
        chest = np.array([beat[lead] for lead in _CHEST])
        if swap := _chest_swap(chest, width, beat.get("aVF")):
            beat |= dict(zip(_CHEST, chest[swap.chest], strict=True))
            swaps.append(swap)
    left = beat.get("V6", beat.get("V5"))
    if "I" in beat and left is not None:
        agreement = _agreement(beat["I"], left, width).mean()
        if "II" in beat and _agreement(beat["II"], left, width).mean() < min(SUPERIOR, agreement):
            swaps.append(ARM_AND_LEG)
        elif agreement < OPPOSITE:
            # A heart's own lead I points up in its P wave or its QRS, even where V6 does not.
            p_wave, own, _ = _waves(beat["I"][None], width)
            down = p_wave.sum() < 0 and own.sum() < 0
            clear = down and agreement < CLEARLY_OPPOSITE and not swaps and len(qrs) > 2
            swaps.append(replace(ARMS, clear=bool(clear)))
    return swaps


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-30))


def _waves(beat: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The P wave, the QRS and the T wave of some leads."""
    p_wave = smooth(beat, 6)[:, : P_MS - 10]
    p_wave -= np.linspace(p_wave[:, 0], p_wave[:, -1], p_wave.shape[1], axis=1)
    return p_wave, beat[:, P_MS : P_MS + width], beat[:, P_MS + width :]


def _agreement(one: np.ndarray, other: np.ndarray, width: int) -> np.ndarray:
    """The correlation of two leads in P, QRS and T. I and V6 both look from the left."""
    return np.array([_correlation(*wave) for wave in _waves(np.array([one, other]), width)])


def _roughness(chest: np.ndarray) -> float:
    """How unevenly the waves change from each lead to the next."""
    return float((np.diff(chest, axis=0) ** 2).sum() + 3 * (np.diff(chest, 2, axis=0) ** 2).sum())


def _chest_swap(chest: np.ndarray, width: int, foot: np.ndarray | None) -> Swap | None:
    """The order in which the (6, T) chest leads belong, if not as they are."""
    waves = chest[:, P_MS:] / (np.linalg.norm(chest[:, P_MS:], axis=1, keepdims=True) + 1e-30)
    best = min(CHEST_PAIRS, key=lambda swap: _roughness(waves[swap.chest]))
    if _roughness(waves) > ROUGHER * _roughness(waves[best.chest]) + 0.05:
        return best
    # Reversed leads change as evenly as ever, but then the first is tall and like aVF.
    first, last = chest[[0, -1], P_MS : P_MS + width]
    reversed_qrs = first.max() > -2 * first.min() and -last.min() > 2 * last.max()
    if reversed_qrs and foot is not None:
        lead_over = _agreement(foot, chest[0], width) - _agreement(foot, chest[-1], width)
        if lead_over.mean() > 0.5:
            return CHEST_REVERSED
    return None
