"""A study checked against its files: its beats, their cost, and whether they fit this machine."""

import json
import logging
import shutil
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from ectopy.cluster.tasks import simulator_digest
from ectopy.datasets.provenance import (
    CODE_KEY,
    DIGESTS_KEY,
    SIMULATOR_KEY,
    SIMULATOR_VERSION,
    study_keys,
)
from ectopy.ecg.leads import LEAD_IN_MS, LEADS
from ectopy.errors import InputError, OutputError
from ectopy.meshes.readers.heart_file import HeartFile
from ectopy.sim.settings import Settings
from ectopy.sim.sites import SINUS, check_sites, subject_name
from ectopy.studies.study import Study, checked_study, read_content

log = logging.getLogger(__name__)

# Fitted to benchmarks/estimates.py, on one core with AVX-512. A pair is a fixed cost
# and one for each million nodes.
NODES_AT_1_MM = 0.23  # millions, in a built-in heart of middle size
BUILD_S = (0.7, 7.5)
IMPORT_S = 3.0  # more, for a heart from a file
BEAT_S = {"eikonal": (0.005, 0.16), "fast": (0.05, 6.0), "plain": (1.0, 1800.0)}  # of 300 ms
WORKER_BYTES = {"eikonal": (5.5e8, 6.5e8), "fast": (5.5e8, 8.5e8), "plain": (5.5e8, 2e9)}
WITHOUT_SKIPPING = 5.0  # times the fast path's cost
PACED_BEATS, PACED_MS = 4, 800
ROW_BYTES = 650  # labels and parameters


@dataclass(frozen=True)
class Plan:
    """A study with its subjects' names, in the order of `study.sources`."""

    study: Study
    names: list[str]  # of the subjects
    digests: dict[str, str]  # subject -> SHA-256 of its files

    @property
    def sites(self) -> tuple[str, ...]:
        """The beats of each heart, the sinus beat among them."""
        return (*self.study.all_sites, SINUS) if self.study.sinus else self.study.all_sites

    @property
    def beats(self) -> int:
        """How many beats there are to simulate."""
        return len(self.names) * len(self.sites)

    @property
    def rows(self) -> int:
        """How many rows the data set will have."""
        return len(self.names) * len(self.study.all_sites) * self.study.placements

    @property
    def config(self) -> str:
        """JSON that holds all that is needed to make the data set again."""
        keys = self.study.model_dump(mode="json", exclude={"cluster"})
        for file, heart in zip(keys["heart_files"], self.study.heart_files, strict=True):
            file |= {key: str(path.absolute()) for key, path in heart.paths().items()}
        simulator = {SIMULATOR_KEY: SIMULATOR_VERSION, CODE_KEY: simulator_digest()}
        return json.dumps(keys | {DIGESTS_KEY: self.digests} | simulator)

    def changes_from(self, config: str) -> list[str]:
        """Why the beats of `config` are not all among this plan's. More hearts are no change."""
        try:
            old, new = _identity(config), _identity(self.config)
        except (InputError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            return ["this ectopy's `generate` did not make it"]
        return list(_differences(old | {"hearts": max(old["hearts"], new["hearts"])}, new, ""))

    def lays_out(self, columns: Mapping[str, np.ndarray]) -> bool:
        """Whether a data set's rows are whole beats of this plan, in its order."""
        names = ("subject", "site", "placement", "length")
        rows = list(zip(*(columns[name].tolist() for name in names), strict=True))
        beats, length = {row[:2] for row in rows}, LEAD_IN_MS + self.study.window_ms
        return rows == [
            (*beat, placement, length)
            for beat in product(self.names, self.study.all_sites)
            if beat in beats
            for placement in range(self.study.placements)
        ]

    def files(self, heart: HeartFile) -> dict[str, bytes]:
        """The content of a heart's files by name, which is still what the run began with."""
        files, digest = read_content(heart)
        if digest != self.digests[subject_name(heart, self.study)]:
            raise InputError(f"{heart.path}: the file has changed since this run began")
        return files

    def check_hearts(self) -> None:
        """Raise InputError for a file that holds no usable heart, torso or electrodes."""
        for file in self.study.heart_files:
            log.info("Checking %s", file.path.name)
            _check_heart(file, self.study.settings)


def _check_heart(file: HeartFile, settings: Settings) -> None:
    from ectopy.meshes.importing.importer import read_shape  # noqa: PLC0415 (numba)
    from ectopy.sim.subject import body_around, make_heart  # noqa: PLC0415

    if file.torso or file.electrodes:
        coarse = settings.model_copy(update={"resolution_mm": 1.5, "foci": 0})
        body_around(make_heart(file, coarse), file, coarse)
    else:
        read_shape(file)


def make_plan(study: Study) -> Plan:
    """Check the study's sites and subject names, and hash its files."""
    if SINUS in study.sites:
        raise InputError(
            f"{SINUS!r} is not a site; each heart has a sinus beat unless sinus = false"
        )
    check_sites(study.sites, study)
    digests = {subject_name(file, study): read_content(file)[1] for file in study.heart_files}
    names = [subject_name(source, study) for source in study.sources]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{count} hearts are named {name!r}; rename the files, or give each a name under"
            " [[heart_files]] in a study file"
        )
    return Plan(study, names, digests)


