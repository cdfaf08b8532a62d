"""The bounds of a QRS complex, from all leads together: one delineator for every beat.

Like Martínez et al. (2004) it follows a derivative wavelet outwards from the complex until it
falls below a threshold. It differs in using the spatial velocity of all leads, at a scale that
grows with the complex, and in weighing all crossings together, so that a bound moves smoothly with
the signal. Every threshold is relative, so the unit does not matter.
"""

import numpy as np

from ectopy.ecg.filters import smooth, speed

CORE_SHARE = 0.2  # of the peak velocity: the steep core of the complex
SLOWEST_PER_MS = 0.0024  # of the complex's size: slower than this is not QRS
OVER_BACKGROUND = 1.3  # nor is what hardly exceeds the noise, or the T wave's own slope
OF_SURROUNDINGS = 0.8  # the least background of a conducted beat, as a share of their median
BUSIEST_REST = 2.0  # of the slowest QRS: the background assumed beyond a recording's ends
REACH_MS = 110  # of a slurred start or end beyond the core
# A wave has begun before its slope reaches a threshold. These put the bounds where LUDB's
# cardiologists put them, on average.
EARLIER_MS, LATER_MS = 8, 4
# In a run, a QRS reaches this far past where the leads draw together to a share of their spread.
BEFORE_WAIST_MS, AFTER_WAIST_MS, WAIST_SHARE = 20, 25, 0.6
# An offset this long after that waist, and at this share of the QRS's height, is in the T wave.
LONGEST_AFTER_WAIST_MS, T_WAVE_SHARE = 60, 0.3
LONGEST_QRS_MS = 280
_EARLIEST_WAIST_MS = 110  # after the onset
_STEEP_MS = 35  # about its middle, a wide complex is surely QRS
_INSIDE_MS = 10
_HELD_MS = 8  # this far into a recording, its held ends lower the background
_SEARCH_MS = 80  # for the steepest point, about a given middle
_COARSEST_MS = 8  # of the wavelet's scales


def qrs_bounds(beat: np.ndarray, middle: int | None = None) -> tuple[int, int]:
    """The onset and offset, in samples, of the QRS in `beat`: (leads, T) at 1 kHz.

    `middle` is a sample inside the complex, for a beat with neighbours; by default it is the first
    steep wave.
    """
    if middle is None:
        velocity = speed(beat[:, :1000].astype(float), 4)
        middle = int(np.argmax(velocity >= 0.7 * velocity.max()))
    return bounds_within(beat, middle, (-np.inf, np.inf))


def bounds_within(
    beat: np.ndarray, middle: int, recorded: tuple[float, float], conducted: bool = False
) -> tuple[int, int]:
    """`qrs_bounds` of a beat whose end values are held outside the `recorded` samples.

    Those look like a perfect rest, beside which the slope of an ST segment would pass for QRS.
    A `conducted` beat has no slurred ends, so what is no faster than its usual surroundings, such
    as a flutter wave, is no part of it.
    """
    start = max(0, middle - 330)
    beat, middle = beat[:, start : middle + 330].astype(float), middle - start
    sizes = np.ptp(beat[:, max(0, middle - 120) : middle + 120], axis=1, keepdims=True)
    if not sizes.any():
        return start + middle, start + middle + 1
    beat /= np.sqrt(sizes + 0.1 * sizes.max())  # small leads count, but less than large ones
    first, last = _core(speed(beat, 4), middle)
    width = last - first
    # A coarse scale sees slow waves through noise, but must not smear an abrupt edge.
    scale = min(max(width / 18, 3), _COARSEST_MS)
    velocity = np.minimum(speed(beat, scale), 2 * speed(beat, 3))
    background = smooth(velocity, 6)
    slowest = SLOWEST_PER_MS * float(np.linalg.norm(np.ptp(beat[:, first : last + 1], axis=1)))
    times = start + np.arange(len(velocity))
    held = (times < recorded[0] + _HELD_MS) | (times >= recorded[1] - _HELD_MS)
    background[held] = BUSIEST_REST * slowest
    if conducted:
        around = np.delete(background, slice(max(first - 20, 0), last + 20))
        background = np.maximum(
            background, OF_SURROUNDINGS * np.median(around) if len(around) else 0
        )
    onset = _edge(velocity, background, first, -1, slowest, width) - EARLIER_MS
    offset = _edge(velocity, background, last, 1, slowest, width) + LATER_MS
    onset = min(max(round(onset), 0), beat.shape[1] - 1)
    offset = min(max(round(offset), onset + 1), beat.shape[1])
    length = _before_t_wave(beat[:, onset:offset])
    waist = onset + length - AFTER_WAIST_MS
    if onset + length < offset and waist < middle:  # that T wave is the previous beat's: R on T
        return start + waist - BEFORE_WAIST_MS, start + offset
    return start + onset, start + onset + length


