"""`predict`, `beats` and `match` for files, folders and archives, on all cores."""

import csv
import io
import os
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from ectopy.deferred import deferred
from ectopy.ecg.beats.classify import KINDS
from ectopy.ecg.beats.find import Beats
from ectopy.ecg.beats.holter import beats_of_file
from ectopy.ecg.corrections import Correction, Corrections
from ectopy.ecg.leads import LEADS
from ectopy.ecg.readers.inputs import Source, recordings_in
from ectopy.ecg.recording import check_rate
from ectopy.errors import EXPECTED, EctopyError, InputError, error_text
from ectopy.files import PathLike, atomic_output, check_output, inert
from ectopy.ml.matching import PaceMap, clinical_beat, matches_in
from ectopy.ml.model import Model, as_model
from ectopy.ml.prediction import Prediction, predict
from ectopy.ml.verdicts import check_left_share
from ectopy.report.summary import COLUMNS, cells, duration_text, measures

joblib, reports = deferred("joblib"), deferred("ectopy.report.prediction")
match_reports = deferred("ectopy.report.matches")

LEAST_A_WORKER = 8  # recordings; a process takes about as long to start as these do
MOST_LISTED = 200  # beats, in print

Paths = PathLike | Iterable[PathLike]


@dataclass(frozen=True)
class Row:
    """What became of one recording.

    Attributes:
        values: What `--json` prints. For a file that cannot be used, `file` and `error` alone.
        text: What the command prints otherwise.
    """

    values: dict[str, Any]
    text: str = ""
    shown: Any = field(default=None, repr=False)  # what a page needs beside the values

    @property
    def file(self) -> str:
        """The recording's name."""
        return self.values["file"]

    @property
    def error(self) -> str | None:
        """Why the file cannot be used; None if it can."""
        return self.values.get("error")


@dataclass(frozen=True)
class Intake:
    """How each recording is read, and what the user decided about it."""

    fs: float | None = None
    from_s: float | None = None
    to_s: float | None = None
    corrections: Corrections | None = None

    def __post_init__(self) -> None:
        if self.fs is not None:
            check_rate(self.fs)

    def beats(self, source: Source) -> Beats:
        """The beats of the wanted part of a recording, as they are found."""
        return beats_of_file(source.open(self.fs), self.from_s, self.to_s)

    def correction(self, beats: Beats) -> Correction | None:
        """The saved correction of the recording, if it has one."""
        return self.corrections.of(beats.recording) if self.corrections else None


def choice_of(
    sources: Sequence[Source], beat_ms: float | None, bounds_ms: tuple[float, float] | None
) -> dict[str, Any]:
    """`predict`'s keywords for a chosen beat. A time that would have to fit several is refused."""
    if len(sources) > 1 and (beat_ms is not None or bounds_ms is not None):
        raise InputError(f"--beat and --bounds take one recording, not {len(sources)}")
    return {"beat_ms": beat_ms, "bounds_ms": bounds_ms}


def row_of(found: Prediction, correction: Correction | None, shown: Any = None) -> Row:
    """The row of a prediction or a location."""
    lines = [str(found)]
    if found.side:
        lines.append(str(found.answers[0].shape.morphology))
    if correction and correction.reviewed:
        lines.append("reviewed")
    if correction and correction.note and not correction.excluded:
        lines.append(f"note: {' '.join(correction.note.split())}")
    return Row(found.as_dict() | measures(found, correction), "\n  ".join(lines), shown)


def attempt(job: Callable[[Source], Row], source: Source) -> Row:
    """The job's row, or one that tells why there is none: one file must not stop a cohort."""
    try:
        return job(source)
    except EXPECTED as error:
        cause = error_text(error)
    except Exception as error:
        traceback.print_exc()
        cause = f"ectopy failed on this file, by a fault of its own ({error!r})"
    return Row({"file": source.file, "error": cause})


