"""A trained model, and its file: a zip of `model.json` and NumPy arrays."""

import hashlib
import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from ectopy.datasets.file import Dataset
from ectopy.errors import InputError, OutputError
from ectopy.files import PathLike, atomic_output, existing_file
from ectopy.ml.atlas import Atlas
from ectopy.ml.methods import METHODS, Classifier, State, method_class
from ectopy.ml.pace_map import Templates
from ectopy.ml.platt import Calibration
from ectopy.ml.qrs import in_batches
from ectopy.ml.regions import Regions

FORMAT, FORMAT_VERSION = "ectopy-model", 2
HEADER = "model.json"
MOST_BYTES = 1 << 30  # unpacked
MOST_HEADER_BYTES = 1 << 24  # room for 500,000 subjects
_TOO_LARGE = f"over the limit of 1 GiB unpacked, or of 16 MiB for {HEADER}"
_PACKINGS = {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}  # zipfile unpacks the others without a bound
DAMAGE = (KeyError, IndexError, TypeError, ValueError, AttributeError, ArithmeticError)
_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, TokenError)


def write_archive(
    path: PathLike, header: Mapping[str, Any], parts: Mapping[str, State], force: bool = False
) -> None:
    """Write the header, and each part's settings and arrays. Equal models give equal bytes."""
    settings = {name: part.settings for name, part in parts.items()}
    whole = {"format": FORMAT, "format_version": FORMAT_VERSION, **header, "parts": settings}
    with atomic_output(path, force) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        _add(archive, HEADER, json.dumps(whole, indent=1).encode())
        for name, part in parts.items():
            for key, array in part.arrays.items():
                buffer = io.BytesIO()
                np.save(buffer, array, allow_pickle=False)
                _add(archive, f"{name}/{key}.npy", buffer.getvalue())
        if _is_too_large(archive):
            raise OutputError(f"{path}: the model is {_TOO_LARGE}; train a smaller one")


def _is_too_large(archive: zipfile.ZipFile) -> bool:
    unpacked = sum(entry.file_size for entry in archive.infolist())
    return unpacked > MOST_BYTES or archive.getinfo(HEADER).file_size > MOST_HEADER_BYTES


def _add(archive: zipfile.ZipFile, name: str, content: bytes) -> None:
    entry = zipfile.ZipInfo(name)  # dated 1980, not now
    entry.external_attr = 0o644 << 16
    archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def is_model_file(path: PathLike) -> bool:
    """Whether the file starts as a model does, be it whole or not."""
    with existing_file(path).open("rb") as file:
        start = file.read(30 + len(HEADER))
    if start.startswith(b"PK") and start.endswith(HEADER.encode()):
        return True
    try:
        with zipfile.ZipFile(path) as archive:
            return HEADER in archive.namelist()
    except (*_ZIP_DAMAGE, *DAMAGE):
        return False


def read_archive(path: PathLike) -> tuple[dict[str, Any], dict[str, State]]:
    """The header and the parts of a model file."""
    if not is_model_file(path):
        raise InputError(f"{path}: is not a model file; `ectopy train` makes those")
    try:
        with zipfile.ZipFile(path) as archive:
            if _is_too_large(archive):
                raise InputError(f"{path}: the model is {_TOO_LARGE}")
            if any(entry.compress_type not in _PACKINGS for entry in archive.infolist()):
                raise ValueError("an entry is packed otherwise than by deflate")
            header = json.loads(archive.read(HEADER))
            _check_format(path, header)
            parts = {name: State(settings, {}) for name, settings in header.pop("parts").items()}
            for entry in archive.namelist():
                name, _, key = entry.partition("/")
                if name in parts and key.endswith(".npy"):
                    parts[name].arrays[key.removesuffix(".npy")] = _array(archive.read(entry))
    except (*_ZIP_DAMAGE, *DAMAGE, SyntaxError) as error:
        raise damaged(path, error) from error
    return header, parts


def damaged(path: PathLike, error: Exception) -> InputError:
    """The error for a model file that cannot be understood."""
    cause = f"it lacks {error}" if isinstance(error, KeyError) else error
    return InputError(f"{path}: the model file is damaged or cut short ({cause})")


