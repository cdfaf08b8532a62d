"""A sample of the training beats, to show the nearest ones and to tell when none is near."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ectopy.datasets.file import Dataset
from ectopy.ml.arrays import Arrays
from ectopy.ml.qrs import (
    AREA,
    complexes,
    interval_means,
    levelled,
    raw_samples,
    unit_vectors,
    widths,
)
from ectopy.ml.sets import is_focus

MOST_BEATS, SAMPLES = 900, 24
RARE = 0.5  # per cent of the training beats
ALWAYS_FAMILIAR, NEVER_FAMILIAR = 0.85, 0.6  # correlations; assumed
WIDTH_MARGIN_MS = 25


class Neighbour(NamedTuple):
    """A simulated training beat."""

    site: str
    side: str
    correlation: float  # over all leads together
    qrs: np.ndarray  # (12, SAMPLES) max-abs normalised


@dataclass(frozen=True, eq=False)
class Atlas(Arrays):
    """Training beats at a low resolution, and the limits of what is familiar."""

    qrs: np.ndarray  # (M, 12, SAMPLES) int8; 127 is the beat's peak
    site: np.ndarray  # (M,)
    side: np.ndarray  # (M,)
    simulated: np.ndarray  # (M,) bool
    least_correlation: np.ndarray  # ()
    width_range_ms: np.ndarray  # (2,)
    level: np.ndarray  # () bool: whether limb and chest leads are compared each at their own scale

    def __post_init__(self) -> None:
        shapes = {column.shape for column in (self.site, self.side, self.simulated)}
        if shapes != {self.qrs.shape[:1]} or self.qrs.shape[1:-1] != (12,) or not self.qrs.size:
            raise ValueError("the training beats' arrays do not fit together")
        limits = self.least_correlation, self.width_range_ms
        if [(limit.shape, limit.dtype.kind) for limit in limits] != [((), "f"), ((2,), "f")]:
            raise ValueError("the limits of what is familiar are not numbers")

    @classmethod
    def fit(cls, data: Dataset, as_recorded: Dataset, simulated: np.ndarray, seed: int) -> Self:
        """The limit is the correlation that nearly all beats reach with another subject's.

        `as_recorded` holds the same rows with their effects, as a patient's beat would come.
        """
        qrs = complexes(data)
        beats = interval_means(qrs, SAMPLES)
        kept = np.sort(np.random.default_rng(seed).permutation(len(data))[:MOST_BEATS])
        trials = interval_means(complexes(as_recorded), SAMPLES)
        correlations = _vectors(trials, level=True) @ _vectors(beats[kept], level=True).T
        subject = np.unique(data.subject, return_inverse=True)[1]
        correlations[subject[:, None] == subject[kept]] = -1
        least = np.percentile(correlations.max(axis=1), RARE)
        shortest, longest = np.percentile(widths(qrs), [RARE, 100 - RARE])
        return cls(
            np.rint(127 * beats[kept]).astype(np.int8),
            np.where(is_focus(data), data.region, data.site)[kept],
            data.side[kept],
            simulated[kept],
            np.array(np.clip(least, NEVER_FAMILIAR, ALWAYS_FAMILIAR)),
            np.array([shortest - WIDTH_MARGIN_MS, longest + WIDTH_MARGIN_MS]),
            np.array(True),
        )

    def joined(self, other: Self) -> Self:
        """The beats of both, with the wider of their limits."""
        columns = ("qrs", "site", "side", "simulated")
        ranges = np.r_[self.width_range_ms, other.width_range_ms]
        return type(self)(
            **{k: np.concatenate([getattr(self, k), getattr(other, k)]) for k in columns},
            least_correlation=np.minimum(self.least_correlation, other.least_correlation),
            width_range_ms=np.array([ranges.min(), ranges.max()]),
            level=self.level,
        )

    def correlations(self, qrs: np.ndarray) -> np.ndarray:
        """(M,) of one complex (12, T) with each kept beat."""
        beat = interval_means(qrs[None], self.qrs.shape[2])
        return self._kept @ _vectors(beat, bool(self.level))[0]

    @cached_property
    def _kept(self) -> np.ndarray:
        return _vectors(self.qrs / 127, bool(self.level))

    def nearest(self, qrs: np.ndarray, count: int = 5) -> list[Neighbour]:
        """The simulated beats that are most like one complex (12, T)."""
        correlations = self.correlations(qrs)
        order = np.argsort(-correlations)
        return [
            Neighbour(
                str(self.site[k]), str(self.side[k]), float(correlations[k]), self.qrs[k] / 127
            )
            for k in order[self.simulated[order].astype(bool)][:count]
        ]

    def strangeness(self, qrs: np.ndarray) -> str | None:
        """Why one complex (12, T) is unlike the training data, if it is."""
        best, width = self.correlations(qrs).max(), widths(qrs[None])[0]
        shortest, longest = self.width_range_ms
        if best < self.least_correlation:
            return (
                f"its best correlation with a training beat is {best:.2f},"
                f" and a familiar beat reaches {self.least_correlation:.2f}"
            )
        if not shortest <= width <= longest:
            return (
                f"its QRS lasts {width} ms, and a familiar one {shortest:.0f} to {longest:.0f} ms"
            )
        return None


def _vectors(beats: np.ndarray, level: bool) -> np.ndarray:
    """Their products are correlations over all leads together, with the waves aligned."""
    return unit_vectors(raw_samples(levelled(beats) if level else beats, AREA))
