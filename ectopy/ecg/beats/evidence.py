"""What a cardiologist looks at to tell a ventricular beat from a conducted one, as numbers.

Each is measured on a group: the beats of one shape. Times are in ms, and NaN means that the
recording does not tell. `classify` weighs them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ectopy.ecg.beats.delineate import LONGEST_QRS_MS
from ectopy.ecg.beats.group import BEFORE_MS, likeness_of_each, spread
from ectopy.ecg.filters import median, quantile, slope, slope_between, smooth, windows
from ectopy.ecg.leads import LEADS, twelve_leads

NOISY = 0.3  # the background's velocity over the QRS's
SMALLEST_P_WAVE = (0.004, 0.008)  # its hump over the height of the QRS: from none to a plain one
T_WAVE_MS = 420  # after a wide QRS: how long its large T wave can pass for a hump
UNSTEADY = 0.15  # the usual change from one cycle to the next, as a share of it
WIDE_MS = 125  # bounds over all leads lie about 15 ms further apart than a reading of one lead
START_MS = 44  # of a QRS: what the septum and a healthy bundle write, whatever the other one does
T_END_MS = 450  # after the onset of a QRS: by then its T wave has nearly passed
_P_SPAN = np.arange(-320, -39, 4)  # about the onset of a QRS: where its P wave may lie
_MOST_COMPARED = 24
_ELECTRODES = twelve_leads(np.eye(9)[:3], np.eye(9)[3:])  # (12, 9) how each shows in the leads


def _median(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(median(known)) if len(known) else np.nan


def _norm(x: np.ndarray) -> float:
    return float(np.linalg.norm(x)) + 1e-30


def _humps(signals: np.ndarray) -> np.ndarray:
    """The waves about as long as a P wave, every 4 ms."""
    return smooth(signals, 8, 4) - smooth(signals, 30, 4)


def _sameness(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Over the last two axes: 1 for equal waves, and less if they differ in shape or in size."""
    return 2 * (one * other).sum((-2, -1)) / ((one**2 + other**2).sum((-2, -1)) + 1e-30)


@dataclass(frozen=True, eq=False)
class Rhythm:
    """A recording's C leads, and all of its B beats."""

    signals: np.ndarray  # (C, T)
    leads: list[str]
    onsets: np.ndarray  # (B,)
    widths: np.ndarray  # (B,)
    intervals: np.ndarray  # (B + 1,) before each beat, and after the last
    clean: np.ndarray  # (B, C) the leads of each beat that are free of noise


