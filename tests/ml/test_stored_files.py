"""Stored models must go on opening, with the answers that they gave.

The networks' weights are made up and mostly zero, so that their files pack small.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from ectopy import load_model, read_dataset, save_model
from ectopy.ml.verdicts import judge

FORMATS = Path(__file__).parents[1] / "formats"
KNOWN = json.loads((FORMATS / "model-v1.json").read_text())
BEATS = read_dataset(FORMATS / "model-v1-beats.h5")


@pytest.mark.parametrize("name", KNOWN["p_lvot"])
def test_a_version_1_model_still_gives_its_answers(name):
    if name.startswith(("chang", "talebzadeh")):
        pytest.importorskip("torch", reason="the extra `deep` is not installed")
    model = load_model(FORMATS / f"model-v1-{name}.ectopy")
    assert model.p_lvot(BEATS) == pytest.approx(KNOWN["p_lvot"][name], abs=1e-4)
    if name == "chang":
        assert model.classifier.p_summit(BEATS) == pytest.approx(KNOWN["p_summit"], abs=1e-4)


def within_sides(model, shares):
    """Each region's share of its own side, which `p_lvot` does not move."""
    side, shares = model.patches.side, np.array(shares)
    return shares / [shares[side == own].sum() for own in side]


def test_a_version_1_model_still_gives_its_regions():
    model = load_model(FORMATS / "model-v1-svm-raw.ectopy")
    found = judge(model, BEATS.take([0])).regions[0]
    assert within_sides(model, found) == pytest.approx(
        within_sides(model, KNOWN["regions"]), abs=1e-3
    )


@pytest.mark.parametrize("name", ["svm-raw", "svm-features"])
def test_a_version_2_model_still_gives_its_answers_also_when_saved_again(name, tmp_path):
    known = json.loads((FORMATS / "model-v2.json").read_text())[name]
    stored = load_model(FORMATS / f"model-v2-{name}.ectopy")
    save_model(stored, tmp_path / "again")
    for model in (stored, load_model(tmp_path / "again")):
        verdicts = judge(model, BEATS, np.arange(len(BEATS)))
        for key in ("p_lvot", "p_outflow"):
            assert getattr(model, key)(BEATS) == pytest.approx(known[key], abs=1e-4)
            assert getattr(verdicts, key) == pytest.approx(known[key], abs=1e-4)
        found, then = (within_sides(model, p) for p in (verdicts.regions[0], known["origins"]))
        assert found == pytest.approx(then, abs=1e-3)


def test_a_version_3_model_still_gives_its_answers():
    verdicts = judge(
        load_model(FORMATS / "model-v3-posterior.ectopy"), BEATS, np.arange(len(BEATS))
    )
    for key, known in json.loads((FORMATS / "model-v3.json").read_text()).items():
        assert getattr(verdicts, key) == pytest.approx(np.array(known), abs=1e-4), key
