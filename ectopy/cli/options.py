"""Options that several commands share, each written once as a field of a group."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ectopy.meshes.readers.heart_file import HeartFile
    from ectopy.sim.settings import HeartSource, Settings
    from ectopy.studies.study import Study

Folder = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write in.")
]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each parameter that is a dataclass, in that parameter's place."""

    @wraps(command)
    def spread(**values: Any) -> None:
        _call(command, values)

    parameters = list(_parameters(command))
    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {one.name: one.annotation for one in parameters}
    return spread


def _parameters(function: Any) -> Iterator[inspect.Parameter]:
    for parameter in inspect.signature(function).parameters.values():
        if is_dataclass(parameter.annotation):
            yield from _parameters(parameter.annotation)
        else:
            yield parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)


def _call(function: Any, values: dict[str, Any]) -> Any:
    arguments = {
        name: _call(one.annotation, values) if is_dataclass(one.annotation) else values[name]
        for name, one in inspect.signature(function).parameters.items()
    }
    return function(**arguments)


def _option(*names: str, **keys: Any) -> Any:
    return typer.Option(*names, **keys, rich_help_panel="Reading a heart file")


@dataclass(frozen=True)
class Reading:
    """They hold for every heart file on the command line."""

    units: Annotated[str | None, _option(metavar="mm|cm|m|um", help="Detected if not given.")] = (
        None
    )
    frame: Annotated[
        str | None,
        _option(
            metavar="AXES",
            help="Where +x, +y and +z point, as LPS or RAS, which are detected; or 'align', to "
            "turn the heart to the average pose.",
        ),
    ] = None
    label: Annotated[
        list[str] | None,
        _option(
            metavar="PART=VALUES",
            help="What the file's values or names mean, as muscle=1,2, scar=3 or "
            "torso_lung=4. Repeatable.",
        ),
    ] = None
    label_array: Annotated[
        str | None, _option(metavar="NAME", help="The array with the labels.")
    ] = None
    keep_fibres: Annotated[
        bool, _option("--keep-fibres", help="Use a volume mesh's own fibres.")
    ] = False
    torso: Annotated[
        Path | None,
        _option(metavar="FILE", help="The body around it: closed surfaces or a label map."),
    ] = None
    electrodes: Annotated[
        Path | None,
        _option(metavar="FILE", help="RA, LA, LL and V1 to V6: name,x_mm,y_mm,z_mm or markups."),
    ] = None
    body_frame: Annotated[
        str | None,
        _option(metavar="AXES", help="The frame of those two, if it is not the heart file's."),
    ] = None

    def heart_files(self, paths: list[Path] | None) -> "list[HeartFile] | None":
        """The files with these options; a value that cannot be used is wrong usage."""
        from pydantic import ValidationError

        from ectopy.meshes.readers.heart_file import HeartFile

        if not paths:
            if given := [key.replace("_", "-") for key, value in asdict(self).items() if value]:
                raise typer.BadParameter(
                    "options for reading go with a heart file on the command line",
                    param_hint=f"--{given[0]}",
                )
            return None
        keys = {
            "units": self.units or "auto",
            "frame": self.frame or "auto",
            "labels": _mapping(self.label or []),
            "label_array": self.label_array,
            "keep_fibres": self.keep_fibres,
            "torso": self.torso,
            "electrodes": self.electrodes,
            "body_frame": self.body_frame or "auto",
        }
        try:
            return [HeartFile.model_validate({"path": path, **keys}) for path in paths]
        except ValidationError as error:
            fault = error.errors()[0]
            message = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
            key = str(next(iter(fault["loc"]), "")).replace("_", "-")
            option = {"labels": "label", "path": "heart"}.get(key, key)
            raise typer.BadParameter(message, param_hint=f"--{option}" if key else None) from error


def _mapping(labels: list[str]) -> dict[str, list[str]]:
    mapping: dict[str, list[str]] = {}
    for text in labels:
        part, _, values = text.partition("=")
        if not all(value.strip() for value in values.split(",")):
            message = f"{text!r} is not of the form muscle=1 or muscle=1,2"
            raise typer.BadParameter(message, param_hint="--label")
        mapping.setdefault(part.strip().lower().replace("-", "_"), []).extend(values.split(","))
    return mapping


@dataclass(frozen=True)
class Building:
    """The study's keys that decide a heart."""

    resolution_mm: Annotated[
        float | None,
        typer.Option("--resolution", metavar="MM", help="The heart's grid spacing, 0.3 to 2."),
    ] = None
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Picks the built-in hearts and the foci.")
    ] = None


@dataclass(frozen=True)
class Solving(Building):
    """And those that decide its beats."""

    solver: Annotated[str | None, typer.Option(metavar="NAME", help="monodomain or eikonal.")] = (
        None
    )
    window_ms: Annotated[
        int | None,
        typer.Option("--window", metavar="MS", help="Simulated for each beat, 200 to 10,000."),
    ] = None


@dataclass(frozen=True, kw_only=True)
class Batch:
    """A study, and where it runs."""

    study: Annotated[
        Path | None,
        typer.Argument(metavar="[STUDY.toml]", help="A study file, or a data set to make again."),
    ] = None
    preset: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="demo (the default), standard, paper or population."),
    ] = None
    hearts: Annotated[int | None, typer.Option(metavar="N", help="How many built-in hearts.")] = (
        None
    )
    heart: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="Your own heart. Repeatable. Without --hearts, the only ones."
        ),
    ] = None
    site: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A site of origin, in place of the 12. Repeatable."),
    ] = None
    foci: Annotated[
        int | None,
        typer.Option(metavar="N", help="Foci spread through both ventricles, in place of the 12."),
    ] = None
    solving: Solving
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Processes on this machine. One a core by default."),
    ] = None
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A dask scheduler that is running.")
    ] = None
    reading: Reading

    def load(self) -> "Study":
        """The study that the options describe."""
        from ectopy.studies.study import load_study

        keys: dict[str, Any] = asdict(self.solving)
        keys |= {"hearts": self.hearts, "sites": self.site or None, "foci": self.foci}
        files = self.reading.heart_files(self.heart)
        return load_study(self.study, self.preset, heart_files=files, **keys)


@dataclass(frozen=True, kw_only=True)
class OneHeart:
    """A built-in heart, a file, or a study's first."""

    heart: Annotated[
        str | None,
        typer.Argument(
            metavar="[HEART]",
            help="A heart file, or the number of a built-in heart. By default the study's first.",
        ),
    ] = None
    study: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A study file or data set to take the settings from."),
    ] = None
    reading: Reading

    def load(self, keys: Building) -> "tuple[HeartSource, Settings]":
        """The heart, and the settings to build it with."""
        from ectopy.studies.study import load_study

        name = self.heart or ""
        built_in = name.isdecimal() and len(name) < 7
        files = self.reading.heart_files([Path(name)] if name and not built_in else None)
        study = load_study(self.study, heart_files=files, **asdict(keys))
        return int(name) if built_in else study.sources[0], study.settings


def print_lines(lines: Mapping[str, str]) -> None:
    """Print labelled lines in two columns. Text from a file cannot steer the terminal."""
    width = max(map(len, lines)) + 3
    for label, text in lines.items():
        line = f"{label + ':':<{width}}{text}"
        print("".join(letter if letter.isprintable() else " " for letter in line))
