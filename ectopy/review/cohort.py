"""The recordings under review: their rows as they come, and the changes that a user makes."""

import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import takewhile
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from ectopy.ecg.beats.find import Beats
from ectopy.ecg.corrections import Correction, Corrections, as_correction, fingerprint
from ectopy.ecg.leads import LEADS
from ectopy.ecg.readers.inputs import Source
from ectopy.errors import InputError
from ectopy.ml.model import Model
from ectopy.ml.prediction import Prediction, predict
from ectopy.report.summary import Summary, doubts, headline, sentence, summarise
from ectopy.workflows.patients import Intake, Row, attempt, row_of, rows_of

CHUNK_MS = 20_000  # of signal that the page fetches at once
KEPT = 4  # recordings in memory
NICENESS = 15  # of the worker processes
THUMBNAIL_LEADS = [LEADS.index(lead) for lead in ("I", "II", "V1", "V3")]
_LISTED = (
    *("file", "side", "zone", "reason", "ectopic_beats", "burden", "qrs_ms", "coupling_ms"),
    *("transition", "reviewed", "excluded", "corrected", "note"),
)


class _Basis(NamedTuple):
    """What a row was made from, and what the list shows of it beside the table's values."""

    key: str
    correction: Correction
    listed: dict[str, Any]


@dataclass(frozen=True)
class Answerer:
    """Answers for recordings. It travels to worker processes."""

    intake: Intake
    model: Model
    left_share: float

    def predict(self, beats: Beats, correction: Correction) -> Prediction:
        """The answer under a correction."""
        return predict(beats, self.model, correction=correction, left_share=self.left_share)

    def row(self, corrections: Corrections, source: Source) -> Row:
        """A recording's row, under its saved correction."""
        beats = self.intake.beats(source)
        correction = corrections.of(beats.recording) or Correction()
        return _row(self.predict(beats, correction), fingerprint(beats.recording), correction)


class Cohort:
    """Recordings by their place in the list. Any thread may call any method."""

    def __init__(self, sources: Sequence[Source], answerer: Answerer, corrections: Corrections):
        self.sources, self._answerer, self._corrections = sources, answerer, corrections
        self._rows: list[Row | None] = [None] * len(sources)
        self._revision = 1  # rises with each change to a row
        self._revisions = [self._revision] * len(sources)
        self._lock, self._answered = threading.RLock(), threading.Event()
        self._opened = lru_cache(KEPT)(self._open)
        levels = zip(*(source.name.parent.parts for source in sources), strict=False)
        self._shared_folders = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))

    def answer_all(self, workers: int | None) -> None:
        """Fill in the rows, in order."""
        job = partial(_in_background, os.getpid(), partial(self._answerer.row, self._corrections))
        for index, row in enumerate(rows_of(job, self.sources, workers)):
            with self._lock:
                if self._rows[index] is None:
                    self._keep(index, row)
        self._answered.set()

    def news(self, since: int) -> dict[str, Any]:
        """The rows that changed after a revision."""
        self._catch_up(most=5)
        with self._lock:
            changed = [k for k, revision in enumerate(self._revisions) if revision > since]
            rows, file = list(map(self._listed, changed)), str(self._corrections.path.absolute())
            return {"revision": self._revision, "rows": rows, "corrections": file}

    def table(self) -> list[Row]:
        """Every row, under the corrections as they are now. It waits for those still to come."""
        self._answered.wait()
        self._catch_up(most=None)
        return [row for row in self._rows if row]

    def prediction(self, index: int) -> tuple[Prediction, Correction]:
        """A recording's answer, and the correction that it rests on."""
        beats, key = self._opened(index)
        correction = self._corrections[key]
        return self._answerer.predict(beats, correction), correction

    def signals(self, index: int, chunk: int) -> bytes:
        """(12, up to CHUNK_MS) cleaned mV at 1 kHz, as little-endian float32."""
        start = chunk * CHUNK_MS
        return self._opened(index)[0].signals[:, start : start + CHUNK_MS].astype("<f4").tobytes()

    def state(self, index: int) -> dict[str, Any]:
        """All that the page shows of a recording, but for its signals."""
        beats, key = self._opened(index)
        with self._lock:
            self._corrections.reload()
            correction = self._corrections[key]
            try:
                found = self._answerer.predict(beats, correction)
            except InputError as error:  # shown all the same, so that it can be reset
                state = self._state(index, self._answerer.predict(beats, Correction()), correction)
                cause = str(error).removeprefix(f"{self.sources[index].file}: ")
                text = sentence(f"the saved corrections do not fit, so reset the beats: {cause}")
                state["summary"] |= vars(Summary(None, "No answer", text, "", [], []))
                return state | {"has_heart": False}
            self._renew(index, found, key, correction)
            return self._state(index, found, correction)

    def change(self, index: int, patch: dict[str, Any]) -> dict[str, Any]:
        """Save a patch of a correction. Returns the new `state`, with the patch to `undo`."""
        beats, key = self._opened(index)
        found, undo = None, None

        def changed(saved: Correction) -> Correction:
            nonlocal found, undo
            correction, undo = _patched(saved, patch)
            found = self._answerer.predict(beats, correction)  # what it refuses is not saved
            return correction

        with self._lock:
            self._corrections.update(key, self.sources[index].file, changed)
            assert found is not None
            self._renew(index, found, key, self._corrections[key])
            return self._state(index, found, self._corrections[key]) | {"undo": undo}

    def _open(self, index: int) -> tuple[Beats, str]:
        beats = self._answerer.intake.beats(self.sources[index])
        return beats, fingerprint(beats.recording)

    def _keep(self, index: int, row: Row) -> None:
        self._revision += 1
        self._rows[index], self._revisions[index] = row, self._revision

    def _catch_up(self, most: int | None) -> None:
        """Answer anew where another program, or a copy of the recording, changed a correction."""
        with self._lock:
            self._corrections.reload()
            stale = [
                (index, row)
                for index, row in enumerate(self._rows)
                if row and row.shown and row.shown.correction != self._corrections[row.shown.key]
            ]
        for index, old in stale[:most]:
            row = attempt(partial(self._answerer.row, self._corrections), self.sources[index])
            with self._lock:
                if self._rows[index] is old:
                    self._keep(index, row)

    def _listed(self, index: int) -> dict[str, Any]:
        row, source = self._rows[index], self.sources[index]
        name = str(PurePosixPath(*source.name.parts[self._shared_folders :]))
        known = {"index": index, "revision": self._revisions[index], "name": name}
        if row is None:
            return known | {"file": source.file, "pending": True}
        if row.error:
            return known | {"file": source.file, "error": row.error.removeprefix(f"{row.file}: ")}
        return known | {name: row.values[name] for name in _LISTED} | row.shown.listed

    def _renew(self, index: int, found: Prediction, key: str, correction: Correction) -> None:
        if not ((row := self._rows[index]) and row.shown and row.shown[:2] == (key, correction)):
            self._keep(index, _row(found, key, correction))

    def _state(self, index: int, found: Prediction, correction: Correction) -> dict[str, Any]:
        beats, _ = self._opened(index)
        shape = found.answers[0].shape if found.answers else None
        used = shape.beats.tolist() if shape else []
        onsets, now = found.beats.qrs[:, 0].tolist(), found.beats
        answered = shape and [shape.onset_ms, shape.onset_ms + shape.morphology.qrs_ms]
        own_qrs = correction.bounds_ms is not None
        typical = (
            None
            if own_qrs or not shape
            else min(used, key=lambda k: abs(onsets[k] - shape.onset_ms))
        )
        columns = beats.qrs.sum(axis=1) // 2, *now.qrs.T, now.kind, beats.kind, now.shape
        names = "key", "onset", "offset", "kind", "found", "shape"
        shown = beats.signals[:, :CHUNK_MS]
        return {
            "row": self._listed(index),
            "summary": vars(summarise(found)),
            "correction": _fields(correction),
            "beats": [
                dict(zip(names, beat, strict=True))
                for beat in zip(*(column.tolist() for column in columns), strict=True)
            ],
            "used": used,
            "typical": typical,
            "chosen": found.chosen,
            "answered_ms": answered,
            "has_heart": found.position_mm is not None,
            "start_ms": round(1000 * beats.recording.start_s),
            "duration_ms": beats.signals.shape[1],
            "chunk_ms": CHUNK_MS,
            "size_mv": float(np.percentile(np.abs(shown).max(axis=1), 75)),
            "calibrated": beats.recording.calibrated,
            "lacking": beats.lacking,
            "noise": [
                [lead, *stretch]
                for lead in range(len(LEADS))
                for stretch in beats.noise.stretches(lead).tolist()
            ],
        }


