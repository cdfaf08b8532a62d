"""What `ectopy locate` writes for a recording: a page, and a mesh for ParaView."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from ectopy.ecg.beats.correct import Correction
from ectopy.errors import InputError
from ectopy.files import PathLike, check_output
from ectopy.locating.locator import Location
from ectopy.ml.patches import credibility
from ectopy.report.location import write_location_page
from ectopy.report.paraview import write_belief
from ectopy.workflows.folder import check_folder, staged_results

SUFFIXES = (".html", ".vtu")
LONGEST_NAME = 200  # bytes; file systems allow 255


def result_names(files: Sequence[str]) -> dict[str, str]:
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


def check_names(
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
    folder, name = Path(folder), name or result_names([location.file])[location.file]
    check_names(folder, {location.file: name}, force)
    belief = location.posterior.at(location.heart.muscle_mm)
    cells = {"belief": belief, "credibility": credibility(belief)}
    origin = {
        "position_mm": np.array([location.position_mm]),
        "radius_mm": np.array([location.radius_mm]),
    }
    with staged_results(folder, _owner(location.file), force) as stage:
        write_location_page(location, stage / f"{name}.html", correction=correction)
        write_belief(stage / f"{name}.vtu", location.heart.outline, cells, origin)
    return [folder / f"{name}{suffix}" for suffix in SUFFIXES]


def _owner(file: str) -> str:
    return f"locate {Path(file).absolute()}"
