"""Zheng's two sets of measurements of an ectopic beat and its sinus beat.

Model files refer to the columns by number, so a new measurement goes last. In a set without sinus
beats their columns are zeros; in a set with them, every row must have its own.
"""

from dataclasses import dataclass

import numpy as np
import pywt
from scipy.signal import find_peaks, peak_prominences, peak_widths

from ectopy.datasets.file import Dataset
from ectopy.ecg.leads import LEADS
from ectopy.ml.rules import baselines, clinical_indices, measure_waves

# Name -> unit. A valley's prominence is negative, which is the paper's flag for peak or valley.
MEASURES = {
    "location": "ms",
    "prominence": "mV",
    "distance to left base": "ms",
    "distance to right base": "ms",
    "width at half prominence": "ms",
    "width between bases": "ms",
    "amplitude": "mV",
    "contour height": "mV",
}
EXTREMA, NEAREST = 8, 3  # three come before the one nearest to the reference line, and four after
ECTOPIC_REACH_MS, SINUS_REACH_MS = 167, 107  # the paper's 335 and 215 samples at 2 kHz
SMALLEST_PROMINENCE_MV = 0.01  # assumed
WAVELET, LEVELS = "coif5", 3  # the most levels that 335 samples allow
LARGEST_INDEX = 100  # stands for a ratio whose divisor is an absent wave
INDICES = {
    "transition": "ectopic transition lead",
    "sinus_transition": "sinus transition lead",
    "r_duration_index": "R-wave duration index",
    "rs_amplitude_index": "R/S amplitude index",
    "v2_transition_ratio": "V2 transition ratio",
    "v2s_v3r": "V2S/V3R index",
    "tz_index": "transition zone index",
    "combined_score": "He's combined score",
    "v1_v3_index": "V1-V3 transition index",
}
_V6 = LEADS.index("V6")
_ROWS_AT_ONCE = 256


def denoised(signals: np.ndarray) -> np.ndarray:
    """(..., T) signals after soft thresholding of their coif5 details, by SURE at each level."""
    smooth, *details = pywt.wavedec(signals, WAVELET, level=LEVELS)
    sigma = np.median(np.abs(details[-1]), axis=-1, keepdims=True) / 0.6745
    shrunk = [np.sign(d) * (np.abs(d) - sure_threshold(d, sigma)).clip(0) for d in details]
    return pywt.waverec([smooth, *shrunk], WAVELET)[..., : signals.shape[-1]]


