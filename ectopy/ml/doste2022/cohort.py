"""A data set made ready for the analyses, with both representations worked out once."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from joblib import cpu_count
from scipy.special import expit

from ectopy.datasets.file import Dataset
from ectopy.ml.augmentation import recorded
from ectopy.ml.estimators import RbfSvm, default_c, standardiser
from ectopy.ml.features import features
from ectopy.ml.qrs import complexes, joined, raw_samples
from ectopy.ml.scores import Votes, balanced_accuracy, first_rows, score, vote_index, vote_means
from ectopy.ml.sets import (
    Fold,
    balanced,
    is_simulated,
    pooled,
    row_folds,
    subject_folds,
    vote_weights,
)
from ectopy.origins import LVOT

MOST_THREADS = 8
RAW, FEATURES = "raw", "features"
BY_ROW, BY_SUBJECT = "by_row", "by_subject"
HELD_OUT = "held-out hearts"

Results = dict[str, Any]  # plain JSON
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True, eq=False)
class Cohort:
    """Labelled rows. Under `shuffled`, whatever learns from them gets the labels at random."""

    name: str
    data: Dataset
    qrs: np.ndarray
    tables: dict[str, np.ndarray]  # RAW and FEATURES
    seed: int
    shuffled: bool
    as_recorded: "Cohort | None" = None  # the same rows with recording effects, to train on

    @classmethod
    def of(cls, name: str, data: Dataset, seed: int, shuffled: bool, effects: bool = False) -> Self:
        data = replace(data, sinus=None, sinus_qrs=None)
        twin = cls._cut(name, recorded(data, seed), seed, shuffled) if effects else None
        return replace(cls._cut(name, data, seed, shuffled), as_recorded=twin)

    @classmethod
    def _cut(cls, name: str, data: Dataset, seed: int, shuffled: bool) -> Self:
        end, qrs = data.qrs.max(), complexes(data)
        data = replace(data, ecg=data.ecg[..., :end], length=np.minimum(data.length, end))
        return cls(name, data, qrs, represented(qrs), seed, shuffled)

    def __len__(self) -> int:
        return len(self.data)

    @cached_property
    def lvot(self) -> np.ndarray:
        return self.data.side == LVOT

    @cached_property
    def vote(self) -> np.ndarray:
        return vote_index(self.data)

    @cached_property
    def first(self) -> np.ndarray:
        """The first row of each vote."""
        return first_rows(self.vote)

    @cached_property
    def weight(self) -> np.ndarray:
        return vote_weights(self.vote)

    @property
    def default_c(self) -> float:
        """The C with which `train` would fit an SVM to these rows."""
        return default_c(int(is_simulated(self.data).sum()))

    @property
    def has_both_sides(self) -> bool:
        return bool(self.lvot.any() and not self.lvot.all())

    def take(self, rows: np.ndarray) -> Self:
        tables = {name: table[rows] for name, table in self.tables.items()}
        data, twin = self.data.take(rows), self.as_recorded and self.as_recorded.take(rows)
        return replace(self, data=data, qrs=self.qrs[rows], tables=tables, as_recorded=twin)

    def taught(self, rows: np.ndarray | None = None) -> "Cohort":
        """These rows as a training set. Every analysis takes its training rows from here."""
        part = self.as_recorded or self
        part = part if rows is None else part.take(rows)
        if not self.shuffled:
            return part
        order = np.random.default_rng([self.seed, *([] if rows is None else rows)]).permutation(
            len(part)
        )
        labels: dict[str, Any] = {
            name: getattr(part.data, name)[order] for name in ("side", "region", "site")
        }
        return replace(part, data=replace(part.data, **labels))

    def plus(self, other: "Cohort") -> Self:
        return replace(
            self,
            as_recorded=self.as_recorded and self.as_recorded.plus(other.as_recorded or other),
            name=f"{self.name} + {other.name}",
            data=pooled([self.data, other.data]),
            qrs=joined(self.qrs, other.qrs),
            tables={k: np.vstack([table, other.tables[k]]) for k, table in self.tables.items()},
        )

    def folds(self, split: str = BY_SUBJECT, count: int = 5) -> list[Fold]:
        if split == BY_ROW:
            return row_folds(self.lvot, count, self.seed)
        return subject_folds(self.data.subject, self.lvot, count, self.seed)

    def svm_margins(self, table: np.ndarray, tests: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The margins on `tests` of an SVM with the default C and γ, fitted to `table`."""
        return svm_margins(table, self.lvot, self.weight, tests, C=self.default_c)

    def votes(self, margin: np.ndarray) -> Votes:
        """From a margin for each row, positive for LVOT."""
        p_lvot = vote_means(self.vote, expit(margin))
        return Votes(self.data.subject[self.first], self.lvot[self.first], p_lvot)

    def accuracy(self, margin: np.ndarray | None) -> float | None:
        """Balanced, by vote."""
        return None if margin is None else balanced_accuracy(self.votes(margin))

    def scores(self, margin: np.ndarray | None) -> Results | None:
        """Every figure, with its interval and the confusion matrix."""
        return None if margin is None else asdict(score(self.votes(margin), seed=self.seed))


def represented(qrs: np.ndarray) -> dict[str, np.ndarray]:
    """Both representations of complexes."""
    return {RAW: raw_samples(qrs).astype(float), FEATURES: features(qrs)}


def standardised(train: np.ndarray, others: Sequence[np.ndarray] = ()) -> list[np.ndarray]:
    """`train` and `others`, as the method svm-features scales them when it learns from `train`."""
    scaler = standardiser().fit(train)
    return [scaler.transform(table) if len(table) else table for table in (train, *others)]


def svm_margins(
    train: np.ndarray,
    lvot: np.ndarray,
    weight: np.ndarray,
    tests: Sequence[np.ndarray],
    **hyperparameters: float,
) -> list[np.ndarray]:
    """Fit one SVM with the sides balanced, and give its margins on each table of `tests`."""
    svm = RbfSvm(**hyperparameters).fit(train, lvot, balanced(lvot, weight))
    return [svm.decision_function(table) for table in tests]


def in_parallel(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """`work` for each item, on threads: libsvm, the trees and NumPy all release the lock."""
    pool = ThreadPoolExecutor(min(cpu_count(), MOST_THREADS))
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
