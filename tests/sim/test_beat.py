from dataclasses import replace

import numpy as np
import pytest

from ectopy.ecg.leads import LEADS
from ectopy.errors import InputError, SimulationError
from ectopy.meshes.readers.heart_file import HeartFile
from ectopy.origins import DEFAULT_SITES, LVOT, RVOT
from ectopy.sim.beat import SINUS, simulate_beat
from ectopy.sim.electrograms import body_surface, forward_solve
from ectopy.sim.population import Population
from ectopy.sim.settings import Settings
from ectopy.sim.subject import build_subject, make_heart
from ectopy.sim.tissue import Stimulus

MIDDLE = Population(**{name: np.mean(span) for name, span in Population()})
EIKONAL = Settings(solver="eikonal", resolution_mm=1.5, window_ms=600, population=MIDDLE)
MONODOMAIN = Settings(resolution_mm=1.5, window_ms=250, population=MIDDLE)
I, II, III, AVF, V1, V2, V3, V4, V5, V6 = (LEADS.index(k) for k in LEADS if k not in ("aVR", "aVL"))  # noqa: E741


@pytest.fixture(scope="module")
def subject():
    return build_subject(0, EIKONAL)


@pytest.fixture(scope="module")
def twin():
    return build_subject(0, MONODOMAIN)


@pytest.fixture(scope="module")
def beats(subject):
    return {site: simulate_beat(subject, site, EIKONAL) for site in (*DEFAULT_SITES, SINUS)}


def qrs_of(beat):
    return beat.ecg[0, :, slice(*beat.qrs[0])]


def t_area(beat):
    return beat.ecg[0, :, beat.qrs[0, 1] :].sum(axis=1)


def r_share(beat):
    r, s = qrs_of(beat).max(axis=1).clip(0), -qrs_of(beat).min(axis=1).clip(max=0)
    return r / (r + s)


def test_outflow_beats_are_wide_with_an_inferior_axis_and_an_opposite_t_wave(beats):
    for beat in map(beats.get, DEFAULT_SITES):
        assert beat.ecg.shape == (13, 12, 650)
        assert 120 <= np.diff(beat.qrs[0]) <= 210
        assert np.all(qrs_of(beat)[[II, III, AVF]].sum(axis=1) > 0)
        assert np.all(t_area(beat)[[II, III, AVF]] < 0)
        assert 0.7 < qrs_of(beat)[II].max() < 4
        np.testing.assert_allclose(beat.ecg[:, III], beat.ecg[:, II] - beat.ecg[:, I], atol=1e-5)


def test_rvot_beats_are_negative_in_v1_and_lvot_beats_turn_positive_earlier(beats):
    shares = {side: [r_share(b) for b in beats.values() if b.side == side] for side in (LVOT, RVOT)}
    assert np.max(shares[RVOT], axis=0)[V1] < 0.5
    earlier = np.median(shares[LVOT], axis=0) - np.median(shares[RVOT], axis=0)
    assert np.all(earlier[[V1, V2, V3]] > 0.15)


def test_the_sinus_beat_is_normal(beats):
    beat = beats[SINUS]
    area, share = qrs_of(beat).sum(axis=1), r_share(beat)
    assert 80 <= np.diff(beat.qrs[0]) <= 110
    assert -30 < np.degrees(np.arctan2(area[AVF], area[I])) < 90
    assert 0.05 < share[V1] < 0.5
    assert qrs_of(beat)[V1].argmax() < qrs_of(beat)[V1].argmin()
    assert share[V2] < 0.5 < share[V4]
    assert np.all(t_area(beat)[[II, V5, V6]] > 0)
    assert np.abs(beat.ecg[..., -1]).max() < 0.02


def test_a_subject_is_refused_by_the_other_solver(subject):
    with pytest.raises(InputError, match="built with solver = 'eikonal'"):
        simulate_beat(subject, "rcc", MONODOMAIN)


def test_the_two_solvers_agree(twin, beats):
    ours, theirs = simulate_beat(twin, "rcc", MONODOMAIN).ecg[0], beats["rcc"].ecg[0]
    shifted = (
        np.corrcoef(ours[:, 50:250].ravel(), theirs[:, k : k + 200].ravel()) for k in range(45, 56)
    )
    assert max(matrix[0, 1] for matrix in shifted) > 0.95


def test_lead_fields_match_the_forward_solve(subject, beats):
    v = np.where(beats["lcc"].activation_ms < 80, 20.0, -85.0)
    moments = (subject.dipoles.probe @ v)[:, None]
    direct = forward_solve(subject, moments, subject.electrodes_mm)
    reciprocal = subject.lead_fields @ moments
    reciprocal -= reciprocal[:3].mean()
    assert np.linalg.norm(direct - reciprocal) < 0.01 * np.linalg.norm(direct)
    surface = body_surface(subject, {80: v})
    highest, lowest = (surface.points_mm[f(surface.potentials_mv)] for f in (np.argmax, np.argmin))
    assert highest[2] < lowest[2]  # the wave runs down from the base


def test_a_stimulus_that_does_not_capture_is_an_error(twin, monkeypatch):
    monkeypatch.setattr("ectopy.sim.ectopic.Stimulus", lambda nodes: Stimulus(nodes, amplitude=1.0))
    with pytest.raises(SimulationError, match="site summit: the stimulus did not capture"):
        simulate_beat(twin, "summit", MONODOMAIN)


def test_a_wave_that_outlasts_the_window_is_an_error(subject):
    speeds = {name: getattr(subject.tissue, name) / 3 for name in ("speed_along", "speed_across")}
    slow = replace(subject, tissue=replace(subject.tissue, junctions=None, **speeds))
    with pytest.raises(SimulationError, match="still running after 200 ms"):
        simulate_beat(slow, "lcc", EIKONAL.model_copy(update={"window_ms": 200}))


def test_sites_can_be_moved_and_added(subject):
    apex = tuple(subject.heart.landmarks.lv_apex_mm)
    offset = tuple(subject.heart.sites["amc"] - subject.heart.sites["summit"])
    custom = {"summit": {"offset_mm": offset}, "apex": {"position_mm": apex, "side": "other"}}
    settings = Settings(**{**dict(EIKONAL), "custom_sites": custom})
    heart = make_heart(0, settings)
    np.testing.assert_allclose(heart.sites["summit"], subject.heart.sites["amc"], atol=1)
    beat = simulate_beat(replace(subject, heart=heart, settings=settings), "apex", settings)
    assert beat.side == "other"
    assert qrs_of(beat)[AVF].sum() < 0
    with pytest.raises(InputError, match="from the muscle"):
        make_heart(
            0, Settings(resolution_mm=1.5, custom_sites={"lcc": {"position_mm": (300, 0, 0)}})
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["strocchi01.vtp", "bivme-a.vtp", "whole-heart-labels.nii.gz"])
def test_real_hearts_give_outflow_beats(shared, name):
    settings = Settings(solver="eikonal", resolution_mm=1.5)
    real = build_subject(HeartFile(path=shared / "anatomy" / name), settings)
    areas = np.array(
        [qrs_of(simulate_beat(real, site, settings)).sum(axis=1) for site in DEFAULT_SITES]
    )
    assert np.mean((areas[:, II] > 0) & (areas[:, III] > 0)) >= 0.9
