"""A study: which hearts, which sites and how to simulate them (docs/study-file.md)."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, StrictInt, ValidationError, field_validator, model_validator

from ectopy.errors import InputError
from ectopy.files import PathLike
from ectopy.meshes.importing.heart_file import HeartFile
from ectopy.origins import DEFAULT_SITES
from ectopy.scalars import plain_scalars
from ectopy.sim.names import focus_names
from ectopy.sim.settings import HeartSource, Settings
from ectopy.studies.cluster_table import ClusterSettings
from ectopy.studies.conductivities import with_speeds
from ectopy.studies.explain import explain, suggestion
from ectopy.studies.keys import read_keys

FORMAT_VERSION = 1
MOST_HEARTS = 100_000

PRESETS: dict[str, dict[str, Any]] = {
    "demo": {"hearts": 4, "resolution_mm": 1.2},
    "standard": {"hearts": 16, "resolution_mm": 0.8},
    "paper": {"hearts": 16, "resolution_mm": 0.4},
    "population": {"hearts": 200, "resolution_mm": 1.5, "solver": "eikonal"},
}


class Study(Settings):
    """A study file's keys. The preset fills in those that are not given."""

    format_version: Literal[1] = 1
    preset: str = "demo"
    hearts: StrictInt = Field(0, ge=0, le=MOST_HEARTS)  # built-in ones, numbered from 0
    heart_files: tuple[HeartFile, ...] = ()
    sites: tuple[str, ...] = DEFAULT_SITES
    sinus: bool = True
    cluster: ClusterSettings | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping):
            return keys
        name = keys.get("preset", "demo")
        if not isinstance(name, str) or name not in PRESETS:
            raise ValueError(f"unknown preset {name!r}; {suggestion(str(name), PRESETS)}")
        preset = PRESETS[name] | ({"hearts": 0} if keys.get("heart_files") else {})
        preset |= {"sites": ()} if keys.get("foci") else {}
        return with_speeds(_merged(preset, keys))

    @field_validator("heart_files", mode="before")
    @classmethod
    def _paths_or_tables(cls, files: Any) -> Any:
        if not isinstance(files, list | tuple):
            return files
        return [{"path": file} if isinstance(file, str | Path) else file for file in files]

    @model_validator(mode="after")
    def _has_beats(self) -> Self:
        if not self.hearts and not self.heart_files:
            raise ValueError("there are no hearts; give a number of hearts, or heart files")
        if not self.all_sites:
            raise ValueError("sites is empty; leave it out for the 12 usual ones")
        site, count = Counter(self.all_sites).most_common(1)[0]
        if count > 1:
            raise ValueError(f"the site {site!r} is given {count} times")
        return self

    @property
    def all_sites(self) -> tuple[str, ...]:
        """The ectopic beats of each heart: the named sites, then the foci."""
        return (*self.sites, *focus_names(self))

    @property
    def settings(self) -> Settings:
        """The part that decides a single beat."""
        return Settings(**{name: getattr(self, name) for name in Settings.model_fields})

    @property
    def sources(self) -> list[HeartSource]:
        """The hearts in the order of the data set: built-in ones, then files."""
        return [*range(self.hearts), *self.heart_files]


@plain_scalars
def load_study(path: PathLike | None = None, preset: str | None = None, **overrides: Any) -> Study:
    """The study in a TOML file, or the one that made a data set; with no file, a preset.

    The file's keys override the preset, and `overrides` other than None override both.

    >>> load_study(preset="standard", hearts=2).resolution_mm
    0.8
    """
    keys = {} if path is None else read_keys(path)
    given = {k: v for k, v in (overrides | {"preset": preset}).items() if v is not None}
    if given.get("heart_files"):
        given.setdefault("hearts", 0)
    if given.get("foci"):
        given.setdefault("sites", ())
    return checked_study(keys, given, path)


def checked_study(
    keys: Mapping[str, Any], overrides: Mapping[str, Any], source: PathLike | None
) -> Study:
    """The study with these keys from the file `source`, or an InputError that names the fault."""
    version = keys.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{source}: has study format {version}, and this ectopy reads up to {FORMAT_VERSION};"
            " upgrade ectopy"
        )
    try:
        study = Study.model_validate(_merged(keys, overrides))
    except ValidationError as error:
        location = error.errors()[0]["loc"]
        overridden = location[0] in overrides if location else "preset" in overrides
        where = "" if source is None or overridden else f"{source}: "
        raise InputError(where + explain(error, Study)) from error
    if key := next(_flags_taken_for_numbers(keys, study.model_dump()), None):
        raise InputError(f"{source}: {key} must be a number, not true or false")
    return study


def _flags_taken_for_numbers(given: Any, taken: Any, key: str = "") -> Iterator[str]:
    if isinstance(given, Mapping) and isinstance(taken, Mapping):
        for name, value in given.items():
            yield from _flags_taken_for_numbers(value, taken.get(name), f"{key}.{name}")
    elif isinstance(given, bool) and not isinstance(taken, bool):
        yield key.lstrip(".")


def _merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        tables = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _merged(base[key], value) if tables else value
    return merged
