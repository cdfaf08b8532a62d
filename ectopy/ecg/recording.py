"""A 12-lead recording in millivolts, and how one is made from a file's channels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ectopy.ecg import quality
from ectopy.ecg.leads import DS334_LEADS, LEADS, is_inverted, lead_named, leads_among
from ectopy.ecg.quality import filler, unpadded
from ectopy.errors import Finding, InputError

RATES_HZ = (100, 32_000)
LOWEST_GOOD_RATE_HZ = 250
SHORTEST_S, LONGEST_S = 0.15, 4 * 3600
MOST_SAMPLES = 15_000_000  # a lead: four hours at 1 kHz, or one at 4 kHz
PLAUSIBLE_MV = (0.03, 30.0)  # of the largest lead's deflections; a factor of 1000 wide
DS334_COUNTS_PER_MV = 16_384  # an estimate, within about 20 %
DS334_COUNTS = (10_000, 500_000)  # deflections that are too large for µV and too small for nV
SIMULATED_MARK = "Simulated by ectopy"
BETWEEN_STRIPS_S = 2.0
_IN_PARTS = "the limit of what is held at once; only WFDB and EDF are read in parts"

# Orders in which programs store twelve leads without their names.
ORDERS = (
    LEADS,
    ("I", "II", "III", "aVR", "aVF", "aVL", *LEADS[6:]),
    ("I", "II", "III", "aVL", "aVR", "aVF", *LEADS[6:]),
    ("I", "II", *LEADS[6:], *LEADS[2:6]),
    DS334_LEADS,
    ("aVL", "I", "-aVR", "II", "aVF", "III", *LEADS[6:]),
)
EIGHT = ("I", "II", *LEADS[6:])
SHARED = 0.6  # of a chest lead's slopes, at least, show in the other leads too
OF_NEIGHBOURS = 0.5  # and this much in the two beside it
_ADVICE = (
    "name them (I, II, ... V6), or keep the export's header file, such as Prucka's .inf, beside it"
)


@dataclass(frozen=True, eq=False)
class Recording:
    """The twelve standard leads of one recording."""

    signals: np.ndarray  # (12, T) float32 mV; NaN in gaps, and in leads that are absent or flat
    fs: float  # Hz
    name: str = ""
    findings: list[Finding] = field(default_factory=list)  # doubts; some stop an answer
    simulated: bool = False
    calibrated: bool = True  # False if the file gave no usable unit, so that mV are an estimate
    loose: Sequence[str] = ()  # leads that the file itself flags as off or invalid
    notes: list[str] = field(default_factory=list)  # remarks that change no answer
    start_s: float = 0.0  # of a part, in its file

    def __post_init__(self) -> None:
        signals = np.asarray(self.signals, np.float32)
        if signals.ndim != 2 or len(signals) != len(LEADS):
            raise InputError(f"signals have the shape {signals.shape}, not (12, samples)")
        if any(np.isinf(x).any() for x in signals):
            raise InputError("signals hold infinite values; mark lost samples with NaN")
        check_duration(signals.shape[1], self.fs)
        object.__setattr__(self, "signals", signals)

    @property
    def warnings(self) -> list[str]:
        """The texts of the findings."""
        return [finding.text for finding in self.findings]

    @property
    def lacking(self) -> list[str]:
        """The leads without a signal."""
        return [lead for lead, x in zip(LEADS, self.signals, strict=True) if np.isnan(x).all()]


@dataclass(frozen=True, eq=False)
class StoredSamples:
    """(C, T) samples that stay in their file until a part is asked for, as `[:, start:stop]`."""

    shape: tuple[int, int]
    read: Callable[[int, int], np.ndarray]

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        return self.read(*index[1].indices(self.shape[1])[:2])


@dataclass(frozen=True, eq=False)
class Channels:
    """What a reader finds in a file."""

    samples: np.ndarray | StoredSamples  # (C, T) as stored, less any baseline; NaN in gaps
    labels: Sequence[str] | None  # None if the file names no channel
    fs: float | None = None
    gains: Sequence[float | None] | None = None  # mV per stored unit, where stated
    findings: Sequence[Finding] = ()
    simulated: bool = False
    loose: Sequence[str] = ()  # the labels of those that the file flags as off or invalid
    notes: Sequence[str] = ()
    calibrated: bool = True  # False if the gains say only how the channels compare


@dataclass(frozen=True, eq=False)
class Scale:
    """How a file's channels become leads in mV. Every part of a recording shares it."""

    labels: Sequence[str]
    factors: np.ndarray  # (12, 1) mV per stored unit
    calibrated: bool
    findings: list[Finding]
    notes: list[str]


