"""`locate` from end to end, with a small library. benchmarks/locate.py measures the full one."""

import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import meshio
import numpy as np
import pytest
from typer.testing import CliRunner

import ectopy
from ectopy.cli.app import build_app
from ectopy.datasets.export import csv_files
from ectopy.datasets.strips import rhythm_strip
from ectopy.locating.descriptors import INDEPENDENT
from ectopy.locating.library import Effort
from ectopy.locating.surroundings import Known, draw_body
from ectopy.origins import REGION_SIDES
from tests.browser import open_page
from tests.meshes.importing import test_bodies
from tests.synthetic import made_up_beat

SMALL = Effort(tissues=3, beats=160, bodies=3)
# Another grid than the library's, and a body and speeds that it has not drawn.
TRUTH = ectopy.Settings(
    solver="eikonal", resolution_mm=1.8, window_ms=450, torso_resolution_mm=9, placements=1
)
SITES = (
    "free-wall",
    "lcc",
    "mitral-posterior",
    "papillary-anterolateral",
    "rv-apex",
    "crux",
)
NAME = "<img src=x onerror=alert(1)> & $x$.csv"


@pytest.fixture(scope="module")
def locator():
    return ectopy.Locator(0, threads=1, effort=SMALL)


@pytest.fixture(scope="module")
def beats():
    names = (*SITES, "sinus")
    simulated = ectopy.simulate_beats(ectopy.build_subject(0, TRUTH), names, TRUTH)
    return dict(zip(names, simulated, strict=True))


def strip(beats, site, pattern="SSESSESS"):
    return rhythm_strip(beats[site].ecg[0], beats["sinus"].ecg[0], pattern)[:, :7000]


def error_mm(location, beat):
    truth = [beat.parameters[f"focus_{axis}_mm"] for axis in "xyz"]
    return np.linalg.norm(np.subtract(location.position_mm, truth))


@pytest.fixture(scope="module")
def located(locator, beats):
    return locator.locate(ectopy.Recording(strip(beats, "mitral-posterior"), 1000, NAME))


@pytest.fixture(scope="module")
def written(located, tmp_path_factory):
    return ectopy.write_location(located, tmp_path_factory.mktemp("located"))


@pytest.fixture
def run(locator, tmp_path, monkeypatch):
    """The command, in a folder of its own and with the small library."""
    monkeypatch.setattr("ectopy.locating.locator.Locator", lambda *_, **__: locator)
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(build_app(), ["locate", *arguments])


def save(path, signals):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(*csv_files(signals, "ecg", False).values())


def test_foci_all_over_the_heart_are_found_within_their_radii(locator, beats):
    found = [locator.locate(ectopy.Recording(strip(beats, site), 1000)) for site in SITES]
    errors = np.array([error_mm(one, beats[s]) for one, s in zip(found, SITES, strict=True)])
    radii = np.array([one.radius_mm for one in found])
    assert np.median(errors) < 12 and np.median(radii) < 30  # a guess errs by 55 mm
    assert (errors <= radii).sum() >= 5
    assert all(one.as_dict()["given"] == ["heart", "sinus beat"] for one in found)
    assert np.median([one.correlation for one in found]) > 0.9


def test_a_file_of_one_wide_beat_is_ectopic_whatever_its_axis_and_unit(locator, beats):
    cut_in_its_t_wave = beats["rv-apex"].ecg[0, :, :350]
    found = [locator.locate(ectopy.Recording(k * cut_in_its_t_wave, 1000)) for k in (1, 0.3)]
    assert error_mm(found[0], beats["rv-apex"]) < found[0].radius_mm < 35
    assert found[1].position_mm == pytest.approx(found[0].position_mm, abs=2)
    assert found[0].as_dict()["given"] == ["heart"]


def test_a_beat_that_no_heart_makes_is_doubted(locator, beats):
    signals = beats["lcc"].ecg[0] * np.array([1] * 6 + [1, -1] * 3)[:, None]
    found = locator.locate(ectopy.Recording(signals, 1000))
    assert any("no simulated beat is much like" in warning for warning in found.warnings)


def test_a_chosen_sinus_beat_is_located_with_a_warning(locator, beats):
    found = locator.locate(ectopy.Recording(strip(beats, "lcc"), 1000), beat_ms=1250)
    assert found.position_mm and "this beat was classed as sinus, not as ectopic" in found.warnings


def test_a_blocked_sinus_beat_is_left_out(locator, beats):
    blocked = made_up_beat(5, 0.2, 160, 650, t_wave=0.25)
    signals = rhythm_strip(beats["lcc"].ecg[0], blocked)
    found = locator.locate(ectopy.Recording(signals, 1000), beat_ms=1800)
    assert found.as_dict()["given"] == ["heart"]
    assert any("sinus beat is unlike" in warning for warning in found.warnings)


