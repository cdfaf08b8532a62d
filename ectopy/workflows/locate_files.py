"""`locate` for files, folders and archives."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ectopy.deferred import deferred
from ectopy.ecg.readers.inputs import Source, recordings_in
from ectopy.files import PathLike
from ectopy.locating.locator import Locator
from ectopy.ml.verdicts import check_left_share
from ectopy.workflows.table import (
    Intake,
    Paths,
    Row,
    choice_of,
    collect,
    open_corrections,
    row_of,
    rows_of,
)

if TYPE_CHECKING:
    from ectopy.sim.settings import HeartSource

locations = deferred("ectopy.workflows.locations")


def locate_files(
    paths: Paths,
    heart: HeartSource | PathLike | None = None,
    *,
    fs: float | None = None,
    from_s: float | None = None,
    to_s: float | None = None,
    beat_ms: float | None = None,
    bounds_ms: tuple[float, float] | None = None,
    corrections: PathLike | None = None,
    left_share: float = 0.5,
    output: PathLike | None = None,
    threads: int | None = None,
    force: bool = False,
    on_row: Callable[[Row, int], None] | None = None,
) -> list[Row]:
    """Locate the origin in every recording, on one heart, and return a row for each.

    Args:
        heart: The patient's, as for `Locator`; by default the average heart.
        output: A folder for each position's page and VTU file, as `write_location` writes them.
        threads: For the simulations; one a core by default.
        force: Whether to replace files that this function did not write.

    `paths`, `fs`, `from_s`, `to_s`, `beat_ms`, `bounds_ms`, `corrections`, `left_share` and
    `on_row` are as for `predict_files`.
    """
    intake = Intake(fs, from_s, to_s, open_corrections(corrections))
    check_left_share(left_share)
    anatomy = [heart] if isinstance(heart, str | Path) else getattr(heart, "files", list)()
    with recordings_in(paths, [*anatomy, *filter(None, [corrections])]) as sources:
        options = choice_of(sources, beat_ms, bounds_ms) | {"left_share": left_share}
        names = {}
        if output:
            sources = [one for one in sources if not _is_result(one, Path(output))] or sources
            names = locations.result_names([source.file for source in sources])
            locations.check_names(Path(output), names, force, anatomy)
        write = output and partial(locations.write_location, folder=output, force=force)
        job = partial(_located, intake, Locator(heart, threads=threads), options, write, names)
        # A patient's heart is simulated once, here, and only this process writes into the folder.
        workers = None if heart is None and not output else 1
        return collect(rows_of(job, sources, workers), len(sources), on_row)


def _is_result(source: Source, output: Path) -> bool:
    return source.path.suffix == ".vtu" and source.path.parent.resolve() == output.resolve()


def _located(
    intake: Intake,
    locator: Locator,
    options: dict[str, Any],
    write: Any,
    names: dict[str, str],
    source: Source,
) -> Row:
    beats = intake.beats(source)
    correction = intake.correction(beats)
    location = locator.locate(beats, correction=correction, **options)
    row = row_of(location, correction)
    if not (write and location.position_mm):
        return row
    written = " and ".join(
        map(str, write(location, name=names[source.file], correction=correction))
    )
    return Row(row.values, f"{row.text}\n  wrote {written}")
