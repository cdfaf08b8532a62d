import csv
import io
import json
import zipfile
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from ectopy.datasets.file import read_dataset, write_dataset
from ectopy.errors import InputError, OutputError
from ectopy.ml import model as container
from ectopy.ml.estimators import RawSamples
from ectopy.ml.evaluation import evaluate, score_answers
from ectopy.ml.model import SHIPPED, describe_model, load_model, save_model
from ectopy.ml.qrs import complexes
from ectopy.ml.training import cross_validate, train
from ectopy.origins import ORIGINS, OTHER_SITES
from tests.ml.stored import FORMATS
from tests.synthetic import synthetic_dataset, synthetic_patients

DATA, PATIENTS = synthetic_dataset(subjects=3, placements=2), synthetic_patients(12)


@pytest.fixture(scope="module")
def model():
    return train(DATA)


@pytest.fixture(scope="module")
def saved(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "m.ectopy"
    save_model(model, path)
    return path


def edited(saved, path, entry, change):
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == entry else old.read(name))
    return path


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("svm-raw", {"spacing": "time", "limb_weight": "1"}),
        ("svm-features", {}),
        ("extra-trees", {"trees": "30"}),
    ],
)
def test_each_method_learns_and_survives_its_file(method, options, tmp_path):
    fitted = train(DATA, method, effects=True, options=options)
    save_model(fitted, tmp_path / "m")
    loaded = load_model(tmp_path / "m")
    assert np.array_equal(loaded.p_lvot(PATIENTS), fitted.p_lvot(PATIENTS))
    assert describe_model(loaded) == describe_model(fitted)
    assert evaluate(loaded, PATIENTS).balanced_accuracy >= 0.85


@pytest.mark.parametrize("gain", [0.2, 0.5, 3])
def test_the_limb_leads_gain_moves_no_answer(model, gain):
    other = replace(PATIENTS, ecg=PATIENTS.ecg * np.repeat([gain, 1], 6)[:, None])
    for one in (model, load_model()):
        assert one.p_lvot(other) == pytest.approx(one.p_lvot(PATIENTS), abs=1e-3)
        before, after = (one.regions.probabilities(complexes(d)) for d in (PATIENTS, other))
        assert after == pytest.approx(before, abs=1e-3)


def test_the_papers_options_give_the_papers_representation():
    paper = train(DATA.take(slice(24)), mixup=False, options={"spacing": "time", "limb_weight": 1})
    qrs = complexes(PATIENTS)
    assert paper.classifier.inputs(qrs) == pytest.approx(RawSamples().transform(qrs))


