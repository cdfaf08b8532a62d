"""docs/api.md is the promise: what it lists must exist, and nothing else is public."""

import inspect
import re
import tomllib
from pathlib import Path

import ectopy

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
ROWS = [line.split("|")[1:3] for line in PAGE.splitlines() if line.startswith("| `")]


def test_the_documented_names_are_the_public_ones():
    names = [name for first, _ in ROWS for name in re.findall(r"`(\w+)[`(]", first)]
    assert sorted(names) == sorted(ectopy.__all__)
    for name in names:
        assert getattr(ectopy, name).__doc__


def test_each_documented_call_fits_its_function():
    calls = [call for first, _ in ROWS for call in re.findall(r"`(\w+)\((.*?)\)`", first)]
    assert len(calls) > 40
    for name, arguments in calls:
        by_place, _, by_keyword = (re.findall(r"\w+", part) for part in arguments.partition("*"))
        signature = inspect.signature(getattr(ectopy, name))
        assert list(signature.parameters)[: len(by_place)] == by_place, name
        assert set(by_keyword) <= set(signature.parameters), name
        signature.bind(*by_place, **dict.fromkeys(by_keyword))


def test_each_documented_attribute_exists():
    for first, attributes in ROWS:
        kind = getattr(ectopy, first.strip("` "), None)
        if inspect.isclass(kind):
            held = {*dir(kind), *inspect.get_annotations(kind)}
            assert set(re.findall(r"`(\w+)`", attributes)) <= held, kind


def test_the_citation_names_this_version():
    assert f"\nversion: {ectopy.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_extra_all_holds_every_other():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    (listed,) = extras.pop("all")
    assert set(re.findall(r"\w+", listed)) == {"ectopy", *extras}


def test_every_trait_still_takes_the_values_that_1_0_0_allowed():
    path = ROOT / "tests" / "formats" / "study-v1-widest.toml"
    traits = tomllib.loads(path.read_text())["population"]
    population = ectopy.load_study(path).population
    assert {name: list(getattr(population, name)) for name in traits} == traits
