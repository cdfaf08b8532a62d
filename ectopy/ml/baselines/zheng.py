"""Zheng 2021: boosted trees on ratios and differences of two beats' measurements.

All pairs of measurements are scored, and only the best are ever stored. A feature is a row
(operation, i, j) of integers: column i itself, i / j, or i - j.
"""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit

from ectopy.datasets.file import Dataset
from ectopy.deferred import require
from ectopy.errors import InputError
from ectopy.ml.arrays import Forest
from ectopy.ml.baselines.measurements import FEATURE_SETS
from ectopy.ml.baselines.validation import (
    QRS_ALONE,
    check_options,
    fair_weights,
    gmean_threshold,
    hold_out,
    qrs_alone,
)
from ectopy.ml.methods import State, Training, arrays_under, in_words
from ectopy.ml.sets import Fold
from ectopy.origins import LVOT

log = logging.getLogger(__name__)

OPTIONS = {"features": "automatic", "pairs": 2000, "trees": 400}
WITH_SINUS = "the ectopic and the sinus beat"
PLAIN, RATIO, DIFFERENCE = range(3)
MOST_USES = 8  # of one measurement in the kept ratios, and in the differences, lest all be alike
# All assumed: the paper gives no hyperparameters.
PARAMETERS = {
    "objective": "binary:logistic",
    "eta": 0.1,
    "max_depth": 3,
    "max_bin": 64,
    "min_child_weight": 0.2,
    "verbosity": 0,
}
COLUMNS_A_TREE = 32  # few, so that no answer hangs on one fragile feature
PATIENCE = 50  # trees without a lower validation loss
_ALONE = "alone."  # before the names under which the trees for the QRS alone are stored
_ROWS_AT_ONCE = 2048
_VALUES_AT_ONCE = 1 << 17  # stays in the processor's cache
_TINY = 1e-12


def summed(trees: Forest, table: np.ndarray) -> np.ndarray:
    """(N,) the logit of each row of an (N, F) table. Here a leaf's `share` is its part of that."""
    return len(trees.roots) * (trees(table) + 1) / 2


def chained(first: Forest, second: Forest, columns: int) -> Forest:
    """Both sets of trees, where the table of `second` starts after the `columns` of `first`."""
    nodes = len(first.share)
    return Forest(
        np.r_[first.roots, second.roots + nodes],
        np.r_[first.children, np.where(second.children < 0, -1, second.children + nodes)],
        np.r_[first.column, second.column + columns],
        np.r_[first.threshold, second.threshold],
        np.r_[first.share, second.share],
    )


def boost(
    table: np.ndarray,
    truth: np.ndarray,
    weight: np.ndarray,
    prior_logit: np.ndarray,
    split: Fold,
    most_trees: int,
    seed: int,
) -> tuple[Forest, np.ndarray]:
    """Trees that add to `prior_logit`, and each column's mean absolute SHAP value.

    They learn from the first rows of `split`, and stop by the loss on the second.
    """
    xgboost = require("xgboost", "boost")
    training, validation = (
        xgboost.DMatrix(
            table[rows], truth[rows], weight=weight[rows], base_margin=prior_logit[rows]
        )
        for rows in split
    )
    booster = xgboost.train(
        PARAMETERS | {"seed": seed, "colsample_bytree": min(COLUMNS_A_TREE / table.shape[1], 1)},
        training,
        most_trees,
        evals=[(validation, "validation")],
        early_stopping_rounds=PATIENCE,
        verbose_eval=False,
    )
    booster = booster[: booster.best_iteration + 1]
    shap = booster.predict(training, pred_contribs=True)[:, :-1]
    return trees_of(booster), np.average(np.abs(shap), axis=0, weights=weight[split[0]])


def trees_of(booster: Any) -> Forest:
    """The trees of an `xgboost.Booster`, read from its JSON model format."""
    trees = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]["trees"]
    sizes = [len(tree["left_children"]) for tree in trees]
    root = np.cumsum([0, *sizes[:-1]])
    left, right, column, value = (
        np.concatenate([tree[key] for tree in trees])
        for key in ("left_children", "right_children", "split_indices", "split_conditions")
    )
    children = np.column_stack([left, right])
    children = np.where(children < 0, -1, children + np.repeat(root, sizes)[:, None])
    # XGBoost goes left below a cut, and Forest at or below it. A leaf's "cut" is its value.
    cut = np.nextafter(value.astype(np.float32), np.float32(-np.inf))
    return Forest(root, children, column, cut, value)