def check_length(samples: float) -> None:
    """Refuse a recording past the limit, before it is loaded."""
    if samples > MOST_SAMPLES:
        raise InputError(f"has over {MOST_SAMPLES:,} samples a lead, {_IN_PARTS}")


def check_rate(fs: float) -> None:
    """Refuse a rate at which no ECG is recorded."""
    if not RATES_HZ[0] <= fs <= RATES_HZ[1]:
        raise InputError(
            f"a sampling rate of {fs:g} Hz is outside {RATES_HZ[0]} to {RATES_HZ[1]:,} Hz"
        )


def check_duration(samples: int, fs: float) -> None:
    """Refuse what is too short for a beat, or too long to be held at once."""
    check_rate(fs)
    check_length(samples)
    if samples < SHORTEST_S * fs:
        raise InputError(f"holds {samples} samples at {fs:g} Hz, too few for one beat")
    if samples > LONGEST_S * fs:
        raise InputError(f"is longer than {LONGEST_S // 3600} hours, {_IN_PARTS}")


def aligned(rows: Sequence[np.ndarray], starts: Sequence[int]) -> np.ndarray:
    """(C, T) rows that begin at their `starts`, with NaN around them."""
    starts = [start - min(starts) for start in starts]
    check_length(length := max(start + len(x) for x, start in zip(rows, starts, strict=True)))
    samples = np.full((len(rows), length), np.nan, np.float32)
    for row, x, start in zip(samples, rows, starts, strict=True):
        row[start : start + len(x)] = x
    return samples


def joined(stretches: Sequence[tuple[int, StoredSamples]], length: int = 0) -> StoredSamples:
    """Stretches of the same channels, each at its first sample's place, with NaN between them."""
    channels = stretches[0][1].shape[0]

    def read(start: int, stop: int) -> np.ndarray:
        samples = np.full((channels, stop - start), np.nan, np.float32)
        for place, stretch in stretches:
            first, last = max(start, place), min(stop, place + stretch.shape[1])
            if first < last:
                samples[:, first - start : last - start] = stretch[:, first - place : last - place]
        return samples

    return StoredSamples((channels, length or stretches[-1][0] + stretches[-1][1].shape[1]), read)


def end_to_end(strips: Sequence[Channels]) -> Channels:
    """A file's strips as one recording, with a gap between them and at the highest of their rates.

    Strips with fewer leads than the fullest, such as a long lead II, are left out.
    """
    leads = [set(leads_among(strip.labels or ()).values()) for strip in strips]
    fullest = max(leads, key=len)
    kept = [strip for strip, own in zip(strips, leads, strict=True) if not _fewer(own, fullest)]
    notes = ["strips with fewer leads than the others are left out"] * (len(kept) < len(strips))
    if len(kept) == 1:
        return replace(kept[0], notes=notes)
    fs = max(rate_of(strip, None) for strip in kept)
    check_length(sum(s.samples.shape[1] / rate_of(s, None) + BETWEEN_STRIPS_S for s in kept) * fs)
    parts = []
    for strip in kept:
        signals, gains = _in_lead_order(strip, strip.labels or ())
        signals *= np.nan_to_num(gains, nan=1)[:, None]
        if (rate := rate_of(strip, None)) != fs:
            old, new = np.arange(signals.shape[1]), np.arange(0, signals.shape[1] - 1, rate / fs)
            signals = np.array([np.interp(new, old, x) for x in signals])
        parts += [signals, np.full((len(LEADS), round(BETWEEN_STRIPS_S * fs)), np.nan)]
    starts = np.cumsum([0] + [part.shape[1] for part in parts])[:-1:2] / fs
    notes.append(
        f"the file's {len(kept)} strips are put end to end, at"
        f" {', '.join(f'{start:g}' for start in starts[:10])} s"
    )
    return Channels(
        np.hstack(parts[:-1], dtype=np.float32),
        LEADS,
        fs,
        [1.0] * len(LEADS),
        list(dict.fromkeys(finding for strip in kept for finding in strip.findings)),
        loose=[label for strip in kept for label in strip.loose],
        notes=notes,
        calibrated=all(strip.calibrated for strip in kept),
    )


