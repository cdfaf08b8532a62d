import csv
import json
from dataclasses import asdict, dataclass, replace

import numpy as np
import pytest
from typer.testing import CliRunner

from ectopy.cli.app import build_app
from ectopy.datasets.file import write_dataset
from ectopy.datasets.from_recordings import import_recordings
from ectopy.ecg.leads import LEADS, limb_leads
from ectopy.errors import InputError, OutputError
from ectopy.ml import evaluation
from ectopy.ml.evaluation import GUIDES, score_answers
from ectopy.ml.model import load_model
from ectopy.ml.prediction import predict
from ectopy.ml.scores import Votes
from ectopy.ml.training import train
from ectopy.report.performance import calibration, predictive_values
from ectopy.workflows.experiments import evaluate
from tests.ecg.fixed_strip import rhythm_strip
from tests.ecg.made_up import signals, swapped
from tests.ecg.made_up import table as csv_text
from tests.synthetic import made_up_beat, synthetic_dataset, synthetic_patients

DATA, PATIENTS = synthetic_dataset(subjects=3, placements=2), synthetic_patients(12)
QUICK = {"steps": 200}


@pytest.fixture(scope="module")
def model():
    return train(DATA, options=QUICK)


@dataclass
class SizeRule:
    """Says LVOT where the QRS has this size in this lead, and else RVOT."""

    lead: int
    size_mv: float

    def p_lvot(self, data):
        sizes = [np.ptp(x[self.lead, a:b]) for x, (a, b) in zip(data.ecg, data.qrs, strict=True)]
        return np.where(np.isclose(sizes, self.size_mv, rtol=0.02), 0.99, 0.01)


