"""The one gate before an answer: a recording's ventricular beat, or the reason why it has none."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ectopy.datasets.file import CLINICAL, SIMULATED, Dataset
from ectopy.ecg.beats.classify import ECTOPIC, PACED, SINUS
from ectopy.ecg.beats.find import NO_BEAT, Beats, hidden_by
from ectopy.ecg.beats.group import spread
from ectopy.ecg.beats.measures import Morphology, frontal_axis, morphology
from ectopy.ecg.beats.swaps import SWAPS, Swap
from ectopy.ecg.corrections import Correction, beat_at, checked_bounds, corrected
from ectopy.ecg.filters import median
from ectopy.ecg.leads import LEAD_IN_MS, LEADS
from ectopy.ecg.quality import named
from ectopy.errors import Finding, InputError, reason_among

NO_ECTOPIC_BEAT = "no ectopic beat was found"
ROW_MS = 2000  # holds the compensatory pause down to a sinus rate of 50 a minute
MOST_ROWS = 200
MOST_SHAPES = 12  # that are cut out; the rarer ones only count
MOST_CANDIDATES = 25  # for the typical sinus beat
# The transition lies in V1 to V4 and the axis in the limb leads; these two mostly follow V4.
ESTIMABLE = ("V5", "V6")
FALL_TO_THE_LEFT = 0.8  # of a lead's size, from V4 to V5 and from V5 to V6; assumed
ESTIMATE_FACTORS = (0.4, 1.6)  # how far off the size of an estimated lead may be; assumed
# Parameters that hold what a row leaves in doubt, as a bit for each of LEADS and of SWAPS.
ESTIMATED_LEADS, POSSIBLE_SWAPS = "estimated_leads", "possible_swaps"
_V4, _V5, _V6 = (LEADS.index(lead) for lead in ("V4", "V5", "V6"))
_II, _AVF = LEADS.index("II"), LEADS.index("aVF")


@dataclass(frozen=True, eq=False)
class EctopicShape:
    """The ectopic beats of one shape."""

    beats: np.ndarray  # all of them, as indices into the recording's Beats
    rows: Dataset  # an even sample of the cleanest; the parameter `onset_ms` says where
    typical: int  # the row most like their median
    noisy: list[str] = field(default_factory=list)  # leads that lack in even its best beats

    @property
    def qrs_mv(self) -> np.ndarray:
        """(12, width) the typical beat's QRS."""
        return self.rows.ecg[self.typical, :, slice(*self.rows.qrs[self.typical])]

    @property
    def axis_deg(self) -> float:
        """The typical beat's axis in the frontal plane: 0 is to the left, 90 is down."""
        return frontal_axis(self.qrs_mv)

    @property
    def outflow(self) -> bool:
        """False if the typical beat is net negative in both II and aVF."""
        return bool(self.qrs_mv[[_II, _AVF]].sum(axis=1).max() >= 0)

    @property
    def onset_ms(self) -> int:
        """Where the typical beat's QRS begins in the recording."""
        return int(self.rows.parameters["onset_ms"][self.typical])

    @property
    def morphology(self) -> Morphology:
        """The typical beat in the clinic's words, with the beats' median coupling interval."""
        couplings = self.rows.parameters["coupling_ms"]
        known = couplings[np.isfinite(couplings)]
        coupling = float(median(known)) if len(known) else np.nan
        return morphology(self.qrs_mv, coupling)

    @property
    def fault(self) -> str | None:
        """Why noise leaves nothing to be said of this shape. V5 and V6 alone can be estimated."""
        if set(self.noisy) <= set(ESTIMABLE):
            return None
        return f"{named(self.noisy, 'is', 'are')} noise in every beat of this shape"


@dataclass(frozen=True, eq=False)
class Selection:
    """The beats to answer for.

    Attributes:
        beats: The recording's beats, with the user's corrections.
        shapes: The ectopic shapes, of which the first counts; or the one chosen beat. They are
            there to be shown even where a finding stops the answer.
        findings: The doubts about the recording, its beats and the first shape.
        notes: Remarks that change nothing.
        chosen: Whether the user picked the beat.
    """

    beats: Beats
    shapes: list[EctopicShape]
    findings: list[Finding]
    notes: list[str]
    chosen: bool

    @property
    def reason(self) -> str | None:
        """Why there is no beat to answer for; None if there is one."""
        return reason_among(self.findings)

    @property
    def warnings(self) -> list[str]:
        """The findings' texts."""
        return [finding.text for finding in self.findings]

    @property
    def ectopic_beats(self) -> int:
        """How many of the recording's beats are ectopic, of any shape."""
        return int((self.beats.kind == ECTOPIC).sum())


