"""Beats drawn from triangles, so that every height and time is known."""

import numpy as np

from ectopy.datasets.file import Dataset
from ectopy.ecg.leads import LEADS

ONSET, WIDTH, SAMPLES = 50, 120, 350


def lead(*corners):
    """A lead that runs through (ms after the onset, mV) corners, and keeps the last level."""
    times, levels = zip((0, 0), *corners, strict=True)
    return np.interp(np.arange(SAMPLES) - ONSET, times, levels)


def rs(r, s, r_end=40):
    """An R wave that ends at `r_end` ms, then an S wave up to the QRS offset."""
    return lead((r_end / 2, r), (r_end, 0), ((r_end + WIDTH) / 2, -s), (WIDTH, 0))


def beat(**leads):
    """(12, T) with the named leads; the others are a plain R wave."""
    return np.array([leads.get(name, rs(1, 0.1)) for name in LEADS])


def rows(beats, sinus=None):
    """A data set of one patient's beats."""
    n = len(beats)
    bounds = [(ONSET, ONSET + WIDTH)] * n
    extra = {} if sinus is None else {"sinus": [sinus] * n, "sinus_qrs": bounds}
    blank = [""] * n
    return Dataset(beats, [SAMPLES] * n, bounds, blank, blank, blank, ["p"] * n, [0] * n, **extra)
