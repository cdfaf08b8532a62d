"""The folder in which an unfinished run keeps its beats, and the data set that they make."""

import io
import json
import logging
import shutil
import uuid
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, Self

import numpy as np

from ectopy import __version__
from ectopy.cluster.tasks import BeatResult, Sites
from ectopy.datasets.file import Dataset, DatasetWriter, read_batches
from ectopy.errors import OutputError
from ectopy.files import atomic_output, cause_of, check_output, check_version
from ectopy.legacy import upgrade_run
from ectopy.sim.sites import SINUS

log = logging.getLogger(__name__)

FORMAT_VERSION = 3
RECORD = "run.json"
_GATHERED = "gathered.h5"
_BEATS = "beat-*.npz"
# What a killed run leaves half-written, and the subjects that releases before 2.0 saved.
_LITTER = (".*.part.*", _GATHERED, "subject-*.npz")
_BEATS_AT_ONCE = 100  # read from a data set

Beats = dict[str, BeatResult]  # of one subject, by site
Failures = Mapping[tuple[str, str], str]  # (subject, site) -> why that beat is missing


def run_folder(output: Path) -> Path:
    """Where the run that makes `output` keeps its beats."""
    return output.with_name(f"{output.name}.unfinished")


@dataclass
class Store:
    """A run's folder and its record. Each beat's file holds checksums and the id of its run."""

    folder: Path
    config: dict[str, Any]  # the data set's
    subjects: list[str]  # their places here and in `sites` name the beats' files
    sites: list[str]
    run: str = field(default_factory=lambda: uuid.uuid4().hex)
    ectopy_version: str = __version__

    def __post_init__(self) -> None:
        self._numbers = {subject: number for number, subject in enumerate(self.subjects)}
        self._parameters: set[str] = set()  # the names in the ectopic beats seen so far
        self._earlier: Path | None = None

    @classmethod
    def opened(cls, folder: Path) -> Self | None:
        """The run in a folder; None if its record is missing or damaged."""
        try:
            record = json.loads((folder / RECORD).read_bytes())
            check_version(folder, "run", record["format_version"], FORMAT_VERSION)
            record = upgrade_run(record)
            return cls(folder, *(record[key.name] for key in fields(cls)[1:]))
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            return None

    def write_record(self) -> None:
        """Say whose beats the folder holds."""
        record = {"format_version": FORMAT_VERSION} | asdict(self)
        del record["folder"]
        with atomic_output(self.folder / RECORD, force=True) as temporary:
            temporary.write_text(json.dumps(record, indent=1))

    def remaining(self, earlier: Path | None = None) -> dict[str, Sites]:
        """The sites still to simulate, by subject. Every saved beat is read, to find damage.

        The beats in the data set `earlier` count as done, and `gather` takes them from there.
        """
        _remove(self.folder, _LITTER)
        self._earlier, done = earlier, dict[str, Collection[str]]()
        for subject, beats in self._earlier_beats():
            done[subject] = set(beats)
            for site, beat in beats.items():
                self._note(site, beat)
        begun = {path.name.split("-")[1] for path in self.folder.glob(_BEATS)}
        todo = {}
        for number, subject in enumerate(self.subjects):
            sites = [site for site in self.sites if site not in done.get(subject, ())]
            if str(number) in begun:
                sites = [site for site in sites if not self._load(subject, site)]
            if sites:
                todo[subject] = tuple(sites)
        return todo

    def save(self, subject: str, site: str, beat: BeatResult) -> None:
        """Keep a finished beat. It is not flushed to the disk, as a damaged one is made again."""
        path = self._path(subject, site)
        labels = {"side": beat.side, "region": beat.region, "parameters": beat.parameters}
        text = json.dumps(labels | {"belongs": f"{self.run}/{path.name}"}, default=float)
        content = io.BytesIO()  # a ZipFile that meets a full disk complains again when collected
        np.savez(content, labels=np.frombuffer(text.encode(), np.uint8), ecg=beat.ecg, qrs=beat.qrs)
        temporary = self.folder / ".beat.part.npz"
        try:
            temporary.write_bytes(content.getbuffer())
            temporary.replace(path)
        except OSError as error:
            raise OutputError(f"{path}: cannot be written: {cause_of(error)}") from error
        self._note(site, beat)

    def gather(
        self, subjects: Iterable[str], failures: Failures, output: Path, force: bool
    ) -> None:
        """Write the rows in the order subject, site, placement."""
        draft = self.folder / _GATHERED  # so that a killed run leaves nothing beside the output
        earlier = self._earlier_beats()  # in the same order, with gaps
        upcoming = next(earlier, None)
        with DatasetWriter(draft, force=True) as writer:
            for subject in subjects:
                kept: Beats = {}
                if upcoming and upcoming[0] == subject:
                    kept, upcoming = upcoming[1], next(earlier, None)
                beats = {}
                for site in self.sites:
                    if (subject, site) in failures:
                        writer.missing.append(f"{subject}, site {site}: {failures[subject, site]}")
                    elif beat := kept.get(site) or self._load(subject, site):
                        beats[site] = beat
                    else:
                        raise OutputError(f"{self.folder}: a saved beat is gone; run this again")
                sinus = beats.pop(SINUS, None)
                if beats:
                    writer.append(self._rows(subject, beats, sinus))
        if self._earlier:
            with suppress(OSError):  # not every file system has permissions
                shutil.copymode(self._earlier, draft)
        draft.replace(check_output(output, force))

    def _path(self, subject: str, site: str) -> Path:
        return self.folder / f"beat-{self._numbers[subject]}-{self.sites.index(site)}.npz"

    def _note(self, site: str, beat: BeatResult) -> None:
        if site != SINUS:
            self._parameters.update(beat.parameters)

    def _load(self, subject: str, site: str) -> BeatResult | None:
        """A saved beat, if it is there and whole."""
        path = self._path(subject, site)
        try:
            data = path.read_bytes()
        except FileNotFoundError:
            return None
        with suppress(Exception), zipfile.ZipFile(io.BytesIO(data)) as archive:  # any damage
            ecg, qrs, text = (
                np.load(io.BytesIO(archive.read(f"{name}.npy")))
                for name in ("ecg", "qrs", "labels")
            )
            labels = json.loads(text.tobytes())
            if labels.pop("belongs") == f"{self.run}/{path.name}":
                self._note(site, beat := BeatResult(ecg, qrs, **labels))
                return beat
        log.warning("%s is damaged, and will be made again", path)
        path.unlink()
        return None

    def _earlier_beats(self) -> Iterator[tuple[str, Beats]]:
        if self._earlier:
            beats = _beats_in(self._earlier, self.config["placements"])
            for subject, own in groupby(beats, itemgetter(0)):
                yield subject, {site: beat for _, site, beat in own}

    def _rows(self, subject: str, by_site: Beats, sinus: BeatResult | None) -> Dataset:
        beats, placements = list(by_site.values()), self.config["placements"]
        ecg = np.concatenate([beat.ecg for beat in beats])
        sinus_ecg = sinus_qrs = None
        if sinus:
            sinus_ecg = np.concatenate([sinus.ecg] * len(beats))
            sinus_qrs = np.concatenate([sinus.qrs] * len(beats))
        elif SINUS in self.sites:
            sinus_ecg, sinus_qrs = np.zeros_like(ecg), np.full((len(ecg), 2), -1)
        return Dataset(
            ecg=ecg,
            length=np.full(len(ecg), ecg.shape[2]),
            qrs=np.concatenate([beat.qrs for beat in beats]),
            side=np.repeat([beat.side for beat in beats], placements),
            region=np.repeat([beat.region for beat in beats], placements),
            site=np.repeat(list(by_site), placements),
            subject=np.repeat(subject, len(ecg)),
            placement=np.tile(np.arange(placements), len(beats)),
            sinus=sinus_ecg,
            sinus_qrs=sinus_qrs,
            parameters={key: _column(key, beats, placements) for key in sorted(self._parameters)},
            config=json.dumps(self.config),
        )


