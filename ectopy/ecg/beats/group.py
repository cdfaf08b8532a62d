"""Grouping beats by the shape of their QRS. Signals are (C, T) at 1 kHz.

`clean` is (B, C): whether each lead of each beat is free of noise. Only clean leads are compared.
"""

import numpy as np

from ectopy.ecg.filters import median, smooth, windows

SAME_SHAPE = 0.92  # the correlation over all leads at which two beats are one shape
SAME_SIZE = 1.6  # and the most by which they may differ in size
SAME_ELSEWHERE = 0.95  # the correlation outside an artefact's leads that proves it to be one
ARTEFACT = 1.5  # of the middling lead's size: the least by which an artefact changes its lead
MOST_GROUPS = 48  # that a beat is compared with: the largest and the latest
MOST_AVERAGED = 64
BEFORE_MS, AFTER_MS = 400, 400  # of a group's median beat
_SPAN = np.arange(-88, 89, 4)  # ms about a beat's middle
_DETREND = (np.eye(len(_SPAN)) - 1 / len(_SPAN) - np.outer(_SPAN, _SPAN) / (_SPAN @ _SPAN)).astype(
    "f4"
)
_SHIFTS = np.arange(-40, 41, 4)
_FAR_SHIFTS = np.arange(-100, 101, 2)  # an artefact draws a beat's middle towards itself


