"""From a patient's recording to where their ectopic beats come from."""

import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ectopy.datasets.select import EctopicShape, Selection, select_beat
from ectopy.ecg.beats.find import Beats, find_beats
from ectopy.ecg.beats.holter import beats_of_file
from ectopy.ecg.corrections import Correction
from ectopy.ecg.readers.read import open_recording
from ectopy.ecg.recording import Recording
from ectopy.errors import Finding, InputError, reason_among
from ectopy.files import PathLike
from ectopy.ml.model import Model, as_model
from ectopy.ml.patches import Posterior
from ectopy.ml.prevalence import by_zone
from ectopy.ml.qrs import complexes
from ectopy.ml.verdicts import Verdicts, check_left_share, judge, reference_of
from ectopy.origins import LVOT, OTHER, RVOT
from ectopy.scalars import plain_scalars

CLOSE_CALL = 0.15  # of a probability from a half
MOST_SHAPES = 8  # that get an answer; a Holter has hundreds
MOST_PRINTED = 3  # of the other shapes


@dataclass(frozen=True, eq=False)
class Answer:
    """What a model makes of one shape of ectopic beat. Every number is a summary of one posterior.

    Attributes:
        side: "LVOT" or "RVOT"; "other" when `p_outflow` is under a half; None with a `reason`.
        p_lvot: The probability of LVOT, given an outflow origin.
        p_outflow: The probability of an outflow origin; None from a model that learnt no other.
        origins: The probability of each region of the heart, the likeliest first.
        regions: The same for the outflow tracts' regions, given an outflow origin.
        position_mm: The point on `side` with the least expected error, in LPS.
        radius_mm: Of the ball about it that holds nine tenths of the probability.
        coordinates: The ventricular coordinates of that point.
        segment: Its AHA segment, from 1 to 17; None in the RV and the aortic root.
        correlation: With the simulated QRS that is most like this one.
        findings: The doubts about this shape.
    """

    shape: EctopicShape = field(repr=False)
    side: str | None = None
    p_lvot: float | None = None
    p_outflow: float | None = None
    origins: dict[str, float] = field(default_factory=dict)
    regions: dict[str, float] = field(default_factory=dict)
    position_mm: tuple[float, ...] | None = None
    radius_mm: float | None = None
    coordinates: dict[str, float] = field(default_factory=dict)
    segment: int | None = None
    correlation: float | None = None
    findings: list[Finding] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)  # the method's own further answers
    start_ms: int = 0  # where in its file the part that was read begins
    posterior: Posterior | None = field(default=None, repr=False)
    match: np.ndarray | None = field(default=None, repr=False)  # (12, W) that QRS over `qrs_mv`

    @property
    def reason(self) -> str | None:
        """Why there is no side."""
        return reason_among(self.findings)

    @property
    def warnings(self) -> list[str]:
        """The findings' texts."""
        return [finding.text for finding in self.findings]

    @property
    def zones(self) -> dict[str, float]:
        """The origins, joined where an ECG hardly tells them apart."""
        return by_zone(self.origins)

    @property
    def p_side(self) -> float | None:
        """The probability of what `side` names, over the whole heart."""
        if self.p_lvot is None:
            return None
        outflow = 1 if self.p_outflow is None else self.p_outflow
        shares = {LVOT: outflow * self.p_lvot, RVOT: outflow * (1 - self.p_lvot)}
        return shares.get(str(self.side), 1 - outflow)

    @property
    def qrs(self) -> np.ndarray:
        """(12, W) the typical beat's complex, as the model sees it."""
        return complexes(self.shape.rows, np.array([self.shape.typical]))[0]

    @property
    def qrs_mv(self) -> np.ndarray:
        """(12, W) the typical beat's complex, as it was recorded."""
        return self.shape.qrs_mv

    @property
    def bounds_ms(self) -> tuple[int, int]:
        """The onset and offset of the typical beat in the file."""
        onset = self.start_ms + self.shape.onset_ms
        return onset, onset + self.qrs_mv.shape[1]

    def details_text(self) -> str:
        """The method's further answers, for people."""
        shown = {k: round(v, 2) if isinstance(v, float) else v for k, v in self.details.items()}
        return ", ".join(f"{name} {value}" for name, value in shown.items())

    def __str__(self) -> str:
        count, (onset, offset) = max(len(self.shape.beats), 1), self.bounds_ms
        beats = "1 beat" if count == 1 else f"{count} beats, such as that"
        name = "outside the outflow tracts" if self.side == OTHER else self.side
        verdict = f"{name}, {probability_text(self.p_side)}" if name else self.reason
        return f"{verdict} ({beats} at {onset} to {offset} ms)"

    def as_dict(self) -> dict[str, Any]:
        """Plain JSON: an entry of `shapes`."""
        onset_ms, offset_ms = self.bounds_ms
        return _summary(self) | {
            "beats": max(len(self.shape.beats), 1),
            "beats_used": len(self.shape.rows),
            "onset_ms": onset_ms,
            "offset_ms": offset_ms,
            "axis_deg": round(self.shape.axis_deg),
        }