def _fewer(leads: set[str], fullest: set[str]) -> bool:
    """Whether they show less of the heart: any two limb leads give the others."""
    limbs = len(leads & set(LEADS[:6])) < min(2, len(fullest & set(LEADS[:6])))
    return leads < fullest and (limbs or bool((fullest - leads) & set(LEADS[6:])))


def gains_of(
    steps: Sequence[float], units: Sequence[float | None]
) -> tuple[list[float | None], bool]:
    """Each channel's mV per step, from its step's size and its unit's mV; and whether any is known.

    A unit that is given once holds for all. Without any, the steps still say how the leads compare.
    """
    known = set(filter(None, units))
    common = None if len(known) > 1 else next(iter(known), 1.0)
    mvs = [unit or common for unit in units]
    return [mv and mv * step for step, mv in zip(steps, mvs, strict=True)], bool(known)


def lead_channels(labels: Sequence[str]) -> list[int]:
    """Which of the channels are standard leads; an error if none is."""
    if leads := leads_among(labels):
        return list(leads)
    found = ", ".join(repr(label[:20]) for label in labels[:15]) or "none"
    raise InputError(f"no channel is named as an ECG lead (I, II, ... V6); its channels: {found}")


def rate_of(channels: Channels, given: float | None) -> float:
    """The file's rate in Hz, or else the one `given`. The two must not differ."""
    rate = given if channels.fs is None else channels.fs
    if rate is None:
        raise InputError("no sampling rate in the file; pass --fs")
    check_rate(rate)
    if given is not None and abs(given - rate) > 1e-3 * rate:
        raise InputError(
            f"states a rate of {rate:g} Hz, and --fs says {given:g}; leave --fs out, or correct"
            " the file"
        )
    return float(rate)


def make_recording(
    channels: Channels,
    fs: float | None = None,
    name: str = "",
    scale: Scale | None = None,
    start_s: float = 0.0,
) -> Recording:
    """Put the channels in lead order and in mV, complete the limb leads, and check them.

    A part of a recording comes with the `scale` of the whole, and may be without any signal.
    """
    rate = rate_of(channels, fs)
    check_duration(channels.samples.shape[1], rate)
    scale = scale or scale_of(replace(channels, fs=rate))
    signals, gains = _in_lead_order(channels, scale.labels)
    recorded = unpadded(signals)
    flat = quality.blank_dead_stretches(signals, gains, rate)
    findings = [*channels.findings, *scale.findings]
    if rate < LOWEST_GOOD_RATE_HZ:
        text = f"at {rate:g} Hz the QRS is blurred; 250 Hz or more is needed to trust it"
        findings.append(Finding("low-rate", text))
    signals *= scale.factors
    ecg = _without_filler(signals, rate)
    findings += quality.clipping(ecg, rate) + quality.limb_faults(ecg, rate)
    flagged = {lead_named(label) for label in channels.loose}
    if names := [lead for lead in LEADS if lead in flagged]:
        text = f"{quality.named(names, 'is', 'are')} flagged in the file as off or invalid"
        findings.append(Finding("flagged-leads", text))
    loose = quality.complete_limb_leads(signals, names)
    findings += quality.absences(signals, rate, flat, recorded, start_s)
    simulated, notes = channels.simulated, [*channels.notes, *scale.notes]
    calibrated = scale.calibrated or simulated
    return Recording(signals, rate, name, findings, simulated, calibrated, loose, notes, start_s)


