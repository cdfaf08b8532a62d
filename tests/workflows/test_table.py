"""`predict`, `beats` and `locate` on folders and archives."""

import json
import shutil
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from ectopy.cli.app import build_app
from ectopy.ecg.beats import holter
from ectopy.ecg.corrections import Correction, Corrections, fingerprint
from ectopy.ecg.readers.inputs import recordings_in
from ectopy.ecg.readers.read import read_recording
from ectopy.errors import InputError, OutputError
from ectopy.ml.model import load_model
from ectopy.ml.rules import RULES
from ectopy.review.cohort import Answerer, Cohort
from ectopy.workflows.patients import Intake, predict_files
from tests.cohort import BOTH, LEFT, NONE, ODD_NAME, RIGHT, rows_by_name, save
from tests.ecg.made_up import starts_of


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    for name, pattern in {"right.csv": RIGHT, ODD_NAME: LEFT, "sub/none.csv": NONE}.items():
        save(folder / name, pattern)
    (folder / "broken.xml").write_text("<RestingECG><Wave")
    (folder / "README.md").write_text("Not a recording.")
    return folder


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        done = CliRunner().invoke(build_app(), [*map(str, arguments), "--json"])
        return done.exit_code, list(map(json.loads, done.stdout.splitlines()))

    return run


def test_a_folder_gives_a_row_a_recording_and_the_json_has_the_same(folder, run, tmp_path):
    status, objects = run("predict", folder, "--csv", "table.csv")
    rows = rows_by_name((tmp_path / "table.csv").read_bytes())
    assert (status, set(rows)) == (1, {"right.csv", ODD_NAME, "none.csv", "broken.xml"})
    right, none, broken = rows["right.csv"], rows["none.csv"], rows["broken.xml"]
    assert [right[k] for k in ("side", "beats", "ectopic_beats", "burden", "reviewed")] == [
        *("RVOT", "12", "3", "0.25", "false")
    ]
    # The made-up QRS is two bells, which span 154 ms out to three SDs, 480 ms after a beat.
    assert float(right["coupling_ms"]) == pytest.approx(480, abs=20)
    assert float(right["qrs_ms"]) == pytest.approx(154, abs=20)
    assert (right["pattern"], right["axis"], right["transition"]) == ("LBBB", "inferior", "V4")
    assert float(right["axis_deg"]) == pytest.approx(84, abs=5)
    assert {rule.name for rule in RULES} < set(right)
    assert float(right["v2s-v3r"]) > 1.5 and right["v2s-v3r_side"] == "RVOT"
    assert (none["side"], none["burden"]) == ("", "0.0") and "no ectopic" in none["reason"]
    assert broken["side"] == "" and "XML" in broken["reason"]

    by_name = {one["file"].rpartition("/")[2]: one for one in objects}
    assert set(by_name["broken.xml"]) == {"file", "error"}
    for key in ("side", "p_lvot", "p_outflow", "zone", "beats", "burden", "qrs_ms", "transition"):
        assert str(by_name["right.csv"][key]) == right[key]
    assert str(by_name["right.csv"]["rules"]["v2s-v3r"]["value"]) == right["v2s-v3r"]


def test_a_name_that_looks_like_a_formula_stays_text(folder, run, tmp_path):
    shutil.copy(folder / ODD_NAME, tmp_path)
    run("predict", ODD_NAME, "--csv", "table.csv")
    assert list(rows_by_name((tmp_path / "table.csv").read_bytes())) == [f"'{ODD_NAME}"]


def test_an_archive_on_two_workers_gives_what_its_folder_gives_on_one(folder, tmp_path):
    archive = shutil.make_archive(tmp_path / "cohort", "zip", folder)
    one, two = predict_files(folder, workers=1), predict_files(archive, workers=2)
    assert [row.file.removeprefix(archive) for row in two] == [
        row.file.removeprefix(str(folder)) for row in one
    ]
    for key in ("side", "p_lvot", "qrs_ms"):
        expected = [row.values.get(key) for row in one]
        assert [row.values.get(key) for row in two] == pytest.approx(expected, abs=1e-3)


def test_a_table_in_the_folder_is_replaced_and_a_recording_never_is(tmp_path):
    recording, table = save(tmp_path / "a.csv", RIGHT), tmp_path / "table.csv"
    before = recording.read_bytes()
    predict_files(tmp_path, table=table)
    with pytest.raises(OutputError, match="--force"):
        predict_files(tmp_path, table=table)
    assert len(predict_files(tmp_path, table=table, force=True)) == 1
    with pytest.raises(OutputError, match="one of the inputs"):
        predict_files(tmp_path, table=recording, force=True)
    assert recording.read_bytes() == before


