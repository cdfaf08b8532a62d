import json

import numpy as np
import pytest
from typer.testing import CliRunner

from ectopy.cli.app import build_app
from ectopy.ecg.leads import LEADS
from ectopy.errors import InputError
from ectopy.workflows.patients import match_paced
from tests.browser import open_page
from tests.cohort import NONE, ODD_NAME, RIGHT, save, save_signals
from tests.ecg.made_up import signals, starts_of


def paced(letters, spikes=None):
    """Beats of `made_up.WAVES` every 600 ms, each after a spike unless `spikes` has a 0 for it."""
    x = np.zeros((12, 300 * len(letters) + 300))
    for k, letter in enumerate(letters):
        beat = signals(letter)[:, 150:450]  # its QRS starts at sample 50
        x[:, 150 + 300 * k : 450 + 300 * k] = beat
        if spikes is None or spikes[k]:
            x[:, 195 + 300 * k] += np.array([1, 2, 1, -1.5, 0, 1.5, 2, 2, 2, 2, 1, 1])
    return x


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    lab = tmp_path_factory.mktemp("lab")
    save(lab / "clinical.csv", RIGHT)
    for name, letter in {"near.csv": "L", "far.csv": "A", ODD_NAME: "E"}.items():
        save_signals(lab / name, 0.6 * paced(letter * 6))
    return lab


def test_paced_beats_are_ranked_by_the_mean_of_pearsons_r_in_each_lead(lab):
    done = CliRunner().invoke(build_app(), ["match", f"{lab}/clinical.csv", str(lab), "--json"])
    same, near, far = found = list(map(json.loads, done.stdout.splitlines()))
    assert [one["file"] for one in found] == [
        f"{lab}/{n}" for n in (ODD_NAME, "near.csv", "far.csv")
    ]
    assert same["correlation"] > 0.98 and far["correlation"] < 0.3
    assert tuple(near["leads"]) == LEADS
    assert near["correlation"] == pytest.approx(np.mean(list(near["leads"].values())), abs=1e-3)
    # The same from the made-up waves themselves, over the 140 ms of the QRS.
    clinical, other = signals("E", 1000)[:, 405:545], signals("L", 1000)
    means = [
        np.mean(
            [np.corrcoef(a, b)[0, 1] for a, b in zip(clinical, other[:, k : k + 140], strict=True)]
        )
        for k in range(345, 466, 2)
    ]
    assert near["correlation"] == pytest.approx(max(means), abs=0.04)


def test_a_lead_that_is_upside_down_alone_correlates_negatively(lab, tmp_path):
    x = paced("E" * 6) * np.where(np.array(LEADS) == "V2", -1, 1)[:, None]
    (match,) = match_paced(lab / "clinical.csv", save_signals(tmp_path / "p.csv", x)).matches
    assert match.leads["V2"] < -0.98 and match.leads["V1"] > 0.98
    assert match.correlation == pytest.approx(10 / 12, abs=0.02)


def test_each_paced_shape_is_a_match_and_a_spontaneous_beat_is_none(lab, tmp_path):
    file = save_signals(tmp_path / "p.csv", paced("AAAAELLL", [1, 1, 1, 1, 0, 1, 1, 1]))
    found = match_paced(lab / "clinical.csv", file)
    assert [match.beats for match in found.matches] == [3, 4]
    assert found.matches[0].correlation < 0.8 and not found.matches[0].findings


def test_what_cannot_be_matched_is_named(lab, tmp_path):
    sinus = save(tmp_path / "sinus.csv", NONE)
    with pytest.raises(InputError, match="no clinical beat to match: no ectopic beat"):
        match_paced(sinus, lab)
    partial = save_signals(tmp_path / "p.csv", paced("EEEE") * (np.arange(12) != 8)[:, None])
    found = match_paced(lab / "clinical.csv", [sinus, partial, lab / "near.csv"])
    assert len(found.matches) == 1
    assert "no paced or wide beat" in found.failures[str(sinus)]
    assert "V3 is missing" in found.failures[str(partial)]
    chosen = match_paced(sinus, lab / "near.csv", beat_ms=starts_of(NONE)[3] + 40)
    assert chosen.matches[0].correlation < 0.8


def test_the_report_overlays_each_match(lab, tmp_path):
    found = match_paced(lab / "clinical.csv", lab, report=tmp_path / "m.html")
    page = open_page(tmp_path / "m.html")
    assert (page.images, page.scripts) == (3, 0)
    assert (
        f"1. {lab}/{ODD_NAME}" in page.text and f"{found.matches[2].correlation:.3f}" in page.text
    )
    match_paced(lab / "clinical.csv", lab / ODD_NAME, report=tmp_path / "m.pdf")
    assert (tmp_path / "m.pdf").read_bytes().startswith(b"%PDF")


def test_a_real_export_matches_itself(shared):
    file = shared / "recordings/formats/prucka.txt"
    assert match_paced(file, file).matches[0].correlation > 0.97
