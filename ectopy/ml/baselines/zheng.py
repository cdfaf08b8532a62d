"""Zheng 2021: boosted trees on ratios and differences of two beats' measurements.

Ratios and differences of measurements: all are scored, and only the best are ever stored.

A feature is a row (operation, i, j) of integers: column i itself, i / j, or i - j.
"""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit

from ectopy.datasets.file import CLINICAL, SIMULATED, Dataset
from ectopy.errors import InputError
from ectopy.extras import require
from ectopy.ml.arrays import Forest
from ectopy.ml.baselines.measurements import FEATURE_SETS
from ectopy.ml.baselines.validation import check_options, fair_weights, gmean_threshold, hold_out
from ectopy.ml.methods import State, Training
from ectopy.ml.sets import Fold
from ectopy.origins import LVOT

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


PLAIN, RATIO, DIFFERENCE = range(3)
MOST_USES = 8  # of one measurement in the kept ratios, and in the differences, lest all be alike
_VALUES_AT_ONCE = 1 << 17  # stays in the processor's cache
_TINY = 1e-12


def pair_count(units: np.ndarray) -> int:
    """How many ratios and differences there are among measurements with these units."""
    sizes = [len(units), *np.unique(units, return_counts=True)[1].tolist()]
    return sum(size * (size - 1) // 2 for size in sizes)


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


log = logging.getLogger(__name__)

OPTIONS = {"features": "automatic", "pairs": 2000, "trees": 400}
_ROWS_AT_ONCE = 2048
_HOW_TO_GET_SINUS = {
    SIMULATED: "run `ectopy generate` with `sinus = true`, which is the default",
    CLINICAL: "take a recording that holds conducted beats too, or choose another method",
}


@dataclass(frozen=True, eq=False)
class Zheng:
    """The trees, with the F features that they use. The g-mean threshold is shifted to 0.5."""

    feature_set: str
    features: np.ndarray  # (F, 3), as in ectopy.ml.baselines.zheng
    names: np.ndarray  # (F,) in words
    shap: np.ndarray  # (F,) mean absolute SHAP value on the training rows, in log odds
    trees: Forest
    threshold: float
    continues: ClassVar[bool] = True
    most_rows: ClassVar[int] = 10_000

    @staticmethod
    def check(data: Dataset, training: Training, start: "Zheng | None" = None) -> dict[str, Any]:
        """The options in full, or at once the reason why training is impossible."""
        settings = training.settings(OPTIONS | ({"features": start.feature_set} if start else {}))
        check_options(
            settings, features=tuple(FEATURE_SETS), pairs=range(20_001), trees=range(1, 10_001)
        )
        if start and start.feature_set != settings["features"]:
            raise InputError(f"the model to go on from has the {start.feature_set} features")
        require("xgboost", "boost")
        if lacking := sorted(set(data.side) - set(data.side[_has_sinus(data)])):
            raise _no_sinus(data, f"no {lacking[0]} beat has one")
        return settings

    @classmethod
    def fit(cls, data: Dataset, training: Training, start: Self | None = None) -> Self:
        """Screen the pairs and boost on four fifths of the subjects; stop and cut on the rest."""
        settings = cls.check(data, training, start)
        feature_set = settings["features"]
        if not (present := _has_sinus(data)).all():
            log.warning("%d beats are left out, having no sinus beat", (~present).sum())
            data = data.take(present)
        lvot = data.side == LVOT
        weight = fair_weights(data, lvot)
        rows, held = split = hold_out(data.subject, lvot, training.seed)

        measured = FEATURE_SETS[feature_set](data)
        values, units = measured.values, measured.units
        log.info("screening %s ratios and differences", f"{pair_count(units):,}")
        features = screen(values[rows], units, lvot[rows], weight[rows], settings["pairs"])
        if not len(features):
            raise InputError("all training beats measure the same, so there is nothing to learn")
        prior = start._logit(values) if start else np.zeros(len(data))
        table = feature_values(values, features)
        trees, shap = boost(table, lvot, weight, prior, split, settings["trees"], training.seed)
        logit = prior[held] + summed(trees, table[held])
        threshold = gmean_threshold(logit, lvot[held], weight[held])

        used, column = np.unique(trees.column, return_inverse=True)
        names = np.array([feature_name(feature, measured.names) for feature in features[used]])
        trees = replace(trees, column=column)
        model = cls(feature_set, features[used], names, shap[used], trees, threshold)
        model = start._followed_by(model) if start else model
        for name, value in model.ranking()[:3]:
            log.info("mean |SHAP| %.2f: %s", value, name)
        return model

    def p_lvot(self, data: Dataset) -> np.ndarray:
        """(N,) the probability of LVOT; NaN for a row without a sinus beat."""
        rows = np.flatnonzero(_has_sinus(data))
        if len(data) and not len(rows):
            raise _no_sinus(data, "there is none")
        result = np.full(len(data), np.nan)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            chunk = rows[start : start + _ROWS_AT_ONCE]
            values = FEATURE_SETS[self.feature_set](data.take(chunk)).values
            result[chunk] = expit(self._logit(values) - self.threshold)
        return result

    def ranking(self) -> list[tuple[str, float]]:
        """The features that matter, by name, from the highest mean absolute SHAP value down."""
        names, index = np.unique(self.names, return_inverse=True)
        shap = np.bincount(index, self.shap)
        return [(str(names[k]), float(shap[k])) for k in np.argsort(-shap) if shap[k] > 0]

    def describe(self) -> dict[str, str]:
        """Labelled lines for a person: the ten features that matter most."""
        ranked = enumerate(self.ranking()[:10], 1)
        return {f"feature {k}": f"{name} (mean |SHAP| {shap:.2f})" for k, (name, shap) in ranked}

    def state(self) -> State:
        """The features and trees as arrays."""
        arrays = {"features": self.features, "names": self.names, "shap": self.shap}
        settings = {"features": self.feature_set, "threshold": self.threshold}
        return State(settings, arrays | self.trees.arrays())

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        settings, arrays = state
        features, names, shap = arrays["features"], arrays["names"], arrays["shap"]
        trees, threshold = Forest.from_arrays(arrays), float(settings["threshold"])
        model = cls(settings["features"], features, names, shap, trees, threshold)
        if not len(features) == len(names) == len(shap):
            raise ValueError("the features' arrays do not fit together")
        model._logit(np.zeros((1, _column_count(model.feature_set)), np.float32))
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


def _column_count(feature_set: str) -> int:
    flat, bounds, blank = np.zeros((1, 12, 2)), np.array([[0, 1]]), np.array([""])
    row = Dataset(
        flat, bounds[:, 1], bounds, blank, blank, blank, blank, bounds[:, 0], flat, bounds
    )
    return len(FEATURE_SETS[feature_set](row).names)


def _has_sinus(data: Dataset) -> np.ndarray:
    return np.zeros(len(data), bool) if data.sinus_qrs is None else data.sinus_qrs[:, 0] >= 0


def _no_sinus(data: Dataset, which: str) -> InputError:
    return InputError(f"zheng needs a sinus beat, and {which}; {_HOW_TO_GET_SINUS[data.kind]}")
