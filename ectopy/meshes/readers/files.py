"""Which files are read, and which other files belong to them."""

import glob
import re
from contextlib import suppress
from pathlib import Path

from defusedxml import DefusedXmlException, ElementTree

from ectopy.errors import InputError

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
