import hashlib
import io
import json
import zipfile
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from ectopy.datasets.file import read_dataset
from ectopy.errors import InputError, OutputError
from ectopy.ml import archive
from ectopy.ml.model import SHIPPED, load_model, save_model
from ectopy.ml.qrs import SPACINGS, complexes, interval_means, levelled, unit_vectors
from ectopy.ml.training import cross_validate, train
from ectopy.ml.verdicts import judge
from tests.synthetic import synthetic_dataset, synthetic_patients

FORMATS = Path(__file__).parents[1] / "formats"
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


@pytest.mark.parametrize("gain", [0.2, 0.5, 3])
def test_the_limb_leads_gain_moves_no_answer(model, gain):
    other = replace(PATIENTS, ecg=PATIENTS.ecg * np.repeat([gain, 1], 6)[:, None])
    for one in (model, load_model()):
        assert one.p_lvot(other) == pytest.approx(one.p_lvot(PATIENTS), abs=1e-3)
        before, after = (judge(one, d).regions for d in (PATIENTS, other))
        assert after == pytest.approx(before, abs=1e-3)


def test_the_same_seed_gives_the_same_bytes(saved, tmp_path):
    save_model(train(DATA), tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == saved.read_bytes()
    with pytest.raises(OutputError, match="--force"):
        save_model(load_model(saved), tmp_path / "again")


def test_probabilities_are_calibrated_on_unseen_hearts():
    fitted = train(synthetic_dataset(24, 1, spread=0.9))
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


def test_two_patients_are_enough_to_train():
    pair = PATIENTS.take(slice(6))
    fitted = train(pair)
    assert ((fitted.p_lvot(pair) >= 0.5) == (pair.side == "LVOT")).all()


def contents(model, path):
    save_model(model, path)
    with zipfile.ZipFile(path) as file:
        entries = {name: file.read(name) for name in file.namelist()}
    arrays = [np.load(io.BytesIO(content)) for name, content in entries.items() if ".npy" in name]
    return b"".join(entries.values()), arrays, json.loads(entries["model.json"])


def best_likeness(arrays, patients):
    """The highest correlation of any stored row with any form of a patient's beat."""
    qrs, best = complexes(patients), 0
    for array in arrays:
        for rows in (array, array.T) if array.ndim > 1 and array.dtype.kind in "fi" else ():
            rows = rows.reshape(len(rows), rows[:1].size).astype(float)
            for leads in ([*range(12)], [0, 1, *range(6, 12)]):
                samples, rest = divmod(rows.shape[1], len(leads))
                for spacing in SPACINGS if samples >= 8 and rest <= 1 else ():
                    forms = interval_means(levelled(qrs), samples, spacing)[:, leads]
                    stored = unit_vectors(rows[:, : samples * len(leads)])
                    best = max(best, (stored @ unit_vectors(forms.reshape(len(qrs), -1)).T).max())
    return best


@pytest.mark.parametrize(
    ("method", "start"), [(None, None), (None, "shipped"), ("extra-trees", None), ("svm-raw", None)]
)
def test_a_model_holds_no_patients_ids_or_paths_and_their_beats_only_if_marked(
    method, start, tmp_path, caplog
):
    ids = np.array([str(700_001 + 37 * k) for k in range(12)])
    # A wave that only these patients have, so that no simulated beat can pass for one of theirs.
    own = np.random.default_rng(0).normal(size=(12, 12, 1)).repeat(3, axis=0)
    ecg = PATIENTS.ecg + own * np.sin(np.arange(PATIENTS.ecg.shape[2]) / 14) * PATIENTS.ecg[:, 1:2]
    config = json.dumps({"heart_files": [{"path": "/data/Jane_Roe/ct.nii"}], "name": "Jane_Roe"})
    patients = replace(PATIENTS, ecg=ecg, subject=ids.repeat(3), config=config)
    hearts = replace(DATA.take(slice(24)), subject=["Jane_Roe"] * 24, config=config)
    model = train([hearts, patients], method, start=start)
    text, arrays, header = contents(model, tmp_path / "m")
    for name in [*ids.tolist(), "Jane_Roe"]:
        hashes = [hashlib.new(kind, name.encode()).hexdigest()[:8] for kind in ("sha256", "md5")]
        for form, encoding in product([name, *hashes], ("utf-8", "utf-32-le")):
            assert form.encode(encoding) not in text
    marked = method == "svm-raw"
    assert header["holds_patients_beats"] is marked
    assert (best_likeness(arrays, patients) > 0.98) == marked
    assert ("holds patients' beats" in caplog.text) == marked


def test_an_svm_of_simulations_alone_is_not_marked(tmp_path):
    header = contents(train(DATA.take(slice(24)), "svm-raw"), tmp_path / "m")[2]
    assert header["holds_patients_beats"] is False


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": DATA.take(DATA.side == "RVOT")}, "no beat is labelled LVOT,"),
        ({"data": replace(DATA, side=[""] * len(DATA))}, "--labels"),
        ({"data": []}, "no data set"),
        ({"method": "svm"}, "svm-raw"),
        ({"options": {"C": 1}}, "its options: steps"),
        ({"options": {"steps": "many"}}, "such as 200"),
        ({"options": {"steps": 0}}, "give 1 to"),
        ({"method": "extra-trees", "options": {"trees": 2.5}}, "such as 200"),
        ({"seed": -1}, "seed"),
        ({"start": SHIPPED, "method": "svm-raw"}, "uses posterior, not svm-raw"),
        ({"start": FORMATS / "model-v2-svm-raw.ectopy"}, "cannot go on"),
    ],
)
def test_bad_training_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        train(**{"data": DATA} | arguments)


@pytest.mark.parametrize(
    ("entry", "change", "message"),
    [
        ("model.json", lambda b: b.replace(b'n": 3', b'n": 4', 1), "upgrade"),
        ("model.json", lambda b: b.replace(b"posterior", b"os.system"), "method 'os.system'"),
        ("model.json", lambda b: b"[]", "not a model"),
        ("classifier/weight0.npy", lambda b: npy(np.array([{}])), "damaged"),  # a pickle
        ("classifier/weight0.npy", lambda b: npy(np.ones(3)), "damaged"),
        ("classifier/bias0.npy", lambda b: npy(np.nan), "damaged"),
        (
            "classifier/bias0.npy",
            lambda b: b.replace(b"(192,), }      ", b"(9999999999,),}"),
            "claims",
        ),
        ("classifier/side.npy", lambda b: npy(np.full(8, "RVOT")), "both sides"),
        ("classifier/region.npy", lambda b: npy(np.array(["LCC"])), "damaged"),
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
    monkeypatch.setattr(archive, "MOST_BYTES", 1000)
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