def scale_of(channels: Channels) -> Scale:
    """Find the leads and their unit in `channels`, which have a rate; refuse what is no ECG."""
    fs, labels, findings = rate_of(channels, None), channels.labels, []
    if labels is None:
        labels, doubts = _assumed_labels(channels.samples[:, :], fs)
        findings += [Finding("unnamed-leads", doubt) for doubt in doubts]
    signals, gains = _in_lead_order(channels, labels)
    quality.check_simultaneous(signals, fs)
    quality.blank_dead_stretches(signals, gains, fs)
    if np.isnan(signals).all():
        raise InputError("every lead is flat or empty")
    signals = _without_filler(signals, fs)
    if _is_in_ds334_counts(signals, labels, gains, fs):
        text = (
            f"the unit is unknown; values are taken as {DS334_COUNTS_PER_MV:,} counts a mV, an"
            " estimate for DS-334"
        )
        factors = np.full((len(LEADS), 1), 1 / DS334_COUNTS_PER_MV, np.float32)
        return Scale(labels, factors, False, [*findings, Finding("unit", text)], [])
    notes: list[str] = []
    factors, calibrated = _scale_to_millivolts(
        signals, gains, channels.calibrated, fs, findings, notes
    )
    return Scale(labels, factors, calibrated, findings, notes)


def _without_filler(signals: np.ndarray, fs: float) -> np.ndarray:
    """A calibration pulse is neither clipped nor a view of the heart, so checks must not see it."""
    padding = filler(signals, fs)
    return signals[:, ~padding] if 0 < padding.mean() < 0.9 else signals


