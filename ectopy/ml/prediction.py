"""From a patient's recording to where their ectopic beats come from."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ectopy.datasets.shapes import EctopicShape, chosen_shape, ectopic_shapes
from ectopy.ecg.beats.classify import ECTOPIC
from ectopy.ecg.beats.find import Beats, find_beats
from ectopy.ecg.leads import LEADS
from ectopy.ecg.quality import named
from ectopy.ecg.readers.read import with_all_leads
from ectopy.ecg.recording import Recording
from ectopy.errors import InputError
from ectopy.files import PathLike
from ectopy.ml.model import Model, as_model
from ectopy.ml.prevalence import by_zone
from ectopy.ml.qrs import complexes
from ectopy.origins import LVOT, RVOT

NO_ECTOPIC_BEAT = "no ectopic beat was found"
NOT_OUTFLOW = "net negative in both II and aVF, so not from an outflow tract"
CLOSE_CALL = 0.15  # of p_lvot from a half
LEAST_RATIO_MEAN = 0.05  # below this mean correlation, the LV/RV ratio says nothing


@dataclass(frozen=True, eq=False)
class Answer:
    """What a model makes of one shape of ectopic beat: an entry of `shapes` in the JSON."""

    shape: EctopicShape = field(repr=False)
    side: str | None = None  # None with a reason
    p_lvot: float | None = None  # the mean over the shape's beats, were both sides equally common
    reason: str | None = None
    regions: dict[str, float] = field(default_factory=dict)  # probabilities, the likeliest first
    pace_map: dict[str, float] = field(default_factory=dict)  # 12-lead correlations, the best first
    lv_rv_ratio: float | None = None
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)  # the method's own further answers
    p_outflow: float | None = None  # None from a model that learnt no other origin
    origins: dict[str, float] = field(default_factory=dict)  # as `regions`, over the whole heart

    @property
    def zones(self) -> dict[str, float]:
        """The origins, or else the regions, joined where an ECG hardly tells them apart."""
        return by_zone(self.origins or self.regions)

    @property
    def qrs(self) -> np.ndarray:
        """(12, T) the typical beat's complex, as the model sees it."""
        return complexes(self.shape.rows, np.array([self.shape.typical]))[0]

    @property
    def bounds_ms(self) -> tuple[int, int]:
        """The onset and offset of the typical beat in the recording."""
        rows, typical = self.shape.rows, self.shape.typical
        onset = int(rows.parameters["onset_ms"][typical])
        return onset, onset + int(np.diff(rows.qrs[typical])[0])

    def details_text(self) -> str:
        """The method's further answers, for people."""
        shown = {k: round(v, 2) if isinstance(v, float) else v for k, v in self.details.items()}
        return ", ".join(f"{name} {value}" for name, value in shown.items())

    def __str__(self) -> str:
        count, (onset, offset) = max(len(self.shape.beats), 1), self.bounds_ms
        beats = "1 beat" if count == 1 else f"{count} beats, such as that"
        verdict = self.reason or f"{self.side}, p_lvot {probability_text(self.p_lvot)}"
        if self.p_outflow is not None:
            link = "; if so, " if self.side else "; "
            verdict = f"p_outflow {probability_text(self.p_outflow)}{link}{verdict}"
        return f"{verdict} ({beats} at {onset} to {offset} ms)"

    def as_dict(self) -> dict[str, Any]:
        """Plain JSON."""
        onset_ms, offset_ms = self.bounds_ms
        return {
            "side": self.side,
            "p_lvot": _rounded(self.p_lvot),
            "reason": self.reason,
            "beats": max(len(self.shape.beats), 1),
            "beats_used": len(self.shape.rows),
            "onset_ms": onset_ms,
            "offset_ms": offset_ms,
            "axis_deg": round(self.shape.axis_deg),
            "p_outflow": _rounded(self.p_outflow),
            "zones": [{"zone": k, "p": _rounded(p)} for k, p in self.zones.items()],
            "origins": [{"region": k, "p": _rounded(p)} for k, p in self.origins.items()],
            "regions": [{"region": k, "p": _rounded(p)} for k, p in self.regions.items()],
            "pace_map": [{"site": k, "correlation": _rounded(r)} for k, r in self.pace_map.items()],
            "lv_rv_ratio": _rounded(self.lv_rv_ratio),
            "warnings": self.warnings,
            **self.details,
        }


