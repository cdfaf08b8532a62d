"""QRS complexes as the classifiers see them (Doste 2022, sections 2.3 and 2.4.1).

An array of complexes has the shape (N, 12, T), at 1 kHz. Each starts at its onset, and is NaN
after its offset.
"""

from collections.abc import Iterator

import numpy as np

from ectopy.datasets.file import Dataset

RAW_SAMPLES = 10  # a lead
SPACINGS = TIME, AREA, ENERGY = "time", "area", "energy"
BASELINE_MS = 5  # ending at the onset
_ROWS_AT_ONCE = 1024


def complexes(data: Dataset, rows: np.ndarray | None = None) -> np.ndarray:
    """(N, 12, T) the QRS of each row: zero at its onset, NaN after it, and max-abs normalised.

    Args:
        data: The beats.
        rows: The indices of those that are wanted; by default all.
    """
    rows = np.arange(len(data)) if rows is None else rows
    bounds = data.qrs[rows]
    cut = np.full((len(rows), 12, np.diff(bounds).max(initial=1)), np.nan, np.float32)
    for qrs, row, (onset, offset) in zip(cut, rows, bounds, strict=True):
        beat = data.ecg[row]
        baseline = beat[:, max(onset + 1 - BASELINE_MS, 0) : onset + 1].mean(axis=1, keepdims=True)
        qrs[:, : offset - onset] = beat[:, onset:offset] - baseline
    return normalised(cut)


