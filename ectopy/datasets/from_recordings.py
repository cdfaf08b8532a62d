"""Patients' recordings and a label sheet, made into a data set."""

import json
import logging
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ectopy.datasets.file import Dataset, DatasetWriter
from ectopy.datasets.labels import Label, LabelSheet, read_labels
from ectopy.datasets.shapes import ectopic_shapes
from ectopy.ecg.beats.find import find_beats
from ectopy.ecg.leads import DS334_LEADS, words
from ectopy.ecg.quality import named
from ectopy.ecg.readers.inputs import Source, files_in
from ectopy.ecg.readers.read import read_recording
from ectopy.ecg.readers.text import decode_start
from ectopy.ecg.readers.wfdb_record import wfdb_header_of
from ectopy.ecg.recording import check_rate
from ectopy.errors import InputError, MissingExtraError
from ectopy.files import PathLike, cause_of, check_output

DS334_RATE_HZ = 2000
MOST_ROWS_A_SHAPE = 1000  # of one recording; more are sampled evenly

log = logging.getLogger(__name__)


@dataclass
class ImportSummary:
    """What went into a data set, and what did not."""

    beats: int = 0
    subjects: dict[str, str] = field(default_factory=dict)  # each one's side
    skipped: dict[str, str] = field(default_factory=dict)  # each file's reason
    unrecorded: list[str] = field(default_factory=list)  # patients in the sheet with no file
    warnings: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # its files


def import_recordings(
    sources: PathLike | Sequence[PathLike],
    output: PathLike,
    labels: PathLike | None = None,
    fs: float | None = None,
    force: bool = False,
) -> ImportSummary:
    """Write the ectopic beats in files, folders and zip archives as a data set (docs/patients.md).

    A file that cannot be used is skipped and listed; it is an error if none can.
    """
    paths = [Path(s) for s in ([sources] if isinstance(sources, str | os.PathLike) else sources)]
    for path in paths:
        if not path.exists() and not wfdb_header_of(path):
            raise InputError(f"{path}: no such file or folder")
    if fs is not None:
        check_rate(fs)
    check_output(output, force, [*paths, *filter(None, [labels])])
    sheet = read_labels(labels) if labels is not None else None
    ignored = [Path(path) for path in (labels, output) if path is not None]
    job = _Import(sheet, fs, _config(paths, labels, fs))
    found = _distinct(paths, ignored)
    with DatasetWriter(output, force) as writer:
        for source in found:
            if source.path.name.endswith(f".part{Path(output).suffix}"):  # the writer's own
                continue
            for batch in job.batches(source):
                writer.append(batch)
        summary = job.finish()
    return summary


def _distinct(paths: list[Path], ignored: list[Path]) -> Iterator[Source]:
    """Each file once, however often it is named."""
    seen = {path.resolve() for path in ignored}
    for path in paths:
        for source in files_in(path):
            file = Path(os.path.realpath(wfdb_header_of(source.path) or source.path))
            if source.fault or file not in seen:
                seen.add(file)
                yield source


def _config(paths: list[Path], labels: PathLike | None, fs: float | None) -> str:
    """What was imported. A single recording's name is left out, since it may be the patient's."""
    names = [p.name if p.is_dir() or p.suffix.lower() == ".zip" else f"*{p.suffix}" for p in paths]
    sheet = None if labels is None else Path(labels).name
    return json.dumps({"sources": sorted(set(names)), "labels": sheet, "fs_hz": fs})


