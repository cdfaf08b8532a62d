"""The page of `predict --report`, on which an answer can be checked by eye."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ectopy.datasets.file import SIMULATED
from ectopy.ecg.leads import LEAD_IN_MS
from ectopy.errors import InputError
from ectopy.files import PathLike, check_output
from ectopy.ml.atlas import Neighbour
from ectopy.ml.model import describe_model
from ectopy.ml.platt import Calibration
from ectopy.ml.prediction import Answer, Prediction, probability_text
from ectopy.ml.prevalence import ZONES
from ectopy.ml.qrs import stretched, widths
from ectopy.ml.rules import UNAVAILABLE, apply_rules
from ectopy.report.located import origins_figure
from ectopy.report.outflow import pace_map_figure
from ectopy.report.page import INK, MUTED, SIDE_COLOURS, inline, render, write_page
from ectopy.report.traces import Mark, Trace, strip_figure, twelve_lead_figure

STRIP_MS, AFTER_QRS_MS, MOST_OVERLAID = 10_000, 120, 20
_ECTOPIC, _USED = "#b7791f", "#7c3aed"


def write_prediction_report(
    predictions: Prediction | Iterable[Prediction], path: PathLike, *, force: bool = False
) -> None:
    """Write one self-contained HTML page for a prediction, or for several by one model."""
    check_output(path, force)
    predictions = [predictions] if isinstance(predictions, Prediction) else predictions
    write_sections([section(one) for one in predictions], {}, path, force)


def write_sections(
    sections: Sequence[dict[str, Any]], failures: Mapping[str, str], path: PathLike, force: bool
) -> None:
    """The page, from a `section` for each recording and a message for each file that failed."""
    if not sections or any(one["model"] != sections[0]["model"] for one in sections):
        raise InputError("a report needs at least one prediction, and all from the same model")
    count = len(sections) + len(failures)
    subject = sections[0]["name"] if count == 1 else f"{count} recordings"
    html = render(
        "predict.html",
        f"Origin of the ectopic beats: {subject}",
        sections=sections,
        failures={file: text.removeprefix(f"{file}: ") for file, text in failures.items()},
        label=_labels([*(one["file"] for one in sections), *failures]),
        probability=probability_text,
        several=count > 1,
        unavailable=UNAVAILABLE,
    )
    write_page(path, html, force)


def _labels(files: list[str]) -> dict[str, str]:
    """Each file under its name alone, unless another has the same."""
    names = Counter(Path(file).name for file in set(files))
    return {file: Path(file).name if names[Path(file).name] == 1 else file for file in files}


def section(prediction: Prediction) -> dict[str, Any]:
    """What the page shows of one recording."""
    model, calibrated = prediction.model, prediction.beats.recording.calibrated
    shown: dict[str, Any] = {
        **prediction.as_dict(),
        "name": Path(prediction.file).name,
        "model": describe_model(model),
        "simulations_alone": all(one["kind"] == SIMULATED for one in model.provenance.sources),
        "calibrated_on_patients": model.calibration != Calibration(),
        "zone_regions": defaultdict(tuple, ZONES),
        "chosen": prediction.chosen,
        "calibrated": calibrated,
        "noisy": bool(prediction.beats.noise.mask.any()),
        "seconds": prediction.beats.signals.shape[1] / 1000,
        "strip": inline(_strip(prediction), "The twelve leads with the beats marked", "png"),
    }
    if not prediction.answers:
        return shown
    main = prediction.answers[0]
    shown["beat"] = inline(_beat(main), "The chosen QRS with its bounds")
    if main.origins:
        shown["heart"] = inline(origins_figure(main.origins), "The likeliest origins", "png")
    if main.side is None:
        return shown
    shown["details"] = main.details_text()
    shown["rules"] = apply_rules(main.shape.rows, calibrated=calibrated)
    shown["verdicts"] = Counter(str(result.sides[0]) for result in shown["rules"])
    if main.pace_map:
        shown["schematic"] = inline(pace_map_figure(main.pace_map), "The match with each site")
    if neighbours := model.atlas.nearest(main.qrs):
        shown["neighbours"] = neighbours
        shown["overlay"] = inline(_overlay(main, neighbours), "The nearest simulated beats")
    return shown


def _strip(prediction: Prediction) -> Figure:
    """Ten seconds around the typical beat."""
    beats, answers = prediction.beats, prediction.answers
    centre = answers[0].bounds_ms[0] if answers else 0
    start = max(0, min(centre - STRIP_MS // 2, beats.signals.shape[1] - STRIP_MS))
    signals = beats.signals[:, start : start + STRIP_MS]
    numbers = {int(k): n for n, answer in enumerate(answers, 1) for k in answer.shape.beats}
    marks = [Mark(*answers[0].bounds_ms, _USED, "chosen")] if prediction.chosen else []
    inside = (beats.qrs[:, 0] >= start) & (beats.qrs[:, 1] <= start + signals.shape[1])
    for k in np.flatnonzero(inside).tolist():
        if prediction.chosen and k in numbers:
            continue
        kind = str(beats.kind[k])
        colour = _USED if numbers.get(k) == 1 else _ECTOPIC if kind == "ectopic" else MUTED
        onset, offset = beats.qrs[k]
        marks.append(Mark(onset, offset, colour, f"{kind[0].upper()}{numbers.get(k, '')}"))
    noisy = [beats.noise.samples(k, start + signals.shape[1])[start:] for k in range(len(signals))]
    return strip_figure(signals, start, marks, np.array(noisy))


def _beat(answer: Answer) -> Figure:
    rows, typical = answer.shape.rows, answer.shape.typical
    end = rows.qrs[typical, 1] + AFTER_QRS_MS
    others = np.delete(rows.ecg[:, :, :end], typical, axis=0)[:MOST_OVERLAID]
    traces = [Trace(others, MUTED, "others of its shape", 0.3)] if len(others) else []
    traces.append(Trace(rows.ecg[typical, :, :end], INK, "the typical beat" if traces else ""))
    return twelve_lead_figure(traces, (LEAD_IN_MS, rows.qrs[typical, 1]))


def _overlay(answer: Answer, neighbours: list[Neighbour]) -> Figure:
    """The neighbours stretched and scaled to the patient's QRS."""
    rows, qrs = answer.shape.rows, answer.qrs
    onset, offset = rows.qrs[answer.shape.typical]
    peak_mv = np.abs(rows.ecg[answer.shape.typical, :, onset:offset]).max()
    traces = []
    for side, colour in SIDE_COLOURS.items():
        if beats := [neighbour.qrs for neighbour in neighbours if neighbour.side == side]:
            fitted = stretched(np.array(beats), widths(qrs[None]).repeat(len(beats)))
            traces.append(Trace(peak_mv * fitted, colour, f"simulated, {side}", 0.5))
    traces.append(Trace(peak_mv * qrs, INK, "this recording"))
    return twelve_lead_figure(traces, size=(10, 4))
