"""What a user can say about a heart file, and which other files belong to it."""

import glob
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Literal, Self

from defusedxml import DefusedXmlException, ElementTree
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from ectopy.errors import InputError

MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "um": 0.001}
FORMAT_KEY, FORMAT_VERSION = "ectopy_heart_format", 2  # of the meshes that ectopy writes
PATH_KEYS = ("path", "torso", "electrodes")
TORSO_PREFIX = "torso_"  # of the labelled parts that are not the heart's

MOST_HEADER_BYTES = 1_000_000
CARP_SUFFIXES = (".pts", ".elem", ".lon")
BINARY_CARP_SUFFIXES = (".bpts", ".belem", ".blon")
IMAGE_SUFFIXES = (".nii", ".nii.gz", ".nrrd", ".nhdr", ".mha", ".mhd")
VTK_SUFFIXES = (".vtp", ".vtu", ".vtk", ".case", ".stl")
MESHIO_SUFFIXES = (
    *(".msh", ".mesh", ".meshb", ".xdmf", ".xmf", ".inp", ".med"),
    *(".obj", ".ply", ".node", ".ele", ".vol", ".avs"),
)
SURFACE_SUFFIXES = (".vtp", ".stl", ".ply", ".obj", ".vtk", ".vtu")
HEART_SUFFIXES = (
    *VTK_SUFFIXES,
    *IMAGE_SUFFIXES,
    *CARP_SUFFIXES,
    *BINARY_CARP_SUFFIXES,
    *MESHIO_SUFFIXES,
)
MOST_MEMBERS = 400  # TotalSegmentator writes 117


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


def xdmf_data(path: Path) -> list[Path]:
    """The HDF5 files of an XDMF file."""
    names = set()
    try:
        with suppress(ElementTree.ParseError, LookupError), path.open("rb") as file:
            for _, element in ElementTree.iterparse(file):  # the mesh's reader names any damage
                if element.tag == "DataItem" and element.get("Format", "").upper() == "BINARY":
                    raise InputError(f"{path}: has raw binary data; save it with HDF5 or XML data")
                if element.tag == "DataItem" and element.get("Format", "").upper() not in (
                    "",
                    "XML",
                ):
                    names.add((element.text or "").strip().rpartition(":")[0])
                element.clear()
    except (DefusedXmlException, ValueError) as error:
        raise InputError(f"{path}: has XML entities or an encoding that is not read") from error
    return sorted({_beside(path, name) for name in names if name})


def ensight_data(path: Path) -> list[Path]:
    """The geometry and variables of a case file. A star stands for a digit of a time step."""
    with path.open(errors="replace") as file:
        text = file.read(MOST_HEADER_BYTES)
    found: set[Path] = set()
    for entry in re.findall(r"^[ \t]*(?:model|measured|[a-z ]+ per [a-z ]+):(.*)", text, re.M):
        for quoted, word in re.findall(r'"([^"]+)"|(\S+)', entry):
            pattern = glob.escape(_beside(path, quoted or word).name).replace("[*]", "[0-9]")
            found.update(path.parent / name for name in glob.glob(pattern, root_dir=path.parent))  # noqa: PTH207
    return sorted(one for one in found - {path} if one.is_file())


def header_field(path: Path, key: str) -> str:
    """The first value of a key in a NRRD or MetaImage header, or ""."""
    with path.open("rb") as file:
        text = file.read(MOST_HEADER_BYTES).decode(errors="replace")
    found = re.search(rf"(?im)^[ \t]*(?:{key})[ \t]*[:=](.*)", text)
    return found[1].strip() if found else ""


def stated_frame(paths: list[Path]) -> str:
    """The frame that 3D Slicer writes at the head of its models' files, or ""."""
    frames = set()
    for path in paths:
        with path.open("rb") as file:
            frames.update(re.findall(rb"SPACE=(LPS|RAS)", file.read(512)))
    if len(frames) > 1:
        raise InputError("has some surfaces in LPS and some in RAS; export them all in one frame")
    return frames.pop().decode() if frames else ""


def detached_data(path: Path) -> list[Path]:
    """The file with the voxels of a NRRD or MetaImage header, unless it holds them itself."""
    name = header_field(path, "data ?file|ElementDataFile")
    if re.match(r"(?i)LIST\b|.*%\d*d", name):
        raise InputError(f"{path}: has a file for each slice; save it as one volume")
    return [] if name.upper() in ("", "LOCAL") else [_beside(path, name)]


def _beside(path: Path, name: str) -> Path:
    name = name.removeprefix("./")
    if re.search(r"[/\\\0]", name):
        raise InputError(f"{path}: names {name!r} in another folder; keep its files beside it")
    return path.parent / name


_NAMED_IN = {
    ".case": ensight_data,
    **dict.fromkeys((".xdmf", ".xmf"), xdmf_data),
    **dict.fromkeys((".nrrd", ".nhdr", ".mha", ".mhd"), detached_data),
}


def stem(path: Path) -> str:
    """The name without its suffix, as .seg.nrrd or .nii.gz."""
    return re.sub(r"(?i)(?<=.)(\.seg)?\.[^.]*(\.gz)?$", "", path.name, count=1)


def is_image(path: Path) -> bool:
    """Whether the name is that of a label map."""
    return path.name.lower().endswith(IMAGE_SUFFIXES)


def members(folder: Path) -> list[Path]:
    """A folder's masks, or its surfaces if there are more of those. One file stands for each."""
    paths = sorted(p for p in folder.iterdir() if p.is_file() and not p.name.startswith("."))
    surfaces = [p for suffix in SURFACE_SUFFIXES for p in paths if p.suffix.lower() == suffix]
    kinds = (
        {stem(p): p for p in reversed(kind)} for kind in ([*filter(is_image, paths)], surfaces)
    )
    found = sorted(max(kinds, key=len).values())
    if len(found) > MOST_MEMBERS:
        raise InputError(f"{folder}: holds over {MOST_MEMBERS} masks or surfaces")
    return found


def files_of(path: Path, fibres: bool = False) -> list[Path]:
    """Every file that is read for a file or a folder."""
    suffix = path.suffix.lower()
    if path.is_dir():
        if not (found := members(path)):
            raise InputError(f"{path}: is a folder without masks or surfaces; name a file in it")
        return [file for member in found for file in files_of(member)]
    if suffix in CARP_SUFFIXES + BINARY_CARP_SUFFIXES:
        return _carp_files(path)[: 3 if fibres else 2]
    if suffix in (".node", ".ele"):
        return [path.with_suffix(".node"), path.with_suffix(".ele")]
    if suffix in _NAMED_IN and path.is_file():
        return [path, *_NAMED_IN[suffix](path)]
    return [path]


def _carp_files(path: Path) -> list[Path]:
    """Of the named file's kind, text or binary, but of the other where only that exists."""
    kinds = [CARP_SUFFIXES, BINARY_CARP_SUFFIXES]
    if path.suffix.lower() in BINARY_CARP_SUFFIXES:
        kinds.reverse()
    pairs = ([path.with_suffix(suffix) for suffix in pair] for pair in zip(*kinds, strict=True))
    return [b if a != path and b.exists() and not a.exists() else a for a, b in pairs]