def test_a_chosen_time_is_for_one_recording(folder, run):
    with pytest.raises(InputError, match="take one recording, not 4"):
        predict_files(folder, beat_ms=1700)
    assert run("locate", "p.csv", "q.csv", "--beat", 100)[0] == 2


def test_a_part_has_the_files_own_times_in_every_command(folder, run):
    part = folder / "right.csv", "--from", 3, "--to", 6.5
    (listed,), (answer,) = run("beats", *part)[1], run("predict", *part)[1]
    (ectopic,) = [beat for beat in listed["beats"] if beat["kind"] == "ectopic"]
    assert ectopic["onset_ms"] == pytest.approx(starts_of(RIGHT)[6], abs=25)
    assert (answer["ectopic_beats"], answer["shapes"][0]["onset_ms"]) == (1, ectopic["onset_ms"])
    (located,) = run("locate", *part, "--beat", ectopic["onset_ms"] + 50)[1]
    assert located["onset_ms"] == ectopic["onset_ms"]


def test_every_command_takes_a_recording_that_is_analysed_in_pieces(run, tmp_path, monkeypatch):
    monkeypatch.setattr(holter, "LONGEST_WHOLE_S", 20)
    monkeypatch.setattr(holter, "PIECE_MS", 15_000)
    file = save(tmp_path / "long.csv", 3 * RIGHT)
    for command in (("predict", file, "--report", "r.svg"), ("locate", file)):
        status, (answer,) = run(*command)
        assert (status, answer["beats"], answer["ectopic_beats"]) == (0, 36, 9)
    assert run("beats", file)[1][0]["duration_ms"] > starts_of(3 * RIGHT)[-1]
    assert run("match", file, file)[1][0]["correlation"] > 0.99
    with recordings_in(file) as sources:
        saved = Corrections(tmp_path / "ectopy-corrections.json", missing_ok=True)
        cohort = Cohort(sources, Answerer(Intake(), load_model(), 0.5), saved)
        cohort.change(0, {"kinds": {str(cohort.state(0)["beats"][33]["key"]): "other"}})
        assert len(cohort.signals(0, 0)) == 12 * 20_000 * 4
    assert run("predict", file)[1][0]["ectopic_beats"] == 8


@pytest.mark.parametrize("command", ["predict", "locate"])
def test_the_clinics_share_of_left_origins_scales_the_odds(command, folder, run):
    file = folder / "right.csv"
    even, left = (run(command, file, "--left-share", p)[1][0]["p_lvot"] for p in (0.5, 0.95))
    assert even < left == pytest.approx(19 * even / (1 + 18 * even), abs=2e-3)  # of rounded values


@pytest.mark.parametrize("command", ["predict", "locate"])
def test_corrections_beside_the_user_are_honoured_and_named(command, run, tmp_path):
    decided = {
        save(tmp_path / "in/a.csv", BOTH): Correction(starts_of(BOTH)[6] + 70, reviewed=True),
        save(tmp_path / "in/b.csv", RIGHT): Correction(excluded=True, note="no consent"),
    }
    assert [one["side"] for one in run(command, "in")[1]] == ["RVOT", "RVOT"]
    saved = Corrections(tmp_path / "ectopy-corrections.json", missing_ok=True)
    for file, correction in decided.items():
        saved.update(fingerprint(read_recording(file)), file.name, lambda _, c=correction: c)
    chosen, excluded = run(command, "in")[1]
    assert (chosen["pattern"], chosen["reviewed"], chosen["corrected"]) == ("RBBB", True, True)
    assert chosen["side"] != "RVOT"
    assert excluded["side"] is None and "no consent" in excluded["reason"]


def test_a_file_that_needs_a_missing_extra_does_not_stop_the_others(folder, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pydicom", None)
    (tmp_path / "ecg.dcm").write_bytes(bytes(128) + b"DICM" + bytes(200))
    bad, good = predict_files([tmp_path / "ecg.dcm", folder / "right.csv"])
    assert "[formats]" in bad.error and good.values["side"] == "RVOT"


@pytest.mark.parametrize("command", ["predict", "locate"])
def test_one_file_loads_no_pool_and_no_heavy_library(command, folder):
    line = [sys.executable, "-X", "importtime", "-m", "ectopy", command, folder / "right.csv"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "numpy" in imported and "RVOT, " in done.stdout
    assert not imported & {
        "joblib",
        "sklearn",
        "numba",
        "h5py",
        "matplotlib",
        "vtkmodules",
        "flask",
    }
