"""Doste's representations and classifiers as scikit-learn transformers and estimators.

They take complexes, as `ectopy.complexes(dataset)` gives them:

    X, y = complexes(data), data.side
    cross_val_score(svm_raw(), X, y, groups=data.subject, cv=GroupKFold(4))
"""

from collections.abc import Collection, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin, clone
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.feature_selection import SelectFromModel
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from ectopy.ecg.leads import LEADS
from ectopy.ml.arrays import squared_distances
from ectopy.ml.features import MOST_SD, feature_names, features
from ectopy.ml.methods import raw_svm_defaults
from ectopy.ml.mixup import MIXTURES_A_ROW, NEIGHBOURS, Examples, with_mixtures
from ectopy.ml.qrs import AREA, RAW_SAMPLES, TIME, interval_means, levelled, weighted, widths
from ectopy.ml.sets import balanced


def _checked(qrs: Any) -> np.ndarray:
    qrs = np.asarray(qrs)
    if qrs.ndim != 3 or qrs.shape[1] != len(LEADS):
        raise ValueError(f"X has the shape {qrs.shape}; complexes have (beats, 12, samples)")
    qrs = qrs if qrs.dtype in (np.float32, np.float64) else qrs.astype(float)
    inside = np.arange(qrs.shape[2]) < np.maximum(widths(qrs), 1)[:, None, None]
    if (np.isfinite(qrs) != inside).any():
        raise ValueError("a complex must be finite from its start, and NaN only after its end")
    return qrs


class _Representation(TransformerMixin, BaseEstimator):
    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        """Nothing is learnt."""
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        return tags


class RawSamples(_Representation):
    """Complexes (N, 12, T) to (N, leads × samples): each lead's means over successive intervals.

    `spacing` is "time" for intervals of equal duration, "area" for ones that hold equal areas,
    or "energy" for equal ones over three SDs either side of the centre of the beat's energy.
    `limb_weight` multiplies the limb leads, and `equalise` brings the leads' sizes nearer each
    other. `level` first scales the limb and the chest leads apart, which undoes their gains. The
    defaults are the paper's representation.
    """

    def __init__(
        self,
        samples: int = RAW_SAMPLES,
        leads: Sequence[str] = LEADS,
        spacing: str = TIME,
        limb_weight: float = 1.0,
        equalise: bool = False,
        level: bool = False,
    ) -> None:
        self.samples = samples
        self.leads = leads
        self.spacing = spacing
        self.limb_weight = limb_weight
        self.equalise = equalise
        self.level = level

    def transform(self, X: np.ndarray) -> np.ndarray:
        if unknown := [lead for lead in self.leads if lead not in LEADS]:
            raise ValueError(f"there is no lead {unknown[0]!r}; the leads: {', '.join(LEADS)}")
        qrs = levelled(_checked(X)) if self.level else _checked(X)
        means = interval_means(qrs, self.samples, self.spacing)
        means = weighted(means, self.limb_weight, self.equalise)
        return means[:, [LEADS.index(lead) for lead in self.leads]].reshape(len(means), -1)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        names = [f"{lead}: sample {k + 1}" for lead in self.leads for k in range(self.samples)]
        return np.array(names, object)


class QrsFeatures(_Representation):
    """Complexes (N, 12, T) to their 381 signal, wavelet and spectral features."""

    def transform(self, X: np.ndarray) -> np.ndarray:
        return features(_checked(X))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        return np.array(feature_names(), object)