def test_the_same_seed_gives_the_same_bytes(saved, tmp_path):
    save_model(train(DATA), tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == saved.read_bytes()
    with pytest.raises(OutputError, match="--force"):
        save_model(load_model(saved), tmp_path / "again")


def test_probabilities_are_calibrated_on_unseen_hearts():
    fitted = train(synthetic_dataset(24, 1, spread=0.9), mixup=False)
    unseen = synthetic_dataset(80, 1, seed=5, spread=0.9)
    p, lvot = fitted.p_lvot(unseen), unseen.side == "LVOT"
    right, confidence = (p >= 0.5) == lvot, np.maximum(p, 1 - p)
    assert right.mean() < 0.97  # or there would be nothing to calibrate
    assert confidence.mean() == pytest.approx(right.mean(), abs=0.05)


def test_scores_by_subject_are_at_chance_when_only_the_subject_tells_the_side():
    data = synthetic_patients(40, beats=3, spread=1)
    side = np.random.default_rng(0).choice(["LVOT", "RVOT"], 40).repeat(3)
    assert cross_validate(replace(data, side=side)).balanced_accuracy < 0.7
    assert cross_validate(DATA).balanced_accuracy > 0.9
    assert cross_validate(synthetic_dataset(1, 1)) is None


def test_two_patients_are_enough_to_train(caplog):
    pair = PATIENTS.take(slice(6))
    fitted = train(pair)
    assert ((fitted.p_lvot(pair) >= 0.5) == (pair.side == "LVOT")).all()
    assert "not calibrated" in caplog.text
    assert (fitted.templates, fitted.regions) == (None, None)
    assert fitted.atlas.nearest(complexes(pair)[0]) == []


def test_a_model_shows_no_patients_beats_and_lists_no_ids(tmp_path):
    hybrid = train([DATA, PATIENTS])
    assert all(one.site in ORIGINS for one in hybrid.atlas.nearest(complexes(PATIENTS)[0]))
    save_model(hybrid, tmp_path / "m")
    with zipfile.ZipFile(tmp_path / "m") as file:
        assert PATIENTS.subject[0] not in file.read("model.json").decode()


def test_a_beat_matches_its_own_sites_template_and_region(model):
    qrs = complexes(synthetic_dataset(1, 1, seed=7, spread=0, sites=("amc", "free-wall")))
    correlations = model.templates.correlations(qrs)
    assert model.templates.site[correlations.argmax(axis=1)].tolist() == ["amc", "free-wall"]
    assert np.greater(*model.templates.side_means(correlations)).tolist() == [True, False]
    regions = model.regions.probabilities(qrs, np.array([0.9, 0.2]))
    assert [model.regions.names[k] for k in regions.argmax(axis=1)] == ["AMC", "free-wall"]
    left = np.array(model.regions.sides) == "LVOT"
    assert regions[:, left].sum(axis=1) == pytest.approx([0.9, 0.2])
    assert regions.sum(axis=1) == pytest.approx(1)


def test_only_a_strange_beat_is_unlike_the_training_data(model):
    qrs = complexes(PATIENTS)
    assert [model.atlas.strangeness(beat) for beat in qrs] == [None] * len(qrs)
    assert "correlation" in model.atlas.strangeness(qrs[0][[*range(6), *range(11, 5, -1)]] * -1)
    assert "lasts" in model.atlas.strangeness(qrs[0][:, ::2])


def test_a_test_on_training_subjects_gets_a_warning(model, caplog):
    evaluate(model, PATIENTS)
    assert "trained on" not in caplog.text
    assert "(4 LVOT, 8 RVOT), the intervals are too narrow" in caplog.text
    evaluate(model, DATA)
    assert "3 of the 3 subjects" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": DATA.take(DATA.side == "RVOT")}, "no beat is labelled LVOT,"),
        ({"data": replace(DATA, side=[""] * len(DATA))}, "--labels"),
        ({"data": []}, "no data set"),
        ({"method": "svm"}, "svm-raw"),
        ({"options": {"c": 1}}, "its options: C, gamma"),
        ({"options": {"C": "much"}}, "such as 1.0"),
        ({"method": "extra-trees", "options": {"trees": 2.5}}, "such as 200"),
        ({"options": {"C": "-1"}}, "more than 0"),
        ({"options": {"spacing": "even"}}, "time or area"),
        ({"seed": -1}, "seed"),
        ({"start": SHIPPED}, "cannot go on"),
    ],
)
def test_bad_training_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        train(**{"data": DATA} | arguments)


@pytest.mark.parametrize(
    ("entry", "change", "message"),
    [
        ("model.json", lambda b: b.replace(b'n": 2', b'n": 3', 1), "format version 3"),
        ("model.json", lambda b: b.replace(b"svm-raw", b"os.system"), "method 'os.system'"),
        ("model.json", lambda b: b"[]", "not a model"),
        ("classifier/weights.npy", lambda b: npy(np.array([{}])), "damaged"),  # a pickle
        ("classifier/weights.npy", lambda b: npy(np.ones(3)), "damaged"),
        ("classifier/bias.npy", lambda b: npy(np.nan), "not finite"),
        (
            "classifier/shift.npy",
            lambda b: b.replace(b"(120,), }      ", b"(9999999999,),}"),
            "claims",
        ),
        ("atlas/width_range_ms.npy", lambda b: npy(np.array(["1", "2"])), "not numbers"),
        ("templates/side.npy", lambda b: npy(np.zeros(12)), "both sides"),
        ("atlas/site.npy", lambda b: npy(np.array(["lcc"])), "damaged"),
    ],
)
def test_a_bad_model_file_is_refused(saved, tmp_path, entry, change, message):
    with pytest.raises(InputError, match=message):
        load_model(edited(saved, tmp_path / "bad", entry, change))


def test_a_cut_or_corrupted_file_is_refused_or_gives_the_same_answers(saved, model, tmp_path):
    content, rng, path = saved.read_bytes(), np.random.default_rng(0), tmp_path / "bad"
    for length in (0, 1, 45, len(content) // 2, len(content) - 1):
        path.write_bytes(content[:length])
        with pytest.raises(InputError):
            load_model(path)
    expected = model.p_lvot(PATIENTS)
    for place in np.r_[rng.integers(0, 900, 50), -rng.integers(1, 1700, 150)]:
        damaged = bytearray(content)
        damaged[place] ^= rng.integers(1, 256)
        path.write_bytes(damaged)
        with suppress(InputError):
            assert np.array_equal(load_model(path).p_lvot(PATIENTS), expected)


def test_a_model_packed_by_an_unbounded_method_is_refused(saved, tmp_path):
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(tmp_path / "m", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name), zipfile.ZIP_BZIP2)
    with pytest.raises(InputError, match="deflate"):
        load_model(tmp_path / "m")


