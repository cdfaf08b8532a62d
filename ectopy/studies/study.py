"""A study: which hearts, which sites, and how and where to simulate them (docs/study-file.md)."""

import difflib
import hashlib
import json
import logging
import os
import reprlib
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    BaseModel,
    Field,
    StrictInt,
    TypeAdapter,
    ValidationError,
    field_validator,
    model_validator,
)

from ectopy.datasets.file import read_dataset
from ectopy.datasets.provenance import DIGESTS_KEY, other_simulator, study_keys
from ectopy.errors import InputError
from ectopy.files import PathLike, check_version, existing_file
from ectopy.meshes.readers.heart_file import PATH_KEYS, HeartFile
from ectopy.origins import DEFAULT_SITES
from ectopy.scalars import plain_scalars
from ectopy.sim.monodomain.options import RISE_MS, MonodomainSettings, wave_speed
from ectopy.sim.population import Population
from ectopy.sim.settings import HeartSource, Settings
from ectopy.sim.sites import focus_names
from ectopy.studies.cluster import ClusterSettings
from ectopy.text import decode

_SPEEDS = {"conductivity_along": "speed_along", "conductivity_across": "speed_across"}
_Positive = Annotated[float, Field(gt=0, strict=True, allow_inf_nan=False)]
_SPAN: TypeAdapter[Any] = TypeAdapter(_Positive | tuple[_Positive, _Positive])


def with_speeds(keys: dict[str, Any]) -> dict[str, Any]:
    """`keys`, with each conductivity under `population` turned into the speed that it gives."""
    table, solver = keys.get("population"), keys.get("monodomain")
    if not isinstance(table, Mapping):
        return keys
    traits = dict(table)
    for key in sorted(_SPEEDS.keys() & traits.keys()):
        if _SPEEDS[key] in traits:
            raise ValueError(f"population: give {key} or {_SPEEDS[key]}, not both")
        traits[_SPEEDS[key]] = _speed(key, traits.pop(key), _cell_model(solver))
    return keys | {"population": traits}


def _cell_model(solver: Any) -> str:
    """The study's; the default if its table has a fault, which is then reported in its turn."""
    table = dict(solver) if isinstance(solver, Mapping | MonodomainSettings) else {}
    model = str(table.get("cell_model"))
    return model if model in RISE_MS else MonodomainSettings().cell_model


def _speed(key: str, given: Any, cell_model: str) -> Any:
    try:
        speeds = wave_speed(_SPAN.validate_python(given), cell_model).round(4).tolist()
    except ValidationError:
        raise ValueError(f"population.{key}: give S/m above 0, as a number or a pair") from None
    try:
        Population.model_validate({_SPEEDS[key]: speeds})
    except ValidationError as error:
        advice = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise ValueError(
            f"population.{key} = {given} S/m makes {_SPEEDS[key]} {speeds} m/s; for that, {advice}"
        ) from None
    return speeds


