"""Protocols, drugs, scars and other leads, against what is known of cells, cables and ECGs."""

from functools import cache

import numpy as np
import pytest
import skfem
from scipy.spatial import KDTree

from ectopy.ecg.leads import LEADS
from ectopy.errors import InputError
from ectopy.meshes.anatomy import Label
from ectopy.sim.beat import simulate_beat
from ectopy.sim.cells.catalogue import Conductances, sodium_speed_share
from ectopy.sim.cells.pacing import action_potentials, paced_states
from ectopy.sim.cells.stepping import make_cells
from ectopy.sim.ectopic import place_mm
from ectopy.sim.monodomain.plain import mesh_diffusion
from ectopy.sim.monodomain.stepper import run_beat
from ectopy.sim.protocol import simulate_protocol
from ectopy.sim.settings import Settings
from ectopy.sim.subject import MISPLACEMENT_TRAITS, build_subject, make_heart
from ectopy.sim.tissue import Stimulus
from ectopy.studies.study import load_study

SITE = "free-wall"
SOLVERS = ["eikonal", pytest.param("monodomain", marks=pytest.mark.slow)]
INFERIOR = {"ventricle": "left", "apicobasal": 0.45, "rotation_deg": -100}


def settings(solver="eikonal", window_ms=600, **keys):
    grid_mm = 2.0 if solver == "eikonal" else 1.5
    return Settings(solver=solver, resolution_mm=grid_mm, window_ms=window_ms, placements=1, **keys)


@cache
def subject(solver="eikonal", **traits):
    return build_subject(0, settings(solver, population=traits))


def run(sites, solver="eikonal", window_ms=600, leads=(), **traits):
    chosen = settings(solver, window_ms, population=traits)
    return simulate_protocol(subject(solver, **traits), sites, chosen, leads)


def difference(signals, reference):
    return np.linalg.norm(signals - reference) / np.linalg.norm(reference)


@pytest.fixture(scope="module")
def two_beats():
    """With electrograms at the focus and at 100 nodes, and with the chest leads as points."""
    heart = subject("monodomain")
    points = heart.heart.grid.nodes_mm
    nodes = np.random.default_rng(0).choice(len(points), 100, replace=False)
    leads = {SITE: None} | {f"node {node}": points[node] for node in nodes}
    leads |= {f"chest {k}": point for k, point in enumerate(heart.electrodes_mm[3:])}
    return run([f"{SITE}@0", (SITE, 900)], "monodomain", 1500, leads), nodes


def test_two_beats_900_ms_apart_are_alike(two_beats):
    response, _ = two_beats
    first, second = response.ecg[0, :, 50:650], response.ecg[0, :, 950:]
    print(f"two beats differ by {difference(second, first):.1%}")
    assert response.captured.all() and difference(second, first) < 0.1
    assert response.activation_ms.shape[0] == 2
    assert np.nanpercentile(np.abs(np.diff(response.activation_ms, axis=0) - 900), 99) < 3


def test_an_s2_fails_in_refractory_muscle_and_is_the_shorter_the_earlier_it_comes(two_beats):
    response, _ = two_beats
    focus = np.nanargmin(response.activation_ms[0])
    recovered_ms = float(response.repolarisation_ms[0, focus])
    couplings = [recovered_ms + ms for ms in (-100, -20, 50, 130)]
    s2 = [couplings[0], couplings[1], 900 + couplings[2], 2100 + couplings[3]]
    stimuli = [(SITE, ms) for ms in (*s2, 0, 900, 2100)]
    trial = run(stimuli, "monodomain", round(s2[-1]) + 350)
    assert trial.captured.tolist() == [False, False] + [True] * 5
    assert len(trial.activation_ms) == 5
    durations = (trial.repolarisation_ms - trial.activation_ms)[[2, 4, 1], focus]
    print(f"S2 at {np.round(couplings)} and 900 ms: none, none, and {durations.round()} ms")
    assert 200 < recovered_ms < 330  # as in people
    assert (np.diff(durations) > 1).all()
    # A stimulus that fails leaves the ECG as it was.
    assert difference(trial.ecg[..., :950], response.ecg[..., :950]) < 0.03


def test_the_electrogram_at_the_focus_is_a_qs(two_beats):
    response, _ = two_beats
    qrs = response.leads[SITE][: 50 + int(np.nanmax(response.activation_ms[0]))]
    print(f"at the focus: {qrs[: qrs.argmin()].max():.2f} mV, then {qrs.min():.1f}")
    assert qrs.min() < -2 and qrs.argmin() < 50 + 15
    assert qrs.max() < -0.05 * qrs.min()