def _identity(config: str) -> dict[str, Any]:
    """Validated anew, so that a key added since the config was written has its default."""
    keys, study = json.loads(config), checked_study(study_keys(config), {}, None)
    identity = study.model_dump(mode="json", exclude={"preset", "format_version", "cluster"})
    for file, heart in zip(identity["heart_files"], study.heart_files, strict=True):
        file |= {key: path.absolute().name for key, path in heart.paths().items()}
    return identity | {
        "the content of heart": keys[DIGESTS_KEY],
        "the simulator's code": keys.get(CODE_KEY),
    }


def _differences(old: Any, new: Any, key: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key} {name}".strip())
    elif old != new:
        change = f"{key} was {json.dumps(old)} and is now {json.dumps(new)}"
        yield change if len(change) < 80 else f"{key} changed"


@dataclass(frozen=True)
class Estimate:
    """The size and cost of a study. Times and memory aim at a factor of two."""

    hearts: int
    beats: int
    rows: int
    build_s: float  # of one subject
    beat_s: float
    worker_bytes: int
    beat_bytes: int  # of one saved beat
    file_bytes: int

    @property
    def core_hours(self) -> float:
        """The work in all."""
        return (self.hearts * self.build_s + self.beats * self.beat_s) / 3600


def estimate_plan(plan: Plan) -> Estimate:
    """Scale measured costs by the study's number of nodes; a file counts as a built-in heart."""
    study = plan.study
    build_s = _cost(BUILD_S, study) + IMPORT_S * len(study.heart_files) / len(plan.names)
    if study.monodomain.pacing == "tissue":
        build_s += PACED_BEATS * _beat_s(study, PACED_MS)
    ecg_bytes = 4 * len(LEADS) * (LEAD_IN_MS + study.window_ms)
    return Estimate(
        hearts=len(plan.names),
        beats=plan.beats,
        rows=plan.rows,
        build_s=build_s,
        beat_s=_beat_s(study, study.window_ms),
        worker_bytes=worker_bytes(study),
        beat_bytes=study.placements * ecg_bytes + 4096,
        file_bytes=plan.rows * (ecg_bytes * (1 + study.sinus) + ROW_BYTES) + 200_000,
    )


def worker_bytes(settings: Settings) -> int:
    """The memory of a process that builds a subject and simulates its beats."""
    return int(_cost(WORKER_BYTES[_solver(settings)], settings))


def _beat_s(settings: Settings, window_ms: int) -> float:
    length = 0.4 + 0.6 * window_ms / 300
    return _cost(BEAT_S[_solver(settings)], settings) * _effort(settings) * length


def _solver(settings: Settings) -> str:
    return "eikonal" if settings.solver == "eikonal" else settings.monodomain.path


def _cost(pair: tuple[float, float], settings: Settings) -> float:
    nodes = NODES_AT_1_MM / settings.resolution_mm**2.85  # below 3: a coarse grid is mostly surface
    return pair[0] + pair[1] * nodes


def _effort(settings: Settings) -> float:
    """The cost of the time step and skipping, over that of the defaults."""
    if settings.solver == "eikonal":
        return 1.0
    chosen, grid = settings.monodomain, settings.resolution_mm
    steps = chosen.model_copy(update={"dt_ms": None}).step_ms(grid) / chosen.step_ms(grid)
    return steps * (WITHOUT_SKIPPING if chosen.path == "fast" and not chosen.skip else 1.0)


def size(count: float) -> str:
    """Bytes as `85 MB` or `2.3 GB`."""
    if count < 1e9:
        return f"{count / 1e6:.{1 if count < 1e7 else 0}f} MB"
    return f"{count / 1e9:,.1f} GB"


def check_space(folder: Path, needed: int) -> None:
    """Raise OutputError unless the disk of `folder` has `needed` bytes free."""
    total, _, free = shutil.disk_usage(folder)
    if total and free < needed:  # some network file systems report no size at all
        raise OutputError(
            f"{folder}: the disk has {size(free)} free, and this run needs {size(needed)};"
            " free some space, or choose another output"
        )


def check_memory(needed: int) -> None:
    """Raise InputError if one process here cannot have `needed` bytes, as far as is known."""
    limit = 2 * psutil.virtual_memory().total  # the need is an estimate
    if hasattr(psutil, "RLIMIT_AS") and (cap := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limit = min(limit, cap)
    if needed > limit:
        raise InputError(
            f"a beat on this grid needs about {size(needed)}, which is more memory than a process"
            " can have here; choose a coarser --resolution"
        )
