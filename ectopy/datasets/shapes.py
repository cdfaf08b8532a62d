"""A recording's ectopic beats by shape, cut into the rows of a data set."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ectopy.datasets.file import CLINICAL, SIMULATED, Dataset
from ectopy.ecg.beats.classify import ECTOPIC, SINUS
from ectopy.ecg.beats.find import Beats
from ectopy.ecg.beats.group import spread
from ectopy.ecg.beats.measures import Morphology, frontal_axis, morphology
from ectopy.ecg.leads import LEAD_IN_MS, LEADS
from ectopy.ecg.quality import named
from ectopy.errors import InputError

ROW_MS = 2000  # holds the compensatory pause down to a sinus rate of 50 a minute
MOST_ROWS = 200
QRS_WIDTHS_MS = (40, 300)  # that a user may set
# The transition lies in V1 to V4 and the axis in the limb leads; these two mostly follow V4.
ESTIMABLE = ("V5", "V6")
FALL_TO_THE_LEFT = 0.8  # of a lead's size, from V4 to V5 and from V5 to V6; assumed
_V4, _V5, _V6 = (LEADS.index(lead) for lead in ("V4", "V5", "V6"))
_II, _AVF = LEADS.index("II"), LEADS.index("aVF")


@dataclass(frozen=True, eq=False)
class EctopicShape:
    """The ectopic beats of one shape."""

    beats: np.ndarray  # all of them, as indices into the recording's Beats
    rows: Dataset  # an even sample of the cleanest; the parameter `onset_ms` says where
    typical: int  # the row most like their median
    axis_deg: float  # in the frontal plane: 0 is to the left, 90 is down
    outflow: bool  # False if net negative in both II and aVF
    noisy: list[str] = field(default_factory=list)  # leads that are noise in even its best beats

    @property
    def onset_ms(self) -> int:
        """Where the typical beat's QRS begins in the recording."""
        return int(self.rows.parameters["onset_ms"][self.typical])

    @property
    def morphology(self) -> Morphology:
        """The typical beat in the clinic's words, with the beats' median coupling interval."""
        onset, offset = self.rows.qrs[self.typical]
        couplings = self.rows.parameters["coupling_ms"]
        known = couplings[np.isfinite(couplings)]
        coupling = float(np.median(known)) if len(known) else np.nan
        return morphology(self.rows.ecg[self.typical, :, onset:offset], coupling)

    @property
    def fault(self) -> str | None:
        """Why noise leaves nothing to be said of this shape. V5 and V6 alone can be estimated."""
        if set(self.noisy) <= set(ESTIMABLE):
            return None
        return f"{named(self.noisy, 'is', 'are')} noise in every beat of this shape"


def ectopic_shapes(beats: Beats, most_rows: int = MOST_ROWS) -> list[EctopicShape]:
    """The shapes of ectopic beat, the most frequent first; on a tie, clean and inferior ones."""
    ectopic = beats.kind == ECTOPIC
    sinus = _typical_sinus(beats) if ectopic.any() else None
    shapes = [
        _shape(beats, np.flatnonzero(ectopic & (beats.shape == number)), sinus, most_rows)
        for number in np.unique(beats.shape[ectopic])
    ]
    return sorted(
        shapes, key=lambda s: (-len(s.beats), bool(s.fault), -np.sin(np.radians(s.axis_deg)))
    )