def test_an_electrogram_falls_most_steeply_as_the_wave_passes(two_beats):
    response, nodes = two_beats
    signals = np.array([response.leads[f"node {node}"][50:350] for node in nodes])
    errors = np.abs(np.diff(signals).argmin(axis=1) + 0.5 - response.activation_ms[0, nodes])
    print(f"steepest fall: median {np.median(errors):.1f} ms, {np.sort(errors)[-4:].round(1)}")
    assert np.mean(errors <= 3) >= 0.95 and np.median(errors) < 1
    assert 5 < np.median(np.ptp(signals, axis=1)) < 30  # mV, as in healthy ventricles


def test_an_electrogram_on_the_skin_is_the_chest_lead(two_beats):
    response, _ = two_beats
    errors = [difference(response.leads[f"chest {k}"], response.ecg[0, 6 + k]) for k in range(6)]
    print(f"on the skin: {max(errors):.1%}")
    assert max(errors) < 0.03


def test_repolarisation_times_are_those_of_the_frames():
    frames, chosen = [], settings()
    response = simulate_protocol(subject(), "lcc", chosen, on_frame=lambda _, v: frames.append(v))
    last_above = len(frames) - 1 - np.argmax(np.array(frames)[::-1] >= -70, axis=0)
    assert np.abs(response.repolarisation_ms[0] - last_above - 0.5).max() <= 0.5
    beat = simulate_beat(subject(), "lcc", chosen)
    assert np.array_equal(response.ecg, beat.ecg)
    assert np.array_equal(response.activation_ms, beat.activation_ms[None])
    assert np.isnan(run(["lcc@0"], window_ms=200).repolarisation_ms).all()


def test_two_sites_activate_each_place_from_whichever_is_sooner():
    alone = [run([one], window_ms=300).activation_ms[0] for one in ("lcc@0", "rv-apex@20")]
    both = run(["lcc@0", "rv-apex@20", "rcc@140"], window_ms=300)
    np.testing.assert_allclose(both.activation_ms[0], np.minimum(*alone), atol=1e-3)
    assert both.captured.tolist() == [True, True, False]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_sinus_beat_fuses_with_an_ectopic_one_unless_it_comes_too_late(solver):
    ectopic = run([f"{SITE}@0"], solver, 260)
    ends_ms = np.nanmax(ectopic.activation_ms)
    fused = run([f"{SITE}@0", "sinus@40"], solver, 260)
    assert fused.captured.all() and np.nanmax(fused.activation_ms) < ends_ms - 20
    np.testing.assert_allclose(fused.ecg[..., :85], ectopic.ecg[..., :85], atol=0.01)
    if solver == "monodomain":
        late = run([f"{SITE}@0", ("sinus", ends_ms)], solver, 330)
        assert late.captured.tolist() == [True, False]


@pytest.mark.slow
def test_a_tachycardia_that_is_too_fast_captures_every_other_time():
    response = run([("rv-apex", 200 * k) for k in range(7)], "monodomain", 1500)
    assert response.captured.tolist() == [True, False] * 3 + [True]
    assert np.isfinite(response.activation_ms).mean(axis=1).round(2).tolist() == [1] * 4


@cache
def cable_speed(g_na):
    """In scikit-fem's elements of 0.04 mm, with nothing calibrated and nothing capped."""
    mesh = skfem.MeshHex.init_tensor(np.linspace(0, 5, 126), [0, 0.04], [0, 0.04])
    x, factors, d = mesh.p[0], Conductances(g_na=g_na), np.full(mesh.nelements, 0.15)
    kind, scale = np.full(len(x), 2), np.ones(len(x))
    states = paced_states("tt2004", kind, scale, conductances=factors)
    cells = make_cells("tt2004", states, kind, scale, conductances=factors)
    diffusion = mesh_diffusion(mesh, np.tile([1.0, 0, 0], (len(d), 1)), d, d, lumped=False)
    stepper, end = diffusion.stepper(cells, 0.01, False, True), Stimulus(np.flatnonzero(x < 1))
    times, middle = run_beat(stepper, [end], 20, until_activated=True).activation_ms, abs(x - 3) < 1
    return np.polyfit(times[middle], x[middle], 1)[0]


@pytest.mark.parametrize("g_na", [0.3, 0.5, 2.0])
def test_the_sodium_current_sets_a_speed_as_in_a_cable(g_na):
    assert sodium_speed_share(g_na) == pytest.approx(cable_speed(g_na) / cable_speed(1), rel=0.02)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("site", ["sinus", SITE])
