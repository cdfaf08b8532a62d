"""Scores by vote, with intervals from a bootstrap over subjects."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from ectopy.datasets.file import Dataset
from ectopy.origins import LVOT, OTHER, RVOT

FIGURES = ("balanced_accuracy", "auc", "sensitivity", "specificity", "accuracy", "f1")
NO_SIDE = "none"  # the answer to a vote that was refused
LEAST_P = 0.001  # of the true side, in the log loss


@dataclass(frozen=True, eq=False)
class Votes:
    """One answer for each (subject, site, placement): one a patient, one a simulated row."""

    subject: np.ndarray  # (V,)
    lvot: np.ndarray  # (V,) bool, the truth
    p_lvot: np.ndarray  # (V,) the mean over the vote's beats
    answer: np.ndarray | None = None  # (V,) LVOT, RVOT, other or NO_SIDE; else `p_lvot` decides

    @property
    def sides(self) -> np.ndarray:
        """(V,) what each vote was answered."""
        return np.where(self.p_lvot >= 0.5, LVOT, RVOT) if self.answer is None else self.answer

    @property
    def right(self) -> np.ndarray:
        """(V,) whether that is its true side."""
        return self.sides == np.where(self.lvot, LVOT, RVOT)

    @property
    def has_both_sides(self) -> bool:
        return bool(self.lvot.any() and not self.lvot.all())

    @property
    def even_weights(self) -> np.ndarray:
        """(V,) weights under which the two sides count equally."""
        return 1 / np.bincount(self.lvot)[self.lvot.astype(int)]

    @classmethod
    def of(
        cls,
        subject: np.ndarray,
        side: np.ndarray,
        p_lvot: np.ndarray,
        answer: np.ndarray | None = None,
    ) -> Self:
        """The votes whose true `side` is LVOT or RVOT.

        A NaN in `p_lvot` leaves its vote out. With `answer` it stays, as a miss at a half.
        """
        cast = np.isin(side, (LVOT, RVOT))
        if answer is None:
            cast &= ~np.isnan(p_lvot)
        p_lvot, said = np.nan_to_num(p_lvot, nan=0.5), None if answer is None else answer[cast]
        return cls(subject[cast], side[cast] == LVOT, p_lvot[cast], said)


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


def first_rows(index: np.ndarray) -> np.ndarray:
    """(V,) the first row of each vote, from `vote_index`."""
    return np.unique(index, return_index=True)[1]


def vote_means(index: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(V,) the mean of `values` (N,) over each vote's rows that are not NaN; else NaN."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.bincount(index, np.where(known, values, 0)) / np.bincount(index, known)


def votes(data: Dataset, p_lvot: np.ndarray) -> Votes:
    """The votes that are labelled LVOT or RVOT, and have a row whose `p_lvot` is not NaN."""
    index = vote_index(data)
    first = first_rows(index)
    return Votes.of(data.subject[first], data.side[first], vote_means(index, p_lvot))


def balanced_accuracy(cast: Votes) -> float | None:
    """The mean of sensitivity and specificity, without the cost of an interval."""
    if not cast.has_both_sides:
        return None
    right = cast.right
    return float(right[cast.lvot].mean() + right[~cast.lvot].mean()) / 2


def log_loss(cast: Votes) -> float | None:
    """With the sides counting equally, so that guessing gives 0.69."""
    if not cast.has_both_sides:
        return None
    p_true = np.where(cast.lvot, cast.p_lvot, 1 - cast.p_lvot).clip(LEAST_P)
    return float(np.average(-np.log(p_true), weights=cast.even_weights))


def score(cast: Votes, resamples: int = 1000, seed: int = 0) -> Scores:
    """Every figure, with percentile intervals where there are two subjects or more."""
    names, subject = np.unique(cast.subject, return_inverse=True)
    rank, sides = np.unique(cast.p_lvot, return_inverse=True)[1], cast.sides
    cell = 3 * cast.lvot + np.select([sides == RVOT, sides == LVOT], [0, 1], 2)
    point = _figures(cell, rank, np.ones(len(cell)))

    rng = np.random.default_rng(seed)
    draws = np.full((resamples if len(names) > 1 else 0, len(FIGURES)), np.nan)
    for draw in draws:
        times_drawn = np.bincount(rng.integers(len(names), size=len(names)), minlength=len(names))
        draw[:] = _figures(cell, rank, times_drawn[subject])

    answers = (LVOT, RVOT) if cast.answer is None else (LVOT, RVOT, OTHER, NO_SIDE)
    return Scores(
        len(names),
        len(cell),
        *(None if np.isnan(value) else float(value) for value in point),  # type: ignore
        intervals={name: _interval(draws[:, k]) for k, name in enumerate(FIGURES)},
        confusion={
            side: {said: int((sides[own] == said).sum()) for said in answers}
            for side, own in ((LVOT, cast.lvot), (RVOT, ~cast.lvot))
        },
    )


def _figures(cell: np.ndarray, rank: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """FIGURES for weighted votes, whose `rank` orders p_lvot.

    `cell` is 3 for a true LVOT, plus 0 for the answer RVOT, 1 for LVOT and 2 for any other.
    """
    counts = np.bincount(cell, weight, minlength=6).astype(float).reshape(2, 3)
    (tn, fp, _), (_, tp, _) = counts
    negatives, positives = counts.sum(axis=1)
    left, right = np.bincount(rank, weight * (cell >= 3)), np.bincount(rank, weight * (cell < 3))
    with np.errstate(invalid="ignore"):
        sensitivity, specificity = tp / positives, tn / negatives
        auc = left @ (right.cumsum() - right / 2) / (positives * negatives)
        accuracy, f1 = (tp + tn) / counts.sum(), 2 * tp / (tp + fp + positives)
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


def outflow_scores(side: np.ndarray, answer: np.ndarray) -> OutflowScores:
    """From each vote's true side and its answer (V,). A refusal is right for neither kind."""
    other = side == OTHER
    right = np.where(other, answer == OTHER, np.isin(answer, (LVOT, RVOT)))
    shares = (float(right[kind].mean()) if kind.any() else None for kind in (~other, other))
    return OutflowScores(int((~other).sum()), int(other.sum()), *shares)


