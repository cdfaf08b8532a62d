"""`locate` for files, folders and archives, with a page and a mesh for ParaView for each."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ectopy.deferred import deferred
from ectopy.ecg.corrections import Correction
from ectopy.ecg.readers.inputs import Source, recordings_in
from ectopy.errors import InputError
from ectopy.files import PathLike, check_folder, check_output, staged_results
from ectopy.locating.locator import Location, Locator
from ectopy.ml.patches import credibility
from ectopy.ml.verdicts import check_left_share
from ectopy.workflows.patients import (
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

pages, paraview = deferred("ectopy.report.location"), deferred("ectopy.report.paraview")

SUFFIXES = (".html", ".vtu")
LONGEST_NAME = 200  # bytes; file systems allow 255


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
            names = _result_names([source.file for source in sources])
            _check_names(Path(output), names, force, anatomy)
        write = output and partial(write_location, folder=output, force=force)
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


def _result_names(files: Sequence[str]) -> dict[str, str]:
    """A name for each recording's results: its own, with a number if another has that too."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    for file in dict.fromkeys(files):
        letters = (c if c.isalnum() or c in " +-._" else "_" for c in Path(file).stem)
        stem = "".join(letters).encode()[:LONGEST_NAME].decode(errors="ignore").lstrip(".")
        name, number = stem or "recording", 1
        while name.casefold() in taken:  # some file systems know no case
            number += 1
            name = f"{stem}-{number}"
        names[file] = name
        taken.add(name.casefold())
    return names


def _check_names(
    folder: Path, names: Mapping[str, str], force: bool, inputs: Iterable[PathLike] = ()
) -> None:
    """Refuse, before any work, results that would replace an input or another's file."""
    inputs = list(inputs)
    for file, name in names.items():
        for suffix in SUFFIXES:
            check_output(folder / f"{name}{suffix}", force=True, inputs=[file, *inputs])
        check_folder(folder, [name + suffix for suffix in SUFFIXES], _owner(file), force)


def write_location(
    location: Location,
    folder: PathLike,
    *,
    name: str | None = None,
    correction: Correction | None = None,
    force: bool = False,
) -> list[Path]:
    """Write a location's report as NAME.html, and its probabilities on the heart as NAME.vtu.

    Args:
        location: What `locate` gave.
        folder: Where the two files go.
        name: Of the files; by default the recording's.
        correction: What the user decided of the recording, for the report to show.
        force: Whether to replace files that ectopy did not write for this recording.
    """
    if location.position_mm is None:
        raise InputError(f"{location.file}: there is no position to show: {location.reason}")
    folder, name = Path(folder), name or _result_names([location.file])[location.file]
    _check_names(folder, {location.file: name}, force)
    belief = location.posterior.at(location.heart.muscle_mm)
    cells = {"belief": belief, "credibility": credibility(belief)}
    origin = {
        "position_mm": np.array([location.position_mm]),
        "radius_mm": np.array([location.radius_mm]),
    }
    with staged_results(folder, _owner(location.file), force) as stage:
        pages.write_location_page(location, stage / f"{name}.html", correction=correction)
        paraview.write_belief(stage / f"{name}.vtu", location.heart.outline, cells, origin)
    return [folder / f"{name}{suffix}" for suffix in SUFFIXES]


def _owner(file: str) -> str:
    return f"locate {Path(file).absolute()}"