def test_halving_g_na_widens_the_qrs_as_it_slows_a_cable(solver, site):
    usual, blocked = (run(site, solver, 400, **traits).beat for traits in ({}, {"g_na": 0.5}))
    widths = [np.ptp(beat.qrs[0]) for beat in (usual, blocked)]
    slower = np.nanmean(blocked.activation_ms) / np.nanmean(usual.activation_ms)
    expected = cable_speed(1) / cable_speed(0.5)
    print(f"{solver}, {site}: QRS {widths}, times x {slower:.3f}, cable x {expected:.3f}")
    assert slower == pytest.approx(expected, rel=0.04)
    assert widths[1] / widths[0] == pytest.approx(expected, rel=0.1)


def qt_ms(beat):
    """To where the tangent at the T wave's steepest fall meets the baseline."""
    size = np.linalg.norm(beat.ecg[0], axis=0)
    peak = beat.qrs[0, 1] + 40 + size[beat.qrs[0, 1] + 40 :].argmax()
    slopes = (size[peak + 4 :] - size[peak:-4]) / 4
    at = peak + 2 + slopes.argmin()
    return at - size[at] / slopes.min() - beat.qrs[0, 0]


def cell_durations_ms(tissue):
    """Of 160 of a tissue's cells, each paced alone."""
    nodes = np.random.default_rng(0).choice(len(tissue.cell_type), 160)
    kind, scale = tissue.cell_type[nodes], tissue.g_ks_scale[nodes]
    traces = action_potentials("tt2004", kind, scale, 700, 800, tissue.conductances)
    return (traces > -70).sum(axis=1)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("trait", "sign"), [("g_kr", 1), ("g_cal", -1)])
def test_halving_a_current_moves_the_qt_as_it_does_the_single_cell(solver, trait, sign, request):
    if (solver, trait) == ("eikonal", "g_cal"):
        reason = "its one action potential shortens a fifth less than the three types of cell"
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    pair = {}, {trait: subject(solver).parameters[trait] / 2}
    runs = [run("sinus", solver, **traits) for traits in pair]
    [qt] = np.diff([qt_ms(one.beat) for one in runs])
    [coupled] = np.diff([np.nanmean(one.repolarisation_ms - one.activation_ms) for one in runs])
    [alone] = np.diff([cell_durations_ms(one.subject.tissue) for one in runs], axis=0)
    print(f"{solver}, {trait}: QT {qt:+.1f}, muscle {coupled:+.1f}", end=", ")
    print(f"cells {alone.mean():+.1f} ({alone.min():+} to {alone.max():+}) ms")
    assert sign * alone.mean() > 5
    assert coupled == pytest.approx(alone.mean(), rel=0.15)
    # The QT ends with the last cells, which are not the average ones.
    assert alone.min() < qt < alone.max() and qt == pytest.approx(alone.mean(), rel=0.5)


def test_more_leads_face_as_their_names_say():
    """Frank's axes point left, down and back; the matrix is that of Kors et al. 1990."""
    kors = {
        "X": (0.38, -0.07, -0.13, 0.05, -0.01, 0.14, 0.06, 0.54),
        "Y": (-0.07, 0.93, 0.06, -0.02, -0.05, 0.06, -0.17, 0.13),
        "Z": (0.11, -0.23, -0.43, -0.06, -0.14, -0.2, -0.11, 0.31),
    }
    names = [*kors, "V7", "V9", "V3R"]
    exact = dict.fromkeys(MISPLACEMENT_TRAITS, 0)  # as that matrix assumes
    sites = "sinus", "rv-apex", "summit"
    runs = [run(site, window_ms=250, leads=names, **exact) for site in sites]
    ecg = np.hstack([one.ecg[0] for one in runs])
    leads = {name: np.hstack([one.leads[name] for one in runs]) for name in names}
    for name, weights in kors.items():
        derived = weights @ ecg[[0, 1, *range(6, 12)]]
        assert np.corrcoef(derived, leads[name])[0, 1] > 0.85
        assert 0.5 < leads[name].std() / derived.std() < 2
    for name, like, least in (("V7", "V6", 0.8), ("V3R", "V1", 0.8)):
        assert np.corrcoef(leads[name], ecg[LEADS.index(like)])[0, 1] > least
    assert np.corrcoef(leads["V9"], ecg[LEADS.index("V2")])[0, 1] < -0.5