def select_beat(
    beats: Beats, correction: Correction | None = None, most_rows: int = MOST_ROWS
) -> Selection:
    """Choose the beat that `predict`, `locate`, `import` and `evaluate` answer for.

    Args:
        beats: What `find_beats` found.
        correction: What a user decided. A chosen time that fits no beat, or bounds that no QRS
            could have, are an `InputError`.
        most_rows: How many beats of each shape are cut out, at most.
    """
    correction = correction or Correction()
    beats, findings = corrected(beats, correction)
    findings += _about_recording(beats, correction)
    notes = list(beats.notes)
    if correction.chooses:
        shapes = [chosen_shape(beats, correction.beat_ms, correction.bounds_ms)]
        findings.append(_about_choice(beats.kind[shapes[0].beats]))
    else:
        shapes = ectopic_shapes(beats, most_rows)
        rare = (beats.kind == ECTOPIC).sum() - sum(len(shape.beats) for shape in shapes)
        notes += [f"{rare} ectopic beats of rarer shapes are only counted"] if rare else []
    if not shapes:
        findings += [] if reason_among(findings) else _why_none(beats)
        return Selection(beats, [], findings, notes, False)
    about = _about_shape(shapes[0], beats.lacking)
    if about and not about[0].stops:  # it names the lacking leads too
        findings = [f for f in findings if not (f.code == "missing-leads" and beats.lacking)]
    findings += about
    if correction.chooses and not len(beats):  # the user's bounds say that there is one
        findings = [replace(f, stops=f.stops and f.code != NO_BEAT.code) for f in findings]
    shapes[0] = _with_swaps(shapes[0], beats.swaps)
    return Selection(beats, shapes, findings, notes, correction.chooses)


def _about_recording(beats: Beats, correction: Correction) -> list[Finding]:
    findings = list(beats.findings)
    if not set(beats.lacking) <= set(ESTIMABLE):
        text = f"{named(beats.lacking, 'is', 'are')} missing or flat"
        findings = [f for f in findings if f.code != "missing-leads"]
        findings.insert(0, Finding("missing-leads", text, True))
    if correction.excluded:
        why = f": {correction.note}" if correction.note else ""
        findings.insert(0, Finding("excluded", f"the user excluded this recording{why}", True))
    return findings


def _about_choice(kinds: np.ndarray) -> Finding:
    """`kinds` holds the chosen beat's, unless none was found there."""
    if ECTOPIC in kinds:
        return Finding("corrected", "the user chose this beat")
    if len(kinds):
        return Finding("chosen-beat", f"the chosen beat was classed as {kinds[0]}, not as ectopic")
    return Finding("chosen-beat", "no beat was found within the chosen bounds")


def _about_shape(shape: EctopicShape, lacking: list[str]) -> list[Finding]:
    if not shape.noisy or not set(lacking) <= set(ESTIMABLE):
        return []
    if shape.fault:
        return [Finding("noisy-beat", shape.fault, True)]
    fault = "missing or flat" if shape.noisy == lacking else "noise in every beat of this shape"
    text = f"{named(shape.noisy, 'is', 'are')} {fault}, and estimated from the others"
    return [Finding("estimated-lead", text)]


def _why_none(beats: Beats) -> list[Finding]:
    if not len(beats):
        return [NO_BEAT]
    findings = [Finding("no-ectopic-beat", NO_ECTOPIC_BEAT + hidden_by(beats.noise, LEADS), True)]
    if paced := int((beats.kind == PACED).sum()):
        findings.append(Finding("paced", f"pacing starts {paced} of the {len(beats)} beats"))
    return findings


def _with_swaps(shape: EctopicShape, swaps: list[Swap]) -> EctopicShape:
    orders = [swap.order for swap in swaps]
    rows = _marked(shape.rows, POSSIBLE_SWAPS, [swap.order in orders for swap in SWAPS])
    return replace(shape, rows=rows)


def _marked(rows: Dataset, doubt: str, bits: ArrayLike) -> Dataset:
    number = (2 ** np.flatnonzero(bits)).sum()
    return replace(rows, parameters=rows.parameters | {doubt: np.full(len(rows), number)})


def _marks(rows: Dataset, doubt: str, count: int) -> np.ndarray:
    """(N, count) the bits of that parameter. Simulated rows and older files have none."""
    numbers = rows.parameters.get(doubt, np.zeros(len(rows)))
    return numbers[:, None] // 2 ** np.arange(count) % 2 == 1