@dataclass(frozen=True, eq=False)
class Prediction:
    """One answer for a recording: that of its most frequent ectopic shape, or the chosen beat."""

    file: str
    side: str | None  # LVOT or RVOT; None with a reason
    p_lvot: float | None
    reason: str | None
    ectopic_beats: int  # of all shapes
    warnings: list[str]
    answers: list[Answer] = field(repr=False)  # for each shape; the first is the one that counts
    beats: Beats = field(repr=False)
    chosen: bool  # whether the user picked the beat
    model: Model = field(repr=False)

    @property
    def p_outflow(self) -> float | None:
        """The probability of an outflow origin, with the published prevalences as its prior."""
        return self.answers[0].p_outflow if self.answers else None

    @property
    def origins(self) -> dict[str, float]:
        """The probability of each region of the heart, the likeliest first."""
        return self.answers[0].origins if self.answers else {}

    def __str__(self) -> str:
        """What `predict` prints."""
        if self.side is None and self.p_outflow is None:
            lines = [f"{self.file}: no answer: {self.reason}"]
        else:
            main = self.answers[0]
            lines = [f"{self.file}: {main}"]
            if zones := [f"{name} {probability_text(p)}" for name, p in main.zones.items()]:
                lines.append("regions: " + ", ".join(zones[:3]))
            if main.details:
                lines.append(main.details_text())
        return "\n  ".join(lines + [f"another shape: {answer}" for answer in self.answers[1:]])

    def as_dict(self) -> dict[str, Any]:
        """What `predict --json` prints."""
        shapes = [answer.as_dict() for answer in self.answers]
        return {
            "file": self.file,
            "p_outflow": _rounded(self.p_outflow),
            "side": self.side,
            "p_lvot": _rounded(self.p_lvot),
            "reason": self.reason,
            "ectopic_beats": self.ectopic_beats,
            "warnings": self.warnings,
            **{key: shapes[0][key] if shapes else [] for key in ("zones", "origins", "regions")},
            **(self.answers[0].details if shapes else {}),
            "shapes": shapes,
        }


def probability_text(p: float | None) -> str:
    """A probability for people: two digits, and never a certainty."""
    if p is None:
        return "–"
    return "< 0.01" if p < 0.01 else "> 0.99" if p > 0.99 else f"{p:.2f}"


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 4)


def predict(
    recording: Recording | PathLike,
    model: Model | PathLike | None = None,
    fs: float | None = None,
    *,
    beat_ms: float | None = None,
    bounds_ms: tuple[float, float] | None = None,
) -> Prediction:
    """The origin of the ectopic beats in a 12-lead recording, by `model` or the shipped one.

    `fs` is the rate in Hz of a file that does not state it. `beat_ms` picks one beat by a time
    in it, and `bounds_ms` by the onset and offset of its QRS.
    """
    model = as_model(model)
    file, recording = with_all_leads(recording, fs, "a prediction")
    beats = find_beats(recording)
    chosen = beat_ms is not None or bounds_ms is not None
    shapes = ectopic_shapes(beats)
    count = sum(len(shape.beats) for shape in shapes)
    try:
        shapes = [chosen_shape(beats, beat_ms, bounds_ms)] if chosen else shapes
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    answers = [_answer(model, shape) for shape in shapes]
    basis = answers, beats, chosen, model
    if not answers:
        return Prediction(file, None, None, _why_no_beat(beats), 0, beats.warnings, *basis)

    main = answers[0]
    subject = "the chosen beat" if chosen else "the most frequent ectopic beat"
    reason = f"{subject} is {NOT_OUTFLOW}" if main.reason == NOT_OUTFLOW else main.reason
    warnings = beats.warnings + main.warnings + _doubts(answers, beats)
    return Prediction(file, main.side, main.p_lvot, reason, count, warnings, *basis)


def _why_no_beat(beats: Beats) -> str:
    swamped = beats.noise.mask[:, beats.noise.mask.mean(axis=0) > 0.5]
    if not swamped.size:
        return NO_ECTOPIC_BEAT
    noisy = named(np.array(LEADS)[swamped.any(axis=1)].tolist(), "is", "are")
    return f"{NO_ECTOPIC_BEAT}, but one could be hidden where {noisy} noise"