def _before_t_wave(qrs: np.ndarray) -> int:
    """The length of a complex, less any part of a T wave that rose too steeply to be told from it.

    That wave points against the QRS, so between the two the leads pass close to their first level.
    """
    width = qrs.shape[1]
    if width <= _EARLIEST_WAIST_MS + LONGEST_AFTER_WAIST_MS:
        return width
    distance = np.linalg.norm(qrs - qrs[:, :1], axis=0)
    end = width - 1
    if width > LONGEST_QRS_MS:  # it may reach past the top of that wave
        end = LONGEST_QRS_MS - 40 + int(distance[LONGEST_QRS_MS - 40 :].argmax())
    waist = _EARLIEST_WAIST_MS + int(distance[_EARLIEST_WAIST_MS:end].argmin())
    rises = distance[end] > max(distance[waist] / WAIST_SHARE, T_WAVE_SHARE * distance.max())
    return waist + AFTER_WAIST_MS if rises and end - waist >= LONGEST_AFTER_WAIST_MS else width


def bounds_in_run(
    beat: np.ndarray, middle: int, onset: int, offset: int, cycle: int
) -> tuple[int, int]:
    """The bounds of a QRS in a fast run, drawn in where they took in a part of a T wave.

    No velocity tells the two waves apart there. But a ventricular beat's T wave points against
    its QRS, so between the two the leads pass close to their mean over the `cycle`.
    """
    level = beat[:, middle - cycle // 2 : middle + cycle // 2].mean(axis=1, keepdims=True)
    distance = np.linalg.norm(smooth(beat, 3) - level, axis=0)

    def drawn_in(bound: int, way: int, margin: int) -> int:
        path = np.arange(middle + way * _STEEP_MS, bound + way, way)
        if not len(path) or distance[path].min() > WAIST_SHARE * distance[bound]:
            return bound
        return int(path[min(int(distance[path].argmin()) + margin, len(path) - 1)])

    return drawn_in(onset, -1, BEFORE_WAIST_MS), drawn_in(offset, 1, AFTER_WAIST_MS)


def _evidence(gains: np.ndarray, patience: float) -> np.ndarray:
    """The running sum of `gains`, up to where it has fallen by `patience` from its best."""
    total = np.cumsum(gains)
    return total[: np.argmax(np.maximum.accumulate(total) - total > patience) or len(total)]


def _core(velocity: np.ndarray, middle: int) -> tuple[int, int]:
    """The first and last sample of the steep part, across its notches."""
    start = max(0, middle - _SEARCH_MS)
    peak = start + int(velocity[start : middle + _SEARCH_MS].argmax())
    quiet = np.interp(0.2 * (len(velocity) - 1), np.arange(len(velocity)), np.sort(velocity))
    noise = min(2.5 * quiet, 0.5 * velocity[peak])
    gains = np.minimum(velocity / max(CORE_SHARE * velocity[peak], noise, 1e-30) - 1, 1)
    before, after = (_evidence(side[:200], 12).argmax() for side in (gains[peak::-1], gains[peak:]))
    return peak - int(before), peak + int(after)


def _edge(
    velocity: np.ndarray,
    background: np.ndarray,
    core_end: int,
    way: int,
    slowest: float,
    width: int,
) -> float:
    """Where the complex ends, going `way` (1 or -1) from an end of its core."""
    path = (core_end + way * np.arange(-_INSIDE_MS, REACH_MS)).clip(0, len(velocity) - 1)
    threshold = np.hypot(slowest, OVER_BACKGROUND * background[path].min()) + 1e-30
    # Each ms faster than the threshold speaks for going on, and each slower one against.
    evidence = _evidence(np.minimum(velocity[path] / threshold - 1, 1), 3 + width / 16)
    belief = np.exp((evidence - evidence.max()) / 1.5)
    return float(belief @ path[: len(belief)] / belief.sum())
