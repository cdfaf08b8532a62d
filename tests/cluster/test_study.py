"""Presets, study files and options."""

import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ectopy.cluster.plan import make_plan
from ectopy.cluster.resources import estimate, preview
from ectopy.errors import InputError
from ectopy.studies.study import PRESETS, ClusterSettings, Study, checked_study, load_study
from tests.cluster.harness import ROOT, needs_jobqueue

EXAMPLE = ROOT / "examples/study.toml"
VERSION_1 = ROOT / "tests/formats/study-v1.toml"


@pytest.fixture
def load(tmp_path):
    def load(content, *arguments, **overrides):
        path = tmp_path / "study.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_study(path, *arguments, **overrides)

    return load


def test_presets_are_the_papers_data_set_and_share_their_hearts():
    plans = {name: make_plan(load_study(preset=name)) for name in PRESETS}
    assert [plan.rows for plan in plans.values()] == [624, 2496, 2496, 31200]
    assert all(plan.names[:4] == plans["demo"].names for plan in plans.values())
    assert load_study() == Study() == plans["demo"].study


def test_conductivities_stand_for_speeds(load):
    text = "[population]\nconductivity_along = [0.1, 0.4]\nconductivity_across = 0.025"
    traits = load(text).population
    slow, fast = traits.speed_along  # a speed goes as the conductivity's root
    assert (fast, *traits.speed_across) == pytest.approx((2 * slow, slow / 2, slow / 2), abs=2e-4)
    assert load(f'{text}\n[monodomain]\ncell_model = "tt2006"').population != traits


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("0", "above 0"),
        ("true", "above 0"),
        ('"0.2 S/m"', "above 0"),
        ("[0.1, 0.2, 0.3]", "a number or a pair"),
        ("170", "makes speed_along"),
        ("[0.2, 0.1]", "rising pair"),
        ("0.2\nspeed_along = 0.7", "not both"),
    ],
)
def test_a_bad_conductivity_is_refused(load, value, cause):
    with pytest.raises(InputError, match=f"conductivity_along.*{cause}"):
        load(f"[population]\nconductivity_along = {value}")


def test_options_override_the_file_which_overrides_the_preset(load):
    text = 'preset = "paper"\nhearts = 3\nseed = 4\n[monodomain]\ncell_model = "tt2006"'
    study = load(text, seed=0, window_ms=None)
    assert (study.resolution_mm, study.hearts, study.seed, study.window_ms) == (0.4, 3, 0, 300)
    assert study.monodomain.cell_model == "tt2006"
    assert load(text, "standard").resolution_mm == 0.8


def test_heart_files_replace_the_built_in_hearts_unless_both_are_given(load, tmp_path):
    study = load('heart_files = ["a.vtk"]')
    assert study.hearts == 0 and study.heart_files[0].path == tmp_path / "a.vtk"
    assert load('hearts = 2\nheart_files = ["a.vtk"]').hearts == 2
    assert load("hearts = 2", heart_files=["a.vtk"]).hearts == 0
    assert load_study(heart_files=["a.vtk"], hearts=1).hearts == 1


def test_files_of_one_name_are_told_apart_by_the_key_name(load, tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "seg.1.NII.GZ").write_text(folder)
    text = "".join(f"[[heart_files]]\npath = '{folder}/seg.1.NII.GZ'\n" for folder in "ab")
    with pytest.raises(InputError, match=r"2 hearts are named 'seg\.1'"):
        make_plan(load(text))
    assert make_plan(load(text + "name = 'patient b'")).names == ["seg.1", "patient b"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("haerts = 2", "unknown key 'haerts'; did you mean 'hearts'?"),
        ("window = 300", "did you mean 'window_ms'?"),
        ("[population]\nsise = 1", "'population.sise'; did you mean 'size'?"),
        ("[monodomian]\npath = 'fast'", "did you mean 'monodomain'?"),
        ("[cluster]\nsytem = 'slurm'", "did you mean 'system'?"),
        ("[custom_sites.a]\nnaer = 'lcc'", "'custom_sites.a.naer'; did you mean 'near'?"),
        ("[[heart_files]]\npath = 'a'\nunit = 'mm'", "did you mean 'units'?"),
        ("[population]\nhearts = 2", "it belongs at the top"),
        ("walltime = '01:00:00'", "it belongs under [cluster]"),
        ("[cluster]\njobs = 2", "cluster.system is missing"),
        ("preset = 'papre'", "did you mean 'paper'?"),
        ("resolution_mm = 0.01", "resolution_mm = 0.01: must be greater than or equal to 0.3"),
        ("resolution_mm = nan", "resolution_mm = nan"),
        ("resolution_mm = true", "resolution_mm"),
        ("hearts = true", "hearts = True"),
        ("hearts = 0", "there are no hearts"),
        ("hearts = 1000000000", "100000"),
        ("sites = 'lcc'", "must be a list"),
        ("sites = []", "sites is empty"),
        ("sites = ['lcc', 'lcc']", "'lcc' is given 2 times"),
        ("format_version = 2\nnew_key = 1", "upgrade ectopy"),
        ("seed = 1\nhearts = ", "not a study file in TOML"),
        pytest.param("a = " + "[" * 5000, "nests too deeply", id="deep"),
        pytest.param("#" * 5_000_000, "at most 4,000,000 bytes", id="large"),
        (b"", "the file is empty"),
        (b"\x89HDF\r\n\x1a\n cut short", "damaged or cut short"),
    ],
)
def test_a_fault_is_named_with_its_file(load, text, message):
    with pytest.raises(InputError, match=rf"study\.toml: .*{re.escape(message)}"):
        load(text)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["cp1252", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"]
)
def test_the_way_a_file_is_saved_does_not_matter(load, encoding, newline):
    text = EXAMPLE.read_text() + "# café\n"
    assert load(text.replace("\n", newline).encode(encoding)) == load_study(EXAMPLE)