def in_doubt(rows: Dataset) -> np.ndarray:
    """(N,) whether a row has `alternatives`."""
    marks = _marks(rows, ESTIMATED_LEADS, len(LEADS)), _marks(rows, POSSIBLE_SWAPS, len(SWAPS))
    return np.count_nonzero(np.hstack(marks), axis=1) > 0


def alternatives(rows: Dataset) -> Iterator[tuple[Dataset, Finding]]:
    """What else the rows may truly be, each with the refusal for an answer that it would change."""
    estimated = _marks(rows, ESTIMATED_LEADS, len(LEADS))
    if leads := np.array(LEADS)[estimated.any(axis=0)].tolist():
        text = f"{named(leads, 'is', 'are')} flat or noise in these beats, and would decide"
        for factor in ESTIMATE_FACTORS:
            ecg = np.where(estimated[..., None], factor * rows.ecg, rows.ecg)
            yield replace(rows, ecg=ecg), Finding("noisy-beat", text, True)
    text = "electrodes may be in each other's places, and the side depends on it; check them"
    for swap, possible in zip(SWAPS, _marks(rows, POSSIBLE_SWAPS, len(SWAPS)).T, strict=True):
        if possible.any():
            yield _rewired(rows, swap, possible), Finding("lead-order", text, True)


def _rewired(rows: Dataset, swap: Swap, chosen: np.ndarray) -> Dataset:
    def undone(beats: np.ndarray) -> np.ndarray:
        return np.where(chosen[:, None, None], swap.undone(beats), beats)

    sinus = None if rows.sinus is None else undone(rows.sinus)
    return replace(rows, ecg=undone(rows.ecg), sinus=sinus)


def ectopic_shapes(beats: Beats, most_rows: int = MOST_ROWS) -> list[EctopicShape]:
    """The shapes of ectopic beat, the most frequent first; on a tie, clean and inferior ones."""
    ectopic = beats.kind == ECTOPIC
    sinus = _typical_sinus(beats) if ectopic.any() else None
    numbers, counts = np.unique(beats.shape[ectopic], return_counts=True)
    # Where the commonest shape is sampled, the others are sampled as thinly.
    rows = np.ceil(counts * most_rows / counts.max(initial=1)).clip(min(most_rows, 20)).astype(int)
    shapes = [
        _shape(beats, np.flatnonzero(ectopic & (beats.shape == numbers[k])), sinus, rows[k])
        for k in np.argsort(-counts, kind="stable")[:MOST_SHAPES]
    ]
    return sorted(
        shapes, key=lambda s: (-len(s.beats), bool(s.fault), -np.sin(np.radians(s.axis_deg)))
    )


def chosen_shape(
    beats: Beats, at_ms: float | None = None, bounds_ms: tuple[float, float] | None = None
) -> EctopicShape:
    """The one beat that a user picks, whatever its kind: by a time in it, or by its QRS bounds."""
    if bounds_ms is not None:
        bounds = checked_bounds(beats, *bounds_ms)
        if at_ms is not None and not bounds[0] - 150 <= at_ms <= bounds[1] + 150:
            raise InputError(f"the beat at {at_ms:g} ms lies outside the bounds given for it")
        distance = np.abs(beats.qrs.mean(axis=1) - bounds.mean())
        nearest = np.argsort(distance)[:1]
        return _shape(
            beats, nearest[distance[nearest] < 150], _typical_sinus(beats), 1, bounds[None]
        )
    if at_ms is None or not 0 <= at_ms <= beats.signals.shape[1]:
        duration = beats.signals.shape[1]
        raise InputError(f"choose a beat by a time from 0 to {duration} ms, or by its bounds")
    return _shape(beats, np.array([beat_at(beats, at_ms)]), _typical_sinus(beats), 1)


def _shape(
    beats: Beats,
    members: np.ndarray,
    sinus: tuple[np.ndarray, np.ndarray] | None,
    most_rows: int,
    bounds: np.ndarray | None = None,
) -> EctopicShape:
    if bounds is None:
        bounds = beats.qrs[spread(members[_cleanest(beats, beats.qrs[members])], most_rows)]
    rows, noisy = _rows(beats, bounds), _lacks(beats, bounds)
    _estimate(rows.ecg, noisy)
    rows = _marked(rows, ESTIMATED_LEADS, noisy.any(axis=0))
    if sinus is not None:
        ecg, qrs = (x.repeat(len(rows), axis=0) for x in sinus)
        rows = replace(rows, sinus=ecg, sinus_qrs=qrs)
    typical = _most_central(rows.ecg[:, :, LEAD_IN_MS : int(median(rows.qrs[:, 1]))])
    return EctopicShape(members, rows, typical, np.array(LEADS)[noisy.any(axis=0)].tolist())