class _OfMainAnswer:
    """An attribute of a prediction's first answer, or of no answer."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, prediction: "Prediction | None", owner: type) -> Any:
        return self if prediction is None else getattr(prediction.main, self._name)


@dataclass(frozen=True, eq=False)
class Prediction:
    """One answer for a recording: that of its most frequent ectopic shape, or of the chosen beat.

    `side`, `p_lvot`, `p_outflow`, `p_side`, `zones`, `origins`, `position_mm`, `radius_mm`,
    `coordinates`, `segment` and `correlation` are those of the first `Answer`.

    Attributes:
        file: The recording's name.
        findings: Every doubt, each with a `code`, a `text`, and whether it `stops` the answer.
        notes: Remarks that change nothing.
        ectopic_beats: How many beats are ectopic, of any shape.
        answers: One for each of the commonest shapes; the first is the one that counts.
        beats: The recording's beats, with the user's corrections.
        chosen: Whether the user picked the beat.
        model: The model that answered.
    """

    file: str
    findings: list[Finding]
    notes: list[str]
    ectopic_beats: int
    answers: list[Answer] = field(repr=False)
    beats: Beats = field(repr=False)
    chosen: bool
    model: Model = field(repr=False)

    side, p_lvot, p_outflow = _OfMainAnswer(), _OfMainAnswer(), _OfMainAnswer()
    p_side, zones, origins = _OfMainAnswer(), _OfMainAnswer(), _OfMainAnswer()
    position_mm, radius_mm, coordinates = _OfMainAnswer(), _OfMainAnswer(), _OfMainAnswer()
    segment, correlation, posterior = _OfMainAnswer(), _OfMainAnswer(), _OfMainAnswer()

    @property
    def main(self) -> Answer:
        """The first answer, with all of the recording's findings; a blank one if there is none."""
        first = self.answers[0] if self.answers else Answer(None)  # type: ignore[arg-type]
        return replace(first, findings=self.findings)

    @property
    def reason(self) -> str | None:
        """Why there is no answer."""
        return reason_among(self.findings)

    @property
    def warnings(self) -> list[str]:
        """The texts of the findings other than the `reason`."""
        return [finding.text for finding in self.findings if finding.text != self.reason]

    def __str__(self) -> str:
        """What `predict` prints."""
        if self.side is None:
            return f"{self.file}: no answer: {self.reason}"
        main, *others = self.answers
        lines = [f"{self.file}: {main}"]
        if zones := [f"{name} {probability_text(p)}" for name, p in main.zones.items()]:
            lines.append("zones: " + ", ".join(zones[:3]))
        lines += [main.details_text()] * bool(main.details)
        lines += [f"another shape: {answer}" for answer in others[:MOST_PRINTED]]
        rest = self.ectopic_beats - sum(
            len(one.shape.beats) for one in [main, *others[:MOST_PRINTED]]
        )
        if len(others) > MOST_PRINTED:
            lines.append(f"{rest} more ectopic beats have rarer shapes")
        return "\n  ".join(lines)

    def as_dict(self) -> dict[str, Any]:
        """What `predict --json` prints."""
        return {
            "file": self.file,
            **_summary(self.main),
            "notes": self.notes,
            "ectopic_beats": self.ectopic_beats,
            "shapes": [answer.as_dict() for answer in self.answers],
        }


