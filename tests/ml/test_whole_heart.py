"""Origins over the whole heart, calibration on patients, and what `evaluate` says of both."""

import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from ectopy import generate, import_recordings, load_study
from ectopy.cli.app import build_app
from ectopy.datasets.file import write_dataset
from ectopy.datasets.strips import rhythm_strip
from ectopy.ecg.leads import limb_leads
from ectopy.ecg.recording import Recording
from ectopy.errors import InputError
from ectopy.ml.evaluation import GUIDES, evaluate
from ectopy.ml.model import save_model
from ectopy.ml.platt import Calibration, fitted_calibration, logistic
from ectopy.ml.prediction import predict
from ectopy.ml.prevalence import OUTFLOW_SHARE, ZONES, prevalences
from ectopy.ml.qrs import complexes
from ectopy.ml.scores import RankScores, rank_scores
from ectopy.ml.sets import is_focus, pooled
from ectopy.ml.training import train
from ectopy.origins import OTHER, OTHER_SITES, REGION_SIDES
from tests.synthetic import made_up_beat, synthetic_dataset, synthetic_patients

SINUS = 0.6 * made_up_beat(3.3, 1.2, 85, 650, t_wave=0.25)


def superior(beat):
    return np.vstack([limb_leads(beat[0], -beat[1]), beat[6:]])


def whole_heart(seed):
    """Outflow beats, and two origins elsewhere whose axis is superior."""
    low = synthetic_dataset(3, 2, seed=seed, sites=("amc", "free-wall"))
    names = np.where(low.site == "amc", "papillary-posteromedial", "rv-apex")
    ecg, side = np.array([superior(beat) for beat in low.ecg]), [OTHER] * len(low)
    low = replace(low, ecg=ecg, side=side, region=names, site=names)
    return pooled([synthetic_dataset(3, 1, seed=seed), low])


@pytest.fixture(scope="module")
def model():
    return train(whole_heart(0))


def answer(beat, model):
    return predict(Recording(rhythm_strip(beat, SINUS, "SSESSS"), 1000), model)


def test_origins_share_out_the_outflow_probability_as_the_regions_do(model):
    found = answer(made_up_beat(4.4, 0.3, 150, 650), model).as_dict()
    origins, regions = ({e["region"]: e["p"] for e in found[k]} for k in ("origins", "regions"))
    assert found["p_outflow"] > 0.9 and found["side"] == "RVOT"
    assert list(origins.values()) == sorted(origins.values(), reverse=True)
    for shares in (origins.values(), regions.values(), [e["p"] for e in found["zones"]]):
        assert sum(shares) == pytest.approx(1, abs=1e-3)
    for region, p in regions.items():
        assert origins[region] == pytest.approx(p * found["p_outflow"], abs=1e-3)


def test_a_beat_from_elsewhere_gets_its_origin_and_a_warning(model):
    found = answer(superior(made_up_beat(4.8, 0.6, 150, 650)), model)
    assert found.p_outflow < 0.5 and next(iter(found.origins)) == "rv-apex"
    assert "an outflow origin is unlikely" in found.warnings
    assert str(found).split(": ")[1].startswith("p_outflow")


def test_without_evidence_the_outflow_probability_is_the_published_share(model):
    sums = model.regions.log_odds
    names, sides = list(REGION_SIDES), list(REGION_SIDES.values())
    flat = replace(sums, weights=np.zeros((len(sums.centres), len(names))), bias=np.zeros(1))
    prior = prevalences(names, sides)
    blind = replace(model.regions, names=names, sides=sides, log_odds=flat, prevalences=prior)
    assert blind.p_outflow(complexes(whole_heart(1))) == pytest.approx(OUTFLOW_SHARE)


def test_every_region_lies_in_one_zone_of_one_side():
    assert sorted(name for zone in ZONES.values() for name in zone) == sorted(REGION_SIDES)
    assert all(len({REGION_SIDES[name] for name in zone}) == 1 for zone in ZONES.values())


def test_a_custom_site_that_is_called_a_focus_keeps_its_template():
    data = whole_heart(0)
    renamed = replace(data, site=[f"focus-{name}" for name in data.site])
    assert not is_focus(renamed).any()
    assert train(renamed, mixup=False).templates is not None


