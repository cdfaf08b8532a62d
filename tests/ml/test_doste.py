"""The paper's three methods, as `train` fits and stores them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ectopy.errors import InputError
from ectopy.ml.doste import ExtraTrees, FeatureSvm, RawSvm
from ectopy.ml.estimators import RawSamples
from ectopy.ml.features import features
from ectopy.ml.methods import Training
from ectopy.ml.model import load_model
from ectopy.ml.qrs import complexes
from ectopy.ml.scores import balanced_accuracy, votes
from ectopy.ml.sets import pooled
from tests.synthetic import synthetic_dataset, synthetic_patients

DATA, PATIENTS = synthetic_dataset(subjects=3, placements=2), synthetic_patients(12)


@pytest.mark.parametrize(
    ("method", "options"), [(RawSvm, {}), (FeatureSvm, {}), (ExtraTrees, {"trees": "30"})]
)
def test_each_method_learns_and_survives_being_stored(method, options):
    fitted = method.fit(DATA, Training(options=options))
    p_lvot = fitted.p_lvot(PATIENTS)
    assert np.array_equal(method.from_state(fitted.state()).p_lvot(PATIENTS), p_lvot)
    assert balanced_accuracy(votes(PATIENTS, p_lvot)) >= 0.85
    assert fitted.holds_rows == (method is not ExtraTrees)


def test_the_raw_svm_reads_the_papers_representation():
    qrs = complexes(PATIENTS)
    assert RawSvm.fit(DATA, Training()).inputs(qrs) == pytest.approx(RawSamples().transform(qrs))


def test_with_the_option_level_the_limb_leads_gain_moves_no_answer():
    fitted = RawSvm.fit(DATA, Training(options={"level": True}))
    other = replace(PATIENTS, ecg=PATIENTS.ecg * np.repeat([0.3, 1], 6)[:, None])
    assert fitted.p_lvot(other) == pytest.approx(fitted.p_lvot(PATIENTS), abs=1e-3)


def test_one_patient_among_simulations_moves_neither_c_nor_the_answers():
    many, training = synthetic_dataset(10, 4, spread=0.6), Training(mixup=False)
    alone, beside = (RawSvm.fit(d, training) for d in (many, pooled([many, PATIENTS.take([0])])))
    assert alone.settings["options"]["C"] == beside.settings["options"]["C"] == 200 / 480
    assert beside.p_lvot(PATIENTS) == pytest.approx(alone.p_lvot(PATIENTS), abs=0.05)


@pytest.mark.parametrize("mixup", [False, True])
def test_probabilities_are_calibrated_on_unseen_hearts(mixup):
    fitted = RawSvm.fit(synthetic_dataset(24, 1, spread=0.9), Training(mixup=mixup))
    unseen = synthetic_dataset(80, 1, seed=5, spread=0.9)
    p, lvot = fitted.p_lvot(unseen), unseen.side == "LVOT"
    right, confidence = (p >= 0.5) == lvot, np.maximum(p, 1 - p)
    assert right.mean() < 0.97  # or there would be nothing to calibrate
    assert confidence.mean() == pytest.approx(right.mean(), abs=0.05)


def test_two_patients_are_enough_to_train(caplog):
    pair = PATIENTS.take(slice(6))
    assert ((RawSvm.fit(pair, Training()).p_lvot(pair) >= 0.5) == (pair.side == "LVOT")).all()
    assert "not calibrated" in caplog.text


@pytest.mark.parametrize("name", ["v1-extra-trees", "v2-svm-features"])
def test_a_stored_model_keeps_the_transition_that_it_learnt(name):
    stored = load_model(Path(__file__).parents[1] / f"formats/model-{name}.ectopy").classifier
    stored = ExtraTrees(stored.margin, stored.slope, stored.settings)  # its inputs are not clipped
    qrs = np.ones((1, 12, 100)) * np.sin(np.linspace(0, np.pi, 100))
    qrs[0, 8] *= -1  # V3
    assert (stored.inputs(qrs)[0, 1], features(qrs)[0, 1]) == (0, 0.4)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (RawSvm, {"c": 1}, "its options: C, gamma, spacing, limb_weight, level, equalise$"),
        (RawSvm, {"C": "much"}, "such as 1.0"),
        (RawSvm, {"C": "-1"}, "more than 0"),
        (RawSvm, {"spacing": "even"}, "time or area"),
        (ExtraTrees, {"trees": 2.5}, "such as 200"),
    ],
)
def test_a_bad_option_is_named(method, options, message):
    with pytest.raises(InputError, match=message):
        method.fit(DATA, Training(options=options))
