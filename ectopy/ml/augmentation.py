"""More to learn from: simulated beats as a recorder would give them, and mixtures of beats.

Mixup follows Doste 2022, section 2.4.3, and Zhang 2018.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ectopy.datasets.file import Dataset
from ectopy.ecg.recorder import INDEPENDENT, Recorders, jittered, misfit
from ectopy.ml.qrs import joined, normalised, stretched, widths

_BATCH = 128
ALPHA, BETA = 5.0, 1.5
MIXTURES_A_ROW = 2  # which takes DS-2496 to DS-7488
MEAN_WEIGHT = 0.78  # of a mixture: the mean of the larger of λ and 1 - λ

# Regions that touch each other, read from the paper's Figure 4; the cusps from the anatomy.
NEIGHBOURS = (
    ("NCC", "RCC"),
    ("NCC", "LCC"),
    ("NCC", "AMC"),
    ("RCC", "LCC-RCC"),
    ("LCC-RCC", "LCC"),
    ("LCC", "AMC"),
    ("LCC", "summit"),
    ("AMC", "summit"),
    ("RCC", "posteroseptal"),
    ("LCC-RCC", "posteroseptal"),
    ("LCC", "anteroseptal"),
    ("summit", "anteroseptal"),
    ("posteroseptal", "anteroseptal"),
    ("posteroseptal", "free-wall"),
    ("anteroseptal", "free-wall"),
    ("pulmonary-left", "posteroseptal"),
    ("pulmonary-left", "anteroseptal"),
    ("pulmonary-anterior", "anteroseptal"),
    ("pulmonary-anterior", "free-wall"),
    ("pulmonary-right", "posteroseptal"),
    ("pulmonary-right", "free-wall"),
    ("pulmonary-left", "pulmonary-anterior"),
    ("pulmonary-anterior", "pulmonary-right"),
    ("pulmonary-right", "pulmonary-left"),
)


def recorded(data: Dataset, seed: int = 0, with_misfit: bool = True) -> Dataset:
    """A copy of `data`, each row with its own misfit, noise, filters, gains and bounds."""
    rng = np.random.default_rng(seed)
    signals = {k: column.copy() for k, column in data.columns().items() if column.ndim == 3}
    for start in range(0, len(data), _BATCH):
        recorders = Recorders.drawn(min(_BATCH, len(data) - start), rng)
        for column in signals.values():
            beats = column[start : start + _BATCH]
            if with_misfit:
                beats[:, INDEPENDENT] += misfit(beats[:, INDEPENDENT], rng)
            beats[:] = recorders.record(beats, rng)
    return replace(data, qrs=jittered(data.qrs, data.length, rng), **signals)  # type: ignore[arg-type]


class Examples(NamedTuple):
    """What a classifier is fitted on."""

    qrs: np.ndarray  # (N, 12, T) complexes
    label: np.ndarray  # (N,)
    weight: np.ndarray  # (N,)


def with_mixtures(
    examples: Examples,
    count: int,
    rng: np.random.Generator,
    neighbours: Collection[tuple[str, str]] | None = None,
) -> Examples:
    """`examples`, followed by `count` mixtures of random pairs of them.

    A mixture has the label of its larger share, and that share, λ, scales its weight. With
    `neighbours`, a pair's labels are either the same or listed there.
    """
    if count == 0:
        return examples
    qrs, label, weight = examples
    first = rng.integers(len(qrs), size=count)
    second = _partners(label, first, rng, neighbours)
    share = rng.beta(ALPHA, BETA, count)
    larger = np.where(share > 0.5, first, second)
    return Examples(
        joined(qrs, mixed(qrs[first], qrs[second], share)),
        np.r_[label, label[larger]],
        np.r_[weight, weight[larger] * np.maximum(share, 1 - share)],
    )


def mixed(first: np.ndarray, second: np.ndarray, share: np.ndarray) -> np.ndarray:
    """λ `first` + (1 - λ) `second`, aligned at both bounds; the duration is mixed as well."""
    width = np.rint(share * widths(first) + (1 - share) * widths(second)).astype(int)
    share = share.astype(first.dtype)[:, None, None]
    return normalised(share * stretched(first, width) + (1 - share) * stretched(second, width))


def _partners(
    label: np.ndarray,
    first: np.ndarray,
    rng: np.random.Generator,
    neighbours: Collection[tuple[str, str]] | None,
) -> np.ndarray:
    if neighbours is None:
        return rng.integers(len(label), size=len(first))
    second = np.empty_like(first)
    for name in np.unique(label):
        near = [name, *(other for pair in neighbours if name in pair for other in pair)]
        wanting = label[first] == name
        second[wanting] = rng.choice(np.flatnonzero(np.isin(label, near)), wanting.sum())
    return second
