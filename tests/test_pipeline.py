import pytest

from ectopy.datasets.file import read_dataset, write_dataset
from ectopy.errors import InputError, OutputError
from ectopy.ml.prediction import predict
from ectopy.studies.study import load_study
from ectopy.workflows.describe import describe_file
from ectopy.workflows.run import run
from tests.browser import open_page
from tests.synthetic import synthetic_dataset

SITES = ["summit", "amc", "free-wall", "anteroseptal-1"]
# Four hearts take each quarter of each trait, so the trial beat's heart lies among them.
SMALL = {"hearts": 4, "solver": "eikonal", "resolution_mm": 2.0, "sites": SITES}


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    write_dataset(synthetic_dataset(), folder / "other.h5")
    return run(load_study(**SMALL), folder / "results", folder / "other.h5", workers=1)


def test_a_run_leaves_its_data_and_a_model_that_finds_the_trial_beats_side(done):
    assert len(read_dataset(done.dataset)) == 4 * 4 * 13
    assert done.unseen.subjects == 4
    assert predict(done.recording, done.model).side == "RVOT"


def test_the_report_holds_its_pictures_and_both_scores(done):
    page = open_page(done.report)
    assert page.images == 4
    assert f"unseen simulated hearts: {done.unseen.balanced_accuracy:.2f}" in page.text
    assert f"V2S/V3R scores {done.rule.balanced_accuracy:.2f}" in page.text
    assert f"your data set: {done.clinical.balanced_accuracy:.2f}" in page.text


def test_info_knows_each_file_of_a_run(done):
    files = (done.dataset, done.model, done.recording, done.report)
    kinds = [describe_file(path)["kind"] for path in files]
    assert kinds[:3] == ["data set, simulated", "model", "recording, simulated"]
    assert kinds[3].startswith("report")
    assert describe_file(done.dataset)["sides"] == "LVOT 104, RVOT 104"


@pytest.mark.slow
def test_the_same_command_again_keeps_the_data_set(done, cli):
    before = done.dataset.stat().st_mtime_ns
    options = ["--hearts=4", "--solver=eikonal", "--resolution=2", *(f"--site={s}" for s in SITES)]
    again = cli("run", "-o", done.report.parent, *options)
    assert again.returncode == 0, again.stderr
    assert again.stdout.split()[-1] == str(done.report)
    assert done.dataset.stat().st_mtime_ns == before


def test_a_run_takes_foci_and_sites_outside_the_outflow_tracts(tmp_path):
    study = load_study(**SMALL | {"hearts": 2, "sites": ["crux"], "foci": 60, "placements": 1})
    page = open_page(run(study, tmp_path, workers=1).report)
    assert page.images == 4
    assert "61 sites of origin" in page.text
    assert "crux" in page.text and "foci: free-wall" in page.text


def test_a_run_that_cannot_end_well_is_refused_before_any_work(tmp_path):
    with pytest.raises(InputError, match="none in the RVOT"):
        run(load_study(sites=["lcc"]), tmp_path)
    with pytest.raises(InputError, match="no such file"):
        run(load_study(), tmp_path, clinical=tmp_path / "absent.h5")
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(OutputError, match=r"report\.html: already exists"):
        run(load_study(), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
