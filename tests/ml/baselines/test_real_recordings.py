"""The baselines from training to a model file to LUDB's patients.

LUDB's origins were read from the ECG, and no ablation proved them, so no score is asserted.
"""

import numpy as np
import pytest

from ectopy.datasets.from_recordings import import_recordings
from ectopy.ml.model import describe_model, load_model, save_model
from ectopy.ml.prediction import predict
from ectopy.ml.training import train
from ectopy.workflows.experiments import evaluate
from tests.synthetic import synthetic_dataset

BRIEF = {"epochs": 1, "epoch_beats": 4, "batch": 4}
METHODS = {
    "zheng": ("xgboost", {"pairs": 20, "trees": 20}),
    "chang": ("torch", BRIEF),
    "talebzadeh": ("torch", BRIEF),
}


@pytest.fixture(scope="module", params=METHODS)
def models(request, tmp_path_factory):
    """A model as it was trained, and as it came back from its file."""
    module, options = METHODS[request.param]
    pytest.importorskip(module, reason=f"{module}, an extra, is not installed")
    hearts = synthetic_dataset(2, 1, 600, sinus=True, sites=("lcc", "summit", "free-wall"))
    model = train(hearts, request.param, effects=False, options=options)
    path = tmp_path_factory.mktemp("model") / "baseline.ectopy"
    save_model(model, path)
    return model, load_model(path)


def test_a_model_answers_the_same_after_saving(models):
    unseen = synthetic_dataset(1, 1, 700, sinus=True, seed=4, sites=("rcc", "amc", "free-wall"))
    trained, loaded = (model.p_lvot(unseen) for model in models)
    assert np.ptp(trained) > 0
    assert np.array_equal(trained, loaded)


def test_a_model_answers_from_the_qrs_alone_and_says_so(models):
    beats = synthetic_dataset(1, 1, 200, seed=4, sites=("rcc", "amc", "free-wall"))
    loaded = models[1]
    assert np.isfinite(loaded.p_lvot(beats)).all()
    assert loaded.classifier.details(beats, 0.5)["read"] == "the QRS alone"
    assert describe_model(loaded)["reads"].endswith("or else the QRS alone")


def test_predict_and_evaluate_agree_on_a_real_patient(models, shared, tmp_path):
    record, labels = shared / "recordings/ludb/106.hea", tmp_path / "labels.csv"
    labels.write_text("id,side\n106,RVOT\n")
    import_recordings([record], tmp_path / "patients.h5", labels)
    answer = predict(record, models[1]).answers[0]
    scores = evaluate(models[1], tmp_path / "patients.h5")
    assert 0 < answer.p_lvot < 1
    assert (scores.votes, scores.specificity) == (1, answer.side == "RVOT")
    assert ("cascade" in answer.details) == (models[1].method == "chang")
