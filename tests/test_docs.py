"""The manual's commands parse, its study files load, its Python runs, and its links lead on."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.main import get_command

from ectopy import load_study, write_dataset
from ectopy.cli.app import build_app
from ectopy.datasets.export import write_strip
from ectopy.datasets.strips import draw_strip
from tests.synthetic import synthetic_dataset, synthetic_patients

ROOT = Path(__file__).parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
}
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)
SIMULATES = re.compile(r"\b(generate|run|build_subject|solve_\w+|mesh_heart|make_heart)\(")
COMMANDS = get_command(build_app()).commands


def blocks(language):
    return [
        (f"{path.name}-{number}", code)
        for path, text in PAGES.items()
        for number, (kind, code) in enumerate(FENCED.findall(text), 1)
        if kind == language
    ]


def command_lines():
    for _, code in blocks("sh"):
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("ectopy "):
                yield shlex.split(line, comments=True)[1:]


def test_every_command_line_parses():
    lines = list(command_lines())
    assert len(lines) > 20
    for name, *arguments in lines:
        COMMANDS[name].make_context(name, arguments)


def test_every_option_of_a_command_in_running_text_exists():
    pattern = rf"`ectopy ({'|'.join(COMMANDS)}) ([^`]*--[^`]*)`"
    mentions = [found for text in PAGES.values() for found in re.findall(pattern, text)]
    assert mentions
    for name, rest in mentions:
        known = {flag for p in COMMANDS[name].params for flag in (*p.opts, *p.secondary_opts)}
        assert set(re.findall(r"--[\w-]+", rest)) <= {*known, "--help"}, (name, rest)


STUDY_FILES = blocks("toml") + [(p.name, p.read_text()) for p in ROOT.glob("examples/*.toml")]


@pytest.mark.parametrize(("name", "text"), STUDY_FILES, ids=[name for name, _ in STUDY_FILES])
def test_every_study_file_loads(name, text, tmp_path):
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    assert load_study(tmp_path / "study.toml").sources


@pytest.fixture
def files(tmp_path, monkeypatch):
    """A folder with the files that the examples name."""
    hearts = synthetic_dataset(4, placements=1, window=500, sinus=True)
    for name in ("simulated.h5", "dataset.h5"):
        write_dataset(hearts, tmp_path / name)
    write_dataset(synthetic_patients(6, beats=1), tmp_path / "patients.h5")
    write_strip(
        draw_strip(hearts, 0, np.random.default_rng(0), pattern="lone"), tmp_path, "patient"
    )
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "code", [pytest.param(c, id=name) for name, c in blocks("python") if not SIMULATES.search(c)]
)
def test_a_python_example_runs(code, files):
    exec(code, {"__name__": "__main__"})


@pytest.mark.slow
@pytest.mark.parametrize(
    "code", [pytest.param(c, id=name) for name, c in blocks("python") if SIMULATES.search(c)]
)
def test_a_python_example_that_simulates_runs_as_a_script(code, files):
    (files / "example.py").write_text(code, encoding="utf-8")
    subprocess.run([sys.executable, "example.py"], check=True, timeout=900)


def anchors(text):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", text), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\(([^:)#]*)(?:#([^)]*))?\)", FENCED.sub("", text)):
            target = (page.parent / file).resolve() if file else page
            if not target.exists() or (anchor and anchor not in anchors(PAGES.get(target, ""))):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert not broken
