"""A trained model, and what its file holds (docs/model.md)."""

import hashlib
import json
import logging
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ectopy.datasets.file import SIMULATED, Dataset
from ectopy.errors import InputError
from ectopy.files import PathLike
from ectopy.ml.archive import DAMAGE, damaged, read_archive, write_archive
from ectopy.ml.legacy import KernelRegions
from ectopy.ml.methods import METHODS, Classifier, State, method_class
from ectopy.ml.patches import Patches
from ectopy.ml.posterior import OriginModel
from ectopy.ml.qrs import in_batches
from ectopy.ml.reference import ReferenceBeats
from ectopy.origins import LVOT, OTHER, RVOT

log = logging.getLogger(__name__)

SHIPPED = Path(__file__).parent / "shipped.ectopy"
NEAREST_TO_CERTAIN = 5e-13  # keeps the log odds finite
_BUILT_IN_HEART = re.compile(r"seed\d+-heart\d+")
# Of a study's keys, those that can hold no name and no path.
_PLAIN_KEYS = (
    *("simulator_version", "solver", "seed", "hearts", "foci", "placements", "resolution_mm"),
    *(
        "window_ms",
        "torso_resolution_mm",
        "limb_electrodes",
        "purkinje",
        "population",
        "monodomain",
    ),
)


def log_odds_of(p: np.ndarray) -> np.ndarray:
    """The logit, finite at 0 and 1."""
    return scipy.special.logit(
        np.asarray(p, float).clip(NEAREST_TO_CERTAIN, 1 - NEAREST_TO_CERTAIN)
    )


@dataclass(frozen=True)
class Calibration:
    """What takes a model's log odds to those that patients bear out: slope × them + offset."""

    slope: float = 1.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        if not (0 < self.slope <= 100 and abs(self.offset) <= 100):
            raise InputError(
                f"the calibration is {self.slope:g} {self.offset:g}; give a slope above 0 and up"
                " to 100, and an offset from -100 to 100"
            )

    def __call__(self, p_lvot: np.ndarray) -> np.ndarray:
        if self == Calibration():
            return p_lvot
        return scipy.special.expit(self.slope * log_odds_of(p_lvot) + self.offset)


@dataclass(frozen=True)
class Provenance:
    """What a model learnt from, and how. It names no patient and no file."""

    ectopy_version: str
    seed: int
    mixup: bool
    effects: bool
    options: dict[str, Any]
    sources: list[dict[str, Any]]  # for each data set: kind, rows, subjects, config
    subjects: list[str]  # the fingerprints of the built-in hearts, to notice a test on them


@dataclass(frozen=True, eq=False)
class Model:
    """A model of origin.

    Attributes:
        method: The name of the method that tells the LVOT from the RVOT.
        provenance: What it learnt from.
    """

    method: str
    classifier: Classifier  # of the side; under the default method it is `origins` itself
    provenance: Provenance
    origins: OriginModel | KernelRegions | None  # None where only sides were labelled
    reference: ReferenceBeats | None  # its own simulated beats, if they cover the ventricles
    calibration: Calibration

    @property
    def patches(self) -> Patches:
        """Among which the model divides its probability."""
        return self.origins.patches if self.origins else Patches.named(["", ""], [LVOT, RVOT])

    @property
    def whole_heart(self) -> bool:
        """Whether it learnt origins outside the outflow tracts."""
        return OTHER in self.patches.side

    @property
    def holds_patients(self) -> bool:
        """Whether its file holds patients' beats, as an SVM's support vectors are."""
        from_patients = any(source["kind"] != SIMULATED for source in self.provenance.sources)
        keeps_rows = getattr(self.classifier, "holds_rows", False)
        return from_patients and (keeps_rows or isinstance(self.origins, KernelRegions))

    def p_lvot(self, data: Dataset) -> np.ndarray:
        """(N,) each row's probability of LVOT, given an outflow origin and even sides."""
        return self.calibration(self.classifier.p_lvot(data))

    def p_outflow(self, data: Dataset) -> np.ndarray:
        """(N,) the probability of an outflow origin; NaN from a model that learnt no other."""
        p = np.full(len(data), np.nan)
        if self.origins and self.whole_heart:
            for rows, qrs in in_batches(data):
                p[rows] = 1 - self.patches.of_side(self.origins.probabilities(qrs), OTHER)
        return p


def fingerprints(subjects: Iterable[str]) -> list[str]:
    """Short hashes of the built-in hearts among `subjects`. A patient's could be reversed."""
    built_in = filter(_BUILT_IN_HEART.fullmatch, set(subjects))
    return sorted(hashlib.sha256(name.encode()).hexdigest()[:10] for name in built_in)


