"""The commands that take a patient's ECG."""

import json
import logging
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ectopy.cli.options import Reading, with_groups

if TYPE_CHECKING:
    from ectopy.workflows.patients import Row

CORRECTIONS = Path("ectopy-corrections.json")
PROGRESS_S = 3  # between two lines on progress

Recordings = Annotated[
    list[str],
    typer.Argument(metavar="PATH", help="12-lead recordings, or folders or zip archives of them."),
]
Rate = Annotated[
    float | None, typer.Option(metavar="HZ", help="The rate of files that do not state it.")
]
From = Annotated[
    float | None, typer.Option("--from", metavar="S", min=0, help="Begin at this second.")
]
To = Annotated[float | None, typer.Option("--to", metavar="S", min=0, help="End at this second.")]
BeatTime = Annotated[
    float | None, typer.Option(metavar="MS", help="Use the one beat at this time.")
]
Bounds = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="ONSET OFFSET", help="Use the QRS between these times, in ms."),
]
ModelFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A model file from `train`. Default: the shipped one."),
]
LeftShare = Annotated[
    float,
    typer.Option(metavar="P", help="The share of LVOT among your clinic's outflow origins."),
]
CorrectionsFile = Annotated[
    Path | None,
    typer.Option(
        "--corrections",
        metavar="FILE",
        help=f"Corrections from `review`. Default: {CORRECTIONS}, if it is in this folder.",
    ),
]
Report = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write a report: HTML, PDF, PNG or SVG, by the suffix."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Processes. Default: one a core.")
]
Force = Annotated[bool, typer.Option("--force", help="Overwrite outputs.")]

log = logging.getLogger(__name__)


def corrections_file(given: Path | None) -> Path | None:
    """The file that was named, or else the one that `review` keeps by default, if there is one."""
    if path := given or (CORRECTIONS if CORRECTIONS.exists() else None):
        log.info("using the corrections in %s", path)
    return path


def _check_choice(recordings: list[str], beat: BeatTime, bounds: Bounds) -> None:
    if len(recordings) > 1 and (beat is not None or bounds is not None):
        raise typer.BadParameter("--beat and --bounds take one recording")


def _print_failure(file: str, message: str, as_json: bool) -> None:
    log.error("%s", message if Path(file).name in message else f"{file}: {message}")
    if as_json:
        print(json.dumps({"file": file, "error": message}))


class _Printer:
    """Prints each row as it comes, and now and then how many are done."""

    def __init__(self, as_json: bool, tabled: bool = False) -> None:
        self._as_json, self._tabled = as_json, tabled
        self._done, self._said = 0, time.monotonic()

    def __call__(self, row: "Row", count: int) -> None:
        if row.error:
            _print_failure(row.file, row.error, self._as_json)
        elif self._as_json or count == 1 or not self._tabled:
            text = row.text.replace(row.file, row.file.replace("\n", "\\n"))
            print(json.dumps(row.values) if self._as_json else text)
            for warning in row.values["warnings"]:
                log.warning("%s: %s", row.file, warning)
        self._done += 1
        if self._done < count and time.monotonic() - self._said > PROGRESS_S:
            log.info("%d of %d recordings", self._done, count)
            self._said = time.monotonic()


def _finish(rows: list["Row"]) -> None:
    if any(row.error for row in rows):
        raise typer.Exit(1)


def predict_command(
    recordings: Recordings,
    model: ModelFile = None,
    fs: Rate = None,
    as_json: AsJson = False,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a table with a row a recording.")
    ] = None,
    report: Report = None,
    corrections: CorrectionsFile = None,
    left_share: LeftShare = 0.5,
    from_s: From = None,
    to_s: To = None,
    beat: BeatTime = None,
    bounds: Bounds = None,
    workers: Workers = None,
    force: Force = False,
) -> None:
    """Say where patients' ectopic beats come from: LVOT, RVOT or elsewhere."""
    _check_choice(recordings, beat, bounds)

    from ectopy.report.summary import totals
    from ectopy.workflows.patients import predict_files

    rows = predict_files(
        recordings,
        model,
        fs=fs,
        from_s=from_s,
        to_s=to_s,
        beat_ms=beat,
        bounds_ms=bounds,
        corrections=corrections_file(corrections),
        left_share=left_share,
        table=csv,
        report=report,
        workers=workers,
        force=force,
        on_row=_Printer(as_json, tabled=bool(csv)),
    )
    if len(rows) > 1:
        sides = ("unreadable" if row.error else row.values["side"] for row in rows)
        log.info("%d recordings: %s", len(rows), totals(sides))
    for path in filter(None, (csv, report if len(rows) > 1 or not rows[0].error else None)):
        log.info("wrote %s", path)
    _finish(rows)