def sure_threshold(details: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """(..., 1) the threshold with the least of Stein's unbiased risk (Donoho, Johnstone 1995)."""
    squares = np.sort(details**2, axis=-1)
    n = squares.shape[-1]
    zeroed = np.arange(1, n + 1)
    risk = sigma**2 * (n - 2 * zeroed) + squares.cumsum(axis=-1) + (n - zeroed) * squares
    return np.sqrt(np.take_along_axis(squares, risk.argmin(axis=-1, keepdims=True), axis=-1))


def measure_extrema(beats: np.ndarray, bounds: np.ndarray, reach_ms: int) -> np.ndarray:
    """(N, 12, 8, 8) MEASURES of the extrema within `reach_ms` of each beat's R peak in V6.

    Locations count from the start of that window. Absent extrema are zeros.
    """
    table = np.empty((len(beats), len(LEADS), EXTREMA, len(MEASURES)), np.float32)
    window = slice(ECTOPIC_REACH_MS - reach_ms, ECTOPIC_REACH_MS + reach_ms + 1)
    for start in range(0, len(beats), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        signals = denoised(_around_reference(beats[rows], bounds[rows]))[..., window]
        table[rows] = _central_extrema(signals.reshape(-1, 2 * reach_ms + 1)).reshape(
            table[rows].shape
        )
    return table


def _around_reference(beats: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    beats = beats.astype(float) - baselines(beats, bounds[:, 0])
    time = np.arange(beats.shape[2])
    v6 = np.where((time >= bounds[:, :1]) & (time < bounds[:, 1:]), beats[:, _V6], 0)
    has_r = v6.max(axis=1) > SMALLEST_PROMINENCE_MV
    has_s = v6.min(axis=1) < -SMALLEST_PROMINENCE_MV
    middle = bounds.sum(axis=1) // 2
    reference = np.select([has_r, has_s], [v6.argmax(axis=1), v6.argmin(axis=1)], middle)
    samples = reference[:, None, None] + np.arange(-ECTOPIC_REACH_MS, ECTOPIC_REACH_MS + 1)
    return np.take_along_axis(beats, samples.clip(0, time[-1]), axis=2)


def _central_extrema(signals: np.ndarray) -> np.ndarray:
    """(S, 8, 8) from (S, T) signals whose reference line is their middle sample."""
    found = [_extrema(signals, sign) for sign in (1, -1)]
    owner, measures = (np.concatenate(parts) for parts in zip(*found, strict=True))
    order = np.lexsort((measures[:, 0], owner))
    owner, measures = owner[order], measures[order]
    by_distance = np.lexsort((np.abs(measures[:, 0] - signals.shape[1] // 2), owner))
    nearest = by_distance[np.searchsorted(owner, owner)]
    slot = np.arange(len(owner)) - nearest + NEAREST
    kept = (slot >= 0) & (slot < EXTREMA)
    table = np.zeros((len(signals), EXTREMA, len(MEASURES)))
    table[owner[kept], slot[kept]] = measures[kept]
    return table


def _extrema(signals: np.ndarray, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """The signal number (E,) and the MEASURES (E, 8) of all peaks, or with -1 of all valleys."""
    # All signals go through SciPy as one, with a wall between them that no base can cross.
    stride = signals.shape[1] + 1
    line = np.pad(sign * signals, ((0, 0), (0, 1)), constant_values=np.inf).ravel()
    at = find_peaks(line)[0]
    at = at[np.isfinite(line[at])]
    bases = peak_prominences(line, at)
    at, prominence, left, right = (x[bases[0] >= SMALLEST_PROMINENCE_MV] for x in (at, *bases))
    half_width = peak_widths(line, at, 0.5, (prominence, left, right))[0]
    times = (at - left, right - at, half_width, right - left)
    heights = (sign * line[at], sign * (line[at] - prominence))
    return at // stride, np.column_stack([at % stride, sign * prominence, *times, *heights])


@dataclass(frozen=True)
class Measurements:
    """M named columns of N rows."""

    values: np.ndarray  # (N, M) float32, finite
    names: list[str]
    units: np.ndarray  # (M,) mV, ms, or empty


def automatic(data: Dataset) -> Measurements:
    """The 1,536 measures of peaks and valleys."""
    reaches = (ECTOPIC_REACH_MS, SINUS_REACH_MS)
    columns: dict[tuple[str, str], np.ndarray] = {}
    for (kind, beats, bounds), reach in zip(_beats(data), reaches, strict=True):
        table = measure_extrema(beats, bounds, reach)
        for lead, slot in np.ndindex(table.shape[1:3]):
            for k, (measure, unit) in enumerate(MEASURES.items()):
                name = f"{kind} {LEADS[lead]} extremum {slot + 1} {measure}"
                columns[name, unit] = table[:, lead, slot, k]
    return _joined(columns)


def conventional(data: Dataset) -> Measurements:
    """The heights and times of Q, R and S, and the clinical indices."""
    columns: dict[tuple[str, str], np.ndarray] = {}
    for kind, beats, bounds in _beats(data):
        waves = measure_waves(beats, bounds)
        by_lead = {
            ("Q depth", "mV"): waves.q_mv,
            ("R height", "mV"): waves.r_mv,
            ("S depth", "mV"): waves.s_mv,
            ("R height from Q", "mV"): waves.r_mv + waves.q_mv,
            ("R height from S", "mV"): waves.r_mv + waves.s_mv,
            ("R height from the J point", "mV"): (waves.r_mv - waves.j_mv) * (waves.r_mv > 0),
            ("S depth from the J point", "mV"): (waves.s_mv + waves.j_mv) * (waves.s_mv > 0),
            ("Q duration", "ms"): waves.q_ms,
            ("R duration", "ms"): waves.r_ms,
            ("S duration", "ms"): waves.s_ms,
            ("time to Q", "ms"): waves.q_peak_ms,
            ("time to R", "ms"): waves.r_peak_ms,
            ("time to S", "ms"): waves.s_peak_ms,
            ("time to the end of R", "ms"): waves.r_end_ms,
        }
        for (name, unit), values in by_lead.items():
            columns |= {
                (f"{kind} {lead} {name}", unit): values[:, k] for k, lead in enumerate(LEADS)
            }
        columns[f"{kind} QRS duration", "ms"] = waves.qrs_ms[:, 0]
    indices = clinical_indices(data)
    for key, name in INDICES.items():
        columns[name, ""] = np.nan_to_num(indices[key].clip(-LARGEST_INDEX, LARGEST_INDEX))
    return _joined(columns)


FEATURE_SETS = {"automatic": automatic, "conventional": conventional}


def _beats(data: Dataset) -> list[tuple[str, np.ndarray, np.ndarray]]:
    if data.sinus is None or data.sinus_qrs is None:
        flat = np.zeros((len(data), len(LEADS), 1)), np.tile([0, 1], (len(data), 1))
        return [("ectopic", data.ecg, data.qrs), ("sinus", *flat)]
    return [("ectopic", data.ecg, data.qrs), ("sinus", data.sinus, data.sinus_qrs)]


def _joined(columns: dict[tuple[str, str], np.ndarray]) -> Measurements:
    names, units = zip(*columns, strict=True)
    values = np.column_stack(list(columns.values())).astype(np.float32)
    return Measurements(values, list(names), np.array(units))
