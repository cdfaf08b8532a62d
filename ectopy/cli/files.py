"""The commands that convert and describe files: `import`, `info` and `export`."""

from collections import Counter
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from ectopy.cli.options import print_lines
from ectopy.cli.patient import CorrectionsFile, From, Rate, To, corrections_file


def import_command(
    sources: Annotated[
        list[Path],
        typer.Argument(metavar="SOURCE", help="Recordings, folders or zip archives of them."),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DATA.h5", help="The data set to write.")
    ],
    labels: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A CSV or xlsx sheet of patients and their origins."),
    ] = None,
    fs: Rate = None,
    corrections: CorrectionsFile = None,
    from_s: From = None,
    to_s: To = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the output.")] = False,
) -> None:
    """Make a data set from the ectopic beats in patients' recordings."""
    from ectopy.datasets.from_recordings import import_recordings

    saved = corrections_file(corrections)
    summary = import_recordings(
        sources, output, labels, fs, force, corrections=saved, from_s=from_s, to_s=to_s
    )
    sides = Counter(side or "unlabelled" for side in summary.subjects.values())
    print(f"{output}")
    print(f"  ectopic beats  {summary.beats}")
    print(
        f"  patients       {len(summary.subjects)}"
        f" ({', '.join(f'{count} {side}' for side, count in sorted(sides.items()))})"
    )
    print(f"  files skipped  {len(summary.skipped)}")
    if summary.key:
        print(f"  who is who     {summary.key}")


def info_command(
    file: Annotated[
        Path, typer.Argument(help="A data set, model, recording, heart, study file or time series.")
    ],
    fs: Rate = None,
) -> None:
    """Describe a file that ectopy reads or writes."""
    from ectopy.workflows.describe import describe_file

    print_lines(describe_file(file, fs))


class Format(StrEnum):
    WFDB = "wfdb"
    CSV = "csv"


def export_command(
    dataset: Annotated[Path, typer.Argument(metavar="DATA.h5", help="A data set.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write in.")
    ],
    to: Annotated[Format, typer.Option(case_sensitive=False, help="The format.")] = Format.WFDB,
    strips: Annotated[
        int | None,
        typer.Option(metavar="N", help="Write N rhythm strips, joined from simulated beats."),
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="The length of a strip. Default: 10.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Of the strips' rhythms and noise. Default: 0.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier export.")] = False,
) -> None:
    """Write a data set as recordings, with a table of labels: one a beat, or rhythm strips."""
    options: dict[str, Any] = {
        k: v for k, v in {"seconds": seconds, "seed": seed}.items() if v is not None
    }
    if options and strips is None:
        raise typer.BadParameter("it goes with --strips", param_hint=f"--{next(iter(options))}")

    from ectopy.datasets.export import LABELS_FILE, export_dataset

    count = export_dataset(dataset, output, to.value, force, strips=strips, **options)
    what = "strips" if strips else "beats"
    print(f"{output}: {count} {what} as {to.name}, labelled in {LABELS_FILE}")