@dataclass(frozen=True, eq=False)
class Group:
    """Beats of one shape."""

    rhythm: Rhythm
    members: np.ndarray  # indices into the rhythm's beats
    beat: np.ndarray  # (C, 800) their median
    onset: int  # of the QRS in `beat`
    offset: int
    recorded: tuple[int, int]  # the samples of `beat` that lie in the recording; others are held
    paced: bool

    @property
    def count(self) -> int:
        return len(self.members)

    @property
    def width(self) -> int:
        return self.offset - self.onset

    @cached_property
    def qrs(self) -> np.ndarray:
        """(C, width) from the level at its onset."""
        qrs = smooth(self.beat, 2)[:, self.onset : self.offset]
        return qrs - qrs[:, :1]

    @cached_property
    def _gains(self) -> np.ndarray:
        """(C, 1) so that small leads count, but less than large ones."""
        sizes = np.ptp(self.qrs, axis=1, keepdims=True)
        return 1 / np.sqrt(sizes + 0.1 * sizes.max() + 1e-30)

    @cached_property
    def _slopes(self) -> np.ndarray:
        return slope(self.beat, 3)

    @cached_property
    def _power(self) -> np.ndarray:
        """(width,) the squared spatial velocity through the QRS, less that of the noise."""
        power = ((self._gains * self._slopes) ** 2).sum(axis=0)
        background = quantile(self._around(power, 200), 0.2)
        return np.maximum(power[self.onset : self.offset] - background, 1e-30)

    def _around(self, values: np.ndarray, reach: int) -> np.ndarray:
        first, last = np.clip([self.onset - reach, self.offset + reach], *self.recorded)
        return values[max(0, first) : max(last, first + 1)]

    @cached_property
    def is_noisy(self) -> bool:
        """Whether the complex hardly stands out, is too long or too short to be one, or is
        clean in under half of the leads."""
        if 2 * self.beat.any(axis=1).sum() < len(self.beat):
            return True
        velocity = np.linalg.norm(self._slopes, axis=0)
        quiet = quantile(self._around(velocity, 100), 0.15)
        buried = quiet > NOISY * velocity[self.onset : self.offset].max()
        longest = LONGEST_QRS_MS if self.count < 3 else 350  # a run's takes in its T wave
        return bool(buried) or not 45 <= self.width <= longest

    @cached_property
    def strokes(self) -> float:
        """How many times the QRS travels its own height. A beat goes out and back; noise wavers."""
        qrs = self._gains * smooth(self.qrs, 4)
        return float(np.abs(np.diff(qrs)).sum() / (np.ptp(qrs, axis=1).sum() + 1e-30))

    @cached_property
    def unrest(self) -> float:
        """The velocity just before and after the QRS, without slow waves, over that within it."""
        velocity = np.linalg.norm(self._gains * slope_between(self.beat, 6, 20), axis=0)
        before = velocity[max(0, self.onset - 100) : self.onset - 10]
        around = np.append(before, velocity[self.offset + 10 : self.offset + 140])
        return float(around.mean() / (velocity[self.onset : self.offset].mean() + 1e-30))

    @cached_property
    def _areas(self) -> np.ndarray:
        """(2, 2, C) under the QRS and under the T wave, each over a level and a sloping baseline.

        NaN if the next beat or the recording's end hides the T wave.
        """
        pause = _median(self.rhythm.intervals[self.members + 1])
        end = int(np.fmin.reduce([T_END_MS, pause, min(self.recorded[1], 800) - self.onset]))
        if end < self.width + 160:
            return np.full((2, 2, len(self.beat)), np.nan)
        beat = self.beat[:, self.onset - 6 : self.onset + end]
        level = beat - beat[:, :7].mean(axis=1, keepdims=True)
        sloping = level - np.outer(level[:, -20:].mean(axis=1), np.linspace(0, 1, end + 6))
        return np.moveaxis(np.add.reduceat([level, sloping], [0, 6 + self.width], axis=2), 2, 0)

    def t_wave_follows(self, basic: "Group") -> float:
        """From -1 to 1: whether the T wave differs from the `basic` one as the QRS does.

        Muscle that is activated late recovers late, so a true change of the QRS moves the T wave
        the opposite way. An artefact does not. The baseline that shows it better counts.
        """
        both = self.beat.any(axis=1) & basic.beat.any(axis=1)
        qrs, t_wave = ((self._areas - basic._areas) * self._gains.T)[..., both]
        return min(float(q @ t) / (_norm(q) * _norm(t)) for q, t in zip(qrs, t_wave, strict=True))

    def pause_before(self, basic: "Group") -> float:
        """The median time from one of these beats to a `basic` beat that comes next."""
        return _median(self.rhythm.intervals[basic._follow(self)])

    def one_electrode(self, basic: "Group") -> float:
        """The share of the difference from the `basic` QRS that a single electrode explains."""
        both = self.beat.any(axis=1) & basic.beat.any(axis=1)
        if both.sum() < 8:
            return np.nan
        span = np.arange(-20, basic.width + 20, 4)
        onsets = np.arange(self.onset - 20, max(self.onset, self.offset - basic.width) + 21, 2)
        theirs = windows(slope(basic.beat, 5), np.array([basic.onset]), span)
        changes = (windows(slope(self.beat, 5), onsets, span) - theirs)[:, both]
        patterns = _ELECTRODES[np.isin(LEADS, self.rhythm.leads)][both]
        patterns = patterns / (np.linalg.norm(patterns, axis=0) + 1e-30)
        whole = (changes**2).sum(axis=(1, 2))
        left = whole - ((patterns.T @ changes) ** 2).sum(axis=2).max(axis=1)
        return float(1 - left.min() / (whole[left.argmin()] + 1e-30))

    @cached_property
    def stroke_ms(self) -> float:
        """How long the QRS's full height takes at its usual velocity.

        It grows with the width, but flutter waves or noise within the bounds do not raise it.
        """
        height = _norm(np.ptp(self._gains * self.qrs, axis=1))
        return float(height * np.sqrt(self._power).sum() / self._power.sum())

    @cached_property
    def start_ms(self) -> float:
        """How long the first 30 % of the QRS's slopes take. The Purkinje system starts quickly.

        Before a quick stroke, a long slope is a delta wave, or a P or T wave, and does not count.
        """
        return min(self._done(0.3) - self._done(0.01), 1.35 * self.stroke_ms)

    def _done(self, share: float) -> int:
        """When a share of the QRS's squared velocity has passed."""
        return int(np.searchsorted(np.cumsum(self._power), share * self._power.sum()))

    @cached_property
    def points_down(self) -> float:
        """Up to 1: how nearly the frontal axis is an outflow tract beat's."""
        area = dict(zip(self.rhythm.leads, self.qrs.sum(axis=1), strict=True))
        if not {"II", "III"} <= set(area):
            return np.nan
        return float(min(area["II"], area["III"]) / (abs(self.qrs[:6].sum(axis=1)).max() + 1e-30))

    @cached_property
    def block(self) -> float:
        """From 0 to 1: how typical the QRS is of a right or a left bundle branch block."""
        lead = {name: x for name, x in zip(self.rhythm.leads, self.qrs, strict=True) if x.any()}
        left = lead.get("V6", lead.get("V5"))
        if left is None or not {"I", "II", "V1"} <= set(lead):
            return 0.0
        i, ii, v1 = lead["I"], lead["II"], lead["V1"]
        half, late = self.width // 2, slice(self.width * 11 // 20, self.width * 17 // 20)

        def degree(*margins: float) -> float:
            return float(np.clip(0.5 + min(margins), 0, 1))

        def upright(x: np.ndarray) -> float:
            return float((x.max() + x.min()) / (np.ptp(x) + 1e-30))

        right_block = degree(
            3 * v1[late].mean() / np.ptp(v1),  # a late R in V1,
            (v1[half:].max() - v1[: self.width * 2 // 5].max()) / np.ptp(v1),
            -6 * i[late].mean() / np.ptp(i),  # a late S in I,
            2 * upright(left) + 0.4,  # and an early, tall R on the left
            (0.42 - left.argmax() / self.width) * 8,
        )
        left_block = degree(
            -2 * upright(v1) - 0.8,
            -2 * upright(lead.get("V3", v1)) - 0.6,
            2 * upright(i) - 0.8,
            upright(left) + 0.5,
            (i.sum() - 0.6 * ii.sum()) / (abs(i.sum()) + abs(ii.sum()) + 1e-30) * 3,
        )
        return max(right_block, left_block)

    @cached_property
    def interval(self) -> float:
        """The median time since the beat before."""
        return _median(self.rhythm.intervals[self.members])

    @cached_property
    def _cycles(self) -> np.ndarray:
        """The intervals between two beats of this shape."""
        return self.rhythm.intervals[self.members[1:][np.diff(self.members) == 1]]

    @cached_property
    def cycle(self) -> float:
        """The median interval between two beats of this shape."""
        return _median(self._cycles)

    @cached_property
    def irregularity(self) -> float:
        """The change from one cycle to the next, as a share of it, that a tenth of them exceed."""
        changes = np.sort(np.abs(np.diff(self._cycles)))
        return changes[int(0.9 * len(changes) - 0.5)] / self.cycle if len(changes) > 1 else np.nan

    @cached_property
    def is_sinus_rhythm(self) -> bool:
        """Whether a P wave starts each beat at a steady pace, unlike flutter with varying block."""
        unsteady = _median(np.abs(np.diff(self._cycles))) > UNSTEADY * self.cycle
        return self.has_p_wave > 0.5 and not (unsteady and len(self._cycles) > 4)

    @cached_property
    def scatter(self) -> float:
        """By how much noise keeps the worse of these beats from correlating with their median."""
        rhythm, members = self.rhythm, spread(self.members, _MOST_COMPARED)
        middles, clean = rhythm.onsets[members] + BEFORE_MS - self.onset, rhythm.clean[members]
        alike = np.sort(likeness_of_each(rhythm.signals, middles, clean, self.beat)[clean.any(1)])
        return float(1 - alike[len(alike) // 5]) if len(alike) else np.nan

    @cached_property
    def _before(self) -> np.ndarray:
        """(N, C, samples) the humps before some of the beats; NaN where a T wave may lie."""
        rhythm, members = self.rhythm, spread(self.members, _MOST_COMPARED)
        onsets, since = rhythm.onsets[members], rhythm.intervals[members]
        humps = _humps(windows(rhythm.signals, onsets, np.arange(-400, 1)))
        # Bazett's QT, for a QTc of 380 ms. Before a first beat, the recording's start stands in.
        qt = 12 * np.sqrt(since) + (rhythm.widths[members - 1] - 100).clip(0)
        free = np.where(np.isnan(since), onsets, since - qt)
        return np.where(
            (free[:, None] >= -_P_SPAN)[:, None], humps[..., 100 + _P_SPAN // 4], np.nan
        )

    @cached_property
    def _p_wave(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The samples of `_P_SPAN` about the largest hump that the beats share, and that hump.

        None if the T wave before leaves no room, or if the hump may be its end.
        """
        known = np.isfinite(self._before).sum(axis=0, keepdims=True)
        seen = 2 * known[0, 0] >= len(self._before)
        usual = np.take_along_axis(np.sort(self._before, axis=0), known // 2, 0)[0]
        height = np.where(seen, np.linalg.norm(usual, axis=0), 0)
        if seen.sum() < 12:
            return None
        if self.width >= WIDE_MS:  # what only falls from the first is the end of a T wave
            height[: np.argmax(seen[:-1] & (np.diff(height) > 0))] = 0
        after_last = self.interval + _P_SPAN[height.argmax()] - self.width
        if self.width >= WIDE_MS and after_last < T_WAVE_MS:
            st_t = self.beat[:, self.offset + 60 :][:, :100].mean(axis=1) - self.beat[:, self.onset]
            hump = usual[:, height.argmax()]
            axes = st_t, self.qrs.sum(axis=1)  # along which a wide beat's T wave lies
            if any(abs(axis @ hump) > 0.7 * _norm(axis) * _norm(hump) for axis in axes):
                return None
        near = np.flatnonzero(seen & (abs(np.arange(len(seen)) - height.argmax()) <= 15))
        return near, usual[:, near]

    def shows_p_wave_of(self, other: "Group") -> float:
        """From 0 to 1: whether the P wave of `other` comes before these beats, as far before."""
        if other._p_wave is None:
            return np.nan
        near, hump = other._p_wave
        shifts = np.arange(-5, 6) if other is not self else np.zeros(1, int)
        own = self._before.take(shifts[:, None] + near, axis=2, mode="clip").transpose(2, 0, 1, 3)
        seen = np.isfinite(own)
        alike = _sameness(np.where(seen, own, 0), hump * seen)
        alike[seen.mean(axis=(2, 3)) < 0.6] = np.nan
        size = np.linalg.norm(hump, axis=0).max() / _norm(np.ptp(other.qrs, axis=1))
        large = np.interp(size, SMALLEST_P_WAVE, (0, 1))
        return float(large * np.interp(np.fmax.reduce([*map(_median, alike)]), (0.5, 0.75), (0, 1)))

    @cached_property
    def has_p_wave(self) -> float:
        """From 0 to 1: whether one P wave comes at one distance before all of these beats."""
        return self.shows_p_wave_of(self)

    def _follow(self, other: "Group") -> np.ndarray:
        """Those of these beats that come next after one of `other`, with no gap between."""
        known = np.isfinite(self.rhythm.intervals[self.members])
        return self.members[known & np.isin(self.members - 1, other.members)]

    def starts_like(self, basic: "Group") -> float:
        """Up to 1: how alike the two shapes begin, at their best alignment."""
        both = self.beat.any(axis=1) & basic.beat.any(axis=1)
        span = np.arange(-8, START_MS - 8, 2)
        first = basic.onset + basic._done(0.01)
        theirs = windows(basic._slopes * basic._gains, np.array([first]), span)[0, both]
        own = windows(self._slopes * basic._gains, self.onset + np.arange(-4, 49, 2), span)
        return float(_sameness(own[:, both], theirs).max())

    def early_p_wave(self, basic: "Group") -> float:
        """From 0 to 1: whether a P wave deforms the T wave of the `basic` beat before these."""
        rhythm = self.rhythm
        own, plain = (spread(group._follow(basic), _MOST_COMPARED) for group in (self, basic))
        if not len(own) or len(plain) < 2 or basic._p_wave is None:
            return np.nan
        coupling = int(quantile(rhythm.intervals[own], 0.25))
        span = np.arange(max(coupling - 300, basic.width), min(coupling, int(basic.cycle)))
        if len(span) < 100:
            return np.nan
        before = [windows(rhythm.signals, rhythm.onsets[beats - 1], span) for beats in (own, plain)]
        usual = median(before[1], axis=0)
        left, noise = (
            _median(np.linalg.norm(_humps(x - usual)[..., 5:-9] * basic._gains, axis=1).max(axis=1))
            for x in before
        )
        p_wave = np.linalg.norm(basic._p_wave[1] * basic._gains, axis=0).max() + 1e-30
        if noise > p_wave:
            return np.nan
        seen = np.interp((left - 1.5 * noise) / p_wave, (0.3, 0.8), (0, 1))
        return float(max(seen, np.interp(noise / p_wave, (0.3, 0.8), (0, 0.5))))  # or hidden

    def off_the_beat(self, basic: "Group") -> float:
        """By what share of a cycle the `basic` rhythm has shifted after these beats.

        A ventricular beat seldom reaches the sinus node, which keeps its pace.
        """
        own = self._follow(basic)
        own, intervals = own[np.isin(own + 1, basic.members)], self.rhythm.intervals
        cycles = _median(intervals[own] + intervals[own + 1]) / basic.cycle
        return float(np.minimum(abs(cycles - 1), abs(cycles - 2)))

    def is_t_wave_of(self, other: "Group") -> bool:
        """Whether this complex is the T wave of a beat like `other`."""
        span, rhythm = np.arange(-20, 21), self.rhythm
        own = windows(slope(self.beat, 8, 4), np.array([BEFORE_MS // 4]), span)[0]
        plain = other.members[~(rhythm.intervals[other.members + 1] < other.width + 480)]
        plain = plain if len(plain) else other.members[~np.isin(other.members + 1, self.members)]
        if not len(plain):
            return False
        offsets = rhythm.onsets[spread(plain, 8)] + other.width
        after = median(windows(rhythm.signals, offsets, np.arange(0, 480, 4)), axis=0)
        theirs = windows(slope(after, 2) / 4, np.arange(20, 100, 2), span)
        return bool(_sameness(theirs, own).max() > 0.7)

    def _halves_like(self, basic: "Group") -> np.ndarray:
        """(2, shifts) how like the `basic` QRS the limb and the chest leads are, every 4 ms."""
        is_limb, span = np.isin(self.rhythm.leads, LEADS[:6]), np.arange(-12, basic.width + 12, 4)
        own = windows(self._slopes, self.onset + np.arange(-120, 121, 4), span)
        theirs = windows(basic._slopes, np.array([basic.onset]), span)
        return np.array([_sameness(own[:, half], theirs[:, half]) for half in (is_limb, ~is_limb)])

    def is_sheared(self, basic: "Group") -> bool:
        """Whether these are `basic` beats whose chest leads have slid against the limb leads."""
        alike = self._halves_like(basic)
        return bool(alike.max(axis=1).min() > 0.8 and 4 * np.ptp(alike.argmax(axis=1)) >= 20)

    def half_unchanged(self, basic: "Group") -> float:
        """From 0 to 1: whether only the limb leads or only the chest leads differ from `basic`.

        A new origin changes both. A printout whose columns keep time does this, as does a jolt.
        """
        less, more = np.sort(self._halves_like(basic).max(axis=1))
        return float(np.interp(more, (0.94, 0.97), (0, 1)) * np.interp(less, (0.65, 0.8), (1, 0)))
