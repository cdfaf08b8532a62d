"""Ten seconds of beats in a given order, at one rate and without noise."""

import numpy as np

from ectopy.ecg.leads import FS_HZ, LEAD_IN_MS, limb_leads

SINUS_INTERVAL_MS, COUPLING_MS = 850, 520
TAIL_MS, FADE_MS = 300, 30
# The simulation has no atria, so the P wave is drawn: its peak in each lead, assumed.
P_WAVE_MV = np.r_[limb_leads(np.array(0.07), np.array(0.12)), 0.04, 0.05, 0.06, 0.06, 0.06, 0.05]
P_BEFORE_QRS_MS, P_SIGMA_MS = 110, 20


def rhythm_strip(
    ectopic: np.ndarray, sinus: np.ndarray | None, pattern: str = "SSESSSESSESS"
) -> np.ndarray:
    """(12, 10000) mV: rows of (12, T) placed in the order of `pattern`, S sinus and E ectopic.

    An ectopic beat comes early and is followed by a full pause. Without a sinus beat, the ectopic
    ones follow each other at the sinus rate.
    """
    times = np.arange(10 * FS_HZ)
    strip = np.zeros((len(ectopic), len(times)))
    for slot, letter in enumerate(pattern):
        start, beat = 300 + slot * SINUS_INTERVAL_MS, ectopic
        if sinus is not None and letter == "S":
            beat, peak = sinus, start + LEAD_IN_MS - P_BEFORE_QRS_MS
            strip += np.outer(P_WAVE_MV, np.exp(-0.5 * ((times - peak) / P_SIGMA_MS) ** 2))
        elif sinus is not None:
            start = max(0, start - SINUS_INTERVAL_MS + COUPLING_MS)
        whole = _with_tail(beat)[:, : max(0, len(times) - start)]
        strip[:, start : start + whole.shape[1]] += whole
    return strip


def _with_tail(beat: np.ndarray) -> np.ndarray:
    """The beat, brought smoothly back to 0 where its window cut the T wave."""
    beat = beat - beat[:, :1]
    level, rate = beat[:, -1:], (beat[:, -1:] - beat[:, -6:-5]) / 5
    t = np.arange(1, TAIL_MS)
    return np.hstack([beat, (level + (rate + level / FADE_MS) * t) * np.exp(-t / FADE_MS)])
