"""`locate` on a given heart, with few beats. benchmarks/locate.py measures it in full."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest

import ectopy
from ectopy.locating import cache
from ectopy.locating.personalise import Effort
from tests.meshes.importing import test_bodies
from tests.synthetic import made_up_beat

SMALL = Effort(people=3, foci=158, steps=250)
# Another grid than that of `locate`, and a body and speeds that it has not drawn.
TRUTH = ectopy.Settings(solver="eikonal", resolution_mm=1.8, torso_resolution_mm=9, placements=1)
SITES = ("free-wall", "lcc", "mitral-posterior", "papillary-anterolateral", "rv-apex", "crux")


@pytest.fixture(scope="module")
def locator():
    return ectopy.Locator(0, threads=1, effort=SMALL)


@pytest.fixture(scope="module")
def beats():
    return list(ectopy.simulate_beats(ectopy.build_subject(0, TRUTH), SITES, TRUTH))


def recording(beat):
    return ectopy.Recording(beat.ecg[0], 1000, "beat", simulated=True)


def errors_mm(locations, beats):
    truth = [[beat.parameters[f"focus_{axis}_mm"] for axis in "xyz"] for beat in beats]
    return np.linalg.norm(np.subtract([one.position_mm for one in locations], truth), axis=1)


def test_foci_all_over_the_heart_are_found_within_their_radii(locator, beats):
    found = [locator.locate(recording(beat)) for beat in beats]
    errors, radii = errors_mm(found, beats), np.array([one.radius_mm for one in found])
    assert np.median(errors) < 12 and np.median(radii) < 30  # a guess errs by 55 mm
    assert (errors <= radii).sum() >= 5
    assert all(one.as_dict()["given"] == ["heart"] for one in found)
    assert np.median([one.correlation for one in found]) > 0.9
    assert "on the patient's heart, in segment" in str(found[3])


def test_a_second_locator_answers_the_same_from_the_cache_without_the_heart(locator, beats):
    first = locator.locate(recording(beats[0]))
    again = ectopy.Locator(0, effort=SMALL)
    assert again.locate(recording(beats[0])).as_dict() == first.as_dict()
    assert "heart" not in vars(again)
    assert cache.cache_folder().stat().st_mode & 0o077 == 0


def test_the_cache_is_bounded_and_a_damaged_entry_is_none(locator, monkeypatch, tmp_path):
    model = locator.model
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(cache, "MOST_MODELS", 2)
    for age, key in enumerate("ab"):
        cache.remember(key, model, {})
        os.utime(cache.cache_folder() / f"{key}.ectopy", (age, age))
    assert cache.recall("a")  # which makes it the last one used
    cache.remember("c", model, {})
    assert sorted(path.stem for path in cache.cache_folder().iterdir()) == ["a", "c"]
    entry = cache.cache_folder() / "a.ectopy"
    entry.write_bytes(entry.read_bytes()[:5000])
    assert cache.recall("a") is None


def test_the_cache_follows_the_files_content_and_how_they_are_read(tmp_path):
    def key(name, **options):
        return cache.cache_key(ectopy.HeartFile(path=tmp_path / name, **options), None)

    (tmp_path / "a.vtp").write_text("one heart")
    shutil.copy(tmp_path / "a.vtp", tmp_path / "renamed.vtp")
    (tmp_path / "b.vtp").write_text("another heart")
    (tmp_path / "e.csv").write_text("electrodes")
    assert key("a.vtp") == key("renamed.vtp")
    others = key("b.vtp"), key("a.vtp", frame="RAS"), key("a.vtp", electrodes=tmp_path / "e.csv")
    assert len({key("a.vtp"), *others}) == 4


def test_nothing_is_simulated_without_an_ectopic_beat():
    before = set(cache.cache_folder().glob("*"))
    sinus = made_up_beat(3.3, 1.2, 85, 650, t_wave=0.25)
    found = ectopy.locate(ectopy.Recording(np.tile(sinus, 8), 1000), 1)
    assert found.position_mm is None and "no ectopic beat" in found.reason
    assert set(cache.cache_folder().glob("*")) == before
    with pytest.raises(ectopy.InputError, match="no position"):
        ectopy.write_location(found, "anywhere")


def test_the_vtu_holds_the_probability_about_the_position(locator, beats, tmp_path):
    located = locator.locate(recording(beats[2]))
    mesh = meshio.read(ectopy.write_location(located, tmp_path)[1])
    [belief], centres = mesh.cell_data["belief"], mesh.points[mesh.cells[0].data].mean(axis=1)
    within = np.linalg.norm(centres - located.position_mm, axis=1) <= located.radius_mm
    assert belief.sum() == pytest.approx(1, abs=1e-4)
    assert belief[within].sum() == pytest.approx(0.9, abs=0.04)


def test_a_stored_vtu_opens_and_a_damaged_one_is_named(tmp_path):
    stored = Path(__file__).parents[1] / "formats" / "location-v1.vtu"
    assert ectopy.describe_file(stored)["origin"] == "within 2 mm of (3.0, 3.0, 5.0)"
    (tmp_path / "cut.vtu").write_bytes(stored.read_bytes()[:900])
    with pytest.raises(ectopy.InputError, match="cut short"):
        ectopy.describe_file(tmp_path / "cut.vtu")


@pytest.mark.slow
def test_threads_do_not_move_the_answer(locator, beats, monkeypatch, tmp_path):
    one = locator.locate(recording(beats[0]))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert (
        ectopy.Locator(0, threads=2, effort=SMALL).locate(recording(beats[0])).as_dict()
        == one.as_dict()
    )


@pytest.mark.slow
def test_the_command_sees_the_heart_through_the_patients_torso_and_electrodes(tmp_path):
    """The arms' cables were swapped, and only the table of electrodes says so."""
    ectopy.write_heart(test_bodies.heart(), tmp_path / "heart.vtu")
    files = {
        "path": tmp_path / "heart.vtu",
        "torso": test_bodies.saved(tmp_path / "torso.vtp"),
        "electrodes": test_bodies.table(tmp_path, test_bodies.ELECTRODES[[1, 0, *range(2, 9)]]),
    }
    source = ectopy.HeartFile(**files)
    truths = list(ectopy.simulate_beats(ectopy.build_subject(source, TRUTH), SITES, TRUTH))
    found = [ectopy.locate(recording(beat), source) for beat in truths]
    assert found[0].given == ("heart", "torso", "electrodes")
    assert np.median(errors_mm(found, truths)) < 12
    assert found[0].position_in_file == pytest.approx(found[0].position_mm)

    np.savetxt(
        tmp_path / "r.csv",
        truths[0].ecg[0].T,
        "%.5g",
        ",",
        header=",".join(ectopy.LEADS),
        comments="",
    )
    options = [f"--{key.replace('path', 'heart')}={path}" for key, path in files.items()]
    command = [sys.executable, "-X", "importtime", "-m", "ectopy", "locate", tmp_path / "r.csv"]
    done = subprocess.run(
        [*command, *options, "--fs=1000", "--json"], capture_output=True, text=True
    )
    assert json.loads(done.stdout)["position_mm"] == pytest.approx(found[0].position_mm, abs=4)
    assert "numba" not in done.stderr  # nothing was simulated again