def _in_lead_order(channels: Channels, labels: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """(12, T) stored values, and (12,) mV per unit; NaN where there is none."""
    signals = np.full((len(LEADS), channels.samples.shape[1]), np.nan, np.float32)
    gains = np.full(len(LEADS), np.nan)
    seen: dict[int, str] = {}
    samples = channels.samples[:, :]
    for channel in lead_channels(labels):
        label = labels[channel]
        k = LEADS.index(str(lead_named(label)))
        with np.errstate(over="ignore", invalid="ignore"):
            values = samples[channel].astype(np.float32)
        values[~(np.abs(values) < 1e12)] = np.nan
        values *= -1 if is_inverted(label, labels) else 1
        if k in seen and not np.array_equal(values, signals[k], equal_nan=True):
            raise InputError(f"{seen[k]!r} and {label!r} both name lead {LEADS[k]}; keep one")
        seen[k], signals[k] = label, values
        if channels.gains is not None and (gain := channels.gains[channel]):
            gains[k] = gain if 1e-12 < abs(gain) < 1e12 else np.nan
    return signals, gains


def _is_in_ds334_counts(
    signals: np.ndarray, labels: Sequence[str], gains: np.ndarray, fs: float
) -> bool:
    if tuple(filter(None, map(lead_named, labels))) != DS334_LEADS or np.isfinite(gains).any():
        return False
    return DS334_COUNTS[0] < quality.deflection(signals, np.ones((1, 1)), fs) < DS334_COUNTS[1]


def _scale_to_millivolts(
    signals: np.ndarray,
    gains: np.ndarray,
    has_unit: bool,
    fs: float,
    findings: list[Finding],
    notes: list[str],
) -> tuple[np.ndarray, bool]:
    """(12, 1) each lead's factor, and whether the file's own units could be used."""
    present = ~np.isnan(signals).all(axis=1)
    known = np.unique(gains[present & ~np.isnan(gains)])
    if len(known) == 1:  # a unit given once holds for every lead
        gains = np.full_like(gains, known[0])
    stated = bool(np.isfinite(gains[present]).all())
    if len(known) > 1 and not stated:
        raise InputError("the leads differ in unit, and some have none; give each its unit")
    if broken := stated and quality.gains_break_limb_leads(signals, gains):
        stated = False
    scale = (np.nan_to_num(gains) if stated else np.ones(len(gains)))[:, None]
    stated &= has_unit
    size = quality.deflection(signals, scale, fs)
    thousands = int(np.floor(np.log10(size / PLAUSIBLE_MV[0]) / 3)) if size > 0 else 0
    unit = {1: "µV", 0: "mV", -1: "V"}.get(thousands, f"{1000.0**-thousands:g} mV")
    if broken:
        notes.append(
            "the header's gains break III = II - I and the digital samples keep it, so the samples"
            f" are used, as {unit}; amplitudes are only relative"
        )
    elif thousands:
        cause = f"deflections of {size:.3g} mV cannot be right" if stated else "the unit is unknown"
        text = f"{cause}; values are taken as {unit}, so amplitudes are only relative"
        findings.append(Finding("unit", text))
    return (scale * 1000.0**-thousands).astype(np.float32), stated and not thousands


def _assumed_labels(samples: np.ndarray, fs: float) -> tuple[tuple[str, ...], list[str]]:
    """Names for (C, T) channels, and warnings: the usual order, unless limb leads prove another.

    The limb leads say nothing of the other columns, so there must be exactly six of those, and
    they must look like views of the same heart.
    """
    if len(samples) not in (len(EIGHT), len(LEADS)):
        raise InputError(
            f"has {len(samples)} channels and no lead names, and only 12 or 8 have a usual order;"
            f" {_ADVICE}"
        )
    start = samples[:, : round(20 * fs)].astype(float)
    start[~(np.abs(start) < 1e12)] = np.nan
    if len(samples) == len(EIGHT):
        if _limb_error(start[:6], fs) < quality.LIMB_TOLERANCE:
            raise InputError(
                f"has no lead names, and 6 of its 8 channels are limb leads; {_ADVICE}"
            )
        return EIGHT, ["the leads have no names; they are taken as I, II, V1 to V6"]
    errors = [_limb_error(_arranged(start, order), fs) for order in ORDERS]
    proven = [o for o, e in zip(ORDERS, errors, strict=True) if e < quality.LIMB_TOLERANCE]
    order = ORDERS[int(np.argmin(errors))] if proven and LEADS not in proven else LEADS
    eight = _arranged(start, order)[[0, 1, *range(6, 12)]]
    strangers = int((_unexplained(eight, fs)[2:] > 1 - SHARED).sum())
    if proven and strangers >= 3:
        raise InputError(
            f"has no lead names, and {strangers} of the six channels beside the limb leads do not"
            f" look like chest leads; {_ADVICE}"
        )
    between = [_unexplained(eight[k - 1 : k + 2], fs)[1] for k in range(3, 7)]
    if order == LEADS and proven and not strangers and max(between) < 1 - OF_NEIGHBOURS:
        return order, []
    return order, [f"the leads have no names; they are taken as {', '.join(order)}"]


def _limb_error(leads: np.ndarray, fs: float) -> float:
    return min(map(quality.limb_error, (leads, quality.without_hum(leads[:6], fs))))


def _arranged(samples: np.ndarray, order: tuple[str, ...]) -> np.ndarray:
    places = [[name.lstrip("-") for name in order].index(lead) for lead in LEADS]
    return samples[places] * np.array([[-1 if order[k][0] == "-" else 1] for k in places])


def _unexplained(rows: np.ndarray, fs: float) -> np.ndarray:
    """The share of each row's slopes that is no mix of the others', in its best two seconds."""
    lag = max(1, round(0.016 * fs))
    slopes = np.nan_to_num(rows[:, lag:] - rows[:, :-lag])
    left = np.ones(len(rows))
    for part in np.array_split(slopes, max(1, int(slopes.shape[1] / fs / 2)), axis=1):
        part = part / (np.linalg.norm(part, axis=1, keepdims=True) + 1e-30)
        unexplained = 1 / np.diag(np.linalg.inv(part @ part.T + 1e-6 * np.eye(len(part))))
        left = np.minimum(left, unexplained)
    return left