def review_command(
    recordings: Recordings,
    corrections: Annotated[
        Path, typer.Option(metavar="FILE", help="Where the corrections are saved.")
    ] = CORRECTIONS,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any free port.")
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
    model: ModelFile = None,
    fs: Rate = None,
    left_share: LeftShare = 0.5,
    from_s: From = None,
    to_s: To = None,
    workers: Workers = None,
) -> None:
    """Check and correct the answers for many recordings, in your browser."""
    from ectopy.review.server import serve_review

    def announce(address: str) -> None:
        print(address, flush=True)
        log.info("corrections are saved in %s as you make them; Ctrl-C stops", corrections)

    serve_review(
        recordings,
        corrections,
        model,
        fs=fs,
        from_s=from_s,
        to_s=to_s,
        left_share=left_share,
        workers=workers,
        port=port,
        browser=not no_browser,
        on_ready=announce,
    )


@with_groups
def locate_command(
    *,
    recordings: Recordings,
    heart: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The patient's heart. Default: the average one."),
    ] = None,
    fs: Rate = None,
    as_json: AsJson = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Write a page and a VTU file for each recording."
        ),
    ] = None,
    corrections: CorrectionsFile = None,
    left_share: LeftShare = 0.5,
    from_s: From = None,
    to_s: To = None,
    beat: BeatTime = None,
    bounds: Bounds = None,
    threads: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="One a core by default.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace files that this command did not write.")
    ] = False,
    reading: Reading,
) -> None:
    """Find where in the ventricles an ectopic beat starts, in the patient's heart if given."""
    _check_choice(recordings, beat, bounds)
    files = reading.heart_files([heart] if heart else None)

    from ectopy.workflows.locations import locate_files

    rows = locate_files(
        recordings,
        files[0] if files else None,
        fs=fs,
        from_s=from_s,
        to_s=to_s,
        beat_ms=beat,
        bounds_ms=bounds,
        corrections=corrections_file(corrections),
        left_share=left_share,
        output=output,
        threads=threads,
        force=force,
        on_row=_Printer(as_json),
    )
    _finish(rows)


def match_command(
    reference: Annotated[str, typer.Argument(help="The recording of the clinical beat.")],
    paced: Annotated[
        list[str],
        typer.Argument(metavar="PACED", help="Recordings of pacing, or folders or zip archives."),
    ],
    fs: Rate = None,
    as_json: AsJson = False,
    report: Report = None,
    corrections: CorrectionsFile = None,
    beat: BeatTime = None,
    bounds: Bounds = None,
    force: Force = False,
) -> None:
    """Rank paced beats by their 12-lead correlation with the clinical beat."""
    from ectopy.workflows.patients import match_paced

    found = match_paced(
        reference,
        paced,
        fs=fs,
        beat_ms=beat,
        bounds_ms=bounds,
        corrections=corrections_file(corrections),
        report=report,
        force=force,
    )
    for line in [json.dumps(one.as_dict()) for one in found.matches] if as_json else [found]:
        print(line)
    doubts = [(found.file, doubt.text) for doubt in found.findings]
    doubts += [(one.file, doubt.text) for one in found.matches for doubt in one.findings]
    for file, text in dict.fromkeys(doubts):
        log.warning("%s: %s", file, text)
    for file, message in found.failures.items():
        _print_failure(file, message, as_json)
    if report and found.matches:
        log.info("wrote %s", report)
    if found.failures:
        raise typer.Exit(1)


def beats_command(
    recordings: Recordings,
    fs: Rate = None,
    as_json: AsJson = False,
    from_s: From = None,
    to_s: To = None,
    workers: Workers = None,
) -> None:
    """List the beats of recordings, with their QRS bounds and their kind."""
    from ectopy.workflows.patients import list_beats

    printer = _Printer(as_json)
    _finish(
        list_beats(recordings, fs=fs, from_s=from_s, to_s=to_s, workers=workers, on_row=printer)
    )