def _summary(answer: Answer) -> dict[str, Any]:
    return {
        "side": answer.side,
        "p_side": _rounded(answer.p_side),
        "p_lvot": _rounded(answer.p_lvot),
        "p_outflow": _rounded(answer.p_outflow),
        "reason": answer.reason,
        "zones": [{"zone": name, "p": _rounded(p)} for name, p in answer.zones.items()],
        "origins": [{"region": name, "p": _rounded(p)} for name, p in answer.origins.items()],
        "regions": [{"region": name, "p": _rounded(p)} for name, p in answer.regions.items()],
        "position_mm": answer.position_mm and [round(x, 2) for x in answer.position_mm],
        "radius_mm": _rounded(answer.radius_mm, 1),
        "coordinates": {name: round(x, 3) for name, x in answer.coordinates.items()} or None,
        "segment": answer.segment,
        "correlation": _rounded(answer.correlation),
        "findings": [
            {"code": one.code, "text": one.text, "stops": one.stops} for one in answer.findings
        ],
        "warnings": [text for text in answer.warnings if text != answer.reason],
        **answer.details,
    }


def probability_text(p: float | None) -> str:
    """A probability for people: two digits, and never a certainty."""
    if p is None:
        return "–"
    return "< 0.01" if p < 0.01 else "> 0.99" if p > 0.99 else f"{p:.2f}"


def _rounded(value: float | None, digits: int = 4) -> float | None:
    return None if value is None else round(value, digits)


@plain_scalars
def predict(
    recording: Recording | Beats | PathLike,
    model: Model | PathLike | None = None,
    fs: float | None = None,
    *,
    beat_ms: float | None = None,
    bounds_ms: tuple[float, float] | None = None,
    correction: Correction | None = None,
    left_share: float = 0.5,
) -> Prediction:
    """The origin of the ectopic beats in a 12-lead recording.

    Args:
        recording: A file, a `Recording`, or the `Beats` that were found in one.
        model: A `Model` or its file; by default the shipped one.
        fs: The rate in Hz of a file that does not state it.
        beat_ms: Answer for the one beat at this time, whatever its kind.
        bounds_ms: Answer for the QRS between this onset and offset.
        correction: What a user decided of this recording in `review`.
        left_share: The share of LVOT origins among the clinic's outflow origins.
    """
    check_left_share(left_share)
    model = as_model(model)
    file, selection = selected(recording, fs, beat_ms, bounds_ms, correction)
    return answered(file, selection, model, left_share)


def selected(
    recording: Recording | Beats | PathLike,
    fs: float | None,
    beat_ms: float | None,
    bounds_ms: tuple[float, float] | None,
    correction: Correction | None,
) -> tuple[str, Selection]:
    """A recording's name, and what the gate makes of it."""
    if isinstance(recording, Beats):
        file, beats = recording.recording.name, recording
    elif isinstance(recording, Recording):
        file, beats = recording.name, find_beats(recording)
    else:
        file, beats = os.fspath(recording), beats_of_file(open_recording(recording, fs))
    if beat_ms is not None or bounds_ms is not None:
        start_ms = 1000 * beats.recording.start_s
        correction = replace(
            correction or Correction(),
            beat_ms=None if beat_ms is None else beat_ms - start_ms,
            bounds_ms=None
            if bounds_ms is None
            else (bounds_ms[0] - start_ms, bounds_ms[1] - start_ms),
        )
    try:
        return file, select_beat(beats, correction)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error


