"""What users stored goes on opening. Other samples are opened by the tests of their format."""

import importlib
import json
import lzma
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import ectopy
from tests.synthetic import synthetic_dataset, synthetic_patients

FORMATS = Path(__file__).with_name("formats")
PACKAGE = Path(ectopy.__file__).parent
NAMED_BY_DATA = {"tests", "lead_summary", "points", "differences", "best_correlation", "shap"}


def test_every_version_of_a_format_that_is_read_has_a_sample():
    call, newest = re.compile(r'check_version\([^"]*"([\w ]+)",.*?(\w+VERSION)', re.S), {}
    for path in PACKAGE.rglob("*.py"):
        for kind, constant in call.findall(path.read_text("utf-8")):
            module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
            newest[kind.replace(" ", "")] = getattr(importlib.import_module(module), constant)
    sampled = {}
    for path in FORMATS.iterdir():
        kind, version = re.match(r"(\w+)-v(\d+)", path.name).groups()
        sampled.setdefault(kind, set()).add(int(version))
    del sampled["results"]  # only written
    assert sampled == {kind: set(range(1, last + 1)) for kind, last in newest.items()}


@pytest.fixture
def set_of_1_1(tmp_path):
    """Two rows that 1.1.0 simulated. The tests expect what that release read from them."""
    path = tmp_path / "old.h5"
    path.write_bytes(lzma.decompress((FORMATS / "dataset-v1-by-1.1.0.h5.xz").read_bytes()))
    return path


def test_a_data_set_of_1_1_opens_whole_and_serves_as_a_study(set_of_1_1):
    data = ectopy.read_dataset(set_of_1_1)
    assert (data.site.tolist(), data.qrs.tolist()) == (["lcc", "free-wall"], [[59, 250], [52, 250]])
    assert [np.abs(data.ecg).sum(), np.abs(data.sinus).sum()] == pytest.approx([4224.8, 890.464])
    assert len(data.parameters) == 82 and data.parameters["right_bundle_mm"].tolist() == [70, 70]
    assert ectopy.load_study(set_of_1_1).population == ectopy.Population(size=(0.95, 1.1))


@pytest.mark.parametrize(
    ("name", "p_lvot"),
    [
        ("svm-raw-equalised", [0.6117, 0.3946]),
        ("extra-trees", [0.6834, 0.3166]),
        ("zheng", [0.5009, 0.4581]),
    ],
)
def test_a_model_of_1_1_gives_the_answers_that_it_gave(set_of_1_1, name, p_lvot):
    model = ectopy.load_model(FORMATS / f"model-v2-{name}.ectopy")
    assert model.p_lvot(ectopy.read_dataset(set_of_1_1)) == pytest.approx(p_lvot, abs=2e-4)


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0"])
def test_each_trait_of_a_release_takes_its_old_values_or_names_its_successor(release, caplog):
    path = FORMATS / f"study-v1-widest-{release}.toml"
    population = dict(ectopy.load_study(path).population)
    for name, span in tomllib.loads(path.read_text())["population"].items():
        if name in population:
            assert list(population[name]) == span
        else:
            assert re.search(rf"population\.{name} .*use \w+", caplog.text)


def key_paths(value, path=()):
    """Every chain of keys in JSON, with `*` for those that are a data set's or a feature's name."""
    if isinstance(value, list):
        return set().union(*(key_paths(entry, path) for entry in value))
    if not isinstance(value, dict):
        return {path}
    named = path and (path[-1] in NAMED_BY_DATA or path == ("lead_subsets", "balanced_accuracy"))
    inner = (key_paths(entry, (*path, "*" if named else key)) for key, entry in value.items())
    return {path}.union(*inner)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["study", "comparison"])
def test_results_of_one_version_keep_their_keys(kind, tmp_path):
    sites = ("rcc", "lcc", "amc", "anteroseptal-1", "posteroseptal-1", "free-wall")
    hearts = synthetic_dataset(3, placements=2, sites=sites, sinus=True)
    patients = synthetic_patients(6, beats=2)
    if kind == "study":
        ectopy.study(hearts, tmp_path, [patients])
    else:
        ectopy.compare([hearts, patients], tmp_path, ["svm-raw"])
    today = json.loads((tmp_path / "results.json").read_text())
    sample = FORMATS / f"results-v{today['format_version']}-{kind}.json.xz"
    lost = key_paths(json.loads(lzma.decompress(sample.read_bytes()))) - key_paths(today)
    of_other_methods = {"cascade", "shap", "summit"}
    assert not [path for path in lost if of_other_methods.isdisjoint(path)]