def _in_background(server: int, job: Callable[[Source], Row], source: Source) -> Row:
    """A worker process leaves the cores to the server and the browser when those need them."""
    if os.getpid() != server and hasattr(os, "nice"):
        os.nice(max(0, NICENESS - os.nice(0)))
    return job(source)


def _row(found: Prediction, key: str, correction: Correction) -> Row:
    listed = {"p": found.p_side, "headline": found.side and headline(found.main)}
    listed["doubts"] = [finding.text for finding in doubts(found)]
    if found.answers:
        rows, typical = found.answers[0].shape.rows, found.answers[0].shape.typical
        beat = rows.ecg[typical, THUMBNAIL_LEADS, 30:250:4]
        listed["thumbnail"] = (
            np.rint(100 * beat / max(np.abs(beat).max(), 1e-6)).astype(int).tolist()
        )
    return row_of(found, correction, _Basis(key, correction, listed))


def _fields(correction: Correction) -> dict[str, Any]:
    """A correction as the page sees it, with changed beats under their times."""
    return vars(correction) | {
        "kinds": {f"{time:.12g}": kind for time, kind in correction.kinds},
        "bounds": {f"{time:.12g}": [*bounds] for time, *bounds in correction.bounds},
    }


def _patched(saved: Correction, patch: dict[str, Any]) -> tuple[Correction, dict[str, Any] | None]:
    """The correction after a patch, and the patch that undoes it, if it changed anything.

    A patch names only what changes, so that two tabs keep each other's work. In `kinds` and
    `bounds`, null removes a beat's entry. `note` is the text that was edited, then the new text.
    """
    fields, undo = _fields(saved), dict[str, Any]()
    try:
        for name, value in patch.items():
            undo[name] = fields[name]
            if name in ("kinds", "bounds"):
                undo[name] = {time: fields[name].get(time) for time in value}
                value = {time: x for time, x in (fields[name] | value).items() if x is not None}
            elif name == "note":
                edited, text = value
                unseen = saved.note != edited and saved.note not in text
                value = f"{saved.note}\n{text}".strip() if unseen else text
                undo[name] = [value, saved.note]
            fields[name] = value
        kinds = list(fields["kinds"].items())
        bounds = [(time, *pair) for time, pair in fields["bounds"].items()]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError("that is no change to a correction") from error
    correction = as_correction(fields | {"kinds": kinds, "bounds": bounds})
    return correction, undo if correction != saved else None