def answered(file: str, selection: Selection, model: Model, left_share: float) -> Prediction:
    """The prediction for what passed the gate. A finding that stops the first shape stops all."""
    shapes = selection.shapes[:MOST_SHAPES]
    stops = [finding for finding in selection.findings if finding.stops]
    if stops:
        answers = [Answer(shape, findings=stops[:1]) for shape in shapes]
    else:
        answers = [_answer(model, shape, left_share) for shape in shapes]
    own = [] if stops else answers[0].findings + _among_shapes(answers)
    start_ms = round(1000 * selection.beats.recording.start_s)
    answers = [replace(answer, start_ms=start_ms) for answer in answers]
    facts = selection.notes, selection.ectopic_beats, answers, selection.beats, selection.chosen
    return Prediction(file, selection.findings + own, *facts, model)


def _answer(model: Model, shape: EctopicShape, left_share: float) -> Answer:
    if shape.fault:
        return Answer(shape, findings=[Finding("noisy-beat", shape.fault, True)])
    verdict = judge(model, shape.rows, left_share=left_share)
    answer = Answer(shape, correlation=float(verdict.correlation[0]))
    answer = replace(answer, match=reference_of(model).laid_over(verdict.match[0], answer.qrs_mv))
    if refusal := verdict.refusals[0]:
        return replace(answer, findings=[refusal])
    side, p_lvot, p_outflow = str(verdict.side[0]), verdict.p_lvot[0], verdict.p_outflow[0]
    patches, (p,) = verdict.patches, verdict.p
    outflow = p * (patches.side != OTHER)
    tracts = set(patches.region[patches.side != OTHER].tolist())
    given_outflow = _ranked(patches.regions, patches.by_region(outflow / outflow.sum()))
    further = getattr(model.classifier, "details", None)
    return replace(
        answer,
        side=side,
        p_lvot=float(p_lvot),
        p_outflow=None if np.isnan(p_outflow) else float(p_outflow),
        origins=_ranked(patches.regions, patches.by_region(p)),
        regions={name: share for name, share in given_outflow.items() if name in tracts},
        findings=_close_calls(side, p_lvot, p_outflow),
        details=further(shape.rows, float(p_lvot)) if further else {},
        **(_place(verdict, side) if patches.placed else {}),
    )


def _place(verdict: Verdicts, side: str) -> dict[str, Any]:
    """The position lies on the side that is named, so that the two never disagree."""
    posterior = Posterior.of(verdict.patches, verdict.p[0])
    point = posterior.best_point(verdict.patches.side[verdict.patches.patch] == side)
    return {
        "posterior": posterior,
        "position_mm": tuple(posterior.points_mm[point].tolist()),
        "radius_mm": posterior.radius_mm(point),
        "coordinates": {k: float(x) for k, x in posterior.places[point].columns().items()},
        "segment": posterior.segment(point),
    }


def _ranked(names: list[str], values: np.ndarray) -> dict[str, float]:
    return {names[k]: float(values[k]) for k in np.argsort(-values, kind="stable")}


def _close_calls(side: str, p_lvot: float, p_outflow: float) -> list[Finding]:
    between = {
        "an outflow tract and the rest of the heart": abs(p_outflow - 0.5) < CLOSE_CALL,
        "the LVOT and the RVOT": side != OTHER and abs(p_lvot - 0.5) < CLOSE_CALL,
    }
    texts = [f"this is a close call between {pair}" for pair, close in between.items() if close]
    return [Finding("close-call", text) for text in texts]


def _among_shapes(answers: list[Answer]) -> list[Finding]:
    main, *others = answers
    differing = sorted({other.side for other in others if other.side not in (main.side, None)})  # type: ignore[type-var]
    places = ("outside the outflow tracts" if s == OTHER else f"in the {s}" for s in differing)
    text = f"another shape of ectopic beat starts {' or '.join(places)}"
    return [Finding("shapes-differ", text)] * bool(differing)
