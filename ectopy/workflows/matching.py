"""`match` for files, folders and archives."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from ectopy.deferred import deferred
from ectopy.ecg.readers.inputs import Source, recordings_in
from ectopy.errors import InputError
from ectopy.files import PathLike, check_output
from ectopy.ml.matching import PaceMap, clinical_beat, matches_in
from ectopy.workflows.table import Intake, Paths, Row, open_corrections, rows_of

reports = deferred("ectopy.report.matches")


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
        reports.write_match_report(found, report, force)
    return found


def _matched(intake: Intake, clinical: PaceMap, source: Source) -> Row:
    beats = intake.beats(source)
    return Row({"file": source.file}, shown=matches_in(beats, intake.correction(beats), clinical))