def rows_of(
    job: Callable[[Source], Row], sources: Sequence[Source], workers: int | None = None
) -> Iterator[Row]:
    """Each source's row, in order. `workers` processes share the job if that pays."""
    if workers is None and len(sources) >= 2 * LEAST_A_WORKER:
        workers = min(joblib.cpu_count(), len(sources) // LEAST_A_WORKER)
    if min(workers or 1, len(sources)) == 1:
        yield from map(partial(attempt, job), sources)
        return
    # Workers outlive a call, and keep the working directory that they started in.
    placed = (replace(source, path=source.path.absolute()) for source in sources)
    pool = joblib.Parallel(workers, return_as="generator", max_nbytes=None)
    warnings.filterwarnings("ignore", r"\d+ tasks ", module="joblib")  # that an early end cancels
    try:
        yield from pool(joblib.delayed(attempt)(job, source) for source in placed)
    except BrokenExecutor as error:
        raise EctopyError(
            "a worker was killed, as when memory runs out; try --workers 1"
        ) from error


def collect(
    rows: Iterable[Row], count: int, on_row: Callable[[Row, int], None] | None
) -> list[Row]:
    """The rows as a list; `on_row` sees each as it comes."""
    done = []
    for row in rows:
        done.append(row)
        if on_row:
            on_row(row, count)
    return done


def predict_files(
    paths: Paths,
    model: Model | PathLike | None = None,
    *,
    fs: float | None = None,
    from_s: float | None = None,
    to_s: float | None = None,
    beat_ms: float | None = None,
    bounds_ms: tuple[float, float] | None = None,
    corrections: PathLike | None = None,
    left_share: float = 0.5,
    table: PathLike | None = None,
    report: PathLike | None = None,
    workers: int | None = None,
    force: bool = False,
    on_row: Callable[[Row, int], None] | None = None,
) -> list[Row]:
    """Predict the origin in every recording, and return a row for each (docs/review.md).

    Args:
        paths: Files, folders and zip archives. One that cannot be used gives a row with its error.
        model: A model or its file; by default the shipped one.
        fs: The rate in Hz of files that state none.
        from_s: Where the part of each recording that is used begins, in seconds.
        to_s: Where it ends.
        beat_ms: A time in the one beat to use, for a single recording.
        bounds_ms: The onset and offset of that beat's QRS.
        corrections: A file from `ectopy review`.
        left_share: The share of a clinic's outflow origins that lie on the left, from 0 to 1.
        table: A CSV file to write.
        report: A report to write, as HTML, PDF, PNG or SVG by its suffix.
        workers: How many processes work; by default one a core, if there are enough recordings.
        force: Whether to overwrite the table and the report.
        on_row: Is called with each row as it comes, and with the number of rows in all.
    """
    outputs = [path for path in (table, report) if path]
    inputs = [path for path in (model, corrections) if isinstance(path, str | os.PathLike)]
    if len({Path(path).resolve() for path in outputs}) < len(outputs):
        raise InputError(f"{table}: the table and the report need a name each")
    intake = Intake(fs, from_s, to_s, open_corrections(corrections))
    check_left_share(left_share)
    with recordings_in(paths, [*inputs, *filter(_is_own, outputs)]) as sources:
        options = choice_of(sources, beat_ms, bounds_ms) | {"left_share": left_share}
        for path in outputs:
            check_output(path, force, [*inputs, *(source.path for source in sources)])
        kind = reports.check_report(report, len(sources), force) if report else None
        job = partial(_predicted, intake, as_model(model), options, kind)
        rows = collect(rows_of(job, sources, workers), len(sources), on_row)
    if table:
        with atomic_output(table, force) as temporary:
            temporary.write_bytes(table_bytes(rows))
    if report and not (len(rows) == 1 and rows[0].error):
        pages = [row.shown or reports.Failure(row.file, str(row.error)) for row in rows]
        reports.write_report(pages, report, force)
    return [replace(row, shown=None) for row in rows]


def open_corrections(path: PathLike | None) -> Corrections | None:
    """The corrections in a file, if one is named."""
    return None if path is None else Corrections(path)


def _is_own(output: PathLike) -> bool:
    """Whether it is a table or report from before, and no recording that a slip would destroy."""
    path = Path(output)
    if not path.is_file() or path.suffix.lower() in (".pdf", ".png", ".svg"):
        return True
    with path.open("rb") as file:
        return b"p_outflow" in file.readline(10_000)


def _predicted(
    intake: Intake, model: Model, options: dict[str, Any], kind: str | None, source: Source
) -> Row:
    beats = intake.beats(source)
    correction = intake.correction(beats)
    found = predict(beats, model, correction=correction, **options)
    return row_of(found, correction, reports.page_of(found, correction, kind) if kind else None)


def list_beats(
    paths: Paths,
    *,
    fs: float | None = None,
    from_s: float | None = None,
    to_s: float | None = None,
    workers: int | None = None,
    on_row: Callable[[Row, int], None] | None = None,
) -> list[Row]:
    """A row for each recording with its beats' bounds and kinds, as `ectopy beats` prints them.

    `paths`, `fs`, `from_s`, `to_s`, `workers` and `on_row` are as for `predict_files`.
    """
    job = partial(_listed, Intake(fs, from_s, to_s))
    with recordings_in(paths) as sources:
        return collect(rows_of(job, sources, workers), len(sources), on_row)


def _listed(intake: Intake, source: Source) -> Row:
    beats = intake.beats(source)
    recording, kinds = beats.recording, beats.kind.tolist()
    bounds = (beats.qrs + round(1000 * recording.start_s)).tolist()
    each = list(zip(bounds, kinds, beats.shape.tolist(), strict=True))
    duration_s = beats.signals.shape[1] / 1000
    values = {
        "file": source.file,
        "fs_hz": recording.fs,
        "duration_ms": round(1000 * duration_s),
        "leads": [lead for lead in LEADS if lead not in beats.lacking],
        "beats": [
            {"onset_ms": onset, "offset_ms": offset, "kind": kind, "shape": shape}
            for (onset, offset), kind, shape in each
        ],
        "findings": [vars(finding) for finding in beats.findings],
        "warnings": beats.warnings,
        "notes": beats.notes,
    }
    counts = ", ".join(f"{kinds.count(kind)} {kind}" for kind in KINDS)
    lines = [f"{source.file}: {duration_text(duration_s)} at {recording.fs:g} Hz; {counts}"]
    lines += ["  onset ms  offset ms  width ms  shape  kind"] * bool(each)
    for (onset, offset), kind, shape in each[:MOST_LISTED]:
        lines.append(f"{onset:10}{offset:11}{offset - onset:10}{shape:7}  {kind}")
    if len(each) > MOST_LISTED:
        lines.append(f"  and {len(each) - MOST_LISTED} more; --json lists them all")
    return Row(values, "\n".join(lines))


def table_bytes(rows: Iterable[Row]) -> bytes:
    """The rows as CSV in UTF-8, in which a spreadsheet runs no text as a formula."""
    writer = csv.DictWriter(text := io.StringIO(), COLUMNS)
    writer.writeheader()
    for row in rows:
        writer.writerow({name: _cell(value) for name, value in cells(row.values).items()})
    return text.getvalue().encode(errors="backslashreplace")


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return inert(value) if isinstance(value, str) and value != "-inf" else value


def match_paced(
    reference: PathLike,
    paced: Paths,
    *,
    fs: float | None = None,
    beat_ms: float | None = None,
    bounds_ms: tuple[float, float] | None = None,
    corrections: PathLike | None = None,
    report: PathLike | None = None,
    force: bool = False,
) -> PaceMap:
    """Rank paced beats by their 12-lead correlation with the clinical beat (Doste et al. 2022).

    Args:
        reference: The recording of the clinical beat: its commonest ectopic shape.
        paced: Files, folders and zip archives of recordings made while pacing.
        fs: The rate in Hz of files that state none.
        beat_ms: A time in the one beat of `reference` to use.
        bounds_ms: The onset and offset of that beat's QRS.
        corrections: A file from `ectopy review`, for all of the recordings.
        report: A report to write, as HTML, PDF, PNG or SVG by its suffix.
        force: Whether to overwrite it.
    """
    intake = Intake(fs, corrections=open_corrections(corrections))
    earlier = [report] if report and Path(report).suffix in (".pdf", ".png", ".svg") else []
    with recordings_in(reference) as clinical, recordings_in(paced, earlier) as sources:
        if len(clinical) > 1:
            raise InputError(
                f"{reference}: holds {len(clinical)} recordings; name the clinical one"
            )
        if report:
            check_output(report, force, [one.path for one in (*clinical, *sources)])
            reports.check_report(report, 1, force)
        beats = intake.beats(clinical[0])
        found = clinical_beat(beats, intake.correction(beats), beat_ms, bounds_ms)
        # A folder of paced points often holds the clinical recording too.
        own = clinical[0].path.resolve()
        sources = [one for one in sources if one.path.resolve() != own] or sources
        rows = list(rows_of(partial(_matched, intake, found), sources))
    matches = sorted((m for row in rows for m in row.shown or []), key=lambda m: -m.correlation)
    failures = {row.file: row.error for row in rows if row.error}
    found = replace(found, matches=matches, failures=failures)
    if report and matches:
        match_reports.write_match_report(found, report, force)
    return found


def _matched(intake: Intake, clinical: PaceMap, source: Source) -> Row:
    beats = intake.beats(source)
    return Row({"file": source.file}, shown=matches_in(beats, intake.correction(beats), clinical))
