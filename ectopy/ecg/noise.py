"""Where each lead is noise. Signals are (C, T) at 1 kHz, without hum.

A heart rests between its beats, in all leads at once; an electrode that moves does not. So a lead
is noisy where it never comes to rest while others do, and they do not explain what it shows. Where
none rests, the waves must repeat, as in a tachycardia.

A jolt too short for that is known by showing in one electrode alone. All leads see one heart, so
each is nearly a mix of the others, and a beat comes again in all of them alike. Neither holds for a
jolt. Every threshold is relative, so the unit does not matter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ectopy.ecg.filters import held, median, quantile, runs, smooth, windows
from ectopy.ecg.leads import LEADS, twelve_leads

BLOCK_MS = 20  # noise is marked in blocks of this length
RESTLESS = 0.2  # of a QRS's swing: a lead that swings this much at its calmest is not at rest
LIMB_RESTLESS = 0.3  # P, flutter and T waves are larger beside the QRS there
OF_PEAK = 0.12  # of the largest swing nearby, since a large ectopic beat has a large T wave
OVER_OTHERS = 3.0  # and it is noisy, if that is this many times what the calmer leads do
ALL_RESTLESS = 0.25  # what the calmer leads must reach for the whole ECG to be in doubt
REPEATING = 0.7  # the correlation with the cycle before, in a rhythm
JOLT, ALONE = 0.4, 3.5  # a jolt's swing: of a QRS's, and over that of any other lead
SHORTEST_JOLT_MS, LULL_MS = 120, 240  # longer than a pacing spike's swing; and than a QRS's
MARGIN_MS = 60
_SWING, _HOP, _WINDOW, _LONG_WINDOW, _USUAL = 4, 5, 50, 90, 100  # in blocks
_MOST_WINDOWS = 60
_CYCLES_MS = range(180, 810, 10)
STRAY = 0.55  # 169 ectopic beats of DS-334, PTB-XL and LUDB stay under 0.4
ALIKE = 0.9  # the correlation of a beat with its like, in the middling lead and in the large one
_SPAN = np.arange(-200, 201, 5)  # ms about a wave
_LAG = 6  # of those samples: changes over this time weigh the QRS above the baseline
_RIDGE = 3e-4  # so that small waves cannot be made to explain large ones
_NEIGHBOURS = 8  # the later waves with which one is compared


@dataclass(frozen=True, eq=False)
class Noise:
    """Which leads are noise, and when."""

    mask: np.ndarray  # (C, blocks of 20 ms) bool

    def during(self, bounds_ms: np.ndarray) -> np.ndarray:
        """(B, C) whether each lead is noisy anywhere within each of the (B, 2) bounds."""
        blocks = (np.asarray(bounds_ms, int) // BLOCK_MS + [0, 1]).clip(0, self.mask.shape[1])
        spans = blocks[:, :1] + np.arange(np.diff(blocks).max(initial=0))
        inside = self.mask.take(spans, axis=1, mode="clip") & (spans < blocks[:, 1:])
        return inside.any(axis=2).T

    def stretches(self, lead: int) -> np.ndarray:
        """(N, 2) the start and the stop in ms of each noisy stretch of a lead."""
        return runs(self.mask[lead]) * BLOCK_MS

    def samples(self, lead: int, length: int) -> np.ndarray:
        """(length,) whether each sample of a lead is noise."""
        return self.mask[lead].repeat(BLOCK_MS)[:length]

    def with_stretches(self, leads: np.ndarray, bounds_ms: np.ndarray) -> "Noise":
        """This noise, and that of the (B, C) `leads` between their (B, 2) bounds."""
        mask = self.mask.copy()
        for k in np.flatnonzero(leads.any(axis=1)):
            start, stop = bounds_ms[k].clip(min=0) // BLOCK_MS
            mask[leads[k], start:stop] = True
        return Noise(mask)


def find_noise(signals: np.ndarray, leads: Sequence[str]) -> Noise:
    """The stretches in which each of the `leads` is noise. None is found in under a second."""
    mask = np.zeros((len(signals), -(-signals.shape[1] // BLOCK_MS)), bool)
    if mask.shape[1] < _WINDOW:
        return Noise(mask)
    is_limb = np.isin(leads, LEADS[:6])
    swings = _swings(signals)
    sizes = _qrs_swings(swings, is_limb)
    swings /= sizes[:, None]
    rest = _at_rest(swings, _WINDOW)
    peaks = _windows(swings, _WINDOW).max(axis=2)
    least = np.maximum(np.where(is_limb, LIMB_RESTLESS, RESTLESS)[:, None], OF_PEAK * peaks)
    restless = rest > np.maximum(least, OVER_OTHERS * _calmer(rest))
    for lead, marks in enumerate(restless):
        for first, last in _pieces(marks):
            start, stop = first * _HOP, (last - 1) * _HOP + _WINDOW
            calm = restless[:, first:last].mean(axis=1) < 0.5
            part = signals[:, start * BLOCK_MS : stop * BLOCK_MS]
            own = _swings(_unexplained(part, lead, calm, is_limb)[None])[0] / sizes[lead]
            if _at_rest(own[None], min(_WINDOW, len(own))).max() > 0.75 * RESTLESS:
                beating = 1.5 * _calmer(swings[:, start:stop])  # no mix explains a QRS wholly
                _mark(mask[lead], start, own > max(RESTLESS, 0.3 * median(own)) + beating)
    if (~is_limb).sum() >= 5:
        _mark_jolts(mask, signals, swings, sizes, is_limb)
    if len(leads) == len(LEADS):
        _mark_limb_jolts(mask, signals, swings, sizes)
    if mask.shape[1] >= _LONG_WINDOW:
        _mark_swamped(mask, signals, swings)
    return Noise(mask)


def _mark_jolts(
    mask: np.ndarray,
    signals: np.ndarray,
    swings: np.ndarray,
    sizes: np.ndarray,
    is_limb: np.ndarray,
) -> None:
    """Mark, in place, brief swings of one lead: a heart's waves show in its neighbours too."""
    swings = np.where(mask, 0, swings)
    for lead, own in enumerate(swings):
        others = np.delete(swings, lead, axis=0)
        factors = np.maximum(1, np.delete(sizes, lead) / sizes[lead])  # in mV as well
        jolts = np.array(list(_jolts(own, (others * factors[:, None]).max(axis=0))))
        if len(jolts) and not is_limb[lead]:
            jolts = jolts[~_are_heartbeats(signals, lead, jolts * BLOCK_MS, is_limb)]
        for start, stop in jolts:
            _mark(mask[lead], start, np.ones(stop - start, bool))


