"""Telling sinus, ectopic and other beats apart, group by group. Times are in ms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ectopy.ecg.beats.delineate import LONGEST_QRS_MS
from ectopy.ecg.beats.group import likeness
from ectopy.ecg.filters import smooth, speed

KINDS = SINUS, ECTOPIC, PACED, OTHER = "sinus", "ectopic", "paced", "other"
# Bounds over all leads lie about 15 ms further apart than a reading of one lead.
NARROW_MS, WIDE_MS = 115, 135
PREMATURE = 0.9  # of the usual interval
TACHYCARDIA_MS, FAST_MS = 600, 500  # between beats
NOISY = 0.3  # the background's velocity over the QRS's
SMALLEST = 0.4  # of the basic beat's size: less is an atrial wave, or what noise left
P_WAVE_SHARE = 0.02  # of the QRS's size


@dataclass(frozen=True, eq=False)
class Group:
    """Beats of one shape."""

    beat: np.ndarray  # (C, 800) their median
    onset: int  # of the QRS in `beat`
    offset: int
    intervals: np.ndarray  # from the beat before each one; NaN for a recording's first
    paced: bool
    recorded: tuple[int, int]  # the samples of `beat` that lie in the recording; others are held

    @property
    def count(self) -> int:
        return len(self.intervals)

    @property
    def width(self) -> int:
        return self.offset - self.onset

    @property
    def interval(self) -> float:
        """The median time since the beat before; NaN if unknown, which fails every comparison."""
        known = self.intervals[~np.isnan(self.intervals)]
        return float(np.median(known)) if len(known) else np.nan

    @property
    def is_regular(self) -> bool:
        known = self.intervals[~np.isnan(self.intervals)]
        return len(known) < 2 or np.median(np.abs(np.diff(known))) < 0.08 * self.interval

    @cached_property
    def is_noisy(self) -> bool:
        """Whether the complex hardly stands out, is too long or too short to be one, or is
        clean in under half of the leads."""
        if 2 * self.beat.any(axis=1).sum() < len(self.beat):
            return True
        velocity = speed(self.beat, 3)
        first, last = np.clip([self.onset - 100, self.offset + 100], *self.recorded)
        around = velocity[max(0, first) : max(last, first + 1)]
        buried = np.quantile(around, 0.15) > NOISY * velocity[self.onset : self.offset].max()
        longest = LONGEST_QRS_MS if self.count < 3 else 350  # a run's takes in its T wave
        return bool(buried) or not 45 <= self.width <= longest

    @cached_property
    def has_p_wave(self) -> bool:
        """Whether a hump rises and falls between the last T wave and the QRS."""
        since = 1000 if np.isnan(self.interval) else self.interval
        qt = 12.5 * np.sqrt(since) + max(0, self.width - 100)  # Bazett's, for a QTc of 395 ms
        start = max(0, self.onset - int(min(320, since - qt)))
        if self.onset - start < (160 if self.width >= WIDE_MS else 100):
            return False
        beat = smooth(self.beat, 6)
        beat -= beat[:, self.onset, None]
        before = beat[:, start : self.onset]
        least = P_WAVE_SHARE * np.linalg.norm(np.ptp(beat[:, self.onset : self.offset], axis=1))
        if len(beat) >= 6 and self.width >= WIDE_MS:  # its large T wave could pass for one
            least = max(least, 0.5 * _hump(before))
            t_wave = np.linalg.svd(beat[:, min(self.offset + 40, 700) :][:, :160], False)[0][:, :1]
            before = before - t_wave @ (t_wave.T @ before)
        return bool(_hump(before) > least)


def _hump(signals: np.ndarray) -> float:
    """The largest rise of (C, T) signals, which end at 0."""
    height = np.linalg.norm(signals, axis=0)
    return float((height - np.minimum.accumulate(height)).max())


def is_only_noise(groups: list[Group]) -> bool:
    """Whether no shape comes twice and most are buried, as when the leads are not on a patient."""
    clear = [group.count for group in groups if not group.is_noisy]
    return 2 * len(clear) <= len(groups) and all(group.count < 3 for group in groups)


def group_kinds(groups: list[Group], inferior: list[bool]) -> tuple[list[str], list[str]]:
    """The kind of each group, and warnings. Groups come largest first.

    `inferior` says of each whether its axis points down, as an outflow tract beat's does.
    """
    usable = [group for group in groups if not group.is_noisy]
    if not usable:
        return [OTHER] * len(groups), []
    basic = _basic_rhythm(usable)
    warnings = []
    if basic.paced:
        basic_kind = OTHER
    elif _is_ventricular(basic, inferior[groups.index(basic)]):
        basic_kind = ECTOPIC
        warnings.append(
            "there is no sinus beat to compare with: wide beats without a P wave are taken as"
            " ectopic, though they could be conducted with a bundle branch block, or paced"
        )
    else:
        basic_kind = SINUS
    kinds = [_kind(group, basic, basic_kind) if group in usable else OTHER for group in groups]
    return kinds, warnings


def _basic_rhythm(groups: list[Group]) -> Group:
    """The commonest shape, unless it looks ectopic beside another, as in bigeminy or a run."""
    basic = groups[0]
    for rival in groups[1:8]:
        if basic.width < NARROW_MS or basic.paced:
            break
        # Before a recording's first beat, a hump may be the T wave of one that it missed.
        has_p_wave = basic.has_p_wave and not np.isnan(basic.interval)
        if has_p_wave and not basic.interval < PREMATURE * rival.interval:
            continue
        early = rival.interval < PREMATURE * basic.interval
        late = PREMATURE * rival.interval > basic.interval
        narrower = rival.width <= basic.width - 20 and rival.width < WIDE_MS
        common = rival.count >= 0.4 * basic.count
        conducted = rival.has_p_wave and not has_p_wave
        if (
            (narrower and not early and (common or not has_p_wave))
            or (late and common and (conducted or rival.width < basic.width + 20))
            or (late and conducted and basic.interval < TACHYCARDIA_MS)
        ) and likeness(rival.beat, basic.beat)[0] < 0.9:
            basic = rival
    return basic


def _is_ventricular(group: Group, inferior: bool) -> bool:
    """Whether the only rhythm there is comes from the ventricles."""
    if np.isnan(group.interval):  # a lone beat: the hump before it may be another's T wave
        return group.width >= WIDE_MS - 15 and (inferior or not group.has_p_wave)
    if group.interval < FAST_MS:  # the T wave before it hides any P wave, and a slow onset
        return group.width >= WIDE_MS - 10 and group.is_regular
    return group.width >= WIDE_MS and group.is_regular and inferior and not group.has_p_wave


def _kind(group: Group, basic: Group, basic_kind: str) -> str:
    if group is basic:
        return basic_kind
    if group.paced:
        return OTHER
    if basic_kind != SINUS and group.width < NARROW_MS:
        return SINUS if group.has_p_wave or basic.paced else OTHER
    if basic_kind == ECTOPIC:
        return ECTOPIC
    correlation, size = likeness(group.beat, basic.beat)
    # Nothing shows that a recording's very first beat came on time.
    early = group.interval < PREMATURE * basic.interval or bool(np.isnan(group.interval))
    widening = group.width - basic.width
    if correlation > 0.8 and widening < 25 and 1 / 1.5 < size < 1.5:
        return basic_kind
    if size < SMALLEST and group.count < 3:
        return OTHER
    if early:
        unlike = correlation < 0.7 or size > 1.6
        wide = NARROW_MS if correlation < 0.6 else NARROW_MS + 10
        is_ectopic = group.width >= wide or widening >= (10 if unlike else 25)
    else:  # on time, it may be a sinus beat under an artefact or with a passing block
        is_ectopic = group.width >= WIDE_MS and correlation < 0.8 and not basic.paced
    return ECTOPIC if is_ectopic else OTHER