def test_a_model_that_could_not_be_read_back_is_not_written(model, tmp_path, monkeypatch):
    monkeypatch.setattr(container, "MOST_BYTES", 1000)
    with pytest.raises(OutputError, match="over the limit"):
        save_model(model, tmp_path / "m")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["svm-raw", "extra-trees", "zheng-conventional"])
def test_with_any_array_misshapen_a_model_is_refused_or_still_answers(name, tmp_path):
    sample, beats = FORMATS / f"model-v1-{name}.ectopy", read_dataset(FORMATS / "model-v1-beats.h5")
    changes = (lambda a: a.ravel()[:0], lambda a: a[..., None], lambda a: a.astype(str))
    with zipfile.ZipFile(sample) as file:
        entries = {entry: file.read(entry) for entry in file.namelist()[1:]}
    for (entry, content), change in product(entries.items(), changes):
        if name != "svm-raw" and not entry.startswith("classifier/"):
            continue
        wrong = npy(change(np.load(io.BytesIO(content))))
        try:
            model = load_model(edited(sample, tmp_path / "m", entry, lambda _, new=wrong: new))
        except InputError:
            continue
        assert model.p_lvot(beats).shape == (len(beats),), entry


def test_the_answers_file_has_a_line_a_patient_and_no_formula(model, tmp_path):
    names = np.where(PATIENTS.subject == PATIENTS.subject[0], '=1+"é",', PATIENTS.subject)
    scores = evaluate(model, replace(PATIENTS, subject=names), answers=tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        lines = list(csv.DictReader(file))
    assert len(lines) == 12
    assert (lines[0]["subject"], lines[0]["side"]) == ('\'=1+"é",', "LVOT")
    assert float(lines[0]["p_lvot"]) == pytest.approx(model.p_lvot(PATIENTS)[:3].mean(), abs=1e-6)
    assert np.mean([line["side"] == line["answer"] for line in lines]) == scores.accuracy
    with pytest.raises(OutputError, match="--force"):
        evaluate(model, PATIENTS, answers=tmp_path / "a.csv")


def test_ones_own_answers_are_scored_by_patient_from_the_main_shape():
    data = replace(PATIENTS, parameters={"shape": np.tile([0, 1, 1], 12)})
    right = data.side == "LVOT"
    scores = score_answers(data, np.where(data.parameters["shape"] == 0, right, ~right))
    assert (scores.votes, scores.accuracy) == (12, 1)
    with pytest.raises(InputError, match="each of the 36 rows"):
        score_answers(data, [0.5])


def test_the_shipped_model_is_small_calibrated_and_from_simulations_alone():
    shipped = load_model()
    assert SHIPPED.stat().st_size < 1_500_000
    assert {source["kind"] for source in shipped.provenance.sources} == {"simulated"}
    assert shipped.classifier.settings["calibrated"]
    assert evaluate(None, PATIENTS).auc > 0.9
    assert set(OTHER_SITES) < set(shipped.regions.names)


def test_train_and_evaluate_from_the_command_line(cli, tmp_path):
    write_dataset(DATA, tmp_path / "sim.h5")
    write_dataset(PATIENTS, tmp_path / "patients.h5")
    assert cli("train", "sim.h5", "-o", "m", "--option", "C=2", cwd=tmp_path).returncode == 0
    scores = json.loads(cli("evaluate", "m", "patients.h5", "--json", cwd=tmp_path).stdout)
    assert scores["subjects"] == scores["votes"] == 12
    assert min(scores[k] for k in ("balanced_accuracy", "auc", "sensitivity", "specificity")) > 0.7
    assert "true LVOT" in cli("evaluate", "shipped", "patients.h5", cwd=tmp_path).stdout
    swapped = cli("evaluate", "patients.h5", "m", cwd=tmp_path)
    assert (swapped.returncode, swapped.stderr.count("\n")) == (1, 1)
    assert "not a model file" in swapped.stderr
    onto_input = cli("train", "sim.h5", "-o", "sim.h5", "--force", cwd=tmp_path)
    assert "one of the inputs" in onto_input.stderr
