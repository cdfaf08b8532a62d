"""Telling one electrode's jolt from a heartbeat that is large there. Signals are (C, T) at 1 kHz.

All leads see one heart, so each is nearly a mix of the others, and a beat comes again in all of
them alike. Neither holds for an electrode that moves.
"""

import numpy as np

from ectopy.ecg.filters import smooth, windows

STRAY = 0.55  # 169 ectopic beats of DS-334, PTB-XL and LUDB stay under 0.4
ALIKE = 0.9  # the correlation of a beat with its like, in the middling lead and in the large one
_SPAN = np.arange(-200, 201, 5)  # ms about a wave
_LAG = 6  # of those samples: changes over this time weigh the QRS above the baseline
_RIDGE = 3e-4  # so that small waves cannot be made to explain large ones
_NEIGHBOURS = 8  # the later waves with which one is compared


def _changes(signals: np.ndarray, time: int) -> np.ndarray:
    start = max(0, time + _SPAN[0])
    near = smooth(signals[:, start : time + _SPAN[-1]].astype(float), 2)
    levels = windows(near, np.array([time - start]), _SPAN)[0]
    return levels[:, _LAG:] - levels[:, :-_LAG]


def strays(signals: np.ndarray, time: int, is_limb: np.ndarray) -> np.ndarray:
    """(C,) whether each is a chest lead that no mix of the others explains, about a `time`.

    What is left counts against the geometric mean of the lead's own size and the usual one.
    """
    changes, stray = _changes(signals, time), np.zeros(len(signals), bool)
    sizes = np.linalg.norm(changes, axis=1)
    usual = np.median(sizes[~is_limb]) + 1e-12
    for lead in np.flatnonzero(~is_limb):
        own, others = changes[lead], np.delete(changes, lead, axis=0)
        gram = others @ others.T + _RIDGE * usual**2 * np.eye(len(others))
        left = np.linalg.norm(own - np.linalg.solve(gram, others @ own) @ others)
        stray[lead] = left > STRAY * np.sqrt(usual * max(usual, sizes[lead]))
    return stray


def are_heartbeats(
    signals: np.ndarray, lead: int, bounds_ms: np.ndarray, is_limb: np.ndarray
) -> np.ndarray:
    """(N,) whether each of a lead's large waves, within (N, 2) bounds, is the heart's own."""
    peaks = [a + int(np.abs(signals[lead, a:b] - signals[lead, a]).argmax()) for a, b in bounds_ms]
    own = np.array([not strays(signals, peak, is_limb)[lead] for peak in peaks])
    shapes = np.array([_changes(signals, peak) for peak in peaks])
    shapes /= np.linalg.norm(shapes, axis=2, keepdims=True) + 1e-30
    for step in range(1, min(len(peaks), _NEIGHBOURS + 1)):
        correlations = (shapes[step:] * shapes[:-step]).sum(axis=2)
        alike = np.minimum(np.median(correlations, axis=1), correlations[:, lead]) > ALIKE
        own[step:] |= alike
        own[:-step] |= alike
    return own
