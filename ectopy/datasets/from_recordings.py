"""Patients' recordings and a label sheet, made into a data set."""

import csv
import json
import logging
import os
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ectopy.datasets.file import Dataset, DatasetWriter
from ectopy.datasets.labels import Label, LabelSheet, read_labels
from ectopy.datasets.select import NO_ECTOPIC_BEAT, Selection, select_beat
from ectopy.ecg.beats.holter import beats_of_file
from ectopy.ecg.corrections import Corrections, fingerprint
from ectopy.ecg.leads import DS334_LEADS, words
from ectopy.ecg.readers.inputs import Source, recordings_in
from ectopy.ecg.readers.wfdb_record import wfdb_header_of
from ectopy.ecg.recording import check_rate
from ectopy.errors import InputError, MissingExtraError
from ectopy.files import PathLike, atomic_output, cause_of, check_output, inert
from ectopy.text import decode_start

DS334_RATE_HZ = 2000
MOST_ROWS_A_SHAPE = 1000  # of one recording; more are sampled evenly

log = logging.getLogger(__name__)


@dataclass
class ImportSummary:
    """What went into a data set, and what did not.

    Attributes:
        beats: The number of rows.
        subjects: Each patient's side, by the ID in the data set.
        skipped: Each skipped file's reason.
        unrecorded: The patients in the label sheet who have no file.
        warnings: The files of each warning.
        key: The file that ties numbered subjects to their recordings, if one was written.
    """

    beats: int = 0
    subjects: dict[str, str] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    unrecorded: list[str] = field(default_factory=list)
    warnings: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    key: Path | None = None


def import_recordings(
    sources: PathLike | Sequence[PathLike],
    output: PathLike,
    labels: PathLike | None = None,
    fs: float | None = None,
    force: bool = False,
    *,
    corrections: PathLike | None = None,
    from_s: float | None = None,
    to_s: float | None = None,
) -> ImportSummary:
    """Write the ectopic beats in patients' recordings as a data set (docs/patients.md).

    A file that cannot be used is skipped and listed; it is an error if none can.

    Args:
        sources: Files, folders and zip archives.
        output: The data set's file. If no label sheet gives the patients' IDs, they get codes,
            and a file beside it that ends in `.key.csv` tells whose each is.
        labels: A label sheet: CSV, TSV or xlsx.
        fs: The rate in Hz of files that do not state it.
        force: Whether to overwrite the output.
        corrections: A file from `ectopy review`.
        from_s: Where to start in each recording, in seconds.
        to_s: Where to stop.
    """
    paths = [Path(s) for s in ([sources] if isinstance(sources, str | os.PathLike) else sources)]
    for path in paths:
        if not path.exists() and not wfdb_header_of(path):
            raise InputError(f"{path}: no such file or folder")
    if fs is not None:
        check_rate(fs)
    others = [path for path in (labels, corrections) if path is not None]
    check_output(output, force, [*paths, *others])
    job = _Import(
        None if labels is None else read_labels(labels),
        None if corrections is None else Corrections(corrections),
        fs,
        (from_s, to_s),
        _config(paths, labels, fs),
    )
    key = Path(output).with_suffix(".key.csv")
    if job.hides_names:
        check_output(key, force, others)
    with recordings_in(paths, [*others, output, key]) as found, ExitStack() as outputs:
        if job.hides_names:
            staged = outputs.enter_context(atomic_output(key, force))
        writer = outputs.enter_context(DatasetWriter(output, force))
        for source in found:
            for batch in job.batches(source):
                writer.append(batch)
        summary = job.finish()
        if job.hides_names:
            job.write_key(staged)
            summary.key = key
    return summary


def _config(paths: list[Path], labels: PathLike | None, fs: float | None) -> str:
    """What was imported. The names of files and folders are left out, as they may be patients'."""
    kinds = {"folder" if path.is_dir() else f"*{path.suffix}" for path in paths}
    sheet = None if labels is None else Path(labels).name
    return json.dumps({"sources": sorted(kinds), "labels": sheet, "fs_hz": fs})