def test_a_set_of_foci_trains_and_is_scored(tmp_path):
    def as_foci(data):
        number = np.unique(data.site, return_inverse=True)[1]
        return replace(data, site=[f"focus-{k:04d}" for k in number])

    fitted, unseen = train(as_foci(whole_heart(0)), mixup=False), as_foci(whole_heart(1))
    assert fitted.templates is None  # a focus's number names another place in each heart
    scores = evaluate(fitted, unseen)
    assert (scores.votes, scores.outflow.other_votes, scores.regions.votes) == (36, 12, 48)
    assert min(scores.outflow.sensitivity, scores.outflow.specificity) > 0.9
    assert scores.zones.top_1 > 2 * scores.zones.commonest

    save_model(fitted, tmp_path / "m")
    write_dataset(unseen.take(unseen.side == OTHER), tmp_path / "other.h5")
    command = ["evaluate", str(tmp_path / "m"), str(tmp_path / "other.h5")]
    printed = CliRunner().invoke(build_app(), command).stdout
    assert "other origins called so: 1.000 (votes: 12)" in printed
    printed = CliRunner().invoke(build_app(), [*command, "--json"]).stdout
    assert json.loads(printed, parse_constant=pytest.fail)["balanced_accuracy"] is None


def test_a_ranking_is_scored_by_vote():
    data = synthetic_patients(4, beats=2)
    truth, names = np.repeat(["a", "b", "c", ""], 2), np.array(["a", "b", "b"])
    shares = np.tile([[0.8, 0.1, 0.1], [0.4, 0.3, 0.3]], (4, 1))
    found = rank_scores(data, truth, names, shares)
    assert vars(found) == pytest.approx(vars(RankScores(3, 1 / 3, 2 / 3, 0.6, 1 / 3)))


def test_a_calibration_recovers_the_slope_and_offset_that_made_the_truth():
    rng = np.random.default_rng(0)
    lvot = np.arange(1000) % 2 == 0
    true_log_odds = rng.normal(np.where(lvot, 2, -2), 2)  # a variance of twice the mean is honest
    found = fitted_calibration(logistic((true_log_odds - 0.8) / 0.5), lvot)
    assert (found.slope, found.offset) == pytest.approx((0.5, 0.8), abs=0.1)
    with pytest.raises(InputError, match="slope above 0"):
        Calibration(float("nan"), 0)


def test_the_patients_who_never_guided_ectopy_are_scored_apart(model):
    data = synthetic_patients(9, beats=1)
    assert evaluate(model, data).unguided is None
    scores = evaluate(model, replace(data, subject=[*GUIDES[:3], *data.subject[3:]]))
    assert (scores.subjects, scores.guided_subjects) == (9, 3)
    others = evaluate(model, data.take(slice(3, None)))
    assert (scores.unguided.subjects, scores.unguided.confusion) == (6, others.confusion)
    assert scores.unguided.log_loss == pytest.approx(others.log_loss)


def test_the_guides_are_those_of_the_shared_table(shared):
    lines = (shared / "patients/ds334-half.csv").read_text().splitlines()
    column = lines[0].split(",").index("patient")
    assert set(GUIDES) == {line.split(",")[column] for line in lines[1:]}


def test_the_shipped_model_holds_on_patients_beats(shared, tmp_path):
    folder = shared / "patients/beats"
    import_recordings(folder, tmp_path / "patients.h5", labels=folder / "labels.csv")
    scores = evaluate(None, tmp_path / "patients.h5")
    assert scores.subjects == 68
    assert scores.auc > 0.9 and scores.log_loss < 0.4
    assert scores.outflow.sensitivity >= 0.9
    assert scores.zones.claimed == pytest.approx(scores.zones.top_1, abs=0.12)  # two SEs


@pytest.mark.slow
def test_the_shipped_model_holds_on_each_side_of_real_hearts(shared, tmp_path):
    names = "bivme-a.vtp", "strocchi01.vtp", "whole-heart-labels.nii.gz"
    files = [shared / "anatomy" / name for name in names]
    study = load_study(None, "standard", heart_files=files, sinus=False)
    scores = evaluate(None, generate(study, tmp_path / "real.h5"))
    assert min(scores.sensitivity, scores.specificity) >= 0.8


@pytest.mark.slow
def test_the_shipped_model_knows_the_other_origins_in_unseen_hearts(tmp_path):
    study = load_study(None, "population", hearts=8, seed=2, sites=OTHER_SITES, sinus=False)
    assert evaluate(None, generate(study, tmp_path / "other.h5")).outflow.specificity >= 0.85