def _check_format(path: PathLike, header: Any) -> None:
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise InputError(f"{path}: is not a model of ectopy's; `ectopy train` makes those")
    if (version := header["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, and this ectopy reads up to"
            f" {FORMAT_VERSION}; upgrade ectopy"
        )


def _array(content: bytes) -> np.ndarray:
    """An array from the bytes of a .npy file, whose claimed shape is checked before it is used."""
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype.kind not in "biufU":
        raise ValueError(f"an array has the type {dtype}")
    if math.prod(max(size, 1) for size in (*shape, dtype.itemsize)) > len(content):
        raise ValueError(f"an array claims the shape {shape}, more than it holds")
    return np.load(io.BytesIO(content), allow_pickle=False)


SHIPPED = Path(__file__).parent / "shipped.ectopy"


@dataclass(frozen=True)
class Provenance:
    """What a model learnt from, and how."""

    ectopy_version: str
    seed: int
    mixup: bool
    effects: bool
    options: dict[str, Any]
    sources: list[dict[str, Any]]  # for each data set: kind, rows, subjects, config
    subjects: list[str]  # their fingerprints, to notice a test on training subjects


@dataclass(frozen=True, eq=False)
class Model:
    """A classifier of the side, with what explains and qualifies its answers.

    `method`, `provenance`, `p_lvot` and `p_outflow` are public; the other parts may change.
    """

    method: str
    classifier: Classifier
    provenance: Provenance
    atlas: Atlas
    templates: Templates | None  # needs labelled sites, which simulations have
    regions: Regions | None  # needs labelled regions
    calibration: Calibration

    def p_lvot(self, data: Dataset) -> np.ndarray:
        """(N,) the probability of LVOT for each row, were the two sides equally common."""
        return self.calibration(self.classifier.p_lvot(data))

    @property
    def whole_heart(self) -> Regions | None:
        """The regions, if some lie outside the outflow tracts."""
        return self.regions if self.regions and self.regions.outside.any() else None

    def p_outflow(self, data: Dataset) -> np.ndarray:
        """(N,) the probability of an outflow origin; NaN from a model that learnt no other."""
        p = np.full(len(data), np.nan)
        if regions := self.whole_heart:
            for rows, qrs in in_batches(data):
                p[rows] = regions.p_outflow(qrs)
        return p


def fingerprints(subjects: Iterable[str]) -> list[str]:
    """Short hashes of the distinct names, so that a model file does not list patients' IDs."""
    return sorted({hashlib.sha256(name.encode()).hexdigest()[:10] for name in set(subjects)})


def save_model(model: Model, path: PathLike, force: bool = False) -> None:
    """Write a model file, whole or not at all."""
    parts = {"classifier": model.classifier.state(), "atlas": State({}, model.atlas.arrays())}
    if model.templates:
        parts["templates"] = State({}, model.templates.arrays())
    if model.regions:
        parts["regions"] = model.regions.state()
    header = {
        "method": model.method,
        "provenance": asdict(model.provenance),
        "calibration": asdict(model.calibration),
    }
    write_archive(path, header, parts, force)


def load_model(path: PathLike | None = None) -> Model:
    """The model in a file; for None or "shipped", ectopy's own. No code in the file is run."""
    if path is None or (str(path) == "shipped" and not Path(path).is_file()):
        path = SHIPPED
    header, parts = read_archive(path)
    try:
        if (method := header["method"]) not in METHODS:
            raise InputError(f"{path}: uses the method {method!r}, which this ectopy lacks")
        with np.errstate(all="raise", under="ignore"):
            return _tried(_assembled(header, parts))
    except DAMAGE as error:
        raise damaged(path, error) from error


def _assembled(header: dict[str, Any], parts: dict[str, State]) -> Model:
    known = {field.name: header["provenance"][field.name] for field in fields(Provenance)}
    return Model(
        header["method"],
        method_class(header["method"]).from_state(parts["classifier"]),
        Provenance(**known),
        Atlas.from_arrays({"level": np.array(False)} | parts["atlas"].arrays),  # not in format 1
        Templates.from_arrays(parts["templates"].arrays) if "templates" in parts else None,
        Regions.from_state(parts["regions"]) if "regions" in parts else None,
        _calibration(header.get("calibration", {})),
    )


def _calibration(numbers: dict[str, float]) -> Calibration:
    try:
        return Calibration(**numbers)
    except InputError as error:
        raise ValueError("its calibration is out of range") from error


def _tried(model: Model) -> Model:
    """`model`, once each part has been used, so that damage shows now and not at a patient."""
    qrs = np.ones((1, 12, 100), np.float32)
    "".join([*describe_model(model).values(), *model.provenance.subjects])
    model.atlas.strangeness(qrs[0])
    if model.templates:
        model.templates.side_means(model.templates.correlations(qrs))
    return model


def as_model(model: Model | PathLike | None) -> Model:
    """`model` itself, the one in that file, or the shipped one."""
    return model if isinstance(model, Model) else load_model(model)


def describe_model(model: Model) -> dict[str, str]:
    """Labelled lines that tell a person what a model is."""
    origin = model.provenance
    sources = [
        f"{source['rows']:,} {source['kind']} beats of {source['subjects']:,} subject"
        + "s" * (source["subjects"] != 1)
        for source in origin.sources
    ]
    options = [f"{name}={value}" for name, value in origin.options.items()]
    options += [f"seed {origin.seed}"] + ["no mixup"] * (not origin.mixup)
    options += ["recording effects"] * bool(origin.effects)
    return {
        "method": model.method,
        "trained on": "; ".join(sources),
        "training": ", ".join(options),
        "calibration": _calibration_text(model),
        "regions": ", ".join(model.regions.names) if model.regions else "none",
        "site templates": ", ".join(model.templates.site) if model.templates else "none",
        **getattr(model.classifier, "describe", dict)(),
        "made by": f"ectopy {origin.ectopy_version}",
    }


def _calibration_text(model: Model) -> str:
    if model.calibration == Calibration():
        return "on its training data alone"
    return "slope {slope:g} and offset {offset:g}, for patients".format(**asdict(model.calibration))
