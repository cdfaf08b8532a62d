import re

import h5py
import pytest
from typer.testing import CliRunner

from ectopy.cli.app import build_app
from ectopy.datasets.file import write_dataset
from ectopy.ecg.leads import LEADS
from ectopy.errors import EctopyError
from tests.synthetic import synthetic_dataset


@pytest.fixture
def invoke(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(build_app(), line.split())


def test_mesh_writes_a_heart_that_info_reads_and_never_its_own_input(invoke):
    made = invoke("mesh 3 --seed 7 --resolution 2 -o heart.vtu")
    assert "seed7-heart003" in made.stdout
    muscle = [
        float(next(line for line in text.splitlines() if line.startswith("muscle")).split()[1])
        for text in (made.stdout, invoke("info heart.vtu").stdout)
    ]
    assert muscle[1] == pytest.approx(muscle[0], rel=0.05)
    for command in ("mesh", "generate --heart"):
        refused = invoke(f"{command} heart.vtu -o heart.vtu --force")
        assert "one of the inputs" in str(refused.exception)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("mesh absent.vtp", "no such file"),
        ("mesh notes.txt", "not a kind of heart file"),
        ("mesh -o heart.stl", "must end in .vtu"),
        ("mesh --resolution 0.01", "resolution"),
        ("simulate --site lvv -o out", "unknown site 'lvv'"),
        ("simulate --site lcc@soon -o out", "as lcc@400"),
        ("simulate --site lcc@0 --site lcc@400 --solver eikonal -o out", "monodomain solver"),
        ("simulate --site lcc@900 --window 600 -o out", "lengthen --window"),
        ("simulate --window 10001 -o out", "10000"),
        ("simulate --lead V10 -o out", "unknown lead"),
        ("simulate -o notes.txt", "is a file, not a folder"),
        ("run --preset dmeo -o out", "demo"),
        ("info notes.txt", "Nor is it a data set"),
        ("info .", "is a folder"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(invoke, tmp_path, line, cause):
    (tmp_path / "notes.txt").write_text("some words\n")
    error = invoke(line).exception
    assert isinstance(error, EctopyError)
    assert cause in str(error)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize(
    "line",
    [
        "mesh a.vtp --units inch",
        "mesh a.vtp --frame LLS",
        "mesh a.vtp --label muscle",
        "mesh 2 --keep-fibres",
        "mesh 2 --heart a.vtp",
        "simulate",
    ],
)
def test_wrong_usage_exits_with_2(invoke, line):
    assert invoke(line).exit_code == 2


def test_info_tells_a_recording_in_hdf5_from_a_data_set(invoke):
    data = synthetic_dataset()
    write_dataset(data, "set.h5")
    with h5py.File("recording.h5", "w") as file:
        file["ecg"], file.attrs["leads"], file.attrs["fs"] = data.ecg[0], LEADS, 1000
    assert "data set, simulated" in invoke("info set.h5").stdout
    assert re.search(r"kind:? +recording", invoke("info recording.h5").stdout)