_PLAIN = {
    "tuple_type": "must be a list in square brackets",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "string_type": "must be text in quotes",
}


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """The first fault; an unknown key comes first, as it is often a missing one misspelt."""
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    key = ".".join(str(part) for part in fault["loc"] if not isinstance(part, int))
    if fault["type"] == "extra_forbidden":
        return f"unknown key {key!r}; {_key_hint(fault['loc'], model)}"
    if fault["type"] == "missing":
        short = isinstance(fault["loc"][-1], int)
        return f"{key}: the list is too short" if short else f"{key} is missing"
    message = _PLAIN.get(fault["type"]) or fault["msg"].removeprefix("Value error, ")
    message = message.replace("Input should", "must")
    if not key:
        return message
    value = "" if isinstance(fault["input"], dict) else f" = {reprlib.repr(fault['input'])}"
    return f"{key}{value}: {message}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """The likeliest of `known` for a mistyped word, or all of them."""
    known = list(known)
    close = _closest(word, known)
    return f"did you mean {close!r}?" if close else f"choose from {', '.join(known)}"


def _closest(word: str, known: list[str]) -> str | None:
    word = word.lower()
    with_unit = [name for name in known if name.startswith(f"{word}_")]
    return next(iter(with_unit + difflib.get_close_matches(word, known, 1)), None)


def _key_hint(location: tuple[int | str, ...], root: type[BaseModel]) -> str:
    *tables, key = map(str, location)
    homes = {"at the top, above every table": root} | {
        f"under [{name}]": table
        for name, field in root.model_fields.items()
        for table in _models(field.annotation)
    }
    for place, table in homes.items():
        if key in table.model_fields:
            return f"it belongs {place}"
    return suggestion(key, homes.get(f"under [{tables[0]}]" if tables else "", root).model_fields)


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _models(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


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

    Args:
        path: A study file or a data set. Its keys override the preset.
        preset: "demo", "standard", "paper" or "population".
        **overrides: Keys of a study file. Those other than None override both.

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
    if isinstance(version := keys.get("format_version"), int):
        check_version(source, "study", version, FORMAT_VERSION)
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


log = logging.getLogger(__name__)

MOST_BYTES = 4_000_000  # room for tens of thousands of heart files
MOST_HEART_BYTES = 2 * 10**9  # it travels in memory
_HDF5 = b"\x89HDF"


def read_content(heart: HeartFile) -> tuple[dict[str, bytes], str]:
    """Each file's bytes by name, and their SHA-256: for several files, that of their digests."""
    paths = {name: existing_file(path) for name, path in heart.packed_files().items()}
    if sum(path.stat().st_size for path in paths.values()) > MOST_HEART_BYTES:
        raise InputError(f"{heart.path}: a heart's files may hold {MOST_HEART_BYTES:,} bytes")
    files = {name: paths[name].read_bytes() for name in sorted(paths)}
    each = b"".join(hashlib.sha256(data).digest() for data in files.values())
    return files, each.hex() if len(files) == 1 else hashlib.sha256(each).hexdigest()


def read_keys(path: PathLike) -> dict[str, Any]:
    """The keys as they are written, but with paths made absolute."""
    path = existing_file(path)
    with path.open("rb") as file:
        data = file.read(MOST_BYTES + 1)
    keys = _config_of(path) if data.startswith(_HDF5) else _parse(data, path)
    folder = path.absolute().parent
    if isinstance(files := keys.get("heart_files"), list):
        for key in PATH_KEYS:
            keys["heart_files"] = files = [_anchored(file, key, folder) for file in files]
    if isinstance(cluster := keys.get("cluster"), dict):
        keys["cluster"] = _anchored(cluster, "log_directory", folder)
    return keys


def _config_of(path: Path) -> dict[str, Any]:
    try:
        config = read_dataset(path, slice(0)).config
        digests, keys = dict(json.loads(config)[DIGESTS_KEY]), study_keys(config)
        hearts = [HeartFile.model_validate(file) for file in keys["heart_files"]]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: holds no study, as `generate` did not make it") from error
    if other := other_simulator(config):
        log.warning("%s was made by %s; its study now gives other beats", path, other)
    for heart in hearts:
        with suppress(InputError):  # a file that is gone is reported when it is needed
            if read_content(heart)[1] != digests.get(heart.name):
                log.warning("%s has changed since %s was made", heart.path, path)
    return keys


def _parse(data: bytes, path: Path) -> dict[str, Any]:
    if len(data) > MOST_BYTES:
        raise InputError(f"{path}: is not a study file; those are at most {MOST_BYTES:,} bytes")
    try:
        keys = tomllib.loads(decode(data))
    except (ValueError, RecursionError) as error:
        cause = "it nests too deeply" if isinstance(error, RecursionError) else error
        raise InputError(f"{path}: is not a study file in TOML: {cause}") from error
    return keys


def _anchored(entry: Any, key: str, folder: Path) -> Any:
    """A path, or a table with one under `key`, as seen from `folder`."""
    if isinstance(entry, dict) and isinstance(entry.get(key), str):
        return entry | {key: _anchored(entry[key], key, folder)}
    if isinstance(entry, str) and "\0" not in entry:
        return str(folder / os.path.expanduser(entry))  # noqa: PTH111 (Path's raises on ~nobody)
    return entry
