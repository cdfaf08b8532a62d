"""A ten-second recording put together from the beats in one row of a simulated data set."""

import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ectopy.datasets.export import csv_files, wfdb_files
from ectopy.datasets.file import SIMULATED, Dataset
from ectopy.ecg.leads import FS_HZ, LEAD_IN_MS, limb_leads
from ectopy.errors import InputError
from ectopy.files import PathLike, atomic_output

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


def write_strip(dataset: Dataset, row: int, path: PathLike, force: bool = False) -> Path:
    """Write a row as a 10 s recording, marked as simulated: CSV, or WFDB for a name in ".hea"."""
    path = Path(path)
    if dataset.kind != SIMULATED:
        raise InputError("a strip is made from simulated beats, and these are patients'")
    if not -len(dataset) <= row < len(dataset):
        raise InputError(f"there is no row {row} among {len(dataset)}")
    if path.suffix != ".csv" and not re.fullmatch(r"[-\w]+\.hea", path.name, re.ASCII):
        raise InputError(f"{path}: name a .csv, or a .hea of letters, digits, - and _")
    sinus = None
    if dataset.sinus is not None and dataset.sinus_qrs is not None:
        sinus = dataset.sinus[row] if dataset.sinus_qrs[row, 0] >= 0 else None
    strip = rhythm_strip(dataset.ecg[row, :, : dataset.length[row]], sinus)
    files = (csv_files if path.suffix == ".csv" else wfdb_files)(strip, path.stem, True)
    with ExitStack() as stack:
        for name, content in files.items():
            stack.enter_context(atomic_output(path.with_name(name), force)).write_bytes(content)
    return path