KEYS = st.sampled_from([*Study.model_fields, *ClusterSettings.model_fields, "path", "size", "x"])
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=4) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=5,
)


@pytest.mark.parametrize("key", Study.model_fields)
@given(value=VALUES)
def test_any_value_gives_a_message_or_a_study_that_its_config_restores(key, value):
    try:
        study = checked_study({key: value}, {}, "study.toml")
    except InputError as error:
        assert str(error).startswith("study.toml: ")
    else:
        assert Study.model_validate_json(study.model_dump_json()) == study


def test_a_study_file_of_version_1_still_opens():
    study = load_study(VERSION_1)
    assert (study.hearts, study.seed, study.resolution_mm, study.sinus) == (3, 5, 0.5, False)
    assert study.heart_files[0].path == VERSION_1.parent / "hearts/a.vtk"
    assert study.population.sigma_lung == (0.05, 0.05)
    assert (study.cluster.walltime_s, study.cluster.memory_bytes) == (7200, 8 * 2**30)


def test_the_example_holds_with_and_without_its_commented_tables(load):
    assert estimate(load_study(EXAMPLE)).rows == 8 * 7 * 13
    study = load(re.sub(r"^# (\[|\w+ = )", r"\1", EXAMPLE.read_text(), flags=re.MULTILINE))
    assert study.cluster.jobs == 4 and len(study.heart_files) == 1


@pytest.mark.parametrize("page", ["study-file.md", "clusters.md"])
def test_the_manuals_study_files_hold(page):
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert blocks
    for block in blocks:
        checked_study(tomllib.loads(block), {}, page)


def test_a_dry_run_prints_the_cost_and_writes_nothing(cli, tmp_path):
    result = cli("generate", "--preset=standard", "--dry-run", "-o", "data.h5", cwd=tmp_path)
    assert result.returncode == 0 and not list(tmp_path.iterdir())
    lines = dict(re.findall(r"(.+?): +(.*)", result.stdout))
    assert lines["Tasks"] == "224 (16 hearts, 208 beats)" and lines["Rows"] == "2,496"
    assert {"Core-hours", "Memory a worker", "File size"} <= lines.keys()


@pytest.mark.parametrize(("foci", "tasks", "workers"), [(12, 3, 3), (70, 3 * (1 + 3), 9)])
def test_a_dry_run_counts_eikonal_beats_in_their_batches(foci, tasks, workers):
    text = preview(load_study(solver="eikonal", hearts=3, foci=foci), workers=16)
    assert f" {tasks} (3 hearts," in text and f"on {workers} workers" in text


@needs_jobqueue
def test_a_dry_run_shows_the_job_script_and_makes_no_folder_for_its_logs(tmp_path):
    logs = tmp_path / "logs"
    keys = {"queue": "long", "host": "127.0.0.1", "log_directory": str(logs)}
    study = load_study(cluster={"system": "slurm"} | keys)
    assert "#SBATCH -p long" in preview(study) and f"#SBATCH -o {logs}/" in preview(study)
    assert not logs.exists()
    assert "#SBATCH" not in preview(study, workers=1)


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [(["--resolution=0.01", "-o", "data.h5"], 1, "error: resolution_mm = 0.01"), ([], 2, "-o")],
)
def test_bad_options_give_a_message_and_a_status(cli, tmp_path, options, status, message):
    result = cli("generate", *options, cwd=tmp_path)
    assert result.returncode == status and message in result.stderr
    assert "Traceback" not in result.stderr and not list(tmp_path.iterdir())
