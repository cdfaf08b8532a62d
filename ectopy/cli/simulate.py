"""The commands that simulate: `run`, `generate`, `simulate` and `mesh`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from ectopy.cli.options import Batch, Building, Folder, OneHeart, Solving, print_lines, with_groups

if TYPE_CHECKING:
    from ectopy.sim.protocol import Response


@with_groups
def run_command(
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

    from ectopy.workflows.run import run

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


@with_groups
def generate_command(
    *,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DATA.h5", help="The file to write.")
    ] = None,
    batch: Batch,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the study and print its cost; write nothing.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Replace an output that is not this study's.")
    ] = False,
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Serve dask's dashboard on loopback.")
    ] = False,
) -> None:
    """Simulate a data set of 12-lead ECGs.

    The same command again resumes it; with more --hearts, it adds them.
    Options override the study file, and the study file overrides the preset.
    """
    if dry_run:
        from ectopy.cluster.resources import preview

        print(preview(batch.load(), batch.workers, batch.scheduler))
    elif output is None:
        raise typer.BadParameter("name the data set to write", param_hint="-o")
    else:
        from ectopy.cluster.generate import generate

        study = batch.load()
        print(generate(study, output, batch.workers, batch.scheduler, force, dashboard=dashboard))


@with_groups
def simulate_command(
    *,
    output: Folder,
    site: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[@MS]",
            help="The site of origin, or sinus; anteroseptal-1 by default. Repeat it with times, "
            "as lcc@400, for several stimuli in one run.",
        ),
    ] = None,
    lead: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=X,Y,Z]",
            help="Also record V7 to V9, V3R to V6R, Frank's X, Y or Z, or the unipolar electrogram "
            "at a site or at a point in mm. Repeatable.",
        ),
    ] = None,
    chosen: OneHeart,
    solving: Solving,
    every: Annotated[
        int, typer.Option(metavar="MS", min=1, max=50, help="The time between ParaView's frames.")
    ] = 5,
    threads: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="One a core by default.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace files that are not this beat's.")
    ] = False,
) -> None:
    """Simulate a beat or a protocol to look at: its ECG, its maps, and time series for ParaView.

    With times and without --window, the run lasts until 600 ms after the last stimulus.
    """
    source, settings = chosen.load(solving)

    from ectopy.sim.protocol import read_stimuli, whole_window_ms
    from ectopy.workflows.simulate import describe_response, simulate_to_folder, written_files

    sites, leads = site or ["anteroseptal-1"], lead or []
    stimuli, timed = read_stimuli(sites, settings)
    if timed and solving.window_ms is None:
        window_ms = max(settings.window_ms, whole_window_ms(stimuli))
        settings = settings.model_copy(update={"window_ms": window_ms})
    response = simulate_to_folder(source, sites, output, settings, every, threads, force, leads)
    files = {what: str(output / name) for name, what in written_files(leads).items()}
    print_lines(describe_response(cast("Response", response)) | files)


@with_groups
def mesh_command(
    *,
    output: Annotated[
        list[Path] | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A picture (.png, .pdf, .svg), a mesh (.vtu, or .pts for openCARP) or a label "
            "map (.nii.gz). Repeatable.",
        ),
    ] = None,
    chosen: OneHeart,
    building: Building,
    force: Annotated[bool, typer.Option("--force", help="Replace outputs that exist.")] = False,
) -> None:
    """Build or import one heart, check it, draw it and write it."""
    source, settings = chosen.load(building)

    from ectopy.workflows.mesh import describe_heart, mesh_heart

    print_lines(describe_heart(mesh_heart(source, output or [], settings, force)))
