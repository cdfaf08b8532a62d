"""The model of origin, on made-up beats whose true posterior is known, and as it is shipped."""

from dataclasses import replace

import numpy as np
import pytest

from ectopy import evaluate, generate, import_recordings, load_model, load_study, predict, train
from ectopy.datasets.file import Dataset
from ectopy.ecg.recorder import twelve_leads
from ectopy.ml.model import SHIPPED
from ectopy.ml.network import Batch, Network
from ectopy.ml.patches import Posterior, average_patches, credibility
from ectopy.ml.prevalence import OUTFLOW_SHARE
from ectopy.ml.verdicts import judge
from ectopy.origins import OTHER_SITES
from ectopy.ventricles import COORDINATES, REGIONS, Coordinates, region_numbers, side_of
from tests.synthetic import synthetic_dataset, synthetic_patients


def test_the_gradients_are_those_of_the_likelihood():
    rng = np.random.default_rng(0)
    weights = tuple(rng.normal(size=shape) for shape in ((3, 5), (5, 4)))
    network = Network(weights, (rng.normal(size=5), rng.normal(size=4)))
    targets, offset = np.array([[0.7, 0.3, 0, 0], [0, 1, 1, 0]]), rng.normal(size=4)
    batch = Batch(rng.normal(size=(2, 3)), targets, np.array([False, True]))

    def loss():
        odds = np.exp(network.layers(batch.inputs)[-1] + offset)
        p = odds / odds.sum(axis=1, keepdims=True)
        return -(targets[0] @ np.log(p[0]) + np.log(targets[1] @ p[1])) / 2

    arrays = [*network.weights, *network.biases]
    for array, gradient in zip(arrays, network.gradients(batch, offset), strict=True):
        for index in np.ndindex(array.shape):
            before = loss()
            array[index] += 1e-7
            assert (loss() - before) / 1e-7 == pytest.approx(gradient[index], abs=1e-4)
            array[index] -= 1e-7


def foci(count, seed):
    """Beats that tell their origin: each lead has two waves, whose heights are linear in it."""
    patches, rng = average_patches(), np.random.default_rng(seed)
    points = rng.integers(len(patches.patch), size=count)
    position, places = patches.points_mm[points], Coordinates(*patches.coordinates[points].T)
    views = np.random.default_rng(0).normal(size=(3, 8, 2))
    heights = np.einsum("nx,xlw->nlw", position - patches.points_mm.mean(axis=0), views) / 40
    bells = np.exp(-0.5 * ((np.arange(260) - np.array([[100], [150]])) / 16) ** 2)
    region = np.array(REGIONS)[region_numbers(places)]
    data = Dataset(
        twelve_leads((heights + np.array([1, -0.5])) @ bells),
        np.full(count, 260),
        np.tile([50, 200], (count, 1)),
        list(map(side_of, region)),
        region,
        [f"focus-{k:04d}" for k in range(count)],
        np.full(count, f"heart {seed}"),
        np.zeros(count, int),
        parameters={f"focus_{name}": getattr(places, name) for name in COORDINATES},
    )
    return data, position


def test_foci_teach_positions_and_a_radius_that_holds_them():
    model = train(foci(2500, 1)[0], options={"steps": 400})
    unseen, truth = foci(150, 2)
    errors, radii = [], []
    for p, position in zip(judge(model, unseen, np.arange(150)).p, truth, strict=True):
        posterior = Posterior.of(model.patches, p)
        point = posterior.best_point(np.ones(len(posterior.p), bool))
        errors.append(np.linalg.norm(posterior.points_mm[point] - position))
        radii.append(posterior.radius_mm(point))
    guess = np.median(np.linalg.norm(truth - truth.mean(axis=0), axis=1))
    assert np.median(errors) < guess / 4 and np.median(radii) < guess
    assert np.mean(np.less(errors, radii)) > 0.85


def test_without_evidence_the_answer_is_the_published_prior_whatever_was_commonest():
    data = synthetic_dataset(8, 2, sites=("lcc", "amc", "rcc", "summit", "free-wall"))
    elsewhere = data.site == "summit"
    data = replace(
        data,
        ecg=data.ecg[[0] * len(data)],
        qrs=data.qrs[[0] * len(data)],
        side=np.where(elsewhere, "other", data.side),
        region=np.where(elsewhere, "crux", data.region),
    )
    verdict = judge(train(data, effects=False), data)
    assert verdict.p_lvot == pytest.approx([0.5], abs=0.03)
    assert verdict.p_outflow == pytest.approx([OUTFLOW_SHARE], abs=0.03)
    shares = dict(zip(verdict.patches.regions, verdict.regions[0], strict=True))
    assert shares["LCC"] / shares["AMC"] == pytest.approx(10.7 / 5.7, rel=0.2)