def in_batches(data: Dataset) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Successive rows and their complexes, so that a large set needs little memory."""
    for start in range(0, len(data), _ROWS_AT_ONCE):
        rows = np.arange(start, min(start + _ROWS_AT_ONCE, len(data)))
        yield rows, complexes(data, rows)


def normalised(qrs: np.ndarray) -> np.ndarray:
    """Each complex divided by its largest absolute value: one factor for all 12 leads."""
    peak = np.fmax.reduce(np.abs(qrs), axis=(1, 2), keepdims=True, initial=0)
    return qrs / np.where(peak > 0, peak, 1)


def levelled(qrs: np.ndarray) -> np.ndarray:
    """Each complex with its limb leads and its chest leads scaled apart, to the same RMS.

    Recorders have a gain for each of the two groups, and this undoes any choice of them.
    """
    groups = qrs.reshape(len(qrs), 2, 6, qrs.shape[2])
    size = np.sqrt(np.nansum(groups**2, axis=(2, 3), keepdims=True))
    return normalised((groups / np.where(size > 0, size, 1)).reshape(qrs.shape))


def widths(qrs: np.ndarray) -> np.ndarray:
    """(N,) the duration of each complex in ms."""
    return (~np.isnan(qrs[:, 0])).sum(axis=1)


def joined(*parts: np.ndarray) -> np.ndarray:
    """Several arrays of complexes as one."""
    longest = max(part.shape[2] for part in parts)
    paddings = [((0, 0), (0, 0), (0, longest - part.shape[2])) for part in parts]
    return np.concatenate(
        [np.pad(part, p, constant_values=np.nan) for part, p in zip(parts, paddings, strict=True)]
    )


def stretched(qrs: np.ndarray, new_widths: np.ndarray) -> np.ndarray:
    """Each complex stretched in time to its new width, by linear interpolation."""
    time, last = np.arange(new_widths.max(initial=1)), widths(qrs)[:, None] - 1
    position = np.minimum(time * last / np.maximum(new_widths[:, None] - 1, 1), last)
    return np.where(time < new_widths[:, None, None], _interpolated(qrs, position), np.nan)


def interval_means(qrs: np.ndarray, samples: int = RAW_SAMPLES, spacing: str = TIME) -> np.ndarray:
    """(N, 12, samples) the mean of each lead over successive parts of the QRS.

    Under TIME the parts last equally long. Under AREA the clock runs with the size of the 12-lead
    vector, so a slow, faint start and the exact place of the bounds hardly count. Under ENERGY
    they last equally long, but span what `aligned` does, so the bounds count less still.
    """
    if spacing not in SPACINGS:
        raise ValueError(f"spacing is {spacing!r}, not {' or '.join(SPACINGS)}")
    if spacing == ENERGY:
        return aligned(qrs, 4 * samples).reshape(*qrs.shape[:2], samples, 4).mean(axis=3)
    width, shares = widths(qrs), np.linspace(0, 1, samples + 1)
    if spacing == TIME:
        edges, total = width[:, None] * shares, width
    else:
        pace = np.linalg.norm(qrs, axis=1) + 1e-6
        clock, total = _running_sum(pace.astype(float)), np.nansum(pace, axis=1)
        rows = zip(clock, width, strict=True)
        found = [np.interp(shares * c[w], c[: w + 1], np.arange(w + 1)) for c, w in rows]
        edges, qrs = np.reshape(found, (len(qrs), samples + 1)), qrs * pace[:, None]
    return np.diff(_interpolated(_running_sum(qrs), edges)) * (samples / total[:, None, None])


def raw_samples(
    qrs: np.ndarray, spacing: str = TIME, limb_weight: float = 1.0, equalise: bool = False
) -> np.ndarray:
    """(N, 120) the raw representation: ten samples of each lead, lead after lead."""
    means = weighted(interval_means(qrs, RAW_SAMPLES, spacing), limb_weight, equalise)
    return means.reshape(len(qrs), 12 * RAW_SAMPLES)


def weighted(means: np.ndarray, limb_weight: float, equalise: bool) -> np.ndarray:
    """(N, 12, samples) with the limb leads, which hold only two signals, times `limb_weight`.

    `equalise` first takes the square root of the leads' relative sizes, so that small ones count.
    """
    if equalise:
        size = np.sqrt((means**2).mean(axis=2, keepdims=True))
        means = means / np.sqrt(size * size.mean(axis=1, keepdims=True) + 1e-12)
    return means * np.repeat([limb_weight, 1.0], 6)[:, None]


def aligned(qrs: np.ndarray, samples: int) -> np.ndarray:
    """(N, 12, samples) evenly over three SDs either side of the centre of each beat's energy.

    Beyond its bounds a complex keeps its end values.
    """
    centre, spread = energy_moments(qrs)
    position = centre[:, None] + spread[:, None] * np.linspace(-3, 3, samples)
    return _interpolated(qrs, np.clip(position, 0, widths(qrs)[:, None] - 1))


def energy_moments(qrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre (N,) and the SD (N,) in ms of each beat's energy over all leads."""
    time, energy = np.arange(qrs.shape[2]), np.nan_to_num((qrs**2).sum(axis=1) + 1e-12)
    energy /= energy.sum(axis=1, keepdims=True)
    centre = energy @ time
    return centre, np.sqrt((energy * (time - centre[:, None]) ** 2).sum(axis=1))


def _running_sum(values: np.ndarray) -> np.ndarray:
    """Along the last axis, starting with 0."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1), values.dtype)
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return sums


def _interpolated(signals: np.ndarray, position: np.ndarray) -> np.ndarray:
    """`signals` (N, 12, T) at the fractional times `position` (N, K)."""
    row = np.arange(len(signals))[:, None]
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
    low, high = signals[row, :, below], signals[row, :, above]
    share = (position - below).astype(signals.dtype)[:, :, None]
    return (low + share * (high - low)).transpose(0, 2, 1)


def unit_vectors(signals: np.ndarray) -> np.ndarray:
    """Centred and scaled along the last axis, so that a dot product is Pearson's r."""
    centred = signals - signals.mean(axis=-1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-9)


def lead_correlations(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """(..., 12) each lead's Pearson r between beats (..., 12, T).

    Their mean is the paper's 12-lead correlation.
    """
    return np.einsum("...t,...t->...", unit_vectors(one), unit_vectors(other))
