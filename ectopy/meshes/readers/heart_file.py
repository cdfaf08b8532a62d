"""What a user can say about a heart file."""

import os
import re
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from ectopy.meshes.readers.files import files_of, stem

MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "um": 0.001}
FORMAT_KEY, FORMAT_VERSION = "ectopy_heart_format", 2  # of the meshes that ectopy writes
PATH_KEYS = ("path", "torso", "electrodes")
TORSO_PREFIX = "torso_"  # of the labelled parts that are not the heart's


class HeartFile(BaseModel):
    """A heart in a file, and how to read it: a `[[heart_files]]` table of a study file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    path: Path  # a file, or a folder of masks or surfaces
    name: str = ""  # of its subject; by default the file's, without the suffix
    units: Literal["auto", "mm", "cm", "m", "um"] = "auto"
    frame: str = "auto"  # or where +x, +y and +z point, as "RAS"; or "align", to an average pose
    labels: dict[str, tuple[int | str, ...]] = {}  # part -> its values or names in the file
    label_array: str | None = None
    keep_fibres: bool = False
    rv_wall_mm: float = Field(default=3.3, ge=2, le=6)  # of a wall that has to be grown
    torso: Path | None = None  # closed surfaces or a label map, in the same frame and units
    electrodes: Path | None = None  # a table of name, x_mm, y_mm and z_mm, in the same frame
    body_frame: str = "auto"  # of those two, where it is not the heart's
    vary: bool = False  # pose, body and conduction are drawn from the population

    @model_validator(mode="before")
    @classmethod
    def _named_after_the_file(cls, keys: object) -> object:
        if not isinstance(keys, dict) or not isinstance(keys.get("path"), str | os.PathLike):
            return keys
        path = Path(os.path.abspath(keys["path"]))  # noqa: PTH100 (resolve would follow links)
        name = path.name if os.path.isdir(path) else stem(path)  # noqa: PTH112 (it never raises)
        name = "".join(letter if letter.isprintable() else "_" for letter in name)
        return keys | {"name": name} if keys.get("name", "") == "" else keys

    @field_validator(*PATH_KEYS)
    @classmethod
    def _text_path(cls, path: Path | None) -> Path | None:
        if re.search("[\0\ud800-\udfff]", str(path)):  # a data set keeps the path as text
            raise ValueError("the path is not UTF-8 text; rename the file")
        return path

    @field_validator("name")
    @classmethod
    def _one_line(cls, name: str) -> str:
        if not name.isprintable():
            raise ValueError("must be one line of text")
        return name

    @field_validator("frame")
    @classmethod
    def _known_frame(cls, frame: str) -> str:
        if frame.lower() in ("auto", "align"):
            return frame.lower()
        if not _is_frame(frame):
            raise ValueError("must be auto, align, or where +x, +y and +z point, as LPS or RAS")
        return frame.upper()

    @field_validator("body_frame")
    @classmethod
    def _known_body_frame(cls, frame: str) -> str:
        if frame.lower() != "auto" and not _is_frame(frame):
            raise ValueError("must be where +x, +y and +z point, as LPS or RAS")
        return frame.upper() if _is_frame(frame) else "auto"

    @field_validator("labels", mode="before")
    @classmethod
    def _one_or_many(cls, labels: object) -> object:
        if not isinstance(labels, dict):
            return labels
        return {part: [v] if isinstance(v, int | str) else v for part, v in labels.items()}

    @field_validator("labels")
    @classmethod
    def _numbers(cls, labels: dict[str, tuple]) -> dict[str, tuple]:
        return {
            part: tuple(int(v) if re.fullmatch(r"\s*[-+]?\d+\s*", str(v)) else v for v in values)
            for part, values in labels.items()
        }

    @model_validator(mode="after")
    def _has_its_body(self) -> Self:
        if not self.torso and any(part.startswith(TORSO_PREFIX) for part in self.labels):
            raise ValueError(f"labels that begin with {TORSO_PREFIX} need a torso")
        if self.body_frame != "auto" and not (self.torso or self.electrodes):
            raise ValueError("a body frame needs a torso or electrodes")
        if self.body_frame != "auto" and self.frame == "align":
            raise ValueError("an aligned heart's torso and electrodes must share its frame")
        return self

    def paths(self) -> dict[str, Path]:
        """Those of `path`, `torso` and `electrodes` that are given."""
        return {key: path for key in PATH_KEYS if (path := getattr(self, key))}

    def files(self) -> list[Path]:
        """Every file that is read for this heart, its torso and its electrodes."""
        return list(self.packed_files().values())

    def packed_files(self) -> dict[str, Path]:
        """The same by their places in a folder that holds copies of them all."""
        found: dict[str, Path] = {}
        for key, path in self.paths().items():
            files = [path] if key == "electrodes" else files_of(path, self._has_fibres(key))
            place = _packed(key, path) if path.is_dir() else _packed(key, path).parent
            found |= {(place / file.name).as_posix(): file for file in files}
        return found

    def unpacked_in(self, folder: Path) -> Self:
        """This heart as it is read from such a folder."""
        return self.model_copy(update={k: folder / _packed(k, p) for k, p in self.paths().items()})

    def _has_fibres(self, key: str) -> bool:
        return self.keep_fibres and key == "path"


def _packed(key: str, path: Path) -> Path:
    name = Path(os.path.abspath(path)).name  # noqa: PTH100
    return Path(name) if key == "path" else Path(f".{key}", name)


def _is_frame(frame: str) -> bool:
    return sorted(frame.upper().translate(str.maketrans("RAI", "LPS"))) == list("LPS")
