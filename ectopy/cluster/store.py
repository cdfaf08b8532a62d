"""The folder in which an unfinished run keeps its beats, and the data set that they make."""

import io
import json
import logging
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from ectopy import __version__
from ectopy.cluster.piece import Piece
from ectopy.cluster.plan import Plan
from ectopy.datasets.file import Dataset, DatasetWriter
from ectopy.errors import InputError, OutputError
from ectopy.files import atomic_output, check_output
from ectopy.sim.sites import SINUS

log = logging.getLogger(__name__)

FORMAT_VERSION = 2
GATHERED = "gathered.h5"
# What a killed run leaves half-written, and the subjects that releases before 2.0 saved.
_LITTER = (".*.part.*", GATHERED, "subject-*.npz")
_CONTENT = ("beat-*.npz", *_LITTER, "run.json")


def run_folder(output: Path) -> Path:
    """Where the run that makes `output` keeps its pieces."""
    return output.with_name(f"{output.name}.unfinished")


@contextmanager
def locked(output: Path) -> Iterator[Path]:
    """The run's folder, for this process alone. The system frees the lock if the process dies."""
    folder = run_folder(output)
    lock = FileLock(folder / "lock", timeout=0)
    made = [folder, *takewhile(lambda parent: not parent.exists(), folder.parents)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise OutputError(f"{output}: another run is writing it; wait, or stop that run") from None
    except NotImplementedError:
        log.warning("%s cannot be locked; start only one run on this output", folder)
    except OSError as error:
        raise OutputError(f"{folder}: cannot be written: {error.strerror}") from error
    try:
        yield folder
    finally:
        with suppress(OSError):
            if not any(folder.glob("*.npz")):
                _remove(folder, *_CONTENT, "lock")
                for empty in made:
                    empty.rmdir()
        lock.release()


def read_record(folder: Path) -> dict[str, Any] | None:
    """The id, ectopy's version and the config of the run in a folder; None if they are lost."""
    try:
        record = json.loads((folder / "run.json").read_bytes())
        if (version := record["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{folder}: has run format {version}, and this ectopy reads up to"
                f" {FORMAT_VERSION}; upgrade ectopy"
            )
        return {key: record[key] for key in ("run", "ectopy_version", "config")}
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


class Store:
    """Each file is written whole, and holds checksums and the id of its run."""

    def __init__(self, folder: Path, plan: Plan, run: str = "") -> None:
        self.folder, self.plan, self.run = folder, plan, run
        self.parameters: set[str] = set()  # the names in the beats seen so far

    def resume(self, force: bool) -> bool:
        """Take up the run in the folder. False if there is none, or one that `force` gives up."""
        if not any(self.folder.glob("*.npz")):
            return False
        try:
            record = self._read_record()
        except InputError:
            if force:
                return False
            raise
        self.run = record["run"]
        if record["ectopy_version"] != __version__:
            log.warning(
                "ectopy %s began this run; delete %s to make every beat with %s",
                *(record["ectopy_version"], self.folder, __version__),
            )
        return True

    def _read_record(self) -> dict[str, Any]:
        record = read_record(self.folder)
        changes = self.plan.changes_from(json.dumps(record["config"])) if record else None
        advice = "pass --force to discard it, or choose another output"
        if record is None or changes is None:
            raise InputError(f"{self.folder}: its run.json is missing or damaged; {advice}")
        if changes:
            raise InputError(
                f"{self.folder}: holds an unfinished run of another study"
                f" ({'; '.join(changes[:3])}); {advice}"
            )
        return record

    def begin(self) -> None:
        """Discard what the folder holds, and start a run."""
        self.clear()
        self.run = uuid.uuid4().hex
        record = {
            "format_version": FORMAT_VERSION,
            "ectopy_version": __version__,
            "run": self.run,
            "config": json.loads(self.plan.config),
        }
        with atomic_output(self.folder / "run.json") as temporary:
            temporary.write_text(json.dumps(record, indent=1))

    def clear(self) -> None:
        """Remove the run's files, and no others."""
        _remove(self.folder, *_CONTENT)

    def discard_own(self) -> None:
        """Remove what a run of this study left after writing its output."""
        with suppress(InputError):
            self._read_record()
            self.clear()

    def count_beats(self) -> int:
        """How many beats are saved."""
        return sum(1 for _ in self.folder.glob("beat-*.npz"))

    def remaining(self) -> dict[int, tuple[str, ...]]:
        """The sites still to simulate, by heart. Every saved beat is read, to find damage."""
        _remove(self.folder, *_LITTER)
        begun = {path.name.split("-")[1] for path in self.folder.glob("beat-*.npz")}
        todo, every = {}, self.plan.sites
        for heart in range(len(self.plan.names)):
            if str(heart) not in begun:
                todo[heart] = every
            elif sites := tuple(site for site in every if not self.load_beat(heart, site)):
                todo[heart] = sites
        return todo

    def save_beat(self, heart: int, site: str, piece: Piece) -> None:
        """Keep a finished beat."""
        labels = {"side": piece.side, "region": piece.region, "parameters": piece.parameters}
        self._write(self._beat_path(heart, site), labels, ecg=piece.ecg, qrs=piece.qrs)
        self.parameters.update(piece.parameters)

    def load_beat(self, heart: int, site: str) -> Piece | None:
        """A saved beat, if it is there and whole."""
        if (content := self._read(self._beat_path(heart, site))) is None:
            return None
        self.parameters.update(content["parameters"])
        return Piece(**content)

    def _beat_path(self, heart: int, site: str) -> Path:
        return self.folder / f"beat-{heart}-{self.plan.sites.index(site)}.npz"

    def _write(self, path: Path, labels: dict[str, Any], **arrays: Any) -> None:
        text = json.dumps(labels | {"belongs": f"{self.run}/{path.name}"}, default=float)
        content = io.BytesIO()  # a ZipFile that meets a full disk complains again when collected
        np.savez(content, labels=np.frombuffer(text.encode(), np.uint8), **arrays)
        with atomic_output(path, force=True) as temporary:
            temporary.write_bytes(content.getbuffer())

    def _read(self, path: Path) -> dict[str, Any] | None:
        try:
            data = path.read_bytes()
        except FileNotFoundError:
            return None
        with suppress(Exception), zipfile.ZipFile(io.BytesIO(data)) as archive:  # any damage
            content = {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
            labels = json.loads(content.pop("labels").tobytes())
            if labels.pop("belongs") == f"{self.run}/{path.name}":
                return content | labels
        log.warning("%s is damaged, and will be made again", path)
        path.unlink()
        return None


def _remove(folder: Path, *patterns: str) -> None:
    for pattern in patterns:
        for path in folder.glob(pattern):
            path.unlink(missing_ok=True)


Failures = Mapping[tuple[int, str], str]
"""(heart, site) -> why that beat is missing."""


def gather(
    store: Store, failures: Failures, output: Path, force: bool, config: str | None = None
) -> None:
    """Write the rows in the order heart, site, placement. `config` stands in for the plan's."""
    plan, config = store.plan, config or store.plan.config
    draft = store.folder / GATHERED  # so that a killed run leaves nothing beside the output
    with DatasetWriter(draft, force=True) as writer:
        for heart, name in enumerate(plan.names):
            pieces = {}
            for site in plan.sites:
                if (heart, site) in failures:
                    writer.missing.append(f"{name}, site {site}: {failures[heart, site]}")
                elif piece := store.load_beat(heart, site):
                    pieces[site] = piece
                else:
                    raise OutputError(f"{store.folder}: a saved beat is gone; run this again")
            sinus = pieces.pop(SINUS, None)
            if pieces:
                writer.append(_rows(store, name, pieces, sinus, config))
    draft.replace(check_output(output, force))


def _rows(
    store: Store, subject: str, pieces: dict[str, Piece], sinus: Piece | None, config: str
) -> Dataset:
    beats, placements = list(pieces.values()), store.plan.study.placements
    ecg = np.concatenate([beat.ecg for beat in beats])
    sinus_ecg = sinus_qrs = None
    if sinus:
        sinus_ecg = np.concatenate([sinus.ecg] * len(beats))
        sinus_qrs = np.concatenate([sinus.qrs] * len(beats))
    elif store.plan.study.sinus:
        sinus_ecg, sinus_qrs = np.zeros_like(ecg), np.full((len(ecg), 2), -1)
    return Dataset(
        ecg=ecg,
        length=np.full(len(ecg), ecg.shape[2]),
        qrs=np.concatenate([beat.qrs for beat in beats]),
        side=np.repeat([beat.side for beat in beats], placements),
        region=np.repeat([beat.region for beat in beats], placements),
        site=np.repeat(list(pieces), placements),
        subject=np.repeat(subject, len(ecg)),
        placement=np.tile(np.arange(placements), len(beats)),
        sinus=sinus_ecg,
        sinus_qrs=sinus_qrs,
        parameters={name: _column(name, beats, placements) for name in sorted(store.parameters)},
        config=config,
    )


def _column(name: str, beats: list[Piece], placements: int) -> np.ndarray:
    values = np.empty((len(beats), placements))
    for rows, beat in zip(values, beats, strict=True):
        rows[:] = beat.parameters.get(name, np.nan)
    return values.ravel()