def plain_config(config: str) -> str:
    """A data set's `config` with only the simulator's settings left, as a model records it."""
    try:
        keys = json.loads(config)
        return json.dumps({key: keys[key] for key in _PLAIN_KEYS if key in keys})
    except (ValueError, TypeError, RecursionError):
        return "{}"


def save_model(model: Model, path: PathLike, force: bool = False) -> None:
    """Write a model file, whole or not at all.

    Args:
        model: What `train` or `load_model` gave.
        path: The file to write.
        force: Whether to replace a file that is there.
    """
    write_archive(path, *model_content(model), force)
    if model.holds_patients:
        log.warning(
            "%s holds patients' beats, as %s must; share it only as you would their recordings",
            path,
            model.method,
        )


def model_content(model: Model) -> tuple[dict[str, Any], dict[str, State]]:
    """The header and the parts of a model's file."""
    parts = {"classifier": model.classifier.state()}
    if model.origins and model.origins is not model.classifier:
        name = "regions" if isinstance(model.origins, KernelRegions) else "origins"
        parts[name] = model.origins.state()
    if model.reference:
        parts["reference"] = State({}, model.reference.arrays())
    header = {
        "method": model.method,
        "holds_patients_beats": model.holds_patients,
        "provenance": asdict(model.provenance),
        "calibration": asdict(model.calibration),
    }
    return header, parts


def load_model(path: PathLike | None = None) -> Model:
    """The model in a file. No code in the file is run.

    Args:
        path: A file that `save_model` or `ectopy train` wrote; None or "shipped" for ectopy's own.
    """
    if path is None or (str(path) == "shipped" and not Path(path).is_file()):
        return _shipped()
    return model_from(path, *read_archive(path))


@cache
def _shipped() -> Model:
    return load_model(SHIPPED)


def model_from(path: PathLike, header: dict[str, Any], parts: dict[str, State]) -> Model:
    """The inverse of `model_content`. Each part is tried, so that damage shows now."""
    try:
        if (method := header["method"]) not in METHODS:
            raise InputError(f"{path}: uses the method {method!r}, which this ectopy lacks")
        with np.errstate(all="raise", under="ignore"):
            classifier = method_class(method).from_state(parts["classifier"])
            model = Model(
                method,
                classifier,
                _provenance(header),
                classifier if isinstance(classifier, OriginModel) else _origins(parts),
                ReferenceBeats.from_arrays(parts["reference"].arrays)
                if "reference" in parts
                else None,
                _calibration(header.get("calibration", {})),
            )
        "".join([*describe_model(model).values(), *model.provenance.subjects])
    except DAMAGE as error:
        raise damaged(path, error) from error
    return model


def _origins(parts: dict[str, State]) -> OriginModel | KernelRegions | None:
    if "origins" in parts:
        return OriginModel.from_state(parts["origins"])
    return KernelRegions.from_state(parts["regions"]) if "regions" in parts else None


def _provenance(header: dict[str, Any]) -> Provenance:
    """Before version 3 a file held patients' hashed IDs and the paths of their hearts."""
    known = {name: header["provenance"][name] for name in Provenance.__annotations__}
    if header["format_version"] < 3:
        sources = known["sources"]
        if any(one["kind"] != SIMULATED or '"path"' in one["config"] for one in sources):
            known["subjects"] = []
        known["sources"] = [one | {"config": plain_config(one["config"])} for one in sources]
    return Provenance(**known)


def _calibration(numbers: dict[str, float]) -> Calibration:
    try:
        return Calibration(**numbers)
    except InputError as error:
        raise ValueError("its calibration is out of range") from error


def as_model(model: Model | PathLike | None) -> Model:
    """`model` itself, the one in that file, or the shipped one."""
    return model if isinstance(model, Model) else load_model(model)


def describe_model(model: Model) -> dict[str, str]:
    """Labelled lines that tell a person what a model is."""
    origin, patches = model.provenance, model.patches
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
        "regions": ", ".join(patches.regions) or "none",
        "positions": f"on {len(patches)} patches of the ventricles" if patches.placed else "none",
        "patients' beats": "some are in this file" if model.holds_patients else "none in this file",
        **getattr(model.classifier, "describe", dict)(),
        "made by": f"ectopy {origin.ectopy_version}",
    }


def _calibration_text(model: Model) -> str:
    if model.calibration == Calibration():
        return "on its training data alone"
    return "slope {slope:g} and offset {offset:g}, for patients".format(**asdict(model.calibration))