def rank_scores(truth: np.ndarray, names: np.ndarray, shares: np.ndarray) -> RankScores | None:
    """From each vote's true place (V,), and its probabilities (V, K) of the places `names` (K,).

    Columns of one name are added. A true place that is not among the names counts as missed, and
    so does a vote whose probabilities are NaN.
    """
    places, cast = np.unique(names), truth != ""
    if not cast.any() or not len(places):
        return None
    p, truth = np.nan_to_num(shares[cast]) @ (names[:, None] == places), truth[cast]
    named = (places[np.argsort(-p)[:, :2]] == truth[:, None]) & p.any(axis=1, keepdims=True)
    return RankScores(
        len(truth),
        float(named[:, 0].mean()),
        float(named.any(axis=1).mean()),
        float(p.max(axis=1).mean()),
        float(np.unique(truth, return_counts=True)[1].max() / len(truth)),
    )


@dataclass(frozen=True)
class DeLong:
    """The first AUC against the second. `z` and the two-sided `p` are None without a variance."""

    first_auc: float
    second_auc: float
    z: float | None
    p: float | None


def delong_test(
    truth: np.ndarray, first: np.ndarray, second: np.ndarray, subject: np.ndarray | None = None
) -> DeLong | None:
    """DeLong's test of two (N,) scores of the (N,) boolean `truth`; None if it has one class.

    Cases of one `subject` are not independent, so their components are summed before the variance
    is taken (Obuchowski 1997). With one case a subject that is DeLong's own test.
    """
    truth = np.asarray(truth, bool)
    if truth.all() or not truth.any():
        return None
    components = [_components(truth, np.asarray(scores)) for scores in (first, second)]
    aucs = [float(values[truth].mean()) for values in components]
    deviation = components[0] - components[1] - (aucs[0] - aucs[1])
    cluster = np.arange(len(truth)) if subject is None else np.unique(subject, False, True)[1]
    positives, negatives = (np.bincount(cluster, members) for members in (truth, ~truth))
    with_positives, with_negatives = np.count_nonzero(positives), np.count_nonzero(negatives)
    if min(with_positives, with_negatives) < 2:
        return DeLong(aucs[0], aucs[1], None, None)

    left = np.bincount(cluster, deviation * truth) / positives.sum()
    right = np.bincount(cluster, deviation * ~truth) / negatives.sum()
    variance = (
        _bessel(with_positives) * left @ left
        + _bessel(with_negatives) * right @ right
        + 2 * _bessel(len(positives)) * left @ right
    )
    if variance < 1e-20:
        return DeLong(aucs[0], aucs[1], None, None)
    z = float((aucs[0] - aucs[1]) / np.sqrt(variance))
    return DeLong(aucs[0], aucs[1], z, float(2 * scipy.stats.norm.sf(abs(z))))


def _components(truth: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """For each case, the share of the other class that it is rightly ordered against."""
    below = scipy.stats.rankdata(scores)
    for members in (truth, ~truth):
        below[members] -= scipy.stats.rankdata(scores[members])
    return np.where(truth, below / (~truth).sum(), 1 - below / truth.sum())


def _bessel(count: int | np.integer) -> float:
    return float(count / (count - 1))
