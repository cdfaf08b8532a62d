"""The manual's reference is the promise: it lists all that is public, as the code has it today."""

import inspect
import re
import runpy
import tomllib
from pathlib import Path

import ectopy

ROOT = Path(__file__).parents[1]
REFERENCE = runpy.run_path(str(ROOT / "docs" / "site" / "reference.py"))


def test_the_documented_names_are_the_public_ones():
    names = [name for section in REFERENCE["API"].values() for name in REFERENCE["names"](section)]
    assert sorted(names) == sorted(ectopy.__all__)


def test_the_reference_is_up_to_date():
    stale = [p.name for p, text in REFERENCE["pages"]().items() if p.read_text("utf-8") != text]
    assert not stale, "run `python docs/site/reference.py`"


def test_a_public_functions_docstring_names_every_parameter():
    unnamed = {}
    for name in ectopy.__all__:
        if inspect.isfunction(function := getattr(ectopy, name)):
            named = re.findall(r"(?:`|^    \**)(\w+)[`:(.]", inspect.getdoc(function), re.M)
            unnamed[name] = set(inspect.signature(function).parameters) - set(named)
    assert not any(unnamed.values()), {name: rest for name, rest in unnamed.items() if rest}


def test_the_citation_names_this_version():
    assert f"\nversion: {ectopy.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_extra_all_holds_every_other():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    (listed,) = extras.pop("all")
    assert set(re.findall(r"\w+", listed)) == {"ectopy", *extras}