def spread(items: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the items, evenly spaced."""
    return items[np.linspace(0, len(items) - 1, min(most, len(items))).astype(int)]


def median_beat(signals: np.ndarray, times: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """(C, 800) the median of the beats at `times`, which fall on sample 400; 0 if never clean."""
    span = np.arange(-BEFORE_MS, AFTER_MS)
    beat = np.zeros((len(signals), len(span)), signals.dtype)
    for choice in {lead.tobytes(): lead for lead in clean.T if lead.any()}.values():
        leads = (choice == clean.T).all(axis=1)
        beats = windows(signals, spread(times[choice], MOST_AVERAGED), span)[:, leads]
        beats = beats - beats[:, :, BEFORE_MS - 120 : BEFORE_MS + 120].mean(axis=2, keepdims=True)
        beat[leads] = median(beats, axis=0)
    return beat


def _by_lead(signals: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(B, C, samples) each QRS less its straight-line trend, which is mostly baseline."""
    beats = windows(signals, times, _SPAN).swapaxes(0, 1)
    return (beats.reshape(-1, len(_SPAN)) @ _DETREND).reshape(beats.shape).swapaxes(0, 1)


def _outlines(signals: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(B, features) the same, with the leads in a row."""
    return _by_lead(signals, times).reshape(len(times), -1)


def _correlations(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a @ b.T / (np.outer(np.linalg.norm(a, axis=1), np.linalg.norm(b, axis=1)) + 1e-30)


def likeness(one: np.ndarray, other: np.ndarray) -> tuple[float, float]:
    """The correlation of two median beats at their best alignment, and the ratio of their sizes."""
    both = one.any(axis=1) & other.any(axis=1)
    if not both.any():
        return 0.0, 1.0
    one, other = one[both], other[both]
    shifted = _outlines(smooth(one, 3), BEFORE_MS + _SHIFTS)
    fixed = _outlines(smooth(other, 3), np.array([BEFORE_MS]))
    scores = _correlations(shifted, fixed)[:, 0]
    size = np.linalg.norm(shifted[scores.argmax()]) / (np.linalg.norm(fixed) + 1e-30)
    return float(scores.max()), float(size)


def likeness_of_each(
    signals: np.ndarray, times: np.ndarray, clean: np.ndarray, beat: np.ndarray
) -> np.ndarray:
    """(B,) the correlation of the beats at `times` with their median `beat`."""
    near = smooth(windows(signals, times, np.arange(-100, 100)), 3)[..., 100 + _SPAN] @ _DETREND
    typical = _by_lead(smooth(beat, 3), np.array([BEFORE_MS]))
    own, theirs = ((x * clean[..., None]).reshape(len(times), -1) for x in (near, typical))
    return _correlations(own, theirs).diagonal()


def group_beats(
    signals: np.ndarray, times: np.ndarray, clean: np.ndarray, is_limb: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each beat's group, numbered from the largest; its time aligned with that group; and
    (B, C) the leads in which an artefact made it look like another shape."""
    signals = smooth(signals, 3)
    groups, times = _leaders(signals, times, clean)
    artefacts = _join_disturbed(signals, groups, times, clean, is_limb)
    groups = np.unique(groups, return_inverse=True)[1]
    for group in np.flatnonzero(np.bincount(groups) > 1):
        own = groups == group
        times[own] = _aligned(signals, times[own], (clean & ~artefacts)[own])
    ranks = np.argsort(np.argsort(-np.bincount(groups), kind="stable"))
    return ranks[groups], times, artefacts


def matching_shapes(medians: list[np.ndarray]) -> np.ndarray:
    """A number for each of the (C, T) median beats, the same for those of one shape."""
    middles = (2 * np.arange(len(medians)) + 1) * medians[0].shape[1] // 2
    clean = np.array([beat.any(axis=1) for beat in medians])
    return _leaders(smooth(np.hstack(medians), 3), middles, clean)[0]


def _leaders(
    signals: np.ndarray, times: np.ndarray, clean: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each beat joins the group whose mean it is most like, or founds one. Clean beats go first."""
    groups, times = np.zeros(len(times), int), times.copy()
    sums = np.zeros((len(times), len(signals), len(_SPAN)), np.float32)
    counts = np.zeros(clean.shape, np.float32)
    active: list[int] = []
    founded = 0
    for beat in np.argsort(-clean.sum(axis=1), kind="stable"):
        shifted = _by_lead(signals, times[beat] + _SHIFTS) * clean[beat, :, None]
        match = _best_match(shifted, sums[active], counts[active] * clean[beat])
        if match:
            shift, group = match[0], active[match[1]]
        else:
            shift, group, founded = len(_SHIFTS) // 2, founded, founded + 1
            if len(active) == MOST_GROUPS:
                active.pop(int(counts[active].max(axis=1).argmin()))
            active.append(group)
        groups[beat] = group
        times[beat] += _SHIFTS[shift]
        sums[group] += shifted[shift]
        counts[group] += clean[beat]
    return groups, times


def _best_match(
    shifted: np.ndarray, sums: np.ndarray, counts: np.ndarray
) -> tuple[int, int] | None:
    """The shift and the group that fit best, with a slight favour to large groups."""
    if not len(sums):
        return None
    means = (sums * ((counts > 0) / np.maximum(counts, 1))[..., None]).reshape(len(sums), -1)
    own = np.sqrt((shifted**2).sum(axis=2) @ (counts > 0).T)
    theirs = np.linalg.norm(means, axis=1) + 1e-30
    scores = shifted.reshape(len(shifted), -1) @ means.T / (own * theirs + 1e-30)
    sizes = own / theirs
    fits = (scores >= SAME_SHAPE) & (sizes < SAME_SIZE) & (sizes > 1 / SAME_SIZE)
    if not fits.any():
        return None
    favour = 0.01 * np.log(np.maximum(counts.max(axis=1), 1))
    shift, group = divmod(int(np.argmax(fits * (scores + favour))), len(means))
    return shift, group


def _join_disturbed(
    signals: np.ndarray,
    groups: np.ndarray,
    times: np.ndarray,
    clean: np.ndarray,
    is_limb: np.ndarray,
) -> np.ndarray:
    """Move, in place, beats of rare shapes to a common one that they match but for one or two
    electrodes: a ventricular beat differs in many leads. Returns (B, C) the disturbed leads."""
    artefacts = np.zeros_like(clean)
    counts = np.bincount(groups)
    for common in np.argsort(-counts, kind="stable")[:3]:
        own = groups == common
        if own.sum() < 2:
            continue
        usual = _typical(signals, times[own], clean[own])
        for beat in np.flatnonzero(counts[groups] < min(counts[common], 3)):
            seen = clean[beat] & usual.any(axis=1)
            if seen.sum() < 7:
                continue
            shifted = _by_lead(signals, times[beat] + _FAR_SHIFTS)[:, seen]
            if found := _disturbed(shifted, usual[seen], is_limb[seen]):
                groups[beat], artefacts[beat, seen] = common, found[1]
                times[beat] += _FAR_SHIFTS[found[0]]
    return artefacts


def _disturbed(
    shifted: np.ndarray, usual: np.ndarray, is_limb: np.ndarray
) -> tuple[int, np.ndarray] | None:
    """The shift at which a beat is the `usual` one outside a few leads, and which those are."""
    errors = np.linalg.norm(shifted - usual, axis=2)
    large = errors > ARTEFACT * median(np.linalg.norm(usual, axis=1))
    shift = int(np.sort(errors, axis=1)[:, :-2].sum(axis=1).argmin())
    worst = np.isin(np.arange(len(usual)), np.argsort(errors[shift])[-2:])
    worst &= large[shift] & (errors[shift] > 3 * median(errors[shift]))
    if worst.any() and _is_same(shifted[shift, ~worst], usual[~worst]):
        return shift, worst
    if (~is_limb).sum() >= 5:  # a limb electrode also moves all chest leads, and all alike
        chest, theirs = (
            x - x.mean(-2, keepdims=True) for x in (shifted[:, ~is_limb], usual[~is_limb])
        )
        shift = int(np.linalg.norm(chest - theirs, axis=(1, 2)).argmin())
        if (large[shift] & is_limb).any() and _is_same(chest[shift], theirs):
            return shift, large[shift] & is_limb
    return None


def _is_same(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two outlines agree in shape and in size."""
    return bool(2 * np.sum(one * other) > SAME_ELSEWHERE * (np.sum(one**2) + np.sum(other**2)))


def _typical(signals: np.ndarray, times: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """(C, samples) the outline of the median beat."""
    picked = spread(np.arange(len(times)), MOST_AVERAGED)
    outlines, clean = _by_lead(signals, times[picked]), clean[picked]
    typical = median(outlines, axis=0)
    for lead in np.flatnonzero(~clean.all(axis=0)):
        rows = outlines[clean[:, lead], lead]
        typical[lead] = median(rows, axis=0) if len(rows) else 0
    return typical


def _aligned(signals: np.ndarray, times: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """The times moved by up to 6 ms, to where each beat is most like the median one."""
    typical = _typical(signals, times, clean).reshape(1, -1)
    weights = clean.repeat(len(_SPAN), axis=1)
    shifts = np.arange(-6, 7)
    outlines = (_outlines(signals, times + shift) * weights for shift in shifts)
    return times + shifts[np.argmax([_correlations(x, typical)[:, 0] for x in outlines], axis=0)]
