"""`ectopy evaluate`"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ectopy.ml.cohorts.scores import Scores
    from ectopy.ml.evaluation import Evaluation

LABELS = {
    "balanced_accuracy": "balanced accuracy",
    "auc": "AUC",
    "sensitivity": "sensitivity (LVOT)",
    "specificity": "specificity (RVOT)",
}


def command(
    model: Annotated[str, typer.Argument(help="A model file, or the word `shipped`.")],
    data: Annotated[Path, typer.Argument(help="A data set with labelled sides.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    answers: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each patient's answer as CSV.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite that file.")] = False,
) -> None:
    """Score a model on a data set: one vote a patient, with intervals."""
    from ectopy.ml.evaluation import evaluate

    scores = evaluate(model, data, answers=answers, force=force)
    print(json.dumps(asdict(scores)) if as_json else "\n".join(_lines(scores)).rstrip())


def _lines(scores: "Evaluation") -> list[str]:
    lines = _table(scores)
    if fit := scores.calibration:
        lines.append(f"best for these patients: train --calibration {fit.slope:g} {fit.offset:g}")
    if count := scores.guided_subjects:
        lines += ["", f"{count} of these patients of DS-334 guided ectopy, which flatters it."]
    if scores.unguided:
        lines += ["The others never did:", "", *_table(scores.unguided)]
    return lines


def _table(scores: "Evaluation") -> list[str]:
    lines = [f"subjects: {scores.subjects}, votes: {scores.votes}"]
    lines.append(f"{'':21}{'the model (95 % interval)':27}the rule V2S/V3R")
    for name, label in LABELS.items():
        lines.append(f"{label:21}{_cell(scores, name):27}{_cell(scores.rule, name)}")
    lines.append(f"{'log loss':21}{_figure(scores.log_loss)} (guessing: 0.693)")
    lines += ["", f"{'answered':>18}{'LVOT':>8}{'RVOT':>8}"]
    for side, row in scores.confusion.items():
        lines.append(f"true {side:13}{row['LVOT']:8}{row['RVOT']:8}")
    lines.append("")
    if gate := scores.outflow:
        for name, share, count in (
            ("outflow", gate.sensitivity, gate.outflow_votes),
            ("other", gate.specificity, gate.other_votes),
        ):
            if count:
                lines.append(f"{name} origins called so: {_figure(share)} (votes: {count})")
    for name, ranks in (("region", scores.regions), ("zone", scores.zones)):
        if ranks:
            lines += [
                f"true {name} named first: {ranks.top_1:.3f}; first or second: {ranks.top_2:.3f}"
                f" (votes: {ranks.votes})",
                f"  the model claimed {ranks.claimed:.3f}; always naming the commonest gives"
                f" {ranks.commonest:.3f}",
            ]
    return lines


def _cell(scores: "Scores", name: str) -> str:
    bounds = scores.intervals[name]
    interval = f" ({bounds[0]:.3f} to {bounds[1]:.3f})" if bounds else ""
    return _figure(getattr(scores, name)) + interval


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"
