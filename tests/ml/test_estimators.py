import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

from ectopy.ml.arrays import Forest, KernelSum
from ectopy.ml.estimators import QrsFeatures, RawSamples, RbfSvm, best_features, forest, svm_raw
from ectopy.ml.fitting import reduced
from ectopy.ml.qrs import complexes
from tests.synthetic import synthetic_dataset

DATA = synthetic_dataset(subjects=3, placements=2)
X, Y = complexes(DATA), DATA.side


def test_the_svm_keeps_scikit_learns_conventions():
    as_for_svc = {"check_sample_weight_equivalence_on_dense_data": "libsvm's weights differ too"}
    check_estimator(RbfSvm(), expected_failed_checks=as_for_svc, on_skip=None)


def test_the_svms_margin_is_libsvms():
    inputs = RawSamples().transform(X)
    plain = SVC(gamma=0.5 / inputs.var(axis=0).sum()).fit(inputs, Y)
    found = RbfSvm().fit(inputs, Y).decision_function(inputs)
    assert found == pytest.approx(plain.decision_function(inputs), abs=2e-3)  # libsvm's tolerance


def test_the_papers_svm_gets_no_closer_fit_from_more_simulated_rows():
    rows = np.tile(np.arange(50), 8)
    assert svm_raw().fit(X[rows], Y[rows]).classifier_.C == 200 / 400
    assert svm_raw().fit(X, Y).classifier_.C == 1


def test_equalised_leads_keep_the_root_of_their_relative_sizes():
    two_sizes = X[:1, [7] * 12] * np.repeat([1, 9], 6)[:, None]
    leads = svm_raw(equalise=True).representation.transform(two_sizes).reshape(12, -1)
    assert leads[6] == pytest.approx(3 * leads[0], rel=1e-4)


def test_representations_work_in_a_users_pipeline():
    pipeline = make_pipeline(RawSamples(leads=("V2", "V3")), StandardScaler(), LogisticRegression())
    assert cross_val_score(pipeline, X, Y, groups=DATA.subject, cv=GroupKFold(3)).mean() > 0.9
    assert pipeline.fit(X, Y)[:-1].get_feature_names_out()[16] == "V3: sample 7"


def test_the_best_features_come_with_their_names():
    names = make_pipeline(QrsFeatures(), best_features(10)).fit(X, Y).get_feature_names_out()
    assert len(names) == 10
    assert all("V" in name or "transition" in name for name in names)  # where the sides differ


def test_a_classifier_can_be_tuned_by_a_grid_search():
    grid = {"classifier__C": [1, 10], "representation__samples": [5]}
    search = GridSearchCV(svm_raw(), grid, cv=GroupKFold(3)).fit(X, Y, groups=DATA.subject)
    assert search.best_score_ > 0.9
    assert search.best_estimator_.classifier_.n_features_in_ == 60


@pytest.mark.parametrize("bad", [X[:, 0], X[:, :8], X[:, :, ::-1], np.full((1, 12, 9), np.inf)])
def test_what_is_not_an_array_of_complexes_is_refused(bad):
    with pytest.raises(ValueError, match="complex"):
        RawSamples().transform(bad)


def test_the_stored_forest_votes_as_scikit_learns():
    rng = np.random.default_rng(0)
    inputs, unseen = rng.normal(size=(2, 80, 5))
    fitted = forest(20).fit(inputs, rng.random(80) < 0.5)
    assert Forest.of(fitted)(unseen) == pytest.approx(2 * fitted.predict_proba(unseen)[:, 1] - 1)


@pytest.mark.parametrize(("gamma", "centres"), [(0.1, 60), (50.0, 400)])
def test_a_kernel_sum_is_reduced_only_where_that_keeps_its_values(gamma, centres):
    rng = np.random.default_rng(0)
    points, unseen = rng.uniform(-1, 1, (2, 400, 3))
    whole = KernelSum(np.zeros(3), np.ones(3), points, np.array(gamma), rng.normal(size=400), 0.3)
    smaller = reduced(whole, 60, 0.01)
    assert len(smaller.centres) == centres
    assert smaller(unseen) == pytest.approx(whole(unseen), abs=0.01)