def _lacks(beats: Beats, bounds: np.ndarray) -> np.ndarray:
    """(B, 12) the leads that are noise, absent or flat within each of the (B, 2) bounds."""
    return beats.noise.during(bounds) | np.isin(LEADS, beats.lacking)


def _harm(beats: Beats, bounds: np.ndarray) -> np.ndarray:
    """(B,) 0 for a clean QRS, under 1 if its noisy leads can be estimated, and else more."""
    return _lacks(beats, bounds) @ np.where(np.isin(LEADS, ESTIMABLE), 0.25, 1)


def _cleanest(beats: Beats, bounds: np.ndarray) -> np.ndarray:
    harm = _harm(beats, bounds)
    return harm == harm.min()


def _estimate(ecg: np.ndarray, noisy: np.ndarray) -> None:
    """Replace, in place, V5 and V6 of the (B, 12, T) beats where they are `noisy`."""
    for beat, bad in zip(ecg, noisy, strict=True):
        if bad[_V5]:
            beat[_V5] = FALL_TO_THE_LEFT * beat[_V4] if bad[_V6] else (beat[_V4] + beat[_V6]) / 2
        if bad[_V6]:
            beat[_V6] = FALL_TO_THE_LEFT * beat[_V5]


def _most_central(complexes: np.ndarray) -> int:
    distance = np.abs(complexes - median(complexes, axis=0)).sum(axis=(1, 2))
    return int(np.argmax(distance <= 1.01 * distance.min()))  # of equals, always the first


def _typical_sinus(beats: Beats) -> tuple[np.ndarray, np.ndarray] | None:
    """A clean sinus beat of the usual shape, with no ectopic beat on its T wave: ecg and qrs."""
    sinus = (beats.kind == SINUS) & (_harm(beats, beats.qrs) < 1)
    if not sinus.any():
        return None
    sinus &= beats.shape == np.bincount(beats.shape[sinus]).argmax()
    sinus[sinus] = _cleanest(beats, beats.qrs[sinus])
    followed = sinus & np.append(beats.kind[1:] == SINUS, False)
    has_t_wave = sinus & (beats.qrs[:, 0] + 450 < beats.signals.shape[1])
    best = next(mask for mask in (followed, has_t_wave, sinus) if mask.any())
    bounds = beats.qrs[spread(np.flatnonzero(best), MOST_CANDIDATES)]
    ecg, _, qrs = _cut(beats, bounds)
    _estimate(ecg, _lacks(beats, bounds))
    typical = [_most_central(ecg[:, :, : qrs[:, 1].max()])]
    return ecg[typical], qrs[typical]


def _cut(beats: Beats, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Beats from 50 ms before the onset to the next beat, 0 at the onset: ecg, length and qrs."""
    ends = np.append(beats.qrs[:, 0], beats.signals.shape[1])
    stops = ends[np.searchsorted(ends, bounds[:, 1]).clip(max=len(ends) - 1)]
    starts = bounds[:, :1] - LEAD_IN_MS
    times = np.minimum(starts + np.arange(ROW_MS), stops[:, None] - 1).clip(min=0)
    ecg = beats.signals[:, times].swapaxes(0, 1)
    ecg = ecg - ecg[:, :, LEAD_IN_MS - 6 : LEAD_IN_MS + 1].mean(axis=2, keepdims=True)
    return ecg, np.minimum(stops - starts[:, 0], ROW_MS), bounds - starts


def _rows(beats: Beats, bounds: np.ndarray) -> Dataset:
    ecg, length, qrs = _cut(beats, bounds)
    count = len(bounds)
    onsets = np.append(np.nan, beats.qrs[:, 0])
    previous = onsets[np.searchsorted(beats.qrs[:, 1], bounds[:, 0], "right")]
    return Dataset(
        ecg,
        length,
        qrs,
        side=np.full(count, ""),
        region=np.full(count, ""),
        site=np.full(count, ""),
        subject=np.full(count, Path(beats.recording.name).stem),
        placement=np.zeros(count, int),
        sinus=np.zeros_like(ecg),
        sinus_qrs=np.full((count, 2), -1),
        parameters={
            "onset_ms": bounds[:, 0],
            "coupling_ms": bounds[:, 0] - previous,
            POSSIBLE_SWAPS: np.zeros(count),
        },
        calibrated=np.full(count, beats.recording.calibrated),
        kind=SIMULATED if beats.recording.simulated else CLINICAL,
    )
