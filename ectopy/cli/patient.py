"""The commands that take a patient's ECG."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ectopy.cli.options import Reading, with_groups
from ectopy.errors import EXPECTED, EctopyError, error_text
from ectopy.files import check_output

Rate = Annotated[
    float | None, typer.Option(metavar="HZ", help="The rate of files that do not state it.")
]
BeatTime = Annotated[
    float | None, typer.Option(metavar="MS", help="Use the one beat at this time.")
]
Bounds = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="ONSET OFFSET", help="Use the QRS between these times, in ms."),
]
CORRECTIONS = Path("ectopy-corrections.json")
CorrectionsFile = Annotated[
    Path | None,
    typer.Option(
        "--corrections",
        metavar="FILE",
        help=f"Corrections from `review`. Default: {CORRECTIONS}, if it is in this folder.",
    ),
]

log = logging.getLogger(__name__)


def corrections_file(given: Path | None) -> Path | None:
    """The file that was named, or else the one that `review` keeps by default, if there is one."""
    if path := given or (CORRECTIONS if CORRECTIONS.exists() else None):
        log.info("using the corrections in %s", path)
    return path


def check_choice(recordings: list[str], beat: BeatTime, bounds: Bounds) -> None:
    """Refuse a time that would have to fit several recordings."""
    if len(recordings) > 1 and (beat is not None or bounds is not None):
        raise typer.BadParameter("--beat and --bounds take one recording")


if TYPE_CHECKING:
    from ectopy.ml.prediction import Prediction


def predict_command(
    recordings: Annotated[list[str], typer.Argument(help="12-lead recordings, one a patient.")],
    model: Annotated[
        Path | None, typer.Option(help="A model file from `train`. Default: the shipped one.")
    ] = None,
    fs: Rate = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a file.")] = False,
    report: Annotated[
        Path | None, typer.Option(help="Write an HTML page on which to check the answer by eye.")
    ] = None,
    beat: BeatTime = None,
    bounds: Bounds = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the report.")] = False,
) -> None:
    """Say where a patient's ectopic beats come from: LVOT, RVOT or elsewhere."""
    check_choice(recordings, beat, bounds)
    if report:
        check_output(report, force, inputs=[*recordings, *filter(None, [model])])

    from ectopy.ml.model import load_model
    from ectopy.ml.prediction import predict

    loaded, sections, failures = load_model(model), [], {}
    for file in recordings:
        try:
            prediction = predict(file, loaded, fs, beat_ms=beat, bounds_ms=bounds)
        except EXPECTED as error:
            failures[file] = error_text(error)
            print_failure(file, failures[file], as_json)
            continue
        _print_answer(prediction, as_json)
        if report:
            from ectopy.report.prediction import section

            sections.append(section(prediction))  # so that no recording stays in memory
    if report and sections:
        from ectopy.report.prediction import write_sections

        write_sections(sections, failures, report, force)
        log.info("wrote %s", report)
    if failures:
        raise typer.Exit(1)


def print_failure(file: str, message: str, as_json: bool) -> None:
    """Report a recording that could not be used."""
    log.error("%s", message if Path(file).name in message else f"{file}: {message}")
    if as_json:
        print(json.dumps({"file": file, "error": message}))


def _print_answer(prediction: "Prediction", as_json: bool) -> None:
    print(json.dumps(prediction.as_dict()) if as_json else prediction)
    for warning in prediction.warnings:
        log.warning("%s: %s", prediction.file, warning)


@with_groups
def locate_command(
    *,
    recordings: Annotated[list[str], typer.Argument(help="12-lead recordings.")],
    heart: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The patient's heart. Default: the population's."),
    ] = None,
    fs: Rate = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a file.")] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Write a page and a VTU file for each recording."
        ),
    ] = None,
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
    """Find where in the ventricles a patient's ectopic beat starts, by simulating."""
    check_choice(recordings, beat, bounds)
    files = reading.heart_files([heart] if heart else None)
    source = files[0] if files else None

    from ectopy.locating.locator import Locator
    from ectopy.workflows.locations import check_names, result_names, write_location

    names = result_names(recordings)
    if output:
        check_names(output, names, force, source.files() if source else [])
    locator, failed = Locator(source, threads=threads), False
    for file in recordings:
        try:
            location = locator.locate(file, fs, beat_ms=beat, bounds_ms=bounds)
            if output and location.position_mm:
                paths = write_location(location, output, name=names[file], force=force)
                log.info("wrote %s", " and ".join(map(str, paths)))
        except EXPECTED as error:
            print_failure(file, error_text(error), as_json)
            failed = True
            continue
        print(json.dumps(location.as_dict()) if as_json else location)
        for warning in location.warnings:
            log.warning("%s: %s", file, warning)
    if failed:
        raise typer.Exit(1)


if TYPE_CHECKING:
    from ectopy.ecg.beats.find import Beats

MOST_LISTED = 200


def beats_command(
    recordings: Annotated[
        list[str], typer.Argument(metavar="REC...", help="ECG files; the format is found.")
    ],
    fs: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="The sampling rate of files that state none."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a file.")] = False,
) -> None:
    """List the beats of recordings, with their QRS bounds and their kind."""
    from ectopy.ecg.beats.find import find_beats
    from ectopy.ecg.readers.read import read_recording

    failed = False
    for file in recordings:
        try:
            beats = find_beats(read_recording(file, fs))
        except EctopyError as error:
            failed = True
            log.error("%s", error)
            if as_json:
                print(json.dumps({"file": file, "error": str(error)}), flush=True)
            continue
        for warning in beats.warnings:
            log.warning("%s: %s", file, warning)
        print(json.dumps(_as_object(file, beats)) if as_json else _table(file, beats), flush=True)
    if failed:
        raise typer.Exit(1)


def _as_object(file: str, beats: "Beats") -> dict[str, object]:
    from ectopy.ecg.leads import LEADS

    rows = zip(beats.qrs.tolist(), beats.kind.tolist(), beats.shape.tolist(), strict=True)
    return {
        "file": file,
        "fs_hz": beats.recording.fs,
        "duration_ms": round(1000 * beats.recording.signals.shape[1] / beats.recording.fs),
        "leads": [lead for lead in LEADS if lead not in beats.lacking],
        "beats": [
            {"onset_ms": onset, "offset_ms": offset, "kind": kind, "shape": shape}
            for (onset, offset), kind, shape in rows
        ],
        "warnings": beats.warnings,
    }


def _table(file: str, beats: "Beats") -> str:
    kinds = beats.kind.tolist()
    counts = ", ".join(f"{kinds.count(kind)} {kind}" for kind in ("sinus", "ectopic", "other"))
    seconds = beats.signals.shape[1] / 1000
    lines = [f"{file}: {seconds:.1f} s at {beats.recording.fs:g} Hz; {counts}"]
    if len(beats):
        lines.append("  onset ms  offset ms  width ms  shape  kind")
    for (onset, offset), shape, kind in zip(
        beats.qrs[:MOST_LISTED], beats.shape, kinds, strict=False
    ):
        lines.append(f"{onset:10}{offset:11}{offset - onset:10}{shape:7}  {kind}")
    if len(beats) > MOST_LISTED:
        lines.append(f"  and {len(beats) - MOST_LISTED} more; --json lists them all")
    return "\n".join(lines)