def feature_values(values: np.ndarray, features: np.ndarray) -> np.ndarray:
    """(N, F) from (N, M) measurements and (F, 3) features. A ratio to 0, an absent wave, is 0."""
    operation, i, j = features.T
    result, other = values[:, i], values[:, j]
    np.subtract(result, other, out=result, where=operation == DIFFERENCE)
    np.divide(result, np.where(other == 0, np.inf, other), out=result, where=operation == RATIO)
    return result


def feature_name(feature: Sequence[int], names: Sequence[str]) -> str:
    """A feature in words."""
    operation, i, j = feature
    return names[i] if operation == PLAIN else f"{names[i]} {' /-'[operation]} {names[j]}"


def screen(
    values: np.ndarray, units: np.ndarray, truth: np.ndarray, weight: np.ndarray, kept: int
) -> np.ndarray:
    """(F, 3) every measurement that varies, and the `kept` pairs most correlated with `truth`.

    Half are ratios. The rest are differences, which are taken between like units only.
    """
    varying = np.flatnonzero(np.ptp(values, axis=0) > 0)
    values, units = values[:, varying], units[varying]
    weight = weight / weight.sum()
    target = truth - weight @ truth
    target /= np.sqrt(weight @ target**2) + _TINY
    scores = {
        RATIO: ratio_scores(values, target, weight),
        DIFFERENCE: difference_scores(values, target, weight) * (units == units[:, None]),
    }
    features = [(PLAIN, i, i) for i in varying]
    for operation, table in scores.items():
        features += [(operation, varying[i], varying[j]) for i, j in _best(table, kept // 2)]
    return np.array(features, np.int32).reshape(-1, 3)


def difference_scores(values: np.ndarray, target: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(M, M) above the diagonal, the squared correlation of column i - column j with `target`.

    `weight` sums to 1, and under it `target` has the mean 0 and the variance 1.
    """
    centred = values - weight @ values
    covariance, with_target = (centred.T * weight) @ centred, (weight * target) @ centred
    variance = covariance.diagonal() + covariance.diagonal()[:, None] - 2 * covariance
    return np.triu(_squared_correlation(with_target - with_target[:, None], variance), 1)


def ratio_scores(values: np.ndarray, target: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The same for ratios, squeezed as r / (1 + |r|) after scaling each column to a mean size of 1.

    That keeps their order, which is all that a tree sees, and tames the ratios to small divisors.
    """
    scaled = np.ascontiguousarray((values / (weight @ np.abs(values) + _TINY)).T, np.float32)
    size, sign = np.abs(scaled) + np.float32(_TINY), np.sign(scaled)
    plain, signed = weight.astype(np.float32), (weight * target).astype(np.float32)
    columns, chunk = len(scaled), max(_VALUES_AT_ONCE // len(values), 1)
    mean, square, covariance = np.zeros((3, columns, columns), np.float32)
    for start in range(0, columns, chunk):
        stop = min(start + chunk, columns)
        for j in range(start + 1, columns):
            i = slice(start, min(stop, j))
            squeezed = size[i] + size[j]
            np.divide(scaled[i], squeezed, out=squeezed)
            # The divisor's sign goes into the weights, which saves a pass over the chunk.
            mean[i, j] = squeezed @ (plain * sign[j])
            covariance[i, j] = squeezed @ (signed * sign[j])
            square[i, j] = np.square(squeezed, out=squeezed) @ (plain * (sign[j] != 0))
    return _squared_correlation(covariance, square - mean**2)


def _squared_correlation(covariance: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return covariance**2 / np.where(variance > 1e-5, variance, np.inf)  # below it: rounding


def _best(scores: np.ndarray, count: int) -> list[tuple[int, int]]:
    order = np.argsort(-scores, axis=None, kind="stable")[: np.count_nonzero(scores)]
    rows, columns = np.unravel_index(order, scores.shape)
    uses, best = [0] * len(scores), list[tuple[int, int]]()
    for i, j in zip(rows.tolist(), columns.tolist(), strict=True):
        if len(best) == count:
            break
        if uses[i] < MOST_USES and uses[j] < MOST_USES:
            best.append((i, j))
            uses[i] += 1
            uses[j] += 1
    return best


@dataclass(frozen=True, eq=False)
class BoostedTrees:
    """The trees, with the F features that they use. The g-mean threshold is shifted to 0.5."""

    feature_set: str
    features: np.ndarray  # (F, 3)
    names: np.ndarray  # (F,) in words
    shap: np.ndarray  # (F,) mean absolute SHAP value on the training rows, in log odds
    trees: Forest
    threshold: float

    @classmethod
    def fit(cls, data: Dataset, settings: dict[str, Any], seed: int, start: Self | None) -> Self:
        """Screen the pairs and boost on four fifths of the subjects; stop and cut on the rest."""
        feature_set, lvot = settings["features"], data.side == LVOT
        weight = fair_weights(data, lvot)
        rows, held = split = hold_out(data.subject, lvot, seed)

        measured = FEATURE_SETS[feature_set](data)
        values, units = measured.values, measured.units
        features = screen(values[rows], units, lvot[rows], weight[rows], settings["pairs"])
        if not len(features):
            raise InputError("all training beats measure the same, so there is nothing to learn")
        prior = start._logit(values) if start else np.zeros(len(data))
        table = feature_values(values, features)
        trees, shap = boost(table, lvot, weight, prior, split, settings["trees"], seed)
        logit = prior[held] + summed(trees, table[held])
        threshold = gmean_threshold(logit, lvot[held], weight[held])

        used, column = np.unique(trees.column, return_inverse=True)
        names = np.array([feature_name(feature, measured.names) for feature in features[used]])
        trees = replace(trees, column=column)
        model = cls(feature_set, features[used], names, shap[used], trees, threshold)
        return start._followed_by(model) if start else model

    def p_lvot(self, data: Dataset) -> np.ndarray:
        return expit(self._logit(FEATURE_SETS[self.feature_set](data).values) - self.threshold)

    def ranking(self) -> list[tuple[str, float]]:
        """The features that matter, by name, from the highest mean absolute SHAP value down."""
        names, index = np.unique(self.names, return_inverse=True)
        shap = np.bincount(index, self.shap)
        return [(str(names[k]), float(shap[k])) for k in np.argsort(-shap) if shap[k] > 0]

    def arrays(self) -> dict[str, np.ndarray]:
        own = {"features": self.features, "names": self.names, "shap": self.shap}
        return own | self.trees.arrays()

    @classmethod
    def from_state(cls, state: State, prefix: str) -> Self | None:
        """Those that are stored under names with that prefix, if any."""
        if f"{prefix}threshold" not in state.settings:
            return None
        arrays, threshold = arrays_under(prefix, state), float(state.settings[f"{prefix}threshold"])
        features, names, shap = arrays["features"], arrays["names"], arrays["shap"]
        trees = Forest.from_arrays(arrays)
        model = cls(state.settings["features"], features, names, shap, trees, threshold)
        if not len(features) == len(names) == len(shap):
            raise ValueError("the features' arrays do not fit together")
        model.p_lvot(Dataset(np.zeros((1, 12, 2)), [2], [[0, 1]], *[[""]] * 4, [0]))  # type: ignore
        return model

    def _logit(self, values: np.ndarray) -> np.ndarray:
        return summed(self.trees, feature_values(values, self.features))

    def _followed_by(self, other: Self) -> Self:
        return replace(
            other,
            features=np.r_[self.features, other.features],
            names=np.r_[self.names, other.names],
            shap=np.r_[self.shap, other.shap],
            trees=chained(self.trees, other.trees, len(self.features)),
        )


@dataclass(frozen=True, eq=False)
class Zheng:
    """The paper's trees for a row that has a sinus beat, and others for the QRS alone."""

    paired: BoostedTrees | None  # None where a side had no sinus beat to learn from
    alone: BoostedTrees | None  # None in a model of ectopy 1

    continues: ClassVar[bool] = True
    most_rows: ClassVar[int] = 10_000

    @property
    def _first(self) -> BoostedTrees:
        trees = self.paired or self.alone
        if trees is None:
            raise ValueError("it has no trees")
        return trees

    @staticmethod
    def check(data: Dataset, training: Training, start: "Zheng | None" = None) -> dict[str, Any]:
        """The options in full, or at once the reason why training is impossible."""
        inherited = {"features": start._first.feature_set} if start else {}
        settings = training.settings(OPTIONS | inherited)
        check_options(
            settings, features=tuple(FEATURE_SETS), pairs=range(20_001), trees=range(1, 10_001)
        )
        if start and inherited["features"] != settings["features"]:
            raise InputError(f"the model to go on from has the {inherited['features']} features")
        require("xgboost", "boost")
        return settings

    @classmethod
    def fit(cls, data: Dataset, training: Training, start: Self | None = None) -> Self:
        """All rows teach the trees for the QRS alone; those with a sinus beat, the paper's."""
        settings, seed = cls.check(data, training, start), training.seed
        paired, alone = (start.paired, start.alone) if start else (None, None)
        if len(set(data.side[present := _has_sinus(data)])) == 2:
            paired = BoostedTrees.fit(data.take(present), settings, seed, paired)
        model = cls(paired, BoostedTrees.fit(qrs_alone(data), settings, seed, alone))
        log.info("the trees read %s", model.describe()["reads"])
        return model

    def p_lvot(self, data: Dataset) -> np.ndarray:
        """(N,) the probability of LVOT. A model of ectopy 1 gives NaN without a sinus beat."""
        paired, result = self._paired_rows(data), np.full(len(data), np.nan)
        if len(data) and not paired.any() and not self.alone:
            raise InputError("this model of ectopy 1 needs a sinus beat; train it again")
        for first in range(0, len(data), _ROWS_AT_ONCE):
            rows = np.arange(first, min(first + _ROWS_AT_ONCE, len(data)))
            if self.paired and len(own := rows[paired[rows]]):
                result[own] = self.paired.p_lvot(data.take(own))
            if self.alone and len(own := rows[~paired[rows]]):
                result[own] = self.alone.p_lvot(qrs_alone(data.take(own)))
        return result

    def _paired_rows(self, data: Dataset) -> np.ndarray:
        return _has_sinus(data) & (self.paired is not None)

    def reads(self, data: Dataset) -> set[str]:
        """In words, what is read of these rows."""
        paired = self._paired_rows(data) | (self.alone is None)
        return {WITH_SINUS if both else QRS_ALONE for both in paired}

    def details(self, data: Dataset, p_lvot: float) -> dict[str, Any]:
        return {"read": in_words(self.reads(data))}

    def ranking(self, data: Dataset) -> list[tuple[str, float]]:
        """That of the trees which answer for most of these rows."""
        mostly_alone = self._paired_rows(data).mean() < 0.5
        return (self.alone if self.alone and mostly_alone else self._first).ranking()

    def describe(self) -> dict[str, str]:
        """Labelled lines for a person: what is read, and the ten features that matter most."""
        read = [WITH_SINUS] * bool(self.paired) + [QRS_ALONE] * bool(self.alone)
        ranked = enumerate(self._first.ranking()[:10], 1)
        lines = {f"feature {k}": f"{name} (mean |SHAP| {shap:.2f})" for k, (name, shap) in ranked}
        return {"reads": ", or else ".join(read), **lines}

    def state(self) -> State:
        """The features and trees as arrays."""
        state = State({"features": self._first.feature_set}, {})
        for prefix, trees in (("", self.paired), (_ALONE, self.alone)):
            if trees:
                state.settings[f"{prefix}threshold"] = trees.threshold
                state.arrays.update({prefix + name: v for name, v in trees.arrays().items()})
        return state

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        return cls(BoostedTrees.from_state(state, ""), BoostedTrees.from_state(state, _ALONE))


def _has_sinus(data: Dataset) -> np.ndarray:
    return np.zeros(len(data), bool) if data.sinus_qrs is None else data.sinus_qrs[:, 0] >= 0
