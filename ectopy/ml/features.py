"""The signal, wavelet and spectral features of Doste 2022, section 2.4.2.

The paper's list adds up to 381 features, although its text says 356. This is the list.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ectopy.ecg.leads import FS_HZ, LEADS
from ectopy.ml.qrs import unit_vectors, widths

BANDS_HZ = ((0, 3), (3, 6), (6, 9), (9, 12), (12, 25), (25, 50))
WELCH_SEGMENT_MS = 256
PEAK_TOLERANCE_MS = 8  # between a peak's zero crossings at neighbouring scales
WAVE_FLOOR = 0.01  # of the beat's peak; added to R and S, so that a lacking wave has a finite ratio
# A standardised feature is held within this. One that hardly varies in the training set would else
# carry a patient's beat so far from all the others that an SVM gives just its bias.
MOST_SD = 3.0

_GROUPS = (range(3), range(3, 6), range(6, 12))  # limb, augmented and precordial leads
_FIRST, _SECOND = np.array([pair for group in _GROUPS for pair in combinations(group, 2)]).T
_PAIRS = [f"{LEADS[a]} and {LEADS[b]}" for a, b in zip(_FIRST, _SECOND, strict=True)]
_CHEST = slice(6, 12)

# A feature's name, and its values: (n,) for the beat, (n, 12) by lead or (n, 21) by pair.
Measure = tuple[str, np.ndarray]


def features(qrs: np.ndarray, first_positive: bool = False) -> np.ndarray:
    """(N, 381) the features of complexes (N, 12, T), in the order of `feature_names`.

    Models of ectopy 1 learnt the transition as the `first_positive` chest lead, and not as the
    first change of polarity. The two differ where V1 is positive and a later lead is not.
    """
    table = np.empty((len(qrs), len(feature_names())))
    width = widths(qrs)
    for samples in np.unique(width):
        alike = np.flatnonzero(width == samples)
        for rows in np.array_split(alike, 1 + len(alike) // 256):
            measures = _measures(qrs[rows, :, :samples].astype(float), first_positive)
            table[rows] = np.column_stack([values for _, values in measures])
    return table


@cache
def feature_names() -> tuple[str, ...]:
    """Names such as "V2: area" and "V1 and V3: wavelet correlation"."""
    names = []
    for name, values in _measures(np.zeros((1, 12, 100))):
        owners = LEADS if values.size == len(LEADS) else _PAIRS
        names += [name] if values.ndim == 1 else [f"{owner}: {name}" for owner in owners]
    return tuple(names)


def _measures(qrs: np.ndarray, first_positive: bool = False) -> list[Measure]:
    return [*_signal(qrs, first_positive), *_wavelet(qrs, first_positive), *_spectral(qrs)]


def _signal(qrs: np.ndarray, first_positive: bool) -> Iterator[Measure]:
    extreme = _signed_maximum(qrs)
    changed = _rising(extreme[:, _CHEST], first_positive) > 0
    yield "QRS duration", np.full(len(qrs), qrs.shape[2])
    yield "precordial transition", np.where(changed.any(axis=1), changed.argmax(axis=1) / 5, 1)
    yield "polarity", np.where(extreme > 0, 1, -1)
    yield "maximum", qrs.max(axis=2)
    yield "minimum", qrs.min(axis=2)
    yield "signed maximum", extreme
    yield "absolute maximum", np.abs(extreme)
    yield "amplitude", np.ptp(qrs, axis=2)
    yield "area", qrs.sum(axis=2)
    yield "absolute area", np.abs(qrs).sum(axis=2)
    yield from _comparisons(qrs, "")


def _rising(chest: np.ndarray, as_they_are: bool) -> np.ndarray:
    """(n, 6) signed sizes of V1 to V6, turned so that the first change of polarity is upward.

    Leads that are all positive stay so: their transition lies at V1 or before it.
    """
    falls = (chest[:, :1] > 0) & (chest < 0).any(axis=1, keepdims=True)
    return chest if as_they_are else np.where(falls, -chest, chest)


def _comparisons(signals: np.ndarray, kind: str) -> Iterator[Measure]:
    difference = signals[:, _FIRST] - signals[:, _SECOND]
    unit = unit_vectors(signals)
    yield f"{kind}signed maximum of the difference", _signed_maximum(difference)
    yield f"{kind}area of the difference", difference.sum(axis=2)
    yield f"{kind}correlation", (unit @ unit.transpose(0, 2, 1))[:, _FIRST, _SECOND]


def _signed_maximum(signals: np.ndarray) -> np.ndarray:
    high, low = signals.max(axis=2), signals.min(axis=2)
    return np.where(high >= -low, high, low)


def _wavelet(qrs: np.ndarray, first_positive: bool) -> Iterator[Measure]:
    fine, coarse = wavelet_transform(qrs, 1), wavelet_transform(qrs, 2)
    r, s = _highest_peak(qrs, fine, coarse), _highest_peak(-qrs, -fine, -coarse)
    area, absolute_area = fine.sum(axis=2), np.abs(fine).sum(axis=2)
    yield (
        "wavelet precordial transition",
        _crossing(_rising((r - s)[:, _CHEST], first_positive)) / 5,
    )
    yield "wavelet maximum", fine.max(axis=2)
    yield "wavelet minimum", fine.min(axis=2)
    yield "wavelet mean amplitude", absolute_area / qrs.shape[2]
    yield "wavelet area", area
    yield "wavelet fragmentation", area / np.maximum(absolute_area, 1e-9)
    yield "log R/S ratio", np.log((r + WAVE_FLOOR) / (s + WAVE_FLOOR))
    yield from _comparisons(fine, "wavelet ")


def wavelet_transform(signals: np.ndarray, scale: int) -> np.ndarray:
    """The quadratic spline transform of Martínez 2004 at scale 2^scale, as a slope per ms.

    Martínez's scales are those of 250 Hz, so each lies two octaves up at 1 kHz. Entry n belongs
    between the samples n and n + 1. The signal is continued by its end values.
    """
    octave = scale + 1
    taps = _spaced([-1, 1], 2**octave) / 2**octave
    for lower in range(octave):
        taps = np.convolve(taps, _spaced([1, 3, 3, 1], 2**lower) / 8)
    time = np.arange(signals.shape[-1])
    operator = np.zeros((len(time), len(time)))
    for lag, tap in enumerate(taps, 1 - len(taps) // 2):
        operator[np.clip(time + lag, 0, time[-1]), time] += tap
    return signals @ operator


def _spaced(taps: list[int], step: int) -> np.ndarray:
    """A filter with holes, for the algorithme à trous."""
    spaced = np.zeros((len(taps) - 1) * step + 1)
    spaced[::step] = taps
    return spaced


def _highest_peak(qrs: np.ndarray, fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """(n, 12) the height of the highest positive peak that shows at both scales, or 0."""

    def tops(slope: np.ndarray) -> np.ndarray:
        return (slope[..., :-1] > 0) & (slope[..., 1:] <= 0)

    time = np.arange(qrs.shape[2] - 1)
    near = (np.abs(time[:, None] - time) <= PEAK_TOLERANCE_MS).astype(np.float32)
    confirmed = tops(fine) & (tops(coarse).astype(np.float32) @ near > 0)
    return np.where(confirmed, qrs[..., 1:], 0).max(axis=2, initial=0)


def _crossing(values: np.ndarray) -> np.ndarray:
    """(n,) the fractional column at which each row first turns positive; the last if never."""
    row, first = np.arange(len(values)), (values > 0).argmax(axis=1)
    before, after = values[row, first - 1], values[row, first]
    position = np.where(first > 0, first - after / np.maximum(after - before, 1e-12), 0)
    return np.where(after > 0, position, values.shape[1] - 1)


def _spectral(qrs: np.ndarray) -> Iterator[Measure]:
    density = power_density(qrs)
    yield "fundamental frequency", density.argmax(axis=2)
    for low, high in BANDS_HZ:
        yield f"power at {low} to {high} Hz", density[..., low:high].mean(axis=2)


def power_density(signals: np.ndarray) -> np.ndarray:
    """(..., 501) Welch's estimate at 0 to 500 Hz; `scipy.signal.welch` takes far longer over it.

    It is padded to steps of 1 Hz: a QRS alone gives steps of 7 Hz, wider than the lowest bands.
    """
    size = min(WELCH_SEGMENT_MS, signals.shape[-1])
    segments = sliding_window_view(signals, size, axis=-1)[..., :: size - size // 2, :]
    hann = np.hanning(size + 1)[:-1] if size > 1 else np.ones(1)
    spectra = np.fft.rfft((segments - segments.mean(axis=-1, keepdims=True)) * hann, FS_HZ)
    density = (spectra.real**2 + spectra.imag**2).mean(axis=-2) / (FS_HZ * hann @ hann)
    density[..., 1:-1] *= 2
    return density