def test_nothing_is_simulated_without_an_ectopic_beat(monkeypatch):
    monkeypatch.setattr("ectopy.locating.locator.population_library", None)
    sinus = made_up_beat(3.3, 1.2, 85, 650, t_wave=0.25)
    noise = np.random.default_rng(0).normal(size=(12, 400))
    for signals in (rhythm_strip(sinus, sinus, "SSSSSSSS"), sinus, noise):
        found = ectopy.locate(ectopy.Recording(signals, 1000))
        assert found.position_mm is None and "no ectopic beat" in found.reason
    with pytest.raises(ectopy.InputError, match="no position"):
        ectopy.write_location(found, "anywhere")


def test_the_command_answers_each_file_and_keeps_their_results_apart(run, beats, tmp_path):
    save(tmp_path / "a" / "ecg.csv", strip(beats, "lcc"))
    save(tmp_path / "b" / "ecg.csv", strip(beats, "crux"))
    save(tmp_path / "sinus.csv", strip(beats, "lcc", "SSSSSSSS"))
    save(tmp_path / "flat.csv", strip(beats, "lcc") * (np.arange(12) != 7)[:, None])
    files = ["a/ecg.csv", "absent.csv", "sinus.csv", "flat.csv", "b/ecg.csv"]
    done = run(*files, "--json", "-o", "out")
    first, absent, sinus, flat, last = answers = list(map(json.loads, done.stdout.splitlines()))
    assert done.exit_code == 1 and [answer["file"] for answer in answers] == files
    assert set(absent) == {"file", "error"} and "V2" in flat["error"]
    assert sinus["position_mm"] is None and sinus["reason"]
    assert {"position_mm", "radius_mm", "region", "correlation", "warnings"} <= set(first)
    assert first["position_mm"][2] > last["position_mm"][2] + 20 and last["region"] in REGION_SIDES
    names = {path.name for path in (tmp_path / "out").glob("e*")}
    assert names == {"ecg.html", "ecg.vtu", "ecg-2.html", "ecg-2.vtu"}
    assert "already exists" in str(run("b/ecg.csv", "-o", "out").exception)  # ecg.html is a's


def test_no_result_replaces_the_heart_file_and_a_torso_needs_its_heart(run, tmp_path):
    (tmp_path / "p.vtu").write_text("mine")
    refused = run("p.csv", "--heart", "p.vtu", "-o", ".", "--force")
    assert "is one of the inputs" in str(refused.exception)
    assert run("p.csv", "--torso", "p.vtu").exit_code == 2
    assert run("p.csv", "q.csv", "--beat", "100").exit_code == 2


def test_the_vtu_holds_the_belief_about_the_position(located, written):
    mesh = meshio.read(written[1])
    [belief], centres = mesh.cell_data["belief"], mesh.points[mesh.cells[0].data].mean(axis=1)
    within = np.linalg.norm(centres - located.position_mm, axis=1) <= located.radius_mm + 1e-3
    assert belief.sum() == pytest.approx(1, abs=1e-4)
    assert belief[within].sum() == pytest.approx(0.9, abs=0.01)


def test_a_stored_vtu_opens_and_a_damaged_one_is_named(tmp_path):
    stored = Path(__file__).parents[1] / "formats" / "location-v1.vtu"
    assert ectopy.describe_file(stored)["origin"] == "within 2 mm of (3.0, 3.0, 5.0)"
    (tmp_path / "cut.vtu").write_bytes(stored.read_bytes()[:900])
    with pytest.raises(ectopy.InputError, match="cut short"):
        ectopy.describe_file(tmp_path / "cut.vtu")


def test_the_position_is_also_given_in_the_files_own_frame(located):
    ras_in_cm = replace(located.evidence.heart, from_file=np.diag([-10, -10, 10]))
    found = replace(located, evidence=replace(located.evidence, heart=ras_in_cm))
    assert found.position_in_file == pytest.approx(np.divide(located.position_mm, (-10, -10, 10)))


def test_without_webgl_the_page_shows_still_pictures_and_a_name_stays_text(located, written):
    page = open_page(written[0], '["turnable", "stills"].map(id => window[id].offsetHeight > 0)')
    assert (page.answer, page.images) == ([False, True], 3)
    assert NAME in page.title and located.region in page.text
    assert "on simulations alone" in page.text and "gap in the wall" not in page.text


