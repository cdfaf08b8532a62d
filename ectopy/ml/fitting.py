"""From scikit-learn's estimators to calibrated, plain arrays. Only training imports this."""

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import Pipeline

from ectopy.datasets.file import Dataset
from ectopy.ml import estimators
from ectopy.ml.arrays import Forest, KernelSum
from ectopy.ml.estimators import QrsClassifier, RbfSvm
from ectopy.ml.methods import Training
from ectopy.ml.mixup import MIXTURES_A_ROW
from ectopy.ml.platt import UNCALIBRATED_SLOPE, fitted_slope
from ectopy.ml.qrs import complexes
from ectopy.ml.scores import vote_index
from ectopy.ml.sets import subject_folds, vote_weights
from ectopy.origins import LVOT

log = logging.getLogger(__name__)

MOST_EXAMPLES = 12_000  # rows and mixtures together; an SVM's cost grows with their square
CALIBRATION_FOLDS = 4
REDUCED_CENTRES, REDUCED_ERROR = 1200, 0.02  # the error is of the margin
REGION_CENTRES = 300
REGION_TRUST = 0.5  # assumed: a label says where ablation worked, which is only near the origin

ESTIMATORS: dict[str, Callable[[dict[str, Any], int], QrsClassifier]] = {
    "svm-raw": lambda options, seed: estimators.svm_raw(**options),
    "svm-features": lambda options, seed: estimators.svm_features(**options),
    "extra-trees": lambda options, seed: estimators.extra_trees(**options, seed=seed),
}


class FittedMargin(NamedTuple):
    """A margin that is positive for LVOT, and the slope that makes it a probability."""

    margin: KernelSum | Forest
    slope: float
    calibrated: bool


def fit_margin(method: str, data: Dataset, training: Training, options: dict) -> FittedMargin:
    """Fit the estimator of a method, and its slope on held-out subjects."""
    qrs, lvot, weight = complexes(data), data.side == LVOT, vote_weights(vote_index(data))
    estimator = ESTIMATORS[method](options, training.seed).set_params(
        mixtures=_mixtures_for(len(data), training), random_state=training.seed
    )
    folds = subject_folds(data.subject, lvot, CALIBRATION_FOLDS, training.seed)
    held_out = np.zeros(len(data))
    for train, test in folds:
        held_out[test] = _margins(estimator.fit(qrs[train], lvot[train], weight[train]), qrs[test])
    if not folds:
        log.warning("too few subjects to hold some out: the probabilities are not calibrated")
    slope = fitted_slope(held_out, lvot, weight) if folds else UNCALIBRATED_SLOPE
    return FittedMargin(_exported(estimator.fit(qrs, lvot, weight)), slope, bool(folds))


def _mixtures_for(rows: int, training: Training) -> float:
    """The number of mixtures a row: the paper's two, or as many as there is room for."""
    return float(np.clip(MOST_EXAMPLES / rows - 1, 0, MIXTURES_A_ROW)) if training.mixup else 0.0


def _margins(fitted: QrsClassifier, qrs: np.ndarray) -> np.ndarray:
    if isinstance(fitted.classifier_, RbfSvm):
        return fitted.decision_function(qrs)
    return 2 * fitted.predict_proba(qrs)[:, 1] - 1


def _exported(fitted: QrsClassifier) -> KernelSum | Forest:
    if not isinstance(fitted.classifier_, RbfSvm):
        return Forest.of(fitted.classifier_)
    svc, steps = fitted.classifier_.svc_, fitted.representation_
    scaler = steps["standardscaler"] if isinstance(steps, Pipeline) else None
    return KernelSum(
        shift=scaler.mean_ if scaler else np.zeros(svc.n_features_in_),
        scale=scaler.scale_ if scaler else np.ones(svc.n_features_in_),
        centres=svc.support_vectors_.astype(np.float16),  # moves p_lvot by about 0.001
        gamma=np.array(svc.gamma),
        weights=svc.dual_coef_[0].astype(np.float32),
        bias=np.array(svc.intercept_[0]),
    ).reduced(REDUCED_CENTRES, REDUCED_ERROR)
