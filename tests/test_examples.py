import re
import runpy
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run_example(tmp_path, monkeypatch, capsys):
    def run(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.slow
def test_one_beat_shows_v1_lower_for_the_right_side_than_for_the_left(run_example, tmp_path):
    right, left = map(float, re.findall(r"V1 (\S+) mV", run_example("one_beat.py")))
    assert right < min(left, 0)
    assert {path.name for path in tmp_path.iterdir()} == {"ecg.png", "activation.png"}


@pytest.mark.slow
def test_own_heart_writes_a_mesh_with_the_added_site(run_example, tmp_path):
    pytest.importorskip("nibabel")
    assert "low-free-wall" in run_example("own_heart.py")
    assert "low-free-wall" in (tmp_path / "own-heart.json").read_text()
    assert (tmp_path / "own-heart.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_pace_map_matches_best_near_the_origin(run_example, tmp_path):
    match, distance_mm = map(float, re.findall(r"\d[\d.]*", run_example("pace_map.py")))
    assert match > 0.9 and distance_mm < 20
    assert (tmp_path / "pace-map.png").exists()


def numbers(pattern, text):
    return [float(found) for found in re.findall(pattern, text)]


@pytest.mark.slow
def test_an_earlier_s2_is_shorter_and_the_earliest_fails(run_example, tmp_path):
    printed = run_example("s1_s2.py")
    durations = numbers(r"of (\d+) ms", printed)
    assert durations[0] > durations[-1] and printed.endswith("not captured\n")
    assert (tmp_path / "s1-s2.png").exists()


@pytest.mark.slow
def test_blocks_and_a_sodium_blocker_widen_the_qrs_and_a_potassium_blocker_does_not(run_example):
    healthy, left, right, _, na, kr = numbers(r"QRS (\d+)", run_example("disease_and_drugs.py"))
    assert min(left, right, na) > healthy + 10 and abs(kr - healthy) < 4


@pytest.mark.slow
def test_only_the_electrogram_at_the_focus_has_no_r_wave(run_example):
    focus, *others = numbers(r"(\S+) mV", run_example("electrograms.py"))
    assert focus < 0.1 < min(others)


@pytest.mark.slow
def test_lead_iii_gains_as_the_apex_points_down(run_example):
    level, middle, upright = numbers(r"(\S+) mV ms", run_example("other_views.py"))
    assert level < middle < upright


@pytest.mark.slow
def test_strips_come_from_both_hearts_and_beats_finds_their_ventricular_beats(tmp_path):
    subprocess.run([sys.executable, EXAMPLES / "strips.py"], cwd=tmp_path, check=True, timeout=900)
    assert len(set(re.findall(r"heart\d+", (tmp_path / "strips/labels.csv").read_text()))) == 2
    count = [sys.executable, EXAMPLES.parent / "benchmarks/strips.py", tmp_path / "beats.h5", "60"]
    printed = subprocess.run(count, capture_output=True, text=True, check=True, timeout=900).stdout
    assert numbers(r"\nV: (\S+)%", printed)[0] >= 95


@pytest.mark.slow
def test_the_notebook_draws_its_beats_and_learns_their_sides(tmp_path):
    notebook = nbformat.read(EXAMPLES / "own_classifier.ipynb", 4)
    cells = nbclient.execute(notebook, cwd=str(tmp_path), timeout=600).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 1
    printed = "".join(output.get("text", "") for output in outputs)
    assert float(re.search(r"^balanced accuracy +(\S+)", printed, re.M)[1]) > 0.7


def test_the_gallery_shows_every_example():
    page = (EXAMPLES.parent / "docs" / "examples.md").read_text(encoding="utf-8")
    examples = {path.name for kind in ("*.py", "*.ipynb") for path in EXAMPLES.glob(kind)}
    assert set(re.findall(r"\(\.\./examples/(.*?)\)", page)) == examples
