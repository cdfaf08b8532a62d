"""DeLong's test of two AUCs on the same cases, which may come in clusters."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import norm, rankdata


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
    """Compare two (N,) scores of the (N,) boolean `truth`; None if it holds one class only.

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
    return DeLong(aucs[0], aucs[1], z, float(2 * norm.sf(abs(z))))


def _components(truth: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """For each case, the share of the other class that it is rightly ordered against."""
    below = rankdata(scores)
    for members in (truth, ~truth):
        below[members] -= rankdata(scores[members])
    return np.where(truth, below / (~truth).sum(), 1 - below / truth.sum())


def _bessel(count: int | np.integer) -> float:
    return float(count / (count - 1))