# Hides the outer wall, turns the heart, and counts the reddish pixels that WebGL has drawn.
TURN = """(async () => {
  const control = text => [...controls.children].find(one => one.textContent.includes(text));
  const red = () => {
    const view = heart._fullLayout.scene._scene.glplot, gl = view.gl;
    const pixels = new Uint8Array(4 * gl.drawingBufferWidth * gl.drawingBufferHeight);
    view.redraw();
    gl.readPixels(0, 0, gl.drawingBufferWidth, gl.drawingBufferHeight, gl.RGBA, gl.UNSIGNED_BYTE, pixels);
    return pixels.filter((value, k) => k % 4 == 0 && value > pixels[k + 1] + 60).length;
  };
  const facing = red();
  control("Front").click();
  const turned = red();
  control("Outer wall").click();
  return {stills: stills.offsetHeight, facing, turned, walls: heart.data.slice(0, 3).map(t => t.visible ?? true)};
})()"""  # noqa: E501


@pytest.mark.slow
def test_with_webgl_the_heart_is_drawn_with_its_belief_in_front_and_turns(written):
    page = open_page(written[0], TURN, webgl=True)
    assert page.answer["stills"] == 0 and page.answer["walls"] == [False, True, True]
    assert page.answer["facing"] > max(500, 3 * page.answer["turned"])
    assert "mitral valve" in page.text


@pytest.mark.slow
def test_without_a_heart_the_answer_is_on_the_average_one_and_threads_do_not_move_it(beats):
    recording = ectopy.Recording(strip(beats, "mitral-posterior"), 1000)
    one, two = (ectopy.Locator(threads=n, effort=SMALL).locate(recording) for n in (1, 2))
    assert one.as_dict() == two.as_dict() and "average heart" in str(one)
    assert one.coordinates["apicobasal"] > 0.6 and -170 < one.coordinates["rotation_deg"] < -20


@pytest.mark.slow
def test_a_patients_electrodes_narrow_the_answer(shared, tmp_path):
    source = ectopy.HeartFile(path=shared / "anatomy" / "bivme-a.vtp")
    shifted = ectopy.Population(v1_v2_up_mm=-25, v4_v6_up_mm=25)
    settings = TRUTH.model_copy(update={"population": shifted})
    subject = ectopy.build_subject(source, settings)
    names = ("RA", "LA", "LL", *ectopy.LEADS[6:])
    rows = [f"{n},{x},{y},{z}" for n, (x, y, z) in zip(names, subject.electrodes_mm, strict=True)]
    (tmp_path / "e.csv").write_text("\n".join(["name,x_mm,y_mm,z_mm", *rows]))
    truths = list(ectopy.simulate_beats(subject, SITES, settings))
    errors = []
    for heart in (source, source.model_copy(update={"electrodes": tmp_path / "e.csv"})):
        locator = ectopy.Locator(heart, effort=replace(SMALL, tissues=6))
        found = [locator.locate(ectopy.Recording(beat.ecg[0], 1000)) for beat in truths]
        errors.append(np.mean(list(map(error_mm, found, truths))))
    assert found[0].as_dict()["given"] == ["heart", "electrodes"]
    assert errors[1] < errors[0]


@pytest.mark.slow
def test_the_command_sees_the_heart_through_the_patients_torso_and_electrodes(
    tmp_path, monkeypatch
):
    """The arms' cables were swapped, and only the table of electrodes says so."""
    ectopy.write_heart(test_bodies.heart(), tmp_path / "heart.vtu")
    files = {
        "path": tmp_path / "heart.vtu",
        "torso": test_bodies.saved(tmp_path / "torso.vtp"),
        "electrodes": test_bodies.table(tmp_path, test_bodies.ELECTRODES[[1, 0, *range(2, 9)]]),
    }
    subject = ectopy.build_subject(source := ectopy.HeartFile(**files), TRUTH)
    truths = list(ectopy.simulate_beats(subject, SITES, TRUTH))
    for site, beat in zip(SITES, truths, strict=True):
        save(tmp_path / f"{site}.csv", beat.ecg[0])
    monkeypatch.setattr("ectopy.locating.locator.OWN_HEART", replace(SMALL, tissues=4))
    options = [f"--{key.replace('path', 'heart')}={path}" for key, path in files.items()]
    recordings = [str(tmp_path / f"{site}.csv") for site in SITES]
    done = CliRunner().invoke(build_app(), ["locate", *recordings, *options, "--json"])
    found = [SimpleNamespace(**json.loads(line)) for line in done.stdout.splitlines()]
    assert [one.given for one in found] == [["heart", "torso", "electrodes"]] * len(SITES)
    assert np.median(list(map(error_mm, found, truths))) < 12
    assert np.median([one.correlation for one in found]) > 0.96

    # What the simulator's own leads see of a dipole, as (left, down, back), in units of II's.
    vectors = draw_body(Known.read(source), 0).vectors[:8, [0, 2, 1]] * (1, -1, 1)
    expected = test_bodies.lead_vectors(subject)[INDEPENDENT]
    error = vectors / np.linalg.norm(vectors[1]) - expected
    assert np.linalg.norm(error) < 0.2 * np.linalg.norm(expected)