@dataclass
class _Import:
    """Turns one file after another into rows, and keeps account."""

    sheet: LabelSheet | None
    corrections: Corrections | None
    fs: float | None
    span_s: tuple[float | None, float | None]
    config: str
    summary: ImportSummary = field(default_factory=ImportSummary)
    _kind: str | None = None
    _recorded: set[str] = field(default_factory=set)
    _codes: dict[str, str] = field(default_factory=dict)  # by the name that each stands for
    _key: list[tuple[str, str]] = field(default_factory=list)  # each file's subject

    @property
    def hides_names(self) -> bool:
        """Whether a patient would else go under the name of a file."""
        return self.sheet is None or bool(self.sheet.named_by_file)

    def batches(self, source: Source) -> list[Dataset]:
        """The file's rows, a batch for each shape; none if it is skipped."""
        try:
            if source.fault:
                raise InputError(source.fault)
            label = self._label(source)
            selection = self._selection(source)
        except (InputError, MissingExtraError, OSError) as error:
            reason = f"cannot be read: {cause_of(error)}" if isinstance(error, OSError) else error
            self.summary.skipped[source.file] = str(reason).removeprefix(f"{source.file}: ")
            log.warning("skipped %s: %s", source.file, self.summary.skipped[source.file])
            return []
        if self.sheet is None or label.subject in self.sheet.named_by_file:
            code = self._codes.setdefault(label.subject, _code(selection))
            label = replace(label, subject=code)
            self._key.append((code, source.file))
        for warning in _warnings(selection):
            self.summary.warnings[warning].append(source.file)
        subjects = self.summary.subjects
        if label.subject not in subjects and len(subjects) % 25 == 24:
            log.info("%d patients so far", len(subjects) + 1)
        subjects[label.subject] = label.side
        batches = self._batches(selection, label)
        self.summary.beats += sum(map(len, batches))
        return batches

    def _label(self, source: Source) -> Label:
        """Without a sheet, every file is a patient."""
        sheet = self.sheet
        label = sheet.label_of(source.name, source.folders) if sheet else Label(source.file)
        self._recorded.add(label.subject)
        return label

    def _rate(self, path: Path) -> float | None:
        if self.fs is None and self.sheet and self.sheet.is_ds334 and path.is_file():
            header = (decode_start(path) or "").lstrip().partition("\n")[0]
            if " ".join(DS334_LEADS).lower() in " ".join(words(header)):
                return DS334_RATE_HZ
        return self.fs

    def _selection(self, source: Source) -> Selection:
        beats = beats_of_file(source.open(self._rate(source.path)), *self.span_s)
        correction = self.corrections.of(beats.recording) if self.corrections else None
        selection = select_beat(beats, correction, MOST_ROWS_A_SHAPE)
        if selection.reason == NO_ECTOPIC_BEAT:
            raise InputError(f"has no ectopic beat among its {len(beats)} beats")
        if selection.reason:
            raise InputError(selection.reason)
        kind = selection.shapes[0].rows.kind
        self._kind = self._kind or kind
        if kind != self._kind:
            raise InputError(f"is {kind}, and the files before it are {self._kind}")
        return selection

    def _batches(self, selection: Selection, label: Label) -> list[Dataset]:
        batches, start_ms = [], round(1000 * selection.beats.recording.start_s)
        for rank, shape in enumerate(selection.shapes):
            rows = shape.rows
            texts = {name: np.full(len(rows), text) for name, text in vars(label).items()}
            onsets = rows.parameters["onset_ms"] + start_ms
            parameters = rows.parameters | {"onset_ms": onsets, "shape": np.full(len(rows), rank)}
            if not shape.fault:
                batches.append(replace(rows, **texts, parameters=parameters, config=self.config))  # type: ignore[arg-type]
        return batches

    def write_key(self, path: Path) -> None:
        """Write which recording each coded subject stands for."""
        with path.open("w", newline="", encoding="utf-8-sig", errors="backslashreplace") as file:
            named = [(code, inert(name)) for code, name in self._key]
            csv.writer(file).writerows([("subject", "file"), *named])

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


def _code(selection: Selection) -> str:
    """A subject's number. It comes from the samples, so that pooled imports do not clash."""
    return f"S{int(fingerprint(selection.beats.recording), 16) % 10**12:012d}"


def _warnings(selection: Selection) -> list[str]:
    first, *rarer = selection.shapes
    further = {
        "the commonest ectopic beat is net negative in II and aVF": not first.outflow,
        f"an even sample of {MOST_ROWS_A_SHAPE} beats is kept": len(first.beats)
        > MOST_ROWS_A_SHAPE,
        "V5 or V6 is estimated in a rarer shape": any(s.noisy and not s.fault for s in rarer),
        "a rarer shape is left out, since all its beats are noisy": any(s.fault for s in rarer),
    }
    return selection.warnings + [text for text, holds in further.items() if holds]


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