class _Import:
    """Turns one file after another into rows, and keeps account."""

    def __init__(self, sheet: LabelSheet | None, fs: float | None, config: str) -> None:
        self.sheet, self.fs, self.config = sheet, fs, config
        self.summary = ImportSummary()
        self._kind: str | None = None
        self._recorded: set[str] = set()

    def batches(self, source: Source) -> list[Dataset]:
        """The file's rows, a batch for each shape; none if it is skipped."""
        try:
            if source.fault:
                raise InputError(source.fault)
            label = self._label(source)
            batches = self._rows(source, label)
        except (InputError, MissingExtraError, OSError) as error:
            reason = f"cannot be read: {cause_of(error)}" if isinstance(error, OSError) else error
            self.summary.skipped[str(source.name)] = str(reason).removeprefix(f"{source.path}: ")
            log.warning("skipped %s: %s", source.name, self.summary.skipped[str(source.name)])
            return []
        self.summary.beats += sum(map(len, batches))
        subjects = self.summary.subjects
        if label.subject not in subjects and len(subjects) % 25 == 24:
            log.info("%d patients so far", len(subjects) + 1)
        subjects[label.subject] = label.side
        return batches

    def _label(self, source: Source) -> Label:
        name = source.name
        if self.sheet:
            label = self.sheet.label_of(name, source.folders)
        else:  # every file is a patient
            taken = name.stem in self._recorded
            subject = "/".join(name.parts[-2:]) if taken else name.stem
            subject = str(name) if subject in self._recorded else subject
            label = Label(subject.encode(errors="replace").decode())
        self._recorded.add(label.subject)
        return label

    def _rate(self, path: Path) -> float | None:
        if self.fs is None and self.sheet and self.sheet.is_ds334 and path.is_file():
            header = (decode_start(path) or "").lstrip().partition("\n")[0]
            if " ".join(DS334_LEADS).lower() in " ".join(words(header)):
                return DS334_RATE_HZ
        return self.fs

    def _rows(self, source: Source, label: Label) -> list[Dataset]:
        recording = read_recording(source.path, self._rate(source.path))
        if recording.lacking:
            raise InputError(f"{named(recording.lacking, 'is', 'are')} missing or flat")
        beats = find_beats(recording)
        if not (shapes := ectopic_shapes(beats, MOST_ROWS_A_SHAPE)):
            raise InputError(f"has no ectopic beat among its {len(beats)} beats")
        if shapes[0].fault:
            raise InputError(f"has no clean beat of its commonest ectopic shape: {shapes[0].fault}")
        self._kind = self._kind or shapes[0].rows.kind
        if shapes[0].rows.kind != self._kind:
            raise InputError(f"is {shapes[0].rows.kind}, and the files before it are {self._kind}")
        warnings = list(beats.warnings)
        if not shapes[0].outflow:
            warnings.append("the commonest ectopic beat is net negative in II and aVF")
        if len(shapes[0].beats) > MOST_ROWS_A_SHAPE:
            warnings.append(f"an even sample of {MOST_ROWS_A_SHAPE} beats a shape is kept")
        if any(shape.noisy and not shape.fault for shape in shapes):
            warnings.append("a lead is noise in every beat of a shape, and estimated from others")
        if any(shape.fault for shape in shapes):
            warnings.append("a rarer shape is left out, since all its beats are noisy")
        for warning in warnings:
            self.summary.warnings[warning].append(str(source.name))
        return [self._labelled(s.rows, label, rank) for rank, s in enumerate(shapes) if not s.fault]

    def _labelled(self, rows: Dataset, label: Label, rank: int) -> Dataset:
        texts = {name: np.full(len(rows), text) for name, text in vars(label).items()}
        parameters = rows.parameters | {"shape": np.full(len(rows), rank)}
        return replace(rows, **texts, parameters=parameters, config=self.config)  # type: ignore[arg-type]

    def finish(self) -> ImportSummary:
        """Log the warnings, each once, and return the account."""
        summary = self.summary
        if not summary.beats:
            reasons = list(summary.skipped.values())
            usual = max(set(reasons[:1000]), key=reasons.count, default="")
            cause = f"{reasons.count(usual)} of {len(reasons)}: {usual}" if usual else "found none"
            raise InputError(f"no file gave an ectopic beat ({cause})")
        for warning, files in summary.warnings.items():
            log.warning("%s: %s", _some(files), warning)
        if self.sheet:
            subjects = {label.subject for label in self.sheet.labels.values()}
            if unrecorded := sorted(subjects - self._recorded):
                summary.unrecorded = unrecorded
                log.warning("in the label sheet, but with no file: %s", _some(unrecorded))
        return summary


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
