import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from ectopy.errors import InputError
from ectopy.sim.population import Population
from ectopy.sim.settings import Settings
from ectopy.sim.sites import check_sites, site_origin


@given(st.integers(0, 2**32 - 1), st.sampled_from([0, 16, 160]))
def test_sixteen_subjects_take_each_sixteenth_of_a_range_once(seed, first):
    population = Population(azimuth_deg=(20, 52))
    angles = np.array([population.subject(seed, first + k)["azimuth_deg"] for k in range(16)])
    assert sorted((angles - 20) // 2) == list(range(16))
    assert sorted((angles[:4] - 20) // 8) == list(range(4))


def test_women_are_smaller_and_a_heavy_build_has_a_deep_chest():
    people = [Population().subject(1, k) for k in range(320)]
    female, bmi, depth, size = (
        np.array([traits[name] for traits in people])
        for name in ("female", "bmi", "depth_mm", "size")
    )
    assert sorted(female[:16]) == [0] * 8 + [1] * 8
    assert 0.65 < np.corrcoef(bmi, depth)[0, 1] < 0.9  # ANSUR II: 0.81 and 0.86 within a sex
    assert 15 < depth[female == 0].mean() - depth[female == 1].mean() < 35  # 18 by CT, 30 by MRI
    assert size[female == 1].mean() < size[female == 0].mean()
    assert depth.mean() == pytest.approx(np.mean(Population().depth_mm), abs=2)
    women = [Population(female=1).subject(1, k)["depth_mm"] for k in range(64)]
    assert np.mean(women) == pytest.approx(depth[female == 1].mean(), abs=4)


def test_changing_one_range_leaves_the_other_traits_alone():
    usual, fixed = Population().subject(1, 5), Population(size=1.2).subject(1, 5)
    assert fixed == usual | {"size": 1.2}
    assert usual != Population().subject(2, 5)


@pytest.mark.parametrize("value", [(1.1, 0.9), 3, (0.9, 1.0, 1.1), "big", float("nan")])
def test_impossible_ranges_are_refused(value):
    with pytest.raises(ValidationError):
        Population(size=value)


@pytest.mark.parametrize(
    ("names", "custom", "message"),
    [
        (["LCC"], {}, "did you mean 'lcc'"),
        ([], {"mine": {"side": "LVOT"}}, "needs position_mm or near"),
        ([], {"mine": {"position_mm": (0, 0, 0)}}, "give its side"),
        ([], {"mine": {"position_mm": (0, 0, 0), "near": "lcc"}}, "not both"),
        ([], {"sinus": {"near": "lcc"}}, "kept for the sinus beat"),
    ],
)
def test_bad_sites_are_named(names, custom, message):
    with pytest.raises(InputError, match=message):
        check_sites(names, Settings(custom_sites=custom))


def test_a_custom_site_inherits_its_labels_unless_it_changes_side():
    sites = {"a": {"near": "lcc"}, "b": {"near": "lcc", "side": "other"}}
    assert site_origin("a", Settings(custom_sites=sites)) == ("LVOT", "LCC")
    assert site_origin("b", Settings(custom_sites=sites)) == ("other", "")


def test_an_imported_heart_stays_within_the_ranges_that_a_study_gives():
    population = Population(rv_layer_speed=1.1, layer_anisotropy=(1.2, 1.3), depth_mm=(200, 220))
    traits = population.subject(1, None)
    assert traits["rv_layer_speed"] == 1.1
    assert traits["depth_mm"] == 210
    assert all(low <= traits[name] <= high for name, (low, high) in population if name in traits)
