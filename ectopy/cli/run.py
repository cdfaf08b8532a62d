"""`ectopy run`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ectopy.cli.groups import with_groups
from ectopy.cli.study_options import Batch, Folder, print_lines


@with_groups
def command(
    *,
    output: Folder,
    clinical: Annotated[
        Path | None,
        typer.Option(metavar="DATA.h5", help="Patients to score the model on, made by import."),
    ] = None,
    batch: Batch,
    force: Annotated[
        bool, typer.Option("--force", help="Replace files that are not this run's.")
    ] = False,
) -> None:
    """Simulate a data set, train and score a classifier, and write a report.

    The same command again resumes it.
    """
    study = batch.load()

    from ectopy.workflows.chain import run

    done = run(study, output, clinical, batch.workers, batch.scheduler, force)
    lines = {"data set": str(done.dataset), "model": str(done.model)}
    for name, scores, rule in (
        ("unseen hearts", done.unseen, done.rule),
        ("patients", done.clinical, done.clinical and done.clinical.rule),
    ):
        if scores and scores.balanced_accuracy is not None:
            lines[name] = f"balanced accuracy {scores.balanced_accuracy:.2f}"
            if rule and rule.balanced_accuracy is not None:
                lines[name] += f" (the rule V2S/V3R: {rule.balanced_accuracy:.2f})"
    trial = ["ectopy", "predict", str(done.recording), "--model", str(done.model)]
    print_lines(lines | {"try": shlex.join(trial), "report": str(done.report)})
