import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ectopy.ml.prevalence import OUTFLOW_SHARE, ZONES, prevalences
from ectopy.ventricles import (
    AHA_SEGMENTS,
    REGIONS,
    Coordinates,
    aha_segments,
    region_numbers,
    side_of,
)

SHARE = st.floats(0, 1)


def place(ventricle, apicobasal, rotation_deg, transmural=0.2, outflow=0.4):
    return Coordinates(*np.array([[ventricle, apicobasal, rotation_deg, transmural, outflow]]).T)


@given(st.sampled_from([0, 1]), SHARE, st.floats(-180, 180), SHARE, SHARE)
def test_every_place_has_a_region_of_its_own_ventricle(ventricle, level, angle, depth, outflow):
    region = REGIONS[region_numbers(place(ventricle, level, angle, depth, outflow))[0]]
    assert side_of(region) != ("RVOT", "LVOT")[ventricle]
    assert not region.startswith(("rv-", "lv-")[ventricle])


@given(st.sampled_from([0, 1]), SHARE, st.floats(-70, 90), SHARE, SHARE)
def test_the_septum_is_never_the_moderator_band(ventricle, level, angle, depth, outflow):
    number = region_numbers(place(ventricle, level, angle, depth, outflow))[0]
    assert REGIONS[number] != "moderator-band"


@pytest.mark.parametrize(
    ("level", "angle", "number", "name"),
    [  # Cerqueira et al. 2002, Figure 4
        (0.8, 90, 1, "basal anterior"),
        (0.8, 30, 2, "basal anteroseptal"),
        (0.8, -30, 3, "basal inferoseptal"),
        (0.8, -90, 4, "basal inferior"),
        (0.55, -150, 11, "mid inferolateral"),
        (0.55, 150, 12, "mid anterolateral"),
        (0.3, 0, 14, "apical septal"),
        (0.3, 180, 16, "apical lateral"),
        (0.05, 40, 17, "apex"),
    ],
)
def test_the_lv_has_the_segments_of_the_aha(level, angle, number, name):
    assert aha_segments(place(0, level, angle))[0] == number
    assert AHA_SEGMENTS[number - 1] == name
    assert aha_segments(place(1, level, angle))[0] == 0


def test_every_region_lies_in_one_zone_of_one_side():
    assert sorted(name for zone in ZONES.values() for name in zone) == sorted(REGIONS)
    assert all(len(set(map(side_of, zone))) == 1 for zone in ZONES.values())


def test_the_prior_has_even_sides_and_the_published_shares_within_them():
    sides = np.array([side_of(region) for region in REGIONS])
    prior = prevalences(REGIONS, sides.tolist())
    totals = [prior[sides == side].sum() for side in ("LVOT", "RVOT", "other")]
    assert totals == pytest.approx([OUTFLOW_SHARE / 2, OUTFLOW_SHARE / 2, 1 - OUTFLOW_SHARE])
    lcc, amc = (prior[REGIONS.index(name)] for name in ("LCC", "AMC"))
    assert lcc / amc == pytest.approx(45 / 24, rel=0.01)  # patients in Zheng 2021