def test_one_patient_hardly_moves_a_model_of_simulations():
    data, unseen = synthetic_dataset(12, 2, spread=0.6), synthetic_patients(40, 1, spread=0.6)
    alone, joined = train(data), train([data, synthetic_patients(1, 1, seed=3)])
    assert np.abs(alone.p_lvot(unseen) - joined.p_lvot(unseen)).mean() < 0.03


def test_a_clinic_adapts_the_shipped_model_which_keeps_what_else_it_knows():
    def clinic(count, seed):
        """Its chest electrodes lie one place too far to the right."""
        data = synthetic_patients(count, 1, seed=seed)
        return replace(data, ecg=data.ecg[:, [*range(7), *range(6, 11)]], region=[""] * count)

    def log_loss(model, data):
        p, left = model.p_lvot(data), data.side == "LVOT"
        return -(np.log(p[left]).mean() + np.log(1 - p[~left]).mean()) / 2

    shipped, adapted, unseen = load_model(), train(clinic(60, 1), start="shipped"), clinic(90, 2)
    assert log_loss(adapted, unseen) < 0.6 * log_loss(shipped, unseen)
    assert adapted.patches.placed and adapted.reference is shipped.reference
    superior = replace(
        unseen, ecg=twelve_leads(unseen.ecg[:, [0, 1, *range(6, 12)]] * [[1], [-1], *[[1]] * 6])
    )
    elsewhere = adapted.p_outflow(superior)
    assert elsewhere.max() < 0.5  # so that none is given a side
    assert np.median(elsewhere) < 0.1 < 0.7 < np.median(adapted.p_outflow(unseen))


def test_credibility_is_the_probability_of_all_that_is_likelier():
    assert credibility(np.array([0.1, 0.6, 0.3])) == pytest.approx([1, 0.6, 0.9])


def test_the_shipped_model_is_small_and_from_simulations_with_nothing_fitted_to_patients():
    shipped = load_model()
    assert SHIPPED.stat().st_size < 1_500_000
    assert {source["kind"] for source in shipped.provenance.sources} == {"simulated"}
    assert (shipped.calibration.slope, shipped.calibration.offset) == (1, 0)
    assert set(shipped.patches.regions) == set(REGIONS)


def test_an_rvot_beat_and_an_lv_beat_of_real_patients_are_named(shared):
    rvot = predict(shared / "recordings/cinc2021/JS20006.hea")
    lv = predict(shared / "recordings/ptbxl-mv/00436_hr.hea")
    assert (rvot.side, lv.side, next(iter(lv.zones))) == ("RVOT", "other", "anterolateral LV")


def test_paced_beats_are_put_in_the_rv_outside_its_outflow_tract(shared):
    found = [predict(path) for path in sorted((shared / "patients/paced").glob("*.csv"))]
    assert np.mean([p.side == "other" and p.coordinates["ventricle"] == 1 for p in found]) >= 0.9


@pytest.mark.slow
def test_the_shipped_model_holds_on_patients_beats(shared, tmp_path):
    folder = shared / "patients/beats"
    import_recordings(folder, tmp_path / "patients.h5", labels=folder / "labels.csv")
    scores = evaluate(None, tmp_path / "patients.h5")
    assert scores.subjects >= 66
    assert scores.auc > 0.9 and scores.log_loss < 0.4
    assert scores.outflow.sensitivity >= 0.9
    assert scores.zones.claimed == pytest.approx(scores.zones.top_1, abs=0.12)  # two SEs


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["population", "standard"])
def test_the_shipped_model_holds_on_each_side_of_real_hearts(shared, tmp_path, preset):
    names = "bivme-a.vtp", "strocchi01.vtp", "whole-heart-labels.nii.gz"
    files = [shared / "anatomy" / name for name in names]
    study = load_study(None, preset, heart_files=files, hearts=0, sinus=False)
    scores = evaluate(None, generate(study, tmp_path / "real.h5"))
    assert min(scores.sensitivity, scores.specificity) >= 0.8


@pytest.mark.slow
def test_the_shipped_model_knows_the_other_origins_in_unseen_hearts(tmp_path):
    study = load_study(None, "population", hearts=8, seed=2, sites=OTHER_SITES, sinus=False)
    assert evaluate(None, generate(study, tmp_path / "other.h5")).outflow.specificity >= 0.85
