"""Scores by vote, with intervals from a bootstrap over subjects."""

from dataclasses import dataclass

import numpy as np

from ectopy.datasets.file import Dataset
from ectopy.origins import LVOT, OTHER, RVOT

FIGURES = ("balanced_accuracy", "auc", "sensitivity", "specificity", "accuracy", "f1")


@dataclass(frozen=True, eq=False)
class Votes:
    """One answer for each (subject, site, placement): one a patient, one a simulated row."""

    subject: np.ndarray  # (V,)
    lvot: np.ndarray  # (V,) bool, the truth
    p_lvot: np.ndarray  # (V,) the mean over the vote's beats


@dataclass(frozen=True)
class Scores:
    """How well votes were answered: each figure is from 0 to 1, with LVOT as the positive side.

    A figure that the votes cannot give, such as sensitivity with no LVOT, is None. `intervals`
    holds each figure's 95 % interval, and `confusion[true side][answer]` counts the votes.
    """

    subjects: int
    votes: int
    balanced_accuracy: float | None
    auc: float | None
    sensitivity: float | None
    specificity: float | None
    accuracy: float | None
    f1: float | None
    intervals: dict[str, tuple[float, float] | None]  # 95 %, for each of FIGURES
    confusion: dict[str, dict[str, int]]  # [true side][answer]


def vote_index(data: Dataset) -> np.ndarray:
    """(N,) the number of the vote to which each row belongs, from 0 without gaps."""
    keys = (data.subject, data.site, data.placement, data.side)
    codes = np.column_stack([np.unique(key, return_inverse=True)[1] for key in keys])
    return np.unique(codes, axis=0, return_inverse=True)[1].ravel()


def vote_means(index: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(V,) the mean of `values` (N,) over each vote's rows that are not NaN; else NaN."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.bincount(index, np.where(known, values, 0)) / np.bincount(index, known)


def votes(data: Dataset, p_lvot: np.ndarray) -> Votes:
    """The votes that are labelled LVOT or RVOT, and have a row whose `p_lvot` is not NaN."""
    index = vote_index(data)
    first, means = np.unique(index, return_index=True)[1], vote_means(index, p_lvot)
    cast = np.isin(data.side[first], (LVOT, RVOT)) & ~np.isnan(means)
    return Votes(data.subject[first[cast]], data.side[first[cast]] == LVOT, means[cast])


def balanced_accuracy(cast: Votes) -> float | None:
    """The mean of sensitivity and specificity, without the cost of an interval."""
    if cast.lvot.all() or not cast.lvot.any():
        return None
    right = (cast.p_lvot >= 0.5) == cast.lvot
    return float(right[cast.lvot].mean() + right[~cast.lvot].mean()) / 2


def score(cast: Votes, resamples: int = 1000, seed: int = 0) -> Scores:
    """Every figure, with percentile intervals where there are two subjects or more."""
    names, subject = np.unique(cast.subject, return_inverse=True)
    rank = np.unique(cast.p_lvot, return_inverse=True)[1]
    answer = cast.p_lvot >= 0.5
    cell = 2 * cast.lvot + answer
    point = _figures(cell, rank, np.ones(len(cell)))

    rng = np.random.default_rng(seed)
    draws = np.full((resamples if len(names) > 1 else 0, len(FIGURES)), np.nan)
    for draw in draws:
        times_drawn = np.bincount(rng.integers(len(names), size=len(names)), minlength=len(names))
        draw[:] = _figures(cell, rank, times_drawn[subject])

    tn, fp, fn, tp = np.bincount(cell, minlength=4).tolist()
    return Scores(
        len(names),
        len(cell),
        *(None if np.isnan(value) else float(value) for value in point),  # type: ignore
        intervals={name: _interval(draws[:, k]) for k, name in enumerate(FIGURES)},
        confusion={LVOT: {LVOT: tp, RVOT: fn}, RVOT: {LVOT: fp, RVOT: tn}},
    )


def _figures(cell: np.ndarray, rank: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """FIGURES for weighted votes; `cell` is 2 × truth + answer, and `rank` orders p_lvot."""
    tn, fp, fn, tp = np.bincount(cell, weight, minlength=4).astype(float)
    left, right = np.bincount(rank, weight * (cell >= 2)), np.bincount(rank, weight * (cell < 2))
    with np.errstate(invalid="ignore"):
        sensitivity, specificity = tp / (tp + fn), tn / (tn + fp)
        auc = left @ (right.cumsum() - right / 2) / ((tp + fn) * (tn + fp))
        accuracy, f1 = (tp + tn) / (tp + tn + fp + fn), 2 * tp / (2 * tp + fp + fn)
    return np.array([(sensitivity + specificity) / 2, auc, sensitivity, specificity, accuracy, f1])


def _interval(draws: np.ndarray) -> tuple[float, float] | None:
    draws = draws[~np.isnan(draws)]
    if not len(draws):
        return None
    low, high = np.percentile(draws, [2.5, 97.5])
    return float(low), float(high)


@dataclass(frozen=True)
class OutflowScores:
    """How well `p_outflow`, cut at a half, parts outflow origins from the others."""

    outflow_votes: int
    other_votes: int
    sensitivity: float | None  # the share of outflow votes that are called so
    specificity: float | None


@dataclass(frozen=True)
class RankScores:
    """How often the true place is named, over the votes that are labelled with one."""

    votes: int
    top_1: float
    top_2: float
    claimed: float  # the mean probability of the first place; honest if it is near `top_1`
    commonest: float  # what always naming these votes' commonest place would score


def outflow_scores(data: Dataset, p_outflow: np.ndarray) -> OutflowScores:
    """From a probability (N,) for each row."""
    index = vote_index(data)
    other = data.side[np.unique(index, return_index=True)[1]] == OTHER
    right = (vote_means(index, p_outflow) < 0.5) == other
    shares = (float(right[kind].mean()) if kind.any() else None for kind in (~other, other))
    return OutflowScores(int((~other).sum()), int(other.sum()), *shares)


def rank_scores(
    data: Dataset, truth: np.ndarray, names: np.ndarray, shares: np.ndarray
) -> RankScores | None:
    """From each row's true place (N,), and its probabilities (N, K) of the places `names` (K,).

    Columns of one name are added. A true place that is not among the names counts as missed.
    """
    index, places = vote_index(data), np.unique(names)
    p = np.column_stack([vote_means(index, shares[:, names == one].sum(axis=1)) for one in places])
    truth = truth[np.unique(index, return_index=True)[1]]
    cast = (truth != "") & ~np.isnan(p).any(axis=1)
    if not cast.any():
        return None
    named = places[np.argsort(-p[cast])[:, :2]] == truth[cast, None]
    return RankScores(
        int(cast.sum()),
        float(named[:, 0].mean()),
        float(named.any(axis=1).mean()),
        float(p[cast].max(axis=1).mean()),
        float(np.unique(truth[cast], return_counts=True)[1].max() / cast.sum()),
    )