class RbfSvm(ClassifierMixin, BaseEstimator):
    """A two-class SVM whose `gamma` is in units of one over the inputs' total variance.

    So one value suits any number of leads or features.
    """

    def __init__(self, C: float = 1.0, gamma: float = 0.5) -> None:
        self.C = C
        self.gamma = gamma

    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        X, y = validate_data(self, X, y, dtype=np.float64)
        gamma = self.gamma / (X.var(axis=0).sum() or 1.0)
        self.svc_ = SVC(C=self.C, gamma=gamma, cache_size=500).fit(X, y, sample_weight)
        self.classes_ = self.svc_.classes_
        if len(self.classes_) != 2:
            raise ValueError("Only binary classification is supported.")
        return self

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        """(N,) positive for `classes_[1]`. One matrix product, far quicker than libsvm's loop."""
        check_is_fitted(self)
        X, svc = validate_data(self, X, reset=False, dtype=np.float64), self.svc_
        kernel = np.exp(-svc.gamma * squared_distances(X, svc.support_vectors_))
        return kernel @ svc.dual_coef_[0] + svc.intercept_[0]

    def predict(self, X: np.ndarray) -> np.ndarray:
        positive = self.decision_function(X) > 0
        return self.classes_[positive.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


class QrsClassifier(ClassifierMixin, BaseEstimator):
    """Mixup, then a representation, then a classifier that sees the classes balanced.

    `mixtures` is their number for each training row. They are made inside `fit`, so under
    cross-validation no test beat is ever mixed into the training fold.
    """

    def __init__(
        self,
        representation: Any,
        classifier: Any,
        mixtures: float = MIXTURES_A_ROW,
        neighbours: Collection[tuple[str, str]] | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.representation = representation
        self.classifier = classifier
        self.mixtures = mixtures
        self.neighbours = neighbours
        self.random_state = random_state

    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        weight = np.ones(len(X)) if sample_weight is None else np.asarray(sample_weight, float)
        qrs, label, weight = with_mixtures(
            Examples(_checked(X), np.asarray(y), weight),
            round(self.mixtures * len(X)),
            np.random.default_rng(self.random_state),
            self.neighbours,
        )
        self.representation_ = clone(self.representation)
        inputs = self.representation_.fit_transform(qrs, label)
        self.classifier_ = clone(self.classifier)
        self.classifier_.fit(inputs, label, sample_weight=balanced(label, weight))
        self.classes_ = self.classifier_.classes_
        return self

    def _inputs(self, X: np.ndarray) -> np.ndarray:
        check_is_fitted(self)
        return self.representation_.transform(X)

    def predict(self, X: np.ndarray) -> np.ndarray:
        inputs = self._inputs(X)
        return self.classifier_.predict(inputs)

    @available_if(lambda self: hasattr(self.classifier, "decision_function"))
    def decision_function(self, X: np.ndarray) -> np.ndarray:
        inputs = self._inputs(X)
        return self.classifier_.decision_function(inputs)

    @available_if(lambda self: hasattr(self.classifier, "predict_proba"))
    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        inputs = self._inputs(X)
        return self.classifier_.predict_proba(inputs)


def forest(trees: int = 200, seed: int = 0) -> ExtraTreesClassifier:
    """Unpruned extra-trees that split by entropy, as in the paper's section 2.4.2.2."""
    return ExtraTreesClassifier(trees, criterion="entropy", random_state=seed)


def best_features(count: int = 10, seed: int = 0) -> SelectFromModel:
    """A transformer that keeps the columns that extra-trees rank highest in the training data."""
    return SelectFromModel(forest(seed=seed), threshold=-np.inf, max_features=count)


def svm_raw(**options: Any) -> QrsClassifier:
    """An RBF SVM on ten samples a lead. The options: C, gamma and those of RawSamples."""
    chosen = raw_svm_defaults(options.get("spacing")) | options
    svm = RbfSvm(chosen.pop("C"), chosen.pop("gamma"))
    return QrsClassifier(RawSamples(**chosen), svm)


def svm_features(C: float = 1.0, gamma: float = 0.5) -> QrsClassifier:
    """An RBF SVM on the standardised features."""
    held = FunctionTransformer(
        np.clip, kw_args={"a_min": -MOST_SD, "a_max": MOST_SD}, feature_names_out="one-to-one"
    )
    return QrsClassifier(make_pipeline(QrsFeatures(), StandardScaler(), held), RbfSvm(C, gamma))


def extra_trees(trees: int = 200, seed: int = 0) -> QrsClassifier:
    """Extra-trees on the features."""
    return QrsClassifier(QrsFeatures(), forest(trees, seed))


def _logistic_regression(inverse_penalty: float) -> LogisticRegression:
    """scikit-learn 1.10 replaced C by its inverse, alpha."""
    model = LogisticRegression(max_iter=1000, tol=1e-3)
    if "alpha" in model.get_params():
        return model.set_params(alpha=1 / inverse_penalty)
    return model.set_params(C=inverse_penalty)


def region_classifier(centres: int = 200, seed: int = 0) -> QrsClassifier:
    """Kernel logistic regression on the raw samples, with mixup between neighbouring regions."""
    kernel = Nystroem(gamma=0.05, n_components=centres, random_state=seed)
    return QrsClassifier(
        Pipeline([("raw", RawSamples(spacing=AREA, level=True)), ("kernel", kernel)]),
        _logistic_regression(inverse_penalty=10),
        neighbours=NEIGHBOURS,
        random_state=seed,
    )