def table(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def run(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)


def test_evaluate_scores_what_predict_says_and_counts_refusals(tmp_path):
    right, left = made_up_beat(4.4, 0.3, 150, 650), made_up_beat(1.4, -0.3, 150, 650)
    beats = {
        "right": right,
        "left": left,
        "superior": np.vstack([limb_leads(right[0], -right[1]), right[6:]]),
        "strange": left * np.r_[[1] * 6, [1, -1] * 3][:, None],
    }
    sinus = 0.6 * made_up_beat(3.3, 1.2, 85, 650, t_wave=0.25)
    for name, beat in beats.items():
        signals = rhythm_strip(beat, sinus, "SSESSESS")
        columns, header = np.c_[np.arange(signals.shape[1]), signals.T], ["time (ms)", *LEADS]
        np.savetxt(
            tmp_path / f"{name}.csv", columns, "%.4f", ",", header=",".join(header), comments=""
        )
    sides = {name: "LVOT" if name in ("left", "strange") else "RVOT" for name in beats}
    (tmp_path / "labels.txt").write_text(
        "id,side\n" + "".join(f"{k},{v}\n" for k, v in sides.items())
    )
    files = [tmp_path / f"{name}.csv" for name in beats]
    import_recordings(files, tmp_path / "patients.h5", labels=tmp_path / "labels.txt")

    scores = evaluate("shipped", tmp_path / "patients.h5", answers=tmp_path / "answers.txt")
    said = {file.stem: predict(file) for file in files}
    assert [one.side for one in said.values()] == ["RVOT", "LVOT", "other", None]
    for line in table(tmp_path / "answers.txt"):
        one = said[line["subject"]]
        assert line["answer"] == (one.side or "")
        assert float(line["p_lvot"] or 0) == pytest.approx(one.p_lvot or 0, abs=1e-5)
    assert (scores.votes, scores.sensitivity, scores.specificity) == (4, 0.5, 0.5)
    assert (scores.refused, scores.refusals) == (1, {"unlike-simulated": 1})
    assert (scores.confusion["RVOT"]["other"], scores.given_outflow.votes) == (1, 3)


def test_evaluate_refuses_where_the_side_hangs_on_a_doubt_as_predict_does(tmp_path):
    x = signals("SSSESSS", fs=1000)
    flat = np.where(np.arange(12)[:, None] == 11, 0, x)
    recordings = {"plain": x, "swapped": swapped(x, "V2", "V3"), "flat": flat}
    files = [tmp_path / f"{name}.csv" for name in recordings]
    for file, leads in zip(files, recordings.values(), strict=True):
        file.write_text(csv_text(leads))
    labels = tmp_path / "labels.txt"
    labels.write_text("id,side\n" + "".join(f"{name},RVOT\n" for name in recordings))
    import_recordings(files, tmp_path / "patients.h5", labels, fs=1000)

    shipped = load_model()
    for lead, doubted, code in [("V2", files[1], "lead-order"), ("V6", files[2], "noisy-beat")]:
        size = np.ptp(predict(doubted, fs=1000).main.qrs_mv[LEADS.index(lead)])
        model = replace(shipped, classifier=SizeRule(LEADS.index(lead), size))
        scores = evaluate(model, tmp_path / "patients.h5", answers=tmp_path / f"{lead}.txt")
        said = {file.stem: predict(file, model, 1000) for file in files}
        assert [f.code for f in said[doubted.stem].findings if f.stops] == [code]
        assert scores.refusals == {code: 1}
        answers = {line["subject"]: line["answer"] for line in table(tmp_path / f"{lead}.txt")}
        assert answers == {name: one.side or "" for name, one in said.items()}


def test_a_file_read_in_parts_scores_as_its_data_set(model, tmp_path, monkeypatch):
    shuffled = PATIENTS.take(np.random.default_rng(0).permutation(len(PATIENTS)))
    write_dataset(shuffled, tmp_path / "p.h5")
    whole = evaluate(model, PATIENTS)
    monkeypatch.setattr(evaluation, "BATCH_ROWS", 7)
    parts = evaluate(model, tmp_path / "p.h5")
    assert parts.log_loss == pytest.approx(whole.log_loss, rel=1e-4)
    assert (parts.confusion, parts.intervals, parts.rule) == (
        whole.confusion,
        whole.intervals,
        whole.rule,
    )


def test_the_answers_file_has_a_line_a_patient_and_no_formula(model, tmp_path):
    names = np.where(PATIENTS.subject == PATIENTS.subject[0], '=1+"é",', PATIENTS.subject)
    scores = evaluate(model, replace(PATIENTS, subject=names), answers=tmp_path / "a.csv")
    lines = table(tmp_path / "a.csv")
    assert len(lines) == 12
    assert (lines[0]["subject"], lines[0]["side"]) == ('\'=1+"é",', "LVOT")
    assert np.mean([line["side"] == line["answer"] for line in lines]) == scores.accuracy
    with pytest.raises(OutputError, match="--force"):
        evaluate(model, PATIENTS, answers=tmp_path / "a.csv")


def test_the_folder_holds_the_scores_and_curves_that_agree_with_them(model, tmp_path):
    patients = synthetic_patients(30, 1, spread=1.5)
    scores = evaluate(model, patients, output=tmp_path)
    own, rule = table(tmp_path / "scores.csv")
    assert float(own["auc_low"]) == pytest.approx(scores.intervals["auc"][0], abs=1e-5)
    assert float(rule["auc"]) == pytest.approx(scores.rule.auc, abs=1e-5)
    curve = [line for line in table(tmp_path / "roc.csv") if line["name"] == own["name"]]
    true, negative = np.array(
        [[line["sensitivity"], line["specificity"]] for line in curve], float
    ).T
    assert np.trapezoid(true, 1 - negative) == pytest.approx(scores.auc, abs=1e-5)
    for name in ("roc", "calibration", "predictive-values"):
        assert "<svg" in (tmp_path / f"{name}.svg").read_text(encoding="utf-8")
    assert not any(b"p1-1" in path.read_bytes() for path in tmp_path.glob("*.csv"))


def test_predictive_values_follow_bayes_rule():
    lvot = np.arange(20) < 10
    p_lvot = np.r_[[0.9] * 9, 0.1, [0.1] * 8, 0.9, 0.9]  # sensitivity 0.9, specificity 0.8
    found = predictive_values(Votes(np.arange(20), lvot, p_lvot), np.array([0.25]))
    assert (*found["ppv"], *found["npv"]) == pytest.approx((0.225 / 0.375, 0.6 / 0.625))


def test_honest_probabilities_lie_on_the_diagonal_however_rare_a_side():
    rng = np.random.default_rng(0)
    lvot = rng.random(20_000) < 0.2
    p_lvot = 1 / (1 + np.exp(-rng.normal(np.where(lvot, 1, -1), np.sqrt(2))))
    found = calibration(Votes(np.arange(20_000), lvot, p_lvot))
    assert found["observed"] == pytest.approx(found["claimed"], abs=0.04)


def test_the_calibration_for_train_does_not_depend_on_the_models_own(model):
    patients = synthetic_patients(36, 1, spread=1.2)
    fitted = evaluate(model, patients).calibration
    again = evaluate(replace(model, calibration=fitted), patients).calibration
    assert vars(again) == pytest.approx(vars(fitted), abs=0.02)


def test_scores_that_may_be_too_good_get_a_warning(model, caplog):
    evaluate(model, PATIENTS)
    assert "too good" not in caplog.text
    assert "(4 LVOT, 8 RVOT), the intervals are too narrow" in caplog.text
    hearts = replace(DATA, subject=[f"seed0-heart{name[-1]}" for name in DATA.subject])
    both = train([hearts, PATIENTS], options={"steps": 1})
    evaluate(both, hearts)
    evaluate(both, PATIENTS)
    assert "3 of the 3 subjects" in caplog.text and "learnt from patients" in caplog.text


def test_the_patients_who_never_guided_ectopy_are_scored_apart(model):
    data = synthetic_patients(9, beats=1)
    assert evaluate(model, data).unguided is None
    scores = evaluate(model, replace(data, subject=[*GUIDES[:3], *data.subject[3:]]))
    assert (scores.subjects, scores.guided_subjects) == (9, 3)
    others = evaluate(model, data.take(slice(3, None)))
    assert (scores.unguided.subjects, scores.unguided.confusion) == (6, others.confusion)
    assert scores.unguided.log_loss == pytest.approx(others.log_loss)


def test_a_set_without_outflow_beats_is_scored_on_what_it_has(tmp_path):
    ecg = np.array([np.vstack([limb_leads(b[0], -b[1]), b[6:]]) for b in PATIENTS.ecg[3:9]])
    low = replace(PATIENTS.take(slice(3, 9)), ecg=ecg, side=["other"] * 6)
    scores = evaluate(None, low, output=tmp_path)
    assert (scores.outflow.other_votes, scores.outflow.specificity) == (2, 1)
    assert json.loads(json.dumps(asdict(scores), allow_nan=False))["balanced_accuracy"] is None


def test_ones_own_answers_are_scored_by_patient_from_the_main_shape():
    data = replace(PATIENTS, parameters={"shape": np.tile([0, 1, 1], 12)})
    right = data.side == "LVOT"
    scores = score_answers(data, np.where(data.parameters["shape"] == 0, right, ~right))
    assert (scores.votes, scores.accuracy) == (12, 1)
    with pytest.raises(InputError, match="each of the 36 rows"):
        score_answers(data, [0.5])


def test_the_shipped_model_is_adapted_and_scored_from_the_command_line(cli, tmp_path):
    patients, adapted = tmp_path / "patients.h5", tmp_path / "m"
    write_dataset(PATIENTS, patients)
    trained = run("train", patients, "--start", "shipped", "--option", "steps=50", "-o", adapted)
    assert "simulated beats" in trained.stdout and "36 clinical beats" in trained.stdout
    before, after = (
        json.loads(run("evaluate", m, patients, "--json").stdout) for m in ("shipped", adapted)
    )
    assert after["subjects"] == after["votes"] == 12
    assert after["log_loss"] < before["log_loss"]
    assert "true LVOT" in run("evaluate", "shipped", patients).stdout
    swapped = cli("evaluate", patients, adapted)
    assert (swapped.returncode, swapped.stderr.count("\n")) == (1, 1)
    assert "not a model file" in swapped.stderr
    assert "one of the inputs" in cli("train", patients, "-o", patients, "--force").stderr
