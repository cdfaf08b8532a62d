"""`predict`'s answer as a place: on the average heart, or on the patient's own.

The mesher and the solvers load only when a heart has to be read or simulated.
"""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ectopy.deferred import deferred
from ectopy.ecg.beats.find import Beats
from ectopy.ecg.corrections import Correction
from ectopy.ecg.recording import Recording
from ectopy.errors import InputError
from ectopy.files import PathLike
from ectopy.ml.model import Model, load_model
from ectopy.ml.prediction import Prediction, answered, probability_text, selected
from ectopy.ml.verdicts import check_left_share
from ectopy.scalars import plain_scalars
from ectopy.ventricles import AHA_SEGMENTS

if TYPE_CHECKING:
    from ectopy.locating.personalise import Effort
    from ectopy.meshes.heart import Heart
    from ectopy.sim.settings import HeartSource

cache, personalise = deferred("ectopy.locating.cache"), deferred("ectopy.locating.personalise")
heart_file = deferred("ectopy.meshes.readers.heart_file")

MOST_THREADS = 8  # each holds a torso and a tissue's graph, and more gain little


@dataclass(frozen=True, eq=False)
class Location(Prediction):
    """A `Prediction` on the patient's heart, or on the average one.

    Attributes:
        given: What was used of the patient's own "heart", "torso" and "electrodes".
    """

    given: tuple[str, ...]
    locator: Locator = field(repr=False)

    @property
    def regions(self) -> dict[str, float]:
        """The probability of each region of the whole heart, the likeliest first."""
        return self.origins

    @property
    def region(self) -> str | None:
        """The likeliest region on the side that is named."""
        patches = self.model.patches
        own = set(patches.region[patches.side == self.side].tolist())
        return next((name for name in self.regions if name in own), None)

    @property
    def heart(self) -> Heart:
        """The heart that the position lies on. It is read when it is first asked for."""
        return self.locator.heart

    @property
    def position_in_file(self) -> list[float] | None:
        """The position in the heart file's own frame and units; None without a heart."""
        if self.position_mm is None or not self.given:
            return None
        return np.linalg.solve(self.locator.from_file, np.array(self.position_mm)).tolist()

    def __str__(self) -> str:
        """What `locate` prints."""
        if self.position_mm is None:
            return super().__str__()
        first, *rest = super().__str__().split("\n  ")
        heart = "the patient's heart" if self.given else "the average heart"
        point = ", ".join(f"{x:.0f}" for x in self.position_mm)
        place = f"within {self.radius_mm:.0f} mm of ({point}) on {heart}"
        if self.segment:
            place += f", in segment {self.segment} ({AHA_SEGMENTS[self.segment - 1]})"
        likely = [f"{name} {probability_text(p)}" for name, p in self.regions.items() if p >= 0.05]
        return "\n  ".join([first, place, "regions: " + ", ".join(likely), *rest])

    def as_dict(self) -> dict[str, Any]:
        """What `locate --json` prints: `predict`'s keys, with `regions` over the whole heart."""
        keys = super().as_dict()
        onset_ms, offset_ms = self.answers[0].bounds_ms if self.side else (None, None)
        return keys | {
            "region": self.region,
            "regions": keys["origins"],
            "position_in_file": self.position_in_file,
            "given": list(self.given),
            "onset_ms": onset_ms,
            "offset_ms": offset_ms,
        }


class Locator:
    """Finds where ectopic beats start in one heart.

    Args:
        heart: The patient's: a file, a `HeartFile` or a built-in heart's number. Without one the
            shipped model answers, as in `predict`. With one, beats are simulated in it for the
            first recording that needs an answer, and what is learnt is kept in the user's cache.
        threads: For the simulations; one a core by default.
        effort: How much is simulated.
    """

    @plain_scalars
    def __init__(
        self,
        heart: HeartSource | PathLike | None = None,
        *,
        threads: int | None = None,
        effort: Effort | None = None,
    ) -> None:
        if threads is not None and threads < 1:
            raise InputError(f"threads must be 1 or more, not {threads}")
        is_path = isinstance(heart, str | os.PathLike)
        self._source: Any = heart_file.HeartFile(path=heart) if is_path else heart
        self._threads, self._effort = min(threads or os.cpu_count() or 1, MOST_THREADS), effort
        self._model: Model | None = None
        self.from_file = np.eye(3)  # the heart file's coordinates to LPS mm
        if self._source is None:
            self._model = load_model()
            return
        self._key = cache.cache_key(self._source, effort)
        if kept := cache.recall(self._key):
            self._model, self.from_file = kept[0], np.array(kept[1]["from_file"])
        else:
            self.from_file = self.heart.from_file  # so that a bad file is refused at once

    @cached_property
    def heart(self) -> Heart:
        """The patient's heart, or the average one."""
        source = self._source
        return personalise.average_heart() if source is None else personalise.read_heart(source)

    @property
    def model(self) -> Model:
        """The model of this heart."""
        if self._model is None:
            effort = self._effort or personalise.Effort()
            model = personalise.personalised(self.heart, self._source, effort, self._threads)
            cache.remember(self._key, model, {"from_file": self.from_file.tolist()})
            self._model = model
        return self._model

    @property
    def given(self) -> tuple[str, ...]:
        """The parts that are the patient's own."""
        parts = [name for name in ("torso", "electrodes") if getattr(self._source, name, None)]
        return () if self._source is None else ("heart", *parts)

    @plain_scalars
    def locate(
        self,
        recording: Recording | Beats | PathLike,
        fs: float | None = None,
        *,
        beat_ms: float | None = None,
        bounds_ms: tuple[float, float] | None = None,
        correction: Correction | None = None,
        left_share: float = 0.5,
    ) -> Location:
        """The origin of the most frequent ectopic beat. The arguments are those of `predict`."""
        check_left_share(left_share)
        file, selection = selected(recording, fs, beat_ms, bounds_ms, correction)
        model = self._model or load_model() if selection.reason else self.model
        found = answered(file, selection, model, left_share)
        return Location(**vars(found), given=self.given, locator=self)


def locate(
    recording: Recording | Beats | PathLike,
    heart: HeartSource | PathLike | None = None,
    fs: float | None = None,
    *,
    beat_ms: float | None = None,
    bounds_ms: tuple[float, float] | None = None,
    correction: Correction | None = None,
    left_share: float = 0.5,
) -> Location:
    """Where a recording's ectopic beat starts.

    Args:
        recording: A file, a `Recording`, or the `Beats` that were found in one.
        heart: The patient's, as for `Locator`. Without it the numbers are those of `predict`.
        fs: The rate in Hz of a file that does not state it.
        beat_ms: Answer for the one beat at this time, whatever its kind.
        bounds_ms: Answer for the QRS between this onset and offset.
        correction: What a user decided of this recording in `review`.
        left_share: The share of LVOT origins among the clinic's outflow origins.
    """
    choice: dict[str, Any] = {"beat_ms": beat_ms, "bounds_ms": bounds_ms, "correction": correction}
    return Locator(heart).locate(recording, fs, left_share=left_share, **choice)