def count_beats(folder: Path) -> int:
    """How many beats a run's folder holds."""
    return sum(1 for _ in folder.glob(_BEATS))


def clear(folder: Path) -> None:
    """Remove a run's files, and no others."""
    _remove(folder, (_BEATS, *_LITTER, RECORD))


def _remove(folder: Path, patterns: Iterable[str]) -> None:
    for pattern in patterns:
        for path in folder.glob(pattern):
            path.unlink(missing_ok=True)


def _column(name: str, beats: list[BeatResult], placements: int) -> np.ndarray:
    values = np.empty((len(beats), placements))
    for rows, beat in zip(values, beats, strict=True):
        rows[:] = beat.parameters.get(name, np.nan)
    return values.ravel()


def _beats_in(path: Path, placements: int) -> Iterator[tuple[str, str, BeatResult]]:
    """The subject, site and beat of the rows that `gather` wrote. Sinus beats come repeatedly."""
    for data in read_batches(path, rows=_BEATS_AT_ONCE * placements):
        for first in range(0, len(data), placements):
            rows, subject = slice(first, first + placements), str(data.subject[first])
            parameters = {name: values[rows] for name, values in data.parameters.items()}
            labels = data.side[first], data.region[first], parameters
            yield (
                subject,
                str(data.site[first]),
                BeatResult(data.ecg[rows], data.qrs[rows], *labels),
            )
            if (
                data.sinus is not None
                and data.sinus_qrs is not None
                and data.sinus_qrs[first, 0] >= 0
            ):
                yield subject, SINUS, BeatResult(data.sinus[rows], data.sinus_qrs[rows], "", "", {})
