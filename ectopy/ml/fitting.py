"""From scikit-learn's estimators to calibrated, plain arrays."""

import inspect
import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.pipeline import Pipeline

from ectopy.datasets.file import Dataset
from ectopy.errors import InputError
from ectopy.ml.arrays import Forest, KernelSum
from ectopy.ml.augmentation import MEAN_WEIGHT, MIXTURES_A_ROW
from ectopy.ml.estimators import (
    MOST_EXAMPLES,
    QrsClassifier,
    RbfSvm,
    default_c,
    extra_trees,
    logistic_regression,
    svm_features,
    svm_raw,
)
from ectopy.ml.methods import Training
from ectopy.ml.model import Calibration, log_odds_of
from ectopy.ml.qrs import SPACINGS, complexes
from ectopy.ml.scores import vote_index
from ectopy.ml.sets import balanced, is_simulated, out_of_fold, subject_folds, vote_weights
from ectopy.origins import LVOT

log = logging.getLogger(__name__)

# A method's options and their defaults are the parameters of its function.
ESTIMATORS: dict[str, Callable[..., QrsClassifier]] = {
    "svm-raw": svm_raw,
    "svm-features": svm_features,
    "extra-trees": extra_trees,
}
CALIBRATION_FOLDS = 4
UNCALIBRATED_SLOPE = 2.0  # assumed: 0.88 on an SVM's margin
SLOPES = (0.01, 20.0)  # the least and the most that a fit may give
REDUCED_CENTRES, REDUCED_ERROR = 1200, 0.02  # the error is of the margin
_NO_OPTIONS = ("seed", "samples")


def checked_options(method: str, data: Dataset, training: Training) -> dict[str, Any]:
    """The method's options in full, or the error that names a bad one."""
    parameters = inspect.signature(ESTIMATORS[method]).parameters
    defaults = {name: one.default for name, one in parameters.items() if name not in _NO_OPTIONS}
    if "C" in defaults:
        defaults["C"] = default_c(int(is_simulated(data).sum()))
    options = training.settings(defaults)
    for name, value in options.items():
        if name == "spacing" and value not in SPACINGS:
            raise InputError(f"option spacing is {value!r}; give {' or '.join(SPACINGS)}")
        if type(value) in (int, float) and not 0 < value <= 10_000:
            raise InputError(f"option {name} is {value}; give more than 0, up to 10000")
    return options


def fit_margin(
    method: str, data: Dataset, training: Training
) -> tuple[KernelSum | Forest, float, dict[str, Any]]:
    """A margin that is positive for LVOT, the slope that makes it log odds, and their settings."""
    options = checked_options(method, data, training)
    mixtures = np.clip(MOST_EXAMPLES / len(data) - 1, 0, MIXTURES_A_ROW) * training.mixup
    estimator = ESTIMATORS[method](**options)
    seeds = {name: training.seed for name in estimator.get_params() if "random_state" in name}
    estimator.set_params(mixtures=mixtures, **seeds)

    # A low C is there to distrust the simulator, so patients beside its rows keep their full cost.
    qrs, lvot, simulated = complexes(data), data.side == LVOT, is_simulated(data)
    weight = vote_weights(vote_index(data)) / np.where(simulated, 1, default_c(simulated.sum()))
    estimator.fit(qrs, lvot, weight)

    if folds := subject_folds(data.subject, lvot, CALIBRATION_FOLDS, training.seed):
        # The folds' rows carry the weight of their mixtures too, at a fraction of their cost.
        table, heavier = estimator.representation_.transform(qrs), 1 + MEAN_WEIGHT * mixtures
        fits = (
            clone(estimator.classifier_).fit(
                table[k], lvot[k], heavier * balanced(lvot[k], weight[k])
            )
            for k, _ in folds
        )
        margins = (_margins(fit, table[test]) for fit, (_, test) in zip(fits, folds, strict=True))
        slope, _ = platt_scaling(out_of_fold(folds, margins), lvot, weight, offset=False)
    else:
        log.warning("too few subjects to hold some out: the probabilities are not calibrated")
        slope = UNCALIBRATED_SLOPE
    return _exported(estimator), slope, {"options": options, "calibrated": bool(folds)}


def _margins(classifier: Any, table: np.ndarray) -> np.ndarray:
    if isinstance(classifier, RbfSvm):
        return classifier.decision_function(table)
    return 2 * classifier.predict_proba(table)[:, 1] - 1


def platt_scaling(
    margin: np.ndarray, positive: np.ndarray, weight: np.ndarray, offset: bool = True
) -> tuple[float, float]:
    """The slope and offset under which `margin` (N,) is the log odds of `positive` (Platt 1999).

    The classes count equally. Without an `offset`, a half stays the classifier's own boundary.
    Platt's softened targets keep the slope finite when no answer is wrong.
    """
    count = np.where(positive, weight[positive].sum(), weight[~positive].sum())
    trust, weight = (count + 1) / (count + 2), balanced(positive, weight)
    regression = logistic_regression(1e6).set_params(fit_intercept=offset, tol=1e-8)
    regression.fit(
        np.r_[margin, margin][:, None],
        np.r_[positive, ~positive],
        np.r_[weight * trust, weight * (1 - trust)],
    )
    return float(np.clip(regression.coef_[0, 0], *SLOPES)), float(regression.intercept_[0])


def fitted_calibration(p_lvot: np.ndarray, lvot: np.ndarray) -> Calibration:
    """The slope and offset under which patients' probabilities fit their sides best."""
    slope, offset = platt_scaling(log_odds_of(p_lvot), lvot, np.ones(len(lvot)))
    return Calibration(round(slope, 2), round(float(np.clip(offset, -100, 100)), 2))


def _exported(fitted: QrsClassifier) -> KernelSum | Forest:
    svm, steps = fitted.classifier_, fitted.representation_
    if not isinstance(svm, RbfSvm):
        return Forest.of(svm)
    scaler = steps["standardscaler"] if isinstance(steps, Pipeline) else None
    whole = KernelSum(
        shift=scaler.mean_ if scaler else np.zeros(svm.n_features_in_),
        scale=scaler.scale_ if scaler else np.ones(svm.n_features_in_),
        centres=svm.support_vectors_.astype(np.float16),  # moves p_lvot by about 0.001
        gamma=np.array(svm.gamma_),
        weights=svm.svc_.dual_coef_[0].astype(np.float32),
        bias=np.array(svm.svc_.intercept_[0]),
    )
    return reduced(whole, REDUCED_CENTRES, REDUCED_ERROR)


def reduced(whole: KernelSum, count: int, tolerance: float) -> KernelSum:
    """The same function from `count` of its centres, if it is then within `tolerance` at each.

    Wide kernels overlap so much that a few of them span the rest (Burges 1996).
    """
    if len(whole.centres) <= 2 * count:
        return whole
    centres = whole.centres.astype(float)
    kernel = rbf_kernel(centres, gamma=float(whole.gamma))
    wanted = kernel @ whole.weights
    kept = np.linspace(0, len(centres) - 1, count // 2).astype(int)
    while True:  # start from an even sample, and add the centres that are fitted worst
        rows = kernel[kept]
        weights = np.linalg.solve(rows[:, kept] + 1e-8 * np.eye(len(kept)), wanted[kept])
        error = np.abs(weights @ rows - wanted)
        if len(kept) == count:
            break
        error[kept] = -1
        kept = np.r_[kept, np.argsort(-error)[: min(count // 4 + 1, count - len(kept))]]
    if error.max() > tolerance:
        return whole
    return replace(whole, centres=whole.centres[kept], weights=weights)