def chosen_shape(
    beats: Beats, at_ms: float | None = None, bounds_ms: tuple[float, float] | None = None
) -> EctopicShape:
    """The one beat that a user picks, whatever its kind: by a time in it, or by its QRS bounds."""
    duration = beats.signals.shape[1]
    if bounds_ms is not None:
        onset, offset = bounds_ms
        if not (onset >= 0 and offset <= duration):
            raise InputError(f"the bounds must lie in the recording, from 0 to {duration} ms")
        if not QRS_WIDTHS_MS[0] <= offset - onset <= QRS_WIDTHS_MS[1]:
            low, high = QRS_WIDTHS_MS
            raise InputError(f"a QRS lasts {low} to {high} ms, not {offset - onset:g}")
        if at_ms is not None and not onset - 150 <= at_ms <= offset + 150:
            raise InputError(f"the beat at {at_ms:g} ms lies outside the bounds given for it")
        at_ms = (onset + offset) / 2
    if at_ms is None or not 0 <= at_ms <= duration:
        raise InputError(f"choose a beat by a time from 0 to {duration} ms, or by its bounds")
    distance = np.abs(beats.qrs.mean(axis=1) - at_ms)
    nearest = np.argsort(distance)[:1]
    if bounds_ms is not None:
        bounds = np.rint([bounds_ms]).astype(int)
        return _shape(beats, nearest[distance[nearest] < 150], _typical_sinus(beats), 1, bounds)
    if not len(nearest) or distance[nearest[0]] > 300:
        raise InputError(f"there is no beat near {at_ms:g} ms; `ectopy beats` lists them")
    return _shape(beats, nearest, _typical_sinus(beats), 1)


def _shape(
    beats: Beats,
    members: np.ndarray,
    sinus: np.ndarray | None,
    most_rows: int,
    bounds: np.ndarray | None = None,
) -> EctopicShape:
    if bounds is None:
        bounds = beats.qrs[spread(members[_cleanest(beats, beats.qrs[members])], most_rows)]
    rows, noisy = _rows(beats, bounds), beats.noise.during(bounds)
    _estimate(rows.ecg, noisy)
    if sinus is not None:
        ecg, _, qrs = _cut(beats, sinus[None])
        _estimate(ecg, beats.noise.during(sinus[None]))
        count = len(rows)
        rows = replace(rows, sinus=ecg.repeat(count, axis=0), sinus_qrs=qrs.repeat(count, axis=0))
    complexes = rows.ecg[:, :, LEAD_IN_MS : int(np.median(rows.qrs[:, 1]))]
    typical = _most_central(complexes)
    qrs = rows.ecg[typical, :, slice(*rows.qrs[typical])]
    area = qrs.sum(axis=1)
    outflow = not (area[_II] < 0 and area[_AVF] < 0)
    leads = np.array(LEADS)[noisy.any(axis=0)].tolist()
    return EctopicShape(members, rows, typical, frontal_axis(qrs), outflow, leads)


def _harm(beats: Beats, bounds: np.ndarray) -> np.ndarray:
    """(B,) 0 for a clean QRS, under 1 if its noisy leads can be estimated, and else more."""
    return beats.noise.during(bounds) @ np.where(np.isin(LEADS, ESTIMABLE), 0.25, 1)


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
    distance = np.abs(complexes - np.median(complexes, axis=0)).sum(axis=(1, 2))
    return int(np.argmax(distance <= 1.01 * distance.min()))  # of equals, always the first


def _typical_sinus(beats: Beats) -> np.ndarray | None:
    """The bounds of a clean sinus beat of the usual shape, with no ectopic beat on its T wave."""
    sinus = (beats.kind == SINUS) & (_harm(beats, beats.qrs) < 1)
    if not sinus.any():
        return None
    sinus &= beats.shape == np.bincount(beats.shape[sinus]).argmax()
    sinus[sinus] = _cleanest(beats, beats.qrs[sinus])
    followed = sinus & np.append(beats.kind[1:] == SINUS, False)
    has_t_wave = sinus & (beats.qrs[:, 0] + 450 < beats.signals.shape[1])
    best = next(mask for mask in (followed, has_t_wave, sinus) if mask.any())
    bounds = beats.qrs[spread(np.flatnonzero(best), 50)]
    ecg, _, qrs = _cut(beats, bounds)
    return bounds[_most_central(ecg[:, :, : qrs[:, 1].max()])]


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
        parameters={"onset_ms": bounds[:, 0], "coupling_ms": bounds[:, 0] - previous},
        kind=SIMULATED if beats.recording.simulated else CLINICAL,
    )
