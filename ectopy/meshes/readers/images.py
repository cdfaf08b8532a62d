"""Label maps as segments: NIfTI, NRRD, MetaImage, and folders with a mask for each part."""

import itertools
import math
import re
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from ectopy.deferred import require
from ectopy.errors import InputError
from ectopy.meshes.readers.heart_file import MOST_HEADER_BYTES, detached_data, stem
from ectopy.meshes.readers.labels import solid_part

MOST_VOXELS = 2**29
MOST_LABELS = 1000
_SLAB = 16  # slices that are read at once
_MOST_SCATTER = 40  # the labels' boxes together, over the volume; each grey of an image fills it


_NO_VOXEL_SIZE = "its header gives no voxel size"
_METAIMAGE_TYPES = {
    **{"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"},
    **{"UCHAR": "u1", "USHORT": "u2", "UINT": "u4", "ULONG": "u4", "ULONG_LONG": "u8"},
    **{"FLOAT": "f4", "DOUBLE": "f8"},
}
_UNITS = {"meter": "m", "micron": "um"}
_NAME = r'<Label\s[^<>]*?Key="(\d{1,9})"[^<>]*>\s*(?:<!\[CDATA\[)?([^<\]]*)'

_SPACES = {
    "LEFT-POSTERIOR-SUPERIOR": "LPS",
    "RIGHT-ANTERIOR-SUPERIOR": "RAS",
    "LEFT-ANTERIOR-SUPERIOR": "LAS",
}


class NotLabelsError(InputError):
    """The file holds an image."""


@dataclass(frozen=True)
class Segment:
    """The voxels of `block` that equal `code`."""

    value: int
    name: str
    start: np.ndarray  # (3,) the block's first voxel in the whole
    block: np.ndarray
    code: int
    count: int