def _mark_limb_jolts(
    mask: np.ndarray, signals: np.ndarray, swings: np.ndarray, sizes: np.ndarray
) -> None:
    """Mark, in place, brief swings of all twelve leads that one limb electrode explains."""
    for pattern in twelve_leads(np.eye(3), np.zeros((6, 3))).T.astype(np.float32):
        own = pattern[:3] @ signals[:3] / 2  # it is in two of I, II and III
        spared = np.flatnonzero(pattern == 0)[0]
        witnesses = (spared + 1) % 3, LEADS.index("V2"), LEADS.index("V5")
        rows = [own, *(signals[lead] - pattern[lead] * own for lead in witnesses)]
        own, *left = _swings(np.array(rows))
        rivals = np.max([*left, swings[spared] * sizes[spared]], axis=0)
        for start, stop in _jolts(own / sizes[spared], rivals / sizes[spared]):
            for lead in np.flatnonzero(pattern):
                _mark(mask[lead], start, np.ones(stop - start, bool))


def _jolts(own: np.ndarray, rivals: np.ndarray) -> Iterator[tuple[int, int]]:
    """The start and the stop of each stretch in which `own` swings far more than `rivals`."""
    jolted = own > np.maximum(JOLT, ALONE * rivals)
    if jolted.any():
        blocks = np.flatnonzero(own > np.maximum(RESTLESS, 2 * rivals))
        for run in np.split(blocks, 1 + np.flatnonzero(np.diff(blocks) * BLOCK_MS > LULL_MS)):
            if len(run) * BLOCK_MS >= SHORTEST_JOLT_MS and jolted[run].any():
                yield run[0], run[-1] + 1


def _mark_swamped(mask: np.ndarray, signals: np.ndarray, swings: np.ndarray) -> None:
    """Mark, in place, where hardly a lead rests and no wave comes again."""
    rest = _at_rest(swings, _LONG_WINDOW)
    swamped = _calmer(rest) > ALL_RESTLESS
    for first, last in _pieces(swamped):
        starts = np.arange(first, last, 3) * _HOP * BLOCK_MS
        parts = (signals[:, start : start + _LONG_WINDOW * BLOCK_MS] for start in starts)
        if median([_repetition(part) for part in parts]) < REPEATING:
            start, stop = first * _HOP, (last - 1) * _HOP + _LONG_WINDOW
            for lead in np.flatnonzero(median(rest[:, first:last], axis=1) > 0.5 * RESTLESS):
                _mark(mask[lead], start, _calmer(swings[:, start:stop]) > ALL_RESTLESS)