def _answer(model: Model, shape: EctopicShape) -> Answer:
    if shape.fault:
        return Answer(shape, reason=shape.fault)
    qrs, (each, reason) = complexes(shape.rows), _p_lvot(model, shape)
    answer = Answer(shape, reason=reason) if reason else _side_answer(model, shape, qrs, each)
    if not (regions := model.whole_heart):
        return answer
    p_outflow = float(regions.p_outflow(qrs).mean())
    shares = regions.origins(qrs, each).mean(axis=0)
    answer = replace(answer, p_outflow=p_outflow, origins=_ranked(regions.names, shares))
    if p_outflow < 0.5:
        doubt = "an outflow origin is unlikely" + ", so doubt the side" * bool(answer.side)
        return replace(answer, warnings=[doubt, *answer.warnings])
    return answer


def _p_lvot(model: Model, shape: EctopicShape) -> tuple[np.ndarray, str | None]:
    """Each beat's probability; or halves, and the reason why there is no side."""
    halves = np.full(len(shape.rows), 0.5)
    if not shape.outflow:
        return halves, NOT_OUTFLOW
    try:
        each = model.p_lvot(shape.rows)
    except InputError as error:  # the method needs what the recording lacks, such as a sinus beat
        return halves, str(error)
    if not np.isfinite(each).all():
        return halves, "the model gives no probability for this beat"
    if shape.noisy and _hangs_on_noise(model, shape, float(each.mean())):
        noisy = named(shape.noisy, "is", "are")
        return halves, f"{noisy} noise in every beat of this shape, and would decide"
    return each, None


def _side_answer(model: Model, shape: EctopicShape, qrs: np.ndarray, each: np.ndarray) -> Answer:
    p_lvot, further = float(each.mean()), getattr(model.classifier, "details", None)
    details = further(shape.rows, p_lvot) if further else {}
    regions, pace_map, ratio = {}, {}, None
    if known := model.regions:
        shares = known.probabilities(qrs, each).mean(axis=0)
        regions = _ranked(np.array(known.names)[~known.outside].tolist(), shares[~known.outside])
    if model.templates:
        correlations = model.templates.correlations(qrs).mean(axis=0)
        pace_map = _ranked(model.templates.site.tolist(), correlations)
        left, right = model.templates.side_means(correlations)
        ratio = float(left / right) if min(left, right) > LEAST_RATIO_MEAN else None
    warnings = _warnings(model, shape, qrs[shape.typical], p_lvot)
    side = LVOT if p_lvot >= 0.5 else RVOT
    return Answer(shape, side, p_lvot, None, regions, pace_map, ratio, warnings, details)


def _warnings(model: Model, shape: EctopicShape, typical: np.ndarray, p_lvot: float) -> list[str]:
    warnings = []
    if why := model.atlas.strangeness(typical):
        warnings.append(f"this beat is unlike the training data, so doubt the answer: {why}")
    if shape.noisy:
        noisy = named(shape.noisy, "is", "are")
        warnings.append(f"{noisy} noise in every beat of this shape, and estimated from the others")
    if abs(p_lvot - 0.5) < CLOSE_CALL:
        warnings.append("this is a close call: the beat lies near the boundary between the sides")
    return warnings


def _hangs_on_noise(model: Model, shape: EctopicShape, p_lvot: float) -> bool:
    """Whether the side changes if the estimated leads are really much smaller or larger."""
    estimated = np.isin(LEADS, shape.noisy)[:, None]
    for factor in (0.4, 1.6):
        ecg = np.where(estimated, factor * shape.rows.ecg, shape.rows.ecg)
        if (model.p_lvot(replace(shape.rows, ecg=ecg)).mean() >= 0.5) != (p_lvot >= 0.5):
            return True
    return False


def _ranked(names: list[str], values: np.ndarray) -> dict[str, float]:
    return {names[k]: float(values[k]) for k in np.argsort(-values)}


def _doubts(answers: list[Answer], beats: Beats) -> list[str]:
    main, *others = answers
    doubts = []
    if differing := {other.side for other in others} - {main.side, None}:
        doubts.append(
            f"another shape of ectopic beat gives {' or '.join(sorted(map(str, differing)))}"
        )
    if kinds := set(beats.kind[main.shape.beats].tolist()) - {ECTOPIC}:
        doubts.append(f"the chosen beat was classed as {kinds.pop()}, not as ectopic")
    return doubts
