import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ectopy.ml.scores import delong_test


def by_the_paper(truth, scores):
    """Equations 2 to 5 of DeLong 1988, pair by pair: the two AUCs, z and p."""
    v10, v01 = [], []
    for score in scores:
        psi = np.array([[(x > y) + (x == y) / 2 for y in score[~truth]] for x in score[truth]])
        v10.append(psi.mean(axis=1))
        v01.append(psi.mean(axis=0))
    aucs, contrast = np.mean(v10, axis=1), np.array([1, -1])
    covariance = np.cov(v10) / truth.sum() + np.cov(v01) / (~truth).sum()
    z = contrast @ aucs / math.sqrt(contrast @ covariance @ contrast)
    return *aucs, z, math.erfc(abs(z) / math.sqrt(2))


@given(st.integers(0, 1000), st.integers(5, 30), st.integers(5, 30))
def test_it_equals_the_papers_sums_over_all_pairs_with_ties(seed, positives, negatives):
    rng = np.random.default_rng(seed)
    truth = rng.permutation(positives + negatives) < positives
    scores = np.round(2 * (truth + rng.normal(size=len(truth)) + rng.normal(size=(2, len(truth)))))
    test = delong_test(truth, *scores)
    found = (test.first_auc, test.second_auc, test.z, test.p)
    assert found == pytest.approx(by_the_paper(truth, scores), abs=1e-9)


def test_copies_of_a_subjects_vote_add_no_certainty():
    rng = np.random.default_rng(0)
    truth = np.arange(40) < 15
    scores = truth * [[2], [1]] + rng.normal(size=(2, 40))
    subject = np.tile(np.arange(40), 13)
    copied = delong_test(truth[subject], *scores[:, subject], subject)
    assert copied.z == pytest.approx(delong_test(truth, *scores).z)


def test_equal_methods_on_clustered_votes_differ_in_one_trial_of_twenty():
    rng = np.random.default_rng(0)
    subject, truth = np.repeat(np.arange(40), 12), np.tile(np.arange(12) < 7, 40)
    rejected = []
    for _ in range(400):
        skill = rng.normal(1, 1, (2, 40))[:, subject]  # each method suits some hearts
        scores = truth * skill + rng.normal(size=skill.shape)
        rejected.append([delong_test(truth, *scores, by).p < 0.05 for by in (subject, None)])
    by_subject, by_vote = np.mean(rejected, axis=0)
    assert 0.02 < by_subject < 0.09
    assert by_vote > 0.15


def test_without_a_variance_there_is_no_p_value():
    truth = np.array([True, True, False, False])
    assert delong_test(truth, truth, 2.0 * truth).p is None
    assert delong_test(truth, truth, np.arange(4), subject=np.zeros(4)).p is None
    assert delong_test(truth[:2], truth[:2], truth[:2]) is None