def _pieces(windows: np.ndarray) -> Iterator[tuple[int, int]]:
    """The runs of marked windows, cut so that each is judged on its own few seconds."""
    for first, last in runs(windows):
        edges = np.linspace(first, last, 2 + (last - first) // _MOST_WINDOWS).astype(int)
        yield from pairwise(edges.tolist())


def _swings(signals: np.ndarray) -> np.ndarray:
    """(C, blocks) each lead's peak-to-peak size over 80 ms about each block."""
    levels, width = smooth(signals, 2, 2), BLOCK_MS // 2
    blocks = held(levels, 0, -levels.shape[1] % width).reshape(len(levels), -1, width)
    blocks = np.ascontiguousarray(blocks.transpose(2, 0, 1))
    ends = held(np.vstack([blocks.max(axis=0), -blocks.min(axis=0)]), 1, _SWING - 2)
    tops = np.max([ends[:, k : k + blocks.shape[2]] for k in range(_SWING)], axis=0)
    return tops[: len(levels)] + tops[len(levels) :]


def _qrs_swings(swings: np.ndarray, is_limb: np.ndarray) -> np.ndarray:
    """(C,) a QRS's usual swing, held near that of the other leads.

    Noise would raise a lead's own, and a lead across the heart's axis has hardly any.
    """
    parts = np.array_split(swings, max(1, swings.shape[1] // _USUAL), axis=1)
    sizes = quantile([part.max(axis=1) for part in parts], 0.3, axis=0)
    sizes = np.maximum(sizes, 0.02 * median(swings.max(axis=1)) + 1e-12)
    for fellows in (is_limb, ~is_limb):
        if fellows.any():
            sizes[fellows] = sizes[fellows].clip(max=2 * median(sizes[fellows]))
    return np.maximum(sizes, np.sort(sizes)[int(0.67 * (len(sizes) - 1))])


def _unexplained(
    signals: np.ndarray, lead: int, calm: np.ndarray, is_limb: np.ndarray
) -> np.ndarray:
    """A lead, less the mix of the `calm` leads of other electrodes that is most like it."""
    calm = calm & (np.arange(len(calm)) != lead) & ~(is_limb & is_limb[lead])
    if not calm.any():
        return signals[lead]
    others = signals[calm].astype(float)
    if is_limb[lead]:  # the chest leads all share a third of a limb electrode's noise
        others -= others.mean(axis=0)
    slopes, own = others[:, 20:] - others[:, :-20], signals[lead, 20:] - signals[lead, :-20]
    penalty = 0.01 * (own @ own) + 1e-30  # so that small waves cannot be made to explain large ones
    weights = np.linalg.solve(slopes @ slopes.T + penalty * np.eye(len(others)), slopes @ own)
    return signals[lead] - weights @ others


def _windows(swings: np.ndarray, width: int) -> np.ndarray:
    """(C, windows, width / 2) every other swing in each window; they overlap anyway."""
    return sliding_window_view(held(swings, 0, _HOP - 1), width, axis=1)[:, ::_HOP, ::2]


def _at_rest(swings: np.ndarray, width: int) -> np.ndarray:
    """(C, windows) the swing that the calmest 30 % of each window stay under."""
    rank = round(0.3 * width / 2)
    return np.array([np.partition(lead, rank)[:, rank] for lead in _windows(swings, width)])


def _calmer(values: np.ndarray) -> np.ndarray:
    """What a third of the leads stay under: one limb electrode disturbs five of the twelve."""
    return np.sort(values, axis=0)[len(values) // 3]


def _mark(mask: np.ndarray, start: int, excess: np.ndarray) -> None:
    """Mark, in place, from the first block of `excess` to its last. It begins at `start`."""
    margin = MARGIN_MS // BLOCK_MS
    if len(blocks := start + np.flatnonzero(excess)):
        mask[max(0, blocks[0] - margin) : blocks[-1] + 1 + margin] = True


def _repetition(signals: np.ndarray) -> float:
    """The best correlation of the slopes with those one cycle of a fast rhythm earlier."""
    levels = smooth(signals, 4, 10).astype(float)
    slopes = levels[:, 2:] - levels[:, :-2]
    pairs = ((slopes[:, cycle // 10 :], slopes[:, : -cycle // 10]) for cycle in _CYCLES_MS)
    return max(np.sum(a * b) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-30) for a, b in pairs)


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
    usual = median(sizes[~is_limb]) + 1e-12
    for lead in np.flatnonzero(~is_limb):
        own, others = changes[lead], np.delete(changes, lead, axis=0)
        gram = others @ others.T + _RIDGE * usual**2 * np.eye(len(others))
        left = np.linalg.norm(own - np.linalg.solve(gram, others @ own) @ others)
        stray[lead] = left > STRAY * np.sqrt(usual * max(usual, sizes[lead]))
    return stray


def _are_heartbeats(
    signals: np.ndarray, lead: int, bounds_ms: np.ndarray, is_limb: np.ndarray
) -> np.ndarray:
    """(N,) whether each of a lead's large waves, within (N, 2) bounds, is the heart's own."""
    peaks = [a + int(np.abs(signals[lead, a:b] - signals[lead, a]).argmax()) for a, b in bounds_ms]
    own = np.array([not strays(signals, peak, is_limb)[lead] for peak in peaks])
    shapes = np.array([_changes(signals, peak) for peak in peaks])
    shapes /= np.linalg.norm(shapes, axis=2, keepdims=True) + 1e-30
    for step in range(1, min(len(peaks), _NEIGHBOURS + 1)):
        correlations = (shapes[step:] * shapes[:-step]).sum(axis=2)
        alike = np.minimum(median(correlations, axis=1), correlations[:, lead]) > ALIKE
        own[step:] |= alike
        own[:-step] |= alike
    return own
