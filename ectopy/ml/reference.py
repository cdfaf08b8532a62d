"""A sample of simulated beats, to show the one most like a patient's and to tell when none is."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ectopy.ecg.recorder import INDEPENDENT, twelve_leads
from ectopy.ml.arrays import Arrays
from ectopy.ml.qrs import ENERGY, energy_moments, interval_means, levelled, unit_vectors

MOST_BEATS, SAMPLES = 2400, 20


def outlines(qrs: np.ndarray) -> np.ndarray:
    """(N, 12, SAMPLES) complexes without their gains, their pace and their exact bounds."""
    return interval_means(levelled(qrs), SAMPLES, ENERGY)


@dataclass(frozen=True, eq=False)
class ReferenceBeats(Arrays):
    """The outlines of simulated beats. No patient's is ever among them."""

    beats: np.ndarray  # (M, 8, SAMPLES) int8, of I, II and V1 to V6; 127 is the beat's peak

    def __post_init__(self) -> None:
        if (
            self.beats.shape[1:] != (8, SAMPLES)
            or self.beats.dtype != np.int8
            or not self.beats.size
        ):
            raise ValueError("the reference beats are misshapen")

    @classmethod
    def of(cls, qrs: np.ndarray) -> Self:
        """From complexes (M, 12, T)."""
        return cls(np.rint(127 * outlines(qrs)[:, INDEPENDENT]).astype(np.int8))

    @cached_property
    def _vectors(self) -> np.ndarray:
        return unit_vectors(twelve_leads(self.beats.astype("f4")).reshape(len(self.beats), -1))

    def best(self, beats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For outlines (N, 12, SAMPLES): which is most like each, and their correlation."""
        vectors = unit_vectors(beats.reshape(len(beats), 12 * SAMPLES).astype("f4"))
        parts = np.array_split(vectors, len(vectors) // 2048 + 1)
        number = np.concatenate([(part @ self._vectors.T).argmax(axis=1) for part in parts])
        return number, np.einsum("nk,nk->n", vectors, self._vectors[number])

    def laid_over(self, number: int, qrs_mv: np.ndarray) -> np.ndarray:
        """(12, W) one of them at the pace and the gains of a patient's complex (12, W)."""
        (centre,), (spread,) = energy_moments(levelled(qrs_mv[None]))
        times = centre + spread * (6 * (np.arange(SAMPLES) + 0.5) / SAMPLES - 3)
        beat = twelve_leads(self.beats[[number]].astype(float))[0]
        fine = np.array([np.interp(np.arange(qrs_mv.shape[1]), times, lead) for lead in beat])
        own, wanted = (np.linalg.norm(x.reshape(2, -1), axis=1) for x in (fine, qrs_mv))
        return fine * np.repeat(wanted / own.clip(1e-9), 6)[:, None]