def test_a_beat_seen_in_another_pose_is_the_beat_solved_there():
    pose = {"azimuth_deg": 65, "elevation_deg": 15, "roll_deg": -5, "fat_mm": 20}
    here, there = run(["rcc@0"]), run(["rcc@0"], **pose)
    seen = here.seen_in(there.subject)
    print(f"poses differ by {difference(here.ecg, there.ecg):.0%}", end=", ")
    print(f"and the turned beat by {difference(seen, there.ecg):.1%}")
    assert difference(here.ecg, there.ecg) > 0.3
    assert difference(seen, there.ecg) < 0.05
    with pytest.raises(InputError, match="differ in g_na"):
        here.seen_in(subject(g_na=0.5))


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_inferior_scar_takes_its_ball_of_muscle_and_the_inferior_leads_voltage(solver):
    chosen = settings(
        solver, 300, scars=[{"coordinates": INFERIOR, "radius_mm": 25, "border_mm": 4}]
    )
    healthy, scarred = subject(solver).heart, build_subject(0, chosen)
    centre, heart = place_mm(healthy, chosen.scars[0].coordinates), scarred.heart
    before, after = (np.linalg.norm(x.grid.centres_mm - centre, axis=1) for x in (healthy, heart))
    assert after.min() >= 25 and len(after) == pytest.approx(np.sum(before >= 25), rel=0.005)
    assert np.array_equal(heart.anatomy.border_zone, after < 29)
    same = KDTree(healthy.grid.centres_mm).query(heart.grid.centres_mm)[1]
    assert np.array_equal(heart.fibres, healthy.fibres[same])
    assert KDTree(heart.muscle_mm).query([*heart.sites.values()])[0].max() < 2.5
    beats = run("sinus", solver, 300).beat, simulate_beat(scarred, "sinus", chosen)
    early = [beat.ecg[0, LEADS.index("aVF"), 50:100].sum() for beat in beats]
    assert early[1] < early[0] - 2  # mV ms


def test_a_scar_can_spare_the_outer_wall():
    def scar_depths(depth):
        scars = [{"coordinates": INFERIOR, "radius_mm": 20, "depth": depth}]
        anatomy = make_heart(0, settings(scars=scars)).anatomy
        healthy = subject().heart
        dead = anatomy.labels[healthy.grid.mask] == Label.SCAR
        return healthy.depth[healthy.grid.elements[dead]].mean(axis=1)

    whole, inner = scar_depths((0, 1)), scar_depths((0, 0.5))
    assert 0.3 < len(inner) / len(whole) < 0.7
    assert inner.mean() < whole.mean() - 0.1


@pytest.mark.parametrize(
    ("scars", "cause"),
    [
        ([{"radius_mm": 5}], "scars.coordinates is missing"),
        ([{"coordinates": INFERIOR, "radius": 5}], "did you mean 'radius_mm'"),
        ([{"coordinates": INFERIOR, "radius_mm": 0}], "needs a radius"),
        ([{"coordinates": INFERIOR, "radius_mm": 9, "depth": (0.6, 0.2)}], "depth that rises"),
        ([{"coordinates": INFERIOR, "radius_mm": 1, "depth": (0.9, 1)}], "holds no muscle"),
        (
            [
                {"coordinates": INFERIOR | {"rotation_deg": x}, "radius_mm": 60}
                for x in (-90, 0, 90)
            ],
            "less than a third",
        ),
    ],
)
def test_a_scar_that_cannot_be_is_refused(scars, cause):
    with pytest.raises(InputError, match=cause):
        make_heart(0, load_study(resolution_mm=2, scars=scars).settings)


@pytest.mark.parametrize(
    ("sites", "leads", "cause"),
    [
        ([], (), "1 to 500 stimuli"),
        (["lcc@0", "lcc@400"], (), "use the monodomain solver"),
        (["lcc@590"], (), "lengthen --window .* to 1190"),
        (["lvv@0"], (), "unknown site 'lvv'"),
        *(([bad], (), "as lcc@400") for bad in ("lcc@", "lcc@-1", "lcc@nan", "lcc@1e9", 3, (1,))),
        (["lcc"], ["V10"], "unknown lead 'V10'"),
        (["lcc"], ["V7", "V7"], "twice"),
        *((["lcc"], [far], "outside the body") for far in ("a=900,0,0", "a=0,0,900", "a=0,0,-1e9")),
        *((["lcc"], [bad], "three numbers") for bad in ("a=1,2", "a=1,2,x", "=1,2,3", "a=inf,0,0")),
        (["lcc"], {str(k): (0, 0, 0) for k in range(300)}, "at most 256"),
    ],
)
def test_a_protocol_that_cannot_be_run_is_refused(sites, leads, cause):
    with pytest.raises(InputError, match=cause):
        run(sites, leads=leads)
