"""The commands that train and score: `train`, `evaluate`, `compare` and `study`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ectopy.files import check_output, existing_file

if TYPE_CHECKING:
    from ectopy.ml.evaluation import Evaluation
    from ectopy.ml.scores import Scores

LABELS = {
    "balanced_accuracy": "balanced accuracy",
    "auc": "AUC",
    "sensitivity": "sensitivity (LVOT)",
    "specificity": "specificity (RVOT)",
}

Seed = Annotated[int, typer.Option(help="Of every random choice.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite outputs that exist.")]
Effects = Annotated[
    bool,
    typer.Option(
        help="Give simulated training beats the noise, filters, gains and uncertain bounds of real"
        " recordings."
    ),
]


def train_command(
    data: Annotated[list[Path], typer.Argument(help="Data sets, from `generate` or `import`.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The model file to write.")],
    method: Annotated[
        str | None,
        typer.Option(
            help="posterior (the default), svm-raw, svm-features, extra-trees, zheng, chang or"
            " talebzadeh."
        ),
    ] = None,
    effects: Effects = True,
    mixup: Annotated[
        bool, typer.Option(help="Add mixtures of beats, for the SVMs and extra-trees.")
    ] = True,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="An option of the method; repeatable."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="MODEL", help="A model file to adapt to these data, or the word `shipped`."
        ),
    ] = None,
    calibration: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="SLOPE OFFSET", help="Of the log odds, as `evaluate` fits them."),
    ] = None,
    seed: Seed = 0,
    force: Force = False,
) -> None:
    """Train a model of origin, or adapt one to a clinic's patients."""
    options = {}
    for text in option or []:
        name, equals, value = text.partition("=")
        if not equals:
            raise typer.BadParameter(f"{text!r} is not NAME=VALUE", param_hint="--option")
        options[name.strip()] = value.strip()

    check_output(output, force, inputs=[existing_file(path) for path in data])

    from ectopy.ml.model import describe_model, save_model
    from ectopy.ml.training import train

    model = train(
        data,
        method,
        seed=seed,
        mixup=mixup,
        effects=effects,
        options=options,
        start=start,
        calibration=calibration,
    )
    save_model(model, output, force)
    print(f"{output}: {model.method}, trained on {describe_model(model)['trained on']}")


def evaluate_command(
    model: Annotated[str, typer.Argument(help="A model file, or the word `shipped`.")],
    data: Annotated[Path, typer.Argument(help="A data set with labelled sides.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="A folder for the tables (CSV) and figures (PNG, SVG)."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    answers: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each patient's answer as CSV.")
    ] = None,
    force: Force = False,
) -> None:
    """Score what `predict` says on a data set: one vote a patient, with intervals."""
    from ectopy.workflows.experiments import evaluate

    scores = evaluate(model, data, output=output, answers=answers, force=force)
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
    lines += ["", f"{'answered':>18}{'LVOT':>8}{'RVOT':>8}{'other':>8}{'refused':>9}"]
    for side, row in scores.confusion.items():
        lines.append(f"true {side:13}{row['LVOT']:8}{row['RVOT']:8}{row['other']:8}{row['none']:9}")
    lines.append("")
    if scores.refused:
        causes = ", ".join(f"{count} {code}" for code, count in scores.refusals.items())
        lines.append(f"refused: {scores.refused} ({causes})")
    if any(row["other"] or row["none"] for row in scores.confusion.values()):
        alone = _cell(scores.given_outflow, "balanced_accuracy")
        lines.append(
            f"other and refused count as misses; by p_lvot alone, balanced accuracy {alone}"
        )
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


def compare_command(
    data: Annotated[list[Path], typer.Argument(help="Data sets: simulated, of patients, or both.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The folder for the report, tables and figures.")
    ],
    method: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            "--model",
            metavar="NAME",
            help="A method of `train`, with options as in zheng:features=conventional,trees=200;"
            " or a model file, or `shipped`. Repeatable; by default, every method that can run.",
        ),
    ] = None,
    folds: Annotated[int, typer.Option(min=2, help="Of the cross-validation by subject.")] = 3,
    effects: Effects = True,
    ids: Annotated[
        bool,
        typer.Option("--ids", help="Name the patients in the outputs, and not just number them."),
    ] = False,
    seed: Seed = 0,
    force: Force = False,
) -> None:
    """Compare methods, stored models and clinical rules on the same beats."""
    from ectopy.report.page import REPORT
    from ectopy.workflows.experiments import compare

    results = compare(
        data, output, method, folds=folds, seed=seed, effects=effects, ids=ids, force=force
    )
    for tested_on, cohort in results["tested_on"].items():
        _print_table(tested_on, [entry for entry in cohort["entries"] if entry["scores"]])
    print(output / REPORT)


def _print_table(tested_on: str, entries: list[dict[str, Any]]) -> None:
    from ectopy.report.page import number

    rows = [(f"Tested on {tested_on}", "Trained on", "Votes", "Balanced accuracy", "AUC", "")]
    for entry in entries:
        scores = entry["scores"]
        figures = number(scores["balanced_accuracy"]), number(scores["auc"])
        read = f"read {entry['read']}" if "read" in entry else ""
        trained_on = entry["trained_on"] or "(rule)"
        rows.append((entry["name"], trained_on, str(scores["votes"]), *figures, read))
    first, second = (max(len(row[column]) for row in rows) for column in (0, 1))
    for name, trained_on, votes, balanced, auc, read in rows:
        numbers = f"{votes:>6}  {balanced:>17}  {auc:>4}"
        print(f"{name:{first}}  {trained_on:{second}}  {numbers}  {read}".rstrip())
    print()


def study_command(
    simulated: Annotated[Path, typer.Argument(help="A data set from `generate`.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The folder for report.html and results.json.")
    ],
    clinical: Annotated[
        list[Path] | None,
        typer.Option(help="An outside set to test on: patients, or other simulations. Repeatable."),
    ] = None,
    seed: Seed = 0,
    effects: Effects = True,
    shuffle_labels: Annotated[
        bool,
        typer.Option("--shuffle-labels", help="A control: every score should fall to chance."),
    ] = False,
    force: Force = False,
) -> None:
    """Repeat every analysis of Doste et al. 2022, with the paper's figures beside ours."""
    for path in (simulated, *(clinical or [])):
        existing_file(path)

    from ectopy.report.page import REPORT, number
    from ectopy.report.study import VARIANTS
    from ectopy.workflows.experiments import study

    results = study(
        simulated,
        output,
        clinical or [],
        seed=seed,
        shuffle_labels=shuffle_labels,
        effects=effects,
        force=force,
    )
    columns = ["by row", "by heart", *(entry["name"] for entry in results["outside_sets"])]
    lines = [["balanced accuracy", *columns]]
    for row in results["table_2"][: len(VARIANTS)]:
        scores = [row["by_row"], row["by_subject"], *row["tests"].values()]
        figures = [number(entry and entry["balanced_accuracy"], 3) for entry in scores]
        lines.append([VARIANTS[row["variant"]].lower(), *figures])
    for label, *cells in lines:
        padded = (cell.rjust(len(name) + 3) for cell, name in zip(cells, columns, strict=True))
        print(label.ljust(24) + "".join(padded))
    print(output / REPORT)
