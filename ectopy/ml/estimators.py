"""Doste's representations and classifiers as scikit-learn transformers and estimators.

They take complexes, as `ectopy.complexes(dataset)` gives them:

    X, y = complexes(data), data.side
    cross_val_score(svm_raw(), X, y, groups=data.subject, cv=GroupKFold(4))
"""

from collections.abc import Collection, Sequence
from typing import Any, Self

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin, clone
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.feature_selection import SelectFromModel
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import LogisticRegression
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from ectopy.ecg.leads import LEADS
from ectopy.ml.augmentation import MIXTURES_A_ROW, NEIGHBOURS, Examples, with_mixtures
from ectopy.ml.features import MOST_SD, feature_names, features
from ectopy.ml.qrs import AREA, RAW_SAMPLES, TIME, interval_means, levelled, weighted, widths
from ectopy.ml.sets import balanced

GAMMA = 0.5  # assumed: the paper gives no hyperparameters
TREES = 200  # assumed
SIMULATED_ROWS_WORTH = 200  # patients; assumed
MOST_EXAMPLES = 8000  # rows and mixtures together; their table of kernels takes 0.5 GB
_ROWS_AT_ONCE = 128  # of that table, so that they stay in the processor's cache


def default_c(simulated_rows: int) -> float:
    """An SVM's C. More rows make no simulator truer, so they buy no closer fit than a few."""
    return min(1.0, SIMULATED_ROWS_WORTH / max(simulated_rows, 1))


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

    The defaults are the paper's representation.

    Args:
        samples: The number of intervals.
        leads: The names of the leads to keep.
        spacing: "time" for intervals of equal duration, "area" for ones that hold equal areas, or
            "energy" for equal ones over three SDs either side of the centre of the beat's energy.
        limb_weight: A factor on the limb leads.
        level: Whether to scale the limb and the chest leads apart first, which undoes their gains.
        equalise: Whether to take the square root of the leads' relative sizes, so small ones count.
    """

    def __init__(
        self,
        samples: int = RAW_SAMPLES,
        leads: Sequence[str] = LEADS,
        spacing: str = TIME,
        limb_weight: float = 1.0,
        level: bool = False,
        equalise: bool = False,
    ) -> None:
        self.samples = samples
        self.leads = leads
        self.spacing = spacing
        self.limb_weight = limb_weight
        self.level = level
        self.equalise = equalise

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
    """A two-class SVM with a Gaussian kernel.

    Args:
        C: The cost of a row on the wrong side of the margin. None stands for 200 over the number
            of rows, and at most 1.
        gamma: The kernel's sharpness, in units of one over the inputs' total variance. So one value
            suits any number of leads or features.
    """

    def __init__(self, C: float | None = 1.0, gamma: float = GAMMA) -> None:
        self.C = C
        self.gamma = gamma

    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        X, y = validate_data(self, X, y, dtype=np.float64)
        self.gamma_ = self.gamma / (X.var(axis=0).sum() or 1.0)
        self.svc_ = SVC(C=default_c(len(X)) if self.C is None else self.C, gamma=self.gamma_)
        if len(X) <= MOST_EXAMPLES:
            self.svc_.set_params(kernel="precomputed")
            with config_context(assume_finite=True):
                self.svc_.fit(_kernel_table(X, self.gamma_), y, sample_weight)
        else:
            self.svc_.fit(X, y, sample_weight)
        self.classes_, self.support_vectors_ = self.svc_.classes_, X[self.svc_.support_]
        if len(self.classes_) != 2:
            raise ValueError("Only binary classification is supported.")
        return self

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        """(N,) positive for `classes_[1]`. One matrix product, far quicker than libsvm's loop."""
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, dtype=np.float64)
        kernel = rbf_kernel(X, self.support_vectors_, self.gamma_)
        return kernel @ self.svc_.dual_coef_[0] + self.svc_.intercept_[0]

    def predict(self, X: np.ndarray) -> np.ndarray:
        positive = self.decision_function(X) > 0
        return self.classes_[positive.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def _kernel_table(X: np.ndarray, gamma: float) -> np.ndarray:
    """(N, N) `rbf_kernel(X)` in single precision, which is all that libsvm keeps of it.

    -γ|a - b|² is one product of rows that carry their own squares.
    """
    x = np.sqrt(2 * gamma) * (X - X.mean(axis=0))
    squares, ones = -(x * x).sum(axis=1) / 2, np.ones(len(x))
    a, b = np.c_[x, squares, ones].astype(np.float32), np.c_[x, ones, squares].astype(np.float32)
    table = np.empty((len(x), len(x)))
    for start in range(0, len(x), _ROWS_AT_ONCE):
        exponents = a[start : start + _ROWS_AT_ONCE] @ b.T
        table[start : start + _ROWS_AT_ONCE] = np.exp(exponents, out=exponents)
    return table


class QrsClassifier(ClassifierMixin, BaseEstimator):
    """Mixup, then a representation, then a classifier that sees the classes balanced.

    Mixtures are made inside `fit`, so under cross-validation no test beat is ever mixed into the
    training fold.

    Args:
        representation: A transformer of complexes (N, 12, T).
        classifier: An estimator that takes `sample_weight`.
        mixtures: Their number for each training row.
        neighbours: The pairs of labels that may be mixed; by default, all.
        random_state: The seed of the mixtures.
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
        if isinstance(self.classifier, RbfSvm) and self.classifier.C is None:
            self.classifier_.set_params(C=default_c(len(X)))  # mixtures are no further rows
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


def forest(trees: int = TREES, seed: int = 0) -> ExtraTreesClassifier:
    """Unpruned extra-trees that split by entropy, as in the paper's section 2.4.2.2."""
    return ExtraTreesClassifier(trees, criterion="entropy", random_state=seed)


def best_features(count: int = 10, seed: int = 0) -> SelectFromModel:
    """A transformer that keeps the columns that extra-trees rank highest in the training data.

    Args:
        count: How many columns to keep.
        seed: Of the trees.
    """
    return SelectFromModel(forest(seed=seed), threshold=-np.inf, max_features=count)


def standardiser() -> Pipeline:
    """A transformer to SDs from the training rows' means, held within MOST_SD."""
    held = FunctionTransformer(
        np.clip, kw_args={"a_min": -MOST_SD, "a_max": MOST_SD}, feature_names_out="one-to-one"
    )
    return make_pipeline(StandardScaler(), held)


def svm_raw(
    C: float | None = None,
    gamma: float = GAMMA,
    spacing: str = TIME,
    limb_weight: float = 1.0,
    level: bool = False,
    equalise: bool = False,
    **samples: Any,
) -> QrsClassifier:
    """The paper's RBF SVM on ten samples a lead.

    Args:
        C: As in `RbfSvm`. By default it falls with the number of rows, which suits simulations.
        gamma: As in `RbfSvm`.
        spacing: As in `RawSamples`.
        limb_weight: As in `RawSamples`.
        level: As in `RawSamples`.
        equalise: As in `RawSamples`.
        **samples: `samples` and `leads`, as in `RawSamples`.
    """
    raw = RawSamples(
        spacing=spacing, limb_weight=limb_weight, level=level, equalise=equalise, **samples
    )
    return QrsClassifier(raw, RbfSvm(C, gamma))


def svm_features(C: float | None = None, gamma: float = GAMMA) -> QrsClassifier:
    """The paper's RBF SVM on the standardised features.

    Args:
        C: As in `RbfSvm`. By default it falls with the number of rows, which suits simulations.
        gamma: As in `RbfSvm`.
    """
    representation = Pipeline([("qrsfeatures", QrsFeatures()), *standardiser().steps])
    return QrsClassifier(representation, RbfSvm(C, gamma))


def extra_trees(trees: int = TREES, seed: int = 0) -> QrsClassifier:
    """The paper's extra-trees on the features.

    Args:
        trees: Their number.
        seed: Of their splits.
    """
    return QrsClassifier(QrsFeatures(), forest(trees, seed))


def logistic_regression(inverse_penalty: float) -> LogisticRegression:
    """With that C, which scikit-learn 1.10 replaces by its inverse, alpha."""
    model = LogisticRegression(max_iter=1000, tol=1e-3)
    if "alpha" in model.get_params():
        return model.set_params(alpha=1 / inverse_penalty)
    return model.set_params(C=inverse_penalty)


def region_classifier(centres: int = 200, seed: int = 0) -> QrsClassifier:
    """Kernel logistic regression on the raw samples, with mixup between neighbouring regions.

    Args:
        centres: How many training rows carry a kernel.
        seed: Of those rows and of the mixtures.
    """
    kernel = Nystroem(gamma=0.05, n_components=centres, random_state=seed)
    return QrsClassifier(
        Pipeline([("raw", RawSamples(spacing=AREA, level=True)), ("kernel", kernel)]),
        logistic_regression(inverse_penalty=10),
        neighbours=NEIGHBOURS,
        random_state=seed,
    )