@dataclass(frozen=True)
class Segmentation:
    """Segments on one lattice."""

    segments: list[Segment]
    shape: tuple[int, ...]
    affine: np.ndarray  # (3, 4) from indices to positions
    frame: str  # of those positions, or "" where the header does not say
    units: str = "mm"  # as the header has them
    warnings: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)  # a folder's files that hold no needed part

    def __post_init__(self) -> None:
        if not np.isfinite(self.affine).all() or np.linalg.cond(self.affine[:, :3]) > 1000:
            raise InputError("its header gives no usable voxel size and orientation")

    @property
    def spacing(self) -> np.ndarray:
        """(3,) a voxel's edges."""
        return np.linalg.norm(self.affine[:, :3], axis=0)

    @property
    def volumes(self) -> dict[int, float]:
        """Of each value, in the file's units."""
        voxel = abs(float(np.linalg.det(self.affine[:, :3])))
        return {segment.value: segment.count * voxel for segment in self.segments}

    @property
    def names(self) -> dict[int, str]:
        """Of the values that have one."""
        return {segment.value: segment.name for segment in self.segments if segment.name}

    def painted(
        self, codes: Mapping[int, int], most_voxels: float = np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """The box around some values with a code for each, thinned to fit, and its affine.

        Where segments overlap, the smaller wins: scar over muscle, a cavity over its epicardium.
        """
        chosen = sorted((s for s in self.segments if s.value in codes), key=lambda s: -s.count)
        low = np.min([s.start for s in chosen], axis=0)
        size = np.max([s.start + s.block.shape for s in chosen], axis=0) - low
        steps = np.ones(3, int)
        while np.prod(size / steps) > most_voxels:
            steps[np.argmin((steps + 1) * self.spacing)] += 1
        shape = -(-size // steps) + 4
        volume = np.zeros(shape, np.min_scalar_type(max(codes.values())))
        for segment in chosen:
            skipped = (low - segment.start) % steps
            block = segment.block[tuple(map(slice, skipped, [None] * 3, steps))]
            first = (segment.start + skipped - low) // steps + 2
            place = tuple(map(slice, first, first + block.shape))
            volume[place][block == segment.code] = codes[segment.value]
        origin = self.affine @ [*(low - 2 * steps), 1]
        return volume, np.column_stack([self.affine[:, :3] * steps, origin])


def check_size(shape: tuple[int, ...], layers: int = 1) -> None:
    """Refuse what is not a volume, or is too large, before it is read."""
    if len(shape) < 3 or min(shape[:3]) < 2 or math.prod(shape[3:]) != 1:
        raise InputError(f"has the shape {shape}; give one three-dimensional label map")
    if math.prod(shape) > MOST_VOXELS or math.prod(shape) * layers > 4 * MOST_VOXELS:
        raise InputError(f"has over {MOST_VOXELS:,} voxels; crop it to the heart")


def segments_of(volume: Any, names: Mapping[int, str]) -> tuple[list[Segment], list[str]]:
    """The segments of an array, or of a proxy that is read as it is sliced, and any warning."""
    if volume.dtype.kind not in "iuf":
        raise InputError("holds colours or complex numbers, not labels")
    index = np.zeros(volume.shape[2::-1], np.uint16)
    codes: dict[float, int] = {}
    counts = np.zeros(MOST_LABELS + 1, np.int64)
    for first in range(0, len(index), _SLAB):
        slab = np.asarray(volume[:, :, first : first + _SLAB])
        slab = slab.reshape(slab.shape[:3]).T
        used = (slab != 0) & (slab == slab)
        stored, where, count = np.unique(slab[used], return_inverse=True, return_counts=True)
        found = _coded(stored, codes)
        np.add.at(counts, found, count)
        index[first : first + _SLAB][used] = found[where]
    values, warnings = _whole_numbers(np.array(list(codes), float))
    if not counts[0] and counts.sum() == index.size:  # another value stands for the background
        values[index[0, 0, 0] - 1] = 0
    segments = []
    for code, box in enumerate(ndimage.find_objects(index, len(codes)) if codes else [], 1):
        if value := int(values[code - 1]):
            start, name = np.array([s.start for s in box[::-1]]), names.get(value, "")
            segments.append(Segment(value, name, start, index[box].T, code, int(counts[code])))
    if sum(segment.block.size for segment in segments) > _MOST_SCATTER * index.size:
        raise NotLabelsError("has its values scattered all over: an image, not a label map")
    return sorted(segments, key=lambda segment: segment.value), warnings


def _coded(stored: np.ndarray, codes: dict[float, int]) -> np.ndarray:
    """A code from 1 for each stored value, which `codes` remembers; 0 for the background."""
    stored = stored.astype(float)
    if not (np.abs(stored) < 2**31).all():
        raise NotLabelsError("holds values that are not whole numbers: an image, not a label map")
    near = np.where(np.abs(stored - stored.round()) <= 0.01, stored.round(), stored.round(3))
    values, where = np.unique(near, return_inverse=True)
    if len(codes.keys() | values[: MOST_LABELS + 2].tolist()) > MOST_LABELS:
        _whole_numbers(values)
        raise NotLabelsError(
            f"holds over {MOST_LABELS} different values: an image, not a label map"
        )
    found = [value and codes.setdefault(value, len(codes) + 1) for value in values.tolist()]
    return np.array(found, np.uint16)[where]


def _whole_numbers(stored: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Saving with a scale factor moves labels a little. Interpolation fills the gaps too."""
    whole = stored.round()
    if (whole == stored).all():
        return whole, []
    if len(np.unique(whole)) < len(whole):
        raise NotLabelsError(
            "holds values that are not whole numbers: an image, or a label map that was "
            "resampled without nearest-neighbour interpolation"
        )
    worst = np.abs(whole - stored).argmax()
    return whole, [f"its labels were rounded, as {stored[worst]:g} to {whole[worst]:.0f}"]


def read_metaimage(path: Path) -> Segmentation:
    """The segments of a .mha or .mhd file."""
    try:
        with path.open("rb") as file:
            start = file.read(MOST_HEADER_BYTES)
        *_, end = next(re.finditer(rb"(?im)^[ \t]*ElementDataFile.*\n?", start)).span()
        pairs = (line.partition("=") for line in start[:end].decode(errors="replace").splitlines())
        header = {key.strip().lower(): value.upper().split() for key, _, value in pairs}
        shape = tuple(map(int, header["dimsize"]))
        check_size(
            (*shape, *(int(n) for n in header.get("elementnumberofchannels", []) if n != "1"))
        )
        segments, warnings = segments_of(_metaimage_voxels(path, header, end, shape), {})

        def numbers(*synonyms: str) -> np.ndarray | None:
            return next((np.array(header[key], float) for key in synonyms if key in header), None)

        turn = numbers("transformmatrix", "orientation", "rotation")
        origin = numbers("offset", "position", "origin")
        if (spacing := numbers("elementspacing", "elementsize")) is None:
            raise InputError(f"{_NO_VOXEL_SIZE}; add a line such as ElementSpacing = 1 1 1")
        axes = np.eye(3) if turn is None else turn.reshape(len(shape), -1)[:3, :3].T
        affine = np.column_stack(
            [axes * spacing[:3], np.zeros(3) if origin is None else origin[:3]]
        )
    except (OSError, ValueError, LookupError, StopIteration, zlib.error) as error:
        raise InputError("is not a MetaImage file, or is damaged or cut short") from error
    return Segmentation(segments, shape[:3], affine, "" if turn is None else "LPS", "mm", warnings)


def _metaimage_voxels(
    path: Path, header: dict[str, list[str]], header_bytes: int, shape: tuple[int, ...]
) -> np.ndarray:
    """`HeaderSize` is where they begin in their file; -1 says that they are its last bytes."""
    detached, count = detached_data(path), math.prod(shape)
    skipped = int(header.get("headersize", ["0"])[0])
    data = (detached or [path])[0].read_bytes()[max(skipped, 0 if detached else header_bytes) :]
    said = {key for key, value in header.items() if value[:1] in (["TRUE"], ["T"], ["1"])}
    if header.get("binarydata") == ["FALSE"]:
        return np.array(data.split(), float).reshape(shape, order="F")
    if "compresseddata" in said:
        stored = int(header.get("compresseddatasize", ["0"])[0]) if skipped < 0 else 0
        stream = zlib.decompressobj(zlib.MAX_WBITS | 32)  # with zlib's header or gzip's
        data = stream.decompress(data[-stored:], 8 * count + 1)
        if not stream.eof:
            raise ValueError("the voxels do not end")
    (name,) = header["elementtype"]
    if not (code := _METAIMAGE_TYPES.get(name.removeprefix("MET_").removesuffix("_ARRAY"))):
        raise InputError(f"has voxels of the type {name}, which are not read")
    if name.endswith(("_LONG", "_ULONG")) and len(data) == 8 * count:  # as some writers have it
        code = f"{code[0]}8"
    big = said & {"binarydatabyteordermsb", "elementbyteordermsb"}
    kind = np.dtype((">" if big else "<") + code)
    spare = len(data) - count * kind.itemsize
    if spare > 2 and skipped >= 0:  # more than the end of a line
        raise InputError(
            f"holds {spare:,} bytes more than its header describes; check DimSize and "
            "ElementType, or set HeaderSize = -1 if they come before the voxels"
        )
    return np.frombuffer(data, kind, count, spare if skipped < 0 else 0).reshape(shape, order="F")


def read_nifti(path: Path) -> Segmentation:
    """The segments of a .nii or .nii.gz file."""
    nibabel = require("nibabel", "formats")
    broken = (nibabel.filebasedimages.ImageFileError, nibabel.spatialimages.HeaderDataError)
    try:
        _check_pixdim(path, nibabel)
        image = nibabel.load(path, keep_file_open=True)
        header = image.header
        check_size(image.shape)
        affine, doubts = _affine(image)
        text = b"".join(extension.content for extension in header.extensions)
        names = {int(key): name for key, name in re.findall(_NAME, text.decode(errors="replace"))}
        segments, warnings = segments_of(image.dataobj, names)
        units = _UNITS.get(header.get_xyzt_units()[0], "mm")
    except (*broken, OSError, EOFError, ValueError, KeyError, zlib.error) as error:
        raise InputError("is not a NIfTI file, or is damaged or cut short") from error
    frame = "RAS" if header["sform_code"] or header["qform_code"] else ""
    return Segmentation(segments, image.shape[:3], affine, frame, units, doubts + warnings)


def _check_pixdim(path: Path, nibabel: Any) -> None:
    """nibabel would put 1 in place of a voxel size that is zero."""
    with nibabel.openers.ImageOpener(path) as file:
        start = file.read(nibabel.Nifti2Header.sizeof_hdr)
    for kind in (nibabel.Nifti1Header, nibabel.Nifti2Header):
        if kind.may_contain_header(start):
            header = kind(start[: kind.sizeof_hdr], check=False)
            if not header["sform_code"] and not header["pixdim"][1:4].all():
                raise InputError(f"{_NO_VOXEL_SIZE}; save it again with its spacing")


def _affine(image: Any) -> tuple[np.ndarray, list[str]]:
    """A header says thrice how large a voxel is: in its sform, its qform and its pixdim."""
    header, sform = image.header, image.affine[:3]
    pixdim = np.array(header.get_zooms()[:3])
    if not header["sform_code"]:  # without a qform either, the standard only scales the indices
        return sform if header["qform_code"] else np.eye(3, 4) * pixdim[:, None], []
    sizes = np.linalg.norm(sform[:, :3], axis=0), pixdim
    resized = not np.allclose(*sizes, rtol=0.01)
    voxels = "voxels of {} against {}".format(*(" × ".join(f"{n:.3g}" for n in s) for s in sizes))
    if resized and (pixdim == 1).all():
        return sform, [f"its header has {voxels}, as pixdim was never set; the sform is used"]
    if not header["qform_code"]:
        if resized:
            raise InputError(
                f"its header's sform and pixdim disagree, with {voxels}; save it again with its "
                "true spacing"
            )
        return sform, []
    qform = header.get_qform()[:3]
    if resized:
        used = "the qform is used, as pixdim agrees with it"
        return qform, [f"its header's sform and qform disagree, with {voxels}; {used}"]
    corners = np.array(list(itertools.product(*[(0, n) for n in image.shape[:3]], [1])))
    apart = np.linalg.norm(corners @ (sform - qform).T, axis=1).max()
    doubt = f"its header's sform and qform disagree, by up to {apart:.0f} mm; the sform is used"
    return sform, [doubt] * bool(apart > 2 * sizes[0].max())


def read_nrrd(path: Path) -> Segmentation:
    """The segments of a .nrrd, .seg.nrrd or .nhdr file."""
    nrrd = require("nrrd", "formats")
    broken = (OSError, EOFError, ValueError, TypeError, LookupError, StopIteration, zlib.error)
    try:
        with path.open("rb") as file:
            header = nrrd.read_header(file)
            directions, spatial = _directions(header)
            shape = tuple(header["sizes"][spatial].tolist())
            layers = int(header["sizes"][~spatial].prod())
            if layers > 1 and not _described(header):
                check_size((*shape, layers))
            check_size(shape, layers)
            data = nrrd.read_data(header, file, str(path))
        data = np.moveaxis(data, np.flatnonzero(spatial), range(-len(shape), 0))
        segments, warnings = _segments(data.reshape(layers, *shape), header)
        affine = np.column_stack([directions.T, header.get("space origin", np.zeros(3))])
    except (nrrd.NRRDError, *broken) as error:
        raise InputError("is not a NRRD file, or is damaged or cut short") from error
    space = header.get("space", "").upper() if "space directions" in header else ""
    frame = _SPACES.get(space, space if space in _SPACES.values() else "")
    units = next(iter(header.get("space units", [])), "mm")
    return Segmentation(segments, shape[:3], affine, frame, units, warnings)


def _directions(header: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """(3, 3) the step along each axis of space, and which of the array's axes those are."""
    if "space directions" not in header:
        if "spacings" not in header:
            raise InputError(f"{_NO_VOXEL_SIZE}; add a line such as spacings: 1 1 1")
        return np.diag(header["spacings"][:3]), np.ones(len(header["sizes"]), bool)
    directions = np.array(header["space directions"], float)
    spatial = np.isfinite(directions).all(axis=1)
    return directions[spatial], spatial


def _described(header: dict[str, Any]) -> dict[tuple[int, int], str]:
    """Slicer's name for each layer and value. Its older files give every segment a layer."""
    names = {}
    for key, name in header.items():
        if match := re.fullmatch(r"(Segment(\d{1,6})_)Name", key):
            layer = str(header.get(f"{match[1]}Layer", match[2]))
            names[int(layer), int(header.get(f"{match[1]}LabelValue", 1))] = name
    return names


def _segments(layers: np.ndarray, header: dict[str, Any]) -> tuple[list[Segment], list[str]]:
    """Layers reuse values, so their segments are numbered in Slicer's order instead."""
    described = _described(header)
    numbers = {key: number for number, key in enumerate(described, 1)}
    segments: list[Segment] = []
    for layer, volume in enumerate(layers):
        names = {value: name for (own, value), name in described.items() if own == layer}
        found, warnings = segments_of(volume, names)
        for segment in found:
            number = numbers.setdefault((layer, segment.value), len(numbers) + 1)
            segments.append(replace(segment, value=number) if len(layers) > 1 else segment)
    return segments, warnings


_READERS: dict[tuple[str, ...], Callable[[Path], Segmentation]] = {
    (".nii", ".nii.gz"): read_nifti,
    (".nrrd", ".nhdr"): read_nrrd,
    (".mha", ".mhd"): read_metaimage,
}


def read_image(path: Path) -> Segmentation:
    """The label map in a file."""
    return next(read for ends, read in _READERS.items() if path.name.lower().endswith(ends))(path)


def read_masks(paths: list[Path], wanted: list[Path]) -> Segmentation:
    """The `wanted` masks as one label map, named after their files and numbered by place."""
    whole, segments, warnings = None, [], []
    unread = [path.name for path in paths if path not in wanted]
    for number, path in enumerate(paths, 1):
        if path.name in unread:
            continue
        try:
            mask = read_image(path)
        except NotLabelsError:
            mask = None
        except InputError as error:
            raise InputError(f"{path.name} {error}") from error
        if mask is None or len(mask.segments) > 1:
            if part := solid_part(stem(path)):
                raise InputError(f"{path.name} holds many values, so it is no mask of the {part}")
            warnings.append(f"{path.name} holds many values, so it is no mask and is left out")
            continue
        whole = whole or mask
        warnings += [warning for warning in mask.warnings if warning not in warnings]
        for segment in mask.segments:
            start = segment.start + _offset(mask, whole, path)
            block = segment.block == segment.code
            segments.append(Segment(number, stem(path), start, block, 1, segment.count))
    if whole is None:
        raise InputError("holds no masks; name the one file that is the label map")
    return replace(whole, segments=segments, warnings=warnings, unread=unread)


def _offset(mask: Segmentation, whole: Segmentation, path: Path) -> np.ndarray:
    """(3,) where the lattice of `mask` begins in that of `whole`: masks may be cropped."""
    moved = np.linalg.solve(whole.affine[:, :3], mask.affine - whole.affine * [0, 0, 0, 1])
    offset = moved[:, 3].round()
    same = np.allclose(moved[:, :3], np.eye(3), atol=1e-3) and mask.frame == whole.frame
    if not same or np.abs(moved[:, 3] - offset).max() > 0.1 or np.abs(offset).max() > 2048:
        raise InputError(f"{path.name} lies on another grid than the masks before it")
    return offset.astype(int)
