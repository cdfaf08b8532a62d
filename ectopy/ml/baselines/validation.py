"""What the three baselines share: a validation cohort, its threshold, and the QRS alone."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ectopy.datasets.file import Dataset
from ectopy.errors import InputError
from ectopy.ml.rules import baselines
from ectopy.ml.scores import vote_index
from ectopy.ml.sets import Fold, balanced, subject_folds, vote_weights

FOLDS = 5  # the papers' tenth would be a single heart of eight
QRS_ALONE = "the QRS alone"
FADE_MS, FLAT_MS = 10, 100  # around a QRS that stands alone, and after it; assumed


def qrs_alone(data: Dataset) -> Dataset:
    """The rows without their sinus beats, and with a flat baseline before and after the QRS."""
    (onset, offset), time = data.qrs.T[..., None], np.arange(data.qrs.max() + FLAT_MS)
    held = np.minimum(time, data.length[:, None] - 1)[:, None]
    beats = np.take_along_axis(data.ecg, held, axis=2) - baselines(data.ecg, onset[:, 0])
    beats *= (1 - np.maximum(onset - time, time - offset) / FADE_MS).clip(0, 1)[:, None]
    length = np.full(len(data), len(time))
    return replace(data, ecg=beats, length=length, sinus=None, sinus_qrs=None)


def hold_out(subject: np.ndarray, truth: np.ndarray, seed: int) -> Fold:
    """Training rows, and the rows of a fifth of the subjects to validate on.

    With too few subjects to have both classes on either side, all rows serve for both.
    """
    for training, validation in subject_folds(subject, truth, FOLDS, seed):
        if truth[validation].any() and not truth[validation].all():
            return training, validation
    return np.arange(len(truth)), np.arange(len(truth))


def fair_weights(data: Dataset, *labels: np.ndarray) -> np.ndarray:
    """(N,) weights with a mean of 1: each vote counts once, then each of `labels` is balanced."""
    weight = vote_weights(vote_index(data))
    for label in labels:
        weight = balanced(label, weight)
    return weight / weight.mean()


def gmean_threshold(logit: np.ndarray, truth: np.ndarray, weight: np.ndarray) -> float:
    """The cut with the best √(sensitivity × specificity); of several, the one nearest to 0."""
    levels, rank = np.unique(logit, return_inverse=True)
    cuts = np.r_[0.0, (levels[1:] + levels[:-1]) / 2]
    under = np.searchsorted(levels, cuts)
    positives, negatives = (
        np.r_[0, np.bincount(rank, weight * members).cumsum()] for members in (truth, ~truth)
    )
    product = (positives[-1] - positives[under]) * negatives[under]
    best = cuts[np.isclose(product, product.max(), rtol=1e-9)]
    return float(best[np.abs(best).argmin()])


def check_options(settings: Mapping[str, Any], **allowed: range | tuple[str, ...]) -> None:
    """Refuse an option that is outside its range, or none of its choices."""
    for name, values in allowed.items():
        if settings[name] not in values:
            span = isinstance(values, range) and f"{values[0]} to {values[-1]}"
            wanted = span or f"one of {', '.join(map(str, values))}"
            raise InputError(f"option {name} is {settings[name]!r}; give {wanted}")
